"""The values that the search's rows have for a ratio of means."""

import numpy as np
import pytest

from nestopt.problem.goals import Goal
from nestopt.search.evidence.designs import Evidence
from nestopt.search.surrogate.linearization import row_losses
from nestopt.search.surrogate.observations import DesignIndex, Observations
from tests.search.surrogate.support import DOMAIN, replications


def test_a_design_with_one_replication_is_not_flattered_by_its_own_ratio():
    """In every design, a quiet day has a ratio of 1, a busy one of 10, and both together 7."""
    goal = Goal([("mean(total) / mean(served)", 1, 0.5)])
    [measure] = goal.measures
    days = [measure.statistic.cells(day) for day in ([10.0, 10.0], [200.0, 20.0])]
    evidence = Evidence(goal, "raise")
    leader, *newcomers = map(evidence.enter, DOMAIN.sample(3, np.random.default_rng(0)))
    evidence.add(leader, replications(range(20), days * 10))
    for place, design in enumerate(newcomers):
        evidence.add(design, replications([place], [days[place]]))

    observations = Observations.from_evidence(DOMAIN, goal, [leader, *newcomers])
    losses = row_losses(measure, observations.samples, DesignIndex(observations), [leader])
    assert losses[observations.designs != leader].mean() == pytest.approx(7)
