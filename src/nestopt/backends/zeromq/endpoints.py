"""ZeroMQ addresses: which are well formed, which are private, and binding them safely."""

import ipaddress
import os
import re
import stat
from dataclasses import dataclass
from pathlib import Path
from socket import gethostbyname
from typing import TYPE_CHECKING, Self, TypeAlias

import zmq

from nestopt._support import system
from nestopt.errors import ArgumentError, PoolError

if TYPE_CHECKING:
    Socket: TypeAlias = zmq.Socket[bytes]
else:
    Socket = zmq.Socket

# The shortest limit among the systems that have ipc.
MOST_PATH_BYTES = 103
# A silent connection is probed after this time, and given up on after a minute in all.
_KEEPALIVE_SECONDS = 10
_KEEPALIVE_PROBES = 5
_TCP = re.compile(r"tcp://(\*|[A-Za-z0-9][\w.-]*|\[[0-9A-Fa-f:.]+\]):(\*|\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Endpoint:
    """A checked address. ``private`` is true if no other machine can be at its other end."""

    address: str
    private: bool

    @classmethod
    def parse(cls, text: object, *, bind: bool) -> Self:
        """Check an address to ``bind``, or to connect to."""
        if isinstance(text, str) and text.startswith("ipc://") and not system.HAS_IPC:
            raise ArgumentError(
                f"Windows has no ipc, so {text!r} cannot be used. Write a loopback address such "
                f"as 'tcp://127.0.0.1:5555', with keys if the machine has other users."
            )
        if isinstance(text, str) and text.startswith("ipc://") and text[6:] not in ("", "*"):
            if len(os.fsencode(text[6:])) > MOST_PATH_BYTES or "\0" in text:
                raise ArgumentError(
                    f"An ipc endpoint's path may have {MOST_PATH_BYTES} bytes at most, and "
                    f"{text!r} is longer. Choose a shorter one."
                )
            return cls(text, private=True)
        match = _TCP.fullmatch(text) if isinstance(text, str) else None
        if match is None or (match[2] != "*" and int(match[2]) > 65535):
            raise ArgumentError(
                f"An endpoint must look like 'tcp://127.0.0.1:5555' or 'ipc:///path/to/socket', "
                f"not {text!r}."
            )
        host, port = match.groups()
        if not bind and (host == "*" or not port.strip("*0")):
            raise ArgumentError(f"An endpoint to dial needs a host and a port, not {text!r}.")
        host = "127.0.0.1" if host.lower() == "localhost" else host
        return cls(f"tcp://{host}:{port}", _is_loopback(host))

    @property
    def path(self) -> Path | None:
        """The file that binding this address makes, if it makes one."""
        named = self.address.startswith("ipc://") and not self.address.startswith("ipc://@")
        return Path(self.address[6:]) if named else None

    @property
    def host_name(self) -> str | None:
        """The name that dialling this address looks up, if it has one."""
        match = _TCP.fullmatch(self.address)
        return match[1] if match and _as_ip_address(match[1]) is None else None

    def needs_ipv6(self) -> bool:
        """Tell whether to dial with IPv6 on. This blocks while a ``host_name`` is looked up.

        With IPv6 on, ZeroMQ would never try the IPv4 address of a host that has both.
        """
        if (name := self.host_name) is None:
            return "[" in self.address
        try:
            gethostbyname(name)
        except (OSError, UnicodeError):
            return True
        return False

    def connect(self, socket: Socket, *, ipv6: bool | None = None) -> None:
        """Start dialling, by default as ``needs_ipv6`` says. ZeroMQ goes on until it succeeds."""
        socket.set(zmq.IPV6, self.needs_ipv6() if ipv6 is None else ipv6)
        try:
            socket.connect(self.address)
        except zmq.ZMQError as error:
            raise PoolError(f"Cannot dial {self.address}: {error}.") from error

    def bind(self, socket: Socket) -> str:
        """Bind, and give the address with the port that was chosen."""
        if self.path is not None:
            check_vacant(self.path)
        socket.set(zmq.IPV6, "[" in self.address)
        try:
            socket.bind(self.address)
        except zmq.ZMQError as error:
            raise self.cannot_listen(error) from error
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def cannot_listen(self, cause: object) -> PoolError:
        """Make the error for an address that could not be bound."""
        return PoolError(
            f"Cannot listen at {self.address}: {cause}. Choose a free address of this machine."
        )


def keep_alive(socket: Socket) -> None:
    """Have the system close a TCP connection whose other machine has gone, which is silent."""
    socket.set(zmq.TCP_KEEPALIVE, 1)
    socket.set(zmq.TCP_KEEPALIVE_IDLE, _KEEPALIVE_SECONDS)
    socket.set(zmq.TCP_KEEPALIVE_INTVL, _KEEPALIVE_SECONDS)
    socket.set(zmq.TCP_KEEPALIVE_CNT, _KEEPALIVE_PROBES)


def _as_ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _as_ip_address(host)
    return address is not None and address.is_loopback


def check_vacant(path: Path) -> None:
    """ZeroMQ deletes whatever is at an ipc path, be it a user's file or a live pool's socket."""
    try:
        mode = path.lstat().st_mode
    except OSError:
        return
    if not stat.S_ISSOCK(mode):
        raise PoolError(f"Cannot listen at ipc://{path}: a file is there. Choose another path.")
    if system.ipc_answers(path):
        raise PoolError(f"Cannot listen at ipc://{path}: another program listens there.")
