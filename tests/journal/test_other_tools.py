"""A journal that another tool has put in WAL mode, or has given a second name."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from nestopt.errors import JournalError
from nestopt.journal.store import Entry, Store

ENTRY = Entry(1, "note", "{}")
SEARCH = """
import sys, nestopt
space = nestopt.Space({"x": nestopt.Integer(0, 5)})
try:
    nestopt.minimize_sync(lambda x: x, space, indifference=1, budget=30, journal=sys.argv[1])
except nestopt.JournalError as error:
    print(error)
"""


@pytest.fixture
def path(tmp_path):
    with closing(Store(tmp_path / "run.db", writing=True)) as store:
        store.append([ENTRY])
    return store.path


def entries_in_a_copy(path):
    with closing(Store(shutil.copy(path, path.with_name("copy.db")))) as copy:
        return len(copy)


def put_in_wal_mode(path):
    tool = sqlite3.connect(path)
    assert tool.execute("PRAGMA journal_mode = WAL").fetchall() == [("wal",)]
    tool.execute("SELECT count(*) FROM entries").fetchall()
    return tool


def mode_of(path):
    with closing(sqlite3.connect(path)) as tool:
        return tool.execute("PRAGMA journal_mode").fetchone()[0]


def test_wal_mode_is_left_on_opening(path):
    put_in_wal_mode(path).close()
    with closing(Store(path, writing=True)) as store:
        assert mode_of(path) == "delete"
        store.append([ENTRY])
        assert entries_in_a_copy(path) == 2


def test_a_copy_is_whole_while_a_tool_keeps_wal_mode_on_in_the_middle_of_a_run(path):
    with closing(Store(path, writing=True)) as store:
        with closing(put_in_wal_mode(path)):
            store.append([ENTRY])
            assert entries_in_a_copy(path) == 2
        store.append([ENTRY])
        assert mode_of(path) == "delete"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "darwin", reason="macOS finds the other run only at a write.")
def test_a_hard_link_to_a_journal_in_use_is_refused_and_later_works(tmp_path):
    link = tmp_path / "link.db"

    def search():
        return subprocess.check_output([sys.executable, "-c", SEARCH, link], text=True)

    with closing(Store(tmp_path / "run.db", writing=True)) as store:
        link.hardlink_to(store.path)
        with pytest.raises(JournalError, match=r"in use .* hard link"):
            Store(link, writing=True)
        assert "such as a hard link" in search()
    assert search() == ""


def test_a_write_that_clashes_with_another_runs_names_the_cause_and_harms_nothing(path):
    with closing(Store(path, writing=True)) as one, closing(Store(path, writing=True)) as other:
        one.append([ENTRY])
        with pytest.raises(JournalError, match=r"in use .* hard link"):
            other.append([ENTRY])
    assert entries_in_a_copy(path) == 2
