"""Exactly uniform sampling under linear constraints that are too large to count.

Each column is drawn with probability proportional to exp(−λ·activity), for multipliers λ that put
the typical draw on the constraints. A feasible draw is kept with probability exp(−λ·slack), which
cancels the tilt. Any λ is exact; a good one keeps about one draw in √columns for each row.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.space.constraints import Row, columns_of
from nestopt.problem.space.nodes import Mask, Points

_FLAT = 1e-9
_MOST_TILT = 1e4
# The step of the optimiser's difference quotients. Over many columns, _FLAT swamps a smaller one.
_STEP = 1e-4


class Tilt:
    """A sampler for linked columns, in which one try gives each point 1/exp(log_weight) chance."""

    def __init__(self, rows: Sequence[Row], low: Points, high: Points) -> None:
        self.columns = columns_of(rows)
        self._rows = rows
        self._first = low[self.columns]
        self._levels = (high - low + 1)[self.columns]
        self._rates = np.zeros(len(self.columns))
        self._pivot: tuple[Row, int] | None = None
        self._pulls: list[tuple[Row, float]] = []
        self.log_weight = float(np.log(self._levels).sum())
        if straight := [row for row in rows if not row.tables]:
            self._tilt(straight, low)

    def _tilt(self, rows: list[Row], low: Points) -> None:
        from scipy.optimize import minimize

        slopes = np.array([row.slopes[self.columns] for row in rows], float)
        room = np.array([row.bound - int(row.slopes @ low) for row in rows], float)
        scale = np.linalg.norm(slopes * self._levels, axis=1)

        def log_weight(scaled: NDArray[np.float64]) -> float:
            pulls = scaled / scale
            return float(pulls @ room + _log_mass(pulls @ slopes, self._levels).sum())

        bounds = [(-_MOST_TILT if row.equality else 0.0, _MOST_TILT) for row in rows]
        found = minimize(log_weight, np.zeros(len(rows)), bounds=bounds, options={"eps": _STEP})
        # Rounded, so that the last digits of the optimiser cannot change a run.
        best = found.x.round(2)
        self.log_weight = log_weight(best)
        self._rates = (best / scale) @ slopes
        self._pulls = list(zip(rows, (best / scale).tolist(), strict=True))
        if equalities := [row for row in rows if row.equality]:
            # An equality is met by solving for the column whose draw is the least predictable.
            row = equalities[0]
            spread = _log_mass(np.abs(self._rates), self._levels)
            place = int(np.argmax(np.where(row.slopes[self.columns] != 0, spread, -1)))
            self._pivot = row, place
            self.log_weight -= float(spread[place])

    def fill(self, points: Points, rng: np.random.Generator) -> Mask | None:
        """Write levels into its columns of ``points``, and tell which points to keep."""
        rates, levels = np.maximum(np.abs(self._rates), _FLAT / self._levels), self._levels
        uniform = rng.random((len(points), len(levels)))
        steps = (-np.log1p(uniform * np.expm1(-rates * levels)) / rates).astype(np.int64)
        steps = np.minimum(steps, levels - 1)
        points[:, self.columns] = self._first + np.where(self._rates < 0, levels - 1 - steps, steps)
        keep = np.ones(len(points), bool)
        cost = np.zeros(len(points))
        if self._pivot is not None:
            row, place = self._pivot
            column, first, last = self.columns[place], self._first[place], levels[place] - 1
            missing = (row.bound - row.activity(points)) // row.slopes[column]
            step = np.clip(points[:, column] - first + missing, 0, last)
            points[:, column] = first + step
            cost += rates[place] * (last - step if self._rates[place] < 0 else step)
        for row, pull in self._pulls:
            cost += pull * (row.bound - row.activity(points))
        for row in self._rows:
            keep &= row.holds(points)
        return keep & (rng.standard_exponential(len(points)) >= cost)


def _log_mass(rates: NDArray[np.float64], levels: Points) -> NDArray[np.float64]:
    """Give log Σ exp(−rate·i) over i < levels, for each column."""
    size = np.maximum(np.abs(rates), _FLAT / levels)
    mass: NDArray[np.float64] = np.log(np.expm1(-size * levels) / np.expm1(-size))
    return mass + np.maximum(-rates, 0) * (levels - 1)
