"""Statistics, lists, scenarios, limits, fronts and today's design, used together."""

import random

import pytest

import nestopt
from nestopt import Integer, Limit, Space
from tests.studies import Inline

SPACE = Space({"x": Integer(1, 6)})
SCENARIOS = {"normal": {"load": 1}, "flu": {"load": 2}}


def orders(theta, seed):
    """List only the late orders. From x = 5 on, there are none at the normal load."""
    rng = random.Random(seed)
    delays = [rng.uniform(0, 10) * theta.get("load", 1) - 2.2 * theta["x"] for _ in range(20)]
    return {"late": [delay for delay in delays if delay > 0]}


def exact(theta, seed):
    return {"a": theta["x"] * theta["load"], "b": 10 / theta["load"], "gain": theta["x"]}


def test_a_front_has_no_design_whose_lists_are_all_empty():
    front = nestopt.trade_off_sync(
        Inline(orders), SPACE, minimize=["x", "cvar(late, 0.8)"], budget=300, seed=1
    )
    assert [design.theta["x"] for design in front.designs] == [1, 2, 3, 4]
    assert not front.certified
    assert front.replications_needed is None
    assert "x=5 has no value" in str(front)
    assert "has been empty" in str(front)


def test_a_design_without_a_value_does_not_displace_the_nearest_one():
    result = nestopt.minimize_sync(
        Inline(orders),
        SPACE,
        objective="x",
        limits=[Limit("worst(quantile(late, 0.9)) <= 9", tolerance=0.2)],
        scenarios=SCENARIOS,
        budget=400,
        seed=1,
    )
    assert result.best == {"x": 4}
    assert not result.feasible


@pytest.mark.slow
def test_the_race_helps_to_bound_a_gain_in_a_tail():
    def profit(theta, seed):
        noise = random.Random(f"{seed} {theta}").gauss(0, 12 / theta["x"])
        return 100 - (theta["x"] - 3) ** 2 + noise

    for seed in range(3):
        result = nestopt.maximize_sync(
            Inline(profit),
            SPACE,
            objective="cvar(value, 0.1)",
            baseline={"x": 1},
            budget=750,
            seed=seed,
        )
        x = result.best["x"]
        true_gain = 4 - (x - 3) ** 2 + 1.755 * (12 - 12 / x)
        low, high = result.baseline.interval
        assert -20 < low < true_gain < high < 60


def test_two_worst_cases_are_not_said_to_lie_in_one_scenario():
    result = nestopt.minimize_sync(
        Inline(exact),
        SPACE,
        objective="worst(a) + worst(b)",
        scenarios=SCENARIOS,
        deterministic=True,
    )
    assert result.mean == 2 + 10
    assert "takes its own worst scenario" in str(result)
    assert "The worst scenario" not in str(result)
    assert "(a) + (b)" not in str(result)


def test_an_exact_front_has_no_doubt_of_its_worst_scenario():
    front = nestopt.trade_off_sync(
        Inline(exact),
        SPACE,
        minimize=["worst(a)"],
        maximize=["gain"],
        scenarios=SCENARIOS,
        deterministic=True,
    )
    assert "The worst scenario for a is flu, for every design." in str(front)


def test_a_chance_in_the_worst_scenario_says_that_it_counts_failures():
    def fragile(theta, seed):
        rng = random.Random(seed)
        if rng.random() < 0.1 * theta["load"]:
            raise RuntimeError("no licence")
        return {"wait": rng.random()}

    result = nestopt.minimize_sync(
        Inline(fragile),
        SPACE,
        objective="x",
        limits=[Limit("worst(chance(wait > 5)) <= 0.5", tolerance=0.1)],
        scenarios=SCENARIOS,
        on_failure="skip",
        budget=300,
        seed=1,
    )
    [sentence] = (line for line in str(result).splitlines() if line.startswith("The worst"))
    assert "with failed runs counted against it" in sentence


def queue(theta, seed):
    rng = random.Random(seed)
    return {"waits": [rng.expovariate(theta["x"] / 40) for _ in range(theta.get("patients", 10))]}


def test_a_limit_without_an_interval_seems_missed_under_todays_design():
    result = nestopt.minimize_sync(
        Inline(queue),
        SPACE,
        objective="x",
        limits=[Limit("cvar(waits, 0.9) <= 50", tolerance=2)],
        baseline={"x": 1},
        budget=40,
        seed=1,
    )
    assert "Under today's design, cvar(waits, 0.9) <= 50 seems missed" in str(result)


def test_the_warning_of_a_small_budget_allows_for_a_chance_among_many_items():
    with pytest.warns(UserWarning, match="unless it is about the items of a list"):
        result = nestopt.minimize_sync(
            Inline(lambda theta, seed: queue(theta | {"patients": 1000}, seed)),
            Space.of([{"x": 2}, {"x": 4}]),
            objective="x",
            limits=[Limit("chance(waits > 60) <= 0.01", tolerance=0.003)],
            indifference=0.5,
            budget=200,
            seed=1,
        )
    assert result.certified
    assert result.best == {"x": 4}
