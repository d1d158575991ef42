"""Rare, large outcomes under a deviation or the mean of a tail.

The outliers of a mean are found among its pseudo-values (``stats/tails.py``). That fails for these
statistics: most designs have too few replications for pseudo-values, and those of a tail look like
outliers by their nature. So the search for outliers is made in the quantity itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.goals.statistics import Quantile, Summary
from nestopt.search.evidence.designs import Design
from nestopt.search.stats.special import Floats
from nestopt.search.stats.tails import Outliers, find_outliers


class Outlier(NamedTuple):
    """The largest outlier on one side of a summary's quantity, and the design that showed it."""

    summary: Summary
    distance: float
    design: Design


@dataclass(frozen=True)
class _Quantity:
    """The quantity under one summary of a measure. A list counts as the mean of its items."""

    measure: Measure
    summary: Summary

    def noise_samples(self, samples: Floats) -> list[Floats]:
        found = []
        for summary, columns in self.measure.summaries_in(samples):
            if summary is self.summary:
                filled = columns[summary.counts(columns) > 0]
                found.append(summary.totals(filled) / summary.counts(filled))
        return found


def hides_outliers(measure: Measure) -> bool:
    """Tell whether a measure's pseudo-values are no guide to its outliers.

    That also holds for arithmetic on a chance, whose events are allowed for by its remainder.
    """
    statistic = measure.statistic
    is_a_plain_mean = statistic.is_linear and (measure.bound is None or statistic.formula.is_a_leaf)
    return statistic.needs_items or (measure.expression.has_a_chance and not is_a_plain_mean)


def is_exposed(summary: Summary) -> bool:
    """Tell whether one rare replication can move a summary far. It cannot move a quantile."""
    return not (summary.is_exact or summary.quantity.is_a_chance or isinstance(summary, Quantile))


def outliers_under(measure: Measure, designs: Sequence[Design]) -> Iterator[Outlier]:
    """Find outliers among some designs, by the noise of the one that has run most."""
    if not designs:
        return
    busiest = _busiest(designs)
    summaries = dict.fromkeys(summary for summary, _ in measure.summaries_in(busiest.samples))
    for summary in filter(is_exposed, summaries):
        quantity = _Quantity(measure, summary)
        owners = {own: design for design in designs for own in design.outlines_for(quantity)}
        below, above = find_outliers(quantity.noise_samples(busiest.samples), list(owners))
        for outline, design in owners.items():
            if above.excess and outline.highest - outline.low_median == above.distance:
                yield Outlier(summary, above.distance, design)
            if below.excess and outline.high_median - outline.lowest == below.distance:
                yield Outlier(summary, -below.distance, design)


def outliers_of_losses(measure: Measure, designs: Sequence[Design]) -> tuple[Outliers, Outliers]:
    """Give the losses, below and above, that the busiest design would have with any outliers."""
    largest = {-1: Outliers(), 1: Outliers()}
    for design in dict.fromkeys(outlier.design for outlier in outliers_under(measure, designs)):
        together = [each.samples for each in dict.fromkeys([_busiest(designs), design])]
        for losses in measure.noise_samples(np.concatenate(together)):
            distances = losses - np.median(losses)
            furthest = float(distances[np.abs(distances).argmax()])
            side = 1 if furthest > 0 else -1
            size = abs(furthest)
            if size > largest[side].distance:
                count = int((side * distances > size / 2).sum())
                largest[side] = Outliers(distance=size, excess=size, count=count)
    return largest[-1], largest[1]


def _busiest(designs: Sequence[Design]) -> Design:
    return max(designs, key=lambda design: design.count)
