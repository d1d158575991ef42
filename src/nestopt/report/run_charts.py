"""Charts of how a run went, from its iterations and its result."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from nestopt.problem.theta import Theta, format_theta
from nestopt.records import Iteration
from nestopt.report.chart import Axis, Boxes, Chart, Lines, Mark, Points, Role, shorten, span
from nestopt.report.quantities import Quantities
from nestopt.result import Result
from nestopt.result.summary.figures import counted_as

Node: TypeAlias = tuple[int, ...]

_MOST_POINTS = 1200
_MOST_NODES = 600
_TIP = 200


class DesignLabel(NamedTuple):
    """A design's name on a chart, and whether it gives only what differs from the best design."""

    text: str
    is_relative: bool = False


def label_against(theta: Theta, best: Theta | None, length: int = 54) -> DesignLabel:
    """Name a design briefly: in full if that fits, or else by how it differs from the best."""
    text = format_theta(theta)
    if best is None or max(len(text), len(format_theta(best))) <= length:
        return DesignLabel(shorten(text, length))
    changes = []
    for name, value in theta.items():
        other = best.get(name)
        if isinstance(value, list) and isinstance(other, list) and len(value) == len(other):
            moved = [place for place, item in enumerate(value) if item != other[place]]
            if moved:
                part = " ".join(map(str, value[moved[0] : moved[-1] + 1]))
                changes.append(f"{name}[{moved[0]}:]={part}")
        elif value != other:
            changes.append(f"{name}={value}")
    if not changes:
        return DesignLabel("the best design")
    return DesignLabel(shorten("… " + ", ".join(changes), length), is_relative=True)


def label_note(labels: Iterable[DesignLabel]) -> str:
    """Explain the labels, if any is given by its differences."""
    if any(label.is_relative for label in labels):
        return " After “…” comes only what differs from the best design."
    return ""


def _thin(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Keep the ends, and the lowest and highest of each stretch, so that a line looks the same."""
    if len(points) <= _MOST_POINTS:
        return points
    heights = np.array([height for _, height in points])
    kept = {0, len(points) - 1}
    for stretch in np.array_split(np.arange(len(points)), _MOST_POINTS // 2):
        kept |= {stretch[heights[stretch].argmin()], stretch[heights[stretch].argmax()]}
    return [points[place] for place in sorted(kept)]


def progress_chart(
    iterations: Sequence[Iteration],
    result: Result | None,
    quantities: Quantities,
    is_exact: bool = False,
) -> Chart | None:
    """The best value against replications: for a front, in its first objective."""
    points = _thin([(r.replications, r.mean) for r in iterations if r.mean is not None])
    if not points and result is None:
        return None
    steps = points[:1]
    for x, y in points[1:]:
        steps += [(x, steps[-1][1]), (x, y)]
    answer = [(result.replications, result.mean)] if result else []
    interval = [(x, end) for x, _ in answer for end in result.interval] if result else []
    is_exact = is_exact or (result is not None and result.deterministic)
    interval = [point for point in interval if math.isfinite(point[1]) and not is_exact]
    end = max(x for x, _ in points + answer)
    y_axis = Axis(quantities.objectives[0].title, *span(y for _, y in points + answer + interval))
    marks: list[Mark] = []
    if interval and points and end > points[-1][0]:
        selection = (points[-1][0], end, y_axis.start, y_axis.end)
        marks.append(Boxes([selection], "shade", "final selection"))
    marks += [
        Lines([steps] if steps else [], "main", "best so far"),
        Points(points if len(points) <= 60 else [], radius=2.5),
        Lines([interval] if interval else [], "best"),
        Points(answer, "best", "design 1" if quantities.goal.is_front else "the answer", radius=5),
    ]
    note = "The search's own figures tend to flatter a design, since it picks the lucky ones."
    if interval:
        note += " The answer is measured again on fresh seeds."
    if quantities.limits:
        note += " The line gets worse where the leading design turned out to break a limit."
    if is_exact:
        note = "The line may get worse until a design meets the limits." * bool(quantities.limits)
    counted = f"{counted_as(is_exact)}s"
    x_axis = Axis(counted, 0, 1.03 * max(1, end), whole=True)
    return Chart(f"Best value against {counted}", x_axis, y_axis, marks, note)


def _depth_axis(deepest: int) -> Axis:
    room = max(0.4, 0.04 * deepest)
    return Axis("depth", max(1, deepest) + room, -room, whole=True)


def _backtracks(iterations: Sequence[Iteration]) -> list[Iteration]:
    found = [record for record in iterations if record.move == "backtrack"]
    return found[:: max(1, math.ceil(len(found) / 300))]


def _tip(record: Iteration) -> str:
    return f"Iteration {record.index}: {record.move} from {shorten(record.region, _TIP)}"


def path_chart(iterations: Sequence[Iteration]) -> Chart | None:
    """The depth of the most promising region at each iteration."""
    if not iterations:
        return None
    few = iterations if len(iterations) <= 80 else []
    backs = _backtracks(iterations)
    marks: list[Mark] = [
        Lines([_thin([(record.index, record.depth) for record in iterations])]),
        Points([(r.index, r.depth) for r in few], tips=list(map(_tip, few)), radius=3),
        Points(
            [(record.index, record.depth) for record in backs],
            *("warning", "backtrack", list(map(_tip, backs))),
            radius=4 if len(backs) < 50 else 2.5,
        ),
    ]
    moves = Counter(record.move for record in iterations)
    note = (
        f"Deeper means a smaller region. Moves down: {moves['descend']:,}. "
        f"Backtracks: {moves['backtrack']:,}. Stays: {moves['stay']:,}."
    )
    x_axis = Axis("iteration", *span((r.index for r in iterations), 0.03), whole=True)
    y_axis = _depth_axis(max(record.depth for record in iterations))
    return Chart("Depth at each iteration", x_axis, y_axis, marks, note)


def tree_chart(iterations: Sequence[Iteration]) -> Chart | None:
    """The part of the partition tree that the search went through."""
    if not iterations:
        return None
    last = iterations[-1]
    # A run that ends on a move down has no record of the region that it moved to.
    end = (*last.path, last.chosen) if last.move == "descend" else last.path
    visits = Counter(record.path for record in iterations)
    nodes = {end[:depth] for depth in range(len(end) + 1)}
    for path, _ in visits.most_common():
        if len(nodes) < _MOST_NODES:
            nodes |= {path[:depth] for depth in range(len(path) + 1)}
    tips = _compared(iterations) if len(nodes) < _MOST_NODES // 4 else {}
    passed = sorted(tips.keys() - nodes)
    tips |= {r.path: f"{shorten(r.region, _TIP)}\nvisits: {visits[r.path]:,}" for r in iterations}
    place = {node: (x, len(node)) for node, x in _spread(nodes.union(passed)).items()}
    left = {record.path for record in iterations if record.move == "backtrack"} & nodes

    def dots(some: list[Node], role: Role, label: str) -> Points:
        radius = 3.5 if len(place) < 120 else 2.2
        return Points(
            [place[n] for n in some], role, label, [tips.get(n, "") for n in some], radius
        )

    marks: list[Mark] = [
        Lines([[place[node[:-1]], place[node]] for node in sorted(place) if node], "muted"),
        Lines([[place[end[:depth]] for depth in range(len(end) + 1)]], "main", "path at the end"),
        dots(passed, "muted", "passed over"),
        dots(sorted(nodes - left), "main", "visited"),
        dots(sorted(left), "warning", "backtrack"),
    ]
    note = "The top is the whole space, each step down a part. Point at a dot for its region."
    if not visits.keys() <= nodes:
        note += " Only the most visited regions are drawn."
    x_axis = Axis("", -0.8, max(x for x, _ in place.values()) + 0.8, names=())
    y_axis = _depth_axis(max(map(len, place)))
    return Chart("Path through the partition tree", x_axis, y_axis, marks, note)


def _compared(iterations: Sequence[Iteration]) -> dict[Node, str]:
    """Label the subregions that were compared, where they are few enough to draw."""
    labels = {}
    for record in iterations:
        parts = [region for region in record.regions if not region.surrounding]
        for number, part in enumerate(parts):
            if 1 < len(parts) <= 8 or (record.move == "descend" and number == record.chosen):
                labels[*record.path, number] = shorten(part.label, _TIP)
    return labels


def _spread(nodes: set[Node]) -> dict[Node, float]:
    """Put the leaves side by side, and each parent in the middle above its children."""
    leaves = sorted(nodes - {node[:-1] for node in nodes if node})
    places = {leaf: float(number) for number, leaf in enumerate(leaves)}
    below: dict[Node, list[float]] = defaultdict(list)
    for node in sorted(nodes, key=len, reverse=True):
        if node not in places:
            places[node] = (min(below[node]) + max(below[node])) / 2
        below[node[:-1]].append(places[node])
    return places
