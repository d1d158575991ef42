"""The output warp, which compresses poor designs so that they do not dominate the fit.

A Gaussian process models the *latent value* f = g(μ) of a design's mean μ:

    g(μ) = scale · log(1 + (μ − level) / scale)   above the level of the best designs
    g(μ) = μ − level                              below it

Averaging warped observations would move the optimum wherever noise is skewed or uneven. So g is
applied to the mean, as the link function of a generalised linear model is. An observation y enters
as the *working response* g(m) + (y − m)·g'(m), where m is the current *fitted mean* of its design.

A limited output that is mostly on its floor (``floors.py``) takes the logarithm of its distance
from the floor instead, as a logistic or a Poisson regression does.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from nestopt.problem.space.nodes import Floats
from nestopt.search.stats.tuning import TUNING as SELECTION_TUNING
from nestopt.search.surrogate.tuning import TUNING, Tuning

_Numbers = TypeVar("_Numbers", float, Floats)

_LARGEST_EXPONENT = 200
# With no more values below a gap than the first, the gap is a cliff only at the second ratio.
_FEW_VALUES = 4
_CERTAIN_CLIFF_RATIO = 1e25
# Under the logarithm, no mean lies less than this share of the way from the floor to the level.
_LEAST_RISE = 0.001
_LARGEST_LOG_ODDS = 30
_NEAR_THE_LEVEL = 1e-3


@dataclass(frozen=True)
class Link(ABC):
    """The function g, which is 0 at ``level``, and how the noise grows with the mean."""

    level: float

    @abstractmethod
    def __call__(self, means: Floats) -> Floats:
        """Give the latent values of some means."""

    @abstractmethod
    def invert(self, latent: Floats) -> Floats:
        """Give the means that have some latent values."""

    @abstractmethod
    def slope(self, means: Floats) -> Floats:
        """Give the derivative g'."""

    @abstractmethod
    def noise_growth(self, means: Floats) -> Floats:
        """Give the standard deviation of the noise, as a multiple of that at the level."""

    def latent_noise_growth(self, means: Floats) -> Floats:
        """Give the same multiple for the noise of a working response."""
        return self.slope(means) * self.noise_growth(means)

    def working_responses(self, values: Floats, fitted_means: Floats) -> Floats:
        """Give what some observations say of the latent values."""
        return self(fitted_means) + (values - fitted_means) * self.slope(fitted_means)


@dataclass(frozen=True)
class Warp(Link):
    """The usual link. The noise has doubled at ``noise_doubling`` above the level."""

    scale: float
    noise_doubling: float

    def __call__(self, means: Floats) -> Floats:
        rise = means - self.level
        compressed = self.scale * np.log1p(rise.clip(0) / self.scale)
        return np.where(rise > 0, compressed, rise)

    def invert(self, latent: Floats) -> Floats:
        expanded = self.scale * np.expm1((latent / self.scale).clip(0, _LARGEST_EXPONENT))
        return self.level + np.where(latent > 0, expanded, latent)

    def slope(self, means: Floats) -> Floats:
        return self.scale / (self.scale + self._rise(means))

    def noise_growth(self, means: Floats) -> Floats:
        return 1 + self._rise(means) / self.noise_doubling

    def _rise(self, means: Floats) -> Floats:
        rise: Floats = np.maximum(means - self.level, 0)
        return rise


@dataclass(frozen=True)
class LogLink(Link):
    """The link of an output that is mostly on its ``floor``. Its level is the limit's bound.

    With r = μ − floor, it is the logarithm of the odds r / (1 − r / height), and the variance is in
    proportion to r · (1 − r / height). A chance has a ``height``, which makes this a logistic
    regression. For other outputs the height is infinite, which makes it a Poisson regression.

    So a replication on the floor says that the mean is small, and very little about how small.
    """

    floor: float
    height: float = math.inf

    @cached_property
    def scale(self) -> float:
        """The factor on the logarithm, which puts a mean with the tolerance to spare at −1."""
        least_share, _ = TUNING.narrowed_share
        target = max(self.room - 1, least_share * self.room)
        return 1 / math.log(self._odds(self.room) / self._odds(target))

    @property
    def is_logistic(self) -> bool:
        """Whether the output is an event, whose mean is a chance."""
        return math.isfinite(self.height)

    @property
    def variance_of_a_chance(self) -> float:
        """The variance of an event whose chance is at the level."""
        return self.room * (self.height - self.room)

    def secant(self, latent: Floats) -> Floats:
        """Give the average change of the mean for a unit of latent value, from the level to it."""
        away = np.where(np.abs(latent) < _NEAR_THE_LEVEL, _NEAR_THE_LEVEL, latent)
        return np.asarray((self.invert(away) - self.level) / away)

    def __call__(self, means: Floats) -> Floats:
        odds_ratios = self._odds(self._rise(means)) / self._odds(self.room)
        return np.asarray(self.scale * np.log(odds_ratios))

    def invert(self, latent: Floats) -> Floats:
        exponents = (latent / self.scale).clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)
        odds = self._odds(self.room) * np.exp(exponents)
        return np.asarray(self.floor + odds / (1 + odds / self.height))

    def slope(self, means: Floats) -> Floats:
        return self.scale / self._variance(self._rise(means))

    def noise_growth(self, means: Floats) -> Floats:
        return np.sqrt(self._variance(self._rise(means)) / self._variance(self.room))

    @property
    def room(self) -> float:
        """The distance from the floor to the level."""
        return self.level - self.floor

    def _rise(self, means: Floats) -> Floats:
        """Give the distance from the floor, kept away from where the logarithm is infinite."""
        least = _LEAST_RISE * self.room
        return np.clip(means - self.floor, least, (1 - _LEAST_RISE) * self.height)

    def _odds(self, rise: _Numbers) -> _Numbers:
        return rise / (1 - rise / self.height)

    def _variance(self, rise: _Numbers) -> _Numbers:
        return rise * (1 - rise / self.height)


def cliff_ceiling(values: Floats, noise_deviation: float, tuning: Tuning) -> float:
    """Give the value at which to cut off a cliff, such as a penalty of 1e30, or else infinity.

    The cliff becomes a step as high as the range of all the values below it.
    """
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    # A few values may lie close together by chance, so their range is widened.
    widening = tuning.gross_deviations * noise_deviation + SELECTION_TUNING.ample_margin
    ranges = distinct[:-1] - distinct[:1] + widening
    values_below = np.searchsorted(np.sort(values), distinct[:-1], "right")
    ratios = np.where(values_below > _FEW_VALUES, tuning.cliff_ratio, _CERTAIN_CLIFF_RATIO)
    cliffs = np.flatnonzero(gaps > ratios * ranges)
    if not len(cliffs):
        return np.inf
    return float(distinct[cliffs[0]] + ranges[cliffs[0]])
