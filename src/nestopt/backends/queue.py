"""The queue between callers and workers: who gets which work next, and what becomes of it.

It knows no transport. Every chunk that is taken comes back through exactly one of ``finish``,
``lose``, ``interrupt``, ``give_back``, ``split`` and ``refuse``; ``seats.work`` does that for
a coroutine.

Terms:
    order  the replications that a caller waits for: one batch, or some single calls together
    chunk  the part of an order that one worker is given at once
    try    one run of a chunk, which ends with an answer or is lost
"""

import itertools
import logging
import math
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import anyio
import anyio.lowlevel

from nestopt.backends.backend import Status
from nestopt.backends.backoff import Backoff
from nestopt.backends.batch import Batch, Outcomes
from nestopt.backends.blame import Blame, Strike
from nestopt.backends.orders import MAIN_LANE, BatchOrder, CallOrder, Chunk, Lane, Order
from nestopt.backends.pace import MOST_IN_CHUNK, Pace
from nestopt.backends.reference import Reference
from nestopt.backends.tally import Seat, Tally, WorkerClock
from nestopt.backends.waiting import Priorities, WaitingLine
from nestopt.backends.wakeups import Promise, promise_maker
from nestopt.errors import PoolError
from nestopt.problem.goals import Goal
from nestopt.problem.replies import Failure
from nestopt.problem.theta import Theta

logger = logging.getLogger("nestopt.workers")

# The calls of one chunk all wake in one turn of the event loop, which must stay short.
_MOST_CALLS_TOGETHER = 512


class Lost(Exception):
    """A try ended without an answer, and another might not. ``reason`` is as in ``Failure``."""

    def __init__(self, reason: str, output: str = "") -> None:
        super().__init__(reason, output)
        self.reason = reason
        self.output = output


class Interrupted(Lost):
    """A try ended as it might have by a cut or a kill, so the design need not be to blame."""


def overdue(timeout: float) -> str:
    """Give the reason for a try that passed its deadline."""
    return f"The simulator gave no answer within the timeout of {timeout:g} s"


def _cut_off(chunk: Chunk, reason: str) -> PoolError:
    return PoolError(
        f"{reason}, {len(chunk.strikes)} times while it ran {dict(chunk.thetas[0])}, seed "
        f"{chunk.seeds[0]}. No worker crashed, so the design is not blamed. Look for whatever "
        f"stops the workers or cuts their connections, such as a proxy, or a reply that is too "
        f"large for the protocol."
    )


def _count_wanted(chunks: Iterable[Chunk]) -> int:
    return sum(len(chunk.order.wanted(chunk.positions)) for chunk in chunks)


class WorkQueue:
    """Hands out the batches of many callers, by priority and in turn.

    Use it on the event loop only.

    Attributes:
        on_work: Is called when a caller adds work.
        shortcut: If it is set, it may answer a single call before that is queued.
        patience: Gives the seconds for which callers will wait for workers that cannot be started
            again.
        doubts_faults: Whether the backend must see that a worker still works before it blames a
            failure on the design.
        reference: The sample of replications with which a backend compares a new worker. It is
            replaced if another queue takes this one over, so a study must not keep it.
        foreseen: The further replications that each caller would order if there were more workers.
        workers: How many chunks can run at once.
        losses: How many tries have ended without an answer.
        error: Why the queue was closed, or None while it is open.
    """

    def __init__(self, retries: int, timeout: float | None, chunk_seconds: float) -> None:
        self.on_work: Callable[[], None] = self._wake_workers
        self.shortcut: Callable[[Theta, int], float | None] | None = None
        self.patience: Callable[[], float] = lambda: 0.0
        self.doubts_faults = False
        self.reference = Reference()
        self.foreseen: dict[object, int] = {}
        self.workers = 1
        self.pace = Pace(chunk_seconds)
        self.losses = 0
        self.blame = Blame(retries + 1)
        self.error: Exception | None = None
        self.priorities = Priorities()
        self.tally = Tally()
        self.busy_clock = WorkerClock()
        self._presence_clock = WorkerClock()
        self.seats: list[Seat] = []
        self.seat_numbers = itertools.count()
        self.timeout = timeout
        self._retries = retries
        self._orders = WaitingLine()
        # The chunks that have come back, the highest priority first.
        self._again: deque[Chunk] = deque()
        self._backoff = Backoff()
        # The work of paused searches, which has come up for its turn.
        self._held: list[Order | Chunk] = []
        self._under_way: set[Chunk] = set()
        self._parked: set[Chunk] = set()
        self._calls: dict[Lane, CallOrder] = {}
        self._more: anyio.Event | None = None
        self._new_promise = promise_maker()

    @property
    def running(self) -> int:
        """How many chunks have been taken and have not come back."""
        return len(self._under_way)

    @property
    def has_work(self) -> bool:
        """Whether ``take`` may find a chunk."""
        return bool(self._orders or self._again)

    @property
    def may_send_ahead(self) -> bool:
        """Whether a chunk may wait at a busy worker, where no higher priority could overtake it."""
        return self.priorities.lowest == self.priorities.highest

    def count_waiting(self) -> int:
        """Count the replications that somebody waits for, and that a free worker could take."""
        return sum(order.waiting() for order in self._orders) + _count_wanted(self._again)

    def with_counts(self, status: Status) -> Status:
        """Add to a backend's account of its workers the work that waits, and that has been done."""
        return replace(
            status,
            queued=self.count_waiting() + _count_wanted([*self._backoff.due, *self._parked]),
            completed=self.tally.completed,
            errors=self.tally.errors,
            busy_seconds=self.busy_clock.seconds,
            worker_seconds=self._presence_clock.seconds,
        )

    def note_present(self, workers: int) -> None:
        """Note how many workers are there from now on, which may be none."""
        self._presence_clock.set_count(workers)
        self._count_busy()

    async def run(self, batch: Batch, lane: Lane = MAIN_LANE) -> None:
        """Return once the batch is finished. A cancel withdraws it."""
        await anyio.lowlevel.checkpoint_if_cancelled()
        if self.error is not None:
            raise self.error
        if not len(batch):
            return
        order = BatchOrder(batch, lane)
        self._orders.append(order)
        try:
            self.on_work()
            await order.over.wait()
        finally:
            order.over.set()
            order.abandon_unwanted()
        if order.error is not None:
            raise order.error

    def call(self, theta: Theta, seed: int, lane: Lane) -> tuple[Promise, CallOrder, int]:
        """Queue one replication, in the same order as the other single calls of its lane.

        Give the promise of its value, that order, and the replication's position in it.
        """
        if self.error is not None:
            raise self.error
        calls = self._calls.get(lane)
        if calls is None or len(calls.seeds) >= _MOST_CALLS_TOGETHER:
            calls = CallOrder(lane)
            self._calls[lane] = calls
            self._orders.append(calls)
        position = len(calls.seeds)
        promise = self._new_promise()
        calls.thetas.append(theta)
        calls.seeds.append(seed)
        calls.promises.append(promise)
        self.on_work()
        return promise, calls, position

    def close(self, error: Exception) -> None:
        """Raise ``error`` in every caller, now and later. The first error stands."""
        if self.error is not None:
            return
        self.error = error
        self._release_held()
        chunks = (*self._again, *self._backoff.due, *self._under_way)
        for order in {*self._orders, *(chunk.order for chunk in chunks)}:
            order.fail(range(len(order.seeds)), error)
        self._orders.clear()
        self._again.clear()
        self._backoff.due.clear()

    def take_over(self, other: "WorkQueue") -> None:
        """Take the callers and the studies of a queue from which nothing has been taken yet."""
        for order in other._orders:
            self._orders.append(order)
        other._orders.clear()
        self.doubts_faults |= other.doubts_faults
        if other.reference.has_studies:
            self.patience = other.patience
        self.reference.take_over(other.reference)
        other.reference = self.reference

    @contextmanager
    def studying(self, goal: Goal, repeatable: bool) -> Iterator[None]:
        """Count a study as running during a block, and compare workers on what it needs."""
        self.reference.serve(goal, repeatable)
        self.reference.begin_study()
        try:
            yield
        finally:
            self.reference.end_study()

    def upcoming(self) -> Chunk | None:
        """Show the chunk that has come back and will be taken next, if there is one."""
        while self._again:
            chunk = self._again[0]
            if chunk.order.pause.is_on:
                self._hold(chunk, chunk.order)
            elif chunk.wanted:
                break
            self._again.popleft()
        if not self._again or self._orders.outranks(self._again[0].priority):
            return None
        return self._again[0]

    def outranks(self, chunk: Chunk) -> bool:
        """Tell whether ``take`` would find work of a higher priority than a chunk's."""
        retry = self.upcoming()
        if retry is not None and retry.priority > chunk.priority:
            return True
        return self._orders.outranks(chunk.priority)

    def take(self, most: int = MOST_IN_CHUNK) -> Chunk | None:
        """Take the next chunk, of ``most`` replications at most, if any work is waiting."""
        is_retry_next = self._again and self.upcoming()
        chunk = self._take_again(most) if is_retry_next else self._take_new(most)
        if chunk is not None:
            chunk.order.running.add(chunk)
            self._under_way.add(chunk)
            self._count_busy()
        return chunk

    def _take_again(self, most: int) -> Chunk:
        old = self._again.popleft()
        positions = old.order.wanted(old.positions)
        size = 1 if old.suspect else self._size(old.order.lane, len(positions), self.workers, most)
        if len(positions) > size:
            self._again.appendleft(old.part(positions[size:]))
        return old.part(positions[:size])

    def _size(self, lane: Lane, left: int, sharers: int, most: int) -> int:
        """Choose the size of a chunk, when ``sharers`` workers divide the ``left`` replications.

        A running chunk cannot be interrupted, so it is kept short if a higher priority exists.
        """
        if lane.priority < self.priorities.highest:
            most = min(most, self.pace.worth_a_message)
        return min(left, most, self.pace.share(left, sharers))

    def _take_new(self, most: int) -> Chunk | None:
        while self._orders:
            order = self._orders.pop()
            if order.pause.is_on:
                self._hold(order, order)
                continue
            start = order.taken
            total = len(order.seeds)
            size = total - start
            if size > 1:
                # Other orders keep the other workers busy, so this one need not be cut as fine.
                sharers = max(1, self.workers - self._orders.count(order.lane.priority))
                size = self._size(order.lane, size, sharers, most)
            order.taken += size
            positions = order.wanted(range(start, order.taken))
            if order.taken < total and (positions or order.wanted(range(order.taken, total))):
                self._orders.append(order)
            elif order is self._calls.get(order.lane):
                del self._calls[order.lane]
            if positions:
                return Chunk(order, positions)
        return None

    def _hold(self, work: Order | Chunk, order: Order) -> None:
        """Keep an order, or a chunk of it, from the workers until its search is resumed."""
        self._held.append(work)
        order.pause.call_at_end(self._resume)

    def _resume(self) -> None:
        if self.error is None:
            self._release_held()
            self.on_work()

    def _release_held(self) -> None:
        """Put all that is held back in line. What is still paused is held again at its turn."""
        held = self._held
        self._held = []
        for work in held:
            if isinstance(work, Chunk):
                self._requeue(work)
            else:
                self._orders.append(work)

    def finish(self, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        """Record the outcomes of a chunk's first replications. Any others are handed out again."""
        self._release(chunk)
        self.blame.answers += 1
        if chunk.strikes:
            self.blame.acquit(chunk.strikes)
        count = len(outcomes.values)
        positions = chunk.positions
        # A refusal may be instant, and says nothing of the time that a replication takes.
        failed = sum(not failure.only_outputs for failure in outcomes.failures.values())
        succeeded = count - failed
        if succeeded:
            self.pace.record(succeeded, seconds)
        if count < len(positions):
            self._requeue(Chunk(chunk.order, positions[count:]))
            positions = positions[:count]
        self.tally.add(outcomes)
        chunk.order.finish(positions, outcomes)

    def lose(self, chunk: Chunk, reason: str, output: str = "", *, pause: bool = True) -> None:
        """Run again a chunk whose try failed, or fail it if that was its last try.

        A try counts only against a single replication. Those of a longer chunk are run singly from
        here on, which finds the guilty one at no cost to the innocent. A try that counts is
        followed by a ``pause``, longer each time, while other work goes on.
        """
        again = self._take_back(chunk)
        if len(chunk) > 1:
            self._retry(again, reason, pauses=0)
            return
        again.tries += 1
        if again.tries > self._retries:
            self._fail(again, reason, output)
        else:
            self._retry(again, reason, pauses=again.tries if pause else 0)

    def interrupt(self, chunk: Chunk, strike: Strike, reason: str, output: str = "") -> None:
        """Run again a chunk whose worker was lost, or fail it if ``blame`` finds it guilty."""
        again = self._take_back(chunk)
        again.strikes = (*chunk.strikes, strike)
        if self.blame.is_guilty(again.strikes):
            self._fail(again, reason, output)
        elif self.blame.is_cut_off(again.strikes):
            self.tally.errors += len(again)
            again.order.fail(again.positions, _cut_off(again, reason))
        else:
            tries = self.blame.tries_used(again.strikes)
            has_cost_a_try = tries > self.blame.tries_used(chunk.strikes)
            self._retry(again, reason, pauses=tries if has_cost_a_try else 0)

    def _take_back(self, chunk: Chunk) -> Chunk:
        """Count the loss of a chunk, and give the chunk for its next try."""
        self._release(chunk)
        self.losses += 1
        again = chunk.part(chunk.positions)
        again.losses += 1
        again.lost_at = time.perf_counter()
        return again

    def _fail(self, chunk: Chunk, reason: str, output: str) -> None:
        if self._retries:
            reason = f"{reason} on each of {self._retries + 1} tries"
        failures = {0: Failure(reason, output)}
        self.tally.errors += 1
        chunk.order.finish(chunk.positions, Outcomes([math.nan], failures=failures))
        self._backoff.shorten()

    def _retry(self, chunk: Chunk, reason: str, pauses: int) -> None:
        """Hand out a chunk again: at once, or after the last of so many growing ``pauses``."""
        if not chunk.wanted:
            return
        logger.info("%s. Running %d replication(s) again.", reason, len(chunk))
        if pauses and self._backoff.is_running:
            self._backoff.add(chunk, pauses)
        else:
            self._requeue(chunk)

    async def keep_pauses(self) -> None:
        """Delay retries, and hand out each delayed chunk when it is due, until cancelled."""
        await self._backoff.run(self._end_pauses)

    def _end_pauses(self, chunks: list[Chunk]) -> None:
        for chunk in reversed(chunks):
            self._requeue(chunk)
        self.on_work()

    def park(self, chunk: Chunk) -> None:
        """Count a chunk that has been taken as waiting, until it is unparked or comes back."""
        self._parked.add(chunk)
        self._count_busy()

    def unpark(self, chunk: Chunk) -> None:
        """Count a parked chunk as running."""
        self._parked.remove(chunk)
        self._count_busy()

    def give_back(self, chunk: Chunk) -> None:
        """Hand out again a chunk that was never started, or was stopped for another's fault."""
        self._release(chunk)
        self._requeue(chunk)

    def split(self, chunk: Chunk) -> None:
        """Hand out a chunk's replications again, singly, to find one that cannot be run."""
        self._release(chunk)
        self._requeue(Chunk(chunk.order, chunk.positions, losses=1))

    def refuse(self, chunk: Chunk, error: Exception) -> None:
        """Raise ``error`` in the callers of a chunk that no worker could ever run."""
        self._release(chunk)
        self.tally.errors += len(chunk)
        chunk.order.fail(chunk.positions, error)

    def _release(self, chunk: Chunk) -> None:
        self._under_way.remove(chunk)
        self._parked.discard(chunk)
        chunk.order.running.remove(chunk)
        self._count_busy()

    def _count_busy(self) -> None:
        # Any chunks beyond one for each worker have only been sent ahead.
        sent = len(self._under_way) - len(self._parked)
        self.busy_clock.set_count(min(sent, self._presence_clock.count))

    def _requeue(self, chunk: Chunk) -> None:
        """Put a chunk before all others of its priority."""
        place = bisect_left(self._again, -chunk.priority, key=lambda other: -other.priority)
        self._again.insert(place, chunk)
        self._wake_workers()

    def _wake_workers(self) -> None:
        if self._more is not None:
            self._more.set()
            self._more = None

    async def next(self, most: int = MOST_IN_CHUNK) -> Chunk:
        """Wait for a chunk and take it."""
        await anyio.lowlevel.checkpoint()
        while (chunk := self.take(most)) is None:
            self._more = self._more or anyio.Event()
            await self._more.wait()
        return chunk
