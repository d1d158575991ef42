"""A paused search starts nothing, loses no time, and gives the same result."""

import sys
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from unittest.mock import ANY

import anyio
import pytest

import nestopt
from nestopt import Integer, PoolError, Search, Space
from nestopt.testing import MockSimulator

pytestmark = pytest.mark.anyio

SPACE = Space({"x": Integer(0, 30)})
SETTINGS = {"indifference": 1, "budget": 80, "seed": 1}
# Long enough for a search that ignored the pause to start something.
A_WHILE = 0.1


def bowl(theta):
    return (theta["x"] - 11) ** 2


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await anyio.sleep(0.005)


class Pauser:
    """A model that pauses its search in the middle of one call."""

    def __init__(self, at_call):
        self.search = None
        self.calls = 0
        self._at_call = at_call

    def mean(self, theta):
        self.calls += 1
        if self.calls == self._at_call:
            self.search.pause()
        return bowl(theta)

    @asynccontextmanager
    async def paused(self, simulator, **settings):
        self.search = Search(simulator, SPACE, **SETTINGS | settings)
        async with self.search:
            await until(lambda: self.search.paused)
            yield self.search


@pytest.mark.parametrize("kind", ["function", "mock", "pool"])
async def test_nothing_starts_in_a_pause_and_the_result_is_the_same(kind):
    model = Pauser(at_call=3)
    mock = MockSimulator(model.mean, noise=0, delay=0.012 if kind == "pool" else 0)
    async with mock.pool() as pool:
        function = lambda theta, seed: model.mean(theta)  # noqa: E731
        simulator = {"function": function, "mock": mock, "pool": pool}[kind]
        async with model.paused(simulator, budget=30) as search:
            await anyio.sleep(A_WHILE)
            assert model.calls == 3
            search.resume()
            result = await search.result()
    calm = await nestopt.minimize(MockSimulator(bowl, noise=0), SPACE, **SETTINGS | {"budget": 30})
    assert result == calm


async def test_others_use_the_pool_in_the_meantime():
    model = Pauser(at_call=2)
    mock = MockSimulator(model.mean, noise=0, delay=0.012)
    async with mock.pool() as pool, model.paused(pool) as search:
        assert (await pool.evaluate([{"x": 11}] * 2, [1, 2])).tolist() == [0, 0]
        assert pool.status.queued == 0
        assert {call.seed for call in mock.calls[2:]} == {1, 2}
        search.stop()
        assert (await search.result()).stop_reason == "stopped"


async def test_a_lost_replication_is_not_tried_again_in_a_pause():
    def pause_at_the_crash(theta):
        if len(mock.calls) == 2:
            search.pause()
        return 0.012

    mock = MockSimulator(bowl, delay=pause_at_the_crash, faults=["crash:call=2"])
    async with mock.pool() as pool:
        search = Search(pool, SPACE, **SETTINGS)
        async with search:
            await until(lambda: pool.status.failed and pool.status.workers)
            await anyio.sleep(A_WHILE)
            lost = replace(mock.calls[1], value=ANY, fault=None)
            assert lost not in mock.calls
            search.resume()
            await until(lambda: lost in mock.calls)


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_paused_time_counts_towards_no_limit(monkeypatch, anyio_backend):
    model = Pauser(at_call=3)
    mock = MockSimulator(model.mean, noise=0)
    async with model.paused(mock, time_limit="1h") as search:
        # A day goes by, also for asyncio's timers.
        monotonic = time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: monotonic() + 86400)
        await anyio.sleep(A_WHILE)
        search.resume()
        result = await search.result()
    assert result.iterations[-1].elapsed < 3600
    assert result == await nestopt.minimize(mock, SPACE, time_limit="1h", **SETTINGS)


@pytest.mark.slow
async def test_an_outage_is_neither_probed_nor_given_up_on_in_a_pause(caplog):
    calls = []
    is_down = False

    async def simulate(theta, seed):
        nonlocal is_down
        calls.append(seed)
        is_down |= len(calls) == 20
        if is_down:
            raise ConnectionError
        return bowl(theta)

    async with Search(simulate, SPACE, outage_wait=2, **SETTINGS) as search:
        await until(lambda: "seems to be down" in caplog.text)
        search.pause()
        before = len(calls)
        await anyio.sleep(2.2)
        assert len(calls) == before
        search.resume()
        await until(lambda: len(calls) > before)
        is_down = False
        assert (await search.result()).best == {"x": 11}


async def test_a_search_that_is_paused_from_the_start_can_be_stopped():
    mock = MockSimulator(bowl)
    search = Search(mock, SPACE, **SETTINGS)
    search.pause()
    async with search:
        await anyio.sleep(A_WHILE)
        assert mock.calls == ()
        search.stop()
        assert (await search.result()).stop_reason == "stopped"


async def test_a_listener_can_pause_and_use_the_simulator_and_a_stop_buys_nothing():
    mock = MockSimulator(bowl, noise=0)
    asked = []

    async def look(iteration):
        search.pause()
        asked.append(await mock({"x": 13}, 1))

    search = Search(mock, SPACE, on_iteration=look, **SETTINGS)
    async with search:
        await until(lambda: asked)
        before = len(mock.calls)
        search.stop()
        assert (await search.result()).stop_reason == "stopped"
    assert (asked[0], len(mock.calls), search.paused) == (4, before, False)


@pytest.mark.slow
async def test_a_paused_search_hears_that_its_command_has_closed():
    command = nestopt.Command([sys.executable, "-c", "print({x})"])
    failed = anyio.Event()

    async def run(search):
        with pytest.raises(PoolError, match="not open"):
            async with search:
                await search.result()
        failed.set()

    async with anyio.create_task_group() as tasks, command:
        search = Search(command, SPACE, **SETTINGS)
        tasks.start_soon(run, search)
        await until(lambda: command.status.queued)
        search.pause()
        await until(lambda: not command.status.busy)
    assert failed.is_set()
