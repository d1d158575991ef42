"""Reading exact values from a study's evidence, and noticing when they are not exact after all."""

from collections.abc import Sequence

import numpy as np

from nestopt.errors import ArgumentError
from nestopt.problem.goals import Goal, Measure
from nestopt.problem.goals.statistics import Deviation
from nestopt.problem.space.nodes import Floats
from nestopt.problem.theta import format_theta
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design
from nestopt.search.exact.runs import Runs

# A statistic of a list is summed from its items, which leaves so many digits right.
_DIGITS = 13
#: Two results may differ by this share if one was printed with six digits.
ROUNDING = 1e-5
# This bounds the work: a worst(…) with more cases is modelled as one function.
_MOST_CASES = 12


def is_complete(design: Design, goal: Goal) -> bool:
    """Tell whether a design needs no more runs: it has failed, or has been run in each scenario."""
    return not design.alive or sum(cell.count > 0 for cell in design.cells) == goal.round_size


def has_values(design: Design, goal: Goal) -> bool:
    """Tell whether a design has a value for every measure."""
    return design.alive and is_complete(design, goal) and goal.has_values(design.samples)


def common_value(values: Floats) -> float:
    """Give the mean of some values, without a rounding error if they are all the same."""
    known = values[~np.isnan(values)]
    return float(known[0] + (known - known[0]).mean())


def loss_of(design: Design, measure: Measure) -> float:
    """Give the loss in one measure of a design that has values."""
    loss = common_value(design.losses(measure))
    return float(f"{loss:.{_DIGITS}g}") if measure.statistic.needs_items else loss


def runs_of(context: Context, designs: Sequence[Design]) -> Runs:
    """Give the runs of some complete designs. One without values counts as a failure."""
    goal = context.goal
    worked = [row for row, design in enumerate(designs) if has_values(design, goal)]

    def losses_in(measures: Sequence[Measure]) -> Floats:
        losses = np.full((len(designs), len(measures)), np.nan)
        for row in worked:
            losses[row] = [loss_of(designs[row], measure) for measure in measures]
        return losses

    cases = {
        number: losses_in(measure.cases)
        for number, measure in enumerate(goal.measures)
        if 1 < len(measure.cases) <= _MOST_CASES
    }
    no_points = context.domain.root.draw(0, context.rng(0))
    points = np.vstack([no_points, *(design.point for design in designs)])
    thresholds = np.array([limit.threshold for limit in goal.limits])
    return Runs(points, losses_in(goal.measures), thresholds, cases)


def single_runs(goal: Goal, designs: Sequence[Design]) -> Floats:
    """Give the terms of each run of some designs, in whichever scenario."""
    none = np.empty((0, goal.in_one_scenario().term_count))
    return np.concatenate([none, *(cell.samples for design in designs for cell in design.cells)])


def check_deviations(goal: Goal, samples: Floats) -> None:
    """Refuse ``sd`` of an output that some single runs show to be one number, and not a list."""
    for measure in goal.in_one_scenario().measures if len(samples) else ():
        statistic = measure.statistic
        columns = statistic.split(measure.columns(samples))
        for summary, own in zip(statistic.summaries, columns, strict=True):
            if isinstance(summary, Deviation) and (summary.counts(own) == 1).all():
                raise ArgumentError(
                    f"{measure.text[:200]!r} cannot be used with deterministic: "
                    f"{summary.quantity.text[:200]} is one number in a run, and without noise one "
                    f"number has no standard deviation. Take sd of a list output, or leave out "
                    f"deterministic."
                )


def sign_of_noise(context: Context, rounding: float = ROUNDING) -> str | None:
    """Say, as a clause, which design has given two results that differ, if one has.

    A difference is overlooked if it is within the share ``rounding``, and too small to matter.
    """
    measures = context.goal.in_one_scenario().measures
    for design in context.evidence:
        for cell in design.cells:
            distinct = np.unique(cell.samples, axis=0) if cell.count > 1 else cell.samples
            for measure in measures if len(distinct) > 1 else ():
                alone = [measure.sign * measure.losses(row[None])[0] for row in distinct]
                low, high = min(alone), max(alone)
                matters = measure.unit_is_given and high - low > measure.unit
                if matters or high - low > rounding * max(abs(low), abs(high)):
                    [theta] = context.domain.decode(design.point[None])
                    return (
                        f"{format_theta(theta)} has given both {low:.7g} and {high:.7g} for "
                        f"{measure.expression.text[:200]}"
                    )
    return None
