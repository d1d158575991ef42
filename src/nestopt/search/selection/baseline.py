"""Today's design: trying it at the start, and comparing it with the answer."""

import numpy as np

from nestopt.backends.seeds import MAX_SEED
from nestopt.problem.purposes import Purpose
from nestopt.records import Baseline
from nestopt.search.context import Context, Today
from nestopt.search.selection.estimates import table_of_selection
from nestopt.search.selection.final import FinalSelection

#: A place that neither a search nor a final selection reaches.
TRIAL_PLACE = MAX_SEED - 1


async def try_baseline(context: Context) -> None:
    """Run once a baseline that the search will not run, so that a fault shows at the start."""
    if needs_a_trial(context):
        await context.observe_today(np.array([TRIAL_PLACE]), Purpose.CHECK)


def needs_a_trial(context: Context) -> bool:
    """Tell whether there is a baseline that neither has run nor will be run by the search."""
    today = context.baseline
    if today is None or today.is_in_space or len(today.design.tried):
        return False
    return context.budget.remaining > 1


def compare(context: Context, today: Today, selection: FinalSelection) -> Baseline:
    """Compare today's design with the answer of a selection that has one."""
    baseline = table_of_selection(context, selection).baseline()
    assert baseline is not None
    return baseline
