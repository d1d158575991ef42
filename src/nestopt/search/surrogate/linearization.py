"""Each row's value of a statistic that is not linear, such as a ratio of means.

A row holds a design's average terms over a few seeds. Its value is a pseudo-value, which needs some
replications to linearise the statistic around.

- Where a design's own replications determine the statistic, they serve. The design's rows then
  average to its own estimate, on the same scale as every other design's.
- Otherwise the leader's replications serve. For a ratio A / B whose value at the leader is R, the
  search then minimises A − R·B, which is below 0 just where a design beats the leader. Renewing R
  as the leader changes is Dinkelbach's method.

If a few replications often leave the statistic undetermined, a design's own estimate is badly
biased even where it has one. The leader's replications then serve for all the designs. So they do
if the best measured design shows such a bias, as when busy days have the longest waits.
"""

from collections.abc import Sequence

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.goals.statistics.summaries import LARGE_SAMPLE
from nestopt.problem.space.nodes import Floats
from nestopt.search.evidence.chances import loss_of_a_failure
from nestopt.search.evidence.designs import Design
from nestopt.search.stats.tuning import TUNING as SELECTION
from nestopt.search.surrogate.observations import DesignIndex
from nestopt.search.surrogate.tuning import TUNING


def row_losses(
    measure: Measure, samples: Floats, index: DesignIndex, best_first: Sequence[Design]
) -> Floats:
    """Give the loss of each row of ``samples``. ``best_first`` is the last ranking, if any."""
    if measure.is_linear_in(samples):
        return _with_failures(measure, measure.losses(samples), index)
    reference = _leading_samples(measure, best_first or index.designs)
    if not measure.has_value(reference):
        # No design has given the statistic a value yet, so none is better than another.
        return np.zeros(len(samples))
    losses = measure.losses(samples, reference)
    if _bias_of_one_replication(measure, index.designs) > SELECTION.resolution * measure.unit:
        return losses

    determined = np.array([_is_determined(measure, design.samples) for design in index.designs])
    could_show = ~determined | np.array([design.count > 1 for design in index.designs])
    if (~determined).sum() > TUNING.common_share * could_show.sum():
        return losses
    for number in np.flatnonzero(determined):
        rows = index.numbers == number
        losses[rows] = measure.losses(samples[rows], index.designs[number].samples)
    return losses


def _bias_of_one_replication(measure: Measure, designs: Sequence[Design]) -> float:
    """Estimate how far the statistic of one replication lies, on average, from that of many.

    Designs with few replications would be favoured by so much, or held back.
    """
    samples = max(designs, key=lambda design: design.count).samples[:LARGE_SAMPLE]
    singly = [measure.losses(row[None])[0] for row in samples]
    return abs(float(np.mean(singly) - measure.losses(samples).mean()))


def _with_failures(measure: Measure, losses: Floats, index: DesignIndex) -> Floats:
    """Count each design's share of failures against a chance, since a failure has no row."""
    rates = np.array([design.failure_rate for design in index.designs])
    failure = loss_of_a_failure(measure, index.designs) if rates.any() else None
    if failure is None:
        return losses
    return np.asarray(losses + rates[index.numbers] * (failure - losses))


def _is_determined(measure: Measure, samples: Floats) -> bool:
    return measure.why_undetermined(samples) is None


def _leading_samples(measure: Measure, best_first: Sequence[Design]) -> Floats:
    """Give the leader's replications, with as many of the next designs' as it takes."""
    samples = best_first[0].samples
    for design in best_first[1:]:
        if _is_determined(measure, samples):
            break
        samples = np.concatenate([samples, design.samples])
    return samples
