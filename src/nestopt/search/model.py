"""A Gaussian-process model of a few hundred designs from the archive.

Its covariance is a weighted sum of the kernels, of what common seeds share, and of noise. The
weights climb the marginal likelihood by MacKay's fixed-point steps, a step or two each stage.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from nestopt.search.archive import OPENING, Design, points_of
from nestopt.search.kernels import Embedding, Frame
from nestopt.space.domain import Domain
from nestopt.space.nodes import Points
from nestopt.stats.special import Floats

_PRIOR_FREEDOM = 4
_MOST_STEPS = 5
_LINEAR_ALGEBRA = threading.Lock()


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_core() -> Iterator[None]:
    """Keep BLAS to one thread: on small matrices more only fight the simulators for cores."""
    with _LINEAR_ALGEBRA, _threads().limit(limits=1, user_api="blas"):
        yield


class Model:
    """Beliefs about the true means of designs, in units of the indifference.

    ``means``, ``errors`` and ``noise`` (the variance of one replication) follow ``designs``.
    """

    def __init__(
        self,
        domain: Domain,
        designs: Sequence[Design],
        guesses: Floats,
        unit: float,
        common_seeds: bool,
        weights: Floats | None,
    ) -> None:
        self.designs, self._domain = designs, domain
        self.counts = np.array([design.tally.count for design in designs])
        features = domain.features(points_of(designs))
        self._frame = Frame(features, guesses.argsort(kind="stable")[: 1 + len(designs) // 2])
        self.embedding = self._frame.embed(features)
        kernels = self.embedding.kernels()
        self.noise = self._smooth_noise(kernels[-2], unit)
        observed = np.array([design.tally.mean for design in designs]) / unit
        errors = self.noise / self.counts
        values, excess = _tame(observed, errors)
        self._level = float(np.median(values))
        shared = self._shared_noise() if common_seeds else np.zeros_like(kernels[0])
        dense = np.array([*kernels, shared, shared * kernels[-3], shared * kernels[-2]])
        diagonal = np.array([np.ones(len(designs)), excess**2, errors])
        self._fit(dense, diagonal, values - self._level, weights)

    def _smooth_noise(self, nearness: Floats, unit: float) -> Floats:
        """Estimate each design's variance from its own replications and its neighbours'."""
        freedom = self.counts - 1
        squares = np.array([design.tally.squares for design in self.designs]) / unit**2
        say = (nearness + 0.01) * np.minimum(freedom, 12)
        local = say @ (squares / np.maximum(freedom, 1)) / np.maximum(say.sum(axis=1), 1e-9)
        noise: Floats = (_PRIOR_FREEDOM * local + squares) / (_PRIOR_FREEDOM + freedom)
        return noise

    def _shared_noise(self) -> Floats:
        """Give the covariance of the sample means if a seed moved all designs alike."""
        used = 1.0 - np.isnan([design.values[:OPENING] for design in self.designs])
        later = np.maximum(self.counts - OPENING, 0)
        scale = np.sqrt(self.noise) / self.counts
        shared: Floats = (used @ used.T + np.minimum.outer(later, later)) * np.outer(scale, scale)
        return shared

    def _fit(self, dense: Floats, diagonal: Floats, values: Floats, weights: Floats | None) -> None:
        size, signal = len(values), len(dense) - 3
        flat, spread = dense.reshape(len(dense), -1), float(values.var()) + 1
        low = np.array([*[1e-3] * signal, 0.01, 0.01, 0.01, 0.1, 1e-6, 0.003])
        high = np.array([*[1e3 * spread] * signal, 1.5, 1.5, 1.5, 10 * spread, 0.3, 1.5])
        if weights is None:
            weights = np.array([*[spread / signal] * signal, 0.2, 0.1, 0.1, spread / 20, 0.01, 0.5])
        for _ in range(_MOST_STEPS):
            used = weights = np.clip(weights, low, high)
            covariance = (used[: len(dense)] @ flat).reshape(size, size) + spread
            covariance.flat[:: size + 1] *= 1 + 1e-9
            covariance.flat[:: size + 1] += used[len(dense) :] @ diagonal
            inverse = np.linalg.inv(covariance)
            alpha = inverse @ values
            found = np.append((dense @ alpha) @ alpha, diagonal @ alpha**2) * used
            expected = np.append(flat @ inverse.ravel(), diagonal @ inverse.diagonal()) * used
            ratio = np.clip(
                (np.maximum(found, 0) + 0.02) / (np.maximum(expected, 0) + 0.01), 0.1, 10
            )
            weights = used * ratio
            if np.abs(np.log(np.clip(weights, low, high) / used) * (found - expected)).sum() < 12:
                break
        self.weights, self._used, self._spread = weights, used, spread
        self._inverse, self._alpha = inverse, alpha
        self._nugget = used[len(dense)]
        self._own = (used[:signal] @ flat[:signal]).reshape(size, size) + spread
        self._own.flat[:: size + 1] += used[-3:-1] @ diagonal[:2]
        # Written by way of the noise, which stays accurate however large the signal is.
        self._noise_covariance = covariance - self._own
        self.means = self._level + values - self._noise_covariance @ alpha
        self._gain = self._noise_covariance @ inverse
        doubt = self._noise_covariance.diagonal() - (self._gain * self._noise_covariance).sum(
            axis=1
        )
        self.errors = np.sqrt(np.maximum(doubt, 0))
        self.leverage = 1 - (used[-3:] @ diagonal) * inverse.diagonal()
        parts = self.embedding.parts
        self._slopes = [w * (part.T @ alpha) for w, part in zip(used, parts, strict=False)]
        #: The share of the noise that does not cancel between neighbours on common seeds.
        self.unshared = float(
            np.clip((used[-1] + 0.3 * used[-4]) / used[[-1, -4, -5, -6]].sum(), 0, 1)
        )

    def embed(self, points: Points) -> Embedding:
        """Give the vectors of any designs."""
        return self._frame.embed(self._domain.features(points))

    def _joint(self, first: Embedding, second: Embedding) -> Floats:
        weights = self._used[len(first.parts) :]
        total = np.full((len(first.joint), len(second.joint)), self._spread)
        for weight, kernel in zip(weights, first.joint_kernels(second), strict=False):
            total += weight * kernel
        return total

    def _prior(self, first: Embedding, second: Embedding) -> Floats:
        total = self._joint(first, second)
        for weight, one, other in zip(self._used, first.parts, second.parts, strict=False):
            total += weight * (one @ other.T)
        return total

    def predict(self, new: Embedding) -> Floats:
        """Give the expected means of designs that are not among ``designs``."""
        means: Floats = self._level + self._joint(new, self.embedding) @ self._alpha
        for part, slopes in zip(new.parts, self._slopes, strict=True):
            means += part @ slopes
        return means

    def covariance(self, known: Points, new: Embedding) -> Floats:
        """Give the posterior covariance of some of ``designs``, followed by some new ones."""
        noise, cross = self._noise_covariance[known], self._prior(self.embedding, new)
        between = self._gain[known] @ cross
        among = self._prior(new, new) - cross.T @ (self._inverse @ cross)
        among.flat[:: len(among) + 1] += self._nugget
        return np.block(
            [[noise[:, known] - self._gain[known] @ noise.T, between], [between.T, among]]
        )


def _tame(observed: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Compress values that are far worse than the rest, and say how clearly bad each one is.

    The model is allowed to miss bad designs in proportion, so that they cannot bend it where it
    matters.
    """
    good, upper = np.quantile(observed, [0.15, 0.8])
    scale = 2 * (upper - good) + 4 * np.sqrt(np.median(errors)) + 4
    beyond = np.maximum(observed - upper - scale, 0)
    values = np.minimum(observed, upper + scale) + scale * np.log1p(beyond / scale)
    return values, np.maximum(values - good - 3 * np.sqrt(errors), 0)
