"""A Dask client, which lives on an asyncio loop of its own, as seen from asyncio or trio."""

import asyncio
import concurrent.futures
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import anyio
import anyio.from_thread
import anyio.lowlevel
from distributed import Client, KilledWorker

from nestopt.backends.dask import plugins
from nestopt.backends.dask.vetting import Check
from nestopt.backends.functions.calls import RestsOn
from nestopt.backends.orders import Chunk
from nestopt.backends.queue import Lost, logger
from nestopt.errors import NestoptError, PoolError

T = TypeVar("T")


# Long enough for simulators to be ended by force. Only a frozen worker or scheduler uses it up.
_CLOSING_SECONDS = 15
_INSTALL_TRIES = 3
_NO_WORKER_HAS = {"nestopt-backlog": 1}


class WorkerDied(Lost):
    """The Dask worker at ``address`` ended while it held a task."""

    def __init__(self, address: str) -> None:
        where = f"See the log of the Dask worker at {address}."
        super().__init__("The simulator's Dask worker died", where)
        self.address = address


class Link:
    """One pool's dealings with a cluster. ``derived`` gives what goes with each ``Work``."""

    def __init__(self, client: Any, derived: Callable[[], RestsOn]) -> None:
        self._client = client
        self._derived = derived
        self._name = f"nestopt-{uuid.uuid4().hex}"
        self._stand_ins: list[Any] = []
        self._keys: set[str] = set()
        self.address = str(client.scheduler.address)

    @asynccontextmanager
    async def hosting(self, packed: bytes) -> AsyncIterator[None]:
        """Keep a simulator open beside every Dask worker, and beside those that join later."""
        try:
            await self._call(partial(self._install, packed))
            yield
        finally:
            with anyio.move_on_after(_CLOSING_SECONDS, shield=True):
                try:
                    await self._call(self._uninstall)
                except Exception as error:
                    logger.info("The scheduler is left to close the simulators: %r", error)

    async def _install(self, packed: bytes) -> None:
        client = self._client
        name = self._name
        await client.register_plugin(plugins.Guard(name, client.id), name=name)
        for tries_left in reversed(range(_INSTALL_TRIES)):
            try:
                await client.register_plugin(plugins.Host(packed), name=name)
                break
            except OSError:
                # A worker that leaves just now fails the call for all of them.
                if not tries_left:
                    raise
        problems = await client.run(plugins.find_problem, name, on_error="ignore")
        if problem := next(filter(None, problems.values()), None):
            raise PoolError(problem)

    async def _uninstall(self) -> None:
        await self._keep_stand_ins(0)
        await self._client.unregister_worker_plugin(self._name)
        await self._client.unregister_scheduler_plugin(self._name)

    async def threads(self) -> dict[str, int]:
        """Give each Dask worker's address, and how many tasks it runs at once."""
        return dict(await self._call(self._client.nthreads))

    async def tasks(self) -> dict[str, int]:
        """Count this pool's tasks on each Dask worker, by its address."""
        return await self._call(self._count_tasks)

    async def _count_tasks(self) -> dict[str, int]:
        processing = await self._client.processing() if self._keys else {}
        return {address: len(self._keys & set(keys)) for address, keys in processing.items()}

    async def identify(self) -> str | None:
        """Name the model. Raises ``Lost`` if the Dask worker dies first."""
        return await self._call(partial(self._task, plugins.identify))

    async def replicate(
        self, chunk: Chunk, check: Check | None, workers: list[str] | None = None
    ) -> plugins.Report:
        """Run a chunk as one Dask task. Raises ``Lost`` if its worker dies.

        It goes to one of the ``workers``, if they are given and any of them is left. If none is,
        and the cluster has no other worker just then, Dask never runs it.
        """
        work = plugins.Work(chunk, self._derived(), check)
        return await self._call(partial(self._task, plugins.replicate, work, workers=workers))

    async def restart(self, address: str) -> bool:
        """Restart a Dask worker, and tell whether that was possible. It needs a nanny."""
        return await self._call(partial(self._restart, address))

    async def _restart(self, address: str) -> bool:
        try:
            await self._client.restart_workers([address])
        except (ValueError, KeyError, OSError, AssertionError) as error:
            logger.info("The Dask worker at %s was not restarted: %r", address, error)
            return address not in await self._client.nthreads()
        return True

    async def keep_stand_ins(self, count: int) -> None:
        """Have this many tasks on the scheduler that look like replications and never run."""
        await self._call(partial(self._keep_stand_ins, count))

    async def _keep_stand_ins(self, count: int) -> None:
        while len(self._stand_ins) > count:
            self._stand_ins.pop().release()
        if keys := [_new_key(plugins.replicate) for _ in range(count - len(self._stand_ins))]:
            self._stand_ins += self._client.map(
                int, range(len(keys)), key=keys, resources=_NO_WORKER_HAS
            )

    async def _task(
        self,
        function: Callable[..., Awaitable[T]],
        *arguments: object,
        workers: list[str] | None = None,
    ) -> T:
        key = _new_key(function)
        future = self._client.submit(
            function,
            self._name,
            key,
            *arguments,
            key=key,
            workers=workers,
            allow_other_workers=bool(workers),
        )
        self._keys.add(key)
        try:
            answer: T = await future
        except KilledWorker as error:
            raise WorkerDied(error.last_worker.address) from None
        finally:
            self._keys.remove(key)
            future.release()
        return answer

    def _check(self) -> None:
        """Raise ``PoolError`` if the client has been closed or cut off."""
        if self._client.status != "running":
            raise self._broken(f"Its client is {self._client.status}.")

    def _broken(self, why: object) -> PoolError:
        return PoolError(f"The Dask scheduler at {self.address} cannot go on with the work. {why}")

    async def _call(self, function: Callable[[], Awaitable[T]]) -> T:
        self._check()
        try:
            return await _run_on(self._client.loop.asyncio_loop, function)
        except (NestoptError, Lost):
            raise
        except Exception as error:
            raise self._broken(f"{type(error).__name__}: {error}") from error


def _new_key(function: Callable[..., object]) -> str:
    return f"{plugins.TASK_PREFIX}{function.__name__}-{uuid.uuid4().hex}"


@asynccontextmanager
async def linked(client: Any, derived: Callable[[], RestsOn]) -> AsyncIterator[Link]:
    """Use the caller's client and leave it open, or have one of our own for an address."""
    if not isinstance(client, str):
        if client.status != "running":
            raise PoolError(
                f"The Dask client is {client.status}. Give DaskPool one that is running; "
                f"an asynchronous client runs once it has been awaited."
            )
        yield Link(client, derived)
        return
    with anyio.from_thread.start_blocking_portal() as portal:
        loop = portal.call(asyncio.get_running_loop)
        stack = AsyncExitStack()
        try:
            yield Link(await _run_on(loop, partial(_dial, client, stack)), derived)
        finally:
            with anyio.move_on_after(_CLOSING_SECONDS, shield=True):
                await _run_on(loop, stack.aclose)


async def _dial(address: str, stack: AsyncExitStack) -> Any:
    try:
        client = Client(address, asynchronous=True, set_as_default=False)  # type: ignore[no-untyped-call]
        # A client that is cancelled while it connects needs closing too.
        stack.push_async_callback(client.close)
        return await client
    except (OSError, ValueError, TypeError) as error:
        raise PoolError(
            f"Cannot reach a Dask scheduler at {address}: {error}. "
            f"Start it first, or correct the address."
        ) from error


async def _run_on(loop: asyncio.AbstractEventLoop, function: Callable[[], Awaitable[T]]) -> T:
    """Await ``function()`` on ``loop``, which may be this thread's. No thread waits meanwhile."""

    async def run() -> T:
        try:
            return await function()
        except concurrent.futures.CancelledError as error:
            # Dask's word for a lost task, which asyncio would take for a cancel of its own.
            raise ConnectionError(str(error)) from error

    home: Any = anyio.lowlevel.current_token().native_token
    schedule = getattr(home, "call_soon_threadsafe", None) or home.run_sync_soon
    done = anyio.Event()

    def wake(_: object) -> None:
        with suppress(RuntimeError):  # The caller's loop has ended.
            schedule(done.set)

    future = asyncio.run_coroutine_threadsafe(run(), loop)
    future.add_done_callback(wake)
    try:
        await done.wait()
    finally:
        with suppress(RuntimeError):  # The client's loop has ended.
            future.cancel()
    return future.result()
