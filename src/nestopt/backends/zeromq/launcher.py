"""Local worker processes: starting them, finding out why one ended, and starting another."""

import hashlib
import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, AsyncExitStack, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import anyio

from nestopt._support import system
from nestopt._support.paths import PathLike
from nestopt._support.processes import SCRIPT, Family, Process, describe_exit, find_program
from nestopt._support.text import as_clause
from nestopt.backends.functions.calls import DERIVED_VARIABLE
from nestopt.backends.zeromq.dispatcher import Dispatcher
from nestopt.backends.zeromq.leaving import LAUNCHED_VARIABLE
from nestopt.backends.zeromq.link import Link
from nestopt.backends.zeromq.wire import Greeting
from nestopt.backends.zeromq.worker_folders import HOME_VARIABLE, WorkerFolders, make_folders
from nestopt.errors import PoolError

_ENVIRONMENT: Mapping[str, str | None] = {
    # A crash must not take the last words with it.
    "PYTHONUNBUFFERED": "1",
    "GFORTRAN_UNBUFFERED_PRECONNECTED": "y",
    # These are meant for this process, if it is itself a worker.
    "NESTOPT_BIND": None,
    "NESTOPT_POOL_KEY": None,
    "NESTOPT_PUBLIC_KEY": None,
    "NESTOPT_SECRET_KEY": None,
    DERIVED_VARIABLE: None,
    HOME_VARIABLE: None,
}
# Marks each program through which this process was launched, the outermost first.
_ANCESTORS = "NESTOPT_ANCESTORS"
_MOST_ANCESTORS = 4
_SILENT = "closed its connection, or froze for longer than heartbeat_timeout"
_MOST_FALSE_STARTS = 8
_EXIT_SECONDS = 1.0
# SIGHUP, SIGINT, SIGKILL and SIGTERM, which come from another process and not from a crash.
_OUTSIDE_SIGNALS = (1, 2, 9, 15)
_LAST_REPLY_SECONDS = 0.01
# Many processes that start together slow each other down.
_CROWDING_SECONDS = 0.25


@dataclass(frozen=True)
class Program:
    """What to launch. ``start_timeout`` is how long it has for its greeting."""

    argv: list[str]
    cwd: str | None
    env: dict[str, str]
    start_timeout: float
    folders: WorkerFolders = field(default=False, kw_only=True)

    @property
    def name(self) -> str:
        """The program as messages call it: by its model or script, if something else runs one."""
        for before, word, after in zip(self.argv, self.argv[1:], self.argv[2:], strict=False):
            is_ours = system.program_name(before).endswith("nestopt")
            if is_ours and word == "worker" and not after.startswith("-"):
                return after
        first, *arguments = self.argv
        if SCRIPT.fullmatch(system.program_name(first)):
            return first
        return next(filter(SCRIPT.fullmatch, arguments), first)

    def setting(self, name: str) -> str | None:
        """Give a variable of ``env``, in any case where the system takes any."""
        settings = {os.path.normcase(key): value for key, value in self.env.items()}
        return settings.get(os.path.normcase(name))

    @property
    def mark(self) -> str:
        """What is the same whenever the same workers are launched."""
        facts = [self.argv, self.cwd or os.getcwd(), self.env]
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]

    def standard_input(self) -> AbstractContextManager[int | None]:
        """Give what one process reads from, for the length of its start."""
        return nullcontext()


def _lineage(program: Program) -> str:
    """Give the ancestors of a program's workers, unless they would launch workers without end."""
    ancestors = os.environ.get(_ANCESTORS, "").split()
    if program.mark in ancestors or len(ancestors) >= _MOST_ANCESTORS:
        raise PoolError(
            f"A worker of {program.name} launches such workers itself, which would never end. "
            f"A worker imports its script, so put the code that starts the pool under "
            f'`if __name__ == "__main__":`. For a Python function, minimize(function, space, '
            f"workers=N) needs no such guard."
        )
    return " ".join([*ancestors, program.mark])


class _Host:
    """One life of one worker process. Its watch ends when ``scope`` does."""

    def __init__(self, process: Process, start_timeout: float) -> None:
        self.process = process
        self.links: list[Link] = []
        self.born = anyio.current_time()
        self.scope = anyio.CancelScope(deadline=self.born + start_timeout)
        self.startup_seconds = 0.0
        self.worked = False
        self.blameless = False

    def output(self) -> str:
        self.process.poll()
        return self.process.tail.text()

    def disconnected(self) -> None:
        self.scope.deadline = min(self.scope.deadline, anyio.current_time() + _EXIT_SECONDS)

    def restart(self) -> None:
        self.blameless = True
        self.scope.cancel()


class Launcher:
    """Keeps ``workers`` copies of a program running. ``ready`` is called once all have greeted.

    Each one's NESTOPT_WORKER begins with ``session``.
    """

    def __init__(
        self,
        program: Program,
        workers: int,
        session: str,
        dispatcher: Dispatcher,
        ready: Callable[[], None],
    ) -> None:
        self._program = program
        self._name = program.name
        self._dispatcher = dispatcher
        self._roster = dispatcher.roster
        self._ready = ready
        self._session = session
        self._lineage: dict[str, str] = {}
        self._lives = itertools.count()
        self._hosts: dict[str, _Host] = {}
        self._false_starts = [0] * workers
        # The working folder of each place, and what tells its worker of the shared one.
        self._folders: Sequence[PathLike | None] = [program.cwd] * workers
        self._home: dict[str, str] = {}
        self._greetings_due = workers
        self._last_life_ended = anyio.current_time()
        self._roster.claim = self._claim
        self._roster.expecting = f"{self._name} to start and greet"

    async def run(self, family: Family, endpoint: str) -> None:
        """Run the workers until cancelled. Raises ``PoolError`` if they do not start."""
        program = self._program
        if program.cwd is not None and not os.path.isdir(program.cwd):  # noqa: ASYNC240
            raise PoolError(f"Cannot start {self._name}: there is no folder {program.cwd}.")
        self._lineage = {_ANCESTORS: _lineage(program)}
        first, *arguments = program.argv
        argv = [find_program(first, program.cwd, program.setting("PATH")), *arguments]
        if program.folders is not False:
            home = Path(program.cwd or Path.cwd())
            self._home = {HOME_VARIABLE: str(home)}
            self._folders = await make_folders(family, len(self._folders), home, program.folders)
        async with anyio.create_task_group() as tasks:
            for place in range(len(self._false_starts)):
                tasks.start_soon(self._keep, place, family, argv, endpoint)

    def _claim(self, link: Link, greeting: Greeting) -> bool:
        token = greeting.worker or ""
        if (host := self._hosts.get(token)) is None:
            if not self._roster.opened:
                link.name = self._name
                self._roster.refuse(link, "its greeting lacks NESTOPT_WORKER's value as 'worker'")
            # A process that has been given up on may reconnect while it is being ended.
            return self._roster.opened and not token.startswith(self._session)
        if any(other.retired for other in host.links):
            return False
        link.name = self._name
        link.host = host
        link.chosen = True
        host.links.append(link)
        if len(host.links) == 1:
            self._note_start(host)
        return True

    def _note_start(self, host: _Host) -> None:
        now = anyio.current_time()
        host.startup_seconds = now - host.born
        host.scope.deadline = math.inf
        self._greetings_due -= 1
        if self._greetings_due == 0:
            self._ready()
        elif self._greetings_due > 0:
            for other in self._hosts.values():
                if not other.links:
                    deadline = now + self._program.start_timeout
                    other.scope.deadline = max(other.scope.deadline, deadline)

    async def _keep(self, place: int, family: Family, argv: list[str], endpoint: str) -> None:
        """Fill one place, again and again. It takes all places failing to stop a running pool."""
        while True:
            try:
                await self._live(place, family, argv, endpoint)
            except PoolError as error:
                self._false_starts[place] += 1
                hopeless = min(self._false_starts) >= _MOST_FALSE_STARTS and not self._roster.links
                waited = anyio.current_time() - self._last_life_ended
                hopeless &= waited >= self._dispatcher.queue.patience()
                if hopeless or not self._roster.opened:
                    self._dispatcher.queue.close(error)
                    raise
                self._roster.warn(str(error))
                self._dispatcher.vetting.stop_waiting()
                self._dispatcher.dispatch()
                await anyio.sleep(min(0.025 * 2 ** min(self._false_starts[place], 10), 5))
            else:
                self._false_starts[place] = 0
                self._last_life_ended = anyio.current_time()

    async def _live(self, place: int, family: Family, argv: list[str], endpoint: str) -> None:
        """See one process through its life. Raises ``PoolError`` if it was never of use."""
        program = self._program
        token = f"{self._session}-{next(self._lives)}"
        own = {"NESTOPT_ENDPOINT": endpoint, "NESTOPT_WORKER": token, LAUNCHED_VARIABLE: "1"}
        # All workers must go through a set of strings in the same order.
        hashing = {"PYTHONHASHSEED": os.environ.get("PYTHONHASHSEED") or "0"}
        env = {**_ENVIRONMENT, **hashing, **program.env, **self._lineage, **self._home, **own}
        allowance = program.start_timeout + _CROWDING_SECONDS * max(0, self._greetings_due - 1)
        async with AsyncExitStack() as stack:
            with program.standard_input() as stdin:
                starting = family.start(argv, cwd=self._folders[place], env=env, stdin=stdin)
                process = await stack.enter_async_context(starting)
            host = _Host(process, allowance)
            self._hosts[token] = host
            try:
                with host.scope:
                    await process.wait()
            finally:
                del self._hosts[token]
                for link in host.links:
                    self._dispatcher.retire(link)
            await anyio.sleep(_LAST_REPLY_SECONDS)
            failure = self._bury(host)
        if failure is not None:
            raise failure

    def _bury(self, host: _Host) -> PoolError | None:
        status = host.process.poll()
        output = host.output()
        what = _SILENT if status is None else describe_exit(status)
        reason = None if host.blameless else f"{self._name} {what}"
        is_explained = status is not None and -status not in _OUTSIDE_SIGNALS
        for link in host.links:
            self._dispatcher.dismiss(link, reason, output, is_explained=is_explained)
        if not host.links and status is None:
            what = (
                f"did not greet within {self._program.start_timeout:g} s. A worker must dial "
                f"NESTOPT_ENDPOINT and answer the empty message. Raise start_timeout if it is "
                f"slow to start, or use Command if it knows nothing of ZeroMQ"
            )
            if refusal := self._roster.last_refusal:
                what += f". {as_clause(refusal)}"
        elif not host.links:
            what += " before it greeted the pool"
        elif host.worked or anyio.current_time() - host.born > host.startup_seconds + 1:
            if not host.blameless:
                self._roster.lose(host.links[0], f"{what}, and is started again")
            return None
        else:
            what += " as soon as it had greeted the pool"
        words = f"Its last output: {output}" if output else "It printed nothing."
        return PoolError(f"{self._name} {what}.\n{words}")
