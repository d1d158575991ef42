"""From the replications of a comparison to the record that the user gets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from nestopt._support.text import as_clause
from nestopt.errors import NestoptError
from nestopt.problem.replies import Failure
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
_LONGEST_LINE = 200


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

    pairs = []
    for item in designs:
        for earlier in designs[: item.position]:
            both = runs[item.name], runs[earlier.name]
            found = differences.between(*both) if set(both) <= set(judged) else {}
            pairs.append(Pair(item.name, earlier.name, len(paired_places(*both)), found))

    goal = context.goal
    comparison = Comparison(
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
    return replace(comparison, designs=_best_first(comparison, goal.objectives[0].sign))


def _best_first(comparison: Comparison, sign: int) -> tuple[Compared, ...]:
    """Order the designs by their objective, but put last those that could not be an answer."""
    levels = comparison._levels(next(iter(comparison.objectives)))

    def rank(item: Compared) -> tuple[bool, bool, bool, float]:
        loss = sign * levels.get(item.name, 0.0)
        return item.mean is None, item.ruled_out, item.breaks_a_limit, loss

    return tuple(sorted(comparison.designs, key=rank))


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
    reason = _reason_of(failures[-1]) if failures else None
    if reason is None and not _can_be_judged(context, design):
        reason = context.goal.why_undetermined(design.samples) or "a statistic has no value"
    return replace(
        item,
        replications=design.successes,
        failed=len(failures),
        failure=reason,
        ruled_out=not design.alive,
    )


def _reason_of(failure: Failure) -> str:
    """Give a failure's reason as a whole clause, with the last line that the simulator wrote."""
    reason = as_clause(failure.reason_alone)
    said = failure.output.strip().rpartition("\n")[2][:_LONGEST_LINE]
    return f"{reason} ({said})" if said and said not in reason else reason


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
    has_noise = not plan.question.settings.deterministic
    if has_noise and differences.least_count > plan.replications:
        yield f"Ranges for every statistic take about {differences.least_count:,} replications."
    if differences.left_out:
        yield (
            f"With so many designs, the last {differences.left_out:,} outputs have no differences. "
            f"Compare fewer designs to get them."
        )
    if plan.has_been_seen and has_noise:
        yield (
            "An earlier comparison has shown some of these replications. If its figures led you "
            "to pick these designs, confirm the result with another seed."
        )
