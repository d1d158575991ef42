"""Problems whose design is one list, and whose true values are known.

In the first four, neighbouring items act alike. In the last two they have nothing in common.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import minimize

import nestopt

# The true values are averages over so many cases, which no study uses.
REFERENCE_CASES = 2000
LOCAL_SEARCHES = 3


@dataclass(frozen=True, eq=False)
class Problem:
    """``costs(design, shocks)`` gives a cost for each row of standard normal shocks."""

    vector: nestopt.Vector
    total: int | None
    costs: Callable
    indifference: float
    budget: int

    @property
    def length(self):
        return len(self.vector.items)

    def simulate(self, design, seed):
        """Give one cost. Designs on one seed share nine tenths of the variance of each shock."""
        own_seed = [seed, zlib.crc32(repr(list(design)).encode())]
        common = np.random.default_rng(seed).standard_normal((1, self.length))
        own = np.random.default_rng(own_seed).standard_normal((1, self.length))
        shocks = 0.9**0.5 * common + 0.1**0.5 * own
        return float(self.costs(np.array(design, float), shocks)[0])

    def truth(self, design):
        return float(self.costs(np.array(design, float), reference_shocks(self.length)).mean())


@cache
def reference_shocks(length):
    half = np.random.default_rng([1, length]).standard_normal((REFERENCE_CASES // 2, length))
    return np.concatenate([half, -half])


def best_value(problem):
    """Give the least true value that a noiseless local search finds."""
    item = problem.vector.items[0]
    if isinstance(item, nestopt.Real):
        start = np.full(problem.length, (item.low + item.high) / 2)
        bounds = [(item.low, item.high)] * problem.length
        return minimize(problem.truth, start, bounds=bounds).fun

    space = vector_space(problem)
    starts = space.sample(LOCAL_SEARCHES, seed=0)
    return min(descend(problem, space, np.array(theta["v"])) for theta in starts)


def descend(problem, space, best):
    """Take steps while any gains, and give the true value at which that ends."""
    value = problem.truth(best)
    improved = True
    while improved:
        improved = False
        for step in steps_of(problem):
            while {"v": best + step} in space and (lower := problem.truth(best + step)) < value:
                best = best + step
                value = lower
                improved = True
    return value


def steps_of(problem):
    """List the moves of one unit between two items and, if the sum is free, of whole runs."""
    places = np.arange(problem.length)
    transfers = [(places == to) * 1 - (places == away) for to in places for away in places]
    if problem.total is not None:
        return transfers
    runs = [(first <= places) & (places <= last) for first in places for last in places[first:]]
    return transfers + [sign * run for run in runs for sign in (1, -1)]


def vector_space(problem):
    constraints = [] if problem.total is None else [f"sum(v) == {problem.total}"]
    return nestopt.Space({"v": problem.vector}, constraints)


def named_space(problem):
    """Give the same designs, with a variable for each item."""
    names = [f"v{index}" for index in range(problem.length)]
    constraints = [] if problem.total is None else [f"{' + '.join(names)} == {problem.total}"]
    if problem.vector.ordered:
        constraints.append(" <= ".join(names))
    return nestopt.Space(dict(zip(names, problem.vector.items, strict=True)), constraints)


def call_centre(agents, shocks):
    """Calls that are not answered in one half hour wait into the next."""
    hours = np.arange(len(agents))
    demand = 5 + 11 * np.exp(-(((hours - 5) / 3) ** 2)) + 8 * np.exp(-(((hours - 15) / 4) ** 2))
    waiting = total = np.zeros(len(shocks))
    for capacity, calls in zip(agents, (demand + demand**0.5 * shocks / 2).T, strict=True):
        waiting = np.maximum(0, 0.7 * waiting + calls - capacity)
        total = total + waiting
    return total


def heating(power, shocks):
    """A building is to be warm by day, and power costs more at two peaks."""
    hours = np.arange(len(power))
    outside = 4 - 4 * np.cos(2 * np.pi * (hours - 3) / 24) + shocks
    prices = 1 + 1.5 * np.isin(hours, (7, 8, 17, 18, 19))
    is_occupied = (hours >= 7) & (hours <= 21)
    inside = np.full(len(shocks), 16.0)
    total = prices @ power**2 / 20
    for hour in hours:
        inside = inside + 0.15 * (outside[:, hour] - inside) + 0.5 * power[hour]
        total = total + is_occupied[hour] * (inside - 20) ** 2
    return total


def appointments(times, shocks):
    """Patients wait for a doctor, whose day should also end early. The first comes at time 0."""
    lengths = 20 * np.exp(0.4 * shocks)
    free_at = np.full(len(shocks), 20.0)
    waited = np.zeros(len(shocks))
    for time, length in zip(times, lengths.T, strict=True):
        waited += np.maximum(0, free_at - time)
        free_at = np.maximum(free_at, time) + length
    return waited + 2 * free_at


def pumping(is_on, shocks):
    """A pump keeps a tank near half full. Power is cheap at night, and each start costs."""
    hours = np.arange(len(is_on))
    draws = 0.45 - 0.3 * np.cos(2 * np.pi * (hours - 1) / 24) + 0.05 * shocks
    levels = np.cumsum(is_on - draws, axis=1)
    prices = np.where((hours >= 7) & (hours <= 21), 3, 1)
    starts = np.diff(is_on, prepend=0).clip(0).sum()
    return prices @ is_on + 2 * starts + 0.3 * (levels**2).sum(axis=1)


def depots(stocks, shocks):
    """Stock is shared among depots, each with a demand and a penalty of its own."""
    rng = np.random.default_rng(5)
    demand = rng.uniform(4, 24, len(stocks))
    penalties = rng.lognormal(0, 0.5, len(stocks))
    return np.maximum(0, demand + demand**0.5 * shocks / 2 - stocks) @ penalties


def dials(settings, shocks):
    """A bowl with a random centre, and random scales and couplings."""
    rng = np.random.default_rng(6)
    size = len(settings)
    centre = rng.uniform(1, 9, size)
    mixing = (np.eye(size) + rng.normal(0, 0.15, (size, size))) * rng.lognormal(0, 0.5, size)
    return (((settings - centre + 0.2 * shocks) @ mixing.T) ** 2).sum(axis=1)


def integers(low, high, length, ordered=False):
    return nestopt.Vector(nestopt.Integer(low, high), length, ordered)


PROBLEMS = {
    "calls": Problem(integers(1, 25, 20), 240, call_centre, 0.5, 600),
    "heating": Problem(nestopt.Vector(nestopt.Real(0, 10), 24), None, heating, 1, 600),
    "appointments": Problem(integers(0, 240, 8, ordered=True), None, appointments, 2, 300),
    "pumping": Problem(integers(0, 1, 24), None, pumping, 0.5, 300),
    "depots": Problem(integers(1, 30, 16), 250, depots, 0.5, 600),
    "dials": Problem(nestopt.Vector(nestopt.Real(0, 10), 16), None, dials, 1, 400),
}
