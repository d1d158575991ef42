"""A summary of standardised items, and the influence of each item on it.

An item y of a design with the location m and the scale s is standardised as e = (y − m) / s. The
good designs' standardised items are pooled, and their distribution F is called the *shape*. If all
designs had that shape, a quantile or a tail's mean T would be m + s·T(F). The influence function φ
corrects this for each design by its own items:

    m + s·(T(F) + φ(e) − the mean of φ under F).

The expectation of this is the design's own T, but for terms of second order in the errors of m, s
and F. It is the one-step estimator of semiparametric statistics.

    mean                 φ(e) = e
    standard deviation   φ(e) = e² / (2·T(F)), and m is not added
    mean above q         φ(e) = max(e − q, 0) / (1 − p)
    quantile             φ(e) = clip(e, low, high) / (2h), with the quantiles at p − h and p + h

Notation: the level is p, and the shape has R items.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from nestopt.problem.goals.statistics import Deviation, Quantile, Summary, TailMean
from nestopt.problem.goals.statistics.summaries import REACH, OfATail
from nestopt.problem.space.nodes import Floats
from nestopt.search.stats.conventions import LEAST_FREEDOM
from nestopt.search.surrogate.tuning import Tuning

#: A long list is thinned until so many of its items lie in the tail.
ITEMS_IN_A_TAIL = 50
_NORMAL = NormalDist()
# Of n normal items, n over this carry the sum of their squares (Kish's effective sample size).
_NORMAL_KURTOSIS = 3
# The step of a finite difference, in standardised items.
_SHIFT = 1e-6


@dataclass(frozen=True)
class Shape:
    """Standardised ``items`` (R,), and ``weights`` (R,) that add up to 1."""

    items: Floats
    weights: Floats

    @classmethod
    def of(cls, items: Floats, weights: Floats) -> "Shape":
        """Make one from weights of any size."""
        return cls(items, weights / weights.sum())

    def mean(self, per_item: Floats) -> float:
        """Average a number that each item has."""
        return float(self.weights @ per_item)

    def quantiles(self, *levels: float) -> Floats:
        """Give the quantiles at some levels."""
        return np.quantile(self.items, levels, weights=self.weights, method="inverted_cdf")


@dataclass(frozen=True)
class Influence:
    """The ``value`` T(F) of a summary, and its influence ``function``."""

    value: float
    function: Callable[[Floats], Floats]

    def for_a_sample(self, sample: Shape) -> "Influence":
        """Scale the function down for a ``sample`` that has more than its share of the tail.

        A shift of all the items then moves the mean influence as far as it moves the summary.
        """
        rises = self.function(sample.items + _SHIFT) - self.function(sample.items)
        slope = max(1, sample.mean(rises) / _SHIFT)
        return Influence(self.value, lambda items: self.function(items) / slope)


def exact_influence(summary: Summary, shape: Shape) -> Influence:
    """Give the influence that holds whatever a design's own shape is."""
    if isinstance(summary, Deviation):
        deviation = math.sqrt(shape.mean(shape.items**2)) or 1.0
        return Influence(deviation, lambda items: items**2 / (2 * deviation))
    if isinstance(summary, TailMean):
        return _of_a_tail_mean(summary, shape)
    if isinstance(summary, Quantile):
        return _of_a_quantile(summary, shape)
    return Influence(shape.mean(shape.items), lambda items: items)


def _of_a_tail_mean(summary: TailMean, shape: Shape) -> Influence:
    [edge] = shape.quantiles(summary.level)
    beyond = np.maximum if summary.is_upper else np.minimum

    def function(items: Floats) -> Floats:
        return np.asarray(beyond(items - edge, 0) / summary.share)

    return Influence(float(edge) + shape.mean(function(shape.items)), function)


def _of_a_quantile(summary: Quantile, shape: Shape) -> Influence:
    """Smooth the quantile over a band of levels, which needs no density and narrows with data."""
    share = summary.share
    error = math.sqrt(share * (1 - share) / len(shape.items))
    half_width = float(np.clip(REACH * error, 2 * share / ITEMS_IN_A_TAIL, share / 2))
    level = summary.level
    low, quantile, high = shape.quantiles(level - half_width, level, level + half_width)
    return Influence(float(quantile), lambda items: items.clip(low, high) / (2 * half_width))


def blended_influence(summary: Summary, shape: Shape, seeds: int, tuning: Tuning) -> Influence:
    """Lean on a common shape while few of so many ``seeds`` have shown the tail.

    The exact influence is 0 for most items, and so is very noisy. If every design has the shape F,
    then e + c·|e| has the same expectation for the right c, and every item tells. The value of F is
    itself drawn towards that of a normal distribution, since the first few seeds show no tail.
    """
    exact = exact_influence(summary, shape)
    in_the_tail = seeds * telling_share(summary)
    mean_size = shape.mean(np.abs(shape.items)) or 1.0
    if_normal = _of_a_normal(summary) * mean_size * math.sqrt(math.pi / 2)
    value = (in_the_tail * exact.value + LEAST_FREEDOM * if_normal) / (in_the_tail + LEAST_FREEDOM)
    trust = in_the_tail / (in_the_tail + tuning.min_rows_for_noise)

    def function(items: Floats) -> Floats:
        common = value / mean_size * np.abs(items)
        if not isinstance(summary, Deviation):
            common += items
        return trust * exact.function(items) + (1 - trust) * common

    return Influence(value, function)


def telling_share(summary: Summary) -> float:
    """Give the share of the items that carry a quantile, a tail's mean or a deviation."""
    return summary.share if isinstance(summary, OfATail) else 1 / _NORMAL_KURTOSIS


def _of_a_normal(summary: Summary) -> float:
    """Give a summary of the standard normal distribution."""
    if not isinstance(summary, OfATail):
        return 1.0
    edge = _NORMAL.inv_cdf(summary.level)
    if isinstance(summary, Quantile):
        return edge
    return (1 if summary.is_upper else -1) * _NORMAL.pdf(edge) / summary.share
