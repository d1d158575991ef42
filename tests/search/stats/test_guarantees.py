"""The claims of a race against their stated rates, in the cases that are hardest for them."""

from itertools import combinations

import numpy as np
import pytest

from nestopt.problem.goals import Goal
from nestopt.search.stats.race import Belief, Criterion, Race
from tests.search.critical_values import at_most
from tests.search.stats.races import NOTHING, finish, normal_values, race_among, show

pytestmark = pytest.mark.slow

LOOKS = [10, 16, 25, 40, 65, 100, 160, 260, 420, 700]
JUST_OVER = 1e-6


def true_margin(means, objectives, members):
    """Work out the margin from its definition, against the finalists that truly have room."""
    margin = 0.0
    for rival in means:
        if (rival[objectives:] <= -1).all():
            behind = [means[i, :objectives] - rival[:objectives] for i in members]
            margin = max(margin, min(map(max, behind)), max(map(min, behind)))
    return margin


def claims_something_false(race, means):
    """Tell whether any set that might be chosen has a margin or a verdict that is wrong."""
    objectives = len(race.objectives)
    breaks = (means[:, objectives:] > 0).any(axis=1)
    has_room = (means[:, objectives:] <= -1).all(axis=1)
    if (race.standings.accepted & breaks).any():
        return True
    if has_room.any() and race.standings.excused.all():
        return True
    sizes = range(1, race.size + 1) if objectives > 1 else [1]
    sets = (members for size in sizes for members in combinations(range(race.size), size))
    return any(race.margin(members) < true_margin(means, objectives, members) for members in sets)


def is_ever_wrong(race, means, values, pseudo_values=lambda seen: seen):
    for count in LOOKS:
        show(race, pseudo_values(values[..., :count]))
        if claims_something_false(race, means):
            return True
    return False


def normal(rng, shape):
    return rng.standard_normal(shape)


def skewed(rng, shape):
    return rng.exponential(size=shape) - 1


def heavy(rng, shape):
    return rng.standard_t(4, shape)


def unequal_and_common(rng, shape):
    scales = np.geomspace(0.3, 3, shape[1])[:, None]
    return scales * rng.standard_normal(shape) + 10 * rng.standard_normal(shape[2])


def failing(rng, shape):
    return np.where(rng.random(shape[1:]) < 0.2, np.nan, rng.standard_normal(shape))


TIES = [[0], [1], [1], [1], [1], [1]]
OUTSIDE_A_LIMIT = [[3, -1], *[[0, JUST_OVER]] * 4]
CASES = {
    "normal": (TIES, 0, normal),
    "skewed": (TIES, 0, skewed),
    "heavy tails": (TIES, 0, heavy),
    "unequal variances on common seeds": (TIES, 0, unequal_and_common),
    "failures": (TIES, 0, failing),
    "rivals just outside a limit": (OUTSIDE_A_LIMIT, 1, normal),
    "a skewed limit": (OUTSIDE_A_LIMIT, 1, skewed),
    "rivals just worse under a limit": ([[0, -9], *[[1, -9]] * 4], 1, normal),
    "a front": ([[0, 9], [4, 4], [9, 0]], 0, normal),
    "a front with a limit": ([[0, 9, -9], [9, 0, -9], [0, 0, JUST_OVER]], 1, normal),
}


@pytest.mark.parametrize("case", CASES)
def test_no_claim_is_wrong_at_any_look(check, case):
    means, limits, noise = CASES[case]
    means = np.array(means, float)
    rng = np.random.default_rng(1)
    wrong = []
    for _ in range(100):
        values = means.T[:, :, None] + 3 * noise(rng, (*means.T.shape, LOOKS[-1]))
        wrong.append(is_ever_wrong(race_among(0 * means, limits, 0.98), means, values))
    check(np.mean(wrong), at_most(0.02, len(wrong)))


def test_no_design_that_breaks_a_limit_on_a_chance_is_ever_accepted(check):
    rng = np.random.default_rng(2)
    beliefs = [Belief(0.1, 0.01, NOTHING)] * 4
    wrong = []
    for _ in range(80):
        race = Race([Criterion(beliefs, 1, exact=True), Criterion(beliefs, 0.1, 0.3)], 0.98)
        events = (rng.random((2, 4, LOOKS[-1])) < 0.3 + JUST_OVER).astype(float)
        accepted = False
        for count in LOOKS[2::2]:
            show(race, events, count)
            accepted |= race.standings.accepted.any()
        wrong.append(accepted)
    check(np.mean(wrong), at_most(0.02, len(wrong)))


def test_no_claim_on_a_ratio_is_wrong_at_any_look(check):
    [ratio] = Goal([("mean(cost) / mean(served)", 1, 1)]).measures
    means = np.array(TIES) + 10.0

    def pseudo_values(terms):
        # In a row, each output is followed by its count of items, which is 1.
        rows = np.insert(terms, [1, 2], 1, axis=1)
        return np.array([[ratio.losses(own.T) for own in rows]])

    rng = np.random.default_rng(3)
    wrong = []
    for _ in range(100):
        served = rng.poisson(4, (len(means), LOOKS[-1])).astype(float)
        # A fixed cost makes the ratio of the means differ from the mean of the ratios.
        cost = 20 + (means - 5) * served + rng.normal(0, 5, served.shape)
        terms = np.stack([cost, served], axis=1)
        race = race_among(0 * means, confidence=0.98)
        wrong.append(is_ever_wrong(race, means, terms, pseudo_values))
    check(np.mean(wrong), at_most(0.02, len(wrong)))


@pytest.mark.parametrize(
    ("means", "limits"),
    [([[0], *[[1 + JUST_OVER]] * 3], 0), (OUTSIDE_A_LIMIT, 1)],
    ids=["rivals just worse", "rivals just outside a limit"],
)
def test_a_race_that_the_search_misleads_certifies_the_right_design(check, means, limits):
    """The search is sure that every design meets the limit, and that the right one is the worst."""
    believed = np.full(np.shape(means), -0.6)
    believed[0, 0] = 3
    rng = np.random.default_rng(4)
    wrong = []
    for _ in range(150):
        race = race_among(believed, limits, 0.98, noise=3, error=0.1)
        finish(race, normal_values(means, 3, 4000, rng))
        chosen = race.chosen()
        is_wrongly_certified = chosen != [0] and race.margin(chosen) <= 1
        wrong.append(is_wrongly_certified or race.feasible(chosen) is False)
    check(np.mean(wrong), at_most(0.02, len(wrong)))
