"""Scenarios in a study file, and in the commands that take one."""

import csv
import json
from pathlib import Path

import pytest

from tests.cli.support import X, pasted, study, write

TOP = "indifference = 0.2\nbudget = 120\nseed = 1"
# The mean load by weight is 3.
SCENARIOS = "[scenarios]\nlow = { load = 2, weight = 3 }\n2030 = { load = 6 }"
MODEL = """
import random

def simulate(x, load, seed):
    if load > 7:
        raise RuntimeError("overloaded")
    return (x - load) ** 2 + random.Random(seed).gauss(0, 0.05)

def deaf(theta, seed):
    return theta["x"] + random.Random(seed).random()
"""


def by_hand(scenarios=SCENARIOS):
    write("study.toml", f"{TOP}\n[variables]\n{X}\n{scenarios}\n[method]\nwidth = 40\n")


def read(name):
    with open(name, encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def save(rows):
    with open("told.csv", "w", newline="") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


@pytest.mark.slow
def test_a_study_file_gives_its_scenarios_to_a_function(nestopt):
    write("model.py", MODEL)
    study(top=TOP, rest=SCENARIOS)
    done = nestopt("run", "study.toml", "--json")
    assert "10 designs in 2 scenarios" in done.err
    result = json.loads(done.out)
    assert (result["best"], result["weights"]) == ({"x": 3}, {"low": 0.75, "2030": 0.25})
    assert result["scenarios"]["2030"]["value"]["mean"] == pytest.approx(9, abs=0.1)

    study(top=f'objective = "worst(value)"\n{TOP}', rest=SCENARIOS)
    again = nestopt("run", "study.toml")
    assert f"Reusing {result['replications']} replications of earlier runs" in again.err


@pytest.mark.parametrize(
    ("scenarios", "cause"),
    [
        ("[scenarios]", "scenarios: scenarios must map names to their values"),
        ("[scenarios]\nload = 2", "scenarios.load: must be a table"),
        ("[scenarios]\na = { load = 1, weight = 0 }", "scenarios.a: A scenario's weight must be"),
        ("[scenarios]\na = { values = { load = 1 }, wieght = 2 }", "Did you mean 'weight'"),
        ("[scenarios]\na = { load = 1 }\nb = { laod = 1 }", "'a' has 'load', and 'b' does not"),
        ("[scenarios]\na = { x = 1 }", "'x' is both a variable and a value"),
        ("[scenarios]\na = { load = 1 }\nbudget = 5", "belongs at the top of the file"),
        ("[scenarios]\na = { load = 1, day = 2 }", "value 'day' is used nowhere"),
    ],
)
def test_a_faulty_table_of_scenarios_is_refused_with_its_place(nestopt, scenarios, cause):
    study('command = ["python", "-c", "print({x} + {load})"]', rest=scenarios)
    done = nestopt("run", "study.toml")
    assert done.status == 2
    assert cause in done.err


def test_a_value_called_weight_goes_in_a_table_of_values(nestopt):
    by_hand("[scenarios]\nheavy = { values = { weight = 900 }, weight = 2 }")
    nestopt("ask", "study.toml", "-o", "next.csv")
    assert {(row["weight"], row["scenario"]) for row in read("next.csv")} == {("900", "heavy")}


@pytest.mark.slow
def test_ask_and_tell_need_only_the_name_of_the_scenario_back(nestopt):
    by_hand()
    while nestopt("ask", "study.toml", "-o", "next.csv") and (rows := read("next.csv")):
        assert list(rows[0]) == ["x", "load", "scenario", "seed", "value"]
        for row in rows:
            row["value"] = (int(row["x"]) - int(row.pop("load"))) ** 2
        save(rows)
        assert nestopt("tell", "study.toml", "told.csv").status == 0
    result = json.loads(nestopt("run", "study.toml", "--json").out)
    assert (result["best"], result["mean"]) == ({"x": 3}, 3)


def test_tell_refuses_a_row_without_its_scenario_or_with_other_values(nestopt):
    by_hand()
    nestopt("ask", "study.toml", "-o", "next.csv")
    row = read("next.csv")[0] | {"value": 1}
    save([row | {"load": 5}])
    assert "was never asked for" in nestopt("tell", "study.toml", "told.csv").err
    del row["scenario"]
    save([row])
    assert "has no column 'scenario'" in nestopt("tell", "study.toml", "told.csv").err


@pytest.mark.slow
def test_check_tries_every_scenario_and_says_how_to_repeat_a_failure(nestopt):
    write("model.py", MODEL)
    path = study(top=TOP, rest=SCENARIOS)
    done = nestopt("check", path)
    assert done.status == 0
    assert "All 2 run, and the value depends on the scenario" in done.out

    study(top=TOP, rest=f"{SCENARIOS}\ntop = {{ load = 9 }}")
    done = nestopt("check", path)
    assert done.status == 1
    again = nestopt(*pasted(done.out.partition("Repeat it with: ")[2])[1:])
    assert again.status == 1
    assert "overloaded" in again.err
    assert "'scenario': 'top'" in again.err


@pytest.mark.slow
def test_check_warns_of_a_model_that_ignores_the_scenarios(nestopt):
    write("model.py", MODEL)
    study('function = "model:deaf"', top=TOP, rest=SCENARIOS)
    assert "'2030' gave the same values as 'low'" in nestopt("check", "study.toml").out


def test_at_chooses_a_scenario_by_name(nestopt):
    study('command = ["python", "-S", "-c", "print({x} * {load})"]', rest=SCENARIOS)

    def at(design):
        done = nestopt("check", Path("study.toml"), "--at", design, "--seed", 1)
        return done.out + done.err

    assert at("x=4").startswith("8.0 at x=4, load=2, scenario=low")
    assert at("x=4,scenario=2030").startswith("24.0 at x=4, load=6, scenario=2030")
    assert "has no scenario 'top'. It has low, 2030." in at("x=4,scenario=top")
    assert "other values than the study's scenario" in at("x=4,load=6")


@pytest.mark.slow
def test_a_program_behind_a_worker_need_not_use_the_scenarios_name(nestopt):
    program = '["python", "-S", "-c", "print(({x} - {load}) ** 2)"]'
    write("worker.toml", f"[simulator]\ncommand = {program}")
    top = "indifference = 0.5\nbudget = 30\nconfidence = false"
    study('launch = ["nestopt", "worker", "worker.toml"]', top=top, rest=SCENARIOS)
    assert json.loads(nestopt("run", "study.toml", "--json").out)["best"] == {"x": 3}
