"""Confidence bounds that allow for repeated looks, and for outputs that are far from normal."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from nestopt.stats.special import Floats, beta_quantile, t_quantile
from nestopt.stats.tally import Tally

# The precision of the normal mixture over effect sizes. It makes the bound tightest near 50 looks.
_MIXTURE = 4.0


@dataclass(frozen=True)
class Shape:
    """How far some designs' noise is from normal.

    ``skew`` is its skewness, less what chance would explain. ``jump`` is the size of a step that
    a sample may not have shown yet, where outputs take few values; otherwise it is 0.
    """

    skew: float = 0.0
    jump: float = 0.0
    binary: bool = False

    @classmethod
    def of(cls, samples: Iterable[Floats]) -> Self:
        """Judge from the replications of each of some designs."""
        samples = [sample for sample in samples if len(sample)]
        ranges = [float(np.ptp(sample)) for sample in samples]
        binary = all(np.isin(np.abs(sample), (0, 1)).all() for sample in samples)
        tied = any(len(np.unique(sample)) <= len(sample) / 2 for sample in samples)
        jump = 1.0 if binary else max(ranges, default=0.0) * tied
        varied = [s for s, width in zip(samples, ranges, strict=True) if width and len(s) > 3]
        if not varied:
            return cls(0.0, jump, binary)
        cubes = [(((s - s.mean()) / s.std()) ** 3).mean() for s in varied]
        counts = np.array([len(sample) for sample in varied])
        pooled = abs(np.dot(cubes, counts)) / counts.sum() - math.sqrt(6 / counts.sum())
        alone = (np.abs(cubes) - 3 * np.sqrt(6 / counts)).max()
        return cls(float(max(0, pooled, alone)), jump, binary)

    def radius(self, variance: float, count: int, critical: float) -> float:
        """Give ``critical`` standard errors, widened for unseen jumps and by Edgeworth's term."""
        variance += 2 * max(0, self.jump**2 / count - variance / 4) if self.jump else 0
        critical += self.skew * (2 * min(critical, 4) ** 2 + 1) / (6 * math.sqrt(count))
        return critical * math.sqrt(variance / count) if math.isfinite(critical) else math.inf


def anytime_critical(count: int, error: float) -> float:
    """Give a bound for the t statistic that normal data ever pass with probability ``error``.

    It is where a normal mixture of scale-free likelihood ratios, a martingale, reaches 1/(2·error).
    """
    if count < 2:
        return math.inf
    shrink = (2 * min(error, 0.25) * math.sqrt(_MIXTURE / (count + _MIXTURE))) ** (2 / count)
    share = (1 - shrink) * (count + _MIXTURE) / count
    return math.sqrt((count - 1) * share / (1 - share)) if share < 1 else math.inf


def half_width(values: Floats, confidence: float, shape: Shape) -> float:
    """Give the half-width of a t interval for the mean of a sample of fixed size."""
    if len(values) < 2:
        return math.inf
    critical = t_quantile((1 - confidence) / 2, len(values) - 1)
    return shape.radius(Tally.of(values).variance, len(values), critical)


def mean_interval(values: Floats, confidence: float, shape: Shape) -> tuple[float, float]:
    """Give an interval for the mean of a sample of fixed size: Clopper-Pearson's for 0 and 1."""
    if shape.binary:
        ones, zeros, tail = values.sum(), len(values) - values.sum(), (1 - confidence) / 2
        return (
            beta_quantile(tail, ones, zeros + 1) if ones else 0.0,
            beta_quantile(1 - tail, ones + 1, zeros) if zeros else 1.0,
        )
    mean, radius = Tally.of(values).mean, half_width(values, confidence, shape)
    return mean - radius, mean + radius
