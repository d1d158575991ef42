"""Finding rare, large outcomes in the replications of a study.

A confidence bound judges the noise from its own sample, which may have missed every disaster. The
study as a whole has many more replications. This module finds the *outliers* among them, so that
each bound can allow for outliers that its own sample has not shown.

Notation: the values x₁ … xₙ of one design.
    centre  their median
    scale   the lower quartile of |xᵢ − xⱼ| over all pairs. This is the Qn of Rousseeuw and Croux
            (1993), which outliers do not move even if they are half of the values
    fence   a multiple of the scale. An outlier is a value beyond the centre ± the fence
    excess  the distance from the fence to an outlier

A design that is far from the finalists may simply have more noise than they do. So its fence is
that multiple of its own scale, of the finalists' scale, or of the distance from its centre to
theirs, whichever is the largest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from nestopt.search.stats.special import Floats
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING

# Differences that are this small a share of the values are rounding, and not noise.
_ROUNDING = 1e-12
# A bound on the work, since the pairs grow as the square of the values.
_MOST_IN_PAIRS = 30


class Outline(NamedTuple):
    """What is needed of one design's values to find an outlier among them.

    An even number of values has two medians. The one that is further from an outlier is its centre,
    so that two values are enough to show one.
    """

    size: int
    lowest: float
    low_median: float
    high_median: float
    highest: float
    scale: float

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Outline one or more values."""
        ordered = np.sort(values).tolist()
        count = len(ordered)
        return cls(
            size=count,
            lowest=ordered[0],
            low_median=ordered[(count - 1) // 2],
            high_median=ordered[count // 2],
            highest=ordered[-1],
            scale=_lower_quartile(_pairwise_distances(values)),
        )


@dataclass(frozen=True)
class Outliers:
    """The outliers on one side of the centres.

    Attributes:
        distance: How far from its centre the largest lay, or 0 if there was none.
        excess: How far beyond its fence it lay.
        count: The most that one finalist has shown. With common seeds, the outliers of several
            designs may all be one event.
    """

    distance: float = 0.0
    excess: float = 0.0
    count: int = 0

    @property
    def jump(self) -> float:
        """The size of outlier to allow for. The largest of a few may well have been a small one."""
        return self.excess * (1 + 2 / math.sqrt(max(1, self.count)))


def find_outliers(
    finalists: Sequence[Floats], others: Sequence[Outline]
) -> tuple[Outliers, Outliers]:
    """Find the outliers below and above the centres.

    Args:
        finalists: The values of each finalist.
        others: The outlines of more designs. They may include the finalists, with more values.
    """
    finalists = [values for values in finalists if len(values)]
    if sum(len(values) - 1 for values in finalists) < FIRST_LOOK - 1:
        return Outliers(), Outliers()
    own = [Outline.of(values) for values in finalists]
    _, lowest, low_medians, high_medians, highest, scales = np.array([*own, *others]).T
    scales = np.maximum(scales, _pooled_scale(finalists))
    negated = [-values for values in finalists]
    below = _outliers_above(negated, -high_medians, -lowest, scales)
    above = _outliers_above(finalists, low_medians, highest, scales)
    return below, above


def _outliers_above(
    finalists: Sequence[Floats], centres: Floats, highest: Floats, scales: Floats
) -> Outliers:
    """Find the outliers above the centres. The arrays begin with the figures of the finalists."""
    # A finalist with one or two values may have nothing but outliers.
    sizes = np.array([len(values) for values in finalists])
    usual_centres = centres[: len(finalists)][sizes >= min(sizes.max(), FIRST_LOOK / 2)]
    remoteness = np.abs(centres[:, None] - usual_centres).min(axis=1)
    rounding = _ROUNDING * np.abs(centres)
    fences = TUNING.outlier_fence * np.max([scales, remoteness, rounding], axis=0)

    excesses = highest - centres - fences
    largest = excesses.argmax()
    if excesses[largest] <= 0:
        return Outliers()
    counts = [(values > centres[i] + fences[i]).sum() for i, values in enumerate(finalists)]
    distance = highest[largest] - centres[largest]
    return Outliers(float(distance), float(excesses[largest]), int(max(counts)))


def _pooled_scale(samples: Sequence[Floats]) -> float:
    """Give the scale of some samples together.

    An output may often repeat one value, such as 0. If other values are common too, then they are
    its ordinary noise, and the scale is theirs.
    """
    distances = np.concatenate([_pairwise_distances(values) for values in samples])
    unequal = distances[distances > 0]
    is_common = len(unequal) >= TUNING.ordinary_share_of_pairs * len(distances)
    return _lower_quartile(unequal if is_common else distances)


def _lower_quartile(distances: Floats) -> float:
    """Give the scale from the distances of all pairs. Two values have none: either may be out."""
    if len(distances) < 2:
        return 0.0
    return float(np.sort(distances)[len(distances) // 4])


def _pairwise_distances(values: Floats) -> Floats:
    """Give the distance between every two values. A large sample is thinned to some quantiles."""
    stride = math.ceil(len(values) / _MOST_IN_PAIRS)
    ordered = np.sort(values)[stride // 2 :: stride]
    return np.asarray((ordered[:, None] - ordered)[np.tri(len(ordered), k=-1, dtype=bool)])


def replications_to_show(rare: float | None, error: float) -> int:
    """Give the replications that a bound needs if events of the chance ``rare`` may matter.

    They miss such an event with a probability of at most ``error`` squared, and so nearly always
    show it several times.
    """
    if rare is None:
        return 0
    return math.ceil(2 * math.log(1 / error) / rare)


def blind_spot(replications: int, confidence: float) -> float:
    """Give the largest chance that an event can have, at a confidence, if it has never happened."""
    if not replications:
        return 1.0
    return float(1 - (1 - confidence) ** (1 / replications))
