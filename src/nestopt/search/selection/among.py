"""A race among all the designs of a list, with no search and no measurement."""

from dataclasses import replace

import numpy as np

from nestopt.problem.purposes import Purpose
from nestopt.search.concurrency import off_loop
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design
from nestopt.search.records import Entrant, Shortlist
from nestopt.search.selection.final import FinalSelection
from nestopt.search.selection.free import FreeSelection
from nestopt.search.selection.places import Places
from nestopt.search.units import working_unit

#: Every look compares all the pairs, so the designs are bounded.
MOST_DESIGNS = 100
# The standard error of a belief that says nothing, in working units.
_VAGUE = 1e6


class _RaceAlone(FinalSelection):
    """A final selection whose race has the whole budget."""

    def _kept_from_the_race(self, for_measuring: int) -> int:
        return 0


class _FreeRaceAlone(_RaceAlone, FreeSelection):
    """The same, for a goal without an indifference."""


async def race_among(context: Context, designs: list[Design], first_stage: int) -> FinalSelection:
    """Run each design ``first_stage`` times, and then race them all.

    The race ends when it has certified the goal's indifference, or else when the budget is spent.
    """
    assert context.confidence is not None
    nobody = Shortlist((), True, first_place=0, measure_from=0, reason="exhausted", spent=0)
    places = Places(nobody, designs).for_race(0, np.arange(first_stage))
    who = np.tile(np.arange(len(designs)), first_stage)
    await context.observe(designs, who, np.repeat(places, len(designs)), Purpose.RACE)
    if not any(design.alive for design in designs):
        raise context.budget.nothing_found()

    objective = context.goal.objectives[0]
    unit = working_unit(context, number=0) or objective.unit
    entrants = []
    for design in designs:
        [theta] = context.domain.decode(design.point[None])
        mean = design.tally_for(objective).mean if design.count else 0.0
        entrants.append(Entrant(theta, mean, _VAGUE * unit, values=()))
    shortlist = replace(nobody, entrants=tuple(entrants), units=(unit,))
    kind = _FreeRaceAlone if context.goal.chooses_indifference else _RaceAlone
    selection = await off_loop(kind, context, shortlist, context.confidence)
    await selection.run_race(width=len(designs))
    return selection
