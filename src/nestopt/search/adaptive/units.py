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

from nestopt.problem.goals import Goal
from nestopt.problem.space.nodes import Floats
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.context import Context
from nestopt.search.surrogate.model import Surrogate

# A unit is at least this share of the best value, which leaves a double six digits below it.
_LEAST_SHARE = 1e-10
# Within these bounds, the square of a value in units fits in a double.
_LEAST_UNIT = 1e-50
_LARGEST_UNIT = 1e50


def with_working_units(
    context: Context, goal: Goal, surrogate: Surrogate | None, tuning: Tuning
) -> Goal | None:
    """Give a descent's goal in new units, or None if its own are near enough.

    ``surrogate`` is the descent's last, which was fitted in the units of ``goal``.
    """
    units = [objective.unit for objective in goal.objectives]
    wanted = list(units)
    for number, objective in enumerate(goal.objectives):
        if not objective.unit_is_given:
            wanted[number] = _working_unit(context, surrogate, number) or objective.unit
    changes = np.abs(np.log(np.divide(wanted, units)))
    is_near_enough = surrogate is not None and changes.max() < math.log(tuning.unit_drift)
    if is_near_enough or wanted == units:
        return None
    return goal.with_indifferences(wanted)


def _working_unit(context: Context, surrogate: Surrogate | None, number: int) -> float | None:
    """Give the unit of one objective, or None while all the designs have had the same value."""
    objective = context.goal.objectives[number]
    designs = [design for design in context.evidence if design.alive and design.count]
    means = np.array([design.tally_for(objective).mean for design in designs])
    spread = _rise_of_the_good(means)
    if not spread:
        return None
    if surrogate is not None:
        process = surrogate.processes[number]
        noise = math.sqrt(process.noise.total * process.noise.unshared)
        fitted = max(noise, _rise_of_the_good(process.warp.invert(process.means)))
        spread = min(spread, fitted * surrogate.goal.objectives[number].unit or spread)
    unit = spread / math.sqrt(context.study_size)
    least = max(_LEAST_UNIT, _LEAST_SHARE * abs(means.min()))
    return float(min(max(unit, least), _LARGEST_UNIT))


def _rise_of_the_good(values: Floats) -> float:
    """Give how far the lower quartile of the distinct values lies above the least, or else 0."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return 0.0
    return float(distinct[max(1, len(distinct) // 4)] - distinct[0])
