"""When a descent changes its working units (``search/units.py``), and to what."""

import math

import numpy as np

from nestopt.problem.goals import Goal
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.context import Context
from nestopt.search.surrogate.model import Surrogate
from nestopt.search.units import rise_of_the_good, working_unit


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
            spread = _modelled_spread(surrogate, number) if surrogate else 0
            wanted[number] = working_unit(context, number, spread) or objective.unit
    changes = np.abs(np.log(np.divide(wanted, units)))
    is_near_enough = surrogate is not None and changes.max() < math.log(tuning.unit_drift)
    if is_near_enough or wanted == units:
        return None
    return goal.with_indifferences(wanted)


def _modelled_spread(surrogate: Surrogate, number: int) -> float:
    """Give the noise that designs do not share, or the rise of the good ones if that is more."""
    process = surrogate.processes[number]
    noise = math.sqrt(process.noise.total * process.noise.unshared)
    rise = rise_of_the_good(process.warp.invert(process.means))
    return max(noise, rise) * surrogate.goal.objectives[number].unit
