"""Lists in the expression language, against Python's own arithmetic."""

import itertools
import math
import re

import numpy as np
import pytest

from nestopt import ArgumentError
from nestopt.problem.expressions import Expression, Names

DESIGN = {"v": [3, 1, 2], "w": [0.1, 0.2, 0.3], "k": 1, "p": [1, 2], "q": [2, 1], "off": None}
NAMES = Names(DESIGN, {"v": 3, "w": 3, "off": 3})
WAITS = [5.0, 70.0, 0.0, 61.5]


def rule(text):
    expression = Expression(text, NAMES, "The rule", ["off"])
    expression.check_is_a_test()
    return expression


def work_out(text, **outputs):
    arrays = {name: np.array(items, dtype=float) for name, items in outputs.items()}
    expression = Expression(f"mean({text})", NAMES, "The objective", with_outputs=True)
    return np.asarray(expression.numbers(DESIGN | arrays | {"cost": 2.0})).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(v) == 6 and min(v) == 1 and max(v) == 3 and len(v) == 3", True),
        ("sum(w) == 0.6 and sum(v * w) == 1.1", True),
        ("v[0] == 3 and v[-1] == 2 and v[k] == 1 and [30, 45][k] == 45", True),
        ("-v[0] ** 2 == -9 and (2 * v)[1:][0] == 2", True),
        ("v[:2] == [3, 1] and abs(v[1:] - v[:-1]) <= 2", True),
        ("max(v, 2) == [3, 2, 2] and min(k, 2) == 1", True),
        ("v <= 2", False),
        ("1 <= v <= [3, 1, 2]", True),
        ("v == 1 or v >= 2", True),
        ("v != 1", False),
        ("not v > 3", True),
        ("sum(v != [3, 3, 3]) > 0 and sum(v == [1, 2, 3]) == 0", True),
        ("sum(off) > 1", None),
        ("off + v > 1", None),
        ("off > 1 or v > 0", True),
        ("off == None and v != None", True),
        ("p != q and p != 1 and not p == 'a'", True),
    ],
)
def test_means_what_it_says(text, expected):
    assert rule(text).holds(DESIGN) is expected


def test_a_variable_may_be_called_sum_or_len():
    values = {"sum": 1, "len": 2, "v[0]": 3}
    assert Expression("sum + len == `v[0]`", values, "The rule").holds(values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sum(v * [1, 2]) > 0", "different lengths, 3 and 2"),
        ("v[3] > 0", "the index 3 is outside a list of 3. The first item is [0]"),
        ("v[-4] > 0", "the index -4 is outside"),
        ("v[0.5] > 0", "whole number, not 0.5"),
        ("v[w] > 0", "an index must be one number, not a list of 3"),
        ("v[1:4] > 0", "[1:4] reaches outside a list of 3"),
        ("v[2:2] > 0", "has no items"),
        ("v[k:] > 0", "ends of a slice must be numbers"),
        ("sum(k) > 0", "k is not a Vector"),
        ("min(k) > 0", "min(…) with one argument needs a list"),
        ("v[0][0] > 0", "needs a list"),
        ("[v, w] > 0", "must be one number, not a list of 3"),
        ("v != w", "Write sum(a != b) > 0"),
        ("k > 0 and not v == w", "in some item or in every item"),
        ("v[0 > 1", "expected ']'"),
        ("v" + "[:]" * 500 + " > 0", "nested more than"),
    ],
    ids=lambda value: value[:30],
)
def test_lists_that_do_not_fit_are_refused_before_any_value_is_seen(text, message):
    with pytest.raises(ArgumentError, match=re.escape(message)):
        rule(text)


def test_an_objective_must_be_one_number():
    with pytest.raises(ArgumentError, match="a list of 3 where one number is needed"):
        Expression("cost + v", NAMES, "The objective", with_outputs=True)
    expression = Expression("2 * waits", NAMES, "The objective", with_outputs=True)
    with pytest.raises(ArgumentError, match="a list of 4 where one number is needed"):
        expression.number({"waits": np.array(WAITS)})


@pytest.mark.parametrize(
    "text",
    [
        "sum(v) <= 4",
        "sum([2, 0.5, -1] * v) / len(v) + k > v[-1]",
        "v[1:] - v[:-1] <= k",
        "k - v >= [0, -1, -2] and sum(v[:2]) == 2",
        "[k, 2, v[0]] <= v + sum(v)",
    ],
)
def test_the_linear_form_over_the_items_allows_the_same_designs(text):
    expression = rule(text)
    comparisons = expression.comparisons()
    verdicts = set()
    for k, *v in itertools.product(range(3), repeat=4):
        at = {"k": k, "v[0]": v[0], "v[1]": v[1], "v[2]": v[2]}
        allowed = True
        for comparison in comparisons:
            total = sum(factor * at[name] for name, factor in comparison.coefficients.items())
            excess = total - comparison.bound
            allowed &= {"<": excess < 0, "<=": excess <= 0, "==": excess == 0}[comparison.operator]
        assert allowed == expression.holds({"k": k, "v": v})
        verdicts.add(allowed)
    assert verdicts == {True, False}


@pytest.mark.parametrize("text", ["max(v) <= 2", "v[k] <= 2", "sum(v * v) <= 4", "sum(v > 1) <= 1"])
def test_what_is_not_linear_has_no_linear_form(text):
    assert rule(text).comparisons() is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(waits) / len(waits)", sum(WAITS) / 4),
        ("max(waits) - min(waits) + waits[-1]", 131.5),
        ("sum(waits > 60)", 2),
        ("max(waits - 60, 0) * cost", [0, 20, 0, 3]),
        ("0 < waits <= 61.5 and not waits == 5 or waits == 0", [0, 0, 1, 1]),
        ("-waits[1:] % 4 + v", [5, 1, 4.5]),
        ("round(sqrt(waits), 1)", [round(math.sqrt(wait), 1) for wait in WAITS]),
        ("sum(waits[9:]) + len(waits[9:])", 0),
        ("v * w", [0.3, 0.2, 0.6]),
    ],
)
def test_a_list_output_is_worked_on_item_by_item(text, expected):
    assert work_out(text, waits=WAITS) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 / waits", "at waits=a list of 4: it divides by zero in item 2"),
        ("log(waits)", "log has no value for 0, in item 2"),
        ("waits * v", "different lengths, 4 and 3"),
        ("waits[4]", "outside a list of 4"),
        ("max(waits[9:])", "max has no value for an empty list"),
        ("sum(cost)", "needs a list where it has 2"),
        ("not waits", "5 is neither true nor false"),
        ("waits + 'a'", "arithmetic on 'a'"),
    ],
)
def test_a_fault_in_a_list_output_is_named(text, message):
    with pytest.raises(ArgumentError, match=re.escape(message)):
        work_out(text, waits=WAITS)
