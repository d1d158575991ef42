"""The pool's sockets: one that workers dial, and one for each worker that is a server."""

import math
import os
import secrets
import struct
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from functools import partial
from operator import attrgetter
from time import perf_counter
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import anyio
import zmq
from anyio.abc import TaskGroup
from zmq.utils import z85

from nestopt._support.open_files import open_files
from nestopt._support.threads import in_own_thread
from nestopt.backends.zeromq.channel import Channel
from nestopt.backends.zeromq.codec import MOST_HEARD_BYTES, MOST_HEARD_BYTES_WITH_KEYS
from nestopt.backends.zeromq.endpoints import Endpoint, Socket, keep_alive
from nestopt.backends.zeromq.entrances import Entrance, entrance_at
from nestopt.backends.zeromq.fleet import Fleet
from nestopt.backends.zeromq.keys import PoolKeys
from nestopt.backends.zeromq.link import Link
from nestopt.backends.zeromq.roster import Roster
from nestopt.backends.zeromq.wire import ASK

if TYPE_CHECKING:
    Context: TypeAlias = zmq.Context[Socket]
else:
    Context = zmq.Context

HEARTBEAT_SECONDS = 1.0
SILENCE_SECONDS = 5.0
#: A server takes three of ZeroMQ's sockets: the pool's own, and both ends of its monitor.
_SOCKETS_PER_SERVER = 3
#: Each of those is an open file, and so is the connection.
FILES_PER_SERVER = _SOCKETS_PER_SERVER + 1
# ZeroMQ's default time for a handshake, and the longest time that an option can hold.
_HANDSHAKE_SECONDS = 30.0
_MOST_MILLISECONDS = 2**31 - 1
_BYTES = attrgetter("bytes")
_REDIAL_SECONDS = 0.25
_ZAP = "inproc://zeromq.zap.01"
# The monitor can tell of a disconnection before the socket knows of it.
_PROBE_PAUSES = (0.002, 0.05, 0.5, 2.0)
_TURN_SECONDS = 0.002
_CHANGES = {int(zmq.EVENT_ACCEPTED): 1, int(zmq.EVENT_DISCONNECTED): -1}
# If the worker sees a mismatch first, the pool sees only a handshake that was cut short.
_WRONG_KEYS = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


class Network:
    """A ZeroMQ context with the pool's keys, if it has any."""

    def __init__(
        self, context: Context, keys: PoolKeys | None, roster: Roster, silence: float
    ) -> None:
        self._silence = silence
        self._context = context
        self._keys = keys
        self._roster = roster

    @contextmanager
    def socket(
        self, kind: int, on_close: Callable[[int], None], entrance: Entrance | None = None
    ) -> Iterator[tuple[Socket, Channel]]:
        """Open a socket, and a channel that reports the descriptor of each closed connection."""

        def on_event(frames: list[zmq.Frame]) -> None:
            event, value = struct.unpack("=HI", frames[0].bytes)
            address = os.fsdecode(frames[1].bytes)
            if entrance is not None and event in _CHANGES:
                entrance.count(address, _CHANGES[event])
            if event == zmq.EVENT_DISCONNECTED:
                on_close(value)
            elif event != zmq.EVENT_ACCEPTED:
                address = address if entrance is None else entrance.address
                self._roster.turn_away(self._explain_handshake(event, address))

        with self._context.socket(zmq.PAIR) as events, self._context.socket(kind) as socket:
            most = MOST_HEARD_BYTES if self._keys is None else MOST_HEARD_BYTES_WITH_KEYS
            socket.set(zmq.MAXMSGSIZE, most)
            self._set_patience(socket)
            if self._keys is not None:
                self._keys.apply(socket)
            address = f"inproc://events-{secrets.token_hex(8)}"
            socket.monitor(address, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED | _WRONG_KEYS)
            events.connect(address)
            try:
                yield socket, Channel(events, on_event)
            finally:
                socket.monitor(None, 0)

    def _set_patience(self, socket: Socket) -> None:
        """Set how long a worker may be silent before its connection is closed."""
        socket.set(zmq.HANDSHAKE_IVL, _milliseconds(max(_HANDSHAKE_SECONDS, self._silence)))
        if self._silence == math.inf:
            # Without heartbeats, only the system can tell that a worker's machine has gone.
            keep_alive(socket)
        else:
            socket.set(zmq.HEARTBEAT_IVL, _milliseconds(min(HEARTBEAT_SECONDS, self._silence)))
            socket.set(zmq.HEARTBEAT_TIMEOUT, _milliseconds(self._silence))

    def _explain_handshake(self, event: int, address: str) -> str:
        """Say why a handshake failed, as far as ZeroMQ's event and the pool's keys can tell."""
        advice = "check that both sides use keys or neither, and that it has this pool's public key"
        if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            return f"A handshake at {address} failed. If that was a worker, {advice}."
        cut = (
            f"A connection at {address} was cut during its handshake, by the network, a proxy or "
            f"the end of a worker."
        )
        if self._keys is None:
            return f"{cut} A worker that is set to encrypt hangs up too, since this pool does not."
        return f"{cut} If a worker never joins, {advice}."

    @contextmanager
    def numbering(self, socket: Socket, number: Callable[[], int]) -> Iterator[Channel]:
        """Have each connection's messages carry a ``number`` that its peer cannot choose.

        It is their "User-Id", which a ZAP handler gives out. A pool with keys has another handler.
        """

        def answer(frames: list[zmq.Frame]) -> None:
            channel.send(frames[0].bytes, frames[1].bytes, b"200", b"", b"%d" % number(), b"")

        socket.set(zmq.ZAP_DOMAIN, b"nestopt")
        with self._context.socket(zmq.REP) as handler:
            handler.bind(_ZAP)
            yield (channel := Channel(handler, answer))

    def gate(self, socket: Socket) -> Channel:
        """Make the ZAP handler, without which CURVE admits any key."""

        def judge(frames: list[zmq.Frame]) -> None:
            version, request, _, address, _, mechanism, *key = (frame.bytes for frame in frames)
            public = z85.encode(key[0]) if mechanism == b"CURVE" else b""
            allowed = self._keys is not None and public in self._keys.allowed
            channel.send(version, request, b"200" if allowed else b"400", b"", b"", b"")
            if not allowed:
                self._roster.turn_away(
                    f"A worker at {address.decode(errors='replace')} was refused: "
                    f"its key {public.decode()} is not among those allowed."
                )

        socket.bind(_ZAP)
        channel = Channel(socket, judge)
        return channel


def _milliseconds(seconds: float) -> int:
    return math.ceil(min(seconds * 1000, _MOST_MILLISECONDS))


@asynccontextmanager
async def open_network(
    keys: PoolKeys | None, roster: Roster, *, servers: int = 0, silence: float | None = None
) -> AsyncIterator[Network]:
    """Open a context of the pool's own: a context has room for only one ZAP handler.

    It has sockets for so many ``servers``, and gives up on a worker after ``silence`` seconds.
    """
    context = Context()
    # A socket is closed in the background, so its successor may be there before it has gone.
    sockets_needed = context.get(zmq.MAX_SOCKETS) + 2 * _SOCKETS_PER_SERVER * servers
    context.set(zmq.MAX_SOCKETS, sockets_needed)
    context.setsockopt(zmq.LINGER, 0)
    # Heartbeats abort the process if the inbox is full. The jobs in flight bound both queues.
    context.setsockopt(zmq.RCVHWM, 0)
    context.setsockopt(zmq.SNDHWM, 0)
    network = Network(context, keys, roster, silence or SILENCE_SECONDS)
    try:
        with ExitStack() as sockets:
            async with anyio.create_task_group() as tasks:
                if keys is not None:
                    gate = network.gate(sockets.enter_context(context.socket(zmq.REP)))
                    tasks.start_soon(gate.run)
                yield network
                tasks.cancel_scope.cancel()
    finally:
        # This waits for libzmq's thread, which may be looking a name up.
        with anyio.CancelScope(shield=True):
            await in_own_thread(context.term)


class _Closing(NamedTuple):
    """A connection that has closed, and the routes that had its descriptor at that time."""

    due: float
    descriptor: int
    known: list[bytes]


class Hub:
    """The ROUTER socket that workers dial."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._links: dict[bytes, Link] = {}
        self._descriptors: dict[bytes, int | None] = {}
        self._routes: dict[int | None, set[bytes]] = {}
        # The closings that wait for each round of probes.
        self._closings: list[deque[_Closing]] = [deque() for _ in _PROBE_PAUSES]

    @asynccontextmanager
    async def open(self, network: Network, endpoint: Endpoint) -> AsyncIterator[str]:
        """Listen for the length of a block, and give the address."""
        entrance = entrance_at(endpoint, self._fleet.roster)
        with (
            network.socket(zmq.ROUTER, self._on_close, entrance) as (socket, events),
            self._attendants(network, socket, events) as attendants,
            ExitStack() as listening,
        ):
            socket.set(zmq.ROUTER_MANDATORY, 1)
            # This sends the empty message on every new connection, a silent reconnection too.
            socket.set(zmq.PROBE_ROUTER, 1)
            listening.enter_context(entrance.open(socket))
            self._channel = Channel(socket, self._on_message)
            self._tasks: TaskGroup
            async with anyio.create_task_group() as self._tasks:
                for channel in self._channel, *attendants:
                    self._tasks.start_soon(channel.run)
                self._tasks.start_soon(entrance.run, self._channel, events)
                yield entrance.address
                self._tasks.cancel_scope.cancel()

    @contextmanager
    def _attendants(
        self, network: Network, socket: Socket, events: Channel
    ) -> Iterator[list[Channel]]:
        """Give the channels that must run beside the socket's own."""
        yield [events]

    def _sender(self, route: bytes) -> Callable[[bytes], bool]:
        return partial(self._channel.send, route)

    def _forget(self, route: bytes) -> None:
        del self._links[route]
        self._routes[self._descriptors.pop(route)].remove(route)

    def _on_message(self, frames: list[zmq.Frame]) -> None:
        route, *body = map(_BYTES, frames)
        if (link := self._links.get(route)) is not None and (link.flights or not link.retired):
            self._fleet.receive(link, body)
            return
        link = Link(_name(frames[-1]), self._sender(route), partial(self._channel.snatch, route))
        self._fleet.receive(link, body)
        if link.greeting is not None:
            if route in self._links:
                self._routes[self._descriptors[route]].remove(route)
            self._links[route] = link
            descriptor = descriptor_of(frames[-1])
            self._descriptors[route] = descriptor
            self._routes.setdefault(descriptor, set()).add(route)

    def _on_close(self, descriptor: int) -> None:
        routes = self._routes.get(descriptor, ())
        known = [route for route in routes if not self._links[route].retired]
        self._schedule(0, descriptor, known)

    def _schedule(self, round: int, descriptor: int, known: list[bytes]) -> None:
        closings = self._closings[round]
        if not closings:
            self._tasks.start_soon(self._run_round, round)
        closings.append(_Closing(perf_counter() + _PROBE_PAUSES[round], descriptor, known))

    async def _run_round(self, round: int) -> None:
        """Probe for each closing when it is due, in short turns, until none is left."""
        closings = self._closings[round]
        while closings:
            await anyio.sleep(max(0, closings[0].due - perf_counter()))
            now = perf_counter()
            while closings and closings[0].due <= now and perf_counter() < now + _TURN_SECONDS:
                _, descriptor, known = closings.popleft()
                # A descriptor is only a hint: a new connection may have it by now.
                self._probe(known or list(self._routes.get(descriptor, ())))
                if round + 1 < len(_PROBE_PAUSES):
                    self._schedule(round + 1, descriptor, known)
            self._probe(list(self._routes.get(None, ())))

    def _probe(self, routes: list[bytes]) -> None:
        """Find out which of some connections have closed, and forget those."""
        for route in routes:
            if (link := self._links.get(route)) is None:
                continue
            if not link.retired:
                self._fleet.probe(link)
            if link.retired and not link.flights:
                self._forget(route)


def descriptor_of(frame: zmq.Frame) -> int | None:
    """Give the descriptor that a frame came by. It may have closed since, and be another's."""
    try:
        return int(frame.get(zmq.SRCFD))
    except zmq.ZMQError:
        return None


def _name(frame: zmq.Frame) -> str:
    try:
        peer = str(frame.get("Peer-Address"))
    except zmq.ZMQError:
        return "A worker"
    # Over ipc the address is localhost:uid:gid:pid.
    return f"A worker at {'localhost' if peer.startswith('localhost') else peer}"


async def dial(network: Network, endpoint: Endpoint, fleet: Fleet) -> None:
    """Keep a connection to a worker that is a server, until cancelled."""
    while True:
        if open_files.make_room(FILES_PER_SERVER):
            fleet.roster.turn_away(
                "A server cannot be dialled, since this process is at its limit of open files. "
                "Raise that with `ulimit -n`."
            )
        else:
            await _converse(network, endpoint, fleet)
        await anyio.sleep(_REDIAL_SECONDS)


async def _converse(network: Network, endpoint: Endpoint, fleet: Fleet) -> None:
    """Use a socket for one connection only: an old one would send its queued jobs to the next."""
    closed = anyio.Event()
    ipv6 = None
    if endpoint.host_name is not None:
        ipv6 = await in_own_thread(endpoint.needs_ipv6, abandon_on_cancel=True)

    def on_message(frames: list[zmq.Frame]) -> None:
        delimiter, *body = map(_BYTES, frames)
        fleet.receive(link, [] if delimiter else body)

    with network.socket(zmq.DEALER, lambda _: closed.set()) as (socket, events):
        channel = Channel(socket, on_message)
        name = f"The worker at {endpoint.address}"
        link = Link(name, partial(channel.send, b""), partial(channel.snatch, b""), chosen=True)
        endpoint.connect(socket, ipv6=ipv6)
        link.send(ASK)
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(channel.run)
                tasks.start_soon(events.run)
                await closed.wait()
                # Its last reply may be just behind the news.
                await anyio.sleep(_PROBE_PAUSES[0])
                channel.catch_up()
                tasks.cancel_scope.cancel()
        except BaseException:
            fleet.retire(link)
            raise
        fleet.disconnected(link)
