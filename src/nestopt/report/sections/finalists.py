"""The finalists: how far each may be ahead of the answer, and all their outputs."""

from collections.abc import Iterator
from dataclasses import replace

from nestopt.problem.theta import format_theta
from nestopt.records import Baseline, Finalist, LimitCheck
from nestopt.report import choice_charts
from nestopt.report.chart import shorten
from nestopt.report.markup import (
    MOST_ROWS,
    Html,
    card,
    extent,
    figures,
    folded,
    join,
    note,
    section,
    table,
    tag,
)
from nestopt.report.quantities import Quantity
from nestopt.report.snapshot import Snapshot
from nestopt.result import Front, Result
from nestopt.result.summary import format_interval, format_value
from nestopt.result.summary.failures import scope_of_figures
from nestopt.result.summary.figures import format_count, is_a_range
from nestopt.result.summary.limits import by_its_interval, verdict

_MOST_UNFOLDED = 12


def finalists(snapshot: Snapshot) -> Html:
    """Give the chart that a certificate rests on, and the table."""
    result = snapshot.result
    if result is None or not result.finalists:
        return Html()
    if result.deterministic:
        return section("The best designs, with their outputs", card(_table(snapshot, result)))
    count, is_front = len(result.finalists), isinstance(result, Front)
    listed = join(_table(snapshot, result), note(" ".join(_remarks(snapshot, result))))
    if is_front or count > _MOST_UNFOLDED:
        listed = folded(f"The finalists with their outputs ({extent('first', count)})", listed)
    chart = None if is_front or count == 1 else choice_charts.finalists_chart(result)
    return section("The finalists", tag("div", figures(chart), style="alone"), card(listed))


def _table(snapshot: Snapshot, result: Result) -> Html:
    listed = snapshot.finalists[:MOST_ROWS]
    outputs = (output for finalist in listed for output in finalist.outputs.items())
    quantities = snapshot.quantities.with_outputs(outputs)
    compared = not isinstance(result, Front) and len(listed) > 1 and result.confidence is not None
    counted = not result.deterministic
    today = choice_charts.compared_baseline(result)

    def row(rank: str, design: Finalist | Baseline) -> list[str]:
        # Today's design has one set of figures on the page: those of the comparison with it.
        is_today = today and today.theta == design.theta and design not in snapshot.chosen
        measured = today if today and is_today else design
        name = shorten(format_theta(design.theta), 600)
        first, *others = (_cell(quantity, measured, result) for quantity in quantities)
        against = (
            [tag("span", _against(snapshot, result, design), style="words")] if compared else []
        )
        name = join(name, _small(_standing(snapshot, result, design)))
        return [rank, name, first, *against, *others, *[f"{design.replications:,}"] * counted]

    rows = [row(str(rank), finalist) for rank, finalist in enumerate(listed, 1)]
    if today and all(today.theta != finalist.theta for finalist in listed):
        rows.append(row("", today))
    first, *others = (quantity.title for quantity in quantities)
    columns = ["", "Design", first, *["Against the answer"] * compared, *others]
    columns += ["Replications"] * counted
    return table(columns, rows, (0, *range(2, len(columns))))


def front_table(snapshot: Snapshot, front: Front) -> Html:
    """Give the designs to choose among, and today's, in each objective and limit."""
    quantities, today = snapshot.quantities.with_outputs(()), choice_charts.compared_baseline(front)

    def row(number: str, design: Finalist | Baseline) -> list[str]:
        is_today = today is not None and today.theta == design.theta
        name = join(shorten(format_theta(design.theta), 600), _small("today's design" * is_today))
        return [number, name, *(_cell(quantity, design, front) for quantity in quantities)]

    rows = [row(str(number), design) for number, design in enumerate(front.designs, 1)]
    if today and all(today.theta != design.theta for design in front.designs):
        rows.append(row("", today))
    columns = ["", "Design", *(quantity.title for quantity in quantities)]
    remarks = " ".join([_about_the_figures(snapshot), *scope_of_figures(front)])
    return join(table(columns, rows, (0, *range(2, len(columns)))), note(remarks))


def _small(text: str, style: str = "") -> Html:
    return tag("small", text, style=style) if text else Html()


def _standing(snapshot: Snapshot, result: Result, design: Finalist | Baseline) -> str:
    words = []
    if any(design.theta == chosen.theta for chosen in snapshot.chosen):
        words.append("one to choose among" if isinstance(result, Front) else "the answer")
    elif isinstance(design, Finalist) and snapshot.quantities.is_excused(design):
        words.append("ruled out by a limit")
    if result.baseline and result.baseline.theta == design.theta:
        words.append("today's design")
    return ", ".join(words)


def _cell(quantity: Quantity, design: Finalist | Baseline, result: Result) -> Html:
    if (estimate := quantity.of(design)) is None:
        return join("–")
    checks = [check for check in design.limits if check.quantity == quantity.text]
    # A front's designs may show intervals like today's, which must then not seem the safer.
    if isinstance(design, Baseline) and not isinstance(result, Front):
        checks = list(map(by_its_interval, checks))
    verdicts = [_small(_verdict(each, design), choice_charts.limit_role(each)) for each in checks]
    if not is_a_range(estimate.interval, quantity.matters):
        return join(quantity.figure(estimate.mean), *verdicts)
    interval = _small(format_interval(estimate.interval, quantity.matters))
    return join(format_value(estimate.mean, quantity.matters), interval, *verdicts)


def _verdict(check: LimitCheck, design: Finalist | Baseline) -> str:
    """Give a verdict, with the replications behind it if the row's own number would mislead."""
    if check.replications and check.tolerance and not design.replications:
        return f"{verdict(check)}, from {format_count(check.replications)} in the search"
    return verdict(check)


def _against(snapshot: Snapshot, result: Result, design: Finalist | Baseline) -> str:
    if isinstance(design, Baseline) or design.theta == result.best:
        return ""
    if snapshot.quantities.is_excused(design):
        return "does not count"
    if (bound := choice_charts.lead_bound(result, design)) is None:
        is_today = result.baseline is not None and result.baseline.theta == design.theta
        return "see the gain above" if is_today else "no bound yet"
    objective = snapshot.quantities.objectives[0]
    # A paired bound may be much finer than the figures, and must not be rounded away with them.
    matters = min(objective.matters, max(result.indifference, abs(bound)))
    size = replace(objective, matters=matters).figure(abs(bound))
    if not size.strip("0."):
        return "no better"
    return f"at most {size} better" if bound > 0 else f"at least {size} worse"


def _about_the_figures(snapshot: Snapshot) -> str:
    if snapshot.deterministic:
        return "Each figure is exact."
    word = snapshot.quantities.figure_word
    kind = f"Each figure is an {word}"
    if word != "average":
        kind += ", and a bare output's is its average"
    return f"{kind}. Below it is the range of the true one, where that is known."


def _remarks(snapshot: Snapshot, result: Result) -> Iterator[str]:
    yield _about_the_figures(snapshot)
    yield from scope_of_figures(result)
    if len(result.finalists) > 1 and result.confidence is not None:
        yield (
            "Ranges may overlap though a difference is settled: the certificate rests on comparing "
            "designs directly, which cancels the luck that they share."
        )
    if any(not finalist.replications for finalist in result.finalists):
        yield "One with 0 replications has the search's figures, which may flatter it."
    if not result.outputs:
        yield "Side outputs are averaged over all of a design's replications."
