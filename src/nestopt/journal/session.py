"""Taking hold of a journal for a run, and letting go of it. Everything here blocks."""

import threading
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from nestopt.journal import codec
from nestopt.journal.audit import Audit
from nestopt.journal.history import History, Run, read_history
from nestopt.journal.lock import locked
from nestopt.journal.recall import Recall
from nestopt.journal.store import Entry, Store
from nestopt.journal.study import Study, check_study
from nestopt.journal.writer import Writer
from nestopt.simulation.seeds import fresh_seed
from nestopt.theta import Theta


class Session:
    """A locked journal file, what it held, and the writer that adds to it.

    ``open`` and ``close`` run in threads that a cancelled task may stop waiting for, so ``close``
    is safe at any time: it waits for an ``open`` that is under way, and forestalls a later one.
    """

    history: History
    run: Run
    writer: Writer

    def __init__(self, path: Path, study: Study) -> None:
        self.path = path
        self.recall = Recall()
        self.audit = Audit()
        self._study = study
        self._resources = ExitStack()
        self._turn = threading.Lock()
        self._closed = False

    def open(self) -> None:
        """Lock, check and read the file, or make it. One that exists is not written to."""
        with self._turn:
            if self._closed:
                return
            self._resources.enter_context(locked(self.path))
            store = self._resources.enter_context(closing(Store(self.path, writing=True)))
            self.history = read_history(store, self._read_block)
            if self.history.identity is not None:
                check_study(self.path, self.history.identity, self._study)
            self.recall.seal(retry_faults=self._study.on_failure == "raise")
            self.run = self._find_run()
            self.writer = self._resources.enter_context(closing(Writer(store, self.run.number)))
            start = Entry(self.run.number, "run", codec.encode(vars(self.run.settings)))
            if self.history.identity is None:
                store.append([Entry(0, "study", codec.encode(self._study.identity())), start])
            elif self.run is not self.history.latest:
                self.writer.put(start)

    def close(self) -> None:
        """Store what is waiting, and let go of the file."""
        with self._turn:
            self._closed = True
            self._resources.close()

    def _read_block(self, designs: list[Theta], rows: list[list[Any]]) -> None:
        self.recall.add(designs, rows)
        self.audit.add(designs, rows)

    def _find_run(self) -> Run:
        seed, latest = self._study.seed, self.history.latest
        if seed is None:
            seed = latest.settings.seed if latest else fresh_seed()
        settings = self._study.settings(seed)
        same = (run for run in self.history.runs.values() if run.settings == settings)
        return next(same, Run(len(self.history.runs) + 1, settings))
