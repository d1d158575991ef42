"""What NPAdaptive does with few replications, and when it calls itself converged."""

import itertools
import math
from dataclasses import replace
from statistics import median

import numpy as np
import pytest

from nestopt import Grid, Integer, Space, minimize_sync
from nestopt.search.adaptive import restarts, tuning
from nestopt.testing import PROBLEMS
from nestopt.testing.noise import normal
from tests.search.models import PLANE, Recorded, height

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_fifty_replications_search_and_then_measure_the_winner():
    simulator = Recorded(noise=0.5)
    result = minimize_sync(simulator, PLANE, indifference=0.5, budget=50, seed=1)
    assert height(result.best) <= 0.5
    assert (result.iterations[-1].replications, result.replications) == (45, 50)
    fresh = [value for theta, _, value in simulator.calls[45:] if theta == result.best]
    assert (len(fresh), result.mean) == (5, pytest.approx(np.mean(fresh)))
    assert not set(simulator.seeds[:45]) & set(simulator.seeds[45:])
    assert result.interval[0] < height(result.best) < result.interval[1]
    assert (result.certified, result.margin) == (False, None)
    assert result.replications_needed > 0


@pytest.mark.parametrize("budget", [1, 2, 3, 7, 12])
def test_the_smallest_budgets_are_spent_and_give_a_design(budget):
    result = minimize_sync(Recorded(), PLANE, indifference=0.5, budget=budget, seed=budget)
    assert (result.replications, result.best in PLANE, result.certified) == (budget, True, False)


def test_the_centre_comes_first():
    simulator, space = Recorded(), Space({"x": Integer(0, 100), "y": Integer(-20, 0)})
    minimize_sync(simulator, space, indifference=1, budget=20, seed=1)
    assert simulator.calls[0][0] == {"x": 50, "y": -10}


@pytest.mark.parametrize("name", ["bowl", "valley"])
@pytest.mark.slow
def test_two_hundred_replications_mostly_hit(name):
    problem = PROBLEMS[name]
    terms = {"indifference": problem.indifference, "budget": 200}
    gaps = [
        problem.gap(minimize_sync(problem, problem.space, **terms, seed=s).best) for s in range(3)
    ]
    assert median(gaps) <= problem.indifference


@pytest.mark.slow
def test_noise_in_proportion_to_a_mean_that_spans_decades():
    space = Space(dict.fromkeys("abcd", Grid(-5, 5, 0.01)))

    def mean(theta):
        return math.expm1(sum((x - 1) ** 2 for x in theta.values()) ** 0.5 * 1.5)

    def simulate(theta, seed):
        shock = 0.9 * normal("shared", seed) + 0.4 * normal("own", seed, *theta.values())
        return mean(theta) + (0.3 + 0.2 * mean(theta)) * shock

    gaps = [
        mean(minimize_sync(simulate, space, indifference=1, budget=150, seed=s).best)
        for s in range(3)
    ]
    assert max(gaps) <= 1


FINE = Space(dict.fromkeys("abc", Grid(0, 10, 0.0001)))


def trough(theta):
    a, b, c = theta.values()
    return 30 * (a - b) ** 2 + 30 * (b - c) ** 2 + 0.1 * (a + b + c - 6) ** 2


@pytest.mark.slow
def test_finalists_really_differ_on_a_fine_grid():
    simulator = Recorded(trough, 0.1)
    result = minimize_sync(simulator, FINE, indifference=0.2, seed=1)
    assert (result.stop_reason, result.certified) == ("converged", True)
    assert trough(result.best) <= 0.2
    assert len(result.finalists) >= 4
    for one, other in itertools.combinations(result.finalists, 2):
        assert math.dist(one.theta.values(), other.theta.values()) > 0.01


def reach_along_the_floor(seed):
    """Give the distance from the answer to its farthest tested neighbour that is low too."""
    simulator = Recorded(trough, 0.1)
    result = minimize_sync(simulator, FINE, indifference=0.2, seed=seed)
    assert result.locally_optimal
    searched = set(simulator.seeds[: result.iterations[-1].replications])
    finalists = [finalist.theta for finalist in result.finalists]
    fresh = [theta for theta, used, _ in simulator.calls if used not in searched]
    low = [theta for theta in fresh if theta not in finalists and trough(theta) < 1]
    return max(math.dist(theta.values(), result.best.values()) for theta in low)


@pytest.mark.slow
def test_the_answer_is_tested_along_the_floor_of_a_trough():
    """No variable can go 0.2 along the floor by itself without rising by over 1."""
    assert median(map(reach_along_the_floor, range(10))) > 0.5


def kink(theta):
    a, b, c = theta.values()
    return 300 * (abs(a - 2 * b) + abs(b - 2 * c)) + 10 * abs(c - 0.5)


@pytest.mark.slow
def test_a_hopeful_descent_is_not_soon_given_up_for_a_restart(monkeypatch):
    """Progress is slow along a kink, and three generations without any are common."""
    begin, usual = restarts.Descent, tuning.TUNING

    def first_restart(settings, seed):
        simulator = Recorded(kink, 2)
        begun = []

        def note(*arguments):
            begun.append(len(simulator.calls))
            return begin(*arguments)

        monkeypatch.setattr(restarts, "Descent", note)
        monkeypatch.setattr(tuning, "TUNING", settings)
        minimize_sync(simulator, FINE, indifference=0.2, budget=300, seed=seed)
        return min((calls for calls in begun if calls), default=300)

    hasty = replace(usual, persistence=0)
    delays = [first_restart(usual, seed) - first_restart(hasty, seed) for seed in range(6)]
    assert min(delays) >= 0
    assert max(delays) > 0


@pytest.mark.slow
def test_the_late_stages_of_a_long_budget_are_few(monkeypatch):
    usual, iterations = replace(tuning.TUNING, late_run_length=100), []
    for most in 1, usual.max_late_seeds:
        monkeypatch.setattr(tuning, "TUNING", replace(usual, max_late_seeds=most))
        terms = {"indifference": 0.5, "budget": 1200, "confidence": None, "seed": 1}
        result = minimize_sync(Recorded(noise=1), PLANE, **terms)
        assert height(result.best) <= 0.5
        iterations.append(len(result.iterations))
    assert iterations[1] < 0.7 * iterations[0]
