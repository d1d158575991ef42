"""The columns of the table of designs, most of which can also be the axis of a chart."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.expressions import item_name
from nestopt.records import Finalist
from nestopt.report.chart import shorten
from nestopt.report.declarations import declaration_of, read_declaration
from nestopt.report.interactive.rows import Row, basis_of, is_measured, role_labels
from nestopt.report.quantities import Quantity
from nestopt.report.scales import are_numbers, are_orderings, category_names, pairs_out_of_order
from nestopt.report.sections.answer import spell_value
from nestopt.report.snapshot import Snapshot
from nestopt.result.summary.figures import format_interval, is_a_range

_MOST_ITEMS = 200
_MOST_FIGURES = 48
_LONGEST_TITLE = 60
_LONGEST_CELL = 600


@dataclass(frozen=True)
class Column:
    """One fact about each design.

    Attributes:
        key: What the page knows it by, from one update to the next.
        kind: Whether it is about the design's standing, a variable, an item of a vector, an
            objective, a limited quantity, another output, or the replications.
        title: Its heading.
        texts: Each design's cell.
        values: Each design's place on an axis, with None where it has none. A column that is only
            text has no values.
        names: The categories, if the values are places in this list.
        axis_title: What its axis is called, where that is not its title.
        is_log: Whether its axis is logarithmic.
        sign: 1 if less of it is better, -1 if more is, and otherwise 0.
        bounds: Where the study's limits on it lie.
        ranges: What stands below a cell, by row: the interval of a figure's true value, or how
            many of the replications the figures rest on.
    """

    key: str
    kind: Literal["standing", "variable", "item", "objective", "limit", "output", "count"]
    title: str
    texts: list[str]
    values: Sequence[float | None] | None = None
    names: list[str] | None = None
    axis_title: str | None = None
    is_log: bool = False
    sign: int = 0
    bounds: Sequence[float] = ()
    ranges: dict[int, str] | None = None


def columns_of(snapshot: Snapshot, rows: Sequence[Row]) -> list[Column]:
    """Give the columns: the standing, the figures with their basis, the variables, the counts."""
    quantities = list(snapshot.columns().items())[:_MOST_FIGURES]
    figures = [_figure(snapshot, rows, quantity, means) for quantity, means in quantities]
    judged = [column for column in figures if column.kind != "output"]
    outputs = [column for column in figures if column.kind == "output"]
    return [
        Column("standing", "standing", "Standing", [_standing(snapshot, row) for row in rows]),
        Column("basis", "standing", "Figures from", [basis_of(snapshot, row) for row in rows]),
        *judged,
        *_variables(snapshot, rows),
        *outputs,
        *_counts(snapshot, rows),
    ]


def _standing(snapshot: Snapshot, row: Row) -> str:
    if row.role == "plain":
        return ""
    labels = role_labels(snapshot)
    words = labels[row.role]
    if row.role == "finalist" and isinstance(row.record, Finalist):
        is_ruled_out = snapshot.quantities.is_excused(row.record)
        return f"{words}, ruled out by a limit" if is_ruled_out else words
    if row.role == "chosen" and row.theta == snapshot.run.terms.get("baseline"):
        return f"{words}, {labels['today']}"
    return words


def _figure(
    snapshot: Snapshot, rows: Sequence[Row], quantity: Quantity, means: NDArray[np.float64]
) -> Column:
    """Give a design's figure as the run has it, or else its plain estimate."""
    values: list[float | None] = []
    ranges = {}
    for number, row in enumerate(rows):
        estimate = quantity.of(row.record) if row.record else None
        if estimate is not None:
            value = estimate.mean
            if is_measured(snapshot, row) and is_a_range(estimate.interval, quantity.matters):
                ranges[number] = format_interval(estimate.interval, quantity.matters)
        elif row.place is not None and not is_measured(snapshot, row):
            value = float(means[row.place])
        else:
            value = math.nan
        values.append(value if math.isfinite(value) else None)

    goal = snapshot.goal
    kind: Literal["objective", "limit", "output"] = "output"
    sign = 0
    if quantity.number is not None:
        kind = "objective" if quantity.number < len(goal.objectives) else "limit"
        sign = goal.measures[quantity.number].sign
    limits = [limit for limit in goal.limits if limit.expression.text == quantity.text]
    return Column(
        key=f"figure:{quantity.text}",
        kind=kind,
        title=quantity.title,
        texts=["–" if value is None else quantity.figure(value) for value in values],
        values=values,
        sign=sign,
        bounds=[limit.bound for limit in limits if limit.bound is not None],
        ranges=ranges,
    )


def _variables(snapshot: Snapshot, rows: Sequence[Row]) -> Iterator[Column]:
    """Give a column for each variable. A vector is one cell, and each of its items is an axis."""
    for name in snapshot.variables:
        values = [row.theta.get(name) for row in rows]
        if name not in snapshot.lengths:
            yield _variable(snapshot, name, values, "variable")
            continue
        title = shorten(name, _LONGEST_TITLE)
        yield Column(f"variable:{name}", "variable", title, list(map(_spell_briefly, values)))
        for index in range(min(snapshot.lengths[name], _MOST_ITEMS)):
            items = [vector[index] if vector else None for vector in values]
            yield _variable(snapshot, item_name(name, index), items, "item")


def _variable(
    snapshot: Snapshot, name: str, values: list[Any], kind: Literal["variable", "item"]
) -> Column:
    """Place the values of a variable on an axis. One that is not active has no place."""
    declared = declaration_of(snapshot.space, name)
    declaration = read_declaration(declared)
    title = shorten(name, _LONGEST_TITLE)
    column = Column(f"variable:{name}", kind, title, list(map(_spell_briefly, values)))
    active = [value for value in values if value is not None]
    if are_numbers(active):
        return replace(column, values=values, is_log=declaration.is_log)
    if are_orderings(active):
        distances = iter(pairs_out_of_order(active, active[0]))
        places = [None if value is None else next(distances) for value in values]
        return replace(column, values=places, axis_title=f"{title}: pairs out of order")
    if declaration.when is None:
        # None is then one of the choices.
        active = values
        column = replace(column, texts=[shorten(str(value), _LONGEST_CELL) for value in values])
    names = category_names(active, declared)
    place_of = {text: place for place, text in enumerate(names)}
    places = [place_of.get(str(value)) for value in values]
    return replace(column, values=places, names=names)


def _spell_briefly(value: object) -> str:
    """Spell a value for a cell. The command that compares a design has all its digits."""
    if isinstance(value, list):
        return f"[{spell_value(list(map(_spell_briefly, value)))}]"
    return f"{value:.7g}" if isinstance(value, float) else spell_value(value)


def _counts(snapshot: Snapshot, rows: Sequence[Row]) -> Iterator[Column]:
    designs = snapshot.designs
    counted = {"Replications": designs.counts} if not snapshot.deterministic else {}
    if designs.failed.any():
        has_infeasible = any(group.infeasible for group in snapshot.failures.values())
        counted["Failed or infeasible" if has_infeasible else "Failed"] = designs.failed
    for title, counts in counted.items():
        values = [0 if row.place is None else int(counts[row.place]) for row in rows]
        column = Column(f"count:{title}", "count", title, [f"{n:,}" for n in values], values)
        if title == "Replications":
            column = replace(column, ranges=_in_the_final_selection(snapshot, rows))
        yield column


def _in_the_final_selection(snapshot: Snapshot, rows: Sequence[Row]) -> dict[int, str]:
    """Say, by row, how many replications lie behind the figures of the final selection."""
    words = {}
    for number, row in enumerate(rows):
        if row.record is not None and is_measured(snapshot, row):
            # Today's design may also be a finalist, and then has the count of the static report.
            raced = (finalist for finalist in snapshot.finalists if finalist.theta == row.theta)
            count = next(raced, row.record).replications or row.record.replications
            words[number] = f"{count:,} in final selection"
    return words
