"""A chart as data. Each is described once, and drawn as SVG for the page or by matplotlib."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

Role: TypeAlias = Literal["main", "best", "warning", "today", "muted", "shade"]

COLOURS: dict[Role, str] = {
    "main": "#2f6fb7",
    "best": "#0c8a63",
    "warning": "#d2611a",
    "today": "#8a4bb8",
    "muted": "#a4adb8",
    "shade": "#e3f3ec",
}


@dataclass(frozen=True)
class Axis:
    """An axis from ``start`` to ``end``, which may run downward. ``names`` label 0, 1, 2…"""

    label: str
    start: float
    end: float
    whole: bool = False
    log: bool = False
    names: Sequence[str] | None = None

    def holds(self, value: float) -> bool:
        """Tell whether a value lies between its ends."""
        return min(self.start, self.end) <= value <= max(self.start, self.end)


@dataclass(frozen=True)
class Lines:
    """Separate strokes, each through its own points."""

    strokes: Sequence[Sequence[tuple[float, float]]]
    role: Role = "main"
    label: str = ""
    dashed: bool = False
    faint: bool = False


@dataclass(frozen=True)
class Points:
    """Dots of one ``radius``. ``tips`` say what each one is, and ``names`` stand beside them."""

    places: Sequence[tuple[float, float]]
    role: Role = "main"
    label: str = ""
    tips: Sequence[str] = ()
    radius: float = 4.0
    faint: bool = False
    names: Sequence[str] = ()


@dataclass(frozen=True)
class Boxes:
    """Rectangles, each as its least x, greatest x, least y and greatest y."""

    sides: Sequence[tuple[float, float, float, float]]
    role: Role = "main"
    label: str = ""
    tips: Sequence[str] = ()


Mark: TypeAlias = Lines | Points | Boxes


@dataclass(frozen=True)
class Chart:
    """Marks on two axes, the first at the back. ``note`` tells how to read it."""

    title: str
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    note: str = ""

    @property
    def legend(self) -> list[Mark]:
        """The marks that have a label and something to show."""
        return [mark for mark in self.marks if mark.label and len(_shapes(mark))]


def _shapes(mark: Mark) -> Sequence[object]:
    if isinstance(mark, Lines):
        return mark.strokes
    return mark.places if isinstance(mark, Points) else mark.sides


def span(values: Iterable[float], margin: float = 0.06) -> tuple[float, float]:
    """Give limits that hold the finite ``values`` with room to spare, and are never equal."""
    # Kept well short of overflow, which the margin or the difference could reach.
    finite = [max(-1e307, min(1e307, value)) for value in values if math.isfinite(value)]
    low, high = min(finite, default=0.0), max(finite, default=0.0)
    if high - low <= max(1e-12 * abs(low), 1e-300):
        room = max(0.05 * abs(low), 1e-300) if low else 1.0
    else:
        room = margin * (high - low)
    return low - room, high + room


def shorten(text: str, length: int) -> str:
    """Cut text down to one line of at most ``length`` characters."""
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 1] + "…"
