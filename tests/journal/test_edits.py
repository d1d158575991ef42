"""A launched worker whose code or arguments change between two starts."""

import sys

import pytest

import nestopt

WORKER = """
import sys, nestopt

def cost(theta, seed):
    {}
    return abs(theta["x"] - int(sys.argv[1]))

nestopt.serve(cost)
"""


def search(folder, line="pass", target="3"):
    (folder / "worker.py").write_text(WORKER.format(line))
    pool = nestopt.SimulatorPool.launch([sys.executable, "worker.py", target], cwd=folder)
    space = nestopt.Space({"x": nestopt.Integer(0, 9)})
    return nestopt.minimize_sync(pool, space, indifference=1, budget=80, journal=folder / "run.db")


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"target": "4"}, nestopt.JournalError, "another model"),
        ({"line": "raise nestopt.Infeasible()"}, nestopt.JournalError, "now gives no value"),
        ({"line": "1 / 0"}, nestopt.SimulationError, "ZeroDivisionError"),
    ],
)
def test_a_model_that_does_not_repeat_its_values_leaves_the_journal_untouched(
    tmp_path, change, error, words
):
    search(tmp_path)
    stored = (tmp_path / "run.db").read_bytes()
    with pytest.raises(error, match=words):
        search(tmp_path, **change)
    assert (tmp_path / "run.db").read_bytes() == stored


def test_a_run_goes_on_once_its_crash_is_mended(tmp_path):
    with pytest.raises(nestopt.SimulationError):
        search(tmp_path, "assert theta['x'] != 3")
    assert search(tmp_path).best == {"x": 3}


def test_two_functions_of_one_name_do_not_share_a_journal(tmp_path):
    space = nestopt.Space({"x": nestopt.Integer(0, 9)})
    terms = {"indifference": 1, "budget": 80, "journal": tmp_path / "run.db"}
    nestopt.minimize_sync(lambda theta, seed: abs(theta["x"] - 3), space, **terms)
    with pytest.raises(nestopt.JournalError, match="another model"):
        nestopt.minimize_sync(lambda theta, seed: abs(theta["x"] - 4), space, **terms)
