"""NPAdaptive's part of the nested-partitions loop: plan a stage, run it, learn from it, repeat.

An iteration of the loop is a few stages. All the computing is done in a thread.
"""

import itertools
import math
from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import TypeVar, TypeVarTuple

import numpy as np

from nestopt.problem.space.nodes import Node, Points, Source
from nestopt.records import Leeway
from nestopt.search.adaptive import tuning
from nestopt.search.adaptive.beliefs import as_candidates, as_leader
from nestopt.search.adaptive.descent import Patience
from nestopt.search.adaptive.leeway import leeway_around
from nestopt.search.adaptive.margin import finalists_for_a_margin, races_for_a_margin
from nestopt.search.adaptive.neighbours import cost_of_test, neighbours_of
from nestopt.search.adaptive.pace import Pace
from nestopt.search.adaptive.planning import Brief, Planner
from nestopt.search.adaptive.regions import best_in_each_region, choose_by_rule, verdict
from nestopt.search.adaptive.reserve import race_reserve, share_of_time
from nestopt.search.adaptive.restarts import Restarts
from nestopt.search.adaptive.seeding import Order, Seeding
from nestopt.search.adaptive.shortlist import Shortlister
from nestopt.search.adaptive.stages import Pipeline, Stage
from nestopt.search.budget import BudgetSpent
from nestopt.search.context import Candidate, Context, off_loop
from nestopt.search.evidence.designs import Design
from nestopt.search.finalists import LEAST_FINALISTS, MOST_FINALISTS, measuring
from nestopt.search.pairs import affordable_pairs, pairs_wanted
from nestopt.search.stats.race import FIRST_LOOK
from nestopt.search.stats.rules import Rule
from nestopt.search.strategy import Handover, Strategy, Verdict
from nestopt.search.surrogate.algebra import one_core

_T = TypeVar("_T")
_Ts = TypeVarTuple("_Ts")


async def compute(function: Callable[[*_Ts], _T], *arguments: *_Ts) -> _T:
    """Compute off the event loop, and on one core."""
    return await off_loop(one_core()(function), *arguments)


class AdaptiveStrategy(Strategy):
    """One run of ``NPAdaptive``, with that method's settings."""

    subregions = 2

    def __init__(
        self,
        context: Context,
        width: int | None,
        common_seeds: bool,
        start: Sequence[Points],
        rule: Rule | None,
    ) -> None:
        self.common_seeds = common_seeds
        self.can_narrow = width is None
        self._context = context
        self._rule = rule
        self._tuning = tuning.TUNING
        self._seeding = Seeding(common_seeds)
        self._planner = Planner(context, self._seeding, start, self._tuning)
        self._restarts = Restarts(context, common_seeds, self._tuning)
        self._pace = Pace(context, width, may_overlap=rule is None, tuning=self._tuning)
        self._pipeline = Pipeline(context)
        #: The replications of each design in this iteration.
        self._bought: Counter[Design] = Counter()
        #: The best design, where the event loop can read it while a thread refits.
        self._best: Candidate | None = None
        #: The design that was best when the run was asked to stop.
        self._held: Points | None = None
        #: A neighbour that has beaten an earlier answer, and so must be a finalist.
        self._challenger: Design | None = None
        #: The expected cost of the test of local optimality, once the search has converged.
        self._cost_of_test: float | None = None
        self._random_streams = 0

    @property
    def width(self) -> int:
        return self._pace.width

    @property
    def race_width(self) -> int:
        # The stages of a race cannot overlap, so it takes wider ones to keep the workers busy.
        width = 2 * self.width if self._pace.is_wide else self._pace.iteration_size
        return math.ceil(width / self._context.budget.round_size)

    def share_for_selection(self, replications: float) -> float:
        for_the_gain = 2 * affordable_pairs(self._pace.pairs, replications) / max(1, replications)
        return max(for_the_gain, share_of_time(self._context, replications, self._tuning))

    def take_over(self, handover: Handover) -> None:
        self._seeding.next_seed = handover.next_seed
        self._restarts.start_from_evidence(self._next_rng)
        if self._restarts.main.surrogate is not None:
            self._planner.space_has_changed = handover.space_has_changed
            self._note_best()

    def resume(self, challenger: Points) -> None:
        self.finished = None
        self._challenger = self._context.evidence.enter(challenger)
        self._restarts.start_from_evidence(self._next_rng)
        self._note_best()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._pace.begin()
        async with self._pipeline.open():
            yield
            while self._pipeline.stages:
                await self._pipeline.collect()

    async def compare(self, regions: Sequence[Source], path: Sequence[Node]) -> Verdict:
        await self._run_iteration(regions)
        if not self._bought:
            self._end_with_nothing_to_run()

        context = self._context
        surrogate = self._restarts.current.surrogate
        incumbents = await off_loop(best_in_each_region, surrogate, regions)
        chosen = None
        if self._rule is not None:
            chosen = await choose_by_rule(context, self._rule, incumbents, self._seeding, self._run)
        self._note_best()
        collected = self._replications_collected
        outcome = await off_loop(
            verdict, context, surrogate, incumbents, self._bought, regions, path, chosen
        )
        return replace(outcome, replications=collected)

    @property
    def _replications_collected(self) -> int:
        return self._pace.ordered - sum(len(stage) for stage in self._pipeline.stages)

    async def _run_iteration(self, regions: Sequence[Source]) -> None:
        """Run stages until the one that samples these regions is in, and there are enough."""
        pace = self._pace
        self._bought = Counter()
        for stages in itertools.count(1):
            await self._fill_pipeline(regions if pace.is_wide and stages == 1 else [])
            if not self._pipeline.stages:
                break
            await self._collect()
            is_long_enough = stages >= pace.overlap and self._bought.total() >= pace.iteration_size
            if is_long_enough or self._is_ending:
                break
        while self._pipeline.stages and (self._is_ending or pace.allowance < 1):
            await self._collect()

    @property
    def _is_ending(self) -> bool:
        return self.finished is not None

    def _end_with_nothing_to_run(self) -> None:
        if self._pace.allowance < 1:
            raise BudgetSpent
        if self._restarts.main.surrogate is None or self._context.has_run_everything:
            self.finished = "exhausted"
        else:
            self.finished = "converged"

    async def _fill_pipeline(self, regions: Sequence[Source]) -> None:
        """Start stages until enough are under way. The first of them samples the ``regions``."""
        # While nothing works there is no point in running ahead.
        nothing_works = self._context.evidence.tried and self._restarts.main.surrogate is None
        while self._pace.allowance >= 1:
            if len(self._pipeline.stages) >= (1 if nothing_works else self._pace.overlap):
                return
            orders = await compute(self._plan, regions)
            if not orders:
                return
            self._start(orders)
            regions = []

    def _plan(self, regions: Sequence[Source]) -> list[Order]:
        self._learn()
        descent = self._restarts.current
        own_stages = [stage for stage in self._pipeline.stages if stage.descent is descent]
        pending = [order.design for stage in own_stages for order in stage.orders]
        size = self._pace.next_size(descent)
        brief = Brief(descent, size, self._pace.is_wide, regions, pending, self._next_rng())
        orders = self._planner.plan(brief)
        if orders or pending or descent is self._restarts.main:
            return self._pace.affordable(orders)
        # The restart has run out of designs to try.
        self._restarts.end_restart(self._next_rng())
        return self._plan(regions)

    def _start(self, orders: Sequence[Order]) -> None:
        stage = Stage(self._context, orders, self._restarts.current)
        self._pipeline.add(stage)
        self._pace.ordered += len(stage)

    async def _collect(self) -> None:
        stage = await self._pipeline.collect()
        self._context.budget.check_alive()
        for order in stage.orders:
            self._bought[order.design] += order.cost(self._context.budget.round_size)
        await compute(self._advance)

    async def _run(self, orders: Sequence[Order]) -> None:
        """Run a stage by itself. Raises ``BudgetSpent`` if it does not fit."""
        if (
            sum(order.cost(self._context.budget.round_size) for order in orders)
            > self._pace.allowance
        ):
            raise BudgetSpent
        if orders:
            self._start(orders)
            await self._collect()

    def _advance(self) -> None:
        """Learn from a stage, and decide what comes next."""
        self._learn()
        if self._is_ending:
            return
        restarts = self._restarts
        pace = self._pace
        restarts.generation = pace.generation(restarts.current)
        if restarts.current is restarts.main:
            pace.pairs = pairs_wanted(self._context, restarts.main.best_designs(LEAST_FINALISTS))
            pace.race_reserve = race_reserve(self._context, restarts, pace)
            pace.neighbours_reserve = self._neighbours_reserve()
        if self._context.has_run_everything:
            restarts.end_restart(self._next_rng())
            if not self._planner.retries and self._knows_every_design_well_enough():
                self.finished = "exhausted"
        elif restarts.advance(pace.allowance, self._next_rng()):
            self.finished = "converged"
        # There is no best design before the first iteration has ended.
        if self._best is not None:
            self._note_best()

    def _neighbours_reserve(self) -> int:
        """Give the replications to leave for the test of local optimality.

        The search gives them up only once it has converged, and only if they are enough.
        """
        context = self._context
        budget = context.budget
        main = self._restarts.main
        is_tested = context.confidence is not None and not context.goal.is_front
        if races_for_a_margin(context):
            # The test's cost depends on what the race certifies, so the race leaves its share.
            return 0
        if not (is_tested and budget.fresh and main.surrogate and self._restarts.has_converged):
            self._cost_of_test = None
            return 0
        if self._cost_of_test is None:
            [leader] = main.best_designs(1)
            self._cost_of_test = cost_of_test(context, main, leader)
        most = budget.fresh * self._tuning.selection.reserved_share
        available = self._pace.allowance / budget.round_size + self._pace.neighbours_reserve
        if self._cost_of_test > min(most, available):
            return 0
        return int(min(most, self._tuning.race_fit_factor * self._cost_of_test))

    def _learn(self) -> None:
        """Give the stages that have been collected to the descents."""
        stages = self._pipeline.collected
        self._pipeline.collected = []
        for stage in stages:
            self._planner.retries += [d for d in stage.designs if d.alive and not d.count]
            self._pace.count_faults(stage)
        if stages:
            self._restarts.learn(stages, self._next_rng())

    def _knows_every_design_well_enough(self) -> bool:
        """Tell whether a search that has tried every design may end."""
        context = self._context
        designs = context.evidence.tried
        left = self._pace.rounds_left
        can_race_them_all = designs <= MOST_FINALISTS and left >= FIRST_LOOK * (designs + 1)
        if context.confidence and can_race_them_all:
            return True
        own = self._tuning
        patience = Patience(own.short_stall, own.exhausted_stall, own.selection.resolution)
        return self._restarts.main.has_settled(self._restarts.generation, patience)

    def _next_rng(self) -> np.random.Generator:
        self._random_streams += 1
        return self._context.rng(self._random_streams)

    def _note_best(self) -> None:
        main = self._restarts.main
        best = main.best_designs(1)
        self._best = as_leader(main.surrogate, best[0]) if main.surrogate and best else None

    def best(self, most_visited: Node | None) -> Candidate | None:
        return self._best

    def hold(self) -> None:
        if self._held is None and self._best is not None:
            self._held = self._best.point

    def shortlist(self, most_visited: Node | None, count: int) -> list[Candidate]:
        context = self._context
        self._learn()
        self._restarts.end_restart(context.rng(0, 1))
        main = self._restarts.main
        if main.surrogate is None or not main.best_designs(1):
            return []
        with one_core():
            held = self._held if count == 1 and not context.goal.is_front else None
            if held is not None and not self.has_improved_on([held]):
                return as_candidates(main.surrogate, context, [context.evidence.enter(held)])
            for_the_race = context.budget.remaining - measuring(context, self._pace.pairs)
            affordable = for_the_race / self._tuning.race_fit_factor
            if races_for_a_margin(context):
                count = min(count, finalists_for_a_margin(context, for_the_race))
                affordable = math.inf
            finalists = Shortlister(context, main).finalists(count, affordable)
            challenger = self._challenger
            designs = [context.evidence.enter(finalist.point) for finalist in finalists]
            if count > 1 and challenger and challenger.alive and challenger not in designs:
                return as_candidates(main.surrogate, context, [*designs, challenger])
            return finalists

    def has_converged(self) -> bool:
        has_nothing_left = self.finished is not None or self._context.has_run_everything
        with one_core():
            return has_nothing_left or self._restarts.has_converged

    def neighbours(self, answer: Points) -> Points:
        main = self._restarts.main
        if main.surrogate is None:
            return super().neighbours(answer)
        with one_core():
            return neighbours_of(self._context, main, answer)

    def has_improved_on(self, points: Sequence[Points]) -> bool:
        designs = [self._context.evidence.enter(point) for point in points]
        return self._restarts.main.has_improved_on(designs)

    def leeway(self, best: Points) -> tuple[Leeway, ...]:
        surrogate = self._restarts.main.surrogate
        if surrogate is None or self._context.goal.is_front:
            return ()
        with one_core():
            return leeway_around(self._context, surrogate, best)

    def set_aside(self, points: Sequence[Points]) -> None:
        designs = [self._context.evidence.enter(point) for point in points]
        for design in designs:
            design.alive = False
        self._restarts.main.add(None, designs)
        self._restarts.refit_main(self._context.rng(0, 2))
        if self._best is not None:
            self._note_best()
