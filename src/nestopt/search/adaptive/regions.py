"""The search's record in the partition tree: a region is as promising as its best known design.

These records are what the report draws, and what the stopping rules read. The regions guide only
the spare workers of a run that follows them (``parallel/regional.py``).
"""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.space.nodes import Floats, Node, Points, Source
from nestopt.search.adaptive.seeding import Order, Seeding
from nestopt.search.budget import BudgetSpent
from nestopt.search.contest import Terms, contest
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design, points_of
from nestopt.search.stats.rules import Rule
from nestopt.search.stats.tally import Tally
from nestopt.search.strategy import Verdict

# A selection rule gets the defaults of NPRinott for n0 and P*.
_FIRST_STAGE = 10
_PROBABILITY = 0.75


class Ranked(Protocol):
    """Designs in an order of merit, as a surrogate has them."""

    @property
    def designs(self) -> Sequence[Design]: ...

    @property
    def points(self) -> Points: ...

    @property
    def rows(self) -> Mapping[Design, int]: ...

    @property
    def ranking(self) -> Points: ...

    def mean_of(self, row: int) -> float:
        """Give the loss of a design in the first objective."""


def best_in_each_region(surrogate: Ranked | None, regions: Sequence[Source]) -> dict[int, Design]:
    """Give the best design of each region that has one, the most promising region first."""
    found: dict[int, Design] = {}
    if surrogate is not None:
        numbers = _locate(surrogate.points[surrogate.ranking], regions).tolist()
        for number, row in zip(numbers, surrogate.ranking.tolist(), strict=True):
            found.setdefault(number, surrogate.designs[row])
    return found


def verdict(
    context: Context,
    surrogate: Ranked | None,
    incumbents: Mapping[int, Design],
    bought: Mapping[Design, int],
    regions: Sequence[Source],
    path: Sequence[Node],
    chosen: int | None,
) -> Verdict:
    """Record the regions. The surrogate's favourite wins, unless a rule has ``chosen`` one."""
    spent = np.bincount(_locate(points_of(bought), regions), list(bought.values()), len(regions))
    records = []
    for number, region in enumerate(regions):
        tally = Tally()
        variance = None
        design = incumbents.get(number)
        if surrogate is not None and design is not None:
            tally = Tally(design.count, surrogate.mean_of(surrogate.rows[design]))
            if design.count > 1:
                variance = design.tally_for(context.goal.objectives[0]).variance
        records.append(context.record(region, tally, int(spent[number]), variance))

    if chosen is None:
        chosen = next(iter(incumbents), len(regions) - 1)
    retreat = 1
    if records[chosen].surrounding and chosen in incumbents:
        # Go back to the smallest region that holds the winner, since those in between have lost.
        winner = incumbents[chosen].point[None]
        retreat = sum(not region.contains(winner)[0] for region in path)
    return Verdict(tuple(records), chosen, retreat)


def _locate(points: Points, regions: Sequence[Source]) -> Points:
    """Give the number of the region that holds each point. The last one holds what is left."""
    numbers = np.full(len(points), len(regions) - 1)
    for number, region in enumerate(regions):
        if isinstance(region, Node) and len(points):
            numbers[region.contains(points)] = number
    return numbers


class _Incumbent:
    """A region's best design, as a stream of observations on a selection rule's own seeds."""

    def __init__(self, design: Design, objective: Measure) -> None:
        self.design = design
        self.places: Points = np.empty(0, np.int64)
        self.first: Floats = np.empty(0)
        self.tally = Tally()
        self._objective = objective

    def read(self) -> None:
        """Bring the stream up to date with the evidence."""
        values = self.design.losses_at(self._objective, self.places)
        if not self.design.alive:
            values = np.full(len(values), np.nan)
        self.tally = Tally.of(values)
        if not len(self.first):
            self.first = values


async def choose_by_rule(
    context: Context,
    rule: Rule,
    incumbents: Mapping[int, Design],
    seeding: Seeding,
    run: Callable[[Sequence[Order]], Awaitable[None]],
) -> int | None:
    """Let a selection rule choose among the regions' best designs, if the budget allows."""

    async def extend(streams: Sequence[_Incumbent], totals: list[int]) -> None:
        lacking = {
            stream: total - len(stream.places)
            for stream, total in zip(streams, totals, strict=True)
            if stream.design.alive and total > len(stream.places)
        }
        # The stream that lacks the most opens the block, so that the others can share its seeds.
        waiting = sorted(lacking, key=lambda stream: -lacking[stream])
        seeding.close_block()
        orders = [seeding.order(own.design, lacking[own], len(streams)) for own in waiting]
        seeding.close_block()
        await run(orders)
        for stream, order in zip(waiting, orders, strict=True):
            stream.places = np.append(stream.places, order.places)
        for stream in streams:
            stream.read()

    if len(incumbents) < 2:
        return None
    terms = Terms(rule, _FIRST_STAGE, _PROBABILITY, context.indifference)
    objective = context.goal.objectives[0]
    try:
        winner = await contest(
            terms, [_Incumbent(d, objective) for d in incumbents.values()], extend
        )
    except BudgetSpent:
        return None
    return list(incumbents)[winner]
