"""What a final selection has seen of rare outcomes, and what it may have missed."""

import numpy as np

from nestopt.problem.goals.statistics import Summary
from nestopt.records import Tails
from nestopt.search.context import Context
from nestopt.search.criteria import repeated_designs
from nestopt.search.outliers import hides_outliers, is_exposed, outliers_under
from nestopt.search.selection.final import FinalSelection
from nestopt.search.stats.tails import blind_spot


def tails_of(context: Context, selection: FinalSelection) -> Tails | None:
    """Sum up the evidence on rare outcomes. It is None if no figure depends on that evidence."""
    exposed = {
        number: measure
        for number, measure in enumerate(context.goal.measures)
        if not measure.is_exact and (context.rare or _is_exposed(selection, number, context))
    }
    if not exposed or not selection.chosen:
        return None

    least_tested = min(selection.chosen, key=lambda i: len(selection.places.fresh(i)))
    places = selection.places.fresh(least_tested)
    largest: dict[str, float] = {}
    constant = []
    for number, measure in exposed.items():
        largest |= _largest(selection, number, context)
        values = selection.designs[least_tested].losses_at(measure, places)
        if len(values) > 1 and not np.ptp(values):
            constant.append(measure.expression.text)
    return Tails(
        largest=largest,
        constant=tuple(constant),
        replications=len(places),
        blind_spot=blind_spot(len(places), selection.confidence),
        rare=context.rare,
        least_replications=selection.race.standings.least_count,
    )


def _largest(selection: FinalSelection, number: int, context: Context) -> dict[str, float]:
    """Give how far from its usual level the largest outlier of each quantity in a measure lay."""
    measure = context.goal.measures[number]
    text = measure.expression.text
    summaries = measure.summaries_in(selection.designs[selection.chosen[0]].samples)
    if hides_outliers(measure) or any(summary.pools(own) for summary, own in summaries):
        outliers = outliers_under(measure, repeated_designs(context))
        by_size = sorted(outliers, key=lambda outlier: abs(outlier.distance))
        return {_name_of(outlier.summary, text): outlier.distance for outlier in by_size}
    shape = selection.shape_of(number)
    if shape.above.excess > shape.below.excess:
        return {text: measure.sign * shape.above.distance}
    return {text: -measure.sign * shape.below.distance} if shape.below.excess else {}


def _name_of(summary: Summary, text: str) -> str:
    quantity = summary.quantity
    return quantity.names[0] if quantity.is_a_name else f"the quantity in {text}"


def _is_exposed(selection: FinalSelection, number: int, context: Context) -> bool:
    """Tell whether a rare outcome could upset a measure. It cannot upset a chance or a quantile."""
    measure = context.goal.measures[number]
    if hides_outliers(measure):
        return any(map(is_exposed, measure.statistic.summaries))
    return not _is_a_chance(selection, number, context)


def _is_a_chance(selection: FinalSelection, number: int, context: Context) -> bool:
    """Tell whether a measure is written as a chance, or has been both 0 and 1 and nothing else."""
    if context.goal.measures[number].expression.is_a_chance:
        return True
    samples = (selection.all_values(design, number) for design in selection.designs)
    return selection.shape_of(number).binary and any(values.any() for values in samples)
