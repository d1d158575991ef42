"""Confidence bounds on a mean that allow for repeated looks, and for noise that is not normal.

Notation: n values with mean x̄ and standard deviation s, and t = √n (x̄ − μ) / s.

A bound is x̄ + critical · s / √n. For a sample of fixed size the critical value is Student's. For a
sample that is looked at as it grows, it comes from the normal-mixture confidence sequence for the
t statistic (Lai, 1976). Skewed noise adds the first term of the Edgeworth expansion of t.

Noise may make jumps of a size J that a small sample has missed. The variance s² is then taken as if
two more of them had been seen, which adds 2J²/n. That term fades as the sample shows jumps itself.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from nestopt.search.stats.beliefs import Belief, Criterion
from nestopt.search.stats.conventions import OUTSTANDING
from nestopt.search.stats.special import Floats, beta_quantile, t_quantile
from nestopt.search.stats.tails import Outliers, Outline, find_outliers, replications_to_show
from nestopt.search.stats.tally import Tally
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING

_Numbers = TypeVar("_Numbers", float, Floats)

UNKNOWN = (-math.inf, math.inf)
#: Fewer values than this say nothing about their shape.
FEWEST_FOR_A_SHAPE = 4
# The usual test of skewness needs 8 values. Fewer are taken to have a skewness of 1, either way.
_FEWEST_TO_SHOW_SKEW = 8
# The sample skewness of n normal values has a variance of about this over n.
_SKEW_VARIANCE = 6
# The Edgeworth expansion is not to be trusted further out in the tail than this.
_FURTHEST_EXPANSION = 4
# The boundary is one-sided only if it is far enough from zero, which takes an error below this.
_LARGEST_ERROR = 0.25
_NO_OUTLIERS = Outliers()


@dataclass(frozen=True)
class Shape:
    """How far the noise of some designs is from normal.

    Attributes:
        skew: Its skewness, less what chance would explain.
        jump: Where outputs keep to a few values, the usual size of a step between them. A small
            sample may not have shown such a step. It is 0 for other outputs.
        binary: Whether every output was 0 or 1, or every output was 0 or −1.
        below: The rare outcomes that lay far below the usual ones.
        above: Those that lay far above.
        rare: The chance of an event that the user says may matter, whether or not it was seen.
    """

    skew: float = 0.0
    jump: float = 0.0
    binary: bool = False
    below: Outliers = _NO_OUTLIERS
    above: Outliers = _NO_OUTLIERS
    rare: float | None = None

    @classmethod
    def of(
        cls, samples: Iterable[Floats], others: Sequence[Outline] = (), rare: float | None = None
    ) -> Self:
        """Judge the shape from a sample of each of some designs.

        The ``others`` are the outlines of more designs, whose noise may show what theirs has not.
        """
        samples = list(samples)
        varied = [own for own in samples if len(own) >= FEWEST_FOR_A_SHAPE and np.ptp(own)]
        values = np.concatenate([np.empty(0), *samples])
        below, above = find_outliers(samples, others)
        is_constant = not any(len(own) and np.ptp(own) for own in samples)
        jump = _nearest_range(values, others) if is_constant else _jump(varied)

        sizes = {below.distance, above.distance, jump}
        if _is_binary(values) and sizes <= {0, 1}:
            return cls(_skew(varied), jump=1.0, binary=True, rare=rare)
        return cls(_skew(varied), jump, below=below, above=above, rare=rare)

    @classmethod
    def in_race(
        cls, criterion: Criterion, samples: Iterable[Floats], others: Sequence[Outline]
    ) -> Self:
        """Judge the shape of a criterion's noise, with its own outliers if it knows of them."""
        shape = cls.of(samples, others, criterion.rare)
        if criterion.outliers is None:
            return shape
        below, above = criterion.outliers()
        if below.excess or above.excess:
            shape = replace(shape, binary=False)
        return replace(shape, below=below, above=above)

    def negated(self) -> Self:
        """Give the shape of the same noise with its sign turned."""
        return replace(self, skew=-self.skew, below=self.above, above=self.below)

    def widened_by(self, other: "Shape") -> Self:
        """Give a shape that also has the skewness and the jumps that other designs have shown."""
        return replace(
            self,
            skew=max(self.skew, other.skew, key=abs),
            jump=other.jump if self.binary else max(self.jump, other.jump),
            binary=self.binary and other.binary,
            below=max(self.below, other.below, key=lambda outliers: outliers.jump),
            above=max(self.above, other.above, key=lambda outliers: outliers.jump),
            rare=self.rare or other.rare,
        )

    def of_differences(self) -> "Shape":
        """Give the shape of a difference between two designs, either of which may make a jump.

        An outlier moves a difference only if it spares one of the two. So a difference allows for
        outliers of the size that was seen, and not for still larger ones.
        """
        return Shape(jump=max(self.jump, self.below.excess, self.above.excess), rare=self.rare)

    @property
    def jumps(self) -> tuple[float, float]:
        """The sizes of the downward and the upward jumps that a sample may have missed."""
        return max(self.jump, self.below.jump), max(self.jump, self.above.jump)

    def error(self, variance: _Numbers, count: _Numbers) -> _Numbers:
        """Give the standard error of a mean, or of a difference, that may jump either way."""
        return standard_error(variance, count, max(self.jumps))

    def errors(self, variance: _Numbers, count: _Numbers) -> tuple[_Numbers, _Numbers]:
        """Give the standard errors for a lower and for an upper bound on a mean."""
        down, up = self.jumps
        return standard_error(variance, count, down), standard_error(variance, count, up)

    def unseen_variance(self, beliefs: Sequence[Belief]) -> Floats:
        """Give the variance of each belief that comes from outliers which its values may lack."""
        counts = np.array([max(FIRST_LOOK, len(belief.values)) for belief in beliefs])
        return np.asarray((max(self.below.excess, self.above.excess) / counts) ** 2)

    def stretch(self, critical: float, count: int) -> float:
        """Give the Edgeworth term that is added to a critical value on the side of a long tail."""
        reach = min(critical, _FURTHEST_EXPANSION)
        return abs(self.skew) * (2 * reach**2 + 1) / (6 * math.sqrt(count))

    def stretched(self, critical: float, count: int) -> tuple[float, float]:
        """Give the critical values below and above a mean. The long tail gets the larger one."""
        larger = critical + self.stretch(critical, count)
        return (larger, critical) if self.skew < 0 else (critical, larger)


def standard_error(variance: _Numbers, count: _Numbers, jump: float) -> _Numbers:
    """Give the standard error of a mean, as if two more jumps had been seen where few were."""
    if jump:
        jumps_seen = variance * count / jump**2
        variance = variance + 2 * jump**2 / count / (1 + jumps_seen)
    error: _Numbers = (variance / count) ** 0.5
    return error


def _is_binary(values: Floats) -> bool:
    nonzero = values[values != 0]
    return len(values) > 0 and bool((nonzero == 1).all() or (nonzero == -1).all())


def _skew(samples: list[Floats]) -> float:
    """Give the skewness of all the samples together, or of one that clearly has more."""
    if not samples:
        return 0.0
    counts = np.array([len(sample) for sample in samples])
    own = np.array([np.mean(((sample - sample.mean()) / sample.std()) ** 3) for sample in samples])
    pooled = own @ counts / counts.sum()
    # One of several samples must stand out to speak for all of them.
    own_chance = OUTSTANDING * np.sqrt(_SKEW_VARIANCE / counts)
    pooled_chance = np.sqrt(_SKEW_VARIANCE / counts.sum())

    skews = np.append(own, pooled)
    beyond_chance = (np.abs(skews) - np.append(own_chance, pooled_chance)).clip(0)
    clearest = beyond_chance.argmax()
    return float(np.sign(skews[clearest]) * beyond_chance[clearest])


def _jump(samples: list[Floats]) -> float:
    """Give the root mean square of the steps from the commonest value, in samples that repeat."""
    steps = [np.empty(0)]
    for sample in samples:
        values, times = np.unique(sample, return_counts=True)
        if len(values) <= 1 + len(sample) / 2:
            commonest = values[times.argmax()]
            steps.append(sample[sample != commonest] - commonest)
    pooled = np.concatenate(steps)
    return float(np.sqrt(np.mean(pooled**2))) if len(pooled) else 0.0


def _nearest_range(values: Floats, others: Sequence[Outline]) -> float:
    """Give the range of the noisy design whose centre lies nearest to some values, or 0."""
    noisy = [other for other in others if other.highest > other.lowest]
    if not noisy or not len(values):
        return 0.0
    level = float(np.median(values))
    nearest = min(noisy, key=lambda other: abs(other.low_median - level))
    return nearest.highest - nearest.lowest


def anytime_critical(count: int, error: float) -> float:
    """Give a boundary that the t statistic of normal data ever passes with probability ``error``.

    With an effect size that is normal with precision c, the likelihood ratio of t is the martingale

        √(c / (n + c)) · (1 − n / (n + c) · r)^(−n/2),  where r = t² / (t² + n − 1).

    The boundary is where that reaches 1 / (2 · error). By symmetry, half of the paths that get so
    far do it on each side. It is infinite while no t could take the martingale that far.
    """
    if count < 2:
        return math.inf
    precision = TUNING.mixture_precision
    shrinkage = precision / (count + precision)
    both_sides = 2 * min(error, _LARGEST_ERROR)
    base = (both_sides * math.sqrt(shrinkage)) ** (2 / count)
    r = (1 - base) / (1 - shrinkage)
    if r >= 1:
        return math.inf
    return math.sqrt((count - 1) * r / (1 - r))


def mean_interval(values: Floats, confidence: float, shape: Shape) -> tuple[float, float]:
    """Give an interval for the mean of a sample whose size was fixed beforehand.

    It is Student's, stretched towards a long tail. Values of 0 and 1 get Clopper and Pearson's.
    """
    count = len(values)
    tail = (1 - confidence) / 2
    if count < replications_to_show(shape.rare, tail):
        return UNKNOWN
    if shape.binary and (values >= 0).all():
        return _clopper_pearson(float(values.sum()), count, tail)
    if count < 2:
        return UNKNOWN
    critical = t_quantile(tail, count - 1)
    below, above = shape.stretched(critical, count)
    if count < _FEWEST_TO_SHOW_SKEW:
        least = critical + Shape(skew=1).stretch(critical, count)
        below = max(below, least)
        above = max(above, least)
    tally = Tally.of(values)
    error_below, error_above = shape.errors(tally.variance, count)
    return tally.mean - below * error_below, tally.mean + above * error_above


def _clopper_pearson(ones: float, count: int, tail: float) -> tuple[float, float]:
    zeros = count - ones
    low = beta_quantile(tail, ones, zeros + 1) if ones else 0.0
    high = beta_quantile(1 - tail, ones + 1, zeros) if zeros else 1.0
    return low, high


def pull_of_a_missing_value(values: Floats) -> float:
    """Give how far a mean may be off because its sample ends before a slow replication.

    That one may be slow because its value is the most extreme. Of n normal values, the most extreme
    is expected within √(2 ln n) standard deviations of the mean.
    """
    count = len(values)
    if count < 2:
        return 0.0
    return math.sqrt(2 * math.log(count + 1) * Tally.of(values).variance) / count


def anytime_interval(values: Floats, error: float, shape: Shape) -> tuple[float, float]:
    """Give an interval for the mean that holds however the size of the sample was chosen."""
    count = len(values)
    critical = anytime_critical(count, error / 2)
    if math.isinf(critical) or count < replications_to_show(shape.rare, error):
        return UNKNOWN
    critical += shape.stretch(critical, count)
    tally = Tally.of(values)
    error_below, error_above = shape.errors(tally.variance, count)
    return tally.mean - critical * error_below, tally.mean + critical * error_above
