"""A hub on loopback TCP that is as private as an ipc socket, for a system without ipc.

Any user of the machine can reach the port, and a worker does nothing that the protocol does not
ask of it. So a connection is heard only if its greeting has the secret that a launched process
finds in NESTOPT_WORKER, or, where nothing is launched, if this user owns its other end.

That verdict holds for one connection. Neither of ZeroMQ's names for one will do: a peer may choose
the route that another has just left, and a descriptor is used again.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from hmac import compare_digest
from typing import NamedTuple

import zmq

from nestopt.backends.zeromq import wire
from nestopt.backends.zeromq.channel import Channel
from nestopt.backends.zeromq.codec import Malformed
from nestopt.backends.zeromq.endpoints import Socket
from nestopt.backends.zeromq.fleet import Fleet
from nestopt.backends.zeromq.owners import is_from_this_user
from nestopt.backends.zeromq.transports import Hub, Network, descriptor_of

_NOT_LAUNCHED = (
    "A worker was refused: on Windows a launched pool takes only the processes that it started. "
    "For your own, use SimulatorPool.listen."
)
_NOT_OURS = (
    "A worker was refused: it is not known to run as the same user as this pool. To let other "
    "users in, give listen an address."
)
_TOO_OLD = (
    "Connections keep closing before their handshake. On Windows a private pool needs a ZeroMQ "
    "library that speaks ZMTP 3, as libzmq 4 and JeroMQ 0.5 do. For an older one, give "
    "SimulatorPool.listen an address, which other users can then reach too."
)
# libzmq drops an older peer without a word, and that dials again. One closing may be chance.
_MOST_CUT_SHORT = 2


class _Connection(NamedTuple):
    descriptor: int
    #: When it shook hands, on the clock that also counts the closings.
    number: int


class PrivateHub(Hub):
    """Hears only workers that greet with ``secret``, or without one, only this user's."""

    def __init__(self, fleet: Fleet, secret: str | None) -> None:
        super().__init__(fleet)
        self._secret = secret
        self._clock = itertools.count(1)
        self._closed_at: dict[int, int] = {}
        self._handshakes = 0
        self._hang_ups = 0
        self._admitted: dict[bytes, _Connection] = {}
        # A look-up takes milliseconds, so each descriptor's latest stranger is remembered.
        self._strangers: dict[int, _Connection] = {}

    @contextmanager
    def _attendants(
        self, network: Network, socket: Socket, events: Channel
    ) -> Iterator[list[Channel]]:
        self._events = events
        with network.numbering(socket, self._number) as handler:
            yield [events, handler]

    def _number(self) -> int:
        self._events.catch_up()
        self._handshakes += 1
        return next(self._clock)

    def _on_close(self, descriptor: int) -> None:
        self._closed_at[descriptor] = next(self._clock)
        self._hang_ups += 1
        if self._hang_ups > self._handshakes + _MOST_CUT_SHORT:
            self._hang_ups = self._handshakes
            self._fleet.roster.turn_away(_TOO_OLD)
        super()._on_close(descriptor)

    def _is_open(self, connection: _Connection) -> bool:
        """libzmq reports a closing before it lets go of the descriptor, or of the route."""
        self._events.catch_up()
        return self._closed_at.get(connection.descriptor, 0) < connection.number

    def _sender(self, route: bytes) -> Callable[[bytes], bool]:
        connection = self._admitted[route]
        send = partial(self._channel.send, route)
        return lambda data: self._is_open(connection) and send(data)

    def _forget(self, route: bytes) -> None:
        super()._forget(route)
        del self._admitted[route]

    def _on_message(self, frames: list[zmq.Frame]) -> None:
        route = frames[0].bytes
        last = frames[-1]
        if (descriptor := descriptor_of(last)) is None:
            return
        connection = _Connection(descriptor, int(last.get("User-Id")))
        if route not in self._links or self._admitted[route] != connection:
            if not self._admits(connection, last.bytes):
                return
            if (former := self._links.get(route)) is not None:
                self._forget(route)
                self._fleet.disconnected(former)
            self._admitted[route] = connection
        super()._on_message(frames)

    def _admits(self, connection: _Connection, data: bytes) -> bool:
        roster = self._fleet.roster
        greeting = _greeting(data)
        if self._secret is not None and greeting is not None:
            session = (greeting.worker or "").partition("-")[0]
            if compare_digest(session.encode(), self._secret.encode()):
                return True
        # Until a launched pool is open, it must hear a process of its own that greets wrongly.
        if (self._secret is None or not roster.opened) and self._is_ours(connection):
            return True
        if greeting is not None and self._is_open(connection):
            roster.turn_away(_NOT_OURS if self._secret is None else _NOT_LAUNCHED)
        return False

    def _is_ours(self, connection: _Connection) -> bool:
        descriptor = connection.descriptor
        if self._strangers.get(descriptor) == connection or not self._is_open(connection):
            return False
        # If it is open after the look-up too, then that was a look at this connection.
        if is_from_this_user(descriptor) and self._is_open(connection):
            return True
        self._strangers[descriptor] = connection
        return False


def _greeting(data: bytes) -> wire.Greeting | None:
    try:
        message = wire.read(data)
    except Malformed:
        return None
    return message if isinstance(message, wire.Greeting) else None
