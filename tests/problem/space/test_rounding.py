"""Given designs whose reals meet a constraint, but would not once each is rounded by itself."""

import numpy as np
import pytest

from nestopt import Integer, NPAdaptive, Real, Space, minimize_sync
from tests.run.inputs.support import read_known

SHARES = dict.fromkeys("abc", Real(0, 1))
MIXTURE = Space(SHARES, ["a + b + c == 1"])
THIRDS = dict.fromkeys("abc", 1 / 3)


def as_stored(space, theta):
    return space._domain.decode(space._domain.encode(theta)[None])[0]


def test_every_valid_mixture_is_a_known_result():
    shares = np.random.default_rng(1).dirichlet([1, 1, 1], 100)
    rows = [{"a": a, "b": b, "c": c, "value": n} for n, (a, b, c) in enumerate(shares)]
    known = read_known(rows, MIXTURE)
    assert (len(known.items), known.outside) == (100, 0)
    for item in known.items:
        [theta] = MIXTURE._domain.decode(item.point[None])
        assert list(theta.values()) == pytest.approx(shares[int(item.measures[0])], abs=2e-9)
        assert sum(round(share * 10**9) for share in theta.values()) == 10**9


def test_thirds_are_a_known_result():
    [item] = read_known([THIRDS | {"value": 1}], MIXTURE).items
    assert MIXTURE._domain.decode(item.point[None]) == [pytest.approx(THIRDS, abs=1e-9)]


@pytest.mark.parametrize("total", [1, 100])
def test_mixtures_that_were_saved_with_six_decimals_are_known_results(total):
    space = Space(dict.fromkeys("abcd", Real(0, total)), [f"a + b + c + d == {total}"])
    shares = (total * np.random.default_rng(1).dirichlet([1, 1, 1], 40)).round(6)
    rows = [{"a": 0, "b": b, "c": c, "d": d, "value": n} for n, (b, c, d) in enumerate(shares)]
    known = read_known(rows, space)
    assert (len(known.items), known.outside) == (40, 0)
    for item in known.items:
        [theta] = space._domain.decode(item.point[None])
        assert theta.pop("a") == 0
        assert list(theta.values()) == pytest.approx(shares[int(item.measures[0])], abs=1.1e-6)


@pytest.mark.slow
def test_thirds_are_a_start_and_a_baseline():
    seen = []

    def simulate(theta, seed):
        seen.append(theta)
        return theta["a"]

    method = NPAdaptive(start=[THIRDS])
    minimize_sync(simulate, MIXTURE, indifference=1, budget=30, method=method, baseline=THIRDS)
    assert seen[0] == pytest.approx(THIRDS, abs=1e-9)
    assert [sum(theta.values()) for theta in seen] == pytest.approx([1] * len(seen), abs=1e-12)


@pytest.mark.parametrize(
    ("variables", "constraints", "values"),
    [
        (SHARES, ["a + b + c == 1"], [0.333333333] * 3),
        (SHARES, ["a + b + c <= 1"], [1 / 6, 1 / 6, 2 / 3]),
        (SHARES, ["a + b + c >= 1"], [1 / 3] * 3),
        (SHARES, ["2*a + 3*b + 7*c == 4"], [1 / 3] * 3),
        (SHARES, ["a + b + c == 1", "a <= b"], [1 / 3] * 3),
        (SHARES, ["a * b <= 0.5"], [2 / 3, 0.75, 0]),
        (SHARES, [lambda theta: theta["a"] * 3 <= 2], [2 / 3, 0, 0]),
        (SHARES | {"c": Real(0, 100)}, ["a + b + c == 1"], [1 / 3] * 3),
        (SHARES | {"n": Integer(1, 3)}, ["a + b + c == n"], [2 / 3, 2 / 3, 2 / 3, 2]),
    ],
)
def test_a_design_that_meets_its_constraints_is_in_the_space(variables, constraints, values):
    space = Space(variables, constraints)
    theta = dict(zip(variables, values, strict=True))
    assert theta in space
    stored = as_stored(space, theta)
    assert stored == pytest.approx(theta, abs=1e-7)
    assert as_stored(space, stored) == stored


def test_a_share_that_was_given_exactly_stays():
    space = Space(dict.fromkeys("abcde", Real(0, 1)), ["a + b + c + d + e == 1"])
    stored = as_stored(space, {"a": 0.5, "b": 0, "c": 1 / 6, "d": 1 / 6, "e": 1 / 6})
    assert (stored["a"], stored["b"]) == (0.5, 0)


@pytest.mark.parametrize(
    ("constraint", "values"),
    [
        ("a + b + c == 1", [0.3333] * 3),
        ("a + b + c == 1", [0.333333, 0.333333, 0.333332]),
        ("a + b + c == 1", [0.5, 0.5, 1e-8]),
        ("a + b <= 1", [0.5, 0.500000001, 0]),
        ("a < b", [1 / 3, 1 / 3, 0]),
        ("a * b <= 0.5", [0.6666666668, 0.75, 0]),
    ],
)
def test_a_design_that_breaks_a_constraint_stays_outside(constraint, values):
    assert dict(zip("abc", values, strict=True)) not in Space(SHARES, [constraint])
