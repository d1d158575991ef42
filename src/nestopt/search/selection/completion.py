"""Running an answer in every scenario, where no final selection does that."""

import numpy as np

from nestopt.problem.purposes import Purpose
from nestopt.search.context import Context
from nestopt.search.records import Shortlist
from nestopt.search.selection.entrants import design_of


async def complete_the_answer(context: Context, shortlist: Shortlist) -> None:
    """Give one round to the search's answer if it lacks a scenario, as far as the budget allows.

    The search runs one scenario at a time, so its answer may have no figures in the milder ones.
    """
    entrants = shortlist.entrants if context.goal.is_front else shortlist.entrants[:1]
    designs = [design_of(context, entrant) for entrant in entrants]
    lacking = [design for design in designs if design.alive and design.lacks_a_scenario]
    count = int(min(len(lacking), context.budget.remaining))
    if count:
        # The odd places are those of measurements.
        places = np.full(count, shortlist.first_place + 1)
        await context.observe(lacking[:count], np.arange(count), places, Purpose.MEASUREMENT)
