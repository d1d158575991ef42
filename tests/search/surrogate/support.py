"""Observations of known functions, and surrogates that are fitted to them."""

from dataclasses import replace

import numpy as np

from nestopt import Grid, Space
from nestopt.problem.goals import Goal
from nestopt.search.evidence.designs import Evidence, Replications
from nestopt.search.surrogate.learning import Learner
from nestopt.search.surrogate.observations import Observations
from nestopt.search.surrogate.tuning import Tuning

DOMAIN = Space(dict.fromkeys("xyz", Grid(0, 1, 0.001)))._domain
PLAIN = Goal([("value", 1, 1.0)])


def replications(places, samples):
    samples = np.array(samples, float).reshape(len(places), -1)
    return Replications(np.array(places), samples, np.zeros(len(places), np.int8), {}, {})


def row_of(goal, values):
    """Give the row of a replication in which each measure, a mean, has one of some values."""
    pairs = zip(goal.measures, values, strict=True)
    return [cell for measure, value in pairs for cell in measure.statistic.cells([value])]


def observe(simulate, count, block=5, repeats=1, goal=PLAIN, seed=1):
    """Run uniform designs, with a block of them on each seed."""
    rng = np.random.default_rng(seed)
    evidence = Evidence(goal, "raise")
    points = DOMAIN.sample(count, rng)
    points = np.resize(points[: count // repeats], points.shape)
    seeds = np.arange(count) // block
    values = np.reshape(simulate(points / 1000, seeds, rng), (count, -1))
    samples = np.array([row_of(goal, own) for own in values])
    designs = list(map(evidence.enter, points))
    for design, place, own in zip(designs, seeds, samples, strict=True):
        evidence.add(design, replications([place], own))
    return Observations.of(DOMAIN, goal, designs, samples, np.arange(count), seeds)


def fitted(observations, fits=12, goal=PLAIN, **changes):
    learner = Learner(DOMAIN, goal, True, replace(Tuning(), **changes))
    learner.add(observations)
    rng = np.random.default_rng(2)
    for _ in range(fits):
        learner.refit(rng)
    return learner.surrogate


def predictions(surrogate, numbers):
    process = surrogate.primary
    return process.warp.invert(process.mean(surrogate.embed(numbers * 1000)[0]))


def bowl(numbers):
    return 40 * ((numbers - 0.4) ** 2).sum(axis=1)
