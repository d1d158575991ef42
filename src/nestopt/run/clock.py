"""A run's time limit, and the moments at which it ends the search, the race and the run.

Each of those moments is an *alarm*: a coroutine that returns when the moment has come. ``before``
races some work against an alarm.

Until an alarm first rings, a run is exactly the one that it would be with no time limit. From then
on it is *cut*, and cannot be retraced. That is written to the journal with the time used, so that a
resumed run goes on from all the evidence in the time that is left. A run that follows its workers
is cut from its start, and has only the last alarm.

The clock stands still while the search is paused.
"""

import math
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, nullcontext

import anyio

from nestopt.backends.pausing import current_pause
from nestopt.errors import ungrouped
from nestopt.journal import Notes
from nestopt.search.adaptive.tuning import TUNING
from nestopt.search.budget import Budget
from nestopt.search.workforce import Workforce

# The time that is kept back for ending the simulators and writing the journal.
_CLOSING_SHARE = 0.02
_MAX_CLOSING_SECONDS = 5.0

# The pace is first judged after this share of the time, and from at least so many replications.
_PACE_CHECK_SHARE = 1 / 8
_MIN_REPLICATIONS_FOR_PACE = 8

# Bounds on how the time is divided, whatever the pace: the search's share of all of it, and the
# share of what is left at the start of the race that goes to measuring the winner.
_MIN_SEARCH_SHARE = 0.5
_MIN_MEASURING_SHARE = 0.1
_MAX_MEASURING_SHARE = 0.5
# The winner's replications may be slower than the average so far.
_MEASURING_SAFETY_FACTOR = 1.5

# The clock looks about this often in a run, within the bounds that follow.
_LOOKS_PER_RUN = 500
_MIN_POLL_SECONDS = 0.005
_MIN_SAVE_SECONDS = 0.25
_MAX_SAVE_SECONDS = 30.0

# Keeps a division by a time or by a pace finite.
_TINY = 1e-9


class Clock:
    """Divides a run's time among its phases.

    Args:
        limit: The time limit in seconds, or None.
        used: The seconds that the run had used before it was resumed.
        began: When this start of the run began, on the event loop's clock.
        budget: The run's budget, from which the pace is read.
        notes: Where the time used is written down.
    """

    def __init__(
        self, limit: float | None, used: float, began: float, budget: Budget, notes: Notes
    ) -> None:
        self._pause = current_pause()
        self._has_limit = limit is not None
        self._used_before = used
        self._began = began
        self._budget = budget
        self._notes = notes
        self._seconds = _seconds_to_work(limit, used)
        self._is_cut = False
        self._live = anyio.Event()
        self._live_since = began
        self._spent_before_live = budget.replications.spent

    def go_live(self) -> None:
        """Start to enforce the limit. A replay is never cut short, since it buys nothing."""
        self._live_since = self._pause.current_time()
        self._spent_before_live = self._budget.replications.spent
        self._live.set()

    def following(self, workforce: Workforce | None) -> AbstractAsyncContextManager[None]:
        """Give the block in which a run follows its workers, if it does. That cuts the run."""
        if workforce is None:
            return nullcontext()
        self._cut()
        return workforce.at_work(self.seconds_left)

    def save(self) -> None:
        """Write down the time used so far."""
        if self._live.is_set():
            used = self._used_before + self._pause.current_time() - self._began
            self._notes.record_clock(used, self._is_cut)

    async def keep_saving(self) -> None:
        """Write down the time now and then, so that a kill does not set the clock back."""
        pause = max(_MIN_SAVE_SECONDS, self._seconds / _LOOKS_PER_RUN)
        pause = min(pause, _MAX_SAVE_SECONDS)
        while self._has_limit:
            await self._pause.sleep(pause)
            self.save()

    @property
    def time_left(self) -> float | None:
        """The seconds for which the run may still work, or None if it has no time limit."""
        return self.seconds_left if self._has_limit else None

    @property
    def affordable(self) -> float:
        """The replications for which there is time. It is infinite until the run is cut."""
        return self._pace * self.seconds_left if self._is_cut else math.inf

    def has_time_for(self, replications: float) -> bool:
        """Tell whether so many more replications fit at the pace so far. A no cuts the run."""
        knows_pace = self._live.is_set() and self._replications_since_live > 0
        if not knows_pace or self._pace * self.seconds_left >= replications:
            return True
        self._cut()
        return False

    async def before(
        self, alarm: Callable[[], Awaitable[object]], work: Callable[[], Awaitable[object]]
    ) -> bool:
        """Do ``work``, or cancel it when ``alarm`` returns. Tell whether it was done."""
        if not self._has_limit:
            await work()
            return True
        done = False

        async def cancel_at_alarm() -> None:
            await self._live.wait()
            await alarm()
            self._cut()
            tasks.cancel_scope.cancel()

        with ungrouped():
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(cancel_at_alarm)
                await work()
                done = True
                tasks.cancel_scope.cancel()
        return done

    # The alarms.

    async def too_slow(self, in_first_stage: Callable[[], bool]) -> None:
        """Return if the time allows few replications, and the first stage is still running.

        If it allows few, the budget is told in either case, so that later stages are narrower.
        """
        await self._reach(_PACE_CHECK_SHARE)
        while self._replications_since_live < _MIN_REPLICATIONS_FOR_PACE:
            await self._pause.sleep(self._poll_seconds)
        expected = self._pace * self._seconds * self._budget.round_size
        if expected < min(TUNING.wide_budget, self._budget.replications.fresh or math.inf):
            self._budget.expect(expected)
            self._cut()
            if in_first_stage():
                return
        await anyio.sleep_forever()

    async def search_is_over(self, share_for_selection: Callable[[float], float]) -> None:
        """Return when the rest of the time is the final selection's, and a design has worked."""
        await self._reach(_MIN_SEARCH_SHARE)
        expected = self._pace * self._seconds
        await self._reach(1 - share_for_selection(expected))
        while self.seconds_left and not self._budget.worked:
            await self._pause.sleep(min(self.seconds_left, self._poll_seconds))

    async def race_is_over(self, measuring_cost: int) -> None:
        """Return when there is just time to measure the winner with that many replications."""
        available = self.seconds_left
        await self._pause.sleep((1 - _MAX_MEASURING_SHARE) * available)
        needed = _MEASURING_SAFETY_FACTOR * measuring_cost / max(self._pace, _TINY)
        reserved = max(needed, _MIN_MEASURING_SHARE * available)
        await self._pause.sleep(max(0, self.seconds_left - reserved))

    async def time_is_up(self) -> None:
        """Return at the limit."""
        await self._reach(1)

    async def _reach(self, share: float) -> None:
        """Wait until a share of the time has gone."""
        moment = self._began + share * self._seconds
        await self._pause.sleep(max(0, moment - self._pause.current_time()))

    def _cut(self) -> None:
        self._is_cut = True
        self.save()

    @property
    def _replications_since_live(self) -> int:
        return self._budget.replications.spent - self._spent_before_live

    @property
    def _pace(self) -> float:
        """The replications that finish in a second, or with scenarios the rounds."""
        seconds = self._pause.current_time() - self._live_since
        return self._replications_since_live / self._budget.round_size / max(seconds, _TINY)

    @property
    def seconds_left(self) -> float:
        """The time until the limit, which is infinite if there is none."""
        return max(0, self._began + self._seconds - self._pause.current_time())

    @property
    def _poll_seconds(self) -> float:
        return max(_MIN_POLL_SECONDS, self._seconds / _LOOKS_PER_RUN)


def _seconds_to_work(limit: float | None, used: float) -> float:
    """Give what is left of a time limit, without the time that it takes to close the run."""
    if limit is None:
        return math.inf
    closing = min(_CLOSING_SHARE * limit, _MAX_CLOSING_SECONDS)
    return max(0, limit - used - closing)
