"""Objectives, limits, a baseline and trade-offs, through whole runs."""

import copy
import dataclasses
import json
import math
import pickle

import anyio
import pytest

import nestopt
from nestopt import ArgumentError, Integer, Limit, NPRinott, SimulationError, Space
from nestopt.journal import count_replications
from nestopt.journal.audit import REPLAYS
from nestopt.report import result_data
from nestopt.testing.noise import normal, uniform
from tests.studies import Inline

SPACE = Space({"staff": Integer(1, 30)})
SERVICE = Limit("service >= 0.9", tolerance=0.02)
# 12 give a service of 0.9167, 13 of 0.9231, and 11 of 0.9091. The least cost is at 5.
FEWEST = {"objective": "staff", "indifference": 0.5, "limits": [SERVICE], "seed": 1}


def shop(theta, seed):
    staff = theta["staff"]
    return {
        "service": 1 - 1 / staff + 0.01 * normal("service", seed, staff),
        "cost": staff + 25 / staff + 0.3 * normal("cost", seed, staff),
        "note": "text is no number",
    }


def solve(simulate=shop, space=SPACE, **settings):
    backend = Inline(simulate)
    return nestopt.minimize_sync(backend, space, **FEWEST | settings), backend.calls


def test_the_fewest_staff_that_meet_a_limit():
    result, _ = solve()
    assert (result.certified, result.feasible) == (True, True)
    assert 10 < result.best["staff"] <= 13
    assert result.interval == (result.mean, result.mean) == (result.best["staff"],) * 2
    [check], service = result.limits, result.outputs["service"]
    assert check.met
    assert 0.9 <= service.interval[0] <= 1 - 1 / result.best["staff"] <= service.interval[1]
    assert (check.mean, check.interval) == (service.mean, service.interval)
    assert all(item.outputs.keys() == {"service", "cost"} for item in result.finalists)
    assert "Limit service >= 0.9: met" in str(result)
    assert "it meets every limit, and is within 0.5 of the best" in str(result)


def test_the_models_view_of_how_far_a_variable_can_move():
    def bowl(theta, seed):
        return (theta["x"] - 40) ** 2 / 100 + 0.01 * normal(seed)

    space = Space({"x": Integer(0, 99), "idle": Integer(0, 9)})
    terms = {"indifference": 1, "budget": 80, "seed": 1}
    x, idle = nestopt.minimize_sync(bowl, space, **terms).leeway
    assert x.free == pytest.approx((31, 49), abs=3)
    assert (idle.free, x.effect > 20, idle.effect < 1) == ((0, 9), True, True)


def test_with_nothing_feasible_the_nearest_design_and_its_miss_are_given():
    result, _ = solve(limits=[Limit("service >= 1.05", tolerance=0.01)], budget=400)
    assert (result.certified, result.feasible, result.margin) == (False, False, None)
    assert result.best["staff"] >= 24
    assert result.limits[0].miss == pytest.approx(0.05 + 1 / result.best["staff"], abs=0.01)
    assert str(result).startswith("Nearest design")
    assert "missed by 0.08" in str(result)


@pytest.mark.slow
def test_a_budget_too_small_prefers_a_likely_design_and_its_advice_settles_it(tmp_path):
    def noisy(theta, seed):
        return {"service": 1 - 1 / theta["staff"] + 0.06 * normal(seed, theta["staff"])}

    result, _ = solve(noisy, budget=120, journal=tmp_path / "run.db")
    assert (result.feasible, result.best["staff"] >= 10) == (None, True)
    assert "preferred as likely to meet them" in str(result)
    more = result.replications_needed
    result, calls = solve(noisy, budget=120 + more, journal=tmp_path / "run.db")
    assert (result.feasible, calls - REPLAYS <= more) == (True, True)


@pytest.mark.slow
def test_a_chance_that_the_budget_cannot_settle_is_pointed_out_before_it_is_spent():
    def rare(theta, seed):
        # No design lies within the tolerance of the bound, where any verdict may stay open.
        chance = 0.3 if theta["staff"] < 5 else 0.01
        return {"wait": 30 * (uniform(seed, theta["staff"]) < chance)}

    limits, backend = [Limit("chance(wait > 20) <= 0.05", tolerance=0.03)], Inline(rare)
    with pytest.warns(UserWarning, match="cannot settle") as caught:
        nestopt.minimize_sync(backend, SPACE, **FEWEST | {"limits": limits, "budget": 40})
    least = int(str(caught[0].message).partition("budget to ")[2].split()[0].replace(",", ""))
    assert solve(rare, limits=limits, budget=least)[0].feasible


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["raise", "skip", "infeasible"])
def test_a_misspelt_output_ends_the_run_at_once_and_loses_nothing(tmp_path, policy):
    terms = {"journal": tmp_path / "run.db", "on_failure": policy, "budget": 60}
    with pytest.raises(SimulationError, match=r"'servise'.*'service', 'cost'.*Did you mean"):
        solve(limits=[Limit("servise >= 0.9", tolerance=0.02)], **terms)
    assert 0 < (stored := count_replications(tmp_path / "run.db")) <= 4
    assert solve(**terms)[0].reused == stored


def test_outputs_with_no_value_name_the_objective_and_are_kept_for_it(tmp_path):
    terms = {"indifference": 0.5, "budget": 40, "seed": 1, "journal": tmp_path / "run.db"}
    with pytest.raises(SimulationError, match="say with objective"):
        nestopt.minimize_sync(shop, SPACE, **terms)
    result = nestopt.minimize_sync(shop, SPACE, objective="cost", **terms)
    assert (result.reused > 0, abs(result.best["staff"] - 5) <= 1) == (True, True)


def test_an_output_that_is_now_and_then_no_number_is_skipped_like_a_failure():
    def gappy(theta, seed):
        return shop(theta, seed) | ({"service": math.nan} if uniform(seed) < 0.1 else {})

    with pytest.raises(SimulationError, match="'service' was nan"):
        solve(gappy, budget=200)
    result, _ = solve(gappy, budget=200, on_failure="skip")
    assert (result.skipped > 0, 10 < result.best["staff"] <= 14) == (True, True)


def test_a_study_goes_on_after_its_limit_its_objective_and_its_direction_change(tmp_path):
    terms = {"journal": tmp_path / "run.db"}
    first, _ = solve(budget=150, **terms)
    assert solve(budget=150, **terms) == (first, REPLAYS)
    looser, calls = solve(budget=250, limits=[Limit("service >= 0.74", 0.01)], **terms)
    assert (looser.best, looser.reused) == ({"staff": 4}, first.replications)
    assert calls == looser.replications - first.replications + REPLAYS
    most = {"objective": "service - staff / 100", "indifference": 0.01, "budget": 330, "seed": 1}
    other = nestopt.maximize_sync(Inline(shop), SPACE, **most, **terms)
    assert (abs(other.best["staff"] - 10) <= 3, other.reused) == (True, looser.replications)
    assert solve(budget=150, **terms) == (first, REPLAYS)


@pytest.mark.slow
@pytest.mark.parametrize("stop_after", [30, 125, 145])
def test_a_run_that_is_broken_off_ends_as_an_unbroken_one(tmp_path, stop_after):
    terms = FEWEST | {
        "budget": 160,
        "baseline": {"staff": 40},
        "limits": [Limit(SERVICE.text, 0.004)],
    }

    async def break_off():
        calls = 0

        async def simulate(theta, seed):
            nonlocal calls
            if (calls := calls + 1) > stop_after:
                scope.cancel()
                await anyio.sleep_forever()
            return shop(theta, seed)

        simulate.model = "shop"
        with anyio.CancelScope() as scope:
            await nestopt.minimize(simulate, SPACE, journal=tmp_path / "run.db", **terms)
        assert scope.cancelled_caught
        calls = -math.inf
        return await nestopt.minimize(simulate, SPACE, journal=tmp_path / "run.db", **terms)

    assert anyio.run(break_off) == solve(**terms)[0]


@pytest.mark.slow
def test_an_edit_that_changes_only_an_output_is_noticed_when_that_is_needed(tmp_path):
    def before(theta, seed):
        return shop(theta, seed)

    def after(theta, seed):
        return shop(theta, seed) | {"service": 1.0}

    after.__name__ = "before"
    terms = {"objective": "cost", "indifference": 1, "seed": 1, "journal": tmp_path / "run.db"}
    nestopt.minimize_sync(before, SPACE, budget=20, **terms)
    nestopt.minimize_sync(after, SPACE, budget=30, **terms)
    with pytest.raises(nestopt.JournalError, match="for 'service' and now gives 1"):
        nestopt.minimize_sync(after, SPACE, budget=40, limits=[SERVICE], **terms)
    after.model = "before"
    assert nestopt.minimize_sync(after, SPACE, budget=40, limits=[SERVICE], **terms).reused


def test_known_results_need_only_the_outputs():
    rows = [{"staff": n, **shop({"staff": n}, seed)} for n in range(1, 31) for seed in range(4)]
    result, _ = solve(known=rows, budget=40)
    assert (result.known, 10 < result.best["staff"] <= 14) == (120, True)
    with pytest.raises(ArgumentError, match="no key for the output 'service'"):
        solve(known=[{"staff": 3, "cost": 1}])


@pytest.mark.slow
def test_an_experiment_gives_what_minimize_does_and_refuses_too_few_outputs():
    with nestopt.Experiment(SPACE, budget=100, **FEWEST) as experiment:
        with pytest.raises(ArgumentError, match="needs 'service'"):
            experiment.tell(experiment.ask()[0], {"cost": 1})
        while requests := experiment.ask():
            for request in requests:
                experiment.tell(request, shop(request.theta, request.seed))
        with pytest.raises(ArgumentError, match=r"told as service=0\.\d+, and cannot be service=2"):
            experiment.tell(request, {"service": 2})
        assert experiment.result() == solve(budget=100)[0]


@pytest.mark.parametrize("method", [None, NPRinott(points=2, first_stage=3)])
@pytest.mark.parametrize("today", [20, 50])
def test_the_gain_on_todays_design_in_the_space_or_outside_it(method, today):
    seen = {}

    def simulate(theta, seed):
        seen.setdefault(theta["staff"], set()).add(seed)
        return shop(theta, seed)

    terms = {"objective": "cost", "limits": [], "method": method, "budget": 600}
    result, _ = solve(simulate, baseline={"staff": today}, **terms)
    baseline, best = result.baseline, result.best["staff"]
    gain = today + 25 / today - best - 25 / best
    assert baseline.interval[0] <= gain <= baseline.interval[1] < gain + 1
    assert baseline.share == pytest.approx(gain / (today + 25 / today), abs=0.02)
    assert baseline.outputs["service"].mean == pytest.approx(1 - 1 / today, abs=0.01)
    assert len(seen[today] & seen[best]) >= baseline.replications >= 30
    assert (baseline.theta in [item.theta for item in result.finalists]) == (today == 20)
    assert "The answer is better by" in str(result)
    assert ("outside the space" in str(result)) == (today == 50)


def test_a_baseline_that_is_the_answer_or_as_good_or_better_is_no_gain():
    terms = {"objective": "cost", "limits": [], "indifference": 0.05}
    result, _ = solve(space=Space({"staff": Integer(5, 9)}), baseline={"staff": 5}, **terms)
    assert (result.baseline.gain, "is today's design" in str(result)) == (0, True)
    result, _ = solve(space=Space({"staff": Integer(9, 12)}), baseline={"staff": 5}, **terms)
    assert result.baseline.interval[1] < 0
    assert "the answer is worse by 1." in str(result)
    terms |= {"confidence": 0.999, "indifference": 0.2}
    result, _ = solve(space=Space({"staff": Integer(5, 6)}), baseline={"staff": 5.01}, **terms)
    assert "no clear gain" in str(result)


@pytest.mark.slow
def test_a_baseline_may_break_a_limit_or_be_infeasible():
    result, _ = solve(baseline={"staff": 5}, budget=200)
    assert result.baseline.gain == 5 - result.best["staff"]
    assert "Under today's design, service >= 0.9 is missed by 0." in str(result)

    def picky(theta, seed):
        if theta["staff"] == 99:
            raise nestopt.Infeasible("no room")
        return shop(theta, seed)

    result, _ = solve(picky, baseline={"staff": 99}, budget=100)
    assert (result.baseline.gain, "could not be compared" in str(result)) == (None, True)


def test_a_baseline_that_is_added_later_costs_only_its_own_replications(tmp_path):
    terms = {"objective": "cost", "limits": [], "journal": tmp_path / "run.db"}
    first, _ = solve(**terms)
    result, calls = solve(baseline={"staff": 50}, **terms)
    assert (result.best, calls - REPLAYS) == (first.best, result.baseline.replications + 1)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"limits": ["service >= 0.9"]}, r'Limit\("service >= 0.9", tolerance='),
        ({"limits": []}, "names no output"),
        ({"objective": 3}, "must be text"),
        ({"method": NPRinott()}, "limits need NPAdaptive"),
        ({"method": nestopt.NPAdaptive(rule=nestopt.OCBA())}, "Leave out the rule"),
        ({"baseline": {"staf": 3}}, "Did you mean 'staff'"),
        ({"baseline": {"staff": "3"}}, "must be a number"),
        ({"baseline": {"staff": 3}, "confidence": None}, "Leave out confidence"),
        ({"units": ["s"]}, "units must map"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_anything_runs(settings, said):
    with pytest.raises(ArgumentError, match=said):
        solve(**settings)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, "two or three objectives, not 0"),
        ({"minimize": {"cost": 1}}, "For one, set objective"),
        ({"minimize": dict.fromkeys("abcd", 1)}, "Make the others limits"),
        ({"minimize": "cost, wait"}, "must map objectives"),
        ({"minimize": {"cost": 1}, "maximize": {"cost": 1}}, "twice"),
        ({"minimize": {"a": 1, "b": 1}, "method": NPRinott()}, "needs NPAdaptive"),
    ],
)
def test_a_trade_off_that_cannot_work_is_refused(settings, said):
    with pytest.raises(ArgumentError, match=said):
        nestopt.trade_off_sync(shop, SPACE, **settings)


def test_a_certified_front_under_a_limit_matches_every_design_that_meets_it(tmp_path):
    terms = {"minimize": {"cost": 1}, "maximize": {"service": 0.02}, "seed": 1}
    terms |= {"limits": [Limit("cost <= 20", 0.5)], "baseline": {"staff": 2}}
    front = nestopt.trade_off_sync(Inline(shop), SPACE, journal=tmp_path / "run.db", **terms)
    chosen = [design.theta["staff"] for design in front.designs]
    assert (front.certified, front.feasible, 5 <= len(chosen) <= 14) == (True, True, True)
    assert all(4 <= n <= 18 for n in chosen)
    for n in range(2, 18):
        assert any(m + 25 / m <= n + 25 / n + 1 and 1 / m <= 1 / n + 0.02 for m in chosen), n
    for design, n in zip(front.designs, chosen, strict=True):
        assert design.outputs["service"].mean == pytest.approx(1 - 1 / n, abs=0.015)
    assert "Today: staff=2" in str(front)
    again = Inline(shop)
    assert nestopt.trade_off_sync(again, SPACE, journal=tmp_path / "run.db", **terms) == front
    assert again.calls == REPLAYS
    assert json.loads(json.dumps(result_data(front), allow_nan=False))["designs"]


def test_names_and_units_are_in_the_summary_and_make_no_new_run(tmp_path):
    terms = {"objective": "cost", "budget": 60, "journal": tmp_path / "run.db"}
    solve(**terms)
    result, calls = solve(labels={"objective": "daily cost"}, units={"cost": "€"}, **terms)
    assert (calls, "Its daily cost averaged" in str(result), " €." in str(result)) == (
        REPLAYS,
        True,
        True,
    )


def test_a_label_that_names_nothing_is_pointed_out(caplog):
    solve(budget=20, labels={"objective": "people", "service": "answered"}, units={"cots": "€"})
    [warning] = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert "units has 'cots'" in warning
    assert "'cost'" in warning


def test_a_result_is_still_plain_data_that_can_be_copied():
    result, _ = solve(budget=40, baseline={"staff": 20})
    assert pickle.loads(pickle.dumps(result)) == copy.deepcopy(result) == result
    assert vars(result).keys() == dataclasses.asdict(result).keys()
