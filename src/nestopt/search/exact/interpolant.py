"""A Gaussian process that passes through its data: ordinary kriging, between warped variables.

It predicts *latent* values, which are the losses after their warp. ``likelihood.py`` has the
kernel and the notation.
"""

import copy

import numpy as np

from nestopt.problem.space.nodes import Floats
from nestopt.problem.space.scales import bend, unbend
from nestopt.search.exact.likelihood import Frame, Inputs, Kernels, Likelihood, prior_variances
from nestopt.search.surrogate.algebra import inverse_cholesky, squared_norms

# A value so many times further from the least than the median is only marks a bad design.
_MARKER_RATIO = 1e6
# Beyond its data, a warp goes on in a straight line once it has become so many times steeper.
_MAX_STEEPENING = 10
_LEAST_VARIANCE = 1e-24


class Interpolant:
    """Fitted to the ``values`` of some designs. ``start`` has the scores of an earlier fit.

    Attributes:
        scores: Its hyperparameters, in the form from which a later fit can start.
    """

    def __init__(self, frame: Frame, inputs: Inputs, values: Floats, start: Floats | None) -> None:
        self._frame = frame
        self._least = float(values.min())
        rises = values - self._least
        is_flat = not rises.any()
        if not is_flat:
            typical = np.quantile(rises[rises > 0], 0.5, method="lower")
            rises = rises.clip(max=_MARKER_RATIO * typical)
        self._range = float(rises.max()) or abs(self._least) or 1.0
        shares = rises / self._range

        likelihood = Likelihood(frame, inputs, shares)
        self.scores = likelihood.most_probable(start)
        self._given = likelihood.hyperparameters(self.scores[0])
        self._condition(frame.warped(inputs, self._given.bends), self.latent(self._least + rises))
        misfit = self._residuals @ self._residuals
        self._variance = 1.0 if is_flat else misfit / (len(values) - 1)

    def _condition(self, warped: Floats, latent: Floats) -> None:
        self._warped = warped
        self._latent = latent
        kernels = Kernels(warped, warped, self._given)
        self._lower = inverse_cholesky(kernels.with_nugget(self._given.weights))
        self._constant = self._lower.sum(axis=1)
        whitened = self._lower @ latent
        self._mean = self._constant @ whitened / (self._constant @ self._constant)
        self._residuals = whitened - self._mean * self._constant

    def believing(self, inputs: Inputs) -> "Interpolant":
        """Give a copy that takes its own predictions at some designs for their values."""
        means, _ = self.predict(inputs)
        warped = np.concatenate([self._warped, self._frame.warped(inputs, self._given.bends)])
        believer = copy.copy(self)
        believer._condition(warped, np.concatenate([self._latent, means]))
        return believer

    def predict(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """Give the mean and the standard deviation of each design's latent value."""
        given = self._given
        warped = self._frame.warped(inputs, given.bends)
        covariance = Kernels(warped, self._warped, given).total(given.weights)
        whitened = covariance @ self._lower.T
        of_the_mean = (1 - whitened @ self._constant) ** 2 / (self._constant @ self._constant)
        left = prior_variances(warped, given) - squared_norms(whitened)
        variances = self._variance * (left.clip(0) + of_the_mean + given.weights.nugget)
        return self._mean + whitened @ self._residuals, np.sqrt(variances + _LEAST_VARIANCE)

    def latent(self, values: Floats) -> Floats:
        """Warp some losses, which may lie beyond those of the data."""
        shares = (values - self._least) / self._range
        size = self._given.output_bend
        if size < 0:
            return 1 - _continued_bend(1 - shares, -size)
        return _continued_bend(shares, size)

    def loss(self, latent: Floats) -> Floats:
        """Undo the warp, for latent values that are not far beyond those of the data."""
        return self._least + self._range * unbend(latent.clip(-1, 2), self._given.output_bend)

    def slope(self, value: float) -> float:
        """Give the change of the loss for each unit of latent value, at one of the data."""
        [size] = self._given.output_bend
        growth = np.expm1(size)
        if not growth:
            return self._range
        share = min(1.0, max(0.0, (value - self._least) / self._range))
        return float(self._range * size * (1 + growth * share) / growth)


class Envelope:
    """The worst of several measures, each of which is smooth and has an interpolant of its own.

    Their maximum has kinks, just where an optimum is likely to lie. It is not warped.
    """

    def __init__(self, frame: Frame, inputs: Inputs, cases: Floats, start: Floats | None) -> None:
        starts = [None] * cases.shape[1] if start is None else list(start)
        pairs = zip(cases.T, starts, strict=True)
        self._cases = [Interpolant(frame, inputs, values, own) for values, own in pairs]
        self.scores = np.array([case.scores for case in self._cases])
        worst = cases.max(axis=1)
        self._least = float(worst.min())
        self._range = float(np.ptp(worst)) or abs(self._least) or 1.0

    def believing(self, inputs: Inputs) -> "Envelope":
        """Give a copy that takes its own predictions at some designs for their values."""
        believer = copy.copy(self)
        believer._cases = [case.believing(inputs) for case in self._cases]
        return believer

    def predict(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """Give the mean, and as the standard deviation half the range of the likely values."""
        bands = []
        for case in self._cases:
            means, deviations = case.predict(inputs)
            bands.append(case.loss(np.array([means - deviations, means, means + deviations])))
        low, middle, high = self.latent(np.max(bands, axis=0))
        return middle, np.sqrt(((high - low) / 2) ** 2 + _LEAST_VARIANCE)

    def latent(self, values: Floats) -> Floats:
        """Scale some losses as an interpolant does."""
        return (values - self._least) / self._range

    def slope(self, value: float) -> float:
        """Give the change of the loss for each unit of latent value."""
        return self._range


def _continued_bend(shares: Floats, size: Floats) -> Floats:
    """Apply a positive bend, whose logarithm has a pole below 0, to any shares."""
    size = size.clip(1e-6)
    growth = np.expm1(size)
    inside = shares.clip((1 / _MAX_STEEPENING - 1) / growth)
    return np.asarray(bend(inside, size) + (shares - inside) * _MAX_STEEPENING * growth / size)
