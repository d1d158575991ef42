"""Work directories: made fresh, removed after a success, and kept after a failure."""

import itertools
import os
import secrets
import shutil
import time
from collections import deque
from collections.abc import Collection

import anyio

from nestopt._support import system
from nestopt._support.paths import PathLike
from nestopt._support.threads import in_thread

# A search that sets failing designs aside may meet thousands, and must not fill the disk.
MOST_KEPT = 100
_FEW_FILES = 16
_SMALL_FILE = 2**20
# How long a directory that could not be removed is left alone.
_LOCKED_SECONDS = 2.0


class Folders:
    """Hands out empty directories under ``root``, each under a new name.

    Removing a directory can take longer than a short program does. So ``tidy`` is called while
    the next program runs, and it renames one that a program has left untouched, to serve again.
    """

    def __init__(self, root: str) -> None:
        self._root = root
        self._numbers = itertools.count(1)
        self._spares: list[str] = []
        self._spent: list[tuple[str, Collection[str]]] = []
        self._locked: deque[tuple[float, str]] = deque()
        self._kept = 0

    def take(self) -> str:
        """Give an empty directory."""
        if self._spares and os.path.isdir(spare := self._spares.pop()):
            return spare
        folder = self._new_name()
        try:
            os.mkdir(folder, 0o700)
        except FileNotFoundError:
            # A cleaner of old temporary files may take the root away during a long study.
            os.mkdir(self._root, 0o700)
            os.mkdir(folder, 0o700)
        return folder

    def discard(self, folder: str, untouched: Collection[str] = ()) -> None:
        """Leave a directory to ``tidy``. If it holds only ``untouched``, it may serve again."""
        self._spent.append((folder, untouched))

    async def tidy(self) -> None:
        """Clear away what was discarded. What another program holds on to is tried again later."""
        if self._locked and self._locked[0][0] < time.monotonic():
            self.discard(self._locked.popleft()[1])
        while self._spent:
            folder, untouched = self._spent.pop()
            if not self._clear_if_small(folder, untouched):
                with anyio.CancelScope(shield=True):
                    await in_thread(self._remove, folder)

    def _remove(self, folder: str) -> None:
        system.remove_folder(folder)
        if os.path.lexists(folder):
            self._locked.append((time.monotonic() + _LOCKED_SECONDS, folder))

    def _new_name(self) -> str:
        return f"{self._root}{os.sep}{next(self._numbers)}"

    def _clear_if_small(self, folder: str, untouched: Collection[str]) -> bool:
        """Clear a directory away if that takes no time, and tell whether it is gone."""
        try:
            if len(names := os.listdir(folder)) > _FEW_FILES:
                return False
            for name in names:
                if os.lstat(path := f"{folder}/{name}").st_size > _SMALL_FILE:
                    return False
                os.unlink(path)
            if untouched and all(name in untouched for name in names):
                os.rename(folder, spare := self._new_name())
                self._spares.append(spare)
            else:
                os.rmdir(folder)
        except OSError:
            return not os.path.lexists(folder)
        return True

    def keep(self, folder: str, command: bytes) -> str:
        """Move a directory out of the root, with the command that ran in it, and say where to."""
        if self._kept >= MOST_KEPT:
            return f"Its work directory is not kept, as those of {MOST_KEPT} failures already are."
        try:
            write_command(folder, command)
            name = f"nestopt-failed-{secrets.token_hex(4)}"
            move(folder, kept := os.path.join(os.path.dirname(self._root), name))
        except OSError as error:
            return f"Its work directory could not be kept: {error.strerror or error}."
        self._kept += 1
        return f"Its work directory is kept: {kept}"


def write_command(folder: str, command: bytes) -> None:
    """Leave in a directory the script that repeats its run."""
    with open(f"{folder}/{system.SCRIPT_NAME}", "wb") as file:
        file.write(command)


def move(folder: str, target: PathLike) -> None:
    """Give a directory a new name. If it is locked or on another disk, copy it there instead."""
    try:
        os.rename(folder, target)
    except OSError:
        if not os.path.isdir(folder):
            raise
        shutil.copytree(folder, target, symlinks=True)
