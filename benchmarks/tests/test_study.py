"""Small versions of the benchmarks of a study over time."""

from statistics import fmean, median

from benchmarks.study import advice, kills, until_certified
from tests.search.critical_values import at_most
from tests.support import at_least


def test_following_the_advice_mostly_certifies_and_is_not_far_too_much():
    cases = ("near ties, 200", "dish, 250", "dish, NPRinott, 600")
    trials = [trial for name in cases for seed in range(5) if (trial := advice.trial(name, seed))]
    assert len(trials) > 12
    assert all(each.bought <= each.advised for each in trials)
    assert fmean(each.certified for each in trials) >= at_least(0.8, len(trials))
    assert median(each.advised / each.needed for each in trials) <= 2


def test_adding_budget_until_certified_keeps_the_stated_rates(check):
    trials = [until_certified.trial("skewed, 60 more each time", seed) for seed in range(45)]
    assert max(each.runs for each in trials) > 2
    # The certificate and the interval may each be wrong in 5% of studies.
    false_statements = sum((not each.right) + (not each.covered) for each in trials)
    statements = 2 * len(trials)
    check(false_statements / statements, at_most(0.05, statements))


def test_a_study_that_is_killed_in_each_of_its_runs_ends_as_an_unbroken_one():
    assert kills.study(seed=1, most_kills=2).total() >= 4
