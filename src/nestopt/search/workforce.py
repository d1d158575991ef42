"""The workers that a run follows under ``width="auto"``, and what they can do by its deadline.

Such a run orders replications just in time: whenever a worker would otherwise have to wait.

Notation: W workers, and a mean run time of μ seconds, so W / μ replications finish in a second.
μ is the workers' busy time for each finished replication (Little, 1961). That includes the time of
those that are still running, so it is not misled by the quick ones, which finish first.
"""

import math
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any

import anyio
import anyio.abc
import anyio.lowlevel

from nestopt.backends.backend import Backend, Status
from nestopt.backends.pausing import current_pause
from nestopt.errors import ungrouped
from nestopt.problem.goals.statistics.summaries import LARGE_SAMPLE
from nestopt.search.budget import Budget
from nestopt.search.stats.tuning import TUNING

#: A cluster that grows on demand is not asked for more workers than this.
MOST_WORKERS_ASKED_FOR = 1024
# The workers are counted about this often in a run time, and never more often than the next.
_LOOKS_IN_A_RUN_TIME = 16
_MIN_POLL_SECONDS = 0.01
# Planning may take this many times as long as it lately has, and no worker waits.
_PLANNING_ALLOWANCE = 2
# Where planning is slower than the workers, a longer queue would not help.
_MOST_AHEAD_OF_FEW_WORKERS = 64

_Work = Callable[[], Coroutine[Any, Any, None]]


class Workforce:
    """Follows the workers of a ``simulator``, on which a run spends its ``budget``.

    Its attributes are as of the last ``wait``, so a thread may read them.

    Attributes:
        size: W, which counts as 1 while no worker is there.
        run_time: μ of late, or None until a replication has finished.
        seconds_left: The time until the deadline.
        seconds_in_all: The time from the start of this run until the deadline.
        lead: The replications that are ordered ahead, to cover the time that planning takes.
        room: The replications to order now, so that no worker will wait. It may be negative.
    """

    def __init__(self, simulator: Backend, budget: Budget) -> None:
        self.size = 1
        self.run_time: float | None = None
        self.seconds_left = math.inf
        self.seconds_in_all = math.inf
        self.lead = 0
        self.room = 0
        self._simulator = simulator
        self._budget = budget
        self._pause = current_pause()
        self._tasks: anyio.abc.TaskGroup | None = None
        self._began = self._pause.current_time()
        self._present = 0
        #: The replications under way that some check holds back, so that they use no worker.
        self._held = 0
        self._starting = 0
        self._woke_at: float | None = None
        self._planning_seconds = 0.0
        self._has_room = anyio.Event()
        # Sums in which earlier replications count for less and less.
        self._busy_seconds = 0.0
        self._finished = 0.0
        self._counted_until = self._began
        budget.call_before_buying(self._count_busy_time)
        budget.call_on_arrival(self._count_arrivals)

    @asynccontextmanager
    async def at_work(self, seconds: float) -> AsyncIterator[None]:
        """Allow work in the background for a block that has so many seconds, and then cancel it."""
        self._began = self._pause.current_time()
        self.seconds_in_all = seconds
        self._renew()
        try:
            with ungrouped():
                async with anyio.create_task_group() as self._tasks:
                    yield
                    self._tasks.cancel_scope.cancel()
        finally:
            self._simulator._foresee(self, 0)

    def start_soon(self, work: _Work, tasks: anyio.abc.TaskGroup | None = None) -> None:
        """Start to buy one batch, which the next ``look`` counts as under way.

        Unless the caller gives its own ``tasks``, the work outlives the phase that has ordered it.
        """
        tasks = tasks or self._tasks
        assert tasks is not None
        self._starting += 1
        tasks.start_soon(self._begin, work)

    async def _begin(self, work: _Work) -> None:
        self._starting -= 1
        await work()

    # What the workers can do.

    @property
    def under_way(self) -> int:
        """The replications that are running or waiting for a worker, at this moment."""
        return self._budget.replications.under_way

    def replications_within(self, seconds: float) -> float:
        """Give how many replications finish in some time, or infinity while μ is unknown."""
        if not self.run_time:
            return math.inf
        return max(0, seconds) * self.size / self.run_time

    @property
    def done_while_planning(self) -> float:
        """The replications that may finish while the next ones are being planned."""
        if not self.run_time:
            return 0
        return self.replications_within(_PLANNING_ALLOWANCE * self._planning_seconds)

    def seconds_for(self, replications: float) -> float:
        """Give the time in which so many replications finish."""
        return replications * (self.run_time or 0) / self.size

    @property
    def seconds_for_stragglers(self) -> float:
        """The time by which a sequence of seeds lags behind, because of its slowest replication."""
        return TUNING.straggler_run_times * (self.run_time or 0)

    @property
    def seconds_to_finish(self) -> float:
        """The time that a replication is given. In a very short night, its margin is halved."""
        run_time = self.run_time or 0
        margin = (TUNING.run_time_margin - 1) * run_time
        is_short = self.seconds_in_all < 2 * self.seconds_for_stragglers
        return run_time + (margin / 2 if is_short else margin)

    @property
    def seconds_to_start(self) -> float:
        """For how much longer a replication may start, so that it is likely to finish in time."""
        return self.seconds_left - self.seconds_to_finish

    @property
    def startable(self) -> float:
        """How many replications, if they were ordered now, would start in time."""
        if self.seconds_to_start <= 0:
            return 0
        if self._is_last_call:
            return max(0, self.room)
        after_one_each = self.seconds_to_start - (self.run_time or 0)
        return self.room + self.size + self.replications_within(after_one_each)

    @property
    def is_slow_and_timed(self) -> bool:
        """Whether it has a deadline, and the simulator sets the pace and not the planning."""
        return math.isfinite(self.seconds_in_all) and self.done_while_planning <= self.size

    @property
    def prefers_busy_workers(self) -> bool:
        """Whether idle workers would cost more than replications that turn out not to be needed.

        Waiting for every straggler leaves the workers only a fraction of their replications.
        """
        remaining = self._budget.replications.remaining
        if self.run_time is None and math.isfinite(self.seconds_left):
            return True
        with_waiting = self.replications_within(self.seconds_left) / TUNING.straggler_run_times
        return math.isinf(remaining) or remaining > with_waiting

    # Following the workers.

    async def wait(self, wants_more: bool = True) -> None:
        """Wait until there is ``room`` or a moment has passed, and renew the attributes.

        Unless the caller ``wants_more``, room that there is already does not count.
        """
        self._time_the_planning()
        await anyio.lowlevel.checkpoint()
        await self.look()
        if not wants_more or self.room <= 0:
            self._has_room = anyio.Event()
            with anyio.move_on_after(self._poll_seconds):
                await self._has_room.wait()
            await self.look(has_waited=True)
        self._woke_at = self._pause.current_time()

    async def look(self, has_waited: bool = False) -> None:
        """Renew the attributes, once the run is not paused and all started work is counted.

        Only a caller that ``has_waited`` can tell held-back work from work on its way to a worker.
        """
        while self._starting:
            await anyio.lowlevel.checkpoint()
        await self._pause.wait_until_over()
        self._renew(has_waited)

    @property
    def _poll_seconds(self) -> float:
        seconds = self.run_time or self._pause.current_time() - self._began
        return max(_MIN_POLL_SECONDS, seconds / _LOOKS_IN_A_RUN_TIME)

    def _time_the_planning(self) -> None:
        if self._woke_at is not None:
            seconds = self._pause.current_time() - self._woke_at
            self._planning_seconds = max(seconds, (seconds + self._planning_seconds) / 2)

    def _renew(self, has_waited: bool = False) -> None:
        self._count_busy_time()
        status = self._simulator.status
        self._present = status.workers
        self.size = max(1, self._present)
        held = self._count_held(status)
        self._held = held if has_waited else min(held, self._held)
        self.seconds_left = max(0, self._began + self.seconds_in_all - self._counted_until)
        if self._finished:
            # Just after many have finished together, the busy time understates the run time.
            by_busy_time = self._busy_seconds / self._finished
            self.run_time = max(by_busy_time, self._simulator._recent_run_time())
            most_ahead = max(self.size, _MOST_AHEAD_OF_FEW_WORKERS)
            self.lead = round(min(self.done_while_planning, most_ahead))
            account = self._budget.replications
            to_come = self.replications_within(self.seconds_left)
            self._budget.expect(account.spent - account.carried + to_come)
        self.room = self._room_now()
        self._simulator._foresee(self, self._further_workers_of_use())

    def _count_held(self, status: Status) -> int:
        """Count the replications that are neither running nor queued, while a worker is idle."""
        if status.queued or status.busy >= status.workers:
            return 0
        return max(0, self.under_way - status.busy)

    @property
    def _idle(self) -> int:
        """The workers that have nothing to do, or less than 0 if work is waiting for them."""
        # If all work is held back, as in an outage, more of it would only pile up.
        return self.size + min(self._held, self.size) - self.under_way

    def _room_now(self) -> int:
        if not self._is_last_call:
            # Besides the lead, one replication waits, so that the next free worker finds work.
            return self._idle + self.lead + 1
        return self._idle if self._idle >= self.size / _LOOKS_IN_A_RUN_TIME else 0

    @property
    def _is_last_call(self) -> bool:
        """Whether a replication that had to wait for a worker might start too late."""
        return 0 < self.seconds_to_start < (self.run_time or 0)

    def _further_workers_of_use(self) -> int:
        """Ask a cluster that grows on demand to double, for as long as new workers could finish."""
        if self.seconds_to_start <= 0:
            return 0
        further = min(self.size, MOST_WORKERS_ASKED_FOR - self.size)
        return int(max(0, min(further, self._budget.replications.remaining)))

    # Timing the replications.

    def _count_busy_time(self) -> None:
        now = self._pause.current_time()
        busy = max(0, min(self._present, self.under_way - self._held))
        self._busy_seconds += busy * (now - self._counted_until)
        self._counted_until = now

    def _count_arrivals(self, count: int) -> None:
        """Note replications that are about to be counted as finished.

        The search moves to other designs, which may be slower, so older run times are forgotten.
        """
        self._count_busy_time()
        kept = math.exp(-count / max(self.size, LARGE_SAMPLE))
        self._busy_seconds *= kept
        self._finished = (self._finished + count) * kept
        if self._idle + self.lead + count >= 0:
            self._has_room.set()
