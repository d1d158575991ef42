"""Limited outputs that have a *floor*: a least value that many replications give exactly.

An event has a floor of 0, and so has the demand that goes unmet. Values are losses, so a service
level that is often exactly 1 has a floor too. All values here are in tolerances.

Notation: n rows.
    rows.values  (n,)  each row's average over its seeds
    rows.counts  (n,)  the number of those seeds
"""

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.space.nodes import Floats, Mask
from nestopt.search.evidence.chances import loss_of_a_failure
from nestopt.search.stats.limits import EXCESS_ON_THE_BOUND
from nestopt.search.surrogate.observations import DesignIndex
from nestopt.search.surrogate.tuning import TUNING
from nestopt.search.surrogate.warps import LogLink

# The average of equal values may differ from them in its last digits.
_ROUNDING = 1e-9


def log_link_for(measure: Measure, index: DesignIndex, values: Floats) -> LogLink | None:
    """Give the link for a limited output that is mostly on its floor near the limit, or else None.

    That holds for every chance. Another output is judged by the designs that have been both on the
    floor and beyond the limit: most of their replications must be on the floor.
    """
    if measure.bound is None or not measure.statistic.is_linear:
        return None
    level = measure.threshold / measure.unit
    of_a_chance = LogLink(level, floor=min(0, measure.sign) / measure.unit, height=1 / measure.unit)
    is_binary = loss_of_a_failure(measure, index.designs) is not None
    counts_failures = is_binary and any(design.failures for design in index.designs)
    if measure.expression.is_a_chance or counts_failures:
        return of_a_chance

    on_the_floor = [index.designs[n] for n in np.flatnonzero(on_a_floor(measure, index, values))]
    samples = (design.losses(measure) for design in on_the_floor if design.count > 1)
    mixed = [sample for sample in samples if sample.max() > measure.threshold]
    if not mixed or np.median(np.concatenate(mixed)) > min(map(np.min, mixed)):
        return None
    return of_a_chance if is_binary else LogLink(level, floor=float(values.min()))


def on_a_floor(measure: Measure, index: DesignIndex, values: Floats) -> Mask:
    """Tell which designs have a row on a floor that lies inside a limit. There may be none."""
    nowhere = np.zeros(len(index.designs), bool)
    floor = values.min()
    if measure.bound is None or not np.ptp(values):
        return nowhere
    if floor > measure.threshold / measure.unit - _ROUNDING:
        return nowhere
    is_on_it = index.minimum(values) <= floor + _ROUNDING
    is_common = is_on_it.sum() >= max(2, TUNING.common_share * len(is_on_it))
    return is_on_it if is_common else nowhere


def with_room_on_the_bound(measure: Measure, index: DesignIndex, values: Floats) -> Floats:
    """Give the values to model where the floor is the bound itself, as in ``lost <= 0``.

    No design can then have the tolerance to spare. So a design that has never left the floor is
    given ample room, and any other, which surely breaks the limit, is moved as far beyond it.
    """
    if measure.bound is None or measure.strict:
        return values
    excesses = values - measure.threshold / measure.unit
    if abs(excesses.min()) > _ROUNDING:
        return values
    has_left_the_floor = index.average(excesses) > _ROUNDING
    shifts = np.where(has_left_the_floor, -EXCESS_ON_THE_BOUND, EXCESS_ON_THE_BOUND)
    return np.asarray(values + shifts[index.numbers])
