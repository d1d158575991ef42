"""The journal as a backend around another: it answers what it holds, and stores the rest."""

import logging
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

import anyio

from nestopt._support.paths import PathLike
from nestopt._support.threads import in_own_thread
from nestopt.backends.backend import Backend
from nestopt.backends.batch import Batch, Outcomes, Part
from nestopt.backends.provenance import Provenance
from nestopt.backends.replay import QUICK_SECONDS
from nestopt.errors import ungrouped
from nestopt.journal import codec
from nestopt.journal.blocks import design_hash
from nestopt.journal.model_check import ModelCheck
from nestopt.journal.notes import Diverged, Notes
from nestopt.journal.session import Session
from nestopt.journal.study import Study
from nestopt.problem.purposes import Purpose
from nestopt.problem.theta import Theta
from nestopt.records import Iteration
from nestopt.result import Result
from nestopt.search.records import Shortlist

_logger = logging.getLogger("nestopt.journal")

_WATCH_SECONDS = 0.25
_WRITER_POLL_SECONDS = 0.005
_LOOKUP_SLICE = 500


class Journal(Backend, Notes):
    """An open journal.

    Attributes:
        session: The file, and what it held when it was opened.
        run: The run that this call is, which may be a stored one.
        seed: The seed of that run.
        stored: How many replications the journal held.
        model_check: The check that the simulator is the model which gave them.
    """

    def __init__(self, session: Session, backend: Backend, provenance: Provenance) -> None:
        super().__init__()
        self.session = session
        self.run = session.run
        self.seed: int = self.run.terms["seed"]
        self.stored = session.history.replications
        self.replaying = bool(self.run.bought or self.run.iterations)
        self._writer = session.writer
        self._backend = backend
        self.model_check = ModelCheck(session, backend, provenance)
        self._turn = anyio.Lock()
        # The records that a resumed run has yet to retrace.
        self._iterations = deque(self.run.iterations)
        self._shortlists = deque(self.run.shortlists)
        self._stored_result = self.run.result

    async def _identify(self) -> str | None:
        return await self._backend._identify()

    async def _replicate(self, batch: Batch) -> None:
        missing = await self._answer(batch) if self.session.recall else range(len(batch))
        if not missing:
            return
        if self._iterations or self._shortlists:
            raise Diverged
        if self.replaying:
            self.replaying = False
            self.on_live()
        await self.model_check.before_buying()
        while self._writer.behind and not self._writer.error:  # noqa: ASYNC110 (a thread's state)
            await anyio.sleep(_WRITER_POLL_SECONDS)
        self._raise_write_error()

        def hear(positions: Sequence[int], outcomes: Outcomes) -> None:
            self.model_check.store_fingerprint()
            self._stored_result = None
            outcomes = codec.with_compact_lists(outcomes)
            self._writer.put(codec.Finished(batch, positions, outcomes))
            batch.finish(positions, outcomes)

        await self._backend._replicate(Part(batch, missing, hear))

    def record_iteration(self, record: Iteration) -> Iteration:
        if self._iterations:
            stored = self._iterations.popleft()
            if stored != record:
                raise Diverged
            return replace(record, elapsed=stored.elapsed)
        self._add(record)
        return record

    def record_shortlist(self, shortlist: Shortlist) -> None:
        # Iterations may be left to retrace, since a search resumes if a neighbour beats its answer.
        if self._shortlists:
            if _gist(self._shortlists.popleft()) != _gist(shortlist):
                raise Diverged
        elif self._iterations:
            raise Diverged
        else:
            self._add(shortlist)

    def _add(self, record: Iteration | Shortlist) -> None:
        if self._shortlists:
            raise Diverged
        self._stored_result = None
        self._writer.put(record)

    def record_limit(self, budget: int) -> None:
        if budget != self.run.limit:
            self._writer.put(codec.limit_entry(self.run.number, budget))

    def record_clock(self, seconds: float, cut: bool) -> None:
        self._writer.put(codec.clock_entry(self.run.number, seconds, cut))

    def record_requests(
        self, thetas: Sequence[Theta], seeds: Sequence[int], purposes: Sequence[Purpose]
    ) -> None:
        """Store replications that are handed out, to be told after this journal is closed."""
        self._writer.put(codec.asked_entry(self.run.number, thetas, seeds, purposes))

    def record_result(self, result: Result) -> None:
        if self.model_check.has_failed:
            return
        stored = self._stored_result
        # The iterations were compared as they came. Doing it again could hold up the event loop.
        if (
            stored is None
            or len(stored.iterations) != len(result.iterations)
            or replace(stored, iterations=()) != replace(result, iterations=())
        ):
            self._writer.put(result)
        self._writer.start()

    async def _answer(self, batch: Batch) -> Sequence[int]:
        """Finish the replications that are stored, and give the positions of the rest."""
        missing: list[int] = []
        for start in range(0, len(batch), _LOOKUP_SLICE):
            positions = range(start, min(start + _LOOKUP_SLICE, len(batch)))
            # However many batches are under way, the event loop gets a turn after each slice.
            async with self._turn:
                thetas = [batch.thetas[position] for position in positions]
                seeds = batch.seeds[start : positions.stop]
                found = self.session.recall.find(thetas, seeds, batch.purpose)
            answered = [positions[index] for index in found.indices]
            if len(answered) < len(positions):
                missing += sorted(set(positions).difference(answered))
            self._record_repurposed(batch, [positions[index] for index in found.repurposed])
            if answered:
                self.reused += len(answered)
                batch.finish(answered, found.outcomes)
        return missing

    def _record_repurposed(self, batch: Batch, positions: Sequence[int]) -> None:
        """Store that some stored replications now also serve the purpose of a batch."""
        unrecorded = []
        for position in positions:
            key = design_hash(batch.thetas[position]), int(batch.seeds[position])
            if key not in self.run.repurposed or batch.purpose < self.run.repurposed[key]:
                self.run.repurposed[key] = batch.purpose
                unrecorded.append(position)
        for entry in codec.repurposed_entries(self.run.number, batch, unrecorded):
            self._writer.put(entry)

    async def _await_model(self) -> None:
        """Give workers that are on their way a moment to name their model."""
        with anyio.move_on_after(QUICK_SECONDS):
            await self.model_check.identified.wait()
        _logger.info("Resuming from %s: %d replications.", self.session.path, self.stored)

    async def _watch_writer(self) -> None:
        """Stop the run when a write fails, even in the middle of a very long batch."""
        while True:
            await anyio.sleep(_WATCH_SECONDS)
            self._raise_write_error()

    def _raise_write_error(self) -> None:
        if self._writer.error is not None:
            raise self._writer.error


def _gist(shortlist: Shortlist) -> object:
    """Leave out the beliefs, whose last digits may differ from one machine to the next."""
    return [entrant.theta for entrant in shortlist.entrants], replace(shortlist, entrants=())


@asynccontextmanager
async def open_journal(
    path: PathLike, study: Study, backend: Backend, diverged: bool = False
) -> AsyncIterator[Journal]:
    """Open or make the journal of ``study``. However the block is left, all is stored first.

    Raises ``JournalError`` if the file is refused. If a write fails, or the simulator turns out to
    be another model, the block is cancelled and the same error is raised. A run that has
    ``diverged`` is not resumed: a new one starts from all that it holds.
    """
    async with open_session(Session(Path(path), study, diverged), backend) as journal:
        yield journal


@asynccontextmanager
async def open_session(session: Session, backend: Backend) -> AsyncIterator[Journal]:
    """Open a session for a block, and give its journal, which wraps the ``backend``."""
    try:
        await in_own_thread(session.open)
        provenance = await in_own_thread(backend._provenance)
        journal = Journal(session, backend, provenance)
        with ungrouped():
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(journal.model_check.run)
                tasks.start_soon(journal._watch_writer)
                if journal.stored:
                    await journal._await_model()
                yield journal
                tasks.cancel_scope.cancel()
    finally:
        try:
            with anyio.CancelScope(shield=True):
                await in_own_thread(session.close)
        finally:
            # A second Ctrl-C, or asyncio's own cancel, gets through the shield.
            session.close()
    journal._raise_write_error()
