"""A ZeroMQ socket on an event loop, asyncio's or trio's."""

import select
import time
from collections.abc import Callable
from typing import cast

import zmq

from nestopt.bridge.endpoints import Socket
from nestopt.simulation.wakeups import Watch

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
        self._draining = False
        descriptor = cast(int, socket.get(zmq.FD))
        self._watch = Watch(descriptor, self._drain)
        self._poller = select.poll()
        self._poller.register(descriptor, select.POLLIN)

    async def run(self) -> None:
        """Receive until cancelled."""
        await self._watch.run()

    def linger(self) -> None:
        """Hold the event loop until something arrives, for a millisecond at most, and take it."""
        if self._poller.poll(1) and not self._drain():
            self._watch.nudge()

    def _readable(self) -> int:
        return cast(int, self._socket.get(_EVENTS)) & _POLLIN

    def _drain(self) -> bool:
        """Receive for one turn of the event loop, and tell whether that emptied the socket."""
        until = time.perf_counter() + _TURN_SECONDS
        self._draining = True
        try:
            while self._frames or self._readable():
                self._take_frame()
                if time.perf_counter() > until:
                    return False
            return True
        finally:
            self._draining = False

    def _take_frame(self) -> None:
        frame = self._socket.recv(_NOW, False)
        if len(self._frames) < MOST_FRAMES:
            self._frames.append(frame)
        if not frame.more:
            message, self._frames = self._frames, []
            self._receive(message)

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
            if not self._draining and self._readable():
                self._watch.nudge()
        return True
