"""What runs on the cluster: the simulator beside each worker, and a guard on the scheduler."""

import asyncio
import pickle
import re
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import anyio
import distributed
from distributed import Scheduler, SchedulerPlugin, Worker, WorkerPlugin, get_worker

from nestopt._support.threads import in_thread
from nestopt.backends.backend import Backend
from nestopt.backends.batch import Batch, Outcomes
from nestopt.backends.dask.delivery import Delivery
from nestopt.backends.dask.vetting import Check, Health, run_checked
from nestopt.backends.functions.calls import RestsOn, SoFar
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import logger
from nestopt.backends.queued import opened
from nestopt.backends.revision import revision_of
from nestopt.errors import NestoptError, PoolError
from nestopt.problem.theta import Theta

TASK_PREFIX = "nestopt_"

# A chunk that turns out slow comes back in parts, so that a journal hears of them.
_LONGEST_CHUNK_SECONDS = 1.0
# The guard uses parts of the scheduler that Dask does not promise. These releases have them.
_OLDEST = (2025, 1)
_NEWEST_TRIED = (2026, 11)
_PRIVATE_PARTS = (
    "tasks",
    "allowed_failures",
    "plugins",
    "worker_plugins",
    "unregister_worker_plugin",
)


class Work:
    """A chunk on its way. Dask searches lists, dicts and dataclasses for futures, item by item.

    ``derived`` goes with each, since a search may begin after the simulator's copies were made.
    """

    def __init__(self, chunk: Chunk, derived: RestsOn, check: Check | None) -> None:
        count = 1 if check and check.is_trial else len(chunk)
        self.thetas = chunk.thetas[:count]
        self.seeds = chunk.seeds[:count]
        self.derived = derived
        self.check = check


@dataclass(frozen=True)
class Report:
    """What came of a chunk's first replications, and the simulators lost since the last report."""

    outcomes: Outcomes
    seconds: float
    losses: int
    health: Health
    address: str
    revision: str | None


class Host(WorkerPlugin):
    """Keeps one copy of a simulator open on a Dask worker's event loop.

    The simulator stays packed until it is here, so the scheduler need not import the model, and
    one that cannot be unpacked or started fails the pool and not the Dask worker.
    """

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    def setup(self, worker: Worker) -> None:
        self._backend: Backend | None = None
        self._problem = "It was closed."
        self._losses = 0
        self._derived = SoFar()
        self._worker = worker
        self._is_new = True
        self._revision: str | None = None
        self._scopes: dict[Hashable, anyio.CancelScope] = {}
        self._settled = asyncio.Event()
        self._life = anyio.CancelScope()
        self._task = asyncio.create_task(self._keep_open())

    async def teardown(self, worker: Worker) -> None:
        for scope in (self._life, *self._scopes.values()):
            scope.cancel()
        await self._task

    def transition(self, key: Any, start: str, finish: str, **kwargs: Any) -> None:
        # Dask lets a task run on when nobody wants it, but a replication may take days.
        if start == "executing" and key in self._scopes:
            self._scopes[key].cancel()

    async def _keep_open(self) -> None:
        try:
            with self._life:
                simulator = await in_thread(self._unpack)
                async with opened(simulator):
                    self._backend = simulator
                    self._settled.set()
                    await anyio.sleep_forever()
        except NestoptError as error:
            self._problem = str(error)
        except (Exception, SystemExit) as error:
            self._problem = f"{error!r}. Install the model and all it imports on every worker."
        finally:
            self._backend = None
            self._settled.set()

    def _unpack(self) -> Backend:
        unpacked: Backend | Delivery = pickle.loads(self._packed)
        if not isinstance(unpacked, Delivery):
            self._revision = revision_of(unpacked)
            return unpacked
        backend, self._revision = unpacked.open(self._derived)
        return backend

    async def backend(self) -> Backend:
        """Wait for the simulator to start. Raises ``PoolError`` if it does not."""
        await self._settled.wait()
        if self._backend is None:
            raise PoolError(self._problem)
        return self._backend

    async def run(self, key: Hashable, work: Work) -> Report:
        """Run a chunk, or its start. The report holds nothing if the task was withdrawn first."""
        outcomes = Outcomes()
        health = Health.SOUND
        started = time.perf_counter()
        try:
            with anyio.CancelScope() as self._scopes[key]:
                backend = await self.backend()
                if not work.derived.items() <= self._derived.items():
                    self._derived.update(work.derived)
                    backend._note_derived(work.derived)
                started = time.perf_counter()
                outcomes, health = await self._run_on(backend, work)
        finally:
            del self._scopes[key]
        seconds = time.perf_counter() - started
        address = self._worker.address
        return Report(outcomes, seconds, self._new_losses(), health, address, self._revision)

    async def _run_on(self, backend: Backend, work: Work) -> tuple[Outcomes, Health]:
        is_new = self._is_new
        self._is_new = False
        run = partial(_run_start, backend, work.thetas, work.seeds)
        if (check := work.check) is None:
            return await run(), Health.SOUND

        async def passes_check() -> bool:
            outcomes = await _run_start(backend, [check.theta], [check.seed])
            return outcomes.last_success() is not None

        return await run_checked(run, passes_check, is_trial=check.is_trial, is_new=is_new)

    def _new_losses(self) -> int:
        known = self._losses
        self._losses = self._backend.status.failed if self._backend else known
        return self._losses - known


async def _run_start(backend: Backend, thetas: Sequence[Theta], seeds: Sequence[int]) -> Outcomes:
    """Run some replications, or only the first of them if they turn out slow."""
    finished = [False] * len(seeds)
    started = time.perf_counter()

    def note(positions: Sequence[int], outcomes: Outcomes) -> None:
        for position in positions:
            finished[position] = True
        if finished[0] and time.perf_counter() - started > _LONGEST_CHUNK_SECONDS:
            scope.cancel()

    batch = Batch(thetas, seeds, note)
    with anyio.CancelScope() as scope:
        await backend._replicate(batch)
    return _first_outcomes(batch, [*finished, False].index(False))


def _first_outcomes(batch: Batch, count: int) -> Outcomes:
    outputs = {place: item for place, item in batch.outputs.items() if place < count}
    # The exception itself may not survive the journey, and its traceback is in the output.
    failures = {
        place: replace(failure, cause=None)
        for place, failure in batch.failures.items()
        if place < count
    }
    return Outcomes(batch.values[:count].tolist(), outputs, failures)


def _host(name: str, worker: Worker) -> Host:
    host = worker.plugins.get(name)
    if not isinstance(host, Host):
        raise PoolError("The pool's simulator has been removed from it.")
    return host


def _complaint(worker: Worker, error: PoolError) -> str:
    return f"The simulator does not work on the Dask worker at {worker.address}. {error}"


async def find_problem(name: str, dask_worker: Worker) -> str | None:
    """Wait for a worker's simulator to start, and say why if it does not."""
    try:
        await _host(name, dask_worker).backend()
    except PoolError as error:
        return _complaint(dask_worker, error)
    return None


async def identify(name: str, key: str) -> str | None:
    """Be the Dask task that names the model."""
    try:
        return await (await _host(name, get_worker()).backend())._identify()
    except PoolError as error:
        raise PoolError(_complaint(get_worker(), error)) from None


async def replicate(name: str, key: str, work: Work) -> Report:
    """Be the Dask task that runs a chunk."""
    try:
        return await _host(name, get_worker()).run(key, work)
    except PoolError as error:
        raise PoolError(_complaint(get_worker(), error)) from None


class Guard(SchedulerPlugin):
    """Leaves retries to the pool, and closes its simulators if its client goes away."""

    def __init__(self, name: str, client: str) -> None:
        self._name = name
        self._client = client

    async def start(self, scheduler: Scheduler) -> None:
        version = distributed.__version__  # type: ignore[attr-defined]
        release = tuple(map(int, re.findall(r"\d+", version)[:2]))
        task = getattr(distributed.scheduler, "TaskState", None)
        has_parts = all(hasattr(scheduler, name) for name in _PRIVATE_PARTS)
        if release < _OLDEST or not has_parts or not hasattr(task, "suspicious"):
            oldest, newest = (".".join(map(str, ends)) for ends in (_OLDEST, _NEWEST_TRIED))
            raise PoolError(
                f"The Dask scheduler runs distributed {version}, in which nestopt cannot take "
                f"charge of retries. Install a release from {oldest} to {newest} on the whole "
                f"cluster, or a newer nestopt."
            )

    def update_graph(
        self, scheduler: Scheduler, *, client: str, keys: set[Any], **kwargs: Any
    ) -> None:
        # Dask would let every try kill four workers, and has no setting for a single task.
        if client == self._client:
            for key in keys:
                if isinstance(key, str) and key.startswith(TASK_PREFIX):
                    scheduler.tasks[key].suspicious = scheduler.allowed_failures

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self._client:
            self._task = asyncio.create_task(self._clean_up(scheduler))

    async def _clean_up(self, scheduler: Scheduler) -> None:
        try:
            if self._name in scheduler.worker_plugins:
                await scheduler.unregister_worker_plugin(None, self._name)
        except OSError as error:
            logger.info("A Dask worker went away while its simulator was closed: %s", error)
        finally:
            scheduler.plugins.pop(self._name, None)
