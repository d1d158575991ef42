"""Whole searches for statistics other than a mean, each judged over several seeds."""

from statistics import median

import numpy as np
import pytest

import nestopt
from tests.studies import Inline

pytestmark = pytest.mark.slow

SPACE = nestopt.Space({"x": nestopt.Real(0, 10), "y": nestopt.Real(0, 10)})
SEEDS = range(3)


def noise(theta, seed, is_shared, size=None):
    own = [] if is_shared else [round(1e6 * value) for value in theta.values()]
    return np.random.default_rng([seed, *own]).normal(size=size)


def trade(theta, seed, is_shared=True, size=None):
    """The mean is least at x = 2, and each unit of x takes 0.5 off the standard deviation.

    So the mean plus c standard deviations is least at x = 2 + 2c.
    """
    mean = (theta["x"] - 2) ** 2 / 8 + (theta["y"] - 5) ** 2 / 2
    return mean + (5.5 - theta["x"] / 2) * noise(theta, seed, is_shared, size)


def median_x(simulate, search=nestopt.minimize_sync, **settings):
    settings = {"indifference": 0.1, "budget": 200} | settings
    results = [search(Inline(simulate), SPACE, seed=seed, **settings) for seed in SEEDS]
    return median(result.best["x"] for result in results)


@pytest.mark.parametrize(
    ("objective", "is_shared", "deviations"),
    [
        ("quantile(value, 0.9)", True, 1.282),
        ("cvar(value, 0.9)", False, 1.755),
        ("value + 2 * sd(value)", True, 2),
    ],
)
def test_the_answer_pays_for_less_spread(objective, is_shared, deviations):
    x = median_x(lambda theta, seed: trade(theta, seed, is_shared), objective=objective)
    assert x == pytest.approx(2 + 2 * deviations, abs=1.5)


def test_a_low_quantile_of_pooled_lists_is_maximized():
    def simulate(theta, seed):
        return {"gains": -trade(theta, seed, False, size=seed % 60)}

    x = median_x(simulate, nestopt.maximize_sync, objective="quantile(gains, 0.05)")
    assert x == pytest.approx(2 + 2 * 1.645, abs=0.8)


def test_a_limit_on_a_deviation_binds_where_it_should():
    limits = [nestopt.Limit("sd(value) <= 2", tolerance=0.25)]
    x = median_x(lambda theta, seed: trade(theta, seed, False), limits=limits, budget=300)
    assert 7 <= x <= 8.5


def test_a_penalty_does_not_hide_the_tail():
    def simulate(theta, seed):
        return 1e30 if theta["y"] > 7.5 else trade(theta, seed)

    assert median_x(simulate, objective="cvar(value, 0.9)") == pytest.approx(5.51, abs=1.5)


def test_without_noise_a_tail_is_the_value_itself():
    x = median_x(lambda theta, seed: trade(theta, 0), objective="cvar(value, 0.9)", budget=60)
    assert x == pytest.approx(2 + 2 * noise({}, 0, True), abs=0.5)


def test_a_front_of_the_mean_and_the_deviation_spans_the_trade():
    objectives = {"value": 0.3, "sd(value)": 0.2}
    reaches = []
    for seed in SEEDS:
        front = nestopt.trade_off_sync(
            Inline(trade), SPACE, minimize=objectives, budget=250, seed=seed
        )
        xs = [design.theta["x"] for design in front.designs]
        reaches.append((min(xs), max(xs)))
    least, most = np.median(reaches, axis=0)
    assert least < 4
    assert most > 9
