"""What the search leaves of a budget, or of a time limit, for the final selection.

In a study with scenarios, what is called a replication here is a round (``search/budget.py``).
"""

import math

from nestopt.search.adaptive.beliefs import as_candidates
from nestopt.search.adaptive.descent import Descent, Patience
from nestopt.search.adaptive.margin import races_for_a_margin, reserve_for_a_margin
from nestopt.search.adaptive.pace import Pace
from nestopt.search.adaptive.restarts import Restarts
from nestopt.search.adaptive.shortlist import Shortlister
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.context import Context
from nestopt.search.finalists import (
    LEAST_FINALISTS,
    MOST_FINALISTS,
    SMALLEST_MEASUREMENT,
    measurement_within,
    measuring,
    race_cost,
)


def race_reserve(context: Context, restarts: Restarts, pace: Pace) -> int:
    """Give the replications to leave for the race, as the search now stands."""
    main = restarts.main
    budget = context.budget
    if context.confidence is None or budget.limit is None or not budget.fresh:
        return 0
    if main.surrogate is None:
        return pace.race_reserve
    patience = Patience(1, main.tuning.long_stall)
    has_settled = restarts.fruitless > 0 or main.has_settled(restarts.generation, patience)
    left = int(pace.rounds_left) - measuring(context, pace.pairs)
    for_a_margin = 0.0
    if races_for_a_margin(context):
        for_a_margin = reserve_for_a_margin(context, restarts, budget.fresh)
    if _always_needs_a_race(context):
        if not (has_settled or main.surrogate.feasible):
            return 0
        usual = _for_limits_or_a_front(context, main, pace, budget.fresh, has_settled)
        return int(min(left, max(usual, for_a_margin)))
    if races_for_a_margin(context):
        return int(min(left, for_a_margin))
    if not has_settled:
        return 0
    return int(_for_a_certificate(context, restarts, pace, budget.fresh, left))


def share_of_time(context: Context, replications: float, tuning: Tuning) -> float:
    """Give the final selection's share of a time limit within which so many replications fit."""
    can_race = (
        _always_needs_a_race(context)
        or races_for_a_margin(context)
        or context.has_at_most(MOST_FINALISTS)
        or replications >= tuning.selection.reserved_share * tuning.wide_budget
    )
    if can_race:
        return tuning.selection.reserved_share
    for_measuring = tuning.race_reserve_factor * measurement_within(replications)
    return min(0.5, for_measuring / max(1, replications))


def _always_needs_a_race(context: Context) -> bool:
    """Limits must be checked and a front measured, even where no certificate is in reach."""
    return bool(context.goal.limits) or context.goal.is_front


def _for_a_certificate(
    context: Context, restarts: Restarts, pace: Pace, budget: int, left: int
) -> float:
    """Leave enough for a race that could finish, and otherwise little or nothing."""
    main = restarts.main
    tuning = main.tuning
    assert main.surrogate is not None
    is_thorough = restarts.fruitless >= tuning.fruitless_restarts
    share = tuning.max_race_share if is_thorough else tuning.max_race_share / 2
    most = min(left, share * budget)
    candidates = as_candidates(main.surrogate, context, main.best_designs(MOST_FINALISTS))
    cost = race_cost(context, candidates[:LEAST_FINALISTS])
    has_converged = main.regret < tuning.converged_regret
    # A race is not called off just because the search has reached the reserve for it.
    if cost <= max(most, tuning.race_fit_factor * pace.race_reserve):
        if has_converged:
            cost = race_cost(context, candidates)
        return min(most, tuning.race_reserve_factor * cost)
    if pace.is_wide and has_converged:
        # A race that cannot finish still gives a margin.
        return min(left, budget * tuning.selection.reserved_share / 2)
    return 0


def _for_limits_or_a_front(
    context: Context, main: Descent, pace: Pace, budget: int, has_settled: bool
) -> float:
    """Leave the usual share, and more once the search has settled if that could certify."""
    goal = context.goal
    tuning = main.tuning
    usual = budget * tuning.selection.reserved_share
    if goal.limits and budget >= tuning.wide_budget:
        usual = budget * tuning.wide_limits_share
    most = budget * tuning.max_race_share
    # The cost is slow to work out, and matters only once the search nears the largest reserve.
    under_way = pace.overlap * pace.width / context.budget.round_size
    spent = (pace.ordered - context.budget.replications.carried) / context.budget.round_size
    soon_spent = spent + 2 * under_way
    if soon_spent < budget - most:
        return usual

    finalists = Shortlister(context, main).finalists(LEAST_FINALISTS, math.inf)
    cost = race_cost(context, finalists)
    if goal.is_front:
        cost += SMALLEST_MEASUREMENT * tuning.front_size * len(goal.objectives)
        share = most if has_settled and cost <= most else usual
        return min(tuning.race_reserve_factor * cost, share)

    if race_cost(context, finalists[:1]) > most:
        # Not even the favourite can be shown to meet the limits. The surrogate makes more of a
        # replication than such a race would.
        return usual / 2
    # The surrogate misjudges each finalist's distance from a limit, and the one that turns out to
    # lie nearest sets the cost. So the usual allowance for error is made twice.
    wanted = tuning.race_reserve_factor**2 * cost
    if not has_settled:
        return min(wanted, usual)
    # Showing that the answer meets its limits is worth much, and is only a part of the cost.
    is_in_reach = cost <= tuning.race_reserve_factor * budget
    least = tuning.selection.reserved_share * min(budget, 2 * tuning.wide_budget)
    return min(max(wanted, least), most if is_in_reach else usual)
