"""Workers on loopback that can be cut off, frozen, killed, replaced and mislabelled.

They live in this process, and reach the pool over real sockets. ``benchmarks/bridge/chaos.py`` runs
``disturbed`` many times.
"""

import math
import random
import socket
from collections import Counter
from contextlib import asynccontextmanager, suppress

import anyio
import msgpack
import zmq

import nestopt
from nestopt.backends.zeromq.channel import Channel
from nestopt.backends.zeromq.worker import Station, serve_backend

LOOPBACK = "tcp://127.0.0.1:*"


class Cable:
    """A proxy to ``target``. Whoever dials its ``address`` can be cut off, or frozen."""

    def __init__(self, target, address):
        self.address = address
        self._port = int(target.rpartition(":")[2])
        self._connections = set()
        self._thawed = anyio.Event()
        self._thawed.set()

    def cut(self):
        for connection in self._connections:
            connection.cancel()

    def freeze(self):
        if self._thawed.is_set():
            self._thawed = anyio.Event()

    def thaw(self):
        self._thawed.set()

    async def accept(self, listener, tasks):
        while True:
            await anyio.wait_readable(listener)
            with suppress(OSError):
                tasks.start_soon(self._carry, listener.accept()[0])

    async def _carry(self, near):
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", self._port)) as far:
            async with anyio.create_task_group() as tasks:
                self._connections.add(tasks.cancel_scope)
                tasks.start_soon(self._copy, near, far, tasks.cancel_scope)
                tasks.start_soon(self._copy, far, near, tasks.cancel_scope)
            self._connections.remove(tasks.cancel_scope)

    async def _copy(self, source, sink, connection):
        """The messages are small, so a send never has to wait."""
        with suppress(OSError):
            source.setblocking(False)
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                await anyio.wait_readable(source)
                if not self._thawed.is_set():
                    await self._thawed.wait()
                with suppress(BlockingIOError):
                    if not (data := source.recv(2**16)):
                        break
                    sink.sendall(data)
        connection.cancel()


@asynccontextmanager
async def cable_to(target):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        cable = Cable(target, f"tcp://127.0.0.1:{listener.getsockname()[1]}")
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(cable.accept, listener, tasks)
            yield cable
            tasks.cancel_scope.cancel()


async def serve_bare(model, address, slots=1):
    """Be a worker of the first release, whose greeting has no instance and no revision."""
    running = set()

    async def answer(job, done):
        value = await model(job["theta"], job["seed"])
        channel.send(msgpack.packb({"id": job["id"], "value": value}))
        running.remove(done)
        done.set()

    async def greet(earlier):
        for done in earlier:
            await done.wait()
        channel.send(msgpack.packb({"nestopt": 1, "model": "simulate", "slots": slots}))

    def hear(frames):
        if frames[0].bytes:
            running.add(done := anyio.Event())
            tasks.start_soon(answer, msgpack.unpackb(frames[0].bytes), done)
        else:
            tasks.start_soon(greet, list(running))

    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.set(zmq.LINGER, 0)
        dealer.connect(address)
        channel = Channel(dealer, hear)
        async with anyio.create_task_group() as tasks:
            await channel.run()


async def serve_current(model, address, slots=1):
    """Be a worker as ``serve`` makes it."""
    await serve_backend(model, Station.of(address), slots)


SPACE = nestopt.Space({"x": nestopt.Integer(0, 31)})
RUN_SECONDS = 0.02
_SLOTS = (1, 1, 1, 4)
# Events come in bursts, which follow the progress of the search and so suit any machine.
_REPLICATIONS_BETWEEN_BURSTS = 30
_MOST_IN_A_BURST = 5
_LONGEST_ABSENCE = 0.3
POLICIES = ("raise", "skip", "infeasible")
EVENTS = ("kill", "freeze", "cut", "cut all", "replace", "mislabel")


def _cost(theta, seed, best):
    return abs(theta["x"] - best) + random.Random(f"{theta['x']} {seed}").gauss(0, 0.5)


async def depot(theta, seed):
    await anyio.sleep(RUN_SECONDS)
    return _cost(theta, seed, best=20)


async def clinic(theta, seed):
    await anyio.sleep(RUN_SECONDS)
    return _cost(theta, seed, best=26)


depot.model = clinic.model = "simulate"


class _Host:
    """One worker, and its cable once that is laid."""

    def __init__(self):
        self.life = anyio.CancelScope()
        self.cable = None


class Vandal:
    """Keeps up a few workers of ``depot``, and disturbs them at random."""

    def __init__(self, endpoint, tasks, seed, silence):
        self.events = Counter()
        self._endpoint = endpoint
        self._tasks = tasks
        self._random = random.Random(seed)
        self._silence = silence
        self._hosts = [self._start(depot, slots) for slots in _SLOTS]

    def _start(self, model, slots, delay=0.0, seconds=math.inf):
        host = _Host()
        serve = self._random.choice([serve_bare, serve_current])

        async def live():
            with host.life, anyio.move_on_after(seconds):
                await anyio.sleep(delay)
                async with cable_to(self._endpoint) as host.cable:
                    await serve(model, host.cable.address, slots)

        self._tasks.start_soon(live)
        return host

    def _later(self, seconds, action):
        async def wait():
            await anyio.sleep(seconds)
            action()

        self._tasks.start_soon(wait)

    async def run(self, pool):
        while True:
            wait = self._random.expovariate(1 / _REPLICATIONS_BETWEEN_BURSTS)
            due = pool.status.completed + wait
            while pool.status.completed < due:  # noqa: ASYNC110
                await anyio.sleep(RUN_SECONDS)
            for _ in range(self._random.randint(1, _MOST_IN_A_BURST)):
                event = self._random.choice(EVENTS)
                place = self._random.randrange(len(_SLOTS))
                share = self._random.random()
                if self._hosts[place].cable is not None:
                    self._disturb(event, place, share)
                    self.events[event] += 1
                await anyio.sleep(self._random.uniform(0, 2 * RUN_SECONDS))

    def _disturb(self, event, place, share):
        host, slots = self._hosts[place], _SLOTS[place]
        if event == "kill":
            host.life.cancel()
            self._hosts[place] = self._start(depot, slots, delay=share * _LONGEST_ABSENCE)
        elif event == "replace":
            self._hosts[place] = self._start(depot, slots)
            self._later(share * _LONGEST_ABSENCE, host.life.cancel)
        elif event == "freeze":
            # About half of these last long enough for the pool to give the worker up.
            host.cable.freeze()
            self._later(share * 2 * self._silence, host.cable.thaw)
        elif event == "cut":
            host.cable.cut()
        elif event == "cut all":
            for other in self._hosts:
                if other.cable is not None:
                    other.cable.cut()
        else:
            self._start(clinic, slots, seconds=(1 + share) * _LONGEST_ABSENCE)


def _search(simulator, seed, on_failure, adaptive):
    method = None if adaptive else nestopt.NPRinott(points=3, first_stage=3)
    return nestopt.minimize(
        simulator,
        SPACE,
        indifference=3,
        method=method,
        budget=200,
        seed=seed,
        on_failure=on_failure,
    )


def answer_of(result):
    path = [iteration.region for iteration in result.iterations]
    return result.best, result.mean, result.certified, result.replications, path


async def undisturbed(seed, on_failure, adaptive=False):
    """Give the answer of a search that has no worker at all."""

    async def simulate(theta, seed):
        return _cost(theta, seed, best=20)

    return answer_of(await _search(simulate, seed, on_failure, adaptive))


async def disturbed(seed, on_failure, adaptive=False, silence=0.5):
    """Give the answer of a search amid chaos, and count what happened to its workers."""
    async with (
        nestopt.SimulatorPool.listen(LOOPBACK, heartbeat_timeout=silence) as pool,
        anyio.create_task_group() as tasks,
    ):
        vandal = Vandal(pool.endpoint, tasks, seed, silence)
        # The pool's model is the one that answers first.
        await pool.evaluate([{"x": x} for x in range(8)], range(8))
        tasks.start_soon(vandal.run, pool)
        result = await _search(pool, seed, on_failure, adaptive)
        vandal.events["lost with jobs"] = pool.status.failed
        tasks.cancel_scope.cancel()
    return answer_of(result), vandal.events
