"""Whole runs whose objective or limit is a quantile, a CVaR, a deviation or a pooled statistic."""

import math
import random

import pytest
from scipy import stats

import nestopt
from nestopt import ArgumentError, Limit, Space
from nestopt.testing.noise import normal, uniform
from tests.studies import Inline

#: The first is best on average, and the second in the tail.
DESIGNS = [{"level": 10, "spread": 3}, {"level": 11, "spread": 1}, {"level": 13, "spread": 0.5}]
STEADY = DESIGNS[1]
Z = stats.norm.ppf(0.9)
CVAR = stats.norm.pdf(Z) / 0.1


def day(theta, seed):
    rng = random.Random(f"{seed} {theta}")
    draws = [theta["level"] + theta["spread"] * rng.gauss(0, 1) for _ in range(1 + seed % 6)]
    return {"cost": draws[0], "waits": draws[1:]}


def solve(simulate=day, designs=DESIGNS, **settings):
    terms = {"indifference": 0.5, "seed": 1} | settings
    return nestopt.minimize_sync(Inline(simulate), Space.of(designs), **terms)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "truth", "todays"),
    [
        ("quantile(cost, 0.9)", 11 + Z, 13 + Z / 2),
        ("cvar(cost, 0.9)", 11 + CVAR, 13 + CVAR / 2),
        ("cost + 2 * sd(cost)", 13, 14),
        ("quantile(waits, 0.9)", 11 + Z, 13 + Z / 2),
        ("10 * chance(waits > 12)", 10 * stats.norm.sf(1), 10 * stats.norm.sf(-2)),
    ],
)
def test_the_best_design_in_the_tail_is_certified_with_its_gain(objective, truth, todays):
    results = [solve(objective=objective, baseline=DESIGNS[2], seed=seed) for seed in range(3)]
    assert all(result.certified and result.obstacle is None for result in results)
    assert all(result.best == STEADY for result in results)
    assert sum(low < truth < high for low, high in (r.interval for r in results)) >= 2
    gains = [result.baseline.interval for result in results]
    assert sum(low < todays - truth < high < math.inf for low, high in gains) >= 2
    assert "rare, large outcomes:" not in str(results[0])


@pytest.mark.slow
def test_a_small_budget_gives_an_answer_and_no_claim_and_the_advice_certifies_it(tmp_path):
    certified = steady = 0
    for seed in range(4):
        terms = {"objective": "cvar(cost, 0.9)", "seed": seed, "journal": tmp_path / f"{seed}.db"}
        result = solve(budget=90, **terms)
        assert (result.certified, result.margin) == (False, None)
        assert result.interval == (-math.inf, math.inf)
        steady += result.best == STEADY
        assert "before a finalist has had 100 replications" in str(result)
        certified += solve(budget=90 + result.replications_needed, **terms).certified
    assert certified >= 3
    assert steady >= 3


@pytest.mark.slow
@pytest.mark.parametrize("limited", ["quantile(cost, 0.9)", "quantile(waits, 0.9)"])
def test_a_percentile_is_limited(limited):
    for seed in range(3):
        result = solve(objective="level", limits=[Limit(f"{limited} <= 13", 0.5)], seed=seed)
        assert (result.best, result.certified, result.feasible) == (STEADY, True, True)


@pytest.mark.slow
def test_a_mean_is_traded_off_against_a_deviation():
    space = Space.of([*DESIGNS, {"level": 14, "spread": 3}])
    front = nestopt.trade_off_sync(
        Inline(day), space, minimize={"cost": 0.4, "sd(cost)": 0.3}, seed=1
    )
    assert front.certified
    assert [design.theta for design in front.designs] == DESIGNS


@pytest.mark.slow
def test_a_study_changes_its_statistic_and_keeps_its_replications(tmp_path):
    terms = {"journal": tmp_path / "run.db"}
    first = solve(objective="waits", **terms)
    second = solve(objective="cvar(waits, 0.9)", **terms)
    assert (first.best, second.best) == (DESIGNS[0], STEADY)
    assert second.reused == first.replications
    simulator = Inline(day)
    again = nestopt.minimize_sync(
        simulator,
        Space.of(DESIGNS),
        objective="cvar(waits, 0.9)",
        indifference=0.5,
        seed=1,
        **terms,
    )
    assert again == second
    assert simulator.calls < 10


@pytest.mark.slow
def test_a_quantile_among_ties_is_exact():
    def mostly_zero(theta, seed):
        return {"wait": max(0, normal(seed) + 12 - theta["level"] * 1.2)}

    result = solve(mostly_zero, objective="quantile(wait, 0.9)", indifference=0.1)
    assert (result.best, result.mean, result.certified) == (DESIGNS[2], 0, True)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 5])
def test_a_quantile_can_be_shown_to_lie_on_the_least_value_there_is(size):
    def mostly_zero(theta, seed):
        return {"x": [max(0, normal(seed, i) + 20 - theta["level"] * 2) for i in range(size)]}

    limits = [Limit("quantile(x, 0.9) <= 0", 0.5)]
    results = [
        solve(mostly_zero, objective="level", limits=limits, budget=900, seed=s) for s in range(3)
    ]
    assert all(result.best == STEADY and result.certified for result in results)


@pytest.mark.slow
def test_a_quantile_on_a_step_ends_the_race_and_the_advice_works():
    def die(theta, seed):
        return {"eyes": math.ceil(6 * uniform(seed))}

    terms = {"designs": DESIGNS[:2], "indifference": 0.5}
    result = solve(die, objective="quantile(eyes, 0.5)", **terms)
    assert not result.certified
    assert result.interval[0] <= 3 <= result.interval[1]
    assert "Use cvar or chance" in str(result)
    assert solve(die, objective="cvar(eyes, 0.5)", **terms).certified


@pytest.mark.slow
def test_lists_that_are_often_empty_do_not_spoil_the_bounds():
    def quiet(theta, seed):
        return {"waits": day(theta, seed)["waits"] if uniform(seed) < 0.4 else []}

    assert all(solve(quiet, objective="waits", budget=3000, seed=s).certified for s in range(4))


@pytest.mark.slow
def test_a_disaster_that_only_a_known_result_shows_widens_the_bounds_of_a_cvar():
    def run(worst):
        known = [{**DESIGNS[2], "cost": cost} for cost in (13, 13.2, worst)]
        return solve(objective="cvar(cost, 0.9)", budget=500, known=known)

    calm = run(12.9)
    warned = run(5000)
    assert not calm.tails.largest
    assert warned.tails.largest["cost"] == pytest.approx(5000, rel=0.01)
    assert calm.interval[1] < 15 < 100 < warned.interval[1]


def test_a_method_that_compares_single_replications_refuses_lists_and_the_advice_works():
    def full(theta, seed):
        return {"waits": [theta["level"] + normal(seed), theta["level"]]}

    terms = {"method": nestopt.NPRinott(points=2, first_stage=2), "budget": 100}
    with pytest.raises(nestopt.SimulationError, match=r"sum\(x\) / len\(x\)"):
        solve(full, objective="waits", **terms)
    assert solve(full, objective="sum(waits) / len(waits)", **terms).best == DESIGNS[0]
    with pytest.raises(ArgumentError, match="Leave out the method"):
        solve(objective="sd(cost)", **terms)
