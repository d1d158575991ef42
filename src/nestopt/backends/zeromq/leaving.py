"""A worker's answer to SIGTERM: it tells the pool that it leaves, so that no design is blamed."""

import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn, Self

import zmq

from nestopt._support import system
from nestopt._support.checks import check_positive
from nestopt.backends.zeromq import wire
from nestopt.backends.zeromq.endpoints import Socket
from nestopt.errors import ArgumentError

#: A pool sets this for the processes that it launches.
LAUNCHED_VARIABLE = "NESTOPT_LAUNCHED"
_GRACE_VARIABLE = "NESTOPT_GRACE"
# The last messages have this long to go out.
_LINGER_MILLISECONDS = 500


def check_grace(grace: float | None) -> float:
    """Give the seconds that a worker may go on for after SIGTERM."""
    if grace is not None:
        return 0.0 if grace == 0 else check_positive("grace", grace)
    text = os.environ.get(_GRACE_VARIABLE) or "0"
    try:
        seconds = float(text)
    except ValueError:
        raise ArgumentError(
            f"{_GRACE_VARIABLE} must be a number of seconds, not {text!r}."
        ) from None
    return 0.0 if seconds == 0 else check_positive(_GRACE_VARIABLE, seconds)


def _end() -> NoReturn:
    """End as SIGTERM would have ended this process."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.raise_signal(signal.SIGTERM)
    # The first process of a container is immune to a signal that it does not handle.
    os._exit(128 + signal.SIGTERM)


def leave(connection: Socket) -> NoReturn:
    """Let the last messages go out, and end this process."""
    connection.close(linger=_LINGER_MILLISECONDS)
    connection.context.term()
    _end()


@contextmanager
def _handling_sigterm(grace: float, handle: Callable[[], None]) -> Iterator[None]:
    """Call ``handle`` at SIGTERM, unless the application has a handler of its own."""
    pid = os.getpid()

    def handler(*_: object) -> None:
        if os.getpid() != pid:
            _end()  # The model has forked.
        handle()

    is_ours = threading.current_thread() is threading.main_thread()
    is_ours &= signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    # A pool knows why its own process ended, and wants it to end at once, in compiled code too.
    if not is_ours or (LAUNCHED_VARIABLE in os.environ and not grace):
        yield
        return
    signal.signal(signal.SIGTERM, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class Shift:
    """The time for which a plain function is served. Set ``is_busy`` while it runs a job."""

    def __init__(self, connection: Socket, grace: float) -> None:
        self.is_busy = False
        self.is_over = False
        self._connection = connection
        self._grace = grace

    @contextmanager
    def running(self) -> Iterator[Self]:
        """Act on SIGTERM for the length of a block."""
        with _handling_sigterm(self._grace, self._hear_sigterm):
            yield self

    def end(self) -> NoReturn:
        """Say farewell, and end this process."""
        # A server can speak only in answer to a message.
        with suppress(zmq.ZMQError):
            self._connection.send(wire.FAREWELL, zmq.DONTWAIT)
        leave(self._connection)

    def _hear_sigterm(self) -> None:
        if self.is_over or not (self.is_busy and self._grace):
            self.end()
        self.is_over = True
        again = (os.getpid(), signal.SIGTERM)
        timer = threading.Timer(min(self._grace, threading.TIMEOUT_MAX), os.kill, again)
        timer.daemon = True
        timer.start()


async def wait_for_sigterm(grace: float) -> None:
    """Return at SIGTERM. Another one then ends the process at once."""
    # An event loop's own handler would also fire for a signal to a process that the model forked.
    reader, writer = socket.socketpair()

    def wake() -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        writer.send(b"!")

    with reader, writer, _handling_sigterm(grace, wake):
        await system.wait_readable(reader)
