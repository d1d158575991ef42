"""What each kit, and `serve`, asks of the network: IPv6, host names and keepalive."""

import re
import socket
import subprocess
import sys
from pathlib import Path

import msgpack
import pytest
import zmq

from nestopt import SimulatorPool
from tests.simulators.kits import BUILDERS, PROBES, Kit, require_c, run

pytestmark = [pytest.mark.anyio, pytest.mark.slow]

THETA = {"do": "plain", "x": 2.5}
SERVE = [sys.executable, "-c", "import nestopt; nestopt.serve(lambda theta, seed: theta['x'])"]
CONNECT = """
import asyncio, sys, nestopt

async def main():
    async with nestopt.SimulatorPool.connect(sys.argv[1], insecure=True) as pool:
        print(await pool({"x": 2.5}, 7))

asyncio.run(main())
"""


@pytest.fixture(params=[*BUILDERS, "serve"])
def worker(request, built):
    return Kit(Path.cwd(), SERVE, SERVE) if request.param == "serve" else built(request.param)


@pytest.fixture
def ipv6_port():
    try:
        with socket.create_server(("::1", 0), family=socket.AF_INET6) as free:
            return free.getsockname()[1]
    except OSError:
        pytest.skip("This machine has no IPv6 loopback address.")


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """The environment in which a process knows the hosts of probes/network.c."""
    if sys.platform != "linux":
        pytest.skip("A library is preloaded in this way only on Linux.")
    require_c()
    folder = tmp_path_factory.mktemp("network")
    run(folder, "cc", "-shared", "-fPIC", PROBES / "network.c", "-o", "network.so", "-ldl")
    return {"LD_PRELOAD": str(folder / "network.so"), "NESTOPT_INSECURE": "1"}


async def test_a_worker_dials_an_ipv6_address(worker, ipv6_port):
    async with SimulatorPool.listen(f"tcp://[::1]:{ipv6_port}") as pool:
        with worker.started(NESTOPT_ENDPOINT=pool.endpoint):
            assert await pool(THETA, 7) == 2.5


async def test_a_worker_serves_at_an_ipv6_address(worker, ipv6_port):
    address = f"tcp://[::1]:{ipv6_port}"
    with worker.started(NESTOPT_BIND=address):
        async with SimulatorPool.connect(address) as pool:
            assert await pool(THETA, 7) == 2.5


@pytest.mark.usefixtures("ipv6_port")
@pytest.mark.parametrize(("name", "host"), [("six.test", "[::1]"), ("both.test", "127.0.0.1")])
async def test_a_name_is_dialled_by_ipv6_only_if_it_has_no_ipv4_address(
    worker, network, name, host
):
    async with SimulatorPool.listen(f"tcp://{host}:*") as pool:
        with worker.started(NESTOPT_ENDPOINT=pool.endpoint.replace(host, name), **network):
            assert await pool(THETA, 7) == 2.5


def test_a_pool_dials_a_name_that_has_only_an_ipv6_address(network, ipv6_port, monkeypatch):
    with Kit(Path.cwd(), SERVE, SERVE).started(NESTOPT_BIND=f"tcp://[::1]:{ipv6_port}"):
        monkeypatch.setenv("LD_PRELOAD", network["LD_PRELOAD"])
        argv = [sys.executable, "-c", CONNECT, f"tcp://six.test:{ipv6_port}"]
        assert subprocess.check_output(argv, text=True, timeout=60) == "2.5\n"


def test_a_worker_gives_its_revision_and_notices_a_dead_machine_in_a_minute(worker, network):
    with zmq.Context() as context, context.socket(zmq.DEALER) as pool:
        pool.linger = 0
        pool.bind("tcp://127.0.0.1:*")
        settings = {"NESTOPT_ENDPOINT": pool.last_endpoint.decode(), "NESTOPT_REVISION": "r7"}
        with worker.started(**settings, **network) as process:
            pool.send(b"")
            greeting = msgpack.unpackb(pool.recv())
            process.kill()
            reported = re.findall(r"(\w+)=(\d+)", process.communicate()[1])
    assert worker.probe == SERVE or greeting["revision"] == "r7"
    keepalive = {name: int(number) for name, number in reported}
    assert keepalive["on"] == 1
    assert keepalive["idle"] + keepalive["probes"] * keepalive["gap"] == 60
