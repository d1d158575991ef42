"""A search for a CVaR screens its seeds, and compares designs on those that lie in the tail."""

from collections import Counter
from statistics import median

import numpy as np
import pytest

import nestopt
from nestopt.testing.noise import normal
from tests.studies import Inline

pytestmark = pytest.mark.slow

SPACE = nestopt.Space({"x": nestopt.Real(0, 10), "y": nestopt.Real(0, 10)})
BUDGET = 200


def trade(theta, seed):
    """The mean is least at x = 2, and the mean plus c standard deviations at x = 2 + 2c."""
    mean = (theta["x"] - 2) ** 2 / 8 + (theta["y"] - 5) ** 2 / 2
    return mean + (5.5 - theta["x"] / 2) * normal(seed)


def calls_of(simulate, search=nestopt.minimize_sync, **settings):
    """Give the design and the seed of each replication of a run."""
    calls = []

    def recorded(theta, seed):
        calls.append((tuple(theta.values()), seed))
        return simulate(theta, seed)

    settings = {"objective": "cvar(value, 0.9)", "seed": 0} | settings
    search(Inline(recorded), SPACE, indifference=0.1, budget=BUDGET, **settings)
    return calls


def shocks_of_blocks(calls):
    uses = Counter(seed for _, seed in calls)
    return [normal(seed) for seed, count in uses.items() if count > 3]


@pytest.mark.parametrize(
    ("sign", "search", "level"), [(1, nestopt.minimize_sync, 0.9), (-1, nestopt.maximize_sync, 0.1)]
)
def test_blocks_run_on_bad_seeds_and_the_measurement_on_fresh_ones(sign, search, level):
    calls = calls_of(
        lambda theta, seed: sign * trade(theta, seed), search, objective=f"cvar(value, {level})"
    )
    shocks = shocks_of_blocks(calls)
    assert np.mean(shocks) > 3 / len(shocks) ** 0.5
    assert len(set(calls)) == len(calls) == BUDGET
    uses = Counter(seed for _, seed in calls)
    assert [uses[seed] for _, seed in calls[-BUDGET // 20 :]] == [1] * (BUDGET // 20)


@pytest.mark.parametrize(
    "settings",
    [{"confidence": None}, {"limits": [nestopt.Limit("value <= 3", tolerance=0.5)]}],
    ids=["no measurement", "a limit"],
)
def test_seeds_are_not_screened_where_that_would_bias_other_figures(settings):
    shocks = shocks_of_blocks(calls_of(trade, **settings))
    assert abs(np.mean(shocks)) < 3 / len(shocks) ** 0.5


def test_seeds_that_designs_do_not_share_are_hardly_screened():
    calls = calls_of(lambda theta, seed: trade(theta, hash((seed, *theta.values())) % 2**31))
    uses = Counter(seed for _, seed in calls)
    assert sum(count == 1 for count in uses.values()) < BUDGET / 4


def test_a_screened_search_finds_the_best_cvar_and_its_journal_then_serves_the_mean(tmp_path):
    for_the_tail = []
    for_the_mean = []
    for seed in range(3):
        study = {"indifference": 0.1, "seed": seed, "journal": tmp_path / f"{seed}.db"}
        tail = {"objective": "cvar(value, 0.9)", "budget": BUDGET}
        for_the_tail.append(nestopt.minimize_sync(Inline(trade), SPACE, **study, **tail).best["x"])
        mean = nestopt.minimize_sync(Inline(trade), SPACE, **study, budget=3 * BUDGET)
        for_the_mean.append(mean.best["x"])
    assert median(for_the_tail) == pytest.approx(2 + 2 * 1.755, abs=0.8)
    assert median(for_the_mean) == pytest.approx(2, abs=1.2), for_the_mean
