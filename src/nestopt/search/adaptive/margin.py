"""What the search leaves for a race that has no indifference, and how many finalists that takes.

Such a race has no cost of its own, since it narrows its margin for as long as it may. All that it
needs is a first look at each finalist.
"""

import math

from nestopt.search.adaptive.descent import Patience
from nestopt.search.adaptive.restarts import Restarts
from nestopt.search.context import Context
from nestopt.search.finalists import LEAST_FINALISTS, MOST_FINALISTS
from nestopt.search.stats.race import bound_error
from nestopt.search.stats.tails import replications_to_show
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING
from nestopt.search.sufficiency import least_for_all

# The fewest finalists that have a margin.
_PAIR = 2


def races_for_a_margin(context: Context) -> bool:
    """Tell whether some objective has noise, and no indifference."""
    objectives = context.goal.objectives
    return any(not (item.unit_is_given or item.is_exact) for item in objectives)


def finalists_for_a_margin(context: Context, replications: float) -> int:
    """Give how many finalists a race of so many replications takes.

    Finalists beyond the usual few widen the margin, so each of those must be able to get enough
    seeds to test a claim.
    """
    budget = context.budget
    ends_by_the_clock = budget.limit is None or math.isfinite(budget.expected)
    if ends_by_the_clock and not context.has_at_most(MOST_FINALISTS):
        replications = min(replications, TUNING.reserved_share * context.study_size)
    each = _first_look(context)
    first_looks = int(min(MOST_FINALISTS + 1, replications / each))
    if context.has_at_most(min(MOST_FINALISTS, first_looks)):
        return MOST_FINALISTS
    usual = min(LEAST_FINALISTS, first_looks - _todays_design(context))
    well_tested = int(min(MOST_FINALISTS, replications / max(each, TUNING.seeds_behind_a_claim)))
    return max(_PAIR, usual, well_tested)


def reserve_for_a_margin(context: Context, restarts: Restarts, budget: int) -> float:
    """Give the replications to leave of a ``budget``: a first look, or a share if that is more.

    The share is of the whole study, so that a larger budget does not hold a smaller race. If that
    share cannot pay for a first look at one pair, a search that is still improving keeps it all.
    """
    main = restarts.main
    assert main.surrogate is not None
    tuning = main.tuning
    each = _first_look(context)
    usual = TUNING.reserved_share / 2 * context.study_size
    patience = Patience(1, tuning.short_stall)
    has_settled = restarts.fruitless or main.has_settled(restarts.generation, patience)
    if usual < _PAIR * each and not has_settled:
        return 0

    finalists = max(_PAIR, min(LEAST_FINALISTS, int(TUNING.reserved_share * budget / each)))
    first_look = each * (finalists + _todays_design(context))
    most = tuning.max_race_share * budget
    if first_look > most:
        return 0
    if main.surrogate.noiseless:
        return first_look
    wanted = tuning.max_race_share / 2 * context.study_size if restarts.has_converged else usual
    return max(first_look, min(most, wanted))


def _first_look(context: Context) -> int:
    """Give the fewest replications of a finalist from which a bound is taken."""
    goal = context.goal
    if context.confidence is None:
        return FIRST_LOOK
    error = bound_error(context.confidence, LEAST_FINALISTS, len(goal.objectives), len(goal.limits))
    return max(FIRST_LOOK, replications_to_show(context.rare, error), least_for_all(context))


def _todays_design(context: Context) -> int:
    """Count today's design, which joins the finalists if it could win."""
    return 1 if context.baseline and context.baseline.can_win else 0
