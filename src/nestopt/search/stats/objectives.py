"""One objective of a race: bounds on the paired differences between its finalists.

Notation: k finalists. Less is better.
    values  k arrays  each finalist's pseudo-values in the order of the seeds, NaN where one failed
    bounds  (k, k)    bounds[i, j] is an upper bound on mean i − mean j, at every look at once

The bounds rest on the race's own replications, and the rest of the study can only widen them. The
estimates also use the search's beliefs, and serve only to steer.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from nestopt.search.stats import intervals
from nestopt.search.stats.beliefs import Caveat, Criterion
from nestopt.search.stats.intervals import Shape
from nestopt.search.stats.special import Floats
from nestopt.search.stats.tally import Tally
from nestopt.search.stats.tuning import TUNING

# Rounding must not part two exact values that lie just the indifference apart.
_ROUNDING = 1e-12


class ObjectiveBounds:
    """The comparisons in one objective. Each of its bounds fails with probability ``error``."""

    def __init__(self, criterion: Criterion, error: float) -> None:
        self.indifference = criterion.unit
        self.exact = criterion.exact
        #: No bound is taken from fewer replications.
        self.least_count = criterion.first_bound(error)
        self._criterion = criterion
        self._beliefs = criterion.beliefs
        self._believed = np.array([belief.mean for belief in criterion.beliefs])
        from_first = np.array([0, *(belief.spread for belief in criterion.beliefs[1:])], float)
        self._believed_spreads = np.maximum(from_first[:, None], from_first)
        self._error = error
        self._least_for_the_statistic = 0
        size = len(criterion.beliefs)
        self.values: Sequence[Floats] = [np.empty(0)] * size
        self.shape = Shape()
        #: What each finalist's bounds add to what its pseudo-values show.
        self.remainders: Floats = np.zeros(size)
        self.bounds: Floats = np.full((size, size), np.inf)
        self._entered: Sequence[int] = range(size)
        self._pairs: dict[tuple[int, int], Tally] = {}

    def update(self, values: Sequence[Floats], entered: Sequence[int]) -> None:
        """Take all the replications so far, and the finalists that are still in the race."""
        self.values = values
        self._entered = entered
        if self.exact:
            self.bounds = (self._believed[:, None] - self._believed) * (1 - _ROUNDING)
            return
        self.least_count = self._criterion.first_bound(self._error)
        self._least_for_the_statistic = self._criterion.least_count()
        seen = [self.all_values(i) for i in entered]
        self.shape = Shape.in_race(self._criterion, seen, self._criterion.outlines())
        self._pairs = {}
        self.bounds = np.full_like(self.bounds, np.inf)
        np.fill_diagonal(self.bounds, 0)
        for i, j in combinations(entered, 2):
            pair = Tally.of(self.differences(i, j))
            if not pair.count:
                continue
            self._pairs[i, j] = pair
            self._pairs[j, i] = Tally(pair.count, -pair.mean, pair.squares)
            critical = self.critical(pair.count)
            if math.isfinite(critical):
                radius = critical * self.shape.error(pair.variance, pair.count)
                self.bounds[i, j] = radius + pair.mean
                self.bounds[j, i] = radius - pair.mean

    def confront(self, later: Sequence[Floats]) -> None:
        """Move out each bound that the mean of all the fresh replications has passed.

        ``later`` has each finalist's values from after the race, by seed, with NaN for none.
        """
        for (i, j), pair in self._pairs.items():
            pooled = pair + Tally.of(later[i] - later[j])
            self.bounds[i, j] = max(self.bounds[i, j], pooled.mean)

    def allow_for(self, caveats: Sequence[Caveat]) -> None:
        """Widen the bounds on each difference by the remainders of its two finalists."""
        self.remainders = np.array([caveat.remainder for caveat in caveats])
        self.bounds = self.bounds + self.remainders[:, None] + self.remainders
        np.fill_diagonal(self.bounds, 0)

    def all_values(self, i: int) -> Floats:
        """Give a finalist's values from the search, and those from the race that worked."""
        raced = self.values[i]
        return np.append(self._beliefs[i].values, raced[~np.isnan(raced)])

    def differences(self, i: int, j: int) -> Floats:
        """Give finalist i less finalist j, on the seeds at which both worked."""
        count = min(len(self.values[i]), len(self.values[j]))
        if not count:
            return np.empty(0)
        differences = self.values[i][:count] - self.values[j][:count]
        return differences[~np.isnan(differences)]

    def pair(self, i: int, j: int) -> Tally:
        """Give the tally of finalist i less finalist j."""
        return self._pairs.get((i, j), Tally())

    def critical(self, count: int) -> float:
        """Give how many standard errors a bound lies from the mean of ``count`` differences."""
        if count < self.least_count:
            return math.inf
        critical = intervals.anytime_critical(count, self._error)
        # A difference is less skewed than its terms, and the boundary has slack of its own.
        return critical + self.shape.stretch(critical, count) / 2

    def spreads(self) -> Floats:
        """Give the standard deviation of each paired difference, or NaN where it is not known.

        It is as measured, or else as the search expects. The search has compared each finalist with
        the first, and the larger of two such figures stands for the pair.
        """
        spreads = self._believed_spreads.copy()
        for (i, j), pair in self._pairs.items():
            if pair.count > 1:
                spreads[i, j] = math.sqrt(max(pair.variance, self._least_variance(i, j)))
        np.fill_diagonal(spreads, 0)
        return np.zeros(spreads.shape) if self.exact else np.asarray(spreads)

    def _least_variance(self, i: int, j: int) -> float:
        """Give the variance that a pair is taken to have while it has too few seeds for its tail.

        Such a sample looks both good and quiet just when it has missed the tail.
        """
        if self.pair(i, j).count >= self._least_for_the_statistic:
            return 0.0
        return float(np.nan_to_num(self._believed_spreads[i, j]) ** 2)

    @property
    def anchor(self) -> int:
        """The finalist with the most replications, with which every other has the most pairs."""
        return max(self._entered, key=lambda i: len(self.values[i]), default=0)

    def estimates(self) -> tuple[Floats, Floats]:
        """Pool the search's beliefs with the race's differences, into means and standard errors."""
        believed = self._believed
        if self.exact:
            return believed, np.zeros(len(believed))
        believed_errors = np.array([belief.error for belief in self._beliefs])
        prior_variances = believed_errors**2 + (TUNING.resolution * self.indifference) ** 2
        prior_variances += self.shape.unseen_variance(self._beliefs)
        anchor = self.anchor
        compared = [i for i in self._entered if self.pair(i, anchor).count > 1]
        if not compared:
            return believed, np.sqrt(prior_variances)

        observed = np.zeros(len(believed))
        noise = np.full(len(believed), np.inf)
        for i in compared:
            observed[i], variance = self._difference(i, anchor)
            variance = max(variance, self._least_variance(i, anchor) / self.pair(i, anchor).count)
            # The finalist and the anchor each account for half of it.
            noise[i] = variance / 2
        noise[anchor] = noise.min()
        # Differences do not show the common level, so that is taken from the beliefs.
        observed += np.average(believed - observed, weights=1 / (prior_variances + noise))

        # A belief that the race contradicts was less precise than it claimed.
        surprises = observed - believed
        prior_variances = np.maximum(prior_variances, surprises**2 - 2 * noise)
        gains = prior_variances / (prior_variances + noise)
        return believed + gains * surprises, np.sqrt(prior_variances * (1 - gains))

    def _difference(self, i: int, j: int) -> tuple[float, float]:
        """Estimate mean i − mean j, and the variance of that estimate.

        Where common seeds help little, a value whose partner failed tells nearly as much as a pair
        does, so the two whole samples are compared.
        """
        pair = self.pair(i, j)
        tried = min(len(self.values[i]), len(self.values[j]))
        if pair.count < tried:
            one = Tally.of(self.values[i][:tried])
            other = Tally.of(self.values[j][:tried])
            twice_covariance = max(0, one.variance + other.variance - pair.variance)
            variance = self._variance_of_mean(one) + self._variance_of_mean(other)
            variance -= twice_covariance * pair.count / (one.count * other.count)
            if twice_covariance < pair.variance and variance > 0:
                return one.mean - other.mean, variance
        return pair.mean, self._variance_of_mean(pair)

    def _variance_of_mean(self, tally: Tally) -> float:
        return self.shape.error(tally.variance, tally.count) ** 2
