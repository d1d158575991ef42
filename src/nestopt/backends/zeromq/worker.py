"""The worker's side: ``serve`` turns a Python function, or any backend, into a worker."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, compress, takewhile
from time import perf_counter
from typing import Any, NoReturn, Self, TypeAlias

import anyio
import zmq
from anyio.abc import TaskGroup

from nestopt._support.checks import check_integer
from nestopt._support.loops import run_in_new_loop
from nestopt._support.paths import PathLike
from nestopt.backends.backend import Backend, only_answer
from nestopt.backends.batch import Batch, Outcomes
from nestopt.backends.functions.answers import (
    add_answer,
    asks_to_stop,
    call_each,
    is_cancellation,
    model_name,
)
from nestopt.backends.functions.calls import RestsOn, adapted, derived_as_told
from nestopt.backends.functions.in_process import AnySimulator, is_async
from nestopt.backends.pace import MOST_IN_CHUNK
from nestopt.backends.queue import overdue
from nestopt.backends.queued import QueuedBackend, opened
from nestopt.backends.revision import revision_of
from nestopt.backends.zeromq import wire
from nestopt.backends.zeromq.channel import Channel
from nestopt.backends.zeromq.codec import MOST_FRAME_BYTES, Malformed, pack
from nestopt.backends.zeromq.endpoints import Endpoint, Socket, keep_alive
from nestopt.backends.zeromq.keys import WorkerKeys
from nestopt.backends.zeromq.leaving import Shift, check_grace, leave, wait_for_sigterm
from nestopt.errors import ArgumentError, PoolError, ungrouped
from nestopt.problem.replies import Failure
from nestopt.problem.theta import Theta

Tamper: TypeAlias = Callable[[wire.Job, bytes], Iterable[bytes]]

# A batch that turns out slow is cut short, so that other workers can share the rest.
_BATCH_SECONDS = 0.1
# The pool's own deadline should pass first.
_TIMEOUT_MARGIN = 0.25
_SIGNAL_MILLISECONDS = 200


def serve(
    function: AnySimulator,
    endpoint: str | None = None,
    *,
    bind: bool = False,
    workers: int | None = None,
    key: PathLike | None = None,
    pool_key: PathLike | None = None,
    insecure: bool = False,
    grace: float | None = None,
) -> NoReturn:
    """Run replications for a `SimulatorPool` until this process is ended.

    A plain function runs on the calling thread, one replication at a time. The worker greets the
    pool with the function's `model` attribute, or else its name. It outlives the pool, and joins
    the next one at the same address. At SIGTERM it tells the pool that it is leaving, so that
    other workers take its replications at no cost to their designs.

    Args:
        function: A plain or async function as `minimize` takes, or a `Command`.
        endpoint: The address, as `ipc:///path` or `tcp://host:port`. By default the worker serves
            at `NESTOPT_BIND`, or else dials `NESTOPT_ENDPOINT`, which a launched pool sets.
        bind: Whether to be a server at `endpoint`, for `SimulatorPool.connect`, instead of dialling
            it.
        workers: How many replications an async function or a `Command` runs at once. By default it
            is 1, or the command's own `workers`.
        key: The worker's secret `.key` file, from `make_keys`.
        pool_key: The pool's public `.pub` file.
        insecure: Whether to accept, without keys, an address other than ipc or loopback.
        grace: The seconds for which the replications that are running may go on after SIGTERM. By
            default it is `NESTOPT_GRACE`, or else 0.

    Raises:
        ArgumentError: There is no endpoint, a plain function has several `workers`, a key cannot
            be read, or an address other than ipc or loopback has neither keys nor `insecure=True`.

    Example:
        >>> import asyncio, sys
        >>> script = '''
        ... import nestopt
        ...
        ... def cost(theta, seed):
        ...     return {"value": 2 * theta["servers"], "wait": 6 / theta["servers"]}
        ...
        ... nestopt.serve(cost)
        ... '''
        >>> async def main():
        ...     async with SimulatorPool.launch([sys.executable, "-c", script]) as pool:
        ...         return await pool.outputs({"servers": 3}, seed=7)
        >>> asyncio.run(main())
        {'wait': 2.0, 'value': 6.0}
    """
    if not callable(function):
        raise ArgumentError(f"serve needs a function of (theta, seed), not {function!r}.")
    own = function._workers if isinstance(function, QueuedBackend) else 1
    slots = own if workers is None else check_integer("workers", workers, 1)
    if not is_async(function) and slots > 1:
        raise ArgumentError(
            f"workers must be 1 for a plain function, not {workers}. Start more processes instead."
        )
    station = Station.of(endpoint, bind=bind, key=key, pool_key=pool_key, insecure=insecure)
    seconds = check_grace(grace)
    if not is_async(function):
        _serve_plain(function, station, seconds)
    run_in_new_loop(partial(serve_backend, function, station, slots, grace=seconds))
    raise AssertionError("A worker never stops by itself.")


@dataclass(frozen=True)
class Station:
    """Where a worker meets its pool, and with which keys."""

    endpoint: Endpoint
    bind: bool
    keys: WorkerKeys | None

    @classmethod
    def of(
        cls,
        endpoint: str | None = None,
        *,
        bind: bool = False,
        key: PathLike | None = None,
        pool_key: PathLike | None = None,
        insecure: bool = False,
    ) -> Self:
        """Check the arguments of ``serve``, and fill them in from the environment."""
        if endpoint is None and (endpoint := os.environ.get("NESTOPT_BIND") or None):
            bind = True
        if endpoint is None and not (endpoint := os.environ.get("NESTOPT_ENDPOINT")):
            raise ArgumentError(
                "A worker needs an endpoint: give one, set NESTOPT_ENDPOINT, or have "
                "SimulatorPool.launch start it."
            )
        address = Endpoint.parse(endpoint, bind=bind)
        return cls(address, bind, WorkerKeys.of(address, key, pool_key, insecure))

    @contextmanager
    def open(self, server: int = zmq.REP) -> Iterator[Socket]:
        """Open a blocking socket: a DEALER that dials, or a ``server`` that is bound."""
        with (
            zmq.Context() as context,
            context.socket(server if self.bind else zmq.DEALER) as socket,
        ):
            socket.set(zmq.LINGER, 0)
            socket.set(zmq.MAXMSGSIZE, MOST_FRAME_BYTES)
            # By default replies are dropped once 1,000 wait. The slots bound both queues.
            socket.set(zmq.SNDHWM, 0)
            socket.set(zmq.RCVHWM, 0)
            # A worker that only listens would never learn that the pool's machine has rebooted.
            keep_alive(socket)
            if self.keys is not None:
                self.keys.apply(socket)
            (self.endpoint.bind if self.bind else self.endpoint.connect)(socket)
            try:
                yield socket
            finally:
                if self.bind and self.endpoint.path is not None:
                    with suppress(OSError):
                        self.endpoint.path.unlink()


def _in_time(job: wire.Job) -> Iterable[tuple[Theta, int]]:
    """Give a job's first replication, and each further one that is asked for in time."""
    if len(job.seeds) == 1:
        return ((job.thetas[0], job.seeds[0]),)
    # A generator would cost as much as a quick model does.
    early = takewhile((perf_counter() + _BATCH_SECONDS).__gt__, iter(perf_counter, None))
    return compress(zip(job.thetas, job.seeds, strict=True), chain([True], early))


def _protest(error: Malformed) -> bytes:
    return pack({"error": f"The job is malformed: {error}."})


def _interruptible(socket: Socket) -> Callable[[], bytes]:
    """Give a ``recv`` that wakes now and then, so that Python can act on Ctrl-C or SIGTERM.

    A signal ends no wait on Windows. Elsewhere it does not if it comes just before the wait begins,
    or if it goes to another thread.
    """
    socket.set(zmq.RCVTIMEO, _SIGNAL_MILLISECONDS)

    def receive() -> bytes:
        while True:
            with suppress(zmq.Again):
                return socket.recv()

    return receive


def _serve_plain(function: AnySimulator, station: Station, grace: float) -> NoReturn:
    """Serve on the calling thread, which is where an old model expects to run."""
    greeting = wire.greeting(
        model_name(function), batch=MOST_IN_CHUNK, revision=revision_of(function)
    )
    call = adapted(function, derived := derived_as_told())
    with station.open() as socket, Shift(socket, grace).running() as shift:
        receive = _interruptible(socket)
        while True:
            data = receive()
            while station.bind and socket.get(zmq.RCVMORE):
                socket.recv()
            if data == wire.ASK:
                socket.send(greeting)
                continue
            try:
                job = wire.read_job(data)
            except Malformed as error:
                notice = wire.read_notice(data)
                derived.update(notice or {})
                socket.send(_protest(error) if notice is None else greeting)
            else:
                shift.is_busy = True
                socket.send(wire.reply(job, call_each(call, _in_time(job))))
                shift.is_busy = False
                if shift.is_over:
                    shift.end()


async def serve_backend(
    simulator: AnySimulator,
    station: Station,
    slots: int = 1,
    *,
    batch: int | None = MOST_IN_CHUNK,
    tamper: Tamper | None = None,
    revision: str | None = None,
    grace: float | None = None,
) -> None:
    """Serve a backend or an async function until cancelled, ``slots`` jobs at once.

    ``tamper`` gives the messages to send in place of a reply, for a mock with faults. With a
    ``grace``, the worker owns this process, and ends it at most so many seconds after SIGTERM.
    """
    async with opened(simulator):
        is_backend = isinstance(simulator, Backend)
        model = await simulator._identify() if isinstance(simulator, Backend) else None
        greeting = wire.greeting(
            model if is_backend else model_name(simulator),
            batch=batch,
            slots=slots,
            revision=revision or revision_of(simulator),
        )
        with ungrouped(), station.open(zmq.ROUTER) as socket:
            async with anyio.create_task_group() as tasks:
                relay = _Relay(simulator, socket, greeting, slots, tamper, tasks)
                if grace is None:
                    await relay.channel.run()
                else:
                    tasks.start_soon(relay.channel.run)
                    await wait_for_sigterm(grace)
                    await relay.wind_down(grace)
                    leave(socket)


class _Relay:
    """Runs each job in a task of its own, and replies in the envelope that it came in."""

    def __init__(
        self,
        simulator: AnySimulator,
        socket: Socket,
        greeting: bytes,
        slots: int,
        tamper: Tamper | None,
        tasks: TaskGroup,
    ) -> None:
        self.channel = Channel(socket, self._on_message)
        derived = derived_as_told()
        self._note_derived: Callable[[RestsOn], None] = (
            simulator._note_derived if isinstance(simulator, Backend) else derived.update
        )
        self._call: AnySimulator = (
            partial(_replicate, simulator)
            if isinstance(simulator, Backend)
            else adapted(simulator, derived)
        )
        self._greeting = greeting
        self._slots = anyio.Semaphore(slots, fast_acquire=True)
        self._tamper: Tamper = tamper or (lambda job, reply: [reply])
        self._tasks = tasks
        self._unanswered: set[anyio.Event] = set()
        self._send_to_pool: Callable[[bytes], bool] | None = None

    async def wind_down(self, grace: float) -> None:
        """Ask for no more jobs, and wait at most ``grace`` seconds for those that are running."""
        self._greeting = wire.FAREWELL
        if self._send_to_pool is not None:
            self._send_to_pool(wire.FAREWELL)
        with anyio.move_on_after(grace):
            while self._unanswered:
                await next(iter(self._unanswered)).wait()

    def _on_message(self, frames: list[zmq.Frame]) -> None:
        *envelope, data = (frame.bytes for frame in frames)
        send = partial(self.channel.send, *envelope)
        self._send_to_pool = send
        if data == wire.ASK:
            self._tasks.start_soon(self._greet, list(self._unanswered), send)
            return
        try:
            job = wire.read_job(data)
        except Malformed as error:
            if (notice := wire.read_notice(data)) is None:
                send(_protest(error))
            else:
                self._note_derived(notice)
                self._tasks.start_soon(self._greet, list(self._unanswered), send)
        else:
            self._unanswered.add(answered := anyio.Event())
            self._tasks.start_soon(self._answer, job, send, answered)

    async def _greet(self, earlier: list[anyio.Event], send: Callable[[bytes], bool]) -> None:
        for answered in earlier:
            await answered.wait()
        send(self._greeting)

    async def _answer(
        self, job: wire.Job, send: Callable[[bytes], bool], answered: anyio.Event
    ) -> None:
        async with self._slots:
            outcomes = await self._run(job)
        for message in self._tamper(job, wire.reply(job, outcomes)):
            send(message)
        self._unanswered.remove(answered)
        answered.set()

    async def _run(self, job: wire.Job) -> Outcomes:
        outcomes = Outcomes()
        with anyio.move_on_after(job.timeout and job.timeout + _TIMEOUT_MARGIN):
            for theta, seed in _in_time(job):
                try:
                    answer = await self._call(theta, seed)
                except PoolError:
                    raise  # This worker can run nothing more, and others may.
                except BaseException as error:
                    if is_cancellation(error) or asks_to_stop(error):
                        raise
                    answer = error
                add_answer(outcomes, answer)
        if not outcomes.values:
            add_answer(outcomes, Failure(overdue(job.timeout or 0)))
        return outcomes


async def _replicate(backend: Backend, theta: Theta, seed: int) -> Any:
    batch = Batch([theta], [seed])
    await backend._replicate(batch)
    return only_answer(batch)
