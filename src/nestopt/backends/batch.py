"""Replications that are asked for together, and what came of each."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from nestopt.errors import SimulationError
from nestopt.problem.purposes import Purpose
from nestopt.problem.replies import Failure, Outputs
from nestopt.problem.theta import Theta


@dataclass(frozen=True, eq=False)
class Origin:
    """The worker that gave some outcomes.

    Attributes:
        name: What a message calls it.
        revision: What stands for its code, if anything does.
        is_there: Tells whether it can still be given a replication.
        replay: Runs a replication on it, or gives None if it has gone.
        is_launched_at_opening: Whether a pool started it as it opened. All those are alike.
    """

    name: str
    revision: str | None
    is_there: Callable[[], bool]
    replay: "Callable[[Theta, int], Awaitable[Outcomes | None]]"
    is_launched_at_opening: bool = False


@dataclass
class Outcomes:
    """What came of some replications. The keys of both mappings are places in ``values``.

    A value is finite, unless its place is in ``failures``; then it is NaN. The ``origin`` is
    known where workers are compared with each other.
    """

    values: list[float] = field(default_factory=list)
    outputs: dict[int, Outputs] = field(default_factory=dict)
    failures: dict[int, Failure] = field(default_factory=dict)
    origin: Origin | None = field(default=None, compare=False)

    def faults(self) -> list[int]:
        """List the places of the failures that are no answer from the simulator."""
        return [place for place, failure in self.failures.items() if not failure.is_answer]

    def last_success(self) -> int | None:
        """Give the place of the last replication that gave a value or outputs, if any did."""
        for place in reversed(range(len(self.values))):
            failure = self.failures.get(place)
            if failure is None or failure.only_outputs:
                return place
        return None

    def ends_in_doubt(self) -> bool:
        """Tell whether there is a fault after which the simulator was not seen to work."""
        faults = self.faults()
        return bool(faults) and max(faults) >= (self.last_success() or 0)

    def pick(self, places: Sequence[int]) -> "Outcomes":
        """Give the outcomes at some places."""
        return Outcomes(
            [self.values[place] for place in places],
            {n: self.outputs[place] for n, place in enumerate(places) if place in self.outputs},
            {n: self.failures[place] for n, place in enumerate(places) if place in self.failures},
            self.origin,
        )


Listener: TypeAlias = Callable[[Sequence[int], Outcomes], None]


class Batch:
    """Replications that a backend fills in as they finish, in any order.

    Attributes:
        thetas: The design of each replication.
        seeds: The seed of each replication.
        listener: Hears of every part as it finishes, on the event loop. It must not block or raise.
        series: Batches of one series are wanted in the order in which they were asked for.
        purpose: Why they are run. A journal stores it with each replication.
        values: The value of each, which is NaN until it has finished, or if it has failed.
        outputs: The other outputs, by position.
        failures: The failures, by position.
    """

    __slots__ = (
        "failures",
        "listener",
        "outputs",
        "purpose",
        "seeds",
        "series",
        "thetas",
        "values",
    )

    def __init__(
        self,
        thetas: Sequence[Theta],
        seeds: Sequence[int],
        listener: Listener | None = None,
        series: object = None,
        purpose: Purpose = Purpose.SEARCH,
    ) -> None:
        self.thetas = thetas
        self.seeds = seeds
        self.listener = listener
        self.series = series
        self.purpose = purpose
        self.values = np.full(len(seeds), np.nan)
        self.outputs: dict[int, Outputs] = {}
        self.failures: dict[int, Failure] = {}

    def __len__(self) -> int:
        return len(self.seeds)

    def finish(self, positions: Sequence[int], outcomes: Outcomes) -> None:
        """Record the outcomes of the replications at ``positions``, once for each position."""
        if type(positions) is range:
            self.values[positions.start : positions.stop : positions.step] = outcomes.values
        else:
            self.values[list(positions)] = outcomes.values
        for place, outputs in outcomes.outputs.items():
            self.outputs[positions[place]] = outputs
        for place, failure in outcomes.failures.items():
            self.failures[positions[place]] = failure
        if self.listener is not None:
            self.listener(positions, outcomes)

    def error(self, position: int) -> SimulationError:
        """Make the error for the replication that failed at ``position``."""
        failure = self.failures[position]
        theta = dict(self.thetas[position])
        error = SimulationError(failure.reason, theta, self.seeds[position], failure.output)
        error.__cause__ = failure.cause
        return error


class Part(Batch):
    """Some positions of a batch, as a batch of their own that keeps nothing.

    ``listener`` hears what finishes, by its positions in the whole, and passes that on as it likes.
    """

    __slots__ = ("_positions",)

    def __init__(self, whole: Batch, positions: Sequence[int], listener: Listener) -> None:
        self.listener = listener
        self.series = whole.series
        self.purpose = whole.purpose
        self._positions = None if len(positions) == len(whole) else positions
        self.thetas = whole.thetas
        self.seeds = whole.seeds
        if self._positions is not None:
            self.thetas = [whole.thetas[position] for position in positions]
            self.seeds = [whole.seeds[position] for position in positions]

    def finish(self, positions: Sequence[int], outcomes: Outcomes) -> None:
        if self._positions is not None:
            positions = [self._positions[place] for place in positions]
        assert self.listener is not None
        self.listener(positions, outcomes)
