"""Workers that crash, hang, freeze, lie, come and go."""

import signal

import anyio
import msgpack
import pytest

from nestopt.backends.batch import Batch
from nestopt.backends.zeromq import SimulatorPool
from nestopt.errors import PoolError, SimulationError
from tests.backends.zeromq.models import truth
from tests.backends.zeromq.support import (
    SERVED,
    WORKER,
    Puppet,
    alive,
    background,
    both_loops,
    descendants,
    exact,
    new_address,
    python,
    read_pids,
    running,
    serving,
    until,
)
from tests.support import ROOT, WINDOWS

pytestmark = pytest.mark.anyio

ONE = {"x": 1}
VALUES = [truth(ONE, seed) for seed in range(400)]


@pytest.fixture
def quick_heartbeats(monkeypatch):
    monkeypatch.setattr("nestopt.backends.zeromq.transports.HEARTBEAT_SECONDS", 0.1)
    monkeypatch.setattr("nestopt.backends.zeromq.transports.SILENCE_SECONDS", 0.7)


@pytest.mark.usefixtures("_quick_retries")
async def test_a_crash_is_retried_and_the_last_try_is_reported(tmp_path):
    twice = {"x": 1, "fault": "crash", "log": str(tmp_path / "twice"), "times": 2}
    always = {"x": 1, "fault": "crash", "log": str(tmp_path / "always")}
    async with SimulatorPool.launch(WORKER) as pool:
        assert await pool(twice, 5) == truth(ONE, 5)
        with pytest.raises(
            SimulationError, match=r"models\.py exited with status 139 on each of 3"
        ) as caught:
            await pool(always, 6)
        assert await pool(ONE, 7) == truth(ONE, 7)
        assert pool.status.failed == 5
    error = caught.value
    assert (error.theta, error.seed, error.output) == (always, 6, "array index out of range")
    assert len(set(read_pids(tmp_path / "always"))) == 3


@pytest.mark.heavy
async def test_one_bad_design_does_not_fail_its_batch_even_without_retries():
    thetas = [{"x": 1, "fault": "crash"} if n in (250, 251, 390) else ONE for n in range(400)]
    batch = Batch(thetas, range(400))
    async with SimulatorPool.launch(WORKER, workers=2, retries=0) as pool:
        await pool._replicate(batch)
    assert set(batch.failures) == {250, 251, 390}
    assert all(batch.values[n] == VALUES[n] for n in range(400) if n not in batch.failures)


@pytest.mark.slow
async def test_a_worker_that_quits_after_every_job_fails_no_replication():
    async with SimulatorPool.launch(WORKER, workers=2, retries=1, env={"ONE_JOB": "1"}) as pool:
        assert [await pool(ONE, seed) for seed in range(5)] == VALUES[:5]


@pytest.mark.heavy
async def test_a_crash_among_many_slots_is_blamed_on_its_design_alone():
    async def worker(endpoint):
        while True:
            with Puppet(endpoint) as puppet:
                await puppet.greet(slots=4)
                jobs = []
                while not any(job["seed"] == 2 for job in jobs):
                    for job in jobs:
                        puppet.send(id=job["id"], value=job["seed"])
                    jobs = [await puppet.receive()]
                    while puppet.socket.poll(20):
                        jobs.append(await puppet.receive())
                    if b"" in jobs:
                        puppet.send(nestopt=1, slots=4)
                        jobs = [job for job in jobs if job]

    batch = Batch([ONE] * 4, range(4))
    async with SimulatorPool.listen(retries=0) as pool, background(worker, pool.endpoint):
        await pool._replicate(batch)
    assert list(batch.failures) == [2]


@both_loops
async def test_a_timeout_ends_the_whole_tree(tmp_path):
    report, timeout = tmp_path / "report", 3 if WINDOWS else 1
    async with SimulatorPool.launch(WORKER, timeout=timeout, retries=0) as pool:
        with pytest.raises(SimulationError, match=f"(?s)timeout of {timeout} s.*stuck with child"):
            await pool({"x": 1, "fault": "hang", "report": str(report)}, 1)
        await until(lambda: not any(map(alive, read_pids(report))))
        assert await pool(ONE, 2) == truth(ONE, 2)


@pytest.mark.slow
@pytest.mark.posix
async def test_a_frozen_worker_is_replaced_and_a_slow_one_is_not(tmp_path, quick_heartbeats):
    log = tmp_path / "log"
    async with SimulatorPool.launch(WORKER, workers=2) as pool:
        slow = {"x": 1, "sleep": 2, "log": str(tmp_path / "slow")}
        frozen = {"x": 1, "fault": "freeze", "log": str(log), "times": 1}
        assert (await pool.evaluate([slow, frozen], [0, 1])).tolist() == VALUES[:2]
        await until(lambda: not alive(read_pids(log)[0]))
        assert alive(read_pids(tmp_path / "slow")[0])
        assert pool.status.failed == 1


@pytest.mark.slow
@pytest.mark.posix
async def test_a_remote_worker_that_freezes_loses_its_job_and_may_rejoin(
    tmp_path, quick_heartbeats
):
    log = tmp_path / "log"
    frozen = {"x": 1, "fault": "freeze", "log": str(log), "times": 1}
    async with SimulatorPool.listen("tcp://127.0.0.1:*") as pool:
        with running(WORKER, NESTOPT_ENDPOINT=pool.endpoint) as worker:
            async with background(pool, frozen, 3) as results:
                await until(lambda: pool.status.failed and not pool.status.workers)
                worker.send_signal(signal.SIGCONT)
                assert await until(lambda: results) == [VALUES[3]]
    assert read_pids(log) == [worker.pid] * 2


async def test_cancelling_a_call_ends_its_replication_and_spares_the_pool(tmp_path):
    report = tmp_path / "report"
    async with SimulatorPool.launch(WORKER) as pool:
        async with background(pool, {"x": 1, "fault": "hang", "report": str(report)}, 1):
            pids = await until(lambda: read_pids(report))
        assert await pool(ONE, 2) == VALUES[2]
        assert not any(map(alive, pids))
        assert pool.status.failed == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "odd",
    [{"sleep": 0.05}, {"fault": "crash", "times": 1}, {"fault": "answer", "answer": None}, {}],
)
@pytest.mark.heavy
async def test_a_surprise_amid_quick_calls_is_handled_as_ever(odd, tmp_path, monkeypatch):
    for name in ("_INSTANT_SECONDS", "_TURN_SECONDS"):
        monkeypatch.setattr(f"nestopt.backends.zeromq.shortcut.{name}", 1000)
    log = tmp_path / "log"
    async with SimulatorPool.launch(WORKER) as pool:
        while pool._queue.shortcut is None:
            assert await pool(ONE, 0) == VALUES[0]
        if "answer" in odd:
            with pytest.raises(SimulationError, match="returned None"):
                await pool({**ONE, **odd, "log": str(log)}, 1)
        else:
            assert await pool({**ONE, **odd, "log": str(log)}, 1) == VALUES[1]
        assert [await pool(ONE, seed) for seed in range(50)] == VALUES[:50]
    assert len(read_pids(log)) == 1 + odd.get("times", 0)


@pytest.mark.slow
@pytest.mark.heavy
async def test_no_job_is_left_waiting_behind_a_slow_one():
    async with SimulatorPool.listen() as pool:
        with Puppet(pool.endpoint) as slow:
            await slow.greet()
            pool._queue.pace.seconds_each = 1e-4
            async with background(pool, ONE, 1):
                await slow.receive()
                async with background(pool, ONE, 2) as results:
                    assert (await slow.receive())["seed"] == 2
                    async with serving(exact, pool.endpoint):
                        assert await until(lambda: results) == [VALUES[2]]


async def test_workers_join_and_leave_mid_run():
    async with (
        SimulatorPool.listen() as pool,
        background(pool.evaluate, [ONE] * 40, range(40)) as results,
    ):
        with Puppet(pool.endpoint) as puppet:
            await puppet.greet()
            taken = await puppet.receive()
        await until(lambda: not pool.status.workers)
        with Puppet(pool.endpoint) as puppet:
            await puppet.greet()
            assert (await puppet.receive())["seed"] == taken["seed"]
        async with serving(exact, pool.endpoint):
            assert (await until(lambda: results))[0].tolist() == VALUES[:40]


async def test_a_worker_outlives_the_optimizer_and_its_stale_reply_changes_nothing():
    async with SimulatorPool.listen("tcp://127.0.0.1:*") as pool, background(pool, ONE, 1):
        puppet = Puppet(endpoint := pool.endpoint)
        await puppet.greet()
        stale = await puppet.receive()
    with puppet:
        async with SimulatorPool.listen(endpoint) as pool, background(pool, ONE, 1) as results:
            puppet.send(id=stale["id"], value=-1)
            await puppet.greet()
            job = await puppet.receive()
            puppet.send(id=stale["id"], value=-2)
            puppet.send(id=job["id"], value=3)
            assert await until(lambda: results) == [3]


async def test_a_server_may_start_late_die_and_come_back(tmp_path):
    address, log = new_address(), tmp_path / "log"
    crash = {"x": 1, "fault": "crash", "log": str(log), "times": 1}
    async with SimulatorPool.connect(address) as pool, background(pool, crash, 1) as results:
        assert address in pool.status.waiting_for
        with running(SERVED, NESTOPT_BIND=address):
            await until(lambda: pool.status.failed)
        with running(SERVED, NESTOPT_BIND=address):
            assert await until(lambda: results) == [VALUES[1]]


@pytest.mark.heavy
async def test_a_late_reply_changes_nothing_and_frees_its_worker():
    async with SimulatorPool.listen(timeout=0.5) as pool, background(pool, ONE, 1) as results:
        with Puppet(pool.endpoint) as puppet:
            await puppet.greet()
            first = await puppet.receive()
            assert first["timeout"] == 0.5
            await until(lambda: "passed the timeout" in pool.status.waiting_for)
            puppet.send(id=first["id"], value=-1)
            await puppet.greet()
            puppet.send(id=(await puppet.receive())["id"], value=3)
            assert await until(lambda: results) == [3]


@pytest.mark.slow
@pytest.mark.heavy
async def test_a_served_backend_gives_up_at_the_pools_timeout():
    async def hang(theta, seed):
        await anyio.sleep(1000 * theta["x"])
        return seed

    async with (
        SimulatorPool.listen(timeout=0.3, retries=1) as pool,
        serving(hang, pool.endpoint, slots=2),
    ):
        with pytest.raises(SimulationError, match=r"timeout of 0\.3 s on each of 2 tries"):
            await pool(ONE, 1)
        await until(lambda: not pool.status.busy)


def doubled(job, reply):
    return [reply, msgpack.packb({"id": job.id, "values": [0.0] * len(job.seeds)})]


def noisy(job, reply):
    too_many = msgpack.packb({"id": job.id, "values": [0.0] * (len(job.seeds) + 1)})
    return [b"\xc1 nonsense", b"", too_many, b"\x91" * 5000, reply]


@pytest.mark.parametrize("slots", [1, 3])
@pytest.mark.parametrize("tamper", [doubled, noisy])
@pytest.mark.heavy
async def test_nonsense_beside_the_replies_costs_not_even_a_retry(tamper, slots):
    async with (
        SimulatorPool.listen(retries=0) as pool,
        serving(exact, pool.endpoint, tamper=tamper, slots=slots),
    ):
        assert (await pool.evaluate([ONE] * 400, range(400))).tolist() == VALUES


@pytest.mark.parametrize(
    "nonsense", [b"\xc1", msgpack.packb({"id": "?", "value": 1}), bytes(2**21)]
)
@pytest.mark.heavy
async def test_nonsense_in_place_of_a_reply_costs_a_retry(nonsense):
    spoiled = {0, 100, 399}

    def tamper(job, reply):
        hit = spoiled.intersection(job.seeds)
        spoiled.difference_update(hit)
        return [nonsense if hit else reply]

    async with SimulatorPool.listen() as pool, serving(exact, pool.endpoint, tamper=tamper):
        assert (await pool.evaluate([ONE] * 400, range(400))).tolist() == VALUES
    assert not spoiled


@pytest.mark.slow
@pytest.mark.heavy
async def test_a_reply_that_is_always_malformed_is_explained():
    def tamper(job, reply):
        return [msgpack.packb({"id": job.id, "value": "1.5"})]

    async with SimulatorPool.listen() as pool, serving(exact, pool.endpoint, tamper=tamper):
        with pytest.raises(
            SimulationError, match=r"must be a number, not '1\.5'.* each of 3 tries"
        ):
            await pool(ONE, 1)


@pytest.mark.parametrize("bind", [False, True])
@pytest.mark.parametrize(
    ("bulk", "size"),
    [("x" * 3_000_000, "3,000,0.. bytes"), ([0] * 70_000, "65,536 items")],
    ids=["bytes", "items"],
)
@pytest.mark.heavy
async def test_a_reply_that_is_too_large_is_called_that(bind, bulk, size):
    def tamper(job, reply):
        large = msgpack.packb({"id": job.id, "value": 1, "outputs": {"trace": bulk}})
        return [large if job.seeds == [1] else reply]

    address = new_address()
    make = SimulatorPool.connect if bind else SimulatorPool.listen
    async with make(address, retries=0) as pool, serving(exact, address, tamper=tamper, bind=bind):
        with pytest.raises(SimulationError, match=f"too large, with .*{size}"):
            await pool(ONE, 1)
        assert (await pool(ONE, 0), pool.status.failed) == (VALUES[0], 0)


@pytest.mark.heavy
async def test_a_worker_that_only_babbles_is_dropped(monkeypatch):
    monkeypatch.setattr("nestopt.backends.zeromq.watchdog._BABBLE_SECONDS", 0.1)
    async with SimulatorPool.listen(retries=0) as pool, background(pool, ONE, 1) as results:
        with Puppet(pool.endpoint) as puppet:
            await puppet.greet()
            for _ in range(2):
                await puppet.receive()
                puppet.socket.send_multipart([b"x"] * 5000)
            assert "more than one frame" in str(await until(lambda: results))


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        (["no-such-simulator"], "'no-such-simulator' was not found on PATH"),
        (["./no-such-simulator"], "there is no file"),
        ([str(ROOT / "LICENSE")], "not executable"),
        (python("exit('no licence')"), r"status 1 before it greeted.*\n.*no licence"),
        pytest.param(["sh", "-c", "kill -SEGV $$"], "killed by SIGSEGV", marks=pytest.mark.posix),
        pytest.param(
            ["env", "-u", "NESTOPT_WORKER", *WORKER],
            "lacks NESTOPT_WORKER",
            marks=pytest.mark.posix,
        ),
    ],
)
async def test_a_program_that_cannot_work_gets_a_quick_error(argv, words):
    before = descendants()
    with pytest.raises(PoolError, match=words), anyio.fail_after(30):
        async with SimulatorPool.launch(argv, workers=2, start_timeout=100):
            pytest.fail("The pool opened.")
    assert descendants() <= before


@pytest.mark.posix
async def test_a_program_that_never_greets_gets_an_error_with_its_output():
    argv = ["sh", "-c", "echo Press any key; sleep 120"]
    with pytest.raises(PoolError, match=r"did not greet within 0\.5 s.*\n.*Press any key"):
        async with SimulatorPool.launch(argv, start_timeout=0.5):
            pytest.fail("The pool opened.")


@pytest.mark.posix
async def test_a_pool_whose_workers_no_longer_start_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("nestopt.backends.zeromq.launcher._MOST_FALSE_STARTS", 3)
    script = 'mkdir licence 2>&- && exec "$@"; echo licence taken; exit 7'
    async with SimulatorPool.launch(["sh", "-c", script, "sh", *WORKER], cwd=tmp_path) as pool:
        with pytest.raises(PoolError, match=r"status 7.*\n.*licence taken"):
            await pool({"x": 1, "fault": "crash"}, 1)
