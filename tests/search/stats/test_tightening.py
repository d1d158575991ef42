"""A race without an indifference, on arrays: what it certifies, and whom it runs."""

import math

import numpy as np
import pytest

from nestopt.search.selection.free import round_up
from nestopt.search.stats.tightening import Tightening
from tests.search.critical_values import at_most
from tests.search.stats.races import normal_values, race_among, show

FINEST = 1e-3
ONE_FREE = np.array([True])


def looks(race, values, budget):
    """Spend a budget as the race asks, and give each look with the counts that it rests on."""
    counts = np.zeros(race.size, int)
    while True:
        look = Tightening(race, ONE_FREE, FINEST)
        yield look, counts
        more = look.next_stage(width=20, allowance=budget - counts.sum())
        if not more.any():
            return
        counts = counts + more
        show(race, values, counts)


def tighten(race, values, budget):
    """Give the last look of a race, and the counts at each."""
    seen, history = zip(*looks(race, values, budget), strict=True)
    return seen[-1], np.array(history)


@pytest.mark.slow
def test_every_margin_that_is_read_from_the_data_holds(check):
    """A time limit may end the race at any look, and any of the finalists may then be chosen."""
    rng = np.random.default_rng(1)
    behind = 0.1
    trials = 150
    wrong = 0
    for _ in range(trials):
        race = race_among([[0], [0], [0]])
        values = normal_values([[behind], [behind], [0]], 1, 200, rng)
        margins = (look.factor_of([i]) for look, _ in looks(race, values, 200) for i in (0, 1))
        wrong += any(margin < behind for margin in margins)
    check(wrong / trials, at_most(0.05, trials))


def test_a_rival_that_was_matched_runs_again_once_the_aim_falls_below_its_bound():
    values = normal_values([[0], [0], [0]], 1, 2000, np.random.default_rng(2))
    values[0, :2] *= 0.3
    _, history = tighten(race_among([[0], [0.1], [0.1]], error=0.01), values, budget=2000)
    has_run = np.diff(history, axis=0) > 0
    rests_and_returns = ~has_run[:-1] & has_run[1:]
    assert rests_and_returns[:, 1].any()
    assert history[-1].sum() > 1990


def test_four_times_the_budget_gives_about_half_the_margin():
    rng = np.random.default_rng(3)
    margins = {200: [], 800: []}
    for _ in range(8):
        values = normal_values([[0], [0], [0]], 1, 800, rng)
        for budget, found in margins.items():
            look, _ = tighten(race_among([[0], [0], [0]]), values, budget)
            found.append(look.factor_of(look.chosen))
    assert 0.35 < np.mean(margins[800]) / np.mean(margins[200]) < 0.65


def test_a_race_ends_once_its_answer_is_shown_to_be_the_best():
    values = normal_values([[9], [0], [5]], 1, 1000, np.random.default_rng(4))
    look, history = tighten(race_among([[0], [1], [1]]), values, budget=1000)
    assert (look.chosen, look.factor_of([1]), look.shortfall()) == ([1], 0, 0)
    assert history[-1].tolist() == [10, 10, 10]


def test_there_is_no_factor_before_every_rival_has_had_its_first_look():
    race = race_among([[0], [1], [1]])
    show(race, normal_values([[0], [1], [1]], 1, 50, np.random.default_rng(5)), [50, 50, 9])
    assert Tightening(race, ONE_FREE, FINEST).factor_of([0]) == math.inf


def test_a_better_design_that_breaks_a_limit_does_not_count_against_the_answer():
    means = [[-5, 2], [0, -3], [8, -9]]
    values = normal_values(means, 1, 500, np.random.default_rng(6))
    look, _ = tighten(race_among(means, limits=1), values, budget=500)
    assert (look.chosen, look.factor_of([1])) == ([1], 0)


@pytest.mark.parametrize(("behind", "factor"), [(0.5, 3), (1.5, math.inf)])
def test_a_given_indifference_does_not_stretch_with_the_free_one(behind, factor):
    means = [[3, behind], [0, 0]]
    race = race_among(means)
    show(race, normal_values(means, 0, 100, np.random.default_rng(7)))
    look = Tightening(race, np.array([True, False]), FINEST)
    assert look.factor_of([0]) == pytest.approx(factor)


@pytest.mark.parametrize(
    ("size", "rounded"),
    [(0.29, 0.29), (0.2901, 0.3), (99.2, 100), (1.01e-30, 1.1e-30), (1234, 1300)],
)
def test_an_indifference_is_rounded_up_to_two_digits(size, rounded):
    assert round_up(size) == rounded
