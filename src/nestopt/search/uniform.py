"""The paper's estimate of a region: the least of N uniform points, again and again."""

from collections.abc import Callable, Sequence
from collections.abc import Set as AbstractSet

import numpy as np
from numpy.typing import NDArray

from nestopt.search.leaderboard import Leaderboard, fingerprints
from nestopt.search.strategy import Context, for_each, off_loop
from nestopt.simulation.budget import BudgetSpent
from nestopt.space.nodes import Node, Points, Source, Surroundings
from nestopt.stats.special import Floats
from nestopt.stats.tally import Tally

_FIRST_BATCH = 1024


class RegionStream:
    """The observations X(i, j) of one region in one iteration (steps 3-5).

    ``seeds`` gives the seeds of its replications by their numbers. Designs whose fingerprints are
    in ``set_aside`` are not simulated again. ``relapsed`` says that one of its best designs both
    worked and failed.
    """

    def __init__(
        self,
        context: Context,
        region: Source,
        points: int,
        rng: np.random.Generator,
        seeds: Callable[[Points], NDArray[np.uint32]],
        set_aside: AbstractSet[int],
    ) -> None:
        self.first: Floats = np.empty(0)
        self.tally = Tally()
        self.observations = self.replications = 0
        self.leaderboard = Leaderboard()
        self.failed: set[int] = set()
        self.relapsed = False
        self._context, self._region, self._points = context, region, points
        self._rng, self._seeds, self._set_aside = rng, seeds, set_aside
        self._alone = isinstance(region, Node) and region.is_singleton
        self._batch_size = _FIRST_BATCH

    def cost(self, total: int) -> int:
        """Give the replications that it would take to have ``total`` observations."""
        return max(0, total - self.observations) * self._points

    async def extend(self, total: int) -> None:
        """Observe until there are ``total``, in bounded memory."""
        in_first_stage = not self.observations
        while self.observations < total and not (self._alone and self.failed):
            count = min(total - self.observations, max(1, self._batch_size // self._points))
            values = await self._replicate(count * self._points)
            observed = np.fmin.reduce(values.reshape(count, self._points), axis=1)
            self.observations += count
            self.tally = Tally() if self._alone and self.failed else self.tally + Tally.of(observed)
            if in_first_stage:
                self.first = np.append(self.first, observed)

    async def _replicate(self, count: int) -> Floats:
        if self._alone:
            points, keys, seeds = self._draw(count)
        else:
            points, keys, seeds = await off_loop(self._draw, count)
        self._batch_size = self._context.batch_size(points.shape[1])
        values = np.full(count, np.nan)
        live: slice | Points = slice(None)
        if self._set_aside:
            live = np.flatnonzero([key not in self._set_aside for key in keys.tolist()])
        # The surroundings vary most, and so have the longest second stage. If their first stage
        # ends before the others' do, workers go straight on to it instead of waiting.
        hurry = isinstance(self._region, Surroundings) and not self.observations
        values[live] = await self._context.buy(points[live], seeds[live], 6 if hurry else 1)
        self.replications += len(seeds[live])
        self.failed.update(failed := keys[np.isnan(values)].tolist())
        self.leaderboard.observe(points, keys, values)
        self.relapsed |= any(key in self.leaderboard for key in failed)
        return values

    def _draw(self, count: int) -> tuple[Points, Points, NDArray[np.uint32]]:
        points = self._region.sample(count, self._rng)
        numbers = self.observations * self._points + np.arange(count)
        return points, fingerprints(points), self._seeds(numbers)


async def extend_within(
    allowance: Callable[[], float], streams: Sequence[RegionStream], totals: list[int]
) -> None:
    """Bring each stream up to its total at once, or raise ``BudgetSpent`` if that is too dear."""
    if sum(s.cost(total) for s, total in zip(streams, totals, strict=True)) > allowance():
        raise BudgetSpent
    await for_each(len(streams), lambda index: streams[index].extend(totals[index]))
