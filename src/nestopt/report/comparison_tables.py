"""A journal's comparisons as flat tables. They need no run."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from nestopt.journal.codec import WHOLE_STUDY, Replication, outputs_in
from nestopt.journal.history import History, read_history
from nestopt.journal.lists import ALL_LISTS
from nestopt.journal.store import Store
from nestopt.problem.space.flat import flat_names, flat_values
from nestopt.records import Estimate
from nestopt.report.tables import Table, column_names
from nestopt.result.comparison import Compared, Comparison

_FIGURE_COLUMNS = [
    "comparison",
    "design",
    "minus",
    "scenario",
    "quantity",
    "estimate",
    "low",
    "high",
]
_COUNT_COLUMNS = ["seeds", "replications", "failed", "in_space"]


def _comparisons(store: Store) -> Table:
    """Give a row for each figure. That of a difference names the design that is subtracted."""
    history = read_history(store)
    thetas = (design.theta for item in history.comparisons for design in item.designs)
    names = list(dict.fromkeys(name for theta in thetas for name in theta))
    lengths = _lengths(history)

    def rows() -> Iterator[Sequence[Any]]:
        for number, comparison in enumerate(history.comparisons, 1):
            for design in comparison.designs:
                values = flat_values(design.theta, names, lengths)
                for figure in _figures(comparison, design):
                    counts = design.replications, design.failed
                    yield number, design.name, *figure, *counts, design.in_space, *values

    fixed = [*_FIGURE_COLUMNS, *_COUNT_COLUMNS]
    return Table([*fixed, *column_names(flat_names(names, lengths), fixed)], rows())


def _figures(comparison: Comparison, design: Compared) -> Iterator[tuple[Any, ...]]:
    """Give the cells from "minus" to "seeds" of each of a design's rows."""

    def cells(estimate: Estimate) -> tuple[float, float, float]:
        return estimate.mean, *estimate.interval

    if not design.outputs:
        yield None, None, next(iter(comparison.objectives)), None, None, None, None
    for scenario, outputs in [(None, design.outputs), *design.scenarios.items()]:
        for quantity, estimate in outputs.items():
            yield None, scenario, quantity, *cells(estimate), None
    for other in comparison.designs:
        if other is not design:
            pair = comparison._pair(design, other)
            for quantity in pair.differences:
                difference = comparison.difference(design, other, quantity)
                yield other.name, None, quantity, *cells(difference), pair.seeds


def _comparison_replications(store: Store) -> Table:
    """Give a row for each replication that a comparison has bought."""
    names: dict[str, None] = {}
    outputs: dict[str, None] = {}
    for _, _, block in store.entries("replications", [WHOLE_STUDY]):
        names.update(dict.fromkeys(name for theta in block["designs"] for name in theta))
        outputs.update(dict.fromkeys(name for row in block["rows"] for name in outputs_in(row)))
    lengths = _lengths(read_history(store))

    def rows() -> Iterator[Sequence[Any]]:
        for _, _, block in store.entries("replications", [WHOLE_STUDY], ALL_LISTS):
            cells = [flat_values(theta, names, lengths) for theta in block["designs"]]
            for row in block["rows"]:
                design, seed, value, _, failure = Replication(*row)
                extras = map(outputs_in(row).get, outputs)
                yield *cells[design], seed, value, failure and failure["reason"], *extras

    fixed = ["seed", "value", "failure"]
    variables = column_names(flat_names(names, lengths), fixed)
    extras = column_names(outputs, [*fixed, *variables], "output.")
    return Table([*variables, *fixed, *extras], rows())


def _lengths(history: History) -> dict[str, int]:
    return (history.latest.terms.get("lengths") if history.latest else None) or {}


COMPARISON_MAKERS: dict[str, Callable[[Store], Table]] = {
    "comparisons": _comparisons,
    "comparison_replications": _comparison_replications,
}
