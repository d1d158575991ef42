"""A file system that has no locks, as some network ones have none."""

import errno
import os

import anyio
import pytest

from nestopt import system
from nestopt.errors import JournalError
from nestopt.journal.lock import lack_of_locks
from tests.journal import toy


async def run(path):
    async with toy.opened(path) as journal:
        return await toy.search(journal, 2)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_the_lack_is_named_and_another_folder_works(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch:
        patch.setattr(system, "lock", refuse)
        with pytest.raises(JournalError, match=r"file system .* has no locks.*local disk") as error:
            anyio.run(run, tmp_path / "run.db")
        assert str(lack_of_locks(tmp_path / "run.db")) == str(error.value)
    assert lack_of_locks(tmp_path / "run.db") is None
    assert os.listdir(tmp_path) == []
    assert anyio.run(run, tmp_path / "run.db")
