"""Linux and macOS. The docstrings here say what each name means on any system."""

import errno
import fcntl
import io
import os
import resource
import select
import shlex
import shutil
import signal
import socket
import struct
import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import TextIO

import anyio

assert sys.platform != "win32"

#: The file in a kept work directory that repeats its run.
SCRIPT_NAME = "nestopt.command"
#: How the names of scripts end that only this system has.
SCRIPT_SUFFIXES: tuple[str, ...] = ()
#: Whether two names of files, or of variables, are always one if they differ only in case.
IGNORES_CASE = False
#: The characters that some shell here would act on in spite of ``quote``.
UNQUOTABLE = ""
# A descriptor is a C int.
_MOST_DESCRIPTORS = 2**31 - 1


def decode_output(data: bytes) -> str:
    """Read a piece of what a program has said, in order to quote it."""
    return data.decode(errors="replace")


def describe_crash(status: int) -> str | None:
    """Say how a process ended, if it did not choose its status itself."""
    if status >= 0:
        return None
    try:
        return f"was killed by {signal.Signals(-status).name}"
    except ValueError:
        return f"was killed by signal {-status}"


def program_at(path: Path) -> Path | None:
    """Give the file that is run when ``path`` is named as a program, if there is one."""
    return path if shutil.which(path) else None


def program_on_path(name: str, path: str | None) -> str | None:
    """Look for a program in the folders of ``path``, by default those of PATH."""
    return shutil.which(name, path=path)


def program_name(path: str) -> str:
    """Name a program as it is called on any system."""
    return os.path.basename(path)


def how_to_run(file: Path) -> str:
    """Advise on a file that is not executable."""
    return f"Run: chmod +x {file}"


def special_characters(program: str, arguments: Sequence[str] = ()) -> str:
    """Give the characters by which an argument could become a command of this program's."""
    return ""


def script(
    argv: Sequence[str], env: Mapping[str, str], stdin: str | None, cwd: str | None = None
) -> bytes:
    """Spell a run so that a person can repeat it in its directory, or in ``cwd``."""
    move = "" if cwd is None else f"cd {quote(cwd)} && "
    settings = "".join(f"{name}={quote(text)} " for name, text in env.items())
    return os.fsencode(f"{move}{settings}{shlex.join(argv)} < {quote(stdin or os.devnull)}\n")


def quote(word: str) -> str:
    """Spell a word of a command that a person may paste into a shell."""
    return shlex.quote(word)


def split_words(line: str) -> list[str]:
    """Split a line at the spaces outside quotes. Raises ``ValueError`` if one never closes."""
    return shlex.split(line)


def with_slashes(path: str) -> str:
    """Spell a path with / between its parts."""
    return path


def fault_in_name(name: str) -> str | None:
    """Say why a relative path, with slashes, would not be a file of that very name."""
    return None


def link(source: Path, path: str) -> None:
    """Have a file or a folder appear at ``path`` too."""
    os.symlink(source, path)


def remove_file(path: str) -> None:
    """Remove a file or a link, even a read-only one. Raises ``OSError``."""
    os.unlink(path)


def remove_folder(folder: str) -> None:
    """Remove what can be of a directory, read-only things too. Links are never followed."""
    shutil.rmtree(folder, ignore_errors=True)
    if os.path.lexists(folder):
        with suppress(OSError):
            os.chmod(folder, 0o700)
            for parent, children, _ in os.walk(folder):
                for child in (os.path.join(parent, name) for name in children):
                    if not os.path.islink(child):
                        os.chmod(child, 0o700)
        shutil.rmtree(folder, ignore_errors=True)


def open_lock(path: Path) -> int:
    """Open or make a file that is to be locked."""
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)


def lock(descriptor: int) -> None:
    """Lock a file until it is closed or this process dies. EACCES and EAGAIN mean it is taken."""
    fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def remove_lock(descriptor: int, path: Path) -> None:
    """Close a locked file and remove it, but never from under its next holder."""
    with suppress(OSError):
        path.unlink()
    os.close(descriptor)


def lock_mark(descriptor: int, byte: int, *, held: bool) -> None:
    """Lock or unlock one byte for this descriptor alone. EACCES and EAGAIN mean it is taken.

    Other locks on the file neither clash with it nor undo it. macOS has no such locks.
    """
    if sys.platform == "linux":
        kind = fcntl.F_WRLCK if held else fcntl.F_UNLCK
        request = struct.pack("hhqqi0q", kind, os.SEEK_SET, byte, 1, 0)
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, request)


def open_file_limit() -> int:
    """Give the number of files that this process may have open: its soft limit."""
    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return sys.maxsize if soft == resource.RLIM_INFINITY else soft


def raise_open_file_limit(wanted: int) -> None:
    """Bring the soft limit as near to ``wanted`` as the system allows."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    # macOS has a ceiling of its own below the hard limit.
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


def lower_open_file_limit(soft: int) -> None:
    """Put the soft limit back to what it was."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def count_free_descriptors(enough: int) -> int:
    """Count how many more files can be opened, up to ``enough``, without opening any."""
    free = 0
    # Descriptors are given out from the lowest up, so the highest are the likeliest to be free.
    end = min(open_file_limit(), _MOST_DESCRIPTORS)
    while end > 0 and free < enough:
        start = max(0, end - (enough - free))
        poll = select.poll()
        for descriptor in range(start, end):
            poll.register(descriptor, select.POLLIN)
        free += sum(bool(events & select.POLLNVAL) for _, events in poll.poll(0))
        end = start
    return free


def is_readable(descriptor: int) -> bool:
    """Tell whether a socket has data, or a connection to accept."""
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    return bool(poll.poll(0))


async def wait_readable(connection: socket.socket) -> None:
    """Wait until a socket has data, or has been hung up on."""
    await anyio.wait_readable(connection)


async def wait_writable(connection: socket.socket) -> None:
    """Wait until a socket takes data, or its connecting has failed."""
    await anyio.wait_writable(connection)


def describe_error(number: int) -> str:
    """Put a socket's error into words."""
    return os.strerror(number)


def stop_signals() -> AbstractContextManager[AsyncIterator[signal.Signals]]:
    """Receive what asks a command to stop: Ctrl-C, a closed terminal and the like."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    # Under nohup, a closed terminal must not end the run.
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    return anyio.open_signal_receiver(*numbers)


def prepare_stream(stream: io.TextIOWrapper) -> None:
    """Have standard output or error take any text, in the encoding that its reader expects."""
    stream.reconfigure(errors="backslashreplace")


def can_draw(stream: TextIO) -> bool:
    """Tell whether a stream goes to a terminal that obeys escape codes."""
    return stream.isatty()


def is_broken_pipe(error: OSError) -> bool:
    """Tell whether a write failed because its reader has gone."""
    return isinstance(error, BrokenPipeError)


#: Whether ZeroMQ's ipc:// is there for workers in every language.
HAS_IPC = True
#: The address family of its sockets.
IPC_FAMILY = socket.AF_UNIX


def ipc_answers(path: Path) -> bool:
    """Tell whether a program listens at an ipc socket."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(0.02)
        # EAGAIN means that its queue is full.
        return probe.connect_ex(str(path)) in (0, errno.EAGAIN)


def open_secret(path: str, flags: int) -> int:
    """Be the opener for mode "xb" of a file that only this user can ever read."""
    return os.open(path, flags, 0o600)


def open_log(path: str, flags: int) -> int:
    """Be the opener for mode "ab" of a file to which many processes append at once."""
    return os.open(path, flags, 0o666)
