"""Four problems about risk, with exact true values. No method was tuned on them.

Two ask for a CVaR, and two for the worst of some scenarios. A design is a vector x in the unit
cube. A replication's cost depends on x, on an *environment* w, and on some further noise. The seed
draws the environment of a CVaR problem, and a scenario fixes that of the others.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, differential_evolution
from scipy.stats import norm

import nestopt
from nestopt.testing.noise import normal


class RiskProblem(ABC):
    """What the four have in common. One with a ``level`` asks for the CVaR at that level."""

    dimensions: int
    indifference: float
    level: float | None = None
    #: A row for each scenario, in a problem without a level.
    environments: np.ndarray

    @abstractmethod
    def cost(self, x, w, seed):
        """Simulate one replication."""

    @abstractmethod
    def truth(self, x):
        """Give the exact value of the objective."""

    def environment(self, seed):
        """Draw one of the ``environments``."""
        return self.environments[np.random.default_rng(seed).integers(len(self.environments))]

    @cached_property
    def optimum(self):
        bounds = [(0, 1)] * self.dimensions
        return differential_evolution(self.truth, bounds, rng=0, tol=1e-4).fun

    def gap(self, x):
        """Give by how many indifferences a design is worse than the optimum."""
        return (self.truth(np.asarray(x)) - self.optimum) / self.indifference

    def study(self):
        """Give the space and the keywords that state the problem to nestopt."""
        space = nestopt.Space({f"x{n}": nestopt.Real(0, 1) for n in range(self.dimensions)})
        if self.level is not None:
            return space, {"objective": f"cvar(cost, {self.level})"}
        scenarios = {f"case {n}": {"case": n} for n in range(len(self.environments))}
        return space, {"objective": "worst(cost)", "scenarios": scenarios}

    def design_of(self, theta):
        return np.array([theta[f"x{n}"] for n in range(self.dimensions)])

    def simulate(self, theta, seed):
        """Simulate one replication for nestopt, which is not told a drawn environment."""
        w = self.environments[theta["case"]] if self.level is None else self.environment(seed)
        return {"cost": float(self.cost(self.design_of(theta), w, seed))}


class Newsvendor(RiskProblem):
    """Order up to 200 of each of five products. Demand is one of 2,000 equally likely days."""

    dimensions = 5
    indifference = 10
    level = 0.9
    PRICES = np.array([10, 8, 12, 6, 9])
    COSTS = np.array([4, 5, 5, 2, 6])
    USUAL_DEMANDS = np.array([100, 120, 70, 90, 130])
    SIGMAS = np.array([0.3, 0.15, 0.45, 0.35, 0.2])

    @cached_property
    def environments(self):
        rng = np.random.default_rng(0)
        shocks = 0.6 * rng.standard_normal((2000, 1)) + 0.8 * rng.standard_normal((2000, 5))
        return self.USUAL_DEMANDS * np.exp(self.SIGMAS * shocks)

    def cost(self, x, w, seed):
        orders = 200 * x
        return orders @ self.COSTS - np.minimum(orders, w) @ self.PRICES

    def truth(self, x):
        costs = np.sort(self.cost(x, self.environments, None))
        return costs[round(self.level * len(costs)) :].mean()


class Portfolio(RiskProblem):
    """Take four positions, which are exposed to two normal factors and to a rare crash."""

    dimensions = 4
    indifference = 0.1
    level = 0.9
    RETURNS = np.array([9, 7, 8, 3])
    LOADINGS = np.array([[2, 1.5, 0.5, -1], [0.5, -1, 1.5, 0.5]])
    CRASH_LOSSES = np.array([6, 1, 4, -2])
    CRASH_CHANCE = 0.05
    IMPACT = 4
    OWN_NOISE = 0.3

    def environment(self, seed):
        rng = np.random.default_rng(seed)
        return np.append(rng.standard_normal(2), rng.random() < self.CRASH_CHANCE)

    def _usual_cost(self, x):
        return self.IMPACT * x @ x - self.RETURNS @ x

    def cost(self, x, w, seed):
        shocks = w[:2] @ self.LOADINGS @ x + w[2] * self.CRASH_LOSSES @ x
        return self._usual_cost(x) + shocks + self.OWN_NOISE * normal(seed, *x.tolist())

    def truth(self, x):
        """The cost is a mixture of two normal distributions."""
        weights = np.array([1 - self.CRASH_CHANCE, self.CRASH_CHANCE])
        means = self._usual_cost(x) + np.array([0, self.CRASH_LOSSES @ x])
        sd = math.hypot(*self.LOADINGS @ x, self.OWN_NOISE)
        quantile = brentq(lambda q: weights @ norm.cdf(q, means, sd) - self.level, -100, 100)
        z = (quantile - means) / sd
        return quantile + sd * weights @ (norm.pdf(z) - z * norm.sf(z)) / (1 - self.level)


class Depots(RiskProblem):
    """Place two depots among eight towns. A scenario moves the demand east, north or back."""

    dimensions = 4
    indifference = 0.3
    TOWNS = np.array([[1, 2], [2, 8], [3, 5], [5, 1], [6, 9], [7, 4], [9, 7], [9, 1]]) / 10
    environments = np.array([[0, 0], [2, 0], [-2, 0.5], [0.5, 2], [0, -2]])
    SIGMA = 0.08

    def _mean(self, x, w):
        demands = np.exp((self.TOWNS - 0.5) @ w)
        distances = np.linalg.norm(self.TOWNS[:, None] - x.reshape(2, 2), axis=2).min(axis=1)
        return 100 * demands @ distances / demands.sum()

    def cost(self, x, w, seed):
        shock = 0.8 * normal(seed) + 0.6 * normal(seed, *x.tolist(), *w.tolist())
        return self._mean(x, w) * math.exp(self.SIGMA * shock - self.SIGMA**2 / 2)

    def truth(self, x):
        return max(self._mean(x, w) for w in self.environments)


class Line(RiskProblem):
    """Buy capacity for six stations. A scenario sets the volume and the mix of two products."""

    dimensions = 6
    indifference = 0.3
    WORK = np.array([[1, 0.3, 0.8, 0.2, 0.9, 0.5], [0.3, 1, 0.4, 0.9, 0.2, 0.7]])
    PRICES = np.array([3, 4, 2, 5, 3, 6])
    DELAY_COST = 4
    environments = np.array([[1, 0.5], [0.95, 0.9], [0.95, 0.1], [1.15, 0.55]])
    SIGMA = 0.25

    def _costs(self, x, w):
        """Give the cost of the capacity, and that of each M/M/1 queue's mean length."""
        volume, mix = w
        rates = 1.05 + 2 * x
        loads = volume * np.array([mix, 1 - mix]) @ self.WORK
        return self.PRICES @ rates, self.DELAY_COST * loads / (rates - loads)

    def cost(self, x, w, seed):
        capacity, delays = self._costs(x, w)
        own = np.array([normal(seed, n, *x.tolist(), *w.tolist()) for n in range(len(x))])
        shocks = 0.6 * normal(seed) + 0.8 * own
        return capacity + delays @ np.exp(self.SIGMA * shocks - self.SIGMA**2 / 2)

    def truth(self, x):
        costs = (self._costs(x, w) for w in self.environments)
        return max(capacity + delays.sum() for capacity, delays in costs)


PROBLEMS = {
    "newsvendor": Newsvendor(),
    "portfolio": Portfolio(),
    "depots": Depots(),
    "line": Line(),
}
