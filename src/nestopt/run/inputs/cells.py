"""The values in a table's cells. What could be read in two ways is refused.

Every cell is a `str`. A workbook or a Parquet file also stores the type of a cell, which the two
subclasses here carry along.
"""

import datetime
import json
import math
import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any

from nestopt._support.numerals import ascii_numerals, parse_number
from nestopt.errors import ArgumentError

PADDING = " \t\u00a0\u200b\u3000\ufeff"
# A quantity as a spreadsheet formats it.
_FORMATTED = re.compile(r"[-+(]?[$€£¥]? ?[-+]?[\d.,][\d.,\s']*[%$€£¥)-]?")
# What a spreadsheet shows for a formula that it could not work out, or a number that does not fit.
_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#{3,}")
# A negative number as accountants write it.
_SIGN_ELSEWHERE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
# A spreadsheet saves its booleans in its own language.
TRUTHS = dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "waar"), True)
TRUTHS |= dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), False)


class StoredNumber(str):
    """A cell that its file stores as a number. It has a decimal point, whatever the others have."""

    __slots__ = ()


class StoredText(str):
    """A cell that its file stores as text on purpose, although it may look like a number."""

    __slots__ = ()


def stored_cell(value: object) -> str:
    """Give the cell for a value that a workbook or a Parquet file stores."""
    if value is None:
        return ""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return StoredNumber(value) if math.isfinite(value) else str(value)
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def stripped(cell: str) -> str:
    """Drop the blanks around a cell, and keep its type."""
    text = cell.strip(PADDING)
    return cell if len(text) == len(cell) else type(cell)(text)


def has_leading_zero(cell: str) -> bool:
    """Tell whether a cell is a code such as 007, which would not survive as a number."""
    return len(cell) > 1 and cell.startswith("0") and cell.isdecimal()


@dataclass(frozen=True)
class Column:
    """A column's name, its cells, and the line that each cell is on."""

    name: str
    cells: Sequence[str]
    lines: Sequence[int]

    def place_of(self, cell: str) -> str:
        """Name the first cell that holds ``cell``, and quote it."""
        line = self.lines[self.cells.index(cell)]
        return f"line {line}, column {self.name!r}: {reprlib.repr(str(cell))}"

    def fault(self, cell: str, text: str) -> ArgumentError:
        """Make the error for the first cell that holds ``cell``."""
        return ArgumentError(f"{self.place_of(cell)} {text}")


@lru_cache(maxsize=4096, typed=True)
def read_cell(cell: str, decimal: str) -> int | float | None:
    """Give the number that ``cell`` spells with this decimal mark, if it spells one."""
    return parse_number(cell, "." if isinstance(cell, StoredNumber) else decimal)


def is_number(cell: str) -> bool:
    """Tell whether ``cell`` spells a number with either decimal mark."""
    return read_cell(cell, ".") is not None or read_cell(cell, ",") is not None


def fault_in_number(cell: str, decimal: str) -> str | None:
    """Say what is wrong with a cell that is meant as a number, but cannot be read as one."""
    if is_number(cell):
        return f'is not a number with "{decimal}" as the decimal mark.'
    if negative := _SIGN_ELSEWHERE.fullmatch(cell):
        digits = negative[1] or negative[2]
        return f"is not a plain number. If it is negative, write -{digits}."
    if _ERROR.fullmatch(cell):
        return "is not a number, but a spreadsheet's error. Correct the cell."
    if _FORMATTED.fullmatch(cell):
        return "is not a plain number. Save it without a format."
    return None


def find_decimal(columns: Sequence[Column], delimiter: str | None, advice: str) -> str:
    """Tell the decimal mark from the cells that can be read with only one of the two.

    Args:
        columns: The columns that may hold numbers.
        delimiter: What parts the cells, if they come from a text file.
        advice: What the user can do if a cell could be read with either mark.
    """
    # Programs that part cells by commas or spaces write a decimal point, so 1.234 has one there.
    trusts_point = delimiter in (",", " ")
    evidence: dict[str, str] = {}
    open_marks = {".", ","}
    doubt: ArgumentError | None = None
    for column in columns:
        for cell in column.cells:
            text = ascii_numerals(cell)
            if open_marks.isdisjoint(text):
                continue
            point, comma = read_cell(cell, "."), read_cell(cell, ",")
            if (point is None) != (comma is None):
                mark = "." if comma is None else ","
                if mark in open_marks:
                    open_marks.remove(mark)
                    evidence[mark] = column.place_of(cell)
            elif point != comma and doubt is None and ("," in text or not trusts_point):
                doubt = column.fault(cell, f"may be {point} or {comma}. {advice}")
    if len(evidence) > 1:
        raise ArgumentError(
            f"mixes two decimal marks. On {evidence['.']} needs a decimal point, and on "
            f"{evidence[',']} needs a decimal comma. Use the same mark in every cell."
        )
    if doubt and not evidence:
        raise doubt
    return next(iter(evidence), ".")


def read_column(column: Column, decimal: str) -> list[Any]:
    """Give a column's values, which are all whole numbers, reals, booleans or text."""
    cells = column.cells
    if any(isinstance(cell, StoredText) for cell in cells):
        return list(map(str, cells))
    if all(cell.casefold() in TRUTHS for cell in cells):
        return [TRUTHS[cell.casefold()] for cell in cells]

    parsed = [read_cell(cell, decimal) for cell in cells]
    numbers = [number for number in parsed if number is not None]
    others = [cell for cell, number in zip(cells, parsed, strict=True) if number is None]
    as_text = f"If the column is text, set text = [{column.name!r}] in the study file's [designs]."
    for cell in dict.fromkeys(others):
        if fault := fault_in_number(cell, decimal):
            raise column.fault(cell, f"{fault} {as_text}")
    if not numbers:
        return list(map(str, cells))
    if others:
        advice = as_text
        if list(cells[: len(others)]) == others:
            advice = (
                f"If it is a header or a title, leave only the names above the designs. "
                f"If it is a unit, put it in brackets. {as_text}"
            )
        raise column.fault(others[0], f"is text in a column of numbers. {advice}")
    if padded := next(filter(has_leading_zero, cells), None):
        raise column.fault(padded, f"would lose its leading zero as a number. {as_text}")
    # A spreadsheet saves the 1.0 among reals as 1, and a large whole number as 1E+06.
    is_whole = int in map(type, numbers) and all(number == int(number) for number in numbers)
    return list(map(int if is_whole else float, numbers))
