"""How a design's samples are laid out in a study that has scenarios.

A *round* is one seed, run in every scenario. It makes one row of the samples, so the rest of the
engine can treat it as one replication. A scenario that failed on that seed, or that the search did
not run on it, leaves a gap of NaN in the row.

Notation: n rounds, S scenarios, and t terms that are worked out for a replication.
    samples      (n, 1 + S·t)  the first column is 0, or NaN if no scenario has worked
    by_scenario  (n, S, t)
"""

import numpy as np

from nestopt.problem.expressions.formulas import Floats


def joined(by_scenario: Floats) -> Floats:
    """Give the samples that hold some rounds."""
    count, scenarios, terms = by_scenario.shape
    has_worked = ~np.isnan(by_scenario[:, :, 0]).all(axis=1)
    marks = np.where(has_worked, 0.0, np.nan)
    return np.column_stack([marks, by_scenario.reshape(count, scenarios * terms)])


def separated(samples: Floats, scenarios: int) -> Floats:
    """Undo ``joined``."""
    count, width = samples.shape
    return samples[:, 1:].reshape(count, scenarios, (width - 1) // scenarios)


def mean_of_known(values: Floats) -> Floats:
    """Average along the first axis, without the NaNs. Where there is nothing else, give NaN."""
    is_known = ~np.isnan(values)
    # Working from one of the values keeps the mean of equal values exact.
    origins = np.fmax.reduce(values, axis=0, initial=np.nan)
    totals = np.where(is_known, values - origins, 0).sum(axis=0)
    return np.asarray(origins + totals / np.maximum(is_known.sum(axis=0), 1))


def weighted_values(values: Floats, weights: Floats) -> Floats:
    """Give a value for each round, such that their mean is the weighted mean of the scenarios.

    A whole round gives its own weighted mean. Where there are gaps, each scenario's deviations from
    its mean are scaled up by the share of rounds that lack it (Horvitz and Thompson, 1952).

    Args:
        values: (n, S) The value in each scenario, with NaN in the gaps.
        weights: (S,) The weight of each scenario. Those that have no value at all are left out.

    Returns:
        (n,) The values, with NaN for a round that has none in any scenario that counts.
    """
    is_present = ~np.isnan(values)
    counts = (weights > 0) & is_present.any(axis=0)
    has_any = is_present[:, counts].any(axis=1)
    found = np.full(len(values), np.nan)
    if not has_any.any():
        return found
    values = values[np.ix_(has_any, counts)]
    is_present = is_present[np.ix_(has_any, counts)]
    if not is_present.all():
        means = mean_of_known(values)
        values = means + np.where(is_present, values - means, 0) / is_present.mean(axis=0)
    # Working from the first scenario gives exactly their value where all the scenarios agree.
    first = values[:, 0]
    shares = weights[counts] / weights[counts].sum()
    found[has_any] = first + ((values - first[:, None]) * shares).sum(axis=1)
    return found
