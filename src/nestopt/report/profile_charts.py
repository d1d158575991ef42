"""A vector as a profile: the value of each item in the answer, beside today's."""

from collections.abc import Sequence
from typing import Any

from nestopt.problem.expressions import item_name
from nestopt.problem.space.values import is_number
from nestopt.problem.theta import Theta
from nestopt.report.chart import Axis, Boxes, Chart, Lines, Mark, Points, shorten, span
from nestopt.report.design_charts import chosen_label
from nestopt.report.snapshot import Snapshot

# A longer vector gets no dots, which would hide its line.
_MOST_DOTS = 200
# More values than this that are not numbers would not fit on an axis.
_MOST_NAMED = 20


def profile_chart(snapshot: Snapshot, name: str) -> Chart | None:
    """One vector item by item, in the chosen designs, the other finalists and today's design."""
    length = snapshot.lengths[name]

    def profiles_of(thetas: Sequence[Theta]) -> list[list[Any]]:
        values = (theta.get(name) for theta in thetas)
        return [value for value in values if isinstance(value, list) and len(value) == length]

    result = snapshot.result
    chosen = profiles_of([design.theta for design in snapshot.chosen])
    if not chosen:
        return None
    finalists = profiles_of([design.theta for design in result.finalists] if result else [])
    others = [profile for profile in finalists if profile not in chosen]
    today = profiles_of([snapshot.run.terms.get("baseline") or {}])

    values = [value for profile in (*chosen, *others, *today) for value in profile]
    marks: list[Mark] = []
    if all(map(is_number, values)):
        heights = {str(value): float(value) for value in values}
        room = _room(snapshot, name, length)
        marks.append(Boxes(room, "shade", "how far an item can move"))
        ends = [end for _, _, *own in room for end in own]
        is_whole = all(type(value) is int for value in values)
        y_axis = Axis("", *span([*heights.values(), *ends], 0.1), whole=is_whole)
    else:
        declared = str(snapshot.space.get("variables", {}).get(name, ""))
        in_order = sorted(values, key=lambda value: declared.find(repr(value)))
        texts = list(dict.fromkeys(map(str, in_order)))
        if len(texts) > _MOST_NAMED:
            return None
        heights = {text: float(place) for place, text in enumerate(texts)}
        y_axis = Axis("", -0.5, len(texts) - 0.3, names=[shorten(text, 30) for text in texts])

    def steps(profiles: list[list[Any]]) -> list[list[tuple[float, float]]]:
        return [_steps([heights[str(value)] for value in profile]) for profile in profiles]

    marks += [
        Lines(steps(others), "muted", "other finalists", faint=True),
        Lines(steps(today), "today", "today's design", dashed=True),
        Lines(steps(chosen), "best", chosen_label(snapshot)),
    ]
    if len(chosen) == 1 and length <= _MOST_DOTS:
        items = list(enumerate(chosen[0]))
        places = [(float(index), heights[str(value)]) for index, value in items]
        tips = [f"{shorten(item_name(name, index), 80)} = {value}" for index, value in items]
        marks.append(Points(places, "best", tips=tips, radius=3))
    x_axis = Axis("item", -0.6, length - 0.4, whole=True)
    return Chart(f"{shorten(name, 60)}, item by item", x_axis, y_axis, marks)


def _steps(heights: Sequence[float]) -> list[tuple[float, float]]:
    """Give a stroke that is level across each item."""
    return [(index + side, height) for index, height in enumerate(heights) for side in (-0.5, 0.5)]


def _room(snapshot: Snapshot, name: str, length: int) -> list[tuple[float, float, float, float]]:
    """Give a box for the leeway of each item that has some."""
    leeway = {item.name: item for item in (snapshot.result.leeway if snapshot.result else ())}
    boxes = []
    for index in range(length):
        item = leeway.get(item_name(name, index))
        if item is not None and item.ordered and item.free[0] < item.free[1]:
            boxes.append((index - 0.5, index + 0.5, float(item.free[0]), float(item.free[1])))
    return boxes
