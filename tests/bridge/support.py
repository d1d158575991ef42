"""Workers for the bridge's tests: real processes, and sockets that a test drives by hand."""

import os
import subprocess
import sys
from contextlib import asynccontextmanager, contextmanager
from functools import partial

import anyio
import msgpack
import psutil
import zmq

from nestopt.bridge.worker import Station, serve_backend
from tests.bridge import models

WORKER = [sys.executable, models.__file__]
SERVED = [*WORKER, "serve"]
PATIENCE = 60


async def until(condition):
    with anyio.fail_after(PATIENCE):
        while not (found := condition()):  # noqa: ASYNC110
            await anyio.sleep(0.005)
    return found


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def descendants():
    return {child.pid for child in psutil.Process().children(recursive=True)}


def read_pids(path):
    text = path.read_text() if path.exists() else ""
    return list(map(int, text.split())) if text.endswith("\n") else []


@contextmanager
def running(argv, **env):
    with subprocess.Popen(argv, env={**os.environ, **env}) as process:
        try:
            yield process
        finally:
            process.kill()


async def exact(theta, seed):
    return models.truth(theta, seed)


@asynccontextmanager
async def background(function, *arguments):
    """Run a task for the length of a block. Gives a list that its result will be put in."""
    results = []

    async def run():
        try:
            results.append(await function(*arguments))
        except Exception as error:
            results.append(error)

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(run)
        yield results
        tasks.cancel_scope.cancel()


def serving(simulator, endpoint, *, slots=1, tamper=None, **options):
    station = Station.of(endpoint, **options)
    return background(partial(serve_backend, simulator, station, slots, tamper=tamper))


class Puppet:
    """A worker's socket, with the test as its brain."""

    def __init__(self, endpoint):
        self.socket = zmq.Context().socket(zmq.DEALER)
        self.socket.connect(endpoint)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.context.destroy(linger=0)

    async def receive(self):
        await until(lambda: self.socket.poll(0))
        return (data := self.socket.recv()) and msgpack.unpackb(data)

    def send(self, **message):
        self.socket.send(msgpack.packb(message))

    async def greet(self, **keys):
        assert await self.receive() == b""
        self.send(**{"nestopt": 1, **keys})
