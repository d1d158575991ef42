"""A kit's model reads a scenario's values as it reads variables, and steps over its name."""

import pytest

import nestopt

pytestmark = [pytest.mark.anyio, pytest.mark.slow]


async def test_a_kit_gets_each_scenarios_values(kit):
    # The probe answers "plain" with the x that it was given.
    space = nestopt.Space({"do": nestopt.Choice(["plain"]), "n": nestopt.Integer(0, 1)})
    scenarios = {"low": nestopt.Scenario({"x": 2.0}, weight=3), "high": {"x": 6.0}}
    async with kit.launch(kit.probe) as pool:
        result = await nestopt.minimize(
            pool, space, objective="value + n", indifference=0.5, scenarios=scenarios, budget=80
        )
    assert (result.best["n"], result.mean) == (0, 3)
    assert [figures["value"].mean for figures in result.scenarios.values()] == [2, 6]
