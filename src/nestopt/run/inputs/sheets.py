"""A table as rows of cells, and the rows of a text file as people and programs really save one."""

import csv
import io
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path

from nestopt.errors import ArgumentError
from nestopt.run.inputs.cells import PADDING, is_number, stripped
from nestopt.run.inputs.reading import MEGABYTE, in_file, warn_about

MOST_COLUMNS = 100_000
MOST_TITLE_ROWS = 50
#: The limits of a workbook and of a Parquet file, once they are unpacked.
MOST_UNPACKED = 256 * MEGABYTE
MOST_CELLS = 10_000_000
# A comma comes last: beside any other delimiter, it is more likely a decimal mark.
DELIMITERS = "\t;|,"
#: The delimiter that stands for any run of spaces and tabs.
BLANKS = " "

_FIELD_LIMIT_LOCK = threading.Lock()
# A delimiter is tried on so much of a text, which holds the longest header that is allowed.
_SAMPLE_CHARACTERS = 4 * MEGABYTE
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
# R's write.table gives its row numbers no heading, not even an empty one.
_R_TABLE = re.compile(r'("[^"\n]+"(?:([,;\t| ])"[^"\n]+")*)\n("\d+"([,;\t| ]).*)')
# What pandas and readr call a column that had no name when they read it.
_NO_NAME = re.compile(r"|Unnamed: \d+(?:\.\d+)?|\.\.\.\d+")
# A line that is only drawn, such as |---|--:| in Markdown.
_RULE = re.compile(r"(?=.*(?:---|===|:-|-:|^\|--))(?=.*[-=:][|+ \t]+[-=:]|\s*[|+])[-=:|+ \t]+")


@dataclass(frozen=True)
class Row:
    """The cells of a row, which begins on ``line`` and ends on ``end``."""

    line: int
    end: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def indent(self) -> int:
        """How many cells at its start are empty, or stand for no name."""
        return len(list(takewhile(is_unnamed, self.cells)))

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))

    def cell(self, place: int) -> str:
        """Give the cell in some column, which is empty beyond the end of the row."""
        return self.cells[place] if place < len(self.cells) else ""

    def __str__(self) -> str:
        """Name the row in a message, by its line and its first cells."""
        return f"line {self.line} ({', '.join(filter(None, self.cells))[:60]})"


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that hold anything.

    Attributes:
        rows: The rows, with any title above the table.
        name: Its name in a workbook.
        delimiter: What parts its cells, if it comes from a text file.
        starts_with_names: Whether the file itself says that the first row names the columns.
        hidden_lines: The rows that a workbook hides, as a filter does.
        fault: Why its cells cannot be trusted. That matters only if this sheet holds the table.
    """

    rows: list[Row]
    name: str = ""
    delimiter: str | None = None
    starts_with_names: bool = False
    hidden_lines: frozenset[int] = frozenset()
    fault: str | None = None

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Refuse a sheet that has a fault, and give the errors of a block the sheet's name."""
        with in_file(f"sheet {self.name!r}") if self.name else nullcontext():
            if self.fault:
                raise ArgumentError(self.fault)
            yield


class SizeLimit:
    """Adds up what a workbook or a Parquet file unpacks to, and refuses too much."""

    def __init__(self) -> None:
        self._cells = 0
        self._size = 0

    def add(self, cells: int, size: int) -> None:
        """Count some more cells, which hold ``size`` bytes."""
        self._cells += cells
        self._size += size
        check_unpacked_size(self._size, MOST_UNPACKED)
        if self._cells > MOST_CELLS:
            raise ArgumentError(f"has more than the limit of {MOST_CELLS:,} cells.")


def check_unpacked_size(size: int, limit: int) -> None:
    """Refuse a compressed file that holds more than ``limit`` bytes."""
    if size > limit:
        raise ArgumentError(f"unpacks to more than the limit of {limit // MEGABYTE} MB.")


def make_row(line: int, end: int, cells: Iterable[str]) -> Row | None:
    """Make a row without padding, and without empty cells at its end. Give None if it is empty."""
    kept = list(map(stripped, cells))
    while kept and not kept[-1]:
        kept.pop()
    if len(kept) > MOST_COLUMNS:
        raise ArgumentError(f"line {line} has more than the limit of {MOST_COLUMNS:,} columns.")
    return Row(line, end, kept) if kept else None


def declared_delimiter(content: str) -> tuple[str | None, str]:
    """Give the delimiter that a first line ``sep=;`` names, and the content without it."""
    if declared := _DECLARED.match(content):
        return declared[1], "\n" * declared[0].count("\n") + content[declared.end() :]
    return None, content


def with_row_numbers_headed(content: str) -> str:
    """Give R's row numbers the empty heading that other programs give their index."""
    if table := _R_TABLE.match(content):
        names, row = (re.sub(r'"[^"]*"', "", line).count(table[4]) for line in table.group(1, 3))
        if table[2] in (None, table[4]) and row == names + 1:
            return f'""{table[4]}{content}'
    return content


def is_unnamed(heading: str) -> bool:
    """Tell whether a column has no name of its own, as an index has none."""
    return bool(_NO_NAME.fullmatch(heading))


def is_rule(line: str) -> bool:
    """Tell whether a line of text only draws a rule across the table."""
    return not line.strip("-=:|+" + PADDING) and bool(_RULE.fullmatch(line[:1000]))


def read_rows(content: str, delimiter: str) -> Iterator[Row]:
    """Give the rows of a text that hold anything."""
    rows = _split(content, delimiter)
    # Only tables for the eye have rules. Elsewhere, +-- is a design of three factors.
    return _without_rules(rows, delimiter) if delimiter in ("|", BLANKS) else rows


def _without_rules(rows: Iterable[Row], delimiter: str) -> Iterator[Row]:
    """Count each rule as a part of the row above it."""
    above: Row | None = None
    try:
        for row in rows:
            if not is_rule(delimiter.join(row.cells)):
                if above:
                    yield above
                above = row
            elif above:
                above = replace(above, end=row.end)
    except ArgumentError:
        # The header is still worth finding in a file that has a fault further down.
        if above:
            yield above
        raise
    if above:
        yield above


def first_rows(content: str, delimiter: str, count: int) -> list[Row]:
    """Give the first rows of a text, to try a delimiter. With a wrong one, quotes may not pair."""
    rows: list[Row] = []
    with suppress(ArgumentError):
        rows.extend(islice(read_rows(content[:_SAMPLE_CHARACTERS], delimiter), count))
    return rows


def _split(content: str, delimiter: str) -> Iterator[Row]:
    if delimiter == BLANKS:
        content = content.replace("\t", " ")
    # Blanks after a closing quote would offend the strict reader, which finds unclosed quotes.
    content = re.sub(rf'" +(?=[{re.escape(delimiter)}\n]|\Z)', '"', content)
    reader = csv.reader(
        io.StringIO(content), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    line = 1
    try:
        while (cells := _next_cells(reader, len(content))) is not None:
            if row := make_row(line, reader.line_num, cells):
                yield row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ArgumentError(f"line {line} cannot be read: {error}. Check its quotes.") from None


def _next_cells(reader: Iterator[list[str]], longest: int) -> list[str] | None:
    """Read a row whose cells may be as long as a list output is, or give None at the end."""
    # The limit is the whole process's, so it is raised only while a row is being read.
    with _FIELD_LIMIT_LOCK:
        limit = csv.field_size_limit()
        csv.field_size_limit(max(limit, longest))
        try:
            return next(reader, None)
        finally:
            csv.field_size_limit(limit)


def without_comment_mark(header: Row, delimiter: str | None) -> Row:
    """Drop the # or % with which numpy and Dakota begin the line of names."""
    first, *rest = header.cells
    name = re.sub(r"^[#%] *", "", first)
    is_cell_of_its_own = first in ("#", "%") and delimiter == BLANKS
    return replace(header, cells=rest if is_cell_of_its_own and rest else [name, *rest])


def without_notes(rows: list[Row], path: Path) -> list[Row]:
    """Drop the lines of text that stand below a table, and that an empty row sets apart."""
    notes = list(takewhile(lambda row: row.filled == 1 and not row.has_number, reversed(rows)))
    table = rows[: len(rows) - len(notes)]
    if not 0 < len(notes) < len(table):
        return rows
    first_note = notes[-1]
    if table[-1].filled == 1 or first_note.line == table[-1].end + 1:
        return rows
    warn_about(path, f"{first_note} is taken for a note, so the table ends above it.")
    return table


def check_width(row: Row, header: Row, delimiter: str | None) -> None:
    """Refuse a row whose cells cannot be matched with the names of the columns."""
    values, names = len(row.cells), len(header.cells)
    fault = f"line {row.line} has {values} values for the {names} names on line {header.line}."
    if delimiter == BLANKS and values != names:
        raise ArgumentError(
            f"{fault} Where spaces part the cells, name every column, write NA in an empty cell, "
            f"and put quotes around a value that holds a space."
        )
    if values > names:
        raise ArgumentError(f"{fault} {advice_on_unnamed_cells(delimiter)}")


def advice_on_unnamed_cells(delimiter: str | None) -> str:
    """Say what to do about a row that has more values than there are names."""
    if delimiter is None:
        return "Name every column, or delete what stands beside the table."
    return (
        "Name every column, and put quotes around a value that holds the delimiter, such as a "
        "decimal comma."
    )
