"""Results of replications from a file, for a given space.

The header is the row that has the most of the names that the study looks for. That one rule also
finds the delimiter of a text file, and the sheet of a workbook.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from nestopt.errors import ArgumentError
from nestopt.problem.scenarios import NO_SCENARIOS, Scenarios
from nestopt.problem.space import Space
from nestopt.problem.space.flat import item_names
from nestopt.run.inputs import sheets
from nestopt.run.inputs.cells import Column, find_decimal
from nestopt.run.inputs.formats import TableFile
from nestopt.run.inputs.reading import MEGABYTE
from nestopt.run.inputs.records import Record, RecordReader, read_records, stands_for_no_result
from nestopt.run.inputs.sheets import Row, Sheet
from nestopt.run.inputs.totals import refuse_totals
from nestopt.run.inputs.units import may_hold_units, warn_of_units, without_names
from nestopt.run.inputs.values import unguarded

MOST_BYTES = 256 * MEGABYTE
_JSON_RECORDS = re.compile(r'\s*+\[?\s*\{\s*"')
_ADVICE_FOR_TEXT = (
    "Save the file with commas between the cells, a decimal point, and no thousands marks."
)
_ADVICE_FOR_CELLS = "Store it as a number, and not as text."


def read_results(
    file: TableFile,
    space: Space,
    needs: Sequence[str] = ("value",),
    scenarios: Scenarios = NO_SCENARIOS,
) -> list[Record]:
    """Read a file with a column for each variable and each output that a study ``needs``."""
    texts = set(_texts_of(space, scenarios))
    content = file.read(MOST_BYTES, texts)
    reader = RecordReader(space, needs, str(file.path), scenarios)
    if isinstance(content, list):
        sheet = _choose_sheet(content, reader, file)
    elif file.path.suffix.lower() == ".json" or _JSON_RECORDS.match(content):
        return read_records(_json_records(content), space, needs, str(file.path), scenarios)
    else:
        sheet = _split_text(content, reader)
    with sheet.in_use():
        return _read_sheet(sheet, reader, file.path, texts)


def _texts_of(space: Space, scenarios: Scenarios) -> Iterator[str]:
    """Give the names and the values of a space and its scenarios that are text."""
    for name, values in (space._values() | scenarios.examples()).items():
        yield name
        if name in space._lengths:
            yield from item_names(name, space._lengths[name])
            items = (item for value in values for item in value or ())
            yield from (item for item in items if isinstance(item, str))
        yield from (str(value) for value in values if isinstance(value, str | list))


def _json_records(content: str) -> list[Any]:
    no_list = ArgumentError(
        "must be a list of records, each with the variables and 'value'. Put commas between "
        "the records, and square brackets around them all."
    )
    if content.lstrip()[:1] in ("{", ""):
        raise no_list
    try:
        records = json.loads(content)
    except json.JSONDecodeError as error:
        near = content[max(error.pos - 20, 0) : error.pos + 20]
        raise ArgumentError(
            f"is not valid JSON: {error}, near {' '.join(near.split())!r}. "
            f"JSON allows no comments, and no comma after the last item."
        ) from None
    except (ValueError, RecursionError) as error:
        raise ArgumentError(f"is not valid JSON: {error}.") from None
    if not isinstance(records, list):
        raise no_list
    return records


def _find_header(sheet: Sheet, reader: RecordReader) -> tuple[int, Row | None]:
    """Give the first row that has the most of the names that are looked for, and their number."""
    most, header = -1, None
    for row in sheet.rows[: sheets.MOST_TITLE_ROWS + 1]:
        unmarked = sheets.without_comment_mark(row, sheet.delimiter)
        # A mark that is a cell of its own would shift every name by one column.
        for form in (row, unmarked) if len(unmarked.cells) == len(row.cells) else (unmarked,):
            found = len(reader.match(_names(form)).taken)
            if found > most:
                most, header = found, form
    return most, header


def _names(header: Row) -> list[str]:
    return [unguarded(str(cell)) for cell in header.cells]


def _choose_sheet(candidates: Sequence[Sheet], reader: RecordReader, file: TableFile) -> Sheet:
    """Take the sheet that has all the columns, or else the one that comes nearest to that."""
    complete = []
    for sheet in candidates:
        _, header = _find_header(sheet, reader)
        if header is not None and reader.can_read(_names(header)):
            complete.append(sheet)
    if len(complete) > 1:
        raise file.which_sheet(complete)
    return max(complete or candidates, key=lambda sheet: _find_header(sheet, reader)[0])


def _split_text(content: str, reader: RecordReader) -> Sheet:
    """Split a text by the delimiter that gives the best header."""
    declared, content = sheets.declared_delimiter(sheets.with_row_numbers_headed(content))

    def names_found(delimiter: str) -> tuple[int, int]:
        rows = sheets.first_rows(content, delimiter, sheets.MOST_TITLE_ROWS + 1)
        found, header = _find_header(Sheet(rows, delimiter=delimiter), reader)
        return max(found, 0), -header.line if header else -1

    delimiter = declared or max([*reversed(sheets.DELIMITERS), sheets.BLANKS], key=names_found)
    return Sheet(list(sheets.read_rows(content, delimiter)), delimiter=delimiter)


def _read_sheet(sheet: Sheet, reader: RecordReader, path: Path, texts: set[str]) -> list[Record]:
    _, header = _find_header(sheet, reader)
    if header is None:
        raise ArgumentError("is empty. It needs a row of names, then a row for each replication.")
    names = _names(header)
    keys = reader.find_keys(names, f"line {header.line} has no column")
    numeric = {names.index(name): name for name in reader.numeric(keys)}

    rows = [row for row in sheet.rows if row.line >= header.line]
    top, *body = sheets.without_notes(rows, path)
    # Files that were joined end to end repeat their header, with its units.
    repeated = [top.cells]
    if body and _holds_units(body[0], names, keys.taken, numeric, texts):
        warn_of_units(path, without_names(body[0], top), is_certain=True)
        repeated.append(body[0].cells)
    body = [row for row in body if row.cells not in repeated]

    for row in body:
        sheets.check_width(row, header, sheet.delimiter)
    records = [_by_name(names, row) for row in body]
    lines = [row.line for row in body]
    columns = [
        Column(name, [record.get(name, "") for record in records], lines)
        for name in numeric.values()
    ]
    advice = _ADVICE_FOR_TEXT if sheet.delimiter else _ADVICE_FOR_CELLS
    decimal = find_decimal(columns, sheet.delimiter, advice)
    refuse_totals(path, body, numeric, decimal, texts)
    return [
        reader.read(record, keys, f"line {line}", decimal)
        for record, line in zip(records, lines, strict=True)
    ]


def _holds_units(
    row: Row, names: Sequence[str], used: set[str], numeric: Iterable[int], texts: set[str]
) -> bool:
    """Tell a row of units from a replication that has no number because it failed."""
    cells = [row.cell(place) for place, name in enumerate(names) if name in used]
    worded = [place for place in numeric if not stands_for_no_result(row.cell(place))]
    choices = texts.difference(names)
    return may_hold_units(row, worded) and choices.isdisjoint(cells)


def _by_name(names: list[str], row: Row) -> dict[str, str]:
    """Pass over columns with no name, such as an index. A name may stand twice if one is empty."""
    record: dict[str, str] = {}
    for name, cell in zip(names, row.cells, strict=False):
        if name and cell and record.setdefault(name, cell) != cell:
            raise ArgumentError(f"line {row.line} has two values for {name!r}. Delete one column.")
    return record
