"""A journal knows the model on a cluster as it does at home."""

import pytest

import nestopt
from nestopt.journal.audit import REPLAYS

pytestmark = [pytest.mark.anyio, pytest.mark.slow]


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_a_finished_study_is_refused_once_its_model_has_changed(client, tmp_path):
    def run(best):
        pool = nestopt.DaskPool(lambda theta, seed: abs(theta["x"] - best), client)
        space = nestopt.Space({"x": nestopt.Integer(0, 9)})
        return nestopt.minimize(pool, space, indifference=1, budget=40, journal=tmp_path / "run.db")

    first = await run(best=3)
    again = await run(best=3)
    assert (again, again.replays, again.caveats) == (first, REPLAYS, ())
    with pytest.raises(nestopt.JournalError, match="another model"):
        await run(best=4)


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_a_function_on_a_cluster_takes_a_scenarios_values_by_name(client, tmp_path):
    def run():
        return nestopt.minimize(
            nestopt.DaskPool(lambda x, load: (x - load) ** 2, client),
            nestopt.Space({"x": nestopt.Integer(0, 9)}),
            indifference=0.5,
            scenarios={"low": nestopt.Scenario({"load": 2}, weight=3), "high": {"load": 6}},
            budget=80,
            journal=tmp_path / "run.db",
        )

    first = await run()
    assert (first.best, first.scenarios["high"]["value"].mean) == ({"x": 3}, 9)
    assert await run() == first
