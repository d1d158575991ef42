"""How many replications go to a worker together, from the time that they have taken so far."""

import math

MOST_IN_CHUNK = 4096
_GROWTH = 8
# The recent time of a replication is a moving average over about so many chunks.
_CHUNKS_REMEMBERED = 30


class Pace:
    """Sizes chunks to take ``target`` seconds, so that slow replications go singly.

    Attributes:
        recent_seconds: The mean time of the latest replications that have finished, or 0.
    """

    def __init__(self, target: float) -> None:
        self._target = target
        self.size = 1
        self.seconds_each = math.inf
        self.recent_seconds = 0.0
        self._chunks = 0

    def record(self, count: int, seconds: float) -> None:
        """Learn from a chunk: shrink at once, and grow by steps."""
        each = max(seconds, 1e-9) / count
        self._chunks = min(self._chunks + 1, _CHUNKS_REMEMBERED)
        self.recent_seconds += (each - self.recent_seconds) / self._chunks
        if each > self.seconds_each and seconds < self._target / 4:
            return  # A short chunk's time is mostly overhead, and says little.
        self.seconds_each = max(each, min(self.seconds_each, self._target) / _GROWTH)
        self.size = max(1, min(int(self._target / self.seconds_each), MOST_IN_CHUNK))

    def share(self, left: int, workers: int) -> int:
        """Size a chunk of ``left`` replications so that the other workers get some too."""
        return min(self.size, max(-(-left // workers), self.worth_a_message))

    @property
    def worth_a_message(self) -> int:
        """The size below which a chunk takes hardly longer than the trip to its worker."""
        return max(1, int(self._target / 20 / self.seconds_each))
