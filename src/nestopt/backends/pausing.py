"""Pausing one search, while others go on with the same workers.

A search makes its `Pause` the current one for all its tasks. Whatever starts a replication for it
looks at that pause first, and whatever measures its time leaves the paused seconds out.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import anyio


class Pause:
    """A switch, and a clock that stands still while it is on. Threads may only read it."""

    def __init__(self) -> None:
        self.is_on = False
        self._since = 0.0
        self._earlier_seconds = 0.0
        self._on_end: dict[Callable[[], object], None] = {}

    def begin(self) -> None:
        """Switch it on, unless it is on."""
        if not self.is_on:
            self._since = time.monotonic()
            self.is_on = True

    def end(self) -> None:
        """Switch it off, and wake whatever waits for that."""
        self._earlier_seconds = self.seconds
        self.is_on = False
        callbacks = self._on_end
        self._on_end = {}
        for callback in callbacks:
            callback()

    def call_at_end(self, callback: Callable[[], object]) -> None:
        """Have a function called once, when it is next switched off."""
        self._on_end[callback] = None

    async def wait_until_over(self) -> None:
        """Return when it is off. If it is off already, no other task gets a turn."""
        while self.is_on:
            ended = anyio.Event()
            self.call_at_end(ended.set)
            await ended.wait()

    def reset_clock(self) -> None:
        """Forget the seconds for which it has been on so far."""
        self._earlier_seconds = 0.0
        self._since = time.monotonic()

    @property
    def seconds(self) -> float:
        """For how long it has been on, in all."""
        return self._earlier_seconds + (time.monotonic() - self._since if self.is_on else 0.0)

    def current_time(self) -> float:
        """Give the event loop's time, less the paused seconds."""
        return anyio.current_time() - self.seconds

    async def sleep(self, seconds: float) -> None:
        """Sleep for some seconds, of which paused ones do not count."""
        while True:
            await self.wait_until_over()
            paused_before = self.seconds
            await anyio.sleep(seconds)
            seconds = self.seconds - paused_before
            if not seconds:
                return


#: The pause of whatever is no part of a search. It is never switched on.
NO_PAUSE = Pause()
_current = ContextVar("nestopt_pause", default=NO_PAUSE)


def current_pause() -> Pause:
    """Give the pause of the search that this task works for."""
    return _current.get()


@contextmanager
def subject_to(pause: Pause) -> Iterator[None]:
    """Make a pause the current one for a block, and for the tasks that are started in it."""
    token = _current.set(pause)
    try:
        yield
    finally:
        _current.reset(token)
