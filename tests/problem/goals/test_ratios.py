"""``mean(x)`` and ``mean(a) / mean(b)``: on arrays, and then through whole runs."""

import csv
import logging
import random

import numpy as np
import pytest

import nestopt
from nestopt import ArgumentError, Integer, Limit, NestoptError, Space, report
from nestopt.problem.goals import Goal
from nestopt.testing.noise import normal, uniform
from tests.studies import Inline

RATIO = "mean(cost) / mean(served)"
SPACE = Space({"x": Integer(0, 20)})
DAYS = np.array([[10.0, 1.0], [30.0, 5.0], [8.0, 0.0], [12.0, 2.0]])


def samples_of(days):
    goal = Goal([(RATIO, 1, 1)])
    return np.array(
        [goal.read({}, None, {"cost": cost, "served": served}) for cost, served in days]
    )


SAMPLES = samples_of(DAYS)


def measure_of(text, sign=1):
    return Goal([(text, sign, 1)], variables=["x"]).measures[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_pseudo_values_average_to_the_ratio_of_the_totals(sign):
    assert measure_of(RATIO, sign).losses(SAMPLES).mean() == pytest.approx(sign * 60 / 8)


def test_a_pseudo_value_is_the_derivative_of_the_ratio_in_a_replications_weight():
    step = 1e-7
    expected = []
    for row in DAYS:
        numerator, denominator = (1 - step) * DAYS.mean(axis=0) + step * row
        expected.append(7.5 + (numerator / denominator - 7.5) / step)
    assert measure_of(RATIO).losses(SAMPLES) == pytest.approx(expected, rel=1e-5)


def test_around_a_reference_a_better_ratio_has_a_smaller_loss():
    rows = samples_of([[14.0, 2.0], [30.0, 4.0], [8.0, 1.0], [1.0, 0.0]])
    assert measure_of(RATIO).losses(rows, reference=SAMPLES).tolist() == [7, 7.5, 7.75, 8]


def test_a_failed_replication_has_no_pseudo_value_and_moves_no_other():
    ratio = measure_of(RATIO)
    losses = ratio.losses(np.vstack([SAMPLES, np.nan * SAMPLES[0]]))
    assert np.isnan(losses[-1])
    assert losses[:-1] == pytest.approx(ratio.losses(SAMPLES))
    assert not len(ratio.losses(SAMPLES[:0]))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_denominator_of_zero_is_worse_than_any_ratio(sign):
    ratio = measure_of(RATIO, sign)
    idle = samples_of([[5.0, 0.0], [-5.0, 0.0]])
    assert (ratio.losses(idle) >= 1e100).all()
    assert not ratio.has_value(idle)
    assert ratio.losses(SAMPLES, reference=idle) == pytest.approx(ratio.losses(SAMPLES))


def test_each_measure_reads_its_own_terms():
    limits = [Limit("mean(2 * late + x) / mean(served) <= 1", 0.1), Limit("mean(late) >= 0.5", 0.1)]
    goal = Goal([(RATIO, 1, 1)], limits, ["x"])
    terms = goal.read({"x": 4}, None, {"cost": 30, "served": 5, "late": True})
    assert [measure.losses(np.array([terms]))[0] for measure in goal.measures] == [6, 1.2, -1]


def test_mean_is_still_free_as_a_name_and_is_no_function_in_a_constraint():
    assert measure_of("mean + 1").outputs == ("mean",)
    with pytest.raises(ArgumentError, match="not a function"):
        Space({"x": Integer(0, 9)}, ["mean(x) <= 3"])


def shop(theta, seed):
    """The cost per customer is least at x = 6. The mean of each day's ratio is least at x = 0."""
    x = theta["x"]
    busy = uniform("busy", seed, x) < 0.5
    swing = min(0.9, 0.3 * x)
    served = 4 * (1 + swing if busy else 1 - swing)
    return {"cost": 4 * true_ratio(x) + normal("cost", seed, x), "served": served}


def true_ratio(x):
    return 10 + abs(x - 6)


def solve(simulate=shop, **settings):
    terms = {"objective": RATIO, "indifference": 0.9, "seed": 1} | settings
    return nestopt.minimize_sync(Inline(simulate), SPACE, **terms)


@pytest.mark.parametrize(
    ("method", "advice"),
    [(nestopt.NPRinott(), "method"), (nestopt.NPAdaptive(rule=nestopt.Rinott()), "rule")],
)
def test_a_method_that_compares_single_replications_refuses_a_ratio(method, advice):
    simulator = Inline(shop)
    with pytest.raises(ArgumentError, match=f"Leave out the {advice}"):
        nestopt.minimize_sync(simulator, SPACE, objective=RATIO, indifference=1, method=method)
    assert simulator.calls == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, nestopt.NPRinott()])
def test_the_mean_of_an_output_is_the_output(method):
    bare = solve(objective="cost", budget=400, method=method)
    spelt = solve(objective="mean(cost)", budget=400, method=method)
    assert spelt.finalists == bare.finalists
    assert "Its cost averaged" in str(spelt)


@pytest.mark.slow
def test_a_ratio_is_minimized_reported_and_exported(tmp_path):
    journal = tmp_path / "run.db"
    result = solve(journal=journal, baseline={"x": 15})
    assert (result.best, result.certified) == ({"x": 6}, True)
    assert result.interval[0] < 10 < result.interval[1]
    assert result.mean == pytest.approx(result.outputs["cost"].mean / result.outputs["served"].mean)
    assert result.baseline.interval[0] < 9 < result.baseline.interval[1]
    assert f"Its {RATIO} came to" in str(result)
    assert "averaged" not in str(result)
    assert solve(journal=journal, baseline={"x": 15}) == result

    report.export(journal, tmp_path / "designs.csv", table="designs")
    with open(tmp_path / "designs.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 5
    for row in rows:
        assert float(row["mean"]) == pytest.approx(float(row["cost"]) / float(row["served"]))
    report.write_report(journal, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert RATIO in page
    assert f"{RATIO}, on average" not in page


@pytest.mark.slow
def test_a_ratio_is_limited():
    result = solve(objective="x", indifference=0.5, limits=[Limit(f"{RATIO} <= 12.9", 0.8)])
    assert (result.best, result.certified, result.feasible) == ({"x": 4}, True, True)
    assert result.limits[0].interval[0] < 12 < result.limits[0].interval[1]


@pytest.mark.slow
def test_a_ratio_is_traded_off():
    objectives = {RATIO: 1, "x": 1}
    front = nestopt.trade_off_sync(Inline(shop), SPACE, minimize=objectives, budget=3000, seed=1)
    xs = [design.theta["x"] for design in front.designs]
    assert min(xs) <= 1
    assert 4 <= max(xs) <= 8
    for design in front.designs:
        low, high = design.outputs[RATIO].interval
        assert abs(design.outputs[RATIO].mean - true_ratio(design.theta["x"])) <= high - low


@pytest.mark.slow
def test_a_search_passes_over_designs_that_serve_nobody():
    def closed_below_three(theta, seed):
        if theta["x"] < 3:
            return {"cost": 0, "served": 0}
        return {"cost": 4 * true_ratio(theta["x"]) + normal(seed, theta["x"]), "served": 4}

    result = solve(closed_below_three)
    assert (result.best, result.certified) == ({"x": 6}, True)


@pytest.mark.slow
@pytest.mark.parametrize("confidence", [0.95, None])
def test_a_denominator_that_is_always_zero_is_an_error(confidence):
    with pytest.raises(NestoptError, match="denominator cannot be told from 0"):
        solve(lambda theta, seed: {"cost": 1, "served": 0}, budget=100, confidence=confidence)


@pytest.mark.slow
def test_a_denominator_that_may_be_zero_gives_no_claim_and_a_warning(caplog):
    with caplog.at_level(logging.WARNING):
        result = solve(lambda theta, seed: {"cost": 1, "served": normal(seed)}, budget=200)
    assert (result.certified, result.margin, result.interval) == (False, None, (-np.inf, np.inf))
    assert "denominator cannot be told from 0" in caplog.text


def test_the_search_finds_the_least_ratio_where_denominators_differ_widely():
    def simulate(theta, seed):
        noise = 1 + 0.01 * random.Random(f"{theta} {seed}").gauss(0, 1)
        return {"a": 2 ** theta["x"] * (1 + theta["x"] / 2) * noise, "b": 2 ** theta["x"]}

    space = nestopt.Space({"x": nestopt.Integer(0, 15)})
    terms = {"objective": "mean(a) / mean(b)", "indifference": 0.1, "confidence": None, "seed": 1}
    result = nestopt.minimize_sync(simulate, space, budget=30, **terms)
    assert (result.best, result.mean) == ({"x": 0}, pytest.approx(1, abs=0.05))


def test_the_search_keeps_a_limit_on_a_ratio_where_denominators_differ_widely():
    def simulate(theta, seed):
        x = theta["x"]
        return {"value": x, "a": 2**x * (8 - x / 2), "b": 2**x}

    space = nestopt.Space({"x": nestopt.Integer(0, 15)})
    limits = [nestopt.Limit("mean(a) / mean(b) <= 6.2", tolerance=0.05)]
    terms = {"indifference": 0.5, "confidence": None, "seed": 1}
    assert nestopt.minimize_sync(simulate, space, limits=limits, budget=40, **terms).best == {
        "x": 4
    }


@pytest.mark.slow
def test_the_search_finds_the_least_ratio_where_the_denominator_is_often_zero():
    def simulate(theta, seed):
        rng, x = random.Random(f"{theta} {seed}"), theta["x"]
        chance = 0.3 + x / 100
        return {"a": chance * (2 + (x - 12) ** 2 / 40), "b": float(rng.random() < chance)}

    space = nestopt.Space({"x": nestopt.Integer(0, 50)})
    terms = {"objective": "mean(a) / mean(b)", "indifference": 0.5, "budget": 600}
    answers = [nestopt.minimize_sync(simulate, space, seed=seed, **terms) for seed in range(4)]
    assert all(abs(result.best["x"] - 12) <= 4 for result in answers)


@pytest.mark.parametrize("seed", [1, 4])
def test_a_race_that_can_bound_nothing_yet_still_informs_the_choice(seed):
    def simulate(theta, seed):
        x = "abc".index(theta["x"])
        rng = random.Random(seed * 3 + x)
        return {"g": x + rng.gauss(0, 0.3), "d": float(rng.random() < 0.3)}

    space = nestopt.Space({"x": nestopt.Choice(list("abc"))})
    terms = {"objective": "mean(g) / mean(d)", "indifference": 0.5, "budget": 90}
    result = nestopt.maximize_sync(simulate, space, seed=seed, **terms)
    assert (result.best, result.certified) == ({"x": "c"}, False)
