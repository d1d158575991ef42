"""One part of a measure, as a Gaussian process over designs and scenarios.

Notation: n designs, S scenarios, m inducing cells.
    latent, weights, unexplained  (n, S)
    factor                        (n, S, m)
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.space.domain import Features
from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.surrogate.algebra import TINY, squared_norms
from nestopt.search.surrogate.gaussian_process import GaussianProcess
from nestopt.search.surrogate.posterior import Prediction

# Two tied normal values whose difference has the deviation d have a maximum that is expected to lie
# d / √(2π) above them. A soft maximum at the temperature τ lies τ · ln 2 above them.
_TEMPERATURE_PER_DEVIATION = 1 / (math.sqrt(2 * math.pi) * math.log(2))


def in_scenarios(designs: Features, scenarios: Points, count: int) -> Features:
    """Give the features of cells: those of their designs, each in one of ``count`` scenarios."""
    return replace(designs, scenarios=(scenarios[:, None] == np.arange(count)).astype(float))


@dataclass(frozen=True)
class PartModel:
    """The ``process`` of a part, which is fitted to the losses of ``measure`` in its unit.

    Attributes:
        process: The posterior over cells.
        measure: The part, with the sign that makes less of it better for the whole.
        shares: The weight of each scenario.
        is_worst: Whether the part is that of the worst scenario, and not the weighted average.
        temperature: How soft the maximum over the scenarios is, in latent values.
    """

    process: GaussianProcess
    measure: Measure
    shares: Floats
    is_worst: bool
    temperature: float = TINY

    def latent(self, designs: Features, inducing: Points | None = None) -> Floats:
        """Give the posterior mean of every cell of some designs.

        ``inducing`` (n, S) gives the number of each cell that is an inducing one, and otherwise −1.
        """
        everywhere = np.ones((len(designs), len(self.shares)), bool)
        latent = self.process.mean(self.process.embed(_cells(designs, everywhere)))
        latent = latent.reshape(everywhere.shape)
        if inducing is not None:
            latent[inducing >= 0] = self.process.means[inducing[inducing >= 0]]
        return latent

    def losses(self, designs: Features, inducing: Points | None = None) -> Floats:
        """Give the losses that the ``latent`` values stand for."""
        return self.process.warp.invert(self.latent(designs, inducing))

    def predict(self, designs: Features, wanted: Mask, inducing: Points | None) -> Prediction:
        """Give the posterior of the ``wanted`` (n, S) cells, design after design."""
        found = self.process.prediction(self.process.embed(_cells(designs, wanted)))
        if inducing is not None:
            numbers = inducing[wanted]
            is_inducing = numbers >= 0
            found.means[is_inducing] = self.process.means[numbers[is_inducing]]
            found.factor[is_inducing] = self.process.factor[numbers[is_inducing]]
            found.unexplained[is_inducing] = 0
        return found

    def across(self, latent: Floats) -> tuple[Floats, Floats]:
        """Give each design's loss in the part, and its derivative in each cell's latent value.

        The maximum is soft. That makes it smooth, and close to what the true maximum is expected
        to be while it is not known which scenario is the worst.
        """
        warp = self.process.warp
        if not self.is_worst:
            losses = warp.invert(latent)
            return losses @ self.shares, self.shares / warp.slope(losses)
        highest = latent.max(axis=1, keepdims=True)
        odds = np.exp((latent - highest) / self.temperature)
        totals = odds.sum(axis=1, keepdims=True)
        losses = warp.invert(highest + self.temperature * np.log(totals))
        return losses[:, 0], odds / totals / warp.slope(losses)

    def softened_at(self, design: Features, inducing: Points) -> "PartModel":
        """Set the temperature by how well the two worst scenarios of one design are told apart."""
        if not self.is_worst or len(self.shares) == 1:
            return self
        cells = self.predict(design, np.ones(inducing.shape, bool), inducing)
        pair = cells.means.argsort(kind="stable")[-2:]
        variance = squared_norms(np.diff(cells.factor[pair], axis=0))[0]
        deviation = math.sqrt(variance + cells.unexplained[pair].sum())
        return replace(self, temperature=round(_TEMPERATURE_PER_DEVIATION * deviation, 4) + TINY)


def _cells(designs: Features, wanted: Mask) -> Features:
    rows, scenarios = np.nonzero(wanted)
    return in_scenarios(designs[rows], scenarios, wanted.shape[1])
