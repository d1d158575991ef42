"""A Python model on a cluster: its modules' state, its outputs, and the workers that it spoils."""

import os
import sys
import types
from array import array
from functools import partial

import anyio
import numpy as np
import pytest

import nestopt
from nestopt import DaskPool, Integer, SimulationError, Space
from nestopt.backends.batch import Batch
from nestopt.backends.queue import Lost
from nestopt.backends.queued import opened
from tests.backends.dask import models
from tests.backends.dask.support import asyncio_only, eventually
from tests.backends.zeromq.support import background
from tests.projects import make_project

pytestmark = [pytest.mark.anyio, asyncio_only, pytest.mark.slow]

QUICK = {"indifference": 0.5, "budget": 100, "seed": 1}


@pytest.fixture
def depot(client, tmp_path, monkeypatch):
    """The same package here and on the workers, in different folders."""
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    exec(make_project(tmp_path / "here"), {})
    client.run(exec, make_project(tmp_path / "there"), {})
    (tmp_path / "there" / "depot" / "offset.txt").write_text("100")
    import depot.model
    import depot.params

    yield depot
    for name in [name for name in sys.modules if name.partition(".")[0] == "depot"]:
        del sys.modules[name]


async def test_each_pool_has_the_modules_as_they_were_when_it_was_opened(client, depot):
    first = DaskPool(depot.model.simulate, client)
    depot.params.TARGET = 20
    async with first:
        result = await nestopt.minimize(first, Space({"x": Integer(15, 25)}), **QUICK)
        # The offset shows that the workers have kept their own path.
        assert (result.best, result.mean) == ({"x": 20}, 100)
        depot.params.TARGET = 30
        async with DaskPool(depot.model.simulate, client) as second:
            for pool, cost in [(first, 120), (second, 130)] * 3:
                assert await pool({"x": 0}, 1) == cost


async def test_a_module_that_the_workers_lack_does_no_harm(client, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("PRICES = {'bed': 7}")
    monkeypatch.syspath_prepend(tmp_path)
    prices = __import__("only_here").PRICES
    try:
        async with DaskPool(lambda theta, seed: prices["bed"], client) as pool:
            assert await pool({"x": 0}, 1) == 7
    finally:
        del sys.modules["only_here"]


async def test_outputs_are_copied_and_read_by_name_and_an_exit_is_a_failure(client):
    costs = [0]

    async def model(theta, seed):
        if theta["x"] == 3:
            sys.exit(1)
        costs[0] = theta["x"]
        return {"kpi": types.SimpleNamespace(costs=costs, unpicklable=sys.stdout.buffer)}

    batch = Batch([{"x": x} for x in range(4)], range(4))
    async with DaskPool(model, client) as pool:
        await pool._replicate(batch)
    assert [batch.outputs[x]["kpi.costs"] for x in range(3)] == [[0], [1], [2]]
    assert batch.failures[3].reason == "The simulator raised SystemExit"


def left_open():
    """Make a model that fails at x = 2, and for every design after that in the same process."""

    def model(theta, seed):
        import builtins

        if theta["x"] == 2 or hasattr(builtins, "library_is_open"):
            builtins.library_is_open = True
            raise RuntimeError("The library is open.")
        return theta["x"]

    return model


async def test_a_spoiled_worker_is_restarted_and_only_the_design_that_did_it_is_blamed(client):
    designs = [0, 1, 2, *range(3, 30)]
    batch = Batch([{"x": x} for x in designs], designs)
    try:
        async with opened(pool := DaskPool(left_open(), client)):
            assert await pool({"x": 1}, 1) == 1
            await pool._replicate(batch)
            assert list(batch.failures) == [2]
            assert (await pool.evaluate([{"x": 5}] * 9, range(9))).tolist() == [5] * 9
    finally:
        # A worker may be restarting just now.
        close = "import builtins; vars(builtins).pop('library_is_open', None)"
        client.run(exec, close, {}, on_error="ignore")


async def test_an_outage_is_still_declared(client, tmp_path):
    (licence := tmp_path / "licence").touch()
    pool = DaskPool(lambda theta, seed: theta["x"] + licence.stat().st_size, client)
    search = partial(nestopt.minimize, pool, Space({"x": Integer(0, 999)}), outage_wait=0)
    with pytest.raises(SimulationError, match=r"(?s)has stopped working.*licence"):
        await search(on_iteration=lambda _: licence.unlink(True), **QUICK | {"budget": 1000})


async def test_a_replay_for_a_worker_that_has_gone_ends_though_the_cluster_is_empty(local_cluster):
    async with (
        local_cluster(n_workers=1, processes=False, asynchronous=True) as cluster,
        DaskPool(models.bowl, cluster.scheduler_address) as pool,
    ):
        [worker] = pool.workers
        await cluster.scale(0)
        await eventually(lambda: not cluster.scheduler.workers)
        with anyio.fail_after(90), pytest.raises(Lost, match="has gone"):
            await pool._dispatcher._replay(worker.id, {"x": 1}, 1)


async def test_a_restart_by_the_pool_costs_the_replication_that_it_hits_no_try(client, tmp_path):
    from distributed import get_worker

    async def model(theta, seed):
        with open(log, "a") as file:  # noqa: ASYNC230
            print(get_worker().address, file=file)
        if len(log.read_text().split()) == 1:
            # A task that can be cancelled comes back by itself, before its worker ends.
            with anyio.CancelScope(shield=True):
                await anyio.sleep_forever()
        return 7

    log = tmp_path / "workers"
    log.touch()
    async with DaskPool(model, client) as pool, background(pool, {"x": 1}, 1) as results:
        [address] = await eventually(lambda: log.read_text().split())
        await pool._dispatcher._replace(address)
        assert await eventually(lambda: results) == [7]
        assert pool._queue.losses == 0


async def test_list_outputs_of_any_kind_reach_a_study(client):
    def model(theta, seed):
        waits = np.arange(10_000.0) + theta["x"]
        return {"a": waits, "b": waits.tolist(), "c": array("d", waits)}

    objective = "sum(a + b + c) / len(a)"
    pool = DaskPool(model, client)
    result = await nestopt.minimize(pool, Space({"x": Integer(1, 2)}), objective=objective, **QUICK)
    assert (result.best, result.mean) == ({"x": 1}, 3 * 5000.5)


async def test_a_worker_with_other_data_is_left_out_of_a_study(client):
    def simulate(theta, seed):
        return (theta["x"] - int(os.environ["DEPOT_OPTIMUM"])) ** 2 + seed % 10 / 10

    for address, optimum in zip(client.nthreads(), ("20", "26"), strict=True):
        client.run(exec, f"import os; os.environ['DEPOT_OPTIMUM'] = {optimum!r}", workers=[address])
    space = Space({"x": Integer(0, 46)})
    async with DaskPool(simulate, client) as pool:
        result = await nestopt.minimize(pool, space, method=nestopt.NPAdaptive(width=4), **QUICK)
        [why] = await eventually(lambda: pool.status.left_out)
    assert "is left out: it runs another model" in why
    assert result.best["x"] in (20, 26)
    assert all(int(row["value"]) == (row["x"] - result.best["x"]) ** 2 for row in result.table())
