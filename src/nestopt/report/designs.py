"""The figures of the designs that were tried, and which of them a chart may set side by side.

A journal's replications are first summed up by theta, which is a design in one scenario. A chart
compares whole designs, and gives no figure to one for which it would mislead:

- One that has not been run in every scenario looks too good if it lacks the hard ones.
- One with very few outcomes looks too good in a deviation or a tail, which those cannot show.

Notation: n replications, of m thetas.
    places   (n,)    the number of each replication's theta
    samples  (n, t)  the terms of the goal, with a row of NaN where a replication has none
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nestopt.journal.blocks import design_hash
from nestopt.problem.expressions.formulas import Floats
from nestopt.problem.goals import Goal
from nestopt.problem.goals.statistics import Deviation, Quantile, TailMean
from nestopt.problem.scenarios import Scenarios
from nestopt.problem.theta import Theta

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


def across_scenarios(
    by_theta: Designs, thetas: Iterable[Theta | None], goal: Goal, places: Numbers, samples: Floats
) -> Designs:
    """Join the thetas of each design. Only one that has a figure in every scenario gets its own.

    Args:
        by_theta: The figures of each theta.
        thetas: The thetas, of which any that is None, or of another scenario, is left out.
        goal: The goal, with its scenarios.
        places: The number of each replication's theta.
        samples: The terms of each replication.
    """
    hashes, owners, scenarios = _owners(thetas, goal.scenarios)
    applying = np.flatnonzero(owners >= 0)
    size = len(hashes)

    def total(of_thetas: Floats | Numbers) -> Floats:
        return np.bincount(owners[applying], of_thetas[applying], size).astype(float)

    has_figures = np.where(np.isfinite(by_theta.measures).all(axis=0), 1, 0)
    is_whole = total(has_figures) >= goal.round_size
    measures = np.full((len(goal.measures), size), np.nan)
    for rows in groups(owners[places], samples):
        owner = owners[places[rows[0]]]
        if is_whole[owner]:
            measures[:, owner] = _estimates(goal, samples[rows], scenarios[places[rows]])

    shares = np.array(goal.scenarios.shares or [1.0])[scenarios]
    with np.errstate(invalid="ignore"):
        outputs = {
            name: np.where(is_whole, total(shares * means) / total(shares), np.nan)
            for name, means in by_theta.outputs.items()
        }
    _, first = np.unique(owners[applying], return_index=True)
    return Designs(
        counts=total(by_theta.counts).astype(np.int64),
        failed=total(by_theta.failed).astype(np.int64),
        means=measures[0],
        deviations=np.full(size, np.nan),
        first_mentions=by_theta.first_mentions[applying[first]],
        hashes=hashes,
        measures=tuple(measures),
        outputs=outputs,
    )


def _owners(
    thetas: Iterable[Theta | None], scenarios: Scenarios
) -> tuple[Numbers, Numbers, Numbers]:
    """Give the hash of each design, and each theta's design (or -1) and scenario by number."""
    numbers: dict[int, int] = {}
    owners = []
    indices = []
    for theta in thetas:
        index = None if theta is None else scenarios.index_of(theta)
        indices.append(index or 0)
        if theta is None or index is None:
            owners.append(-1)
        else:
            owners.append(numbers.setdefault(design_hash(scenarios.design_of(theta)), len(numbers)))
    return (
        np.array(list(numbers), np.int64),
        np.array(owners, np.int64),
        np.array(indices, np.int64),
    )


def _estimates(goal: Goal, terms: Floats, scenarios: Numbers) -> list[float]:
    """Give each measure of one design. No estimate depends on how the rounds are formed."""
    round_numbers = np.empty(len(terms), np.int64)
    for scenario in range(goal.round_size):
        is_own = scenarios == scenario
        round_numbers[is_own] = np.arange(is_own.sum())
    samples = goal.rounds(terms, scenarios, round_numbers)
    return [
        measure.sign * float(np.nanmean(measure.losses(samples)))
        if measure.has_value(samples)
        else np.nan
        for measure in goal.measures
    ]
