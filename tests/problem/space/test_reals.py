"""Floats, and variables on a logarithmic scale."""

import math

import numpy as np
import pytest
from scipy import stats

from nestopt import ArgumentError, Grid, Integer, NPAdaptive, NPRinott, Real, Space, minimize_sync
from nestopt.testing.noise import normal

RANGES = [
    Real(0, 1),
    Real(-math.pi, math.e),
    Real(1e-30, 3e-30),
    Real(1e9, 1e9 + 1),
    Real(-1e40, 1e40),
    Real(1e-4, 1.0, log=True),
    Real(3e-200, 7e100, log=True),
]


def digits(value):
    return len(f"{value:.14e}".partition("e")[0].strip("-0").replace(".", ""))


@pytest.mark.parametrize("variable", RANGES, ids=repr)
def test_is_sampled_evenly_on_its_scale_and_holds_any_float_in_its_range(variable):
    space, scale = Space({"x": variable}), math.log if variable.log else float
    thetas = space.sample(400, seed=1)
    assert all(type(theta["x"]) is float and theta in space for theta in thetas)
    low, high = scale(variable.low), scale(variable.high)
    shares = [(scale(theta["x"]) - low) / (high - low) for theta in thetas]
    assert stats.kstest(shares, "uniform").pvalue > 0.001
    points = np.array(space._domain.encode_all(thetas))
    assert space._domain.decode(points) == thetas
    for end, way in (variable.low, -math.inf), (variable.high, math.inf):
        assert {"x": end} in space
        assert {"x": math.nextafter(end, way)} not in space
    assert not space.size_is_exact


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(2, 1), r"low \(2.*is above high"),
        (lambda: Real(0, 1, log=True), "log needs a low above 0"),
        (lambda: Integer(0, 9, log=True), "log needs a low above 0"),
        (lambda: Real(1, 2, log="yes"), "log must be true or false"),
        (lambda: Real(0, math.inf), "high"),
        (lambda: Real(-1e308, 1e308), "limits of a double"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ArgumentError, match=message):
        make()


@pytest.mark.slow
def test_the_answer_has_as_many_digits_as_the_indifference_needs():
    space = Space({"x": Real(-10, 10), "rate": Real(1e-6, 1, log=True)})

    def loss(theta, seed):
        return (theta["x"] - math.e) ** 2 + math.log(theta["rate"] / (math.pi * 1e-4)) ** 2

    rough, fine = (
        minimize_sync(loss, space, indifference=delta, budget=150, seed=1) for delta in (0.1, 1e-7)
    )
    assert loss(rough.best, 0) <= 0.1
    assert loss(fine.best, 0) <= 1e-7
    assert max(map(digits, rough.best.values())) <= 3 < min(map(digits, fine.best.values()))


def test_a_logarithmic_integer_is_searched_as_closely_at_its_low_end():
    space = Space({"n": Integer(1, 10**6, log=True), "m": Integer(1, 10**6, log=True)})

    def loss(theta, seed):
        return math.log(theta["n"] / 7) ** 2 + math.log(theta["m"] / 30_000) ** 2

    assert loss(minimize_sync(loss, space, indifference=0.01, budget=40, seed=1).best, 0) <= 0.01
    assert space.size == 10**12


@pytest.mark.parametrize(
    "rule",
    [
        "a + b + c == 1",
        pytest.param("a + b + c <= 1", marks=pytest.mark.slow),
        pytest.param("a * b + c <= 0.3", marks=pytest.mark.slow),
    ],
)
def test_constraints_hold_exactly_at_every_design_that_is_run(rule):
    space, seen = Space(dict.fromkeys("abc", Real(0, 1)), [rule]), []

    def loss(theta, seed):
        seen.append(theta)
        return sum((theta[name] - 0.5) ** 2 for name in "abc")

    result = minimize_sync(loss, space, indifference=0.005, budget=120, seed=1)
    assert all(theta in space for theta in seen)
    least = (
        3 / 36
        if "*" not in rule
        else min(2 * (a - 0.5) ** 2 + (0.3 - a * a - 0.5) ** 2 for a in np.linspace(0, 0.5, 999))
    )
    assert result.mean <= least + 0.005


@pytest.mark.slow
@pytest.mark.parametrize("log", [False, True])
def test_a_wider_range_reuses_every_replication(tmp_path, log):
    def loss(theta, seed):
        return (theta["x"] - 3.3) ** 2 + 0.05 * normal("real", seed, theta["x"])

    settings = {"indifference": 0.02, "seed": 1, "journal": tmp_path / "run.db"}
    first = minimize_sync(loss, Space({"x": Real(0.5, 2, log)}), budget=60, **settings)
    second = minimize_sync(loss, Space({"x": Real(0.01, 70, log)}), budget=160, **settings)
    assert (first.best, first.at_bounds) == ({"x": 2.0}, ("x",))
    assert second.reused == first.replications
    assert abs(second.best["x"] - 3.3) < 0.2


def test_a_start_and_known_results_may_have_any_digits():
    def loss(theta, seed):
        return -float(abs(theta["x"] - 1 / 3) < 1e-6)

    space, settings = Space({"x": Real(0, 1)}), {"indifference": 0.1, "budget": 30, "seed": 1}
    started = minimize_sync(loss, space, method=NPAdaptive(start=[{"x": 1 / 3}]), **settings)
    told = minimize_sync(loss, space, known=[{"x": 1 / 3, "value": -1}], **settings)
    assert started.mean == told.mean == -1


def test_nprinott_says_why_it_takes_no_real_and_its_advice_works():
    def run(variable):
        method = NPRinott(points=3, first_stage=2)
        return minimize_sync(
            lambda t, s: abs(t["x"] - 2), Space({"x": variable}), indifference=1, method=method
        )

    with pytest.raises(ArgumentError, match=r"the Real x has none\. Make it a Grid"):
        run(Real(1, 4))
    assert run(Grid(1, 4, 1)).best == run(Integer(1, 4, log=True)).best == {"x": 2}


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule",
    ["101 * x + 103 * y == 100", "1.234 * x + 2.719 * y == 1.5", "0.301 <= abs(x) <= 0.309"],
)
def test_a_constraint_that_round_numbers_miss_is_still_searched_closely(rule):
    space = Space({"x": Real(0, 1), "y": Real(0, 1)}, [rule])
    result = minimize_sync(
        lambda t, s: 1e6 * (t["x"] - 0.3017) ** 2, space, indifference=0.5, budget=60, seed=2
    )
    assert result.best in space
    assert result.mean <= 0.5


@pytest.mark.slow
def test_a_range_too_wide_for_the_stored_digits_does_not_mix_up_designs(tmp_path):
    def mean(theta, seed):
        return 1e6 * (theta["x"] - 0.0123) ** 2

    settings = {"indifference": 0.5, "seed": 1, "budget": 30, "journal": tmp_path / "run.db"}
    minimize_sync(mean, Space({"x": Real(0, 0.1)}), **settings)
    result = minimize_sync(mean, Space({"x": Real(0, 1e7)}), **settings)
    assert result.mean == pytest.approx(mean(result.best, 0))


def test_text_that_fails_at_the_end_of_a_range_is_refused_before_anything_runs():
    variables = {"x": Real(0, 1), "y": Real(0, 1)}
    with pytest.raises(ArgumentError, match=r"y=0\.0: it divides by zero"):
        Space(variables, ["x / y <= 5"])
    assert {"x": 0, "y": 0} not in Space(variables, ["y > 0 and x / y <= 5"])


def test_a_tight_budget_over_many_reals_can_be_sampled():
    names = [f"x{number}" for number in range(48)]
    space = Space(dict.fromkeys(names, Real(0, 1)), [f"{' + '.join(names)} <= 8"])
    totals = [sum(theta.values()) for theta in space.sample(20, seed=1)]
    # The total of a uniform point of this simplex is below 7 with a chance of about (7/8)⁴⁸.
    assert 7 < min(totals) <= max(totals) <= 8
