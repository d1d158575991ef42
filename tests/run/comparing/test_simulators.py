"""Every kind of simulator gives a comparison the same figures."""

import sys

import pytest

import nestopt
from nestopt.testing import MockSimulator, inventory
from tests.journal import studies
from tests.journal.samples import copy_sample

DESIGNS = [{"s": 20, "S": 53}, {"s": 45, "S": 90}]
SETTINGS = {"replications": 10, "seed": 1}
WORKER = """
import nestopt, nestopt.testing, anyio
anyio.run(nestopt.serve, nestopt.testing.inventory)
"""


@pytest.fixture(scope="module")
def expected():
    return nestopt.compare_sync(inventory, DESIGNS, **SETTINGS)


@pytest.mark.anyio
async def test_an_async_function_and_a_mock(expected):
    async def simulate(theta, seed):
        return inventory.simulate(theta, seed)

    assert await nestopt.compare(simulate, DESIGNS, **SETTINGS) == expected
    mock = MockSimulator(lambda theta: theta["s"], noise=0.01)
    mocked = await nestopt.compare(mock, DESIGNS, **SETTINGS)
    assert mocked.difference(1, 0).mean == pytest.approx(25, abs=0.1)


@pytest.mark.slow
def test_a_function_in_several_processes(expected):
    assert nestopt.compare_sync(inventory, DESIGNS, workers=2, **SETTINGS) == expected


@pytest.mark.slow
@pytest.mark.anyio
async def test_an_open_pool_and_a_view_of_it(expected):
    pool = nestopt.SimulatorPool.launch([sys.executable, "-c", WORKER], start_timeout=120)
    async with pool:
        for simulator in pool, pool.view(priority=1):
            assert await nestopt.compare(simulator, DESIGNS, **SETTINGS) == expected


def test_a_finished_study_of_an_older_format_stays_finished(tmp_path):
    path = copy_sample("format-1-finished", tmp_path / "run.db")
    before = nestopt.minimize_sync(studies.Dish(), studies.SPACE, journal=path, **studies.TERMS)
    comparison = nestopt.compare_sync(
        studies.Dish(), [{"x": 0}], replications=10, space=studies.SPACE, journal=path
    )
    assert (comparison.designs[0].name, comparison.designs[0].theta) == ("answer", before.best)
    after = nestopt.minimize_sync(studies.Dish(), studies.SPACE, journal=path, **studies.TERMS)
    assert after == before
