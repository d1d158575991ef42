"""One TCP connection on which each request is answered by one line."""

import errno
import re
import socket
from contextlib import suppress
from functools import partial
from typing import Any

import anyio

from nestopt._support import system
from nestopt._support.processes.process import printable
from nestopt._support.threads import in_own_thread
from nestopt.backends.queue import Interrupted, Lost
from nestopt.errors import PoolError

LONGEST_REPLY = 2**20
_CONNECT_SECONDS = 10
# A replication may take days, so only the kernel's probes can tell that a machine is gone.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}
_LINE_END = re.compile(rb"\r*\n|\r")


class Unreachable(Exception):
    """The server cannot be reached, which is no fault of any design."""


class Connection:
    """Connects when it must. After any mishap it starts afresh, so no reply can come late.

    The socket is a bare one, because a stream cannot tell whether a line is there already.

    Its `life` changes whenever the server may have been restarted: when that could not be reached,
    hung up without an answer, or is dialled again although it keeps its connections open.
    """

    def __init__(self, host: str, port: int, greeting: int) -> None:
        self.name = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self.life = 0
        self._address = host, port
        self._stays_open = False
        self._answers = 0
        self._greeting = greeting
        self._socket: socket.socket | None = None
        self._buffer = bytearray()
        self._is_greeted = False
        self._is_over = False

    async def open(self) -> None:
        """Connect, unless connected. Raises ``Unreachable``."""
        if self._socket is not None:
            return
        cause = "no answer"
        look_up = partial(socket.getaddrinfo, *self._address, type=socket.SOCK_STREAM)
        try:
            places = await in_own_thread(look_up, abandon_on_cancel=True)
        except (OSError, UnicodeError) as error:
            places = []
            cause = str(error)
        for family, *_, place in places:
            try:
                with anyio.move_on_after(_CONNECT_SECONDS):
                    self._socket = await _connect(family, place)
                    self._is_greeted = False
                    self._is_over = False
                    self.life += self._stays_open
                    self._answers = 0
                    return
            except OSError as error:
                cause = error.strerror or cause
        self.life += 1
        raise Unreachable(f"Cannot connect to the simulator at {self.name}: {cause}.")

    def close(self) -> None:
        """Drop the connection and whatever it still holds."""
        if self._socket is not None:
            self._socket.close()
        self._socket = None
        self._buffer.clear()

    async def ask(self, request: bytes) -> bytes:
        """Send a request and give the line that answers it."""
        try:
            while True:
                is_fresh = self._socket is None
                await self.open()
                if (reply := await self._exchange(request)) is not None:
                    self._answers += 1
                    self._stays_open |= self._answers > 1
                    return reply
                unfinished = self._quote()
                # Many servers hang up after each answer or when idle, which is no failure.
                if is_fresh or unfinished:
                    self.life += 1
                    raise Interrupted(
                        f"The simulator at {self.name} hung up without an answer", unfinished
                    )
                self.close()
        except BaseException:
            self.close()
            raise

    async def _exchange(self, request: bytes) -> bytes | None:
        for _ in range(0 if self._is_greeted else self._greeting):
            if await self._line() is None:
                return None
        self._is_greeted = True
        # Twice, to see the hang-up behind a farewell.
        self._receive()
        self._receive()
        if self._is_over:
            self._buffer.clear()
            return None
        self._refuse_unasked(b"")
        await self._send(request)
        while (reply := await self._line()) is not None and not reply.strip():
            pass
        if reply is not None:
            self._refuse_unasked(reply + b"\n")
        return reply

    def _refuse_unasked(self, reply: bytes) -> None:
        """One line too many would make every later answer that of the request before it."""
        if re.search(rb"\d|\S\s*[\r\n]", self._buffer):
            self._buffer[:0] = reply
            raise PoolError(
                f"The simulator at {self.name} must answer each request with one line, but sent "
                f"more: {self._quote()!r}. If it opens with a banner, set greeting to the number "
                f"of its lines."
            )

    async def _send(self, data: bytes) -> None:
        assert self._socket is not None
        while data:
            try:
                data = data[self._socket.send(data) :]
            except BlockingIOError:
                await system.wait_writable(self._socket)
            except OSError:
                self._is_over = True
                return

    async def _line(self) -> bytes | None:
        """Give the next line, or None if the server hangs up before its end."""
        assert self._socket is not None
        searched = 0
        while (end := _LINE_END.search(self._buffer, searched)) is None:
            searched = len(self._buffer)
            if len(self._buffer) > LONGEST_REPLY:
                reason = f"The simulator at {self.name} sent over {LONGEST_REPLY:,} bytes in a line"
                raise Lost(reason, self._quote())
            if self._is_over:
                return None
            await system.wait_readable(self._socket)
            self._receive()
        line = bytes(self._buffer[: end.start()])
        del self._buffer[: end.end()]
        return line

    def _receive(self) -> None:
        assert self._socket is not None
        try:
            data = self._socket.recv(2**16)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self._buffer += data
        self._is_over |= not data

    def _quote(self) -> str:
        return printable(self._buffer[:200].decode(errors="replace"))


async def _connect(family: int, place: Any) -> socket.socket:
    connection = socket.socket(family, socket.SOCK_STREAM)
    try:
        connection.setblocking(False)
        if (status := connection.connect_ex(place)) in (errno.EINPROGRESS, errno.EWOULDBLOCK):
            await system.wait_writable(connection)
            status = connection.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if status:
            raise OSError(status, system.describe_error(status))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, seconds in _KEEP_ALIVE.items():
            with suppress(AttributeError, OSError):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), seconds)
    except BaseException:
        connection.close()
        raise
    return connection
