"""A run that follows its workers, as under ``width="auto"``.

It differs from a planned run in three ways. It depends on the clock from its start, so it is never
retraced. Its search ends by itself when the final selection's time has come. And the race and the
measurement run at the same time, so that neither waits for the other's slowest replication.
"""

from functools import partial

import numpy as np

from nestopt.problem.purposes import Purpose
from nestopt.run.driver import Run
from nestopt.search.concurrency import off_loop
from nestopt.search.context import Replies
from nestopt.search.selection.baseline import TRIAL_PLACE, needs_a_trial
from nestopt.search.selection.final import FinalSelection
from nestopt.search.selection.streamed import race_and_measure
from nestopt.search.workforce import Workforce

_TRIAL = np.array([TRIAL_PLACE])


class ParallelRun(Run):
    """Drives a search and a final selection that follow the workforce of their context."""

    #: What has come of the trial of today's design, until it is added to the evidence.
    _trial: Replies | None = None

    @property
    def _workforce(self) -> Workforce:
        assert self._context.workforce is not None
        return self._context.workforce

    async def _try_baseline(self) -> None:
        """Try today's design beside the search, so that no worker waits for it."""
        context = self._context
        if context.baseline is not None and needs_a_trial(context):
            today = context.baseline.design
            self._trial = context.replies_for(today, _TRIAL, Purpose.CHECK)
            self._workforce.start_soon(partial(context.buy_of, today, _TRIAL, self._trial))

    async def _keep_the_trial(self) -> None:
        today = self._context.baseline
        if today is not None and self._trial is not None:
            await self._context.keep_of(today.design, _TRIAL, self._trial)
            self._trial = None

    async def _search(self) -> None:
        async def iterate() -> None:
            self._stop_reason = await self._loop.run(self._settings.chosen_method.stop)

        async with self._searching():
            await self._clock.before(self._clock.time_is_up, iterate)
        await self._keep_the_trial()

    async def _race_and_measure(self, selection: FinalSelection) -> bool:
        workforce = self._workforce
        if not workforce.prefers_busy_workers:
            return await super()._race_and_measure(selection)
        in_time = False

        async def settle() -> None:
            nonlocal in_time
            in_time = await race_and_measure(self._context, workforce, selection)

        await self._clock.before(self._clock.time_is_up, settle)
        await off_loop(selection.read)
        return in_time
