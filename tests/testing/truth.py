"""Checks that the library's problems and the benchmark's share."""

import itertools

import numpy as np


def every_design(space):
    for values in itertools.product(*(variable.values for variable in space.variables.values())):
        if (theta := dict(zip(space.names, values, strict=True))) in space:
            yield theta


def assert_unbiased(problem, count=3000):
    for theta in [problem.best, *problem.space.sample(2, seed=3)]:
        values = [problem(theta, seed) for seed in range(count)]
        assert abs(np.mean(values) - problem.mean(theta)) < 4 * np.std(values) / count**0.5
