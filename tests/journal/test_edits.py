"""Real models that are edited between two starts, and some that are not."""

import importlib
import os
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest

import nestopt
from nestopt.journal import count_replications
from nestopt.journal.audit import REPLAYS

SPACE = nestopt.Space({"x": nestopt.Integer(0, 9)})
# This method takes the least time.
QUICK = {"indifference": 1, "budget": 30, "seed": 1, "method": nestopt.NPRinott(first_stage=2)}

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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"target": "4"}, nestopt.JournalError, "another model"),
        ({"line": "raise nestopt.Infeasible()"}, nestopt.JournalError, "now gives no value"),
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


@pytest.mark.slow
@pytest.mark.parametrize("line", ["1 / 0", "not Python)"])
def test_a_finished_study_whose_worker_is_broken_gives_its_answer_unchecked(tmp_path, line):
    first = search(tmp_path)
    stored = (tmp_path / "run.db").read_bytes()
    again = search(tmp_path, line)
    assert again == first
    assert "The model was not checked" in str(again)
    assert (tmp_path / "run.db").read_bytes() == stored


def test_a_run_goes_on_once_its_crash_is_mended(tmp_path):
    with pytest.raises(nestopt.SimulationError):
        search(tmp_path, "assert theta['x'] != 3")
    assert search(tmp_path).best == {"x": 3}


def test_mending_a_crash_loses_nothing(tmp_path):
    calls = []

    def cost(theta, seed):
        assert is_mended or len(calls) < 12
        calls.append((theta["x"], seed))
        return abs(theta["x"] - 3) + random.Random(seed).random()

    terms = QUICK | {"journal": tmp_path / "run.db", "outage_wait": 0}
    is_mended = False
    with pytest.raises(nestopt.SimulationError):
        nestopt.minimize_sync(cost, SPACE, **terms)
    is_mended = True
    result = nestopt.minimize_sync(cost, SPACE, **terms)
    assert len(calls) == result.replications + REPLAYS == count_replications(terms["journal"]) + 5
    assert result == nestopt.minimize_sync(cost, SPACE, **QUICK)


def test_two_functions_of_one_name_do_not_share_a_journal(tmp_path):
    space = nestopt.Space({"x": nestopt.Integer(0, 9)})
    terms = {"indifference": 1, "budget": 80, "journal": tmp_path / "run.db"}
    nestopt.minimize_sync(lambda theta, seed: abs(theta["x"] - 3), space, **terms)
    with pytest.raises(nestopt.JournalError, match="another model"):
        nestopt.minimize_sync(lambda theta, seed: abs(theta["x"] - 4), space, **terms)


MODEL = """
from functools import cache
from pathlib import Path

CONSTANT = 0
BUDGET = 30

@cache
def cached():
    return 0  # cached

def bare(function):
    return lambda: function()

@bare
def decorated():
    return 0  # decorated

class Base:
    def offset(self):
        return 0  # inherited

class Plant(Base):
    pass

def cost(theta, seed):
    import helper
    data = int(Path(__file__).with_name("data.txt").read_text())
    best = CONSTANT + cached() + decorated() + Plant().offset() + helper.BEST + data
    return abs(theta["x"] - best)
"""
FILES = {"edited.py": MODEL, "helper.py": "BEST = 1", "data.txt": "+2"}


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Write `FILES` with one piece of text replaced."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(old="", new=""):
        for name, text in FILES.items():
            (tmp_path / name).write_text(text.replace(old, new))
        importlib.invalidate_caches()

    yield write
    restart()


def restart():
    sys.modules.pop("edited", None)
    sys.modules.pop("helper", None)


def run_project(folder, **settings):
    model = importlib.import_module("edited")
    terms = QUICK | {"budget": model.BUDGET, "journal": folder / "run.db"} | settings
    return nestopt.minimize_sync(model.cost, SPACE, **terms)


@pytest.mark.parametrize("budget", [30, 60])
@pytest.mark.parametrize(
    ("old", "new", "is_refused"),
    [
        ("CONSTANT = 0", "CONSTANT = 4", True),
        ("+2", "+6", True),
        ("0  # cached", "4", True),
        ("0  # decorated", "4", True),
        ("0  # inherited", "4", True),
        ("BEST = 1", "BEST = 5", True),
        ("BUDGET = 30", "BUDGET = 40", False),
        ("    pass", "    size: int = 3", False),
    ],
)
def test_an_edit_is_refused_if_it_changes_the_values(
    tmp_path, project, caplog, old, new, is_refused, budget
):
    project()
    run_project(tmp_path)
    project(old, new)
    restart()
    refusal = pytest.raises(nestopt.JournalError, match="another model")
    with refusal if is_refused else nullcontext():
        run_project(tmp_path, budget=budget)
    assert caplog.text == ""


@pytest.mark.slow
def test_an_edit_to_a_compiled_helper_is_refused(tmp_path, project):
    cached = "@cache\ndef cached():\n    return 0"
    compiled = "import numba\n@numba.njit\ndef cached():\n    return {}"
    project(cached, compiled.format(0))
    first = run_project(tmp_path)
    restart()
    assert run_project(tmp_path) == first
    project(cached, compiled.format(4))
    restart()
    with pytest.raises(nestopt.JournalError, match="another model"):
        run_project(tmp_path)


def test_an_edit_that_a_notebook_had_not_loaded_is_refused_after_a_restart(tmp_path, project):
    project()
    first = run_project(tmp_path)
    project("CONSTANT = 0", "CONSTANT = 4")
    assert run_project(tmp_path) == first
    restart()
    with pytest.raises(nestopt.JournalError, match="another model"):
        run_project(tmp_path)
    again = run_project(tmp_path, journal=tmp_path / "its own.db")
    assert abs(again.best["x"] - 7) <= 1


@pytest.mark.slow
def test_many_searches_with_journals_run_at_once(tmp_path, project):
    project("CONSTANT = 0", "CONSTANT = 0\n" + "UNUSED = [(1, 2), {3: 4}]\n" * 300)
    importlib.import_module("edited")
    with ThreadPoolExecutor(20) as threads:
        journals = [tmp_path / f"{number}.db" for number in range(20)]
        results = list(threads.map(lambda path: run_project(tmp_path, journal=path), journals))
    assert results == [results[0]] * 20


@pytest.mark.slow
@pytest.mark.posix
def test_another_pattern_for_a_limited_output_is_refused_by_name(tmp_path):
    script = "echo mean wait: 2; echo p95 wait: 12; echo $0"

    def run(pattern):
        command = nestopt.Command(["sh", "-c", script, "{x}"], outputs={"wait": pattern})
        limits = [nestopt.Limit("wait <= 3", tolerance=0.5)]
        terms = {"indifference": 1, "budget": 40, "seed": 1, "journal": tmp_path / "run.db"}
        return nestopt.minimize_sync(command, SPACE, limits=limits, **terms)

    run(r"mean wait: (\S+)")
    with pytest.raises(nestopt.JournalError, match=r"another model: .*\bwait\b"):
        run(r"p95 wait: (\S+)")


OVER_A_SET = """
import random, nestopt

def cost(theta, seed):
    noise = random.Random(seed)
    wards = {"ward " + "x" * length for length in range(12)}
    return theta["x"] + sum(len(ward) * noise.random() for ward in wards)

space = nestopt.Space({"x": nestopt.Integer(0, 9)})
method = nestopt.NPRinott(first_stage=2)
nestopt.minimize_sync(cost, space, indifference=1, budget=30, method=method, journal="run.db")
"""


@pytest.mark.slow
@pytest.mark.heavy
def test_a_loop_over_a_set_of_strings_is_named_as_a_likely_cause(tmp_path):
    def start(hash_seed):
        env = os.environ | {"PYTHONHASHSEED": hash_seed}
        argv = [sys.executable, "-c", OVER_A_SET]
        return subprocess.run(argv, cwd=tmp_path, env=env, capture_output=True, text=True).stderr

    assert start("") == ""
    assert "start Python with PYTHONHASHSEED=0, and begin a new journal" in start("")
    (tmp_path / "run.db").unlink()
    assert [start("0"), start("0")] == ["", ""]


# Each call sums in another order, so that the last bits differ, also around zero.
UNSTEADY = """
import random, sys

def cost(theta, seed):
    noise = random.Random(seed)
    terms = [noise.uniform(-9, 9) for _ in range(40)]
    terms += [abs(theta["x"] - 3), *(-term for term in terms)]
    random.shuffle(terms)
    total = 0.0
    for term in terms:
        total += term
    return total

if __name__ == "__main__":
    print(repr(cost(dict(x=int(sys.argv[1])), int(sys.argv[2]))))
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["function", "workers", "program"])
def test_a_model_whose_last_bits_differ_is_never_called_changed(tmp_path, caplog, kind):
    model = {"__name__": "unsteady"}
    exec(UNSTEADY, model)
    assert len({model["cost"]({"x": 3}, 1) for _ in range(20)}) > 1
    simulator = model["cost"]
    if kind == "program":
        argv = [sys.executable, "-S", "-c", UNSTEADY, "{x}", "{seed}"]
        simulator = nestopt.Command(argv, workers=2)
    terms = QUICK | {"journal": tmp_path / "run.db", "workers": 2 if kind == "workers" else None}
    budgets = [20, 20, 30] + [30, 40, 50, 50] * (kind == "function")
    results = [nestopt.minimize_sync(simulator, SPACE, **terms | {"budget": n}) for n in budgets]
    assert all(result.replays and not result.caveats for result in results[1:])
    assert caplog.text == ""
