"""Bounds and intervals on a worst case against their stated rates, where all the cases tie."""

from functools import partial

import numpy as np
import pytest

from nestopt.records import Estimate
from nestopt.search.selection.worst_case import difference_of_worst, worst_of
from nestopt.search.stats.beliefs import Belief, Criterion
from nestopt.search.stats.intervals import Shape, mean_interval
from nestopt.search.stats.race import Race
from tests.search.critical_values import at_most

CASES = 6
LOOKS = [10, 25, 65, 160]
BELIEFS = [Belief(0, 1, np.empty(0), 1, 1)] * 2
EXACT = Criterion(BELIEFS, 1, exact=True)


def races(criteria, means, trials, seed):
    """Give each trial's looks at a race of two. ``means`` has a row of cases for each finalist."""
    rng = np.random.default_rng(seed)

    def looks():
        race = Race(criteria, 0.98)
        values = means[:, None] + 3 * rng.standard_normal((2, LOOKS[-1], CASES))
        for count in LOOKS:
            exact = [np.zeros((2, count))] * (len(criteria) - 1)
            race.update([*exact, values[:, :count]], [0, 1])
            yield race

    return (looks() for _ in range(trials))


@pytest.mark.slow
def test_tied_cases_never_make_a_rival_look_worse_than_it_is(check):
    # The first finalist has one bad case. The luckiest of the rival's ties flatters it most.
    means = np.array([[1, *[-30] * (CASES - 1)], [0] * CASES], float)
    wrong = [
        any(race.margin([0]) < 1 for race in looks)
        for looks in races([Criterion(BELIEFS, 1, cases=CASES)], means, 150, seed=1)
    ]
    check(np.mean(wrong), at_most(0.02, len(wrong)))


@pytest.mark.slow
def test_no_verdict_on_a_limited_worst_case_is_wrong(check):
    # The first finalist just breaks the limit in one case. The second just has room in all.
    means = np.array([[1e-6, *[-30] * (CASES - 1)], [-1] * CASES])
    criteria = [EXACT, Criterion(BELIEFS, 1, threshold=0, cases=CASES)]
    wrong = [
        any(race.standings.accepted[0] or race.standings.excused[1] for race in looks)
        for looks in races(criteria, means, 150, seed=2)
    ]
    check(np.mean(wrong), at_most(0.02, len(wrong)))


def test_a_mild_looking_case_with_much_noise_holds_a_certificate_back():
    rng = np.random.default_rng(3)
    noise = rng.standard_normal((2, 20, 2))
    noise -= noise.mean(axis=1, keepdims=True)
    means = np.array([[[0, -1]], [[3, -1]]])
    certified = []
    for deviation in 0.1, 30:
        race = Race([Criterion(BELIEFS, 1, cases=2)], 0.95)
        race.update([means + noise * [0.1, deviation]], [0, 1])
        certified.append(race.margin([0]) <= 1)
    assert certified == [True, False]


def test_common_seeds_cancel_within_each_of_some_tied_cases():
    rng = np.random.default_rng(4)
    shared = 50 * rng.standard_normal((20, CASES))
    race = Race([Criterion(BELIEFS, 1, cases=CASES)], 0.95)
    race.update([shared + 0.1 * rng.standard_normal((2, 20, CASES))], [0, 1])
    assert race.standings.is_certified


def estimate_of(values, confidence):
    return Estimate(values.mean(), mean_interval(values, confidence, Shape()))


def of_a_case(values, case, confidence):
    return estimate_of(values[case], confidence)


def between_cases(first, second, own, other, confidence):
    return estimate_of(first[own] - second[other], confidence)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("others", [0, -30], ids=["tied", "apart"])
def test_an_interval_for_a_worst_case_covers(check, sign, others):
    rng = np.random.default_rng(5)
    means = sign * np.array([0, *[others] * (CASES - 1)])[:, None]
    missed = []
    for _ in range(150):
        values = means + rng.standard_normal((CASES, 12))
        low, high = worst_of(range(CASES), sign, 0.95, partial(of_a_case, values)).interval
        missed.append(not low <= 0 <= high)
    check(np.mean(missed), at_most(0.05, len(missed)))


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_an_interval_for_a_gain_in_the_worst_case_covers(check, sign):
    rng = np.random.default_rng(6)
    one_bad_case = sign * np.array([2, *[-30] * (CASES - 1)])[:, None]
    missed = []
    for _ in range(300):
        first = one_bad_case + 0.1 * rng.standard_normal((CASES, 12))
        second = rng.standard_normal((CASES, 12))
        worst = tuple(int((sign * own.mean(axis=1)).argmax()) for own in (first, second))
        between = partial(between_cases, first, second)
        low, high = difference_of_worst(worst, range(CASES), sign, 0.95, between).interval
        missed.append(not low <= 2 * sign <= high)
    check(np.mean(missed), at_most(0.05, len(missed)))


def test_a_comparison_shares_its_error_among_the_cases_and_meeting_a_limit_does_not():
    values = np.random.default_rng(7).standard_normal((2, 30))
    copies = np.repeat(values[:, :, None], CASES, axis=2)

    def race(threshold, confidence, cases):
        own = Criterion(BELIEFS, 1, threshold=threshold, cases=cases)
        found = Race([own] if threshold is None else [EXACT, own], confidence)
        shown = copies if cases else values
        found.update([shown] if threshold is None else [0 * values, shown], [0, 1])
        return found.measures[-1]

    shared = 1 - 0.06 / CASES
    assert race(None, 0.94, CASES).bounds == pytest.approx(race(None, shared, 0).bounds)
    assert race(0, 0.94, CASES).lower == pytest.approx(race(0, shared, 0).lower)
    assert race(0, 0.94, CASES).upper == pytest.approx(race(0, 0.94, 0).upper)
