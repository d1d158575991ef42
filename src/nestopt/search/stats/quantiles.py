"""Exact bounds on a quantile of independent values, which hold however often one looks.

The quantile at the level p is at most b just if the chance of a value above b is at most 1 − p. So
the exact bounds on a chance (``chances``) give bounds on a quantile, which are values of the
sample. They assume nothing of the distribution, and ties only make them safer.
"""

import bisect
import math

import numpy as np

from nestopt.search.stats.chances import is_ruled_out
from nestopt.search.stats.special import Floats


def quantile_bounds(values: Floats, level: float, error: float) -> tuple[float, float]:
    """Give a lower and an upper bound, each of which ever fails with probability ``error``."""
    ordered = np.sort(values)
    below = _most_beyond(level, len(values), error)
    above = _most_beyond(1 - level, len(values), error)
    low = float(ordered[below]) if below >= 0 else -math.inf
    high = float(ordered[-1 - above]) if above >= 0 else math.inf
    return low, high


def _most_beyond(chance: float, count: int, error: float) -> int:
    """Give the most events in ``count`` that show their chance to be below ``chance``, or −1."""

    def are_too_many(events: int) -> bool:
        return not is_ruled_out(chance, events, count, error)

    return bisect.bisect_left(range(math.ceil(chance * count)), True, key=are_too_many) - 1
