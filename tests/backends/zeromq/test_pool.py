"""Pools on a good day, and the ways to misuse one."""

import asyncio
import math
import pickle
import threading
from pathlib import Path

import anyio
import msgpack
import numpy as np
import psutil
import pytest

from nestopt.backends.batch import Batch
from nestopt.backends.zeromq import SimulatorPool, serve
from nestopt.errors import ArgumentError, Infeasible, PoolError, SimulationError
from tests.backends.zeromq.models import truth
from tests.backends.zeromq.support import (
    PAGE_WORKER,
    SERVED,
    WORKER,
    Puppet,
    background,
    both_loops,
    descendants,
    exact,
    new_address,
    running,
    serving,
    until,
)
from tests.support import WINDOWS

pytestmark = pytest.mark.anyio

THETAS = [{"x": n % 7} for n in range(3000)]
SEEDS = list(range(3000))
TRUTH = list(map(truth, THETAS, SEEDS))
# Under Wine on a busy machine, a trip takes so long that replications go singly.
MANY, SOME = (100, 20) if WINDOWS else (3000, 200)


@pytest.mark.parametrize(
    ("argv", "transport"), [(SERVED, "ipc"), pytest.param(WORKER, "tcp", marks=pytest.mark.heavy)]
)
async def test_launched_workers_give_values_in_the_order_asked(argv, transport):
    async with SimulatorPool.launch(argv, workers=2, transport=transport, start_timeout=60) as pool:
        is_ipc = transport == "ipc" and not WINDOWS
        assert pool.endpoint.startswith("ipc:///" if is_ipc else "tcp://127.0.0.1:")
        assert pool.status.workers == 2
        assert await pool({"x": np.int64(5)}, np.uint32(7)) == truth({"x": 5}, 7)
        assert (await pool.evaluate(THETAS[:MANY], SEEDS[:MANY])).tolist() == TRUTH[:MANY]
        assert (await pool.evaluate([], [])).size == 0


def test_a_pool_works_under_plain_asyncio_and_its_timeouts():
    async def main():
        async with SimulatorPool.launch(WORKER, workers=2) as pool:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(pool({"x": 1, "sleep": 100}, 1), 0.05)
            with pytest.raises(SimulationError):
                await pool.evaluate([{"x": 1, "fault": "answer", "answer": None}], [1])
            return await asyncio.gather(*map(pool, THETAS, SEEDS))

    assert asyncio.run(main()) == TRUTH


def test_a_pool_works_on_a_loop_without_add_reader_and_leaves_no_thread():
    async def main():
        async with SimulatorPool.listen("tcp://127.0.0.1:*") as pool, serving(exact, pool.endpoint):
            assert readers()
            return await asyncio.gather(*map(pool, THETAS, SEEDS))

    def readers():
        return [thread for thread in threading.enumerate() if thread.name == "nestopt reader"]

    class Proactor(asyncio.SelectorEventLoop):
        add_reader = asyncio.AbstractEventLoop.add_reader

    with asyncio.Runner(loop_factory=None if WINDOWS else Proactor) as runner:
        assert runner.run(main()) == TRUTH
        assert not readers()


@pytest.mark.heavy
async def test_calls_from_many_tasks_travel_together_and_fail_alone():
    jobs, answers = [], {}

    def count(job, reply):
        jobs.append(job)
        return [reply]

    async def call(n):
        try:
            answers[n] = await pool({"x": {1j} if n == 900 else n % 7}, n)
        except ArgumentError as error:
            answers[n] = error

    async with SimulatorPool.listen() as pool, serving(exact, pool.endpoint, tamper=count):
        async with anyio.create_task_group() as tasks:
            for n in SEEDS:
                tasks.start_soon(call, n)
        assert "{1j}" in str(answers.pop(900))
        assert answers == {n: TRUTH[n] for n in SEEDS if n != 900}
        assert len(jobs) < len(SEEDS) / 2


@both_loops
async def test_a_loop_of_quick_calls_lets_other_tasks_run_and_can_be_cancelled():
    async def call_for_ever():
        while True:
            calls.append(await pool(THETAS[5], 5))

    calls = []
    async with SimulatorPool.launch(WORKER) as pool, background(call_for_ever):
        await until(lambda: len(calls) > SOME)
        assert await pool(THETAS[6], 6) == TRUTH[6]
    assert set(calls) == {TRUTH[5]}


@pytest.mark.heavy
async def test_a_batch_that_turns_out_slow_is_cut_short():
    async def uneven(theta, seed):
        await anyio.sleep(0.06 if seed >= 1000 else 0)
        return seed

    def measure(job, reply):
        answered = job.seeds[: len(msgpack.unpackb(reply)["values"])]
        slow_counts.append(sum(seed >= 1000 for seed in answered))
        return [reply]

    slow_counts = []
    async with SimulatorPool.listen() as pool, serving(uneven, pool.endpoint, tamper=measure):
        assert (await pool.evaluate([{}] * 1008, range(1008))).tolist() == list(range(1008))
    assert max(slow_counts) <= 2


@both_loops
async def test_the_documented_worker_dials_in_and_serves():
    argv, address = PAGE_WORKER, new_address()
    assert len([line for line in argv[-1].splitlines() if line]) <= 20
    async with SimulatorPool.launch(argv) as pool:
        assert (await pool.evaluate(THETAS[:SOME], SEEDS[:SOME])).tolist() == TRUTH[:SOME]
    with running(argv, NESTOPT_BIND=address):
        for _ in range(2):
            async with SimulatorPool.connect(address) as pool:
                assert pool.endpoint is None
                assert (await pool.evaluate(THETAS[:SOME], SEEDS[:SOME])).tolist() == TRUTH[:SOME]


@pytest.mark.heavy
async def test_a_python_workers_failures_carry_theta_seed_and_its_words():
    async with SimulatorPool.launch(SERVED) as pool:
        assert await pool._identify() == "model"
        with pytest.raises(SimulationError, match="ZeroDivisionError: no servers") as caught:
            await pool({"x": 1, "fault": "raise"}, 9)
        assert (caught.value.theta, caught.value.seed) == ({"x": 1, "fault": "raise"}, 9)
        for answer in (None, math.nan, math.inf, "3"):
            with pytest.raises(SimulationError, match="instead of a finite number"):
                await pool.evaluate(
                    [{"x": 1}, {"x": 1, "fault": "answer", "answer": answer}], [1, 2]
                )
        assert pool.status.failed == 0


@pytest.mark.heavy
async def test_side_outputs_and_infeasible_designs_arrive():
    async def simulate(theta, seed):
        if theta["x"] == 2:
            raise Infeasible("too few")
        return {"value": seed, "waits": np.array([0.5, 1.5]), "name": "é"}

    batch = Batch([{"x": 1}, {"x": 2}], [5, 6])
    async with SimulatorPool.listen() as pool, serving(simulate, pool.endpoint):
        await pool._replicate(batch)
    assert (batch.values[0], batch.outputs) == (5, {0: {"waits": [0.5, 1.5], "name": "é"}})
    assert (batch.failures[1].infeasible, batch.failures[1].output) == (True, "too few")


@pytest.mark.heavy
async def test_large_designs_go_in_small_jobs_and_one_past_the_limit_is_refused():
    async def count(theta, seed):
        return len(theta["order"]) + seed

    async with SimulatorPool.listen() as pool, serving(count, pool.endpoint):
        await pool.evaluate([{"order": []}] * 2000, range(2000))
        values = await pool.evaluate([{"order": list(range(3000))}] * 100, range(100))
        assert values.tolist() == list(range(3000, 3100))
        with pytest.raises(ArgumentError, match="cannot be sent"):
            await pool({"order": [0] * 70_000}, 1)
        with pytest.raises(ArgumentError, match="must map names to values"):
            await pool.evaluate([{"order": []}, [1, 2]], [1, 2])
        assert pool.status.failed == 0


async def test_a_backend_is_served_with_all_its_slots_at_once():
    inside, full = [], anyio.Event()

    async def meet(theta, seed):
        inside.append(seed)
        if len(inside) == 4:
            full.set()
        await full.wait()
        return {"value": seed, "double": 2 * seed}

    address, batch = new_address(), Batch([{}] * 9, range(9))
    async with (
        SimulatorPool.listen() as inner,
        serving(meet, inner.endpoint, slots=4),
        serving(inner, address, slots=4, bind=True),
        SimulatorPool.connect(address) as pool,
    ):
        await pool._replicate(batch)
        assert (pool.status.workers, await pool._identify()) == (4, "meet")
    assert batch.values.tolist() == list(range(9))
    assert batch.outputs[8] == {"double": 16}


@pytest.mark.heavy
async def test_slow_replications_go_singly():
    sizes = set()

    def measure(job, reply):
        sizes.add(len(job.seeds))
        return [reply]

    async def slow(theta, seed):
        await anyio.sleep(0.02)
        return seed

    async with SimulatorPool.listen() as pool, serving(slow, pool.endpoint, tamper=measure):
        await pool.evaluate([{}] * 10, range(10))
    assert sizes == {1}


async def test_a_pool_without_workers_says_what_it_waits_for(caplog, monkeypatch):
    monkeypatch.setattr("nestopt.backends.zeromq.watchdog._FIRST_NOTICE_SECONDS", 0.01)
    async with SimulatorPool.listen("tcp://localhost:*") as pool:
        assert pool.status.waiting_for == f"a worker to dial {pool.endpoint}"
        await until(lambda: f"waiting for a worker to dial {pool.endpoint}" in caplog.text)
        async with serving(exact, pool.endpoint):
            await until(lambda: pool.status.workers)
            assert pool.status.waiting_for == ""


@pytest.mark.heavy
async def test_a_worker_of_another_model_or_version_gets_no_work(caplog):
    async with SimulatorPool.listen() as pool, serving(exact, pool.endpoint):
        assert await pool._identify() == "exact"
        with Puppet(pool.endpoint) as stranger, Puppet(pool.endpoint) as newer:
            await stranger.greet(model="other")
            await newer.greet(nestopt=2)
            await until(
                lambda: "'other', not 'exact'" in caplog.text and "version 2" in caplog.text
            )
            assert (await pool.evaluate(THETAS, SEEDS)).tolist() == TRUTH
            assert pool.status.workers == 1


async def test_a_server_that_names_another_model_is_left_out():
    async def other(theta, seed):
        return 0

    first, second = new_address(), new_address()
    async with serving(exact, first, bind=True), SimulatorPool.connect(first, second) as pool:
        await pool._identify()
        async with serving(other, second, bind=True):
            [why] = await until(lambda: pool.status.left_out)
            assert f"{second} is left out: it runs the model 'other', not 'exact'" in why
            assert (await pool.evaluate(THETAS, SEEDS)).tolist() == TRUTH


@pytest.mark.parametrize(
    "error", [KeyError("mine"), ExceptionGroup("mine", [KeyError(), OSError()])]
)
@pytest.mark.posix
async def test_leaving_passes_on_the_users_own_error_and_leaves_nothing(error):
    await anyio.to_thread.run_sync(int)
    before = descendants(), psutil.Process().num_fds()
    pool = SimulatorPool.launch(WORKER, workers=2)

    async def use():
        async with pool:
            folders.append(Path(pool.endpoint.removeprefix("ipc://")).parent)
            assert folders[-1].stat().st_mode & 0o777 == 0o700
            raise error

    folders = []
    for _ in range(2):
        with pytest.raises(type(error)) as caught:
            await use()
        assert caught.value is error
    assert not any(folder.exists() for folder in folders)
    assert descendants() <= before[0]
    assert psutil.Process().num_fds() <= before[1]


def test_a_closed_pool_holds_nothing_that_newer_pythons_cannot_pickle():
    assert b"itertools" not in pickle.dumps(SimulatorPool.listen())


async def test_a_closed_pool_says_so_also_to_those_who_wait():
    pool = pickle.loads(pickle.dumps(SimulatorPool.listen()))
    with pytest.raises(PoolError, match="async with"):
        await pool({"x": 1}, 1)
    entered = anyio.Event()

    async def wait_in_vain():
        await entered.wait()
        await pool({"x": 1}, 1)

    async with background(wait_in_vain) as results:
        async with pool:
            entered.set()
            with pytest.raises(PoolError, match="open already"):
                await pool.__aenter__()
            await anyio.wait_all_tasks_blocked()
        await until(lambda: results)
    assert isinstance(results[0], PoolError)


@pytest.mark.posix
async def test_launch_passes_folder_and_environment_and_copes_with_a_long_tmpdir(
    tmp_path, monkeypatch
):
    (deep := tmp_path / ("long" * 30)).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(deep))
    (script := tmp_path / "run").write_text('#!/bin/sh\necho "$NOTE" > seen\nexec "$@"\n')
    script.chmod(0o755)
    async with SimulatorPool.launch(["./run", *WORKER], cwd=tmp_path, env={"NOTE": "a; b"}):
        assert (tmp_path / "seen").read_text() == "a; b\n"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: SimulatorPool.launch("./model --fast"), "argv must be a list"),
        (lambda: SimulatorPool(["./model"], workers=2), "Make a pool with"),
        (lambda: SimulatorPool.launch(["a"], model=3), "model must be a name"),
        (lambda: SimulatorPool.launch([]), "argv must be a list"),
        (lambda: SimulatorPool.launch(["a", 3]), "not 3"),
        (lambda: SimulatorPool.launch(["a"], workers=0), "workers must be at least 1"),
        (lambda: SimulatorPool.launch(["a"], timeout=0), "timeout must be above 0"),
        (lambda: SimulatorPool.launch(["a"], retries=-1), "retries must be at least 0"),
        (lambda: SimulatorPool.launch(["a"], env={"N": 3}), "'N' to 3"),
        (lambda: SimulatorPool.launch(["a"], transport="udp"), "'ipc' or 'tcp'"),
        (lambda: SimulatorPool.listen("127.0.0.1:5555"), "must look like"),
        (lambda: SimulatorPool.listen("tcp://127.0.0.1:70000"), "must look like"),
        (lambda: SimulatorPool.listen("ipc:///" + "x" * 200), "no ipc" if WINDOWS else "103 bytes"),
        (lambda: SimulatorPool.connect(), "one or more"),
        (lambda: SimulatorPool.connect("tcp://127.0.0.1:*"), "a host and a port"),
        (lambda: serve(truth), "needs an endpoint"),
        (lambda: serve(3, "ipc://x"), "needs a function"),
        (lambda: serve(truth, "ipc://x", workers=2), "must be 1 for a plain function"),
    ],
)
def test_bad_arguments_are_refused_before_anything_starts(make, words):
    with pytest.raises(ArgumentError, match=words):
        make()
