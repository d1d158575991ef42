"""Charts of the answer and today's design from one scenario to the next."""

from nestopt.report.chart import Axis, Chart, Mark, Role, shorten, span
from nestopt.report.choice_charts import Row, rows_chart, upright
from nestopt.result import Result
from nestopt.result.summary.figures import format_exact
from nestopt.result.summary.scenarios import (
    Compared,
    compared_quantities,
    scenarios_that_fit,
    shown_designs,
)

_MOST_ROWS = 16


def scenario_charts(result: Result) -> list[Chart]:
    """For each objective and limit, a row for the answer and one for today's in each scenario."""
    names = scenarios_that_fit(result, _MOST_ROWS)
    return [_chart(result, quantity, names) for quantity in compared_quantities(result)]


def _chart(result: Result, quantity: Compared, names: list[str]) -> Chart:
    rows = []
    for scenario in names:
        for name, design in shown_designs(result):
            estimate = quantity.estimates(design).get(scenario)
            if estimate is None:
                continue
            is_today = design is result.baseline
            role: Role = "today" if is_today else "best"
            label = "today's design" if is_today else name
            text = f"{shorten(scenario, 24)}{', today' * is_today}: "
            rows.append(Row(text + quantity.spell(design, scenario), estimate, role, label))

    ends = [end for row in rows for end in (row.estimate.mean, *row.estimate.interval)]
    behind: list[Mark] = []
    note = f"Worse is further {'right' if quantity.sign > 0 else 'left'}."
    if quantity.limit is not None:
        bound = quantity.limit.bound
        ends.append(bound)
        behind.append(upright(bound, len(rows), "warning", f"the limit, {format_exact(bound)}"))
        if not quantity.has_worst:
            note += " The limit is on the average by weight, and not on each scenario."
    if len(names) < len(result.weights or ()):
        note += f" These are the worst {len(names)} scenarios."
    label = shorten(quantity.label, 50)
    unit = f" ({shorten(quantity.unit, 16)})" if quantity.unit else ""
    x_axis = Axis(label + unit, *span(ends, 0.1))
    return rows_chart(f"In each scenario: {label}", x_axis, rows, behind, note)
