"""The search of a model without noise, when it follows its workers.

Each design is a stage of its own, and is learned from as soon as it has finished.
"""

import math
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import anyio.lowlevel

from nestopt.problem.space.nodes import Points
from nestopt.search.adaptive.tuning import TUNING
from nestopt.search.context import Context, off_loop
from nestopt.search.evidence.designs import Design
from nestopt.search.exact.strategy import ExactStrategy, Stage
from nestopt.search.workforce import Workforce


class ParallelExactStrategy(ExactStrategy):
    """One run of ``NPAdaptive`` on a model without noise, which follows a ``workforce``."""

    def __init__(self, context: Context, workforce: Workforce, start: Sequence[Points]) -> None:
        super().__init__(context, None, start)
        self._workforce = workforce
        self._is_over = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with super().running():
            yield
            # What is under way is now waited for, and nothing more is started.
            self._is_over = True

    @property
    def width(self) -> int:
        return math.ceil(self._workforce.size / self._context.budget.round_size)

    @property
    def _reason_for_no_designs(self) -> str:
        return "exhausted" if self._workforce.seconds_to_start > 0 else "time_limit"

    async def _fill_pipeline(self) -> None:
        """Start a design for each worker that would otherwise wait."""
        workforce = self._workforce
        await workforce.look()
        while not self._stages and workforce.room <= 0 < workforce.seconds_to_start:
            # Today's design has all the workers.
            await workforce.wait()
        if self._is_over or workforce.room <= 0 or workforce.seconds_to_start <= 0:
            return
        stages, _ = TUNING.stages_under_way
        wanted = max(workforce.room / self._context.budget.round_size, self.width / stages)
        wanted = min(wanted, workforce.startable / self._context.budget.round_size)
        count = int(min(math.ceil(wanted), self._allowance))
        points = await off_loop(self._plan, count) if count else []
        self._allowance -= len(points)
        for point in points:
            stage = Stage([self._context.evidence.enter(point)])
            self._stages.append(stage)
            self._begin(stage)
        # This lets the new stages reach the budget, which counts them as under way.
        await anyio.lowlevel.checkpoint()

    async def _next_finished(self) -> list[Design]:
        """Wait until some designs have finished and a worker needs more, and give those designs."""
        while True:
            await self._workforce.wait(wants_more=False)
            finished = [stage for stage in self._stages if stage.has_finished]
            if finished and self._workforce.room > 0:
                break
            # Workers may have joined.
            await self._fill_pipeline()
        self._stages = deque(stage for stage in self._stages if not stage.has_finished)
        return [design for stage in finished for design in stage.designs]
