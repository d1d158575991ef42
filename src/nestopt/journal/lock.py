"""One run at a time in a journal."""

import errno
import os
import socket
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from nestopt._support import system
from nestopt.errors import JournalError

# A POSIX lock dies with its process and is not passed to children, but it does not keep out
# its own process. This set does.
_held: set[Path] = set()
_held_guard = threading.Lock()
# The device and number of each file that this process has marked.
_marked: set[tuple[int, int]] = set()
# Far beyond any data, and the bytes that SQLite locks.
_MARK_BYTE = 2**62


class InUse(JournalError):
    """Another run, or another `nestopt tell`, holds the journal."""


#: Makes the error for a journal that is in use, from its path and the process that holds it.
Refusal: TypeAlias = Callable[[Path, str], InUse]


def _in_use(path: Path, holder: str) -> InUse:
    return InUse(
        f"{path} is in use by a run in {holder}. "
        f"Wait for that run or stop it, or give this one a journal of its own."
    )


@contextmanager
def locked(path: Path, in_use: Refusal = _in_use) -> Iterator[None]:
    """Hold the journal at ``path`` against other runs, but not against readers.

    The lock is on a file of its own, since one on the journal would clash with SQLite's.
    If a run holds it already, ``in_use`` makes the error that is raised.
    """
    lock_path = Path(f"{os.path.realpath(path)}-lock")
    with _held_guard:
        if lock_path in _held:
            raise in_use(path, "this process")
        _held.add(lock_path)
    try:
        descriptor = _acquire(path, lock_path, in_use)
        try:
            yield
        finally:
            system.remove_lock(descriptor, lock_path)
    finally:
        _held.remove(lock_path)


def _acquire(path: Path, lock_path: Path, in_use: Refusal) -> int:
    while True:
        try:
            descriptor = system.open_lock(lock_path)
        except OSError as error:
            raise JournalError(
                f"The journal {path} cannot be kept in {lock_path.parent}: {error.strerror}. "
                f"Choose a folder that exists and can be written to."
            ) from None
        try:
            system.lock(descriptor)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                holder = os.read(descriptor, 200).decode(errors="replace")
                os.close(descriptor)
                raise in_use(path, holder or "another process") from None
            system.remove_lock(descriptor, lock_path)
            raise _no_locks(path, error) from None
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock_path.stat()):
                break
        os.close(descriptor)
    with suppress(OSError):
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
    return descriptor


@contextmanager
def marked(path: Path) -> Iterator[None]:
    """Hold a journal against runs that know it by a hard link, and so have another lock file.

    Close the journal before the block ends: closing any descriptor drops SQLite's locks.
    """
    status = path.stat()
    identity = (status.st_dev, status.st_ino)
    has_other_names = status.st_nlink > 1
    with ExitStack() as stack:
        with _held_guard:
            is_taken = identity in _marked
            if not is_taken:
                _marked.add(identity)
                stack.callback(_marked.remove, identity)
        if not is_taken:
            file = stack.enter_context(path.open("r+b"))
            try:
                system.lock_mark(file.fileno(), _MARK_BYTE, held=True)
            except OSError as error:
                is_taken = error.errno in (errno.EACCES, errno.EAGAIN)
            else:
                # A child that was forked meanwhile would keep the mark.
                stack.callback(system.lock_mark, file.fileno(), _MARK_BYTE, held=False)
        if is_taken and has_other_names:
            raise in_use_by_another_name(path)
        yield


def in_use_by_another_name(path: Path) -> JournalError:
    """Make the error for a journal that another run holds, although its lock file was free."""
    return InUse(
        f"{path} is in use by a run that knows the same file by another name, such as a hard "
        f"link. Wait for that run or stop it, or give this one a copy of the journal."
    )


def lack_of_locks(path: Path) -> JournalError | None:
    """Give the error for a journal whose file system has no locks, which SQLite cannot tell.

    The trial is on another file: closing the journal's would drop SQLite's locks on it.
    """
    with suppress(OSError), tempfile.TemporaryFile(dir=path.resolve().parent) as file:
        try:
            system.lock(file.fileno())
        except OSError as error:
            return _no_locks(path, error)
    return None


def _no_locks(path: Path, error: OSError) -> JournalError:
    return JournalError(
        f"The journal {path} is on a file system that has no locks ({error.strerror}), and SQLite "
        f"needs them. Keep it on a local disk, or have the file system mounted with locks."
    )
