"""Problems on which no default was tuned. They show whether the defaults are general.

Tuning on them would spend them: write new ones instead.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from nestopt import Choice, Grid, Integer, Permutation, Space
from nestopt.testing import Problem
from nestopt.testing.noise import normal, uniform, uniforms

# Which of 20 sites to open for 30 customers, each of whom goes to the nearest open one.
SITES = tuple(f"site{number}" for number in range(1, 21))
RENTS = 14 + 14 * uniforms((20,), "rents")
FARES = 30 * np.linalg.norm(uniforms((20, 1, 2), "sites") - uniforms((30, 2), "homes"), axis=2)
NO_SITE = 40.0


@lru_cache(maxsize=4096)
def _trips(seed):
    return -np.log(uniforms((4, 30), "trips", seed)).mean(axis=0)


def _site_cost(theta, trips):
    opened = np.array([theta[site] for site in SITES])
    return float(RENTS @ opened + FARES[opened].min(axis=0, initial=NO_SITE) @ trips)


sites = Problem(
    "sites",
    space=Space(dict.fromkeys(SITES, Choice([False, True]))),
    simulate=lambda theta, seed: _site_cost(theta, _trips(seed)),
    mean=lambda theta: _site_cost(theta, np.ones(30)),
    best={site: number in (3, 13, 14, 15, 16) for number, site in enumerate(SITES, 1)},
    indifference=3,
)

# When to inspect, seven times in order, for a fault whose day is Weibull. The last is on day 120.
DAYS = tuple(f"day{number}" for number in range(1, 8))
HORIZON, _SCALE, _SHAPE, _UNITS = 120, 55, 3, 25
FAULTY_BY = [1 - math.exp(-((day / _SCALE) ** _SHAPE)) for day in range(HORIZON)] + [1.0]


@lru_cache(maxsize=4096)
def _faults(seed):
    days = np.searchsorted(FAULTY_BY, uniforms((_UNITS,), "faults", seed))
    return (np.bincount(days, minlength=HORIZON + 1).cumsum() / _UNITS).tolist()


def _delay(theta, faulty_by):
    """Give the mean number of days for which a fault goes unseen."""
    days = [0, *map(theta.get, DAYS), HORIZON]
    return sum(faulty_by[:-1]) - sum([(b - a) * faulty_by[a] for a, b in pairwise(days)])


inspections = Problem(
    "inspections",
    space=Space(
        dict.fromkeys(DAYS, Integer(1, HORIZON - 1)), [f"{a} < {b}" for a, b in pairwise(DAYS)]
    ),
    simulate=lambda theta, seed: _delay(theta, _faults(seed)),
    mean=lambda theta: _delay(theta, FAULTY_BY),
    best=dict(zip(DAYS, (28, 38, 47, 55, 64, 74, 88), strict=True)),
    indifference=0.2,
)

# Thirty settings, of which five matter, and those only in steps. The noise has heavy tails.
KNOBS = tuple(f"knob{number}" for number in range(1, 31))
_MATTER = {"knob4": (12, 1.5), "knob9": (81, 0.8), "knob17": (35, 2), "knob22": (64, 1)}
_MATTER["knob28"] = (93, 0.6)


def _steps(theta):
    return sum([rise * ((abs(theta[k] - at) + 5) // 10) for k, (at, rise) in _MATTER.items()])


def _simulate_knobs(theta, seed):
    key = (seed, *map(theta.get, KNOBS))
    return _steps(theta) + normal("knobs", *key) * (5 if uniform("wild", *key) < 0.04 else 0.7)


knobs = Problem(
    "knobs",
    space=Space(dict.fromkeys(KNOBS, Integer(0, 99))),
    simulate=_simulate_knobs,
    mean=_steps,
    best=dict.fromkeys(KNOBS, 0) | {knob: at for knob, (at, _) in _MATTER.items()},
    indifference=0.5,
)

# Nine departments on a floor of three by three, for the least traffic times distance.
TRAFFIC = np.triu((12 * uniforms((9, 9), "traffic") ** 3).round(), 1)
_CELLS = np.array(np.divmod(np.arange(9), 3)).T
WALKS = np.abs(_CELLS[:, None] - _CELLS).sum(axis=2)


def _walking(theta):
    cells = theta["cells"]
    return float(np.vdot(TRAFFIC, WALKS[cells][:, cells]))


layout = Problem(
    "layout",
    space=Space({"cells": Permutation(range(9))}),
    simulate=lambda theta, seed: (
        _walking(theta) * (1 + 0.05 * normal("layout", seed, theta["cells"]))
    ),
    mean=_walking,
    best={"cells": [1, 4, 0, 2, 6, 8, 3, 7, 5]},
    indifference=4,
)

# A funnel with ripples across the axes, off centre, whose noise grows with the height.
_ORIGIN = {"u": 3.1, "v": -1.7, "w": 0.9}


def _ripples(theta):
    u, v, w = [theta[name] - at for name, at in _ORIGIN.items()]
    turned = ((u + 2 * v + 2 * w) / 3, (2 * u + v - 2 * w) / 3, (2 * u - 2 * v + w) / 3)
    return sum([0.25 * x * x + 1 - math.cos(3 * x) for x in turned])


def _simulate_ripples(theta, seed):
    height = _ripples(theta)
    return height + (0.6 + 0.2 * height) * normal("ripples", seed, *map(theta.get, _ORIGIN))


ripples = Problem(
    "ripples",
    space=Space(dict.fromkeys(_ORIGIN, Grid(-6, 6, 0.1))),
    simulate=_simulate_ripples,
    mean=_ripples,
    best=dict(_ORIGIN),
    indifference=0.3,
)

HELD_OUT = {problem.name: problem for problem in (sites, inspections, knobs, layout, ripples)}
