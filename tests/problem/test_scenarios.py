"""Scenarios as a user gives them, and what is refused before anything runs."""

import math
import re
import sys

import numpy as np
import pytest

import nestopt
from nestopt import ArgumentError, Integer, Scenario, Space
from nestopt.problem.scenarios import Scenarios

SPACE = Space({"x": Integer(0, 9)}, derived={"double": "2 * x"})
TWO = {"low": {"load": 2}, "high": {"load": 8}}


def never_called(theta, seed):
    raise AssertionError("Nothing may run.")


def search(simulator=never_called, space=SPACE, scenarios=TWO, **settings):
    return nestopt.Search(simulator, space, indifference=1, scenarios=scenarios, **settings)


@pytest.mark.parametrize("weight", [0, -1, math.nan, math.inf, "3", True, None])
def test_a_weight_must_be_a_number_above_zero(weight):
    with pytest.raises(ArgumentError, match="weight must be"):
        Scenario({"load": 1}, weight=weight)


@pytest.mark.parametrize(
    ("scenarios", "cause"),
    [
        ({}, "must map names to their values"),
        (["low", "high"], "must map names to their values"),
        ({"low": 2}, "The scenario 'low' cannot be used. A scenario must map names to values"),
        ({2030: {"load": 1}}, "name of a scenario must be one line of text"),
        ({"a\nb": {"load": 1}}, "name of a scenario must be one line of text"),
        ({"low": {"load": math.nan}}, "'load' must be text, finite numbers"),
        ({"low": {"load": {"a": 1}}}, "'load' must be text, finite numbers"),
        ({"low": {"scenario": "a"}}, "cannot have a value named 'scenario'"),
        ({"low": {"load": 1}, "high": {"laod": 2}}, "'low' has 'load', and 'high' does not"),
        ({"low": {}, "high": {"load": 2}}, "'high' has 'load', and 'low' does not"),
        ({"low": {"x": 1}}, "'x' is both a variable and a value of the scenarios"),
        ({"low": {"double": 1}}, "'double' is both a variable and a value of the scenarios"),
    ],
)
def test_scenarios_that_cannot_work_are_refused_with_the_cause(scenarios, cause):
    with pytest.raises(ArgumentError, match=re.escape(cause)):
        search(scenarios=scenarios)


def test_a_variable_may_be_called_scenario_only_in_a_study_without_any():
    space = Space({"scenario": Integer(0, 3)})
    with pytest.raises(ArgumentError, match="variable named 'scenario'"):
        search(space=space)
    result = nestopt.minimize_sync(lambda scenario: scenario, space, indifference=0.5, seed=1)
    assert (result.best, result.scenarios, result.weights) == ({"scenario": 0}, {}, None)


def test_only_the_ratios_of_the_weights_matter():
    huge = Scenarios.of({"a": Scenario({}, 1.5e308), "b": Scenario({}, 0.5e308)})
    assert huge.shares == pytest.approx((0.75, 0.25))
    assert Scenarios.of({"a": Scenario({}, 3), "b": {}}).shares == pytest.approx((0.75, 0.25))


def test_a_scenario_keeps_its_own_plain_copy_of_its_values():
    rates = np.array([1, 2])
    scenarios = Scenarios.of({"a": {"rates": rates}})
    rates[0] = 5
    scenarios.theta({"x": 1}, 0)["rates"].append(3)
    assert scenarios.theta({"x": 1}, 0) == {"x": 1, "rates": [1, 2], "scenario": "a"}


def test_a_weight_in_a_plain_dict_is_pointed_out_and_the_advice_ends_that():
    with pytest.warns(UserWarning, match=r"counts with weight 1.*weight=3\)"):
        search(scenarios={"a": {"load": 1, "weight": 3}, "b": {"load": 2, "weight": 1}})
    search(scenarios={"a": Scenario({"weight": 3}), "b": Scenario({"weight": 1})})


def printing(*words):
    return nestopt.Command([sys.executable, "-c", "print(1)", *words])


@pytest.mark.parametrize("space", [SPACE, Space.of([{"x": 1}, {"x": 2}])], ids=["ranges", "list"])
def test_a_simulator_must_take_a_scenarios_value_or_its_name(space):
    with pytest.raises(ArgumentError, match="no parameter for the scenarios' value 'load'"):
        search(lambda x: x, space)
    with pytest.raises(ArgumentError, match="The scenarios' value 'load' is used nowhere"):
        search(printing("{x}"), space)
    for simulator in (
        lambda x, load: x,
        lambda x, scenario: x,
        printing("{x}", "{load}"),
        printing("{x}", "{scenario}"),
    ):
        search(simulator, space)


def test_a_value_that_only_the_goal_uses_need_not_reach_the_simulator():
    search(lambda x: x, objective="load * value")
    search(printing("{x}"), objective="load * value")


def test_a_template_is_checked_against_the_scenarios_values():
    with pytest.raises(ArgumentError, match=r"laod.*Did you mean 'load'"):
        search(printing("{x}", "{load}", "{laod}"))
    close = {"a": {"load": 1.1}, "b": {"load": 1.2}}
    with pytest.raises(ArgumentError, match=r"spells both 1\.1 and 1\.2"):
        search(printing("{x}", "{load:.0f}"), scenarios=close)
