import math

import numpy as np
import pytest

from nestopt import ArgumentError, Limit
from nestopt.problem.goals import Goal
from nestopt.problem.replies import Failure, Mismatch


def goal(objective="value", *limits):
    return Goal([(objective, 1, 1.0)], [Limit(text, 0.01) for text in limits], ["x", "rule"])


def read(aim, value=None, **outputs):
    terms = aim.work_out({"x": 3, "rule": "fifo"}, value, outputs)
    return terms if isinstance(terms, Failure) else [term for [term] in terms]


@pytest.mark.parametrize(
    ("text", "quantity", "sign", "bound"),
    [
        ("wait <= 4", 5.0, 1, 4),
        ("wait < 4", 5.0, 1, 4),
        ("4 >= wait", 5.0, 1, 4),
        ("wait ≥ -1e-1", 5.0, -1, -0.1),
        ("2 * wait + x >= 10 / 4", 13.0, -1, 2.5),
        ("wait <= x + 1", 1.0, 1, 0),
        ("chance(wait > 4 and rule == 'fifo') <= 0.05", 1.0, 1, 0.05),
        ("0.9 <= chance(wait <= x)", 0.0, -1, 0.9),
        ("`wait` <= 4", 5.0, 1, 4),
    ],
)
def test_a_limit_is_read_either_way_round(text, quantity, sign, bound):
    aim = goal("value", text)
    assert read(aim, 1.0, wait=5) == [1.0, quantity]
    assert (aim.limits[0].sign, aim.limits[0].bound) == (sign, bound)


@pytest.mark.parametrize(
    ("text", "tolerance", "said"),
    [
        ("wait <= 4", 0, "above 0"),
        ("wait", 1, "must compare with"),
        ("wait == 4", 1, "must compare with"),
        ("1 <= wait <= 4", 1, "its own limit"),
        ("wait <= 4 and cost <= 3", 1, "its own limit"),
        ("3 <= 4", 1, "names no output"),
        ("wait <= 'long'", 1, "not a number"),
        ("avg(wait) <= 4", 1, "not a function"),
        ("chance(wait > 4) <= 5", 1, "0.05 for 5%"),
        ("chance(wait > 4) <= 0", 1, "never happens"),
        ("chance(wait > 4) <= 0.05", 0.05, "such as 0.025"),
        ("chance(wait < 4) >= 0.9", 0.2, "below 0.1"),
        (4, 1, "must be text"),
    ],
)
def test_a_limit_that_cannot_be_used_says_why(text, tolerance, said):
    with pytest.raises(ArgumentError, match=said):
        Limit(text, tolerance=tolerance)


def test_a_limit_on_variables_alone_is_sent_to_the_constraints():
    with pytest.raises(ArgumentError, match="one of the constraints"):
        goal("value", "x <= 2")


@pytest.mark.parametrize("number", [2, 2.0, np.float32(2), np.int64(2), np.array(2.0)])
def test_any_kind_of_number_will_do(number):
    assert read(goal("cost + 0.5 * x"), cost=number) == [3.5]


def test_a_flag_counts_as_0_or_1_and_text_can_be_compared():
    aim = goal("late", "chance(state == 'jam') <= 0.1")
    assert read(aim, late=np.True_, state="jam") == [1, 1]


@pytest.mark.parametrize(
    ("outputs", "said"),
    [
        ({"dealy": 1, "stops": 2}, r"needs 'delay'.* 'dealy', 'stops'. Did you mean 'dealy'"),
        ({"delay": "long"}, "'delay' is 'long'"),
        ({"delay": [1, "2"]}, r"delay\[1\] is '2'"),
        ({"delay": 1, "x": 4}, "both a variable and an output"),
    ],
)
def test_a_reply_that_does_not_fit_ends_a_run(outputs, said):
    found = read(goal("delay + x"), **outputs)
    assert isinstance(found, Mismatch)
    with pytest.raises(ValueError, match=said):
        raise ValueError(found.reason)


@pytest.mark.parametrize("served", [0, math.nan, math.inf, None, "nan"])
def test_a_number_that_goes_wrong_once_is_that_replications_fault(served):
    found = read(goal("cost / served"), cost=1, served=served)
    assert type(found) is Failure
    assert "served" in found.reason


def test_a_variable_that_is_called_value_does_not_hide_the_simulators():
    aim = Goal([("value", 1, 1.0)], [Limit("wait <= 1", 1)], ["value"])
    assert aim.work_out({"value": 7}, 2.0, {"wait": 0}) == [[2], [0]]
