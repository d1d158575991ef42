"""The bounds of a race on a measure that is the worst of several cases, such as scenarios.

Notation: k finalists and C cases. Finalist i has the true mean μ(i, s) in case s, and its value
is the largest of those. Less is better.
    values  k arrays (n, C)  each finalist's pseudo-values by seed and by case, NaN where it failed

Every bound here rests on bounds for single cases, so it holds however many cases tie.

- Finalist i lies at most b above finalist j if *each* case s of i lies at most b above *some* case
  t of j. That can be wrong only if a bound fails for the one case s that is truly i's worst, with
  any of the C cases t. So the error is shared among C bounds, and not among C².
- A limit is met if each case meets it. That can be wrong only if the bound on the truly worst case
  fails, so the error is not shared at all. A limit is missed if some case misses it, which takes C.

The estimates, which only steer, are those of the case that looks worst for each finalist.
"""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from nestopt.search.stats.beliefs import Caveat, Criterion
from nestopt.search.stats.limits import LimitBounds
from nestopt.search.stats.objectives import ObjectiveBounds
from nestopt.search.stats.special import Floats, Integers
from nestopt.search.stats.tally import Tally


class WorstObjectiveBounds(ObjectiveBounds):
    """The comparisons in an objective that is a worst case. Each fails with probability ``error``.

    A case s of one finalist is compared with two cases of the other: with the same case, in which
    common seeds cancel most noise, and with the case that looks worst for the other.
    """

    def __init__(self, criterion: Criterion, error: float) -> None:
        super().__init__(criterion, error / criterion.cases)
        self._cases = criterion.cases
        self._by_case: list[Floats] = []
        self._worst: list[int] = []
        #: For each pair of finalists, (2, C) bounds: against the same case, and against the worst.
        self._case_bounds: dict[tuple[int, int], Floats] = {}
        self._spreads: dict[tuple[int, int], float] = {}

    def update(self, values: Sequence[Floats], entered: Sequence[int]) -> None:
        self._by_case = [own.reshape(len(own), self._cases) for own in values]
        self._worst = [_looks_worst(own) for own in self._by_case]
        pairs = zip(self._by_case, self._worst, strict=True)
        super().update([own[:, case] for own, case in pairs], entered)

        self._case_bounds = {}
        self._spreads = {}
        for i, j in permutations(entered, 2):
            if not math.isfinite(self.bounds[i, j]):
                continue
            counts, means, variances = _moments(self._case_differences(self._by_case, i, j))
            criticals = {count: self.critical(count) for count in np.unique(counts).tolist()}
            by_case = np.vectorize(criticals.__getitem__)(counts)
            errors = self.shape.error(variances, counts.clip(1).astype(float))
            is_bounded = np.isfinite(by_case)
            radii = np.where(is_bounded, by_case, 0) * errors
            self._case_bounds[i, j] = np.where(is_bounded, means + radii, np.inf)
            self._collapse(i, j)

            # Plans take the spread that a single case would need for a bound as wide as this.
            pair = self.pair(i, j)
            critical = self.critical(pair.count)
            spread = (self.bounds[i, j] - pair.mean) * math.sqrt(pair.count) / critical
            if math.isfinite(spread):
                self._spreads[i, j] = max(0, spread)

    def _case_differences(self, values: Sequence[Floats], i: int, j: int) -> Floats:
        """(n, 2, C) Give each case of i less the same case of j, and less j's worst."""
        count = min(len(values[i]), len(values[j]))
        return np.asarray(values[i][:count, None] - values[j][:count, self._rival_cases(j)])

    def _rival_cases(self, j: int) -> Integers:
        return np.array([np.arange(self._cases), np.full(self._cases, self._worst[j])])

    def _collapse(self, i: int, j: int) -> None:
        self.bounds[i, j] = self._case_bounds[i, j].min(axis=0).max()

    def allow_for(self, caveats: Sequence[Caveat]) -> None:
        remainders = np.array([[case.remainder for case in own.cases] for own in caveats])
        self.remainders = remainders[np.arange(len(caveats)), self._worst]
        for (i, j), bounds in self._case_bounds.items():
            bounds += remainders[i] + remainders[j, self._rival_cases(j)]
            self._collapse(i, j)

    def confront(self, later: Sequence[Floats]) -> None:
        for (i, j), bounds in self._case_bounds.items():
            fresh = [self._case_differences(values, i, j) for values in (self._by_case, later)]
            _, means, _ = _moments(np.concatenate(fresh))
            np.maximum(bounds, means, out=bounds)
            self._collapse(i, j)

    def spreads(self) -> Floats:
        spreads = super().spreads()
        for pair, spread in self._spreads.items():
            spreads[pair] = spread
        return spreads


class WorstLimitBounds(LimitBounds):
    """The bounds on a limited worst case. Each of them fails with probability ``error``."""

    def __init__(self, criterion: Criterion, error: float) -> None:
        super().__init__(criterion, error)
        self._cases = criterion.cases
        self._worst: list[int] = []
        self._case_tallies: list[list[Tally]] = []
        #: (k, C) The bounds on each case.
        self._lowers: Floats = np.empty((0, self._cases))
        self._uppers: Floats = np.empty((0, self._cases))

    def update(self, values: Sequence[Floats]) -> None:
        by_case = [own.reshape(len(own), self._cases) for own in values]
        self._worst = [_looks_worst(own) for own in by_case]
        super().update([own[:, case] for own, case in zip(by_case, self._worst, strict=True)])
        self._case_tallies = [[Tally.of(column) for column in own.T] for own in by_case]
        self._lowers = self._each_bound(self._error / self._cases)[..., 0]
        self._uppers = self._each_bound(self._error)[..., 1]
        self._collapse()

    def _each_bound(self, error: float) -> Floats:
        return np.array([[self._bounds(case, error) for case in own] for own in self._case_tallies])

    def _collapse(self) -> None:
        self.lower = self._lowers.max(axis=1)
        self.upper = self._uppers.max(axis=1)

    def allow_for(self, caveats: Sequence[Caveat]) -> None:
        super().allow_for([own.cases[case] for own, case in zip(caveats, self._worst, strict=True)])
        for i, own in enumerate(caveats):
            for case, caveat in enumerate(own.cases):
                if caveat.exact_bounds and self._case_tallies[i][case].count >= self._first_look:
                    self._lowers[i, case], _ = caveat.exact_bounds(self._error / self._cases)
                    _, self._uppers[i, case] = caveat.exact_bounds(self._error)
                else:
                    self._lowers[i, case] -= caveat.remainder
                    self._uppers[i, case] += caveat.remainder
        self._collapse()

    def confront(self, later: Sequence[Floats]) -> None:
        for i, tallies in enumerate(self._case_tallies):
            pooled = [own + Tally.of(more) for own, more in zip(tallies, later[i].T, strict=True)]
            if self.tallies[i].count:
                worst = max((own for own in pooled if own.count), key=lambda own: own.mean)
                self._confront_one(i, worst, later[i])


def _moments(values: Floats) -> tuple[Integers, Floats, Floats]:
    """Give the count, mean and variance along the first axis, without NaN. No mean is −∞."""
    is_known = ~np.isnan(values)
    counts = is_known.sum(axis=0)
    means = np.where(is_known, values, 0).sum(axis=0) / counts.clip(1)
    squares = (np.where(is_known, values - means, 0) ** 2).sum(axis=0)
    return counts, np.where(counts > 0, means, -np.inf), squares / (counts - 1).clip(1)


def _looks_worst(values: Floats) -> int:
    """Give the case with the largest mean."""
    _, means, _ = _moments(values)
    return int(means.argmax())
