"""Keeping the workers busy with some designs' fresh seeds, until a verdict can be read off them.

A race that is run in stages waits for the slowest reply of each. Here nothing waits. A free
worker gets the lowest seed that some *stream* has not ordered, so the streams stay level.
Whoever reads a stream takes it only up to its first gap, since later values are the quick ones.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import anyio
import anyio.abc
import numpy as np

from nestopt.errors import ungrouped
from nestopt.problem.purposes import Purpose
from nestopt.search.concurrency import off_loop
from nestopt.search.context import Context, Replies
from nestopt.search.evidence.designs import Design
from nestopt.search.stats.special import Integers
from nestopt.search.workforce import Workforce

# These bound the number of looks. Each orders at least one replication for this share of the
# workers, and this share of all that have been ordered.
_LEAST_SHARE_OF_WORKERS = 1 / 4
_LEAST_SHARE_OF_THE_ORDERED = 1 / 20


@dataclass(frozen=True)
class Stream:
    """A design's replications for one purpose, numbered from 0.

    Attributes:
        design: The design, which may be today's.
        purpose: Why they are run.
        places: Gives the places of the replications that have some numbers.
        length: How many are wanted at the most.
    """

    design: Design
    purpose: Purpose
    places: Callable[[Integers], Integers]
    length: float = math.inf


#: Reads the evidence in a thread, and gives the streams that so many more rounds should go to.
Look: TypeAlias = Callable[[float], Sequence[Stream]]


@dataclass(frozen=True)
class _Part:
    """Some replications of one stream that are run together."""

    stream: Stream
    places: Integers
    replies: Replies


class Feeder:
    """Feeds a ``workforce`` from streams, until they are not wanted or the time is up."""

    def __init__(self, context: Context, workforce: Workforce) -> None:
        self._context = context
        self._workforce = workforce
        self._ordered: defaultdict[Design, set[int]] = defaultdict(set)
        self._finished: list[_Part] = []
        self._running = 0
        self._count = 0

    async def run(self, look: Look) -> bool:
        """Feed the workers. However that ends, all that has finished is evidence.

        Returns:
            Whether it ended because no more was wanted or paid for, and not for lack of time.
        """
        try:
            with ungrouped():
                async with anyio.create_task_group() as tasks:
                    is_done = await self._feed(look, tasks)
                    if is_done:
                        tasks.cancel_scope.cancel()
        finally:
            with anyio.CancelScope(shield=True):
                await self._keep_finished()
        return is_done

    async def _feed(self, look: Look, tasks: anyio.abc.TaskGroup) -> bool:
        workforce = self._workforce
        has_ordered = True
        while True:
            await workforce.wait(wants_more=has_ordered and workforce.seconds_to_start > 0)
            if workforce.seconds_to_start <= 0:
                if not workforce.under_way:
                    return False
                # What is running may yet finish, and show that there is time for more.
                continue
            has_news = has_ordered or self._finished
            if workforce.room <= 0 or not has_news:
                continue
            await self._keep_finished()
            affordable = self._affordable()
            streams = await off_loop(look, affordable)
            if not streams:
                return True
            parts = self._next_parts(streams, int(min(affordable, self._stage_size())))
            for part in parts:
                self._running += 1
                workforce.start_soon(partial(self._buy, part), tasks)
            has_ordered = bool(parts)
            if not (parts or self._running or self._finished):
                return True

    def _affordable(self) -> float:
        """Give the rounds that the budget pays for, and that can start in time."""
        budget = self._context.budget
        return min(budget.remaining, max(1, self._workforce.startable / budget.round_size))

    def _stage_size(self) -> int:
        """Give the rounds to order at one look. Looks grow apart as the streams grow long."""
        workforce = self._workforce
        least = _LEAST_SHARE_OF_WORKERS * workforce.size
        for_workers = max(least, workforce.room, workforce.done_while_planning)
        grown = _LEAST_SHARE_OF_THE_ORDERED * self._count
        return math.ceil(max(for_workers / self._context.budget.round_size, grown))

    def _next_parts(self, streams: Sequence[Stream], count: int) -> list[_Part]:
        """Order the ``count`` replications with the lowest numbers that are not yet ordered."""
        open_numbers = [self._open_numbers(stream, count) for stream in streams]
        numbers = np.concatenate(open_numbers)
        owners = np.repeat(np.arange(len(streams)), [len(own) for own in open_numbers])
        lowest = numbers.argsort(kind="stable")[:count]
        parts = []
        for owner in np.unique(owners[lowest]).tolist():
            stream = streams[owner]
            parts += self._parts_of(stream, numbers[lowest][owners[lowest] == owner])
        self._count += len(lowest)
        return parts

    def _parts_of(self, stream: Stream, numbers: Integers) -> list[_Part]:
        """Order some numbers of a stream. A part is one batch, so the budget counts it at once."""
        context = self._context
        places = stream.places(numbers)
        self._ordered[stream.design].update(places.tolist())
        size = context.batch_size(max(1, len(stream.design.point)))
        pieces = [places[start : start + size] for start in range(0, len(places), size)]
        return [
            _Part(stream, own, context.replies_for(stream.design, own, stream.purpose))
            for own in pieces
        ]

    def _open_numbers(self, stream: Stream, count: int) -> Integers:
        """Give a stream's lowest ``count`` numbers that are neither tried nor ordered."""
        used = np.union1d(stream.design.tried, list(self._ordered[stream.design]))
        numbers = np.arange(int(min(stream.length, len(used) + count)))
        return numbers[~np.isin(stream.places(numbers), used)][:count]

    async def _buy(self, part: _Part) -> None:
        try:
            await self._context.buy_of(part.stream.design, part.places, part.replies)
        finally:
            self._running -= 1
            self._finished.append(part)

    async def _keep_finished(self) -> None:
        while self._finished:
            part = self._finished.pop()
            await self._context.keep_of(part.stream.design, part.places, part.replies)
