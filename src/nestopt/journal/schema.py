"""The journal's format in SQL: its table, and the views that users may query."""

FORMAT = 3
APPLICATION_ID = int.from_bytes(b"nest")

_COLUMNS = """
        run,
        json_extract(body, '$.designs[' || json_extract(item.value, '$[0]') || ']') AS theta,
        json_extract(item.value, '$[1]') AS seed,
        json_extract(item.value, '$[2]') AS value,
        json_extract(item.value, '$[3]') AS outputs,
        json_extract(item.value, '$[4]') AS failure"""
_ROWS = """entries, json_each(body, '$.rows') AS item
    WHERE kind = 'replications' AND entries.id NOT IN (
        SELECT earlier.id FROM entries AS mark, entries AS earlier
        WHERE mark.kind = 'withdrawn'
        AND (SELECT kind FROM entries WHERE id = mark.id + 1) IS NOT 'reinstated'
        AND earlier.id BETWEEN json_extract(mark.body, '$.after') + 1 AND mark.id
    )"""
#: Makes a new journal, together with the migration.
SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    """CREATE TABLE entries (
        id INTEGER PRIMARY KEY,
        run INTEGER NOT NULL,
        kind TEXT NOT NULL,
        body TEXT NOT NULL,
        checksum INTEGER NOT NULL
    )""",
)
#: Brings a journal of any earlier format to this one.
MIGRATION = (
    "DROP VIEW IF EXISTS replications",
    f"CREATE VIEW replications AS SELECT {_COLUMNS} FROM {_ROWS}",
    # Programs may unpack the rows of the view above, so the purpose has a view of its own.
    f"""CREATE VIEW IF NOT EXISTS replications_with_purpose AS SELECT {_COLUMNS},
        json_extract(body, '$.purpose') AS purpose
    FROM {_ROWS}""",
    f"PRAGMA user_version = {FORMAT}",
)
