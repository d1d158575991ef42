"""Priorities, workers and counters on a cluster."""

import time

import anyio
import pytest

from nestopt import ArgumentError, DaskPool
from tests.backends.dask import models
from tests.backends.dask.support import EXPECTED, SEEDS, THETAS, asyncio_only, eventually

pytestmark = [pytest.mark.anyio, asyncio_only, pytest.mark.slow]


async def test_a_priority_waits_only_for_the_tasks_that_are_running(client, tmp_path):
    def log_and_wait(theta, seed):
        with open(tmp_path / "log", "a") as log:
            log.write(theta["x"])
        while not (tmp_path / "go").exists():
            time.sleep(0.01)
        time.sleep(0.3)
        return 1

    pool = DaskPool(log_and_wait, client)
    urgent = pool.view(priority=1)
    async with pool:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(pool.evaluate, [{"x": "-"}] * 6, range(6))
            await eventually(lambda: [worker.running for worker in pool.workers] == [1, 1])
            await eventually(lambda: (log := tmp_path / "log").exists() and log.read_text() == "--")
            tasks.start_soon(urgent.evaluate, [{"x": "!"}] * 2, range(2))
            await eventually(lambda: pool.status.queued == 6)
            (tmp_path / "go").touch()
        assert pool.status.completed == sum(worker.completed for worker in pool.workers) == 8
    assert (tmp_path / "log").read_text().startswith("--!")


async def test_a_worker_is_retired_in_place_of_a_drain(local_cluster):
    from distributed import Client

    with local_cluster() as cluster, Client(cluster, set_as_default=False) as client:
        async with DaskPool(models.bowl, client) as pool:
            retired, kept = pool.workers
            with pytest.raises(ArgumentError, match="retire_workers"):
                await pool.drain(retired.id)
            client.retire_workers([retired.id])
            assert (await pool.view("bowl").evaluate(THETAS, SEEDS)).tolist() == EXPECTED
            await eventually(lambda: len(pool.workers) == 1)
            [worker] = pool.workers
            assert (worker.id, worker.model, worker.completed) == (kept.id, "bowl", len(THETAS))
