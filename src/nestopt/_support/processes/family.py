"""Process trees and temporary folders that end together, whatever happens to their owner."""

import os
import re
import secrets
import subprocess
import tempfile
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import IO, Self

import anyio

from nestopt._support import system
from nestopt._support.paths import PathLike
from nestopt._support.processes.process import Process, Sink
from nestopt.errors import ArgumentError, PoolError

#: The least open files that a running process takes: a pipe, a handle, and a selector for both.
FILES_PER_PROCESS = 3
_SUFFIXES = ("py|sh|r|jar|java|[cm]?js|pl|m|jl|rb|tcl|lua|awk|exe", *system.SCRIPT_SUFFIXES)
# An argument that is a model's own code, as in `python model.py`.
SCRIPT = re.compile(rf".*\.(?:{'|'.join(_SUFFIXES)})", re.IGNORECASE)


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
    is_path = bool(os.path.dirname(name))
    if found := system.program_at(local) if is_path else system.program_on_path(name, path):
        return os.path.abspath(found)
    if not is_path:
        is_here = local.is_file() or system.program_at(local)
        advice = f" For the file in {local.parent}, write ./{name}." if is_here else ""
        if " " in name:
            advice = " Give each argument as an item of its own: no shell is used."
        raise PoolError(f"The program {name!r} was not found on PATH.{advice}")
    if local.is_file():
        raise PoolError(f"The program {local} is not executable. {system.how_to_run(local)}")
    raise PoolError(f"The program {name!r} was not found: there is no file {local}.")


class Family:
    """Starts process trees, and ends them when the ``async with`` is left.

    They end too when this process dies, even if it is killed.
    """

    def __init__(self) -> None:
        self._environment = dict(os.environ)

    async def __aenter__(self) -> Self:
        self._trees = system.Trees(self._environment)
        self._turn = anyio.Lock()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._trees.close()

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
        self._trees.remove_at_end(path.absolute())

    def keep(self, path: Path) -> None:
        """Take back ``remove_at_end``, or the removal of a ``folder``."""
        self._trees.keep(path.absolute())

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
        streams = (
            subprocess.DEVNULL if stdin is None else stdin,
            subprocess.PIPE if stdout is None or callable(stdout) else stdout,
            stderr or (subprocess.STDOUT if stdout is None else subprocess.PIPE),
        )
        # A start holds the event loop for a millisecond or so: let there be one to a turn.
        async with self._turn:
            child = self._trees.start(argv, cwd, env or {}, *streams)
        process = Process(child, stdout if callable(stdout) else None)
        try:
            yield process
        finally:
            process.disown()
            try:
                await self._trees.end(child, process.poll)
            finally:
                process.close()
