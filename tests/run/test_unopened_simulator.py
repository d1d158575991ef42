"""Searches that run at once on a simulator which nobody has opened."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import anyio
import pytest

import nestopt
from nestopt import PoolError, Search, SimulatorPool
from nestopt.testing import MockSimulator
from tests.backends.zeromq.support import PATIENCE, background, new_address, serving, until

pytestmark = [pytest.mark.anyio, pytest.mark.slow]

SPACE = nestopt.Space({"x": nestopt.Integer(1, 12)})
SETTINGS = {"indifference": 0.5, "budget": 60, "seed": 1}
minimize = partial(nestopt.minimize, space=SPACE, **SETTINGS)


def bowl(best, model=None):
    return MockSimulator(lambda theta: 10 * (theta["x"] - best) ** 2, noise=0, model=model)


def two_models():
    return bowl(4, "depot").pool(beside=[bowl(9, "clinic")])


def one_pool():
    return (bowl(4).pool(),) * 2


def one_command():
    return (nestopt.Command([sys.executable, "-S", "-c", "print(10 * ({x} - 4) ** 2)"]),) * 2


def two_views():
    pool = two_models()
    return pool.view("depot"), pool.view("clinic")


@pytest.mark.parametrize(("make", "best"), [(one_pool, 4), (one_command, 4), (two_views, 9)])
async def test_the_search_that_opened_it_may_finish_first(make, best):
    first, second = make()
    opener = Search(first, SPACE, **SETTINGS)
    guest = Search(second, SPACE, **SETTINGS)
    opener.pause()
    guest.pause()
    with anyio.fail_after(PATIENCE):
        async with opener, guest:
            opener.resume()
            assert (await opener.result()).best == {"x": 4}
            guest.resume()
            assert (await guest.result()).best == {"x": best}
    assert first.workers == []


async def test_searches_in_two_tasks_both_succeed():
    depot, clinic = two_views()
    search = Search(depot, SPACE, **SETTINGS)

    async def run_opener():
        async with search:
            return await search.result()

    async def outlast_the_opener(iteration):
        await until(lambda: search.progress.phase == "done")

    async def run_guest():
        await until(lambda: depot._queue)
        return await minimize(clinic, on_iteration=outlast_the_opener)

    async with background(run_opener) as first, background(run_guest) as second:
        await until(lambda: first and second)
    assert [result.best for result in first + second] == [{"x": 4}, {"x": 9}]
    assert depot.workers == []


async def test_a_view_that_opened_a_pool_closes_it_after_the_other_views():
    depot, clinic = two_views()
    may_leave = anyio.Event()

    async def open_and_leave():
        async with depot:
            await may_leave.wait()

    async with background(open_and_leave) as ended:
        await until(lambda: depot.workers)
        async with clinic:
            may_leave.set()
            await anyio.wait_all_tasks_blocked()
            assert await clinic({"x": 8}, 1) == 10
            assert not ended
        assert await until(lambda: ended) == [None]
    assert clinic.workers == []


async def cancel_one_search_beside_another(pool, address):
    """Give the outcome of the search that is not cancelled."""
    cancelled = Search(pool.view("depot"), SPACE, **SETTINGS)
    scope = anyio.CancelScope()

    async def run_cancelled():
        with scope:
            async with cancelled:
                await cancelled.result()

    async with background(run_cancelled) as ended:
        await until(lambda: pool.view("depot").status.queued)
        clinic = pool.view("clinic")
        async with background(minimize, clinic) as outcomes:
            await until(lambda: clinic.status.queued)
            scope.cancel()
            await until(lambda: ended)
            async with serving(bowl(9, "clinic"), address):
                [outcome] = await until(lambda: outcomes)
    return outcome


async def test_a_cancel_of_the_opener_ends_the_others_with_advice_that_works():
    address = new_address()
    pool = SimulatorPool.listen(address)
    error = await cancel_one_search_beside_another(pool, address)
    assert isinstance(error, PoolError)
    assert "open it yourself with `async with`" in str(error)

    async with pool:
        result = await cancel_one_search_beside_another(pool, address)
    assert result.best == {"x": 9}


def test_a_second_thread_is_refused_a_simulator_that_a_blocking_call_is_opening(monkeypatch):
    opening = threading.Event()
    refused = threading.Event()
    shared = bowl(4).pool()
    enter = type(shared).__aenter__

    async def enter_slowly(pool):
        opening.set()
        await until(refused.is_set)
        return await enter(pool)

    monkeypatch.setattr(type(shared), "__aenter__", enter_slowly)
    search = partial(nestopt.minimize_sync, space=SPACE, **SETTINGS)
    with ThreadPoolExecutor(1) as threads:
        first = threads.submit(search, shared)
        assert opening.wait(PATIENCE)
        try:
            with pytest.raises(nestopt.ArgumentError, match="a simulator of its own"):
                search(shared)
        finally:
            refused.set()
        assert search(bowl(4).pool()).best == first.result().best == {"x": 4}
    assert search(shared).best == {"x": 4}
