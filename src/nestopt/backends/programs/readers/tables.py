"""The rows of a table, picked from the lines below its header.

1. A row has a cell for each heading, holds a number, and is like the rows above it (``rows.py``).
2. The table ends at the next header (``endings.py``).
3. Any other line is passed over, unless it may be a damaged row.

A line that allows two readings becomes a row with a fault. That refuses the output if the result
depends on the row, and does nothing otherwise.
"""

from collections.abc import Sequence
from typing import NamedTuple

from nestopt.backends.programs.readers.endings import MOST_BELOW_HEADER, Candidate
from nestopt.backends.programs.readers.headers import Header
from nestopt.backends.programs.readers.lines import (
    is_comment,
    is_empty,
    is_numeric,
    is_padded,
    is_rule,
    pattern_for,
    quoted,
    without_mark,
)
from nestopt.backends.programs.readers.rows import Line, Shape

_MOST_HELD = 100


class Row(NamedTuple):
    """A row's line, its cells and the one that is read. With a ``fault``, none can be read."""

    text: str
    cells: Sequence[str] = ()
    value: str = ""
    fault: str = ""


class Table:
    """Takes the lines below a header, and gives back those that are its rows."""

    def __init__(self, header: Header, shape: Shape) -> None:
        self.header = header
        self.shape = shape
        self.has_rows = False
        self.has_numbers = False
        self.has_ended = False
        #: The first row that an empty line sets apart, and the first comment that is like a row.
        self.set_apart = ""
        self.commented_out = ""
        # The lines since the last row, which only what follows can explain.
        self._held: list[Line] = []
        # In a double-spaced table, an empty line is only spacing.
        self._blanks = 0
        self._spacing = 0
        self._after_gap = False
        # The header that ended the table, while rows of this one may still turn up below it.
        self._ended_by = ""

    @property
    def is_unbroken(self) -> bool:
        """Whether the table has rows, and neither its end nor an empty line has followed them."""
        return self.has_rows and not (self.has_ended or self._after_gap)

    def is_next_row(self, text: str) -> bool:
        """Tell whether a line that names the column is a row all the same, as ``Cost,250`` is."""
        if not self.is_unbroken or self._held:
            return False
        line = self.shape.examine(text, after_gap=False)
        return is_numeric(line.value or "") and not line.repeats_heading

    def take(self, text: str) -> list[Row]:
        """Take the next line, and give the rows that it settles."""
        if self.has_ended and not self._ended_by:
            return []
        if is_empty(text):
            self._blanks += 1
            self._after_gap |= self._blanks > self._spacing
            return []
        blanks = self._blanks
        self._blanks = 0
        if is_rule(text):
            return []
        if is_comment(text):
            return self._take_comment(text)
        line = self.shape.examine(text, self._after_gap)
        self.has_numbers |= line.has_number
        if not self.shape.is_row(line):
            return self._take_other(line)
        self._spacing = min(self._spacing, blanks) if self.has_rows else blanks
        return self._take_row(line)

    def take_too_long(self) -> list[Row]:
        """Take a line that cannot be held."""
        fault = "gave a row that is too long, or has a quote that never closes"
        return [] if self.has_ended else [*self._release(is_last=False), Row("", fault=fault)]

    def end(self, place: int | None = None) -> list[Row]:
        """End the table here, or above a held line. Text after an empty line is the next title."""
        above = self._held[:place]
        self._held = [line for line in above if not line.after_gap or self._is_no_title(line)]
        return self.finish()

    def finish(self) -> list[Row]:
        """Give the rows among the lines that are held, since no more lines come."""
        rows = self._release(is_last=True)
        self.has_ended = True
        self._ended_by = ""
        return rows

    def _take_comment(self, text: str) -> list[Row]:
        """Pass over a comment, unless it may be the next header, as gnuplot writes one."""
        line = self.shape.examine(without_mark(text), self._after_gap)
        if is_numeric(line.value or "") and not self.has_ended:
            self.commented_out = self.commented_out or text
        may_be_header = line.repeats_heading or is_comment(self.header.line) or not self.header.line
        if line.after_gap and may_be_header and not line.has_number:
            return self._hold(line._replace(text=text, value=None))
        return []

    def _take_other(self, line: Line) -> list[Row]:
        """Take a line that is no row. Under a header of its own, it is no damaged row either."""
        may_have_header = self._held and self.has_rows and not self.has_ended
        if may_have_header and self.shape.may_be_damaged_row(line, is_last=True):
            candidate = Candidate.find(self._held, line, self.shape)
            if candidate is not None and candidate.is_header():
                rows = self.end(candidate.place)
                self._ended_by = candidate.words.text
                return rows + self._hold(line)
        return self._hold(line)

    def _take_row(self, row: Line) -> list[Row]:
        """Take a line that is like the rows. Under a header of its own, it ends the table."""
        candidate = Candidate.find(self._held, row, self.shape) if self._held else None
        if self._ended_by:
            may_go_on = candidate is None or not candidate.is_header()
            rows = [unclear_header(self._ended_by)] if may_go_on else []
            return rows + self.finish()
        if candidate is not None and not self.has_rows:
            # Directly under a header, a line of words holds units or the rest of the headings.
            if candidate.words.after_gap and candidate.has_title:
                return self.end(candidate.place)
        elif candidate is not None:
            if candidate.is_header():
                return self.end(candidate.place)
            if not candidate.is_log():
                return [*self.end(candidate.place), unclear_header(candidate.words.text)]
        return self._hold(row) if self.shape.reads_as_sentence(row) else self._accept(row)

    def _accept(self, row: Line) -> list[Row]:
        rows = []
        if row.after_gap and self.has_rows:
            if self.shape.headings.width == 1:
                advice = f"if that means nothing, set skip_lines={pattern_for('')}"
                rows.append(Row("", fault=f"left a line of the column empty ({advice})"))
            if not (self.set_apart or self.shape.counts_on(row)):
                self.set_apart = row.text
        self.shape.add(row)
        if self._held:
            rows += self._release(is_last=False)
        self.has_rows = True
        self._after_gap = False
        rows.append(Row(row.text, row.cells, row.value or ""))
        return rows

    def _is_no_title(self, line: Line) -> bool:
        has_only_numbers = all(map(is_numeric, filter(None, line.cells)))
        return has_only_numbers or self.shape.is_row(line) or bool(line.value and line.lacks_value)

    def _hold(self, line: Line) -> list[Row]:
        """Hold a line. Of very many, only the latest can still be a title or a header."""
        rows = []
        if len(self._held) >= _MOST_HELD:
            kept = MOST_BELOW_HEADER + 2
            latest = self._held[-kept:]
            del self._held[-kept:]
            rows = self._release(is_last=True)
            self._held = latest
        self._held.append(line)
        return rows

    def _release(self, is_last: bool) -> list[Row]:
        """Give the held lines that are rows after all, or may be. ``is_last``: no row follows."""
        held = self._held
        self._held = []
        if self.has_ended:
            return []
        if self.shape.recent and not (self.has_rows or is_last):
            # These came before the first row showed how cells meet the headings.
            held = [self.shape.examine(line.text, line.after_gap) for line in held]
            held = [line for line in held if not self.shape.is_subheading(line)]
        damaged = [line for line in held if self.shape.may_be_damaged_row(line, is_last)]
        return [self._as_row(line, is_last) for line in damaged if not is_comment(line.text)]

    def _as_row(self, line: Line, is_last: bool) -> Row:
        """Give a line that may be a row as one, with a fault unless it must be one."""
        shape = self.shape
        if line.value is None:
            return self._misfit(line)
        if line.has_number:
            is_row = shape.is_row(line) and not is_last
        else:
            holds_text = not shape.recent or shape.is_word(shape.recent[-1].value or "")
            is_row = line.lacks_value or holds_text
        if is_row:
            return Row(line.text, line.cells, line.value)
        if line.after_gap and shape.is_row(line) and not is_padded(shape.recent[-1].text):
            empty = pattern_for("")
            advice = f"if it is a row, set skip_lines={empty}; if it is not, set table_end={empty}"
            return Row(line.text, fault=f"gave {quoted(line.text)} after an empty line ({advice})")
        return unclear_row(line.text)

    def _misfit(self, line: Line) -> Row:
        count = len(line.cells)
        width = self.shape.headings.width
        text = quoted(line.text)
        fault = f"gave a row of {count} cells under a header of {width}: {text}"
        if count == width:
            fault = f"gave a row whose cells can meet the headings in two ways: {text}"
        advice = f"if it is no row, set skip_lines={pattern_for(line.text)}"
        if not self.shape.recent:
            fault += f", under {quoted(self.header.line)}"
            advice = (
                f"if every row is like this, name the column by its position, as in result=2; if "
                f"that is no header, set skip_lines={pattern_for(self.header.line)}"
            )
        return Row(line.text, fault=f"{fault} ({advice})")


def unclear_row(text: str) -> Row:
    """Refuse a line that has a cell for each heading, but is not like the rows."""
    fault = (
        f"gave {quoted(text)}, which fits the columns but is not like the rows (if it is no row, "
        f'set skip_lines={pattern_for(text)}; to read it, use a pattern and format="text")'
    )
    return Row(text, fault=fault)


def unclear_header(text: str) -> Row:
    """Refuse a line that may or may not begin another table."""
    pattern = pattern_for(text)
    fault = (
        f"gave {quoted(text)}, which may be a row or the header of another table, or a line of the "
        f"log (if the table goes on below it, set skip_lines={pattern}; if the table ends there, "
        f"set table_end={pattern})"
    )
    return Row(text, fault=fault)
