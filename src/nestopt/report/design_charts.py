"""Charts of the designs that were tried, from a journal's replications."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.space.flat import flattened
from nestopt.problem.theta import Theta, format_theta
from nestopt.report.chart import Axis, Boxes, Chart, Mark, Points, shorten, span
from nestopt.report.choice_charts import compared_baseline
from nestopt.report.declarations import declaration_of, read_declaration
from nestopt.report.run_charts import label_against, label_note
from nestopt.report.sample import Sample, excesses
from nestopt.report.scales import are_numbers, are_orderings, category_names, pairs_out_of_order
from nestopt.report.snapshot import Snapshot
from nestopt.result.summary.figures import format_count

_BARS = 8
_BINS = 36
ON_THE_FRONT = "the designs to choose among"


def chosen_label(snapshot: Snapshot) -> str:
    """Give the words for the designs that a run chose, or that lead it."""
    if snapshot.goal.is_front:
        return ON_THE_FRONT
    return "the answer" if snapshot.result else "best so far"


def breaking_label(snapshot: Snapshot) -> str:
    """Give the words for a design whose figures lie beyond a limit."""
    return "breaks a limit" if snapshot.deterministic else "seems to break a limit"


def left_out_note(snapshot: Snapshot, consequence: str = "are left out") -> str:
    """Say how many designs have worked and still have no figure, and with what ``consequence``."""
    designs = snapshot.designs
    causes = []
    if snapshot.scenarios:
        causes.append("were not run in every scenario")
    if any(measure.statistic.needs_items for measure in snapshot.goal.measures):
        causes.append("have too few outcomes to show a deviation or a tail")
    count = int(np.sum((designs.counts > designs.failed) & np.isnan(designs.means)))
    if not count or not causes:
        return ""
    return f" Designs that {' or '.join(causes)} {consequence}: {count:,}."


def design_dots(
    snapshot: Snapshot,
    places: Sequence[tuple[float, float]],
    breaking: Sequence[bool] | NDArray[np.bool_],
) -> list[Mark]:
    """Give faint dots for designs, with those apart that seem to break a limit."""
    radius, pairs = 2.2 if len(places) > 40 else 3.2, list(zip(places, breaking, strict=True))
    words = breaking_label(snapshot)
    return [
        Points([p for p, breaks in pairs if breaks], "warning", words, (), radius, faint=True),
        Points(
            [p for p, breaks in pairs if not breaks], "main", "a design", (), radius, faint=True
        ),
    ]


def effort_chart(snapshot: Snapshot, sample: Sample) -> Chart | None:
    """The designs that got the most replications."""
    counts = snapshot.designs.counts
    tried = zip(sample.thetas, counts[sample.places].tolist(), strict=True)
    top = sorted(tried, key=lambda design: -design[1])[:_BARS]
    if not top:
        return None
    chosen = [design.theta for design in snapshot.chosen]
    marks: list[Mark] = []
    for is_best in (False, True):
        rows = [(row, *item) for row, item in enumerate(top) if (item[0] in chosen) == is_best]
        bars = [(0.0, float(count), row - 0.16, row + 0.2) for row, _, count in rows]
        tips = [f"{shorten(format_theta(t), 200)}\n{format_count(n)}" for _, t, n in rows]
        marks.append(
            Boxes(bars, "best", chosen_label(snapshot), tips) if is_best else Boxes(bars, tips=tips)
        )
    share = sum(count for _, count in top) / counts.sum()
    note = (
        f"Designs tried: {len(counts):,}, of which {np.sum(counts == 1):,} only once. "
        f"Those shown took {share:.1%} of the replications."
    )
    x_axis = Axis("replications", 0, 1.04 * top[0][1], whole=True)
    best = snapshot.leader.theta if snapshot.leader else None
    labels = [label_against(theta, best) for theta, _ in top]
    names = [label.text for label in labels]
    y_axis = Axis("", len(top) - 0.6, -0.7, names=names)
    return Chart("The most replicated designs", x_axis, y_axis, marks, note + label_note(labels))


def quality_chart(snapshot: Snapshot) -> Chart | None:
    """Replications by how good the designs that got them were. A front has no such scale."""
    designs = snapshot.designs
    worked = np.isfinite(designs.means)
    if not worked.any() or snapshot.goal.is_front:
        return None
    low, high, clipped = _most_of(designs.means[worked], snapshot.goal.objectives[0].sign)
    edges = np.linspace(low, high, _BINS + 1)
    gap, floors, breaking = 0.06 * (edges[1] - edges[0]), np.zeros(_BINS), excesses(snapshot) > 0
    marks: list[Mark] = []
    for breaks in False, True:
        own = worked & (breaking == breaks)
        counts, _ = np.histogram(
            designs.means[own].clip(low, high), edges, weights=designs.counts[own]
        )
        tops, filled = floors + counts, np.flatnonzero(counts)
        bars = [(edges[at] + gap, edges[at + 1] - gap, floors[at], tops[at]) for at in filled]
        tips = [f"{edges[n]:.6g} to {edges[n + 1]:.6g}: {format_count(counts[n])}" for n in filled]
        label = breaking_label(snapshot) if breaks else ""
        marks.append(Boxes(bars, "warning" if breaks else "main", label, tips))
        floors = tops
    side = "left" if snapshot.direction == "minimize" else "right"
    note = f"The better designs are on the {side}{', limits aside' * bool(snapshot.goal.limits)}."
    if clipped:
        note += " The very worst are counted in the bar at the other end."
    note += left_out_note(snapshot)
    figure = "average" if snapshot.goal.objectives[0].is_an_average else "estimated"
    x_axis = Axis(f"a design's {figure} {snapshot.quantities.objectives[0].title}", low, high)
    y_axis = Axis("replications", 0, 1.05 * float(floors.max()), whole=True)
    return Chart("Replications on good and bad designs", x_axis, y_axis, marks, note)


def _most_of(means: NDArray[np.float64], sign: int) -> tuple[float, float, bool]:
    """Span the means, and tell whether some were left out that would flatten all the rest."""
    least, most_of, worst = np.quantile(sign * means, [0, 0.9, 1], method="lower").tolist()
    fence = least + 3 * (most_of - least)
    if clipped := least < fence < worst:
        worst = float((sign * means)[sign * means <= fence].max())
    return *span([sign * least, sign * worst], 0.04), clipped


def variable_chart(snapshot: Snapshot, sample: Sample, name: str, number: int = 0) -> Chart | None:
    """One variable against the objective with some ``number``, close up on the good designs."""
    declared = declaration_of(snapshot.space, name)
    declaration, objective = read_declaration(declared), snapshot.quantities.objectives[number]

    def value_in(theta: Theta) -> Any:
        return theta[name] if name in theta else flattened(theta, snapshot.lengths).get(name, ...)

    def has(theta: Theta) -> bool:
        # A variable that is not active has no place on its axis.
        value = value_in(theta)
        return value is not ... and not (declaration.when and value is None)

    means = snapshot.designs.measures[number][sample.places]
    rows = [n for n, theta in enumerate(sample.thetas) if has(theta) and math.isfinite(means[n])]
    if not rows:
        return None
    today = compared_baseline(snapshot.result)
    marked = [
        (value_in(design.theta), estimate.mean, design is today)
        for design in (*([today] if today and today.in_space else ()), *snapshot.chosen)
        if has(design.theta) and (estimate := objective.of(design))
    ]
    values = [*(value_in(sample.thetas[n]) for n in rows), *(value for value, _, _ in marked)]
    heights = [*means[rows].tolist(), *(mean for _, mean, _ in marked)]
    in_focus = [*sample.good[rows], *(not is_today for _, _, is_today in marked)]
    focus = [n for n, wanted in enumerate(in_focus) if wanted] or range(len(values))
    x_axis, xs = _place(values, len(rows), declared, focus)
    y_axis = Axis(objective.title, *span((heights[n] for n in focus), 0.08))
    places = list(zip(xs, heights, strict=True))
    room = 0.015 * (y_axis.end - y_axis.start)
    beyond = [
        (x, y_axis.start + room if y < y_axis.start else y_axis.end - room)
        for x, y in places[: len(rows)]
        if x_axis.holds(x) and not y_axis.holds(y)
    ]
    special = [(p, is_today) for p, (*_, is_today) in zip(places[len(rows) :], marked, strict=True)]
    todays = [(x, y) for (x, y), is_today in special if is_today]
    marks: list[Mark] = [
        Points(beyond, "muted", "off the scale", radius=2.2, faint=True),
        *design_dots(snapshot, places[: len(rows)], sample.breaking[rows]),
        Points(
            [(x, y) for x, y in todays if x_axis.holds(x) and y_axis.holds(y)],
            "today",
            "today's design",
            (),
            6,
        ),
        Points(
            [p for p, is_today in special if not is_today], "best", chosen_label(snapshot), (), 4.5
        ),
    ]
    note = f"Its range: {shorten(declaration.values, 80)}." if declaration.is_ranged else ""
    return Chart(shorten(name, 60), x_axis, y_axis, marks, note)


def _place(
    values: list[Any], others: int, declared: str, focus: Sequence[int]
) -> tuple[Axis, list[float]]:
    """Lay values along an axis, which for numbers spans those in ``focus``.

    Any after the first ``others`` belong to marked designs, of which the last is the best.
    """
    if are_numbers(values):
        axis = _number_axis([values[n] for n in focus], read_declaration(declared).is_log)
        return axis, [float(value) for value in values]
    if are_orderings(values):
        distances = pairs_out_of_order(values, values[-1])
        whose = "the best design's" if others < len(values) else "one design's"
        return Axis(f"pairs out of {whose} order", *span(distances), whole=True), distances
    texts = list(map(str, values))
    names = category_names(values, declared)
    places = {text: place for place, text in enumerate(names)}
    # Dots are shaken sideways, or each category would be one solid line.
    shakes = np.random.default_rng(0).uniform(-0.22, 0.22, len(texts))
    shakes[others:] = 0
    axis = Axis("", -0.6, len(names) - 0.4, names=[shorten(text, 30) for text in names])
    return axis, [places[text] + shake for text, shake in zip(texts, shakes.tolist(), strict=True)]


def _number_axis(values: list[float], is_log: bool) -> Axis:
    low, high = min(values), max(values)
    distinct = sorted(set(values))
    crowded = 0 < 30 * low < high and distinct[len(distinct) // 2] < high / 5
    if crowded or (is_log and 0 < 4 * low < high):
        return Axis("", low / 1.3, high * 1.3, log=True)
    whole = all(type(value) is int for value in values)
    return Axis("", *span([low - 0.5 * whole, high + 0.5 * whole]), whole=whole)
