"""Drawing a chart as inline SVG. Its colours and fonts come from the page's style sheet."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

from nestopt.report.chart import Axis, Boxes, Chart, Lines, Mark, Points, shorten

_CHARACTER = 7.0
_ROW = 32


@dataclass(frozen=True)
class _Scale:
    """Places an axis between two pixels. A line or a box that goes beyond an end stops there."""

    axis: Axis
    first: float
    last: float

    def __call__(self, value: float) -> float:
        start, end = self.axis.start, self.axis.end
        if self.axis.log:
            start, end, value = math.log(start), math.log(end), math.log(value)
        share = min(1.0, max(0.0, (value - start) / (end - start)))
        return round(self.first + share * (self.last - self.first), 1)


def draw(chart: Chart, width: int, height: int) -> str:
    """Give a chart as an ``<svg>`` element. One of named rows is as tall as those need.

    A row's name stands above it, so that a narrow screen has room for both.
    """
    rows = [] if chart.y.names else ticks(chart.y, height // 40)
    below = 42 if chart.x.label else 24
    if chart.y.names:
        height = round(_ROW * abs(chart.y.end - chart.y.start)) + below + 8
    longest = max((len(text) for _, text in rows), default=0)
    left = 10 + _CHARACTER * longest + (20 if chart.y.label else 0)
    x, y = _Scale(chart.x, left, width - 14), _Scale(chart.y, height - below, 8)
    marks = "".join(_mark(mark, x, y) for mark in chart.marks)
    names = (_text(left, y(n) - 9, name, "start") for n, name in enumerate(chart.y.names or ()))
    return (
        f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(chart.title)}">'
        f"{''.join(_frame(x, y, rows, height))}{marks}"
        f'<g class="names rows">{"".join(names)}</g>'
        f'<g class="names">{"".join(_dot_names(chart, x, y))}</g></svg>'
    )


def _dot_names(chart: Chart, x: _Scale, y: _Scale) -> Iterator[str]:
    """Name the dots, as far as their names would not cover one another."""
    taken: list[tuple[float, float, int]] = []
    for mark in (mark for mark in reversed(chart.marks) if isinstance(mark, Points)):
        for (a, b), name in zip(mark.places, mark.names, strict=False):
            across, up = min(x(a) + 6, x.last + 10 - _CHARACTER * len(name)), y(b) - 7
            if all(
                abs(up - v) > 10 or not -_CHARACTER * len(name) < across - u < _CHARACTER * length
                for u, v, length in taken
            ):
                taken.append((across, up, len(name)))
                yield _text(across, up, name, "start")


def _frame(x: _Scale, y: _Scale, rows: list[tuple[float, str]], height: int) -> Iterator[str]:
    for value, _ in ticks(y.axis, 0) if y.axis.names else rows:
        yield f'<path class="grid" d="M{x.first:g} {y(value)}H{x.last:g}"/>'
    for value, text in rows:
        yield _text(x.first - 7, y(value) + 4, text, "end")
    room = x.last - x.first
    columns = ticks(x.axis, int(room // 55))
    if x.axis.names:
        columns = columns[:: math.ceil(len(columns) * 28 / room)]
        length = int(room / len(columns) / _CHARACTER)
        columns = [(value, shorten(text, length)) for value, text in columns]
    elif columns and len(columns) * _CHARACTER * max(len(text) + 2 for _, text in columns) > room:
        columns = columns[::2]
    for value, text in columns:
        yield f'<path class="axis" d="M{x(value)} {y.first:g}v4"/>'
        yield _text(x(value), y.first + 17, text, "middle")
    yield f'<path class="axis" d="M{x.first:g} {y.first:g}H{x.last:g}"/>'
    yield _text((x.first + x.last) / 2, height - 5, shorten(x.axis.label, 58), "middle")
    upright = shorten(y.axis.label, int(height / _CHARACTER) + 2)
    label = _text(-height / 2 + 12, 12, upright, "middle")
    yield f'<g transform="rotate(-90)">{label}</g>'


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}">{escape(text)}</text>'


def _mark(mark: Mark, x: _Scale, y: _Scale) -> str:
    if isinstance(mark, Lines):
        strokes = ("M" + "L".join(f"{x(a):g} {y(b):g}" for a, b in line) for line in mark.strokes)
        style = "line" + " dashed" * mark.dashed + " thin" * mark.faint
        return f'<path class="{style} {mark.role}" d="{"".join(strokes)}"/>'
    if isinstance(mark, Points):
        tag, style = "circle", "faint" if mark.faint else "solid"
        shapes = [
            f'cx="{x(a):g}" cy="{y(b):g}" r="{mark.radius:g}"'
            if x.axis.holds(a) and y.axis.holds(b)
            else ""
            for a, b in mark.places
        ]
    else:
        tag, style, shapes = "rect", "box", list(_rectangles(mark, x, y))
    tips = [f"<title>{escape(tip)}</title>" for tip in mark.tips] or [""] * len(shapes)
    pairs = zip(shapes, tips, strict=True)
    drawn = (f"<{tag} {shape}>{tip}</{tag}>" for shape, tip in pairs if shape)
    return f'<g class="{style} {mark.role}">{"".join(drawn)}</g>'


def _rectangles(mark: Boxes, x: _Scale, y: _Scale) -> Iterator[str]:
    for x0, x1, y0, y1 in mark.sides:
        (left, right), (top, bottom) = sorted((x(x0), x(x1))), sorted((y(y0), y(y1)))
        yield f'x="{left:g}" y="{top:g}" width="{right - left:g}" height="{bottom - top:g}"'


def ticks(axis: Axis, about: int) -> list[tuple[float, str]]:
    """Choose about so many round values along an axis, and spell them so that they differ."""
    if axis.names is not None:
        return list(enumerate(axis.names))
    low, high = sorted((axis.start, axis.end))
    if axis.log:
        return [(value, _spell(value, value, value)) for value in _log_ticks(low, high, about)]
    rough = max((high - low) / (max(2, about) + 1), 1.0 if axis.whole else 0.0)
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
    values = [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return [(value, _spell(value, step, max(abs(low), abs(high)))) for value in values]


def _log_ticks(low: float, high: float, about: int) -> list[float]:
    powers = range(math.ceil(math.log10(low)), math.floor(math.log10(high)) + 1)
    if len(powers) > 2:
        return [10.0**power for power in powers[:: math.ceil(len(powers) / about)]]
    steps = (n * 10.0**power for power in range(powers.start - 1, powers.stop) for n in (1, 2, 5))
    return [value for value in steps if low <= value <= high]


def _spell(value: float, step: float, largest: float) -> str:
    place = math.floor(math.log10(step) + 1e-9)
    if place >= -4 and largest < 1e7:
        return f"{value:z,.{max(0, -place)}f}".replace("-", "−")
    digits = max(1, math.floor(math.log10(largest)) - place + 1)
    return f"{value:.{digits}g}".replace("e+0", "e").replace("e-0", "e-").replace("-", "−")
