"""Turning the replications of some designs into the values that a race takes."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.goals.across import ScenarioMeasure
from nestopt.problem.goals.statistics import Quantile
from nestopt.problem.goals.statistics.summaries import WINDOW
from nestopt.search.context import Context
from nestopt.search.evidence.chances import loss_of_a_failure
from nestopt.search.evidence.designs import Design
from nestopt.search.finalists import MOST_FINALISTS
from nestopt.search.stats.beliefs import Caveat
from nestopt.search.stats.intervals import anytime_critical
from nestopt.search.stats.quantiles import quantile_bounds
from nestopt.search.stats.special import Floats, Integers
from nestopt.search.stats.tuning import FIRST_LOOK
from nestopt.search.sufficiency import least_count

#: A design leaves a race if so many replications do not determine one of its statistics.
MOST_UNDETERMINED = 1000


def race_values(
    context: Context, designs: Sequence[Design], samples: Sequence[Floats]
) -> list[list[Floats]]:
    """Give the values by measure and by design, with failures counted against a chance.

    ``samples`` has each design's terms for each seed of the race, with NaN where it failed. The
    values of a worst case have a column for each of its cases.
    """
    has_failures = any(design.failures for design in designs)
    by_measure = []
    for measure in context.goal.measures:
        failure = loss_of_a_failure(measure, context.evidence) if has_failures else None
        by_measure.append([_pseudo_values(measure, own, failure) for own in samples])
    return by_measure


def race_caveats(context: Context, samples: Sequence[Floats]) -> list[list[Caveat]]:
    """Give by measure and by design what the values of ``race_values`` leave out."""
    return [
        [_caveat(context, measure, own) for own in samples] for measure in context.goal.measures
    ]


def _caveat(context: Context, measure: Measure, samples: Floats) -> Caveat:
    if measure.cases:
        cases = [_caveat(context, case, samples) for case in measure.cases]
        return Caveat(is_lasting=any(case.is_lasting for case in cases), cases=cases)
    if measure.why_undetermined(samples):
        return Caveat(math.inf)
    remainder = measure.remainder(samples)
    is_lasting = (
        _has_a_lasting_step(measure, samples)
        and remainder * _steps_in_a_bound(context, len(samples)) >= measure.unit
    )
    return Caveat(remainder, is_lasting, _exact_bounds(context, measure, samples))


def _has_a_lasting_step(measure: Measure, samples: Floats) -> bool:
    """Tell whether a quantile seems to lie just on a step, as the median of a die does.

    No sample can then tell its side. A race is as patient with this as with a mean that is not
    determined, in multiples of the least number of replications.
    """
    patience = MOST_UNDETERMINED / FIRST_LOOK
    summaries = measure.summaries_in(samples)
    has_a_step = any(
        isinstance(item, Quantile) and item.fit(own).remainder for item, own in summaries
    )
    return has_a_step and len(samples) >= patience * measure.least_count(samples)


def _steps_in_a_bound(context: Context, count: int) -> float:
    """Give how many steps wide a bound on the difference of two such quantiles may stay.

    Each of the two has a remainder of one step, and a standard error of one step over ``WINDOW``.
    """
    error = (1 - (context.confidence or 0)) / (MOST_FINALISTS - 1)
    return 2 * (1 + anytime_critical(count, error) / WINDOW)


def _exact_bounds(
    context: Context, measure: Measure, samples: Floats
) -> Callable[[float], tuple[float, float]] | None:
    """Give bounds on the losses of a limit on one quantile, from those on the share beyond it.

    For single numbers they are exact. Lists need them only where the quantile lies among ties,
    since bounds from pseudo-values could never show it to lie just on its bound.
    """
    if measure.bound is None or not measure.statistic.needs_items:
        return None
    match measure.summaries_in(samples):
        case [(Quantile() as quantile, columns)] if measure.statistic.formula.is_a_leaf:
            pass
        case _:
            return None
    if _averages_scenarios(measure):
        return None
    is_pooled = quantile.pools(columns)
    if is_pooled:
        is_among_ties = not quantile.fit(columns).influences.any()
        if not is_among_ties or len(columns) < least_count(context, measure):
            return None

    def bounds(error: float) -> tuple[float, float]:
        if is_pooled:
            low, high = quantile.window(columns, anytime_critical(len(columns), error))
        else:
            low, high = quantile_bounds(quantile.totals(columns), quantile.level, error)
        return (low, high) if measure.sign > 0 else (-high, -low)

    return bounds


def _averages_scenarios(measure: Measure) -> bool:
    return isinstance(measure, ScenarioMeasure) and int(np.count_nonzero(measure.weights)) > 1


def later_values(
    context: Context,
    designs: Sequence[Design],
    later: Sequence[Integers],
    raced: Sequence[Integers],
) -> list[list[Floats]]:
    """Give the values at each design's ``later`` places, with failures counted against a chance.

    They are by measure, by design and by seed, with NaN where a design has none. Together with its
    values at the ``raced`` places, they average to the statistic of all those replications.
    """
    places = np.unique(np.concatenate(later))
    if not len(places):
        return []
    has_failures = any(design.failures for design in designs)
    by_measure = []
    for measure in context.goal.measures:
        failure = loss_of_a_failure(measure, context.evidence) if has_failures else None
        values = []
        for design, own, in_race in zip(designs, later, raced, strict=True):
            if measure.statistic.needs_items:
                losses = _continuing(measure, design, in_race, places, own)
            else:
                losses = measure.case_losses(design.samples_at(places), failure).copy()
            losses[~np.isin(places, own)] = np.nan
            values.append(losses)
        by_measure.append(values)
    return by_measure


def _continuing(
    measure: Measure, design: Design, raced: Integers, places: Integers, later: Integers
) -> Floats:
    """Give losses at some ``places``, of which the ``later`` ones continue those of the race.

    The quantile of two samples is not the mean of their quantiles, so the later losses are shifted.
    """
    if measure.cases:
        by_case = [_continuing(case, design, raced, places, later) for case in measure.cases]
        return np.column_stack(by_case)
    is_later = np.isin(places, later) & np.isin(places, design.places)
    losses = np.full(len(places), np.nan)
    if is_later.any():
        together = design.losses_at(measure, np.concatenate([raced, places[is_later]]))
        shift = np.nansum(together[: len(raced)] - design.losses_at(measure, raced))
        shift /= max(1, int(np.count_nonzero(~np.isnan(together[len(raced) :]))))
        losses[is_later] = together[len(raced) :] + shift
    return losses


def _pseudo_values(measure: Measure, samples: Floats, failure: float | None) -> Floats:
    """Give a value for each seed. While the statistic has no value, they all count as failed."""
    worked = samples[~np.isnan(samples[:, 0])]
    if not measure.has_value(worked):
        samples = np.full(samples.shape, np.nan)
    return measure.case_losses(samples, failure)
