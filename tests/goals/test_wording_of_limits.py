"""Limits and objectives that would be worked out as something other than what they say."""

import pytest

from nestopt import ArgumentError, Limit
from nestopt.goals import Goal


@pytest.mark.parametrize(
    "text",
    ["100 * chance(wait > 9) <= 0.1", "1 - chance(wait > 9) >= 0.9", "chance(wait > 9) <= staff"],
)
def test_a_chance_stands_alone_in_a_limit(text):
    with pytest.raises(ArgumentError, match="stand alone") as caught:
        Limit(text, tolerance=0.01)
    Limit(str(caught.value).split('"')[-2], tolerance=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "staff + 1000 * max(0, chance(wait > 9) - 0.05)",
        "chance(wait > 9) / chance(wait > 1)",
        "cost * chance(wait > 9)",
        "1 / chance(wait > 9)",
        "chance(wait > 9) ** 2",
        "cost + (chance(wait > 9) > 0.05)",
    ],
)
def test_an_objective_whose_mean_is_not_that_of_its_chances_is_refused(text):
    with pytest.raises(ArgumentError, match="make it a limit"):
        Goal([(text, 1, 1.0)], variables=["staff"])


def test_chances_may_be_added_and_scaled():
    text = "cost - 2 * staff * (1 - chance(wait > 9)) / 4 + -chance(wait > 1)"
    goal = Goal([(text, 1, 1.0)], variables=["staff"])
    assert goal.read({"staff": 6}, None, {"cost": 10, "wait": 5}) == [10 - 3 - 1]
