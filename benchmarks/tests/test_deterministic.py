"""A small version of the benchmark of models without noise."""

import math

import numpy as np
import pytest
from scipy import optimize

from benchmarks.deterministic import run as benchmark
from benchmarks.deterministic.problems import PROBLEMS


@pytest.mark.parametrize("name", ["truss", "vessel", "process", "car", "controller", "building"])
def test_a_long_local_search_ends_at_the_stated_optimum(name):
    problem = PROBLEMS[name]
    found = optimize.minimize(
        lambda x: problem.at(x)[0] / abs(problem.optimum),
        np.full(problem.dimensions, 0.5),
        method="SLSQP",
        bounds=[(0, 1)] * problem.dimensions,
        constraints=[{"type": "ineq", "fun": lambda x: -problem.at(x)[1:]}] * bool(problem.limits),
        options={"ftol": 1e-12},
    )
    assert problem.gap([problem.at(found.x)], allowance=1e-7) == pytest.approx(0, abs=0.01)


def test_a_design_that_breaks_a_limit_does_not_count():
    assert PROBLEMS["truss"].gap([PROBLEMS["truss"].at([0.1, 0.1])]) == math.inf


@pytest.mark.parametrize("solver", ["nestopt", "COBYQA"])
def test_a_solver_comes_near_the_lightest_truss(solver):
    [run] = benchmark.measure("truss", solver, seed=0, budgets=[25])
    assert -0.2 <= run.gap <= 5


def test_level_means_within_the_indifference_or_no_worse_than_the_best_peer():
    peers = {"COBYQA": 4.0, "SLSQP": 0.0, "PyBADS": 9.0, "GP": 9.0}
    assert benchmark.is_level(peers | {"nestopt": 1.0})
    assert not benchmark.is_level(peers | {"nestopt": 1.1})
    assert benchmark.is_level(peers | {"nestopt": 4.0, "SLSQP": 5.0})
