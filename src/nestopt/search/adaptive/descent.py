"""A descent: one local search, from spread-out designs to the best that it can find."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from nestopt.problem.goals import Goal
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.adaptive.exclusion import Exclusion
from nestopt.search.adaptive.rescaling import with_working_units
from nestopt.search.adaptive.tolerances import within_the_floors, within_the_room_found
from nestopt.search.adaptive.trust_region import COARSEST_RESOLUTION
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design, points_of
from nestopt.search.stats.conventions import CLEARLY
from nestopt.search.surrogate.algebra import difference_variances, one_core, rounded
from nestopt.search.surrogate.kernels import Embedding
from nestopt.search.surrogate.learning import Learner
from nestopt.search.surrogate.model import Surrogate
from nestopt.search.surrogate.noise import Noise
from nestopt.search.surrogate.observations import Observations
from nestopt.search.surrogate.scenarios.learning import ScenarioLearner

#: A model that starts from evidence is fitted this many times, since a fit takes only a few steps.
FIRST_FITS = 5
_FAILURES_REMEMBERED = 200


@dataclass(frozen=True)
class Patience:
    """The generations without progress after which a descent has settled.

    It waits for ``stall`` of them if its regret is below ``regret``, and otherwise ``max_stall``.
    """

    stall: float
    max_stall: float
    regret: float = 1


class Descent:
    """One local search, with its own surrogate. A restart may have an ``exclusion``.

    Attributes:
        goal: The study's goal, in which a tolerance that no design has to spare is narrowed.
        region: Where its spread-out designs are drawn.
        milestone: The best designs as of the last progress.
        spent: The replications that it has planned and collected.
        stalled: Those of them since the last progress.
        regret: By how much the true optimum was expected to beat the leader, at the last stage.
        failures: The latest designs that were set aside.
        resolutions: The step to which each real is rounded, as a share of its range.
    """

    def __init__(
        self,
        context: Context,
        common_seeds: bool,
        tuning: Tuning,
        exclusion: Exclusion | None = None,
        goal: Goal | None = None,
    ) -> None:
        self.goal = goal or context.goal
        self.tuning = tuning
        self.exclusion = exclusion
        self.region = context.domain.root
        self._context = context
        learner = ScenarioLearner if self.goal.scenarios else Learner
        self._learner = learner(context.domain, self.goal, common_seeds, tuning.surrogate)
        self.prior_bends = self._learner.bends
        self.resolutions = COARSEST_RESOLUTION * np.exp(-np.abs(self.prior_bends))
        self.milestone: list[Design] = []
        self.spent = 0
        self.stalled = 0
        self.regret = math.inf
        self.failures: list[Design] = []
        self._answer: Design | None = None
        self._failure_embedding: Embedding | None = None

    @property
    def surrogate(self) -> Surrogate | None:
        """The surrogate, once a design has worked."""
        return self._learner.surrogate

    @property
    def noise(self) -> Noise | None:
        """The noise of the measure that has the most."""
        if self.surrogate is None:
            return None
        return max((p.noise for p in self.surrogate.processes), key=lambda noise: noise.total)

    def add(self, observations: Observations | None, set_aside: Sequence[Design]) -> None:
        """Take in new rows and failed designs. The next ``refit`` reads them."""
        self.failures = [*self.failures, *set_aside][-_FAILURES_REMEMBERED:]
        if observations is None:
            return
        if self.exclusion:
            observations = observations[self.exclusion(points_of(observations.designs))]
        self._learner.add(observations)

    def add_evidence(self, designs: Sequence[Design]) -> int:
        """Take in all that the study knows of some designs. Give how many replications that is."""
        context = self._context
        self.add(None, [design for design in designs if not design.alive])
        alive = (design for design in designs if design.alive)
        cells = [cell for design in alive for cell in design.cells if cell.count]
        if cells:
            self.add(Observations.from_evidence(context.domain, context.goal, cells), [])
        return sum(cell.count for cell in cells)

    def follow_the_scale(self, rng: np.random.Generator) -> None:
        """Change the working units, if the evidence has left them behind. Call ``refit`` next."""
        goal = with_working_units(self._context, self.goal, self.surrogate, self.tuning)
        if goal is None:
            return
        had_a_surrogate = self.surrogate is not None
        self.goal = goal
        self._learner.change_goal(goal)
        self._learner.drop_set_aside()
        with one_core():
            for _ in range(FIRST_FITS - 1 if had_a_surrogate else 0):
                self._learner.refit(rng)

    def refit(self, rng: np.random.Generator) -> None:
        """Fit the surrogate again, and note whether the descent has made progress."""
        self._failure_embedding = None
        self.milestone = self.survivors(self.milestone)
        if self.failures:
            self._learner.drop_set_aside()
        with one_core():
            self._learner.refit(rng)
            if self.surrogate is None:
                return
            self._narrow_tolerances(self.surrogate, rng)
            self._answer = self.surrogate.designs[self.surrogate.surest_of_the_best()]
            if self.has_improved_on(self.milestone):
                self.milestone = self.front()
                self.stalled = 0

    def _narrow_tolerances(self, surrogate: Surrogate, rng: np.random.Generator) -> None:
        """Settle for less room in the limits, if more cannot exist or has long been sought."""
        goal = within_the_floors(surrogate)
        for_a_slope = self.tuning.designs_for_a_slope(self._context.domain.dimensions)
        patience = max(self.tuning.short_stall * for_a_slope, self.tuning.persistence * self.spent)
        if goal is None and self.stalled >= patience:
            goal = within_the_room_found(surrogate, CLEARLY)
        if goal is None:
            return
        self.goal = goal
        self.milestone = []
        self._answer = None
        self._learner.change_goal(goal)
        for _ in range(FIRST_FITS):
            self._learner.refit(rng)

    def survivors(self, designs: list[Design]) -> list[Design]:
        """Give some designs back, or the best that is left if they have all been set aside.

        If losing a design counted as progress, random failures would keep a search going for ever.
        """
        surrogate = self.surrogate
        if surrogate is None or not designs or any(design.alive for design in designs):
            return designs
        ranked = (surrogate.designs[row] for row in surrogate.ranking)
        return [design for design in ranked if design.alive][:1]

    def front(self) -> list[Design]:
        """Give the surrogate's front, which for one objective is its leader."""
        if self.surrogate is None:
            return []
        return [self.surrogate.designs[row] for row in self.surrogate.front]

    def best_designs(self, count: int) -> list[Design]:
        """Give the answer so far, then the designs that are most likely to beat it."""
        surrogate = self.surrogate
        if surrogate is None:
            return []
        rows = surrogate.contenders(optimism=self.tuning.slight_allowance)
        contenders = (surrogate.designs[row] for row in rows)
        designs = dict.fromkeys([self._answer, *contenders])
        return [design for design in designs if design and design.alive][:count]

    def has_improved_on(self, designs: Sequence[Design]) -> bool:
        """Tell whether the front has a design that none of some earlier ones nearly matches."""
        surrogate = self.surrogate
        earlier = [design for design in designs if design.alive]
        if surrogate is None or not earlier:
            return surrogate is not None
        progress = self.tuning.min_progress
        now = surrogate.outlook[surrogate.front]
        then = surrogate.outlook_of(earlier)
        if not surrogate.feasible:
            sure_violations = then.violations(0) - then.excess_errors.sum(axis=1)
            return bool((sure_violations > now.violations(0)[0] + progress).all())
        gaps, errors = _gaps_to_the_front(surrogate, earlier)
        needed = progress * surrogate.warp_slopes(now.objectives)[:, None]
        beaten = (gaps > needed + errors).any(axis=2)
        breaks_a_limit = then.violations(0) > 0
        return bool((beaten | breaks_a_limit).all(axis=1).any())

    def has_settled(self, generation: int, patience: Patience) -> bool:
        """Tell whether it has stalled for long enough, in generations of so many replications."""
        stall = patience.stall if self.regret < patience.regret else patience.max_stall
        return self.stalled >= stall * generation

    def admit(self, points: Points, rng: np.random.Generator) -> Points:
        """Round the reals of some points, and keep those that this descent may visit."""
        points = self._context.domain.rounded(points, self.resolutions, rng)
        if self.exclusion and len(points):
            return points[self.exclusion(points)]
        return points

    def worth_another_try(self, failed: Sequence[Design]) -> Sequence[Design]:
        """Leave out the designs that lie nearer to one that is set aside than to one that works."""
        if self.surrogate is None or not self.failures or not failed:
            return failed
        to_failure, to_success = self.distances_to_outcomes(self._embed(failed))
        return list(compress(failed, rounded(to_failure - to_success) >= 0))

    def distances_to_outcomes(self, embedding: Embedding) -> tuple[Floats, Floats]:
        """Give the squared distances to the nearest failure, and to the nearest working design."""
        assert self.surrogate is not None
        if self._failure_embedding is None:
            self._failure_embedding = self._embed(self.failures)
        to_failures = embedding.squared_distances(self._failure_embedding)
        to_successes = embedding.squared_distances(self.surrogate.primary.embedding)
        return to_failures.min(axis=1), to_successes.min(axis=1)

    def _embed(self, designs: Sequence[Design]) -> Embedding:
        assert self.surrogate is not None
        return self.surrogate.primary.embed(self._context.domain.features(points_of(designs)))


def _gaps_to_the_front(surrogate: Surrogate, designs: Sequence[Design]) -> tuple[Floats, Floats]:
    """Give how far some designs lie above each design of the front, and the standard errors.

    Both are latent values, in the shape (front, designs, objectives).
    """
    size = len(surrogate.front)
    everyone = [*(surrogate.designs[row] for row in surrogate.front), *designs]
    gaps = []
    variances = []
    for number in range(len(surrogate.goal.objectives)):
        beliefs = surrogate.beliefs_of(everyone, number)
        gaps.append(beliefs.means[size:] - beliefs.means[:size, None])
        variances.append([difference_variances(beliefs.covariance, n)[size:] for n in range(size)])
    return np.stack(gaps, axis=-1), rounded(np.sqrt(np.stack(variances, axis=-1)))
