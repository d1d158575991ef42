"""Finding a result in a table: the cells of a column, which is named or given by its position."""

import re
from collections.abc import Iterator
from itertools import islice

from nestopt._support.text import as_clause, suggest
from nestopt.backends.programs.readers.headers import Header, split
from nestopt.backends.programs.readers.hits import Hit
from nestopt.backends.programs.readers.lines import (
    Bounds,
    Mark,
    is_comment,
    is_message,
    is_numeric,
    pattern_for,
    quoted,
    starts_as_number,
    whole_record,
)
from nestopt.backends.programs.readers.numbers import (
    NoResult,
    Notation,
    Unreadable,
    stands_for_no_number,
)
from nestopt.backends.programs.readers.output import Output
from nestopt.backends.programs.readers.rows import Shape
from nestopt.backends.programs.readers.tables import Row, Table, unclear_header, unclear_row

_MOST_SUGGESTED = 200
_MOSTLY = 0.5
_TOTAL = re.compile(r'(?:^|[\t;|,]) *"?(?:(?:grand |sub-?)?totals?|sum)\b', re.IGNORECASE)

#: A table with one of its rows, or with None where it begins.
_Entry = tuple[Table, Row | None]


class Column:
    """Finds a column's cells. Its last is in the last row of ``leader``, if that has it too."""

    def __init__(
        self,
        column: str | int,
        bounds: Bounds,
        notation: Notation,
        leader: "Column | None",
        over_all: bool,
    ) -> None:
        self._column = column
        self._bounds = bounds
        self._notation = notation
        self._leader = leader
        self._over_all = over_all
        self._word = max(str(column).casefold().split(), key=len, default="")
        self.absence = f"there is no row under the column {column!r}"

    def last(self, output: Output) -> Hit:
        """Give the cell in the last row of the last table that has the column."""
        table, row = output.memo.get(self._leader, (None, None))
        if row is not None and row.cells and (places := table.shape.headings.places(self._column)):
            return self._hit(row._replace(value=row.cells[places[0]]), places)
        table, row = self._last_entry(output)
        if row is None:
            line = table.header.line
            advice = f"if that is no header, set skip_lines={pattern_for(line)}"
            raise NoResult(f"{self.absence} in {quoted(line)} ({advice})")
        output.memo[self] = table, row
        self._warn(table, output)
        if not row.fault and table.shape.has_rows_like_sentences:
            output.scan.doubt(
                f"gave {quoted(row.text)}, which is read as the last row of its table (if it is a "
                f"closing line, set skip_lines={pattern_for(row.text)})"
            )
        return self._hit(row, table.shape.places)

    def every(self, output: Output) -> Iterator[Hit]:
        """Give the cell of each row. A header that is repeated goes on with its table."""
        header = self._first_header(output)
        latest: Table | None = None
        total = ""
        for table, row in self._entries(output):
            if row is None or (header.is_delimited and not table.header.is_delimited):
                continue
            if table.header != header:
                if table.has_rows or (latest is not None and table.has_numbers):
                    raise Unreadable(
                        f"gave two different tables with a column {self._column!r} (read the "
                        f'values with a pattern and format="text" instead)'
                    )
                continue
            if latest is not None and latest is not table:
                self._warn(latest, output)
            latest = table
            hit = self._hit(row, table.shape.places)
            if hit.fault and self._over_all:
                raise Unreadable(hit.fault)
            total = total or (row.text if _TOTAL.search(row.text) else "")
            yield hit
        if latest is not None:
            self._warn(latest, output, total)

    def _first_header(self, output: Output) -> Header:
        """Find the first table with rows. A delimiter shows that a header is not a sentence."""
        headers = filter(None, map(self._header, self._bounds.lines(output)))
        has_delimited = any(header.is_delimited for header in headers)
        for table, _ in self._entries(output):
            if table.has_rows and (table.header.is_delimited or not has_delimited):
                return table.header
        return self._last_entry(output)[0].header

    def _hit(self, row: Row, places: list[int]) -> Hit:
        around = row.text[:200].strip()
        if row.fault:
            return Hit("", around, row.fault)
        if len(places) > 1:
            advice = f"name one by its position, as in result={places[-1] + 1}"
            return Hit("", around, f"gave {len(places)} columns named {self._column!r} ({advice})")
        return Hit(row.value, around)

    def _warn(self, table: Table, output: Output, total: str = "") -> None:
        """Point out the lines on which the rules may surprise the user."""
        if table.set_apart:
            output.scan.doubt(
                f"gave {quoted(table.set_apart)} after an empty line, which is read as a row of "
                f"the table above (if it is not, set table_end={pattern_for('')})"
            )
        if self._over_all and table.commented_out:
            output.scan.doubt(
                f"gave {quoted(table.commented_out)}, which is taken for a comment, and is left out"
            )
        if self._over_all and total:
            output.scan.doubt(
                f"gave a row of totals, {quoted(total)}, which is taken in with the others (to "
                f"leave it out, set skip_lines={pattern_for(total)})"
            )

    def _last_entry(self, output: Output) -> _Entry:
        """Give the last table with its last row. A remark with no numbers below it is no table."""
        entries = self._entries(output)
        last = next(entries)
        for table, row in entries:
            if table.has_numbers or not _is_remark(table.header):
                last = table, row
        return last

    def _entries(self, output: Output) -> Iterator[_Entry]:
        if isinstance(self._column, int):
            return self._entries_by_position(self._column, output)
        return self._entries_by_name(self._column, output)

    def _header(self, line: str | Mark) -> Header | None:
        if isinstance(line, Mark) or isinstance(self._column, int):
            return None
        return Header.naming(self._column, line) if self._word in line.casefold() else None

    def _table(self, header: Header, above: Table | None = None) -> Table:
        """Begin a table. If it repeats the header of the one ``above``, it has the same shape."""
        if above is not None and above.header == header and above.has_rows:
            return Table(header, above.shape)
        return Table(header, Shape(header, self._column, self._notation))

    def _entries_by_name(self, name: str, output: Output) -> Iterator[_Entry]:
        table = None
        if output.whole is not None:
            # The rows that a run has added to a file stand under the header that was there.
            table = self._table(self._last_entry(output.whole)[0].header)
            yield table, None
        lines = self._bounds.lines(output)
        for line in lines:
            header = self._header(line)
            if table is not None:
                if header is None or not _begins_table(header, table):
                    rows = _take(table, line, lines)
                    header = None
                elif _may_interrupt(header, table):
                    rows = [*table.finish(), unclear_header(header.line)]
                    header = None
                else:
                    rows = table.finish()
                for row in rows:
                    yield table, row
            if header is not None:
                table = self._table(header, table)
                yield table, None
        if table is None:
            raise NoResult(as_clause(f"no column is named {name!r}.{self._hint(name, output)}"))
        yield from ((table, row) for row in table.finish())

    def _hint(self, name: str, output: Output) -> str:
        seen: list[str] = []
        for line in islice(self._bounds.lines(output), _MOST_SUGGESTED):
            if isinstance(line, str) and len(seen) < _MOST_SUGGESTED:
                seen += [cell.strip(' "') for cell in re.split("[\t;|,]", line[:2000])]
                seen += line[:2000].split()
        advice = " If the table has no header, name the column by its position, as in result=2."
        return suggest(name, seen) or (advice if any(map(is_numeric, seen)) else "")

    def _entries_by_position(self, position: int, output: Output) -> Iterator[_Entry]:
        """No header says which table is meant, so the output may hold only one."""
        # A sentence may have a number in that place too, so lines of mostly numbers are preferred.
        for least_share in (_MOSTLY, 0.0):
            lines = self._bounds.lines(output)
            found = (str(line) for line in lines if self._can_be_row(position, line, least_share))
            if first_rows := list(islice(found, 2)):
                break
        else:
            raise NoResult(f"no line has a number in column {position}")
        first = first_rows[0]
        table = self._table(Header.made_up_for(first, self._notation.decimal))
        if starts_as_number(first_rows[-1]) and not starts_as_number(first):
            yield table, unclear_row(first)
        lines = self._bounds.lines(output)
        for line in lines:
            if table.has_numbers or line == first:
                yield from ((table, row) for row in _take(table, line, lines))
            if line is Mark.END and table.has_rows:
                return
            if table.has_ended and self._can_be_row(position, line, least_share):
                raise Unreadable(
                    f"gave more than one table with a column {position}, and the second has "
                    f"{quoted(str(line))} (name the column by its heading, or leave one table "
                    f"with table_end or skip_lines)"
                )
        yield from ((table, row) for row in table.finish())

    def _can_be_row(self, position: int, line: str | Mark, least_share: float) -> bool:
        """Tell whether a line can start a table that has no header."""
        if isinstance(line, Mark) or is_comment(line) or is_message(line):
            return False
        header = Header.made_up_for(line, self._notation.decimal)
        cells = split(line, header.delimiter)
        places = header.places(position)
        numbers = [is_numeric(cell) or self._notation.parse(cell) is not None for cell in cells]
        if not places or not any(numbers):
            return False
        has_value = numbers[places[0]] or stands_for_no_number(cells[places[0]])
        return has_value and (header.is_delimited or sum(numbers) >= least_share * len(cells))


def _take(table: Table, line: str | Mark, more: Iterator[str | Mark]) -> list[Row]:
    """Give a table its next line, and from ``more`` the rest of a row that goes over several."""
    if isinstance(line, str) and '"' in line and not (table.has_ended or is_comment(line)):
        line = whole_record(line, more)
    if isinstance(line, str):
        return table.take(line)
    if line is Mark.TOO_LONG:
        return table.take_too_long()
    return table.end() if table.has_rows else []


def _is_remark(header: Header) -> bool:
    """Tell whether a line that names the column reads as a remark, such as ``Final cost 120``."""
    if header.is_delimited:
        return False
    return is_message(header.line) or any(map(is_numeric, header.names))


def _begins_table(header: Header, table: Table) -> bool:
    """Tell whether a line that names the column is a header, and no line of the ``table`` above."""
    if header.is_delimited:
        return not (table.header.is_delimited and table.is_next_row(header.line))
    if table.header.is_delimited:
        return False
    return header == table.header or not (table.is_unbroken and _is_remark(header))


def _may_interrupt(header: Header, table: Table) -> bool:
    """Tell whether a header may be a line of the log, below which the ``table`` goes on."""
    is_other = not header.is_delimited and header != table.header
    return is_other and table.is_unbroken and header.width == table.shape.headings.width
