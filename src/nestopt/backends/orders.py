"""Work that callers are waiting for, and the chunks in which it is handed out."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import anyio

from nestopt.backends.batch import Batch, Outcomes
from nestopt.backends.blame import Strike
from nestopt.backends.pausing import NO_PAUSE, current_pause
from nestopt.backends.wakeups import Promise
from nestopt.errors import SimulationError
from nestopt.problem.theta import Theta

T = TypeVar("T")
_numbers = itertools.count()


@dataclass(frozen=True, slots=True, eq=False)
class Lane:
    """What the orders of one view have in common. Two lanes differ even with the same priority."""

    priority: int


#: The lane of the orders that are given to a backend itself, and not to a view of it.
MAIN_LANE = Lane(0)


class Order(ABC):
    """Replications that are handed out from the front. ``taken`` of them have been."""

    series: object = None
    #: While this is on, none of it is handed out.
    pause = NO_PAUSE

    def __init__(self, thetas: Sequence[Theta], seeds: Sequence[int], lane: Lane) -> None:
        self.lane = lane
        self.thetas = thetas
        self.seeds = seeds
        self.taken = 0
        self.number = next(_numbers)
        self.running: set[Chunk] = set()

    @abstractmethod
    def wanted(self, positions: Sequence[int]) -> Sequence[int]:
        """Keep the positions that somebody still waits for."""

    @abstractmethod
    def finish(self, positions: Sequence[int], outcomes: Outcomes) -> None:
        """Hand the outcomes at ``positions`` to whoever waits for them."""

    @abstractmethod
    def fail(self, positions: Sequence[int], error: Exception) -> None:
        """Raise ``error`` in whoever waits for ``positions``."""

    def waiting(self) -> int:
        """Count the replications that somebody waits for, and that may be handed out."""
        if self.pause.is_on:
            return 0
        return len(self.wanted(range(self.taken, len(self.seeds))))

    def abandon_unwanted(self) -> None:
        """Tell those who run chunks of this order that nobody waits for any longer."""
        for chunk in [chunk for chunk in self.running if not chunk.wanted]:
            chunk.on_abandon()


class BatchOrder(Order):
    """One caller's batch."""

    def __init__(self, batch: Batch, lane: Lane = MAIN_LANE) -> None:
        super().__init__(batch.thetas, batch.seeds, lane)
        self.pause = current_pause()
        self.over = anyio.Event()
        self.error: Exception | None = None
        self._batch = batch
        self.series = batch.series
        self._unfinished = len(batch)

    def wanted(self, positions: Sequence[int]) -> Sequence[int]:
        return () if self.over.is_set() else positions

    def finish(self, positions: Sequence[int], outcomes: Outcomes) -> None:
        if self.over.is_set():
            return
        self._batch.finish(positions, outcomes)
        self._unfinished -= len(positions)
        if not self._unfinished:
            self.over.set()

    def fail(self, positions: Sequence[int], error: Exception) -> None:
        if not self.over.is_set():
            self.error = error
            self.over.set()


class CallOrder(Order):
    """Single calls from many tasks, gathered so that they travel together.

    Each caller's promise is given a value, or the error to raise.
    """

    thetas: list[Theta]
    seeds: list[int]

    def __init__(self, lane: Lane) -> None:
        super().__init__([], [], lane)
        self.promises: list[Promise] = []
        self._withdrawn: set[int] = set()

    def withdraw(self, position: int) -> None:
        """Note that the caller at ``position`` was cancelled."""
        self._withdrawn.add(position)
        self.abandon_unwanted()

    def wanted(self, positions: Sequence[int]) -> Sequence[int]:
        if not self._withdrawn:
            return positions
        return [position for position in positions if position not in self._withdrawn]

    def finish(self, positions: Sequence[int], outcomes: Outcomes) -> None:
        if not outcomes.failures:
            self._answer(positions, outcomes.values)
            return
        answers: list[float | Exception] = list(outcomes.values)
        for place, failure in outcomes.failures.items():
            theta = self.thetas[positions[place]]
            seed = self.seeds[positions[place]]
            error = SimulationError(failure.reason, dict(theta), seed, failure.output)
            answers[place] = error
            error.__cause__ = failure.cause
        self._answer(positions, answers)

    def fail(self, positions: Sequence[int], error: Exception) -> None:
        self._answer(positions, [error] * len(positions))

    def _answer(self, positions: Sequence[int], answers: Sequence[float | Exception]) -> None:
        for position, answer in zip(positions, answers, strict=True):
            if not (promise := self.promises[position]).done():
                promise.set_result(answer)


class Chunk:
    """Replications of one order that go to one worker together.

    ``losses`` counts the times that it was under way when a worker was lost, last at ``lost_at``.
    ``tries`` counts those that were certainly its own doing, and ``strikes`` lists those that may
    have been. Whoever runs the chunk may set ``on_abandon``, to hear that nobody waits for it any
    longer, and ``last_words``, for the error of a timeout.
    """

    __slots__ = (
        "last_words",
        "losses",
        "lost_at",
        "on_abandon",
        "order",
        "positions",
        "strikes",
        "tries",
    )

    def __init__(
        self, order: Order, positions: Sequence[int], losses: int = 0, tries: int = 0
    ) -> None:
        self.order = order
        self.positions = positions
        self.losses = losses
        self.tries = tries
        self.strikes: tuple[Strike, ...] = ()
        self.lost_at = 0.0
        self.on_abandon: Callable[[], object] = _ignore
        self.last_words: Callable[[], str] = str

    def __len__(self) -> int:
        return len(self.positions)

    def part(self, positions: Sequence[int]) -> "Chunk":
        """Make a chunk of some of its positions, with the same history."""
        part = Chunk(self.order, positions, self.losses, self.tries)
        part.strikes = self.strikes
        part.lost_at = self.lost_at
        return part

    @property
    def thetas(self) -> Sequence[Theta]:
        """The designs. They are the caller's own objects: do not change them."""
        return _pick(self.order.thetas, self.positions)

    @property
    def seeds(self) -> Sequence[int]:
        """The seeds, in the order of the designs."""
        return _pick(self.order.seeds, self.positions)

    @property
    def priority(self) -> int:
        """The priority of the view that asked for it."""
        return self.order.lane.priority

    @property
    def suspect(self) -> bool:
        """Whether it may have brought a worker down."""
        return self.losses > 0

    @property
    def wanted(self) -> bool:
        """Whether anybody still waits for any of it."""
        return bool(self.order.wanted(self.positions))


def _pick(items: Sequence[T], positions: Sequence[int]) -> Sequence[T]:
    if type(positions) is range:
        return items[positions.start : positions.stop]
    return [items[position] for position in positions]


def _ignore() -> None:
    pass
