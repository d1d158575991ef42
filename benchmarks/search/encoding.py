"""A space as a box of numbers, which is what the peers search.

It is what their users do by hand: a permutation is the order of random keys, an equality loses
its last variable, and many parts of one total are shares of it.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nestopt import Choice, Permutation

# Variables with a fixed sum, and that sum.
_TOTALS = {
    "flow_line": [(("b2", "b3"), 20)],
    "large_flow_line": [(("r1", "r2", "r3"), 128), (("b2", "b3"), 128)],
    "depots": [(tuple(f"depot{number}" for number in range(1, 13)), 100)],
}
_MOST_ELIMINATED = 3


@dataclass(frozen=True)
class Axis:
    """A coordinate from 0 to ``high``: a place among a variable's values, or a real number."""

    name: str
    kind: Literal["ordered", "unordered", "real"]
    high: int = 1


class Box:
    def __init__(self, problem, seed, *, shares=True):
        self._space = space = problem.space
        totals = _TOTALS.get(problem.name, [])
        self._shared = [total for total in totals if shares and len(total[0]) > _MOST_ELIMINATED]
        self._eliminated = [total for total in totals if total not in self._shared]
        self._orders, self._values, self.axes = {}, {}, []
        for name, variable in space.variables.items():
            self._add(name, variable)
        feasible = [self._encode(theta) for theta in space.sample(50, seed=seed)]
        self.start = feasible[0]
        self._centre = np.mean(feasible, axis=0)

    def _add(self, name, variable):
        if isinstance(variable, Permutation):
            self._orders[name] = list(variable.items)
            self.axes += [Axis(f"{name}[{item}]", "real") for item in variable.items]
        elif any(name in names for names, _ in self._shared):
            self.axes.append(Axis(name, "real"))
        elif not any(name == names[-1] for names, _ in self._eliminated):
            self._values[name] = values = list(variable.values)
            unordered = isinstance(variable, Choice) and len(values) > 2
            self.axes.append(Axis(name, "unordered" if unordered else "ordered", len(values) - 1))

    def _encode(self, theta):
        return [
            0.5 if axis.kind == "real" else self._values[axis.name].index(theta[axis.name])
            for axis in self.axes
        ]

    def decode(self, point):
        """Give the design at a point, or None if it is not feasible."""
        at = {axis.name: x for axis, x in zip(self.axes, point, strict=True)}
        theta = {}
        for name, values in self._values.items():
            if not 0 <= (place := round(at[name])) < len(values):
                return None
            theta[name] = values[place]
        for name, items in self._orders.items():
            theta[name] = sorted(items, key=lambda item, name=name: at[f"{name}[{item}]"])
        for names, total in self._eliminated:
            theta[names[-1]] = total - sum(theta[name] for name in names[:-1])
        for names, total in self._shared:
            theta.update(zip(names, _split(total, [at[name] for name in names]), strict=True))
        return theta if theta in self._space else None

    def penalty(self, point):
        """Rank an infeasible point below every feasible one, and the nearer of two first."""
        return 1e9 * (1 + float(np.linalg.norm(np.subtract(point, self._centre))))


def _split(total, weights):
    """Share a total in whole units, by largest remainders."""
    exact = np.add(weights, 1e-12)
    exact *= total / exact.sum()
    parts = exact.astype(int)
    parts[np.argsort(parts - exact)[: total - parts.sum()]] += 1
    return parts.tolist()
