"""Accepts ipc connections while there is room for them, and carries their bytes to libzmq.

The relay has an event loop and a thread to itself. On the host's loop it would stop carrying
heartbeats whenever the host is busy. Compiled code that keeps the interpreter's lock stops even a
thread, so the relay and not libzmq decides that a worker is frozen, by a count of *beats*: the
intervals that it has waited in vain. A time in which the relay could not run is one beat at most.
"""

import math
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple, Self

import anyio
from anyio.abc import TaskStatus
from anyio.from_thread import BlockingPortal, start_blocking_portal

from nestopt._support import system
from nestopt._support.open_files import open_files
from nestopt._support.threads import in_own_thread

#: These are the worker's connection, and both ends of the connection to libzmq.
FILES_PER_RELAYED_WORKER = 3
_RETRY_SECONDS = 0.25
_CHUNK_BYTES = 2**16


class Patience(NamedTuple):
    """How long a connection may be silent: for so many ``beats`` of so many ``seconds``."""

    seconds: float = math.inf
    beats: int = 1


class Relay:
    """Joins each connection at a listening socket, the ``door``, to one of its own to ``target``.

    Attributes:
        is_full: Whether a worker is waiting because the process may open no more files.
    """

    def __init__(
        self, door: socket.socket, target: str, patience: Patience, portal: BlockingPortal
    ) -> None:
        self.is_full = False
        self._door = door
        self._target = target
        self._patience = patience
        self._portal = portal
        self._scope = portal.call(anyio.CancelScope)

    @classmethod
    @contextmanager
    def open(cls, door: socket.socket, target: str, patience: Patience) -> Iterator[Self]:
        """Keep a thread ready for ``run`` during a block."""
        with start_blocking_portal(name="nestopt relay") as portal:
            yield cls(door, target, patience, portal)

    async def run(self) -> None:
        """Relay until cancelled, and then close every connection."""
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(in_own_thread, self._portal.call, self._accept)
            try:
                await anyio.sleep_forever()
            finally:
                self._portal.call(self._scope.cancel)

    async def _accept(self) -> None:
        """Let workers in, one at a time."""
        with self._scope:
            async with anyio.create_task_group() as tasks:
                while True:
                    await anyio.wait_readable(self._door)
                    with open_files.promised(FILES_PER_RELAYED_WORKER) as has_room:
                        self.is_full = not has_room
                        if has_room:
                            await tasks.start(self._serve)
                    if self.is_full:
                        await anyio.sleep(_RETRY_SECONDS)

    async def _serve(self, *, task_status: TaskStatus[None]) -> None:
        """Serve one worker until either side hangs up. It has started once libzmq has accepted."""
        with ExitStack() as sockets:
            try:
                outer = sockets.enter_context(self._door.accept()[0])
                inner = sockets.enter_context(socket.socket(system.IPC_FAMILY))
                outer.setblocking(False)
                inner.setblocking(False)
                inner.connect(self._target)
                await anyio.wait_readable(inner)
            except OSError:
                # The worker dials again.
                return
            finally:
                task_status.started()
            async with anyio.create_task_group() as both_ways:
                scope = both_ways.cancel_scope
                both_ways.start_soon(_carry, outer, inner, self._patience, scope)
                both_ways.start_soon(_carry, inner, outer, Patience(), scope)


async def _carry(
    source: socket.socket, target: socket.socket, patience: Patience, scope: anyio.CancelScope
) -> None:
    """Pass bytes on, and cancel a scope when the source has no more."""
    while data := await _receive(source, patience):
        # A target that has hung up may have left a last reply, which the other way still carries.
        with suppress(OSError):
            await _send(target, data)
    scope.cancel()


async def _receive(source: socket.socket, patience: Patience) -> bytes:
    """Wait for some bytes. There are none if the connection has ended, or stays silent."""
    for _ in range(patience.beats):
        with anyio.move_on_after(patience.seconds):
            await anyio.wait_readable(source)
        try:
            return source.recv(_CHUNK_BYTES)
        except BlockingIOError:
            continue
        except OSError:
            break
    return b""


async def _send(target: socket.socket, data: bytes) -> None:
    while data:
        try:
            sent = target.send(data)
        except BlockingIOError:
            await anyio.wait_writable(target)
        else:
            data = data[sent:]
