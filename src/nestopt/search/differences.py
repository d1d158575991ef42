"""The figures of designs that ran on common seeds, and the differences between all their pairs.

Notation: k designs, P = k(k − 1)/2 pairs, and the error α = 1 − confidence.
    m   the objectives that need the simulator
    q   the other quantities that do: those under a limit, and the outputs

Every interval is that of the final selection for a sample of fixed size (``selection/samples.py``).
By Bonferroni's inequality the differences hold together if their errors add up to α. The objectives
get half of it and the other quantities the rest, so that a simulator with many outputs does not
blur the objective. A difference thus has the error α / (2mP) or α / (2qP). If m or q is 0, the
others get all of α.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.records import Estimate, Finalist
from nestopt.search.context import Context
from nestopt.search.criteria import criteria_of
from nestopt.search.evidence.designs import Design
from nestopt.search.exact.table import exact_table
from nestopt.search.outliers import hides_outliers
from nestopt.search.selection.columns import Column, Columns, MeasureColumn
from nestopt.search.selection.rows import Basis, Draft
from nestopt.search.selection.samples import BaseEstimator
from nestopt.search.selection.table import EstimateTable, Row
from nestopt.search.stats.intervals import UNKNOWN, Shape
from nestopt.search.stats.special import Floats, Integers
from nestopt.search.stats.tails import Outline
from nestopt.search.stats.tuning import FIRST_LOOK


class _Estimator(BaseEstimator):
    """Estimates columns from a comparison's replications, with the ``outliers`` of its study."""

    def __init__(
        self,
        context: Context,
        designs: Sequence[Design],
        confidence: float,
        outliers: Mapping[str, float],
    ) -> None:
        super().__init__(context, designs, confidence)
        self._outliers = outliers

    def _all_losses(self, design: Design, number: int) -> Floats:
        return self._context.goal.measures[number].shown_losses(design.samples)

    def _shape_of_losses(self, number: int) -> Shape:
        samples = [self._all_losses(design, number) for design in self._designs]
        criterion = criteria_of(self._context, [])[number]
        earlier = self._seen_by_the_study(self._context.goal.measures[number], samples[0])
        return Shape.in_race(criterion, samples, [*criterion.outlines(), *earlier])

    def _seen_by_the_study(self, measure: Measure, losses: Floats) -> list[Outline]:
        """Outline the study's rare outcome, as if a design with these losses had shown it."""
        distance = self._outliers.get(measure.expression.text)
        if distance is None or hides_outliers(measure) or not len(losses):
            return []
        centre = float(np.median(losses))
        outline = Outline.of(np.array([centre, centre + measure.sign * distance]))
        return [outline._replace(low_median=centre, high_median=centre)]


class Differences:
    """Works out the figures of some distinct designs, each of which has a value of every measure.

    Args:
        context: The context that holds their replications.
        designs: The designs.
        most_quantities: How many quantities to give. The measures are given even if they are more.
        outliers: The largest rare outcome that their study has seen in a measure, by its text.

    Attributes:
        quantities: The column of each quantity by name, with the objectives first.
        left_out: How many outputs are not among them.
    """

    def __init__(
        self,
        context: Context,
        designs: Sequence[Design],
        most_quantities: int,
        outliers: Mapping[str, float],
    ) -> None:
        self._context = context
        self._designs = designs
        self._outliers = outliers
        self._columns = Columns(context, designs)
        for column in self._columns.measures:
            _require_enough_for_all(column, designs)
        named = _by_name(self._columns)
        kept = max(most_quantities, len(self._columns.measures))
        self.quantities = dict(list(named.items())[:kept])
        self.left_out = len(named) - len(self.quantities)
        self._estimators: dict[float, _Estimator] = {}
        self._exact = self._exact_figures() if context.deterministic else {}

    @property
    def least_count(self) -> int:
        """The fewest replications of each design from which every measure gets an interval."""
        return max(column.least_count for column in self._columns.measures)

    # Single designs.

    def own_figures(self, design: Design) -> Finalist:
        """Give a design's figures. Its outputs have every one of the ``quantities`` that it has."""
        if self._context.deterministic:
            return self._exact[design]
        estimator = self._estimator(self._error)
        draft = Draft(design)
        for column in self._columns:
            places = design.places if column.failure is None else design.tried
            estimate = estimator.mean(column, design, places)
            draft.enter(column, _withheld_if_degenerate(estimate, column, len(places)), len(places))
            draft.bases[column] = Basis(places)
        for number, column in enumerate(self._columns.limits):
            low, high = sorted(column.measure.sign * end for end in draft.figures[column].interval)
            if high <= column.measure.threshold:
                draft.verdicts[number] = True
            elif low > column.measure.threshold:
                draft.verdicts[number] = False
        [theta] = self._context.domain.decode(design.point[None])
        draft.add_scenarios(self._columns, estimator)
        return self._as_finalist(draft.finish(self._columns, theta))

    def _exact_figures(self) -> dict[Design, Finalist]:
        rows = exact_table(self._context, self._designs).rows
        return dict(zip(self._designs, map(self._as_finalist, rows), strict=True))

    def _as_finalist(self, row: Row) -> Finalist:
        [finalist] = EstimateTable(self._context.goal, [row]).finalists()
        for name, column in self.quantities.items():
            if isinstance(column, MeasureColumn):
                finalist.outputs[name] = row.measures[column.number]
        return finalist

    # Pairs.

    def between(self, design: Design, other: Design) -> dict[str, Estimate]:
        """Give one design's figure less another's, in each quantity that both have."""
        if design is other:
            return dict.fromkeys(self.quantities, Estimate(0.0, (0.0, 0.0)))
        if self._context.deterministic:
            return self._exact_differences(design, other)
        both_finished = paired_places(design, other)
        by_column = {}
        for column in dict.fromkeys(self.quantities.values()):
            places = both_finished if column.failure is None else design.tried
            if len(places) and all(_has_value(column, each, places) for each in (design, other)):
                estimator = self._estimator(self._error_of_a_difference(column))
                estimate = estimator.difference(column, design, other, places)
                by_column[column] = _withheld_if_degenerate(estimate, column, len(places))
        found = {name: by_column.get(column) for name, column in self.quantities.items()}
        return {name: estimate for name, estimate in found.items() if estimate is not None}

    def _exact_differences(self, design: Design, other: Design) -> dict[str, Estimate]:
        own = self._exact[design].outputs
        others = self._exact[other].outputs
        shared = [name for name in self.quantities if name in own and name in others]
        gaps = {name: own[name].mean - others[name].mean for name in shared}
        return {name: Estimate(gap, (gap, gap)) for name, gap in gaps.items()}

    @property
    def _error(self) -> float:
        assert self._context.confidence is not None
        return 1 - self._context.confidence

    def _error_of_a_difference(self, column: Column) -> float:
        """Give one difference its share of the error, as the docstring of the module sets out."""
        noisy = {each for each in self.quantities.values() if not each.is_exact}
        objective_count = len(self._context.goal.objectives)
        objectives = noisy.intersection(self._columns.measures[:objective_count])
        groups = [group for group in (objectives, noisy - objectives) if group]
        own_group = next((group for group in groups if column in group), {column})
        pairs = math.comb(len(self._designs), 2)
        return self._error / (max(1, len(groups)) * len(own_group) * pairs)

    def _estimator(self, error: float) -> _Estimator:
        if error not in self._estimators:
            estimator = _Estimator(self._context, self._designs, 1 - error, self._outliers)
            self._estimators[error] = estimator
        return self._estimators[error]


def paired_places(design: Design, other: Design) -> Integers:
    """Give the places at which both designs finished, in every scenario."""
    failed = [*design.failures, *other.failures]
    return np.setdiff1d(np.intersect1d(design.places, other.places), np.array(failed, np.int64))


def _require_enough_for_all(column: MeasureColumn, designs: Sequence[Design]) -> None:
    """Ask of every design the replications that the most demanding one shows to be needed.

    A sample that lacks the bad replications would look sufficient if it judged itself.
    """
    measure = column.measure
    least = max(measure.least_count(design.samples) for design in designs)
    if not all(measure.is_linear_in(design.samples) for design in designs):
        least = max(least, FIRST_LOOK)
    for each in column, *column.cases:
        assert isinstance(each, MeasureColumn)
        each.least_count = least


def _by_name(columns: Columns) -> dict[str, Column]:
    """Name the measures by their texts, and then the outputs. The mean of an output is both."""
    named: dict[str, Column] = {}
    outputs = dict(columns.outputs)
    for column in columns.measures:
        text = column.measure.expression.text
        # An output describes the replications that finished, unlike a limit that counts failures.
        is_hidden = column.failure is not None and text in outputs
        named.setdefault(text, outputs[text] if is_hidden else column)
        if column.failure is None and column.measure.averaged_output is not None:
            outputs[column.measure.averaged_output] = named[text]
    return named | {name: column for name, column in outputs.items() if name not in named}


def _has_value(column: Column, design: Design, places: Integers) -> bool:
    """Tell whether a statistic can be worked out from a design's replications at some places."""
    if not isinstance(column, MeasureColumn):
        return True
    return column.measure.has_value(design.samples[np.isin(design.places, places)])


def _withheld_if_degenerate(
    estimate: Estimate | None, column: Column, count: int
) -> Estimate | None:
    """Withhold an interval of no width that rests on a few values, which may be equal by chance."""
    if estimate is None or column.is_exact or count >= FIRST_LOOK:
        return estimate
    low, high = estimate.interval
    return estimate if low < high else Estimate(estimate.mean, UNKNOWN)
