"""The error rates of bounds on statistics other than the mean, against exact truth."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from nestopt import Limit
from nestopt.problem.goals import Goal
from nestopt.search.selection.values import race_caveats
from nestopt.search.stats.beliefs import Belief, Caveat, Criterion
from nestopt.search.stats.intervals import Shape, mean_interval
from nestopt.search.stats.quantiles import quantile_bounds
from nestopt.search.stats.race import Race
from tests.search.critical_values import at_most
from tests.search.stats.races import NOTHING, race_among

LOGNORMAL = stats.lognorm(0.5)
TRIALS = 400
LOOKS = (10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320)


def samples_of(goal, outcomes):
    return np.array([goal.read({}, None, {"x": outcome}) for outcome in outcomes])


def lognormal(rng, count):
    return np.exp(0.5 * rng.standard_normal(count))


def days(rng, count):
    """Lists whose items are standard normal, and have half of their variance in common."""
    sizes = rng.poisson(4, count)
    return [(rng.standard_normal() + rng.standard_normal(size)) / math.sqrt(2) for size in sizes]


def share_missed(text, draw, truth, count, with_remainder=True):
    rng = np.random.default_rng(1)
    goal = Goal([(text, 1, 1.0)])
    [measure] = goal.measures
    population = samples_of(goal, draw(rng, 20_000))
    misses = 0
    for _ in range(TRIALS):
        samples = rng.choice(population, count)
        values = measure.losses(samples)
        low, high = mean_interval(values, 0.95, Shape.of([values]))
        remainder = measure.remainder(samples) if with_remainder else 0
        misses += not low - remainder <= truth <= high + remainder
    return misses / TRIALS


@pytest.mark.slow
def test_the_interval_of_a_deviation_covers_a_long_tail_only_with_its_remainder():
    def skewed(rng, count):
        return np.exp(0.8 * rng.standard_normal(count))

    truth = stats.lognorm(0.8).std()
    assert share_missed("sd(x)", skewed, truth, 100) <= at_most(0.05, TRIALS)
    assert share_missed("sd(x)", skewed, truth, 100, with_remainder=False) > at_most(0.05, TRIALS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "draw", "truth"),
    [
        ("quantile(x, 0.75)", lognormal, LOGNORMAL.ppf(0.75)),
        ("cvar(x, 0.75)", lognormal, LOGNORMAL.expect(lb=LOGNORMAL.ppf(0.75), conditional=True)),
        ("quantile(x, 0.75)", days, stats.norm.ppf(0.75)),
        ("x", days, 0),
    ],
)
def test_an_interval_covers_the_statistic(text, draw, truth, check):
    check(share_missed(text, draw, truth, 200), at_most(0.05, TRIALS))


@pytest.mark.slow
@pytest.mark.parametrize("side", [0, 1])
def test_the_exact_bounds_on_a_quantile_hold_at_every_look(side, check):
    rng = np.random.default_rng(2)
    trials = 500
    wrong = 0
    for values in rng.random((trials, 320)):
        bounds = [quantile_bounds(values[:n], 0.5, 0.05)[side] for n in LOOKS]
        wrong += min(bounds) < 0.5 if side else max(bounds) > 0.5
    check(wrong / trials, at_most(0.05, trials))


def test_the_exact_bounds_on_a_quantile_close_in_on_it():
    assert quantile_bounds(np.arange(5.0), 0.9, 0.05)[1] == math.inf
    low, high = quantile_bounds(np.linspace(0, 1, 10_000), 0.9, 0.05)
    assert 0.88 < low < 0.9 < high < 0.92


def limit_race(text, outcomes):
    """Give the bounds on a limit, after a look at one finalist."""
    goal = Goal([("x", 1, 1.0)], [Limit(text, 0.5)])
    samples = samples_of(goal, outcomes)
    belief = [Belief(0, 1, NOTHING)]
    limit = Criterion(belief, 0.5, goal.limits[0].threshold, least_count=lambda: 100)
    race = Race([Criterion(belief, 1), limit], 0.95)
    values = [[measure.losses(samples)] for measure in goal.measures]
    race.update(values, [0], race_caveats(SimpleNamespace(goal=goal), [samples]))
    return race.limits[0]


def test_a_limit_on_a_quantile_needs_no_least_count_and_one_on_a_cvar_does():
    outcomes = np.linspace(50, 60, 12)
    assert limit_race("quantile(x, 0.9) <= 40", outcomes).lacks_room[0]
    assert limit_race("quantile(x, 0.1) >= 70", outcomes).lacks_room[0]
    assert not limit_race("cvar(x, 0.9) <= 40", outcomes).lacks_room[0]
    assert limit_race("cvar(x, 0.9) <= 40", np.linspace(50, 60, 100)).lacks_room[0]


def test_a_quantile_that_ties_with_its_bound_meets_it_unless_the_limit_is_strict():
    outcomes = [2.0] * 196 + [9.0] * 4
    assert limit_race("quantile(x, 0.9) <= 2", outcomes).is_met[0]
    assert not limit_race("quantile(x, 0.9) < 2", outcomes).is_met[0]


def test_a_scaled_chance_is_not_taken_for_zero_before_its_event_is_seen():
    assert not limit_race("100 * chance(x > 1) <= 1", np.zeros(200)).is_met[0]
    assert limit_race("100 * chance(x > 1) <= 1", np.zeros(2000)).is_met[0]


def test_remainders_widen_a_comparison_and_a_lasting_one_ends_the_race():
    values = [[np.full(50, 7.0), np.full(50, 7.0)]]
    race = race_among([[0], [0]])
    race.update(values, [0, 1], [[Caveat(0.5), Caveat(2)]])
    assert race.margin([0]) == 2.5
    assert race.next_stage(8, math.inf).any()
    race.update(values, [0, 1], [[Caveat(0.5), Caveat(2, is_lasting=True)]])
    assert not race.next_stage(8, math.inf).any()
