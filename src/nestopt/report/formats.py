"""Writing a table as CSV, JSON, an Excel workbook or Parquet. No text ever becomes a formula."""

import bz2
import csv
import gzip
import json
import logging
import lzma
import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import is_dataclass
from itertools import chain
from pathlib import Path
from typing import IO, Any, TextIO

import numpy as np

from nestopt._support.extras import require_extra
from nestopt._support.plain import plain
from nestopt.errors import ArgumentError
from nestopt.problem.lists import list_as_doubles
from nestopt.report.files import as_text, replacing_bytes
from nestopt.report.tables import Table

_logger = logging.getLogger("nestopt")

TEXT_FORMATS = ("csv", "json")
FORMATS = (*TEXT_FORMATS, "xlsx", "parquet")
_COMPRESSIONS = (".gz", ".bz2", ".xz", ".zip")
# Names under which CSV text would pass for another kind of file.
_NOT_WRITTEN = (".xls", ".xlsm", ".xlsb", ".ods", ".feather", ".zst", ".7z")

_ENCODER = json.JSONEncoder(allow_nan=False)
_CELL_ENCODER = json.JSONEncoder(ensure_ascii=False)
# Where a spreadsheet could see a formula begin. One that splits on semicolons or tabs does not
# honour our quotes, and starts new cells in the middle of ours.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@])""")

# The limits of a worksheet in Excel.
_MOST_ROWS = 1_048_576
_MOST_COLUMNS = 16_384
_MOST_CHARACTERS = 32_767
_MOST_DIGITS = 15
# What XML cannot hold, and an underscore that would be taken for the start of such a code.
_NEEDS_ESCAPE = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def format_of(path: Path) -> str | None:
    """Give the format that the name of a file stands for, such as "csv" for `runs.csv.gz`."""
    suffix = path.suffix.lower()
    if suffix in _NOT_WRITTEN:
        raise ArgumentError(f"{path} cannot be written as {suffix}. End its name in .xlsx or .csv.")
    if suffix in _COMPRESSIONS:
        suffix = Path(path.stem).suffix.lower()
    return suffix[1:] if suffix[1:] in FORMATS else None


def write_file(table: Table, path: Path, format: str, journal: Path, *, mark: bool = True) -> None:
    """Replace a file by a table, compressed if the file's name says so.

    Args:
        table: The table.
        path: The file.
        format: One of `FORMATS`.
        journal: The study's journal, which must not be replaced.
        mark: Whether CSV begins with a byte-order mark, without which Excel misreads UTF-8.
    """
    if format not in TEXT_FORMATS and path.suffix.lower() in _COMPRESSIONS:
        raise ArgumentError(f"{path}: this format is compressed already. Leave out {path.suffix}.")
    with replacing_bytes(path, journal) as file:
        if format == "xlsx":
            _write_workbook(table, file)
        elif format == "parquet":
            _write_parquet(table, file)
        else:
            encoding = "utf-8-sig" if format == "csv" and mark else "utf-8"
            with _compressed(file, path) as packed, as_text(packed, encoding) as stream:
                write_text(table, stream, format)


@contextmanager
def _compressed(file: Any, path: Path) -> Iterator[IO[bytes]]:
    suffix = path.suffix.lower()
    with ExitStack() as stack:
        if suffix == ".zip":
            archive = stack.enter_context(zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED))
            file = stack.enter_context(archive.open(path.stem, "w", force_zip64=True))
        elif suffix == ".gz":
            # The name is stored in the file, and would otherwise be that of the draft.
            file = stack.enter_context(gzip.GzipFile(path.name, "wb", fileobj=file))
        elif suffix == ".bz2":
            file = stack.enter_context(bz2.BZ2File(file, "wb"))
        elif suffix == ".xz":
            file = stack.enter_context(lzma.LZMAFile(file, "wb"))
        yield file


def write_text(table: Table, stream: TextIO, format: str) -> None:
    """Write a table to a text stream, in one of `TEXT_FORMATS`."""
    if format == "json":
        _write_json(table, stream)
        return
    writer = csv.writer(stream)
    writer.writerows(map(_csv_cell, row) for row in chain([table.columns], table.rows))


def strict(value: Any) -> Any:
    """Give plain data that strict JSON can hold, with None for a number that is not finite."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, np.ndarray):
        return plain(value)
    items = vars(value) if is_dataclass(value) else value
    return {name: strict(item) for name, item in items.items()}


def _write_json(table: Table, stream: TextIO) -> None:
    stream.write("[")
    for number, row in enumerate(table.rows):
        record = dict(zip(table.columns, map(strict, row), strict=True))
        stream.write((",\n" if number else "\n") + _ENCODER.encode(record))
    stream.write("\n]\n")


def _scalar(value: Any) -> Any:
    """Give what one cell can hold: text, a finite number, a boolean or None."""
    if isinstance(value, list | dict | np.ndarray):
        value = _CELL_ENCODER.encode(plain(value))
    if isinstance(value, str):
        # Half of a surrogate pair, as from a file name in another encoding, has no UTF-8.
        return value.encode(errors="backslashreplace").decode()
    return strict(value)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        # It begins with a bracket and holds only numbers, so the search for formulas is spared.
        return _scalar(value)
    value = _scalar(value)
    return _FORMULA.sub("'", value) if isinstance(value, str) else value


def _write_workbook(table: Table, file: IO[bytes]) -> None:
    require_extra("excel")
    from openpyxl import Workbook

    _check_fits(len(table.columns), _MOST_COLUMNS, "columns")
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("nestopt")
    sheet.freeze_panes = "A2"
    left_out: dict[str, None] = {}

    def fitted(column: str, value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return _scalar(value)
        # An item takes at least three characters, so most long lists need not be spelt to know.
        if 3 * value.size <= _MOST_CHARACTERS and len(text := _scalar(value)) <= _MOST_CHARACTERS:
            return text
        left_out[column] = None
        return f"<a list of {len(value):,}, too long for a cell: export CSV or Parquet>"

    try:
        for count, row in enumerate(chain([table.columns], table.rows), 1):
            _check_fits(count, _MOST_ROWS, "rows")
            values = map(fitted, table.columns, row)
            sheet.append([_workbook_cell(sheet, value) for value in values])
    finally:
        # Only saving removes the temporary file in which openpyxl gathers the rows.
        workbook.save(file)
    if left_out:
        _logger.warning(
            "Some lists in %s are too long for a cell, so the workbook gives only their length. "
            "Write the table as CSV or Parquet for their items.",
            ", ".join(map(repr, left_out)),
        )


def _workbook_cell(sheet: Any, value: Any) -> Any:
    """Make a cell whose type is set here, since openpyxl would take `=1+1` for a formula."""
    from openpyxl.cell import WriteOnlyCell

    if value is None or isinstance(value, bool):
        return value
    is_too_long = isinstance(value, int) and abs(value) >= 10**_MOST_DIGITS
    if isinstance(value, str) or is_too_long:
        text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        _check_fits(len(text), _MOST_CHARACTERS, "characters in a cell")
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = "s"
        # With this format, it stays text even after someone has edited the cell.
        cell.number_format = "@"
        return cell
    # openpyxl itself would write 16 digits, and a float needs 17.
    cell = WriteOnlyCell(sheet, str(value))
    cell.data_type = "n"
    return cell


def _check_fits(count: int, most: int, what: str) -> None:
    if count > most:
        raise ArgumentError(
            f"The table does not fit in a workbook, which holds at most {most:,} {what}. "
            f"Write it as CSV or Parquet."
        )


def _write_parquet(table: Table, file: IO[bytes]) -> None:
    require_extra("parquet")
    import pyarrow
    from pyarrow.parquet import write_table

    columns: list[list[Any]] = [[] for _ in table.columns]
    for row in table.rows:
        for column, value in zip(columns, row, strict=True):
            column.append(value)
    arrays = [pyarrow.array(*_parquet_column(column)) for column in columns]
    write_table(pyarrow.table(arrays, names=list(map(_scalar, table.columns))), file)


def _parquet_column(values: Sequence[Any]) -> tuple[Sequence[Any], Any]:
    """Give a column and its Arrow type. One with a long list is a column of lists, if it can be."""
    import pyarrow

    if any(isinstance(value, np.ndarray) for value in values):
        lists = [list_as_doubles(value) for value in values]
        if sum(items is None for items in lists) == sum(value is None for value in values):
            return lists, pyarrow.large_list(pyarrow.float64())
    return _of_one_type([_scalar(value) for value in values])


def _of_one_type(values: Sequence[Any]) -> tuple[Sequence[Any], str]:
    """Give a column and its Arrow type. Values that fit no single type become text, as in CSV."""
    given = [value for value in values if value is not None]
    flags = [value for value in given if isinstance(value, bool)]
    whole = [value for value in given if isinstance(value, int)]
    largest = max(map(abs, whole), default=0)
    if given and len(flags) == len(given):
        return values, "bool"
    if not flags and not any(isinstance(value, str) for value in given):
        if given and len(whole) == len(given) and largest < 2**63:
            return values, "int64"
        if largest <= 2**53:
            return values, "float64"
    return [None if value is None else str(value) for value in values], "string"
