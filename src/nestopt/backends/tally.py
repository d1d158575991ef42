"""Counting the work that a backend, and each of its workers, has done."""

from dataclasses import dataclass, field
from time import perf_counter

from nestopt.backends.batch import Outcomes


@dataclass(frozen=True, kw_only=True)
class WorkerStatus:
    """How one worker is doing at one moment, as a pool's `workers` lists it.

    Attributes:
        id: What `drain` takes. No two workers of a pool have the same id at once.
        model: The name of the model that it runs, or None if it has not given one.
        running: How many jobs it is running. A job is one replication, or several quick ones.
        completed: How many replications it has answered, with a result or as infeasible.
        errors: How many of its tries have ended in an error or passed the timeout.
        drained: Whether `drain` has been called for it.
        name: What the log calls it, with its address if it has one.

    Example:
        >>> import asyncio, sys
        >>> async def main():
        ...     async with Command([sys.executable, "-c", "print({x})"]) as command:
        ...         await command({"x": 3}, seed=1)
        ...         return command.workers
        >>> [worker] = asyncio.run(main())
        >>> worker.id, worker.running, worker.completed, worker.errors
        ('0', 0, 1, 0)
    """

    id: str
    model: str | None
    running: int
    completed: int
    errors: int
    drained: bool
    name: str


@dataclass(slots=True)
class Tally:
    """The replications that have ended. Each is either ``completed`` or one of the ``errors``."""

    completed: int = 0
    errors: int = 0

    def add(self, outcomes: Outcomes) -> None:
        """Count the replications of a reply."""
        errors = len(outcomes.faults()) if outcomes.failures else 0
        self.completed += len(outcomes.values) - errors
        self.errors += errors


class WorkerClock:
    """Adds up the seconds that workers spend in one state, such as busy, also while they are."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self.count = 0
        self._since = 0.0

    @property
    def seconds(self) -> float:
        """The sum over all workers, up to now."""
        return self._seconds + self.count * (perf_counter() - self._since)

    def set_count(self, count: int) -> None:
        """Note how many workers are in that state from now on."""
        now = perf_counter()
        self._seconds += self.count * (now - self._since)
        self.count = count
        self._since = now

    def add(self, seconds: float) -> None:
        """Count work that was timed elsewhere."""
        self._seconds += seconds


@dataclass(slots=True, eq=False)
class Seat:
    """A worker that is a task in this process, which runs one chunk at a time."""

    id: str
    name: str = "A worker"
    tally: Tally = field(default_factory=Tally)
    is_running: bool = False
    is_drained: bool = False

    def status(self, model: str | None) -> WorkerStatus:
        """Describe it as it is now."""
        return WorkerStatus(
            id=self.id,
            model=model,
            running=int(self.is_running),
            completed=self.tally.completed,
            errors=self.tally.errors,
            drained=self.is_drained,
            name=self.name,
        )
