"""The pauses between the tries of a replication, which grow, so that a passing fault can end."""

import math
from collections.abc import Callable

import anyio

from nestopt.backends.orders import Chunk

_FIRST_PAUSE_SECONDS = 0.5
_PAUSE_GROWTH = 4
_LONGEST_PAUSE_SECONDS = 60.0
# Every pause has reached the longest by then, and further powers could overflow.
_MOST_GROWTH_STEPS = 10
# Once a replication has failed all its tries, pauses are seen not to help, and start at this.
_BRIEF_PAUSE_SECONDS = 0.025


class Backoff:
    """Keeps chunks until their next try is due.

    Attributes:
        due: The event loop's time at which the pause of each chunk ends.
    """

    def __init__(self) -> None:
        self.due: dict[Chunk, float] = {}
        self._first_seconds = 0.0
        self._alarm = anyio.CancelScope()

    @property
    def is_running(self) -> bool:
        """Whether `run` has begun. Until then nothing would end a pause."""
        return self._first_seconds > 0

    def add(self, chunk: Chunk, pauses: int) -> None:
        """Keep a chunk for one pause. `pauses` counts its pauses so far, this one included."""
        steps = min(pauses - 1, _MOST_GROWTH_STEPS)
        seconds = self._first_seconds * _PAUSE_GROWTH**steps
        self.due[chunk] = anyio.current_time() + min(seconds, _LONGEST_PAUSE_SECONDS)
        self._alarm.deadline = min(self._alarm.deadline, self.due[chunk])

    def shorten(self) -> None:
        """Make all further pauses brief."""
        self._first_seconds = min(self._first_seconds, _BRIEF_PAUSE_SECONDS)

    async def run(self, release: Callable[[list[Chunk]], None]) -> None:
        """Pass the chunks to `release` when they are due, the oldest first, until cancelled."""
        self._first_seconds = _FIRST_PAUSE_SECONDS
        while True:
            soonest = min(self.due.values(), default=math.inf)
            with anyio.CancelScope(deadline=soonest) as self._alarm:
                await anyio.sleep_forever()
            now = anyio.current_time()
            chunks = [chunk for chunk, due in self.due.items() if due <= now]
            for chunk in chunks:
                del self.due[chunk]
            release(chunks)
