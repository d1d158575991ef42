"""A journal as a comparison uses it: beside the runs of its study, and never as one of them.

All that a comparison stores has the run number 0. No run reads that as evidence or counts it
against a budget, so the answer and every later resume stay as they would have been.
"""

from array import array
from collections.abc import Collection
from contextlib import closing
from pathlib import Path

from nestopt.backends.comparison import Witness
from nestopt.journal import codec
from nestopt.journal.audit import stored_witness
from nestopt.journal.blocks import Block, design_hash
from nestopt.journal.history import History, Run, read_history
from nestopt.journal.lock import InUse, locked
from nestopt.journal.session import Session
from nestopt.journal.store import Entry, Store
from nestopt.journal.study import Study
from nestopt.problem.theta import Theta
from nestopt.result.comparison import Comparison

# A bound on the replays that check the designs whose stored replications are used again.
_MOST_CHECKED_DESIGNS = 10


def read_idle(path: Path) -> History:
    """Read a journal that no run holds. One that does not exist yet has an empty history."""
    with locked(path, _still_running):
        if not path.exists() or (path.is_file() and path.stat().st_size == 0):
            return History()
        with closing(Store(path)) as store:
            return read_history(store)


def _still_running(path: Path, holder: str) -> InUse:
    return InUse(
        f"{path} is in use by a run in {holder}, so its answer may still change. Compare when "
        f"that run has ended, or stop it now and go on with it afterwards."
    )


class ComparisonSession(Session):
    """A session that answers from earlier comparisons, and adds to them.

    Args:
        path: The journal.
        study: The question, with the seed of the comparison among its terms.
        thetas: All that the simulator is to be given.
        keeps_seed: Whether later comparisons are to have this seed unless they are given one.

    Attributes:
        seeds_of_runs: The seed of every replication that the study's runs have stored.
    """

    def __init__(
        self, path: Path, study: Study, thetas: Collection[Theta], keeps_seed: bool
    ) -> None:
        super().__init__(path, study, diverged=False)
        self.seeds_of_runs = array("I")
        self._keeps_seed = keeps_seed
        self._wanted = set(map(design_hash, thetas))
        self._compared_before: dict[int, Witness] = {}

    def record(self, comparison: Comparison) -> None:
        """Store the figures of a comparison, unless the journal has them."""
        if comparison not in self.history.comparisons:
            self.writer.put(codec.comparison_entry(comparison))
        self.writer.start()

    def witnesses_to_replay(self) -> list[Witness]:
        """Add the designs of earlier comparisons, since an edit may touch only those."""
        chosen = super().witnesses_to_replay()
        checked = {design_hash(witness.theta) for witness in chosen}
        more = [own for key, own in self._compared_before.items() if key not in checked]
        return chosen + more[: 1 if self.study.deterministic else _MOST_CHECKED_DESIGNS]

    def _find_run(self) -> Run:
        return Run(codec.WHOLE_STUDY, self.study.terms)

    def _runs_whose_faults_count(self) -> set[int]:
        """As in a run, faults are tried again under "raise", and while nothing else has come."""
        is_strict = self.study.terms["on_failure"] == "raise"
        return set() if is_strict or not self.history.compared.has_answers else {self.run.number}

    def _opening_entries(self) -> list[Entry]:
        if not self._keeps_seed or self.history.comparison_seed is not None:
            return []
        return [codec.comparison_seed_entry(self.study.terms["seed"])]

    def _read_block(self, run: Run, block: Block) -> None:
        self.seeds_of_runs.extend(row[1] for row in block.rows)
        self.audit.add(block)
        if self.study.deterministic:
            # No design is run twice, and an exact value cannot flatter a design that it picked.
            self._recall(run, block)

    def _read_compared(self, run: Run, block: Block) -> None:
        super()._read_compared(run, block)
        self._recall(run, block)
        for (design, _), row in zip(block.keys(), block.rows, strict=True):
            is_new = design in self._wanted and design not in self._compared_before
            if is_new and not codec.is_fault(row):
                self._compared_before[design] = stored_witness(block.designs, row)

    def _recall(self, run: Run, block: Block) -> None:
        """Get ready to answer with those of some replications that this comparison can use."""
        usable = [
            design in self._wanted and self._is_usable(block.designs[row[0]], row)
            for (design, _), row in zip(block.keys(), block.rows, strict=True)
        ]
        self.recall.add(run.number, block.select(usable), with_outputs=True)
