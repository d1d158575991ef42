"""What an objective or a limit means in a study with scenarios, against plain NumPy."""

import numpy as np
import pytest

import nestopt
from nestopt import ArgumentError, Limit, Scenario
from nestopt.problem.goals import Goal
from nestopt.problem.scenarios import Scenarios

SCENARIOS = Scenarios.of(
    {
        "calm": Scenario({"price": 1}, weight=5),
        "busy": Scenario({"price": 4}, 2),
        "odd": {"price": 2},
    }
)
SHARES = np.array([5, 2, 1]) / 8
SEEDS = 40
RNG = np.random.default_rng(0)
#: Outputs by seed and by scenario. The odd scenario has the least mean wait, and the longest tail.
WAIT = np.array([6, 9, 4]) + np.array([1, 1, 7]) * RNG.standard_normal((SEEDS, 3))
COST = RNG.uniform(1, 2, (SEEDS, 3)) * [7, 2, 3]


def samples_of(goal, is_run=None):
    seeds, scenarios = np.nonzero(np.ones(WAIT.shape, bool) if is_run is None else is_run)
    terms = [
        goal.read(SCENARIOS.theta({"x": 3}, s), None, {"wait": WAIT[n, s], "cost": COST[n, s]})
        for n, s in zip(seeds, scenarios, strict=True)
    ]
    return goal.rounds(terms, scenarios, seeds)


def estimate(text, sign=1, is_run=None):
    goal = Goal([(text, sign, 1.0)], (), ["x"], SCENARIOS)
    return sign * goal.measures[0].losses(samples_of(goal, is_run)).mean()


WAITS = WAIT.mean(axis=0)
COSTS = COST.mean(axis=0)
TAILS = np.quantile(WAIT, 0.9, axis=0, method="inverted_cdf")


@pytest.mark.parametrize(
    ("text", "sign", "expected"),
    [
        ("wait", 1, WAITS @ SHARES),
        ("quantile(wait, 0.9)", 1, TAILS @ SHARES),
        ("sd(wait)", 1, WAIT.std(axis=0, ddof=1) @ SHARES),
        ("mean(cost) / mean(wait)", 1, (COSTS @ SHARES) / (WAITS @ SHARES)),
        ("price * cost + x", 1, (COSTS * [1, 4, 2]) @ SHARES + 3),
        ("worst(wait)", 1, WAITS.max()),
        ("worst(wait)", -1, WAITS.min()),
        ("worst(quantile(wait, 0.9))", 1, TAILS.max()),
        ("worst(chance(wait > 8))", 1, (WAIT > 8).mean(axis=0).max()),
        ("worst(mean(cost) / mean(wait))", 1, (COSTS / WAITS).max()),
        ("worst(cost + 2 * wait)", 1, (COSTS + 2 * WAITS).max()),
        ("cost + 2 * worst(wait)", 1, COSTS @ SHARES + 2 * WAITS.max()),
        ("cost - 2 * worst(wait)", -1, COSTS @ SHARES - 2 * WAITS.max()),
        ("worst(cost) + x * worst(wait)", 1, COSTS.max() + 3 * WAITS.max()),
        ("worst(wait) - wait", 1, WAITS.max() - WAITS @ SHARES),
        ("cost / worst(wait)", 1, COSTS @ SHARES / WAITS.min()),
    ],
)
def test_a_measure_comes_to_what_it_says(text, sign, expected):
    assert estimate(text, sign) == pytest.approx(expected)


def test_the_worst_is_never_the_mean_of_each_seeds_maximum():
    assert estimate("worst(wait)") < WAIT.max(axis=1).mean() - 1


def test_the_worst_scenario_of_a_lower_limit_is_the_lowest():
    goal = Goal([("cost", 1, 1.0)], [Limit("worst(wait) >= 5", 1)], ["x"], SCENARIOS)
    assert -goal.limits[0].losses(samples_of(goal)).mean() == pytest.approx(WAITS.min())


def test_scenarios_keep_their_weights_however_often_each_has_run():
    is_run = np.random.default_rng(1).random(WAIT.shape) < [0.2, 0.9, 0.5]
    waits = np.nanmean(np.where(is_run, WAIT, np.nan), axis=0)
    costs = np.nanmean(np.where(is_run, COST, np.nan), axis=0)
    assert estimate("wait", is_run=is_run) == pytest.approx(waits @ SHARES)
    assert estimate("worst(wait)", is_run=is_run) == pytest.approx(waits.max())
    combined = estimate("cost + 2 * worst(wait)", is_run=is_run)
    assert combined == pytest.approx(costs @ SHARES + 2 * waits.max())


@pytest.mark.parametrize("text", ["wait", "worst(wait)"])
def test_no_bound_rests_on_replications_that_lack_a_scenario(text):
    goal = Goal([(text, 1, 1.0)], (), ["x"], SCENARIOS)
    assert goal.why_undetermined(samples_of(goal)) is None
    lacking = samples_of(goal, np.tile([True, False, True], (SEEDS, 1)))
    assert "no replication has worked in the scenario 'busy'" in goal.why_undetermined(lacking)


def never(theta, seed):
    raise AssertionError("Nothing may run.")


MANY = {f"week {number}": {"week": number} for number in range(40)}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"objective": "worst(wait)", "scenarios": None}, "it has none"),
        ({"limits": [Limit("worst(wait) <= 3", 1)], "scenarios": None}, "it has none"),
        ({"objective": "mean(worst(wait))"}, "inside a statistic"),
        ({"objective": "quantile(1 + worst(wait), 0.9)"}, "inside a statistic"),
        ({"objective": "worst(cost + worst(wait))"}, "inside another"),
        ({"objective": "wait + worst(x)"}, "the same in all of them"),
        ({"objective": "worst(wait, cost)"}, "does not take 2"),
        ({"objective": "worst(wait) + worst(cost)"}, "1,600 ways"),
        ({"objective": "week * x"}, "names no output"),
        ({"budget": 79}, "at least 80"),
        ({"objective": "worst(wait)", "method": nestopt.NPRinott()}, "Leave out the method"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_runs(settings, cause):
    space = nestopt.Space({"x": nestopt.Integer(0, 9)})
    with pytest.raises(ArgumentError, match=cause):
        nestopt.minimize_sync(never, space, indifference=1, **{"scenarios": MANY, **settings})
