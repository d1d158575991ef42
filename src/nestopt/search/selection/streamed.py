"""The final selection of a run that follows its workers: the race and the measurement at once.

Which finalist is measured follows from the race alone, and the measurement never chooses. So the
winner's measurement is as free of selection bias as one that is made afterwards.
"""

import math
from collections.abc import Sequence
from functools import partial

from nestopt.problem.purposes import Purpose
from nestopt.search.concurrency import off_loop
from nestopt.search.context import Context
from nestopt.search.selection.final import FinalSelection
from nestopt.search.stats.tuning import TUNING
from nestopt.search.streams import Feeder, Stream
from nestopt.search.workforce import Workforce


async def race_and_measure(
    context: Context, workforce: Workforce, selection: FinalSelection
) -> bool:
    """Settle a selection as far as the budget allows. Tell whether there was time for that."""
    is_done = await Feeder(context, workforce).run(partial(_look, context, workforce, selection))
    shortfall = await off_loop(selection.shortfall)
    return is_done and (not shortfall or context.budget.remaining < shortfall)


def _look(
    context: Context, workforce: Workforce, selection: FinalSelection, affordable: float
) -> list[Stream]:
    """Read the evidence, and give the streams that so many more rounds should go to."""
    selection.read()
    chosen = selection.chosen
    if not chosen:
        return []
    budget = context.budget
    # The replications under way will count too, so the race plans as if they were still to spend.
    racing = selection.still_racing(affordable + workforce.under_way / budget.round_size)
    size = selection.measurement_size()
    if not racing:
        if selection.measurement.is_complete(chosen, size):
            return []
        # While the last that are needed finish, further ones narrow the interval.
        return _measuring(selection, chosen, math.inf if budget.limit is None else size)

    race = [
        Stream(selection.designs[i], Purpose.RACE, partial(selection.places.for_race, i))
        for i in racing
    ]
    during_stragglers = workforce.replications_within(workforce.seconds_for_stragglers)
    for_measuring = 2 * selection.measuring_cost + during_stragglers / budget.round_size
    if affordable > for_measuring:
        return race
    if workforce.size < TUNING.very_wide_width * budget.round_size:
        return [*race, *_measuring(selection, chosen, size)]
    # There are workers to spare, so whichever finalist wins has been measured.
    return [*race, *_measuring(selection, sorted({*chosen, *racing}), math.inf)]


def _measuring(selection: FinalSelection, finalists: Sequence[int], length: float) -> list[Stream]:
    """Give the streams that measure some finalists, and today's design beside them."""
    designs = [selection.designs[i] for i in finalists]
    today = selection.measurement.baseline(finalists)
    if today is not None:
        designs.append(today)
    places = selection.places.in_measurement
    return [Stream(design, Purpose.MEASUREMENT, places, length) for design in designs]
