"""One local search: the best design that it has reached, and the trust region around that.

The trust region is a box. As usual (Nocedal and Wright, *Numerical Optimization*, chapter 4), it
is doubled after a long step that succeeds, and halved after failure. A step that fails also mends
the surrogate, so it takes as many to halve the box as it takes runs to learn a slope.
"""

from dataclasses import dataclass

import numpy as np

from nestopt.problem.space.domain import Domain
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.adaptive.tuning import TUNING
from nestopt.search.exact.runs import Runs
from nestopt.search.exact.steps import Box

# From the centre of the space, a box with this radius holds all of it.
_MAX_RADIUS = 0.5


@dataclass(eq=False)
class Descent:
    """A descent that has got to the run in the row ``centre``.

    Attributes:
        radius: Half the width of its trust region, as a share of each number's range.
        failures: How many stages in a row have failed to improve on the centre.
    """

    centre: int
    radius: float = _MAX_RADIUS / 2
    failures: float = 0

    def has_stalled(self, domain: Domain) -> bool:
        """Tell whether it has failed for so long that the surrogate is no guide here."""
        return self.failures >= TUNING.long_stall * (domain.dimensions + 1)

    def box(self, domain: Domain, runs: Runs) -> Box:
        """Give the trust region, which always reaches the next value of each number."""
        [numbers] = domain.features(runs.points[[self.centre]]).numbers
        radii = self.radius if domain.scales is None else domain.scales.steps.clip(self.radius)
        return Box((numbers - radii).clip(0, 1), (numbers + radii).clip(0, 1))

    def learn(self, domain: Domain, runs: Runs, row: int, share: float) -> None:
        """Take in the run of one of its steps, which was some ``share`` of a stage."""
        if runs.beats(row, self.centre):
            ends = domain.features(runs.points[[self.centre, row]]).numbers
            length = float(np.ptp(ends, axis=0).max(initial=0))
            self.centre = row
            self.failures = 0
            self.radius = min(_MAX_RADIUS, max(self.radius, 2 * length))
        else:
            self.failures += share
            self.radius /= 2 ** (share / (domain.dimensions + 1))


def distances_from(domain: Domain, points: Points, centre: Points) -> Floats:
    """Give how far some points lie from another. A choice that differs counts as a whole range."""
    features = domain.features(points)
    own = domain.features(centre[None])
    squares = ((features.numbers - own.numbers) ** 2).sum(axis=1)
    return np.asarray(np.sqrt(squares + (features.unordered != own.unordered).sum(axis=1)))
