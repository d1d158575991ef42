"""Where entries wait while another program keeps the journal itself from being written.

A query that is left open, as a notebook's cursor is, holds SQLite's lock for as long as it likes.
"""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeAlias

from nestopt.journal.database import connect

#: An entry as it is stored: its id, run, kind, body and checksum.
Row: TypeAlias = tuple[int, int, str, str | bytes | memoryview, int]


class Overflow:
    """A small database beside the journal. Its first row is a copy of one that the journal has."""

    def __init__(self, journal: Path) -> None:
        self.path = Path(f"{os.path.realpath(journal)}-pending")

    def read(self) -> list[Row]:
        """Give the rows, if there are any."""
        try:
            with closing(self._connect("rw")) as connection:
                if not connection.execute("SELECT 1 FROM sqlite_master").fetchall():
                    return []
                return connection.execute("SELECT * FROM entries ORDER BY id").fetchall()
        except sqlite3.OperationalError:
            if self.path.exists():
                raise
            return []

    def add(self, rows: Sequence[Row]) -> None:
        """Add all of ``rows`` or none. They are on the disk when this returns."""
        with closing(self._connect("rwc")) as connection, connection:
            connection.execute("BEGIN EXCLUSIVE")
            connection.execute(
                "CREATE TABLE IF NOT EXISTS entries "
                "(id INTEGER PRIMARY KEY, run, kind, body, checksum)"
            )
            connection.executemany("INSERT OR IGNORE INTO entries VALUES (?,?,?,?,?)", rows)

    def remove(self) -> None:
        """Delete it, once the journal holds all its rows."""
        with suppress(OSError):
            self.path.unlink()

    def _connect(self, mode: str) -> sqlite3.Connection:
        return connect(self.path, f"mode={mode}")
