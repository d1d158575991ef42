"""A run that follows real worker processes, and that goes on from its journal."""

import anyio
import pytest

import nestopt
from nestopt import NPAdaptive
from tests.search.parallel.night import SPACE, bowl, bowl_mean

pytestmark = [pytest.mark.anyio, pytest.mark.slow]


async def test_a_cancelled_run_goes_on_from_all_that_it_had_bought(tmp_path):
    settings = {
        "indifference": 1,
        "budget": 400,
        "workers": 2,
        "seed": 1,
        "method": NPAdaptive(width="auto"),
        "journal": tmp_path / "study.db",
    }
    with anyio.CancelScope() as scope:
        async with nestopt.Search(bowl, SPACE, **settings) as search:
            async for iteration in search:
                if iteration.replications >= 60:
                    bought = iteration.replications
                    scope.cancel()

    result = await nestopt.minimize(bowl, SPACE, **settings)
    assert result.followed_workers
    assert result.reused >= bought
    assert result.replications <= 400
    assert bowl_mean(result.best) <= 1

    again = await nestopt.minimize(bowl, SPACE, **settings)
    assert again == result


async def test_a_timed_run_measures_the_finalists_of_a_planned_one_in_sequence(tmp_path):
    settings = {"indifference": 0.05, "workers": 2, "seed": 1, "journal": tmp_path / "study.db"}
    await nestopt.minimize(bowl, SPACE, budget=300, **settings)
    async with nestopt.Search(bowl, SPACE, budget=400, time_limit="1h", **settings) as search:
        await search.result()
    standing = search._execution.start.plan.standing
    continued = search._execution.run._shortlists.latest
    assert [own.theta for own in continued.entrants] == [own.theta for own in standing.entrants]
    assert continued.measures_in_sequence
    assert continued.measure_from > standing.measure_from


async def test_a_planned_run_continues_the_final_selection_of_a_timed_one(tmp_path):
    settings = {"indifference": 0.05, "workers": 2, "seed": 1, "journal": tmp_path / "study.db"}
    timed = await nestopt.minimize(bowl, SPACE, budget=300, time_limit="1h", **settings)
    assert timed.followed_workers

    planned = await nestopt.minimize(bowl, SPACE, budget=700, **settings)
    assert not planned.followed_workers
    assert planned.reused >= timed.replications
    assert timed.replications < planned.replications <= 700
    assert planned.interval[1] - planned.interval[0] < 2
