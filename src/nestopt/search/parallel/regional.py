"""Descents in the regions of the partition, which get the workers that one descent cannot use.

The main descent searches around the best design. Each *regional* descent is kept to a region that
does not hold that design: a subregion of the most promising region, or one of the parts of the
surrounding region. It reads the study's evidence in its region, and the main descent reads all that
it finds. Regions that do well get more workers, and one that is spent gives way to another.
"""

import math
from collections.abc import Callable, Sequence
from itertools import compress, product

import numpy as np

from nestopt.problem.space.nodes import Node, Source, Surroundings
from nestopt.search.adaptive.descent import Descent, Patience
from nestopt.search.adaptive.planning import Planner
from nestopt.search.adaptive.restarts import lags_far
from nestopt.search.adaptive.seeding import Seeding
from nestopt.search.adaptive.stages import Stage
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.context import Context
from nestopt.search.evidence.designs import points_of

# This bounds the time that planning takes, since each descent has its own surrogate.
_MOST_REGIONS = 4


class RegionalDescents:
    """The regional descents of one run, which take their seeds from its ``seeding``.

    Attributes:
        descents: Those that are under way, with the planner of each.
        unread: The stages that have arrived, and that they have not been given.
    """

    def __init__(
        self, context: Context, seeding: Seeding, common_seeds: bool, tuning: Tuning
    ) -> None:
        self.descents: dict[Descent, Planner] = {}
        self.unread: list[Stage] = []
        self._context = context
        self._seeding = seeding
        self._common_seeds = common_seeds
        self._tuning = tuning
        #: The regions that could be searched, from the largest to the smallest.
        self._offered: list[Node] = []
        #: The labels of the regions in which a descent has come to its end.
        self._spent: set[str] = set()
        self._begun = 0

    def offer(self, regions: Sequence[Source]) -> None:
        """Take the regions that an iteration compares."""
        subregions = [region for region in regions if isinstance(region, Node)]
        outside = [region.parts for region in regions if isinstance(region, Surroundings)]
        siblings = [part for parts in outside for part in parts if isinstance(part, Node)]
        self._offered = [region for region in (*siblings, *subregions) if not region.is_singleton]

    def prepare(self, descent: Descent, rng: np.random.Generator) -> Planner:
        """Bring a descent up to date with the evidence, and give its planner."""
        self._read()
        descent.refit(rng)
        return self.descents[descent]

    def _read(self) -> None:
        """Give each descent what has been found in its region, whoever has planned it."""
        for stage, descent in product(self.unread, self.descents):
            set_aside = [design for design in stage.designs if not design.alive]
            descent.add(stage.observations, set_aside)
            if stage.descent is descent:
                descent.spent += len(stage)
                descent.stalled += len(stage)
        self.unread = []

    # Which regions are searched.

    def end(self, descent: Descent) -> None:
        """End a descent, and search its region no more."""
        del self.descents[descent]
        self._spent.add(descent.region.label)

    def end_the_finished(self, main: Descent, generation: Callable[[Descent], int]) -> None:
        """End each descent that has settled or lags far, or whose region the main one is in."""
        self._read()
        short_stall = self._tuning.short_stall
        for descent in list(self.descents):
            length = generation(descent)
            has_settled = descent.has_settled(length, Patience(1, short_stall))
            is_spent = has_settled or lags_far(self._context, descent, main)
            if self._holds_the_best(descent.region, main):
                del self.descents[descent]
            elif is_spent and descent.spent >= short_stall * length:
                self.end(descent)

    def begin_one(self, main: Descent, workers: int, rng: np.random.Generator) -> None:
        """Begin a descent in a new region, if so many ``workers`` are enough for one more."""
        wanted = min(_MOST_REGIONS, self._spare(workers) / self._tuning.default_width)
        if len(self.descents) >= wanted or main.surrogate is None:
            return
        taken = self._spent | {descent.region.label for descent in self.descents}
        untaken = (region for region in self._offered if region.label not in taken)
        free = [region for region in untaken if not self._holds_the_best(region, main)]
        if not free:
            return
        # They take turns: the largest may hide another basin, and the smallest a nearby one.
        region = free[-1] if self._begun % 2 else free[0]
        self._begun += 1

        context = self._context
        descent = Descent(context, self._common_seeds, self._tuning, region.contains, main.goal)
        descent.region = region
        designs = list(context.evidence)
        descent.add_evidence(list(compress(designs, region.contains(points_of(designs)))))
        descent.refit(rng)
        self.descents[descent] = Planner(context, self._seeding, [], self._tuning)

    def _holds_the_best(self, region: Node, main: Descent) -> bool:
        best = main.best_designs(1)
        return bool(best) and bool(region.contains(points_of(best))[0])

    # Sharing the workers.

    def _spare(self, workers: int) -> int:
        """Give the workers that the descent around the best design leaves to the regions."""
        tuning = self._tuning
        return int(tuning.regional_share * max(0, workers - tuning.default_width))

    def shares(self, current: Descent, workers: int) -> dict[Descent, int]:
        """Share out the workers. A region's share is in inverse proportion to its rank."""
        ranked = sorted(self.descents, key=self._prospect)
        weights = 1 / np.arange(1, len(ranked) + 1)
        regional = np.ceil(self._spare(workers) * weights / weights.sum()).astype(int).tolist()
        shares = dict(zip(ranked, regional, strict=True))
        return {current: max(1, workers - sum(regional)), **shares}

    def _prospect(self, descent: Descent) -> tuple[bool, float]:
        """Order descents by the loss that each expects to reach. Those that meet limits lead."""
        surrogate = descent.surrogate
        if surrogate is None:
            return False, -math.inf
        loss = surrogate.mean_of(surrogate.leader) / self._context.indifference
        return not surrogate.feasible, loss - descent.regret
