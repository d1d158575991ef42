"""How many replications a statistic needs before a bound on it can be trusted.

A mean needs only a first look. The bounds on a deviation, a quantile or the mean of a tail are
asymptotic, and fail badly on a sample that has too little of the tail.
"""

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.purposes import Purpose
from nestopt.search.context import Context
from nestopt.search.stats.special import Floats
from nestopt.search.stats.tuning import TUNING


def least_count(context: Context, measure: Measure) -> int:
    """Give the fewest replications of a design on which a bound on a measure can rest.

    For lists that depends on how the items bunch in replications. It is judged for all designs by
    the one that has run most. A sample must not judge itself, since one that lacks the bad
    replications looks sufficient. A measurement does not count, so its size can be set beforehand.
    """
    if context.goal.is_plain or measure.is_exact:
        return 0
    largest = np.empty((0, context.goal.term_count))
    for design in sorted(context.evidence, key=lambda design: -design.count):
        if design.count <= len(largest):
            break
        selects = (design.purposes == Purpose.SEARCH) | (design.purposes == Purpose.RACE)
        largest = max(largest, design.samples[selects], key=len)
    return measure.least_count(largest)


def least_for_all(context: Context) -> int:
    """Give the fewest replications of a design that bound every measure."""
    return max(least_count(context, measure) for measure in context.goal.measures)


def least_measurement(context: Context) -> int:
    """Give the replications that an interval on the objective takes, or 0 if they cost too much.

    A small budget is better spent on finding a good answer, which then has no interval.
    """
    least = max(least_count(context, objective) for objective in context.goal.objectives)
    budget = context.budget
    designs = 2 if context.baseline else 1
    is_affordable = designs * least <= TUNING.reserved_share * (budget.spent + budget.remaining)
    return least if is_affordable else 0


def is_determined(measure: Measure, samples: Floats, least: int) -> bool:
    """Tell whether a bound can rest on some replications, of which it takes ``least``."""
    count = np.count_nonzero(~np.isnan(samples[:, 0]))
    return bool(count >= least) and measure.why_undetermined(samples) is None
