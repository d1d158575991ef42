"""``SimulatorPool``: simulators behind ZeroMQ, used as one async function."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Self

from nestopt._support.checks import check_option, check_positive
from nestopt._support.paths import PathLike, check_path
from nestopt._support.processes import check_argv
from nestopt.backends.backend import Status
from nestopt.backends.functions.calls import RestsOn, SoFar
from nestopt.backends.provenance import Provenance
from nestopt.backends.queue import WorkQueue
from nestopt.backends.queued import QueuedBackend, check_model_name, find_worker, only_one_model
from nestopt.backends.tally import WorkerStatus
from nestopt.backends.zeromq import wire
from nestopt.backends.zeromq.census import Census, describe, total
from nestopt.backends.zeromq.dispatcher import Dispatcher
from nestopt.backends.zeromq.endpoints import Endpoint
from nestopt.backends.zeromq.fleet import Fleet
from nestopt.backends.zeromq.keys import PoolKeys
from nestopt.backends.zeromq.launcher import Program
from nestopt.backends.zeromq.roster import Roster
from nestopt.backends.zeromq.supply import LOOPBACK, Plan, Supply
from nestopt.backends.zeromq.worker_folders import WorkerFolders, check_worker_folders
from nestopt.errors import ArgumentError


class SimulatorPool(QueuedBackend):
    """Simulators in other processes, in any language, used as one async function.

    Make a pool with `launch`, `listen` or `connect`, and open it with `async with`. A search opens
    a pool that is not open yet, and closes it afterwards. To share one between searches, open it
    yourself: their replications then take turns. Leaving the block ends every process that the
    pool has started, with all their descendants.

    A replication whose worker is lost, or that passes the timeout, is run again with the same
    seed. A pool without workers waits for them, and says so in `status` and in the log
    `nestopt.workers`.

    Raises:
        ArgumentError: The class is called directly. Use `launch`, `listen` or `connect`.

    Example:
        >>> import asyncio, sys
        >>> model = "import nestopt; nestopt.serve(lambda theta, seed: theta['x'] ** 2)"
        >>> async def main():
        ...     async with SimulatorPool.launch([sys.executable, "-c", model]) as pool:
        ...         return await pool.evaluate([{"x": 2}, {"x": 3}], seeds=[1, 2])
        >>> asyncio.run(main()).tolist()
        [4.0, 9.0]
    """

    def __init__(self, _plan: Plan, **_settings: Any) -> None:
        if not isinstance(_plan, Plan):
            raise ArgumentError("Make a pool with SimulatorPool.launch, .listen or .connect.")
        super().__init__(**_settings)
        self._plan = _plan
        self._roster: Roster | None = None
        self._fleet: Fleet | None = None
        self._expected_models: set[str] = set()
        self._supply: Supply | None = None
        self._census = Census()
        self._derived = SoFar()
        if self._timeout is not None:
            self._chunk_seconds = min(self._chunk_seconds, self._timeout / 8)

    @classmethod
    def launch(
        cls,
        argv: Sequence[PathLike],
        *,
        workers: int = 1,
        timeout: float | None = None,
        retries: int = 2,
        cwd: PathLike | None = None,
        env: Mapping[str, str] | None = None,
        transport: Literal["ipc", "tcp"] = "ipc",
        start_timeout: float = 15,
        model: str | None = None,
        worker_folders: WorkerFolders = False,
        heartbeat_timeout: float | None = None,
    ) -> Self:
        """Make a pool that starts its workers on this machine, and restarts those that fail.

        Entering the pool waits until every worker has greeted it. That raises `PoolError` if the
        program is missing, exits at once or does not greet in time.

        Args:
            argv: The program and its arguments. It finds the pool's address in the environment
                variable `NESTOPT_ENDPOINT`, as `serve` does. No shell is used.
            workers: The number of processes.
            timeout: The seconds that one replication may take. By default there is no limit.
            retries: How often a replication is run again after a crash, a timeout or a malformed
                reply.
            cwd: The workers' folder, in which a relative program is found. By default it is this
                process's.
            env: Environment variables to add for the workers.
            transport: `"ipc"` uses a socket in a folder that only you can enter. `"tcp"` uses
                loopback, for a ZeroMQ library without ipc. Windows always uses loopback.
            start_timeout: The seconds that a process has for its greeting.
            model: The model's name in a journal, which then never replays it. By
                default it is the name in the greeting.
            worker_folders: Gives each worker a working folder of its own, for a model that writes
                files with fixed names. With `True` it holds a copy of `cwd`, and with a list of
                relative paths, copies of just those.
            heartbeat_timeout: The seconds after which a worker that answers no heartbeat is given
                up on, by default 5. Raise it for a slow network. `math.inf` turns heartbeats off,
                for a ZeroMQ library that has none.

        Returns:
            A pool that is not open yet.

        Raises:
            ArgumentError: An argument is not valid.

        Example:
            >>> import asyncio, sys
            >>> model = "import nestopt; nestopt.serve(lambda theta, seed: theta['x'] ** 2)"
            >>> pool = SimulatorPool.launch([sys.executable, "-c", model], timeout=60)
            >>> async def main():
            ...     async with pool:
            ...         return await pool({"x": 3}, seed=7)
            >>> asyncio.run(main())
            9.0
        """
        check_option("transport", transport, ("ipc", "tcp"))
        if model is not None and not isinstance(model, str):
            raise ArgumentError(f"model must be a name in quotes, not {model!r}.")
        program = Program(
            check_argv(argv),
            None if cwd is None else os.path.abspath(check_path("cwd", cwd, "folder")),
            _check_environment({} if env is None else env),
            check_positive("start_timeout", start_timeout),
            folders=check_worker_folders(worker_folders),
        )
        hub = LOOPBACK if transport == "tcp" else None
        plan = Plan(hub, program, model=model, heartbeat_timeout=heartbeat_timeout)
        return cls(plan, workers=workers, timeout=timeout, retries=retries)

    @classmethod
    def listen(
        cls,
        endpoint: str | None = None,
        *,
        timeout: float | None = None,
        retries: int = 2,
        key: PathLike | None = None,
        allow: PathLike | Iterable[PathLike] = (),
        insecure: bool = False,
        model: str | None = None,
        heartbeat_timeout: float | None = None,
    ) -> Self:
        """Make a pool that takes on any worker that dials it.

        You start the workers, and they may join and leave at any time. Entering the pool does not
        wait for one. A worker that runs another model than the pool's is left out.

        Args:
            endpoint: `ipc:///path` or `tcp://host:port`, where the port `*` is any free one. By
                default it is an address that only this user can reach. The open pool's `endpoint`
                gives the address to dial.
            timeout: The seconds that one replication may take. By default there is no limit.
            retries: How often a replication is run again after a crash, a timeout or a malformed
                reply.
            key: The pool's secret `.key` file, from `make_keys`.
            allow: The workers' public keys: `.pub` files, folders of them, or the keys' 40
                characters.
            insecure: Whether to accept, without keys, an address other than ipc or loopback.
            model: The name that a worker must greet with to be given work. By default it is that
                of the first worker to greet.
            heartbeat_timeout: The seconds after which a worker that answers no heartbeat is given
                up on, by default 5. Raise it for a slow network. `math.inf` turns heartbeats off,
                for a ZeroMQ library that has none.

        Returns:
            A pool that is not open yet.

        Raises:
            ArgumentError: An argument is not valid, a key cannot be read, or an address other
                than ipc or loopback has neither keys nor `insecure=True`.

        Example:
            >>> import asyncio, os, subprocess, sys
            >>> model = "import nestopt; nestopt.serve(lambda theta, seed: theta['x'] ** 2)"
            >>> async def main():
            ...     async with SimulatorPool.listen() as pool:
            ...         env = os.environ | {"NESTOPT_ENDPOINT": pool.endpoint}
            ...         with subprocess.Popen([sys.executable, "-c", model], env=env) as worker:
            ...             try:
            ...                 return await asyncio.wait_for(pool({"x": 3}, seed=7), 60)
            ...             finally:
            ...                 worker.terminate()
            >>> asyncio.run(main())
            9.0
        """
        hub = None if endpoint is None else Endpoint.parse(endpoint, bind=True)
        keys = PoolKeys.of([hub] if hub else [], key, allow, insecure)
        model = check_model_name(model)
        plan = Plan(hub, keys=keys, model=model, heartbeat_timeout=heartbeat_timeout)
        return cls(plan, timeout=timeout, retries=retries)

    @classmethod
    def connect(
        cls,
        *endpoints: str,
        timeout: float | None = None,
        retries: int = 2,
        key: PathLike | None = None,
        allow: PathLike | Iterable[PathLike] = (),
        insecure: bool = False,
        model: str | None = None,
        heartbeat_timeout: float | None = None,
    ) -> Self:
        """Make a pool that dials workers which are servers.

        You start the servers. Entering the pool does not wait for them, and one that is down is
        dialled until it is back.

        Args:
            *endpoints: Each server's address, as `ipc:///path` or `tcp://host:port`.
            timeout: The seconds that one replication may take. By default there is no limit.
            retries: How often a replication is run again after a crash, a timeout or a malformed
                reply.
            key: The pool's secret `.key` file, from `make_keys`.
            allow: The workers' public keys: `.pub` files, folders of them, or the keys' 40
                characters.
            insecure: Whether to accept, without keys, an address other than ipc or loopback.
            model: The name that a worker must greet with to be given work. By default it is that
                of the first worker to greet.
            heartbeat_timeout: The seconds after which a worker that answers no heartbeat is given
                up on, by default 5. Raise it for a slow network. `math.inf` turns heartbeats off,
                for a ZeroMQ library that has none.

        Returns:
            A pool that is not open yet.

        Raises:
            ArgumentError: An argument is not valid, a key cannot be read, or an address other
                than ipc or loopback has neither keys nor `insecure=True`.

        Example:
            >>> import asyncio, os, socket, subprocess, sys
            >>> with socket.create_server(("127.0.0.1", 0)) as free:
            ...     address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
            >>> model = "import nestopt; nestopt.serve(lambda theta, seed: theta['x'] ** 2)"
            >>> async def main():
            ...     async with SimulatorPool.connect(address) as pool:
            ...         return await asyncio.wait_for(pool({"x": 3}, seed=7), 60)
            >>> env = os.environ | {"NESTOPT_BIND": address}
            >>> with subprocess.Popen([sys.executable, "-c", model], env=env) as server:
            ...     try:
            ...         asyncio.run(main())
            ...     finally:
            ...         server.terminate()
            9.0
        """
        servers = tuple(Endpoint.parse(endpoint, bind=False) for endpoint in endpoints)
        if not servers or len(set(servers)) < len(servers):
            raise ArgumentError(f"connect needs one or more different endpoints, not {endpoints}.")
        keys = PoolKeys.of(servers, key, allow, insecure)
        model = check_model_name(model)
        plan = Plan(servers=servers, keys=keys, model=model, heartbeat_timeout=heartbeat_timeout)
        return cls(plan, timeout=timeout, retries=retries)

    @property
    def endpoint(self) -> str | None:
        """The address at which workers can join this open pool, or None if it dials them."""
        self._open_queue()
        return self._supply.address if self._supply else None

    @property
    def model(self) -> str | None:
        """The model's name: the one given, or else the first that a worker has greeted with."""
        if self._plan.model is not None:
            return self._plan.model or None
        return self._roster.model if self._roster else None

    @property
    def status(self) -> Status:
        """The workers and their work, summed over the pool's own model and those of its views."""
        if (fleet := self._fleet) is None:
            return Status()
        dispatchers = {self._dispatcher_for(fleet, model) for model in self._expected_models}
        others = [_status(dispatcher) for dispatcher in dispatchers - {fleet.own}]
        return total(_status(fleet.own), others)

    @property
    def workers(self) -> list[WorkerStatus]:
        """A `WorkerStatus` for each worker of any model. It is empty unless the pool is open."""
        if self._fleet is None:
            return []
        launched_model = self._plan.model if self._plan.program else None
        links = self._census.by_id(self._fleet.links).values()
        return [describe(link, launched_model) for link in links]

    def _known_model(self) -> str | None:
        return self.model

    def _status_of(self, model: str | None) -> Status:
        return _status(self._dispatcher_for(self._fleet, model)) if self._fleet else Status()

    def _workers_of(self, model: str | None) -> list[WorkerStatus]:
        if self._fleet is None:
            return []
        workers = self.workers
        ids = {link.id for link in self._dispatcher_for(self._fleet, model).roster.links}
        return [worker for worker in workers if worker.id in ids]

    def _begin_drain(self, worker_id: str) -> Callable[[], bool]:
        if (fleet := self._fleet) is None:
            raise self._open_queue().error or self._closed()
        link = find_worker(worker_id, self._census.by_id(fleet.links))
        dispatcher = fleet.dispatcher_of(link)
        dispatcher.roster.drain(link)
        dispatcher.resume(link)
        return lambda: link.has_work() and link in fleet.dispatcher_of(link).roster.links

    async def _identify(self) -> str | None:
        """Give the name of the pool's own model, after waiting for a first worker if need be."""
        if self._plan.program is not None and self._plan.model is not None:
            return self.model
        return await self._identify_model(None)

    async def _identify_model(self, model: str | None) -> str | None:
        """Wait for a model's first worker, and give the model's name. None means the pool's own."""
        queue = self._queue_for(model)
        if self._fleet is not None:
            await self._dispatcher_for(self._fleet, model).roster.settled.wait()
        if queue.error is not None:
            raise queue.error
        return model or self.model

    def _expect(self, model: str) -> None:
        """Note that the workers of a model will be used, now or when the pool is opened."""
        if self._fleet is not None:
            self._check_can_run(model)
            self._dispatcher_for(self._fleet, model)
        self._expected_models.add(model)

    def _check_can_run(self, model: str | None) -> None:
        """Refuse a model that the workers of an open, launched pool do not have."""
        if self._plan.program is None or self._roster is None or not self._roster.opened:
            return
        if model is not None and model not in (self._plan.model, self._roster.model):
            raise only_one_model("A launched pool", model)

    def _queue_for(self, model: str | None) -> WorkQueue:
        """Give the queue that the workers of a model take from. Ask again at each use."""
        if self._fleet is None:
            return self._open_queue()
        self._check_can_run(model)
        return self._dispatcher_for(self._fleet, model).queue

    def _dispatcher_for(self, fleet: Fleet, model: str | None) -> Dispatcher:
        # The name that `launch` is given need not be the one in the greetings.
        return fleet.dispatcher_for(None if model == self._plan.model else model)

    def _note_derived(self, derived: RestsOn) -> None:
        self._derived.update(derived)
        for dispatcher in self._fleet.dispatchers if self._fleet else ():
            dispatcher.announce(wire.notice(self._derived))

    def _provenance(self) -> Provenance:
        if self._plan.program is None:
            return Provenance()
        return Provenance(naming="setting", is_named=self._plan.model is not None)

    async def _operate(self, queue: WorkQueue, ready: Callable[[], None]) -> None:
        own = self._new_dispatcher(queue)
        roster = own.roster
        self._roster = roster
        is_launched = self._plan.program is not None
        roster.model = None if is_launched else self._plan.model
        fleet = Fleet(own, self._new_dispatcher, is_launched)
        self._fleet = fleet
        self._supply = Supply(self._plan, self._workers, fleet)

        def open_up() -> None:
            for model in self._expected_models:
                self._dispatcher_for(fleet, model)
            roster.opened = True
            ready()

        try:
            await self._supply.run(open_up)
        finally:
            fleet.close(queue.error or self._closed())
            self._roster = None
            self._fleet = None
            self._supply = None

    def _new_dispatcher(self, queue: WorkQueue | None = None) -> Dispatcher:
        """Make the dispatcher of one model's workers, by default with a new queue."""
        queue = queue or self._new_queue()
        dispatcher = Dispatcher(queue, Roster(queue), self._timeout)
        dispatcher.announce(wire.notice(self._derived))
        return dispatcher


def _status(dispatcher: Dispatcher) -> Status:
    return dispatcher.queue.with_counts(dispatcher.roster.status())


def _check_environment(env: object) -> dict[str, str]:
    if not isinstance(env, Mapping):
        raise ArgumentError(f"env must map names to text, not be {env!r}.")
    for name, value in env.items():
        are_texts = isinstance(name, str) and isinstance(value, str)
        if not are_texts or not name or "=" in name or "\0" in name + value:
            raise ArgumentError(f"env must map names to text, not {name!r} to {value!r}.")
    return dict(env)
