"""Fit the weights of the covariance, by MacKay's fixed-point iteration.

The covariance of the responses y is K = Σ_j w_j K_j. With α = K⁻¹y, the marginal likelihood is
stationary where α'K_jα = tr(K⁻¹K_j), so each weight is multiplied by the ratio of the two.

Notation: n rows, J kernels, p pairs of rows that share a design or a block.
    dense   (J, n, n)  the K_j of the signal's kernels
    sparse  (6, p)     the K_j of the nugget, the misfit and the noise, which are 0 off those pairs
"""

from dataclasses import dataclass, replace

import numpy as np

from nestopt.problem.space.nodes import Floats
from nestopt.search.surrogate.algebra import invert
from nestopt.search.surrogate.hyperparameters import NOISE_PARTS, Sample, Weights
from nestopt.search.surrogate.kernels import Embedding, rbf_kernels, squared_distances
from nestopt.search.surrogate.tuning import Tuning
from nestopt.search.surrogate.warps import Link

# The iteration takes up to so many steps, each of which changes a weight by up to this factor.
_MAX_STEPS = 4
_MAX_FACTOR = 10
# It ends sooner once a step is expected to change twice the log likelihood by less than this.
_TOLERANCE = 6
# It starts with these shares of the responses' variance.
_FIRST_NUGGET = 1e-3
_FIRST_NOISE = 0.01
_JITTER = 1e-11
# The places of the smooth kernels among the weights.
_LINEAR = 0
_SQUARES = 1
_QUADRATIC = -4
_LONG_RANGE = -3


class Components:
    """The matrices K_j of one sample, whose responses have the variance ``spread``."""

    def __init__(
        self, sample: Sample, embedding: Embedding, rates: Floats, warp: Link, spread: float
    ) -> None:
        self.spread = spread
        coordinates = embedding.coordinates
        self.products: Floats = coordinates @ coordinates.T
        self.distances = squared_distances(coordinates, coordinates, self.products.copy())

        linear = len(embedding.features)
        self.dense = np.empty((linear + 1 + len(rates), *self.products.shape))
        for features, matrix in zip(embedding.features, self.dense, strict=False):
            np.matmul(features, features.T, out=matrix)
        np.square(self.products, out=self.dense[linear])
        self.rbf = self.dense[linear + 1 :]
        for kernel, matrix in zip(rbf_kernels(self.distances, rates), self.rbf, strict=True):
            matrix[:] = kernel
        self._build_sparse(sample, warp)

    def _build_sparse(self, sample: Sample, warp: Link) -> None:
        rows = sample.rows
        same_design = sample.design_numbers[:, None] == sample.design_numbers
        same_seeds = (rows.blocks[:, None] == rows.blocks) & sample.common_seeds
        i, j = np.nonzero(same_design | same_seeds)
        self.pairs = i, j

        latent = warp(rows.fitted_means).clip(0)
        deviations = warp.latent_noise_growth(rows.fitted_means)
        deviations *= np.sqrt(rows.noise_factors / rows.counts)
        noise = np.zeros(len(i)) if sample.noiseless else deviations[i] * deviations[j]
        shared = np.where(same_seeds[i, j], noise, 0)
        self.sparse = np.array(
            [
                np.where(same_design[i, j], self.spread, 0),
                np.where(same_design[i, j], latent[i] * latent[j], 0),
                shared,
                shared * self.rbf[0][i, j],
                shared * self.rbf[1][i, j],
                np.where(i == j, noise, 0),
            ]
        )

    def covariance(self, weights: Floats) -> Floats:
        """Give K for a vector of weights. A constant kernel lets the level be fitted too."""
        kernels = len(self.dense)
        flat = (self.spread * weights[:kernels]) @ self.dense.reshape(kernels, -1)
        covariance: Floats = flat.reshape(self.products.shape) + self.spread
        covariance[self.pairs] += weights[kernels:] @ self.sparse
        covariance.flat[:: len(covariance) + 1] *= 1 + _JITTER
        return covariance

    def traces(self, matrix: Floats) -> Floats:
        """Give tr(matrix · K_j) for each j."""
        of_kernels = self.dense.reshape(len(self.dense), -1) @ matrix.ravel()
        return np.append(self.spread * of_kernels, self.sparse @ matrix[self.pairs])


@dataclass(frozen=True)
class Solution:
    """The ``weights`` that were tried last, with their α and their αα' − K⁻¹, and the next ones."""

    weights: Weights
    alpha: Floats
    sensitivity: Floats
    next_weights: Weights


def fit_weights(
    components: Components,
    responses: Floats,
    start: Weights | None,
    sample: Sample,
    tuning: Tuning,
) -> Solution:
    """Take a few steps from ``start``, for responses whose mean is 0."""
    kernels = len(components.dense)
    low, high = _bounds(kernels, components.spread, sample, tuning)

    def allowed(vector: Floats) -> Floats:
        weights = Weights.from_vector(vector.clip(low, high))
        return _with_noise_floors(weights, sample, tuning).to_vector()

    # Under this prior, a kernel or a misfit of which the data say nothing grows at each step.
    prior = (
        tuning.weight_prior * Weights(np.full(kernels, 2.0), 1, 2, np.ones(NOISE_PARTS)).to_vector()
    )
    penalties = _selection_bias_penalties(kernels, tuning)
    if sample.log_link is not None or sample.has_lone_outliers:
        penalties *= _roughness_penalties(kernels, tuning.roughness_penalty)
    start = start or _first_weights(kernels, components.spread, sample)
    weights = allowed(start.to_vector())
    for _ in range(_MAX_STEPS):
        tried = weights
        inverse = invert(components.covariance(tried))
        alpha = inverse @ responses
        outer = np.outer(alpha, alpha)
        observed = tried * components.traces(outer)
        expected = tried * components.traces(inverse)
        factors = (observed.clip(0) + prior) / (expected.clip(0) * penalties + tuning.weight_prior)
        weights = allowed(tried * factors.clip(1 / _MAX_FACTOR, _MAX_FACTOR))
        if np.abs(np.log(weights / tried) * (observed - expected)).sum() < _TOLERANCE:
            break
    return Solution(
        Weights.from_vector(tried), alpha, outer - inverse, Weights.from_vector(weights)
    )


def _first_weights(kernels: int, spread: float, sample: Sample) -> Weights:
    noise = max(sample.measured_noise, _FIRST_NOISE * spread)
    return Weights(
        kernels=np.full(kernels, 1 / kernels),
        nugget=_FIRST_NUGGET,
        misfit=_FIRST_NUGGET,
        noise=np.full(NOISE_PARTS, noise / NOISE_PARTS),
    )


def _selection_bias_penalties(kernels: int, tuning: Tuning) -> Floats:
    """Penalise the nugget and the shortest-range kernel, which could explain lucky designs."""
    of_kernels = np.ones(kernels)
    of_kernels[-1] = tuning.selection_bias_penalty
    return Weights(of_kernels, tuning.selection_bias_penalty, 1, np.ones(NOISE_PARTS)).to_vector()


def _roughness_penalties(kernels: int, penalty: float) -> Floats:
    """Penalise all but the smooth kernels. The others could explain a single rare event."""
    of_kernels = np.full(kernels, penalty)
    of_kernels[[_LINEAR, _SQUARES, _QUADRATIC, _LONG_RANGE]] = 1
    return Weights(of_kernels, penalty, penalty, np.ones(NOISE_PARTS)).to_vector()


def _bounds(kernels: int, spread: float, sample: Sample, tuning: Tuning) -> tuple[Floats, Floats]:
    """Give the least and the greatest weights. The least are negligible, but can grow again."""
    low = Weights(
        kernels=np.full(kernels, 1e-9 + 1e-4 / spread),
        nugget=1e-11 + 1e-5 / spread,
        misfit=1e-8,
        noise=np.full(NOISE_PARTS, 1e-5),
    )
    high = Weights(
        kernels=np.full(kernels, 1e3),
        nugget=10,
        misfit=tuning.max_misfit,
        noise=np.full(NOISE_PARTS, _max_noise(sample, tuning) + 1e-4),
    )
    if sample.has_lone_outliers:
        # An outlier would pass for a poor design, and say nothing of the designs around it.
        high = replace(high, misfit=low.misfit)
    if sample.log_link is not None:
        deviations = sample.log_link.scale * np.array(tuning.least_log_odds_deviations)
        low.kernels[[_LINEAR, _LONG_RANGE]] = deviations**2 / spread
    return low.to_vector(), high.to_vector()


def _max_noise(sample: Sample, tuning: Tuning) -> float:
    """Bound the noise at the best designs by twice the scatter of the best rows."""
    rows = sample.rows
    count = max(tuning.min_rows_for_noise, int(tuning.reserved_share * len(rows)))
    best = sample.merits.argsort(kind="stable")[:count]
    squares = (rows.values[best] - rows.values[best].mean()) ** 2
    scatter = float(squares @ rows.counts[best]) / len(best)
    return 2 * max(scatter, sample.measured_noise)


def _with_noise_floors(weights: Weights, sample: Sample, tuning: Tuning) -> Weights:
    """Keep the noise near what repeats have measured, or the nugget could take its place."""
    least_share = tuning.min_noise_share if sample.log_link is None else 1
    least_total = least_share * sample.measured_noise
    factor = max(1, least_total / weights.noise.sum())
    common, long_range, middle_range, own = weights.noise * factor
    if sample.common_seeds:
        # A seed's effect is seldom as smooth as an RBF kernel, so some of it is each design's own.
        own = max(own, tuning.min_own_noise * (long_range + middle_range))
    if sample.log_link is not None:
        # An event does not add the same amount to every design, so it never cancels fully.
        own = max(own, common + long_range + middle_range)
    return replace(weights, noise=np.array([common, long_range, middle_range, own]))
