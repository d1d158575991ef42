"""Screening of seeds, for an objective that only a tail of the outcomes decides.

At the level 0.9, nine seeds in ten say almost nothing of a CVaR, and a small budget has only a few
dozen blocks. But a seed that is bad for one design tends to be bad for those near it. So the leader
is first run on a *batch* of fresh seeds, and each block gets the most extreme seed that no block
has had. This is two-phase sampling (Neyman, 1938).

The surrogate allows for it by counting every seed once (``surrogate/distributions.py``). The race
and the measurement never see these seeds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.seeding import Order, Seeding
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design


@dataclass
class _Batch:
    """One ``design`` on the fresh seeds at ``places``, of which so many are ``ordered``."""

    design: Design
    places: Points
    ordered: int = 0


class Screen:
    """Finds the seeds in the tail, and gives them to the blocks of one planner.

    Attributes:
        is_on: Whether the stage that is being planned uses screened seeds.
    """

    def __init__(self, context: Context, seeding: Seeding, tuning: Tuning) -> None:
        self.is_on = False
        self._context = context
        self._seeding = seeding
        self._least_block, self._block_size = tuning.block_size
        self._tail = context.goal.sole_tail
        self._batch: _Batch | None = None
        #: How far towards the tail each unused seed lay in its batch, by its place.
        self._severities: dict[int, float] = {}
        #: Whether a block has begun since the last batch.
        self._needs_a_batch = True

    def plan(
        self, descent: Descent, is_wide: bool, size: int, pending: Sequence[Design]
    ) -> list[Order]:
        """Give up to ``size`` orders that screen seeds, or none if the blocks need none."""
        self.is_on = not is_wide and self._pays(descent)
        batch = self._batch
        if batch and not batch.design.alive:
            self._batch = None
        elif batch and batch.ordered == len(batch.places) and batch.design not in pending:
            self._read(batch)
            self._batch = None
        if not self.is_on:
            return []
        needs_a_seed = len(self._seeding.members) + size > self._block_size or not self._severities
        if self._batch is None and self._needs_a_batch and needs_a_seed:
            self._batch = self._new_batch(descent)
        if self._batch is None:
            return []
        batch = self._batch
        places = batch.places[batch.ordered :][:size]
        batch.ordered += len(places)
        return [Order.alone(batch.design, place) for place in places]

    def order(self, design: Design, repeats: int, block_size: int) -> Order:
        """Give a design its seeds. A new block gets the most extreme unused seed, if any."""
        seeding = self._seeding
        if self.is_on and repeats == 1 and not seeding.can_join(design, repeats, block_size):
            self._needs_a_batch = True
            if self._severities:
                place = max(self._severities, key=self._severities.__getitem__)
                del self._severities[place]
                seeding.open_block(np.array([place]))
        if seeding.can_join(design, repeats, block_size) and seeding.has_screened(design):
            return Order.alone(design, seeding.fresh(1)[0])
        return seeding.order(design, repeats, block_size)

    def _pays(self, descent: Descent) -> bool:
        """Tell whether screening pays: seeds are too few, and designs share most of their noise."""
        context = self._context
        noise = descent.noise
        # Without a final selection, the answer's outputs would be those of its bad seeds.
        if self._tail is None or noise is None or context.confidence is None:
            return False
        [leader] = descent.front()
        [objective] = context.goal.objectives
        if any(part.pools(own) for part, own in objective.summaries_in(leader.samples)):
            # The lists of most replications reach into the tail.
            return False
        has_too_few_seeds = noise.total > self._seeding.next_seed
        return has_too_few_seeds and 2 / noise.unshared > self._least_block

    def _new_batch(self, descent: Descent) -> _Batch:
        """Take enough seeds for one in the tail, but no more than a block has designs."""
        assert self._tail is not None
        [leader] = descent.front()
        count = min(round(1 / self._tail.share), self._block_size)
        self._needs_a_batch = False
        return _Batch(leader, self._seeding.fresh(count))

    def _read(self, batch: _Batch) -> None:
        """Score the seeds of a finished batch. Standard scores compare across designs."""
        places = np.intersect1d(batch.places, batch.design.places)
        outcomes = self._outcomes(batch.design, places)
        if len(outcomes) and np.ptp(outcomes):
            scores = (outcomes - outcomes.mean()) / outcomes.std()
            self._severities.update(zip(places.tolist(), scores.tolist(), strict=True))

    def _outcomes(self, design: Design, places: Points) -> Floats:
        """Give the tail's quantity at some places, with the sign that puts the tail on top."""
        tail = self._tail
        assert tail is not None
        [objective] = self._context.goal.objectives
        totals = tail.totals(dict(objective.summaries_in(design.samples_at(places)))[tail])
        return totals if tail.is_upper else -totals
