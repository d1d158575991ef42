"""A cluster that grows with its work, and a Dask whose insides are not the expected ones."""

import anyio
import pytest

from nestopt import DaskPool, Integer, PoolError, Search, Space
from tests.backends.dask import models
from tests.backends.dask.support import EXPECTED, SEEDS, THETAS, eventually

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
async def empty(local_cluster):
    """A client of a cluster with no workers yet."""
    from distributed import Client

    async with (
        local_cluster(n_workers=0, processes=False, asynchronous=True) as cluster,
        Client(cluster, asynchronous=True, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("singly", [False, True])
async def test_the_scheduler_wants_as_many_workers_as_for_plain_submit(empty, singly):
    scheduler = empty.cluster.scheduler
    futures = empty.map(models.bowl, THETAS[:200], SEEDS[:200])
    await eventually(lambda: len(scheduler.tasks) == 200)
    wanted = scheduler.adaptive_target()
    assert wanted > 8
    await empty.cancel(futures)
    await eventually(lambda: not scheduler.tasks)
    async with DaskPool(models.bowl, empty) as pool:
        async with anyio.create_task_group() as tasks:
            for seed in SEEDS[:200] if singly else ():
                tasks.start_soon(pool, THETAS[0], seed)
            if not singly:
                tasks.start_soon(pool.evaluate, THETAS[:200], SEEDS[:200])
            await eventually(lambda: len(scheduler.tasks) == 200)
            assert scheduler.adaptive_target() == wanted
            tasks.cancel_scope.cancel()
        await eventually(lambda: not scheduler.tasks)


async def test_a_cluster_grows_from_zero_and_shrinks_again(empty):
    empty.cluster.adapt(minimum=0, maximum=3, interval="50ms")
    async with DaskPool(models.bowl_of_three_workers, empty) as pool:
        with anyio.fail_after(90):
            assert (await pool.evaluate(THETAS[:40], SEEDS[:40])).tolist() == EXPECTED[:40]
        await eventually(lambda: not empty.cluster.scheduler.workers)


async def test_a_pool_that_is_left_takes_its_backlog_along(empty):
    async def wait():
        with pytest.raises(PoolError, match="not open"):
            await pool.evaluate(THETAS, SEEDS)

    async with anyio.create_task_group() as tasks, DaskPool(models.bowl, empty) as pool:
        tasks.start_soon(wait)
        await eventually(lambda: len(empty.cluster.scheduler.tasks) > 2)
    await eventually(lambda: not empty.cluster.scheduler.tasks)


@pytest.mark.parametrize("change", ["version", "part"])
async def test_a_dask_with_other_insides_is_refused_by_its_version(empty, monkeypatch, change):
    import distributed

    with monkeypatch.context() as patch:
        if change == "version":
            patch.setattr(distributed, "__version__", "2023.9.1")
        else:
            patch.delattr(distributed.scheduler.TaskState, "suspicious")
        with pytest.raises(PoolError, match=f"runs distributed {distributed.__version__}.*Install"):
            await DaskPool(models.bowl, empty).__aenter__()
    async with DaskPool(models.bowl, empty) as pool:
        assert pool.status.waiting_for


async def test_workers_are_counted_only_while_they_are_there(empty, monkeypatch):
    now = 0.0
    monkeypatch.setattr("nestopt.backends.tally.perf_counter", lambda: now)
    async with DaskPool(models.bowl, empty) as pool, anyio.create_task_group() as tasks:
        tasks.start_soon(pool, THETAS[0], SEEDS[0])
        await eventually(lambda: empty.cluster.scheduler.tasks)
        now += 1000
        empty.cluster.scale(2)
        await eventually(lambda: pool.status.completed and pool.status.workers == 2)
        now += 10
        assert (pool.status.busy_seconds, pool.status.worker_seconds) == (0, 20)


@pytest.mark.slow
async def test_a_timed_search_makes_a_cluster_grow(empty):
    empty.cluster.adapt(minimum=0, maximum=3, interval="50ms")
    space = Space({"x": Integer(0, 1000)})
    pool = DaskPool(models.bowl_of_three_workers, empty)
    async with pool, Search(pool, space, indifference=1, time_limit="1h") as search:
        # This model gives nothing on fewer than three workers.
        await eventually(lambda: search.progress.replications >= 3)
        search.stop()
        assert (await search.result()).followed_workers
