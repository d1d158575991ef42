"""Plan one stage: which designs to run, and on which seeds.

Most designs are *guided*: the acquisition rule picks them among candidates. The *unguided* ones are
retries, the user's starts, an opening, a repeat of the leader, and a few random designs.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from nestopt.problem.space.nodes import Points, Source
from nestopt.search.adaptive.acquisition import acquisition_for
from nestopt.search.adaptive.acquisition.pool import Pool
from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.opening import BRIEF_LOOK, spread_out
from nestopt.search.adaptive.pace import StageSize
from nestopt.search.adaptive.proposals import Proposals, Proposer
from nestopt.search.adaptive.scenarios import ScenarioPlanner
from nestopt.search.adaptive.screening import Screen
from nestopt.search.adaptive.seeding import Order, Seeding
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design
from nestopt.search.finalists import MOST_FINALISTS
from nestopt.search.surrogate.model import Surrogate

# These bound the time that planning takes. A wide run has less of it for each replication.
_SPREAD_OUT_CANDIDATES = 100
_SPREAD_OUT_CANDIDATES_IF_WIDE = 30
_NEW_DESIGNS_IN_A_POOL = 60
_PENDING_DESIGNS_IN_A_POOL = 120


@dataclass(frozen=True)
class Brief:
    """What is wanted of a stage.

    Attributes:
        descent: The descent that it belongs to.
        size: Its designs, and the seeds of each guided one.
        is_wide: Whether the run can afford random moves.
        regions: The regions that each get one uniform design.
        pending: The descent's designs in earlier stages that are still under way.
        rng: Its random stream.
    """

    descent: Descent
    size: StageSize
    is_wide: bool
    regions: Sequence[Source]
    pending: Sequence[Design]
    rng: np.random.Generator


class Planner:
    """Plans the stages of a run, beginning with the user's ``start`` designs.

    Attributes:
        retries: The designs whose only replications failed, and that are not set aside.
        space_has_changed: Whether the evidence was bought in another space.
    """

    def __init__(
        self, context: Context, seeding: Seeding, start: Sequence[Points], tuning: Tuning
    ) -> None:
        self.retries: list[Design] = []
        self.space_has_changed = False
        self._context = context
        self._seeding = seeding
        self._screen = Screen(context, seeding, tuning)
        self._tuning = tuning
        self._acquisition = acquisition_for(context.goal)
        self._scenarios = (
            ScenarioPlanner(context.goal.round_size) if context.goal.scenarios else None
        )
        self._start = list(start)
        self._opening: deque[Points] = deque()
        self._opened_descent: Descent | None = None
        self._designs_planned = 0
        self._leaders_repeated = 0

    def plan(self, brief: Brief) -> list[Order]:
        """Give the orders of a stage."""
        wanted = brief.size.designs
        if screening := self._screen.plan(brief.descent, brief.is_wide, wanted, brief.pending):
            return screening
        self._designs_planned += wanted
        unguided = [*self._take_retries(brief), *self._start]
        self._start = []
        room = wanted - len(unguided)
        unguided += self._one_in_each_region(brief)
        unguided += self._next_of_the_opening(brief, room)

        surrogate = brief.descent.surrogate
        if surrogate is None or len(unguided) >= wanted:
            shares_seeds = surrogate is None or not _looks_for_rare_events(surrogate)
            block_size = self._tuning.block_size[1] if shares_seeds else 1
            return self._orders(brief, [], unguided, block_size)

        proposer = Proposer(self._context, brief.descent, self._acquisition, brief.rng)
        moves = proposer.random_moves()
        random_count = brief.rng.binomial(wanted, self._random_share(brief))
        unguided += self._repeat_of_the_leader(brief, surrogate)
        unguided += list(moves[:random_count])

        block_size = self._block_size(brief.descent)
        room = wanted - len(unguided)
        guided: list[Points] = []
        if room > 0:
            proposals = self._proposals(brief, proposer, moves[random_count:], room)
            guided = self._pick(brief, surrogate, proposals, room, block_size)
        return self._orders(brief, guided, unguided, block_size)

    def _orders(
        self, brief: Brief, guided: list[Points], unguided: list[Points], block_size: int
    ) -> list[Order]:
        """Give the designs their seeds. One that has yet to work gets one order at a time."""
        if brief.size.repeats > 1:
            self._seeding.close_block()
        orders = []
        ordered = set(brief.pending)
        for points, repeats in (guided, brief.size.repeats), (unguided, 1):
            for design in map(self._context.evidence.enter, points):
                if design.alive and (design.count or design not in ordered):
                    orders.append(self._screen.order(design, repeats, block_size))
                    ordered.add(design)
        return self._in_scenarios(orders, brief.descent, brief.rng)

    def one_seed_each(
        self, designs: Iterable[Design], descent: Descent, rng: np.random.Generator
    ) -> list[Order]:
        """Give an order for each of some designs, which may stand several times."""
        _, block_size = self._tuning.block_size
        orders = [self._seeding.order(design, 1, block_size) for design in designs]
        return self._in_scenarios(orders, descent, rng)

    def _in_scenarios(
        self, orders: list[Order], descent: Descent, rng: np.random.Generator
    ) -> list[Order]:
        return self._scenarios.assign(orders, descent, rng) if self._scenarios else orders

    def _take_retries(self, brief: Brief) -> list[Points]:
        """Give the failed designs that get another try, in up to half of the stage."""
        designs = brief.descent.worth_another_try(list(dict.fromkeys(self.retries)))
        self.retries = []
        return [design.point for design in designs[: 1 + brief.size.designs // 2]]

    def _one_in_each_region(self, brief: Brief) -> list[Points]:
        found: list[Points] = []
        for region in brief.regions:
            points = region.look_for(1, brief.rng, BRIEF_LOOK)
            found.extend(self._context.domain.rounded(points, brief.descent.resolutions, brief.rng))
        return found

    def _next_of_the_opening(self, brief: Brief, room: int) -> list[Points]:
        """Give the next designs of a descent's opening, which goes on until one has worked."""
        context = self._context
        if self._opened_descent is not brief.descent:
            self._opening.clear()
        self._opened_descent = brief.descent
        if context.workforce is not None and brief.descent.surrogate is not None:
            self._shorten_the_opening(brief)
        all_will_be_finalists = context.has_at_most(MOST_FINALISTS)
        needs_opening = (
            brief.descent.surrogate is None
            or self.space_has_changed
            or (all_will_be_finalists and not context.has_run_everything)
        )
        self.space_has_changed = False
        if needs_opening and len(self._opening) < max(1, room):
            is_first = not (context.evidence.tried or brief.pending)
            count = max(room, self._opening_size(is_first), 1)
            self._opening.extend(spread_out(context, brief.descent, count, is_first, brief.rng))
        return [self._opening.popleft() for _ in range(min(room, len(self._opening)))]

    def _shorten_the_opening(self, brief: Brief) -> None:
        """Drop the rest of an opening, once it turns out that the time limit cannot afford it."""
        ordered = brief.descent.spent + len(brief.pending)
        if ordered >= self._opening_size(is_first=True):
            self._opening.clear()

    def _opening_size(self, is_first: bool) -> int:
        tuning = self._tuning
        wanted = tuning.base_designs + self._context.domain.dimensions
        if is_first:
            wanted = max(wanted, tuning.first_opening_size)
        share = tuning.opening_share * self._context.budget.in_reach
        # A model of very few designs misleads, so half an opening may take twice the share.
        affordable = max(share, min(2 * share, tuning.first_opening_size / 2))
        return int(min(wanted, affordable))

    def _random_share(self, brief: Brief) -> float:
        """Give the share of the stage for random moves, in case the surrogate is wrong."""
        if self._context.goal.is_front:
            # A front's surrogate is spread thin.
            return self._tuning.surrogate.reserved_share
        return self._tuning.unguided_share if brief.is_wide else 0

    def _repeat_of_the_leader(self, brief: Brief, surrogate: Surrogate) -> list[Points]:
        """Now and then run a new leader again. Only a repeat tells noise from a rough surface."""
        leader = surrogate.designs[surrogate.leader]
        if leader.count > 1 or leader in brief.pending:
            return []
        allowed = max(1, round(self._tuning.unguided_share * self._designs_planned))
        if self._leaders_repeated >= allowed:
            return []
        self._leaders_repeated += 1
        return [leader.point]

    def _block_size(self, descent: Descent) -> int:
        """The more of the noise a seed shares, the more designs it is worth giving that seed."""
        assert descent.surrogate is not None
        assert descent.noise is not None
        if _looks_for_rare_events(descent.surrogate):
            return 1
        if self._screen.is_on:
            return self._tuning.block_size[1]
        return int(np.clip(2 / descent.noise.unshared, *self._tuning.block_size).round(3))

    def _proposals(self, brief: Brief, proposer: Proposer, moves: Points, room: int) -> Proposals:
        count = _SPREAD_OUT_CANDIDATES_IF_WIDE if brief.is_wide else _SPREAD_OUT_CANDIDATES
        scattered = spread_out(self._context, brief.descent, count, False, brief.rng)
        candidates = np.concatenate([moves, proposer.unseen(scattered)])
        return proposer.propose(candidates, max(_NEW_DESIGNS_IN_A_POOL, 2 * room))

    def _pick(
        self, brief: Brief, surrogate: Surrogate, proposals: Proposals, count: int, block_size: int
    ) -> list[Points]:
        """Let the acquisition rule pick ``count`` designs, among known ones and the proposals."""
        descent = brief.descent
        assert descent.noise is not None
        can_join_block = brief.size.repeats == 1 and not surrogate.noiseless
        members = self._seeding.members if can_join_block else []
        pending = brief.pending[:_PENDING_DESIGNS_IN_A_POOL]
        pool = Pool(
            self._context, surrogate, proposals.points, proposals.embeddings, members, pending
        )
        rule = self._acquisition(surrogate, pool, brief.size.repeats, self._tuning, brief.rng)
        descent.regret = rule.regret
        rule.allow_for_pending(pool.rows(pending), descent.noise.unshared)
        rule.begin_block(pool.rows(members) if len(members) < block_size else [])
        return list(pool.points[rule.pick(count, block_size)])


def _looks_for_rare_events(surrogate: Surrogate) -> bool:
    """Tell whether the noisiest measure is a limited output that is mostly on its floor.

    How often such an output leaves its floor shows only in many different seeds.
    """
    noisiest = max(surrogate.processes, key=lambda process: process.noise.total)
    return noisiest.log_link is not None
