"""Two quantities against each other: a front, an objective and a limit, or any two outputs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nestopt.problem.theta import format_theta
from nestopt.records import Baseline, Estimate, Finalist
from nestopt.report.chart import Axis, Chart, Lines, Mark, Points, Role, shorten, span
from nestopt.report.choice_charts import compared_baseline
from nestopt.report.design_charts import ON_THE_FRONT, chosen_label, design_dots
from nestopt.report.quantities import Quantities, Quantity
from nestopt.report.sample import Sample
from nestopt.report.snapshot import Snapshot
from nestopt.result import Front

Place = tuple[float, float]

# A chart grows by at most so many times its size to take in today's design.
_TODAYS_REACH = 3


class _Plane:
    """Collects the marks of a chart, and the places that its axes must hold."""

    def __init__(self, quantities: Quantities, x: Quantity, y: Quantity) -> None:
        self._goal, self._x, self._y = quantities.goal, x, y
        self.marks: list[Mark] = []
        self.held: list[Place] = []
        self._remark = ""

    def _estimates(
        self, designs: Sequence[Finalist | Baseline]
    ) -> Iterator[tuple[int, Estimate, Estimate]]:
        for number, design in enumerate(designs):
            x, y = self._x.of(design), self._y.of(design)
            if x and y and math.isfinite(x.mean + y.mean):
                yield number, x, y

    def _dots(self, designs: Sequence[Finalist | Baseline], role: Role, label: str) -> Points:
        found = list(self._estimates(designs))
        tips = [shorten(format_theta(designs[number].theta), 200) for number, _, _ in found]
        return Points([(x.mean, y.mean) for _, x, y in found], role, label, tips)

    def _crosses(self, designs: Sequence[Finalist | Baseline], role: Role) -> Lines:
        found = list(self._estimates(designs))
        bars = [[(end, y.mean) for end in x.interval] for _, x, y in found]
        bars += [[(x.mean, end) for end in y.interval] for _, x, y in found]
        bars = [bar for bar in bars if bar[0] != bar[1] and np.isfinite(bar).all()]
        return Lines(bars, role, faint=len(found) > 3)

    def _hold(self, crosses: Lines, dots: Points) -> None:
        self.held += [*dots.places, *(end for bar in crosses.strokes for end in bar)]

    def add_finalists(
        self,
        chosen: Sequence[Finalist],
        label: str,
        others: Sequence[Finalist],
        today: Baseline | None,
    ) -> None:
        """Mark the finalists, today's design, and on top the chosen: those of a front by number."""
        crosses, dots = self._crosses(chosen, "best"), self._dots(chosen, "best", label)
        if self._goal.is_front:
            dots = replace(
                dots, names=[str(number + 1) for number, _, _ in self._estimates(chosen)]
            )
        self._hold(crosses, dots)
        others = [other for other in others if today is None or other.theta != today.theta]
        self.marks.append(replace(self._dots(others, "main", "other finalists"), radius=3))
        if today is not None:
            self._add_today(today, all(today.theta != design.theta for design in chosen))
        self.marks += [crosses, dots]

    def _add_today(self, today: Baseline, apart: bool) -> None:
        crosses, dot = (
            self._crosses([today], "today"),
            self._dots([today], "today", "today's design"),
        )
        for place in dot.places:
            sides = [span(side, _TODAYS_REACH) for side in zip(*self.held, strict=True)]
            if not all(low <= at <= high for at, (low, high) in zip(place, sides, strict=False)):
                self._remark = (
                    f" Today's design is off the chart, at {self._x.figure(place[0])} across "
                    f"and {self._y.figure(place[1])} up."
                )
                return
        self._hold(crosses, dot)
        # It may be one of the chosen, and must then show from behind that dot.
        self.marks += [crosses, replace(dot, radius=6, names=["today"] * apart)]

    def chart(self) -> Chart:
        """Fit the axes, and draw the bounds on either quantity."""
        xs, ys = (
            [
                limit.bound
                for limit in self._goal.limits
                if limit.expression.text == quantity.text and limit.bound is not None
            ]
            for quantity in (self._x, self._y)
        )
        x_axis = Axis(self._x.title, *span([*xs, *(x for x, _ in self.held)], 0.08))
        y_axis = Axis(self._y.title, *span([*ys, *(y for _, y in self.held)], 0.08))
        bounds = [[(x, y_axis.start), (x, y_axis.end)] for x in xs]
        bounds += [[(x_axis.start, y), (x_axis.end, y)] for y in ys]
        marks = [Lines(bounds, "warning", "the limit", dashed=True), *self.marks]
        title = f"{shorten(self._y.label, 40)} against {shorten(self._x.label, 40)}"
        return Chart(title, x_axis, y_axis, marks, self._better() + self._remark)

    def _better(self) -> str:
        """Say where the better designs lie, if either quantity is an objective."""
        signs = {objective.text: objective.sign for objective in self._goal.objectives}
        ways = [
            words[signs[quantity.text] < 0]
            for quantity, words in (
                (self._y, ("lower", "higher")),
                (self._x, ("further left", "further right")),
            )
            if quantity.text in signs
        ]
        return f"Better is {' and '.join(ways)}." if ways else ""


def outputs_chart(snapshot: Snapshot, sample: Sample, x: Quantity, y: Quantity) -> Chart | None:
    """The designs that were tried, the finalists, the answer and today's design."""
    columns = snapshot.columns()
    xs, ys = columns[x][sample.places], columns[y][sample.places]
    known = np.isfinite(xs) & np.isfinite(ys)
    if not known.any():
        return None
    plane, chosen = _Plane(snapshot.quantities, x, y), snapshot.chosen
    places = list(zip(xs[known].tolist(), ys[known].tolist(), strict=True))
    plane.marks += design_dots(snapshot, places, sample.breaking[known])
    good = [place for place, is_good in zip(places, sample.good[known], strict=True) if is_good]
    # A front is its own frame, which the luck of a single replication should not stretch.
    is_the_front = isinstance(snapshot.result, Front) and len(chosen) > 2
    if not (is_the_front and {x, y} <= set(snapshot.quantities.objectives)):
        plane.held += good or places
    others, today = snapshot.finalists[len(chosen) :], compared_baseline(snapshot.result)
    plane.add_finalists(chosen, chosen_label(snapshot), others, today)
    return plane.chart()


def front_chart(front: Front) -> Chart:
    """A front's finalists in its first two objectives, from the result alone."""
    quantities = Quantities.of(front)
    plane = _Plane(quantities, *quantities.objectives[:2])
    others = front.finalists[front.size :]
    plane.add_finalists(front.designs, ON_THE_FRONT, others, compared_baseline(front))
    return plane.chart()
