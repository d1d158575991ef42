"""Taking hold of a journal for a run, and letting go of it. Everything here blocks."""

import logging
import threading
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from nestopt.backends.comparison import Witness
from nestopt.backends.seeds import fresh_seed
from nestopt.journal import codec
from nestopt.journal.audit import Audit, holds_all, most_replicated, stored_witness
from nestopt.journal.blocks import Block, Key, Row, read_block
from nestopt.journal.history import History, Run, read_history
from nestopt.journal.lock import locked
from nestopt.journal.pulse import PulseWriter
from nestopt.journal.recall import Recall
from nestopt.journal.runs import find_run, runs_whose_faults_count
from nestopt.journal.store import REINSTATEMENT, Entry, Store, withdrawal
from nestopt.journal.study import Study, check_study
from nestopt.journal.writer import Writer
from nestopt.problem.purposes import Purpose
from nestopt.problem.theta import Theta

_logger = logging.getLogger("nestopt.journal")


class Session:
    """A locked journal file, what it held, and the writer that adds to it.

    ``open`` and ``close`` run in threads that a cancelled task may stop waiting for, so ``close``
    is safe at any time: it waits for an ``open`` that is under way, and forestalls a later one.
    """

    history: History
    run: Run
    writer: Writer

    def __init__(self, path: Path, study: Study, diverged: bool) -> None:
        self.path = path
        self.recall = Recall()
        self.audit = Audit()
        # The model is checked on comparisons only while no run has anything to check it on.
        self._audit_of_comparisons = Audit()
        self.pulse = PulseWriter(path)
        self.study = study
        self._needed = study.goal.outputs
        self._diverged = diverged
        self._resources = ExitStack()
        self._turn = threading.Lock()
        self._closed = False
        # How many entries the file had before this run began to add its work.
        self._entries_before = 0

    def open(self) -> None:
        """Lock, check and read the file, or make it.

        One that exists is not written to, except to cancel a withdrawal.
        """
        with self._turn:
            if self._closed:
                return
            self._resources.enter_context(locked(self.path))
            # The pulse ends after the last write, lest a watcher take the run for interrupted.
            self._resources.enter_context(closing(self.pulse))
            store = self._resources.enter_context(closing(Store(self.path, writing=True)))
            if not self.study.repeatable and store.ends_in_withdrawal():
                self._reinstate(store)
            history = read_history(store, self._read_block, self._needed, self._read_compared)
            self.history = history
            if self._audit_of_comparisons.witnesses and not self.audit.witnesses:
                self.audit = self._audit_of_comparisons
            self._check_study(history)
            self.run = run = self._find_run()
            self.recall.seal(self._runs_whose_faults_count())
            self.writer = self._resources.enter_context(closing(Writer(store, run.number)))
            opening = self._opening_entries()
            if history.identity is None:
                identity = Entry(codec.WHOLE_STUDY, "study", codec.encode(self.study.identity()))
                store.append([identity, *opening])
            else:
                for entry in opening:
                    self.writer.put(entry)
            self._entries_before = len(store)
            self.pulse.start()

    def withdraw(self) -> None:
        """Take back all that has been stored since the file was opened."""
        self.writer.put(withdrawal(self._entries_before))

    def _reinstate(self, store: Store) -> None:
        """Cancel a withdrawal, since the user has declared that the differences were noise."""
        self._check_study(read_history(store))
        store.append([REINSTATEMENT])
        _logger.warning(
            "What was withdrawn from %s counts again, because repeatable = false says that the "
            "differences were noise. If the workers did disturb each other, begin a new journal.",
            self.path,
        )

    def _check_study(self, history: History) -> None:
        if history.identity is not None:
            terms = (run.terms for run in history.runs.values())
            check_study(self.path, history.identity, terms, self.study)

    def _opening_entries(self) -> list[Entry]:
        """Give the entries that make this run the latest, with what it takes over from another."""
        run = self.run
        entries = []
        if run is not self.history.latest:
            entries.append(codec.run_entry(run.number, run.terms, run.more))
        if run.number not in self.history.runs:
            if run.seconds or run.cut:
                entries.append(codec.clock_entry(run.number, run.seconds, run.cut))
            if run.limit is not None:
                entries.append(codec.limit_entry(run.number, run.limit))
        labels = self.study.labels
        if labels != self.history.labels:
            entries.append(Entry(codec.WHOLE_STUDY, "labels", codec.encode(vars(labels))))
        return entries

    def close(self) -> None:
        """Store what is waiting, and let go of the file."""
        with self._turn:
            self._closed = True
            self._resources.close()

    @property
    def earlier(self) -> list[Run]:
        """The runs whose replications this one starts from, in the order in which they began."""
        own = self.history.with_seed(self.run.terms["seed"])
        return [run for run in own if run.number < self.run.number]

    def earlier_blocks(self) -> Iterator[Block]:
        """Read their replications again, without the faults that are to be tried again.

        A replication that those runs used for several purposes has the one that supports the
        fewest claims: one that has helped to pick a winner is no longer a measurement.
        """
        numbers = {run.number for run in self.earlier if run.bought}
        if not numbers:
            return
        with_faults = self._runs_whose_faults_count()
        repurposed = _later_purposes(self.earlier)
        with closing(Store(self.path)) as store:
            for number, _, body in store.entries("replications", numbers, self._needed):
                block = read_block(body, self.run.terms["seed"])
                if number not in with_faults:
                    block = block.select([not codec.is_fault(row) for row in block.rows])
                if repurposed:
                    bought_for = zip(block.keys(), block.purposes, strict=True)
                    purposes = [repurposed.get(key, purpose) for key, purpose in bought_for]
                    block = block._replace(purposes=purposes)
                yield block

    def witnesses_to_replay(self) -> list[Witness]:
        """Choose a few stored replications to check the model with, the answer's first."""
        study = self.study
        chosen = self.audit.choose(self._witness_of_answer(), study.is_in_space, study.goal.outputs)
        # A deterministic study repeats just this one run, lest it mix the results of two models.
        return chosen[:1] if study.deterministic else chosen

    def most_replicated(self) -> list[list[Witness]]:
        """Give the stored replications of a few designs that have many."""
        with closing(self._worked()) as witnesses:
            return most_replicated(witnesses, self.study.is_in_space)

    def _witness_of_answer(self) -> Witness | None:
        """Find a stored replication of the study's answer, or of its best design so far."""
        best = self.history.best_design
        if best is None:
            return None
        found = None
        with closing(self._worked(best)) as witnesses:
            for found in witnesses:
                if holds_all(found, self.study.goal.outputs):
                    break
        return found

    def _worked(self, design: Theta | None = None) -> Generator[Witness, None, None]:
        """Read again the replications that worked: all of them, or those of one design."""
        with closing(Store(self.path)) as store:
            for _, _, body in store.entries("replications", lists=self._needed):
                thetas = body["designs"]
                wanted = [design is None or self._is_of(design, theta) for theta in thetas]
                if not any(wanted):
                    continue
                for row in body["rows"]:
                    if wanted[row[0]] and not codec.has_failed(row):
                        yield stored_witness(thetas, row)

    def _is_of(self, design: Theta, theta: Theta) -> bool:
        """Tell whether a stored theta is a design, in a scenario that the study still has."""
        return self.study.design_of(theta) == design and self.study.is_in_space(theta)

    def _read_block(self, run: Run, block: Block) -> None:
        self.audit.add(block)
        usable = [self._is_usable(block.designs[row[0]], row) for row in block.rows]
        # The outputs of a final selection are part of its result, under any method.
        with_outputs = self.study.reads_outputs or bool(run.shortlists)
        self.recall.add(run.number, block.select(usable), with_outputs)

    def _read_compared(self, run: Run, block: Block) -> None:
        self._audit_of_comparisons.add(block)

    def _runs_whose_faults_count(self) -> set[int]:
        return runs_whose_faults_count(self.history, self.run)

    def _is_usable(self, theta: Theta, row: Row) -> bool:
        """Tell whether a stored replication can answer this study, or must be bought again."""
        if codec.has_failed(row):
            return True
        if self.study.can_use is not None:
            return self.study.can_use(theta, row)
        return row[2] is not None or self.study.terms["on_failure"] != "raise"

    def _find_run(self) -> Run:
        seed = self.study.terms["seed"]
        latest = self.history.latest
        if seed is None:
            seed = latest.terms["seed"] if latest else fresh_seed()
        terms = {**self.study.terms, "seed": seed}
        return find_run(self.history, terms, self.study.more, self._diverged)


def _later_purposes(runs: list[Run]) -> dict[Key, Purpose]:
    """Give each replication that some runs repurposed the purpose that supports fewest claims."""
    purposes: dict[Key, Purpose] = {}
    for run in runs:
        for key, purpose in run.repurposed.items():
            purposes[key] = min(purpose, purposes.get(key, purpose))
    return purposes
