"""What can go wrong with a journal's file, as errors that say what to do."""

import sqlite3
from pathlib import Path

from nestopt.errors import JournalError
from nestopt.journal.lock import in_use_by_another_name, lack_of_locks


class Busy(JournalError):
    """Another program holds SQLite's own lock on the file."""


def damaged(path: Path, how: str) -> JournalError:
    """Make the error for a journal that cannot be trusted."""
    return JournalError(
        f"{path} is damaged: {how}. Put back a copy of it, or move it away to start afresh."
    )


def explain(path: Path, verb: str, error: Exception) -> JournalError:
    """Make the error for what SQLite or the system raised while the file was being `verb`."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR) and (lack := lack_of_locks(path)):
        return lack
    if code == sqlite3.SQLITE_BUSY:
        return Busy(f"{path} is in use: another program has locked it. Close that and try again.")
    if code == sqlite3.SQLITE_CONSTRAINT:
        # Another writer has taken the number of the next entry.
        return in_use_by_another_name(path)
    if code == sqlite3.SQLITE_NOTADB:
        return foreign(path)
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR):
        return damaged(path, str(error))
    if verb == "written":
        return JournalError(
            f"The journal {path} cannot be written: {error}. What it holds is safe. Check the "
            f"free space, your quota and the permissions, then run the same again to go on."
        )
    return JournalError(f"The journal {path} cannot be {verb}: {error}. Check its permissions.")


def foreign(path: Path) -> JournalError:
    """Make the error for a file that is no journal."""
    return JournalError(
        f"{path} is not a nestopt journal, or its header is damaged. Give another path."
    )
