"""The built-in partition: a region is a range of levels in each column."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from nestopt.problem.space.chains import Chains
from nestopt.problem.space.constraints import Row, linked, tighten
from nestopt.problem.space.counting import Diagram, count_one_row
from nestopt.problem.space.nodes import Mask, Node, Points
from nestopt.problem.space.tilting import Tilt

Sampler: TypeAlias = Diagram | Chains | Tilt

MOST_LISTED = 3_000_000
_LISTED_UP_TO = 2048
_MOST_EDGES = 500_000
_LISTING_CHUNK = 20_000
_MOST_LEVELS_AT_ONCE = 2**25


class Layout:
    """What all boxes of one space share.

    ``follows`` marks columns that may be split only once the column before is fixed. ``screen``
    applies the constraints that are not rows, if there are any. ``effort`` allows larger counts.
    ``fold`` gives one point for all that stand for the same design.
    """

    def __init__(
        self,
        rows: Sequence[Row],
        follows: Mask,
        screen: Callable[[Points], Mask] | None,
        label: Callable[[Points, Points], str],
        effort: int = 1,
        fold: Callable[[Points], Points] = lambda points: points,
    ) -> None:
        self._effort, self.fold = effort, fold
        self.rows, self.follows, self.screen, self.label = rows, follows, screen, label
        # Samplers are large and a deep path has many boxes, so only the latest are kept.
        self.samplers = lru_cache(maxsize=24 // effort)(self._samplers)
        # A search that backtracks comes down through the same boxes again.
        self.splits = lru_cache(maxsize=32)(Box.partition)

    def _samplers(self, box: "Box") -> list[tuple[tuple[Row, ...], Sampler]]:
        found: list[tuple[tuple[Row, ...], Sampler]] = []
        for rows in linked([row for row in self.rows if row.binds(box.low, box.high)]):
            # A tilt does little for tables or for many rows, so those are worth a larger graph.
            worth = 8 if len(rows) > 3 or any(row.tables for row in rows) else 1
            diagram = Diagram.build(rows, box.low, box.high, self._effort * worth * _MOST_EDGES)
            sampler = diagram or Chains.build(rows, box.low, box.high)
            found.append((rows, sampler or Tilt(rows, box.low, box.high)))
        return found

    def box(self, low: Points, high: Points) -> "Box | None":
        """Make the region within some bounds, or give None if it is known to be empty."""
        if (bounds := tighten(self.rows, low, high)) is None:
            return None
        box = Box(self, *bounds)
        if box.log_weight == -math.inf:
            return None
        return box.listed() if self.screen and box.can_list(_LISTED_UP_TO) else box


class Box(Node):
    """The feasible designs within ``low``…``high``."""

    def __init__(self, layout: Layout, low: Points, high: Points) -> None:
        self.layout, self.low, self.high = layout, low, high
        self.most_tries_at_once = min(Node.most_tries_at_once, _MOST_LEVELS_AT_ONCE // len(low))
        self._weigh()

    def _weigh(self) -> None:
        samplers = [sampler for _, sampler in self.layout.samplers(self)]
        bound = [column for sampler in samplers for column in sampler.columns]
        self._free = np.delete(np.arange(len(self.low)), bound)
        self.counted = all(isinstance(sampler, Diagram) for sampler in samplers)
        self.log_weight = sum(sampler.log_weight for sampler in samplers) + float(
            np.log((self.high - self.low + 1)[self._free]).sum()
        )

    @cached_property
    def label(self) -> str:  # type: ignore[override]
        return self.layout.label(self.low, self.high)

    @property
    def is_singleton(self) -> bool:
        return self.counted and self.log_weight < 0.5

    def contains(self, points: Points) -> Mask:
        inside: Mask = np.logical_and.reduce((self.low <= points) & (points <= self.high), axis=1)
        return inside

    def draw(self, tries: int, rng: np.random.Generator) -> Points:
        points = np.empty((tries, len(self.low)), np.int64)
        if tries < 256:
            points[:] = rng.integers(self.low, self.high + 1, points.shape)
        else:
            points[:] = self.low
            for column in self._free:
                points[:, column] = rng.integers(self.low[column], self.high[column] + 1, tries)
        for _, sampler in self.layout.samplers(self):
            if (keep := sampler.fill(points, rng)) is not None:
                points = points[keep]
        points = self.layout.fold(points)
        return points[self.layout.screen(points)] if self.layout.screen else points

    def split(self, parts: int) -> Sequence[Node]:
        return self.layout.splits(self, parts)

    def partition(self, parts: int) -> Sequence[Node]:
        """Cut the column with the most levels into equal ranges."""
        if self.can_list(min(MOST_LISTED, parts * (64 if self.layout.screen else 1))):
            listed = self.listed()
            if listed is None or len(listed.points) <= parts:
                return listed.singletons() if listed else []
        levels = self.high - self.low + 1
        waiting = self.layout.follows & np.roll(levels > 1, 1)
        column = int(np.argmax(np.where(waiting, 0, levels)))
        pieces = min(parts, int(levels[column]))
        cuts = [
            int(self.low[column]) + int(levels[column]) * i // pieces for i in range(pieces + 1)
        ]
        found = [box for a, b in pairwise(cuts) if (box := self._slice(column, a, b - 1))]
        # Too few came of this column: the next one makes up the number.
        each = parts // max(1, len(found))
        if each < 2:
            return found
        return [sub for box in found for sub in ([box] if box.is_singleton else box.split(each))]

    def _slice(self, column: int, first: int, last: int) -> "Box | None":
        low, high = self.low.copy(), self.high.copy()
        low[column], high[column] = first, last
        return self.layout.box(low, high)

    def can_list(self, most: int) -> bool:
        """Tell whether at most ``most`` designs meet the rows, and they can be listed."""
        return self.counted and self.log_weight < math.log(most + 0.5)

    def listed(self) -> "ListedBox | None":
        """Give the same region with its designs listed, or None if there are none."""
        points = np.concatenate(list(self._all_points()))
        return ListedBox(self.layout, points) if len(points) else None

    def _all_points(self) -> Iterator[Points]:
        factors: list[tuple[list[int], Points]] = [
            ([c], np.arange(self.low[c], self.high[c] + 1)[:, None]) for c in self._free.tolist()
        ]
        for _, sampler in self.layout.samplers(self):
            assert isinstance(sampler, Diagram)
            factors.append((sampler.columns, sampler.paths()))
        total = math.prod(len(options) for _, options in factors)
        for start in range(0, total, _LISTING_CHUNK):
            rank = np.arange(start, min(total, start + _LISTING_CHUNK))
            points = np.empty((len(rank), len(self.low)), np.int64)
            for columns, options in reversed(factors):
                rank, option = np.divmod(rank, len(options))
                points[:, columns] = options[option]
            yield points[self.layout.screen(points)] if self.layout.screen else points

    def count(self) -> tuple[int, bool]:
        """Give the number of designs, and whether it is exact and not only an upper bound."""
        if self.layout.screen and self.can_list(MOST_LISTED):
            return sum(map(len, self._all_points())), True
        levels = self.high - self.low + 1
        total, known = math.prod(levels[self._free].tolist()), self.layout.screen is None
        for rows, sampler in self.layout.samplers(self):
            count = None if isinstance(sampler, Tilt) else sampler.count()
            if count is None and len(rows) == 1:
                count = count_one_row(rows[0], self.low, self.high)
            known &= count is not None
            total *= math.prod(levels[sampler.columns].tolist()) if count is None else count
        return total, known


class ListedBox(Box):
    """A region small enough to list, so that its size is known whatever the constraints."""

    def __init__(self, layout: Layout, points: Points) -> None:
        self.points = points
        super().__init__(layout, points.min(axis=0), points.max(axis=0))

    def _weigh(self) -> None:
        self.counted = True
        self.log_weight = math.log(len(self.points))

    def draw(self, tries: int, rng: np.random.Generator) -> Points:
        return self.layout.fold(self.points[rng.integers(0, len(self.points), tries)])

    def singletons(self) -> list[Node]:
        """Give one region for each design."""
        return [ListedBox(self.layout, point[None]) for point in self.points]

    def _slice(self, column: int, first: int, last: int) -> Box | None:
        levels = self.points[:, column]
        points = self.points[(first <= levels) & (levels <= last)]
        return ListedBox(self.layout, points) if len(points) else None

    def listed(self) -> "ListedBox":
        return self

    def count(self) -> tuple[int, bool]:
        return len(self.points), True
