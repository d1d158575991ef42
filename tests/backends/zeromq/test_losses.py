"""A lost worker is not the design's fault, and a design that crashes its workers is still found."""

import math
import os
import signal
import sys
from collections import Counter
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from functools import partial

import anyio
import pytest

import nestopt
from nestopt.backends.batch import Batch
from nestopt.backends.zeromq import SimulatorPool
from nestopt.backends.zeromq.transports import Hub
from nestopt.errors import ArgumentError, PoolError
from tests.backends.zeromq import chaos
from tests.backends.zeromq.chaos import LOOPBACK, cable_to, serve_bare, serve_current
from tests.backends.zeromq.models import truth
from tests.backends.zeromq.support import (
    PATIENCE,
    Puppet,
    background,
    exact,
    new_address,
    one_loop,
    read_pids,
    running,
    serving,
    until,
)
from tests.support import ROOT

pytestmark = [pytest.mark.anyio, pytest.mark.usefixtures("_quick_retries")]

ONE = {"x": 1}
VALUES = [truth(ONE, seed) for seed in range(400)]
SLOW = [pytest.mark.slow, pytest.mark.heavy]


@pytest.fixture(autouse=True)
def _quick_watch(monkeypatch):
    monkeypatch.setattr("nestopt.backends.zeromq.watchdog._TICK_SECONDS", 0.02)


@asynccontextmanager
async def supervised(model, address, workers=1, slots=1, serve=serve_current):
    """Keep workers running. One dies when its ``model`` gives None."""

    async def keep():
        async def simulate(theta, seed):
            if (value := await model(theta, seed)) is None:
                life.cancel()
                await anyio.sleep_forever()
            return value

        while True:
            with anyio.CancelScope() as life:
                await serve(simulate, address, slots)

    async with anyio.create_task_group() as tasks:
        for _ in range(workers):
            tasks.start_soon(keep)
        yield
        tasks.cancel_scope.cancel()


@one_loop
@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.parametrize(("serve", "workers"), [(serve_bare, 1), (serve_current, 3)])
async def test_cuts_during_one_replication_do_not_set_the_best_design_aside(serve, workers):
    cuts = []

    async def model(theta, seed):
        if theta["x"] == 20 and len(cuts) < 5 and seed in (cuts or [seed]):
            cuts.append(seed)
            cable.cut()
            await anyio.sleep(0.05)
        return abs(theta["x"] - 20) + seed % 7 / 100

    method = nestopt.NPRinott(points=5, first_stage=2)
    settings = {"indifference": 2, "budget": 400, "seed": 1, "on_failure": "infeasible"}
    search = partial(nestopt.minimize, space=chaos.SPACE, **settings)
    async with (
        SimulatorPool.listen(LOOPBACK) as pool,
        cable_to(pool.endpoint) as cable,
        supervised(model, cable.address, workers, serve=serve),
    ):
        disturbed = await search(pool, method=method)
    calm = await search(model, method=method)
    assert (len(cuts), disturbed.best) == (5, {"x": 20})
    assert chaos.answer_of(disturbed) == chaos.answer_of(calm)


@pytest.mark.heavy
@pytest.mark.parametrize("role", ["dials", pytest.param("serves", marks=SLOW)])
async def test_a_worker_that_survives_its_cuts_costs_no_try(role):
    calls = []

    async def simulate(theta, seed):
        calls.append(seed)
        if len(calls) <= 3:
            cable.cut()
            await until(lambda: pool.status.failed >= len(calls))
        return 7

    async with AsyncExitStack() as stack:
        if role == "dials":
            # Only its late reply shows that it has lived. It is not of the pool's own model.
            listening = SimulatorPool.listen(LOOPBACK, retries=0, model="other")
            owner = await stack.enter_async_context(listening)
            pool = owner.view(model="simulate")
            cable = await stack.enter_async_context(cable_to(owner.endpoint))
            await stack.enter_async_context(background(serve_bare, simulate, cable.address))
        else:
            # Its late reply is dropped, so only its greeting shows that.
            async with SimulatorPool.listen(LOOPBACK) as vacated:
                address = vacated.endpoint
            await stack.enter_async_context(serving(simulate, address, bind=True))
            cable = await stack.enter_async_context(cable_to(address))
            pool = await stack.enter_async_context(SimulatorPool.connect(cable.address, retries=0))
        assert await pool(ONE, 1) == 7
    assert calls == [1] * 4


@one_loop
@pytest.mark.slow
@pytest.mark.heavy
async def test_endless_cuts_are_an_error_of_the_pool_and_not_of_the_design():
    async def simulate(theta, seed):
        lost = pool.status.failed
        cable.cut()
        await until(lambda: pool.status.failed > lost)
        return 7

    async with (
        SimulatorPool.listen(LOOPBACK, retries=0) as pool,
        cable_to(pool.endpoint) as cable,
        serving(simulate, cable.address),
    ):
        with pytest.raises(PoolError, match=r"design is not blamed.*proxy"):
            await pool(ONE, 1)


@one_loop
@pytest.mark.heavy
@pytest.mark.parametrize(
    ("workers", "slots", "least", "most"),
    [
        (8, 1, 4, 5),
        pytest.param(1, 1, 7, 7, marks=SLOW),
        pytest.param(1, 32, 6, math.log2(32) + 5, marks=SLOW),
        pytest.param(3, 32, 4, math.log2(32) + 5, marks=SLOW),
    ],
)
async def test_a_design_that_kills_its_workers_is_found_in_a_few_tries(workers, slots, least, most):
    deaths = []

    async def model(theta, seed):
        await anyio.sleep(0.01)
        return deaths.append(seed) if seed == 40 else truth(theta, seed)

    batch = Batch([ONE] * 100, range(100))
    async with (
        SimulatorPool.listen() as pool,
        supervised(model, pool.endpoint, workers, slots, serve_bare),
    ):
        await until(lambda: pool.status.workers == workers * slots)
        await pool.evaluate([ONE] * 30, range(30))
        await pool._replicate(batch)
    assert list(batch.failures) == [40]
    assert "on each of 3 tries" in batch.failures[40].reason
    assert all(batch.values[seed] == VALUES[seed] for seed in range(100) if seed != 40)
    assert least <= len(deaths) <= most


@one_loop
@pytest.mark.slow
@pytest.mark.heavy
async def test_a_design_that_kills_every_worker_at_once_is_found():
    async def model(theta, seed):
        return None if theta["x"] else 1.0

    batch = Batch([{"x": 1}] * 4 + [{"x": 0}] * 4, range(8))
    async with SimulatorPool.listen() as pool, supervised(model, pool.endpoint, workers=4):
        await pool({"x": 0}, 0)
        await pool._replicate(batch)
    assert sorted(batch.failures) == [0, 1, 2, 3]


@pytest.mark.heavy
@pytest.mark.parametrize("cause", ["loss", "timeout"])
async def test_a_retry_goes_to_no_worker_that_has_been_silent_since(cause):
    timeout = 1.0 if cause == "timeout" else None
    async with SimulatorPool.listen(timeout=timeout) as pool:
        with ExitStack() as stack:
            puppets = []
            for count in range(1, 5):
                puppets.append(stack.enter_context(Puppet(pool.endpoint)))
                await puppets[-1].greet()
                await until(lambda: pool.status.workers == count)  # noqa: B023
            first, *frozen, healthy = puppets
            async with background(pool, ONE, 1) as results:
                await first.receive()
                if cause == "loss":
                    first.socket.close(linger=0)
                assert [await puppet.receive() for puppet in frozen] == [b"", b""]
                await healthy.greet()
                healthy.send(id=(await healthy.receive())["id"], value=3)
                assert await until(lambda: results) == [3]


@one_loop
@pytest.mark.slow
@pytest.mark.heavy
async def test_two_hosts_that_freeze_one_after_the_other_fail_no_replication():
    async def model(theta, seed):
        if seed == 1 and cables:
            cables.pop(0).freeze()
        return truth(theta, seed)

    async with AsyncExitStack() as stack:
        listening = SimulatorPool.listen(LOOPBACK, heartbeat_timeout=1, retries=1)
        pool = await stack.enter_async_context(listening)
        cables = [await stack.enter_async_context(cable_to(pool.endpoint)) for _ in range(2)]
        for hosts, address in enumerate([cable.address for cable in cables] + [pool.endpoint], 1):
            await stack.enter_async_context(supervised(model, address, workers=4))
            await until(lambda: pool.status.workers == 4 * hosts)  # noqa: B023
        second = cables.pop()
        async with background(pool, ONE, 1) as results:
            await until(lambda: not cables)
            await anyio.sleep(0.8)
            second.freeze()
            assert await until(lambda: results) == [VALUES[1]]


@one_loop
@pytest.mark.heavy
async def test_workers_with_many_slots_are_full_again_after_two_losses():
    gate = anyio.Event()

    async def model(theta, seed):
        await gate.wait()
        return truth(theta, seed)

    async with (
        SimulatorPool.listen() as pool,
        background(pool.evaluate, [ONE] * 300, range(300)) as results,
    ):
        for losses in range(3):
            async with supervised(model, pool.endpoint, workers=2, slots=50, serve=serve_bare):
                await until(lambda: pool.status.busy == 100)
                if losses == 2:
                    gate.set()
                    assert (await until(lambda: results))[0].tolist() == VALUES[:300]
            await until(lambda: not pool.status.workers)


@one_loop
@pytest.mark.heavy
async def test_the_work_for_workers_that_leave_together_is_in_proportion(monkeypatch):
    looks = []

    class Counting(dict):
        def __getitem__(self, route):
            looks.append(route)
            return super().__getitem__(route)

        def get(self, route):
            looks.append(route)
            return super().get(route)

        def items(self):
            looks.extend(self)
            return super().items()

    def make(hub, fleet, original=Hub.__init__):
        original(hub, fleet)
        hub._links = Counting()

    monkeypatch.setattr(Hub, "__init__", make)
    workers = 60
    async with SimulatorPool.listen(LOOPBACK) as pool:
        async with supervised(exact, pool.endpoint, workers, serve=serve_bare):
            await until(lambda: pool.status.workers == workers)
            looks.clear()
        await until(lambda: not pool.status.workers)
    assert workers <= len(looks) < 10 * workers


@pytest.mark.heavy
async def test_a_cut_in_a_pool_without_keys_is_not_put_down_to_keys(caplog):
    async with SimulatorPool.listen(LOOPBACK) as pool, serving(exact, pool.endpoint):
        await pool(ONE, 1)
        port = int(pool.endpoint.rpartition(":")[2])
        async with await anyio.connect_tcp("127.0.0.1", port) as stream:
            await stream.receive()
        await until(lambda: "was cut during its handshake" in caplog.text)
    assert "key" not in caplog.text


# A replication notes its process, and lasts until the file "go" is there.
_WAITING_MODEL = """
import os, pathlib, sys, time
folder = pathlib.Path(os.environ["FOLDER"])

def note():
    with open(folder / "pids", "a") as file:
        print(os.getpid(), file=file)

def plain(theta, seed):
    note()
    while not (folder / "go").exists():
        time.sleep(0.01)
    return 7

async def waiting(theta, seed):
    import anyio
    note()
    while not (folder / "go").exists():
        await anyio.sleep(0.01)
    return 7
"""
_SERVERS = {
    "plain": "import nestopt; nestopt.serve(plain)",
    "async": "import nestopt; nestopt.serve(waiting, workers=2)",
    "kit": f"sys.path.append({str(ROOT / 'simulators/python')!r})\n"
    f"import nestopt_worker; nestopt_worker.serve(plain, 'plain')",
}


@asynccontextmanager
async def pool_and_starter(kind, role, folder):
    address = new_address()
    make = SimulatorPool.listen if role == "NESTOPT_ENDPOINT" else SimulatorPool.connect
    argv = [sys.executable, "-c", _WAITING_MODEL + _SERVERS[kind]]
    async with make(address, retries=0) as pool:
        yield pool, partial(running, argv, FOLDER=str(folder), **{role: address})


async def assert_sigterm_costs_no_try(kind, role, folder, environments):
    """End a busy worker in each environment, all during one replication, and then let it finish."""
    async with (
        pool_and_starter(kind, role, folder) as (pool, start),
        background(pool, ONE, 1) as results,
    ):
        for environment in environments:
            with start(**environment) as worker:
                await until(lambda: worker.pid in read_pids(folder / "pids"))
                worker.terminate()
                await until(lambda: worker.poll() == -signal.SIGTERM)
        (folder / "go").touch()
        with start():
            assert await until(lambda: results) == [7]
        assert pool.status.failed == 0


@one_loop
@pytest.mark.slow
@pytest.mark.posix
@pytest.mark.parametrize(
    ("kind", "role"),
    [
        ("plain", "NESTOPT_ENDPOINT"),
        ("async", "NESTOPT_BIND"),
        ("kit", "NESTOPT_ENDPOINT"),
        ("kit", "NESTOPT_BIND"),
    ],
)
async def test_sigterm_to_a_busy_worker_costs_no_try(kind, role, tmp_path):
    # The last of them has some seconds to finish, which are not enough.
    graces = [{"NESTOPT_GRACE": grace} for grace in ("0", "0", "0.1")]
    await assert_sigterm_costs_no_try(kind, role, tmp_path, graces)


@one_loop
@pytest.mark.slow
@pytest.mark.posix
@pytest.mark.parametrize("kind", _SERVERS)
async def test_sigterm_to_a_worker_with_a_name_costs_no_try(kind, tmp_path):
    names = [{"NESTOPT_WORKER": f"node-{number}"} for number in range(3)]
    await assert_sigterm_costs_no_try(kind, "NESTOPT_ENDPOINT", tmp_path, names)


@one_loop
@pytest.mark.slow
@pytest.mark.posix
@pytest.mark.parametrize("kind", ["plain", "kit"])
async def test_a_launched_worker_leaves_sigterm_to_end_it_at_once(kind):
    model = """
import signal, sys

def plain(theta, seed):
    return int(signal.getsignal(signal.SIGTERM) is signal.SIG_DFL)
"""
    async with SimulatorPool.launch([sys.executable, "-c", model + _SERVERS[kind]]) as pool:
        assert await pool(ONE, 1) == 1


@one_loop
@pytest.mark.slow
@pytest.mark.posix
@pytest.mark.parametrize("kind", _SERVERS)
async def test_a_worker_with_grace_finishes_its_replication_and_then_ends(kind, tmp_path):
    async with (
        pool_and_starter(kind, "NESTOPT_ENDPOINT", tmp_path) as (pool, start),
        background(pool, ONE, 1) as results,
    ):
        with start(NESTOPT_GRACE=str(10 * PATIENCE)) as worker:
            await until(lambda: read_pids(tmp_path / "pids"))
            worker.terminate()
            (tmp_path / "go").touch()
            assert await until(lambda: results) == [7]
            await until(lambda: worker.poll() == -signal.SIGTERM)


@pytest.mark.parametrize(("grace", "variable"), [(-1, ""), ("soon", ""), (None, "soon")])
def test_a_grace_that_is_no_time_is_refused(grace, variable, monkeypatch):
    monkeypatch.setenv("NESTOPT_GRACE", variable)
    with pytest.raises(ArgumentError, match=r"(?i)grace must"):
        nestopt.serve(exact, new_address(), grace=grace)


@one_loop
@pytest.mark.slow
@pytest.mark.posix
async def test_a_launched_worker_that_others_kill_three_times_fails_nothing(tmp_path):
    argv = [sys.executable, "-c", _WAITING_MODEL + _SERVERS["kit"]]
    async with (
        SimulatorPool.launch(argv, env={"FOLDER": str(tmp_path)}) as pool,
        background(pool, ONE, 1) as results,
    ):
        for kills in range(3):
            pids = await until(lambda: read_pids(tmp_path / "pids")[kills:])  # noqa: B023
            os.kill(pids[0], signal.SIGKILL)
        await until(lambda: read_pids(tmp_path / "pids")[3:] or results)
        (tmp_path / "go").touch()
        assert await until(lambda: results) == [7]


@one_loop
@pytest.mark.slow
@pytest.mark.heavy
async def test_chaos_changes_no_answer():
    events = Counter()

    async def compare(seed, on_failure):
        answer, happened = await chaos.disturbed(seed, on_failure)
        assert answer == await chaos.undisturbed(seed, on_failure)
        events.update(happened)

    async with anyio.create_task_group() as tasks:
        for seed, on_failure in enumerate(chaos.POLICIES):
            tasks.start_soon(compare, seed, on_failure)
    assert all(events[event] for event in (*chaos.EVENTS, "lost with jobs"))
