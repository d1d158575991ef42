"""A ZeroMQ socket on an event loop, asyncio's or trio's."""

import time
from collections.abc import Callable
from typing import cast

import anyio
import anyio.lowlevel
import zmq

from nestopt.bridge.endpoints import Socket

# Plain ints: arithmetic on pyzmq's enums costs as much as a send.
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_NOW, _MORE_NOW = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_TURN_SECONDS = 0.002
MOST_FRAMES = 8


class Channel:
    """Gives each message that arrives to ``receive``. Nothing is lost when a task is cancelled.

    A message of more than ``MOST_FRAMES`` frames is cut to that many.
    """

    def __init__(self, socket: Socket, receive: Callable[[list[zmq.Frame]], None]) -> None:
        self._socket = socket
        self._receive = receive
        self._frames: list[zmq.Frame] = []
        self._asleep: anyio.CancelScope | None = None

    async def run(self) -> None:
        """Receive until cancelled."""
        descriptor = cast(int, self._socket.get(zmq.FD))
        while True:
            if not self._drain():
                await anyio.lowlevel.checkpoint()
                continue
            try:
                with anyio.CancelScope() as self._asleep:
                    await anyio.wait_readable(descriptor)
            finally:
                self._asleep = None

    def _readable(self) -> int:
        return cast(int, self._socket.get(_EVENTS)) & _POLLIN

    def _drain(self) -> bool:
        """Receive for one turn of the event loop, and tell whether that emptied the socket."""
        until = time.perf_counter() + _TURN_SECONDS
        frames = self._frames
        while frames or self._readable():
            frame = self._socket.recv(_NOW, copy=False)
            if len(frames) < MOST_FRAMES:
                frames.append(frame)
            if not frame.more:
                message = frames[:]
                frames.clear()
                self._receive(message)
            if time.perf_counter() > until:
                return False
        return True

    def send(self, *frames: bytes) -> bool:
        """Send without waiting, and tell whether the peer was there to send to."""
        try:
            for frame in frames[:-1]:
                self._socket.send(frame, _MORE_NOW)
            self._socket.send(frames[-1], _NOW)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        finally:
            # A send can swallow the FD's edge, so look again.
            if self._asleep is not None and self._readable():
                self._asleep.cancel()
        return True
