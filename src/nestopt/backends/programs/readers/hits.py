"""The places where a value stands in some output, and making one value of them."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

from nestopt.backends.programs.readers.numbers import Unreadable
from nestopt.backends.programs.readers.output import Output

#: The reductions that take in every match, and all of them.
OVER_ALL = ("sum", "mean", "min", "max", "count", "list")
REDUCTIONS = ("last", "first", *OVER_ALL)
_HELD = 4096


class Hit(NamedTuple):
    """A value's text, or its item of JSON, and the text around it.

    With a ``fault``, it is a place where a value belongs and none can be read.
    """

    item: object
    around: str
    fault: str = ""


class Finder(Protocol):
    """A pattern, a key, a column or a path."""

    #: Says that it is not there, as a clause.
    absence: str

    def last(self, output: Output) -> Hit:
        """Give the last hit. Raises ``NoResult`` if there is none, or ``Unreadable``."""

    def every(self, output: Output) -> Iterator[Hit]:
        """Give every hit, in order and in bounded memory. Raises ``Unreadable``."""


def reduce_hits(
    reduce: str, hits: Iterable[Hit], number: Callable[[object], float]
) -> tuple[float, int, Hit | None]:
    """Give the reduction, the count and the last hit. No hit is left out: a bad one raises."""
    count = 0
    hit = None
    held: list[float] = []
    combine: Callable[[list[float]], float] = _total
    if reduce in ("min", "max"):
        combine = min if reduce == "min" else max
    if reduce == "count":
        for count, hit in enumerate(hits, 1):  # noqa: B007
            pass
        return float(count), count, hit
    for hit, item in numbers_of(hits, number, reduce):  # noqa: B007
        count += 1
        held.append(item)
        if len(held) > _HELD:
            held = [combine(held)]
    value = combine(held) if held else 0.0
    return value / count if reduce == "mean" and count else value, count, hit


def numbers_of(
    hits: Iterable[Hit], number: Callable[[object], float], reduce: str
) -> Iterator[tuple[Hit, float]]:
    """Give each hit with its number. Raises ``Unreadable`` at the first that has none."""
    for count, hit in enumerate(hits, 1):
        try:
            if hit.fault:
                raise Unreadable(hit.fault)
            item = number(hit.item)
        except Unreadable as fault:
            raise Unreadable(
                f"{fault}, in match {count:,} of those for the {reduce} ({hit.around!r})"
            ) from None
        yield hit, item


def _total(values: list[float]) -> float:
    try:
        return math.fsum(values)
    except OverflowError:
        raise Unreadable("gave numbers whose sum is not finite") from None
