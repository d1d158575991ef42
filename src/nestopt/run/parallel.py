"""A run that follows its workers, as under ``width="auto"``.

It differs from a planned run in three ways. It depends on the clock from its start, so it is never
retraced. Its search ends by itself when the final selection's time has come. And the race and the
measurement run at the same time, so that neither waits for the other's slowest replication.
"""

from nestopt.run.driver import Run
from nestopt.search.concurrency import off_loop
from nestopt.search.selection.final import FinalSelection
from nestopt.search.selection.streamed import race_and_measure


class ParallelRun(Run):
    """Drives a search and a final selection that follow the workforce of their context."""

    async def _search(self) -> None:
        async def iterate() -> None:
            self._stop_reason = await self._loop.run(self._settings.chosen_method.stop)

        async with self._searching():
            await self._clock.before(self._clock.time_is_up, iterate)

    async def _race_and_measure(self, selection: FinalSelection) -> bool:
        workforce = self._context.workforce
        assert workforce is not None
        if not workforce.is_short_of_time:
            return await super()._race_and_measure(selection)
        in_time = False

        async def settle() -> None:
            nonlocal in_time
            in_time = await race_and_measure(self._context, workforce, selection)

        await self._clock.before(self._clock.time_is_up, settle)
        await off_loop(selection.read)
        return in_time
