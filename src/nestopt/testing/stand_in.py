"""What a simulator for tests needs in order to stand wherever a pool does."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import anyio
import anyio.lowlevel

from nestopt._support.checks import check_integer
from nestopt.backends.backend import Status
from nestopt.backends.batch import Batch, Outcomes, Part
from nestopt.backends.functions.in_process import as_backend
from nestopt.backends.provenance import Provenance
from nestopt.backends.queued import check_model_name, find_worker
from nestopt.backends.simulator import Simulator
from nestopt.backends.tally import Tally, WorkerClock, WorkerStatus
from nestopt.errors import ArgumentError
from nestopt.problem.theta import Theta

_DRAIN_POLL_SECONDS = 0.005


@dataclass
class _Worker:
    """A worker in name only, which runs any number of replications at once."""

    id: str
    running: int = 0
    tally: Tally = field(default_factory=Tally)


class StandIn(Simulator):
    """A simulator that answers on the event loop, and needs no opening.

    It has one worker, for which nothing ever waits, so priorities make no difference. When that
    worker is drained, a new one takes its place.
    """

    def __init__(self, model: str | None) -> None:
        self._model = check_model_name(model)
        self._in_process = as_backend(self._answer_at_work)
        self._crew = [_Worker("0")]
        self._busy_clock = WorkerClock()

    @abstractmethod
    async def _answer(self, theta: Theta, seed: int) -> object:
        """Give what a simulator function would return."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        """Close nothing. Code that opens a pool can open this in its place."""

    @property
    def model(self) -> str | None:
        """The model's name, if it has one."""
        return self._model

    @property
    def status(self) -> Status:
        """The status of the calls in this process. Those through a pool are not counted."""
        return Status(
            workers=max(1, self._running),
            busy=self._running,
            completed=sum(worker.tally.completed for worker in self._crew),
            errors=sum(worker.tally.errors for worker in self._crew),
            busy_seconds=self._busy_clock.seconds,
        )

    @property
    def workers(self) -> list[WorkerStatus]:
        """The workers that have been drained, and then the one that takes all new work."""
        return [
            WorkerStatus(
                id=worker.id,
                model=self._model,
                running=worker.running,
                completed=worker.tally.completed,
                errors=worker.tally.errors,
                drained=worker is not self._crew[-1],
                name="A worker in this process",
            )
            for worker in self._crew
        ]

    def view(self, model: str | None = None, priority: int = 0) -> Simulator:
        """Make a view, as a pool does. Without a name of its own, it answers for any model.

        Args:
            model: The name of the model. By default it is this simulator's own.
            priority: A whole number. It has no effect, since no call ever waits.

        Returns:
            A simulator that gives the same answers.

        Raises:
            ArgumentError: An argument is not valid, or this simulator has another name.
        """
        check_integer("priority", priority)
        if check_model_name(model) is not None and self._model not in (None, model):
            raise ArgumentError(
                f"This simulator runs the model {self._model!r}, not {model!r}. For several "
                f"models, use mock.pool(beside=[another_mock])."
            )
        return _View(self, model or self._model)

    async def drain(self, worker_id: str) -> None:
        """Replace a worker by a new one, and return when it has finished what it has.

        Args:
            worker_id: The `id` of one of the `workers`.

        Raises:
            ArgumentError: No worker has that id.
        """
        await anyio.lowlevel.checkpoint()
        worker = find_worker(worker_id, {worker.id: worker for worker in self._crew})
        if worker is self._crew[-1]:
            self._crew.append(_Worker(str(len(self._crew))))
        while worker.running:  # noqa: ASYNC110 (an event would tie it to one event loop)
            await anyio.sleep(_DRAIN_POLL_SECONDS)

    @property
    def _running(self) -> int:
        return sum(worker.running for worker in self._crew)

    async def _replicate(self, batch: Batch) -> None:
        def hear(positions: Sequence[int], outcomes: Outcomes) -> None:
            self._last_to_answer.tally.add(outcomes)
            batch.finish(positions, outcomes)

        await self._in_process._replicate(Part(batch, range(len(batch)), hear))

    async def _answer_at_work(self, theta: Theta, seed: int) -> object:
        worker = self._crew[-1]
        worker.running += 1
        self._busy_clock.set_count(self._running)
        try:
            return await self._answer(theta, seed)
        finally:
            worker.running -= 1
            self._busy_clock.set_count(self._running)
            # Its outcome is heard before any other task has a turn.
            self._last_to_answer = worker


class _View(Simulator):
    """A stand-in under the name of one model."""

    def __init__(self, whole: StandIn, model: str | None) -> None:
        self._whole = whole
        self._model = model

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        """Close nothing."""

    @property
    def model(self) -> str | None:
        return self._model

    @property
    def status(self) -> Status:
        return self._whole.status

    @property
    def workers(self) -> list[WorkerStatus]:
        return self._whole.workers

    def view(self, model: str | None = None, priority: int = 0) -> Simulator:
        return self._whole.view(self._model if model is None else model, priority)

    async def drain(self, worker_id: str) -> None:
        await self._whole.drain(worker_id)

    async def _replicate(self, batch: Batch) -> None:
        await self._whole._replicate(batch)

    async def _identify(self) -> str | None:
        return self._model or await self._whole._identify()

    def _provenance(self) -> Provenance:
        return self._whole._provenance()
