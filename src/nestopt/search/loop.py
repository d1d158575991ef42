"""The nested-partitions loop that every method shares.

The source is S. Ólafsson, "Iterative Ranking-and-Selection for Large-Scale Optimization", whose
algorithm has twelve steps. The loop performs step 1 (partition), step 10 (move), step 11 (count
visits) and step 12 (stop). Sampling and comparing the regions is left to a `Strategy`.

Terms:
    most promising region  the region σ(k) that iteration k partitions, at first the whole space
    subregions             the parts of that partition
    surrounding region     all designs outside the most promising region
    singleton              a region that holds one design, and so cannot be partitioned
    address                a region's position in the tree: the subregion taken at each depth
"""

import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from nestopt.backends.pausing import current_pause
from nestopt.problem.space.nodes import Node, Source, Surroundings
from nestopt.records import Iteration, Move
from nestopt.search.budget import BudgetSpent
from nestopt.search.concurrency import off_loop
from nestopt.search.context import Candidate, Context
from nestopt.search.stopping import SearchState, Stop
from nestopt.search.strategy import Strategy, Verdict

Report = Callable[[Iteration], Awaitable[None]]
Store = Callable[[Iteration], Iteration]
Address = tuple[int, ...]


@dataclass(frozen=True)
class _Level:
    """One level of the path from the root: its subregions, and the index of the one taken."""

    subregions: Sequence[Node]
    taken: int

    @property
    def region(self) -> Node:
        """The subregion that was taken."""
        return self.subregions[self.taken]

    @property
    def siblings(self) -> list[Node]:
        """The subregions that were not taken."""
        return [other for index, other in enumerate(self.subregions) if index != self.taken]


class NestedPartitions:
    """The walk of the most promising region through the partition tree.

    Args:
        context: What the parts of this run share.
        strategy: Samples and compares the regions in each iteration.
        store: Saves an iteration and returns it. If the iteration repeats one from an interrupted
            run, the returned record has that run's elapsed time.
        report: Is awaited with each iteration after it has been saved.

    Attributes:
        iterations: The records of all iterations so far, inherited ones included.
        most_visited: The singleton that has most often been the most promising region, if any.
    """

    def __init__(self, context: Context, strategy: Strategy, store: Store, report: Report) -> None:
        self.iterations: list[Iteration] = []
        self.most_visited: Node | None = None
        self._context = context
        self._strategy = strategy
        self._store = store
        self._report = report
        self._levels: list[_Level] = []
        self._visits: Counter[Address] = Counter()
        self._most_visits = 0
        self._start_time = _unpaused_time()

    @property
    def address(self) -> Address:
        """The address of the most promising region."""
        return tuple(level.taken for level in self._levels)

    @property
    def _path(self) -> list[Node]:
        """The regions from the root to the most promising region."""
        return [self._context.domain.root, *(level.region for level in self._levels)]

    @property
    def _region(self) -> Node:
        """The most promising region."""
        return self._levels[-1].region if self._levels else self._context.domain.root

    def best(self) -> Candidate | None:
        """Return the best design so far, or None if no replication has succeeded."""
        return self._strategy.best(self.most_visited)

    async def inherit(self, iterations: Sequence[Iteration]) -> None:
        """Adopt the iterations of an earlier run, and continue from the region they reached."""
        await off_loop(self._replay_moves, iterations)
        for iteration in iterations:
            self.iterations.append(self._store(iteration))
            await self._report(iteration)
        elapsed = iterations[-1].elapsed if iterations else 0
        self._start_time = _unpaused_time() - elapsed

    def _replay_moves(self, iterations: Sequence[Iteration]) -> None:
        """Repeat the moves of earlier iterations, for as long as they fit this run's partition."""
        for iteration, following in zip_longest(iterations, iterations[1:]):
            subregions, regions = self._partition()
            if iteration.path != self.address or len(regions) != len(iteration.regions):
                return
            # A record does not say how far a backtrack went, but the next record's depth does.
            retreat = iteration.depth - following.depth if following else 1
            self._move(subregions, iteration.chosen, max(1, retreat))
            self._count_visit()

    async def run(self, stop: Stop | None) -> str:
        """Iterate until the budget, the stopping rule or the strategy ends the search.

        Returns:
            The reason for the end, as `Result.stop_reason` gives it.
        """
        async with self._strategy.running():
            while True:
                reason = await self._iterate(stop)
                if reason:
                    return reason

    async def _iterate(self, stop: Stop | None) -> str | None:
        """Perform one iteration, and return the reason to stop if there is one."""
        region = self._region
        address = self.address
        subregions, regions = await off_loop(self._partition)
        try:
            verdict = await self._strategy.compare(regions, self._path)
        except BudgetSpent:
            return "budget"
        self._context.budget.check_alive()

        move = self._move(subregions, verdict.chosen, verdict.retreat)
        self._count_visit()
        iteration = await self._record(region, address, verdict, move)

        state = SearchState(len(self.iterations), self._most_visits, iteration.elapsed)
        reason = None if stop is None else stop._reason(state)
        return reason or self._strategy.finished

    def _partition(self) -> tuple[Sequence[Node], list[Source]]:
        """Partition the most promising region (step 1).

        Returns:
            Its subregions, and all the regions to compare: the subregions, followed by the
            surrounding region unless that is empty. A singleton is its own only subregion.
        """
        region = self._region
        subregions = [region] if region.is_singleton else region.split(self._strategy.subregions)
        regions: list[Source] = list(subregions)
        outside = [sibling for level in self._levels for sibling in level.siblings]
        if outside:
            regions.append(Surroundings(outside))
        return subregions, regions

    def _move(self, subregions: Sequence[Node], chosen: int, retreat: int) -> Move:
        """Descend into the chosen subregion, or backtrack by `retreat` levels (step 10)."""
        surroundings_won = chosen == len(subregions)
        if surroundings_won:
            del self._levels[-retreat:]
            return "backtrack"
        if self._region.is_singleton:
            return "stay"
        self._levels.append(_Level(subregions, chosen))
        return "descend"

    def _count_visit(self) -> None:
        """Count a visit to a singleton, and keep track of the most visited one (step 11)."""
        if not self._region.is_singleton:
            return
        address = self.address
        self._visits[address] += 1
        if self._visits[address] > self._most_visits:
            self.most_visited = self._region
            self._most_visits = self._visits[address]

    async def _record(
        self, region: Node, address: Address, verdict: Verdict, move: Move
    ) -> Iteration:
        """Save and report the iteration that partitioned `region`, and return its record."""
        theta, mean = self._context.present(self.best())
        elapsed = _unpaused_time() - self._start_time
        iteration = self._store(
            Iteration(
                index=len(self.iterations),
                region=region.label,
                path=address,
                regions=verdict.records,
                chosen=verdict.chosen,
                move=move,
                best=theta,
                mean=mean,
                replications=verdict.replications or self._context.budget.replications.spent,
                elapsed=elapsed,
            )
        )
        self.iterations.append(iteration)
        # A resumed run replays its iterations quickly, so its clock is set to the stored time.
        self._start_time += elapsed - iteration.elapsed
        await self._report(iteration)
        return iteration


def _unpaused_time() -> float:
    """Read a clock that stands still while the search is paused."""
    return time.monotonic() - current_pause().seconds
