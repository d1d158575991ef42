"""The changes to one variable of a design that the test of local optimality tries.

    an ordered variable  steps of several sizes in both directions, up to the end of its range
    a choice             each of its other values
    a vector             those of each item, blocks of items raised or lowered, and a shift of all
    a permutation        two items swapped, one item moved, or a run of items reversed

Where a linear constraint keeps a variable from moving by itself, a second variable makes up for it.
For an item of a long vector, only its neighbours and a few other items are tried for that.
"""

import math
from collections.abc import Iterator
from itertools import chain, islice, zip_longest

import numpy as np

from nestopt.problem.space import permutations
from nestopt.problem.space.constraints import Row
from nestopt.problem.space.moves import Moves
from nestopt.problem.space.nodes import Points
from nestopt.problem.space.profiles import Profile

#: These bound the work: the neighbours of a design, and those that one variable contributes.
MOST_NEIGHBOURS = 1000
MOST_FOR_A_VARIABLE = 200
# Every pair of 24 items would be 552 neighbours, which no usual budget could clear.
_MOST_PARTNERS_OF_AN_ITEM = 4
# On a parabola, steps in this ratio find at least 64% of the best gain along the line.
_STEP_RATIO = 4
# Some changes turn out to be infeasible or to repeat another, so more are proposed than are kept.
_MOST_PROPOSED = 3 * MOST_NEIGHBOURS
_STEP_DIGITS = 2


class Neighbourhood:
    """The changes to one ``point``, of which ``finest`` has the smallest step in each column."""

    def __init__(
        self, moves: Moves, point: Points, finest: Points, rng: np.random.Generator
    ) -> None:
        self._moves = moves
        self._point = point
        self._finest = finest
        self._rng = rng

    def points(self) -> Points:
        """Give the changed points, taking the variables in turn. Some may break a constraint."""
        moves = self._moves
        by_variable = [self._changes(column) for column in moves.single_columns.tolist()]
        by_variable += [self._reorderings(part) for part in moves.orders]
        by_variable += [self._reshapings(profile) for profile in moves.profiles]
        rounds = zip_longest(*(islice(changes, MOST_FOR_A_VARIABLE) for changes in by_variable))
        in_turn = (point for points in rounds for point in points if point is not None)
        found = list(islice(in_turn, _MOST_PROPOSED))
        return np.array(found, np.int64).reshape(len(found), len(self._point))

    def _changes(self, column: int) -> Iterator[Points]:
        """Give the changes to an ordered variable or a choice, with the smallest first."""
        moves = self._moves
        level = int(self._point[column])
        low = int(moves.low[column])
        high = int(moves.high[column])
        if moves.numeric[column]:
            ways = [self._along(column, end - level) for end in (low, high) if end != level]
            for points in zip_longest(*ways):
                yield from (point for point in points if point is not None)
            return
        for other in self._rng.permutation(np.arange(low, high + 1)).tolist():
            if other != level:
                yield from self._by_steps(column, [other - level])

    def _along(self, column: int, to_the_end: int) -> Iterator[Points]:
        """Step in one direction, as far as the range and the inequalities allow."""
        direction = 1 if to_the_end > 0 else -1
        finest = int(self._finest[column])
        distance = abs(to_the_end)
        room = self._room(column, direction)
        if room >= finest:
            distance = int(min(distance, room))
        return self._by_steps(column, [direction * size for size in step_sizes(finest, distance)])

    def _room(self, column: int, direction: int) -> float:
        """Give about how many levels a column can move before it breaks an inequality."""
        room = math.inf
        for row, slopes in zip(self._moves.rows, self._moves.slopes, strict=True):
            rise = direction * slopes[column]
            if rise > 0 and not row.equality:
                room = min(room, -self._excess(row, self._point) // rise)
        return room

    def _by_steps(self, column: int, steps: list[int]) -> Iterator[Points]:
        """Take each step. If it breaks a row, the first is tried with every partner."""
        for number, step in enumerate(steps):
            moved = self._point.copy()
            moved[column] += step
            broken = [row for row in self._moves.rows if not row.holds(moved[None])[0]]
            if not broken:
                yield moved
                continue
            row = max(broken, key=lambda row: row.equality)
            partners, most = self._partners(row, column)
            trades = (self._traded(row, column, step, partner) for partner in partners)
            possible = (trade for trade in trades if trade is not None)
            yield from islice(possible, most if number == 0 else 1)

    def _partners(self, row: Row, column: int) -> tuple[list[int], int | None]:
        """List the columns that could make up for one, and give the most that are to be tried."""
        others = [other for other in row.columns if other != column]
        partners: list[int] = self._rng.permutation(others).tolist()
        for profile in self._moves.profiles:
            items = range(profile.columns.start, profile.columns.stop)
            if column in items:
                partners.sort(key=lambda other: other not in items or abs(other - column) > 1)
                return partners, _MOST_PARTNERS_OF_AN_ITEM
        return partners, None

    def _reshapings(self, profile: Profile) -> Iterator[Points]:
        """Give the changes to several items of a vector. A block trades only if it has to."""
        step = int(self._finest[profile.columns].max())
        blocks = profile.block_changes(self._point, step)
        changes = (alone if self._is_allowed(alone) else traded for alone, traded in blocks)
        return filter(self._is_allowed, chain(profile.shifts(self._point), changes))

    def _is_allowed(self, point: Points) -> bool:
        moves = self._moves
        is_in_range = ((moves.low <= point) & (point <= moves.high)).all()
        return bool(is_in_range) and all(row.holds(point[None])[0] for row in moves.rows)

    def _traded(self, row: Row, column: int, step: int, partner: int) -> Points | None:
        """Move a column, and have a partner make up for it in a row, if their ranges allow."""
        moves = self._moves
        own_slope = int(row.slopes[column])
        slope = int(row.slopes[partner])
        if row.equality and own_slope and slope:
            # Only a multiple of this can be made up for by whole levels of the partner.
            period = abs(slope) // math.gcd(own_slope, slope)
            step = int(np.sign(step)) * math.ceil(abs(step) / period) * period
        moved = self._point.copy()
        moved[column] += step
        if not moves.low[column] <= moved[column] <= moves.high[column]:
            return None

        excess = self._excess(row, moved)
        if slope:
            moved[partner] += np.sign(slope) * (-excess // abs(slope))
        else:
            levels = np.arange(moves.low[partner], moves.high[partner] + 1)
            excesses = excess + row.term(partner, levels) - row.term(partner, moved[[partner]])
            moved[partner] = levels[np.where(excesses <= 0, excesses, -np.inf).argmax()]
        is_in_range = moves.low[partner] <= moved[partner] <= moves.high[partner]
        if not is_in_range or not row.holds(moved[None])[0]:
            return None
        # The partner may have broken another row in its turn.
        repaired: Points = moves.repair(moved[None], self._point[None], self._rng, False)[0]
        return repaired

    @staticmethod
    def _excess(row: Row, point: Points) -> int:
        return int(row.activity(point[None])[0]) - row.bound

    def _reorderings(self, part: slice) -> Iterator[Points]:
        """Give the changes to a permutation: adjacent swaps, and then the rest in random order."""
        [order] = permutations.to_orders(self._point[None, part])
        for changed in _reordered(order, self._rng):
            moved = self._point.copy()
            moved[part] = permutations.to_digits(changed[None])[0]
            yield moved


def step_sizes(finest: int, distance: int) -> list[int]:
    """Give sizes from ``finest`` to ``distance``, each up to about four times the one before."""
    if distance <= finest:
        return [distance]
    gaps = math.ceil(math.log(distance / finest, _STEP_RATIO))
    shorter = np.geomspace(finest, distance, gaps + 1)[:-1]
    # A step of few digits keeps a real variable's value short.
    sizes = {round(float(f"{size:.{_STEP_DIGITS}g}")) for size in shorter}
    return [*sorted(size for size in sizes if size < distance), distance]


def _reordered(order: Points, rng: np.random.Generator) -> Iterator[Points]:
    """Give the orders that differ from one by a move between two positions."""
    firsts, lasts = np.triu_indices(len(order), 1)
    shuffled = rng.permutation(len(firsts))
    is_apart = (lasts - firsts)[shuffled] > 1
    for pair in shuffled[is_apart.argsort(kind="stable")].tolist():
        between = slice(firsts[pair], lasts[pair] + 1)
        run = order[between]
        swapped = np.concatenate([run[-1:], run[1:-1], run[:1]])
        changed_runs = np.array([swapped, np.roll(run, 1), np.roll(run, -1), run[::-1]])
        for changed_run in np.unique(changed_runs, axis=0):
            changed = order.copy()
            changed[between] = changed_run
            yield changed


def others_among(points: Points, point: Points, most: int) -> Points:
    """Keep the first ``most`` distinct points that are not ``point``, in their order."""
    _, first_rows = np.unique(points, axis=0, return_index=True)
    distinct = points[np.sort(first_rows)]
    others: Points = distinct[(distinct != point).any(axis=1)]
    return others[:most]
