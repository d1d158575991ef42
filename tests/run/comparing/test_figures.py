"""The figures of a comparison, against arithmetic on what the simulator gave."""

import itertools
import math
import pickle
import random
from collections import defaultdict

import anyio
import numpy as np
import pytest
from scipy import stats

import nestopt
from nestopt import ArgumentError, Limit, Scenario, SimulationError, compare_sync
from nestopt.testing.noise import normal, uniform
from tests.search.critical_values import at_most
from tests.studies import Inline

UNKNOWN = (-math.inf, math.inf)
DESIGNS = {"b": {"x": 2}, "a": {"x": 1}, "c": {"x": 4}}


def noisy(theta, seed):
    return theta["x"] + normal("shared", seed) + normal("own", seed, theta["x"])


class Recorded(Inline):
    """Keeps what a function gave, by the design's x and by seed."""

    def __init__(self, function):
        self.gave = defaultdict(dict)

        def record(theta, seed):
            self.gave[theta["x"]][seed] = outputs = function(theta, seed)
            return outputs

        super().__init__(record)

    def values(self, x, name=None):
        return np.array([own if name is None else own[name] for own in self.gave[x].values()])


def paired_t(differences, error):
    radius = stats.t.isf(error / 2, len(differences) - 1) * stats.sem(differences)
    return pytest.approx((differences.mean() - radius, differences.mean() + radius))


def evenly(count):
    """Give a function that deals out symmetric noise, in which no skewness shows."""
    quantiles = stats.norm.ppf((np.arange(count) + 0.5) / count)
    dealt = {}
    return lambda seed: dealt.setdefault(seed, quantiles[min(len(dealt), count - 1)])


def test_normal_differences_get_students_interval_at_bonferronis_level():
    noise = evenly(20)
    model = Recorded(lambda theta, seed: theta["x"] * (3 + noise(seed)))
    comparison = compare_sync(model, DESIGNS, replications=20, confidence=0.9)

    assert [(item.name, item.theta) for item in comparison.designs] == sorted(DESIGNS.items())
    assert model.calls == 60
    assert list(model.gave[1]) == list(model.gave[2]) == list(model.gave[4])
    assert comparison.designs[0].interval == paired_t(model.values(1), 0.1)
    difference = comparison.difference("a", "c")
    assert difference.mean == pytest.approx(-9)
    assert difference.interval == paired_t(model.values(1) - model.values(4), 0.1 / 3)


def test_the_objective_has_half_of_the_error_and_the_outputs_share_the_rest():
    noise = evenly(20)

    def simulate(theta, seed):
        return {name: theta["x"] * noise(seed) * k for k, name in enumerate("uvw", 1)}

    model = Recorded(simulate)
    comparison = compare_sync(model, DESIGNS, replications=20, objective="mean(u)")
    for name, error in ("u", 0.025 / 3), ("v", 0.025 / 6), ("w", 0.025 / 6):
        expected = paired_t(model.values(2, name) - model.values(1, name), error)
        assert comparison.difference("b", "a", name).interval == expected
    assert comparison.difference("b", "a") == comparison.difference("b", "a", "u")


def share_with_a_miss(trials):
    def simulate(theta, seed):
        rng = random.Random(seed * 8 + theta["x"])
        return theta["x"] * rng.gauss(1, 1) + random.Random(-seed).gauss(0, 1)

    async def count():
        misses = 0
        for seed in range(trials):
            found = await nestopt.compare(Inline(simulate), DESIGNS, replications=12, seed=seed)
            pairs = itertools.combinations(DESIGNS, 2)
            errors = (
                (found.difference(a, b).interval, DESIGNS[a]["x"] - DESIGNS[b]["x"])
                for a, b in pairs
            )
            misses += any(not low <= truth <= high for (low, high), truth in errors)
        return misses / trials

    return anyio.run(count)


@pytest.mark.slow
def test_the_intervals_of_all_pairs_hold_together_over_a_thousand_comparisons(check):
    check(share_with_a_miss(1000), at_most(0.05, 1000))


def test_a_design_can_be_named_in_four_ways_and_a_difference_turns_round():
    comparison = compare_sync(Inline(noisy), list(DESIGNS.values()), replications=10, seed=1)
    assert [item.name for item in comparison.designs] == ["x=1", "x=2", "x=4"]
    expected = comparison.difference("x=2", "x=4")
    assert comparison.difference(0, 2) == expected
    assert comparison.difference({"x": 2}, comparison.designs[2]) == expected
    turned = comparison.difference("x=4", "x=2")
    assert (-turned.mean, tuple(-end for end in turned.interval[::-1])) == (
        expected.mean,
        expected.interval,
    )
    assert comparison.difference(0, 0).interval == (0, 0)
    assert pickle.loads(pickle.dumps(comparison)) == comparison
    with pytest.raises(ArgumentError, match="'x=3' is none of the designs 'x=1', 'x=2', 'x=4'"):
        comparison.difference("x=3", 0)
    with pytest.raises(ArgumentError, match=r"no quantity 'valu'.*Did you mean 'value'"):
        comparison.difference(0, 1, "valu")


def test_maximizing_turns_the_order_and_not_the_signs():
    low = compare_sync(Inline(noisy), DESIGNS, replications=30, seed=1)
    high = compare_sync(Inline(noisy), DESIGNS, replications=30, seed=1, direction="maximize")
    assert [item.name for item in high.designs] == ["c", "b", "a"]
    assert high.difference("c", "a").interval == pytest.approx(low.difference("c", "a").interval)
    assert "The highest value is that of c" in str(high)


def test_the_seeds_are_repeatable_and_never_those_of_a_search_with_the_same_seed():
    searched, compared, again = (Recorded(noisy) for _ in range(3))
    space = nestopt.Space({"x": nestopt.Integer(1, 4)})
    nestopt.minimize_sync(searched, space, indifference=0.3, budget=300, seed=5)
    first = compare_sync(compared, DESIGNS, replications=50)
    assert compare_sync(again, DESIGNS, replications=50, seed=first.seed) == first
    compare_sync(compared, DESIGNS, replications=50, seed=5)
    assert set().union(*searched.gave.values()).isdisjoint(compared.gave[1])


def clinic(theta, seed):
    rng = np.random.default_rng([seed, theta["x"]])
    waits = rng.exponential(theta["x"], rng.integers(5, 15))
    return {"waits": waits, "total": waits.sum(), "served": len(waits)}


def upper_tail(values):
    return np.sort(values)[-len(values) // 10 :].mean()


STATISTICS = {
    "mean(total) / mean(served)": lambda own: own("total").sum() / own("served").sum(),
    "sd(total)": lambda own: own("total").std(ddof=1),
    "quantile(total, 0.9)": lambda own: np.quantile(own("total"), 0.9),
    "cvar(total, 0.9)": lambda own: upper_tail(own("total")),
    "chance(total > 15)": lambda own: (own("total") > 15).mean(),
    "mean(waits)": lambda own: own("total").sum() / own("served").sum(),
}


@pytest.mark.parametrize("objective", STATISTICS)
def test_each_statistic_is_that_of_the_replications(objective):
    model = Recorded(clinic)
    comparison = compare_sync(model, DESIGNS, replications=200, objective=objective, seed=1)
    first, last = (STATISTICS[objective](lambda name, x=x: model.values(x, name)) for x in (1, 4))
    difference = comparison.difference("c", "a")
    assert comparison.designs[0].mean == pytest.approx(first, rel=0.02)
    assert difference.mean == pytest.approx(last - first, rel=0.02)
    assert 0 < difference.interval[0] < difference.mean < difference.interval[1] < math.inf


@pytest.mark.parametrize(
    ("objective", "too_few", "enough", "settings"),
    [
        ("quantile(total, 0.9)", 99, 100, {}),
        ("sd(total)", 99, 100, {}),
        ("mean(total) / mean(served)", 9, 10, {}),
        ("quantile(waits, 0.9)", 29, 60, {}),
        ("total", 1, 2, {}),
        ("total", 50, 130, {"rare": 0.1}),
    ],
)
def test_too_few_replications_give_no_claim_and_more_do(objective, too_few, enough, settings):
    def run(count):
        model = Inline(clinic)
        return compare_sync(
            model, DESIGNS, replications=count, objective=objective, seed=1, **settings
        )

    thin = run(too_few)
    assert thin.difference("c", "a").interval == thin.designs[0].interval == UNKNOWN
    assert "the replications are too few" in str(thin)
    assert "That design has a" not in str(thin)
    if enough == 100:
        assert "take about 100 replications" in str(thin)
    assert math.isfinite(sum(run(enough).difference("c", "a").interval))


def test_equal_values_are_not_taken_for_exact_ones():
    few = compare_sync(lambda x: 3 * x, DESIGNS, replications=3)
    assert few.difference("b", "a").interval == UNKNOWN
    # The designs agree on every seed that was run, and the output is noisy.
    agreeing = compare_sync(Inline(lambda _, seed: 1e-6 * normal(seed)), DESIGNS, replications=30)
    low, high = agreeing.difference("b", "a").interval
    assert -1e-6 < low < 0 < high < 1e-6
    assert compare_sync(lambda x: x, DESIGNS, replications=10).difference("b", "a").interval == (
        1,
        1,
    )


def test_scenarios_are_averaged_by_weight_or_taken_at_their_worst():
    def simulate(theta, seed):
        return {"gap": abs(theta["x"] - theta["need"]) + 0.01 * normal(seed, theta["x"])}

    scenarios = {"calm": Scenario({"need": 1}, weight=9), "rush": {"need": 7}}
    settings = {"replications": 20, "scenarios": scenarios, "seed": 1}
    model = Inline(simulate)
    average = compare_sync(model, DESIGNS, objective="gap", **settings)
    assert model.calls == 3 * 20 * 2
    assert [item.mean for item in average.designs] == pytest.approx([0.6, 1.4, 3], abs=0.01)
    assert average.designs[0].scenarios["rush"]["gap"].mean == pytest.approx(6, abs=0.01)

    worst = compare_sync(model, DESIGNS, objective="worst(gap)", **settings)
    assert [item.name for item in worst.designs] == ["c", "b", "a"]
    low, high = worst.difference("a", "c").interval
    assert 2.97 < low < 3 < high < 3.03
    assert "each run on the same 20 seeds in each of 2 scenarios" in str(worst)


def test_limits_are_judged_and_a_design_that_breaks_one_is_not_the_best():
    def simulate(theta, seed):
        return {"wait": 8 / theta["x"] + normal(seed)}

    limits = [Limit("wait <= 4", tolerance=0.1)]
    found = compare_sync(
        Inline(simulate), DESIGNS, replications=30, objective="5 * x", limits=limits, seed=1
    )
    verdicts = [(item.name, item.limits[0].met) for item in found.designs]
    assert verdicts == [("b", None), ("c", True), ("a", False)]
    assert found.difference("c", "b").interval == (10, 10)
    assert "Breaks a limit: a." in str(found)
    assert "It is not settled whether that design meets the limits." in str(found)


@pytest.mark.parametrize(
    ("direction", "objective", "words"),
    [("minimize", "cost", "a lower cost"), ("maximize", "saving", "a higher saving")],
)
def test_a_design_that_may_break_a_limit_is_not_called_better(direction, objective, words):
    def simulate(theta, seed):
        return {"cost": theta["x"], "saving": -theta["x"], "wait": 8.2 / theta["x"] + normal(seed)}

    def summary(replications):
        settings = {"objective": objective, "direction": direction, "seed": 1}
        limits = [Limit("wait <= 8", tolerance=1)]
        designs = {"lean": {"x": 1}, "safe": {"x": 2}}
        model = Inline(simulate)
        return str(
            compare_sync(model, designs, replications=replications, limits=limits, **settings)
        )

    few = summary(10)
    assert f"That design has {words} than safe, by 1." in few
    assert "better than" not in few
    assert "meets the limits. More replications may settle it." in few
    many = summary(600)
    assert "Breaks a limit: lean." in many
    assert "not settled" not in many


def test_a_deterministic_model_runs_once_and_gives_exact_values():
    model = Inline(lambda theta, seed: {"cost": theta["x"] * theta["k"], "y": [theta["x"], 9]})
    comparison = compare_sync(
        model,
        DESIGNS,
        replications=30,
        objective="worst(cost) + mean(y)",
        limits=["cost <= 4"],
        scenarios={"low": {"k": 1}, "high": {"k": 3}},
        deterministic=True,
    )
    assert model.calls == 6
    assert [item.interval for item in comparison.designs] == [(8, 8), (11.5, 11.5), (18.5, 18.5)]
    assert [item.limits[0].met for item in comparison.designs] == [True, True, False]
    assert comparison.difference("c", "a", "cost").interval == (6, 6)
    assert "confidence" not in str(comparison)


def fragile(theta, seed):
    if theta["x"] == 4:
        raise nestopt.Infeasible("It does not fit.")
    if uniform("fault", seed, theta["x"]) < 0.2:
        raise RuntimeError("The solver diverged.")
    return theta["x"] + 100 * normal(seed)


def test_designs_are_paired_only_on_seeds_that_both_finished():
    model = Recorded(fragile)
    comparison = compare_sync(model, DESIGNS, replications=40, on_failure="skip", seed=1)
    both = model.gave[1].keys() & model.gave[2].keys()
    assert len(both) < min(len(model.gave[1]), len(model.gave[2]))
    assert comparison.difference("b", "a").mean == pytest.approx(1)
    assert f"both designs finished, {len(both)} of the 40" in str(comparison)
    counts = {item.name: (item.replications, item.failed) for item in comparison.designs}
    assert counts["a"] == (len(model.gave[1]), 40 - len(model.gave[1]))

    # The seeds that only one of them finished happen to favour the worse design.
    best, second, last = comparison.designs
    assert (best.name, best.mean > second.mean) == ("a", True)
    assert (last.name, last.mean, last.ruled_out) == ("c", None, True)
    assert "It does not fit" in str(comparison)
    assert math.isnan(comparison.difference("c", "a").mean)


@pytest.mark.parametrize(
    ("answer", "ending"),
    [(object, "a named tuple or a pandas Series"), ({"value": 1, "wait": math.nan}, "a number")],
)
def test_a_failure_is_given_without_the_words_that_lead_up_to_its_design(tmp_path, answer, ending):
    def model(theta, seed):
        return answer if theta["x"] == 4 else {"value": noisy(theta, seed), "wait": 1}

    settings = {"objective": "value + wait", "on_failure": "skip", "journal": tmp_path / "run.db"}
    first = compare_sync(model, DESIGNS, replications=4, seed=1, **settings)
    again = compare_sync(model, DESIGNS, replications=4, seed=1, **settings)
    assert first.designs[-1].failure.endswith(ending)
    assert again.reused == 12
    assert again.designs == first.designs


def test_a_failure_ends_a_comparison_by_default_and_so_do_designs_that_all_fail():
    with pytest.raises(SimulationError, match="diverged"):
        compare_sync(Inline(fragile), DESIGNS, replications=40, seed=1, outage_wait=0)
    with pytest.raises(SimulationError, match="Every one of the 2 designs"):
        compare_sync(Inline(fragile), [{"x": 4, "y": 1}, {"x": 4, "y": 2}], replications=3)


def test_a_design_whose_statistic_has_no_value_gets_no_figures():
    def simulate(theta, seed):
        return {"late": uniform(seed), "orders": theta["x"] - 1}

    ratio = "mean(late) / mean(orders)"
    comparison = compare_sync(Inline(simulate), DESIGNS, replications=10, objective=ratio)
    assert [item.mean is None for item in comparison.designs] == [False, False, True]
    assert "There are no figures for a" in str(comparison)


def test_two_names_for_one_design_cost_one_run():
    model = Inline(noisy)
    comparison = compare_sync(model, {"a": {"x": 1}, "again": {"x": 1}}, replications=10)
    assert model.calls == 10
    assert comparison.difference("a", "again").interval == (0, 0)


def test_names_stay_text_in_a_notebook():
    comparison = compare_sync(Inline(noisy), {"<b>": {"x": 1}, "b": {"x": 2}}, replications=10)
    assert "<b>" not in comparison._repr_html_()
    assert "&lt;b&gt;" in comparison._repr_html_()


@pytest.mark.parametrize(
    ("designs", "settings", "message"),
    [
        ({"x": 1, "y": 2}, {}, "must map a name to each design"),
        ("ab", {}, "designs must be a list"),
        ([{"x": 1}], {}, "at least two designs"),
        ([{"x": 1}, {"x": 1}], {}, "'x=1' is given twice"),
        ([{"x": 1}, {"y": 1}], {}, r"has the names \['y'\], and must have \['x'\]"),
        ([{"x": n} for n in range(101)], {}, "At most 100 designs"),
        (DESIGNS, {"replications": None}, "replications is missing"),
        (DESIGNS, {"replications": 0}, "replications must be"),
        (DESIGNS, {"replications": 10**9}, "may run 10,000,000 replications"),
        (DESIGNS, {"confidence": 95}, "confidence must"),
        (DESIGNS, {"direction": "up"}, "direction must"),
        (DESIGNS, {"objective": "worst(value)"}, "it has none"),
        (DESIGNS, {"space": {"x": [1, 2]}}, "space must be a Space"),
        (DESIGNS, {"journal": 3}, "journal must be"),
        (DESIGNS, {"sweep": "x"}, "needs its values"),
        (DESIGNS, {"sweep": {"xx": [1]}}, "not a variable. Did you mean 'x'"),
        (DESIGNS, {"sweep": {"x": [2]}}, "no value of x that gives another design"),
        (DESIGNS, {"sweep": ["x"]}, "sweep must name one variable"),
        ((), {"sweep": {"x": [1, 2]}}, "Give a design to sweep around"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(designs, settings, message):
    model = Inline(noisy)
    with pytest.raises(ArgumentError, match=message):
        compare_sync(model, designs, **{"replications": 10} | settings)
    assert model.calls == 0
