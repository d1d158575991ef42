"""Charts of what a result rests on: the gain, the limits, the finalists and the leeway."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from nestopt.problem.theta import format_theta
from nestopt.records import Baseline, Estimate, Finalist, LimitCheck
from nestopt.report.chart import Axis, Boxes, Chart, Lines, Mark, Points, Role, shorten, span
from nestopt.report.quantities import Quantities, Quantity
from nestopt.report.run_charts import DesignLabel, label_against, label_note
from nestopt.result import Front, Result
from nestopt.result.summary.failures import among_finished, scope_of
from nestopt.result.summary.figures import format_estimate, format_exact, sureness
from nestopt.result.summary.limits import by_its_interval, verdict

_MOST_ROWS = 15
_NAME = 54
# What lies this many times further out than the figures that decide is drawn at the edge.
_FAR = 5
_VERDICTS: dict[Role, str] = {"best": "met", "main": "not settled", "warning": "seems missed"}


class Row(NamedTuple):
    """A dot at ``estimate``, with a line through its interval."""

    name: str
    estimate: Estimate
    role: Role
    label: str = ""
    tip: str = ""


def rows_chart(
    title: str, x: Axis, rows: Sequence[Row], behind: Sequence[Mark], note: str
) -> Chart:
    """Draw each row as a dot with its interval, in front of some other marks."""

    def within(value: float) -> float:
        return min(x.end, max(x.start, value))

    marks = list(behind)
    for role, label in dict.fromkeys((row.role, row.label) for row in rows):
        own = [(n, row) for n, row in enumerate(rows) if (row.role, row.label) == (role, label)]
        bars, caps = [], []
        for n, row in own:
            low, high = row.estimate.interval
            if low < high and math.isfinite(low + high):
                bars.append([(within(low), n), (within(high), n)])
                ends = (e for e in (low, high) if e == within(e) and e != row.estimate.mean)
                caps += [[(end, n - 0.12), (end, n + 0.12)] for end in ends]
        dots = [(within(row.estimate.mean), n) for n, row in own]
        tips = [row.tip or row.name for _, row in own]
        marks += [Lines(bars + caps, role), Points(dots, role, label, tips)]
    names = [
        shorten(row.name, _NAME)
        if row.estimate.mean == within(row.estimate.mean)
        else f"{shorten(row.name, _NAME - 15)}, off the scale"
        for row in rows
    ]
    return Chart(title, x, _rows_axis(names), marks, note)


def _rows_axis(names: Sequence[str]) -> Axis:
    return Axis("", len(names) - 0.6, -0.7, names=names)


def upright(x: float, rows: int, role: Role, label: str) -> Lines:
    """Give a dashed line through all the rows of such a chart."""
    return Lines([[(x, -0.7), (x, rows - 0.6)]], role, label, dashed=True)


def compared_baseline(result: Result | None) -> Baseline | None:
    """Give today's design, if it was measured beside the answer."""
    today = result.baseline if result else None
    return today if today and today.mean is not None else None


def gain_chart(result: Result) -> Chart | None:
    """The gain on today's design with its interval, against no gain."""
    today = compared_baseline(result)
    if today is None or today.gain is None or today.theta == result.best or result.deterministic:
        return None
    objective, gain = Quantities.of(result).objectives[0], Estimate(today.gain, today.interval)
    low, high = gain.interval
    role: Role = "best" if low > 0 else "warning" if high < 0 else "main"
    x_axis = Axis(_worse_or_better("today", objective), *span((0, gain.mean, low, high), 0.1))
    if low == high:
        note = "The gain is the same in every replication."
    elif math.isfinite(low + high):
        note = f"The true gain lies in this range, {sureness(result)}."
    else:
        note = "Too few replications compared the two to give a range."
    if result.skipped:
        note += " It is the gain on the seeds where both designs finished."
    if any(check.miss for check in today.limits):
        note += " Today's design seems to break a limit, which the gain does not count."
    title = f"The gain on today's design: {objective.spell(gain)}"
    behind = [upright(0, 1, "today", "no gain")]
    return rows_chart(title, x_axis, [Row("", gain, role, "the answer")], behind, note)


def _worse_or_better(than: str, objective: Quantity) -> str:
    unit = f" ({shorten(objective.unit, 16)})" if objective.unit else ""
    return f"← worse than {than} · better{unit} →"


def limit_charts(result: Result) -> list[Chart]:
    """For each limit, the answer's interval and today's against the bound and the tolerance."""
    quantities = Quantities.of(result)
    numbers = range(len(result.limits))
    if isinstance(result, Front):
        return [_front_limit_chart(result, quantities, number) for number in numbers]
    return [_limit_chart(result, quantities, number) for number in numbers]


def _limit_chart(result: Result, quantities: Quantities, number: int) -> Chart:
    def row(name: str, check: LimitCheck, role: Role) -> Row:
        estimate = Estimate(check.mean, check.interval)
        text = f"{name}: {format_estimate(estimate, check._unit)}"
        return Row(text, estimate, role, tip=f"{text}\n{verdict(check)}")

    check, sign = result.limits[number], quantities.goal.limits[number].sign
    band = sorted((check.bound, check.bound - sign * check.tolerance))
    rows, ends = [row("The answer", check, limit_role(check))], [*band, check.mean, *check.interval]
    today = compared_baseline(result)
    if today and today.limits and today.theta != result.best:
        rows.append(row("Today", own := by_its_interval(today.limits[number]), "today"))
        low, high = span(ends, _FAR)
        ends += [end for end in (own.mean, *own.interval) if low <= end <= high]
    behind: list[Mark] = [
        *_tolerance_band(check, (band[0], band[1], -0.7, len(rows) - 0.6)),
        upright(check.bound, len(rows), "warning", f"the limit, {format_exact(check.bound)}"),
    ]
    title = f"{quantities.limit_words(number)}: {verdict(check)}{scope_of(result, check)}"
    x_axis = Axis(quantities.limits[number].title, *span(ends, 0.1))
    note = _limit_note([check], sign, "left of" if sign > 0 else "right of")
    return rows_chart(title, x_axis, rows, behind, note)


def _front_limit_chart(front: Front, quantities: Quantities, number: int) -> Chart:
    """A front has too many designs for a row each, so they stand side by side."""
    checks = [design.limits[number] for design in front.designs]
    first, sign, right = checks[0], quantities.goal.limits[number].sign, len(checks) + 0.6
    band = sorted((first.bound, first.bound - sign * first.tolerance))
    marks: list[Mark] = [
        *_tolerance_band(first, (0.4, right, band[0], band[1])),
        Lines([[(0.4, first.bound), (right, first.bound)]], "warning", "the limit", dashed=True),
    ]
    for role, label in _VERDICTS.items():
        own = [(n, check) for n, check in enumerate(checks, 1) if limit_role(check) == role]
        bars = [[(n, end) for end in c.interval] for n, c in own if math.isfinite(sum(c.interval))]
        tips = [f"Design {n}: {verdict(check)}" for n, check in own]
        marks += [Lines(bars, role), Points([(n, c.mean) for n, c in own], role, label, tips, 3)]
    ends = [*band, *(end for check in checks for end in (check.mean, *check.interval))]
    x_axis = Axis("design", 0.4, right, whole=True)
    y_axis = Axis(quantities.limits[number].title, *span(ends))
    note = _limit_note(checks, sign, "below" if sign > 0 else "above")
    title = quantities.limit_words(number) + scope_of(front, first)
    return Chart(title, x_axis, y_axis, marks, note)


def _tolerance_band(check: LimitCheck, box: tuple[float, float, float, float]) -> list[Mark]:
    if not check.tolerance:
        return []
    return [Boxes([box], "shade", f"the tolerance, {format_exact(check.tolerance)}")]


def _limit_note(checks: Sequence[LimitCheck], sign: int, side: str) -> str:
    note = f"The limit allows what is {side} the dashed line."
    if checks[0].tolerance:
        note += " A design that meets it by less than the tolerance may have been passed over."
    if any(not c.met and all(sign * end <= sign * c.bound for end in c.interval) for c in checks):
        note += (
            " A range here looks safe, but is not settled: a certificate asks more, since it "
            "must hold for all the finalists at once."
        )
    return note


def limit_role(check: LimitCheck) -> Role:
    """Give the colour of a verdict."""
    return "best" if check.met else "warning" if check.miss else "main"


def lead_bound(result: Result, finalist: Finalist) -> float | None:
    """Bound how much better than the answer a finalist may be.

    Format 1 kept no bound for each, but the result's own holds for them all.
    """
    if finalist.ahead is not None or result.limits or isinstance(result, Front):
        return finalist.ahead
    return result.indifference if result.certified and result.margin is None else result.margin


def finalists_chart(result: Result | None) -> Chart | None:
    """How much better than the answer each finalist seems and may be, against the indifference."""
    if result is None or not result.finalists:
        return None
    quantities = Quantities.of(result)
    objective, ranked = quantities.objectives[0], list(enumerate(result.finalists, 1))
    # Where not all fit, those that stand between the answer and a certificate must.
    rivals = sorted(ranked[1:], key=lambda item: -_threat(result, quantities, item[1]))
    shown = sorted(rivals[: _MOST_ROWS - 1], key=lambda item: item[0])
    name = f"1. {format_theta(result.best)}"
    rows = [Row(name, Estimate(0, (0, 0)), "best", "the answer")]
    rows += [_rival_row(result, quantities, rank, finalist) for rank, finalist in shown]
    reach = _reach(result, rows[1:])
    ends = [end for row in rows for end in (row.estimate.mean, *row.estimate.interval)]
    ends = [result.indifference, *(min(reach, max(-reach, end)) for end in ends)]
    x_axis = Axis(_worse_or_better("the answer", objective), *span(ends))
    indifference = format_exact(result.indifference)
    behind: list[Mark] = [
        Lines([[(0, -0.7), (0, len(rows) - 0.6)]], "muted"),
        upright(result.indifference, len(rows), "warning", f"the indifference, {indifference}"),
    ]
    labels = [_rival_label(result, finalist) for _, finalist in shown]
    note = _finalists_note(result, rows) + label_note(labels)
    if len(rows) < len(ranked):
        note += f" Of {len(ranked):,} finalists, these are the closest rivals."
    return rows_chart("Could a finalist be better than the answer?", x_axis, rows, behind, note)


def _reach(result: Result, rivals: Sequence[Row]) -> float:
    """Give how far from the answer the axis may go. It holds at least the nearest true rival."""
    bounded = [row for row in rivals if row.role == "main"]
    bounds = [row.estimate.interval[1] for row in bounded]
    nearest = min((abs(row.estimate.mean) for row in bounded or rivals), default=0.0)
    return _FAR * max(result.indifference, nearest, *bounds)


def _threat(result: Result, quantities: Quantities, finalist: Finalist) -> float:
    bound = lead_bound(result, finalist)
    return -math.inf if quantities.is_excused(finalist) else math.inf if bound is None else bound


def _rival_label(result: Result, finalist: Finalist) -> DesignLabel:
    if result.baseline is not None and result.baseline.theta == finalist.theta:
        return DesignLabel("today's design")
    return label_against(finalist.theta, result.best, _NAME - 4)


def _rival_row(result: Result, quantities: Quantities, rank: int, finalist: Finalist) -> Row:
    objective = quantities.objectives[0]
    bound = lead_bound(result, finalist)
    lead = quantities.goal.objectives[0].sign * (result.mean - finalist.mean)
    seems = f"{objective.figure(abs(lead))}{objective.unit} {'better' if lead > 0 else 'worse'}"
    tip = f"{shorten(format_theta(finalist.theta), 200)}\nseems {seems}"
    name = f"{rank}. {_rival_label(result, finalist).text}"
    dot = Estimate(lead, (lead, lead))
    if quantities.is_excused(finalist):
        return Row(name, dot, "warning", "ruled out by a limit", tip)
    if bound is None:
        return Row(name, dot, "muted", "a rival with no bound yet", tip)
    estimate = Estimate(lead, (min(lead, bound), bound))
    return Row(name, estimate, "main", "a rival, and the most that it may be better", tip)


def _finalists_note(result: Result, rows: Sequence[Row]) -> str:
    compared = _objective_label(result) + among_finished(result, before=", ")
    if result.deterministic:
        return "Each dot is how a runner-up compares with the answer."
    note = f"Each dot is how a finalist compared with the answer in {compared}."
    if result.confidence is None:
        return f"{note} There was no final selection, so these are the search's own figures."
    note += (
        f" Its line ends at the most that it may be better, {sureness(result)}. "
        f"A certificate needs every rival's line to stop short of the dashed one"
    )
    note += ", and the answer to be shown to meet every limit." if result.limits else "."
    if result.finalists[0].ahead is None and any(row.role == "main" for row in rows):
        note += " This journal holds only one bound for them all."
    if any(row.role == "warning" for row in rows):
        note += (
            " One that is ruled out does not count, however good it seems: it misses a limit, or "
            "has less than the tolerance to spare."
        )
    return note


def _objective_label(result: Result) -> str:
    label = Quantities.of(result).objectives[0].label
    return "the objective" if label == "objective" else shorten(label, 80)


def leeway_chart(result: Result) -> Chart | None:
    """The most that the model expects each variable to change the objective."""
    effects = [(i.effect, i.name) for i in result.leeway if i.effect is not None]
    top = sorted((item for item in effects if math.isfinite(item[0])), reverse=True)[:_MOST_ROWS]
    if not top:
        return None
    objective = Quantities.of(result).objectives[0]
    bars = [(0.0, effect, row - 0.16, row + 0.2) for row, (effect, _) in enumerate(top)]
    tips = [f"{shorten(name, 200)}: about {effect:,.3g}{objective.unit}" for effect, name in top]
    x_axis = Axis(f"change in {objective.title}", 0, 1.04 * max(top[0][0], result.indifference))
    note = "The most that a variable changes the objective, moved by itself anywhere in its range."
    if result.limits:
        note += " What it does to the limits is not counted here."
    if len(top) < len(effects):
        note += f" These are the {len(top)} that matter most."
    y_axis = _rows_axis([shorten(name, _NAME) for _, name in top])
    return Chart("The effect of each variable", x_axis, y_axis, [Boxes(bars, tips=tips)], note)
