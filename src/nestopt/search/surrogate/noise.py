"""The noise of replications on one seed: how large it is, and how much of it designs share.

Under common random numbers, designs x and x' that run on the same seed have the noise covariance

    common + Σ_r local_r · exp(−rate_r · |u − u'|²) + own · 1{x = x'}

at the level of the best designs. Elsewhere it is multiplied by the growth of the output warp, and
by a *noise factor* that is estimated from the residuals nearby.

Notation: n rows, k distinct designs, m inducing designs.
    residuals, noise_factors  (n,)
    distances                 (k, m)  squared
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nestopt.problem.goals.statistics.summaries import LARGE_SAMPLE
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.stats.tally import Tally
from nestopt.search.stats.tuning import FIRST_LOOK
from nestopt.search.surrogate.algebra import TINY, rounded
from nestopt.search.surrogate.kernels import rbf_kernel, rbf_kernels, squared_distances
from nestopt.search.surrogate.tuning import Tuning

_MAX_NOISE_FACTOR = 100
# Counts, and outputs that keep to a few values, often repeat by chance. So many equal repeats are
# needed before such an output is taken to have no noise.
_REPEATS_OF_COUNTS = FIRST_LOOK // 2
_REPEATS_OF_FEW_VALUES = LARGE_SAMPLE
_FEW_VALUES = 4


@dataclass(frozen=True)
class Noise:
    """The variances of the formula above."""

    common: float
    local: Floats
    rates: Floats
    own: float

    @property
    def total(self) -> float:
        """The variance of one replication."""
        return self.common + float(self.local.sum()) + self.own

    @property
    def unshared(self) -> float:
        """About the share of the variance that does not cancel between designs on one seed."""
        if not self.total:
            return 1
        return (self.own + float(self.local.sum()) / 2) / self.total

    def on_one_seed(self, coordinates: Floats) -> Floats:
        """Give the covariance of some designs, or of each of a stack of blocks of designs."""
        distances = squared_distances(coordinates, coordinates)
        total = np.full_like(distances, self.common)
        total += self.own * np.eye(coordinates.shape[-2])
        for weight, kernel in zip(self.local, rbf_kernels(distances, self.rates), strict=True):
            total += weight * kernel
        return total


def estimate_noise_factors(
    residuals: Floats,
    noise_factors: Floats,
    design_numbers: Points,
    freedom: float,
    distances: Floats,
    tuning: Tuning,
) -> Floats:
    """Estimate the noise factor at each inducing design, by smoothing the squared residuals.

    The ``residuals`` were standardised with the present ``noise_factors``, and each has ``freedom``
    degrees of freedom. The result is relative to the typical noise, which the fit itself sets.
    """
    squares = np.bincount(design_numbers, residuals**2 * noise_factors)
    counts = freedom * np.bincount(design_numbers)
    middle_prior, short_prior = tuning.noise_factor_priors
    _, middle_rate, short_rate = tuning.rbf_rates

    def smooth(rate: float) -> tuple[Floats, Floats]:
        nearness = rbf_kernel(distances, rate)
        return squares @ nearness + TINY, counts @ nearness

    sums, rows = smooth(middle_rate)
    typical = np.exp(np.average(np.log(sums / rows), weights=np.minimum(rows, middle_prior)))
    factors = (sums / typical + middle_prior) / (rows + middle_prior)

    # Under skewed noise, a small area looks quiet only until its rare cost is seen.
    if abs(np.mean(residuals**3)) < tuning.max_skewness * np.mean(residuals**2) ** 1.5:
        sums, rows = smooth(short_rate)
        short_range = sums / rows / typical
        factors *= (short_range / factors) ** (rows / (rows + short_prior))
    return rounded(factors.clip(1 / _MAX_NOISE_FACTOR, _MAX_NOISE_FACTOR))


def seems_noiseless(tallies: Iterable[Tally], values: Floats, unit: float) -> bool:
    """Tell whether every repeat of a design gave the same value, often enough to believe it."""
    repeats = 0
    for tally in tallies:
        if tally.variance:
            return False
        repeats += tally.count - 1
    distinct = np.unique(values)
    if len(distinct) <= _FEW_VALUES:
        return repeats >= _REPEATS_OF_FEW_VALUES
    many_ties = len(distinct) < len(values) / 2
    whole_numbers = not ((distinct * unit).round(6) % 1).any()
    if many_ties or whole_numbers:
        return repeats >= _REPEATS_OF_COUNTS
    return repeats >= 1
