"""Estimates of a column from the replications of one design, or from the pairs of two."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.records import Estimate
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design, points_of
from nestopt.search.selection.columns import Column, MeasureColumn
from nestopt.search.selection.final import FinalSelection
from nestopt.search.selection.worst_case import difference_of_worst, worst_of
from nestopt.search.stats.beliefs import Belief
from nestopt.search.stats.intervals import (
    UNKNOWN,
    Shape,
    anytime_interval,
    mean_interval,
    pull_of_a_missing_value,
)
from nestopt.search.stats.special import Floats, Integers, t_quantile
from nestopt.search.stats.tally import Tally
from nestopt.search.stats.tuning import FIRST_LOOK

_MOST_READ_FOR_A_SHAPE = 1000
_NEIGHBOURS_FOR_NOISE = FIRST_LOOK // 2


class BaseEstimator(ABC):
    """Estimates columns from the fresh replications of some ``designs``, at a ``confidence``.

    Each method gives None if there is no value to go by, as with an output that is often missing.
    """

    def __init__(self, context: Context, designs: Sequence[Design], confidence: float) -> None:
        self._context = context
        self._designs = designs
        self._confidence = confidence
        self._own_shapes: dict[tuple[Column, Design], Shape] = {}
        self._shared_shapes: dict[Column | int, Shape] = {}

    @property
    def _entered(self) -> Sequence[Design]:
        """Those of the designs whose noise speaks for all."""
        return self._designs

    @abstractmethod
    def _all_losses(self, design: Design, number: int) -> Floats:
        """Give all that is known of a design's losses in the measure with some number."""

    @abstractmethod
    def _shape_of_losses(self, number: int) -> Shape:
        """Tell how far the designs' noise in one measure is from normal."""

    def mean(
        self, column: Column, design: Design, places: Integers, picked_it: bool = False
    ) -> Estimate | None:
        """Estimate a design's mean from its values at some places.

        ``picked_it`` says that the race chose the design, and their number, by looking at them.
        """
        confidence = self._confidence

        def of_one(case: Column, confidence: float) -> Estimate | None:
            return self._mean(case, design, places, picked_it, confidence)

        if isinstance(column, MeasureColumn) and column.cases:
            return worst_of(column.cases, column.measure.sign, confidence, of_one)
        return of_one(column, confidence)

    def _mean(
        self, column: Column, design: Design, places: Integers, picked_it: bool, confidence: float
    ) -> Estimate | None:
        values = finite(column.values(design, places))
        if not len(values):
            return None
        mean = Tally.of(values).mean
        if column.is_exact:
            return Estimate(mean, (mean, mean))
        if not column.is_determined(design, places):
            return Estimate(mean, UNKNOWN)
        # A tail or a jump that any finalist has shown may be this design's too.
        shape = self._own_shape(column, design).widened_by(self._shared_shape(column))
        interval = self._interval(values, shape, picked_it, confidence)
        return Estimate(mean, stretched_by(column.remainder(design, places), interval))

    def _interval(
        self, values: Floats, shape: Shape, picked_it: bool, confidence: float
    ) -> tuple[float, float]:
        if not picked_it:
            return mean_interval(values, confidence, shape)
        # An interval that holds for all the finalists at once holds for the one that won.
        error = (1 - confidence) / len(self._designs)
        return anytime_interval(values, error, shape)

    def difference(
        self,
        column: Column,
        design: Design,
        other: Design,
        places: Integers,
        picked_it: bool = False,
    ) -> Estimate | None:
        """Estimate a design's mean less another's, from their pairs at some places.

        ``picked_it`` says that the race chose one of the two by looking at them.
        """
        confidence = self._confidence

        def between(own: Column, others: Column, confidence: float) -> Estimate | None:
            return self._difference((own, design), (others, other), places, picked_it, confidence)

        if isinstance(column, MeasureColumn) and column.cases:
            worst = column.worst_case(design, places), column.worst_case(other, places)
            return difference_of_worst(
                worst, column.cases, column.measure.sign, confidence, between
            )
        return between(column, column, confidence)

    def _difference(
        self,
        first: tuple[Column, Design],
        second: tuple[Column, Design],
        places: Integers,
        picked_it: bool,
        confidence: float,
    ) -> Estimate | None:
        """Estimate one design's mean in a column less another's in the same or another case."""
        column, design = first
        other_column, other = second
        differences = finite(column.values(design, places) - other_column.values(other, places))
        if not len(differences):
            return None
        mean = Tally.of(differences).mean
        if column.is_exact:
            return Estimate(mean, (mean, mean))
        if not all(own.is_determined(side, places) for own, side in (first, second)):
            return Estimate(mean, UNKNOWN)

        # A rare cost that only one of the two has shown may strike either. A difference has about
        # half the skewness of its terms.
        of_design = self._own_shape(column, design)
        of_other = self._own_shape(other_column, other)
        shape = self._shape_of_differences(differences, column.values(design, places))
        skew = max(shape.skew, of_design.skew / 2, -of_other.skew / 2, key=abs)
        for of_terms in of_design, of_other, self._shared_shape(column):
            shape = shape.widened_by(of_terms.of_differences())
        interval = self._interval(differences, replace(shape, skew=skew), picked_it, confidence)
        if interval == UNKNOWN:
            return Estimate(mean, UNKNOWN)
        remainder = column.remainder(design, places) + other_column.remainder(other, places)
        interval = stretched_by(remainder, interval)
        floor, ceiling = column.possible
        low, high = np.clip(interval, floor - ceiling, ceiling - floor).tolist()
        return Estimate(mean, (low, high))

    def beside(
        self, column: Column, design: Design, answer: Design, places: Integers, anchor: Estimate
    ) -> Estimate | None:
        """Estimate a design's mean as the answer's, ``anchor``, plus their paired difference.

        This takes out the luck of the seeds, so the figures of the two can be compared. It gives
        None where the design's own mean is the better figure: if the design has shown no noise, if
        the two failed on different seeds, or if the sum is impossible.
        """
        own = finite(column.values(design, places))
        if not len(own) or (len(own) > 1 and not np.ptp(own)) or not _fail_alike(design, answer):
            return None
        if column.is_exact or not all(column.is_determined(d, places) for d in (design, answer)):
            return None
        difference = self.difference(column, design, answer, places)
        if difference is None:
            return None
        total = _sum(anchor, difference)
        floor, ceiling = column.possible
        return total if floor < total.mean < ceiling else None

    def _shape_of_differences(self, differences: Floats, terms: Floats) -> Shape:
        """Give the shape that some differences show. ``terms`` are the values of one side."""
        if np.ptp(differences):
            return replace(Shape.of([differences]), binary=False)
        if differences[0] != 0:
            return Shape()
        # Two designs that agreed on every seed may still part on a rare one, by as much as their
        # noise.
        return Shape(jump=float(np.nanstd(terms)))

    def _own_shape(self, column: Column, design: Design) -> Shape:
        """Give the shape of one design's noise."""
        if (column, design) not in self._own_shapes:
            if isinstance(column, MeasureColumn) and column.is_whole:
                values = column.measure.sign * self._all_losses(design, column.number)
            else:
                values = _latest(column, design)
            shape = Shape.of([values])
            if shape.binary and not self._shared_shape(column).binary:
                # An output that is always 1 is no event if other designs give it other values.
                shape = replace(shape, binary=False, jump=0.0)
            self._own_shapes[column, design] = shape
        return self._own_shapes[column, design]

    def _shared_shape(self, column: Column) -> Shape:
        """Give the shape of the noise of all the finalists."""
        # The cases and the scenarios of a measure share what the whole study has shown of it.
        key = column.number if isinstance(column, MeasureColumn) else column
        if key not in self._shared_shapes:
            if isinstance(column, MeasureColumn):
                of_losses = self._shape_of_losses(column.number)
                shape = of_losses if column.measure.sign > 0 else of_losses.negated()
            else:
                samples = (_latest(column, design) for design in self._entered)
                shape = Shape.of(samples, rare=self._context.rare)
            self._shared_shapes[key] = shape
        return self._shared_shapes[key]

    def widened(
        self, measure: Measure, design: Design, places: Integers, estimate: Estimate, belief: Belief
    ) -> Estimate:
        """Widen the interval of a very small sample to the noise that the search has seen.

        So few replications may all miss a rare cost.
        """
        values = design.losses_at(measure, places)
        noise = belief.noise or 0
        is_constant = not np.ptp(design.losses(measure))
        seems_noiseless = belief.noise == 0 or (is_constant and not noise)
        is_noiseless = measure.is_exact or (is_constant and design.count >= FIRST_LOOK)
        if seems_noiseless and not is_noiseless:
            # A few equal repeats tell the search that there is no noise, but they prove nothing.
            noise = _deviation_nearby(self._context, design, measure, float(values.mean()))
        if noise <= measure.unit or Shape.of([values, belief.values]).binary:
            return estimate
        tail = (1 - self._confidence) / 2
        critical = t_quantile(tail, max(1, len(values) - 1))
        radius = critical * noise / math.sqrt(len(values))
        low = min(estimate.interval[0], estimate.mean - radius)
        high = max(estimate.interval[1], estimate.mean + radius)
        return Estimate(estimate.mean, (low, high))


class Estimator(BaseEstimator):
    """Estimates columns from the replications that a final selection has bought."""

    def __init__(self, context: Context, selection: FinalSelection) -> None:
        super().__init__(context, selection.designs, selection.confidence)
        self._selection = selection

    def _interval(
        self, values: Floats, shape: Shape, picked_it: bool, confidence: float
    ) -> tuple[float, float]:
        interval = super()._interval(values, shape, picked_it, confidence)
        if picked_it or not self._selection.shortlist.measures_in_sequence:
            return interval
        low, high = stretched_by(pull_of_a_missing_value(values), interval)
        is_a_chance = shape.binary and values.min() >= 0
        return (max(low, 0), min(high, 1)) if is_a_chance else (low, high)

    @property
    def _entered(self) -> Sequence[Design]:
        return [self._designs[i] for i in self._selection.race.entered]

    def _all_losses(self, design: Design, number: int) -> Floats:
        return self._selection.all_values(design, number)

    def _shape_of_losses(self, number: int) -> Shape:
        return self._selection.shape_of(number)


def finite(values: Floats) -> Floats:
    """Leave out the places at which there is no value."""
    return values[~np.isnan(values)]


def stretched_by(remainder: float, interval: tuple[float, float]) -> tuple[float, float]:
    """Move both ends of an interval outwards."""
    low, high = interval
    return low - remainder, high + remainder


def _latest(column: Column, design: Design) -> Floats:
    return finite(column.values(design, design.places[-_MOST_READ_FOR_A_SHAPE:]))


def _fail_alike(design: Design, other: Design) -> bool:
    """Tell whether two designs have finished the same of the seeds that both have tried."""
    shared = np.intersect1d(design.tried, other.tried)
    return np.array_equal(np.isin(shared, design.places), np.isin(shared, other.places))


def _sum(one: Estimate, other: Estimate) -> Estimate:
    """Add two independent estimates."""
    below = math.hypot(one.mean - one.interval[0], other.mean - other.interval[0])
    above = math.hypot(one.interval[1] - one.mean, other.interval[1] - other.mean)
    mean = one.mean + other.mean
    return Estimate(mean, (mean - below, mean + above))


def _deviation_nearby(context: Context, design: Design, measure: Measure, mean: float) -> float:
    """Give how far the values of the nearest designs lie from a mean, as if noise did it all."""
    others = [other for other in context.evidence if other.count and other is not design]
    if not others:
        return 0.0
    features = context.domain.features(points_of([design, *others]))
    distances = np.abs(features.numbers[1:] - features.numbers[0]).sum(axis=1)
    distances += (features.unordered[1:] != features.unordered[0]).sum(axis=1)
    nearest = distances.argsort(kind="stable")[:_NEIGHBOURS_FOR_NOISE]
    values = np.concatenate([others[n].losses(measure) for n in nearest])
    return float(np.sqrt(np.mean((values - mean) ** 2)))
