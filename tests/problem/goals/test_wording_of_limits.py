"""Limits and objectives that would be worked out as something other than what they say."""

import numpy as np
import pytest

from nestopt import ArgumentError, Limit
from nestopt.problem.goals import Goal


def test_chances_may_be_added_and_scaled():
    text = "cost - 2 * staff * (1 - chance(wait > 9)) / 4 + -chance(wait > 1)"
    goal = Goal([(text, 1, 1.0)], variables=["staff"])
    row = goal.read({"staff": 6}, None, {"cost": 10, "wait": 5})
    assert goal.measures[0].losses(np.array([row])).tolist() == [10 - 3 - 1]


@pytest.mark.parametrize("event", ["late", "late == true", "late == 1", "late != 'False'"])
@pytest.mark.parametrize("spelt", [(True, False), ("true", "false"), ("TRUE", "False")])
def test_a_truth_counts_however_it_is_spelt(event, spelt):
    limit = Limit(f"chance(({event}) and rush == 'true') <= 0.1", 0.01)
    goal = Goal([("staff", 1, 1.0)], [limit], ["staff", "rush"])
    read = [goal.work_out({"staff": 6, "rush": "true"}, None, {"late": late}) for late in spelt]
    assert read == [[[6], [1]], [[6], [0]]]


@pytest.mark.parametrize(
    ("slip", "advice", "mended"),
    [
        ("service >= 90%", "such as 0.9 for 90%", "service >= 0.9"),
        ("service => 0.9", "Write >= or <=", "service >= 0.9"),
        ("service >= 0,9", "decimal point", "service >= 0.9"),
        ("avg(wait) <= 3", "write it alone", "wait <= 3"),
    ],
)
def test_a_common_slip_gets_its_own_advice(slip, advice, mended):
    with pytest.raises(ArgumentError, match=advice):
        Limit(slip, 0.01)
    assert Limit(mended, 0.01).text == mended
