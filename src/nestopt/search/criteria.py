"""Turning what a search believes of its finalists into the criteria of a race."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from nestopt.problem.goals import Measure
from nestopt.problem.goals.statistics import Quantile
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design
from nestopt.search.outliers import hides_outliers, outliers_of_losses
from nestopt.search.stats.beliefs import Belief, Criterion
from nestopt.search.stats.tails import Outliers, Outline
from nestopt.search.sufficiency import is_determined, least_count


def criteria_of(context: Context, beliefs: Sequence[Sequence[Belief]]) -> list[Criterion]:
    """Make a criterion of each measure. ``beliefs[i][n]`` is of finalist i and measure n."""
    return [
        Criterion(
            beliefs=_as_vague_as_they_are(measure, [finalist[n] for finalist in beliefs]),
            unit=measure.unit,
            threshold=None if measure.bound is None else measure.threshold,
            exact=measure.is_exact,
            outlines=partial(_outlines, context, measure),
            rare=None if measure.is_exact else context.rare,
            floor=partial(_floor, context, measure) if _limits_a_quantile(measure) else None,
            least_count=partial(least_count, context, measure),
            outliers=partial(_outliers, context, measure) if hides_outliers(measure) else None,
            cases=len(measure.cases),
            is_a_share=_is_a_share(context, measure),
        )
        for n, measure in enumerate(context.goal.measures)
    ]


def _is_a_share(context: Context, measure: Measure) -> bool:
    """Tell whether a limit is on the chance of an event that each scenario has or has not."""
    if not context.goal.scenarios or measure.bound is None or not measure.expression.is_a_chance:
        return False
    return all(measure.is_linear_in(design.samples) for design in context.evidence)


def _as_vague_as_they_are(measure: Measure, beliefs: list[Belief]) -> list[Belief]:
    """Doubt the order of the finalists in a tail if the search has not repeated any of them."""
    if not measure.statistic.needs_items or any(len(belief.values) > 1 for belief in beliefs):
        return beliefs
    means = [belief.mean for belief in beliefs]
    return [replace(belief, error=max(belief.error, max(means) - min(means))) for belief in beliefs]


def repeated_designs(context: Context) -> list[Design]:
    """List every design of the study that has been run often enough to show its noise."""
    designs = list(context.evidence)
    if context.baseline and not context.baseline.is_in_space:
        designs.append(context.baseline.design)
    return [design for design in designs if design.count > 1]


def _limits_a_quantile(measure: Measure) -> bool:
    statistic = measure.statistic
    is_a_quantile = statistic.formula.is_a_leaf and isinstance(statistic.summaries[0], Quantile)
    return is_a_quantile and measure.bound is not None


def _floor(context: Context, measure: Measure) -> float:
    extremes = (measure.extremes(design.samples) for design in context.evidence if design.count)
    return min((low if measure.sign > 0 else -high for low, high in extremes), default=math.inf)


def _outliers(context: Context, measure: Measure) -> tuple[Outliers, Outliers]:
    return outliers_of_losses(measure, repeated_designs(context))


def _outlines(context: Context, measure: Measure) -> list[Outline]:
    """Outline the noise of the study's designs in one measure."""
    repeated = repeated_designs(context)
    if not all(measure.is_linear_in(design.samples) for design in repeated):
        # The pseudo-values of a statistic that is not yet determined are wild.
        least = least_count(context, measure)
        repeated = [each for each in repeated if is_determined(measure, each.samples, least)]
    return [outline for design in repeated for outline in design.outlines_for(measure)]
