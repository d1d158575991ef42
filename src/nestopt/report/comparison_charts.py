"""The charts of a sweep: what changes along one variable."""

import math
from typing import NamedTuple

from nestopt.problem.space.values import is_number
from nestopt.records import Estimate
from nestopt.report.chart import Axis, Chart, Lines, Mark, Points, Role, shorten, span
from nestopt.result.comparison import Compared, Comparison
from nestopt.result.comparison.spelling import Quantity, spell_difference, spell_estimate
from nestopt.result.summary.figures import format_exact


class _Dot(NamedTuple):
    """A design of a sweep, with its ``place`` along the axis and the ``estimate`` that is drawn."""

    place: float
    estimate: Estimate
    design: Compared


def sweep_chart(comparison: Comparison, text: str) -> Chart | None:
    """Draw one quantity along the swept variable, with a line through each interval.

    A quantity under a limit is drawn as it is, beside its bound. Any other is drawn as its
    difference from the centre, from which common seeds have taken most of the noise.
    """
    sweep = comparison.sweep
    if sweep is None:
        return None
    quantity = Quantity.of(comparison, text)
    by_name = {design.name: design for design in comparison.designs}
    checks = [check for design in comparison.designs for check in design.limits]
    bounds = sorted({check.bound for check in checks if check.quantity == text})
    is_a_level = bool(bounds) and text not in comparison.objectives

    x_axis, places = _x_axis(sweep.variable, list(sweep.values.values()))
    dots: list[_Dot] = []
    for place, name in zip(places, sweep.values, strict=True):
        estimate = by_name[name].outputs.get(text)
        if estimate is not None and not is_a_level:
            estimate = comparison.difference(name, sweep.centre, text)
        if estimate is not None and math.isfinite(estimate.mean):
            dots.append(_Dot(place, estimate, by_name[name]))
    if not dots:
        return None

    def across(height: float) -> list[tuple[float, float]]:
        return [(x_axis.start, height), (x_axis.end, height)]

    marks: list[Mark] = []
    if is_a_level:
        label = f"the limit, {' and '.join(map(format_exact, bounds))}"
        marks.append(Lines([across(bound) for bound in bounds], "warning", label, dashed=True))
    else:
        marks.append(Lines([across(0)], "muted", dashed=True))
    if x_axis.names is None:
        marks.append(Lines([[(dot.place, dot.estimate.mean) for dot in dots]], faint=True))
    marks += _dots_with_intervals(dots, sweep.centre, quantity, is_a_level)

    ends = [end for dot in dots for end in (dot.estimate.mean, *dot.estimate.interval)]
    y_label = quantity.title if is_a_level else f"change in {quantity.title}"
    y_axis = Axis(y_label, *span([*ends, *(bounds if is_a_level else [0])], 0.1))
    title = f"{shorten(quantity.label, 50)} along {shorten(sweep.variable, 40)}"
    return Chart(title, x_axis, y_axis, marks, _note(comparison, text, is_a_level))


def _dots_with_intervals(
    dots: list[_Dot], centre: str, quantity: Quantity, is_a_level: bool
) -> list[Mark]:
    """Draw the dots of each kind of design, and a line through every interval that is bounded."""
    by_kind: dict[tuple[Role, str], list[_Dot]] = {}
    for dot in dots:
        by_kind.setdefault(_kind(dot.design, centre), []).append(dot)

    spell = spell_estimate if is_a_level else spell_difference
    marks: list[Mark] = []
    for (role, label), group in by_kind.items():
        bounded = [dot for dot in group if math.isfinite(sum(dot.estimate.interval))]
        bars = [[(dot.place, end) for end in dot.estimate.interval] for dot in bounded]
        points = [(dot.place, dot.estimate.mean) for dot in group]
        tips = [f"{shorten(dot.design.name, 80)}: {spell(dot.estimate, quantity)}" for dot in group]
        marks += [Lines(bars, role), Points(points, role, label, tips)]
    return marks


def _x_axis(variable: str, values: list[object]) -> tuple[Axis, list[float]]:
    """Give the axis of a variable, and where each of its values lies on it."""
    numbers = [float(value) for value in values if isinstance(value, int | float)]
    if all(map(is_number, values)):
        is_whole = all(number.is_integer() for number in numbers)
        return Axis(variable, *span(numbers, 0.1), whole=is_whole), numbers
    names = [shorten(str(value), 30) for value in values]
    places = [float(place) for place in range(len(names))]
    return Axis(variable, -0.5, len(names) - 0.5, names=names), places


def _kind(design: Compared, centre: str) -> tuple[Role, str]:
    if design.name == centre:
        return "best", shorten(centre, 40)
    if design.in_space is False:
        return "warning", "outside the ranges or the constraints"
    return "main", ""


def _note(comparison: Comparison, text: str, is_a_level: bool) -> str:
    assert comparison.sweep is not None
    said = [] if is_a_level else [f"Each dot is the difference from {comparison.sweep.centre}."]
    if text in comparison.objectives:
        said.append(
            "Lower is better." if comparison.objectives[text] == "minimize" else "Higher is better."
        )
    if not comparison.deterministic:
        said.append("Each range holds by itself." if is_a_level else "The ranges hold together.")
    return " ".join(said)
