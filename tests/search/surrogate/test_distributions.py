"""The pseudo-values by which the search steers on deviations, quantiles and tails."""

import math

import numpy as np
import pytest
from scipy import stats

from nestopt.problem.goals import Goal
from nestopt.search.evidence.designs import Evidence
from nestopt.search.surrogate.influence import Shape, blended_influence, exact_influence
from nestopt.search.surrogate.observations import Observations
from nestopt.search.surrogate.tuning import TUNING
from tests.search.surrogate.support import DOMAIN, fitted, replications

LEVELS = (np.arange(20_000) + 0.5) / 20_000
NORMAL = stats.norm.ppf(LEVELS)
NORMAL_SHAPE = Shape.of(NORMAL, np.ones(len(NORMAL)))
#: The mean of the highest tenth of a standard normal distribution.
NORMAL_CVAR = 1.755


def goal_of(text, unit=0.1):
    return Goal([(text, 1, unit)])


def summary_of(text):
    [summary] = goal_of(text).measures[0].statistic.summaries
    return summary


def one_step(influence, items):
    return influence.value + influence.function(items).mean() - influence.function(NORMAL).mean()


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("sd(y)", np.std),
        ("quantile(y, 0.9)", lambda items: np.quantile(items, 0.9)),
        ("quantile(y, 0.2)", lambda items: np.quantile(items, 0.2)),
        ("cvar(y, 0.9)", lambda items: np.sort(items)[-2000:].mean()),
        ("cvar(y, 0.1)", lambda items: np.sort(items)[:2000].mean()),
    ],
)
def test_one_step_removes_most_of_the_error_of_a_wrong_shape(text, truth):
    skewed = 1.1 * NORMAL + 0.04 * (NORMAL**2 - 1)
    influence = exact_influence(summary_of(text), NORMAL_SHAPE)
    assert influence.value == pytest.approx(truth(NORMAL), abs=0.002)
    error_of_the_shape = abs(influence.value - truth(skewed))
    assert abs(one_step(influence, skewed) - truth(skewed)) < error_of_the_shape / 4


def test_a_rare_jump_moves_a_tail_mean_in_full_and_a_quantile_hardly():
    jumpy = NORMAL + 100 * (np.arange(len(NORMAL)) % 100 == 0)
    of_the_tail = exact_influence(summary_of("cvar(y, 0.9)"), NORMAL_SHAPE)
    of_the_quantile = exact_influence(summary_of("quantile(y, 0.9)"), NORMAL_SHAPE)
    assert one_step(of_the_tail, jumpy) == pytest.approx(np.sort(jumpy)[-2000:].mean(), rel=0.01)
    assert one_step(of_the_quantile, jumpy) == pytest.approx(np.quantile(jumpy, 0.9), abs=0.01)


def test_few_seeds_lean_on_a_common_shape_which_is_less_noisy():
    summary = summary_of("cvar(y, 0.95)")
    early = blended_influence(summary, NORMAL_SHAPE, 10, TUNING)
    late = blended_influence(summary, NORMAL_SHAPE, 100_000, TUNING)
    assert early.value == pytest.approx(2.063, abs=0.01)
    assert one_step(early, 2 * NORMAL) == pytest.approx(2 * 2.063, rel=0.1)
    assert early.function(NORMAL).std() < 0.8 * late.function(NORMAL).std()


def surrogate_of(text, simulate, designs, seeds, block=6, unit=0.1):
    """Run uniform designs on some seeds each. ``simulate`` gets x and the block's own stream."""
    goal = goal_of(text, unit)
    statistic = goal.measures[0].statistic
    evidence = Evidence(goal, "raise")
    entered = list(map(evidence.enter, DOMAIN.sample(designs, np.random.default_rng(1))))
    for number, design in enumerate(entered):
        rng = np.random.default_rng(number // block)
        outputs = [simulate(design.point[0] / 1000, rng) for _ in range(seeds)]
        samples = [statistic.cells([output] * len(statistic.terms)) for output in outputs]
        evidence.add(design, replications(number // block * seeds + np.arange(seeds), samples))
    return fitted(Observations.from_evidence(DOMAIN, goal, entered), fits=4, goal=goal)


def line_through(surrogate):
    """Give what a surrogate expects at x = 0 and at x = 1, by a line through its designs."""
    means = [surrogate.mean_of(row) for row in range(len(surrogate.designs))]
    return np.polyval(np.polyfit(surrogate.points[:, 0] / 1000, means, 1), [0, 1])


@pytest.mark.parametrize("block", [1, 6])
@pytest.mark.parametrize(
    ("text", "at_both_ends"),
    [
        ("sd(y)", (3, 1)),
        ("y + 2 * sd(y)", (16, 13)),
        ("10 * sd(y) / mean(y)", (3, 10 / 11)),
        ("quantile(y, 0.9)", (10 + 3 * 1.282, 11 + 1.282)),
        ("cvar(y, 0.9)", (10 + 3 * NORMAL_CVAR, 11 + NORMAL_CVAR)),
    ],
)
def test_the_surrogate_follows_the_statistic_where_the_mean_goes_the_other_way(
    text, at_both_ends, block
):
    def simulate(x, rng):
        return 10 + x + (3 - 2 * x) * rng.normal()

    surrogate = surrogate_of(text, simulate, designs=60, seeds=3 * block + 7, block=block)
    assert line_through(surrogate) == pytest.approx(at_both_ends, abs=0.7)


def test_the_surrogate_does_not_take_a_tail_for_outliers():
    def simulate(x, rng):
        return 5 * x + rng.normal() + 60 * (1 - x) * (rng.random() < 0.04)

    # At x = 0, the jumps are 0.4 of the tail.
    surrogate = surrogate_of("cvar(y, 0.9)", simulate, designs=600, seeds=3, block=1)
    assert line_through(surrogate) == pytest.approx((25.2, 6.4), abs=5)


@pytest.mark.parametrize("length", [20, pytest.param(5000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("text", "of_an_exponential"),
    [("quantile(y, 0.9)", math.log(10)), ("cvar(y, 0.9)", math.log(10) + 1), ("sd(y)", 1)],
)
def test_the_surrogate_pools_lists_whose_length_depends_on_the_design(
    text, of_an_exponential, length
):
    def simulate(x, rng):
        return rng.exponential(1 + x, rng.poisson(length * (0.3 + 2 * x)))

    surrogate = surrogate_of(text, simulate, designs=60, seeds=3, block=1)
    truth = of_an_exponential * np.array([1, 2])
    assert line_through(surrogate) == pytest.approx(truth, rel=0.15 if length < 100 else 0.02)
