"""Tables whose columns are the items of a vector."""

import numpy as np
import pytest

from nestopt import ArgumentError, Choice, Grid, Integer, Space, Vector
from nestopt.run.inputs.formats import TableFile
from nestopt.run.inputs.records import read_records
from nestopt.run.inputs.results import read_results

SPACE = Space(
    {
        "staff": Vector(Grid(1, 5, 0.5), 3),
        "on": Choice([False, True]),
        "modes": Vector(Choice(["eco", "fast"]), 2, when="on"),
    },
    derived={"pay": "2 * staff"},
)
FIRST = {"staff": [1.5, 2.0, 4.0], "on": True, "modes": ["fast", "eco"]}
SECOND = {"staff": [3.0, 1.0, 2.5], "on": False, "modes": None}
ITEMS = "staff[0],staff[1],staff[2],on,modes[0],modes[1],value\n"
ROWS = "1.5,2,4,true,fast,eco,7\n3,1,2.5,false,,,8\n"


def read(tmp_path, text):
    path = tmp_path / "known.csv"
    path.write_text(text, encoding="utf-8")
    return read_results(TableFile(path, lambda key, value: key), SPACE)


@pytest.mark.parametrize(
    "text",
    [
        ITEMS + ROWS,
        ITEMS.upper() + ROWS,
        (ITEMS + ROWS).replace(",", ";").replace(".", ","),
        ITEMS.replace("[", ".").replace("]", ".") + ROWS,
        ITEMS.replace("[", "_").replace("]", "_") + ROWS,
        "value,modes[1],staff[2],on,staff[0],modes[0],staff[1]\n"
        "7,eco,4,1,1.5,fast,2\n8,NA,2.5,0,3,NA,1\n",
        'staff,on,modes,value\n"[1.5, 2, 4]",true,fast eco,7\n[3.  1.  2.5],false,,8\n',
    ],
    ids=["plain", "upper", "semicolons", "r", "matlab", "shuffled", "whole"],
)
def test_a_vector_is_read_as_it_is_saved(tmp_path, text):
    records = read(tmp_path, text)
    assert [(record.theta, record.value) for record in records] == [(FIRST, 7), (SECOND, 8)]
    assert not any(record.outputs for record in records)


def test_records_may_hold_lists_arrays_or_items():
    by_item = {"staff[0]": 3, "staff[1]": 1, "staff[2]": 2.5, "on": False, "modes": None}
    given = [FIRST, FIRST | {"staff": np.array([1.5, 2, 4])}, by_item]
    records = read_records([own | {"value": 1} for own in given], SPACE, ["value"], "known")
    assert [record.theta for record in records] == [FIRST, FIRST, SECOND]


def test_the_items_of_a_derived_list_are_checked_like_any_derived_value(tmp_path):
    rows = "3,4,8,1.5,2,4,true,fast,eco,7\n3,4,9,1.5,2,4,true,fast,eco,7\n"
    right, wrong = read(tmp_path, "pay[0],pay[1],pay[2]," + ITEMS + rows)
    assert right.theta in SPACE
    assert wrong.theta not in SPACE


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ITEMS.replace("staff[1]", "x") + ROWS, r"no column for the variable 'staff\[1\]'"),
        (ITEMS.replace("staff[0]", "staff[3]") + ROWS, "has 3 items.*counted from 1"),
        ("staff[3]," + ITEMS + "1,1.5,2,4,true,fast,eco,7\n", r"column 'staff\[3\]'"),
        (ITEMS.replace("staff", "crew") + ROWS, r"from 'staff\[0\]' to 'staff\[2\]'"),
        (ITEMS + "1.5,,4,true,fast,eco,7\n", r"line 2, 'staff\[1\]': '' is not a number"),
        ("staff,on,modes,value\n1 2,false,,7\n", "'1 2' is not a list of 3 items"),
        ("staff," + ITEMS + "1 1 1,1.5,2,4,true,fast,eco,7\n", "differs from the columns"),
    ],
)
def test_a_table_that_does_not_fit_the_vector_is_refused(tmp_path, text, cause):
    with pytest.raises(ArgumentError, match=cause):
        read(tmp_path, text)


def test_variables_that_are_only_named_like_items_stay_apart():
    space = Space({"x[0]": Integer(1, 3)})
    [record] = read_records([{"x[0]": 2, "x[1]": 5, "value": 1}], space, ["value"], "known")
    assert (record.theta, record.outputs) == ({"x[0]": 2}, {"x[1]": 5})
