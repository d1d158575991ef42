"""`nestopt compare`, as a user types it."""

import json
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from nestopt.cli.at import format_at
from nestopt.cli.comparing import named_design
from tests.cli.support import MODEL, SCRIPT, pasted, study, write

TOP = "indifference = 0.5\nbudget = 100\nseed = 1\nbaseline = { x = 6 }"


def designs_in(outcome):
    assert outcome.status == 0, outcome.err
    return {design["name"]: design for design in json.loads(outcome.out)["designs"]}


def compared_seeds():
    query = "SELECT theta, seed FROM replications_with_purpose WHERE purpose = 'comparison'"
    with closing(sqlite3.connect("study.db")) as db:
        return db.execute(query).fetchall()


@pytest.mark.parametrize(
    ("text", "name", "theta"),
    [
        ("x=1,rule=fifo", "x=1, rule=fifo", {"x": 1, "rule": "fifo"}),
        ("my plan: x=[2,1]", "my plan", {"x": [2, 1]}),
        ("x=12:30", "x=12:30", {"x": "12:30"}),
        ("late:x=12:30", "late", {"x": "12:30"}),
        ("a:b=1", "a:b=1", {"a:b": 1}),
        (format_at({"c:d": 1}), "c:d=1", {"c:d": 1}),
    ],
)
def test_a_design_may_have_a_name(text, name, theta):
    assert named_design(text, ["x", "a:b"]) == (name, theta)


@pytest.mark.slow
def test_from_a_run_to_a_compared_decision_in_the_report(nestopt):
    write("model.py", MODEL)
    study(top=TOP)
    answer = nestopt("run", "study.toml").out
    outcome = nestopt("compare", "study.toml", "--at", "<i>big: x=12", "--replications", 10)
    assert outcome.status == 0
    assert "3 designs, each run on the same 10 seeds." in outcome.out
    assert "Outside the ranges or the constraints: <i>big." in outcome.out
    assert len(compared_seeds()) == 30
    assert nestopt("run", "study.toml").out == answer

    swept = nestopt("compare", "study.toml", "--sweep", "x=2,4", "--replications", 10, "--json")
    assert designs_in(swept)["x=4"]["mean"] == pytest.approx(1, abs=0.2)
    assert "Of those, 20 came from the journal." in swept.err

    assert nestopt(*pasted(outcome.err.rpartition(": nestopt")[2])).status == 0
    page = Path("study.html").read_text("utf-8")
    assert "&lt;i&gt;big (outside)" in page
    assert "<i>big" not in page
    assert 'aria-label="value along x"' in page
    assert "another answer" not in page
    study(top=TOP, variables='x = { type = "integer", low = 4, high = 9 }')
    nestopt("run", "study.toml", "--more", 60)
    nestopt("report", "study.toml")
    assert "now has another answer" in Path("study.html").read_text("utf-8")


def test_a_second_sweep_is_refused_and_one_at_a_time_works(nestopt):
    write("model.py", MODEL)
    y = 'y = { type = "integer", low = 0, high = 1 }'
    variables = f'x = {{ type = "integer", low = 0, high = 4 }}\n{y}'
    study(top="deterministic = true\nbudget = 20\nseed = 1", variables=variables)
    nestopt("run", "study.toml")
    both = nestopt("compare", "study.toml", "--sweep", "x", "--sweep", "y")
    assert (both.status, "Run the command once for each" in both.err) == (2, True)
    assert compared_seeds() == []
    for name in "x", "y":
        assert f"A sweep of {name}" in nestopt("compare", "study.toml", "--sweep", name).out


@pytest.mark.slow
def test_before_a_run_designs_must_be_whole_and_are_kept(nestopt):
    write("model.py", MODEL)
    y = 'y = { type = "integer", low = 0, high = 1 }'
    study(top="budget = 50", variables=f'x = {{ type = "integer", low = 0, high = 9 }}\n{y}')
    partial = nestopt("compare", "study.toml", "--at", "x=1", "--at", "x=2")
    assert partial.status == 2
    assert "no answer yet" in partial.err
    assert "lacks the variable 'y'" in partial.err
    assert not Path("study.db").exists()

    words = "compare", "study.toml", "--at", "x=1,y=0", "--at", "x=2,y=0", "--json"
    assert nestopt(*words, "--no-journal").status == 0
    assert not Path("study.db").exists()
    assert list(designs_in(nestopt(*words))) == ["x=2, y=0", "x=1, y=0"]
    assert nestopt("report", "study.toml").status == 0
    assert "x=2, y=0" in Path("study.html").read_text("utf-8")


@pytest.mark.slow
def test_vectors_orders_items_and_derived_values(nestopt):
    write("model.py", "def simulate(theta, seed):\n    return theta['total'] + theta['route'][0]\n")
    study(
        top="deterministic = true\nbudget = 30\nseed = 1",
        variables="""
        staff = { type = "vector", item = { type = "integer", low = 1, high = 2 }, length = 2 }
        route = { type = "permutation", items = [1, 2] }
        [derived]
        total = "sum(staff)"
        """,
    )
    assert nestopt("run", "study.toml").status == 0
    at = "--at", "item: staff[1]=7", "--at", "both: staff=[2,2],route=[2,1]"
    designs = designs_in(nestopt("compare", "study.toml", *at, "--json"))
    assert designs["item"]["theta"] == {"staff": [1, 7], "route": [1, 2], "total": 8}
    assert [(own["mean"], own["in_space"]) for own in designs.values()] == [
        (3, True),
        (6, True),
        (9, False),
    ]
    for words, message in [
        (("--at", "staff[2]=1"), "'staff[2]', which is not a variable"),
        (("--at", "staff=[1]"), "must be a list of 2"),
        (("--at", "route=2"), "must be a list such as [1, 2]"),
        (("--at", "total=9"), "its variables make that 2"),
        (("--at", "staff"), "--at must give a value"),
        (("--sweep", "total"), "not a variable"),
        (("--sweep", "route=,"), "--sweep must have a value"),
        ((), "at least two designs"),
    ]:
        outcome = nestopt("compare", "study.toml", *words)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err


@pytest.mark.slow
def test_a_design_from_a_list_needs_only_what_identifies_it(nestopt):
    write("model.py", MODEL)
    write("pumps.csv", "model,x\nA,3\nB,5\n")
    study(variables="", rest='[designs]\nfile = "pumps.csv"')
    nestopt("run", "study.toml")
    designs = designs_in(nestopt("compare", "study.toml", "--at", "model=B", "--json"))
    assert designs["model=B"]["theta"] == {"model": "B", "x": 5}


@pytest.mark.slow
def test_a_trade_off_with_scenarios(nestopt):
    write("model.py", "def simulate(x, load, seed):\n    return {'wait': load / x + seed % 2 / 99}")
    study(
        top="minimize = { x = 0.5, wait = 0.5 }\nbudget = 200\nseed = 1",
        variables='x = { type = "integer", low = 1, high = 2 }',
        rest="[scenarios]\ncalm = { load = 4, weight = 3 }\nrush = { load = 8 }",
    )
    nestopt("run", "study.toml")
    designs = designs_in(nestopt("compare", "study.toml", "--at", "x=5", "--json"))
    waits = {name: own["outputs"]["wait"]["mean"] for name, own in designs.items()}
    assert waits == pytest.approx({"front 1": 5, "front 2": 2.5, "x=5": 1}, abs=0.02)


@pytest.mark.slow
def test_the_advice_after_a_failure_works(nestopt):
    fails = "    assert theta['x'] != 8 or seed % 2, 'Out of memory'\n    return"
    write("model.py", MODEL.replace("    return", fails))
    study(top=TOP)
    words = "compare", "study.toml", "--at", "x=8"
    failed = nestopt(*words)
    assert failed.status == 1
    repeated = nestopt(*pasted(failed.err.rpartition(": nestopt")[2]))
    assert "Out of memory" in repeated.out + repeated.err
    assert 'on_failure = "skip"' in failed.err
    study(top=f'{TOP}\non_failure = "skip"')
    assert "the seeds on which both designs finished" in nestopt(*words).out


@pytest.mark.posix
def test_a_program_whose_file_has_changed_is_refused(nestopt):
    write("model.sh", SCRIPT)
    study('command = ["sh", "model.sh", "{x}", "{seed}"]\nworkers = 2')
    words = "compare", "study.toml", "--at", "x=1", "--at", "x=4", "--replications", 5, "--json"
    assert designs_in(nestopt(*words))["x=1"]["mean"] == pytest.approx(4, abs=0.1)
    write("model.sh", SCRIPT.replace("- 3", "- 4"))
    outcome = nestopt(*words)
    assert (outcome.status, "another model" in outcome.err) == (1, True)


STALLING = """
import os, pathlib, time

calls = 0

def simulate(theta, seed):
    global calls
    calls += 1
    if calls > 12 and os.path.exists("stall"):
        time.sleep(600)
    time.sleep(0.1 * os.path.exists("stall"))
    return theta["x"] + seed % 7
"""


@pytest.mark.slow
@pytest.mark.posix
def test_a_killed_comparison_goes_on_and_buys_nothing_twice(nestopt, background):
    write("model.py", STALLING)
    study()
    words = "compare", "study.toml", "--at", "x=1", "--at", "x=2", "--replications", 20, "--json"
    write("stall", "")
    command = background(*words)
    kept = []
    while len(kept) < 4:
        assert command.process.poll() is None
        time.sleep(0.05)
        try:
            kept = compared_seeds() if Path("study.db").exists() else []
        except sqlite3.OperationalError:
            continue
    assert "Compare when that run has ended" in nestopt(*words).err
    command.end()
    kept = compared_seeds()

    Path("stall").unlink()
    resumed = json.loads(nestopt(*words).out)
    assert resumed["reused"] == len(kept)
    assert len(compared_seeds()) == len(set(compared_seeds())) == 40
    whole = json.loads(nestopt(*words, "--no-journal").out)
    assert whole["designs"] == resumed["designs"]


@pytest.mark.slow
def test_a_study_whose_end_is_only_given_as_a_flag_can_be_checked_and_compared(nestopt):
    write("model.py", MODEL)
    study(top="seed = 1\nbaseline = { x = 6 }")
    assert "In 45 min" in nestopt("check", "study.toml", "--time-limit", "45m").out
    assert nestopt("run", "study.toml", "--budget", 60).status == 0
    outcome = nestopt("compare", "study.toml", "--at", "big: x=12", "--replications", 10, "--json")
    assert "big" in designs_in(outcome)
