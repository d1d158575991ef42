"""The answer and today's design in each scenario."""

from nestopt.problem.scenarios import SCENARIO
from nestopt.problem.theta import format_theta
from nestopt.records import Baseline, Finalist
from nestopt.report.chart import shorten
from nestopt.report.markup import (
    MOST_ROWS,
    Html,
    card,
    figures,
    folded,
    join,
    note,
    section,
    table,
    tag,
)
from nestopt.report.scenario_charts import scenario_charts
from nestopt.report.snapshot import Snapshot
from nestopt.result import Front, Result
from nestopt.result.summary.failures import scope_of_figures
from nestopt.result.summary.figures import format_interval, format_mean, is_a_range
from nestopt.result.summary.scenarios import (
    Compared,
    compared_quantities,
    format_weight,
    scenarios_that_fit,
    shown_designs,
)

_MOST_UNFOLDED = 24
_MOST_OUTPUTS = 12


def each_scenario(snapshot: Snapshot) -> Html:
    """Give a chart of each objective and limit across the scenarios, and a table of all figures."""
    result = snapshot.result
    if result is None:
        return Html()
    names = scenarios_that_fit(result, MOST_ROWS)
    if not names:
        return Html()
    listed = join(_table(snapshot, result, names), note(" ".join(_remarks(result, names))))
    if len(names) * len(shown_designs(result)) > _MOST_UNFOLDED:
        listed = folded("The figures in each scenario", listed)
    charts = [] if isinstance(result, Front) else scenario_charts(result)
    drawn = figures(*charts)
    if len(charts) == 1:
        drawn = tag("div", drawn, style="alone")
    return section("In each scenario", drawn, card(listed))


def _table(snapshot: Snapshot, result: Result, names: list[str]) -> Html:
    assert result.weights is not None
    quantities = _columns(snapshot, result)
    rows = []
    for scenario in names:
        head = [_heading(snapshot, scenario), format_weight(result.weights[scenario])]
        for name, design in shown_designs(result):
            cells = [_cell(quantity, design, scenario) for quantity in quantities]
            rows.append([*head, shorten(name, 600), *cells])
            head = ["", ""]
    titles = [item.label + (f" ({item.unit.strip()})" if item.unit else "") for item in quantities]
    columns = ["Scenario", "Weight", "Design", *(shorten(title, 80) for title in titles)]
    return table(columns, rows, (1, *range(3, len(columns))))


def _columns(snapshot: Snapshot, result: Result) -> list[Compared]:
    """List the objectives and the limits, and then the other outputs, which have no worst."""
    judged = compared_quantities(result)
    outputs = [
        Compared(item.text, item.label, item.unit, item.matters, sign=0)
        for item in snapshot.quantities.with_outputs(result.outputs.items())
        if item.number is None
    ]
    by_label: dict[str, Compared] = {}
    for quantity in *judged, *outputs[:_MOST_OUTPUTS]:
        by_label.setdefault(quantity.label, quantity)
    return list(by_label.values())


def _heading(snapshot: Snapshot, name: str) -> Html:
    scenarios = snapshot.scenarios
    values = scenarios.theta({}, scenarios.names.index(name))
    del values[SCENARIO]
    return join(shorten(name, 200), tag("small", shorten(format_theta(values), 200)))


def _cell(quantity: Compared, design: Finalist | Baseline, scenario: str) -> Html:
    estimate = quantity.estimates(design).get(scenario)
    if estimate is None:
        return join("–")
    parts = [format_mean(estimate, quantity.matters)]
    if is_a_range(estimate.interval, quantity.matters):
        parts.append(tag("small", format_interval(estimate.interval, quantity.matters)))
    if quantity.sign and quantity.varies(design) and quantity.worst_first(design)[0] == scenario:
        parts.append(tag("small", "its worst", style="main"))
    if quantity.breaks_its_bound(estimate):
        parts.append(tag("small", "beyond the limit", style="warning"))
    return join(*parts)


def _remarks(result: Result, names: list[str]) -> list[str]:
    said = [
        "Each figure is for that scenario alone, and an output's is its average. Below it is the "
        "range of the true one, where that is known. These ranges are no part of a certificate.",
        *scope_of_figures(result),
    ]
    if result.deterministic:
        said = ["Each figure is exact, and for that scenario alone."]
    total = len(result.weights or ())
    if len(names) < total:
        said.append(f"These are the worst {len(names)} of the {total:,} scenarios.")
    return said
