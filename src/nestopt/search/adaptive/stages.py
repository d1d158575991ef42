"""Stages that are under way together, so that workers need not wait for a stage's slowest reply.

A stage becomes evidence only when it is collected, and stages are collected in the order in which
they were planned. So what is planned never depends on which replications finished first.
"""

from collections import deque
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from functools import cached_property

import anyio
import anyio.abc
import numpy as np

from nestopt.errors import ungrouped
from nestopt.problem.purposes import Purpose
from nestopt.problem.space.nodes import Mask
from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.seeding import Order
from nestopt.search.context import Context, Replies
from nestopt.search.evidence.designs import points_of
from nestopt.search.surrogate.observations import Observations


class Stage:
    """Some orders that a ``descent`` planned, and the ``replies`` that have come back.

    Replication i is of ``designs[design_numbers[i]]``, on the seed at ``places[i]``.
    """

    def __init__(self, context: Context, orders: Sequence[Order], descent: Descent) -> None:
        # Designs that have worked go last. Their answers show that an earlier fault was no outage.
        self.orders = sorted(orders, key=lambda order: order.design.count)
        self.descent = descent
        self.designs = list(dict.fromkeys(order.design for order in self.orders))
        numbers = {design: number for number, design in enumerate(self.designs)}
        self._sizes = [len(order.places) for order in self.orders]
        self.design_numbers = np.repeat([numbers[o.design] for o in self.orders], self._sizes)
        self.places = np.concatenate([order.places for order in self.orders])
        self.replies = Replies(
            len(self.places), context.goal, Purpose.SEARCH, self._wanted(context)
        )
        self.done: anyio.Event | None = None
        self._context = context

    def _wanted(self, context: Context) -> Mask | None:
        """Mark the scenarios in which each seed is to be run, if the study has any."""
        if not context.goal.scenarios:
            return None
        scenarios = np.arange(context.goal.round_size)
        by_order = [(scenarios == own.scenario) | (own.scenario is None) for own in self.orders]
        return np.repeat(by_order, self._sizes, axis=0)

    @property
    def single_replies(self) -> Replies:
        """The replies to its single replications, which without scenarios are just ``replies``."""
        return self.replies.singles or self.replies

    def __len__(self) -> int:
        return len(self.single_replies.samples)

    async def buy(self, series: object) -> None:
        """Run its replications, after those of the earlier stages of a ``series``."""
        points = points_of(self.designs)[self.design_numbers]
        seeds = self._context.seeds.at(self.places)
        await self._context.buy(points, seeds, self.replies, series=series)

    async def keep(self) -> None:
        """Add to the evidence all that has finished."""
        await self._context.keep(self.designs, self.design_numbers, self.places, self.replies)

    @cached_property
    def observations(self) -> Observations | None:
        """A row for each order and scenario that has an answer, or None if none has."""
        replies = self.single_replies
        worked = replies.worked
        if not worked.any():
            return None
        size = self._context.goal.round_size
        keys = size * np.repeat(np.arange(len(self.orders)), self._sizes)
        if singles := self.replies.singles:
            keys = keys[singles.rounds] + singles.scenarios
        answered, rows = np.unique(keys[worked], return_inverse=True)
        orders = [self.orders[number] for number in answered // size]
        scenarios = (answered % size).tolist()
        return Observations.of(
            self._context.domain,
            self._context.goal,
            designs=[own.design.cell(s) for own, s in zip(orders, scenarios, strict=True)],
            samples=replies.samples[worked],
            rows=rows,
            blocks=np.array([order.block for order in orders]),
        )


class Pipeline:
    """The ``stages`` under way, oldest first, and the ``collected`` ones that no model has read."""

    def __init__(self, context: Context) -> None:
        self.stages: deque[Stage] = deque()
        self.collected: list[Stage] = []
        self._context = context
        self._tasks: anyio.abc.TaskGroup | None = None

    @asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """Allow stages to run. However the block is left, all that has finished is evidence."""
        try:
            with ungrouped():
                async with anyio.create_task_group() as self._tasks:
                    yield
        finally:
            while self.stages:
                await self._keep_oldest()

    def add(self, stage: Stage) -> None:
        """Start a stage.

        While a run retraces its journal, a stage starts only when it is collected, because the
        journal may hold just a part of a later stage.
        """
        self.stages.append(stage)
        if not self._context.budget.replaying():
            self._start(self.stages)

    async def collect(self) -> Stage:
        """Wait for the oldest stage, and make it evidence."""
        stage = self.stages[0]
        self._start([stage])
        assert stage.done is not None
        await stage.done.wait()
        await self._keep_oldest()
        return stage

    def _start(self, stages: Iterable[Stage]) -> None:
        assert self._tasks is not None
        for stage in stages:
            if stage.done is None:
                stage.done = anyio.Event()
                self._tasks.start_soon(self._run, stage, stage.done)

    async def _run(self, stage: Stage, done: anyio.Event) -> None:
        await stage.buy(series=self)
        done.set()

    async def _keep_oldest(self) -> None:
        stage = self.stages.popleft()
        self.collected.append(stage)
        await stage.keep()
