"""The search's part of the nested-partitions loop: plan a stage, run it, learn from it, repeat.

An iteration of the loop is one stage. Stages are learned from in the order in which they were
planned, so the search does not depend on which run finishes first.
"""

import math
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from functools import partial

import anyio
import anyio.abc
import numpy as np

from nestopt.backends.seeds import FIRST_SEARCH_PLACE
from nestopt.errors import ungrouped
from nestopt.problem.purposes import Purpose
from nestopt.problem.space.nodes import Node, Points, Source
from nestopt.search.adaptive.regions import best_in_each_region, verdict
from nestopt.search.adaptive.tuning import TUNING
from nestopt.search.budget import BudgetSpent
from nestopt.search.context import Candidate, Context, off_loop
from nestopt.search.evidence.designs import Design
from nestopt.search.exact.opening import opening
from nestopt.search.exact.planning import MOST_FITTED, Planner
from nestopt.search.exact.standings import Standings
from nestopt.search.exact.values import check_deviations, is_complete, runs_of, single_runs
from nestopt.search.strategy import Handover, Strategy, Verdict
from nestopt.search.surrogate.algebra import one_core

#: Every design gets the seed at this place, so a model that does use it is still one function.
PLACE = FIRST_SEARCH_PLACE


def default_width(designs: float) -> int:
    """Give one design at a time for each hundred that a study has, or is to have."""
    return math.ceil(min(designs / MOST_FITTED, TUNING.default_width))


@dataclass
class Stage:
    """Some designs that are run together. ``done`` exists once they have been started."""

    designs: list[Design]
    done: anyio.Event | None = None

    @property
    def has_finished(self) -> bool:
        """Whether every design has been run."""
        return self.done is not None and self.done.is_set()


class ExactStrategy(Strategy):
    """One run of ``NPAdaptive`` on a model without noise."""

    subregions = 2
    common_seeds = True

    def __init__(self, context: Context, width: int | None, start: Sequence[Points]) -> None:
        self._context = context
        self._given_width = width
        self._start = list(start)
        self._stages: deque[Stage] = deque()
        self._tasks: anyio.abc.TaskGroup | None = None
        #: The designs that may still be planned.
        self._allowance = 0.0
        #: The study's replications, without those of the stages that are under way.
        self._collected = 0
        self._stages_planned = 0
        #: What the search has learned. It is replaced as a whole, so any thread may read it.
        self._standings = Standings(context, [], runs_of(context, []))
        self._planner = Planner(context.domain, self._standings.runs, [], {})
        #: How many designs had been run when one last made progress.
        self._progress_at = 0

    @property
    def width(self) -> int:
        size = max(self._context.budget.limit or 1, len(self._standings.runs))
        return self._given_width or default_width(size)

    def share_for_selection(self, replications: float) -> float:
        return 0

    def take_over(self, handover: Handover) -> None:
        context = self._context
        self._standings = Standings.of_evidence(context)
        check_deviations(context.goal, single_runs(context.goal, self._standings.designs))
        runs = self._standings.runs
        self._progress_at = len(runs)
        cut_short = [
            design.point
            for design in context.evidence
            if PLACE in design.tried and not is_complete(design, context.goal)
        ]
        first = [*cut_short, *self._start, *self._opening(len(runs))]
        formulas = {
            number: partial(context.exact_losses, measure=objective)
            for number, objective in enumerate(context.goal.objectives)
            if objective.is_exact
        }
        self._planner = Planner(context.domain, runs, first, formulas)

    def _opening(self, known: int) -> Points:
        """Give the designs that make up a slope and one to spare, or the first stages."""
        context = self._context
        wanted = min(context.domain.dimensions + 2, (context.budget.remaining + known) / 2)
        count = max(math.ceil(wanted), self.width) - known - len(self._start)
        return opening(context.domain, max(count, 0), context.rng(0, 1))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._allowance = self._context.budget.remaining
        self._collected = self._context.budget.replications.spent
        with ungrouped():
            async with anyio.create_task_group() as self._tasks:
                yield
                while self._stages:
                    await self._collect()

    async def compare(self, regions: Sequence[Source], path: Sequence[Node]) -> Verdict:
        await self._fill_pipeline()
        if not self._stages and self._allowance < 1 and not self._has_run_everything:
            raise BudgetSpent
        designs = await self._collect() if self._stages else []
        if self._has_run_everything:
            self.finished = "exhausted"
        elif not designs:
            self.finished = self._reason_for_no_designs
        elif self._has_stopped_improving:
            self.finished = "failures" if self._keeps_failing else "converged"

        context = self._context
        standings = self._standings
        incumbents = await off_loop(best_in_each_region, standings, regions)
        bought = dict.fromkeys(designs, context.goal.round_size)
        outcome = await off_loop(
            verdict, context, standings, incumbents, bought, regions, path, None
        )
        return replace(outcome, replications=self._collected)

    # Running stages.

    async def _fill_pipeline(self) -> None:
        """Start stages until the width is under way. In a wide run they overlap."""
        overlap = TUNING.stages_under_way[0] if self.width >= TUNING.min_overlapped_width else 1
        while len(self._stages) < overlap and self._allowance >= 1:
            under_way = sum(len(stage.designs) for stage in self._stages)
            count = int(
                min(math.ceil(self.width / overlap), self.width - under_way, self._allowance)
            )
            points = await off_loop(self._plan, count)
            if not points:
                return
            self._allowance -= len(points)
            self._stages.append(Stage(list(map(self._context.evidence.enter, points))))
            # While a run retraces its journal, that may hold just a part of a later stage.
            if not self._context.budget.replaying():
                for stage in self._stages:
                    self._begin(stage)

    def _plan(self, count: int) -> list[Points]:
        self._stages_planned += 1
        rng = self._context.rng(self._stages_planned)
        with one_core():
            return self._planner.plan(count, self._standings.units[0], rng)

    def _begin(self, stage: Stage) -> anyio.Event:
        assert self._tasks is not None
        if stage.done is None:
            stage.done = anyio.Event()
            self._tasks.start_soon(self._run, stage.designs, stage.done)
        return stage.done

    async def _run(self, designs: Sequence[Design], done: anyio.Event) -> None:
        who = np.arange(len(designs))
        await self._context.observe(designs, who, np.full(len(who), PLACE), Purpose.SEARCH)
        done.set()

    async def _collect(self) -> list[Design]:
        """Wait for some designs, and learn from them."""
        designs = await self._next_finished()
        self._collected += sum(PLACE in cell.tried for design in designs for cell in design.cells)
        self._context.budget.check_alive()
        await off_loop(self._learn, designs)
        return designs

    async def _next_finished(self) -> list[Design]:
        """Wait for the oldest stage, and give its designs."""
        await self._begin(self._stages[0]).wait()
        return self._stages.popleft().designs

    def _learn(self, designs: Sequence[Design]) -> None:
        context = self._context
        before = self._standings
        if not before.runs.worked.any():
            check_deviations(context.goal, single_runs(context.goal, designs))
        self._planner.learn(runs_of(context, designs))
        self._standings = Standings(context, [*before.designs, *designs], self._planner.runs)
        if self._standings.improves_on(self._progress_at):
            self._progress_at = len(self._standings.runs)

    # When to stop.

    @property
    def _reason_for_no_designs(self) -> str:
        return "exhausted"

    @property
    def _has_run_everything(self) -> bool:
        return self._context.has_at_most(len(self._standings.runs))

    @property
    def _runs_without_progress(self) -> int:
        return len(self._standings.runs) - self._progress_at

    @property
    def _generation(self) -> int:
        """The runs within which a look and a step of a descent can be expected to find a gain."""
        return max(TUNING.designs_for_a_slope(self._context.domain.dimensions), self.width)

    @property
    def _keeps_failing(self) -> bool:
        """Whether the latest runs have all failed, which shows nothing of better designs."""
        return not self._standings.runs.worked[-int(TUNING.short_stall * self._generation) :].any()

    @property
    def _has_stopped_improving(self) -> bool:
        """Whether it has gone long without progress: for half of any budget, and of its runs."""
        limit = self._context.budget.limit or 0
        # A budget that pays for every design buys the certainty that none is better.
        if self._context.has_at_most(limit) or not self._standings.runs.worked.any():
            return False
        patience = max(TUNING.long_stall * self._generation, self._progress_at, limit / 2)
        return self._runs_without_progress >= patience

    def has_converged(self) -> bool:
        runs = self._standings.runs
        if self.finished in ("converged", "exhausted") or self._has_run_everything:
            return True
        if self._keeps_failing:
            return False
        refined = self._planner.refined
        if refined is not None and not self._standings.improves_on(refined + 1):
            return True
        if not runs.feasible.any():
            return False
        return self._runs_without_progress >= TUNING.short_stall * self._generation

    # The answer.

    def best(self, most_visited: Node | None) -> Candidate | None:
        return self._standings.leader

    def shortlist(self, most_visited: Node | None, count: int) -> list[Candidate]:
        """Give the best design, also if it belongs to a stage that was cut short."""
        leader = Standings.of_evidence(self._context).leader
        return [] if leader is None else [leader]

    def has_improved_on(self, points: Sequence[Points]) -> bool:
        """An earlier answer is among its runs, so it keeps that unless another is better."""
        return True

    def set_aside(self, points: Sequence[Points]) -> None:
        for point in points:
            self._context.evidence.enter(point).alive = False
