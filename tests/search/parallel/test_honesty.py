"""Intervals under a time limit, when a replication's run time depends on its value."""

import math

import numpy as np
import pytest

from nestopt import Choice, Space
from nestopt.search.selection import estimates, places
from nestopt.testing.noise import normal
from tests.search.critical_values import at_most
from tests.search.parallel.night import MINUTE, Crew, night

MEANS = {"a": 0.0, "b": 0.1}
TODAY = {"plan": "today"}
RUNS = 12


def noise(theta, seed):
    return normal("noise", seed, theta["plan"])


def simulate(theta, seed):
    return MEANS.get(theta["plan"], 1.0) + noise(theta, seed)


def slow_if_high(theta, seed):
    """One replication in six has a high value and takes too long to finish within the night."""
    return 100 * MINUTE if noise(theta, seed) > 1 else MINUTE * math.exp(0.3 * noise(theta, seed))


def take_every_seed(monkeypatch):
    """Use whatever has finished, as if there were no gaps."""
    for module in places, estimates:
        monkeypatch.setattr(module, "up_to_the_first_gap", np.intersect1d)


def test_a_sequence_ends_before_its_first_gap():
    sequence = np.array([1, 3, 5, 7])
    assert places.up_to_the_first_gap(sequence, np.array([1, 3, 7])).tolist() == [1, 3]
    assert places.up_to_the_first_gap(sequence, sequence).tolist() == [1, 3, 5, 7]
    assert not len(places.up_to_the_first_gap(sequence, np.array([3])))


@pytest.mark.slow
@pytest.mark.parametrize("is_broken", [False, True])
def test_the_quick_replications_do_not_make_an_interval_wrong(is_broken, monkeypatch):
    if is_broken:
        take_every_seed(monkeypatch)
    space = Space({"plan": Choice(list(MEANS))})
    misses = 0
    for seed in range(RUNS):
        crew = Crew(200, simulate, slow_if_high)
        result = night(crew, 12, space, seed=seed, indifference=0.01, baseline=TODAY)
        low, high = result.interval
        misses += not low <= MEANS[result.best["plan"]] <= high
    assert (misses / RUNS > at_most(0.05, RUNS)) is np.bool_(is_broken)
