"""Process trees on Linux and macOS: a session each, and a guardian process that ends them."""

import errno
import itertools
import os
import secrets
import selectors
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

import anyio

from nestopt._support.paths import PathLike
from nestopt._support.system import guardian
from nestopt._support.threads import in_thread
from nestopt.errors import PoolError

assert sys.platform != "win32"

_READ_BYTES = 65536
_POLL_SECONDS = 0.01
_GATHER_SECONDS = 0.002
_LONGEST_PAUSE = 0.05
_SEARCHES = 3
# Process ids rise until they wrap around, which takes tens of thousands of new processes.
_LEAST_SECONDS_TO_WRAP = 0.5


class Child:
    """The leader of a tree, and the pipes from it."""

    def __init__(
        self, process: "subprocess.Popen[bytes]", mark: bytes = b"", since: int = 0
    ) -> None:
        self.pid = process.pid
        self.mark = mark
        self._since = since
        self._started = time.monotonic()
        self._process = process
        # One selector lets one task wait for both pipes and the exit, under any event loop.
        self._selector = selectors.DefaultSelector()
        self._pipes = [pipe for pipe in (process.stdout, process.stderr) if pipe is not None]
        for pipe in self._pipes:
            self._selector.register(pipe, selectors.EVENT_READ, pipe)
        self._exit: int | None = None
        if sys.platform == "linux":
            with suppress(AttributeError, OSError):
                self._exit = os.pidfd_open(process.pid)
                self._selector.register(self._exit, selectors.EVENT_READ)

    def status(self) -> int | None:
        """Give the leader's status, if it has exited."""
        return self._process.poll()

    async def has_descendants(self) -> bool:
        """Tell whether anything of the tree still runs, once the leader has exited."""
        if any(key.data for key in self._selector.get_map().values()):
            return True  # Some process still holds a pipe.
        return await in_thread(self._search)

    def _search(self) -> bool:
        """Look among all processes, since a daemon has left the group and closed its pipes."""
        # A search misses a process that forks and exits meanwhile.
        for _ in range(_SEARCHES):
            if guardian.find({self.pid}, [self.mark], self._since, self._least_id()):
                return True
        return False

    def _least_id(self) -> int:
        """Give an id below which no descendant can be. This keeps a quick run's search quick."""
        is_recent = time.monotonic() - self._started < _LEAST_SECONDS_TO_WRAP
        return self.pid if is_recent and guardian.latest_id() >= self.pid else 0

    def read(self) -> list[tuple[bytes, bool]]:
        """Give a piece from each pipe that has one, and whether it is standard output."""
        pieces = []
        pipes: list[IO[bytes]] = [key.data for key, _ in self._selector.select(0) if key.data]
        for pipe in pipes:
            if data := os.read(pipe.fileno(), _READ_BYTES):
                pieces.append((data, pipe is self._process.stdout))
            else:
                self._selector.unregister(pipe)
        return pieces

    async def wait_for_news(self) -> None:
        """Wait until there may be output or a status."""
        if self._exit is not None:
            await anyio.wait_readable(self._selector.fileno())
        else:
            with anyio.move_on_after(_POLL_SECONDS):
                await anyio.wait_readable(self._selector.fileno())

    def close(self) -> None:
        """Release the pipes."""
        self._selector.close()
        for pipe in self._pipes:
            pipe.close()
        if self._exit is not None:
            os.close(self._exit)


class Trees:
    """Process trees and paths that go at ``close``, or when this process dies."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = {os.fsencode(k): os.fsencode(v) for k, v in environment.items()}
        # Each has a variable of its own, so that the marks of nested ones add up.
        self._mark = f"NESTOPT_FAMILY_{secrets.token_hex(6).upper()}".encode()
        self._numbers = itertools.count()
        self._ending: _Ending | None = None
        self._guardian = _spawn_guardian(self._mark)
        self._since = guardian.birth(self._guardian.pid)

    async def close(self) -> None:
        """End what is left, and remove the paths."""
        assert self._guardian.stdin is not None
        self._tell(guardian.QUIT)
        self._guardian.stdin.close()
        child = Child(self._guardian)
        try:
            with anyio.CancelScope(shield=True):
                while child.status() is None:
                    await child.wait_for_news()
        finally:
            child.close()

    def _tell(self, order: bytes) -> None:
        assert self._guardian.stdin is not None
        # If someone has killed the guardian, each tree is still ended by its own block.
        with suppress(BrokenPipeError):
            self._guardian.stdin.write(order + b"\0")

    def remove_at_end(self, path: Path) -> None:
        """Have a file or a folder removed at the end."""
        self._tell(guardian.REMOVE + bytes(path))

    def keep(self, path: Path) -> None:
        """Take that back."""
        self._tell(guardian.KEEP + bytes(path))

    def start(
        self,
        argv: Sequence[str],
        cwd: PathLike | None,
        env: Mapping[str, str | None],
        stdin: IO[bytes] | int,
        stdout: IO[bytes] | int,
        stderr: IO[bytes] | int,
    ) -> Child:
        """Start a tree, with changes to the environment. The streams are as for ``Popen``."""
        number = b"%d" % next(self._numbers)
        environment = {**self._environment, self._mark: number}
        for name, value in env.items():
            if value is None:
                environment.pop(os.fsencode(name), None)
            else:
                environment[os.fsencode(name)] = os.fsencode(value)
        try:
            process = subprocess.Popen(
                argv,
                bufsize=0,
                cwd=cwd,
                env=environment,
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            advice = ""
            if os.path.isfile(argv[0]) and error.errno in (errno.ENOENT, errno.ENOEXEC):
                advice = (
                    " If it is a script, check its #! line, and that its line ends are not CRLF."
                )
            raise PoolError(f"Cannot start {argv[0]}: {error}.{advice}") from error
        self._tell(guardian.WATCH + b"%d" % process.pid)
        return Child(process, self._mark + b"=" + number + b"\0", self._since)

    async def end(self, child: Child, read: Callable[[], object]) -> None:
        """End what lives of a tree. ``read`` takes its output meanwhile, so it cannot block."""
        if child.status() is None or guardian.send({-child.pid}, 0):
            with anyio.CancelScope(shield=True):
                await _outlast(await self._join_ending(child), child, read)
        self._tell(guardian.FORGET + b"%d" % child.pid)

    async def _join_ending(self, child: Child) -> "_Ending":
        """Trees that end together share a thread: many would starve the event loop."""
        first = self._ending is None
        ending = self._ending = self._ending or _Ending(self._since)
        ending.leaders.add(child.pid)
        ending.marks.append(child.mark)
        if first:
            try:
                await anyio.sleep(_GATHER_SECONDS)
            finally:
                self._ending = None
                ending.start()
        return ending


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


async def _outlast(ending: _Ending, child: Child, read: Callable[[], object]) -> None:
    pause = _GATHER_SECONDS
    while not ending.over:
        with anyio.move_on_after(_LONGEST_PAUSE):
            read()
            while child.status() is None:
                await child.wait_for_news()
                read()
        await anyio.sleep(pause := min(1.5 * pause, _LONGEST_PAUSE))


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
