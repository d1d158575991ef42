"""Workers for the bridge's tests: real processes, and sockets that a test drives by hand."""

import os
import re
import secrets
import socket
import subprocess
import sys
from contextlib import asynccontextmanager, contextmanager
from functools import partial

import anyio
import msgpack
import psutil
import pytest
import zmq

from nestopt.backends.replay import REPLAYS
from nestopt.backends.zeromq.worker import Station, serve_backend
from tests.backends.zeromq import models
from tests.support import ROOT, WINDOWS

WORKER = [sys.executable, models.__file__]
SERVED = [*WORKER, "serve"]
_PAGE = (ROOT / "docs/reference/protocol.md").read_text("utf-8")
PAGE_WORKER = [sys.executable, "-c", re.search(r'"worker.py"\n(.*?)```', _PAGE, re.DOTALL)[1]]
PATIENCE = 60
# Presses Ctrl-C, in a console that the process has to itself, once a file of that name is there.
CTRL_C = """
import os, signal, threading, time, win32api

def press():
    while not os.path.exists("ctrl-c"):
        time.sleep(0.02)
    win32api.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)

win32api.SetConsoleCtrlHandler(None, False)
threading.Thread(target=press, daemon=True).start()
"""

both_loops = pytest.mark.parametrize("anyio_backend", ["asyncio", "trio"])
one_loop = pytest.mark.parametrize("anyio_backend", ["asyncio"])


def new_address():
    """Give an address at which nothing listens yet."""
    if not WINDOWS:
        return f"ipc://@nestopt-test-{secrets.token_hex(8)}"
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"tcp://127.0.0.1:{free.getsockname()[1]}"


def python(source):
    return [sys.executable, "-c", source]


async def until(condition):
    with anyio.fail_after(PATIENCE):
        while not (found := condition()):  # noqa: ASYNC110
            await anyio.sleep(0.005)
    return found


def are_fully_checked(pool):
    """Tell whether no worker of a pool has a comparison with the others still to come."""
    crew = pool._fleet.own
    is_cleared = all(link.is_cleared for link in crew.roster.links)
    has_designs = crew.queue.reference.designs >= REPLAYS
    return is_cleared and has_designs and not crew.admission._standing.barely_checked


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

    def __init__(self, endpoint, route=None):
        self.socket = zmq.Context().socket(zmq.DEALER)
        if route:
            self.socket.set(zmq.ROUTING_ID, route)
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
