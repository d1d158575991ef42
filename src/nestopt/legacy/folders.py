"""Work directories: made fresh, removed after a success, and kept after a failure."""

import itertools
import os
import shutil
import tempfile
from contextlib import suppress

import anyio
import anyio.to_thread

# A search that sets failing designs aside may meet thousands, and must not fill the disk.
MOST_KEPT = 100
_FEW_FILES, _SMALL_FILE = 16, 2**20


class Folders:
    """Hands out directories under ``root``, none of them twice.

    Making and removing one costs a fifth of a short program's run, so ``tidy`` does both while
    the next program is running.
    """

    def __init__(self, root: str) -> None:
        self._root = root
        self._numbers = itertools.count(1)
        self._spare: str | None = None
        self._spent: list[str] = []
        self._kept = 0

    def take(self) -> str:
        """Give an empty directory."""
        spare, self._spare = self._spare, None
        return spare if spare is not None and os.path.isdir(spare) else self._make()

    def _make(self) -> str:
        folder = f"{self._root}/{next(self._numbers)}"
        try:
            os.mkdir(folder, 0o700)
        except FileNotFoundError:
            # A cleaner of old temporary files may take the root away during a long study.
            os.mkdir(self._root, 0o700)
            os.mkdir(folder, 0o700)
        return folder

    def discard(self, folder: str) -> None:
        """Have a directory removed by the next ``tidy``."""
        self._spent.append(folder)

    async def tidy(self, *, more_to_come: bool) -> None:
        """Remove what was discarded, and make the next directory if one will be needed."""
        while self._spent:
            if not _remove_if_small(folder := self._spent.pop()):
                with anyio.CancelScope(shield=True):
                    await anyio.to_thread.run_sync(_remove, folder)
        if more_to_come and self._spare is None:
            with suppress(OSError):
                self._spare = self._make()

    def keep(self, folder: str, command: str) -> str:
        """Move a directory out of the root, with the command that ran in it, and say where to."""
        if self._kept >= MOST_KEPT:
            return f"Its work directory is not kept, as those of {MOST_KEPT} failures already are."
        try:
            with open(f"{folder}/nestopt.command", "wb") as file:
                file.write(os.fsencode(command))
            kept = tempfile.mkdtemp(prefix="nestopt-failed-", dir=os.path.dirname(self._root))
            os.replace(folder, kept)
        except OSError as error:
            return f"Its work directory could not be kept: {error.strerror}."
        self._kept += 1
        return f"Its work directory is kept: {kept}"


def _remove_if_small(folder: str) -> bool:
    """Remove a directory if that takes no time, and tell whether it is gone."""
    try:
        if len(names := os.listdir(folder)) > _FEW_FILES:
            return False
        for name in names:
            if os.lstat(path := f"{folder}/{name}").st_size > _SMALL_FILE:
                return False
            os.unlink(path)
        os.rmdir(folder)
    except OSError:
        return not os.path.lexists(folder)
    return True


def _remove(folder: str) -> None:
    """Remove a directory, read-only folders in it too. Links are never followed."""
    shutil.rmtree(folder, ignore_errors=True)
    if os.path.lexists(folder):
        with suppress(OSError):
            os.chmod(folder, 0o700)
            for parent, children, _ in os.walk(folder):
                for child in (os.path.join(parent, name) for name in children):
                    if not os.path.islink(child):
                        os.chmod(child, 0o700)
        shutil.rmtree(folder, ignore_errors=True)
