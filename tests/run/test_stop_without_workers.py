"""A stop does not wait for a worker that may never come."""

import anyio
import pytest

import nestopt
from nestopt import NestoptError, Search, SimulatorPool
from nestopt.backends.interference import InterferenceCheck
from nestopt.journal import count_replications
from tests.backends.zeromq.support import PATIENCE, serving, until

pytestmark = [pytest.mark.anyio, pytest.mark.slow]

SPACE = nestopt.Space({"x": nestopt.Integer(1, 12)})
SETTINGS = {"indifference": 0.5, "budget": 100, "seed": 1}


@nestopt.named("bowl")
async def bowl(theta, seed):
    return (theta["x"] - 7) ** 2


@pytest.fixture
def _short_wait(monkeypatch):
    monkeypatch.setattr("nestopt.run.execution._WORKER_WAIT_SECONDS", 0.05)
    monkeypatch.setattr("nestopt.journal.backend.QUICK_SECONDS", 0.05)


@pytest.mark.usefixtures("_short_wait")
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
@pytest.mark.parametrize("options", [{}, {"deterministic": True}, {"time_limit": "1h"}])
async def test_a_stop_ends_a_search_that_has_never_had_a_worker(options, tmp_path):
    settings = SETTINGS | options | {"journal": tmp_path / "run.db"}
    async with SimulatorPool.listen() as pool:
        async with Search(pool, SPACE, **settings) as search:
            search.stop()
            with anyio.fail_after(PATIENCE), pytest.raises(NestoptError, match="stopped before"):
                await search.result()
        async with serving(bowl, pool.endpoint):
            result = await nestopt.minimize(pool, SPACE, **settings)
    assert result.best == {"x": 7}


@pytest.mark.usefixtures("_short_wait")
async def test_a_search_that_is_stopped_before_it_resumes_needs_no_worker(tmp_path):
    settings = SETTINGS | {"journal": tmp_path / "run.db"}
    calls = []

    @nestopt.named("bowl")
    async def stalling(theta, seed):
        calls.append(seed)
        if len(calls) > 1:
            await anyio.sleep_forever()
        return await bowl(theta, seed)

    async with Search(stalling, SPACE, **settings):
        await until(lambda: len(calls) > 1 and count_replications(settings["journal"]))

    search = Search(SimulatorPool.listen().view("bowl"), SPACE, **settings)
    search.stop()
    with anyio.fail_after(PATIENCE):
        async with search:
            result = await search.result()
    assert (result.stop_reason, result.replications) == ("stopped", 1)


async def test_a_stop_still_gets_a_design_from_a_worker_that_is_on_its_way(monkeypatch):
    monkeypatch.setattr("nestopt.run.execution._WORKER_WAIT_SECONDS", PATIENCE)
    async with SimulatorPool.listen() as pool, Search(pool, SPACE, **SETTINGS) as search:
        search.stop()
        await until(lambda: pool.status.queued)
        async with serving(bowl, pool.endpoint):
            result = await search.result()
    assert result.stop_reason == "stopped"


@pytest.mark.usefixtures("_short_wait")
async def test_a_stop_ends_the_closing_checks_of_a_search_whose_workers_have_left(monkeypatch):
    is_checking = anyio.Event()

    async def settle(check):
        is_checking.set()
        await until(lambda: not pool.workers)
        await check.replayer.once({"x": 7}, 1)

    monkeypatch.setattr(InterferenceCheck, "settle", settle)
    async with SimulatorPool.listen() as pool, Search(pool, SPACE, **SETTINGS) as search:
        async with serving(bowl, pool.endpoint):
            await is_checking.wait()
        search.stop()
        with anyio.fail_after(PATIENCE):
            result = await search.result()
    assert result.best == {"x": 7}
