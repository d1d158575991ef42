"""Nine problems with 3 to 49 variables, whose means are exact and cheap.

The three that are held out must play no part in tuning.
"""

import math

import numpy as np

from benchmarks.suite.problems import PROBLEMS as SUITE
from nestopt import Grid, Integer, Space
from nestopt.testing import PROBLEMS as BUILT_IN
from nestopt.testing import Problem
from nestopt.testing.noise import normal, uniforms


def smooth_problem(name, variable, best, mean, *, own, shared=0.0, indifference, constraints=()):
    """Build a problem from a function of an array, and the deviations of two normal noises.

    The `shared` noise follows from the seed alone, and the design's `own` from both.
    """
    names = [f"x{number}" for number in range(1, len(best) + 1)]

    def exact(theta):
        return float(mean(np.array([theta[name] for name in names])))

    def simulate(theta, seed):
        noise = own * normal(name, seed, *map(theta.get, names)) + shared * normal(name, seed)
        return exact(theta) + noise

    return Problem(
        name,
        space=Space(dict.fromkeys(names, variable), constraints),
        simulate=simulate,
        mean=exact,
        best=dict(zip(names, best.tolist(), strict=True)),
        indifference=indifference,
    )


def rotation(size, key):
    return np.linalg.qr(uniforms((size, size), key) - 0.5)[0]


def whole_numbers(size, low, high, key):
    return low + ((high - low + 1) * uniforms((size,), key)).astype(int)


_RASTRIGIN_BEST = np.array([-2.3, 1.6, 3.1])


def _rastrigin(x):
    """Have a local minimum near every whole offset from the best design."""
    offsets = x - _RASTRIGIN_BEST
    return np.sum(offsets**2 + 4 * (1 - np.cos(2 * math.pi * offsets)))


_CHAIN_BEST = whole_numbers(49, 0, 9, "chain")
_CHAIN_WEIGHTS = 0.05 + 0.45 * uniforms((49,), "chain weights") ** 2


def _chain(x):
    """Charge for each variable's error, and for the difference of its error from the next one's."""
    errors = x - _CHAIN_BEST
    return _CHAIN_WEIGHTS @ errors**2 + 0.1 * np.sum(np.diff(errors) ** 2)


_ACKLEY_BEST = np.array([7.5, -11.0, 3.0, -4.5, 12.5, -8.0])
_ACKLEY_AXES = rotation(6, "ackley")


def _ackley(x):
    """Fall into a funnel with ripples that lie across the axes."""
    turned = _ACKLEY_AXES @ (x - _ACKLEY_BEST)
    funnel = 20 * (1 - math.exp(-0.2 * math.sqrt(np.mean(turned**2))))
    return funnel + math.e - math.exp(np.mean(np.cos(2 * math.pi * turned)))


_ELLIPSOID_BEST = whole_numbers(24, -14, 14, "ellipsoid")
_ELLIPSOID_AXES = np.geomspace(0.05, 0.3, 24)[:, None] * rotation(24, "ellipsoid axes")


def _ellipsoid(x):
    return np.sum((_ELLIPSOID_AXES @ (x - _ELLIPSOID_BEST)) ** 2)


_DEMANDS = 6 + 22 * uniforms((9,), "spares")
_SHORTAGE_COSTS = 1 + 3 * uniforms((9,), "shortage costs")
_MOST_SPARES = 170


def _shortages(x):
    """Give the expected cost of each part's shortage, when its demand is exponential."""
    return _SHORTAGE_COSTS * _DEMANDS * np.exp(-x / _DEMANDS)


def _best_spares():
    """Add one spare at a time where it saves most, which is exact for convex costs."""
    stocks = np.zeros(len(_DEMANDS), dtype=int)
    for _ in range(_MOST_SPARES):
        stocks[np.argmax(_shortages(stocks) - _shortages(stocks + 1))] += 1
    return stocks


_TUNING = (
    smooth_problem(
        "rastrigin", Grid(-5, 5, 0.1), _RASTRIGIN_BEST, _rastrigin, own=1, indifference=0.5
    ),
    BUILT_IN["valley"],
    BUILT_IN["bowl"],
    BUILT_IN["depots"],
    SUITE["nug12"],
    smooth_problem("chain", Integer(0, 9), _CHAIN_BEST, _chain, own=1, shared=2, indifference=2),
)
_HELD_OUT = (
    smooth_problem("ackley", Grid(-20, 20, 0.5), _ACKLEY_BEST, _ackley, own=0.7, indifference=0.5),
    smooth_problem(
        "spares",
        Integer(0, 45),
        _best_spares(),
        lambda x: _shortages(x).sum(),
        own=2,
        shared=4,
        indifference=1,
        constraints=[" + ".join(f"x{n}" for n in range(1, 10)) + f" <= {_MOST_SPARES}"],
    ),
    smooth_problem(
        "ellipsoid", Integer(-20, 20), _ELLIPSOID_BEST, _ellipsoid, own=1, indifference=1
    ),
)
PROBLEMS = {problem.name: problem for problem in (*_TUNING, *_HELD_OUT)}
GROUPS = {
    "tuning": [problem.name for problem in _TUNING],
    "held-out": [problem.name for problem in _HELD_OUT],
    "all": list(PROBLEMS),
}
