"""Opening an SQLite file so that what is committed is on the disk."""

import sqlite3
from pathlib import Path
from typing import Any


def connect(path: Path, options: str, **settings: Any) -> sqlite3.Connection:
    """Open a file with the ``options`` of an SQLite URI. Transactions are the caller's to begin."""
    uri = path.absolute().as_uri()
    # SQLite takes no host, so the server of a Windows share has to be part of the path.
    if not uri.startswith("file:///"):
        uri = uri.replace("file://", "file:////", 1)
    connection: sqlite3.Connection = sqlite3.connect(
        f"{uri}?{options}", uri=True, isolation_level=None, **settings
    )
    # On macOS a plain sync leaves the data in the drive's cache. Elsewhere this changes nothing.
    connection.execute("PRAGMA fullfsync = ON")
    return connection
