"""Telling an outage of the simulator from a fault of a design, and waiting for it to end.

Faults are held back until the simulator is seen to work. So neither a search nor a journal ever
hears of those that an outage caused.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import anyio
import anyio.lowlevel

from nestopt.backends.backend import Backend
from nestopt.backends.batch import Batch, Outcomes, Part
from nestopt.backends.pausing import current_pause
from nestopt.backends.queue import logger
from nestopt.backends.wrapper import Wrapper
from nestopt.errors import SimulationError, ungrouped
from nestopt.problem.purposes import Purpose
from nestopt.problem.replies import Failure
from nestopt.problem.theta import Theta

_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 300.0
# Unless the user says otherwise, an outage is waited out for this share of the run's time so far.
_SHARE_WAITED = 0.1
_LEAST_WAIT_SECONDS = 15.0
_MOST_WAIT_SECONDS = 1800.0
# So many faults in a row are looked into at once, without waiting for the rest of their batch.
_ALARMING_STREAK = 8
# A streak with less than this chance may have been an outage that is over already.
_UNLIKELY = 1e-4
_SHORTEST_STREAK = 3
_MOST_ROUNDS_IN_VAIN = 5
_WITNESSES = 3


class _Attempt:
    """One pass over some positions of a batch. It passes answers on, and holds the faults."""

    def __init__(self, batch: Batch, positions: Sequence[int], alarm: int) -> None:
        self.held: dict[int, Failure] = {}
        self.longest_streak: list[int] = []
        #: Whether something that was handed out after every fault was also answered after them.
        self.vouched = True
        self.witness: int | None = None
        #: How many faults in a row raise the alarm.
        self.alarm = alarm
        #: Whether the attempt was ended because the simulator was down at an alarm.
        self.cut_short = False
        self.on_alarm: Callable[[], object] = lambda: None
        self._batch = batch
        self._positions = positions
        self._answered: list[Sequence[int]] = []
        self._streak: list[int] = []
        self._last_fault = -1

    def part(self) -> Part:
        """Give what to run. Kept here, it would hold the batch in a cycle of references."""
        return Part(self._batch, self._positions, self._hear)

    def _hear(self, positions: Sequence[int], outcomes: Outcomes) -> None:
        if outcomes.failures:
            positions, outcomes = self._hold_faults(positions, outcomes)
        elif positions:
            self._note_answer(positions[-1], worked=True)
        if positions:
            self._answered.append(positions)
            self._batch.finish(positions, outcomes)

    def _note_answer(self, position: int, worked: bool) -> None:
        self._streak = []
        if position > self._last_fault:
            self.vouched = True
        if worked:
            self.witness = position

    def _hold_faults(
        self, positions: Sequence[int], outcomes: Outcomes
    ) -> tuple[list[int], Outcomes]:
        answers = []
        for place, position in enumerate(positions):
            failure = outcomes.failures.get(place)
            if failure is None or failure.is_answer:
                self._note_answer(position, worked=failure is None or failure.only_outputs)
                answers.append(place)
                continue
            self.held[position] = failure
            self.vouched = False
            self._last_fault = max(self._last_fault, position)
            self._streak.append(position)
            if len(self._streak) > len(self.longest_streak):
                self.longest_streak = self._streak
            if len(self._streak) >= self.alarm:
                self.on_alarm()
        return [positions[place] for place in answers], outcomes.pick(answers)

    def unanswered(self) -> list[int]:
        """List the positions that failed, or did not finish."""
        answered = {position for some in self._answered for position in some}
        return [position for position in self._positions if position not in answered]

    def release(self) -> None:
        """Pass on the faults, which are the designs' own."""
        failures = dict(enumerate(self.held.values()))
        self._batch.finish(list(self.held), Outcomes([math.nan] * len(failures), {}, failures))


class OutageGuard(Wrapper):
    """A backend around another. Its witnesses are replications that once worked.

    If ``strict``, a design's own fault ends the run, so the rest of its batch is not waited for.
    """

    def __init__(self, backend: Backend, wait: float | None, strict: bool) -> None:
        super().__init__(backend)
        self._wait = wait
        self._strict = strict
        self._witnesses: deque[tuple[Theta, int]] = deque()
        self._pause = current_pause()
        self._began = self._pause.current_time()
        self._turn = anyio.Lock()
        self._outages = 0
        self._asked = 0
        self._own_faults = 0

    def remember(self, witnesses: Iterable[tuple[Theta, int]]) -> None:
        """Take note of replications that worked before this start."""
        self._witnesses.extend(islice(witnesses, _WITNESSES))

    def patience(self) -> float:
        """Give the seconds for which an outage is waited out."""
        if self._wait is not None:
            return self._wait
        share = _SHARE_WAITED * (self._pause.current_time() - self._began)
        return min(_MOST_WAIT_SECONDS, max(_LEAST_WAIT_SECONDS, share))

    async def _replicate(self, batch: Batch) -> None:
        self._asked += len(batch)
        positions: Sequence[int] = range(len(batch))
        in_vain = 0
        while positions:
            attempt = _Attempt(batch, positions, 1 if self._strict else _ALARMING_STREAK)
            outages = self._outages
            await self._run(attempt, batch)
            if not attempt.held:
                return
            if not attempt.vouched or self._strict:
                await self._ensure_working(attempt, batch, outages)
            unanswered = attempt.unanswered()
            in_vain = in_vain + 1 if len(unanswered) == len(positions) else 0
            if self._outages != outages and in_vain < _MOST_ROUNDS_IN_VAIN:
                positions = unanswered
            elif (mended := await self._retry_one(attempt, batch)) is not None:
                positions = [position for position in unanswered if position != mended]
            else:
                self._own_faults += len(attempt.held)
                attempt.release()
                await anyio.lowlevel.checkpoint_if_cancelled()
                positions = [position for position in unanswered if position not in attempt.held]

    async def _run(self, attempt: _Attempt, batch: Batch) -> None:
        """Run an attempt to its end, or until there is no point in going on with it."""
        if self._strict:
            with anyio.CancelScope() as scope:
                attempt.on_alarm = scope.cancel
                await self._backend._replicate(attempt.part())
        else:
            # A task that ends by a cancel from outside leaves its frames, and so the batch, to the
            # garbage collector.
            watching = anyio.CancelScope()

            async def watch(whole: anyio.CancelScope) -> None:
                with watching:
                    await self._watch(attempt, batch, whole)

            with ungrouped():
                async with anyio.create_task_group() as tasks:
                    tasks.start_soon(watch, tasks.cancel_scope)
                    await self._backend._replicate(attempt.part())
                    watching.cancel()
        self._note_witness(attempt, batch)

    async def _watch(self, attempt: _Attempt, batch: Batch, scope: anyio.CancelScope) -> None:
        while True:
            alarmed = anyio.Event()
            attempt.on_alarm = alarmed.set
            await alarmed.wait()
            self._note_witness(attempt, batch)
            if self._witnesses and not await self._works():
                attempt.vouched = False
                attempt.cut_short = True
                scope.cancel()
            attempt.alarm *= 2

    def _note_witness(self, attempt: _Attempt, batch: Batch) -> None:
        """Keep the newest first. The oldest stay too, in case one design alone has gone bad."""
        if (position := attempt.witness) is not None:
            attempt.witness = None
            if len(self._witnesses) >= _WITNESSES:
                self._witnesses.popleft()
            self._witnesses.appendleft((batch.thetas[position], batch.seeds[position]))

    async def _works(self) -> bool:
        """Repeat a replication that once worked. After a failure, another has the next turn."""
        theta, seed = self._witnesses[0]
        probe = Batch([theta], [seed], purpose=Purpose.CHECK)
        await self._backend._replicate(probe)
        works = all(failure.is_answer for failure in probe.failures.values())
        if not works:
            self._witnesses.rotate(-1)
        return works

    async def _ensure_working(self, attempt: _Attempt, batch: Batch, outages: int) -> None:
        """Return once the simulator works, having counted an outage if it did not."""
        async with self._turn:
            if not self._witnesses or self._outages != outages:
                return
            if not attempt.cut_short and await self._works():
                return
            seconds = self.patience()
            pause = _FIRST_PAUSE_SECONDS
            if seconds:
                logger.warning(
                    "A replication that once worked now fails, so the simulator seems to be down. "
                    "Waiting for it, for up to %.0f s.",
                    seconds,
                )
            deadline = self._pause.current_time() + seconds
            while (left := deadline - self._pause.current_time()) > 0:
                await self._pause.sleep(min(pause, left))
                if await self._works():
                    logger.warning("The simulator works again.")
                    self._outages += 1
                    return
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            raise _gave_up(attempt, batch, seconds)

    async def _retry_one(self, attempt: _Attempt, batch: Batch) -> int | None:
        """Try again one fault of an unlikely streak, and give its position if it now works."""
        streak = attempt.longest_streak
        other_faults = self._own_faults + len(attempt.held) - len(streak)
        rate = (other_faults + 1) / (self._asked + 1)
        unlikely = len(streak) >= _SHORTEST_STREAK and rate ** len(streak) < _UNLIKELY
        if not (self._witnesses and unlikely):
            return None
        position = streak[len(streak) // 2]
        again = _Attempt(batch, [position], _ALARMING_STREAK)
        await self._backend._replicate(again.part())
        return None if again.held else position


def _gave_up(attempt: _Attempt, batch: Batch, seconds: float) -> SimulationError:
    position, failure = next(reversed(attempt.held.items()))
    advice = ""
    if failure.cause is not None:
        # Only a function in this process has its exception at hand.
        advice = (
            " If an earlier call may have spoiled a plain function, set workers=1, so that its "
            "process can be replaced."
        )
    error = SimulationError(
        f"The simulator has stopped working: replications that once worked have failed for "
        f"{seconds:.0f} s, so no design is blamed. Mend it and run the same again, or set "
        f"outage_wait to wait longer.{advice} The last: {failure.reason}",
        dict(batch.thetas[position]),
        batch.seeds[position],
        failure.output,
    )
    error.__cause__ = failure.cause
    return error
