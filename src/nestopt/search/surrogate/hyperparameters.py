"""What is fitted in a Gaussian process, and the sample that it is fitted to.

The covariance is linear in its ``Weights``. The other hyperparameters are its ``Shape``.

Notation: n rows, d numbers in a design, J kernels.
    Weights.kernels                   (J,)  the variance of each kernel
    Weights.noise                     (4,)  the variance of each part of the noise
    Shape.log_relevance, Shape.bends  (d,)  each number's inverse length scale, and its input warp
    Sample.merits                     (n,)  how far each row's design lies from the best
"""

import math
from dataclasses import dataclass

import numpy as np

from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.stats.conventions import CLEARLY
from nestopt.search.surrogate.observations import Rows
from nestopt.search.surrogate.tuning import Tuning
from nestopt.search.surrogate.warps import Link, LogLink, Warp

#: The noise has a common part, a long-range and a middle-range part, and each design's own.
NOISE_PARTS = 4


@dataclass(frozen=True)
class Shape:
    """The hyperparameters of the output warp, of the RBF kernels' rates and of each number.

    The warp's scale is relative to the median rise of the fitted means above the level.
    """

    log_warp_scale: float
    log_noise_doubling: float
    log_rate: float
    log_relevance: Floats
    bends: Floats

    def to_vector(self) -> Floats:
        """Give them as one vector."""
        scalars = [self.log_warp_scale, self.log_noise_doubling, self.log_rate]
        return np.concatenate([scalars, self.log_relevance, self.bends])

    @classmethod
    def from_vector(cls, vector: Floats) -> "Shape":
        """Undo ``to_vector``."""
        log_warp_scale, log_noise_doubling, log_rate = vector[:3].tolist()
        log_relevance, bends = vector[3:].reshape(2, -1)
        return cls(log_warp_scale, log_noise_doubling, log_rate, log_relevance, bends)


@dataclass(frozen=True)
class Weights:
    """The variances in the covariance.

    ``kernels`` and ``nugget`` are shares of the responses' variance. The nugget is the part of the
    signal that no two designs share. ``misfit`` adds to it in proportion to the squared latent
    value, so that poor designs may be fitted badly. ``noise`` has the variance of each noise part.
    """

    kernels: Floats
    nugget: float
    misfit: float
    noise: Floats

    def to_vector(self) -> Floats:
        """Give them as one vector."""
        return np.concatenate([self.kernels, [self.nugget, self.misfit], self.noise])

    @classmethod
    def from_vector(cls, vector: Floats) -> "Weights":
        """Undo ``to_vector``."""
        kernels = vector[: -NOISE_PARTS - 2]
        nugget, misfit = vector[-NOISE_PARTS - 2 : -NOISE_PARTS]
        return cls(kernels, nugget, misfit, vector[-NOISE_PARTS:])


@dataclass(frozen=True)
class FitState:
    """Where the fitting has got to, with the last step of each shape parameter."""

    shape: Shape
    weights: Weights | None
    steps: Floats


@dataclass(frozen=True)
class Sample:
    """The rows that the hyperparameters are fitted to, and what is known of them beforehand.

    Attributes:
        rows: The rows.
        design_numbers: The number of each row's design.
        good: One row of each good design.
        merits: How far each row's design lies from the best.
        level: The value of the measure at the best designs, or a limit's bound.
        span: How far a front reaches above the level.
        measured_noise: The variance that repeats of the best designs have shown.
        noiseless: Whether the measure has no noise.
        common_seeds: Whether the designs of a block share their seeds.
        log_link: The link of an output that is mostly on its floor. Otherwise a warp is fitted.
        has_lone_outliers: Whether it is about a tail that may hit one design of a block alone.
        scatter: For a tail, the root mean square of the good designs' residuals in all the rows.
    """

    rows: Rows
    design_numbers: Points
    good: Points
    merits: Floats
    level: float
    span: float
    measured_noise: float
    noiseless: bool
    common_seeds: bool
    log_link: LogLink | None = None
    has_lone_outliers: bool = False
    scatter: float = 0.0

    @property
    def median_rise(self) -> float:
        """The median height of the fitted means above the level, plus one unit."""
        return max(0, float(np.median(self.rows.fitted_means)) - self.level) + 1


def shape_prior(median_rise: float, bends: Floats, tuning: Tuning) -> tuple[Shape, Shape]:
    """Give the means and the standard deviations of the shape's normal priors."""
    count = len(bends)
    means = Shape(
        log_warp_scale=0,
        log_noise_doubling=math.log(median_rise),
        log_rate=0,
        log_relevance=np.zeros(count),
        bends=bends,
    )
    deviations = Shape(
        log_warp_scale=tuning.warp_prior_sd,
        log_noise_doubling=tuning.warp_prior_sd,
        log_rate=tuning.shape_prior_sd,
        log_relevance=np.full(count, tuning.shape_prior_sd),
        bends=np.full(count, tuning.shape_prior_sd),
    )
    return means, deviations


def warp_of(
    shape: Shape, sample: Sample, median_rise: float, noise_deviation: float, tuning: Tuning
) -> Link:
    """Give the output warp that a shape stands for."""
    if sample.log_link is not None:
        return sample.log_link
    floor = 1 + math.sqrt(sample.measured_noise)
    doubling = floor + tuning.min_noise_doubling * sample.span + np.exp(shape.log_noise_doubling)
    wanted = median_rise * np.exp(shape.log_warp_scale)
    capped = 1 / (1 / wanted + 1 / (tuning.max_warp_scale * doubling))
    # Within the noise and the indifference the warp must be nearly straight, or tangents mislead.
    straight = floor + CLEARLY * max(noise_deviation, sample.scatter)
    return Warp(sample.level, straight + capped, doubling)
