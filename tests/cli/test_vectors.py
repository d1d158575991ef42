"""A vector in the study file, on the command line and in a program's arguments."""

import csv
import io
import json
import sys
from pathlib import Path

import pytest

from nestopt import ArgumentError, Command, Grid, Integer, Space, Vector, minimize_sync
from nestopt.cli.study.file import load_study
from tests.cli.support import study, write

ITEM = '{ type = "integer", low = 1, high = 4 }'
STAFF = f'staff = {{ type = "vector", item = {ITEM}, length = 3 }}'
TOP = 'indifference = 0.5\nbudget = 100\nseed = 1\nconstraints = ["sum(staff) == 7"]'
MODEL = """
def simulate(*, staff, seed):
    assert type(staff) is list
    return sum((own - best) ** 2 for own, best in zip(staff, [1, 4, 2])) + seed % 10 / 100
"""


@pytest.mark.slow
def test_a_vector_reaches_a_worker_as_a_list(nestopt):
    write("model.py", MODEL)
    study(top=TOP + "\nbaseline = { staff = [3, 2, 2] }", variables=STAFF)
    checked = nestopt("check", "study.toml", "--at", "staff=[2,2,3]")
    assert checked.status == 0, checked.err
    assert "staff=[2, 2, 3]" in checked.out
    assert "not one of the study's" in nestopt("check", "study.toml", "--at", "staff=[4,3]").err
    assert json.loads(nestopt("run", "study.toml", "--json").out)["best"] == {"staff": [1, 4, 2]}


def test_ask_and_tell_have_a_column_for_each_item(nestopt):
    write("study.toml", f"{TOP}\n[variables]\n{STAFF}")
    rows = list(csv.reader(io.StringIO(nestopt("ask", "study.toml").out)))
    assert rows[0] == ["staff[0]", "staff[1]", "staff[2]", "seed", "value"]
    assert {sum(map(int, row[:3])) for row in rows[1:]} == {7}
    filled = [rows[0], *([*row[:4], row[0]] for row in rows[1:])]
    write("results.csv", "\n".join(map(",".join, filled)))
    assert f"Stored {len(rows) - 1} results." in nestopt("tell", "study.toml", "results.csv").out


def load(text):
    return load_study(write("study.toml", f"indifference = 1\n{text}"), by_hand=True).space


def test_the_items_may_be_listed():
    items = f'[{ITEM}, {{ type = "ordinal", values = [2, 8] }}]'
    space = load(f'[variables.v]\ntype = "vector"\nordered = true\nitems = {items}')
    assert space.size == 6


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (f"item = {ITEM}", "variables.v: length is missing"),
        ("length = 3", "variables.v: item is missing"),
        (f"item = {ITEM}, items = [{ITEM}]", "has both item and items"),
        (f'items = [{ITEM}, {{ type = "integer" }}]', r"variables.v.items\[1\]: low is missing"),
        ("item = 3, length = 3", "variables.v.item: must be a table"),
    ],
)
def test_a_faulty_vector_is_refused_with_its_place(keys, cause):
    with pytest.raises(ArgumentError, match=cause):
        load(f'[variables]\nv = {{ type = "vector", {keys} }}')


def test_a_table_of_designs_gives_vectors_once_they_are_named():
    write("designs.csv", "rule,v[1],v[0],note\na,2,1,x\nb,4,3,y\n")
    table = '[designs]\nfile = "designs.csv"\n'
    with pytest.warns(UserWarning, match=r"set vectors = \['v'\]"):
        assert load(table).names == ("rule", "v[1]", "v[0]", "note")
    assert load(table + "vectors = []").names == ("rule", "v[1]", "v[0]", "note")
    space = load(table + "vectors = ['v']\ncolumns = ['rule', 'v']")
    assert {"rule": "b", "v": [3, 4]} in space
    Path("designs.csv").write_text("v[1],v[2]\n1,2\n3,4\n")
    with pytest.raises(ArgumentError, match=r"no column 'v\[0\]'"):
        load(table + "vectors = ['v']")


def test_a_column_of_lists_is_a_vector_once_it_is_named():
    write("designs.csv", 'rule,v\na,"[1, 2.5]"\nb,"[3, 4]"\n')
    table = '[designs]\nfile = "designs.csv"\n'
    with pytest.warns(UserWarning, match=r"'v' is read as text.* set vectors = \['v'\]"):
        assert {"rule": "b", "v": "[3, 4]"} in load(table)
    assert {"rule": "a", "v": [1, 2.5]} in load(table + "vectors = ['v']")
    with pytest.raises(ArgumentError, match="column 'rule' has 'a', which is no list"):
        load(table + "vectors = ['rule']")
    write("designs.csv", 'rule,v\na,"[1, 2.5]"\nb,[3]\n')
    with pytest.raises(ArgumentError, match="2 items in one alternative, and 1 in another"):
        load(table + "vectors = ['v']")


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [["{*v}"], ["{v[0]}", "{v[1]}"], ["{v}"]])
def test_a_program_gets_the_whole_list_or_single_items(arguments):
    script = "import sys; a, b = map(int, ' '.join(sys.argv[1:]).split()); print(a - b)"
    program = Command([sys.executable, "-S", "-c", script, *arguments])
    space = Space({"v": Vector(Integer(1, 2), 2)})
    result = minimize_sync(program, space, indifference=0.5, budget=8, confidence=None, seed=1)
    assert result.best == {"v": [1, 2]}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["{v[0]}"], r"'v\[1\]' is used nowhere.* Write {v\[1\]}"), (["{v}", "{v[2]}"], "no item 2")],
)
def test_a_program_that_would_miss_an_item_is_refused(arguments, cause):
    space = Space({"v": Vector(Integer(1, 2), 2)})
    with pytest.raises(ArgumentError, match=cause):
        minimize_sync(Command([sys.executable, *arguments]), space, indifference=1)


def test_a_format_that_would_blur_the_values_of_an_item_is_refused():
    space = Space({"v": Vector([Integer(1, 9), Grid(0, 0.08, 0.01)])})
    with pytest.raises(ArgumentError, match=r"spells both 0.0 and 0.01 as '0.0'"):
        minimize_sync(Command([sys.executable, "{v:.1f}"]), space, indifference=1)
