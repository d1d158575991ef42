"""Where a pool's workers come from, and the sockets and processes that bring them."""

import math
import os
import secrets
import tempfile
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass

import anyio
import anyio.lowlevel

from nestopt._support import system
from nestopt._support.checks import check_positive
from nestopt._support.open_files import open_files
from nestopt._support.processes import FILES_PER_PROCESS, Family
from nestopt.backends.zeromq.endpoints import MOST_PATH_BYTES, Endpoint
from nestopt.backends.zeromq.entrances import FILES_PER_GROUP, FILES_PER_WORKER
from nestopt.backends.zeromq.fleet import Fleet
from nestopt.backends.zeromq.keys import PoolKeys
from nestopt.backends.zeromq.launcher import Launcher, Program
from nestopt.backends.zeromq.private_hub import PrivateHub
from nestopt.backends.zeromq.transports import FILES_PER_SERVER, Hub, Network, dial, open_network
from nestopt.backends.zeromq.watchdog import keep_watch

LOOPBACK = Endpoint.parse("tcp://127.0.0.1:*", bind=True)
# The open files of ZeroMQ's context, of the pool's own sockets, and of the guardian's pipe.
_OWN_FILES = 12
_MOST_SERVERS_NAMED = 3


@dataclass(frozen=True)
class Plan:
    """Where workers come from. Without ``servers`` they dial ``hub``, or a private address."""

    hub: Endpoint | None = None
    program: Program | None = None
    servers: tuple[Endpoint, ...] = ()
    keys: PoolKeys | None = None
    model: str | None = None
    heartbeat_timeout: float | None = None

    def __post_init__(self) -> None:
        if self.heartbeat_timeout is not None and self.heartbeat_timeout != math.inf:
            check_positive("heartbeat_timeout", self.heartbeat_timeout)


class Supply:
    """Brings a `fleet` the workers of a `plan`. `workers` is how many processes to launch.

    Attributes:
        address: Where workers can dial, once it listens.
    """

    def __init__(self, plan: Plan, workers: int, fleet: Fleet) -> None:
        self.address: str | None = None
        self._plan = plan
        self._workers = workers
        self._fleet = fleet

    async def run(self, ready: Callable[[], None]) -> None:
        """Open the sockets and start the processes, call `ready`, and go on until cancelled."""
        async with AsyncExitStack() as stack:
            stack.enter_context(open_files.needed(*self._files_needed()))
            await stack.enter_async_context(self._fleet.running())
            # The family goes last, so that its folder outlives the socket inside it.
            family = await stack.enter_async_context(Family()) if self._has_traces() else None
            opening = open_network(
                self._plan.keys,
                self._fleet.roster,
                servers=len(self._plan.servers),
                silence=self._plan.heartbeat_timeout,
            )
            network = await stack.enter_async_context(opening)
            if self._plan.servers:
                await self._dial(network, ready)
            else:
                await self._listen(network, family, ready)

    def _files_needed(self) -> tuple[int, str]:
        """Count the open files that the pool is sure to need, and say what they are for."""
        if servers := len(self._plan.servers):
            return _OWN_FILES + FILES_PER_SERVER * servers, f"Dialling {servers} server(s)"
        own = _OWN_FILES + FILES_PER_GROUP
        if self._plan.program is None:
            return own, "Listening for workers"
        each = FILES_PER_PROCESS + FILES_PER_WORKER
        return own + each * self._workers, f"Launching {self._workers} worker(s)"

    def _has_traces(self) -> bool:
        """Tell whether the pool makes a process or a file that must not outlive it."""
        plan = self._plan
        has_file = system.HAS_IPC if plan.hub is None else plan.hub.path
        return not plan.servers and bool(plan.program or has_file)

    async def _dial(self, network: Network, ready: Callable[[], None]) -> None:
        fleet = self._fleet
        named = self._plan.servers[:_MOST_SERVERS_NAMED]
        addresses = " or ".join(server.address for server in named)
        if len(named) < len(self._plan.servers):
            addresses += f" or another of the {len(self._plan.servers)} addresses"
        fleet.roster.expecting = f"a worker to answer at {addresses}"
        async with anyio.create_task_group() as tasks:
            for server in self._plan.servers:
                tasks.start_soon(dial, network, server, fleet)
                # Opening hundreds of sockets in one turn would hold up the event loop.
                await anyio.lowlevel.checkpoint()
            ready()
            await keep_watch(fleet.own)

    async def _listen(
        self, network: Network, family: Family | None, ready: Callable[[], None]
    ) -> None:
        fleet = self._fleet
        endpoint = self._plan.hub
        program = self._plan.program
        hub = Hub(fleet)
        session = secrets.token_hex(4)
        if not system.HAS_IPC and self._plan.keys is None and (program or endpoint is None):
            # A greeting may be written by hand for a text of at most 31 bytes.
            session = secrets.token_hex(12)
            hub = PrivateHub(fleet, secret=session if program else None)
        endpoint = endpoint or _private_endpoint(family)
        async with hub.open(network, endpoint) as address:
            self.address = address
            if family is not None and endpoint.path is not None:
                family.remove_at_end(endpoint.path)
            async with anyio.create_task_group() as tasks:
                if family is not None and program is not None:
                    launcher = Launcher(program, self._workers, session, fleet.own, ready)
                    tasks.start_soon(launcher.run, family, address)
                else:
                    fleet.roster.expecting = f"a worker to dial {address}"
                    ready()
                await keep_watch(fleet.own)


def _private_endpoint(family: Family | None) -> Endpoint:
    if not system.HAS_IPC:
        return LOOPBACK
    assert family is not None
    # A cluster's TMPDIR is often too long for a socket's path.
    fits = len(os.fsencode(tempfile.gettempdir())) < MOST_PATH_BYTES - 30
    return Endpoint(f"ipc://{family.folder(None if fits else '/tmp')}/pool", private=True)
