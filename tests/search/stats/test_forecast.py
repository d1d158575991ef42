"""The forecast of a race, against what such races really take."""

import math

import numpy as np
import pytest
from scipy import optimize

from nestopt.search.stats.conventions import LIKELY
from nestopt.search.stats.forecast import forecast
from nestopt.search.stats.intervals import anytime_critical
from nestopt.search.stats.race import FIRST_LOOK
from tests.search.critical_values import at_most
from tests.search.stats.races import finish, normal_values, race_among, show

GOALS = {
    "one objective": ([[0], [0.5], [1], [2]], 0),
    "a limit": ([[2, -1.5], [0, 1], [3, -3]], 1),
    "a front": ([[0, 6], [3, 3], [6, 0]], 0),
}
NOISE = 4
RACES = 30


def begun(goal, seed):
    """Give a race after 20 seeds, whose beliefs are as wrong as they say, and all its values."""
    believed, limits = GOALS[goal]
    rng = np.random.default_rng(seed)
    means = believed + 0.3 * rng.standard_normal(np.shape(believed))
    values = normal_values(means, NOISE, 20_000, rng)
    race = race_among(believed, limits, noise=NOISE, error=0.3)
    show(race, values, 20)
    return race, values


@pytest.fixture(scope="module", params=GOALS)
def real_costs(request):
    """Give a goal, and what its races take with the true critical values."""
    costs = []
    for seed in range(RACES):
        race, values = begun(request.param, seed)
        costs.append(finish(race, values).sum() - 20 * race.size)
    return request.param, np.array(costs)


@pytest.mark.slow
def test_a_forecast_is_likely_to_be_enough_and_half_of_it_is_not(real_costs, check):
    goal, costs = real_costs
    races = [begun(goal, seed)[0] for seed in range(RACES)]
    forecasts = np.array([forecast(race, 32, [0] * race.size) for race in races])
    assert np.mean(forecasts / 2 >= costs) < LIKELY
    check(np.mean(forecasts < costs), at_most(1 - LIKELY, RACES))


def test_a_limit_that_is_known_well_takes_what_its_boundary_says():
    """A mean of −1 with a deviation of 200 is accepted where the bound's radius comes to 1."""

    def radius(count):
        return anytime_critical(count, 0.05) * 200 / math.sqrt(count)

    expected = optimize.brentq(lambda count: radius(count) - 1, 100, 1e8)
    race = race_among([[0, -1]], limits=1, noise=200, error=0)
    noise = normal_values([[0, 0]], 200, 250, np.random.default_rng(0))
    show(race, np.concatenate([noise, -noise], axis=2) - 1)
    # The race ends sooner or later by luck, and the forecast is on the safe side.
    assert expected < forecast(race, 32, [0]) < 2 * expected


@pytest.mark.parametrize(
    ("believed", "limits", "chosen"),
    [
        ([[0], [9], [9]], 0, 1),
        ([[0, -9], [9, -9], [9, -9]], 1, 1),
        ([[0, 9], [9, 0], [20, 20]], 0, 2),
    ],
)
def test_without_noise_it_is_a_first_look_and_the_measurement(believed, limits, chosen):
    race = race_among(believed, limits, noise=0.0, error=0.0)
    assert forecast(race, 32, [100] * 3, beside=7) == 3 * FIRST_LOOK + 100 * chosen + 7


def test_a_winner_that_is_measured_already_adds_nothing():
    race = race_among([[0], [9]], noise=0.0, error=0.0)
    assert forecast(race, 32, [0, 100]) == 2 * FIRST_LOOK


def test_twice_the_noise_takes_about_four_times_the_replications():
    small, large = (forecast(race_among([[0], [0]], noise=n), 32, [0, 0]) for n in (20, 40))
    assert 3.5 < large / small < 5.5


def test_failures_are_paid_for():
    values = normal_values([[0], [0]], 30, 400, np.random.default_rng(1))
    clean = race_among([[0], [0]], noise=30)
    show(clean, values[..., ::2])
    values[0, 0, 1::2] = np.nan
    failing = race_among([[0], [0]], noise=30)
    show(failing, values)
    assert 1.6 < forecast(failing, 32, [0, 0]) / forecast(clean, 32, [0, 0]) < 2.5
