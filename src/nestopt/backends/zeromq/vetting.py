"""Telling a spoiled worker from a design that fails.

A worker is *spoiled* if its history makes it fail: it has run out of memory, or an error has left
a library half open. It fails every design at once, while the other workers hide that from the
outage guard. So a worker's faults are held back until it is seen to work:

1. Its next job usually succeeds. If that fails too, or there is none, it gets a *check*, which
   repeats the last replication that worked on any worker.
2. If the check fails, a launched worker is replaced. The new process gets the check, and then the
   first replication that had failed. That fault is believed if it comes again.
3. A worker that cannot be replaced, or that fails the check when it is new, rests for a while if
   another one works. If none does, the faults are passed on, and the outage guard takes over.
"""

from collections import deque
from time import perf_counter
from typing import Protocol

from nestopt.backends.batch import Outcomes
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import WorkQueue
from nestopt.backends.zeromq.link import Held, Link
from nestopt.backends.zeromq.roster import Roster
from nestopt.problem.theta import Theta

_MOST_HELD = 2
_REST_SECONDS = 5.0
# Until a replication has worked there is no check, and the model may simply be broken.
_MOST_REPLACED_UNCHECKED = 8
_FAILS_THE_CHECK = "fails a replication that worked before"


class Sender(Protocol):
    """What vetting needs of a dispatcher."""

    def send(self, link: Link, chunk: Chunk) -> None:
        """Send a worker a job."""

    def send_check(self, link: Link, theta: Theta, seed: int) -> None:
        """Send a worker a replication that no caller waits for."""

    def remove(self, link: Link, reason: str | None, output: str) -> None:
        """Forget a worker, and put its jobs back in the queue."""


def is_kept_from_work(link: Link) -> bool:
    """Tell whether a worker must get no further job for now."""
    if link.is_barred or link.replays_waiting or link.rests_until is not None:
        return True
    return len(link.held) >= _MOST_HELD or link.is_checked()


class Vetting:
    """Stands between the replies of workers with one slot and the ``queue``."""

    def __init__(self, queue: WorkQueue, roster: Roster, sender: Sender) -> None:
        self._queue = queue
        self._roster = roster
        self._sender = sender
        self._witness: tuple[Theta, int] | None = None
        # Replications that failed on a spoiled worker, and wait for a new one.
        self._retrials: deque[Chunk] = deque()
        self._replaced_unchecked = 0

    @property
    def has_retrials(self) -> bool:
        """Whether a replication that failed on a spoiled worker waits for a new one."""
        return bool(self._retrials)

    def hear(self, link: Link, chunk: Chunk, outcomes: Outcomes, seconds: float) -> None:
        """Pass a reply on, or hold it if the worker has not worked since a fault in it."""
        faults = outcomes.faults()
        success = outcomes.last_success()
        is_believed = link.is_on_trial or (link.works is None and self._witness is None)
        link.is_on_trial = False
        if link.host is not None and _ran_out_of_memory(outcomes, faults):
            # It may go on to work for small designs, and fail only the large ones.
            link.held.append(Held(chunk, outcomes, seconds, min(faults), is_believed))
            self._replace(link, "ran out of memory")
            return
        if success is not None:
            position = chunk.positions[success]
            self._witness = dict(chunk.order.thetas[position]), chunk.order.seeds[position]
            link.works = True
            self._release(link)
        if faults and outcomes.ends_in_doubt():
            link.works = False
            link.held.append(Held(chunk, outcomes, seconds, min(faults), is_believed))
        else:
            self._queue.finish(chunk, outcomes, seconds)

    def check_if_idle(self, link: Link) -> None:
        """Check a worker whose faults are held, if no job of its own is going to settle them."""
        if not link.held or link.flights or link.asked or link.retired or link.is_barred:
            return
        if self._witness is not None:
            self._sender.send_check(link, *self._witness)
        elif link.host is not None and self._replaced_unchecked < _MOST_REPLACED_UNCHECKED:
            self._replaced_unchecked += 1
            self._replace(link, None)
        else:
            self._release(link)

    def hear_check(self, link: Link, works: bool) -> None:
        """Act on the outcome of a check."""
        link.works = works
        is_new = link.retrial is not None
        if not works and link.host is not None and not is_new:
            self._replace(link, _FAILS_THE_CHECK)
        elif not works and any(
            other.works and not other.is_drained for other in self._roster.links
        ):
            self._roster.lose(link, f"{_FAILS_THE_CHECK}, so other workers take its work")
            link.rests_until = perf_counter() + _REST_SECONDS
            self.take_back(link)
        elif is_new:
            self._begin_trial(link)
        else:
            self._release(link)

    def welcome(self, link: Link) -> None:
        """Give a process that has just started a replication that is waiting for one."""
        if link.host is None or not self._retrials:
            return
        link.retrial = self._retrials.popleft()
        if self._witness is None:
            self._begin_trial(link)
        else:
            self._sender.send_check(link, *self._witness)

    def stop_waiting(self) -> None:
        """Let any worker have the replications that wait for a new one, which does not start."""
        while self._retrials:
            self._queue.give_back(self._retrials.pop())

    def take_back(self, link: Link) -> None:
        """Run again what failed on a worker that has not been seen to work since."""
        if link.retrial is not None:
            self._queue.give_back(link.retrial)
            link.retrial = None
        while link.held:
            held = link.held.pop()
            first_is_believed = held.is_believed and held.first_fault == 0
            kept = 1 if first_is_believed else held.first_fault
            if kept:
                # The queue hands out the rest of the chunk again.
                self._queue.finish(held.chunk, held.outcomes.pick(range(kept)), held.seconds)
            else:
                self._queue.give_back(held.chunk)

    def _release(self, link: Link) -> None:
        """Pass on a worker's faults, which are not its own."""
        while link.held:
            held = link.held.pop(0)
            self._queue.finish(held.chunk, held.outcomes, held.seconds)

    def _replace(self, link: Link, why: str | None) -> None:
        assert link.host is not None
        if why is not None:
            self._roster.lose(link, f"{why}, and is started again")
        self._sender.remove(link, None, "")
        link.host.restart()
        # The first replication that failed is now at the front of the queue.
        if self._queue.upcoming() is not None and (chunk := self._queue.take(1)) is not None:
            self._retrials.append(chunk)

    def _begin_trial(self, link: Link) -> None:
        chunk = link.retrial
        assert chunk is not None
        link.retrial = None
        if chunk.wanted:
            link.is_on_trial = True
            self._sender.send(link, chunk)
        else:
            self._queue.give_back(chunk)


def _ran_out_of_memory(outcomes: Outcomes, faults: list[int]) -> bool:
    # Java's OutOfMemoryError ends in the name of Python's.
    return any("MemoryError" in outcomes.failures[place].output for place in faults)
