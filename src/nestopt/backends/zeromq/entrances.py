"""How workers that dial get into a pool, without using up the open files of its process.

libzmq accepts every connection at once, on a thread of its own. If no descriptor is left, a TCP
worker waits, but an ipc worker makes libzmq abort the process.
"""

import errno
import itertools
import math
import os
import secrets
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import anyio
import anyio.lowlevel
import zmq

from nestopt._support import system
from nestopt._support.open_files import open_files
from nestopt.backends.zeromq.channel import Channel
from nestopt.backends.zeromq.endpoints import MOST_PATH_BYTES, Endpoint, Socket, check_vacant
from nestopt.backends.zeromq.relay import FILES_PER_RELAYED_WORKER, Patience, Relay
from nestopt.backends.zeromq.roster import Roster

#: A worker takes one open file for its connection, and may have a listener to itself.
FILES_PER_WORKER = 2
_BACKLOG = 8
#: BSD queues half as many again as the backlog, Linux one more, and the next listener is a file.
FILES_PER_GROUP = _BACKLOG * 3 // 2 + 2
# Room for the workers that may arrive together where nothing holds them back.
_CROWD = 4096
# What is kept free where the limit allows, so that the host does not run short either.
_HEADROOM = 512
_GLANCE_SECONDS = 0.25
_ACCEPT_SECONDS = 0.001
_LONGEST_ALIAS = ".fffff"
_ALIASES = 0x100000
_ABSTRACT = "ipc://@"


class Entrance:
    """A TCP address, at which libzmq accepts workers itself. The limit is raised ahead of them."""

    _files_per_worker = FILES_PER_WORKER

    def __init__(self, endpoint: Endpoint, roster: Roster) -> None:
        self.address = endpoint.address
        self._endpoint = endpoint
        self._roster = roster

    @contextmanager
    def open(self, router: Socket) -> Iterator[None]:
        """Listen for the length of a block. ``address`` then has the port that was chosen."""
        open_files.make_room(_CROWD)
        # With the default of 100, the rest of a crowd would wait for TCP to try again.
        router.set(zmq.BACKLOG, _CROWD)
        self.address = self._endpoint.bind(router)
        yield

    def count(self, listener: str, change: int) -> None:
        """Note that a connection by way of some listener has opened (1) or closed (-1)."""

    async def run(self, channel: Channel, events: Channel) -> None:
        """Keep room for more workers until cancelled. These are the router's two channels."""
        while True:
            if open_files.make_room(_HEADROOM) and self._is_full():
                self._warn_of_limit()
            await anyio.sleep(_GLANCE_SECONDS)

    def _is_full(self) -> bool:
        """Tell whether the limit on open files keeps workers out."""
        return open_files.make_room(0) > 0

    def _warn_of_limit(self) -> None:
        limit = system.open_file_limit()
        each = self._files_per_worker
        self._roster.turn_away(
            f"No more workers can join, since this process is at its limit of {limit} open files. "
            f"Each needs up to {each}, so `ulimit -n {limit + each * 1000}` makes room for "
            f"1,000 more."
        )


@dataclass
class _Listener:
    """A socket that libzmq has been given. Closing it would close its connections too."""

    #: When libzmq had accepted all of its workers.
    emptied_at: float = math.inf
    connections: int = 0


class GuardedEntrance(Entrance):
    """An ipc path at which workers are let in by groups, and only while there is room for them.

    Workers queue at a listening socket that libzmq does not have. When there is room for a full
    queue, a new socket takes over the path, and libzmq is given the old one, which nobody else can
    reach any longer. Each socket is first bound to an alias, by which libzmq tells them apart.
    """

    def __init__(self, endpoint: Endpoint, roster: Roster, path: Path) -> None:
        super().__init__(endpoint, roster)
        self._path = path
        self._listeners: dict[str, _Listener] = {}
        self._numbers = (number % _ALIASES for number in itertools.count())

    @contextmanager
    def open(self, router: Socket) -> Iterator[None]:
        """Listen for the length of a block."""
        assert self._endpoint.path is not None
        check_vacant(self._endpoint.path)
        self._router = router
        try:
            self._door = self._new_door()
        except OSError as error:
            raise self._endpoint.cannot_listen(error.strerror) from error
        try:
            yield
        finally:
            self._door.close()

    def count(self, listener: str, change: int) -> None:
        """Note that a connection by way of some listener has opened (1) or closed (-1)."""
        if listener in self._listeners:
            self._listeners[listener].connections += change

    async def run(self, channel: Channel, events: Channel) -> None:
        """Let workers in until cancelled. These are the router's two channels."""
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._close_unused, channel, events)
            while True:
                await anyio.wait_readable(self._door)
                if not await self._let_in(channel):
                    await anyio.sleep(_GLANCE_SECONDS)

    async def _let_in(self, channel: Channel) -> bool:
        """Have libzmq accept the workers that are queueing, and tell whether it could."""
        open_files.make_room(_HEADROOM)
        with open_files.promised(FILES_PER_GROUP) as has_room:
            if not has_room:
                self._warn_of_limit()
                return False
            full = self._door
            try:
                self._door = self._new_door()
            except OSError as error:
                self._roster.turn_away(f"No worker can join at {self.address}: {error.strerror}.")
                return False
            alias = f"ipc://{full.getsockname()}"
            descriptor = full.detach()
            self._router.set(zmq.USE_FD, descriptor)
            self._router.bind(alias)
            channel.look_again()
            self._listeners[alias] = _Listener()
            while system.is_readable(descriptor):  # noqa: ASYNC110
                await anyio.sleep(_ACCEPT_SECONDS)
            self._listeners[alias].emptied_at = anyio.current_time()
            return True

    def _new_door(self) -> socket.socket:
        """Make a listening socket, and put it at the path in one step."""
        door = socket.socket(system.IPC_FAMILY)
        try:
            door.setblocking(False)
            alias = self._bind_to_alias(door)
            door.listen(_BACKLOG)
            # The user may have opened the socket to a group.
            with suppress(OSError):
                shutil.copymode(self._path, alias)
                shutil.chown(alias, group=self._path.stat().st_gid)
            alias.replace(self._path)
        except BaseException:
            door.close()
            raise
        return door

    def _bind_to_alias(self, door: socket.socket) -> Path:
        """Bind to a name beside the path that no file has, nor any other socket of the pool."""
        with _short_way_to(self._path.parent) as folder:
            while True:
                name = f".{next(self._numbers):x}"
                if f"ipc://{folder / name}" in self._listeners or name == self._path.name:
                    continue
                try:
                    door.bind(str(folder / name))
                except OSError as error:
                    if error.errno != errno.EADDRINUSE:
                        raise
                else:
                    return self._path.with_name(name)

    async def _close_unused(self, channel: Channel, events: Channel) -> None:
        """Close each listener once the last worker that came by it has left."""
        while True:
            began = anyio.current_time()
            await anyio.sleep(_GLANCE_SECONDS)
            events.catch_up()
            for alias, listener in list(self._listeners.items()):
                if listener.connections == 0 and listener.emptied_at < began:
                    del self._listeners[alias]
                    self._router.unbind(alias)
                    channel.look_again()
                    await anyio.lowlevel.checkpoint()


@contextmanager
def _short_way_to(folder: Path) -> Iterator[Path]:
    """Give a path to a folder that is short enough to bind an alias by, during a block."""
    if len(os.fsencode(folder / _LONGEST_ALIAS)) <= MOST_PATH_BYTES:
        yield folder
        return
    # Neither making this link nor removing it takes an open file.
    link = Path("/tmp", f"nestopt-{secrets.token_hex(8)}")
    link.symlink_to(folder)
    try:
        yield link
    finally:
        link.unlink()


class RelayedEntrance(Entrance):
    """An abstract ipc address, whose workers reach libzmq through a relay.

    No other socket can take over such an address, so libzmq must never have it. It listens at a
    second address, which only the relay dials.
    """

    _files_per_worker = FILES_PER_RELAYED_WORKER

    @contextmanager
    def open(self, router: Socket) -> Iterator[None]:
        """Listen for the length of a block."""
        inner_name = f"nestopt-{secrets.token_hex(16)}"
        with socket.socket(system.IPC_FAMILY) as door:
            door.setblocking(False)
            try:
                door.bind("\0" + self.address.removeprefix(_ABSTRACT))
            except OSError as error:
                raise self._endpoint.cannot_listen(error.strerror) from error
            door.listen(_CROWD)
            patience = _take_over_timeout(router)
            router.bind(_ABSTRACT + inner_name)
            with Relay.open(door, "\0" + inner_name, patience) as self._relay:
                yield

    async def run(self, channel: Channel, events: Channel) -> None:
        """Let workers in until cancelled. These are the router's two channels."""
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._relay.run)
            await super().run(channel, events)

    def _is_full(self) -> bool:
        return self._relay.is_full


def _take_over_timeout(router: Socket) -> Patience:
    """Have libzmq send its heartbeats but drop no worker, and give the patience that it had."""
    interval = cast(int, router.get(zmq.HEARTBEAT_IVL))
    timeout = cast(int, router.get(zmq.HEARTBEAT_TIMEOUT))
    if not interval:
        return Patience()
    router.set(zmq.HEARTBEAT_TIMEOUT, 0)
    # libzmq's timeout begins with the next heartbeat, and one more beat may be spent in a stall.
    return Patience(seconds=interval / 1000, beats=math.ceil(timeout / interval) + 2)


def entrance_at(endpoint: Endpoint, roster: Roster) -> Entrance:
    """Give the kind of entrance that an endpoint needs."""
    if endpoint.path is not None:
        # A model may change the working directory while the pool is open.
        return GuardedEntrance(endpoint, roster, endpoint.path.absolute())
    if endpoint.address.startswith(_ABSTRACT):
        return RelayedEntrance(endpoint, roster)
    return Entrance(endpoint, roster)
