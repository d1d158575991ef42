"""Exactly uniform sampling of an ordered vector that has too many levels to count one by one.

Only one in m! unordered draws of m items is in order, so rejection will not do. The ends of the
items' ranges cut the axis into *segments*, and k items that never fall can lie in a segment of w
levels in C(w + k − 1, k) ways. A draw first shares the items among the segments, and then places
them within each by Pólya's urn, under which every multiset is equally likely.

Notation: n points, a chain of m columns, s segments.
    cuts      (s + 1,)        segment j has the levels from cuts[j] up to, but not at, cuts[j + 1]
    log_ways  (s + 1, m + 1)  the log of the ways to put the first i items in the first j segments
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from nestopt.problem.space.constraints import Row, columns_of
from nestopt.problem.space.nodes import Floats, Mask, Points


class Chain:
    """Adjacent ``columns``, each of which lies above the one before by at least one of ``gaps``."""

    def __init__(self, columns: list[int], gaps: list[int], low: Points, high: Points) -> None:
        self.columns = columns
        # Less these offsets, the levels need only never fall.
        self._offsets = np.cumsum([0, *gaps])
        self._low = low[columns] - self._offsets
        self._high = high[columns] - self._offsets
        self._cuts = np.union1d(self._low, self._high + 1)
        self._ends = np.arange(len(columns) + 1)
        self._log_ways = [np.where(self._ends == 0, 0, -np.inf)]
        for segment in range(len(self._cuts) - 1):
            by_start = self._log_ways_by_start(segment, self._ends)
            self._log_ways.append(np.logaddexp.reduce(by_start, axis=1))
        self.log_weight = float(self._log_ways[-1][-1])

    def _log_ways_by_start(self, segment: int, ends: Points) -> Floats:
        """Weigh each item at which a segment may start, for each of some ``ends`` of it."""
        bottom, top = self._cuts[segment : segment + 2]
        counts = self._ends[1:]
        log_multisets = np.append(0, np.log((top - bottom - 1 + counts) / counts).cumsum())
        misfits = np.append(0, ((bottom < self._low) | (self._high < bottom)).cumsum())
        sizes = ends[:, None] - self._ends
        fits = (sizes >= 0) & (misfits[ends, None] == misfits)
        return np.where(fits, self._log_ways[segment] + log_multisets[sizes.clip(0)], -np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> Points:
        """Give uniform levels for its columns."""
        length = len(self.columns)
        segments = np.zeros((count, length), np.int64)
        starts = np.zeros((count, length), np.int64)
        ends = np.full(count, length)
        for segment in reversed(range(1, len(self._cuts) - 1)):
            weights = self._log_ways_by_start(segment, ends)
            start = (weights + rng.gumbel(size=weights.shape)).argmax(axis=1)
            rows, items = np.nonzero(
                (start[:, None] <= self._ends[:-1]) & (self._ends[:-1] < ends[:, None])
            )
            segments[rows, items] = segment
            starts[rows, items] = start[rows]
            ends = start

        levels = np.zeros((count, length), np.int64)
        for item in range(length):
            # The urn holds each level of the segment, and a copy of each item that is in it.
            bottom = self._cuts[segments[:, item]]
            width = self._cuts[segments[:, item] + 1] - bottom
            ball = rng.integers(0, width + item - starts[:, item])
            copied = levels[np.arange(count), (starts[:, item] + ball - width).clip(0)]
            levels[:, item] = np.where(ball < width, bottom + ball, copied)
        return np.asarray(np.sort(levels, axis=1) + self._offsets)

    def count(self) -> int | None:
        """Count its points exactly, if they all lie in one segment."""
        if len(self._cuts) > 2:
            return None
        width = int(self._cuts[1] - self._cuts[0])
        return math.comb(width + len(self.columns) - 1, len(self.columns))


class Chains:
    """A sampler for linked columns. It draws chains, and tests the rows that those do not meet."""

    def __init__(self, columns: list[int], chains: list[Chain], others: list[Row]) -> None:
        self.columns = columns
        self.log_weight = sum(chain.log_weight for chain in chains)
        self._chains = chains
        self._others = others

    @classmethod
    def build(cls, rows: Sequence[Row], low: Points, high: Points) -> Self | None:
        """Make one if some rows order a vector, and none is an equality, which draws would miss."""
        links = {row.columns[0] for row in rows if row.has_items and _is_a_link(row)}
        if not links or any(row.equality for row in rows):
            return None
        gaps: dict[int, int] = {}
        others = []
        for row in rows:
            column = row.columns[0]
            if column in links and _is_a_link(row):
                gaps[column] = max(-row.bound, gaps.get(column, -row.bound))
            else:
                others.append(row)

        columns = columns_of(rows)
        groups: list[list[int]] = []
        for column in columns:
            if column - 1 not in gaps:
                groups.append([])
            groups[-1].append(column)
        chains = [Chain(own, [gaps[column] for column in own[:-1]], low, high) for own in groups]
        return cls(columns, chains, others)

    def fill(self, points: Points, rng: np.random.Generator) -> Mask | None:
        """Write levels into its columns of ``points``, and tell which points to keep."""
        for chain in self._chains:
            points[:, chain.columns] = chain.draw(len(points), rng)
        keep = np.ones(len(points), bool)
        for row in self._others:
            keep &= row.holds(points)
        return keep

    def count(self) -> int | None:
        """Count its points exactly, if that is easy."""
        counts = [count for chain in self._chains if (count := chain.count()) is not None]
        return math.prod(counts) if len(counts) == len(self._chains) and not self._others else None


def _is_a_link(row: Row) -> bool:
    """Tell whether a row bounds one column's level less that of the next."""
    first = row.columns[0]
    return row.columns == [first, first + 1] and row.slopes[first : first + 2].tolist() == [1, -1]
