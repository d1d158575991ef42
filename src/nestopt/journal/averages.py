"""Whether a model that is not repeatable has changed, judged by the averages of a few designs.

A t test on a few replays of each design looks for a change. It is easily alarmed by skewed noise,
so an alarm stands only if a rank test on fresh replays confirms it. That test, Mann and Whitney's,
holds for noise of any distribution.
"""

import math
import statistics
from collections.abc import Sequence

from nestopt._support.threads import in_thread
from nestopt.backends.comparison import Witness, as_one_number, find_differences
from nestopt.backends.replay import Replayer
from nestopt.problem.goals import Goal
from nestopt.problem.goals.measures import VALUE
from nestopt.problem.theta import format_theta
from nestopt.search.stats.special import t_quantile

#: How many replays of a design look for a change, and how many confirm one.
FIRST_REPLAYS = 3
CONFIRMING_REPLAYS = 20
# The chance, on each side, that the t test is alarmed by an unchanged output with normal noise.
_FALSE_ALARM = 1e-4
# The chance that the rank test confirms a false alarm. Four stored replications can just reach it.
_FALSE_CONFIRMATION = 2e-4


async def confirmed_change(
    replayer: Replayer, stored: Sequence[Witness], replies: Sequence[Witness], goal: Goal
) -> str | None:
    """Describe a change in one design's outputs, which `replies` suggest and more replays confirm.

    `stored` are the design's replications in the journal, and `replies` replay some of them.
    """
    by_seed = {witness.seed: witness for witness in stored}
    if not find_differences([by_seed[reply.seed] for reply in replies], replies, goal):
        return None
    suspects = await in_thread(shifted_outputs, stored, replies, goal.outputs)
    if not suspects:
        return None
    again = [stored[index % len(stored)] for index in range(CONFIRMING_REPLAYS)]
    fresh = [reply for reply in await replayer.together(again) if reply is not None]
    if not fresh:
        return None
    for name in suspects:
        is_confirmed = await in_thread(ranks_differ, stored, fresh, name)
        if is_confirmed:
            return _describe(stored, fresh, name)
    return None


def shifted_outputs(
    stored: Sequence[Witness], replies: Sequence[Witness], names: Sequence[str]
) -> list[str]:
    """Name the outputs whose averages differ by more than the stored ones' noise explains."""
    shifted = []
    for name in names:
        old = _numbers(stored, name)
        new = _numbers(replies, name)
        if len(old) <= 1:
            continue
        error = statistics.stdev(old) * math.sqrt(1 / len(old) + 1 / len(replies))
        noise = t_quantile(_FALSE_ALARM, len(old) - 1) * error
        if not new or abs(statistics.fmean(new) - statistics.fmean(old)) > noise:
            shifted.append(name)
    return shifted


def ranks_differ(stored: Sequence[Witness], fresh: Sequence[Witness], name: str) -> bool:
    """Tell whether an output now tends to be larger or smaller than it was, or is gone."""
    from scipy.stats import mannwhitneyu

    new = _numbers(fresh, name)
    if not new:
        return True
    return bool(mannwhitneyu(_numbers(stored, name), new).pvalue < _FALSE_CONFIRMATION)


def _numbers(witnesses: Sequence[Witness], name: str) -> list[float]:
    numbers = (as_one_number(witness.all_outputs.get(name)) for witness in witnesses)
    return [number for number in numbers if number is not None]


def _describe(stored: Sequence[Witness], fresh: Sequence[Witness], name: str) -> str:
    which = "" if name == VALUE else f" for {name!r}"
    was = statistics.fmean(_numbers(stored, name))
    new = _numbers(fresh, name)
    now = f"averages {statistics.fmean(new):.6g}" if new else "gives no value"
    return f"{format_theta(stored[0].theta)} averaged {was:.6g}{which} and now {now}"
