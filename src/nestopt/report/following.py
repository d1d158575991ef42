"""A snapshot that keeps up with a run, and reads each entry of its journal only when it is new."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt.journal.history import extend_history
from nestopt.journal.store import Store
from nestopt.problem.goals import Goal
from nestopt.problem.theta import Theta
from nestopt.report.snapshot import Snapshot, read_samples


class LiveSnapshot(Snapshot):
    """A snapshot that can be extended. It keeps the designs, so its store need not stay open."""

    def __init__(self, store: Store) -> None:
        self._thetas: dict[int, Theta] = {}
        self._asked: tuple[Mapping[str, Any], list[str]] | None = None
        super().__init__(store)
        self._signature = store.signature(len(store))

    def is_continued_by(self, store: Store) -> bool:
        """Tell whether a journal begins with the entries that have been read."""
        return store.signature(self.history.entries) == self._signature

    def extend(self, store: Store) -> None:
        """Add the new entries of a journal that continues it, and has withdrawn none of the old."""
        self.store = store
        extend_history(self.history, store, lambda _, block: self._add(block.designs, block.rows))
        self._sum_up()
        self._signature = store.signature(len(store))

    def mentioned(self, wanted: NDArray[np.int64]) -> Iterator[Theta]:
        return (self._thetas[self._hashes[mention]] for mention in wanted.tolist())

    def _add(self, designs: list[Theta], rows: list[list[Any]]) -> None:
        passed = len(self._hashes)
        super()._add(designs, rows)
        self._thetas.update(zip(self._hashes[passed:], designs, strict=True))

    def _goal_of(self, terms: Mapping[str, Any]) -> Goal:
        """Keep the goal while it is the same, since it holds the lists that the samples name."""
        if self._asked != (terms, self.variables):
            self._asked = terms, self.variables
            self._goal = super()._goal_of(terms)
            self._read: NDArray[np.float64] | None = None
            self._entries_read = 0
        return self._goal

    def _read_samples(self, goal: Goal) -> NDArray[np.float64]:
        fresh = read_samples(goal, self._stored_blocks(goal.outputs, self._entries_read))
        self._read = fresh if self._read is None else np.concatenate([self._read, fresh])
        self._entries_read = len(self.store)
        return self._read
