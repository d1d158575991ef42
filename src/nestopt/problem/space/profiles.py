"""Changes that treat a vector as a *profile*: a curve whose neighbouring items belong together.

A *run* is some adjacent items. It may go on from the last item to the first, as the hours of a day
do. A *total* is a linear constraint on several items, such as a fixed sum. These changes are only
proposed: where the items are unrelated, the surrogate passes them over.

Notation: n points, and a vector of m items.
    levels  (n, m)  the vector's columns of the points
    runs    (n, m)  marks one run in each row
"""

from collections.abc import Iterator, Sequence

import numpy as np

from nestopt.problem.space.constraints import Row
from nestopt.problem.space.nodes import Floats, Mask, Points

#: A shorter vector has no structure that the moves of single variables lack.
FEWEST_ITEMS = 3
# An item may reach the end of its range as a total is restored, so that is done a few times.
_PROJECTION_PASSES = 3
# Diffusion at this rate levels a zigzag in one step.
_DIFFUSION = 1 / 4


class Profile:
    """One vector, whose items have levels of one size.

    Args:
        columns: Its columns of a point.
        low: The lowest level of every column.
        high: The highest level of every column.
        grains: The smallest step worth taking in every column.
        rows: The space's linear constraints.
        is_sorted: Whether its levels may never fall.
    """

    def __init__(
        self,
        columns: slice,
        low: Points,
        high: Points,
        grains: Points,
        rows: Sequence[Row],
        is_sorted: bool,
    ) -> None:
        self.columns = columns
        self._is_sorted = is_sorted
        self._low = low[columns]
        self._high = high[columns]
        self._grain = int(grains[columns].max())
        self._length = len(self._low)
        self._places = np.arange(self._length)
        self._totals = [
            row for row in rows if np.count_nonzero(row.slopes[columns]) >= FEWEST_ITEMS
        ]

    def moved(self, levels: Points, rng: np.random.Generator, reach: float) -> Points:
        """Change one run of each row. Its length is log-uniform, so all scales are tried alike."""
        count = len(levels)
        starts, elsewhere = rng.integers(0, self._length, (2, count, 1))
        lengths = ((self._length / 2 + 1) ** rng.random((count, 1))).astype(np.int64)
        longest_step = reach * (self._high - self._low).max() / self._grain / 2 + 1
        # Many items move at once, so small steps are favoured.
        sizes = (longest_step ** (rng.random((count, 1)) ** 2)).astype(np.int64)
        directions = rng.choice([-1, 1], (count, 1))
        steps = directions * sizes * self._grain

        raised = levels + steps * self._runs(starts, lengths)
        options = [
            raised - steps * self._runs(starts + lengths, lengths),
            raised - steps * self._runs(elsewhere, lengths),
            self._shifted(levels, starts, lengths + 1, directions),
            self._levelled(levels, self._runs(starts, 2 * lengths + 1), rng),
        ]
        if not any(row.equality for row in self._totals):
            options.append(raised)
        chosen = rng.integers(0, len(options), count)
        return np.asarray(np.array(options)[chosen, np.arange(count)].clip(self._low, self._high))

    def _runs(self, starts: Points, lengths: Points) -> Mask:
        return np.asarray((self._places - starts) % self._length < lengths)

    def _shifted(self, levels: Points, starts: Points, lengths: Points, steps: Points) -> Points:
        """Move a run one place earlier or later. The item that it displaces fills the gap."""
        within = (self._places - starts) % self._length
        sources = (starts + (within + steps) % lengths) % self._length
        sources = np.where(within < lengths, sources, self._places)
        return np.take_along_axis(levels, sources, axis=1)

    @staticmethod
    def _levelled(levels: Points, runs: Mask, rng: np.random.Generator) -> Points:
        """Within a run, let units flow from each item to its lower neighbours."""
        flows = _DIFFUSION * np.diff(levels) * (runs[:, 1:] & runs[:, :-1])
        units = np.floor(flows + rng.random(flows.shape)).astype(np.int64)
        return levels + np.diff(units, prepend=0, append=0)

    def block_changes(self, point: Points, step: int) -> Iterator[tuple[Points, Points]]:
        """Raise and lower blocks of 2, 4, 8, … items, each by itself and against the next block."""
        length = 2
        while 2 * length <= self._length:
            for start in range(0, self._length, length):
                block, following = self._runs(
                    np.array([[start], [start + length]]), np.array(length)
                )
                for change in step, -step:
                    alone = point.copy()
                    alone[self.columns] += change * block
                    traded = alone.copy()
                    traded[self.columns] -= change * following
                    yield alone, traded
            length *= 2

    def shifts(self, point: Points) -> Iterator[Points]:
        """Move the whole vector one place earlier, and one place later."""
        for step in -1, 1:
            shifted = point.copy()
            shifted[self.columns] = np.roll(point[self.columns], step)
            yield shifted

    def sort(self, points: Points) -> None:
        """Put an ordered vector in order, in place, so that an item may overtake another."""
        if self._is_sorted:
            points[:, self.columns] = np.sort(points[:, self.columns]).clip(self._low, self._high)

    def rounded(self, wanted: Floats, rng: np.random.Generator) -> Points:
        """Give its levels for some points that are not whole, and may miss a total.

        What a total is missed by is shared among all items. The running sum is then rounded, and
        not each item, so that the sum of every run stays within one level of what is wanted.
        """
        wanted = wanted.copy()
        levels = wanted[:, self.columns]
        for row in [row for row in self._totals if not row.tables] * _PROJECTION_PASSES:
            slopes = row.slopes[self.columns].astype(float)
            excess = (wanted @ row.slopes - row.bound)[:, None]
            excess = excess if row.equality else excess.clip(0)
            can_help = np.where(excess * slopes > 0, levels > self._low, levels < self._high)
            shares = can_help * np.sign(slopes) * (self._high - self._low)
            levels -= excess * shares / np.maximum(shares @ slopes, 1)[:, None]
            levels.clip(self._low, self._high, out=levels)
        sums = np.floor(levels.cumsum(axis=1) + rng.uniform(0.25, 0.75, (len(levels), 1)))
        return np.asarray(np.diff(sums, prepend=0).astype(np.int64).clip(self._low, self._high))
