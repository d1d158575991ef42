"""The sheets of an Excel workbook, read with openpyxl."""

import io
import re
import reprlib
import threading
import warnings
import zipfile
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

from nestopt._support.extras import require_extra
from nestopt.errors import ArgumentError
from nestopt.run.inputs.cells import StoredText, has_leading_zero, stored_cell
from nestopt.run.inputs.sheets import Row, Sheet, SizeLimit, make_row

#: The part that makes a ZIP archive a workbook.
WORKBOOK_PART = "xl/workbook.xml"
# A library that cannot calculate stores 0 or nothing for a formula, and sets this flag.
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
# How a workbook spells a control character, and an underscore that could be taken for such a code.
_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|005F)_")
# When it reads row by row, openpyxl does not say which cells are merged or which rows are hidden.
_MERGED_RANGE = re.compile(rb"""mergeCell ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")
# The filters of warnings are the whole process's. Blocks that overlap would restore the wrong ones.
_FILTERS_LOCK = threading.Lock()
_HIDDEN_ROW = re.compile(rb"""row r=["'](\d+)[^<>]*? hidden=["'](?:1|true)""")


def read_workbook(data: bytes, name: object, expected: Collection[str]) -> list[Sheet]:
    """Give the sheet with some name, or else every visible sheet that holds anything.

    Args:
        data: The content of the file.
        name: The name of the sheet, or None.
        expected: Texts that the table may hold. pandas saves one such as `=fifo` as a formula.
    """
    require_extra("excel")
    try:
        # openpyxl warns of the features that it would lose if it saved the workbook.
        with _FILTERS_LOCK, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            workbook = _Workbook(data, expected)
            sheets = [workbook.read(title) for title in workbook.titles(name)]
    except ArgumentError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file.
        raise ArgumentError(
            f"is a workbook that cannot be read: {error}. Open it, and save it again as .xlsx."
        ) from None
    return [sheet for sheet in sheets if sheet.rows] or [Sheet([])]


class _Workbook:
    """An open workbook. openpyxl gives either formulas or their results, so it is opened twice."""

    def __init__(self, data: bytes, expected: Collection[str]) -> None:
        self._data = data
        self._expected = expected
        self._formulas = self._open(results=False)
        self._limit = SizeLimit()
        self._is_calculated = not _NOT_CALCULATED.search(self._part(WORKBOOK_PART))

    def _part(self, name: str) -> bytes:
        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            return archive.read(name)

    def _open(self, results: bool) -> Any:
        from openpyxl import load_workbook

        stream = io.BytesIO(self._data)
        return load_workbook(stream, read_only=True, data_only=results, keep_links=False)

    @cached_property
    def _results(self) -> Any:
        return self._open(results=True)

    def titles(self, wanted: object) -> list[str]:
        """List the sheets to read: the one that is wanted, or else all that are visible."""
        sheets = self._formulas.worksheets
        if wanted is None:
            return [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
        titles = [sheet.title for sheet in sheets]
        for title in titles:
            if title.casefold() == str(wanted).casefold():
                return [title]
        raise ArgumentError(
            f"has no sheet {reprlib.repr(wanted)}. It has {', '.join(map(repr, titles))}."
        )

    def read(self, title: str) -> Sheet:
        """Read one sheet, with the stored result in the place of each formula."""
        sheet = self._formulas[title]
        source = self._part(sheet._worksheet_path)
        merged = _MergedCells(source)
        rows: list[Row] = []
        fault = None
        results = enumerate(self._result_rows(title), 1)
        for line, cells in enumerate(_rows(sheet), 1):
            values = [cell.value for cell in cells]
            formulas = [place for place, cell in enumerate(cells) if self._is_formula(cell)]
            if formulas:
                stored = next(row for number, row in results if number == line)
                for place in formulas:
                    values[place] = stored[place].value
                    fault = fault or self._fault_in(stored[place])
            texts = ["" if value is None else _cell(value) for value in values]
            if any(texts):
                merged.fill_in(texts, line)
            self._limit.add(cells=max(len(texts), 1), size=sum(map(len, texts)))
            if row := make_row(line, line, texts):
                rows.append(row)
        hidden = frozenset(map(int, _HIDDEN_ROW.findall(source)))
        return Sheet(rows, title, hidden_lines=hidden, fault=fault)

    def _is_formula(self, cell: Any) -> bool:
        return cell.data_type == "f" and cell.value not in self._expected

    def _result_rows(self, title: str) -> Iterator[Any]:
        """Give the rows with results. As a generator, it opens nothing until a row is needed."""
        yield from _rows(self._results[title])

    def _fault_in(self, result: Any) -> str | None:
        """Say why the stored result of a formula cannot be trusted, if it cannot."""
        is_absent = result.value is None and result.data_type != "str"
        if self._is_calculated and not is_absent:
            return None
        return (
            f"the formula in cell {result.coordinate} has not been calculated. Open the workbook "
            f"in a spreadsheet and save it, or write the value in place of the formula."
        )


class _MergedCells:
    """The cells of a sheet that are merged over several rows. Only the top one stores a value.

    A cell that is merged over several columns is mostly a title, so it stays in its first column.
    """

    def __init__(self, source: bytes) -> None:
        from openpyxl.utils import column_index_from_string

        # For the line on which some begin: the place of each, and its last line.
        self._starts: dict[int, dict[int, int]] = {}
        for letters, first, last in _MERGED_RANGE.findall(source):
            place = column_index_from_string(letters.decode()) - 1
            self._starts.setdefault(int(first), {})[place] = int(last)
        # For the place of each that has begun: its last line, and its value.
        self._open: dict[int, tuple[int, str]] = {}

    def fill_in(self, cells: list[str], line: int) -> None:
        """Give the next row the value of each merged cell that reaches down into it."""
        for place, (last, value) in list(self._open.items()):
            if last < line:
                del self._open[place]
            else:
                cells.extend([""] * (place + 1 - len(cells)))
                cells[place] = value
        for place, last in self._starts.get(line, {}).items():
            if place < len(cells):
                self._open[place] = (last, cells[place])


def _rows(sheet: Any) -> Iterator[Any]:
    # Some programs declare a wrong size, to which openpyxl would cut the sheet.
    sheet.reset_dimensions()
    rows: Iterator[Any] = sheet.iter_rows()
    return rows


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return stored_cell(value)
    # Numbers are often stored as text by accident, but 007 is stored so on purpose.
    if has_leading_zero(value):
        return StoredText(value)
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), value)
