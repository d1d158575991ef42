"""The public type of everything that has workers, or stands in for something that has."""

from abc import abstractmethod
from typing import Self

from nestopt.backends.backend import Backend
from nestopt.backends.tally import WorkerStatus


class Simulator(Backend):
    """The type that pools, their views, commands, line servers and mocks share.

    Use it to annotate code that should work with any of them. It is not meant to be subclassed. A
    search also takes a plain or async function, which is not of this type.

    Example:
        >>> import asyncio
        >>> from nestopt.testing import MockSimulator
        >>> async def what_if(simulator: Simulator, x: int) -> float:
        ...     async with simulator:
        ...         return await simulator.view(priority=1)({"x": x}, seed=7)
        >>> asyncio.run(what_if(MockSimulator(noise=0), 3))
        9.0
    """

    @abstractmethod
    async def __aenter__(self) -> Self:
        """Start the workers."""

    @abstractmethod
    async def __aexit__(self, *_: object) -> None:
        """End the workers."""

    @property
    @abstractmethod
    def model(self) -> str | None:
        """The model's name, if it is known."""

    @property
    @abstractmethod
    def workers(self) -> list[WorkerStatus]:
        """A `WorkerStatus` for each worker that is there."""

    @abstractmethod
    def view(self, model: str | None = None, priority: int = 0) -> "Simulator":
        """Make a simulator that shares these workers, for one model or with another priority.

        Args:
            model: The name of the model. By default it is this simulator's own.
            priority: A whole number, of which higher ones go first.

        Returns:
            A simulator that is open whenever this one is.
        """

    @abstractmethod
    async def drain(self, worker_id: str) -> None:
        """Give a worker no more work, and return when it has finished what it has.

        Args:
            worker_id: The `id` of one of the `workers`.
        """
