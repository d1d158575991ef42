"""What a search leaves for the final selection: a share of the budget, and some finalists."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nestopt.problem.goals.statistics.summaries import LARGE_SAMPLE
from nestopt.problem.space.nodes import Points
from nestopt.search.context import Candidate, Context
from nestopt.search.criteria import criteria_of
from nestopt.search.pairs import affordable_pairs
from nestopt.search.stats.beliefs import Belief
from nestopt.search.stats.race import Race
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING
from nestopt.search.sufficiency import least_measurement

#: A race compares every pair of finalists at every look, so their number is bounded.
MOST_FINALISTS = 10
LEAST_FINALISTS = TUNING.least_finalists
#: The smallest shortlist is the best design and so many of its neighbours.
NEIGHBOURS = LEAST_FINALISTS - 1
LEAST_MEASUREMENT = LARGE_SAMPLE
#: Even a very small budget measures each design that it reports with so many replications.
SMALLEST_MEASUREMENT = FIRST_LOOK // 2
# The least that is worth spending on a finalist: its first look, with half as much to spare.
_PER_FINALIST = FIRST_LOOK + FIRST_LOOK // 2
#: Measuring is one of three steps, after the search and the race, and never gets more than a third.
STEPS = 3
_FEWEST_FOR_AN_INTERVAL = 2
_RANDOM_MOVES = 200
# A run without a final selection still ranks its shortlists by what a race would cost.
_DEFAULT_CONFIDENCE = 0.95


def race_cost(context: Context, candidates: Sequence[Candidate]) -> float:
    """Estimate the replications of a race among some candidates, with the favourite first."""
    beliefs = [candidate.beliefs for candidate in candidates]
    if len(context.goal.measures) == 1:
        [favourite] = beliefs[0]
        beliefs[1:] = [(_at_typical_distance(rival, favourite),) for [rival] in beliefs[1:]]
    confidence = context.confidence or _DEFAULT_CONFIDENCE
    return Race(criteria_of(context, beliefs), confidence).shortfall()


def _at_typical_distance(rival: Belief, favourite: Belief) -> Belief:
    """Put a rival as far behind as the root mean square of its uncertain gap.

    Where one measure decides, a gap of either sign shortens the race, since either design may win.
    """
    gap = max(0, rival.mean - favourite.mean)
    return replace(rival, mean=favourite.mean + math.hypot(gap, rival.error))


def measuring(context: Context, pairs: float = 0) -> int:
    """Give the replications to leave for measuring the winner, and today's design beside it.

    ``pairs`` is what the gain on today's design calls for, as far as that is known.
    """
    budget = context.budget
    if budget.limit is None or budget.fresh is None:
        return 0
    # One round always stays, or the answer would have no figure in some scenarios.
    least = 1 if context.goal.scenarios and budget.fresh > 1 else 0
    if context.confidence is None:
        return least
    each = max(measurement_within(budget.fresh), affordable_pairs(pairs, budget.limit))
    each = max(each, least_measurement(context))
    designs = 2 if context.baseline else 1
    if context.goal.scenarios and each <= SMALLEST_MEASUREMENT:
        # With many scenarios even the smallest measurement is dear, so it gives way.
        affordable = 2 * TUNING.measurement_share * budget.fresh
        each = min(each, max(_FEWEST_FOR_AN_INTERVAL, affordable))
    return max(least, int(min(budget.fresh / STEPS, designs * each)))


def measurement_within(replications: float) -> float:
    """Give how many of so many replications are to measure the winner, at the least."""
    share = min(TUNING.measurement_share * replications, LEAST_MEASUREMENT)
    wanted = max(SMALLEST_MEASUREMENT, share)
    return min(replications / STEPS, wanted)


def reserve(context: Context) -> int:
    """Give the replications that NPRinott leaves for the final selection."""
    limit = context.budget.fresh
    if context.confidence is None or limit is None:
        return 0
    usual = limit * share_for_selection(limit * context.budget.working_share)
    for_todays_design = measuring(context) / 2 if context.baseline else 0
    return int(usual + for_todays_design)


def share_for_selection(replications: float) -> float:
    """Give the share of a budget that NPRinott leaves for the final selection.

    A small budget leaves up to twice the usual share, to pay for a full list of finalists.
    """
    for_a_full_list = MOST_FINALISTS * _PER_FINALIST / max(1, replications)
    return max(TUNING.reserved_share, min(2 * TUNING.reserved_share, for_a_full_list))


def affordable_finalists(replications: float) -> int:
    """Give how many finalists so many replications can race."""
    return int(max(LEAST_FINALISTS, min(MOST_FINALISTS, replications / _PER_FINALIST)))


def nearest_neighbours(context: Context, point: Points) -> Points:
    """Give the designs that are one smallest move away. Those that most moves lead to are first."""
    starts = np.tile(point, (_RANDOM_MOVES, 1))
    found = context.domain.neighbours(starts, context.rng(0, 0), 0.0)
    distinct, times = np.unique(found, axis=0, return_counts=True)
    return distinct[np.argsort(-times, kind="stable")]


def with_neighbours(
    context: Context, good: Sequence[Candidate], count: int, allowed: Callable[[Points], bool]
) -> list[Candidate]:
    """Make up ``count`` finalists from good designs, best first, and the best one's neighbours.

    Today's design is added to them if it could win.
    """
    if not good:
        return []
    best = good[0]
    known = {candidate.point.tobytes(): candidate for candidate in good}
    # A design that has not been run is taken to be clearly worse, give or take as much again.
    clearly = TUNING.ample_margin * context.indifference
    vague = Belief(best.belief.mean + clearly, best.belief.error + clearly, np.empty(0))

    def candidate_at(point: Points) -> Candidate:
        return known.get(point.tobytes(), Candidate(point, (vague,)))

    neighbours = nearest_neighbours(context, best.point)
    near = [candidate_at(point) for point in neighbours if allowed(point)]
    leading = good[: max(2, count - NEIGHBOURS)]
    finalists: dict[bytes, Candidate] = {}
    for candidate in (*leading, *near[:NEIGHBOURS], *good, *near):
        if len(finalists) < count:
            finalists.setdefault(candidate.point.tobytes(), candidate)

    today = context.baseline
    if count > 1 and today and today.can_win and allowed(today.design.point):
        finalists.setdefault(today.design.point.tobytes(), candidate_at(today.design.point))
    return list(finalists.values())
