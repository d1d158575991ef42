"""Run a selection rule on streams of observations."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from nestopt.search.strategy import for_each, off_loop
from nestopt.simulation.budget import BudgetSpent
from nestopt.stats.rules import Counts, Procedure, Rule
from nestopt.stats.special import Floats
from nestopt.stats.tally import Tally


class Stream(Protocol):
    """The observations of one alternative. An infeasible one is not finite, and is not tallied."""

    first: Floats
    tally: Tally

    def cost(self, total: int) -> int:
        """Give the replications that it would take to have ``total`` observations."""

    async def extend(self, total: int) -> None:
        """Observe until there are ``total``. The first call is the first stage."""


async def contest(
    rule: Rule,
    streams: Sequence[Stream],
    first_stage: int,
    probability: float,
    indifference: float,
    allowance: Callable[[], float],
) -> int:
    """Give the index of the winner. Raises ``BudgetSpent`` before a stage that does not fit."""
    await _extend(streams, np.full(len(streams), first_stage), allowance())
    entered = [index for index, stream in enumerate(streams) if stream.tally.count]
    if len(entered) > 1 and first_stage > 1:
        field = [streams[index] for index in entered]
        first = np.array([np.where(np.isfinite(s.first), s.first, s.tally.mean) for s in field])
        procedure = rule._procedure(first, probability, indifference)
        step = await off_loop(_advance, procedure, None)
        while not isinstance(step, int):
            await _extend(field, step, allowance())
            step = await off_loop(_advance, procedure, [stream.tally for stream in field])
        if field[step].tally.count:
            return entered[step]
    return least(streams)


def least(streams: Sequence[Stream]) -> int:
    """Give the index of the stream with the least mean (9)."""
    return int(np.argmin([stream.tally.mean for stream in streams]))


def _advance(procedure: Procedure, tallies: Sequence[Tally] | None) -> Counts | int:
    try:
        return next(procedure) if tallies is None else procedure.send(tallies)
    except StopIteration as end:
        return int(end.value)


async def _extend(streams: Sequence[Stream], totals: Counts, allowance: float) -> None:
    if sum(s.cost(int(total)) for s, total in zip(streams, totals, strict=True)) > allowance:
        raise BudgetSpent
    await for_each(len(streams), lambda index: streams[index].extend(int(totals[index])))
