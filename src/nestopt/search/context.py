"""What the search and the final selection of one run share, and how they get replications.

There are two ways to get replications. ``observe`` runs them and adds them to the evidence. A
caller that keeps several stages under way does it in two steps, ``buy`` and later ``keep``, so that
the evidence grows in the order of planning whichever stage finishes first.

In a study with scenarios, a design and a seed stand for a *round*: that seed in every scenario.
Here a round is turned into the replications that the simulator runs, so callers need not know.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import anyio
import numpy as np
from numpy.typing import NDArray

from nestopt.backends.batch import Batch
from nestopt.backends.seeds import Seeds
from nestopt.errors import ArgumentError
from nestopt.problem.goals import Goal, Measure
from nestopt.problem.purposes import Purpose
from nestopt.problem.space.domain import Domain
from nestopt.problem.space.nodes import Points, Source, Surroundings
from nestopt.problem.theta import Theta
from nestopt.records import RegionRecord
from nestopt.search.budget import Budget
from nestopt.search.concurrency import for_each, off_loop
from nestopt.search.evidence.designs import LARGEST, Design, Evidence, points_of
from nestopt.search.evidence.replies import Replies
from nestopt.search.measured_batch import MeasuredBatch
from nestopt.search.stats.race import Belief
from nestopt.search.stats.special import Floats
from nestopt.search.stats.tally import Tally
from nestopt.search.workforce import Workforce

__all__ = ["Candidate", "Context", "Replies", "Today", "off_loop"]

# Bounds on the work that is done on the event loop in one go.
_MIN_BATCH_SIZE = 64
_MAX_BATCH_SIZE = 8192
_MAX_COORDINATES_IN_A_BATCH = 80_000
_MAX_KEPT_ON_THE_LOOP = 1000


@dataclass(frozen=True)
class Candidate:
    """A design that a method proposes as the answer or as a finalist.

    Attributes:
        point: The design as its space encodes it.
        beliefs: What the method believes of each measure of the goal.
        failure_rate: The share of its replications that failed.
    """

    point: Points
    beliefs: tuple[Belief, ...]
    failure_rate: float = 0.0

    @property
    def belief(self) -> Belief:
        """The belief of the first objective."""
        return self.beliefs[0]


@dataclass(frozen=True)
class Today:
    """The baseline: the design that is in use today, which need not lie in the space.

    Attributes:
        theta: The design as the simulator gets it.
        design: Its replications. They are part of the evidence only if it lies in the space.
    """

    theta: Theta
    design: Design

    @property
    def is_in_space(self) -> bool:
        """Whether it is one of the designs that are searched."""
        return len(self.design.point) > 0

    @property
    def can_win(self) -> bool:
        """Whether it could be the answer."""
        return self.is_in_space and self.design.alive


@dataclass
class Context:
    """What every part of one run shares.

    Attributes:
        domain: The space, in its encoded form.
        budget: What buys replications, and counts them.
        evidence: The replications of the study so far.
        goal: The objectives and the limits. It is all that changes here, by ``use_units``.
        confidence: The confidence of the final selection, or None if there is none.
        seed: The seed of the study.
        seeds: The study's sequence of seeds for replications.
        salt: Makes this run's random streams differ from those of the study's earlier runs.
        known: How many results in the evidence came from outside the study.
        baseline: Today's design, if the user gave one.
        rare: The chance of an event that the user says may matter, if any.
        deterministic: Whether the user says that the model has no noise.
        workforce: The workers that the run follows, or None if it keeps to the order of planning.
    """

    domain: Domain
    budget: Budget
    evidence: Evidence
    goal: Goal
    confidence: float | None
    seed: int
    seeds: Seeds
    salt: int = 0
    known: int = 0
    baseline: Today | None = None
    rare: float | None = None
    deterministic: bool = False
    workforce: Workforce | None = None

    # The problem.

    @property
    def indifference(self) -> float:
        """The least difference that matters in the objective, or in the first of several."""
        return self.goal.objectives[0].unit

    def use_units(self, units: Iterable[float]) -> None:
        """Set the indifference of each objective for which the user has given none.

        That is the search's working unit at first, and what the race has certified after it.
        """
        self.goal = self.goal.with_indifferences(units)

    def has_at_most(self, count: int) -> bool:
        """Tell whether the space has no more than ``count`` designs."""
        # The size is known as a logarithm. The extra half absorbs its rounding error.
        return math.log(count + 0.5) > self.domain.log_size

    @property
    def has_run_everything(self) -> bool:
        """Whether the study has simulated every design of the space."""
        return self.has_at_most(self.evidence.simulated)

    @property
    def study_size(self) -> float:
        """The rounds that the study is expected to have in the end, as far as is known."""
        budget = self.budget
        expected = min(
            budget.limit or math.inf, budget.carried + budget.expected / budget.round_size
        )
        if math.isinf(expected):
            # The evidence grows in the order of planning, which ``spent`` does not.
            cells = (cell for design in self.evidence for cell in design.cells)
            expected = sum(cell.count for cell in cells) / budget.round_size
        return max(expected, 1)

    def exact_losses(self, points: Points, measure: Measure) -> Floats:
        """Work out a measure that needs no simulator, with NaN where it has no value."""
        values = np.full(len(points), np.nan)
        for row, theta in enumerate(self.domain.decode(points)):
            with suppress(ArgumentError):
                values[row] = measure.expression.number(theta)
        return np.asarray(measure.sign * values)

    def rng(self, *key: int) -> np.random.Generator:
        """Give the random stream that a key names. Different keys give independent streams."""
        entropy = [self.seed, self.salt] if self.salt else self.seed
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))

    # Running replications.

    def batch_size(self, width: int) -> int:
        """Give how many points of ``width`` coordinates can be sent without a noticeable pause."""
        size = _MAX_COORDINATES_IN_A_BATCH // width
        return max(_MIN_BATCH_SIZE, min(_MAX_BATCH_SIZE, size) // self.goal.round_size)

    async def buy(
        self,
        points: Points,
        seeds: NDArray[np.uint32],
        replies: Replies,
        lanes: int = 1,
        series: object = None,
    ) -> None:
        """Run one replication for each point and seed, without adding them to the evidence.

        Args:
            points: One design for each replication.
            seeds: One seed for each replication.
            replies: Is filled in with all that finishes, even if the call is cancelled.
            lanes: How many batches to keep under way. A pool serves batches in turn, so more
                lanes get a larger share of its workers.
            series: Batches with the same series share one turn, and are served oldest first.
        """
        size = self.batch_size(points.shape[1])

        async def buy_lane(lane: int) -> None:
            first = len(points) * lane // lanes
            stop = len(points) * (lane + 1) // lanes
            for start in range(first, stop, size):
                rows = slice(start, min(start + size, stop))
                thetas = self.domain.decode(points[rows])
                await self._buy_batch(thetas, seeds[rows].tolist(), replies, start, series)

        if lanes == 1:
            await buy_lane(0)
        else:
            await for_each(lanes, buy_lane)

    async def _buy_batch(
        self,
        thetas: Sequence[Theta],
        seeds: Sequence[int],
        replies: Replies,
        start: int = 0,
        series: object = None,
    ) -> None:
        """Run one batch, and copy all that finishes into ``replies`` from row ``start`` on."""
        singles = replies.singles
        if singles is None:
            await self._buy_replications(self.goal, thetas, seeds, replies, start, series)
            return
        rounds = slice(start, start + len(thetas))
        own = singles.within(rounds)
        rows = (singles.rounds[own] - start).tolist()
        pairs = zip(rows, singles.scenarios[own].tolist(), strict=True)
        thetas = [self.goal.scenarios.theta(thetas[row], scenario) for row, scenario in pairs]
        seeds = [seeds[row] for row in rows]
        try:
            await self._buy_replications(singles.goal, thetas, seeds, singles, own.start, series)
        finally:
            replies.fill_from_singles(rounds)

    async def _buy_replications(
        self,
        goal: Goal,
        thetas: Sequence[Theta],
        seeds: Sequence[int],
        replies: Replies,
        start: int,
        series: object,
    ) -> None:
        if goal.is_plain:
            batch = Batch(thetas, seeds, series=series)
        else:
            batch = MeasuredBatch(goal, thetas, seeds, series)
        batch.purpose = replies.purpose
        samples = batch.samples if isinstance(batch, MeasuredBatch) else batch.values[:, None]
        outputs = batch.outputs
        failures = batch.failures
        on_arrival = replies.on_arrival

        def copy_arrivals(positions: Sequence[int]) -> None:
            assert on_arrival is not None
            rows = start + np.asarray(positions, np.int64)
            replies.samples[rows] = samples[rows - start].clip(-LARGEST, LARGEST)
            replies.outputs.update({start + p: outputs[p] for p in positions if p in outputs})
            replies.failures.update({start + p: failures[p] for p in positions if p in failures})
            on_arrival(rows.tolist())

        if on_arrival is not None:
            await self.budget.buy(batch, copy_arrivals)
            return
        try:
            await self.budget.buy(batch)
        finally:
            # A fast model has thousands in a batch, so they are not visited one by one.
            replies.samples[start : start + len(batch)] = samples.clip(-LARGEST, LARGEST)
            replies.outputs.update({start + p: own for p, own in outputs.items()})
            replies.failures.update({start + p: own for p, own in failures.items()})

    async def keep(
        self, designs: Sequence[Design], who: Points, places: Points, replies: Replies
    ) -> None:
        """Add replies to the evidence. Row i is of ``designs[who[i]]``, at ``places[i]``."""

        def add_to_evidence() -> None:
            found = replies.by_design(len(designs), who, places)
            for design, replications in zip(designs, found, strict=True):
                self.evidence.add(design, *replications)
            self.review(designs)

        if len(who) <= _MAX_KEPT_ON_THE_LOOP:
            add_to_evidence()
        else:
            with anyio.CancelScope(shield=True):
                await off_loop(add_to_evidence)

    async def observe(
        self, designs: Sequence[Design], who: Points, places: Points, purpose: Purpose
    ) -> None:
        """Run ``designs[who[i]]`` at ``places[i]``, and add all that finishes to the evidence."""
        replies = self._replies(designs, who, places, purpose)
        points = points_of(designs)[who]
        try:
            await self.buy(points, self.seeds.at(places), replies)
        finally:
            await self.keep(designs, who, places, replies)

    async def observe_today(self, places: Points, purpose: Purpose) -> None:
        """Run the baseline at some places, whether or not it lies in the space."""
        today = self.baseline
        assert today is not None
        replies = self.replies_for(today.design, places, purpose)
        try:
            await self.buy_of(today.design, places, replies)
        finally:
            await self.keep_of(today.design, places, replies)

    # The same steps for one design, which may be a baseline outside the space.

    def replies_for(self, design: Design, places: Points, purpose: Purpose) -> Replies:
        """Make room for a design's replies at some places."""
        return self._replies([design], np.zeros(len(places), np.int64), places, purpose)

    async def buy_of(self, design: Design, places: Points, replies: Replies) -> None:
        """Run a design at some places, without adding them to the evidence."""
        seeds = self.seeds.at(places)
        if len(design.point):
            await self.buy(np.tile(design.point, (len(places), 1)), seeds, replies)
            return
        assert self.baseline is not None
        await self._buy_batch([self.baseline.theta] * len(places), seeds.tolist(), replies)

    async def keep_of(self, design: Design, places: Points, replies: Replies) -> None:
        """Add a design's replies to what is known of it."""
        who = np.zeros(len(places), np.int64)
        if len(design.point):
            await self.keep([design], who, places, replies)
            return
        [replications] = replies.by_design(1, who, places)
        design.add(*replications)
        self.evidence.review([design])

    def _replies(
        self, designs: Sequence[Design], who: Points, places: Points, purpose: Purpose
    ) -> Replies:
        """Make room for some replies. Of a round that was cut short, only the rest is wanted."""
        if not self.goal.scenarios:
            return Replies(len(who), self.goal, purpose)
        wanted = np.ones((len(who), self.goal.round_size), bool)
        for number, design in enumerate(designs):
            rows = np.flatnonzero(who == number)
            for scenario in range(self.goal.round_size):
                tried = design.cell(scenario).tried
                is_settled = self.deterministic and len(tried) > 0
                wanted[rows, scenario] = ~(np.isin(places[rows], tried) | is_settled)
        return Replies(len(who), self.goal, purpose, wanted)

    def review(self, designs: Iterable[Design]) -> None:
        """Set aside those of ``designs`` whose failures rule them out."""
        ruled_out = self.evidence.review(designs)
        if ruled_out:
            self.count_as_set_aside(points_of(ruled_out))

    def count_as_set_aside(self, points: Points) -> None:
        """Have the result count some designs as set aside."""
        self.budget.failures.record_set_aside(self.domain.decode(points))

    # Reporting, with means in the user's sign.

    def present(self, candidate: Candidate | None) -> tuple[Theta | None, float | None]:
        """Give a candidate's theta and its mean, or None for both if there is no candidate."""
        if candidate is None:
            return None, None
        [theta] = self.domain.decode(candidate.point[None])
        return theta, self.budget.sign * candidate.belief.mean

    def record(
        self, region: Source, tally: Tally, replications: int, variance: float | None
    ) -> RegionRecord:
        """Make the record of what an iteration saw of a region."""
        mean = self.budget.sign * tally.mean if math.isfinite(tally.mean) else None
        return RegionRecord(
            label=region.label,
            surrounding=isinstance(region, Surroundings),
            observations=tally.count,
            replications=replications,
            mean=mean,
            variance=variance,
        )
