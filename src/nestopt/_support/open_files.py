"""Room for open files, of which every socket and pipe is one.

libzmq aborts the whole process at several places if it cannot get a descriptor, so nestopt makes
sure of the room beforehand. It raises the soft limit where it must, and puts the limit back when
the last block that needs it has ended.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from nestopt._support import system
from nestopt.errors import PoolError

# What is always left for the host application, the journal and a process that is being started.
_SPARE = 16


class _OpenFiles:
    """The limit of this process, which all of its pools share, on whichever thread they run."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._users = 0
        self._promised = 0
        # The soft limit that the host had set, and the one that replaced it.
        self._original: int | None = None
        self._raised: int | None = None

    @contextmanager
    def needed(self, count: int, purpose: str) -> Iterator[None]:
        """Make room for ``count`` files in a block, or raise ``PoolError`` with the limit needed.

        The other methods may be called only inside such a block.
        """
        with self._lock:
            self._users += 1
        try:
            # The count is the least that will do, and some systems need up to twice as many.
            if self.make_room(2 * count) and (lacking := self.make_room(count)):
                limit = system.open_file_limit()
                raise PoolError(
                    f"{purpose} needs a limit of {limit + lacking} open files, and this process "
                    f"may have only {limit}. Raise it with `ulimit -n {limit + lacking}`, or with "
                    f"LimitNOFILE in a systemd service."
                )
            yield
        finally:
            self._leave()

    def make_room(self, count: int) -> int:
        """Raise the limit so that ``count`` more files fit, and give how many still do not."""
        with self._lock:
            wanted = count + self._promised + _SPARE
            if lacking := wanted - system.count_free_descriptors(wanted):
                before = system.open_file_limit()
                system.raise_open_file_limit(before + lacking)
                after = system.open_file_limit()
                if before != self._raised:
                    self._original = before
                self._raised = after
                lacking = wanted - system.count_free_descriptors(wanted)
            return lacking

    @contextmanager
    def promised(self, count: int) -> Iterator[bool]:
        """Keep room for files that another thread opens in a block. Gives whether there is any."""
        with self._lock:
            has_room = not self.make_room(count)
            self._promised += count
        try:
            yield has_room
        finally:
            with self._lock:
                self._promised -= count

    def _leave(self) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0 and self._original is not None:
                # A limit that the host has set in the meantime stays.
                if system.open_file_limit() == self._raised:
                    system.lower_open_file_limit(self._original)
                self._original = self._raised = None


open_files = _OpenFiles()
