"""A ZeroMQ socket on an event loop, asyncio's or trio's."""

import time
from collections.abc import Callable
from typing import cast

import zmq

from nestopt.backends.wakeups import Watch
from nestopt.backends.zeromq.endpoints import Socket

# Plain ints: arithmetic on pyzmq's enums costs as much as a send.
_EVENTS = int(zmq.EVENTS)
_POLLIN = int(zmq.POLLIN)
_NOW = int(zmq.DONTWAIT)
_MORE_NOW = int(zmq.DONTWAIT | zmq.SNDMORE)
_TURN_SECONDS = 0.002
# A timer that is due before the kernel's next tick is dear to set.
_SNATCH_MILLISECONDS = 5
MOST_FRAMES = 8


class Channel:
    """Gives each message that arrives to ``receive``. Nothing is lost when a task is cancelled.

    A message of more than ``MOST_FRAMES`` frames is cut to that many.
    """

    def __init__(self, socket: Socket, receive: Callable[[list[zmq.Frame]], None]) -> None:
        self._socket = socket
        self._receive = receive
        self._frames: list[zmq.Frame] = []
        # Whether the socket will be looked at again without its descriptor's help.
        self._attended = False
        self._watch = Watch(cast(int, socket.get(zmq.FD)), self._drain)
        socket.set(zmq.RCVTIMEO, _SNATCH_MILLISECONDS)

    async def run(self) -> None:
        """Receive until cancelled."""
        await self._watch.run()

    def catch_up(self) -> None:
        """Receive at once all that has arrived."""
        while not self._drain():
            pass

    def look_again(self) -> None:
        """Call this after any other use of the socket, which can swallow its descriptor's edge."""
        self._watch.nudge()

    def snatch(self, envelope: bytes, read: Callable[[bytes], float | None]) -> float | None:
        """Hold the event loop a few milliseconds at most for a message, and give its value.

        A message in another ``envelope``, or that ``read`` gives None for, is left to ``receive``.
        """
        if not self._attended:
            self._attended = True
            self._watch.nudge()
        frames = self._frames
        if frames:
            return None
        try:
            frames.append(self._socket.recv(0, False))
        except zmq.Again:
            return None
        if not frames[0].more or frames[0].bytes != envelope:
            return None
        frames.append(body := self._socket.recv(_NOW, False))
        if body.more or (value := read(body.bytes)) is None:
            return None
        frames.clear()
        return value

    def _readable(self) -> int:
        return cast(int, self._socket.get(_EVENTS)) & _POLLIN

    def _drain(self) -> bool:
        """Receive for one turn of the event loop, and tell whether that emptied the socket."""
        until = time.perf_counter() + _TURN_SECONDS
        self._attended = True
        try:
            while self._frames or self._readable():
                self._advance()
                if time.perf_counter() > until:
                    return False
            return True
        finally:
            self._attended = False

    def _advance(self) -> None:
        """Pass on the message if it is complete, or else receive its next frame."""
        frames = self._frames
        if frames and not frames[-1].more:
            self._frames = []
            self._receive(frames)
        else:
            del frames[MOST_FRAMES - 1 :]
            frames.append(self._socket.recv(_NOW, False))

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
            if not self._attended and self._readable():
                self._watch.nudge()
        return True
