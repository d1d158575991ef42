"""A journal as flat tables, a row at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

from nestopt.journal.codec import Replication, outputs_in
from nestopt.journal.lists import ALL_LISTS
from nestopt.problem.space.flat import flat_names, flat_values
from nestopt.problem.theta import Theta
from nestopt.records import Baseline, Estimate, Finalist
from nestopt.report.snapshot import Ledger
from nestopt.result import Front
from nestopt.result.summary.scenarios import without_worst


class Table(NamedTuple):
    """Column names, no two alike, and rows of plain values."""

    columns: list[str]
    rows: Iterator[Sequence[Any]]


def column_names(names: Iterable[str], taken: Iterable[str], prefix: str = "theta.") -> list[str]:
    """Give a column to each of the user's names. One that is ``taken`` gets the prefix."""
    used, columns = set(taken), []
    for name in names:
        while name in used:
            name = prefix + name
        used.add(name)
        columns.append(name)
    return columns


def _columns(
    ledger: Ledger, names: Iterable[str], before: str, after: str, outputs: Iterable[str] = ()
) -> list[str]:
    """Put the variables between the fixed columns, and the side outputs last."""
    fixed = [*before.split(), *after.split()]
    variables = column_names(flat_names(names, ledger.lengths), fixed)
    extras = column_names(outputs, [*fixed, *variables], "output.")
    return [*before.split(), *variables, *after.split(), *extras]


def _estimate_column(ledger: Ledger) -> str:
    """Name the objective's column, which is no "mean" for a deviation, a quantile or a tail."""
    return "estimate" if ledger.goal.objectives[0].statistic.needs_items else "mean"


def _cells(ledger: Ledger, names: Iterable[str], theta: Theta | None) -> list[Any]:
    return flat_values(theta or {}, names, ledger.lengths)


def _without_noise(ledger: Ledger, table: Table, *names: str) -> Table:
    """Leave some columns out of a table, if its model is deterministic."""
    if not ledger.deterministic:
        return table
    is_kept = [name not in names for name in table.columns]
    rows = (list(compress(row, is_kept)) for row in table.rows)
    return Table(list(compress(table.columns, is_kept)), rows)


def _replications(ledger: Ledger) -> Table:
    def rows() -> Iterator[Sequence[Any]]:
        for run, designs, block in ledger.blocks(ALL_LISTS):
            cells = [_cells(ledger, ledger.names, theta) for theta in designs]
            for row in block:
                design, seed, value, _, failure = Replication(*row)
                extras = map(outputs_in(row).get, ledger.output_names)
                yield run, *cells[design], seed, value, failure and failure["reason"], *extras

    columns = _columns(ledger, ledger.names, "run", "seed value failure", ledger.output_names)
    return _without_noise(ledger, Table(columns, rows()), "seed")


def _designs(ledger: Ledger) -> Table:
    """The mean and the deviation are the objective's. The means of all else follow.

    With scenarios, a row is one design in one of them.
    """
    designs = ledger.by_theta
    goal = ledger.goal
    texts = [without_worst(measure.expression.text) for measure in goal.measures]
    measures = list(zip(texts, designs.measures, strict=True))[0 if goal.is_front else 1 :]
    # An objective that is only a variable has its column already.
    variables = flat_names(ledger.names, ledger.lengths)
    extras = designs.outputs | {text: own for text, own in measures if text not in variables}
    estimate = _estimate_column(ledger)
    figures = {"replications": designs.counts, "failed": designs.failed, estimate: designs.means}
    # The scatter of a quantile's pseudo-values is not that of anything that a user has seen.
    if estimate == "mean" and not ledger.deterministic:
        figures["deviation"] = designs.deviations
    rows = (
        (
            *_cells(ledger, ledger.names, theta),
            *(c[place].item() for c in (*figures.values(), *extras.values())),
        )
        for place, theta in enumerate(ledger.mentioned(designs.first_mentions))
    )
    return Table(_columns(ledger, ledger.names, "", " ".join(figures), extras), rows)


def _iterations(ledger: Ledger) -> Table:
    before = "index depth region move chosen replications elapsed"
    rows = (
        (
            *(record.index, record.depth, record.region, record.move),
            record.regions[record.chosen].label if record.regions else None,
            *(
                record.replications,
                record.elapsed,
                *_cells(ledger, ledger.variables, record.best),
                record.mean,
            ),
        )
        for record in ledger.iterations
    )
    return Table(_columns(ledger, ledger.variables, before, _estimate_column(ledger)), rows)


def _finalists(ledger: Ledger) -> Table:
    """After the objective's figures come each output's, and each limit's with its verdict."""
    result, finalists = ledger.result, ledger.finalists
    extras = [_finalist_figures(ledger, item) for item in finalists]
    if result is not None and result.skipped:
        for item, own in zip(finalists, extras, strict=True):
            own["", "failure_rate"] = item.failure_rate
    keys = list(dict.fromkeys(key for own in extras for key in own))
    size = result.size if isinstance(result, Front) else None
    rows = (
        (
            *(
                rank,
                *_cells(ledger, ledger.variables, item.theta),
                item.mean,
                *item.interval,
                item.replications,
            ),
            item.ahead if size is None else rank <= size,
            *map(own.get, keys),
        )
        for rank, (item, own) in enumerate(zip(finalists, extras, strict=True), 1)
    )
    names = ["ahead" if size is None else "on_front", *map("".join, keys)]
    after = f"{_estimate_column(ledger)} low high replications"
    table = Table(_columns(ledger, ledger.variables, "rank", after, names), rows)
    return _without_noise(ledger, table, "low", "high", "replications", *["ahead"] * (size is None))


def _finalist_figures(ledger: Ledger, finalist: Finalist) -> dict[tuple[str, str], Any]:
    """Key each figure by a name and a suffix, since an output may itself be called "wait.low"."""
    plain = ledger.goal.is_plain
    estimates = {
        name: item for name, item in finalist.outputs.items() if name != "value" or not plain
    }
    estimates |= {check.quantity: Estimate(check.mean, check.interval) for check in finalist.limits}
    verdicts = {("", check.text): check.met for check in finalist.limits}
    return _with_intervals(ledger, estimates) | verdicts


def _with_intervals(
    ledger: Ledger, estimates: Mapping[str, Estimate]
) -> dict[tuple[str, str], Any]:
    figures: dict[tuple[str, str], Any] = {}
    for name, estimate in estimates.items():
        low, high = estimate.interval
        figures[name, ""] = estimate.mean
        if not ledger.deterministic:
            figures |= {(name, ".low"): low, (name, ".high"): high}
    return figures


def _scenarios(ledger: Ledger) -> Table:
    """Give the chosen designs' figures in each scenario, and then those of today's design."""
    result = ledger.result
    ranked: list[tuple[int | None, Finalist | Baseline]] = list(enumerate(ledger.finalists, 1))
    if result is not None and result.baseline is not None:
        ranked.append((None, result.baseline))
    weights = ledger.scenarios.weights() or {}
    heads = []
    figures = []
    for rank, design in ranked:
        for name, estimates in design.scenarios.items():
            heads.append(
                [rank, *_cells(ledger, ledger.variables, design.theta), name, weights[name]]
            )
            alone = {without_worst(text): estimate for text, estimate in estimates.items()}
            figures.append(_with_intervals(ledger, alone))
    keys = list(dict.fromkeys(key for own in figures for key in own))
    rows = ([*head, *map(own.get, keys)] for head, own in zip(heads, figures, strict=True))
    return Table(
        _columns(ledger, ledger.variables, "rank", "scenario weight", map("".join, keys)), rows
    )


def _failures(ledger: Ledger) -> Table:
    def rows() -> Iterator[Sequence[Any]]:
        for run, designs, block in ledger.blocks(()) if ledger.failures else ():
            for design, seed, _, _, failure in (row for row in block if len(row) > 4):
                said = failure["infeasible"], failure["reason"], failure["output"]
                yield run, *_cells(ledger, ledger.names, designs[design]), seed, *said

    columns = _columns(ledger, ledger.names, "run", "seed infeasible reason output")
    return _without_noise(ledger, Table(columns, rows()), "seed")


MAKERS: dict[str, Callable[[Ledger], Table]] = {
    "replications": _replications,
    "designs": _designs,
    "iterations": _iterations,
    "finalists": _finalists,
    "failures": _failures,
    "scenarios": _scenarios,
}
TABLES = tuple(MAKERS)
#: The tables that need no replications.
OF_A_RESULT = ("iterations", "finalists", "scenarios")
