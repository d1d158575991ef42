"""Keeping a study to one model on workers that do not greet: Dask's, and line servers.

The first worker to answer is the source of the `Reference`. What another gives in a study counts
only once that worker has passed a `WorkerCheck`. A worker that has restarted is a new worker.
"""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable
from functools import partial
from typing import Generic, TypeVar

import anyio

from nestopt.backends.batch import Origin, Outcomes
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import WorkQueue, logger
from nestopt.backends.worker_check import (
    CHEAP_SECONDS,
    ROLL_BACK,
    Outcome,
    Revisions,
    WorkerCheck,
    cheap_replays,
    until,
)
from nestopt.problem.theta import Theta

Worker = TypeVar("Worker", bound=Hashable)


class Newcomers(Generic[Worker]):
    """Knows which workers run the model of a reference. A worker is any key that a backend likes.

    Args:
        queue: What the workers take from. They are compared with its reference.
        name_of: Gives what a message calls a worker.
        replay: Runs one replication on a worker.
        gone: What `replay` raises if the worker has gone.

    Attributes:
        left_out: For each worker that runs another model, a sentence that says so.
    """

    def __init__(
        self,
        queue: WorkQueue,
        name_of: Callable[[Worker], str],
        replay: Callable[[Worker, Theta, int], Awaitable[Outcomes]],
        gone: type[Exception],
    ) -> None:
        self.left_out: dict[Worker, str] = {}
        self._reference = queue.reference
        self._name_of = name_of
        self._replay = replay
        self._gone = gone
        self._origins: dict[Worker, Origin] = {}
        self._reference.on_new_outputs = self._check_all_again
        self._revisions = Revisions(queue, self._is_deserted)
        self._source: Worker | None = None
        # How many designs the reference had when each worker passed.
        self._passed: dict[Worker, int] = {}
        self._turns: defaultdict[Worker, anyio.Lock] = defaultdict(anyio.Lock)
        # The workers that fail their check while no other works, and whose faults therefore count.
        self._failing: set[Worker] = set()
        # Testing these for a shift again and again would let them in by chance.
        self._shifted: set[Worker] = set()

    def accepts(
        self,
        worker: Worker,
        revision: str | None,
        chunk: Chunk,
        outcomes: Outcomes,
        seconds: float,
    ) -> bool:
        """Tell whether a worker's reply counts without a further check, and learn from it if so."""
        has_only_faults = len(outcomes.faults()) == len(outcomes.values)
        if has_only_faults and (worker in self._failing or not self._reference.count):
            return True
        if not self._reference.count or (self._source is None and worker in self._passed):
            self._source = worker
            self._revisions.trust(revision)
        if worker == self._source:
            self._reference.note(chunk, outcomes, seconds)
        if self.needs_check(worker, revision):
            return False
        if worker in self._passed and self._reference.is_dated:
            self._reference.note(chunk, outcomes, seconds)
        self._reference.replies[revision] += 1
        if worker not in self._origins:
            self._origins[worker] = self._new_origin(worker, revision)
        outcomes.origin = self._origins[worker]
        return True

    def _new_origin(self, worker: Worker, revision: str | None) -> Origin:
        def is_there() -> bool:
            return self._origins.get(worker) is origin and worker not in self.left_out

        async def replay(theta: Theta, seed: int) -> Outcomes | None:
            try:
                outcomes = await self._replay(worker, theta, seed)
            except self._gone:
                return None
            return outcomes if is_there() else None

        origin = Origin(self._name_of(worker), revision, is_there, replay)
        return origin

    def _is_deserted(self) -> bool:
        return self._source is None and not self._passed

    def needs_check(self, worker: Worker, revision: str | None) -> bool:
        """Tell whether a worker has yet to be compared with all that it cheaply can be."""
        reference = self._reference
        if worker == self._source or not (reference.has_studies and reference.count):
            return False
        if worker in self.left_out:
            return True
        if worker not in self._passed and self._revisions.needs_no_check(revision):
            self._passed[worker] = reference.designs
        return self._passed.get(worker, -1) < min(reference.designs, cheap_replays(reference))

    async def check(self, worker: Worker, revision: str | None) -> None:
        """Check a worker unless it needs no check. Afterwards it may be among those `left_out`."""
        async with self._turns[worker]:
            if self._revisions.doubts_old_witnesses(revision):
                self._shifted.discard(worker)
            if worker in self._shifted or not self.needs_check(worker, revision):
                return
            reference = self._reference
            with anyio.move_on_after(CHEAP_SECONDS if self._source is not None else 0):
                await until(lambda: reference.designs >= cheap_replays(reference))
            designs = reference.designs
            check = WorkerCheck(reference, partial(self._replay, worker))
            outcome, why = await self._revisions.judge(revision, check)

            was_left_out = self.left_out.pop(worker, None) is not None
            self._failing.discard(worker)
            self._passed.pop(worker, None)
            is_alone = self._is_deserted()
            if outcome is Outcome.SAME or (outcome is Outcome.UNDECIDED and is_alone):
                self._passed[worker] = min(designs, reference.designs)
            elif outcome is Outcome.FAILS and is_alone:
                self._failing.add(worker)
            elif outcome is not Outcome.UNDECIDED:
                self.left_out[worker] = f"{self._name_of(worker)} is left out: {why}."
                if outcome is Outcome.SHIFTED:
                    self._shifted.add(worker)
                if not was_left_out:
                    logger.warning("%s %s", self.left_out[worker], ROLL_BACK)

    def forget(self, worker: Worker) -> None:
        """Let go of a worker that has left or restarted."""
        for records in self.left_out, self._passed, self._turns, self._origins:
            records.pop(worker, None)
        self._failing.discard(worker)
        self._shifted.discard(worker)
        if worker == self._source:
            self._source = None

    def _check_all_again(self) -> None:
        self._passed.clear()
        self._revisions.forget()
