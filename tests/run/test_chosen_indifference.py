"""Whole runs that leave the indifference to nestopt."""

import asyncio

import numpy as np
import pytest

import nestopt
from nestopt import ArgumentError, Integer, Limit, NPAdaptive, NPRinott, Real, Space, report
from nestopt.journal import count_replications
from nestopt.testing.noise import normal, uniform
from tests.run.test_time import HOUR, Slow, timed
from tests.studies import DISH, Inline

LINE = Space({"x": Integer(0, 30)})
THREE = [{"i": 0}, {"i": 1}, {"i": 2}]


def solve(simulate=DISH.simulate, space=DISH.space, **settings):
    return nestopt.minimize_sync(Inline(simulate), space, **{"seed": 1} | settings)


def among(means):
    return lambda theta, seed: means[theta["i"]] + normal("among", seed, theta["i"])


def bought(journal, **settings):
    """Give a run's result, and how many replications it has added to its journal."""
    before = count_replications(journal) if journal.exists() else 0
    result = solve(journal=journal, **settings)
    return result, count_replications(journal) - before


# What is refused.


def test_with_nothing_to_stop_it_the_error_says_what_to_give():
    with pytest.raises(ArgumentError, match=r"budget or a time_limit.*Or set indifference"):
        solve()
    with pytest.raises(ArgumentError, match=r'minimize = \{"cost": 100\}'):
        nestopt.trade_off_sync(DISH.simulate, DISH.space, minimize=["x", "value"])


@pytest.mark.parametrize(
    ("method", "cause"), [(NPRinott(), "NPRinott"), (NPAdaptive(rule=nestopt.Rinott()), "a rule")]
)
def test_a_method_that_needs_one_is_refused(method, cause):
    with pytest.raises(ArgumentError, match=f"{cause} works out its sample sizes"):
        solve(budget=500, method=method)


# What the result says.


def test_the_margin_is_rounded_up_and_the_summary_says_who_chose_it():
    result = solve(among([0, 0, 0]), Space.of(THREE), budget=150, units={"objective": "kg"})
    assert result.certified
    assert result.indifference_chosen
    assert result.replications == 150
    assert result.margin <= result.indifference < 1.1 * result.margin
    assert result.indifference == float(f"{result.indifference:.2g}")
    assert f"is within {result.indifference:g} of the best of the 3 finalists" in str(result)
    assert f"so nestopt chose {result.indifference:g} kg: the smallest" in str(result)


def test_a_given_indifference_is_not_called_chosen():
    result = solve(among([0, 5, 9]), Space.of(THREE), budget=150, indifference=1)
    assert not result.indifference_chosen
    assert "nestopt chose" not in str(result)


def test_an_answer_that_is_shown_to_be_the_best_needs_no_margin_and_no_more_budget():
    result = solve(among([1000, 0, 9]), Space.of(THREE), budget=5000)
    assert (result.best, result.certified, result.margin) == ({"i": 1}, True, 0)
    assert 0 < result.indifference < 0.1
    assert result.replications < 500
    assert "it is as good as the best of the 3 finalists." in str(result)


def test_a_distant_design_does_not_end_the_race_between_two_close_ones():
    result = solve(among([0, 0, 1e6]), Space.of(THREE), budget=600)
    assert result.indifference < 0.6


@pytest.mark.parametrize("settings", [{"budget": 12}, {"budget": 40, "confidence": None}])
def test_without_any_bound_nothing_is_claimed(settings):
    result = solve(**settings)
    assert (result.certified, result.margin) == (False, None)
    assert "No indifference was given, and none could be certified." in str(result)
    assert "nestopt chose" not in str(result)


# The working unit.


@pytest.mark.parametrize("noise", [0, 1])
def test_a_run_is_the_same_in_any_unit(noise):
    def in_units(scale):
        def simulate(theta, seed):
            return scale * (abs(theta["x"] - 11.3) + noise * normal("unit", seed, theta["x"]))

        result = solve(simulate, LINE, budget=60)
        return [item.best for item in result.iterations], result.best, result.indifference / scale

    *steps, indifference = in_units(1)
    for scale in 2.0**-20, 2.0**20:
        *scaled_steps, scaled = in_units(scale)
        assert scaled_steps == steps
        assert scaled == pytest.approx(indifference, rel=0.1)


def _cliff(x, seed):
    return 1e30 if x < 0.2 else (x - 0.7) ** 2


def _flat_at_first(x, seed):
    return 1e-9 * min(0, (x - 0.7) ** 2 - 0.005)


def _heavy(x, seed):
    return 100 * (x - 0.7) ** 2 + 0.1 / uniform("heavy", seed, x) ** 0.4


def _far_from_zero(x, seed):
    return 1e9 + 100 * (x - 0.7) ** 2 + 0.1 * normal("far", seed, x)


@pytest.mark.slow
@pytest.mark.parametrize("model", [_cliff, _flat_at_first, _heavy, _far_from_zero])
def test_awkward_outputs_are_searched_well(model):
    space = Space({"x": Real(0, 1)})
    for seed in range(2):
        result = solve(lambda theta, own: model(theta["x"], own), space, budget=100, seed=seed)
        assert result.best["x"] == pytest.approx(0.7, abs=0.04)


def test_an_output_that_never_changes_is_certified():
    result = solve(lambda theta, seed: 3.0, LINE, budget=80)
    assert (result.mean, result.certified, result.margin) == (3, True, 0)


# With the other parts of a study.


@pytest.mark.slow
def test_limits_and_a_baseline_hold_at_the_chosen_indifference():
    def simulate(theta, seed):
        x = theta["x"]
        return {"cost": x + normal("cost", seed, x), "wait": 20 - x + normal("wait", seed, x)}

    for seed in range(3):
        result = solve(
            simulate,
            LINE,
            objective="cost",
            limits=[Limit("wait <= 10", tolerance=1)],
            baseline={"x": 25},
            budget=500,
            seed=seed,
        )
        assert (result.certified, result.feasible) == (True, True)
        assert 10 <= result.best["x"] <= 11 + result.indifference < 13
        assert result.baseline.interval[0] > 10


@pytest.mark.slow
def test_the_neighbours_and_the_leeway_go_by_the_chosen_indifference():
    result = solve(
        lambda theta, seed: DISH.simulate(theta, seed) + 8 * DISH.mean(theta), budget=1100
    )
    assert (result.best, result.locally_optimal) == (DISH.best, True)
    assert f"gains more than {result.indifference:g}." in str(result)
    assert [item.free for item in result.leeway] == [(11, 11), (19, 19)]


@pytest.mark.slow
@pytest.mark.parametrize("minimize", [["cost", "wait"], {"cost": None, "wait": 2000}])
def test_a_trade_off_chooses_those_that_are_left_out(minimize):
    means = [(0, 9), (4, 4), (4, 4), (9, 0), (9, 9)]

    def simulate(theta, seed):
        cost, wait = means[theta["i"]]
        i = theta["i"]
        return {"cost": cost + normal("c", seed, i), "wait": 1000 * (wait + normal("w", seed, i))}

    space = Space({"i": Integer(0, 4)})
    front = nestopt.trade_off_sync(Inline(simulate), space, minimize=minimize, budget=600, seed=1)
    cost, wait = front.objectives
    assert front.certified
    assert {means[design.theta["i"]] for design in front.designs} == set(means[:4])
    assert cost.indifference < 2
    assert wait.indifference_chosen == isinstance(minimize, list)
    assert wait.indifference <= 2000
    assert f"nestopt chose {cost.indifference:g} in cost" in str(front)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"objective": "cvar(cost, 0.8)"},
        {"objective": "worst(cost)", "scenarios": {"low": {"load": 1}, "high": {"load": 2}}},
    ],
    ids=["a tail", "a worst case"],
)
def test_other_statistics_are_certified_in_their_own_scale(settings):
    def simulate(theta, seed):
        cost = theta.get("load", 1) * abs(theta["x"] - 11) + normal("cost", seed, theta["x"])
        return {"cost": 1e-6 * cost}

    result = solve(simulate, LINE, budget=500, **settings)
    assert result.certified
    assert 1e-6 * abs(result.best["x"] - 11) <= result.indifference < 3e-6


@pytest.mark.slow
def test_a_time_limit_alone_is_enough():
    result, seconds = timed(lambda: nestopt.minimize(Slow(60), DISH.space, time_limit="2h", seed=1))
    assert seconds <= 2 * HOUR
    assert result.certified
    assert DISH.gap(result.best) <= result.indifference < 3


def test_an_experiment_needs_none():
    with nestopt.Experiment(Space.of(THREE), budget=60, seed=1) as experiment:
        while requests := experiment.ask():
            for request in requests:
                experiment.tell(request, among([9, 0, 9])(request.theta, request.seed))
        result = experiment.result()
    assert (result.best, result.certified, result.indifference_chosen) == ({"i": 1}, True, True)


# Journals.


@pytest.mark.slow
def test_a_study_goes_on_with_more_budget_or_with_an_indifference(tmp_path):
    journal = tmp_path / "run.db"
    first, _ = bought(journal, budget=300)
    assert bought(journal, budget=300) == (first, 0)

    longer, calls = bought(journal, budget=450)
    assert calls <= 150
    assert longer.indifference < first.indifference

    given, calls = bought(journal, budget=450, indifference=longer.indifference)
    assert (given.best, given.certified, given.indifference_chosen) == (longer.best, True, False)
    assert given.reused == longer.replications

    page = report.write_report(journal, tmp_path / "run.html").read_text(encoding="utf-8")
    assert f"{first.indifference:g} (chosen)" in page


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_advised_replications_give_a_first_certificate(tmp_path, seed):
    journal = tmp_path / "run.db"
    first = solve(budget=30, journal=journal, seed=seed)
    assert not first.certified
    assert solve(budget=30 + first.replications_needed, journal=journal, seed=seed).certified


@pytest.mark.slow
def test_a_study_may_drop_its_indifference(tmp_path):
    journal = tmp_path / "run.db"
    given, _ = bought(journal, budget=200, indifference=3)
    free, _ = bought(journal, budget=300)
    assert free.reused == given.replications
    assert free.certified
    assert free.indifference < 3


@pytest.mark.slow
@pytest.mark.parametrize("crash_at", [70, 225], ids=["in the search", "in the race"])
def test_a_resume_retraces_the_run(tmp_path, crash_at):
    journal = tmp_path / "run.db"
    calls = iter(range(crash_at))

    def fragile(theta, seed):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return DISH.simulate(theta, seed)

    with pytest.raises(KeyboardInterrupt):
        solve(fragile, budget=250, journal=journal)
    page = report.write_report(journal, tmp_path / "run.html").read_text(encoding="utf-8")
    assert "No indifference was given" in page

    resumed, calls = bought(journal, budget=250)
    unbroken = solve(budget=250)
    assert 0 < calls < 250 - crash_at + 40
    assert (resumed.best, resumed.interval) == (unbroken.best, unbroken.interval)
    assert resumed.indifference == unbroken.indifference


def test_a_changed_model_is_noticed_however_small_its_values(tmp_path):
    journal = tmp_path / "run.db"
    solve(lambda theta, seed: 1e-7 * theta["x"], LINE, budget=20, journal=journal)
    with pytest.raises(nestopt.JournalError):
        solve(lambda theta, seed: 1e-7 * (theta["x"] + 9), LINE, budget=30, journal=journal)


# select_best.


def select(means, **settings):
    designs = [{"i": i} for i in range(len(means))]
    return asyncio.run(nestopt.select_best(Inline(among(means)), designs, seed=1, **settings))


def test_select_best_spends_its_budget_on_the_close_designs():
    chosen = select([0, 9, 0, -9], budget=400, direction="maximize")
    assert (chosen.best, chosen.complete, chosen.replications) == ({"i": 1}, True, (10,) * 4)

    chosen = select([0, 9, 0], budget=400)
    assert chosen.replications[1] == 10
    assert 398 <= sum(chosen.replications) <= 400
    assert 0 < chosen.indifference < 0.6
    assert np.allclose(chosen.means, [0, 9, 0], atol=1)


def test_select_best_gives_no_bound_from_a_budget_too_small_for_one():
    chosen = select([0, 9], budget=8, first_stage=2)
    assert (chosen.best, chosen.complete, chosen.indifference) == ({"i": 0}, False, None)


@pytest.mark.parametrize(
    ("designs", "settings", "cause"),
    [
        (2, {}, "without a budget"),
        (2, {"budget": 99, "rule": nestopt.OCBA()}, "Leave out the rule"),
        (101, {"budget": 9999}, "at most 100 designs"),
    ],
)
def test_select_best_refuses_what_needs_an_indifference(designs, settings, cause):
    with pytest.raises(ArgumentError, match=cause):
        select([0] * designs, **settings)
