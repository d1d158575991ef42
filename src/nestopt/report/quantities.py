"""A study's objectives, limits and outputs: what each is called, and how its figures are spelt."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from nestopt.problem.expressions import Names
from nestopt.problem.goals import Goal, Limit, Measure
from nestopt.problem.goals.measures import VALUE
from nestopt.records import Baseline, Estimate, Finalist, Iteration, Labels
from nestopt.report.chart import shorten
from nestopt.result import Front, Result
from nestopt.result.summary.figures import (
    format_estimate,
    format_exact,
    format_value,
    label_of,
    resolution,
    stand_in,
    unit_of,
)

UNKNOWN = (-math.inf, math.inf)


@dataclass(frozen=True)
class Quantity:
    """Something that a design has an estimate of. ``unit`` begins with a space, if there is one.

    ``matters`` is the least difference that does, and ``number`` its place among a goal's measures.
    """

    text: str
    label: str
    unit: str
    matters: float
    number: int | None = None

    @property
    def title(self) -> str:
        """Its label and its unit, for an axis or a column."""
        unit = f" ({shorten(self.unit, 16)})" if self.unit else ""
        return shorten(self.label, 52 - len(unit)) + unit

    def figure(self, value: float) -> str:
        """Spell a value, with no decimals if it is a whole number."""
        is_whole = abs(value) < 1e15 and abs(value - round(value)) < 1e-9 * min(1, self.matters)
        return format_exact(round(value)) if is_whole else format_value(value, self.matters)

    def spell(self, estimate: Estimate) -> str:
        """Spell an estimate with its unit and its interval."""
        return format_estimate(estimate, self.matters, self.unit)

    def of(self, design: Finalist | Baseline) -> Estimate | None:
        """Give its estimate for a design, if there is one."""
        if self.number == 0 and isinstance(design, Finalist):
            return Estimate(design.mean, design.interval)
        for check in design.limits:
            if check.quantity == self.text:
                return Estimate(check.mean, check.interval)
        if self.text in design.outputs:
            return design.outputs[self.text]
        if self.number == 0 and design.mean is not None:
            return Estimate(design.mean, UNKNOWN)
        return None


class Quantities:
    """Those of a goal, under the ``labels`` that a person gave them.

    With a ``result``, a single objective is rounded as it is in that result's summary.
    """

    def __init__(self, goal: Goal, labels: Labels, result: Result | None = None) -> None:
        self.goal, self.labels = goal, labels
        measured = [self._measured(n, measure) for n, measure in enumerate(goal.measures)]
        if result is not None and result.indifference_chosen and not goal.is_front:
            measured[0] = replace(measured[0], matters=resolution(result))
        self.objectives = measured[: len(goal.objectives)]
        self.limits = measured[len(goal.objectives) :]

    @classmethod
    def of(cls, result: Result) -> "Quantities":
        """Read them from a result, which may have no journal."""
        objectives = [(result.objective, result.direction, result.indifference)]
        if isinstance(result, Front):
            objectives = [(o.text, o.direction, o.indifference) for o in result.objectives]
        signed = [(text, 1 if way == "minimize" else -1, unit) for text, way, unit in objectives]
        limits = [Limit(check.text, check.tolerance or None) for check in result.limits]
        return cls(Goal(signed, limits, Names(result.best, result.vectors)), result.labels, result)

    @property
    def figure_word(self) -> str:
        """What a design's figures are called. Not every statistic is an average."""
        are_averages = all(measure.is_an_average for measure in self.goal.measures)
        return "average" if are_averages else "estimate"

    def _measured(self, number: int, measure: Measure) -> Quantity:
        text = measure.expression.text
        is_the_objective = not self.goal.is_front and text == self.goal.objectives[0].text
        names = ("objective", text) if is_the_objective else (text,)
        label = label_of(self.labels, *names)
        label = "objective" if is_the_objective and label == VALUE else label
        return Quantity(text, label, unit_of(self.labels, *names), measure.unit, number)

    def with_outputs(self, outputs: Iterable[tuple[str, Estimate]]) -> list[Quantity]:
        """List each once: the objectives, what is limited, and outputs with a typical estimate."""
        found: dict[str, Quantity] = {}
        for quantity in *self.objectives, *self.limits:
            found.setdefault(quantity.text, quantity)
        for name, typical in outputs:
            if name not in found:
                words = label_of(self.labels, name), unit_of(self.labels, name)
                found[name] = Quantity(name, *words, _resolution(typical))
        return list(found.values())

    def limit_words(self, number: int) -> str:
        """Spell a limit with the label and the unit of its quantity, if that has either."""
        limit, quantity = self.goal.limits[number], self.limits[number]
        if quantity.label == quantity.text and not quantity.unit:
            return shorten(limit.text, 80)
        way = (("at least", "at most"), ("over", "under"))[limit.strict][limit.sign > 0]
        bound = format_exact(limit.bound or 0)
        return f"{shorten(quantity.label, 80)} {way} {bound}{quantity.unit}"

    def is_excused(self, finalist: Finalist) -> bool:
        """Tell whether a finalist is shown to lack the tolerance to spare in some limit.

        One that meets the limit may lack it too, and the certificate then passes it over as well.
        """
        for limit, check in zip(self.goal.limits, finalist.limits, strict=False):
            least = min(limit.sign * end for end in check.interval)
            if check.met is False or (check.met and least > limit.threshold - check.tolerance):
                return True
        return False


def with_chosen_units(goal: Goal, result: Result | None, iterations: Sequence[Iteration]) -> Goal:
    """Give a goal with the indifferences that its run chose, or with stand-ins until it has."""
    if isinstance(result, Front):
        units = [objective.indifference for objective in result.objectives]
    elif result is not None:
        units = [result.indifference]
    else:
        units = [stand_in(iterations[-1].mean if iterations else None)]
    # An export may ask for another goal than the result's, and an iteration has only one mean.
    units += [objective.unit for objective in goal.objectives[len(units) :]]
    return goal.with_indifferences(units[: len(goal.objectives)])


def _resolution(typical: Estimate) -> float:
    """Stand in for an indifference, so that the noise gets two digits, or else the mean four."""
    sizes = 5 * (typical.interval[1] - typical.interval[0]), abs(typical.mean) / 10
    return next((size for size in sizes if 1e-300 < size < math.inf), 1.0)
