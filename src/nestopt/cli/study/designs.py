"""A list of designs from a table, as people, spreadsheets and other optimizers save one."""

import json
import re
import reprlib
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from nestopt._support.text import suggest
from nestopt.cli.study.layout import MOST_DESIGNS, choose_sheet, find_table
from nestopt.cli.study.splitting import split_text
from nestopt.errors import ArgumentError
from nestopt.problem.expressions import item_name
from nestopt.problem.theta import Theta
from nestopt.run.inputs.cells import Column, find_decimal, is_number, read_column
from nestopt.run.inputs.formats import TableFile
from nestopt.run.inputs.optimizers import Optimizer, optimizer_of
from nestopt.run.inputs.reading import MEGABYTE, warn_about
from nestopt.run.inputs.sheets import BLANKS, Row, advice_on_unnamed_cells, check_width
from nestopt.run.inputs.totals import refuse_totals
from nestopt.run.inputs.vectors import as_item

MOST_BYTES = 16 * MEGABYTE
MOST_COLUMNS = 1000
_ADVICE = (
    "In the study file's [designs], "
    'set decimal = "." for the first or decimal = "," for the second.'
)


def read_designs(
    path: Path,
    decimal: str | None = None,
    text: Collection[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Collection[str] = (),
) -> list[Theta]:
    """Read one design from each row of a table.

    Args:
        path: The file.
        decimal: Its decimal mark, if the user has named it.
        text: The columns that are left as text.
        encoding: Its encoding, if the user has named it.
        sheet: The sheet of a workbook that holds the designs.
        columns: The columns that are variables. By default all are.
    """
    file = TableFile(path, _setting, encoding, sheet)
    content = file.read(MOST_BYTES)
    if isinstance(content, str):
        chosen = split_text(content, path, listed={*text, *columns})
    else:
        chosen = choose_sheet(content, file)
    with chosen.in_use():
        header, *body = find_table(chosen, path, text)
        _check_size(header, body)
        names = _named_places(header)
        for row in body:
            _check_row(row, header, names, chosen.delimiter)

        optimizer = _optimizer_behind(header.cells)
        if optimizer is not None:
            names = _variables_of(optimizer, names, path, is_sure=bool(columns))
        if columns:
            names = _select(names, columns, "to take as a variable")
        variables = {place: _column(place, name, header, body) for place, name in names.items()}
        as_text = _select(names, text, "to keep as text")

        parsed = {place: variables[place] for place in variables if place not in as_text}
        decimal = decimal or find_decimal(list(parsed.values()), chosen.delimiter, _ADVICE)
        numeric = [place for place, column in parsed.items() if _has_numbers(column)]
        refuse_totals(path, body, numeric, decimal)

        values = {}
        for place, column in variables.items():
            if place in parsed:
                values[column.name] = read_column(column, decimal)
                _check_spelling(path, column.name, values[column.name])
            else:
                values[column.name] = list(map(str, column.cells))
        # An optimizer may try a design twice, and designs may differ only in a column left out.
        return _designs(values, body, may_repeat=optimizer is not None or bool(columns))


def with_vectors(designs: list[Theta], vectors: Sequence[str]) -> list[Theta]:
    """Make a list of each of ``vectors``, from its one column or from a column for each item."""
    if not vectors:
        return designs
    whole = {name for name in vectors if name in designs[0]}
    columns = {name: _columns_of_items(name, designs[0]) for name in vectors if name not in whole}
    owners = {column: name for name, own in columns.items() for column in own}
    names = list(dict.fromkeys(owners.get(column, column) for column in designs[0]))

    def value_of(name: str, design: Theta) -> object:
        if name in columns:
            return [design[column] for column in columns[name]]
        if name not in whole:
            return design[name]
        if (items := _list_in(design[name])) is None:
            raise ArgumentError(
                f"column {name!r} has {reprlib.repr(design[name])}, which is no list. Write each "
                f"vector as in [1, 2], or give each item a column: {item_name(name, 0)}, "
                f"{item_name(name, 1)} and so on."
            )
        return items

    return [{name: value_of(name, design) for name in names} for design in designs]


def _list_in(cell: object) -> list[object] | None:
    """Give the list that a cell spells in JSON, as a list from a Parquet file does."""
    if not isinstance(cell, str):
        return None
    with suppress(ValueError, RecursionError):
        items = json.loads(cell)
        if isinstance(items, list):
            return items
    return None


def _columns_of_items(name: str, design: Theta) -> list[str]:
    """List the columns of a vector's items in order, and refuse a gap among them."""
    items = [(item, column) for column in design if (item := as_item(column)) and item[0] == name]
    columns = {index: column for (_, index), column in items}
    for index in range(max(len(items), 1)):
        if index not in columns:
            raise ArgumentError(f"has no column {item_name(name, index)!r} for the vector {name}.")
    return [columns[index] for index in range(len(items))]


def warn_of_items(path: Path, design: Theta) -> None:
    """Say how to have columns that look like a vector, or like its items, read as one."""
    for column, value in design.items():
        name = column.removesuffix("[0]")
        if name != column:
            doubt = "is read as a variable of its own. To read it as an item of one list"
        elif _list_in(value) is not None:
            doubt = "is read as text. To read it as a list"
        else:
            continue
        warn_about(
            path,
            f"{column!r} {doubt}, set vectors = [{name!r}] in the study file's [designs]. To keep "
            f"it, set vectors = [].",
        )
        return


def _setting(key: str, value: str) -> str:
    return f'{key} = "{value}" in the study file\'s [designs]'


def _check_size(header: Row, body: Sequence[Row]) -> None:
    if len(body) > MOST_DESIGNS:
        raise ArgumentError(f"holds more than the limit of {MOST_DESIGNS:,} designs.")
    if len(header.cells) > MOST_COLUMNS:
        raise ArgumentError(f"has more than the limit of {MOST_COLUMNS:,} columns.")


def _select(names: dict[int, str], wanted: Collection[str], purpose: str) -> dict[int, str]:
    """Give the columns that the user has listed, or refuse a name that the table lacks."""
    # The name of a vector stands for the columns of all its items.
    vectors = {place: item[0] for place, name in names.items() if (item := as_item(name))}
    vectors = {place: name for place, name in vectors.items() if name not in names.values()}
    for name in wanted:
        if name not in names.values() and name not in vectors.values():
            hint = suggest(name, names.values())
            raise ArgumentError(f"has no column {name!r} {purpose}.{hint}")
    return {
        place: name
        for place, name in names.items()
        if name in wanted or vectors.get(place) in wanted
    }


def _named_places(header: Row) -> dict[int, str]:
    """Give the name of each column by its place. Those before the first name are an index."""
    indent = header.indent if header.indent < len(header.cells) else 0
    names = {p: str(name) for p, name in enumerate(header.cells) if name and p >= indent}
    name, count = Counter(names.values()).most_common(1)[0]
    if count > 1:
        raise ArgumentError(f"line {header.line} names the column {name!r} twice.")
    return names


def _check_row(row: Row, header: Row, places: Collection[int], delimiter: str | None) -> None:
    """Refuse a row that has a value in a column with no name, unless that is an index."""
    if delimiter == BLANKS:
        check_width(row, header, delimiter)
    indent = min(places)
    if real := next(filter(_is_fraction, row.cells[:indent]), None):
        raise ArgumentError(
            f"line {row.line} has {real} in a column with no name on line {header.line}. "
            f"Name the column if it is a variable, and delete it if it is an index."
        )
    filled = sum(map(bool, row.cells[indent:]))
    if filled > len(places):
        raise ArgumentError(
            f"line {row.line} has {filled} values for the {len(places)} names on line "
            f"{header.line}. {advice_on_unnamed_cells(delimiter)}"
        )


def _is_fraction(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?\d*[.,]\d*[1-9]\d*", cell))


def _optimizer_behind(names: Sequence[str]) -> Optimizer | None:
    """Tell which optimizer wrote a table. A column such as obj_fn may by itself be a variable."""
    optimizer = optimizer_of(names)
    return optimizer if optimizer and any(map(optimizer.keeps_books_in, names)) else None


def _variables_of(
    optimizer: Optimizer, names: dict[int, str], path: Path, is_sure: bool
) -> dict[int, str]:
    """Keep the columns of another optimizer's table that may be variables."""
    prefix = optimizer.variable_prefix
    variables = {
        place: name.removeprefix(prefix)
        for place, name in names.items()
        if name.startswith(prefix)
        and not optimizer.keeps_books_in(name)
        and not optimizer.is_objective(name)
    }
    if not variables:
        raise ArgumentError(f"is a table of {optimizer.name}'s that has no variables.")
    if not prefix and not is_sure:
        warn_about(
            path,
            f"{optimizer.name} does not mark which columns are results, so these are all read as "
            f"variables: {', '.join(variables.values())}. List the true ones as columns = [...] "
            f"in the study file's [designs].",
        )
    return variables


def _column(place: int, name: str, header: Row, body: Sequence[Row]) -> Column:
    for row in body:
        if not row.cell(place):
            raise ArgumentError(
                f"line {row.line} has no value for {name!r}. "
                f"Every row below the names (line {header.line}) must be a whole design."
            )
    return Column(name, [row.cells[place] for row in body], [row.line for row in body])


def _has_numbers(column: Column) -> bool:
    return any(map(is_number, column.cells[:2]))


def _check_spelling(path: Path, name: str, values: Sequence[object]) -> None:
    """Warn of texts that look the same as others. The simulator gets each as the file spells it."""
    texts = [value for value in dict.fromkeys(values) if isinstance(value, str)]
    confirm = f"or confirm that with text = [{name!r}] in the study file's [designs]."
    for text in (name, *texts):
        if not unicodedata.is_normalized("NFC", text):
            warn_about(
                path,
                f"column {name!r} has {text!a}, in which an accent is a character of its own, so "
                f"it differs from {text!r} as you would type it. Type it again, {confirm}",
            )
            return
    spellings: dict[str, str] = {}
    for text in texts:
        plain = unicodedata.normalize("NFKC", text).casefold().removesuffix(".")
        first = spellings.setdefault(plain, text)
        if first != text:
            warn_about(
                path,
                f"column {name!r} has both {first!r} and {text!r}, which are read as two values. "
                f"Spell them alike, {confirm}",
            )
            return


def _designs(
    values: Mapping[str, Sequence[object]], body: Sequence[Row], may_repeat: bool
) -> list[Theta]:
    """Turn columns of values into designs, each of which is listed once."""
    lines: dict[tuple[object, ...], int] = {}
    for row, design in zip(body, zip(*values.values(), strict=True), strict=True):
        first = lines.setdefault(design, row.line)
        if first != row.line and not may_repeat:
            raise ArgumentError(f"line {row.line} repeats the design of line {first}. Delete one.")
    return [dict(zip(values, design, strict=True)) for design in lines]
