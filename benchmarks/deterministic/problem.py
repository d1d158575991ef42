"""A design problem without noise, and how a list of its runs is scored."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

#: The indifference is this share of the problem's scale.
PRECISION = 0.001


@dataclass(frozen=True)
class Problem:
    """A model over a box.

    Attributes:
        model: Gives the objective, and then one excess for each limit. An excess is a share of its
            limit's bound, and must not be positive.
        bounds: The two ends of each variable.
        optimum: The least objective that meets the limits.
        scale: The size of the objective. By default it is that of the optimum. A misfit, whose
            optimum is zero, has its median over the box instead.
    """

    model: Callable[..., Sequence[float]]
    bounds: Sequence[tuple[float, float]]
    optimum: float
    scale: float | None = None

    @property
    def dimensions(self) -> int:
        return len(self.bounds)

    @property
    def limits(self) -> int:
        return len(self.at(np.full(self.dimensions, 0.5))) - 1

    @property
    def indifference(self) -> float:
        return PRECISION * (self.scale or abs(self.optimum))

    def at(self, position) -> np.ndarray:
        """Run the model at a position in the unit cube."""
        low, high = np.array(self.bounds, float).T
        return np.array(self.model(*(low + np.clip(position, 0, 1) * (high - low))), float)

    def gap(self, runs, allowance: float = 0.0) -> float:
        """Give the gap of the best run whose excesses are within the allowance, or infinity."""
        values = [run[0] for run in runs if np.all(run[1:] <= allowance)]
        return (min(values, default=math.inf) - self.optimum) / self.indifference
