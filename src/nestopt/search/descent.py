"""One descent of an adaptive search: from uniform points down to a design that it cannot better."""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.search.archive import Design, points_of
from nestopt.search.model import Model
from nestopt.search.planner import settle, P
from nestopt.search.strategy import Candidate, Context
from nestopt.stats.race import Belief
from nestopt.stats.special import Floats

_MODELLED = int(P("N", 200))


class Descent:
    """The designs that one descent works with, and its model of them."""

    def __init__(self, context: Context, common_seeds: bool) -> None:
        self.model: Model | None = None
        self.stages = self.spent = self.stalled = 0
        self._context, self._common_seeds = context, common_seeds
        self._anchor: Design | None = None

    def update(self, newest: Sequence[Design], rng: np.random.Generator) -> None:
        """Fit the model again, with the designs that a stage has just simulated."""
        unit = self._context.indifference
        guesses = {design: design.tally.mean / unit for design in newest}
        if (old := self.model) is not None:
            guesses |= zip(old.designs, old.means.tolist(), strict=True)
        designs = [design for design in self._retained(newest, rng) if design.alive]
        self.stages += 1
        if not designs:
            self.model = None
            return
        self.model = model = Model(
            self._context.domain,
            designs,
            settle(np.array([guesses[design] for design in designs])),
            unit,
            self._common_seeds,
            old and old.weights,
        )
        self.stalled += 1
        leader = int(settle(model.means + 0.5 * model.errors).argmin())
        anchor = designs.index(self._anchor) if self._anchor in designs else None
        if anchor is None or model.means[anchor] - model.means[leader] > 0.75:
            self._anchor, self.stalled = designs[leader], 0

    def _retained(self, newest: Sequence[Design], rng: np.random.Generator) -> list[Design]:
        """Choose what to model: the newest, the best, and a random rest that favours the measured."""
        newest = [design for design in newest if design.alive]
        if len(newest) > _MODELLED // 2:
            newest = sorted(newest, key=lambda design: design.tally.mean)
            newest = [
                *newest[: _MODELLED // 4],
                *newest[_MODELLED // 4 :: 1 + 4 * len(newest) // _MODELLED],
            ]
        if (old := self.model) is None:
            return newest
        priority = rng.standard_exponential(len(old.designs)) / (
            np.maximum(old.leverage, 0) + 0.01
        ) ** P("LEV", 2)
        priority[settle(old.means).argsort(kind="stable")[: _MODELLED // 6]] = 0
        kept = [old.designs[row] for row in priority.argsort(kind="stable")]
        anchor = [self._anchor] if self._anchor else []
        return list(dict.fromkeys([*anchor, *newest, *kept]))[:_MODELLED]

    def candidates(self, count: int) -> dict[Design, Candidate]:
        """Give the leader, then the designs most likely to beat it."""
        if (model := self.model) is None:
            return {}
        hope = settle(model.means - 0.5 * model.errors)
        hope[settle(model.means + 0.5 * model.errors).argmin()] = -math.inf
        unit = self._context.indifference
        found = {}
        for row in hope.argsort(kind="stable")[:count]:
            design = model.designs[row]
            mean, error = settle(np.array([model.means[row], model.errors[row]])) * unit
            found[design] = Candidate(
                design.point, Belief(float(mean), float(error), design.observed)
            )
        return found
