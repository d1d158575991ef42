"""The jobs of lost workers: what each loss says about them, and where they run again.

A *suspect* is a replication whose try gave no answer. It goes only to a worker that has been heard
from since, because the other workers of a dead host look healthy for some seconds.

A worker with many slots takes many jobs with it. Each then has *room* for half as many jobs that
are as suspect as itself on its next worker, whose other slots do ordinary work. So a replication
that kills workers with n slots runs alone after log2(n) losses, and only then can be blamed.
"""

from bisect import bisect_left, insort
from collections import Counter, deque
from collections.abc import Callable, Collection, Reversible
from itertools import accumulate, islice
from time import perf_counter
from typing import NamedTuple
from weakref import WeakValueDictionary

from nestopt.backends.blame import Loss, Strike
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import WorkQueue
from nestopt.backends.zeromq.link import Link

ALONE = 1
#: The room of a job that no loss speaks against. No worker has as many slots.
ANY_ROOM = 2**30
# Workers that were lost together are reported within this time.
_TOGETHER_SECONDS = 0.1
# A last strike waits at most so long for its worker to come back.
_LONGEST_APPEAL_SECONDS = 10.0
# These bound the work of one turn of the event loop, and the memory.
_MOST_LOOKED_AT = 16
_MOST_REMEMBERED = 4096


class _Case(NamedTuple):
    """A strike that is weighed when it is ``due``. So many ``others`` had outlived the worker."""

    chunk: Chunk
    strike: Strike
    reason: str
    output: str
    sent: float
    others: int
    due: float


def room_of(chunk: Chunk) -> int:
    """Say how many jobs that are as suspect as a chunk may share its worker."""
    for strike in reversed(chunk.strikes):
        if not strike.is_void:
            return strike.room
    return ANY_ROOM


class Suspects:
    """Holds the suspects of a ``queue`` that wait for a verdict, or for a fit worker.

    Args:
        queue: Where the suspects are taken from.
        links: The workers that are there.
        ask: Asks a worker for its greeting.
        refile: Is called when a worker begins or ceases to be ``reserved``.

    Attributes:
        waiting: The suspects that wait for a worker, by their room.
        reserved: The worker with many slots that is being emptied, for a suspect to run alone.
    """

    def __init__(
        self,
        queue: WorkQueue,
        links: Collection[Link],
        ask: Callable[[Link], None],
        refile: Callable[[Link], None],
    ) -> None:
        self.waiting: dict[int, deque[Chunk]] = {}
        self.reserved: Link | None = None
        self._queue = queue
        self._links = links
        self._ask = ask
        self._refile = refile
        self._cases: list[_Case] = []
        self._arrivals: deque[float] = deque(maxlen=_MOST_REMEMBERED)
        self._departures: deque[float] = deque(maxlen=_MOST_REMEMBERED)
        # An entry lasts as long as some worker or replication refers to it.
        self._strikes_by_job: WeakValueDictionary[str, Strike] = WeakValueDictionary()
        self._losses_by_instance: WeakValueDictionary[str, Loss] = WeakValueDictionary()

    def note_arrival(self, link: Link, instance: str | None) -> None:
        """Count a worker that has joined. If it was here before, it has survived its loss."""
        self._arrivals.append(perf_counter())
        if instance is not None:
            if (earlier := self._losses_by_instance.get(instance)) is not None:
                earlier.is_harmless = True
            link.loss = Loss()
            self._losses_by_instance[instance] = link.loss

    def note_departure(self) -> None:
        """Count a worker that has been lost, with or without jobs."""
        self._departures.append(perf_counter())

    def hear_late_reply(self, id: str) -> None:
        """Clear a job whose reply has come after its worker was taken for lost."""
        if (strike := self._strikes_by_job.get(id)) is not None:
            strike.was_answered = True

    def take_in(self, link: Link, reason: str, output: str, is_explained: bool) -> None:
        """Take the jobs that a worker has lost. A crash or a bad reply ``is_explained``."""
        loss = Loss() if is_explained else link.loss
        rooms = _halved(Counter(map(room_of, link.chunks())))
        for place, (id, flight) in reversed(list(enumerate(link.flights.items()))):
            if (chunk := flight.chunk) is None:
                continue
            if place >= link.slots:
                self._queue.give_back(chunk)
                continue
            # A crash in a later job can take the reply to an earlier one with it.
            is_alone = len(chunk) == 1 and (
                len(link.flights) == 1 or (flight.room == ALONE and link.slots > 1)
            )
            if is_alone and is_explained:
                pause = link.host is not None or chunk.tries > 0
                self._queue.lose(chunk, reason, output, pause=pause)
                continue
            strike = Strike(loss, is_alone, rooms[room_of(chunk)])
            if not is_explained:
                self._strikes_by_job[id] = strike
            if is_alone and chunk.strikes and not strike.is_void:
                due = perf_counter() + _TOGETHER_SECONDS
                others = len(self._links) - _count_since(self._arrivals, flight.sent)
                self._cases.append(_Case(chunk, strike, reason, output, flight.sent, others, due))
            else:
                self._queue.interrupt(chunk, strike, reason, output)

    def weigh(self, now: float) -> None:
        """Pass on the strikes for which it is known by now whether other workers lived."""
        cases = self._cases
        self._cases = []
        for case in cases:
            if now < case.due:
                self._cases.append(case)
                continue
            also_lost = max(0, _count_since(self._departures, case.sent) - 1)
            case.strike.has_witnesses = also_lost < case.others / 2
            is_last = self._queue.blame.is_guilty((*case.chunk.strikes, case.strike))
            if is_last and now < case.due + self._appeal_seconds():
                self._cases.append(case)
            else:
                self._queue.interrupt(case.chunk, case.strike, case.reason, case.output)

    def _appeal_seconds(self) -> float:
        """A worker that was only cut off is heard from again once it has finished its job."""
        if not self._queue.blame.answers:
            return 0.0
        return min(2 * self._queue.pace.seconds_each, _LONGEST_APPEAL_SECONDS)

    def add(self, chunk: Chunk) -> None:
        """Have a suspect wait for a worker, behind those of its priority."""
        chunks = self.waiting.setdefault(room_of(chunk), deque())
        self._queue.park(chunk)
        insort(chunks, chunk, key=lambda other: -other.priority)

    def place(self, idle: Reversible[Link]) -> tuple[Link, Chunk] | None:
        """Take a suspect that one of the ``idle`` workers is fit for, by priority and suspicion."""
        self._tidy()
        for room in sorted(self.waiting, key=lambda room: (-self.waiting[room][0].priority, room)):
            chunks = self.waiting[room]
            if self._queue.outranks(chunks[0]):
                return None
            if (link := self._find_worker(chunks[0], room, idle)) is not None:
                self._queue.unpark(chunks[0])
                return link, chunks.popleft()
        return None

    def _tidy(self) -> None:
        """See that the first suspect with each room is still wanted, and still has that room."""
        for room, chunks in list(self.waiting.items()):
            while chunks and not (chunks[0].wanted and room_of(chunks[0]) == room):
                chunk = chunks.popleft()
                if chunk.wanted:
                    self.add(chunk)
                else:
                    self._queue.give_back(chunk)
        self.waiting = {room: chunks for room, chunks in self.waiting.items() if chunks}
        if self.reserved is not None and (self.reserved.retired or ALONE not in self.waiting):
            link = self.reserved
            self.reserved = None
            self._refile(link)

    def _find_worker(self, chunk: Chunk, room: int, idle: Reversible[Link]) -> Link | None:
        # Those that were heard from last come first.
        candidates = list(islice(reversed(idle), _MOST_LOOKED_AT))
        fit = [link for link in candidates if _has_room(link, room)]
        for link in fit:
            if not _must_greet(link, chunk):
                return link
        for link in fit:
            self._ask(link)
        if room == ALONE and candidates and not fit and self.reserved is None:
            self.reserved = min(candidates, key=lambda link: len(link.flights))
            self._refile(self.reserved)
        return None


def _count_since(times: deque[float], start: float) -> int:
    return len(times) - bisect_left(times, start)


def _halved(counts: Counter[int]) -> dict[int, int]:
    """Give the new room for each old one, from how many jobs of a lost worker had each."""
    rooms = sorted(counts)
    as_suspect = accumulate(counts[room] for room in rooms)
    return {room: max(ALONE, jobs // 2) for room, jobs in zip(rooms, as_suspect, strict=True)}


def _has_room(link: Link, room: int) -> bool:
    if room == ALONE:
        return not link.chunks()
    return sum(count for other, count in link.rooms.items() if other <= room) < room


def _must_greet(link: Link, chunk: Chunk) -> bool:
    """Tell whether a worker has yet to show that it is alive, and not about to exit."""
    if link.flights:
        # It would greet only after its jobs, and its loss would blame none of them.
        return False
    if link.heard_at < chunk.lost_at:
        return True
    was_alone = chunk.tries > 0 or any(strike.is_alone for strike in chunk.strikes)
    return was_alone and not link.fresh
