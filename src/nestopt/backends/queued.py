"""A backend that has workers: its settings, its opening and closing, and the views of it."""

from abc import abstractmethod
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, Self, TypeVar

import anyio
import anyio.lowlevel
from anyio.abc import TaskGroup

from nestopt._support.checks import check_integer, check_positive
from nestopt.backends.backend import Status, check_theta
from nestopt.backends.batch import Batch
from nestopt.backends.orders import MAIN_LANE, Lane
from nestopt.backends.provenance import Provenance
from nestopt.backends.queue import WorkQueue
from nestopt.backends.seeds import MAX_SEED, check_seeds
from nestopt.backends.sharing import Sharing
from nestopt.backends.simulator import Simulator
from nestopt.backends.tally import WorkerStatus
from nestopt.backends.waiting import Priorities
from nestopt.errors import ArgumentError, NestoptError, PoolError, ungrouped
from nestopt.problem.goals import Goal
from nestopt.problem.theta import Theta

_T = TypeVar("_T")

ALL_DRAINED = "a worker that has not been drained"
_DRAIN_POLL_SECONDS = 0.02
_MOST_IDS_SHOWN = 8


class QueuedBackend(Simulator):
    """A backend whose workers take chunks from a ``WorkQueue`` inside an ``async with``.

    It can be entered again after it was left, and holds no resource in between.
    """

    _chunk_seconds = 0.01
    #: Whether a run checks that its workers do not disturb each other.
    _workers_can_interfere = True
    #: The model's name, if it is known before anything runs.
    _model: str | None = None

    def __init__(self, *, workers: int = 1, timeout: float | None = None, retries: int = 2) -> None:
        self._workers = check_integer("workers", workers, 1)
        self._timeout = None if timeout is None else check_positive("timeout", timeout)
        self._retries = check_integer("retries", retries, 0)
        self._own_queue: WorkQueue | None = None
        self._lane = MAIN_LANE
        self._priorities = Priorities()
        self._tasks: TaskGroup | None = None
        self._sharing = Sharing()

    @abstractmethod
    async def _operate(self, queue: WorkQueue, ready: Callable[[], None]) -> None:
        """Start the workers, call ``ready``, and keep them at work until cancelled.

        An error comes out of ``async with`` if it is raised before ``ready``, and out of every
        call if it is raised later.
        """

    @property
    def _queue(self) -> WorkQueue | None:
        """The queue that its calls go to, while it is open."""
        return self._own_queue

    @property
    def _is_open(self) -> bool:
        return self._own_queue is not None

    def _new_queue(self) -> WorkQueue:
        queue = WorkQueue(self._retries, self._timeout, self._chunk_seconds)
        queue.priorities = self._priorities
        return queue

    async def __aenter__(self) -> Self:
        if self._tasks is not None:
            raise self._open_already()
        queue = self._new_queue()
        queue.workers = self._workers
        started = anyio.Event()
        self._tasks = await anyio.create_task_group().__aenter__()
        self._own_queue = queue
        self._tasks.start_soon(queue.keep_pauses)
        self._tasks.start_soon(self._supervise, queue, started)
        try:
            await started.wait()
            if queue.error is not None:
                raise queue.error
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        # The task group never sees the block's own error, so it cannot wrap it.
        tasks = self._tasks
        assert tasks is not None
        tasks.cancel_scope.cancel()
        try:
            with ungrouped():
                await tasks.__aexit__(None, None, None)
        finally:
            self._open_queue().close(self._closed())
            self._tasks = None
            self._own_queue = None

    async def _supervise(self, queue: WorkQueue, started: anyio.Event) -> None:
        try:
            with ungrouped():
                await self._operate(queue, started.set)
        except NestoptError as error:
            queue.close(error)
        except Exception as error:
            broken = PoolError(f"The {type(self).__name__} stopped working: {error!r}")
            broken.__cause__ = error
            queue.close(broken)
        finally:
            queue.close(self._closed())
            started.set()

    def _closed(self) -> PoolError:
        if self._sharing.is_lent:
            return PoolError(
                f"This {type(self).__name__} was closed, because the search or the view that had "
                f"opened it failed or was cancelled. To share it, open it yourself with "
                f"`async with` around all that use it."
            )
        return PoolError(
            f"This {type(self).__name__} is not open. Use it inside its `async with` block."
        )

    def _open_already(self) -> PoolError:
        return PoolError(f"This {type(self).__name__} is open already. Enter it only once.")

    def _open_queue(self) -> WorkQueue:
        if (queue := self._queue) is None:
            raise self._closed()
        return queue

    @property
    def model(self) -> str | None:
        """The model's name, if it is known."""
        return self._known_model()

    @property
    def status(self) -> Status:
        """The workers that are there, busy, and lost so far. All are 0 unless it is open."""
        if (queue := self._queue) is None:
            return Status()
        workers = queue.workers - sum(seat.is_drained for seat in queue.seats)
        waiting_for = "" if workers else ALL_DRAINED
        return queue.with_counts(Status(workers, queue.running, queue.losses, waiting_for))

    @property
    def workers(self) -> list[WorkerStatus]:
        """A `WorkerStatus` for each worker that is there. The list is empty unless it is open."""
        if (queue := self._queue) is None:
            return []
        return [seat.status(self._model) for seat in queue.seats]

    def view(self, model: str | None = None, priority: int = 0) -> "View":
        """Make a simulator that shares these workers, for one model or with another priority.

        A free worker takes the highest priority first, and views of equal priority take turns. A
        replication that is running is never interrupted. Make a view before the work that it must
        overtake begins: from then on, lower priorities are handed out in the smallest jobs, and
        nothing is sent ahead to a busy worker.

        Args:
            model: The name that a worker must have greeted with. By default the view has this
                simulator's own model. Only `listen` and `connect` can have several.
            priority: A whole number, of which higher ones go first. This simulator's own is 0.

        Returns:
            A simulator for calls and searches, which is open whenever this one is.

        Raises:
            ArgumentError: An argument is not valid, or no worker could ever have that model.

        Example:
            >>> import asyncio, sys
            >>> async def main():
            ...     async with Command([sys.executable, "-c", "print({x})"]) as command:
            ...         urgent = command.view(priority=10)
            ...         return await urgent({"x": 3}, seed=7)
            >>> asyncio.run(main())
            3.0
        """
        priority = check_integer("priority", priority)
        model = check_model_name(model)
        if model is not None:
            self._expect(model)
        self._priorities.include(priority)
        return View(self, model, priority)

    async def drain(self, worker_id: str) -> None:
        """Give a worker no more work, and return when it has finished what it has.

        It can then be stopped without any loss. It stays in `workers` until it leaves, and a
        process that is started in its place gets work again. If the call is cancelled, the worker
        stays drained.

        Args:
            worker_id: The `id` of one of the `workers`.

        Raises:
            ArgumentError: No worker has that id, or this is a `DaskPool`.
            PoolError: The simulator is not open, or has stopped working.

        Example:
            >>> import asyncio, sys
            >>> async def main():
            ...     async with Command([sys.executable, "-c", "print({x})"], workers=2) as command:
            ...         await command.drain(command.workers[0].id)
            ...         return command.status.workers
            >>> asyncio.run(main())
            1
        """
        await anyio.lowlevel.checkpoint()
        queue = self._open_queue()
        has_work = self._begin_drain(worker_id)
        while queue.error is None:
            if not has_work():
                return
            await anyio.sleep(_DRAIN_POLL_SECONDS)
        raise queue.error

    def _begin_drain(self, worker_id: str) -> Callable[[], bool]:
        """Stop giving a worker work, and give a test of whether it still has some."""
        seats = self._open_queue().seats
        seat = find_worker(worker_id, {seat.id: seat for seat in seats})
        seat.is_drained = True
        return lambda: seat.is_running and seat in seats

    # What follows is for views. A backend that can have several models overrides it.

    def _known_model(self) -> str | None:
        """Give the name of its own model, if that is known without waiting."""
        return self._model

    def _expect(self, model: str) -> None:
        """Note that a view will use the workers of a model, or refuse it if there can be none."""
        if model != self._known_model():
            raise only_one_model(f"A {type(self).__name__}", model)

    def _queue_for(self, model: str | None) -> WorkQueue:
        """Give the queue that the workers of a model take from. Ask again at each use."""
        return self._open_queue()

    async def _identify_model(self, model: str | None) -> str | None:
        return await self._identify()

    def _status_of(self, model: str | None) -> Status:
        return self.status

    def _workers_of(self, model: str | None) -> list[WorkerStatus]:
        return self.workers

    def _recent_run_time(self) -> float:
        return 0.0 if self._queue is None else self._queue.pace.recent_seconds

    def _foresee(self, caller: object, replications: int) -> None:
        if (queue := self._queue) is None:
            return
        queue.foreseen[caller] = replications
        if not replications:
            del queue.foreseen[caller]

    async def _replicate(self, batch: Batch) -> None:
        await self._open_queue().run(batch, self._lane)

    async def __call__(self, theta: Theta, seed: int) -> float:
        # A quicker path than the base class's, whose docstring it shares.
        if type(seed) is not int or not 0 <= seed <= MAX_SEED:
            [seed] = check_seeds([seed])
        if type(theta) is not dict:
            theta = check_theta(theta)
        queue = self._own_queue or self._open_queue()
        if queue.shortcut is not None and (value := queue.shortcut(theta, seed)) is not None:
            return value
        promise, order, position = queue.call(theta, seed, self._lane)
        try:
            answer: float | Exception = await promise
        except BaseException:
            order.withdraw(position)
            raise
        if isinstance(answer, Exception):
            raise answer
        return answer


class View(QueuedBackend):
    """A simulator that shares the workers of another, as `view` makes it.

    It can be used wherever that one can. Entering it opens that one, unless it is open already.
    """

    def __init__(self, whole: QueuedBackend, model: str | None, priority: int) -> None:
        super().__init__(workers=whole._workers)
        self._whole = whole
        self._model = model
        self._lane = Lane(priority)
        self._workers_can_interfere = whole._workers_can_interfere
        # The task that has opened the shared backend through this view, and so must close it.
        self._opener: int | None = None

    def __repr__(self) -> str:
        return f"{self._whole!r}.view(model={self._model!r}, priority={self._lane.priority})"

    @property
    def model(self) -> str | None:
        """The model's name, if it is known."""
        return self._model or self._whole._known_model()

    @property
    def status(self) -> Status:
        """The workers of its model, and all their work, whichever view has asked for it."""
        return self._whole._status_of(self._model)

    @property
    def workers(self) -> list[WorkerStatus]:
        """A `WorkerStatus` for each worker of its model."""
        return self._whole._workers_of(self._model)

    def view(self, model: str | None = None, priority: int = 0) -> "View":
        """Make another view of the same workers, which by default has this view's model."""
        return self._whole.view(self._model if model is None else model, priority)

    async def __aenter__(self) -> Self:
        task = anyio.get_current_task().id
        if self._opener == task:
            raise self._whole._open_already()
        if await self._whole._sharing.join(self._whole):
            self._opener = task
        return self

    async def __aexit__(self, *error: object) -> None:
        sharing = self._whole._sharing
        if self._opener != anyio.get_current_task().id:
            sharing.leave()
            return
        self._opener = None
        if any(part is not None for part in error):
            await sharing.close(self._whole)
        else:
            await sharing.close_after_guests(self._whole)

    async def _operate(self, queue: WorkQueue, ready: Callable[[], None]) -> None:
        raise AssertionError("A view has no workers of its own to start.")

    @property
    def _queue(self) -> WorkQueue | None:
        return None if self._whole._queue is None else self._whole._queue_for(self._model)

    def _closed(self) -> PoolError:
        return self._whole._closed()

    def _begin_drain(self, worker_id: str) -> Callable[[], bool]:
        return self._whole._begin_drain(worker_id)

    async def _identify(self) -> str | None:
        if self._model is None:
            return await self._whole._identify()
        return await self._whole._identify_model(self._model)

    def _provenance(self) -> Provenance:
        return self._whole._provenance()

    def _note_derived(self, derived: Mapping[str, Sequence[str]]) -> None:
        self._whole._note_derived(derived)

    def _check(self, values: Callable[[], Mapping[str, Sequence[Any]]]) -> None:
        self._whole._check(values)

    def _list_outputs(self) -> Collection[str]:
        return self._whole._list_outputs()

    def _takes_no_seed(self, names: Collection[str]) -> bool:
        return self._whole._takes_no_seed(names)

    async def _conclude(self, best: Theta) -> None:
        await self._whole._conclude(best)


def check_model_name(model: object) -> str | None:
    """Check that a model's name is None or a text that is not empty, and return it."""
    if model is not None and not (isinstance(model, str) and model):
        raise ArgumentError(f"model must be a name in quotes, not {model!r}.")
    return model


def only_one_model(simulator: str, model: str) -> ArgumentError:
    """Make the error for a view that asks a simulator of one model for another."""
    return ArgumentError(
        f"{simulator} runs only one model, and {model!r} is not its name. Leave model out of the "
        f"view. For several models, use SimulatorPool.listen or .connect."
    )


def find_worker(worker_id: object, workers: Mapping[str, _T]) -> _T:
    """Give the worker with an id that a user has passed."""
    if isinstance(worker_id, str) and worker_id in workers:
        return workers[worker_id]
    ids = [repr(known) for known in workers]
    if len(ids) > _MOST_IDS_SHOWN:
        ids[_MOST_IDS_SHOWN:] = ["and more"]
    raise ArgumentError(
        f"No worker has the id {worker_id!r}. It may have left. Pass the `id` of one of the "
        f"`workers`, which now are: {', '.join(ids) or 'none'}."
    )


@asynccontextmanager
async def opened(
    simulator: object,
    goal: Goal | None = None,
    repeatable: bool = True,
    on_wait: Callable[[], None] | None = None,
) -> AsyncIterator[None]:
    """Keep a simulator open while nestopt runs a study on it. One that was open stays open.

    From then on, a worker must be seen to work before its failures are blamed on a design. With a
    ``goal``, new workers are compared on the outputs that it needs. A simulator that has no
    workers needs none of this.

    A block that has opened the simulator waits at its end for others that still use it, and calls
    ``on_wait`` before it does.
    """
    async with AsyncExitStack() as stack:
        if isinstance(simulator, QueuedBackend):
            whole = simulator._whole if isinstance(simulator, View) else simulator
            await stack.enter_async_context(whole._sharing.use(whole, on_wait))
            simulator._open_queue().doubts_faults = True
            if goal is not None:
                stack.enter_context(simulator._open_queue().studying(goal, repeatable))
        yield
