"""What a row of a table is, and which other lines may be damaged rows."""

import math
import re
from collections import deque
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from nestopt.backends.programs.readers.headers import BLANKS, Header, count_cells
from nestopt.backends.programs.readers.lines import (
    is_message,
    is_numeric,
    is_padded,
    starts_as_number,
)
from nestopt.backends.programs.readers.numbers import (
    Notation,
    is_broken_number,
    stands_for_no_number,
)

_LONGEST_FAILURE = 16
_UNIT = re.compile(r"\[[^\d\]][^\]]*\]|\([^\d)][^)]*\)|[$€£¥%]")
_LABEL_OF_UNITS = re.compile(r"\W*(?:units?\W*)?", re.IGNORECASE)


class Line(NamedTuple):
    """A line below a header."""

    text: str
    cells: list[str]
    #: Its first cell that is not empty.
    first: str
    #: Its cell in the column that is read, if it has a cell for each heading.
    value: str | None
    has_number: bool
    #: Whether an empty line has come since the last row.
    after_gap: bool
    #: Whether it starts with the first heading, as the next header may.
    repeats_heading: bool

    @property
    def lacks_value(self) -> bool:
        """Whether it has the form of a row whose value is missing."""
        return self.value is not None and stands_for_no_number(self.value)


class Shape:
    """What the rows under a header look like, going by the latest two."""

    def __init__(self, header: Header, column: str | int, notation: Notation) -> None:
        self._header = header
        self._column = column
        # A cell such as (3.25) is meant as a number, whether or not the user has said so.
        self._notation = replace(notation, accounting=True)
        #: The headings as the rows meet them, and the places of the column among them.
        self.headings = header
        self.places = header.places(column)
        self.recent: deque[Line] = deque(maxlen=2)
        #: Whether the rows start with a number, and not with a label.
        self.is_numbered = False
        self._first_label = ""

    def examine(self, text: str, after_gap: bool) -> Line:
        """Describe a line."""
        is_settled = bool(self.recent) or self._settle_headings(text)
        cells, fits = self.headings.cells(text)
        first = next(filter(None, cells), "")
        value = cells[self.places[0]] if fits and is_settled else None
        repeats = cells[:1] == [self._header.names[0]] and cells[0] not in ("", self._first_label)
        has_number = any(map(is_numeric, cells)) or bool(value and self._is_value(value))
        if self.headings.delimiter is None:
            has_number = has_number or starts_as_number(text)
        if repeats and after_gap and (self.headings.is_delimited or is_padded(text)):
            # In a header, numbers such as years are headings.
            has_number = False
        return Line(text, cells, first, value, has_number, after_gap, repeats)

    def add(self, row: Line) -> None:
        """Learn from the next row."""
        above = self.recent[-1] if self.recent else row
        self.is_numbered = is_numeric(row.first) and (self.is_numbered or is_numeric(above.first))
        self._first_label = self._first_label or row.first
        self.recent.append(row)

    @property
    def has_rows_like_sentences(self) -> bool:
        """Whether the latest rows are spaced as ``Elapsed 0.53`` is, and so could hide it."""
        if self.headings.delimiter != BLANKS or len(self.recent) < 2:
            return False
        return not any(starts_as_number(row.first) or is_padded(row.text) for row in self.recent)

    def is_row(self, line: Line) -> bool:
        """Tell whether a line fits, holds a number, is no message, and is like the rows above."""
        if line.value is None or not line.has_number or self._is_announced(line):
            return False
        is_delimited = self.headings.is_delimited
        # Any sentence of the right length fits between blanks, so there every cell is compared.
        for place in [line.cells.index(line.first)] if is_delimited else range(len(line.cells)):
            if not line.cells[place][:1].isdigit() and self._is_word_among_numbers(line, place):
                return False
        return True

    def reads_as_sentence(self, row: Line) -> bool:
        """Tell whether a labelled row is spaced as ``Elapsed 0.53`` is, and the one above not."""
        if self.headings.delimiter != BLANKS or not self.recent:
            return False
        if starts_as_number(row.first) or is_padded(row.text):
            return False
        above = self.recent[-1].text
        if not is_padded(above):
            return row.after_gap
        # A long label may fill its padding. The last cell then still lines up with its heading.
        edges = _last_edges(above) & _last_edges(self._header.line)
        return edges.isdisjoint(_last_edges(row.text))

    def may_be_damaged_row(self, line: Line, is_last: bool) -> bool:
        """Tell whether a line that is no row may have been meant as one."""
        fits = line.value is not None
        is_delimited = self.headings.is_delimited
        if starts_as_number(line.first) or (fits and line.has_number):
            return True
        words = line.cells if is_delimited else line.text.split()
        if any(_tells_of_failure(word) for word in words if len(word) < _LONGEST_FAILURE):
            return True
        if self.is_numbered and line.value != line.first:
            # Without a header, the line may belong to the table that is meant.
            return line.has_number and not self._header.line and not is_message(line.text)
        if line.lacks_value or (fits and not self.recent):
            return True
        # Any word may be a label, so it takes punctuation or an empty line to rule a line out.
        is_parted = len(line.cells) > 1 or not is_delimited
        if is_message(line.text if line.after_gap else line.first):
            return line.has_number and is_delimited and is_parted
        if line.has_number:
            return is_parted
        if line.after_gap:
            return fits and is_delimited and not line.repeats_heading
        return count_cells(line.cells) <= self.headings.width and (is_parted or not is_last)

    def is_subheading(self, line: Line) -> bool:
        """Tell whether a line above the first row holds units, or other words about the table."""
        if line.has_number or line.value is None:
            return not line.has_number
        if line.lacks_value and (self.headings.width == 1 or line.value.isalpha()):
            return False
        row = self.recent[-1]
        has_no_label = _LABEL_OF_UNITS.fullmatch(line.cells[row.cells.index(row.first)])
        return bool(self.is_numbered or has_no_label or _UNIT.fullmatch(line.value))

    def counts_on(self, row: Line) -> bool:
        """Tell whether a row's number takes the same step as the last one did, or else 1."""
        parsed = [self._notation.parse(line.first) for line in (*self.recent, row)]
        numbers = [number for number in parsed if number is not None]
        if len(numbers) < len(parsed) or self._starts_with_value(row):
            return False
        *earlier, latest, number = numbers
        step = latest - earlier[0] if earlier else 1
        return step > 0 and math.isclose(number - latest, step, rel_tol=1e-3)

    def starts_again(self, row: Line) -> bool:
        """Tell whether a row starts as the first row of a table does."""
        return row.first in ("0", "1", self._first_label) and not self._starts_with_value(row)

    def is_word(self, cell: str) -> bool:
        """Tell whether a cell is neither a number nor what a program prints in place of one."""
        return not (starts_as_number(cell) or stands_for_no_number(cell) or self._is_value(cell))

    def _settle_headings(self, text: str) -> bool:
        """Fit the headings to what may be the first row, if all ways give the column one cell."""
        ways: dict[str, tuple[Header, list[int]]] = {}
        for headings, cells in self._header.readings(text, self._column):
            if places := headings.places(self._column):
                ways.setdefault(cells[places[0]], (headings, places))
        if len(ways) == 1:
            [(self.headings, self.places)] = ways.values()
        return len(ways) == 1

    def _is_announced(self, line: Line) -> bool:
        """Tell whether a line starts as ``Elapsed: 0.53`` or ``12:00:05 0.53`` does."""
        if starts_as_number(line.first):
            return ":" in line.first and self.is_numbered and ":" not in self.recent[-1].first
        if self.headings.is_delimited:
            return self.headings.delimiter == "\t" and line.first.endswith(":")
        return is_message(line.text)

    def _is_word_among_numbers(self, line: Line, place: int) -> bool:
        cell = line.cells[place]
        above = [row.cells[place] for row in self.recent]
        if is_numeric(cell) or not any(map(is_numeric, above)) or any(map(self.is_word, above)):
            return False
        # At the start of a line, a word such as "Error" is a label and not a missing value.
        is_label = cell == line.first and cell[:1].isalpha()
        return not self._is_value(cell) if is_label else self.is_word(cell)

    def _is_value(self, cell: str) -> bool:
        """Tell whether a cell is meant as a number, as ``NaN`` and ``85%`` are."""
        return is_numeric(cell) or is_broken_number(cell) or self._notation.parse(cell) is not None

    def _starts_with_value(self, row: Line) -> bool:
        return row.cells.index(row.first) == self.places[0]


def _last_edges(text: str) -> set[tuple[str, int]]:
    """Give the places at which the last word of a line starts and ends."""
    text = text.rstrip()
    return {("start", text.rfind(" ") + 1), ("end", len(text))}


@lru_cache
def _tells_of_failure(word: str) -> bool:
    """Tell whether a word is one such as ``ERROR:``. A log repeats its words, hence the cache."""
    return word[:1].isalpha() and stands_for_no_number(word.rstrip(":"))
