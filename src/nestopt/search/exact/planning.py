"""Which designs to run next.

After a small opening, a *descent* refines the best design until nothing worth having is expected
near it. The search then *looks elsewhere*, at the designs of the whole space with the greatest
expected improvement, and descends again from the best of those. A front has no single design to
refine, so all its picks are looks.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from nestopt.problem.space.domain import Domain
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.exact.acquisition import Acquisition
from nestopt.search.exact.descent import Descent, distances_from
from nestopt.search.exact.opening import new_designs
from nestopt.search.exact.proposals import Proposal, Proposer
from nestopt.search.exact.runs import Runs
from nestopt.search.exact.steps import Box
from nestopt.search.exact.surrogate import Formula, Surrogate
from nestopt.search.stats.tuning import TUNING

#: A surrogate is fitted to no more runs than this, which bounds the work of a stage.
MOST_FITTED = 100
# These bound the work of a look.
_RANDOM_DESIGNS = 200
_MOST_AVOIDED = 10


class _Pending(NamedTuple):
    """A design that is under way, the descent whose step it is, and its share of its stage."""

    point: Points
    descent: Descent | None
    share: float


class Planner:
    """Plans the stages of a search.

    Args:
        domain: The space.
        runs: What is known at the start.
        first: The designs to begin with.
        formulas: The objectives that need no simulator, by their numbers.

    Attributes:
        runs: All that it has learned.
        refined: The row of the last design at which a descent from the best design ended.
    """

    def __init__(
        self, domain: Domain, runs: Runs, first: Iterable[Points], formulas: Mapping[int, Formula]
    ) -> None:
        self.runs = runs
        self.refined: int | None = None
        self._domain = domain
        self._formulas = formulas
        self._first = deque(first)
        self._taken = {point.tobytes() for point in runs.points}
        self._pending: dict[bytes, _Pending] = {}
        self._descent: Descent | None = None
        #: The rows of the looks since the last descent began.
        self._looks: list[int] = []
        #: The rows of the last designs of the latest descents.
        self._ends: deque[int] = deque(maxlen=_MOST_AVOIDED)
        self._near: Surrogate | None = None
        self._far: Surrogate | None = None
        self._far_is_current = False

    def learn(self, runs: Runs) -> None:
        """Take in the runs of some designs that it has planned."""
        first = len(self.runs)
        self.runs += runs
        self._far_is_current = False
        for row, point in enumerate(runs.points, first):
            pending = self._pending.pop(point.tobytes())
            if pending.descent is not None:
                pending.descent.learn(self._domain, self.runs, row, pending.share)
            elif self.runs.worked[row]:
                self._looks.append(row)

    def plan(self, count: int, unit: float, rng: np.random.Generator) -> list[Points]:
        """Give ``count`` new designs, or fewer if there are no more.

        ``unit`` is the least difference in the first objective that matters.
        """
        planned: list[Points] = []

        def take(point: Points, descent: Descent | None = None) -> None:
            if point.tobytes() not in self._taken:
                self._taken.add(point.tobytes())
                self._pending[point.tobytes()] = _Pending(point, descent, 1 / count)
                planned.append(point)

        while self._first and len(planned) < count:
            take(self._first.popleft())
        if len(planned) < count and (descent := self._current_descent()):
            self._near = self._fitted(descent.centre, self._near_size, self._near)
            while len(planned) < count and (step := self._step(descent, unit, rng)):
                take(step.point, descent)
        while len(planned) < count and (point := self._look(rng)) is not None:
            take(point)
        return planned

    @property
    def _near_size(self) -> int:
        """The runs that a descent goes by: enough to fit a quadratic, several times over."""
        dimensions = self._domain.dimensions
        return min(MOST_FITTED, (dimensions + 2) * (dimensions + 3))

    def _fitted(self, centre: int, size: int, earlier: Surrogate | None) -> Surrogate:
        points = self.runs.points
        rows = distances_from(self._domain, points, points[centre]).argsort(kind="stable")
        rows = np.append(centre, rows[rows != centre])[:size]
        return Surrogate(self._domain, self.runs, rows, self._formulas, earlier)

    def _acquisition(
        self, surrogate: Surrogate, rows: Points, rng: np.random.Generator
    ) -> Acquisition:
        """Give the rule that scores improvements on the feasible ones among some rows."""
        best = self.runs.objectives[rows[self.runs.feasible[rows]]]
        pending = [own.point for own in self._pending.values()][-MOST_FITTED:]
        return Acquisition(surrogate, best, np.array(pending), rng)

    # Descents.

    def _current_descent(self) -> Descent | None:
        """Begin a descent from a new best design, or else from the best of enough looks."""
        runs = self.runs
        if not runs.worked.any() or (runs.objectives.shape[1] > 1 and runs.feasible.any()):
            return None
        best = int(runs.ranking[0])
        is_under_way = self._descent is not None and self._descent.centre == best
        if best != self.refined and not is_under_way:
            self._begin_descent(best)
        elif self._descent is None and len(self._looks) > self._domain.dimensions:
            self._begin_descent(int(runs.ranking[np.isin(runs.ranking, self._looks)][0]))
        return self._descent

    def _begin_descent(self, row: int) -> None:
        self._descent = Descent(row)
        self._looks = []

    def _step(self, descent: Descent, unit: float, rng: np.random.Generator) -> Proposal | None:
        """Give the next step of a descent. If there is none worth taking, the descent ends."""
        assert self._near is not None
        acquisition = self._acquisition(self._near, np.array([descent.centre]), rng)
        box = descent.box(self._domain, self.runs)
        proposer = Proposer(self._domain, acquisition, box, self._taken, rng)
        has_company = any(own.descent is descent for own in self._pending.values())
        # After repeated failures the surrogate has shown that it needs to learn more.
        is_curious = has_company or descent.failures > 1
        step = proposer.near(self.runs.points[descent.centre], is_curious)
        if not is_curious and not self._is_worth_taking(descent, step, unit):
            step = proposer.near(self.runs.points[descent.centre], is_curious=True)
        if self._is_worth_taking(descent, step, unit):
            return step
        # The steps that are under way may yet show that there is more to gain.
        if not has_company:
            self._descent = None
            self._ends.append(descent.centre)
            if descent.centre == self.runs.ranking[0]:
                self.refined = descent.centre
        return None

    def _is_worth_taking(self, descent: Descent, step: Proposal | None, unit: float) -> bool:
        assert self._near is not None
        runs = self.runs
        if step is None or descent.has_stalled(self._domain):
            return False
        best = runs.ranking[0]
        if descent.centre != best:
            # A descent that is heading for the best design would only find that again.
            ends = np.array([step.point, runs.points[descent.centre]])
            after, before = distances_from(self._domain, ends, runs.points[best])
            if after < before / 2:
                return False
        if not runs.feasible[descent.centre]:
            return True
        value, least = runs.objectives[[descent.centre, best], 0]
        gain = math.exp(step.score) * self._near.interpolants[0].slope(value)
        return bool(gain > TUNING.negligible_gain * max(unit, value - least))

    # Looks.

    def _look(self, rng: np.random.Generator) -> Points | None:
        """Give the most promising design of the whole space, or None if all have been planned."""
        runs = self.runs
        scattered = new_designs(self._domain, _RANDOM_DESIGNS, self._taken, rng)
        if not runs.worked.any():
            return self._most_remote(scattered)
        if self._far is None or not self._far_is_current:
            self._far = self._fitted(self._centre_of_a_look(rng), MOST_FITTED, self._far)
            self._far_is_current = True
        count, _ = self._domain.widths
        everywhere = Box(np.zeros(count), np.ones(count))
        acquisition = self._acquisition(self._far, runs.front, rng)
        proposer = Proposer(self._domain, acquisition, everywhere, self._taken, rng)
        # Where a descent has ended, a look would only polish digits that do not matter.
        found = proposer.anywhere(scattered, runs.points[runs.front], runs.points[[*self._ends]])
        return self._most_remote(scattered) if found is None else found.point

    def _centre_of_a_look(self, rng: np.random.Generator) -> int:
        """Where the runs are too many to fit, each look goes by those near another good one."""
        runs = self.runs
        if len(runs.front) > 1:
            return int(rng.choice(runs.front))
        is_crowded = len(runs) > MOST_FITTED
        rank = int(len(runs.ranking) ** rng.random()) - 1 if is_crowded else 0
        return int(runs.ranking[rank])

    def _most_remote(self, points: Points) -> Points | None:
        """Give the point that is furthest from the latest designs, if there are any points."""
        if not len(points):
            return None
        tried = [*self.runs.points, *(own.point for own in self._pending.values())]
        nearest: Floats = np.full(len(points), np.inf)
        for point in tried[-MOST_FITTED:]:
            nearest = np.minimum(nearest, distances_from(self._domain, points, point))
        return np.asarray(points[nearest.argmax()])
