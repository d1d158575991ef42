"""The limits of ZeroMQ and of the system: open files, sockets, queues and heartbeats."""

import ctypes
import json
import math
import re
import socket
import subprocess
import sys
import tempfile
import textwrap
import threading
import time
import tomllib
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import anyio
import anyio.lowlevel
import msgpack
import psutil
import pytest
import zmq

from nestopt import ArgumentError, NestoptError, SimulatorPool
from nestopt._support.open_files import open_files
from nestopt.backends.zeromq.relay import Patience, Relay
from nestopt.cli.study.simulators import make_simulator
from tests.backends.zeromq.support import (
    PAGE_WORKER,
    PATIENCE,
    Puppet,
    background,
    both_loops,
    new_address,
    one_loop,
    running,
    serving,
    until,
)

pytestmark = pytest.mark.anyio

GREETING = msgpack.packb({"nestopt": 1})
HOST = """
import asyncio, json, logging, os, resource, sys
import nestopt

resource.setrlimit(resource.RLIMIT_NOFILE, ({soft}, {hard}))
warnings = []
handler = logging.Handler(logging.WARNING)
handler.emit = lambda record: warnings.append(record.getMessage())
logging.getLogger("nestopt").addHandler(handler)

async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)

def at_limit():
    return [text for text in warnings if "open files" in text]

async def main():
{body}

try:
    outcome = asyncio.run(asyncio.wait_for(main(), 120))
except nestopt.PoolError as error:
    outcome = str(error)
print(json.dumps([outcome, resource.getrlimit(resource.RLIMIT_NOFILE)[0]]))
"""


@contextmanager
def host(body, soft, hard):
    """Run the body of an async function in a process that has limits on its open files."""
    source = HOST.format(soft=soft, hard=hard, body=textwrap.indent(textwrap.dedent(body), "    "))
    with subprocess.Popen([sys.executable, "-c", source], stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def outcome_of(process, soft):
    """Give what a host's function returned, once the host has ended with its limit restored."""
    printed = process.stdout.read()
    assert process.wait() == 0
    outcome, limit = json.loads(printed)
    assert limit == soft
    return outcome


def advised_limit(text):
    return int(re.search(r"ulimit -n (\d+)", text)[1])


@contextmanager
def crowd(endpoints, kind=zmq.DEALER):
    """Have a socket greet at each endpoint. Gives a function that answers what has arrived."""
    with zmq.Context() as context, ExitStack() as stack:
        context.setsockopt(zmq.LINGER, 0)
        poller = zmq.Poller()
        for endpoint in endpoints:
            worker = stack.enter_context(context.socket(kind))
            (worker.bind if kind == zmq.REP else worker.connect)(endpoint)
            poller.register(worker, zmq.POLLIN)

        def answer():
            for worker, _ in poller.poll(10):
                worker.recv()
                worker.send(GREETING)

        yield answer


@pytest.fixture
def folder():
    # pytest's own folders can pass the limit on the length of an ipc path.
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


@pytest.mark.posix
@pytest.mark.slow
@pytest.mark.parametrize(
    "simulator",
    [
        f"nestopt.SimulatorPool.launch({PAGE_WORKER!r}, workers=10, start_timeout=60)",
        "nestopt.Command(['sh', '-c', 'sleep 0.3; echo {x}'], workers=20)",
    ],
    ids=["launch", "command"],
)
def test_a_low_limit_is_raised_or_else_the_error_gives_one_that_is_enough(simulator):
    body = f"""
        async with {simulator} as pool:
            values = await pool.evaluate([{{"x": 3}}] * 20, range(20))
            return [len(values), pool.status.failed]
        """
    with host(body, 55, 55) as process:
        needed = advised_limit(outcome_of(process, 55))
    with host(body, 55, needed) as process:
        assert outcome_of(process, 55) == [20, 0]


@pytest.mark.posix
@pytest.mark.slow
@pytest.mark.parametrize("address", [None, "tcp://127.0.0.1:*", "abstract", "ipc://pool"])
def test_a_crowd_beyond_the_limit_is_told_of_and_joins_with_the_advised_one(
    address, tmp_path, monkeypatch
):
    (deep := tmp_path / ("long" * 30)).mkdir()
    monkeypatch.chdir(deep)
    address = new_address() if address == "abstract" else address
    body = f"""
        async with nestopt.SimulatorPool.listen({address!r}) as pool:
            print(pool.endpoint, flush=True)
            await until(lambda: pool.status.workers == 280 or (pool.status.workers and at_limit()))
            return at_limit()
        """

    def warnings_under(hard):
        with host(body, 256, hard) as process:
            with crowd([process.stdout.readline().decode().strip()] * 280) as answer:
                while process.poll() is None:
                    answer()
            return outcome_of(process, 256)

    [warning] = warnings_under(256)
    assert warnings_under(advised_limit(warning)) == []
    assert not list(deep.iterdir())


@pytest.mark.posix
@both_loops
async def test_an_abstract_address_carries_large_messages_and_notices_who_leaves():
    async def echo(theta, seed):
        return {"text": theta["text"]}

    theta = {"text": "".join(map(str, range(100_000)))}
    async with SimulatorPool.listen(new_address()) as pool:
        with pytest.raises(NestoptError, match="Cannot listen"):
            await SimulatorPool.listen(pool.endpoint).__aenter__()
        for _ in range(2):
            async with serving(echo, pool.endpoint):
                assert await pool.outputs(theta, 1) == theta
            await until(lambda: not pool.status.workers)
    assert "nestopt relay" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.posix
@pytest.mark.slow
@one_loop
async def test_a_worker_at_an_abstract_address_outlasts_a_host_that_keeps_the_interpreters_lock():
    async def block(theta, seed):
        ctypes.PyDLL(None).sleep(4)
        await anyio.sleep(0.5)
        return seed

    pool = SimulatorPool.listen(new_address(), heartbeat_timeout=2, retries=0)
    async with pool, serving(block, pool.endpoint):
        assert await pool({}, 7) == 7
        assert pool.status.failed == 0


@pytest.mark.posix
@pytest.mark.slow
@one_loop
async def test_a_frozen_worker_at_an_abstract_address_is_dropped():
    async with SimulatorPool.listen(new_address(), heartbeat_timeout=0.3) as pool:
        with running(PAGE_WORKER, NESTOPT_ENDPOINT=pool.endpoint) as process:
            await until(lambda: pool.status.workers)
            psutil.Process(process.pid).suspend()
            await until(lambda: not pool.status.workers)
            psutil.Process(process.pid).resume()
            await until(lambda: pool.status.workers)


@pytest.mark.posix
@one_loop
async def test_a_relay_carries_the_last_words_of_a_worker_that_can_no_longer_be_written_to():
    door_name, target_name = ("\0" + new_address().removeprefix("ipc://@") for _ in range(2))
    with (
        socket.create_server(door_name, family=socket.AF_UNIX) as door,
        socket.create_server(target_name, family=socket.AF_UNIX) as target,
        socket.socket(socket.AF_UNIX) as worker,
        open_files.needed(3, "A test"),
        Relay.open(door, target_name, Patience()) as relay,
    ):
        worker.connect(door_name)
        worker.shutdown(socket.SHUT_RD)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(relay.run)
            await anyio.wait_readable(target)
            with target.accept()[0] as pool:
                # This is more than a socket holds, so the relay has had to read some of it.
                pool.sendall(bytes(2**22))
                worker.sendall(b"reply")
                worker.close()
                assert pool.makefile("rb").read(5) == b"reply"
            tasks.cancel_scope.cancel()


@pytest.mark.posix
@pytest.mark.parametrize(("is_abstract", "limit"), [(False, 128), (True, 128), (True, 4500)])
def test_a_worker_that_dials_a_host_without_a_free_descriptor_joins_later(is_abstract, limit):
    if psutil.Process().rlimit(psutil.RLIMIT_NOFILE)[1] < limit:
        pytest.skip("The hard limit on open files is too low.")
    address = new_address() if is_abstract else None
    body = f"""
        async with nestopt.SimulatorPool.listen({address!r}) as pool:
            await asyncio.sleep(0)
            taken = []
            try:
                while True:
                    taken.append(os.dup(1))
            except OSError:
                print(pool.endpoint, flush=True)
            await until(at_limit)
            for descriptor in taken:
                os.close(descriptor)
            await until(lambda: pool.status.workers)
            return "joined"
        """
    with host(body, limit, limit) as process:
        with crowd([process.stdout.readline().decode().strip()]) as answer:
            while process.poll() is None:
                answer()
        assert outcome_of(process, limit) == "joined"


@pytest.mark.posix
@pytest.mark.slow
def test_the_limit_is_restored_by_the_last_pool_and_never_over_the_hosts_own_choice():
    body = """
        limit = lambda: resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        listen = lambda: nestopt.SimulatorPool.listen("tcp://127.0.0.1:*")
        async with listen():
            async with listen():
                pass
            during = limit()
        after = limit()
        async with listen():
            resource.setrlimit(resource.RLIMIT_NOFILE, (900, 900))
        return [during, after]
        """
    with host(body, 100, 1000) as process:
        assert outcome_of(process, 900) == [1000, 100]


@pytest.mark.posix
@both_loops
async def test_workers_that_come_and_go_leave_no_file_and_keep_the_sockets_mode(folder):
    path = folder / "pool"
    async with SimulatorPool.listen(f"ipc://{path}") as pool:
        path.chmod(0o660)
        before = psutil.Process().num_fds()
        with Puppet(pool.endpoint) as stayer:
            await stayer.greet()
            with_one_worker = psutil.Process().num_fds()
            for _ in range(5):
                with Puppet(pool.endpoint) as visitor:
                    await visitor.greet()
                    await until(lambda: pool.status.workers == 2)
                await until(lambda: pool.status.workers == 1)
            await until(lambda: psutil.Process().num_fds() <= with_one_worker)
            assert pool.status.workers == 1
            assert path.stat().st_mode & 0o777 == 0o660
            assert list(folder.iterdir()) == [path]
        await until(lambda: psutil.Process().num_fds() <= before)


@pytest.mark.posix
@pytest.mark.slow
@one_loop
async def test_a_pool_dials_more_servers_than_zeromq_has_sockets_by_default():
    addresses = [new_address() for _ in range(400)]
    with crowd(addresses, zmq.REP) as answer:
        async with SimulatorPool.connect(*addresses) as pool:
            await until(lambda: answer() or pool.status.workers == 400)


@pytest.mark.slow
@one_loop
async def test_serve_loses_none_of_thousands_of_replies_that_are_not_read_at_once():
    slots, finished = 4000, []

    async def model(theta, seed):
        finished.append(seed)
        return {"value": seed, "padding": "x" * 4000}

    with zmq.Context() as context, context.socket(zmq.DEALER) as pool:
        pool.linger, pool.sndhwm, pool.rcvhwm = 0, 0, 1
        pool.bind(address := new_address())
        async with serving(model, address, slots=slots):
            await until(lambda: pool.poll(0, zmq.POLLOUT))
            for seed in range(slots):
                pool.send(msgpack.packb({"id": str(seed), "thetas": [{}], "seeds": [seed]}))
            await until(lambda: len(finished) == slots)
            replies = set()
            while len(replies) < slots and pool.poll(PATIENCE * 1000):
                replies.add(msgpack.unpackb(pool.recv())["id"])
    assert len(replies) == slots


def speak_zmtp_3_0(port, seconds, stop):
    """Be a worker whose library has no heartbeats, and whose replications take some seconds."""

    def frame(flags, body):
        return bytes([flags, len(body)]) + body

    hello = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
    hello += frame(4, b"\x05READY\x0bSocket-Type\0\0\0\x06DEALER")
    while not stop.is_set():
        with (
            suppress(OSError),
            socket.create_connection(("127.0.0.1", port)) as connection,
            connection.makefile("rb") as stream,
        ):
            connection.sendall(hello)
            stream.read(64)
            while head := stream.read(2):
                body = stream.read(head[1])
                if head[0] == 0 and not body:
                    connection.sendall(frame(0, GREETING))
                elif head[0] == 0:
                    time.sleep(seconds)
                    reply = {"id": msgpack.unpackb(body)["id"], "value": 1.5}
                    connection.sendall(frame(0, msgpack.packb(reply)))


async def call_worker_without_heartbeats(heartbeat_timeout):
    stop = threading.Event()
    pool = SimulatorPool.listen("tcp://127.0.0.1:*", retries=0, heartbeat_timeout=heartbeat_timeout)
    async with pool:
        port = int(pool.endpoint.rpartition(":")[2])
        threading.Thread(target=speak_zmtp_3_0, args=(port, 1, stop), daemon=True).start()
        try:
            with anyio.fail_after(PATIENCE):
                return await pool({"x": 1}, 7)
        finally:
            stop.set()


@pytest.mark.slow
@one_loop
async def test_a_worker_without_heartbeats_works_with_the_setting_that_the_error_names(monkeypatch):
    monkeypatch.setattr("nestopt.backends.zeromq.transports.SILENCE_SECONDS", 0.2)
    with pytest.raises(NestoptError, match="heartbeat_timeout"):
        await call_worker_without_heartbeats(None)
    assert await call_worker_without_heartbeats(math.inf) == 1.5
    assert await call_worker_without_heartbeats(1e12) == 1.5


@pytest.mark.parametrize(
    "kind",
    [
        'function = "model.py:cost"',
        'launch = ["./model"]',
        'listen = "tcp://127.0.0.1:5555"',
        'connect = "tcp://127.0.0.1:5555"',
    ],
)
def test_a_study_file_turns_heartbeats_off(kind, tmp_path):
    pool = make_simulator(tomllib.loads(f"{kind}\nheartbeat_timeout = inf"), tmp_path)
    assert pool._plan.heartbeat_timeout == math.inf


@pytest.mark.parametrize("seconds", [0, -1, math.nan, "5", True])
def test_a_heartbeat_timeout_must_be_a_time(seconds):
    with pytest.raises(ArgumentError, match="heartbeat_timeout"):
        SimulatorPool.listen(heartbeat_timeout=seconds)


@both_loops
async def test_many_jobs_are_sent_over_several_turns_of_the_event_loop():
    slots = 500
    seen = set()
    async with SimulatorPool.listen() as pool:
        with Puppet(pool.endpoint) as puppet:
            await puppet.greet(slots=slots)
            await until(lambda: pool.status.workers)
            async with background(pool.evaluate, [{}] * slots, range(slots)):
                with anyio.fail_after(PATIENCE):
                    while slots not in seen:
                        seen.add(pool.status.busy)
                        await anyio.lowlevel.checkpoint()
    assert seen - {0, slots}
