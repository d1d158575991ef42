"""Testing your own code with a mock in place of the slow simulator: pytest test_staffing.py"""

import pytest

import nestopt
from nestopt.testing import MockSimulator

pytestmark = pytest.mark.anyio


# The code under test. It would live in your package, and be given the real pool.
async def plan_staff(simulator, heads):
    space = nestopt.Space(
        {"day": nestopt.Integer(1, 20), "night": nestopt.Integer(1, 20)},
        constraints=[f"day + night <= {heads}"],
    )
    return await nestopt.minimize(
        simulator, space, indifference=0.5, budget=800, seed=1, on_failure="infeasible"
    )


@pytest.fixture
def anyio_backend():
    return "asyncio"


def cost(theta):
    return (theta["day"] - 9) ** 2 + (theta["night"] - 4) ** 2


async def test_it_finds_the_cheapest_plan():
    result = await plan_staff(MockSimulator(cost, noise=0.3), heads=20)
    assert result.best == {"day": 9, "night": 4}


async def test_it_never_simulates_more_heads_than_there_are():
    mock = MockSimulator(cost, noise=0.3)
    result = await plan_staff(mock, heads=11)
    assert max(call.theta["day"] + call.theta["night"] for call in mock.calls) == 11
    assert len(mock.calls) == result.replications <= 800


async def test_a_plan_that_breaks_the_simulator_is_not_chosen():
    mock = MockSimulator(cost, noise=0.3, faults=["error@day=9,night=4"])
    result = await plan_staff(mock, heads=20)
    assert (cost(result.best), result.set_aside) == (1, 1)


async def test_a_worker_that_crashes_changes_nothing():
    calm = await plan_staff(MockSimulator(cost, noise=0.3), heads=20)
    mock = MockSimulator(cost, noise=0.3, faults=["crash:call=25"])
    async with mock.pool(workers=2) as pool:  # Real sockets, with the workers in this process.
        assert await plan_staff(pool, heads=20) == calm
    assert [call.fault for call in mock.calls].count("crash") == 1
