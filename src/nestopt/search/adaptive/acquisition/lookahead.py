"""The posterior covariance of a pool, as it will be after replications that are yet to be run.

In a Gaussian process the covariance does not depend on the values that are observed. So each pick
can be made as if the earlier picks had been run. Each pick is one rank-one update.

Notation: n designs, with latent values f, and replications y on the current seed.
    covariance  (n, n)  cov(f, f)
    cross       (n, n)  cov(f, y)
"""

from collections.abc import Sequence

import numpy as np

from nestopt.problem.space.nodes import Floats
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.surrogate.algebra import TINY, inverse_cholesky, subtract_outer
from nestopt.search.surrogate.gaussian_process import Beliefs


class Lookahead:
    """One measure's covariances, where a pick stands for ``repeats`` seeds.

    ``distances`` say how far each design's latent value lies from those that matter.
    """

    def __init__(self, beliefs: Beliefs, distances: Floats, repeats: int, tuning: Tuning) -> None:
        self.covariance = beliefs.covariance.copy()
        misfit = beliefs.misfit + (tuning.distance_misfit * distances) ** 2
        unshared = tuning.surrogate.min_own_noise * beliefs.noise.diagonal() / repeats
        self._noise = beliefs.noise / repeats + np.diag(unshared + misfit + TINY)
        self.begin_block([])

    @property
    def replication_variances(self) -> Floats:
        """The variance of a replication of each design on the current seed."""
        return np.maximum(self._of_replications.diagonal(), TINY)

    def allow_for_pending(self, rows: list[int], noise_share: float) -> None:
        """Condition on replications that are under way, with a share of their noise."""
        if not rows:
            return
        observed = self.covariance[np.ix_(rows, rows)]
        observed += np.diag(noise_share * self._noise.diagonal()[rows])
        explained = inverse_cholesky(observed) @ self.covariance[rows]
        self.covariance -= explained.T @ explained
        self.begin_block([])

    def begin_block(self, members: Sequence[int]) -> None:
        """Go on to a new seed, or to one that has already served some ``members``."""
        noise = self._noise
        if members:
            explained = inverse_cholesky(noise[np.ix_(members, members)]) @ noise[members]
            noise = noise - explained.T @ explained
        self.cross = self.covariance.copy()
        self._of_replications = self.covariance + noise

    def add(self, row: int) -> None:
        """Condition on a replication of one design on the current seed."""
        deviation = self.replication_variances[row] ** 0.5
        with_latent = self.cross[:, row] / deviation
        with_replications = self._of_replications[row] / deviation
        self.covariance = subtract_outer(self.covariance, with_latent, with_latent)
        self.cross = subtract_outer(self.cross, with_latent, with_replications)
        self._of_replications = subtract_outer(
            self._of_replications, with_replications, with_replications
        )
