"""Keep a scout away from the best design, so that it cannot slide into the same basin."""

import numpy as np

from nestopt.search.algebra import settle
from nestopt.search.kernels import Embedding, Frame
from nestopt.space.domain import Domain
from nestopt.space.nodes import Mask, Points


class Fence:
    """Shuts out the ``share`` of the space that is nearest to ``centre``, judged by ``uniform``."""

    def __init__(self, domain: Domain, centre: Points, uniform: Points, share: float) -> None:
        self._domain = domain
        self._frame = Frame(domain.features(uniform), np.arange(len(uniform)))
        self._centre = self._embed(centre[None])
        self._radius = np.quantile(self._distances(uniform), share)

    def _embed(self, points: Points) -> Embedding:
        return self._frame.embed(self._domain.features(points))

    def _distances(self, points: Points) -> np.ndarray:
        return settle(self._embed(points).distances(self._centre)[:, 0])

    def allows(self, points: Points) -> Mask:
        """Tell which points are far enough away."""
        allowed: Mask = self._distances(points) >= self._radius
        return allowed
