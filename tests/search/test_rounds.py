"""How single replications make up the rounds of a design, and what they cost."""

import anyio
import numpy as np
import pytest

from nestopt import Integer, Space
from nestopt.backends.batch import Part
from nestopt.backends.seeds import Seeds
from nestopt.problem.goals import Goal
from nestopt.problem.purposes import Purpose
from nestopt.problem.scenarios import Scenarios
from nestopt.search.budget import Budget, BudgetSpent
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Evidence
from tests.studies import Inline

SCENARIOS = Scenarios.of({name: {"load": load} for load, name in enumerate("abc")})
DOMAIN = Space({"x": Integer(0, 9)})._domain


def context_for(backend, budget=None):
    goal = Goal([("value", 1, 1.0)], (), ["x"], SCENARIOS)
    account = Budget(backend, budget, 1, "skip", scenarios=SCENARIOS)
    return Context(DOMAIN, account, Evidence(goal, "skip"), goal, 0.95, 1, Seeds(1))


def race(context, rounds):
    design = context.evidence.enter(DOMAIN.encode({"x": 0}))
    who = np.zeros(rounds, np.int64)
    anyio.run(context.observe, [design], who, np.arange(rounds), Purpose.RACE)
    return design


def test_a_round_runs_one_seed_in_every_scenario_and_costs_as_many():
    calls = []
    context = context_for(Inline(lambda theta, seed: calls.append((seed, theta["load"])) or 1), 14)
    race(context, 4)
    assert len(set(calls)) == 12
    assert len({seed for seed, _ in calls}) == 4
    assert (context.budget.spent, context.budget.remaining) == (4, 0)
    assert (context.budget.replications.spent, context.budget.replications.remaining) == (12, 2)
    with pytest.raises(BudgetSpent):
        race(context, 5)


class CutShort(Inline):
    """Finishes only the quick scenarios of its first batch."""

    async def _replicate(self, batch):
        if not self.calls:
            quick = [n for n, theta in enumerate(batch.thetas) if theta["load"] < 2 or n < 3]
            batch = Part(batch, quick, batch.finish)
        await super()._replicate(batch)


def test_a_round_that_was_cut_short_supports_no_claim_and_only_its_rest_is_bought():
    backend = CutShort(lambda theta, seed: theta["load"])
    context = context_for(backend)
    assert race(context, 4).places.tolist() == [0]
    assert backend.calls == 9
    design = race(context, 4)
    assert backend.calls == 12
    assert design.losses(context.goal.measures[0]).tolist() == pytest.approx([1] * 4)


def test_a_fault_in_one_scenario_keeps_the_rest_of_its_round():
    [unlucky] = Seeds(1).at(np.array([2])).tolist()

    def simulate(theta, seed):
        return np.nan if (seed, theta["load"]) == (unlucky, 2) else theta["load"]

    context = context_for(Inline(simulate))
    design = race(context, 4)
    assert design.alive
    assert [cell.count for cell in design.cells] == [4, 4, 3]
    assert design.failure_rate == pytest.approx(1 / 12)
    assert design.tally_for(context.goal.measures[0]).mean == pytest.approx(1)


def test_a_design_that_keeps_failing_in_one_scenario_is_set_aside():
    context = context_for(Inline(lambda theta, seed: np.nan if theta["load"] == 2 else 1))
    assert not race(context, 10).alive
    assert len(context.budget.failures.set_aside) == 1
