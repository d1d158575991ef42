"""The columns of the table of estimates: the quantities that a design has a figure for.

All values here have the user's sign.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.goals.across import ScenarioMeasure
from nestopt.problem.goals.measures import VALUE
from nestopt.problem.goals.rounds import weighted_values
from nestopt.problem.goals.statistics.summaries import ENOUGH
from nestopt.records import Estimate
from nestopt.search.context import Context
from nestopt.search.evidence.chances import loss_of_a_failure
from nestopt.search.evidence.designs import Design, DesignInScenarios
from nestopt.search.evidence.outputs import pseudo_values, total_and_count
from nestopt.search.stats.intervals import UNKNOWN
from nestopt.search.stats.special import Floats, Integers
from nestopt.search.stats.tally import Tally
from nestopt.search.sufficiency import is_determined, least_count

_MOST_OUTPUTS = 200
# The values that a share and a percentage cannot pass.
_WHOLES = (1, 100)
# Any two points lie on a line, so it takes three to show that one quantity follows from another.
_LEAST_ON_A_LINE = 3
_ROUNDING = 1e-9


class Column(ABC):
    """One quantity of a study."""

    #: Whether it follows from the design alone.
    is_exact = False
    #: The value that a failed replication counts as, or None if failures are left out.
    failure: float | None = None
    #: The columns of which it is the worst, if it is a worst case.
    cases: Sequence["Column"] = ()

    def __init__(self, context: Context) -> None:
        self._context = context

    @abstractmethod
    def values(self, design: Design, places: Integers) -> Floats:
        """Give a design's value at each of some places, with NaN where it has none."""

    @abstractmethod
    def in_scenario(self, index: int) -> "Column":
        """Give the same quantity in one scenario alone."""

    def is_determined(self, design: Design, places: Integers) -> bool:
        """Tell whether a bound can rest on a design's replications at some places."""
        return True

    def remainder(self, design: Design, places: Integers) -> float:
        """Give what an interval from those replications must add to what their values show."""
        return 0.0

    @abstractmethod
    def _extremes(self, designs: Sequence[Design]) -> tuple[float, float]:
        """Give the least and the greatest value that some designs have shown."""

    @cached_property
    def possible(self) -> tuple[float, float]:
        """The range that its mean must lie in, judged by all the replications of the study.

        A quantity that never changed its sign, such as a waiting time, keeps it. One that came near
        to 1 or to 100 without ever passing it is a share or a percentage.
        """
        today = self._context.baseline
        designs = [*self._context.evidence, *([today.design] if today else ())]
        least, greatest = self._extremes(designs)
        if least < 0:
            return -math.inf, 0.0 if greatest <= 0 else math.inf
        wholes = (float(whole) for whole in _WHOLES if whole / 2 < greatest <= whole)
        return 0.0, next(wholes, math.inf)

    def within_possible(self, estimate: Estimate) -> Estimate:
        """Cut an estimate to what the mean can be."""
        floor, ceiling = self.possible
        mean = min(max(floor, estimate.mean), ceiling)
        if estimate.interval == UNKNOWN:
            return Estimate(mean, UNKNOWN)
        low, high = np.clip(estimate.interval, floor, ceiling).tolist()
        return Estimate(mean, (low, high))


class MeasureColumn(Column):
    """The objective or the limited quantity with some ``number`` among the goal's measures."""

    def __init__(self, context: Context, number: int) -> None:
        super().__init__(context)
        self.number = number
        self.measure = context.goal.measures[number]
        self.is_exact = self.measure.is_exact
        self.least_count = least_count(context, self.measure)
        has_skipped = context.budget.on_failure == "skip" and context.budget.failures.faults
        loss = loss_of_a_failure(self.measure, context.evidence) if has_skipped else None
        self.failure = None if loss is None else abs(loss)
        #: Whether it is the measure itself, and not one of its cases or scenarios.
        self.is_whole = True
        self.cases = [self._variant(case) for case in self.measure.cases]

    def in_scenario(self, index: int) -> "MeasureColumn":
        assert isinstance(self.measure, ScenarioMeasure)
        return self._variant(self.measure.in_scenario(index))

    def _variant(self, measure: Measure) -> "MeasureColumn":
        variant = copy.copy(self)
        variant.measure = measure
        variant.is_whole = False
        variant.cases = ()
        return variant

    def values(self, design: Design, places: Integers) -> Floats:
        measure = self.measure
        if self.failure is None:
            return measure.sign * design.losses_at(measure, places)
        if self.cases:
            return self.worst_case(design, places).values(design, places)
        has_failed = np.isin(places, list(design.failures))
        failures = np.where(has_failed, measure.sign * self.failure, np.nan)
        return measure.sign * measure.case_losses(design.samples_at(places), failures)

    def worst_case(self, design: Design, places: Integers) -> Column:
        """Give the one of its ``cases`` that looks worst in a design's replications."""
        tallies = [Tally.of(self.measure.sign * own.values(design, places)) for own in self.cases]
        return self.cases[int(np.argmax([own.mean if own.count else -np.inf for own in tallies]))]

    def is_determined(self, design: Design, places: Integers) -> bool:
        samples = design.samples[np.isin(design.places, places)]
        return is_determined(self.measure, samples, self.least_count)

    def remainder(self, design: Design, places: Integers) -> float:
        return self.measure.remainder(design.samples[np.isin(design.places, places)])

    def within_possible(self, estimate: Estimate) -> Estimate:
        if self.measure.statistic.needs_items:
            # A quantile is one of the outcomes, which its pseudo-values miss by rounding.
            places = -math.floor(math.log10(_ROUNDING * self.measure.unit))
            mean, low, high = (
                round(end, places) + 0.0 for end in (estimate.mean, *estimate.interval)
            )
            estimate = Estimate(mean, (low, high))
        return super().within_possible(estimate)

    def _extremes(self, designs: Sequence[Design]) -> tuple[float, float]:
        if self.is_exact:
            return UNKNOWN
        if self.failure is not None:
            return 0, 1
        samples = [design.samples for design in designs if design.count]
        return self.measure.extremes(np.concatenate(samples)) if samples else UNKNOWN


class OutputColumn(Column):
    """The mean of the output with some ``name``, averaged over any scenarios by their weights.

    That of a list output pools the items of all replications.
    """

    def __init__(self, context: Context, name: str) -> None:
        super().__init__(context)
        self._name = name
        self._weights = np.array(context.goal.scenarios.shares)
        self._read: dict[Design, Floats] = {}

    def in_scenario(self, index: int) -> "OutputColumn":
        variant = copy.copy(self)
        variant._weights = np.eye(1, len(self._weights), index)[0]
        return variant

    def values(self, design: Design, places: Integers) -> Floats:
        if not isinstance(design, DesignInScenarios):
            return self._values_of_a_cell(design, places)
        by_scenario = np.full((len(places), len(self._weights)), np.nan)
        for cell in design.cells:
            if self._weights[cell.scenario]:
                by_scenario[:, cell.scenario] = self._values_of_a_cell(cell, places)
        return weighted_values(by_scenario, self._weights)

    def is_determined(self, design: Design, places: Integers) -> bool:
        """There is no bound while a scenario lacks the output, or few of its lists have items."""
        cells = [design.cell(index) for index in np.flatnonzero(self._weights).tolist()]
        for cell in cells or [design]:
            totals, counts = self._totals_and_counts(cell, places)
            counts = counts[~np.isnan(totals)]
            is_thin = not counts.all() and np.count_nonzero(counts) < ENOUGH
            if is_thin or (cells and not len(counts)):
                return False
        return True

    def _values_of_a_cell(self, cell: Design, places: Integers) -> Floats:
        return pseudo_values(*self._totals_and_counts(cell, places))

    def _totals_and_counts(self, cell: Design, places: Integers) -> tuple[Floats, Floats]:
        if cell not in self._read:
            outputs = (cell.outputs.get(place, {}) for place in cell.places.tolist())
            pairs = [total_and_count(each.get(self._name)) for each in outputs]
            self._read[cell] = np.array(pairs, float).reshape(-1, 2)
        found = np.full((len(places), 2), np.nan)
        worked = np.isin(places, cell.places)
        found[worked] = self._read[cell][np.searchsorted(cell.places, places[worked])]
        return found[:, 0], found[:, 1]

    def _extremes(self, designs: Sequence[Design]) -> tuple[float, float]:
        cells = (cell for design in designs for cell in design.cells)
        outputs = (each.get(self._name) for cell in cells for each in cell.outputs.values())
        means = [total / count for total, count in map(total_and_count, outputs) if count]
        return float(np.nanmin(means)), float(np.nanmax(means))


class Columns:
    """All the columns of a table whose rows are some ``designs``.

    Attributes:
        measures: The column of each objective, and then of each limit.
        limits: The last part of ``measures``.
        outputs: The column of each numeric output, by name.
    """

    def __init__(self, context: Context, designs: Sequence[Design]) -> None:
        goal = context.goal
        self.measures = [MeasureColumn(context, number) for number in range(len(goal.measures))]
        self.limits = self.measures[len(goal.objectives) :]
        # A plain goal keeps the simulator's value as its one measure, and not among the outputs.
        self.outputs: dict[str, Column] = {VALUE: self.measures[0]} if goal.is_plain else {}
        for name in _numeric_outputs(designs)[:_MOST_OUTPUTS]:
            self.outputs.setdefault(name, OutputColumn(context, name))
        self._all = list(dict.fromkeys([*self.measures, *self.outputs.values()]))
        self._designs = designs
        self._scenarios = goal.scenarios.names

    def __iter__(self) -> Iterator[Column]:
        return iter(self._all)

    @cached_property
    def by_scenario(self) -> dict[str, dict[str, tuple[Column, Column]]]:
        """For each scenario and each name in its table: the column, and that in the scenario."""
        # A measure that is just an output takes that output's place.
        named = dict(self.outputs)
        for column in self.measures:
            if column.failure is None and column.measure.averaged_output is not None:
                named[column.measure.averaged_output] = column
            if column.failure is None or column.measure.expression.text not in self.outputs:
                named[column.measure.expression.text] = column
        return {
            scenario: {name: (column, column.in_scenario(index)) for name, column in named.items()}
            for index, scenario in enumerate(self._scenarios)
        }

    def reconciled(self, figures: Mapping[Column, Estimate]) -> dict[Column, Estimate]:
        """Make one design's figures agree with each other, and cut them to what is possible."""
        agreed = dict(figures)
        for column, (source, slope, intercept) in self._derived.items():
            if column in agreed and source in agreed:
                estimate = source.within_possible(agreed[source])
                low, high = sorted(slope * end + intercept for end in estimate.interval)
                agreed[column] = Estimate(slope * estimate.mean + intercept, (low, high))
        return {column: column.within_possible(estimate) for column, estimate in agreed.items()}

    @cached_property
    def _derived(self) -> dict[Column, tuple[MeasureColumn, float, float]]:
        """The columns that are a measure under another name or in other units, and how.

        A limit's figure comes from other replications than the rest, since its verdict rests on
        the race. So the limits come first, and everything else that shows them follows them.
        """
        values = {
            column: np.concatenate([column.values(each, each.places) for each in self._designs])
            for column in self
        }
        derived: dict[Column, tuple[MeasureColumn, float, float]] = {}
        followers = [column for column in self if column not in self.limits and not column.is_exact]
        for source in dict.fromkeys([*self.limits, *self.measures]):
            if source in derived or source.failure is not None:
                continue
            followers = [column for column in followers if column is not source]
            for column in followers:
                line = None if column in derived else _line(values[source], values[column])
                if line is not None:
                    derived[column] = (source, *line)
        return derived


def _numeric_outputs(designs: Sequence[Design]) -> list[str]:
    """List the outputs that have been a number of some design, or a list with items."""
    names: dict[str, None] = {}
    for cell in (cell for design in designs for cell in design.cells):
        for place in cell.places.tolist() if cell.outputs else ():
            for name, output in cell.outputs.get(place, {}).items():
                if name not in names:
                    total, count = total_and_count(output)
                    if count and not math.isnan(total):
                        names[name] = None
    return list(names)


def _line(xs: Floats, ys: Floats) -> tuple[float, float] | None:
    """Give the slope and the intercept of the sloping line that some points lie on, if they do."""
    if not len(xs) or np.isnan(ys).any() or not np.ptp(ys):
        return None
    if (xs == ys).all():
        return 1.0, 0.0
    if len(np.unique(xs)) < _LEAST_ON_A_LINE:
        return None
    first = xs.argmin()
    last = xs.argmax()
    slope = (ys[last] - ys[first]) / (xs[last] - xs[first])
    intercept = ys[first] - slope * xs[first]
    if np.abs(slope * xs + intercept - ys).max() > _ROUNDING * np.ptp(ys):
        return None
    return float(slope), float(intercept)
