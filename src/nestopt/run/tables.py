"""What lets a result give its tables: its journal, or else the replications themselves.

Users' pickled results name ``Tables`` in this module, and hold its fields. So neither may be
renamed, and the fields must be read in every form that a release has written.
"""

import json
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from nestopt._support.checks import check_option
from nestopt.backends.backend import Backend
from nestopt.backends.batch import Batch, Outcomes, Part
from nestopt.errors import ArgumentError, JournalError
from nestopt.journal import codec
from nestopt.journal.lists import put_back_lists
from nestopt.problem.theta import Theta
from nestopt.result import Result
from nestopt.run.question import Question

# Replications are encoded in blocks of about this size, which bounds the pause of the event loop.
_BLOCK_SIZE = 200
# Without a journal, a study has a single run.
_ONLY_RUN = 1


class Recorder(Backend):
    """A backend around another, which keeps the replications in memory as a journal would."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._blocks: list[codec.EncodedBlock] = []
        self._waiting: list[codec.Finished] = []
        self._waiting_count = 0

    async def _replicate(self, batch: Batch) -> None:
        def record(positions: Sequence[int], outcomes: Outcomes) -> None:
            outcomes = codec.with_compact_lists(outcomes)
            self._waiting.append(codec.Finished(batch, positions, outcomes))
            self._waiting_count += len(positions)
            if self._waiting_count >= _BLOCK_SIZE:
                self._encode_waiting()
            batch.finish(positions, outcomes)

        await self._backend._replicate(Part(batch, range(len(batch)), record))

    def _encode_waiting(self) -> None:
        self._blocks.extend(codec.encode_replications(self._waiting))
        self._waiting = []
        self._waiting_count = 0

    def blocks(self) -> list[codec.EncodedBlock]:
        """Give all the replications so far, as a journal would store them."""
        self._encode_waiting()
        return list(self._blocks)


@dataclass(frozen=True, repr=False)
class Tables:
    """Makes the tables of a result.

    Attributes:
        terms: The terms of the run, from which its goal is rebuilt.
        journal: The absolute path of its journal, if it had one.
        bodies: Its replications as the JSON of a ``Recorder``'s blocks, if it had one.
        lists: The long lists of each of those blocks.
    """

    terms: Mapping[str, Any]
    journal: Path | None
    bodies: tuple[str, ...] | None
    lists: Sequence[Sequence[NDArray[Any]]] = field(default=(), compare=False)

    def __call__(self, result: Result, name: str) -> list[dict[str, Any]]:
        """Give the table with some name as flat records."""
        # These are imported late, because neither a search nor a worker needs the report.
        from nestopt.report.exports import records
        from nestopt.report.files import reading
        from nestopt.report.snapshot import Ledger, Snapshot
        from nestopt.report.tables import MAKERS, OF_A_RESULT, TABLES

        check_option("table", name, TABLES)
        make_table = MAKERS[name]
        # A result from a journal of format 1 has no outputs, and the replications make up for it.
        lacks_outputs = name == "finalists" and self.journal is not None and not result.outputs
        if name in OF_A_RESULT and not lacks_outputs:
            ledger = Ledger.of(result, self.terms, lambda lists: iter(()))
            return records(make_table(ledger))
        if self.bodies is not None:
            ledger = Ledger.of(result, self.terms, self._blocks)
            return records(make_table(ledger))
        if self.journal is None:
            raise ArgumentError(
                f"NPRinott keeps no replications in memory, so the table {name!r} needs a "
                f'journal. Run it with journal="run.db".'
            )
        with reading(self.journal) as store:
            snapshot = Snapshot(store, self.terms)
            if not snapshot.history.with_seed(result.seed):
                raise JournalError(
                    f"{self.journal} no longer holds the run that gave this result: it has none "
                    f"with seed {result.seed}. Put that journal back."
                )
            snapshot.result = result
            return records(make_table(snapshot))

    def _blocks(self, lists: Container[str]) -> Iterator[tuple[int, list[Theta], list[list[Any]]]]:
        for number, text in enumerate(self.bodies or ()):
            body = json.loads(text)
            if self.lists:
                put_back_lists(body, lists, self.lists[number].__getitem__)
            yield _ONLY_RUN, body["designs"], body["rows"]


def tables_for(question: Question, recorder: Recorder | None) -> Tables:
    """Give what makes the tables of a run, from its journal or from what a recorder holds."""
    settings = question.settings
    blocks = [] if recorder is None else recorder.blocks()
    lengths = dict(question.space._lengths) or None
    return Tables(
        terms=settings.terms(**question.goal.terms(), known=None, lengths=lengths),
        journal=None if settings.journal_path is None else settings.journal_path.absolute(),
        bodies=None if recorder is None else tuple(block.body for block in blocks),
        lists=tuple(block.lists for block in blocks),
    )
