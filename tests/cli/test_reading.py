"""What ``check`` shows of a program's input and output, and a study file as a journal's name."""

import json
import re
from pathlib import Path

import pytest

from tests.cli.support import SCRIPT, X, study, write

TRIPS = """
echo "<all><trip kind='main' loss='$1'/><trip kind='side' loss='$2'/></all>" > trips.xml
echo "step cost $1"; echo "final cost $2"
"""
COMMAND = 'command = ["sh", "model.sh", "{x}", "{seed}"]\nretries = 0\n'


@pytest.fixture(autouse=True)
def _scratch(tmp_path_factory, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path_factory.mktemp("scratch")))


def test_each_value_comes_with_its_text_and_its_number_of_matches(nestopt):
    write("model.sh", TRIPS)
    path = study(
        COMMAND + "result = 'cost (\\S+)'",
        rest="""
        [simulator.outputs]
        absent = 'wait (\\S+)'
        loss = { result = "trip/@loss", format = "xml", result_file = "*.xml", reduce = "mean" }
        """,
    )
    once = nestopt("check", path, "--at", "x=3", "--seed", 7).out
    assert "value = 7.0, the last of 2 matches in standard output: final cost 7\n" in once
    assert "set reduce" in once
    assert (
        'loss = 5.0, the mean of 2 matches in trips.xml. The last: <trip kind="side" loss="7">'
        in once
    )
    whole = nestopt("check", path, "--replications", 2).out
    assert re.search(r"^ +Read +value = .* the last of 2 matches", whole, re.M)
    assert re.search(r"^warning +Read +absent = None, from no match .*'wait", whole, re.M)


def test_a_formula_in_a_template_is_warned_of_and_derived_mends_it(nestopt):
    write("model.sh", "awk '{ print $2 + $3 }' deck")
    command = 'command = ["sh", "model.sh"]\ntemplates = ["deck.tpl"]'
    write("deck.tpl", "{x} {90-x} {seed} {R1*2} ${x-1} { print x + 1 }\n")
    outcome = nestopt("check", study(command), "--replications", 2)
    [warning] = re.findall(r"^warning +Template +(.*)", outcome.out, re.M)
    assert re.search(r'\{90-x\} in deck.tpl.*derived, as in y = "90-x", and write \{y\}', warning)
    write("deck.tpl", "0 {90-x} {seed}\n")
    assert "under derived" in nestopt("check", "study.toml").err
    write("deck.tpl", "0 {y} {seed}\n")
    study(command, variables=f'{X}\n[derived]\ny = "90-x"')
    assert nestopt("check", "study.toml", "--at", "x=3,y=87", "--seed", 7).out.startswith("94.0 ")


def test_a_model_with_only_outputs_can_be_checked_without_a_study(nestopt):
    write("model.py", "def f(theta, seed):\n    return {'state': 'ok', 'cost': theta['x'] + seed}")
    outcome = nestopt("check", "--at", "x=1", "--replications", 3, "model:f")
    assert outcome.status == 0, outcome.out


@pytest.mark.parametrize(("key", "page"), [("", "study.html"), ('journal = "a.db"', "a.html")])
def test_report_and_export_find_the_journal_of_a_study(nestopt, key, page):
    write("in/model.sh", SCRIPT)
    top = f"indifference = 1\nbudget = 10\nconfidence = false\n{key}"
    path = study(COMMAND, top=top, name="in/study.toml")
    assert "Make it with: nestopt run in/study.toml" in nestopt("report", path).err
    assert nestopt("run", path).status == 0
    assert nestopt("report", path).status == 0
    assert Path("in", page).exists()
    assert "seed" in nestopt("export", path).out
    assert "journal = false" in nestopt("report", study(top="journal = false")).err


OUTPUTS = """
format = "xml"
result_file = "trips.xml"
outputs = { main = "trip[@kind='main']/@loss", side = "trip[@kind='side']/@loss" }
"""


def test_the_objective_and_the_limits_say_which_outputs_count(nestopt):
    write("model.sh", TRIPS)

    def check(goal, *flags):
        path = study(COMMAND + OUTPUTS, top=f"indifference = 1\n{goal}")
        return nestopt("check", path, *flags or ("--replications", 2))

    assert "with objective" in check("").out
    misspelt = check('objective = "main + sid"')
    assert (misspelt.status, "Did you mean 'side'" in misspelt.out) == (1, True)
    # Only the limit is noisy.
    limited = 'objective = "main"\nlimits = [{ text = "side <= 4", tolerance = 1 }]'
    assert check(limited).status == 0
    today = 'objective = "main + side"\nbaseline = { x = 20 }'
    assert check(today, "--at", "x=20", "--seed", 7).out.startswith("27.0 at x=20")


def test_an_objective_picks_a_response_of_a_dakota_driver(nestopt):
    write("drv.sh", "awk '$2 == \"x\" { print $1; print ($1 - 3) ^ 2 }' $1 > $2")
    top = 'indifference = 0.5\nbudget = 40\nseed = 1\njournal = false\nobjective = "stress"'
    path = study('dakota = ["sh", "drv.sh"]\nresponses = ["mass", "stress"]', top=top)
    assert json.loads(nestopt("run", path, "--json").out)["best"] == {"x": 3}
