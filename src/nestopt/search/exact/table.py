"""The table of a model without noise, in which every figure is the value that a design gave."""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.problem.goals import Goal, Measure
from nestopt.problem.goals.across import ScenarioMeasure
from nestopt.problem.goals.measures import VALUE
from nestopt.problem.goals.rounds import weighted_values
from nestopt.problem.theta import Theta
from nestopt.records import Estimate
from nestopt.search.context import Context, Today
from nestopt.search.evidence.designs import Design
from nestopt.search.evidence.outputs import total_and_count
from nestopt.search.exact.values import common_value, has_values, is_complete, loss_of
from nestopt.search.selection.rows import why_not_comparable
from nestopt.search.selection.table import BaselineRow, EstimateTable, Row


def exact_table(context: Context, designs: Sequence[Design]) -> EstimateTable:
    """Give the table of some designs that have values, of which the first is the answer."""
    thetas = context.domain.decode(np.array([design.point for design in designs]))
    rows = [_row(context.goal, *pair) for pair in zip(designs, thetas, strict=True)]
    today = _baseline(context, context.baseline, rows[0]) if context.baseline else None
    return EstimateTable(context.goal, rows, today)


def _row(goal: Goal, design: Design, theta: Theta) -> Row:
    by_cell = [_outputs(goal, cell) for cell in design.cells]
    shares = np.array(goal.scenarios.shares or [1.0])
    outputs = {}
    for name in by_cell[0]:
        if all(name in own for own in by_cell):
            [value] = weighted_values(np.array([[own[name] for own in by_cell]]), shares)
            outputs[name] = _exactly(value)

    scenarios = {}
    for index, name in enumerate(goal.scenarios.names):
        figures = {output: _exactly(value) for output, value in by_cell[index].items()}
        for measure in goal.measures:
            assert isinstance(measure, ScenarioMeasure)
            figures[measure.expression.text] = _figure(design, measure.in_scenario(index))
        scenarios[name] = figures

    is_met = [loss_of(design, limit) <= limit.threshold for limit in goal.limits]
    return Row(
        theta=theta,
        measures=[_figure(design, measure) for measure in goal.measures],
        outputs=outputs,
        replications=int(design.is_simulated),
        verdicts=dict(enumerate(is_met)),
        limit_counts=[1] * len(is_met),
        counts_failures=[False] * len(is_met),
        failure_rate=0.0,
        scenarios=scenarios,
    )


def _outputs(goal: Goal, cell: Design) -> dict[str, float]:
    """Give the numbers and the means of the lists, of one design in one scenario."""
    found: dict[str, list[float]] = {VALUE: cell.samples[:, 0].tolist()} if goal.is_plain else {}
    for place in cell.places.tolist():
        for name, output in cell.outputs.get(place, {}).items():
            total, count = total_and_count(output)
            if count and not math.isnan(total):
                found.setdefault(name, []).append(total / count)
    return {name: common_value(np.array(values)) for name, values in found.items()}


def _figure(design: Design, measure: Measure) -> Estimate:
    return _exactly(measure.sign * loss_of(design, measure))


def _exactly(value: float) -> Estimate:
    number = float(value) + 0.0
    return Estimate(number, (number, number))


def _baseline(context: Context, today: Today, answer: Row) -> BaselineRow:
    goal = context.goal
    design = today.design
    if not has_values(design, goal):
        failure = why_not_comparable(context, design) if is_complete(design, goal) else None
        return BaselineRow(Row(today.theta, (), {}), today.is_in_space, failure=failure)
    row = _row(goal, design, today.theta)
    gain = goal.objectives[0].sign * (row.measures[0].mean - answer.measures[0].mean)
    return BaselineRow(row, today.is_in_space, None if goal.is_front else _exactly(gain), 1)
