"""Views of a pool, its workers and counters, and draining. The tests count and never time."""

import dataclasses
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

import anyio
import pytest

import nestopt
from nestopt import ArgumentError, Integer, PoolError, SimulationError, SimulatorPool, Space, Status
from nestopt.backends.zeromq import dispatcher
from nestopt.testing import MockSimulator
from tests.backends.zeromq.support import (
    Puppet,
    are_fully_checked,
    background,
    both_loops,
    python,
    serving,
    until,
)

pytestmark = pytest.mark.anyio

SPACE = Space({"x": Integer(0, 30)})
URGENT = {"x": -1}
PID = python("import os, nestopt; nestopt.serve(lambda theta, seed: os.getpid())")


class Model:
    """Notes each replication as it begins. While it is held, none of them ends."""

    def __init__(self, name="model", best=7, seconds=0.0):
        self.model = name
        self.best = best
        self.seconds = seconds
        self.begun = []
        self.release = anyio.Event()
        self.release.set()

    def hold(self):
        self.release = anyio.Event()

    async def __call__(self, theta, seed):
        self.begun.append(theta["x"])
        await self.release.wait()
        await anyio.sleep(self.seconds)
        if theta["x"] == "error":
            raise ValueError("no such design")
        if theta["x"] == "infeasible":
            raise nestopt.Infeasible("too small")
        return (theta["x"] - self.best) ** 2 + seed % 7 / 7


@asynccontextmanager
async def pool_of(*models, **options):
    """Open a pool with a worker for each of the models, in their order."""
    async with SimulatorPool.listen(**options) as pool, AsyncExitStack() as workers:
        for count, model in enumerate(models, 1):
            await workers.enter_async_context(serving(model, pool.endpoint))
            await until(lambda count=count: len(pool.workers) == count)
        yield pool


def repeat(simulator, x, count):
    return simulator.evaluate([{"x": x}] * count, range(count))


@both_loops
async def test_a_free_worker_takes_the_highest_priority():
    model = Model(seconds=0.04)
    async with pool_of(model) as pool, anyio.create_task_group() as tasks:
        model.hold()
        tasks.start_soon(pool, {"x": 9}, 0)
        await until(lambda: model.begun)
        for count, priority in enumerate([-1, 0, 2, 1], 1):
            tasks.start_soon(repeat, pool.view(priority=priority), priority, 2)
            await until(lambda count=count: pool.status.queued == 2 * count)
        model.release.set()
        await until(lambda: pool.status.completed == 9)
    assert model.begun == [9, 2, 2, 1, 1, 0, 0, -1, -1]


async def test_equal_priorities_take_turns_however_they_ask():
    model = Model(seconds=0.04)
    async with pool_of(model) as pool, anyio.create_task_group() as tasks:
        model.hold()
        tasks.start_soon(pool, {"x": 9}, 0)
        await until(lambda: model.begun)
        calls, batches, one_batch = (pool.view(priority=3) for _ in range(3))
        for seed in range(4):
            tasks.start_soon(calls, {"x": 1}, seed)
            tasks.start_soon(repeat, batches, 2, 1)
        tasks.start_soon(repeat, one_batch, 3, 4)
        await until(lambda: pool.status.queued == 12)
        model.release.set()
        await until(lambda: pool.status.completed == 13)
    rounds = [sorted(model.begun[start : start + 3]) for start in range(1, 13, 3)]
    assert rounds == [[1, 2, 3]] * 4


# The quicker model would otherwise travel in chunks, with a second chunk sent ahead.
@pytest.mark.parametrize("seconds", [0.0005, pytest.param(0.02, marks=pytest.mark.slow)])
async def test_among_ten_searches_a_priority_waits_only_for_what_is_running(seconds):
    model = Model(seconds=seconds)
    search = partial(nestopt.minimize, space=SPACE, method=nestopt.NPRinott(), indifference=0.01)
    async with pool_of(model, model) as pool, anyio.create_task_group() as searches:
        urgent = pool.view(priority=1)
        for seed in range(10):
            searches.start_soon(partial(search, pool, seed=seed, budget=10**6))
        # The replays that compare the two workers would be counted as overtaking.
        await until(lambda: are_fully_checked(pool))
        for _ in range(3):
            done = pool.status.completed
            await until(lambda done=done: pool.status.completed > done + 10 and pool.status.queued)
            model.hold()
            await until(lambda: model.release.statistics().tasks_waiting == 2)
            model.begun.clear()
            async with background(repeat, urgent, URGENT["x"], 10) as answers:
                await anyio.wait_all_tasks_blocked()
                model.release.set()
                await until(lambda answers=answers: answers)
            # One worker can begin another replication as the other is given the last urgent one.
            assert model.begun[:9] == [URGENT["x"]] * 9
            assert len(answers[0]) == model.begun.count(URGENT["x"]) == 10
        searches.cancel_scope.cancel()


@pytest.mark.parametrize(("priority", "sent"), [(0, 2), (1, 1), (-1, 1)])
async def test_nothing_is_sent_ahead_once_there_is_a_second_priority(monkeypatch, priority, sent):
    # Only quick jobs are sent ahead, and on a loaded machine none is quick.
    monkeypatch.setattr(dispatcher, "_QUICK_SECONDS", 600)
    async with SimulatorPool.listen() as pool, background(repeat, pool, 0, 10):
        pool.view(priority=priority)
        with Puppet(pool.endpoint) as worker:
            await worker.greet()
            worker.send(id=(await worker.receive())["id"], value=1)
            await until(lambda: pool.status.completed)
            assert pool.status.queued == 9 - sent


async def test_a_job_that_has_come_back_does_not_overtake_a_higher_priority():
    async with SimulatorPool.listen() as pool, background(pool, {"x": 0}, 0):
        with Puppet(pool.endpoint) as lost:
            await lost.greet()
            await lost.receive()
        await until(lambda: not pool.workers)
        async with background(pool.view(priority=1), URGENT, 0):
            await until(lambda: pool.status.queued == 2)
            with Puppet(pool.endpoint) as worker:
                await worker.greet()
                assert (await worker.receive())["theta"] == URGENT


async def test_a_lost_job_that_waits_for_a_worker_does_not_overtake_a_higher_priority():
    async with SimulatorPool.listen() as pool, background(pool, {"x": 0}, 0):
        with Puppet(pool.endpoint) as lost:
            await lost.greet()
            await lost.receive()
            worker = Puppet(pool.endpoint)
            await worker.greet()
            await until(lambda: pool.status.workers == 2)
        with worker:
            # The pool holds the lost job until this worker has shown that it is alive.
            assert await worker.receive() == b""
            status = pool.status
            assert (status.queued, status.busy_seconds) == (1, pool.status.busy_seconds)
            async with background(pool.view(priority=1), URGENT, 0):
                await anyio.wait_all_tasks_blocked()
                worker.send(nestopt=1)
                assert (await worker.receive())["theta"] == URGENT


async def test_a_cancelled_priority_holds_nothing_up():
    model = Model()
    async with SimulatorPool.listen() as pool, background(pool, {"x": 8}, 0) as answers:
        with Puppet(pool.endpoint) as lost:
            await lost.greet()
            await lost.receive()
        await until(lambda: not pool.workers)
        async with background(pool.view(priority=1), URGENT, 0):
            await until(lambda: pool.status.queued == 2)
        assert pool.status.queued == 1
        async with serving(model, pool.endpoint):
            assert await until(lambda: answers) == [1]
    assert model.begun == [8]


@both_loops
async def test_each_view_has_its_own_models_workers_and_the_pool_has_all():
    async with pool_of(Model("depot", 20), Model("clinic", 26), Model("clinic", 26)) as pool:
        depot, clinic = pool.view("depot"), pool.view("clinic")
        assert await depot({"x": 0}, 0) == 400
        assert (await clinic.evaluate([{"x": 0}] * 3, [0, 7, 14])).tolist() == [676] * 3
        assert await clinic.view(priority=5).outputs({"x": 0}, 0) == {"value": 676}
        assert [one.model for one in (pool, pool.view(), clinic)] == ["depot", "depot", "clinic"]
        assert [worker.model for worker in pool.workers] == ["depot", "clinic", "clinic"]
        assert clinic.workers == pool.workers[1:]
        counts = [(one.status.workers, one.status.completed) for one in (depot, clinic, pool)]
        assert counts == [(1, 1), (2, 4), (3, 5)]


async def test_a_view_keeps_a_journal_under_its_models_name(tmp_path):
    depot, clinic = Model("depot", 20), Model("clinic", 26)
    search = partial(
        nestopt.minimize,
        space=Space({"x": Integer(19, 27)}),
        indifference=0.5,
        budget=100,
        seed=1,
        journal=tmp_path / "study.db",
    )
    async with pool_of(depot, clinic) as pool:
        result = await search(pool.view("clinic", priority=2))
        assert (result.best, depot.begun) == ({"x": 26}, [])
        assert (await search(pool.view("clinic"))).mean == result.mean
        with pytest.raises(nestopt.JournalError, match="depot"):
            await search(pool.view("depot"))


async def test_a_view_opens_a_pool_only_if_that_is_closed():
    pool = SimulatorPool.listen()
    view = pool.view("depot", priority=1)
    assert (view.status, view.workers, pool.workers) == (Status(), [], [])
    with pytest.raises(PoolError, match="SimulatorPool is not open"):
        await view({"x": 0}, 0)
    async with view, serving(Model("depot"), pool.endpoint):
        async with pool.view() as other:
            assert await other({"x": 0}, 0) == 49
        assert await view({"x": 0}, 0) == 49
    with pytest.raises(PoolError, match="not open"):
        await pool({"x": 0}, 0)


@pytest.mark.parametrize(
    "arguments", [{"priority": "high"}, {"priority": 0.5}, {"model": ""}, {"model": 1}]
)
async def test_a_bad_view_is_refused(arguments):
    with pytest.raises(ArgumentError, match=f"{next(iter(arguments))} must be"):
        SimulatorPool.listen().view(**arguments)


async def test_the_counters_agree_with_what_the_model_saw():
    model = Model()
    async with pool_of(model) as pool:
        await repeat(pool, 1, 500)
        for x in "error", "error", "infeasible":
            with pytest.raises(SimulationError):
                await pool({"x": x}, 0)
        [worker], status = pool.workers, pool.status
        assert (worker.running, worker.completed, worker.errors) == (0, 501, 2)
        assert (status.queued, status.completed, status.errors, status.failed) == (0, 501, 2, 0)
        assert pool.status.busy_seconds == status.busy_seconds > 0

        model.hold()
        async with background(pool, {"x": 1}, 0):
            await until(lambda: pool.workers[0].running == 1)
            await until(lambda: pool.status.busy_seconds > status.busy_seconds + 0.01)


async def test_a_lost_try_is_an_error_only_if_it_was_the_last():
    mock = MockSimulator(faults=["crash:call=1"])
    async with mock.pool() as pool:
        await pool.view(priority=1)({"x": 1}, 0)
        assert (pool.status.failed, pool.status.completed, pool.status.errors) == (1, 1, 0)
    async with SimulatorPool.listen(timeout=0.05, retries=0) as pool:
        with Puppet(pool.endpoint) as silent:
            await silent.greet()
            with pytest.raises(SimulationError, match="timeout"):
                await pool({"x": 1}, 0)
            assert (pool.status.completed, pool.status.errors, pool.workers[0].errors) == (0, 1, 1)


def test_a_status_is_built_matched_and_compared_as_before():
    status = dataclasses.replace(Status(4, 3, 2, "text"), completed=9, busy_seconds=1.5)
    assert status == Status(4, 3, 2, "text")
    assert Status(**dataclasses.asdict(status)).completed == 9
    assert Status.__match_args__ == ("workers", "busy", "failed", "waiting_for")


@both_loops
async def test_a_drained_worker_finishes_what_it_has_and_gets_no_more(monkeypatch):
    monkeypatch.setenv("NESTOPT_REVISION", "1")  # Then neither worker is replayed.
    old, new = Model(), Model(seconds=0.04)
    old.hold()
    new.hold()
    async with pool_of(old, new) as pool, background(repeat, pool, 1, 10) as answers:
        await until(lambda: old.begun and new.begun)
        async with background(pool.drain, pool.workers[0].id) as drained:
            await until(lambda: pool.workers[0].drained)
            new.release.set()
            await until(lambda: pool.status.completed == 9)
            assert not drained
            old.release.set()
            assert await until(lambda: drained) == [None]
        await until(lambda: answers)
        await repeat(pool, 1, 4)
        await pool.drain(pool.workers[0].id)
        assert (len(old.begun), len(new.begun)) == (1, 13)
        assert (pool.status.workers, pool.status.failed) == (1, 0)


async def test_a_drain_ends_when_its_worker_is_lost_and_another_does_the_job():
    async with SimulatorPool.listen() as pool, background(pool, {"x": 8}, 0) as answers:
        puppet = Puppet(pool.endpoint)
        await puppet.greet(worker="host-3")
        await puppet.receive()
        async with background(pool.drain, "host-3") as drained:
            with puppet:
                await until(lambda: "not been drained" in pool.status.waiting_for)
            assert await until(lambda: drained) == [None]
        async with serving(Model(), pool.endpoint):
            assert await until(lambda: answers) == [1]


async def test_a_drained_process_stays_so_when_it_reconnects_and_a_new_one_does_not():
    async with SimulatorPool.listen() as pool:
        for instance, is_drained in ("first", False), ("first", True), ("second", False):
            with Puppet(pool.endpoint) as puppet:
                await puppet.greet(worker="host-3", instance=instance)
                [worker] = await until(lambda: pool.workers)
                assert (worker.drained, pool.status.workers) == (is_drained, not is_drained)
                await pool.drain("host-3")
            await until(lambda: not pool.workers)


async def test_a_drain_is_told_that_its_pool_has_closed():
    model = Model()
    model.hold()
    async with anyio.create_task_group() as tasks:

        async def fails(function, *arguments):
            with pytest.raises(PoolError, match="not open"):
                await function(*arguments)

        async with SimulatorPool.listen() as pool:
            tasks.start_soon(fails, pool, {"x": 1}, 0)
            puppet = Puppet(pool.endpoint)
            await puppet.greet()
            await puppet.receive()
            tasks.start_soon(fails, pool.drain, pool.workers[0].id)
            await until(lambda: pool.workers[0].drained)
    with puppet, pytest.raises(PoolError, match="not open"):
        await pool.drain("worker-1")


async def test_ids_are_those_in_the_greetings_if_they_can_be_and_others_are_refused():
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        for count, name in enumerate(["worker-1", "worker-1", None, "gpu"], 1):
            await stack.enter_context(Puppet(pool.endpoint)).greet(worker=name)
            await until(lambda count=count: pool.status.workers == count)
        assert [worker.id for worker in pool.workers] == ["worker-1", "worker-2", "worker-3", "gpu"]
        for unknown in "cpu", 0, pool.workers[0], []:
            with pytest.raises(ArgumentError, match=r"No worker has the id .*'worker-3', 'gpu'"):
                await pool.drain(unknown)


@pytest.mark.slow
async def test_a_launched_pool_counts_quick_calls_drains_them_and_has_one_model():
    async with SimulatorPool.launch(PID, workers=2, start_timeout=60, model="pid") as pool:
        view = pool.view("pid")
        # Lone, quick calls like these go past the queue.
        for seed in range(300):
            await view({}, seed)
        assert pool.status.completed == sum(worker.completed for worker in pool.workers) == 300
        busiest = max(pool.workers, key=lambda worker: worker.completed)
        await view.drain(busiest.id)
        assert len({await view({}, seed) for seed in range(100)}) == 1
        assert dataclasses.replace(busiest, drained=True) in pool.workers
        assert busiest.model == "pid"
        with pytest.raises(ArgumentError, match="runs only one model, and 'other' is not its name"):
            pool.view("other")
        assert await pool.view()({}, 0)
