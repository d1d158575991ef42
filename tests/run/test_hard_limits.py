"""Limits that no design has room in, and what the search leaves to the final selection."""

import re
from dataclasses import replace

import pytest

import nestopt
from nestopt import Integer, Limit, Space
from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.shortlist import Shortlister
from nestopt.testing.noise import normal, uniform
from tests.studies import Inline

pytestmark = pytest.mark.slow
SPACE = Space({"x": Integer(0, 50), "y": Integer(0, 50)})
# The least cost with x at most 12 is 0.5. With x at 0 it is 5.78.
INDIFFERENCE = 0.5


def cost(theta):
    return ((theta["x"] - 17) ** 2 + (theta["y"] - 33) ** 2) / 50


def plant(theta, seed):
    x = theta["x"]
    lost = 2.5 * max(0, x - 12)
    return {
        "value": cost(theta) + 0.5 * normal("value", seed, *theta.values()),
        "w": x + normal("w", seed, *theta.values()),
        "lost": lost,
        "kept": 1 - lost * uniform("kept", seed) / 100,
    }


def solve(limit, budget=300, **settings):
    terms = {"indifference": INDIFFERENCE, "limits": [limit], "budget": budget, "seed": 1}
    return nestopt.minimize_sync(Inline(plant), SPACE, **terms, **settings)


def is_good(theta):
    return theta["x"] <= 12 and cost(theta) <= 0.5 + INDIFFERENCE


@pytest.mark.parametrize("limit", [Limit("lost <= 0", 0.5), Limit("kept >= 1", 0.01)])
def test_under_a_limit_on_its_floor_the_answer_is_the_best_design_that_loses_nothing(limit):
    result = solve(limit)
    assert is_good(result.best)
    assert result.feasible is not False
    losing_nothing = [finalist for finalist in result.finalists if finalist.theta["x"] <= 12]
    assert all(finalist.limits[0].met is not False for finalist in losing_nothing)


def test_a_noisy_limit_on_its_floor_ends_with_no_claim_and_its_advice_gives_a_certificate():
    result = solve(Limit("kept >= 1", 0.01), budget=None)
    assert (result.certified, result.feasible, result.replications_needed) == (False, None, None)
    assert "never seen to be broken" in str(result)
    assert "limit the chance of breaking it" in str(result)
    result = solve(Limit("chance(kept < 1) <= 0.2", 0.1), budget=400)
    assert result.feasible
    assert result.best["x"] <= 12


def test_a_tolerance_that_no_design_has_to_spare_is_narrowed_with_a_warning(tmp_path):
    limit = Limit("w <= 12", tolerance=15)
    with pytest.warns(UserWarning, match="'w <= 12' is too large") as caught:
        result = solve(limit, budget=500, journal=tmp_path / "run.db")
    assert is_good(result.best)
    assert result.feasible
    with pytest.warns(UserWarning, match="too large"):
        assert is_good(solve(limit, budget=530, journal=tmp_path / "run.db").best)

    advised = float(re.search(r"tolerance of ([\d.]+)\. ", str(caught[0].message))[1])
    assert is_good(solve(replace(limit, tolerance=advised), budget=500).best)


def test_a_tolerance_that_reaches_below_the_floor_is_narrowed():
    def shop(theta, seed):
        is_short = uniform(seed) < 0.8 ** theta["staff"]
        return {"unmet": is_short * 10 * uniform("size", seed)}

    terms = {"objective": "staff", "indifference": 1, "budget": 400, "seed": 1}
    limits = [Limit("unmet <= 1", tolerance=2)]
    with pytest.warns(UserWarning, match="too large"):
        result = nestopt.minimize_sync(
            Inline(shop), Space({"staff": Integer(1, 60)}), limits=limits, **terms
        )
    # 8 meet the limit, and 11 meet it with half of it to spare.
    assert 8 <= result.best["staff"] <= 15
    assert result.feasible is not False


def test_a_well_measured_design_wins_although_the_surrogate_has_lost_it(monkeypatch):
    best_designs = Descent.best_designs
    finalists = Shortlister.finalists

    def only_poor_designs(descent, count):
        ranked = best_designs(descent, 1000)
        return [design for design in ranked if design.point[1] < 15][:count]

    def misled(shortlister, most, affordable):
        with monkeypatch.context() as patch:
            patch.setattr(Descent, "best_designs", only_poor_designs)
            return finalists(shortlister, most, affordable)

    monkeypatch.setattr(Shortlister, "finalists", misled)
    proven = {"x": 11, "y": 33}
    known = [proven | plant(proven, seed) for seed in range(40)]
    assert is_good(solve(Limit("w <= 12", tolerance=0.5), known=known).best)


def test_a_finalist_has_room_although_no_design_near_the_favourite_has(monkeypatch):
    rivals = Shortlister._rivals_under_limits

    def from_the_boundary(shortlister, known, most):
        return rivals(shortlister, [design for design in known if design.point[0] >= 12], most)

    monkeypatch.setattr(Shortlister, "_rivals_under_limits", from_the_boundary)
    monkeypatch.setattr(Shortlister, "_nearby", lambda *_: [])
    monkeypatch.setattr("nestopt.search.adaptive.shortlist.best_proven_rival", lambda *_: None)
    result = solve(Limit("w <= 12", tolerance=0.5))
    assert result.best["x"] <= 11
    assert result.feasible


def test_a_search_that_has_found_the_boundary_leaves_enough_to_settle_the_limit():
    def wait(theta):
        return 60 / theta["a"] + 90 / theta["b"] + 40 / theta["c"]

    def search(seed):
        return nestopt.minimize_sync(
            Inline(lambda theta, seed: {"wait": wait(theta) + normal(seed, *theta.values())}),
            Space(dict.fromkeys("abc", Integer(1, 40))),
            objective="3 * a + 2 * b + 4 * c",
            indifference=2,
            limits=[Limit("wait <= 12", tolerance=0.4)],
            budget=2000,
            seed=seed,
        )

    results = [search(seed) for seed in range(8)]
    # About one run in twenty ends with the limit unsettled, and says so.
    assert sum(result.feasible is True for result in results) >= 7
    assert all(wait(result.best) <= 12 for result in results)
    assert all(result.iterations[-1].replications < 1550 for result in results)
