"""A simulator spread over the workers of a Dask cluster."""

import importlib
import importlib.util
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from nestopt._support.threads import in_thread
from nestopt.backends.backend import Backend, Status
from nestopt.backends.functions.answers import model_name
from nestopt.backends.functions.calls import RestsOn
from nestopt.backends.functions.in_process import AnySimulator, as_backend, is_async
from nestopt.backends.provenance import Provenance
from nestopt.backends.queue import Lost, WorkQueue, logger
from nestopt.backends.queued import QueuedBackend
from nestopt.backends.tally import WorkerStatus
from nestopt.errors import ArgumentError, PoolError
from nestopt.problem.theta import Theta

if TYPE_CHECKING:
    from distributed import Client

    from nestopt.backends.dask.dispatch import Dispatcher


class DaskPool(QueuedBackend):
    """A simulator on the workers of a Dask cluster, with the same result as a local run.

    Open it with `async with`, or give it to a search, which does so. A copy of the simulator is
    opened beside each Dask worker, also beside those that join later. A plain function runs one
    replication at a time on each, so give the cluster one single-threaded worker for each core.
    It needs the extra `dask`.

    Args:
        simulator: A function, or a `SimulatorPool.launch(...)` or `Command` that is not open. It
            travels by cloudpickle, and a function takes the state of your own modules with it.
            Programs and the files to copy or link must be at the same paths on every worker.
        client: A `dask.distributed.Client`, which is left open, or a scheduler's address.
        retries: How often a replication is run again after its Dask worker has died.

    Raises:
        ArgumentError: An argument is not valid, or the simulator is open or cannot be pickled.
        PoolError: Dask is not installed.

    Example:
        The scheduler is first contacted when the pool is opened, here by `asyncio.run(main())`.

        >>> def cost(theta, seed):
        ...     return (theta["x"] - 7) ** 2
        >>> pool = DaskPool(cost, "tcp://127.0.0.1:8786")
        >>> async def main():
        ...     async with pool:
        ...         return await minimize(pool, Space({"x": Integer(0, 30)}), indifference=0.5)
        >>> pool.status.workers
        0
    """

    # A Dask task costs about 10 ms.
    _chunk_seconds = 0.25

    def __init__(
        self, simulator: AnySimulator, client: "Client | str", *, retries: int = 2
    ) -> None:
        super().__init__(retries=retries)
        if importlib.util.find_spec("distributed") is None:
            raise PoolError(
                "DaskPool needs Dask, which is not installed. Install nestopt with its `dask` "
                'extra, or run: pip install "dask[distributed]"'
            )
        self._client = _check_client(client)
        self._packed = _pack(simulator)
        self._most_each = _most_at_once(simulator)
        self._model = None if isinstance(simulator, Backend) else model_name(simulator)
        self._simulator = simulator
        self._derived: dict[str, Sequence[str]] = {}
        self._dispatcher: Dispatcher | None = None

    async def _operate(self, queue: WorkQueue, ready: Callable[[], None]) -> None:
        # Importing Dask takes a second, for which the event loop must not stand still.
        await in_thread(importlib.import_module, "nestopt.backends.dask.dispatch")
        from nestopt.backends.dask.delivery import pack_model
        from nestopt.backends.dask.dispatch import Dispatcher
        from nestopt.backends.dask.link import linked

        packed = self._packed
        if not isinstance(self._simulator, QueuedBackend):
            # The script may have changed its modules since this pool was made.
            packed = await in_thread(pack_model, self._simulator)
        is_a_function = not isinstance(self._simulator, Backend)
        async with linked(self._client, lambda: self._derived) as link, link.hosting(packed):
            self._dispatcher = Dispatcher(
                link, queue, self._most_each, may_be_spoiled=is_a_function
            )
            try:
                await self._dispatcher.run(ready)
            finally:
                self._dispatcher = None

    async def _identify(self) -> str | None:
        while self._model is None:
            if self._dispatcher is None:
                raise self._open_queue().error or self._closed()
            try:
                return await self._dispatcher.link.identify()
            except Lost as lost:
                logger.info("%s. Asking for the model's name again.", lost.reason)
        return self._model

    def _note_derived(self, derived: RestsOn) -> None:
        # A new dict, since Dask's thread may be packing the last one.
        self._derived = {**self._derived, **derived}

    def _check(self, values: Callable[[], Mapping[str, Sequence[Any]]]) -> None:
        as_backend(self._simulator)._check(values)

    def _list_outputs(self) -> Collection[str]:
        return as_backend(self._simulator)._list_outputs()

    def _takes_no_seed(self, names: Collection[str]) -> bool:
        return as_backend(self._simulator)._takes_no_seed(names)

    def _provenance(self) -> Provenance:
        return as_backend(self._simulator)._provenance()

    async def _conclude(self, best: Theta) -> None:
        await as_backend(self._simulator)._conclude(best)

    @property
    def status(self) -> Status:
        """The replications that can run at once, those running, and the workers lost so far."""
        return self._dispatcher.status if self._dispatcher else Status()

    @property
    def workers(self) -> list[WorkerStatus]:
        """A `WorkerStatus` for each Dask worker, whose id is its address."""
        return self._dispatcher.workers(self._known_model()) if self._dispatcher else []

    def _known_model(self) -> str | None:
        inner = self._simulator
        return inner._known_model() if isinstance(inner, QueuedBackend) else self._model

    def _begin_drain(self, worker_id: str) -> Callable[[], bool]:
        raise ArgumentError(
            f"A DaskPool cannot drain a worker, since Dask decides where its tasks run. Call the "
            f"client's retire_workers([{worker_id!r}]), and other workers take over its work."
        )


def _check_client(client: "Client | str") -> "Client | str":
    # Whoever holds a client has imported Dask already.
    kind = getattr(sys.modules.get("distributed"), "Client", str)
    if not isinstance(client, kind | str) or (isinstance(client, str) and not client.strip()):
        raise ArgumentError(
            f"client must be a dask.distributed.Client, or a scheduler's address "
            f"such as 'tcp://127.0.0.1:8786', not {client!r}."
        )
    return client


def _pack(simulator: AnySimulator) -> bytes:
    import cloudpickle  # type: ignore[import-untyped]

    as_backend(simulator)  # Refuses what is no simulator.
    if isinstance(simulator, QueuedBackend) and simulator._queue is not None:
        raise ArgumentError(
            f"This {type(simulator).__name__} is open already. Give it to DaskPool without "
            f"entering it: a copy is opened beside each Dask worker."
        )
    try:
        packed: bytes = cloudpickle.dumps(simulator)
    except Exception as error:
        raise ArgumentError(
            f"The simulator {simulator!r} cannot be sent to a Dask worker: {error}. "
            f"Let it open its files, locks and connections when it is first called."
        ) from error
    return packed


def _most_at_once(simulator: AnySimulator) -> int:
    """How many replications one copy of a simulator can run at once, given enough threads."""
    if isinstance(simulator, QueuedBackend):
        return simulator._workers
    return sys.maxsize if isinstance(simulator, Backend) or is_async(simulator) else 1
