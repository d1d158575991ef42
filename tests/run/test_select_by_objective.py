"""`select_best` with an objective other than the simulator's own number."""

import pytest

from nestopt import ArgumentError, Rinott, select_best
from nestopt.testing.noise import normal
from tests.studies import Inline

pytestmark = pytest.mark.anyio

# The first has the least mean, and the second the least 90th percentile: 2.56 against 1.13.
DESIGNS = [{"level": 0.0, "spread": 2.0}, {"level": 1.0, "spread": 0.1}]


def simulate(theta, seed):
    return {"wait": theta.get("load", 0) + theta["level"] + theta["spread"] * normal(seed)}


@pytest.mark.parametrize("settings", [{"indifference": 0.3}, {"budget": 600}])
@pytest.mark.parametrize(("objective", "best"), [("wait", 0), ("quantile(wait, 0.9)", 1)])
async def test_the_objective_decides(objective, best, settings):
    for seed in range(3):
        chosen = await select_best(
            Inline(simulate), DESIGNS, objective=objective, seed=seed, **settings
        )
        assert (chosen.best, chosen.complete) == (DESIGNS[best], True)
        assert chosen.means[1] == pytest.approx(1.13 if best else 1, abs=0.1)
        assert chosen.indifference == settings.get("indifference", chosen.indifference) > 0


async def test_a_budget_too_small_for_a_tail_makes_no_claim():
    chosen = await select_best(
        Inline(simulate), DESIGNS, objective="cvar(wait, 0.9)", indifference=1, budget=60, seed=1
    )
    assert (chosen.complete, chosen.indifference) == (False, 1)
    assert sum(chosen.replications) <= 60


async def test_a_worst_case_can_be_maximized_without_noise():
    chosen = await select_best(
        Inline(lambda theta, seed: {"gain": theta["level"] + theta["spread"] * theta["luck"]}),
        DESIGNS,
        objective="worst(gain)",
        direction="maximize",
        scenarios={"good": {"luck": 9}, "bad": {"luck": -1}},
        deterministic=True,
    )
    assert (chosen.best, chosen.means) == (DESIGNS[1], (-2, 0.9))


async def test_a_rule_takes_no_objective():
    with pytest.raises(ArgumentError, match="Leave out the rule"):
        await select_best(simulate, DESIGNS, objective="wait", indifference=1, rule=Rinott())
