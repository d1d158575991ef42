"""Final selections among a few designs, with no search before them."""

import anyio
import numpy as np

from nestopt import Integer, Space
from nestopt.backends.seeds import Seeds
from nestopt.problem.goals import Goal
from nestopt.search.budget import Budget
from nestopt.search.context import Candidate, Context, Today
from nestopt.search.evidence.designs import Design, Evidence
from nestopt.search.records import Shortlist
from nestopt.search.selection.entrants import entrants_of
from nestopt.search.selection.final import FinalSelection
from nestopt.search.stats.race import Belief
from tests.studies import Inline

SPACE = Space({"x": Integer(0, 9)})


def context_for(simulate, objective="value", limits=(), sign=1, seed=1, budget=None, today=None):
    """Make the context of a run with an indifference of 1. ``today`` lies outside the space."""
    goal = Goal([(objective, sign, 1.0)], limits, ["x"])
    baseline = today and Today(today, Design(np.empty(0, np.int64), goal))
    account = Budget(Inline(simulate), budget, sign, "skip")
    evidence = Evidence(goal, "skip")
    return Context(
        SPACE._domain, account, evidence, goal, 0.95, seed, Seeds(seed), baseline=baseline
    )


def candidates_at(context, xs, belief=None):
    beliefs = (belief or Belief(0, 1, np.empty(0), 1, 1),) * len(context.goal.measures)
    return [Candidate(context.domain.encode({"x": x}), beliefs) for x in xs]


def select(context, xs=range(3), common_seeds=True):
    """Race the designs at ``xs``, and measure the winner."""
    entrants = entrants_of(context, candidates_at(context, xs))
    shortlist = Shortlist(entrants, common_seeds, 0, 0, "converged", 0)
    selection = FinalSelection(context, shortlist, 0.95)
    anyio.run(selection.run_race, 32)
    anyio.run(selection.measure_chosen)
    return selection
