"""Rare, large outcomes: finding them, and bounds that allow for them."""

import math

import numpy as np
import pytest
from scipy import stats

from nestopt.search.stats.beliefs import Belief, Criterion
from nestopt.search.stats.intervals import UNKNOWN, Shape, mean_interval
from nestopt.search.stats.limits import LimitBounds
from nestopt.search.stats.objectives import ObjectiveBounds
from nestopt.search.stats.race import Race
from nestopt.search.stats.tails import Outline, blind_spot, find_outliers, replications_to_show
from tests.search.critical_values import at_most
from tests.search.stats.races import NOTHING, show

LOOKS = [10, 30, 100, 300, 1000, 2000, 4000, 8000, 16_000, 32_000]
ERROR = 0.05
TRIALS = 200


def outlines(*samples):
    return [Outline.of(np.array(sample, float)) for sample in samples]


def quiet_finalists(count=10):
    return list(20 + np.random.default_rng(0).standard_normal((4, count)))


def criterion(size, threshold=None, seen=(), rare=None):
    beliefs = [Belief(0, 1, NOTHING, 1, 1)] * size
    return Criterion(beliefs, 1, threshold, outlines=lambda: seen, rare=rare)


# Finding outliers.


@pytest.mark.parametrize(
    "noise",
    [
        stats.norm(),
        stats.expon(),
        stats.lognorm(0.5),
        stats.poisson(0.5),
        stats.poisson(4),
        stats.bernoulli(0.5),
    ],
    ids=lambda noise: f"{noise.dist.name}{noise.args}",
)
def test_ordinary_noise_has_no_outliers(noise):
    values = noise.rvs((20, 46, 20), random_state=1).astype(float)
    for study in values:
        others = outlines(*(2 * sample[:3] + level for level, sample in enumerate(study[6:])))
        below, above = find_outliers(study[:6], others)
        assert (below.jump, above.jump) == (0, 0)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_disaster_of_another_design_is_found_on_its_side(sign):
    found = find_outliers(quiet_finalists(), outlines([21, 21 + sign * 900]))
    disaster, other_side = found[::-sign]
    assert disaster.distance == 900
    assert disaster.jump > 900
    assert other_side.jump == 0


def test_a_distant_design_may_have_more_noise():
    unstable_queue = [300, 900, 2500]
    _, above = find_outliers(quiet_finalists(), outlines(unstable_queue))
    assert above.jump == 0


def test_a_jump_that_is_common_is_still_an_outlier():
    """It cancels out of most paired differences, so there it is rare."""
    rng = np.random.default_rng(2)
    is_late = rng.random(30) < 0.4
    finalists = [values + 1000 * is_late for values in quiet_finalists(30)]
    _, above = find_outliers(finalists, [])
    assert above.distance == pytest.approx(1000, abs=5)
    assert above.count == is_late.sum()


def test_the_order_of_the_values_does_not_matter():
    ordered = [np.sort(values) for values in quiet_finalists(2000)]
    assert find_outliers(ordered, []) == find_outliers(quiet_finalists(2000), [])
    assert not any(side.jump for side in find_outliers(ordered, []))


def test_rounding_is_no_outlier():
    values = np.append(np.full(20, 0.3), 0.1 + 0.2)
    assert not any(side.jump for side in find_outliers([values], []))


def test_zeros_are_taken_for_a_chance_only_if_no_design_has_shown_another_size():
    zeros = [np.zeros(10)]
    assert Shape.of(zeros, outlines([0, 0, 1])).binary
    assert not Shape.of(zeros, outlines([0, 0, 5000])).binary
    assert not Shape.of(zeros, outlines([0.2, 0.3])).binary


# The bounds. Each must also fail without the evidence on rare outcomes.


def surges(rng, count):
    """Ordinary work of about 60, and on 2% of days much more. The mean is 90."""
    is_surge = rng.random(count) < 0.02
    return rng.gamma(25, 60 / 25, count) + is_surge * rng.exponential(1500, count)


def zeros(rng, count):
    return (rng.random(count) < 0.02) * rng.exponential(4500, count)


def lognormal(rng, count):
    return 90 * rng.lognormal(-2, 2, count)


def share_falsely_met(draw, trials, evidence_for):
    """Give how often a mean of 90 is ever said to be at most 89.9."""
    rng = np.random.default_rng(3)
    wrong = 0
    for _ in range(trials):
        bounds = LimitBounds(criterion(1, 89.9, **evidence_for(rng)), ERROR)
        values = draw(rng, LOOKS[-1])
        for count in LOOKS:
            bounds.update([values[:count]])
            if bounds.is_met[0]:
                wrong += 1
                break
    return wrong / trials


@pytest.mark.slow
@pytest.mark.parametrize("draw", [surges, zeros, lognormal])
def test_a_limit_allows_for_the_disasters_that_the_study_has_seen(draw, check):
    def study(rng):
        return {"seen": [Outline.of(draw(rng, 200))]}

    check(share_falsely_met(draw, TRIALS, study), at_most(ERROR, TRIALS))
    assert share_falsely_met(draw, 50, lambda rng: {}) > at_most(ERROR, 50)


@pytest.mark.slow
@pytest.mark.parametrize("draw", [surges, zeros])
def test_a_limit_allows_for_a_disaster_that_the_user_has_named(draw, check):
    check(share_falsely_met(draw, TRIALS, lambda rng: {"rare": 0.02}), at_most(ERROR, TRIALS))
    assert share_falsely_met(draw, 50, lambda rng: {}) > at_most(ERROR, 50)


def share_falsely_matched(trials, error, evidence_for):
    """The first design is just over 1 worse, by a loss that the two designs mostly share."""
    rng = np.random.default_rng(4)

    def costs(count):
        chances = rng.random(count)
        losses = rng.exponential(1000, count)
        strikes_first = chances < 0.03
        strikes_second = (chances > 0.00601) & (chances < 0.035)
        return [rng.normal(size=count) + own * losses for own in (strikes_first, strikes_second)]

    wrong = 0
    for _ in range(trials):
        bounds = ObjectiveBounds(criterion(2, **evidence_for(costs)), error)
        values = costs(LOOKS[-1])
        for count in LOOKS:
            bounds.update([own[:count] for own in values], [0, 1])
            if bounds.bounds[0, 1] <= 1:
                wrong += 1
                break
    return wrong / trials


@pytest.mark.slow
@pytest.mark.parametrize(
    "evidence_for",
    [lambda costs: {"seen": outlines(*costs(200))}, lambda costs: {"rare": 0.01}],
    ids=["seen", "named"],
)
def test_a_comparison_allows_for_a_disaster_that_common_seeds_hide(evidence_for, check):
    # This is about the share of the error that one comparison gets in a large race.
    error = 0.002
    check(share_falsely_matched(TRIALS, error, evidence_for), at_most(error, TRIALS))
    assert share_falsely_matched(20, error, lambda costs: {}) > at_most(error, 20)


def test_an_interval_allows_for_disasters_on_their_side_alone(check):
    rng = np.random.default_rng(5)
    missed = {"with the study": 0, "alone": 0}
    for count in [30, 1000] * 200:
        sample = surges(rng, count)
        low, high = mean_interval(sample, 0.95, Shape.of([sample], outlines(surges(rng, 200))))
        own_low, own_high = mean_interval(sample, 0.95, Shape.of([sample]))
        assert low == own_low
        missed["with the study"] += not low <= 90 <= high
        missed["alone"] += not own_low <= 90 <= own_high
    check(missed["with the study"] / 400, at_most(ERROR, 400))
    assert missed["alone"] / 400 > at_most(ERROR, 400)


def test_enough_replications_still_give_a_verdict():
    bounds = LimitBounds(criterion(1, 110), ERROR)
    bounds.update([surges(np.random.default_rng(6), 20_000)])
    assert bounds.is_met[0]
    assert bounds.lower[0] < 90 < bounds.upper[0]


# A risk that the user names.


def test_the_least_sample_shows_an_event_of_the_named_chance():
    count = replications_to_show(0.01, ERROR)
    assert count == 600
    assert stats.binom.pmf(0, count, 0.01) <= ERROR**2


def test_no_verdict_and_no_interval_rests_on_fewer():
    race = Race([criterion(2, rare=0.1), criterion(2, threshold=5, rare=0.1)], 0.95)
    least = math.ceil(2 * math.log(2 / 0.05) / 0.1)
    assert race.shortfall() == 2 * least
    values = np.zeros((2, 2, least))
    show(race, values, least - 1)
    assert not race.standings.is_certified
    assert not race.standings.is_met.any()
    show(race, values, least)
    assert race.standings.is_certified

    sample = np.arange(float(least))
    assert mean_interval(sample[1:], 0.95, Shape(rare=0.1)) == UNKNOWN
    assert mean_interval(sample, 0.95, Shape(rare=0.1)) == mean_interval(sample, 0.95, Shape())


@pytest.mark.parametrize("count", [1, 40, 1000])
def test_the_blind_spot_is_the_exact_bound_on_a_chance_with_no_event(count):
    exact = stats.binomtest(0, count, alternative="less").proportion_ci(0.95).high
    assert blind_spot(count, 0.95) == pytest.approx(exact)


# Later evidence.


def test_later_values_withdraw_the_claims_that_they_contradict():
    race = Race([criterion(2), criterion(2, threshold=5)], 0.95)
    values = np.random.default_rng(7).normal(0, 0.1, (2, 2, 10))
    agreeing = np.zeros((2, 2, 30))
    race.update(values, [0, 1], later=agreeing)
    assert race.margin([0]) <= 1

    first_is_worse = agreeing.copy()
    first_is_worse[0, 0] = 2
    race.update(values, [0, 1], later=first_is_worse)
    assert race.margin([0]) == pytest.approx(1.5, abs=0.05)

    first_breaks_the_limit = agreeing.copy()
    first_breaks_the_limit[1, 0] = 8
    race.update(values, [0, 1], later=first_breaks_the_limit)
    assert race.standings.accepted.tolist() == [False, True]
