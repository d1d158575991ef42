"""Which workers a pool has, which it turns away, and what it tells the user about them."""

from collections.abc import Callable

import anyio

from nestopt._support.text import as_clause
from nestopt.backends.backend import Status
from nestopt.backends.queue import WorkQueue, logger
from nestopt.backends.queued import ALL_DRAINED
from nestopt.backends.zeromq.link import Link
from nestopt.backends.zeromq.wire import Greeting
from nestopt.errors import PoolError

_MOST_WARNINGS = 100
_LONGEST_ID = 80


class Roster:
    """The workers that have greeted. ``expecting`` says where more could come from.

    ``claim`` lets a launcher tie a new link to its process, or turn it away. ``slots`` is how many
    jobs the workers can run at once. ``strangers`` describes the pool's workers of other models.
    """

    def __init__(self, queue: WorkQueue) -> None:
        self.links: set[Link] = set()
        self.slots = 0
        self.strangers: Callable[[], list[str]] = list
        self.model: str | None = None
        self.expecting = ""
        self.last_refusal = ""
        self.opened = False
        self.claim: Callable[[Link, Greeting], bool] = lambda link, greeting: True
        self.settled = anyio.Event()
        self._queue = queue
        self._failed = 0
        self._drained_instances: set[str] = set()
        self._warned: set[str] = set()

    def admit(self, link: Link, greeting: Greeting) -> bool:
        """Take a worker on. Those that a pool launches as it opens must all name one model."""
        if not self.claim(link, greeting):
            return False
        if self.model and greeting.model not in (None, self.model) and not self.opened:
            self.refuse(link, f"it runs the model {greeting.model!r}, not {self.model!r}")
            return False
        self.model = self.model or greeting.model
        link.greeting = greeting
        link.slots = greeting.slots
        link.is_drained |= greeting.instance in self._drained_instances
        self.links.add(link)
        self._add_slots(link.slots)
        self.settled.set()
        logger.debug("%s has joined.", link.name)
        return True

    def is_named_right(self, link: Link) -> bool:
        """Tell whether a worker has greeted with the model's name, or with none."""
        assert link.greeting is not None
        return link.greeting.model in (None, self.model)

    def discard(self, link: Link) -> None:
        """Take a worker off the roster, if it is on it."""
        if link in self.links:
            self.leave_out(link, "")
            self.links.remove(link)
            self._add_slots(-link.slots)

    def _add_slots(self, change: int) -> None:
        self.slots += change
        self._queue.note_present(self.slots)

    def drain(self, link: Link) -> None:
        """Mark a worker as drained, also for when the same process connects again."""
        link.is_drained = True
        if link.greeting is not None and link.greeting.instance:
            self._drained_instances.add(link.greeting.instance)

    def leave_out(self, link: Link, why: str) -> None:
        """Count a worker out for a reason, or with an empty text, in again."""
        self._add_slots(link.slots * (bool(link.left_out) - bool(why)))
        link.left_out = why
        if why:
            self.last_refusal = left_out_for(link, why)

    def refuse(self, link: Link, why: str) -> None:
        """Turn a worker away. If the user chose it, that is an error of the whole pool."""
        # Until a pool has opened, only the processes that it launched know its address.
        if link.chosen or not self.opened:
            words = f"\nIts last output: {output}" if (output := link.output()) else ""
            self._queue.close(PoolError(f"{link.name} cannot be used: {why}.{words}"))
            self.settled.set()
        else:
            self.turn_away(f"{link.name} was refused: {why}.")

    def turn_away(self, text: str) -> None:
        """Tell the user of a worker that could not join."""
        self.last_refusal = text
        self.warn(text)

    def lose(self, link: Link, what: str) -> None:
        """Count a worker that failed."""
        self._failed += 1
        self.warn(f"{link.name} {what}.")

    def warn(self, text: str) -> None:
        """Log a warning once, so that a worker that fails all night does not fill the disk."""
        if text in self._warned or len(self._warned) >= _MOST_WARNINGS:
            logger.debug("%s", text)
        else:
            self._warned.add(text)
            logger.warning("%s", text)

    def status(self) -> Status:
        """Count the workers, and say what the pool waits for if none can take work."""
        links = [link for link in self.links if not link.left_out]
        busy = sum(len(link.running()) for link in links)
        unlike = [left_out_for(one, one.left_out) for one in self.links if one.left_out]
        left_out = (*unlike, *self.strangers())
        slots = self.slots - sum(link.slots for link in links if link.is_drained)
        waiting_for = ""
        if not links:
            waiting_for = self.expecting
            if refusal := left_out[0] if left_out else self.last_refusal:
                waiting_for += f" ({as_clause(refusal)})"
        elif not slots:
            waiting_for = ALL_DRAINED
        elif busy >= slots and not any(map(_is_at_work, links)):
            waiting_for = f"a worker that passed the timeout to come back, or {self.expecting}"
        return Status(slots, busy, self._failed, waiting_for, left_out=left_out)


def full_name(link: Link) -> str:
    """Name a worker, with the id that it gives itself."""
    id = link.greeting.worker if link.greeting else None
    # The id of a launched worker is the pool's secret.
    return f"{link.name} ({id[:_LONGEST_ID]!r})" if id and link.host is None else link.name


def left_out_for(link: Link, why: str) -> str:
    """Say that a worker is left out."""
    return f"{full_name(link)} is left out: {why}."


def _is_at_work(link: Link) -> bool:
    """Tell whether a worker runs something that the pool has not given up on."""
    is_replaying = any(flight.on_reply for flight in link.flights.values())
    return bool(link.chunks()) or link.is_checked() or is_replaying
