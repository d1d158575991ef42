"""Process trees and temporary folders that end together, whatever happens to their owner."""

import errno
import itertools
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import IO, Self

import anyio

from nestopt.errors import ArgumentError, PoolError
from nestopt.paths import PathLike
from nestopt.processes import guardian
from nestopt.processes.process import Process, Sink

# An argument that is a model's own code, as in `python model.py`.
SCRIPT = re.compile(r".*\.(?:py|sh|r|jar|java|[cm]?js|pl|m|jl|rb|tcl|lua|awk|exe)", re.IGNORECASE)
_GATHER_SECONDS = 0.002
_LONGEST_PAUSE = 0.05


def check_argv(argv: object) -> list[str]:
    """Return a command as a list of text, if it is a list that can be run without a shell."""
    if isinstance(argv, str | bytes) or not isinstance(argv, Sequence) or not argv:
        raise ArgumentError(
            f"argv must be a list of a program and its arguments, such as "
            f"['./model', '--fast'], not {argv!r}. No shell is used."
        )
    words = [os.fspath(word) if isinstance(word, os.PathLike) else word for word in argv]
    for word in words:
        if not isinstance(word, str) or "\0" in word:
            raise ArgumentError(f"argv must hold text in quotes, without NUL, not {word!r}.")
    return words


def find_program(name: str, cwd: PathLike | None = None, path: str | None = None) -> str:
    """Give the absolute path of a program, as a shell in ``cwd`` with that PATH would find it."""
    local = Path(cwd or ".", name).absolute()
    if found := shutil.which(local if os.sep in name else name, path=path):
        return os.path.abspath(found)
    if os.sep not in name:
        advice = f" For the file in {local.parent}, write ./{name}." if local.is_file() else ""
        if " " in name:
            advice = " Give each argument as an item of its own: no shell is used."
        raise PoolError(f"The program {name!r} was not found on PATH.{advice}")
    if local.is_file():
        raise PoolError(f"The program {local} is not executable. Run: chmod +x {local}")
    raise PoolError(f"The program {name!r} was not found: there is no file {local}.")


class Family:
    """Starts process trees, and has a guardian process end them when the ``async with`` is left.

    The guardian does the same when this process dies, even by SIGKILL.
    """

    def __init__(self) -> None:
        # Each family has a variable of its own, so that the marks of nested ones add up.
        self._mark = f"NESTOPT_FAMILY_{secrets.token_hex(6).upper()}".encode()
        self._numbers = itertools.count()
        self._ending: _Ending | None = None
        self._environment = dict(os.environb)

    async def __aenter__(self) -> Self:
        self._guardian = _spawn_guardian(self._mark)
        self._turn = anyio.Lock()
        self._since = guardian.birth(self._guardian.pid)
        return self

    async def __aexit__(self, *_: object) -> None:
        assert self._guardian.stdin is not None
        self._tell(guardian.QUIT)
        self._guardian.stdin.close()
        process = Process(self._guardian, None)
        try:
            with anyio.CancelScope(shield=True):
                await process.wait()
        finally:
            process.close()

    def _tell(self, order: bytes) -> None:
        assert self._guardian.stdin is not None
        # If someone has killed the guardian, each tree is still ended by its own block.
        with suppress(BrokenPipeError):
            self._guardian.stdin.write(order + b"\0")

    def folder(self, parent: PathLike | None = None) -> Path:
        """Make a folder that only this user can enter, and that goes when the family does."""
        name = f"nestopt-{secrets.token_hex(5)}"
        path = Path(parent or tempfile.gettempdir(), name).absolute()
        self.remove_at_end(path)
        try:
            path.mkdir(0o700)
        except OSError as error:
            self.keep(path)
            raise PoolError(f"Cannot make a folder in {path.parent}: {error.strerror}.") from error
        return path

    def remove_at_end(self, path: Path) -> None:
        """Have a file or a folder removed when the family ends."""
        self._tell(guardian.REMOVE + bytes(path.absolute()))

    def keep(self, path: Path) -> None:
        """Take back ``remove_at_end``, or the removal of a ``folder``."""
        self._tell(guardian.KEEP + bytes(path.absolute()))

    @asynccontextmanager
    async def start(
        self,
        argv: Sequence[str],
        *,
        cwd: PathLike | None = None,
        env: Mapping[str, str | None] | None = None,
        stdin: IO[bytes] | int | None = None,
        stdout: IO[bytes] | Sink | None = None,
        stderr: IO[bytes] | None = None,
    ) -> AsyncIterator[Process]:
        """Run a program for the length of a block, and then end what is left of its tree.

        ``env`` changes this process's environment; None removes a variable. ``stdout`` is a file,
        or a function that is given each piece. What goes to no file ends in the process's ``tail``.
        Raises ``PoolError`` if the program cannot start.
        """
        number = b"%d" % next(self._numbers)
        environment = {**self._environment, self._mark: number}
        for name, value in (env or {}).items():
            if value is None:
                environment.pop(os.fsencode(name), None)
            else:
                environment[os.fsencode(name)] = os.fsencode(value)
        # A start holds the event loop for a millisecond or so: let there be one to a turn.
        async with self._turn:
            child = _spawn(argv, cwd, environment, stdin, stdout, stderr)
        self._tell(guardian.WATCH + b"%d" % child.pid)
        process = Process(child, stdout if callable(stdout) else None)
        try:
            yield process
        finally:
            process.disown()
            try:
                if child.poll() is None or guardian.send({-child.pid}, 0):
                    await self._end(process, self._mark + b"=" + number + b"\0")
                self._tell(guardian.FORGET + b"%d" % child.pid)
            finally:
                process.close()

    async def _end(self, process: Process, mark: bytes) -> None:
        """End a tree from a thread, reading its output meanwhile so that it cannot block."""
        with anyio.CancelScope(shield=True):
            # Trees that end together share a thread: many would starve the event loop.
            first = self._ending is None
            ending = self._ending = self._ending or _Ending(self._since)
            ending.leaders.add(process.pid)
            ending.marks.append(mark)
            if first:
                try:
                    await anyio.sleep(_GATHER_SECONDS)
                finally:
                    self._ending = None
                    ending.start()
            pause = _GATHER_SECONDS
            while not ending.over:
                with anyio.move_on_after(_LONGEST_PAUSE):
                    await process.wait()
                await anyio.sleep(pause := min(1.5 * pause, _LONGEST_PAUSE))


class _Ending(threading.Thread):
    def __init__(self, since: int) -> None:
        super().__init__()
        self.leaders: set[int] = set()
        self.marks: list[bytes] = []
        self.over = False
        self._since = since

    def run(self) -> None:
        try:
            guardian.end(self.leaders, self.marks, self._since)
        finally:
            self.over = True


def _spawn_guardian(mark: bytes) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-I", "-S", guardian.__file__, str(os.getpid()), mark + b"="],
        bufsize=0,
        cwd="/",
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _spawn(
    argv: Sequence[str],
    cwd: PathLike | None,
    environment: Mapping[bytes, bytes],
    stdin: IO[bytes] | int | None,
    stdout: IO[bytes] | Sink | None,
    stderr: IO[bytes] | None,
) -> "subprocess.Popen[bytes]":
    try:
        return subprocess.Popen(
            argv,
            bufsize=0,
            cwd=cwd,
            env=environment,
            stdin=subprocess.DEVNULL if stdin is None else stdin,
            stdout=subprocess.PIPE if stdout is None or callable(stdout) else stdout,
            stderr=stderr or (subprocess.STDOUT if stdout is None else subprocess.PIPE),
            start_new_session=True,
        )
    except OSError as error:
        advice = ""
        if os.path.isfile(argv[0]) and error.errno in (errno.ENOENT, errno.ENOEXEC):
            advice = " If it is a script, check its #! line, and that its line ends are not CRLF."
        raise PoolError(f"Cannot start {argv[0]}: {error}.{advice}") from error
