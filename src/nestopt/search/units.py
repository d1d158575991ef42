"""The *working unit*, which stands in for an indifference that the user has left out.

The search measures rises, gains and regrets in indifferences. Without one it takes the finest
difference that its budget could resolve among the good designs:

    unit = spread / √N

N is the number of replications in the study. The *spread* is the noise that does not cancel between
designs or, if that is more, how far the good designs lie above the best. So under noise the unit is
about a standard error, and without noise it shrinks as the good designs gather. It is made of
differences alone, and so follows any change in the objective's scale or origin.
"""

import math

import numpy as np

from nestopt.search.context import Context
from nestopt.search.stats.special import Floats

# A unit is at least this share of the best value, which leaves a double six digits below it.
_LEAST_SHARE = 1e-10
# Within these bounds, the square of a value in units fits in a double.
_LEAST_UNIT = 1e-50
_LARGEST_UNIT = 1e50


def working_unit(context: Context, number: int, modelled_spread: float = 0) -> float | None:
    """Give the unit of one objective, or None while all the designs have had the same value.

    ``modelled_spread`` is a surrogate's, if there is one. The designs' own averages hold all their
    noise, so their spread stands in for it until then, and bounds it afterwards.
    """
    objective = context.goal.objectives[number]
    designs = [design for design in context.evidence if design.alive and design.count]
    means = np.array([design.tally_for(objective).mean for design in designs])
    spread = rise_of_the_good(means)
    if not spread:
        return None
    if modelled_spread:
        spread = min(spread, modelled_spread)
    unit = spread / math.sqrt(context.study_size)
    least = max(_LEAST_UNIT, _LEAST_SHARE * abs(means.min()))
    return float(min(max(unit, least), _LARGEST_UNIT))


def rise_of_the_good(values: Floats) -> float:
    """Give how far the lower quartile of the distinct values lies above the least, or else 0."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 2:
        return 0.0
    return float(distinct[max(1, len(distinct) // 4)] - distinct[0])
