"""The contract between a search and whatever runs its replications.

A backend must implement one method, `_replicate`, which runs a batch and reports each outcome with
`batch.finish`. The other methods with an underscore are hooks that a run calls, and all have
defaults. The methods without one are what users call, and are built on `_replicate`.

A backend with workers, connections or retries subclasses `QueuedBackend` instead, which implements
`_replicate` with a work queue. The docstring of `nestopt.backends` lists the steps for adding one.

Example:
    >>> class Squares(Backend):
    ...     async def _replicate(self, batch):
    ...         values = [theta["x"] ** 2 for theta in batch.thetas]
    ...         batch.finish(range(len(batch)), Outcomes(values))
    >>> anyio.run(Squares(), {"x": 3}, 1)
    9.0
"""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

import anyio
import anyio.lowlevel
import numpy as np
from numpy.typing import NDArray

from nestopt.backends.batch import Batch, Outcomes
from nestopt.backends.provenance import Provenance
from nestopt.backends.seeds import check_seeds
from nestopt.errors import ArgumentError
from nestopt.problem.replies import Failure, as_given
from nestopt.problem.theta import Theta

_T = TypeVar("_T")
_SLICE = 100_000


@dataclass(frozen=True)
class Status:
    """How a simulator's workers are doing at one moment, as its `status` gives it.

    Pools, commands and line servers count `queued`, `completed`, `errors`, `busy_seconds` and
    `worker_seconds`, from the moment at which they are opened. `==` does not compare those five.

    Attributes:
        workers: How many replications can run at once.
        busy: How many are running.
        failed: How often a worker has been lost so far, as by a crash or a timeout.
        waiting_for: Why no worker can take work, or an empty text if one can.
        queued: How many replications wait for a worker.
        completed: How many have been answered so far, with a result or as infeasible.
        errors: How many have ended in an error so far. One that worked at a later try is not
            among them.
        busy_seconds: The seconds for which the workers have been busy, summed over all of them.
            It includes the replications that are still running.
        worker_seconds: The seconds for which the workers have been there, busy or not, summed over
            all of them. A drained worker counts until it leaves.
        left_out: A sentence for each worker that gets no work because it runs another model.

    Example:
        >>> import asyncio, sys
        >>> async def main():
        ...     async with Command([sys.executable, "-c", "print({x})"], workers=2) as command:
        ...         await command({"x": 3}, seed=1)
        ...         return command.status
        >>> status = asyncio.run(main())
        >>> status.workers, status.busy, status.completed, status.errors
        (2, 0, 1, 0)
    """

    workers: int = 0
    busy: int = 0
    failed: int = 0
    waiting_for: str = ""
    left_out: tuple[str, ...] = field(default=(), kw_only=True)
    queued: int = field(default=0, kw_only=True, compare=False)
    completed: int = field(default=0, kw_only=True, compare=False)
    errors: int = field(default=0, kw_only=True, compare=False)
    busy_seconds: float = field(default=0.0, kw_only=True, compare=False)
    worker_seconds: float = field(default=0.0, kw_only=True, compare=False)


def busy_share(before: Status, after: Status) -> float | None:
    """Give the share of their time for which the workers were busy between two moments.

    It is None if they did no work, or if the backend does not count its workers' time.
    """
    busy = after.busy_seconds - before.busy_seconds
    present = after.worker_seconds - before.worker_seconds
    return min(busy / present, 1.0) if busy > 0 and present > 0 else None


class Backend(ABC):
    """Something that runs replications: a pool, a command, a function, or a journal around one."""

    #: Whether a person or their program runs the replications, and vouches for the model.
    _by_hand = False

    @abstractmethod
    async def _replicate(self, batch: Batch) -> None:
        """Return once ``batch.finish`` has been called for every position.

        A replication that fails is finished with a ``Failure``; only a fault of the backend as a
        whole raises. Many calls may be under way at once. A cancelled call withdraws its work.
        """

    async def _identify(self) -> str | None:
        """Name the model, the same on any machine, or give None if it has no name."""
        return None

    def _provenance(self) -> Provenance:
        """Say what else is known of the model without running it. This may read files."""
        return Provenance()

    def _note_derived(self, derived: Mapping[str, Sequence[str]]) -> None:  # noqa: B027
        """Learn the variables behind each derived name, which a function may take instead."""

    def _check(self, values: Callable[[], Mapping[str, Sequence[Any]]]) -> None:  # noqa: B027
        """Refuse, with nothing started, variables that it could not pass on. Most take any."""

    def _takes_no_seed(self, names: Collection[str]) -> bool:
        """Tell whether it is certain that no seed reaches the model beside some names."""
        return False

    def _list_outputs(self) -> Collection[str]:
        """Name the outputs that are certain to be lists. Most show that only in a reply."""
        return ()

    async def _conclude(self, best: Theta) -> None:  # noqa: B027
        """Do what is left to do once a run has its answer. Most have nothing."""

    def _recent_run_time(self) -> float:
        """Give the mean seconds of the latest replications that have finished, or 0 if unknown."""
        return 0.0

    def _foresee(self, caller: object, replications: int) -> None:  # noqa: B027
        """Learn that a caller would order so many more at once, if there were more workers."""

    @property
    def status(self) -> Status:
        """A `Status` with the workers that are there, busy, and lost so far."""
        return Status()

    async def __call__(self, theta: Theta, seed: int) -> float:
        """Run one replication, and give its value.

        Any number of tasks may call at once. Cancelling a call withdraws its replication.

        Args:
            theta: The design, which maps each variable's name to its value. Do not change it until
                the call has returned.
            seed: The seed of its random numbers, a whole number from 0 to 2³¹ − 1.

        Returns:
            The value that the simulator gave.

        Raises:
            SimulationError: The replication failed, gave no value, or called the design infeasible.
            PoolError: The simulator is not open, or has stopped working.
            ArgumentError: A design or a seed is not valid.

        Example:
            >>> import asyncio, sys
            >>> argv = [sys.executable, "-c", "print({x} + {seed})"]
            >>> async def main():
            ...     async with Command(argv) as simulator:
            ...         return await simulator({"x": 2.5}, seed=7)
            >>> asyncio.run(main())
            9.5
        """
        return float((await self.evaluate([theta], [seed]))[0])

    async def outputs(self, theta: Theta, seed: int) -> dict[str, Any]:
        """Run one replication, and give all its outputs.

        Args:
            theta: The design, which maps each variable's name to its value. Do not change it until
                the call has returned.
            seed: The seed of its random numbers, a whole number from 0 to 2³¹ − 1.

        Returns:
            The outputs by name, with `"value"` among them if the simulator gave one.

        Raises:
            SimulationError: The replication failed, or called the design infeasible.
            PoolError: The simulator is not open, or has stopped working.
            ArgumentError: A design or a seed is not valid.

        Example:
            >>> import asyncio, sys
            >>> argv = [sys.executable, "-c", 'print("wait 4"); print({x})']
            >>> async def main():
            ...     async with Command(argv, outputs={"wait": r"wait (.+)"}) as simulator:
            ...         return await simulator.outputs({"x": 2.5}, seed=7)
            >>> asyncio.run(main())
            {'wait': 4.0, 'value': 2.5}
        """
        batch = Batch([check_theta(theta)], check_seeds([seed]))
        await self._replicate(batch)
        if isinstance(answer := only_answer(batch), Failure):
            raise batch.error(0)
        return _with_plain_lists(answer)

    async def evaluate(self, thetas: Iterable[Theta], seeds: Iterable[int]) -> NDArray[np.float64]:
        """Run one replication for each design and seed, as many at once as there are workers.

        Args:
            thetas: The designs. The same one may stand several times.
            seeds: One seed for each design, a whole number from 0 to 2³¹ − 1.

        Returns:
            The values, in the order of `thetas`.

        Raises:
            SimulationError: A replication failed. The others are then withdrawn.
            PoolError: The simulator is not open, or has stopped working.
            ArgumentError: A seed is not valid, or there is not one for each design.

        Example:
            >>> import asyncio, sys
            >>> argv = [sys.executable, "-c", "print({x} + {seed})"]
            >>> async def main():
            ...     async with Command(argv) as simulator:
            ...         return await simulator.evaluate([{"x": 10}, {"x": 20}], seeds=[1, 2])
            >>> asyncio.run(main()).tolist()
            [11.0, 22.0]
        """
        scope = anyio.CancelScope()

        def stop_at_failure(positions: Sequence[int], outcomes: Outcomes) -> None:
            if outcomes.failures:
                scope.cancel()

        batch = Batch(
            await _listed(thetas, list), await _listed(seeds, check_seeds), stop_at_failure
        )
        if len(batch.thetas) != len(batch.seeds):
            raise ArgumentError(
                f"evaluate needs one seed for each theta, "
                f"not {len(batch.seeds)} seeds for {len(batch.thetas)} thetas."
            )
        with scope:
            await self._replicate(batch)
        if batch.failures:
            raise batch.error(min(batch.failures))
        return batch.values


def check_theta(theta: object) -> Theta:
    """Return a user's design as a dict, if it is a mapping."""
    if not isinstance(theta, Mapping):
        raise ArgumentError(f"A theta must map names to values, not be {theta!r}.")
    return dict(theta)


def only_answer(batch: Batch) -> dict[str, Any] | Failure:
    """Give what came of a batch of one, as a function would have returned it."""
    outputs = dict(as_given(batch.outputs.get(0, {})))
    if (failure := batch.failures.get(0)) is None:
        return {**outputs, "value": float(batch.values[0])}
    return outputs if failure.only_outputs and outputs else failure


def _with_plain_lists(outputs: Mapping[str, Any]) -> dict[str, Any]:
    """Give a user the lists that came packed as ordinary lists."""
    plain = dict(outputs)
    for name, output in outputs.items():
        if type(output) is array:
            plain[name] = output.tolist()
        elif type(output) is dict:
            plain[name] = _with_plain_lists(output)
    return plain


async def _listed(items: Iterable[_T], convert: Callable[[Iterable[_T]], list[_T]]) -> list[_T]:
    """Make a list in slices, so that millions of items do not hold up the event loop."""
    listed: list[_T] = []
    rest = iter(items)
    while True:
        start = len(listed)
        part = (
            items[start : start + _SLICE]
            if isinstance(items, np.ndarray | list)
            else islice(rest, _SLICE)
        )
        listed += convert(part)
        if len(listed) < start + _SLICE:
            return listed
        await anyio.lowlevel.checkpoint()
