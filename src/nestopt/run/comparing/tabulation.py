"""From the replications of a comparison to the record that the user gets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from nestopt.errors import NestoptError
from nestopt.records import Direction
from nestopt.result.comparison import Comparison
from nestopt.result.comparison.records import Compared, Pair
from nestopt.run.comparing.plan import Plan
from nestopt.search.context import Context
from nestopt.search.differences import Differences, paired_places
from nestopt.search.evidence.designs import Design
from nestopt.search.exact.values import check_deviations, has_values, single_runs

# A bound on the work, and on the size of the record: the pairs times the quantities.
_MOST_DIFFERENCES = 20_000


def tabulate(plan: Plan, context: Context, reused: int, caveats: Sequence[str]) -> Comparison:
    """Work out every figure. This may take a few seconds, so call it in a thread."""
    runs = {item.name: _design_of(context, item) for item in plan.designs}
    judged = [design for design in context.evidence if _can_be_judged(context, design)]
    if not judged:
        raise _nothing_to_judge(context)
    if context.deterministic:
        check_deviations(context.goal, single_runs(context.goal, judged))
    most_quantities = _MOST_DIFFERENCES // math.comb(len(plan.designs), 2)
    differences = Differences(context, judged, most_quantities, plan.outliers)

    designs = []
    for item in plan.designs:
        design = runs[item.name]
        counted = _with_counts(context, item, design)
        designs.append(_with_figures(counted, differences, design) if design in judged else counted)
    sign = context.goal.objectives[0].sign
    designs.sort(key=lambda item: _rank(item, sign))

    pairs = []
    for rank, item in enumerate(designs):
        for better in designs[:rank]:
            both = runs[item.name], runs[better.name]
            found = differences.between(*both) if set(both) <= set(judged) else {}
            pairs.append(Pair(item.name, better.name, len(paired_places(*both)), found))

    goal = context.goal
    return Comparison(
        designs=tuple(designs),
        objectives={item.expression.text: _direction(item.sign) for item in goal.objectives},
        replications=plan.replications,
        confidence=context.confidence,
        seed=plan.seed,
        quantities=tuple(differences.quantities),
        pairs=tuple(pairs),
        sweep=plan.sweep,
        weights=goal.scenarios.weights(),
        labels=plan.question.settings.wording,
        reused=reused,
        caveats=(*plan.caveats, *_own_caveats(plan, differences), *caveats),
    )


def _rank(item: Compared, sign: int) -> tuple[bool, bool, bool, float]:
    """Order designs by their objective, but put last those that could not be an answer."""
    return item.mean is None, item.ruled_out, item.breaks_a_limit, sign * (item.mean or 0.0)


def _direction(sign: int) -> Direction:
    return "minimize" if sign > 0 else "maximize"


def _design_of(context: Context, item: Compared) -> Design:
    point = context.domain.encode(item.theta)
    assert point is not None
    return context.evidence.enter(point)


def _can_be_judged(context: Context, design: Design) -> bool:
    """Tell whether a design has worked in every scenario, and has a value of every measure."""
    if context.deterministic:
        return has_values(design, context.goal)
    has_worked = design.count > 0 and not design.lacks_a_scenario
    return has_worked and context.goal.has_values(design.samples)


def _nothing_to_judge(context: Context) -> NestoptError:
    reasons = (context.goal.why_undetermined(design.samples) for design in context.evidence)
    reason = next(filter(None, reasons), None)
    if context.budget.failures.count or reason is None:
        return context.budget.nothing_found()
    return NestoptError(f"No design has a figure to compare: {reason}")


def _with_counts(context: Context, item: Compared, design: Design) -> Compared:
    failures = [failure for cell in design.cells for failure in cell.failures.values()]
    reason = failures[-1].reason if failures else None
    if reason is None and not _can_be_judged(context, design):
        reason = context.goal.why_undetermined(design.samples) or "a statistic has no value"
    return replace(
        item,
        replications=design.successes,
        failed=len(failures),
        failure=reason,
        ruled_out=not design.alive,
    )


def _with_figures(item: Compared, differences: Differences, design: Design) -> Compared:
    own = differences.own_figures(design)
    return replace(
        item,
        mean=own.mean,
        interval=own.interval,
        outputs=own.outputs,
        limits=own.limits,
        scenarios=own.scenarios,
    )


def _own_caveats(plan: Plan, differences: Differences) -> Iterator[str]:
    if differences.left_out:
        yield (
            f"With so many designs, the last {differences.left_out:,} outputs have no differences. "
            f"Compare fewer designs to get them."
        )
    if plan.has_been_seen and not plan.question.settings.deterministic:
        yield (
            "An earlier comparison has shown some of these replications. If its figures led you "
            "to pick these designs, confirm the result with another seed."
        )
