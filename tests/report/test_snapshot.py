"""The two ways in which a snapshot finds the terms of its goal give the same."""

import numpy as np
import pytest

from nestopt.errors import Infeasible
from nestopt.report.files import reading
from nestopt.report.snapshot import Snapshot, read_samples
from tests.journal import toy


def model(theta, seed):
    if seed == 3:
        raise Infeasible("too wide")
    outputs = {"value": -seed, "a": seed, "b": 2.5, "ok": seed > 9, "waits": [seed, 1]}
    outputs["gaps"] = {4: float("nan"), 5: float("inf"), 6: None}.get(seed, 1.0)
    return outputs if seed == 7 else outputs | {"most": seed}


@pytest.mark.parametrize(
    ("objective", "spares_a_reading"),
    [
        ("a", True),
        ("mean(value) / mean(a)", True),
        ("ok", True),
        ("mean(gaps) / mean(b)", True),
        ("quantile(a, 0.5) + sd(gaps)", True),
        ("a + b", False),
        ("most", False),
        ("mean(waits)", False),
        ("x", False),
    ],
)
def test_terms_from_the_kept_outputs_are_those_that_the_goal_reads(
    keep, objective, spares_a_reading
):
    path = keep(toy.pairs(21), model, objectives=[[objective, 1]], limits=[["b <= 3", 1]])
    with reading(path) as store:
        snapshot = Snapshot(store)
        goal = snapshot.goal.in_one_scenario()
        assert (snapshot._samples_from_outputs(goal) is not None) == spares_a_reading
        np.testing.assert_equal(snapshot.samples, read_samples(goal, snapshot.blocks(goal.outputs)))
