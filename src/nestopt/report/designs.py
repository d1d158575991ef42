"""The figures of the designs that were tried, and which of them a chart may set side by side.

A journal's replications are first summed up by theta, which is a design in one scenario. A chart
compares whole designs, and gives no figure to one for which it would mislead:

- One that has not been run in every scenario looks too good if it lacks the hard ones.
- One with very few outcomes looks too good in a deviation or a tail, which those cannot show.

Notation: n replications, of m thetas.
    places   (n,)    the number of each replication's theta
    samples  (n, t)  the terms of the goal, with a row of NaN where a replication has none
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.expressions.formulas import Floats
from nestopt.problem.goals import Goal
from nestopt.problem.goals.statistics import Deviation, Quantile, TailMean

Numbers = NDArray[np.int64]


@dataclass(frozen=True)
class Designs:
    """One place for each design, in the order in which they were first tried.

    ``counts`` includes ``failed``. An estimate or deviation is NaN where there are too few values.
    ``means`` and ``deviations`` are the objective's, ``measures`` has the estimates of each
    objective and limit, and ``outputs`` the means of each numeric output.
    """

    counts: Numbers
    failed: Numbers
    means: Floats
    deviations: Floats
    first_mentions: Numbers
    hashes: Numbers
    measures: tuple[Floats, ...]
    outputs: dict[str, Floats]


def groups(places: Numbers, samples: Floats) -> Iterator[Numbers]:
    """Give, for each place from 0 on that has any, the rows of its replications that worked."""
    worked = np.flatnonzero(~np.isnan(samples[:, 0]) & (places >= 0))
    by_place = worked[places[worked].argsort(kind="stable")]
    if len(by_place):
        yield from np.split(by_place, np.flatnonzero(np.diff(places[by_place])) + 1)


def without_thin_samples(designs: Designs, goal: Goal, places: Numbers, samples: Floats) -> Designs:
    """Take away the figures of each theta that has too few items for one of a goal's statistics."""
    worked = ~np.isnan(samples[:, 0])
    is_thin = np.zeros(len(designs.counts), bool)
    for measure in goal.measures:
        columns = measure.statistic.split(measure.columns(samples[worked]))
        for summary, own in zip(measure.statistic.summaries, columns, strict=True):
            if isinstance(summary, Deviation | Quantile | TailMean):
                items = np.bincount(places[worked], summary.counts(own), len(is_thin))
                is_thin |= items < _least_items(summary)
    if not is_thin.any():
        return designs
    measures = tuple(np.where(is_thin, np.nan, own) for own in designs.measures)
    return replace(designs, means=measures[0], measures=measures)


def _least_items(summary: Deviation | Quantile | TailMean) -> int:
    """Give how many items it takes for a deviation to exist, or for one to lie in a tail."""
    return 2 if isinstance(summary, Deviation) else round(1 / summary.share)
