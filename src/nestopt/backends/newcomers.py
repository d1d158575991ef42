"""Keeping a study to one model on workers that do not greet: Dask's, and line servers.

The first worker to answer is the source of the `Reference`. What another gives in a study counts
only once that worker has passed a `WorkerCheck`. A worker that has restarted is a new worker.
"""

from collections import defaultdict
from collections.abc import Hashable

import anyio

from nestopt.backends.batch import Outcomes
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import logger
from nestopt.backends.reference import Reference
from nestopt.backends.worker_check import (
    CHEAP_SECONDS,
    ROLL_BACK,
    Outcome,
    Revisions,
    Run,
    WorkerCheck,
    cheap_replays,
    until,
)


class Newcomers:
    """Knows which workers run the model of a reference. A worker is any key that a backend likes.

    Attributes:
        left_out: For each worker that runs another model, a sentence that says so.
    """

    def __init__(self, reference: Reference) -> None:
        self.left_out: dict[Hashable, str] = {}
        self._reference = reference
        self._reference.on_new_outputs = self._check_all_again
        self._revisions = Revisions(reference, self._is_deserted)
        self._source: Hashable | None = None
        # How many designs the reference had when each worker passed.
        self._passed: dict[Hashable, int] = {}
        self._turns: defaultdict[Hashable, anyio.Lock] = defaultdict(anyio.Lock)
        # The workers that fail their check while no other works, and whose faults therefore count.
        self._failing: set[Hashable] = set()
        # Testing these for a shift again and again would let them in by chance.
        self._shifted: set[Hashable] = set()

    def accepts(
        self,
        worker: Hashable,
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
        return True

    def _is_deserted(self) -> bool:
        return self._source is None and not self._passed

    def needs_check(self, worker: Hashable, revision: str | None) -> bool:
        """Tell whether a worker has yet to be compared with all that it cheaply can be."""
        reference = self._reference
        if worker == self._source or not (reference.has_studies and reference.count):
            return False
        if worker in self.left_out:
            return True
        if worker not in self._passed and self._revisions.needs_no_check(revision):
            self._passed[worker] = reference.designs
        return self._passed.get(worker, -1) < min(reference.designs, cheap_replays(reference))

    async def check(self, worker: Hashable, revision: str | None, name: str, run: Run) -> None:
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
            outcome, why = await self._revisions.judge(revision, WorkerCheck(reference, run))

            was_left_out = self.left_out.pop(worker, None) is not None
            self._failing.discard(worker)
            self._passed.pop(worker, None)
            is_alone = self._is_deserted()
            if outcome is Outcome.SAME or (outcome is Outcome.UNDECIDED and is_alone):
                self._passed[worker] = min(designs, reference.designs)
            elif outcome is Outcome.FAILS and is_alone:
                self._failing.add(worker)
            elif outcome is not Outcome.UNDECIDED:
                self.left_out[worker] = f"{name} is left out: {why}."
                if outcome is Outcome.SHIFTED:
                    self._shifted.add(worker)
                if not was_left_out:
                    logger.warning("%s %s", self.left_out[worker], ROLL_BACK)

    def forget(self, worker: Hashable) -> None:
        """Let go of a worker that has left or restarted."""
        for records in self.left_out, self._passed, self._turns:
            records.pop(worker, None)
        self._failing.discard(worker)
        self._shifted.discard(worker)
        if worker == self._source:
            self._source = None

    def _check_all_again(self) -> None:
        self._passed.clear()
        self._revisions.forget()
