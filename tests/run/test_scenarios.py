"""Whole runs with scenarios, on a model whose true values are known."""

import re
from collections import Counter

import numpy as np
import pytest

import nestopt
from nestopt import Integer, Limit, Scenario, Space
from nestopt.testing.noise import normal, uniform
from tests.studies import Inline, flaky

SPACE = Space({"x": Integer(0, 40)})
#: The weighted average is least at x = 15, and the worst case at x = 20, where two scenarios tie.
SCENARIOS = {"low": Scenario({"need": 10}, weight=3), "high": {"need": 30}}
SEEDS = range(2)
#: Wider stages mean fewer fits.
QUICK = nestopt.NPAdaptive(width=12)


def true_wait(x, need):
    return (x - need) ** 2 / 10


def shop(theta, seed):
    noise = 0.5 * normal(seed) + 0.5 * normal(seed, theta["x"], theta["need"])
    wait = true_wait(theta["x"], theta["need"]) + noise
    return {"value": wait, "wait": wait, "cost": theta["x"] + noise}


def solve(simulate=shop, seed=0, search=nestopt.minimize_sync, space=SPACE, **settings):
    backend = Inline(simulate)
    settings = {
        "scenarios": SCENARIOS,
        "indifference": 0.5,
        "budget": 300,
        "method": QUICK,
        **settings,
    }
    result = search(backend, space, seed=seed, **settings)
    assert result.replications <= (settings["budget"] or np.inf)
    # After a failure, one more call may check that the simulator still works.
    assert result.replications == backend.calls or "on_failure" in settings
    return result


def covers(estimate, truth):
    """Allow twice the interval, so that a test of many figures fails only for a wrong one."""
    low, high = estimate.interval
    return low - (high - low) / 2 <= truth <= high + (high - low) / 2 and high - low < 5


@pytest.mark.parametrize(
    ("objective", "search", "good"),
    [
        ("wait", nestopt.minimize_sync, {13, 14, 15, 16, 17}),
        ("worst(wait)", nestopt.minimize_sync, {20}),
        pytest.param("worst(0 - wait)", nestopt.maximize_sync, {20}, marks=pytest.mark.slow),
        pytest.param("cost + 2 * worst(wait)", nestopt.minimize_sync, {20}, marks=pytest.mark.slow),
    ],
)
def test_the_answer_is_the_best_for_what_was_asked(objective, search, good):
    answers = {solve(seed=seed, search=search, objective=objective).best["x"] for seed in SEEDS}
    assert answers <= good


def test_the_answer_and_today_have_true_figures_in_each_scenario():
    result = solve(objective="worst(wait)", baseline={"x": 50}, budget=400)
    for name, need in ("low", 10), ("high", 30):
        assert covers(result.scenarios[name]["wait"], true_wait(20, need))
        assert covers(result.scenarios[name]["cost"], 20)
        assert covers(result.baseline.scenarios[name]["worst(wait)"], true_wait(50, need))
    assert result.mean == max(own["worst(wait)"].mean for own in result.scenarios.values())
    assert covers(result.baseline, true_wait(50, 10) - true_wait(20, 10))
    assert covers(result.baseline.outputs["wait"], 0.75 * 160 + 0.25 * 40)


@pytest.mark.slow
def test_a_worst_case_with_tied_scenarios_is_certified_and_locally_optimal():
    space = Space({"x": Integer(0, 100)})
    for seed in SEEDS:
        result = solve(seed=seed, space=space, objective="worst(wait)", budget=None)
        assert (result.best, result.certified, result.locally_optimal) == ({"x": 20}, True, True)


@pytest.mark.slow
def test_nine_in_ten_wait_under_an_hour_also_in_a_flu_week():
    def department(theta, seed):
        mean = theta["arrivals"] / theta["x"]
        return {"waits": np.random.default_rng(seed).exponential(mean, 50).tolist()}

    # The 90th percentile in a flu week is 300 · ln 10 / x: 57.6 for 12 doctors, and 53.1 for 13.
    weeks = {"normal": Scenario({"arrivals": 200}, weight=9), "flu": {"arrivals": 300}}
    limit = Limit("worst(quantile(waits, 0.9)) <= 60", tolerance=5)
    for seed in SEEDS:
        result = solve(
            department,
            seed,
            space=Space({"x": Integer(1, 30)}),
            objective="x",
            limits=[limit],
            scenarios=weeks,
            budget=1500,
        )
        assert result.best["x"] in (12, 13)
        assert result.limits[0].met


@pytest.mark.slow
def test_the_search_spends_little_on_scenarios_that_are_clearly_milder():
    many = {**SCENARIOS, **{f"mild {n}": {"need": 18 + n / 5} for n in range(18)}}
    for seed in SEEDS:
        runs = Counter()

        def counted(theta, seed, runs=runs):
            runs[theta["scenario"]] += 1
            return shop(theta, seed)

        space = Space({"x": nestopt.Real(0, 40)})
        result = solve(counted, seed, space=space, objective="worst(wait)", scenarios=many)
        assert abs(result.best["x"] - 20) < 0.5
        assert runs["low"] + runs["high"] > result.replications / 3
        assert list(result.scenarios) == list(many)


@pytest.mark.slow
@pytest.mark.parametrize("on_failure", ["infeasible", "skip"])
def test_a_design_that_fails_in_one_scenario_is_never_the_answer(on_failure):
    def fragile(theta, seed):
        if theta["scenario"] == "high" and theta["x"] < 18:
            raise RuntimeError("The queue overflowed.")
        return shop(theta, seed)

    for seed in SEEDS:
        assert solve(fragile, seed, on_failure=on_failure, budget=600).best["x"] in (18, 19)


@pytest.mark.slow
def test_random_faults_set_no_design_aside_though_most_rounds_have_one():
    many = {str(need): {"need": need} for need in range(10, 31, 2)}
    result = solve(flaky(shop, 0.1, by_seed=False), scenarios=many, on_failure="skip", budget=1500)
    assert abs(result.best["x"] - 20) <= 2
    assert covers(result, np.mean([true_wait(result.best["x"], n) for n in range(10, 31, 2)]))
    assert result.set_aside <= 1


@pytest.mark.slow
def test_an_event_in_the_main_scenario_is_not_hidden_by_those_of_a_light_one():
    def risky(theta, seed):
        chance = 0.5 if theta["scenario"] == "light" else 0.06
        return {"late": uniform(seed, theta["scenario"]) < chance}

    # The true chance is 0.069, so the limit must never be called met.
    scenarios = {"main": Scenario({}, weight=49), "light": {}}
    limits = [Limit("chance(late) <= 0.05", tolerance=0.02)]
    for seed in range(4):
        space = Space({"x": Integer(0, 1)})
        settings = {"objective": "x", "limits": limits, "scenarios": scenarios, "budget": 700}
        result = solve(risky, seed, space=space, **settings)
        assert not result.feasible


@pytest.mark.slow
@pytest.mark.parametrize("method", [nestopt.NPRinott(), nestopt.NPAdaptive(rule=nestopt.Rinott())])
def test_the_classical_rules_compare_weighted_averages(method):
    answers = [solve(seed=seed, method=method, budget=3000).best["x"] for seed in SEEDS]
    assert all(abs(x - 15) <= 2 for x in answers)


@pytest.mark.slow
def test_the_forecast_counts_replications_and_is_about_enough(tmp_path):
    def close(theta, seed):
        return 3 * normal(seed, theta["x"], theta["need"])

    scenarios = {str(need): {"need": need} for need in range(4)}
    settings = {"objective": "worst(value)", "scenarios": scenarios, "indifference": 1}
    space = Space({"x": Integer(0, 2)})
    ratios = []
    for seed in range(5):
        first = solve(close, seed, space=space, budget=500, **settings)
        whole = solve(close, seed, space=space, budget=None, **settings)
        ratios.append(first.replications_needed / (whole.replications - first.replications))
    assert 0.6 < np.median(ratios) < 3


@pytest.mark.slow
def test_a_worst_case_needs_no_indifference():
    result = solve(objective="worst(wait)", indifference=None, budget=800)
    assert result.best == {"x": 20}
    assert result.certified


def test_the_least_budget_gives_a_figure_in_every_scenario():
    many = {str(need): {"need": need} for need in range(30)}
    result = solve(objective="worst(wait)", scenarios=many, budget=60)
    assert all("wait" in own for own in result.scenarios.values())
    assert not result.certified


def test_known_results_that_each_have_one_scenario_steer():
    known = [
        {"x": x, "scenario": name, "value": true_wait(x, need)}
        for x in range(0, 41, 4)
        for name, need in (("low", 10), ("high", 30))
    ]
    result = solve(objective="worst(value)", known=known, budget=4, confidence=None)
    assert abs(result.best["x"] - 20) <= 1


@pytest.mark.parametrize("limit", ["wait <= 25", "worst(wait) <= 50"])
def test_the_gaps_between_scenarios_are_not_taken_for_noise(limit):
    result = solve(
        lambda theta, seed: {"wait": theta["load"] / theta["x"]},
        space=Space({"x": Integer(1, 12)}),
        scenarios={"calm": Scenario({"load": 60}, weight=3), "rush": {"load": 180}},
        objective="4 * x + wait",
        indifference=0.1,
        limits=[Limit(limit, 1)],
        baseline={"x": 10},
    )
    assert (result.best, result.certified) == ({"x": 5}, True)
    assert result.interval == (38, 38)
    assert result.scenarios["calm"]["4 * x + wait"].interval == (32, 32)
    assert result.baseline.interval == (11, 11)


def test_without_a_final_selection_the_answer_still_runs_in_every_scenario(caplog):
    many = {**SCENARIOS, **{f"mild {n}": {"need": 20 + n / 10} for n in range(6)}}
    space = Space({"x": nestopt.Real(0, 40)})
    result = solve(space=space, objective="worst(wait)", scenarios=many, confidence=None, budget=80)
    assert all("wait" in own for own in result.scenarios.values())
    assert "wait" in result.outputs
    assert not caplog.records


def test_the_advice_on_a_small_budget_counts_every_scenario():
    settings = {"objective": "x", "limits": [Limit("chance(wait > 900) <= 0.05", tolerance=0.02)]}
    space = Space({"x": Integer(0, 1)})
    with pytest.warns(UserWarning, match="A budget of 300 cannot settle") as caught:
        solve(space=space, **settings)
    advised = re.search("budget to ([0-9,]+)", str(caught[0].message))[1]
    assert solve(space=space, budget=int(advised.replace(",", "")), **settings).certified


@pytest.mark.slow
@pytest.mark.parametrize("budget", [200, 202])
def test_a_budget_that_is_no_whole_number_of_rounds_still_measures_the_answer(budget):
    three = {**SCENARIOS, "middle": {"need": 20}}
    limits = [Limit("worst(wait) <= 30", tolerance=1)]
    space = Space({"x": nestopt.Real(0, 40)})
    result = solve(space=space, objective="cost", limits=limits, scenarios=three, budget=budget)
    assert sum(finalist.replications for finalist in result.finalists) >= budget / 8
