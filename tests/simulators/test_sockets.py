"""Workers that a person starts: dialling in, serving, keys, and outliving the optimizer."""

import shlex
import tempfile

import pytest

from nestopt import SimulatorPool
from nestopt.backends.zeromq import make_keys
from tests.backends.zeromq.support import new_address, until
from tests.support import WINDOWS

pytestmark = pytest.mark.anyio

THETA = {"do": "plain", "x": 2.5}
ENCRYPTING = ["python", "c", "fortran", "node", "r"]


@pytest.fixture
def endpoint():
    if WINDOWS:
        yield new_address()
        return
    # pytest's own folders can pass the limit on the length of an ipc path.
    with tempfile.TemporaryDirectory() as folder:
        yield f"ipc://{folder}/pool"


@pytest.fixture
def keys(tmp_path):
    """A pool's options, and the environment of the worker that it allows."""
    pool_secret, _ = make_keys(tmp_path / "pool")
    worker_secret, worker_public = make_keys(tmp_path / "worker")
    settings = read_settings(worker_secret)
    settings["NESTOPT_POOL_KEY"] = read_settings(pool_secret)["NESTOPT_PUBLIC_KEY"]
    return {"key": pool_secret, "allow": [worker_public]}, settings


def read_settings(path):
    words = shlex.split(path.read_text(), comments=True)
    return dict(word.split("=", 1) for word in words if "=" in word)


def refusal(kit, **settings):
    with kit.started(**settings) as process:
        words = process.communicate(timeout=60)[1]
        assert process.returncode == 1
    return words


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "open_pool"),
    [("NESTOPT_ENDPOINT", SimulatorPool.listen), ("NESTOPT_BIND", SimulatorPool.connect)],
    ids=["dialling", "serving"],
)
async def test_a_worker_outlives_a_restart_of_the_optimizer(kit, endpoint, variable, open_pool):
    with kit.started(**{variable: endpoint}) as process:
        for x in (1.5, 2.5, 3.5):
            async with open_pool(endpoint) as pool:
                assert await pool({"do": "plain", "x": x}, 7) == x
        assert process.poll() is None


async def test_a_kit_passes_the_guard_of_a_pool_on_a_system_without_ipc(kit, monkeypatch):
    monkeypatch.setattr("nestopt._support.system.HAS_IPC", False)
    monkeypatch.setattr(
        "nestopt.backends.zeromq.private_hub.is_from_this_user", lambda descriptor: False
    )
    async with kit.launch(kit.probe) as pool:
        assert pool.endpoint.startswith("tcp://127.0.0.1:")
        assert await pool(THETA, 7) == 2.5


@pytest.mark.parametrize("language", ENCRYPTING)
async def test_a_worker_with_keys_joins_a_pool_that_asks_for_them(kit, keys):
    options, settings = keys
    async with SimulatorPool.listen("tcp://127.0.0.1:*", **options) as pool:
        with kit.started(NESTOPT_ENDPOINT=pool.endpoint, **settings):
            assert await pool(THETA, 7) == 2.5


def test_a_worker_never_drops_its_keys_and_goes_on_in_the_clear(kit, language, endpoint, keys):
    settings = keys[1] | ({} if language == "java" else {"NESTOPT_SECRET_KEY": "short"})
    words = refusal(kit, NESTOPT_ENDPOINT=endpoint, **settings)
    assert ("cannot encrypt" if language == "java" else "NESTOPT_SECRET_KEY must hold") in words


@pytest.mark.slow
async def test_an_address_that_is_not_plainly_local_needs_the_opt_out(kit):
    assert "is not ipc or loopback" in refusal(kit, NESTOPT_ENDPOINT="inproc://nowhere")
    async with SimulatorPool.listen("tcp://127.0.0.1:*") as pool:
        # What stands before a semicolon is only the source, so it says nothing of the target.
        indirect = pool.endpoint.replace("tcp://", "tcp://127.0.0.1:0;")
        assert "is not ipc or loopback" in refusal(kit, NESTOPT_ENDPOINT=indirect)
        with kit.started(NESTOPT_ENDPOINT=indirect, NESTOPT_INSECURE="1"):
            assert await pool(THETA, 7) == 2.5


@pytest.mark.slow
def test_a_worker_with_no_address_says_what_to_set(kit):
    assert "Set NESTOPT_ENDPOINT" in refusal(kit, NESTOPT_ENDPOINT="")


@pytest.mark.slow
async def test_a_worker_is_known_again_after_a_cut_and_its_successor_is_not(kit, endpoint):
    instances = []
    for connections in 2, 1:
        with kit.started(NESTOPT_BIND=endpoint):
            for _ in range(connections):
                async with SimulatorPool.connect(endpoint) as pool:
                    [link] = await until(lambda: pool._fleet.links)
                    instances.append(link.greeting.instance)
    assert all(instances)
    assert instances[0] == instances[1] != instances[2]
