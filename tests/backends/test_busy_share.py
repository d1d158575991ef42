"""The workers' time, on a clock that only the test moves, while workers come and go."""

import sys
from types import SimpleNamespace

import pytest

from nestopt import Command, SimulatorPool, Status
from nestopt.backends.backend import busy_share
from tests.backends.zeromq.support import background, serving, until
from tests.backends.zeromq.test_views import Model

pytestmark = pytest.mark.anyio


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr("nestopt.backends.tally.perf_counter", lambda: clock.now)
    return clock


def seconds(simulator):
    return simulator.status.busy_seconds, simulator.status.worker_seconds


async def test_a_pool_counts_each_worker_only_while_it_is_there(clock):
    model = Model()
    model.hold()
    async with SimulatorPool.listen() as pool, background(pool, {"x": 1}, 0):
        clock.now += 1000
        assert seconds(pool) == (0, 0)
        async with serving(model, pool.endpoint):
            await until(lambda: model.begun)
            clock.now += 10
            async with serving(Model(), pool.endpoint, slots=3):
                await until(lambda: pool.status.workers == 4)
                clock.now += 5
            await until(lambda: pool.status.workers == 1)
            clock.now += 30
            assert seconds(pool) == (45, 60)
            assert busy_share(Status(), pool.status) == 0.75


async def test_a_command_counts_its_idle_workers(clock):
    argv = [sys.executable, "-c", "import time; time.sleep(600 * {x})"]
    async with Command(argv, workers=4) as command, background(command, {"x": 1}, 0):
        await until(lambda: command.status.busy == 1)
        clock.now += 10
        assert seconds(command) == (10, 40)


def test_the_share_is_unknown_without_work_or_without_a_count_of_the_time():
    assert busy_share(Status(), Status(worker_seconds=5)) is None
    assert busy_share(Status(), Status(busy_seconds=5)) is None
