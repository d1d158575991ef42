"""One limit of a race: the bounds on the mean of each finalist, and its estimate.

Notation: k finalists and m limits. A limited quantity must be at most its threshold.
    values    k arrays  each finalist's pseudo-values, with NaN where a replication failed
    excesses  (k, m)    (mean − threshold) / tolerance. A design meets the limit if that is at most
                        0, and has the tolerance to spare if it is at most −1

The bounds hold at every look. They rest on the race's own replications, and the rest of the study
can only widen them. The estimates also use the search's beliefs, and serve only to steer.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from nestopt.search.stats import intervals
from nestopt.search.stats.beliefs import Caveat, Criterion
from nestopt.search.stats.chances import chance_bound
from nestopt.search.stats.intervals import FEWEST_FOR_A_SHAPE, UNKNOWN, Shape
from nestopt.search.stats.special import Flags, Floats
from nestopt.search.stats.tails import Outline, replications_to_show
from nestopt.search.stats.tally import Tally
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING

#: The excess that stands for a design whose every value lies exactly on the bound, as in
#: ``lost <= 0``. It meets the limit as well as any design can.
EXCESS_ON_THE_BOUND = -2.0
# A correlation nearer to 1 would make the covariance of the noise nearly singular.
_MOST_CORRELATION = 0.8
# A quantile may lie just on its bound, where rounding in its pseudo-values must not move it off.
_ROUNDING = 1e-9
# A count of events is rounded to so many decimals. Weighted scenarios give fractions of events.
_DIGITS_OF_A_COUNT = 6


class LimitBounds:
    """The bounds on one limited quantity. Each of them fails with probability ``error``."""

    def __init__(self, criterion: Criterion, error: float) -> None:
        assert criterion.threshold is not None
        self.threshold = criterion.threshold
        self.tolerance = criterion.beliefs[0].tolerance or criterion.unit
        #: No bound is taken from fewer replications.
        self.least_count = criterion.first_bound(error)
        self._criterion = criterion
        self._beliefs = criterion.beliefs
        self._error = error
        size = len(criterion.beliefs)
        self._values: Sequence[Floats] = [np.empty(0)] * size
        self.tallies = [Tally()] * size
        #: The tallies together with the values from after the race. Their means lie in the bounds.
        self.fresh_tallies = self.tallies
        self.shape = Shape()
        #: What each finalist's bounds add to what its pseudo-values show.
        self.remainders: Floats = np.zeros(size)
        self.lower: Floats = np.full(size, -np.inf)
        self.upper: Floats = np.full(size, np.inf)
        #: How the noise of two finalists correlates on a common seed.
        self.correlation = 0.0
        #: Which finalists have only ever been on the bound, where that is the least value there is.
        self.on_the_bound: Flags = np.zeros(size, bool)
        self._bound_is_the_floor = False
        #: The lesser value of a binary quantity.
        self._least = 0
        self._first_look = max(FIRST_LOOK, replications_to_show(criterion.rare, error))

    def update(self, values: Sequence[Floats]) -> None:
        """Take all the replications so far."""
        self._values = values
        self.least_count = self._criterion.first_bound(self._error)
        seen = [self.all_values(i) for i in range(len(values))]
        outlines = self._criterion.outlines()
        self.shape = Shape.in_race(self._criterion, seen, outlines)
        if self._criterion.is_a_share:
            # The exact bounds on a chance also hold for values that lie anywhere from 0 to 1.
            self.shape = Shape(jump=1.0, binary=True, rare=self._criterion.rare)
        if self._criterion.floor is None:
            self._find_those_on_the_bound(seen, outlines)
        else:
            self._find_quantiles_on_the_bound(self._criterion.floor)
        self.correlation = _correlation(values)
        self.tallies = [Tally.of(own) for own in values]
        self.fresh_tallies = list(self.tallies)
        # A chance that must be at least something has had its sign turned, and is 0 or −1.
        is_negated = self.threshold < 0 or any((own < 0).any() for own in seen)
        is_negated = is_negated or any(outline.lowest == -1 for outline in outlines)
        if self._criterion.is_a_share:
            is_negated = self.threshold < 0
        self._least = -1 if is_negated else 0
        bounds = [self._bounds(own, self._error) for own in self.tallies]
        self.lower, self.upper = np.array(bounds).T

    def _find_those_on_the_bound(self, seen: list[Floats], outlines: Sequence[Outline]) -> None:
        """Note who meets a limit such as ``lost <= 0``, which no design can have room in."""
        lowest = [own.min() for own in seen if len(own)] + [other.lowest for other in outlines]
        self._bound_is_the_floor = bool(min(lowest, default=math.inf) == self.threshold)
        stays = [len(own) > 0 and own.max() == self.threshold for own in seen]
        self.on_the_bound = np.array(stays) & self._bound_is_the_floor

        has_no_noise = all(other.lowest == other.highest for other in outlines)
        is_no_event = any(other.lowest not in (-1, 0, 1) for other in outlines)
        if self._bound_is_the_floor and has_no_noise and is_no_event:
            self.shape = Shape(rare=self.shape.rare)

    def _find_quantiles_on_the_bound(self, floor: Callable[[], float]) -> None:
        """Note who seems to meet a limit such as ``quantile(lost, 0.9) <= 0``, which has no room.

        Unlike a mean, a quantile can be shown to lie on such a bound.
        """
        samples = zip(self._values, self._beliefs, strict=True)
        means = [Tally.of(raced if len(raced) else belief.values).mean for raced, belief in samples]
        is_on_it = np.abs(self.excess_of(np.array(means))) <= _ROUNDING
        self._bound_is_the_floor = bool(is_on_it.any() and floor() == self.threshold)
        self.on_the_bound = is_on_it & self._bound_is_the_floor

    def confront(self, later: Sequence[Floats]) -> None:
        """Move out each bound that the mean of all the fresh replications has passed.

        ``later`` has each finalist's values from after the race, with NaN for none.
        """
        for i, tally in enumerate(self.tallies):
            if tally.count:
                self._confront_one(i, tally + Tally.of(later[i]), later[i])

    def _confront_one(self, i: int, pooled: Tally, later: Floats) -> None:
        self.fresh_tallies[i] = pooled
        rounding = _ROUNDING * self.tolerance
        if pooled.mean < self.lower[i] - rounding:
            self.lower[i] = pooled.mean
        if pooled.mean > self.upper[i] + rounding:
            self.upper[i] = pooled.mean
        if self._criterion.floor is None:
            self.on_the_bound[i] &= not (later > self.threshold).any()
        else:
            self.on_the_bound[i] &= pooled.mean <= self.threshold + rounding

    def allow_for(self, caveats: Sequence[Caveat]) -> None:
        """Give each finalist its exact bounds if it has some, and else widen its bounds."""
        self.remainders = np.array([0 if own.exact_bounds else own.remainder for own in caveats])
        for i, caveat in enumerate(caveats):
            if caveat.exact_bounds and self.tallies[i].count >= self._first_look:
                self.lower[i], self.upper[i] = caveat.exact_bounds(self._error)
            else:
                self.lower[i] -= caveat.remainder
                self.upper[i] += caveat.remainder

    def all_values(self, i: int) -> Floats:
        """Give a finalist's values from the search, and those from the race that worked."""
        raced = self._values[i]
        return np.append(self._beliefs[i].values, raced[~np.isnan(raced)])

    @property
    def is_met(self) -> Flags:
        """Which finalists are shown to meet the limit."""
        return self.upper <= self.threshold

    @property
    def is_presumed_met(self) -> Flags:
        """Which finalists have stayed on the bound through a first look.

        Under noise no sample can show that they meet the limit, so the race goes on as if they did.
        """
        counts = np.array([tally.count for tally in self.tallies])
        return self.on_the_bound & (counts >= self.least_count) & (self._criterion.floor is None)

    @property
    def lacks_room(self) -> Flags:
        """Which finalists are shown not to have the tolerance to spare, nor to be on the bound."""
        lacks_room = (self.lower > self.threshold - self.tolerance) & ~self.on_the_bound
        if self._criterion.floor is None or not self._bound_is_the_floor:
            return lacks_room
        # Nobody has room, and a quantile of a few replications often leaves the floor by chance.
        counts = np.array([tally.count for tally in self.tallies])
        return lacks_room & ((counts >= self.least_count) | (self.lower > self.threshold))

    def criticals(self, count: int, error: float | None = None) -> tuple[float, float]:
        """Give how many standard errors the lower and the upper bound lie from a mean."""
        if count < self.least_count:
            return math.inf, math.inf
        return self.shape.stretched(intervals.anytime_critical(count, error or self._error), count)

    def _bounds(self, tally: Tally, error: float) -> tuple[float, float]:
        """Bound one finalist's mean from both sides, each with some error."""
        least = self._least
        count = tally.count
        if count < self.least_count:
            return UNKNOWN
        if self.shape.binary and 0 <= tally.mean - least <= 1:
            events = round((tally.mean - least) * count, _DIGITS_OF_A_COUNT)
            low = 1 - chance_bound(count - events, count, error)
            high = chance_bound(events, count, error)
            return least + low, least + high
        below, above = self.criticals(count, error)
        if math.isinf(above):
            return UNKNOWN
        error_below, error_above = self.shape.errors(tally.variance, count)
        return tally.mean - below * error_below, tally.mean + above * error_above

    def noises(self) -> Floats:
        """Estimate the standard deviation of each finalist's replications, in tolerances."""
        believed = np.array([belief.noise or 0.0 for belief in self._beliefs])
        squares = np.array([tally.squares for tally in self.tallies])
        freedom = np.array([max(0, tally.count - 1) for tally in self.tallies])
        # The search's figure counts as much as the smallest sample that has a shape.
        weight = FEWEST_FOR_A_SHAPE
        variances = (weight * believed**2 + squares) / (weight + freedom)
        # A sample that is too small for its tail looks quiet just when it has missed the tail.
        is_too_small = freedom + 1 < self._criterion.least_count()
        variances = np.where(is_too_small, np.maximum(variances, believed**2), variances)
        chance = abs(self.threshold)
        if self.shape.binary and chance < 1:
            # An exact bound is about as wide as the noise would be just short of the threshold.
            variances = np.maximum(variances, (1 - TUNING.resolution) * chance * (1 - chance))
        elif self.shape.jump:
            # A sample that keeps to one value has only missed the jumps that the search has seen.
            variances = np.maximum(variances, believed**2)
        return np.asarray(np.sqrt(variances) / self.tolerance)

    def estimates(self) -> tuple[Floats, Floats]:
        """Give each finalist's excess, and its standard error."""
        excesses, errors = self._pooled_estimates()
        if not self._bound_is_the_floor:
            return excesses, errors
        # One value above the floor is enough to break the limit, so the means say nothing more.
        is_seen = np.array([len(self.all_values(i)) > 0 for i in range(len(excesses))])
        by_its_values = np.where(self.on_the_bound, EXCESS_ON_THE_BOUND, -EXCESS_ON_THE_BOUND)
        believed = self.excess_of(np.array([belief.mean for belief in self._beliefs]))
        return (
            np.where(is_seen, by_its_values, believed),
            np.where(is_seen, TUNING.resolution, errors),
        )

    def _pooled_estimates(self) -> tuple[Floats, Floats]:
        """Pool the search's beliefs with the race's means, into excesses and standard errors.

        This is the update of a normal prior. The search's model errs alike at designs that are near
        each other, and so do common seeds, so one finalist's replications inform the others.
        """
        believed = self.excess_of(np.array([belief.mean for belief in self._beliefs]))
        errors = np.array([belief.error for belief in self._beliefs]) / self.tolerance
        errors = np.hypot(TUNING.limit_error_inflation * errors, TUNING.resolution / 2)
        raced = np.flatnonzero([tally.count for tally in self.tallies])
        if not len(raced):
            return believed, errors

        counts = np.array([self.tallies[i].count for i in raced])
        observed = self.excess_of(np.array([self.tallies[i].mean for i in raced]))
        # A small sample that has missed a rare event looks quieter than it is.
        noises = self.noises()
        noises = np.maximum(noises[raced], np.median(noises))
        noise = _covariance(noises, self.correlation) / np.maximum(counts[:, None], counts)

        # A belief that is off by over two standard errors was less precise than it claimed.
        surprises = observed - believed[raced]
        unexplained = surprises**2 - 2**2 * noise.diagonal()
        prior = _covariance(errors, TUNING.common_error_share)
        prior[raced, raced] = np.maximum(errors[raced] ** 2, unexplained)

        gains = np.linalg.solve(prior[np.ix_(raced, raced)] + noise, prior[raced]).T
        variances = prior.diagonal() - (gains * prior[:, raced]).sum(axis=1)
        return believed + gains @ surprises, np.sqrt(variances.clip(0))

    def excess_of(self, means: Floats) -> Floats:
        """Give by how many tolerances some means lie above the threshold."""
        return (means - self.threshold) / self.tolerance


def _covariance(deviations: Floats, correlation: float) -> Floats:
    """Give a covariance matrix in which every pair has the same correlation."""
    correlations = correlation + (1 - correlation) * np.eye(len(deviations))
    return np.asarray(correlations * np.outer(deviations, deviations))


def _correlation(values: Sequence[Floats]) -> float:
    """Give the correlation of the two longest samples, on the seeds at which both worked."""
    if len(values) < 2:
        return 0.0
    longest, second, *_ = sorted(values, key=len, reverse=True)
    pairs = np.array([longest[: len(second)], second])
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
    if pairs.shape[1] < FIRST_LOOK or not np.ptp(pairs, axis=1).all():
        return 0.0
    return float(np.clip(np.corrcoef(pairs)[0, 1], 0, _MOST_CORRELATION))
