"""Each statistic's estimate and pseudo-values, against independent calculations."""

import math
import tracemalloc

import numpy as np
import pytest

from nestopt import ArgumentError, Limit
from nestopt.problem.goals import Goal
from nestopt.problem.replies import Mismatch

RNG = np.random.default_rng(1)
X = RNG.lognormal(size=200)
Y = 1 + RNG.random(200)
LISTS = [RNG.exponential(day, size=RNG.integers(0, 9)) for day in X]
ITEMS = np.concatenate(LISTS)


def measured(text, **outputs):
    """Give the measure that a text spells, and its samples from columns of outputs."""
    goal = Goal([(text, 1, 1.0)], variables=["staff"])
    rows = [dict(zip(outputs, row, strict=True)) for row in zip(*outputs.values(), strict=True)]
    return goal.measures[0], np.array([goal.read({"staff": 3}, None, row) for row in rows])


def estimate(text, **outputs):
    measure, samples = measured(text, **outputs)
    return measure.losses(samples).mean()


def quantile(values, level):
    return np.quantile(values, level, method="inverted_cdf")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sd(x)", X.std(ddof=1)),
        ("quantile(x, 0.9)", quantile(X, 0.9)),
        ("quantile(x / y, 1 / 4)", quantile(X / Y, 0.25)),
        ("cvar(x, 0.9)", np.sort(X)[-20:].mean()),
        ("cvar(x, 0.1)", np.sort(X)[:20].mean()),
        ("cvar(x, 0.5)", np.sort(X)[:100].mean()),
        ("x + 2 * sd(x)", X.mean() + 2 * X.std(ddof=1)),
        ("x * y + staff * sd(y)", (X * Y).mean() + 3 * Y.std(ddof=1)),
        ("x / mean(y)", X.mean() / Y.mean()),
        ("chance(x > 2) / chance(x > 1)", (X > 2).sum() / (X > 1).sum()),
        ("staff + 9 * max(0, chance(x > 2) - 0.05)", 3 + 9 * ((X > 2).mean() - 0.05)),
        ("sqrt(mean(x ** 2)) - log(mean(y))", np.sqrt((X**2).mean()) - np.log(Y.mean())),
        ("mean(y + 5 * chance(x > 2))", (Y + 5 * (X > 2)).mean()),
        ("w", ITEMS.mean()),
        ("sd(w)", ITEMS.std(ddof=1)),
        ("quantile(w / 60, 0.9)", quantile(ITEMS, 0.9) / 60),
        ("chance(w > 2)", (ITEMS > 2).mean()),
        ("y + 10 * chance(w > 2)", Y.mean() + 10 * (ITEMS > 2).mean()),
        ("quantile(sum(w), 0.5)", quantile([sum(day) for day in LISTS], 0.5)),
    ],
)
def test_the_pseudo_values_average_to_the_statistic(text, expected):
    assert estimate(text, x=X, y=Y, w=LISTS) == pytest.approx(expected)


def test_a_cvar_takes_a_part_of_the_outcomes_that_tie_with_its_edge():
    # The highest quarter of ten outcomes is the 9, and one and a half of the 2s.
    assert estimate("cvar(x, 0.75)", x=[0] * 5 + [2] * 4 + [9]) == pytest.approx((9 + 3) / 2.5)


@pytest.mark.parametrize(
    "text",
    [
        "x + 2 * sd(x)",
        "sd(w) / mean(w)",
        "cvar(w, 0.8)",
        "cvar(x, 0.2)",
        "exp(-mean(y)) * abs(mean(w) - 9) ** 1.5",
        "min(mean(x), mean(y), 7) + 2 ** chance(w > 1)",
    ],
)
def test_a_pseudo_value_shows_how_a_replication_moves_the_estimate(text):
    measure, samples = measured(text, x=X, y=Y, w=LISTS)
    losses = measure.losses(samples)
    many = np.tile(samples, (100, 1))
    before = measure.losses(many).mean()
    for row in range(0, 200, 40):
        after = measure.losses(np.vstack([many, samples[row]])).mean()
        moved = (after - before) * (len(many) + 1)
        assert moved == pytest.approx(losses[row] - losses.mean(), rel=0.02, abs=0.02)


@pytest.mark.parametrize("level", [0.1, 0.9])
def test_a_quantile_has_its_textbook_standard_error(level):
    values = np.random.default_rng(2).exponential(size=20_000)
    measure, samples = measured(f"quantile(x, {level})", x=values)
    losses = measure.losses(samples)
    density = 1 - level
    assert losses.std() == pytest.approx(math.sqrt(level * (1 - level)) / density, rel=0.25)
    assert np.corrcoef(losses, values)[0, 1] > 0


@pytest.mark.parametrize("text", ["x", "quantile(x, 0.9)", "cvar(x, 0.9)"])
def test_repeating_each_outcome_as_a_list_adds_no_precision(text):
    measure, singles = measured(text, x=X)
    pooled, repeated = measured(text, x=[np.full(50, x) for x in X])
    assert pooled.losses(repeated).std() == pytest.approx(measure.losses(singles).std(), rel=0.01)
    assert pooled.least_count(repeated) == measure.least_count(singles)


def test_the_least_count_follows_the_share_of_the_tail_and_how_lists_spread_it():
    def least(text, x):
        measure, samples = measured(text, x=x)
        return measure.least_count(samples)

    assert least("x", X) == 0
    assert least("sd(x)", X) == least("quantile(x, 0.9)", X) == least("cvar(x, 0.1)", X[:3]) == 100
    assert least("quantile(x, 0.99)", np.zeros(5)) == 1000
    assert least("quantile(x, 0.99)", RNG.random((20, 2000))) == 30
    assert least("x", [[1, 2], [], [], []]) == 40


def test_a_quantile_among_many_ties_is_sure_and_one_at_their_edge_is_not():
    measure, samples = measured("quantile(x, 0.9)", x=[0] * 398 + [7] * 2)
    assert (np.ptp(measure.losses(samples)), measure.remainder(samples)) == (0, 0)
    measure, samples = measured("quantile(x, 0.9)", x=[0] * 362 + [7] * 38)
    assert measure.losses(samples).mean() == pytest.approx(0, abs=1e-9)
    assert measure.remainder(samples) == 7


def test_a_formula_has_a_remainder_only_near_its_kink():
    measure, samples = measured(f"abs(mean(y) - {Y.mean():.3f})", y=Y)
    assert measure.remainder(samples) > 3 * Y.std() / math.sqrt(len(Y))
    measure, samples = measured("abs(mean(y) - 5)", y=Y)
    assert measure.remainder(samples) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("text", ["w", "sd(w)", "quantile(w, 0.9)", "cvar(w, 0.9)"])
def test_lists_that_are_all_empty_have_no_value_and_are_worse_than_any(text):
    measure, samples = measured(text, w=[[], []])
    assert not measure.has_value(samples)
    assert (measure.losses(samples) >= 1e100).all()
    assert "has been empty" in measure.why_undetermined(samples)


@pytest.mark.parametrize("text", ["sd(x)", "quantile(x, 0.9)", "cvar(x, 0.9)", "quantile(w, 0.5)"])
def test_one_replication_has_a_value_and_a_failed_one_has_none(text):
    measure, samples = measured(text, x=[4.0], w=[[4.0, 5.0]])
    losses = measure.losses(np.vstack([samples, np.nan * samples]))
    assert losses[0] == (0 if text == "sd(x)" else 4)
    assert np.isnan(losses[1])


def test_a_list_is_held_once_for_all_measures_and_readings():
    goal = Goal([("quantile(w, 0.9)", 1, 1.0)], [Limit("cvar(w, 0.9) + sd(w) + w <= 9", 1)])
    days = RNG.random((20, 10_000))
    tracemalloc.start()
    rows = [goal.read({}, None, {"w": day}) for day in (*days, *days)]
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert rows[:20] == rows[20:]
    assert held < 1.1 * days.nbytes


@pytest.mark.parametrize(
    ("text", "said", "mended"),
    [
        ("quantile(x, 90)", r"write quantile\(x, 0.9\)", "quantile(x, 0.9)"),
        ("cvar(x, 1)", "between 0 and 1", None),
        ("cvar(x, 0)", "between 0 and 1", None),
        ("quantile(x, staff)", "between 0 and 1", None),
        ("quantile(x, 'high')", "between 0 and 1", None),
        ("quantile(x)", "does not take 1 argument", None),
        ("x + quantile('x', 0.9)", "without quotes", "x + quantile(x, 0.9)"),
        ("x + sd(3)", "names no output", None),
        ("x + mean([1, 2])", r"sum\(v\) / len\(v\)", "x + sum([1, 2]) / len([1, 2])"),
        ("sd(mean(x))", "inside another", "quantile(x, 0.9) - mean(x)"),
        ("chance(x > quantile(x, 0.9))", "inside another", None),
        ("mean(x * chance(y > 1))", "inside another", None),
        ("x + (sd(x) > 3)", "make it a limit", None),
        ("round(sd(x))", "combine only by", None),
        ("x * y * sd(x)", "two ways", "mean(x * y) * sd(x)"),
        ("median(x)", r"quantile\(x, 0.5\)", "quantile(x, 0.5)"),
        ("var(x)", r"sd\(x\) \*\* 2", "sd(x) ** 2"),
    ],
)
def test_a_statement_that_cannot_work_is_refused_with_its_cause(text, said, mended):
    with pytest.raises(ArgumentError, match=said):
        Goal([(text, 1, 1.0)], variables=["staff"])
    with pytest.raises(ArgumentError, match=said):
        Limit(f"{text} <= 0.5", 0.1)
    if mended:
        assert math.isfinite(estimate(mended, x=X, y=Y))


def test_a_quantile_of_an_output_that_is_text_ends_the_run_at_its_first_reply():
    found = Goal([("quantile(state, 0.9)", 1, 1.0)]).read({}, None, {"state": "jam"})
    assert isinstance(found, Mismatch)
    assert "'state' is 'jam'" in found.reason


def test_outputs_may_be_named_like_the_statistics():
    assert estimate("sd + quantile * cvar", sd=[1], quantile=[2], cvar=[3]) == 7
    assert estimate("sd(sd)", sd=[1, 2, 3]) == 1
