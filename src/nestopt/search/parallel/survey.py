"""A survey of the evidence: how good each design is, and how far it lies from any better one.

That distance is the design's *isolation*. An isolated design is probably in a basin of its own,
whereas one beside a better design is on a slope that is known. This is the rule of nearest-better
clustering (Preuss, 2010).

Notation: n designs, the best first.
    coordinates  (n, c)  in which uniform designs have the same spread in every direction
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from nestopt.problem.goals import Goal
from nestopt.problem.space.nodes import Floats, Node
from nestopt.search.adaptive.exclusion import uniform_points, uniform_transform
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design, points_of
from nestopt.search.surrogate.inputs import InputTransform
from nestopt.search.surrogate.learning import focus_of
from nestopt.search.surrogate.tuning import Tuning

# This bounds the time of a survey. Beyond it, the designs are thinned out evenly.
_MOST_SURVEYED = 2000


class Survey:
    """Some ``designs``, the best first, and their ``coordinates``."""

    def __init__(self, designs: Sequence[Design], coordinates: Floats) -> None:
        self.best = designs[0]
        self._designs = designs
        self._coordinates = coordinates
        self._points = points_of(designs)
        self._ranks = {design: rank for rank, design in enumerate(designs)}

    def best_in(self, region: Node) -> Design | None:
        """Give the best design of a region, if it has one."""
        ranks = np.flatnonzero(region.contains(self._points))
        return self._designs[ranks[0]] if len(ranks) else None

    def isolation(self, design: Design, ignored: Collection[Design] = ()) -> float:
        """Give a design's distance to the nearest better one that is not ``ignored``."""
        rank = self._ranks.get(design, 0)
        better = [other for other in range(rank) if self._designs[other] not in ignored]
        return float(self._distances(rank)[better].min(initial=math.inf))

    def slope_above(self, design: Design, count: int) -> list[Design]:
        """Give a design and the nearest worse ones, which are ``count`` in all."""
        rank = self._ranks[design]
        nearest = self._distances(rank)[rank:].argsort(kind="stable")[:count]
        return [self._designs[rank + offset] for offset in nearest]

    def _distances(self, rank: int) -> Floats:
        return np.asarray(np.linalg.norm(self._coordinates - self._coordinates[rank], axis=1))


class Surveyor:
    """Surveys the evidence of one run, always in the same coordinates."""

    def __init__(self, context: Context, tuning: Tuning) -> None:
        self._context = context
        self._tuning = tuning
        self._transform: InputTransform | None = None

    def survey(self, goal: Goal, included: Sequence[Design]) -> Survey | None:
        """Rank designs by their own replications, or give None if none has a value for a goal."""
        context = self._context
        tried = [design for design in context.evidence if design.count]
        thinned = tried[:: 1 + len(tried) // _MOST_SURVEYED]
        designs = [own for own in dict.fromkeys([*included, *thinned]) if own.alive]
        values = np.array([_rough_values(design, goal) for design in designs])
        known = np.flatnonzero(np.isfinite(values.reshape(-1, len(goal.measures))).all(axis=1))
        if not len(known):
            return None
        merits = focus_of(goal, list(values[known].T)).merits
        ranked = [designs[known[row]] for row in merits.argsort(kind="stable")]
        return Survey(ranked, self._coordinates(ranked))

    def _coordinates(self, designs: Sequence[Design]) -> Floats:
        domain = self._context.domain
        points = points_of(designs)
        if self._transform is None:
            uniform = uniform_points(domain, self._context.rng(0, 4))
            sample = uniform if len(uniform) > 1 else points
            self._transform = uniform_transform(domain, sample, self._tuning)
        return self._transform.coordinates(domain.features(points))


def _rough_values(design: Design, goal: Goal) -> list[float]:
    """Give a design's loss in each measure's unit, from its own replications."""
    return [design.tally_for(measure).mean / measure.unit for measure in goal.measures]
