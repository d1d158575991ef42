"""A shortcut for a task that makes quick calls one after another.

For a reply that is due in a fraction of a millisecond, the queue and the event loop would take
longer than the whole trip. So the job goes straight to the worker, and the caller waits on the
socket. Anything but a prompt, plain value hands the job over to the usual path.
"""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter

from nestopt.backends.orders import Chunk
from nestopt.backends.queue import WorkQueue
from nestopt.backends.zeromq import wire
from nestopt.backends.zeromq.codec import Malformed
from nestopt.backends.zeromq.link import Link
from nestopt.problem.theta import Theta

_INSTANT_SECONDS = 0.001
_LONE_STREAK = 8
# After this long a call takes the usual path, which gives the other tasks a turn.
_TURN_SECONDS = 0.005
_MOST_MISSES = 8


class Shortcut:
    """Opens a queue's ``shortcut`` while calls are lone and instant.

    ``adopt`` records a job that was sent already: its link, id, chunk and time.
    """

    def __init__(
        self,
        queue: WorkQueue,
        ids: Iterator[str],
        timeout: float | None,
        adopt: Callable[[Link, str, Chunk, float], None],
    ) -> None:
        self._queue = queue
        self._ids = ids
        self._timeout = timeout
        self._adopt = adopt
        self._dispatch = queue.on_work
        self._lone_calls = 0
        self._misses = 0
        self._shy_until = 0.0

    def note_trip(self, link: Link, count: int, sent: float, now: float) -> None:
        """Learn from a job that has just been answered in the usual way."""
        queue = self._queue
        lone = count == 1 and not queue.running and not queue.has_work
        self._lone_calls = self._lone_calls + 1 if lone else 0
        if self._lone_calls >= _LONE_STREAK and self._shy_until < now < sent + _INSTANT_SECONDS:
            queue.shortcut = partial(self._call, link, now + _TURN_SECONDS)

    def _call(self, link: Link, until: float, theta: Theta, seed: int) -> float | None:
        queue = self._queue
        now = perf_counter()
        busy = queue.running or queue.has_work or queue.error or link.is_drained
        if busy or now > until or link.flights or link.asked or link.retired or not link.is_cleared:
            queue.shortcut = None
            return None
        id = next(self._ids)
        try:
            data = wire.job(id, [theta], [seed], link.takes_batches, self._timeout)
        except Malformed:
            return None
        if not link.send(data):
            return None
        if (value := link.snatch(partial(wire.read_value, id))) is None:
            # The worker may live on this very event loop, as a mock does: try ever less often.
            self._shy_until = now + _TURN_SECONDS * 2**self._misses
            self._misses = min(self._misses + 1, _MOST_MISSES)
            queue.shortcut = None
            queue.on_work = partial(self._hand_over, link, id, now)
        else:
            self._misses = 0
            link.tally.completed += 1
            queue.tally.completed += 1
            queue.busy_clock.add(perf_counter() - now)
        return value

    def _hand_over(self, link: Link, id: str, sent: float) -> None:
        """Tie the call that is now in the queue, alone, to the job that was sent for it."""
        self._queue.on_work = self._dispatch
        chunk = self._queue.take(1)
        assert chunk is not None
        self._adopt(link, id, chunk, sent)
