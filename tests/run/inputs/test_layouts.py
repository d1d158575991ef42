"""Text as people type and paste it: spaces, Markdown, rows of units, and odd numbers."""

import json
import re
import tomllib

import pytest

from nestopt import ArgumentError, Choice, Integer, Ordinal, Space, minimize_sync
from nestopt.cli.study.designs import read_designs
from nestopt.cli.study.document import read_document
from nestopt.report import export
from tests.run.inputs.support import read_known, read_results

SPACE = Space({"x": Integer(0, 99), "rule": Choice(["fifo", "m"])})
EXPECTED = [{"x": 1, "rule": "fifo", "value": 150.0}, {"x": 3, "rule": "m", "value": -3.25}]
PLAIN = "x,rule,value\n1,fifo,150\n3,m,-3.25\n"


def results_in(path):
    return [record.theta | {"value": record.value} for record in read_results(path, SPACE)]


def with_units(units):
    return PLAIN.replace("\n", f"\n{units}\n", 1)


SAVED = {
    "spaces": "  x  rule   value\n  1  fifo   150 \n  3  m     -3.25\n",
    "numpy": "# x rule value\n1 fifo 1.5e+02\n3 m -3.25e+00\n",
    "R": '"x" "rule" "value"\n"1" 1 "fifo" 150\n"2" 3 "m" -3.25\n',
    "ruled": "x  rule  value\n-  ----  -----\n1  fifo  150\n3  m     -3.25\n",
    "Markdown": "| x | rule | value |\n|--:|:--|---|\n| 1 | fifo | 150 |\n| 3 | m | -3.25 |\n",
    "fence": f"```csv\n{PLAIN}```\n",
    "colours": PLAIN.replace("fifo", "\x1b[32mfifo\x1b[0m").replace("150", "\x1b[1m150\x1b[m"),
    "Fortran": PLAIN.replace("150", "1.5D+02"),
    "full width": PLAIN.replace("-3.25", "\uff0d\uff13\uff0e\uff12\uff15"),
    "units": with_units("[m],,(EUR/h)"),
    "dashes for units": with_units("-,-,[s]"),
    "units beside an index": ",x,rule,value\n,[m],[-],[s]\n0,1,fifo,150\n1,3,m,-3.25\n",
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_each_layout_gives_the_same_rows(saved, warned, content):
    assert results_in(saved(content)) == read_designs(saved(content)) == EXPECTED
    assert not warned()


def test_units_that_could_be_something_else_are_named_in_a_warning(saved, warned):
    for read in results_in, read_designs:
        assert read(saved(with_units("nurses,,USD"))) == EXPECTED
        assert "line 2 (nurses, USD) is taken for a row of units" in warned()
        assert read(saved(with_units("[nurses],,[USD]"))) == EXPECTED
        assert not warned()


def test_words_that_may_be_names_below_a_title_are_not_taken_for_units(saved):
    with pytest.raises(ArgumentError, match="If it is a unit, put it in brackets"):
        read_designs(saved("staff,beds\nnurses,places\n1,2\n"))
    assert read_designs(saved("staff,beds\n[nurses],[places]\n1,2\n")) == [{"staff": 1, "beds": 2}]


def test_a_first_row_that_failed_is_not_taken_for_units(saved):
    space = Space({"rule": Choice(["m", "s"])})
    first, _ = read_results(saved("rule,value\nm,failed\ns,2\n"), space)
    assert (first.theta, first.failure) == ({"rule": "m"}, "failed")
    with pytest.raises(ArgumentError, match="line 2, 'value': 'high' is not a number"):
        read_results(saved("rule,value\nm,high\ns,2\n"), space)


def test_a_cell_that_is_missing_between_spaces_is_refused(saved):
    table = "x rule wait value cost\n1 fifo 2 150 7\n3 m {} -3.25 7\n"
    with pytest.raises(ArgumentError, match=r"line 3 has 4 values for the 5 names.*write NA"):
        results_in(saved(table.format("")))
    assert results_in(saved(table.format("NA"))) == EXPECTED


def test_spaces_inside_the_values_of_one_column(saved, warned):
    assert read_designs(saved("pump model\nKSB 100\n")) == [{"pump model": "KSB 100"}]
    assert "is read as one column, 'pump model'" in warned()
    path = saved("annual demand\n1 500\n2 600\n")
    assert read_designs(path)[0] == {"annual demand": 1500}
    assert "set columns = ['annual', 'demand'] if spaces part its cells" in warned()
    assert read_designs(path, columns=["annual", "demand"])[0] == {"annual": 1, "demand": 500}


@pytest.mark.parametrize("cell", ["(3.25)", "3.25-"])
def test_a_sign_in_another_place_is_refused_in_every_kind_of_column(saved, cell):
    path = saved(f"size,value,wait\n{cell},1,1\n")
    sizes = Space({"size": Ordinal([-3.25, 3.25])})
    advice = r"If it is negative, write -3\.25\."
    with pytest.raises(ArgumentError, match=advice):
        read_results(path, sizes)
    with pytest.raises(ArgumentError, match=advice):
        read_designs(path)
    for row in f"3.25,{cell},1", f"3.25,1,{cell}":
        with pytest.raises(ArgumentError, match=advice):
            read_results(saved(f"size,value,wait\n{row}\n"), sizes, ["value", "wait"])


def test_known_results_without_rows_get_a_warning(saved, warned):
    for known in saved("x,rule,value\n"), []:
        assert not read_known(known, SPACE).items
        assert "holds no results" in warned()


def test_a_value_that_may_be_misspelt_gets_a_warning(saved, warned):
    path = saved(PLAIN + "5,fifo.,1\n")
    assert read_known(path, SPACE).outside == 1
    assert "'fifo.' is not a value of 'rule'. Did you mean 'fifo'?" in warned()
    assert len(read_designs(path)) == 3
    assert "has both 'fifo' and 'fifo.'" in warned()
    read_designs(path, text=["rule"])
    assert not warned()


def test_an_accent_that_is_a_character_of_its_own_reaches_the_simulator(saved, warned):
    """It may be in the name of a file, and a journal knows the design by it."""
    path = saved("cafe\u0301,value\nthe\u0301,1\n")
    as_saved = [{"cafe\u0301": "the\u0301", "value": 1}]
    assert read_designs(path) == as_saved
    assert "'cafe\\u0301', in which an accent is a character of its own" in warned()
    assert read_designs(path, text=["cafe\u0301"]) == as_saved
    assert not warned()
    assert read_results(path, Space({"café": Choice(["thé"])}))[0].theta == {"café": "thé"}


@pytest.mark.parametrize(
    ("name", "values", "is_listed"),
    [
        ("order of jobs", ["1 2 3", "2 1 3"], True),
        ("job order", ["1 2 3", "2 1 3"], True),
        ("pump model", ["KSB 100 200", "KSB 100 250"], False),
        ("# of bays", ["A 1 2", "B 3 4"], False),
        ("buffer", ["-", "1", "2"], True),
        ("size", ["m", "38", "40"], True),
        ("pattern", ["+--", "-+-", "++-"], False),
        ("obj_fn", ["sum", "max"], False),
    ],
)
def test_a_column_of_text_stays_whole(saved, warned, name, values, is_listed):
    path = saved("\n".join([name, *values]))
    assert read_designs(path, text=[name] * is_listed) == [{name: value} for value in values]
    assert not warned()


@pytest.mark.parametrize("delimiter", "\t|")
def test_levels_that_look_like_a_rule_are_a_design(saved, delimiter):
    designs = read_designs(saved("a,b\n--,--\n--,+\n+,+\n".replace(",", delimiter)))
    assert [list(design.values()) for design in designs] == [["--", "--"], ["--", "+"], ["+", "+"]]


def test_a_name_like_a_unit_may_stand_below_a_remark(saved):
    assert read_designs(saved("# Exported: May\nt\n1\n2\n")) == [{"t": 1}, {"t": 2}]


@pytest.mark.parametrize(("line", "guess"), [("KSB 10 20", "3 columns"), ("KSB X 20", "one col")])
def test_the_study_file_settles_whether_single_spaces_part_cells(saved, warned, line, guess):
    path = saved(f"make type size\n{line}\n")
    read_designs(path)
    said = warned()
    assert f"is read as {guess}" in said
    several, one = map(tomllib.loads, re.findall(r"columns = \[.*?\]", said))
    assert read_designs(path, **several)[0]["size"] == 20
    assert read_designs(path, **one) == [{"make type size": line}]
    assert not warned()


def test_notes_below_a_table_are_left_out(saved, warned):
    for read in results_in, read_designs:
        assert read(saved(f"Runs\n{PLAIN}\nSource: the runs of May\nChecked\n")) == EXPECTED
        assert "line 6 (Source: the runs of May) is taken for a note" in warned()
        with pytest.raises(ArgumentError, match="line 4"):
            read(saved(f"{PLAIN}fifo\n"))


def test_names_in_two_rows_lose_no_variable_in_silence(saved, warned):
    read_designs(saved("staff,Beds,\n,day,night\n1,2,3\n4,5,6\n"))
    assert "move its name to that line" in warned()
    moved = saved(",Beds,\nstaff,day,night\n1,2,3\n4,5,6\n")
    assert read_designs(moved)[0] == {"staff": 1, "day": 2, "night": 3}
    assert not warned()


def test_json_with_a_record_on_each_line_is_named(saved):
    lines = list(map(json.dumps, EXPECTED))
    with pytest.raises(ArgumentError, match="commas between the records, and square brackets"):
        results_in(saved("\n".join(lines)))
    assert results_in(saved("[" + ",\n".join(lines) + "]")) == EXPECTED


def test_a_table_of_results_may_have_thousands_of_outputs(saved):
    outputs = {f"queue{number}": number for number in range(3000)}
    header, row = ",".join(outputs), ",".join(map(str, outputs.values()))
    [record] = read_results(saved(f"x,rule,value,{header}\n1,m,2,{row}\n"), SPACE)
    assert (record.value, record.outputs) == (2, outputs)


@pytest.mark.slow
def test_an_export_with_a_thousand_outputs_is_read_back(tmp_path):
    outputs = {f"queue{number}": number + 0.5 for number in range(1000)}
    journal = tmp_path / "run.db"

    def simulate(theta, seed):
        return {"value": theta["x"], **outputs}

    result = minimize_sync(simulate, SPACE, indifference=1, budget=10, journal=journal)
    export(journal, tmp_path / "all.csv")
    records = read_results(tmp_path / "all.csv", SPACE)
    assert len(records) == result.replications
    for record in records:
        assert record.outputs.items() >= outputs.items()


def test_a_fault_in_the_header_is_named(saved):
    with pytest.raises(ArgumentError, match=r"line 1 cannot be read.*Check its quotes"):
        results_in(saved('x,"rule,value\n1,m,2\n'))


def test_a_study_file_may_stand_in_a_code_fence(saved):
    assert read_document(saved("```toml\nbudget = 5\n```\n")) == {"budget": 5}
