"""Descents from the regions of the partition, which get the workers that one descent cannot use.

The main descent works around the best design, in the most promising region. Each *regional* descent
sets out from the best design of another region: a subregion, or a part of the surrounding region.
Regions whose best design lies far from any better one go first, since they may hold another basin.

A regional descent starts from the evidence near its design, and the main descent reads all that it
finds. It may leave its region, because a basin seldom ends at a region's border. It ends when it
takes the lead, runs into a known basin, settles, or lags far. Until then its share of the workers
follows how well it does.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nestopt.problem.space.nodes import Node, Source, Surroundings
from nestopt.search.adaptive.descent import Descent, Patience
from nestopt.search.adaptive.planning import Planner
from nestopt.search.adaptive.restarts import lags_far
from nestopt.search.adaptive.seeding import Seeding
from nestopt.search.adaptive.stages import Stage
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design
from nestopt.search.parallel.survey import Survey, Surveyor

# These bound the time that planning takes: the surrogates that are fitted, and the regions that
# are surveyed. A larger region is surveyed as its parts at this depth of the partition.
MOST_REGIONAL_DESCENTS = 6
_SURVEYED_DEPTH = 5


@dataclass
class _Record:
    """What is kept beside a regional descent.

    Attributes:
        planner: Plans its stages.
        isolation: How far its first design lay from any better one.
        designs: That design, and those that it has run.
    """

    planner: Planner
    isolation: float
    designs: set[Design]


class RegionalDescents:
    """The regional descents of one run, which take their seeds from its ``seeding``."""

    def __init__(
        self, context: Context, seeding: Seeding, common_seeds: bool, tuning: Tuning
    ) -> None:
        self._context = context
        self._seeding = seeding
        self._common_seeds = common_seeds
        self._tuning = tuning
        self._surveyor = Surveyor(context, tuning.surrogate)
        self._records: dict[Descent, _Record] = {}
        self._unread: list[Stage] = []
        #: The regions of this iteration, each with its depth in the partition.
        self._regions: dict[Node, int] = {}
        self._parts: dict[Node, list[Node]] = {}
        #: The designs that a regional descent has had, from which no other sets out.
        self._explored: set[Design] = set()

    def __contains__(self, descent: Descent) -> bool:
        return descent in self._records

    def offer(self, regions: Sequence[Source]) -> None:
        """Take the regions that an iteration compares."""
        outside = [region.parts for region in regions if isinstance(region, Surroundings)]
        # The partition is binary, so the surrounding region has about one part at each depth.
        siblings = [part for parts in outside for part in parts if isinstance(part, Node)]
        self._regions = {sibling: depth for depth, sibling in enumerate(siblings, 1)}
        subregions = [region for region in regions if isinstance(region, Node)]
        self._regions |= dict.fromkeys(subregions, len(siblings) + 1)
        self._parts = {own: parts for own, parts in self._parts.items() if own in self._regions}

    # Learning.

    def receive(self, stages: Sequence[Stage]) -> None:
        """Take the stages that have arrived, of which some may be regional."""
        self._unread += [stage for stage in stages if stage.descent in self._records]

    def prepare(self, descent: Descent, rng: np.random.Generator) -> Planner:
        """Bring a descent up to date with its replications, and give its planner."""
        self._read()
        descent.refit(rng)
        return self._records[descent].planner

    def _read(self) -> None:
        for stage in self._unread:
            descent = stage.descent
            if descent in self._records:
                descent.add(stage.observations, [own for own in stage.designs if not own.alive])
                descent.spent += len(stage)
                descent.stalled += len(stage)
                self._records[descent].designs.update(stage.designs)
            self._explored.update(stage.designs)
        self._unread = []

    # Which regions are searched.

    def end(self, descent: Descent) -> None:
        """End a descent. What it still has under way goes to the main one."""
        del self._records[descent]

    def review(
        self,
        main: Descent,
        workers: int,
        generation: Callable[[Descent], int],
        rng: np.random.Generator,
    ) -> None:
        """End the descents that have done their work, and begin as many as ``workers`` allow."""
        width = self._tuning.default_width
        wanted = min(MOST_REGIONAL_DESCENTS, math.ceil(2 * (workers - width) / width))
        if main.surrogate is None or not (self._records or wanted > 0):
            return
        self._read()
        leaders = [design for own in self._records for design in own.best_designs(1)]
        survey = self._surveyor.survey(main.goal, [*main.surrogate.designs, *leaders])
        if survey is None:
            return
        for descent in list(self._records):
            if self._is_done(descent, main, survey, generation(descent)):
                self.end(descent)
        vacancies = wanted - len(self._records)
        if vacancies > 0:
            for design, region in list(self._starts(main, survey).items())[:vacancies]:
                self._begin(design, region, main, survey, rng)

    def _is_done(self, descent: Descent, main: Descent, survey: Survey, generation: int) -> bool:
        leaders = descent.best_designs(1)
        if not leaders or leaders == main.best_designs(1):
            return True
        record = self._records[descent]
        isolation = survey.isolation(leaders[0], ignored=record.designs)
        if isolation < self._tuning.merging_share * record.isolation:
            return True
        short_stall = self._tuning.short_stall
        if descent.spent < short_stall * generation:
            return False
        has_settled = descent.has_settled(generation, Patience(1, short_stall))
        return has_settled or lags_far(self._context, descent, main)

    def _starts(self, main: Descent, survey: Survey) -> dict[Design, Node]:
        """Give the best design of each region that is worth a descent, the most isolated first."""
        taken = {survey.best, *main.best_designs(1)}
        starts = {}
        for region, depth in self._regions.items():
            if region not in self._parts:
                self._parts[region] = _parts_at_depth(region, _SURVEYED_DEPTH - depth)
            for part in self._parts[region]:
                design = survey.best_in(part)
                if design is not None and design not in taken and design not in self._explored:
                    starts[design] = part
        return {own: starts[own] for own in sorted(starts, key=survey.isolation, reverse=True)}

    def _begin(
        self, design: Design, region: Node, main: Descent, survey: Survey, rng: np.random.Generator
    ) -> None:
        """Begin a descent from a design, with enough of its neighbours to show two slopes."""
        context = self._context
        tuning = self._tuning
        descent = Descent(context, self._common_seeds, tuning, goal=main.goal)
        descent.region = region
        for_a_slope = tuning.designs_for_a_slope(context.domain.dimensions)
        descent.add_evidence(survey.slope_above(design, 2 * for_a_slope))
        descent.refit(rng)
        planner = Planner(context, self._seeding, [], tuning)
        self._records[descent] = _Record(planner, survey.isolation(design), {design})
        self._explored.add(design)

    # Sharing out the workers.

    def shares(self, current: Descent, workers: int) -> dict[Descent, int]:
        """Give each descent workers in inverse proportion to its rank. The ``current`` is first."""
        ranked = [current, *sorted(self._records, key=self._prospect)]
        weights = 1 / np.arange(1, len(ranked) + 1)
        shares = (workers * weights / weights.sum()).round().clip(1).astype(int)
        return dict(zip(ranked, shares.tolist(), strict=True))

    def _prospect(self, descent: Descent) -> tuple[bool, float]:
        """Order descents by the loss that each expects to reach. Those that meet limits lead."""
        surrogate = descent.surrogate
        if surrogate is None:
            return True, math.inf
        loss = surrogate.mean_of(surrogate.leader) / self._context.indifference
        return not surrogate.feasible, loss - descent.regret


def _parts_at_depth(region: Node, levels: int) -> list[Node]:
    """Give the regions that lie so many levels below one, or that cannot be split."""
    if levels <= 0 or region.is_singleton:
        return [region]
    return [part for half in region.split(2) for part in _parts_at_depth(half, levels - 1)]
