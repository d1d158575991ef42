"""A study file that leaves the indifference to nestopt."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from nestopt.backends.programs.own_files import is_own
from tests.cli.support import study, write
from tests.cli.test_from_irace import PARAMETERS, convert

LEVEL = """
import random

def simulate(theta, seed):
    return random.Random(f"{theta} {seed}").gauss(theta["x"] / 100, 20)
"""
HUNDRED = 'x = { type = "integer", low = 0, high = 99 }'


@pytest.mark.slow
def test_check_foresees_the_indifference_and_more_replications_narrow_it(nestopt):
    write("model.py", LEVEL)
    path = study(top="budget = 400\nseed = 1", variables=HUNDRED)
    expected = re.search(r"expect roughly (\d+)", nestopt("check", path).out)
    first = json.loads(nestopt("run", path, "--json").out)
    assert first["certified"]
    assert first["indifference_chosen"]
    assert 1 / 4 < first["indifference"] / float(expected[1]) < 2

    longer = json.loads(nestopt("run", path, "--more", "200", "--json").out)
    assert longer["indifference"] < first["indifference"]
    nestopt("report", path)
    page = Path("study.html").read_text(encoding="utf-8")
    assert f"nestopt chose {longer['indifference']:g}" in page


def test_an_irace_scenario_with_a_budget_needs_none(nestopt):
    outcome = convert(nestopt, PARAMETERS, "maxExperiments = 900")
    document = tomllib.loads(Path("study.toml").read_text(encoding="utf-8"))
    assert (outcome.status, document["budget"]) == (0, 900)
    assert "indifference" not in document


def test_its_file_is_no_input_of_a_program_that_copies_its_folder():
    assert is_own(study(top="budget = 100"))
    assert is_own(study(top='minimize = ["a", "b"]\nbudget = 100'))
    assert not is_own(write("model.toml", "budget = 100\n[variables]\nrate = 3\n"))
    # The journals of earlier releases hold such a file among the inputs.
    assert not is_own(study(top="minimize = { a = 1, b = 1 }"))
