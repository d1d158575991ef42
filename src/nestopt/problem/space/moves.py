"""Moves from one point to a related one, for every kind of variable."""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.problem.space import permutations
from nestopt.problem.space.constraints import Row
from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.problem.space.profiles import Profile

_REPAIR_PASSES = 4


class Moves:
    """Proposes points within ``low``…``high``. They may still break a constraint.

    ``grains`` are the smallest steps worth taking in each column.
    """

    def __init__(
        self,
        low: Points,
        high: Points,
        numeric: Mask,
        orders: Sequence[slice],
        profiles: Sequence[Profile],
        rows: Sequence[Row],
        grains: Points,
    ) -> None:
        self._grains = grains
        self.low = low
        self.high = high
        self.profiles = profiles
        self.rows = rows
        self._open = low < high
        self.numeric = numeric & self._open
        self.orders = [part for part in orders if self._open[part].any()]
        self._in_order = np.zeros(len(low), bool)
        for part in orders:
            self._in_order[part] = True
        #: The columns that can change, and are no part of a permutation.
        self.single_columns = np.flatnonzero(self._open & ~self._in_order)
        self.slopes = [_typical_slopes(row) for row in rows]

    def mutate(self, parents: Points, rng: np.random.Generator, reach: float) -> Points:
        """Change one column, a few or many, by steps of any scale up to ``reach``."""
        count, width = parents.shape
        changes = rng.geometric(0.55 if reach else 0.8, (count, 1))
        if reach:
            changes = np.where(rng.random((count, 1)) < 0.15, rng.integers(1, width + 1), changes)
        turn = (rng.random(parents.shape) + ~self._open).argsort(axis=1).argsort(axis=1)
        chosen = (turn < changes) & self._open
        span = self.high - self.low
        scale = (reach * span / self._grains + 1.0) ** rng.random((count, 1)) ** 0.8
        size = np.maximum(1, scale * rng.uniform(0.5, 1.0, parents.shape)).astype(np.int64)
        steps = size * self._grains * rng.choice([-1, 1], parents.shape)
        # Half of all pairs trade one amount, which keeps a sum that no row describes.
        trade = (changes == 2) & (rng.random((count, 1)) < 0.5)
        steps = np.where(trade, steps[:, :1] * (1 - 2 * turn), steps)
        stepped = np.clip(parents + steps, self.low, self.high)
        stepped = np.where(stepped == parents, parents - steps, stepped)
        other = parents - self.low + rng.integers(1, np.maximum(span, 1) + 1, parents.shape)
        moved = np.where(self.numeric, stepped, self.low + other % (span + 1))
        points = np.where(chosen & ~self._in_order, moved, parents)
        for part in self.orders:
            self._rearrange(points[:, part], np.minimum(chosen[:, part].sum(axis=1), 2), rng)
        for profile in self.profiles:
            # Half of the changes to a vector go by runs of items, and the rest by single items.
            part = profile.columns
            by_runs = chosen[:, part].any(axis=1) & (rng.random(count) < 0.5)
            points[by_runs, part] = profile.moved(parents[by_runs, part], rng, reach)
        return self.repair(np.clip(points, self.low, self.high), parents, rng)

    def blend(self, parents: Points, others: Points, rng: np.random.Generator) -> Points:
        """Step along the line between two good points, or borrow some columns from one."""
        count = len(parents)
        first, second = others[rng.integers(0, len(others), (2, count))]
        second = np.where(rng.random((count, 1)) < 0.5, parents, second)
        factor = rng.choice([-2.0, -1.0, -0.5, -0.25, 0.25, 0.5, 0.5, 1.0, 2.0], (count, 1))
        shift = np.floor(factor * (first - second) + rng.random(parents.shape)).astype(np.int64)
        along = self.numeric & (rng.random((count, 1)) < 0.65)
        borrowed = rng.random(parents.shape) < rng.uniform(0.1, 0.5, (count, 1))
        for part in self.orders:
            # A run of digits carries a stretch of the other's order; scattered ones carry nothing.
            ends = np.sort(rng.integers(part.start, part.stop + 1, (2, count, 1)), axis=0)
            at = np.arange(part.start, part.stop)
            borrowed[:, part] = (ends[0] <= at) & (at < ends[1])
        points = np.where(along, parents + shift, np.where(borrowed, first, parents))
        return self.repair(np.clip(points, self.low, self.high), parents, rng)

    @staticmethod
    def _rearrange(digits: Points, times: Points, rng: np.random.Generator) -> None:
        orders = permutations.to_orders(digits)
        for done in range(times.max(initial=0)):
            orders[times > done] = permutations.rearrange(orders[times > done], rng)
        digits[:] = permutations.to_digits(orders)

    def repair(
        self, points: Points, parents: Points, rng: np.random.Generator, keep_tight: bool = True
    ) -> Points:
        """Let other columns make up for a move that breaks a row, or that leaves a tight one."""
        for profile in self.profiles:
            profile.sort(points)
        untouched = points == parents
        for attempt in range(_REPAIR_PASSES):
            done = True
            for row, slopes in zip(self.rows, self.slopes, strict=True):
                excess = row.activity(points) - row.bound
                mend = excess != 0 if row.equality else excess > 0
                if keep_tight and attempt == 0 and not row.equality:
                    tight = row.bound - row.activity(parents) < np.abs(slopes).max()
                    mend |= tight & (excess != 0) & (rng.random(len(points)) < 0.7)
                if not len(which := np.flatnonzero(mend)):
                    continue
                now, lower = points[which], (excess[which, None] > 0) == (slopes > 0)
                free = np.where(lower, now > self.low, now < self.high) & (slopes != 0)
                column = (free * (1 + untouched[which] + rng.random(now.shape))).argmax(axis=1)
                slope = np.where(slopes[column] != 0, slopes[column], np.inf)
                step = np.floor(-excess[which] / np.abs(slope)) * np.sign(slope)
                level = points[which, column] + step
                points[which, column] = level.clip(self.low[column], self.high[column])
                done = False
            if done:
                return points
        for row in self.rows:
            reals = np.flatnonzero((row.slopes != 0) & (self._grains > 1))
            if row.equality and len(reals) > 1:
                self._close_gap(points, row, rng.choice(reals, 2, replace=False))
        return points

    def _close_gap(self, points: Points, row: Row, columns: Points) -> None:
        """Meet an equality that no one column can, by the last digits of two reals (Bézout)."""
        first, second = row.slopes[columns].tolist()
        divisor = math.gcd(first, second)
        period = abs(second) // divisor
        inverse = pow(first // divisor, -1, period)
        for point, missing in zip(points, (row.bound - row.activity(points)).tolist(), strict=True):
            step = (missing // divisor * inverse + period // 2) % period - period // 2
            moved = point[columns] + [step, (missing - first * step) // second]
            if ((self.low[columns] <= moved) & (moved <= self.high[columns])).all():
                point[columns] = moved


def _typical_slopes(row: Row) -> Floats:
    slopes = row.slopes.astype(float)
    for column, table in row.tables.items():
        slopes[column] = (table[-1] - table[0]) / max(1, len(table) - 1)
    return slopes
