"""Find the design that the acquisition rule likes best, among those that have not been run.

Random moves serve every kind of variable. The numbers of the best of them are then optimized.
"""

import math
from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from nestopt.problem.space.domain import Domain
from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.adaptive.tuning import TUNING
from nestopt.search.exact.acquisition import Acquisition
from nestopt.search.exact.descent import distances_from
from nestopt.search.exact.steps import Box, Program
from nestopt.search.stats.conventions import CLEARLY

# These bound the work of a pick: the moves in a round, and the rounds.
_MOVES = 100
_ROUNDS = 3
_PARENTS = 5
# A number whose levels lie closer than this share of its range is as good as continuous.
_CONTINUOUS = 1e-6
# A step is tried with so many standard deviations of room in each limit. Its score then decides.
_CAUTIONS = (TUNING.slight_allowance, CLEARLY)
RESOLUTIONS = 10.0 ** -np.arange(2, 9)


@dataclass(frozen=True)
class Proposal:
    """A design, and its score."""

    point: Points
    score: float


class Proposer:
    """Collects candidates whose numbers lie in ``box``, and whose bytes are not ``taken``."""

    def __init__(
        self,
        domain: Domain,
        acquisition: Acquisition,
        box: Box,
        taken: Container[bytes],
        rng: np.random.Generator,
    ) -> None:
        self._domain = domain
        self._acquisition = acquisition
        self._box = box
        self._taken = taken
        self._rng = rng
        self._found: dict[bytes, Proposal] = {}
        self._avoided: list[Points] = []

    def near(self, centre: Points, is_curious: bool) -> Proposal | None:
        """Give the best design that is found from ``centre``.

        For reals that is where the surrogate's mean is best, unless the search ``is_curious``.
        """
        self._optimize(centre, optimism=0)
        if not self._is_continuous:
            self._climb(np.array([centre, *self._leaders(1)]))
        if is_curious or not self._is_continuous or not self._found:
            self._scatter(centre)
            for leader in self._leaders(1):
                self._optimize(leader, optimism=1)
        return self._best()

    def anywhere(self, scattered: Points, good: Points, avoided: Points) -> Proposal | None:
        """Give the best design that is found from some ``scattered`` and some ``good`` ones.

        It differs clearly from each of the ``avoided`` designs.
        """
        self._avoided = list(avoided)
        self._offer(scattered)
        self._climb(good)
        for leader in self._leaders(1):
            self._optimize(leader, optimism=1)
        return self._best()

    @property
    def _is_continuous(self) -> bool:
        scales = self._domain.scales
        _, unordered = self._domain.widths
        return scales is not None and not unordered and bool(scales.steps.max() < _CONTINUOUS)

    def _offer(self, points: Points) -> None:
        """Score some candidates, and keep those that may be run."""
        points = points[self._are_allowed(points)]
        if len(points):
            for point, score in zip(points, self._acquisition(points).tolist(), strict=True):
                self._found[point.tobytes()] = Proposal(point, score)

    def _are_allowed(self, points: Points) -> Mask:
        is_new = np.array([point.tobytes() not in self._taken for point in points], bool)
        scales = self._domain.scales
        if scales is None or not len(points):
            return is_new
        for avoided in self._avoided:
            is_new &= distances_from(self._domain, points, avoided) >= TUNING.distinct_share
        numbers = self._domain.features(points).numbers
        beyond = np.maximum(self._box.low - numbers, numbers - self._box.high)
        return np.asarray(is_new & (beyond <= scales.steps).all(axis=1))

    def _leaders(self, count: int) -> list[Points]:
        """Give the best candidates so far."""
        ranked = sorted(self._found.values(), key=lambda found: -found.score)
        return [found.point for found in ranked[:count]]

    def _scatter(self, base: Points) -> None:
        """Offer designs like ``base`` whose numbers lie anywhere in the box, and near ``base``."""
        if self._domain.scales is None:
            return
        own = self._domain.features(base[None]).numbers
        anywhere = self._rng.uniform(self._box.low, self._box.high, (_MOVES, own.size))
        self._offer_numbers(base, own + (anywhere - own) * self._rng.random((_MOVES, 1)))

    def _climb(self, parents: Points) -> None:
        """Offer moves from some designs, and then shorter ones from the best candidates."""
        reach = float((self._box.high - self._box.low).max(initial=0)) or 1.0
        for _ in range(_ROUNDS):
            starts = parents[self._rng.integers(len(parents), size=_MOVES)]
            self._offer(self._domain.neighbours(starts, self._rng, reach))
            parents = np.array(self._leaders(_PARENTS) or parents)
            reach /= 2

    def _optimize(self, start: Points, optimism: float) -> None:
        """Offer the designs like ``start`` whose numbers the surrogate likes best."""
        scales = self._domain.scales
        if scales is None:
            return
        rounded = self._solve(start, self._box, optimism)
        is_real = scales.steps < _CONTINUOUS
        if is_real.any() and not is_real.all() and len(rounded):
            # Rounding has moved the whole numbers, so the reals must make up for that.
            [numbers] = self._domain.features(rounded[:1]).numbers
            low = np.where(is_real, self._box.low, numbers)
            self._solve(rounded[0], Box(low, np.where(is_real, self._box.high, numbers)), optimism)

    def _solve(self, start: Points, box: Box, optimism: float) -> Points:
        surrogate = self._acquisition.surrogate
        objective = int(self._rng.integers(surrogate.objectives))
        program = Program(self._domain, surrogate, start, box, objective)
        cautions = _CAUTIONS if len(surrogate.thresholds) else (0,)
        solutions = [program.solve(optimism, caution) for caution in cautions]
        return self._offer_numbers(start, np.array(solutions))

    def _offer_numbers(self, base: Points, numbers: Floats) -> Points:
        points = self._domain.with_numbers(np.tile(base, (len(numbers), 1)), numbers, self._rng)
        self._offer(points)
        return points

    def _best(self) -> Proposal | None:
        """Give the best candidate, with no more digits than it needs."""
        if not self._found:
            return None
        best = max(self._found.values(), key=lambda found: found.score)
        scales = self._domain.scales
        if scales is None:
            return best
        for resolution in RESOLUTIONS:
            resolutions = np.full(len(scales.steps), resolution)
            points = self._domain.rounded(best.point[None], resolutions, self._rng)
            self._offer(points)
            rounded = self._found.get(points[0].tobytes())
            least_score = best.score + math.log1p(-TUNING.selection.negligible_gain)
            if rounded is not None and rounded.score >= least_score:
                return rounded
        return best
