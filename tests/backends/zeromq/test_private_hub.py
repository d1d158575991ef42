"""Without ipc, a pool's own address is loopback TCP, and must be as private. Runs on any system."""

import os
import re
import socket
import sys
import time

import psutil
import pytest

from nestopt.backends.zeromq import SimulatorPool, make_keys, private_hub
from nestopt.errors import ArgumentError, PoolError
from tests.backends.zeromq.models import truth
from tests.backends.zeromq.support import (
    PAGE_WORKER,
    WORKER,
    Puppet,
    background,
    both_loops,
    exact,
    one_loop,
    python,
    running,
    serving,
    until,
)

pytestmark = pytest.mark.anyio

ONE = {"x": 1}


@pytest.fixture(autouse=True)
def hubs(monkeypatch):
    """Take ipc away, and list the private hubs that are made."""
    made = []

    def make(*arguments, **options):
        made.append(private_hub.PrivateHub(*arguments, **options))
        return made[-1]

    monkeypatch.setattr("nestopt._support.system.HAS_IPC", False)
    monkeypatch.setattr("nestopt.backends.zeromq.supply.PrivateHub", make)
    return made


def only_strangers(monkeypatch):
    monkeypatch.setattr(private_hub, "is_from_this_user", lambda descriptor: False)


def host_and_port(pool):
    host, port = pool.endpoint.removeprefix("tcp://").split(":")
    return host, int(port)


@both_loops
async def test_the_worker_of_the_protocol_page_is_launched_and_dials_in_unchanged():
    async with SimulatorPool.launch(PAGE_WORKER) as pool:
        assert await pool(ONE, 2) == truth(ONE, 2)
    async with SimulatorPool.listen() as pool:
        with running(PAGE_WORKER, NESTOPT_ENDPOINT=pool.endpoint):
            assert await pool(ONE, 2) == truth(ONE, 2)


@one_loop
@pytest.mark.parametrize("transport", ["ipc", "tcp"])
async def test_a_launched_pool_takes_no_other_process(transport, caplog, monkeypatch):
    only_strangers(monkeypatch)  # The secret is enough.
    async with SimulatorPool.launch(WORKER, transport=transport) as pool:
        monkeypatch.setattr(private_hub, "is_from_this_user", lambda descriptor: True)
        [link] = pool._roster.links
        secret, command = link.greeting.worker, psutil.Process(link.host.process.pid).cmdline()
        assert len(secret) <= 31
        assert secret.partition("-")[0] not in " ".join([pool.endpoint, *command])
        with Puppet(pool.endpoint) as outsider:
            await outsider.greet(worker=f"é{secret[1:]}", slots=100)
            await until(lambda: "use SimulatorPool.listen" in caplog.text)
            values = await pool.evaluate([ONE] * 50, range(50))
            assert values.tolist() == [truth(ONE, seed) for seed in range(50)]
            assert (pool.status.workers, outsider.socket.poll(0)) == (1, 0)


@one_loop
async def test_a_stranger_cannot_spoil_the_start_of_a_pool(monkeypatch, caplog, tmp_path):
    async def use():
        async with pool:
            return await pool(ONE, 2)

    only_strangers(monkeypatch)
    wait = "import os, time\nwhile not os.path.exists('go'): time.sleep(0.01)\n"
    pool = SimulatorPool.launch(python(wait + PAGE_WORKER[2]), cwd=tmp_path)
    async with background(use) as results:
        with Puppet(await until(lambda: pool._supply and pool._supply.address)) as stranger:
            stranger.socket.send(b"\xc1")
            await stranger.greet(model="other")
            await until(lambda: "refused" in caplog.text)
        (tmp_path / "go").touch()
        assert await until(lambda: results) == [truth(ONE, 2)]


@one_loop
async def test_a_launched_worker_that_leaves_out_its_secret_is_told_so():
    argv = python(PAGE_WORKER[2].replace("NESTOPT_WORKER", "NESTOPT_WORKR"))
    with pytest.raises(PoolError, match="lacks NESTOPT_WORKER"):
        async with SimulatorPool.launch(argv):
            pytest.fail("The pool opened.")


@one_loop
@pytest.mark.parametrize("how", ["truly", "by name"])
async def test_another_user_cannot_join_unless_an_address_is_given(how, monkeypatch, caplog):
    argv = list(PAGE_WORKER)
    if how == "by name":
        monkeypatch.setattr(psutil.Process, "username", lambda process: f"user {process.pid}")
    elif sys.platform != "linux" or os.getuid():
        pytest.skip("only root can start a process as another user")
    else:
        argv[2] = f"import os, random, msgpack, zmq; os.setuid(65534)\n{argv[2]}"
    async with SimulatorPool.listen() as pool, background(pool, ONE, 2) as results:
        with running(argv, NESTOPT_ENDPOINT=pool.endpoint):
            await until(lambda: "give listen an address" in pool.status.waiting_for)
            assert (pool.status.workers, results) == (0, [])
            async with serving(exact, pool.endpoint):
                assert await until(lambda: results) == [truth(ONE, 2)]
    async with SimulatorPool.listen("tcp://127.0.0.1:*") as pool:
        with running(argv, NESTOPT_ENDPOINT=pool.endpoint):
            assert await pool(ONE, 2) == truth(ONE, 2)


async def test_who_takes_the_route_of_a_lost_worker_is_neither_heard_nor_sent_a_job(
    hubs, monkeypatch, caplog
):
    # The pool has not yet looked into the loss.
    monkeypatch.setattr("nestopt.backends.zeromq.transports._PROBE_PAUSES", (1000,))
    async with SimulatorPool.listen() as pool, background(pool, ONE, 1) as results:
        with Puppet(pool.endpoint, route=b"\0left") as worker:
            await worker.greet(slots=2)
            job = await worker.receive()
        await until(lambda: not hubs[0]._channel.send(b"\0left", b""))
        with monkeypatch.context() as patch, Puppet(pool.endpoint, route=b"\0left") as stranger:
            only_strangers(patch)
            stranger.send(id=job["id"], value=-1)
            await stranger.greet()
            await until(lambda: "refused" in caplog.text)
            async with background(pool, ONE, 2):
                await until(lambda: not pool.status.workers)
            assert (results, stranger.socket.poll(0)) == ([], 0)
        async with serving(exact, pool.endpoint):
            assert await until(lambda: results) == [truth(ONE, 1)]


async def test_a_greeting_is_not_credited_to_the_next_holder_of_its_descriptor():
    async with SimulatorPool.listen() as pool:
        with Puppet(pool.endpoint) as gone:
            await gone.greet(model="gone")
            # The event loop is held, so the greeting is read only after all this.
            gone.socket.context.destroy(linger=5000)
        time.sleep(0.2)  # noqa: ASYNC251
        with socket.create_connection(host_and_port(pool)) as heir:
            heir.recv(1)
            async with serving(exact, pool.endpoint):
                assert await pool._identify() == "exact"


# A DEALER of ZMTP 2.0 that greets, and dials again when it is dropped.
OLD_WORKER = r"""
import contextlib, os, socket, time
port = int(os.environ["NESTOPT_ENDPOINT"].rpartition(":")[2])
while True:
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)) as pool:
        pool.sendall(b"\xff" + bytes(8) + b"\x7f\1\5\0\0" + b"\0\x0a\x81\xa7nestopt\1")
        while pool.recv(99): pass
    time.sleep(0.01)
"""


@one_loop
async def test_a_library_that_is_too_old_is_named_and_the_advice_works():
    async def launch():
        async with pool:
            pytest.fail("The pool opened.")

    pool = SimulatorPool.launch(argv := python(OLD_WORKER), start_timeout=100)
    async with background(launch) as results:
        await until(lambda: "ZMTP 3" in pool.status.waiting_for)
        [host] = pool._roster.claim.__self__._hosts.values()
        host.scope.cancel()  # As start_timeout would.
        assert re.search("did not greet.*ZMTP 3.*an address", str(await until(lambda: results)))
    async with SimulatorPool.listen("tcp://127.0.0.1:*") as pool:
        with running(argv, NESTOPT_ENDPOINT=pool.endpoint):
            await until(lambda: pool.status.workers)


@one_loop
async def test_the_port_cannot_be_taken_over():
    async with SimulatorPool.listen() as pool:
        with socket.socket() as rival:
            rival.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            with pytest.raises(OSError, match=r"in use|WinError 100(13|48)"):
                rival.bind(host_and_port(pool))


@one_loop
async def test_ipc_is_refused_and_its_advice_works(tmp_path):
    for make in SimulatorPool.listen, SimulatorPool.connect:
        with pytest.raises(ArgumentError, match=r"Windows has no ipc.*tcp://127.*keys"):
            make("ipc://pool")
    (key, public), (own, allow) = make_keys(tmp_path / "pool"), make_keys(tmp_path / "worker")
    for address in "tcp://127.0.0.1:*", None:
        async with (
            SimulatorPool.listen(address, key=key, allow=allow) as pool,
            serving(exact, pool.endpoint, key=own, pool_key=public),
        ):
            assert await pool(ONE, 2) == truth(ONE, 2)
