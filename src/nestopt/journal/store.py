"""The journal's file: one SQLite table of checksummed entries, which only ever grows.

It uses SQLite's rollback journal and not WAL. That works on the network file systems of clusters,
and between writes the one file holds everything, so it can be copied to another machine.
"""

import json
import logging
import os
import sqlite3
import zlib
from collections.abc import Container, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from nestopt.errors import JournalError
from nestopt.journal.database import connect
from nestopt.journal.faults import Busy, damaged, explain, foreign
from nestopt.journal.lists import put_back_lists
from nestopt.journal.lock import marked
from nestopt.journal.overflow import Overflow, Row
from nestopt.journal.schema import APPLICATION_ID, FORMAT, MIGRATION, SCHEMA

_logger = logging.getLogger("nestopt.journal")

#: The kind of entry that holds the bytes of a long list.
LIST = "list"

_WAIT_SECONDS = 10.0
# A write waits less, since it has the overflow; and hardly at all once that is in use.
_WRITE_WAIT_MILLISECONDS = 1000
_RETRY_WAIT_MILLISECONDS = 10
# A reader holds up the writer, so it takes only a few entries at a time.
_PAGE = 32
_ROWS_IN_A_STATEMENT = 100
_SELECT = "SELECT id, run, CAST(kind AS BLOB), CAST(body AS BLOB), checksum FROM entries"
_SELECT_BUT_LISTS = f"""SELECT id, run, CAST(kind AS BLOB),
    CASE WHEN kind IS NOT '{LIST}' THEN CAST(body AS BLOB) END,
    CASE WHEN kind IS NOT '{LIST}' THEN checksum END
    FROM entries"""


class Entry(NamedTuple):
    """One fact about a study. ``body`` is JSON, in ASCII, or the bytes of a list."""

    run: int
    kind: str
    body: str | memoryview


def withdrawal(after: int) -> Entry:
    """Spell that the entries between the one numbered `after` and this one no longer count."""
    return Entry(0, "withdrawn", json.dumps({"after": after}))


#: Cancels the withdrawal that stands directly before it.
REINSTATEMENT = Entry(0, "reinstated", "{}")


class Store:
    """An open journal file. It shows the entries that were there when it was opened."""

    _last_row: Row | None

    def __init__(self, path: Path, *, writing: bool = False) -> None:
        self.path = path
        with self._explained("opened"):
            _check_kind(path, may_be_new=writing)
            self._overflow = Overflow(path)
            # Read first: a run may move these into the journal at any moment.
            overflowed = self._overflow.read()
            # SQLite would say nothing until the first write, which may be hours away.
            if writing and path.exists() and not os.access(path, os.W_OK):
                raise JournalError(f"{path} is read-only. Allow writing to it, or use a copy.")
            # Even a reader needs to write, to roll back what a killed run left half done.
            self._connection = _connect(path, "mode=rwc" if writing else "mode=rw")
            self._mark = ExitStack()
            try:
                if writing:
                    self._mark.enter_context(marked(path))
                self._last = self._find_last()
                # Only now is a write that was cut short rolled back, and the header to be trusted.
                [(self._format,)] = self._connection.execute("PRAGMA user_version").fetchall()
                self._waiting = self._beyond_the_last(overflowed)
                self._overflowed = bool(overflowed)
                if writing:
                    self._check_pages()
                    self._leave_wal()
                    # Pages then go out in order, so even a first write cut short has a header.
                    self._connection.execute("PRAGMA cache_spill = OFF")
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        """Let go of the file."""
        with self._mark:
            self._connection.close()

    def __len__(self) -> int:
        return self._last + len(self._waiting)

    def entries(
        self,
        kind: str | None = None,
        runs: Container[int] | None = None,
        lists: Container[str] = (),
        after: int = 0,
    ) -> Iterator[tuple[int, str, Any]]:
        """Give the run, kind and decoded body of each entry that counts, oldest first.

        Of the long lists in a block, only the outputs named in `lists` are read. The others stay
        placeholders. The entries up to the one numbered `after` are not read at all.
        """
        withdrawn = self._withdrawn(after)
        for row in self._rows(after):
            self._check_row(*row)
            number, run, its_kind, body, _ = row
            is_wanted = kind in (None, its_kind.decode()) and (runs is None or run in runs)
            if is_wanted and number not in withdrawn:
                decoded = json.loads(body)
                if its_kind == b"replications":
                    put_back_lists(decoded, lists, partial(self._list_before, number))
                yield run, its_kind.decode(), decoded

    def _list_before(self, block: int, position: int) -> bytes:
        """Read the list that stands at a negative `position` from the entry numbered `block`."""
        number = block + position
        if number > self._last:
            rows = [_as_read(self._waiting[number - self._last - 1])]
        else:
            with self._explained("read"):
                rows = self._connection.execute(f"{_SELECT} WHERE id = ?", (number,)).fetchall()
        if not rows or rows[0][2] != LIST.encode():
            raise damaged(self.path, f"entry {block} lacks one of its lists")
        self._check_row(*rows[0])
        return rows[0][3]

    def ends_in_withdrawal(self) -> bool:
        """Tell whether the last entry is a withdrawal, which can then still be cancelled."""
        return len(self) in self._bodies_of(b"withdrawn")

    def changes_what_counts(self, after: int) -> bool:
        """Tell whether an entry beyond the one numbered `after` withdraws or reinstates others."""
        return any(self._bodies_of(kind, after) for kind in (b"withdrawn", b"reinstated"))

    def signature(self, count: int) -> list[int]:
        """Give the checksums at both ends of the first `count` entries, to know them again by."""
        found = {row[0]: row[4] for row in self._waiting}
        first_page = range(1, min(_PAGE, count) + 1)
        last_page = range(max(count - _PAGE, 0) + 1, count + 1)
        query = "SELECT id, checksum FROM entries WHERE id >= ? AND id < ?"
        for page in first_page, last_page:
            with self._explained("read"):
                found.update(self._connection.execute(query, (page.start, page.stop)).fetchall())
        return [found[number] for number in (*first_page, *last_page) if number in found]

    def _withdrawn(self, after: int) -> set[int]:
        """Give the numbers of the entries that one beyond `after` has taken back."""
        withdrawals = self._bodies_of(b"withdrawn", after)
        reinstatements = self._bodies_of(b"reinstated", after) if withdrawals else {}
        numbers: set[int] = set()
        for number, body in withdrawals.items():
            if number + 1 not in reinstatements:
                numbers.update(range(body["after"] + 1, number))
        return numbers

    def _bodies_of(self, kind: bytes, after: int = 0) -> dict[int, Any]:
        """Give the bodies of the entries of a rare kind, by number, without reading the others."""
        rows = [row for row in self._waiting_rows(after) if row[2] == kind]
        if self._last:
            query = f"{_SELECT} WHERE kind = ? AND id > ? AND id <= ?"
            values = kind.decode(), after, self._last
            with self._explained("read"):
                rows += self._connection.execute(query, values).fetchall()
        for row in rows:
            self._check_row(*row)
        return {number: json.loads(body) for number, _, _, body, _ in rows}

    def _check_row(self, number: int, run: int, kind: bytes, body: bytes, checksum: int) -> None:
        if checksum != _checksum(number, run, kind, body):
            raise damaged(self.path, f"entry {number} is not as it was written")

    def _rows(self, after: int) -> Iterator[tuple[int, int, bytes, bytes, int]]:
        """Give every entry beyond `after` but the lists, which are only counted."""
        query = f"{_SELECT_BUT_LISTS} WHERE id BETWEEN ? AND ? ORDER BY id"
        for first in range(after + 1, self._last + 1, _PAGE):
            last = min(first + _PAGE - 1, self._last)
            with self._explained("read"):
                rows = self._connection.execute(query, (first, last)).fetchall()
            if len(rows) != last - first + 1:
                raise damaged(self.path, f"an entry from {first} to {last} is missing")
            yield from (row for row in rows if row[2] != LIST.encode())
        yield from self._waiting_rows(after)

    def _waiting_rows(self, after: int) -> Iterator[tuple[int, int, bytes, bytes, int]]:
        return (_as_read(row) for row in self._waiting if row[0] > after and row[2] != LIST)

    def append(self, entries: Sequence[Entry]) -> None:
        """Add all of ``entries`` or none. They are on the disk when this returns.

        While another program holds the journal they go to its overflow, and later move in.
        """
        rows: list[Row] = [
            (number, run, kind, body, _checksum(number, run, kind.encode(), _as_bytes(body)))
            for number, (run, kind, body) in enumerate(entries, len(self) + 1)
        ]
        try:
            if rows or self._waiting:
                self._write(self._waiting + rows)
        except Busy:
            if self._last_row is None:
                raise
            self._put_aside(rows)
        else:
            if self._overflowed:
                self._overflow.remove()
            self._waiting = []
            self._overflowed = False

    def _write(self, rows: list[Row]) -> None:
        wait = _RETRY_WAIT_MILLISECONDS if self._waiting else _WRITE_WAIT_MILLISECONDS
        with self._explained("written"), self._connection:
            self._connection.execute(f"PRAGMA busy_timeout = {wait}")
            self._connection.execute("BEGIN EXCLUSIVE")
            for statement in self._preparation():
                self._connection.execute(statement)
            # Each statement gives up the GIL, which a busy model keeps for 5 ms: so use few.
            for start in range(0, len(rows), _ROWS_IN_A_STATEMENT):
                some = rows[start : start + _ROWS_IN_A_STATEMENT]
                self._connection.execute(
                    "INSERT INTO entries VALUES " + ",".join(["(?,?,?,?,?)"] * len(some)),
                    [cell for row in some for cell in row],
                )
        self._format = FORMAT
        self._last += len(rows)
        self._last_row = self._last, 0, "", "", rows[-1][4]
        self._leave_wal()

    def _leave_wal(self) -> None:
        """Bring all entries into the one file, if another tool has put it in WAL mode."""
        # The mode cannot change while that tool has the file open, but the entries can be moved.
        with suppress(sqlite3.OperationalError):
            if self._connection.execute("PRAGMA journal_mode").fetchall() == [("wal",)]:
                self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                self._connection.execute("PRAGMA journal_mode = DELETE").fetchall()

    def _preparation(self) -> tuple[str, ...]:
        """Give the statements that bring the file to the current format.

        They change no entry, and run in the transaction of the first write. A migration is
        therefore all or nothing.
        """
        if not self._last:
            return SCHEMA + MIGRATION
        return MIGRATION if self._format < FORMAT else ()

    def _put_aside(self, rows: list[Row]) -> None:
        assert self._last_row is not None
        if not rows:
            return
        with self._explained("written"):
            self._overflow.add([self._last_row, *rows])
        if not self._waiting:
            _logger.warning(
                "Another program has a query open on %s. Until it lets go, the work is saved in "
                "%s. Keep the two files together; the next write joins them.",
                self.path,
                self._overflow.path.name,
            )
        self._waiting += rows
        self._overflowed = True

    def _beyond_the_last(self, overflowed: list[Row]) -> list[Row]:
        """Give the rows of the overflow that the journal lacks, if it is this journal's."""
        query = "SELECT id, 0, '', '', checksum FROM entries WHERE id = ?"

        def stored(number: int) -> Row | None:
            if not 0 < number <= self._last:
                return None
            rows: list[Row] = self._connection.execute(query, (number,)).fetchall()
            return next(iter(rows), None)

        self._last_row = stored(self._last)
        if not overflowed:
            return []
        shared = [row for row in overflowed if row[0] <= self._last]
        beyond = overflowed[len(shared) :]
        joint = stored(shared[-1][0]) if shared else None
        follows = all(row[0] == number for number, row in enumerate(beyond, self._last + 1))
        if joint is None or joint[4] != shared[-1][4] or not follows:
            raise JournalError(
                f"{self._overflow.path} holds the end of another journal than {self.path}. "
                f"Move it to that journal, under its name with -pending, or delete it."
            )
        return beyond

    def _find_last(self) -> int:
        if self._connection.execute("PRAGMA page_count").fetchall() == [(0,)]:
            return 0
        [(last,)] = self._connection.execute("SELECT max(id) FROM entries").fetchall()
        if last is None or last < 1:
            raise damaged(self.path, "it has no entries")
        return int(last)

    def _check_pages(self) -> None:
        [(verdict,)] = self._connection.execute("PRAGMA quick_check(1)").fetchall()
        if verdict != "ok":
            raise damaged(self.path, verdict.splitlines()[-1])

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except UnicodeDecodeError:
            raise damaged(self.path, "its tables cannot be read") from None
        except (sqlite3.Error, OSError) as error:
            raise explain(self.path, verb, error) from error


def _check_kind(path: Path, may_be_new: bool) -> None:
    """Check the format in a way that cannot change a file, or recover another program's."""
    if path.exists() and not path.is_file():
        raise JournalError(f"{path} is not a file. A journal needs a path such as run.db.")
    if not path.exists() or path.stat().st_size == 0:
        if may_be_new:
            return
        raise JournalError(f"There is no journal at {path}. Give the path that the run was given.")
    # Not with open(): closing any other descriptor would drop this process's locks on the file.
    with closing(_connect(path, "mode=ro&immutable=1")) as connection:
        # In mid-write the header can count more pages than the file has. This overlooks that.
        connection.execute("PRAGMA writable_schema = ON")
        [(application,)] = connection.execute("PRAGMA application_id").fetchall()
        [(version,)] = connection.execute("PRAGMA user_version").fetchall()
    if application != APPLICATION_ID or version < 1:
        raise foreign(path)
    if version > FORMAT:
        raise JournalError(
            f"{path} was written by a newer nestopt: its format is {version}, and this release "
            f"reads up to {FORMAT}. Upgrade nestopt to use it."
        )


def _connect(path: Path, options: str) -> sqlite3.Connection:
    return connect(
        path, options, timeout=_WAIT_SECONDS, check_same_thread=False, cached_statements=0
    )


def _as_bytes(body: object) -> bytes | memoryview:
    return body if isinstance(body, bytes | memoryview) else str(body).encode()


def _as_read(row: Row) -> tuple[int, int, bytes, bytes, int]:
    """Give a row that waits in the overflow as a query of the journal would give it."""
    number, run, kind, body, checksum = row
    return number, run, str(kind).encode(), bytes(_as_bytes(body)), checksum


def _checksum(number: int, run: object, kind: bytes | None, body: bytes | memoryview | None) -> int:
    head = zlib.crc32(b"%d %a %b " % (number, run, kind or b""))
    return zlib.crc32(body or b"", head)
