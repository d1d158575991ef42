"""What a pool knows of one worker."""

import itertools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeAlias

from nestopt.backends.batch import Origin, Outcomes
from nestopt.backends.blame import Loss
from nestopt.backends.orders import Chunk
from nestopt.backends.tally import Tally
from nestopt.backends.zeromq.wire import Greeting
from nestopt.problem.replies import Failure

OnReply: TypeAlias = Callable[[Outcomes], None]


class Host(Protocol):
    """The launched process behind a link."""

    startup_seconds: float
    worked: bool

    def output(self) -> str:
        """Give the end of what it has printed."""

    def disconnected(self) -> None:
        """Find out why its connection closed, dismiss its links, and start another."""

    def restart(self) -> None:
        """End it, through no fault of the jobs that it still has, and start another."""


@dataclass(slots=True)
class Flight:
    """A job that has not been answered.

    It has no ``chunk`` once the pool has given up on it, or if it only checks the worker.
    ``on_reply`` is set if that check is a replay, and hears what comes of it.
    """

    chunk: Chunk | None
    sent: float
    started: float
    unwanted_since: float | None = None
    is_check: bool = False
    # For a suspect, the room with which it was placed. See ``suspects``.
    room: int | None = None
    on_reply: OnReply | None = None

    def fail_replay(self, reason: str) -> None:
        """Tell whoever waits for this replay, if it is one, that no reply will count."""
        if self.on_reply is not None:
            self.on_reply(Outcomes([math.nan], failures={0: Failure(reason)}))
            self.on_reply = None


class Held(NamedTuple):
    """A reply with faults that may be the worker's own. See ``vetting``.

    ``is_believed`` is whether nothing before its first replication can have spoiled the worker.
    """

    chunk: Chunk
    outcomes: Outcomes
    seconds: float
    first_fault: int
    is_believed: bool


@dataclass(slots=True, eq=False)
class Link:
    """One connection. ``send`` tells whether the worker was there; ``snatch`` is its channel's."""

    name: str
    send: Callable[[bytes], bool]
    snatch: Callable[[Callable[[bytes], float | None]], float | None]
    # Whether the user named this worker, so that its being the wrong one is the user's mistake.
    chosen: bool = False
    # For the ``census``: its place in the order of arrival, its id, and what it has done.
    number: int = field(default_factory=itertools.count().__next__)
    id: str = ""
    tally: Tally = field(default_factory=Tally)
    is_drained: bool = False
    greeting: Greeting | None = None
    host: Host | None = None
    slots: int = 1
    flights: dict[str, Flight] = field(default_factory=dict)
    # Greetings that were asked for and have not come. The worker gets no job meanwhile.
    asked: int = 0
    # Whether it has greeted since its last job, and so was not dying when it answered that.
    fresh: bool = True
    # What was wrong with a message since the last greeting, and how many were unreadable.
    complaint: str = ""
    unreadable: int = 0
    heard_at: float = 0.0
    retired: bool = False
    # Whether it has said that it was told to stop. No job is then to blame for its loss.
    is_leaving: bool = False
    # What is known of its loss, which may be before the pool has noticed that.
    loss: Loss = field(default_factory=Loss)
    # How many of its jobs are suspects with each room.
    rooms: Counter[int] = field(default_factory=Counter)
    # The key of its crew in a ``Fleet``.
    crew: str | None = None
    # For ``admission``: whether its replies count, whether it gets no job for now, and why it is
    # left out, if it is.
    is_cleared: bool = False
    is_barred: bool = False
    left_out: str = ""
    # What its replies are marked with, and how many replays wait for it to have room.
    origin: Origin | None = None
    replays_waiting: int = 0
    # The rest is for vetting. This is whether it worked when last heard, or None before that.
    works: bool | None = None
    held: list[Held] = field(default_factory=list)
    # What failed on the process that this one replaces, and whether that is the job it now runs.
    retrial: Chunk | None = None
    is_on_trial: bool = False
    rests_until: float | None = None

    @property
    def takes_batches(self) -> bool:
        """Whether its jobs have the form of a batch."""
        return self.greeting is not None and self.greeting.batch is not None

    @property
    def revision(self) -> str | None:
        """The revision that it has greeted with."""
        return self.greeting.revision if self.greeting else None

    @property
    def is_in_service(self) -> bool:
        """Whether it may ever get another job."""
        return not (self.retired or self.is_leaving or self.is_drained)

    def is_checked(self) -> bool:
        """Tell whether it is running a check."""
        return not self.works and any(flight.is_check for flight in self.flights.values())

    def chunks(self) -> list[Chunk]:
        """List the chunks that the pool still expects from this worker, oldest first."""
        return [flight.chunk for flight in self.flights.values() if flight.chunk is not None]

    def free_room(self, flight: Flight) -> None:
        """Stop counting a job among its suspects."""
        if flight.room is not None:
            self.rooms[flight.room] -= 1
            flight.room = None

    def running(self) -> list[Flight]:
        """List the jobs that the worker has begun, as opposed to one that waits in its socket."""
        return list(self.flights.values())[: self.slots]

    def has_work(self) -> bool:
        """Tell whether the pool still waits for anything from it."""
        is_awaited = (
            flight.chunk is not None or flight.is_check for flight in self.flights.values()
        )
        return bool(self.held) or any(is_awaited)

    def output(self) -> str:
        """Give the worker's last output, if the pool can see it."""
        return self.host.output() if self.host else ""
