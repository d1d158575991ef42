"""How the cells of a row meet the headings of a table.

They meet by count: the third cell belongs to the third heading. Where blanks part the cells, a
heading or a cell may have several words, and a data frame's index has no heading, so there may be
several ways to count. The first row settles which one holds for the table.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

from nestopt.backends.programs.readers.lines import is_numeric, is_padded, without_mark

BLANKS = " "
#: From the surest sign of a table to the least: a title has commas and blanks too.
DELIMITERS = ("\t", ";", "|", ",", BLANKS)

_WORD = re.compile(r'"[^"]*"(?![^ \t])|[^ \t]+')
_PHRASE = re.compile(r"[^ \t]+(?: [^ \t]+)*")


class _Span(NamedTuple):
    """A piece of a line, and the columns of text that it takes up."""

    text: str
    start: int
    end: int


@dataclass(frozen=True)
class Header:
    """The headings of a table, and what parts its cells. With one column, nothing does."""

    names: tuple[str, ...]
    delimiter: str | None
    #: The line that holds the headings, which is empty if the table has none.
    line: str = field(compare=False)

    @classmethod
    def of(cls, line: str, delimiter: str | None) -> "Header":
        """Read a line as a header."""
        return cls(tuple(split(without_mark(line), delimiter)), delimiter, line)

    @classmethod
    def naming(cls, column: str, line: str) -> "Header | None":
        """Read a line as a header, if it names the column. That shows the delimiter."""
        for delimiter, text in product((None, *DELIMITERS), (without_mark(line), line)):
            if delimiter is None or delimiter in text.strip(" "):
                header = cls(tuple(split(text, delimiter)), delimiter, line)
                if header.places(column):
                    return header
        # Only the rows can confirm a name of several words.
        is_mentioned = f" {_folded(column)} " in f" {_folded(line)} "
        return cls.of(line, BLANKS) if is_mentioned else None

    @classmethod
    def made_up_for(cls, row: str, decimal: str | None) -> "Header":
        """Make up a header for a row. The delimiter is the one that gives the most numbers."""
        present = [mark for mark in DELIMITERS if mark in row or mark == BLANKS]
        present.sort(key=lambda mark: mark == decimal)
        delimiter = max(present, key=lambda mark: _share_of_numbers(split(row, mark)))
        names = ["column"] * len(split(row, delimiter))
        if delimiter == "|" and row.lstrip().startswith("|"):
            names[0] = ""
            names[-1] = ""
        return cls(tuple(names), delimiter, "")

    @cached_property
    def width(self) -> int:
        """The number of columns."""
        return count_cells(self.names)

    @cached_property
    def is_delimited(self) -> bool:
        """Whether something other than blanks parts the cells."""
        return self.delimiter not in (BLANKS, None)

    def places(self, column: str | int) -> list[int]:
        """Give the places of the columns that have a name, or of the one at a position."""
        if isinstance(column, int):
            # A bar before the first column is a border.
            first = int(self.delimiter == "|" and not self.names[0])
            place = first + column - 1 if column > 0 else self.width + column
            return [place] if first <= place < self.width else []
        exact = [place for place, name in enumerate(self.names) if name == column]
        folded = _folded(column)
        return exact or [place for place, name in enumerate(self.names) if _folded(name) == folded]

    def cells(self, row: str) -> tuple[list[str], bool]:
        """Split a row, and tell whether it has a cell for each heading and no more."""
        cells = split(row, self.delimiter)
        if len(cells) == self.width:
            return cells, True
        if self.delimiter != BLANKS:
            return cells, len(cells) > self.width >= count_cells(cells)
        phrases = _phrases_of_row(row)
        fits = len(phrases) == self.width
        return (_texts(phrases) if fits else cells), fits

    def readings(self, row: str, column: str | int = 1) -> list[tuple["Header", list[str]]]:
        """List the ways in which a row meets the headings: the aligned ones, if there are any."""
        # A data frame of one column has an indented heading.
        may_be_frame = self.delimiter is None and self.line.startswith(" ") and is_padded(row)
        if not (self.line and (self.delimiter == BLANKS or may_be_frame)):
            cells, fits = self.cells(row)
            return [(self, cells)] if fits else []
        line = without_mark(self.line)
        words = _spans(_WORD, row)
        heading_words = _spans(_WORD, line)
        groupings = [heading_words]
        if is_padded(line) or is_padded(row):
            groupings += [_spans(_PHRASE, line), _ending_with(heading_words, words)]
        if words and (line != self.line or not line[: words[0].end].strip()):
            # The first cell may be an index, under a blank or under a sign such as #.
            index = words[0]._replace(text=self.line[: words[0].end].strip()[:1])
            groupings += [[index, *headings] for headings in groupings]
        ways = product(groupings, (words, _phrases_of_row(row)))
        fitting = [(names, cells) for names, cells in ways if names and len(names) == len(cells)]
        aligned = [(names, cells) for names, cells in fitting if all(map(_overlap, names, cells))]
        # Spacing is no reason to lose the column by taking ``5 ok`` for one cell.
        is_named = any(Header(tuple(_texts(own)), BLANKS, "").places(column) for own, _ in aligned)
        if not is_named and any(_joins_a_number(cell) for _, cells in aligned for cell in cells):
            aligned = []
        return [
            (Header(tuple(_texts(names)), BLANKS, self.line), _texts(cells))
            for names, cells in aligned or fitting
        ]


def split(line: str, delimiter: str | None) -> list[str]:
    """Split a line into cells."""
    if delimiter is None:
        return [line.strip().strip('"')]
    if delimiter == BLANKS:
        if line.isascii() and '"' not in line:
            return line.split()
        return [word.strip('"').strip() for word in _WORD.findall(line)]
    cells = line.split(delimiter)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            return [line]
    return [cell.strip() for cell in cells]


def count_cells(cells: Sequence[str]) -> int:
    """Count a line's cells, without the empty ones at its end."""
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _share_of_numbers(cells: Sequence[str]) -> float:
    """Give the share of numbers among the cells that are not empty."""
    filled = [cell for cell in cells if cell]
    return sum(map(is_numeric, filled)) / max(len(filled), 1)


def _spans(pattern: re.Pattern[str], line: str) -> list[_Span]:
    found = pattern.finditer(line.expandtabs())
    return [_Span(match[0].strip('"'), *match.span()) for match in found]


def _phrases_of_row(row: str) -> list[_Span]:
    """Split a row at its wide gaps, unless that would put two numbers into one cell."""
    if not is_padded(row):
        return []
    phrases = _spans(_PHRASE, row)
    joins_numbers = any(sum(map(is_numeric, phrase.text.split())) > 1 for phrase in phrases)
    return [] if joins_numbers else phrases


def _ending_with(words: list[_Span], cells: list[_Span]) -> list[_Span]:
    """Join words into headings that end where cells end, or give none if that cannot be."""
    ends = {cell.end for cell in cells}
    headings: list[_Span] = []
    for word in words:
        if not headings or headings[-1].end in ends:
            headings.append(word)
        elif word.start == headings[-1].end + 1:
            headings[-1] = _Span(f"{headings[-1].text} {word.text}", headings[-1].start, word.end)
        else:
            return []
    return headings if headings and headings[-1].end in ends else []


def _joins_a_number(cell: _Span) -> bool:
    words = cell.text.split()
    return len(words) > 1 and any(map(is_numeric, words))


def _overlap(heading: _Span, cell: _Span) -> bool:
    return cell.start < heading.end and heading.start < cell.end


def _texts(spans: list[_Span]) -> list[str]:
    return [span.text for span in spans]


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())
