"""The mean of a named output, from what the evidence keeps of it.

A replication gives the total T and the count C of its items, and a single number is one item. The
mean of all items is R = ΣT / ΣC, and a replication's pseudo-value is R + (T − R·C) / C̄.
"""

import math

import numpy as np

from nestopt.problem.goals.measures import as_number
from nestopt.problem.lists import ListTotal
from nestopt.search.evidence.designs import LARGEST
from nestopt.search.stats.special import Floats


def total_and_count(output: object) -> tuple[float, int]:
    """Give T and C of an output. T is NaN if it is no number or list, or too large to average."""
    if isinstance(output, ListTotal):
        total = output.total
        count = output.count
    else:
        number = as_number(output)
        total = math.nan if number is None else number
        count = 1
    return total if abs(total) <= LARGEST else math.nan, count


def pseudo_values(totals: Floats, counts: Floats) -> Floats:
    """Give values whose mean is that of all the items, and NaN where the total is NaN."""
    is_known = ~np.isnan(totals)
    if (counts[is_known] == 1).all():
        return totals
    if not counts[is_known].any():
        return np.full(len(totals), np.nan)
    mean = totals[is_known].sum() / counts[is_known].sum()
    return np.asarray(mean + (totals - mean * counts) / counts[is_known].mean())
