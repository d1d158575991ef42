"""The search's loop when it follows its workers: wait for room, learn, and plan one stage.

An iteration of the nested-partitions loop lasts until as many replications have arrived as there
are workers. Whatever is under way when the search ends runs on beside the final selection.
"""

import math
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from itertools import cycle, islice

import anyio

from nestopt.problem.space.nodes import Points, Source
from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.planning import Brief, Planner
from nestopt.search.adaptive.stages import Stage
from nestopt.search.adaptive.strategy import AdaptiveStrategy, compute
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design
from nestopt.search.parallel.arrivals import Arrivals
from nestopt.search.parallel.ending import seconds_for_selection
from nestopt.search.parallel.pace import ParallelPace
from nestopt.search.parallel.regional import RegionalDescents
from nestopt.search.workforce import Workforce

#: The designs that each descent has ordered and not yet seen.
_Pending = dict[Descent, list[Design]]


class ParallelStrategy(AdaptiveStrategy):
    """One run of ``NPAdaptive`` that follows a ``workforce``."""

    _pace: ParallelPace

    def __init__(
        self, context: Context, workforce: Workforce, common_seeds: bool, start: Sequence[Points]
    ) -> None:
        super().__init__(context, None, common_seeds, start, rule=None)
        self._workforce = workforce
        self._pace = ParallelPace(context, workforce, self._tuning)
        self._arrivals = Arrivals(context, workforce)
        self._regional = RegionalDescents(context, self._seeding, common_seeds, self._tuning)
        self._last_to_plan: Descent | None = None
        #: The time that the final selection is to have, as the search now stands.
        self._seconds_for_selection = 0.0

    @property
    def width(self) -> int:
        return self._pace.iteration_size

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._pace.ordered = self._context.budget.replications.spent + self._workforce.under_way
        try:
            yield
        finally:
            with anyio.CancelScope(shield=True):
                await self._gather()

    @property
    def _replications_collected(self) -> int:
        return self._context.budget.replications.spent

    async def _run_iteration(self, regions: Sequence[Source]) -> None:
        """Keep the workers busy until enough has arrived. The first stage samples the regions."""
        self._bought = Counter()
        self._regional.offer(regions)
        unsampled = regions if self._pace.is_wide else []
        has_ordered = True
        while not self._is_ending and self._bought.total() < self._pace.iteration_size:
            await self._workforce.wait(wants_more=has_ordered)
            self._end_if_the_time_has_come()
            if self._may_order and self._workforce.room <= 0:
                continue
            has_news = await self._gather()
            is_worth_planning = self._may_order and (has_ordered or has_news)
            has_ordered = is_worth_planning and await self._order_a_stage(unsampled)
            unsampled = []
            if not has_ordered and not self._arrivals:
                break
        await self._gather()
        await compute(self._catch_up)

    def _end_with_nothing_to_run(self) -> None:
        if not self._can_finish_in_time:
            self.finished = "time_limit"
        if not self._is_ending:
            super()._end_with_nothing_to_run()

    # The time.

    def _end_if_the_time_has_come(self) -> None:
        """End the search once the rest of the time is the final selection's, and a design works."""
        seconds_to_search = self._workforce.seconds_left - self._seconds_for_selection
        if not self._context.budget.worked:
            seconds_to_search = math.inf
        self._pace.seconds_to_search = seconds_to_search
        if seconds_to_search <= 0:
            self.finished = "time_limit"

    @property
    def _can_finish_in_time(self) -> bool:
        """Whether a new replication could finish. Without any result, each is worth a try."""
        return self._workforce.seconds_to_start > 0 or not self._context.budget.worked

    @property
    def _may_order(self) -> bool:
        return not self._is_ending and self._pace.allowance >= 1 and self._can_finish_in_time

    # Learning.

    async def _gather(self) -> bool:
        """Make evidence of what has arrived. Tell whether anything has."""
        stages = await self._arrivals.gather()
        self._pipeline.collected += stages
        self._regional.receive(stages)
        for stage in stages:
            for order in stage.orders:
                self._bought[order.design] += order.cost(self._context.budget.round_size)
        return bool(stages)

    def _catch_up(self) -> None:
        """Have the descent that has the turn learn from what has arrived, and judge the time."""
        if not self._pipeline.collected:
            return
        self._advance()
        expected = self._context.budget.expected / self._context.budget.round_size
        if self._context.confidence is not None and math.isfinite(expected):
            usual_share = self.share_for_selection(expected)
            self._seconds_for_selection = seconds_for_selection(
                self._context, self._workforce, self._restarts, usual_share
            )

    # Planning.

    async def _order_a_stage(self, regions: Sequence[Source]) -> bool:
        """Start a stage of the descent that most lacks work. Tell whether any had one to start."""
        self._context.budget.check_alive()
        shares = self._share_out_the_workers()
        loads = {descent: self._arrivals.under_way(descent) / shares[descent] for descent in shares}
        pending = self._arrivals.pending()
        for descent in sorted(loads, key=loads.__getitem__):
            if descent in self._regional:
                stage = await compute(self._plan_in_a_region, descent, pending)
            else:
                stage = await compute(self._plan_around_the_best, regions, pending)
            if stage is not None:
                break
        else:
            stage = await compute(self._plan_repeats, pending)
        if stage is None:
            return False
        self._arrivals.start(stage)
        self._pace.ordered += len(stage)
        return True

    def _share_out_the_workers(self) -> dict[Descent, int]:
        self._pace.shares = self._regional.shares(self._restarts.current, self._workforce.size)
        return self._pace.shares

    def _plan_around_the_best(self, regions: Sequence[Source], pending: _Pending) -> Stage | None:
        """Plan a stage of the main descent, or of the restart that has its turn."""
        self._catch_up()
        if not self._may_order:
            return None
        restarts = self._restarts
        self._regional.review(
            restarts.main, self._workforce.size, self._pace.generation, self._next_rng()
        )
        self._share_out_the_workers()
        descent = restarts.current
        stage = self._plan_stage(self._planner, descent, regions, pending)
        if stage is not None or descent in pending or descent is restarts.main:
            return stage
        # The restart has run out of designs to try.
        restarts.end_restart(self._next_rng())
        return self._plan_stage(self._planner, restarts.main, regions, pending)

    def _plan_in_a_region(self, descent: Descent, pending: _Pending) -> Stage | None:
        planner = self._regional.prepare(descent, self._next_rng())
        stage = self._plan_stage(planner, descent, [], pending)
        if stage is None:
            self._regional.end(descent)
        return stage

    def _plan_repeats(self, pending: _Pending) -> Stage | None:
        """Run the designs under way on further seeds, in a space that has no others to offer.

        They may yet fail, so a budget is not spent on that.
        """
        descent = self._restarts.current
        designs = list(dict.fromkeys(pending.get(descent, ())))
        if not (designs and self._may_order) or self._context.budget.limit is not None:
            return None
        count = int(min(self._workforce.room, self._pace.allowance))
        repeated = islice(cycle(designs), max(1, count))
        orders = self._planner.one_seed_each(repeated, descent, self._next_rng())
        return Stage(self._context, orders, descent)

    def _plan_stage(
        self, planner: Planner, descent: Descent, regions: Sequence[Source], pending: _Pending
    ) -> Stage | None:
        if not self._may_order:
            return None
        if descent is not self._last_to_plan:
            # A seed serves the designs of one descent, which lie near enough to share noise.
            self._seeding.close_block()
        self._last_to_plan = descent
        size = self._pace.next_size(descent)
        own = pending.get(descent, [])
        brief = Brief(descent, size, self._pace.is_wide, regions, own, self._next_rng())
        orders = self._pace.affordable(planner.plan(brief))
        return Stage(self._context, orders, descent) if orders else None
