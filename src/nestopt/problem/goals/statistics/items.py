"""The items that a statistic pools. A replication gives a list of them, or one number.

A design's samples are a rectangular array of floats. A list does not fit in one, so its row holds
the list's key in a ``ListStore``.

Notation: n replications with N items in all.
"""

import hashlib
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.expressions.formulas import Floats

#: What an expression comes to in one replication.
Term: TypeAlias = float | Floats
#: Numbers are clipped to this size. Some models mark a bad design with the largest double there is,
#: whose square would overflow.
LARGEST = 1e100


class Items(NamedTuple):
    """The items of some replications.

    Attributes:
        values: (N,) The items of the first replication, then those of the second, and so on.
        counts: (n,) How many each replication has.
    """

    values: Floats
    counts: NDArray[np.int64]

    def totals(self, per_item: Floats | NDArray[np.bool_]) -> Floats:
        """Add up (N,) numbers within each replication."""
        totals = np.zeros(len(self.counts))
        has_items = self.counts > 0
        starts = np.cumsum(self.counts) - self.counts
        totals[has_items] = np.add.reduceat(per_item, starts[has_items], dtype=float)
        return totals

    def influences(self, totals: Floats) -> Floats:
        """Give the influence of each replication on the pooled mean of what has these totals."""
        mean = totals.sum() / len(self.values)
        return np.asarray((totals - mean * self.counts) / self.counts.mean())


class ListStore:
    """The lists of one study. Equal lists are held once, whichever measures use them."""

    def __init__(self) -> None:
        self._lists: list[Floats] = []
        self._keys: dict[bytes, int] = {}

    def __getitem__(self, key: int) -> Floats:
        return self._lists[key]

    def add(self, values: Floats) -> int:
        """Keep a list, and give its key."""
        # The array is not copied without need, since the study's record may hold it too.
        if np.abs(values).max(initial=0) > LARGEST or not values.flags.c_contiguous:
            values = values.clip(-LARGEST, LARGEST)
        digest = hashlib.sha256(values.data).digest()
        if digest not in self._keys:
            self._keys[digest] = len(self._lists)
            self._lists.append(values)
        return self._keys[digest]
