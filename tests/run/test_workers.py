"""``workers=N``: real processes, whose result must be that of this one."""

import json
import os
import random
import subprocess
import sys
import textwrap
import threading
from functools import partial

import anyio
import anyio.lowlevel
import psutil
import pytest

import nestopt
from nestopt import ArgumentError, Integer, NPRinott, SimulationError, Space
from nestopt.cli.study.file import load_study
from tests.backends.zeromq.models import truth
from tests.backends.zeromq.support import alive, descendants
from tests.projects import make_project

SPACE = Space({"x": Integer(0, 15), "y": Integer(0, 3)})
QUICK = {"indifference": 0.5, "budget": 80, "confidence": None, "seed": 1}
# NPRinott needs no scipy for so small a search, which keeps a script quick.
SEARCH = """
space = nestopt.Space({"x": nestopt.Integer(0, 7)})
settings = dict(indifference=0.5, confidence=None, seed=1, method=nestopt.NPRinott(2, 4, 1))
"""


def python(folder, *words, **files):
    for name, text in files.items():
        (folder / f"{name}.py").write_text(textwrap.dedent(text).replace("SEARCH", SEARCH))
    argv = [sys.executable, "-B", *words]
    return subprocess.run(argv, cwd=folder, capture_output=True, text=True, timeout=120)


def bowl(centre, folder=None):
    """Make a closure that, given a folder, notes its processes there and crashes once."""

    def model(x, y, seed):
        if folder is not None:
            (folder / str(os.getpid())).touch()
            print("θ", x, y)  # Windows' code page for a pipe has no such letter.
            if x == centre and not (folder / "crashed").exists():
                (folder / "crashed").touch()
                psutil.Process().kill()
        return {"value": (x - centre) ** 2 + y + random.Random(seed).random(), "y2": y * y}

    return model


@pytest.mark.slow
def test_a_closure_gives_the_result_of_one_process_despite_a_crash_and_leaves_nothing(tmp_path):
    before = descendants()
    result = nestopt.minimize_sync(bowl(9, tmp_path), SPACE, workers=2, **QUICK)
    assert result == nestopt.minimize_sync(bowl(9), SPACE, **QUICK)
    assert (result.best, result.mean) == ({"x": 9, "y": 0}, pytest.approx(0.5, abs=0.15))
    (tmp_path / "crashed").unlink()
    pids = {int(path.name) for path in tmp_path.iterdir()}
    assert len(pids - {os.getpid()}) == len(pids) >= 2
    assert not any(map(alive, pids))
    assert descendants() <= before


def test_a_function_from_a_module_gives_the_result_of_one_process_under_trio():
    space = Space({"x": Integer(0, 7)})
    settings = QUICK | {"indifference": 2, "method": NPRinott(2, 4, 1), "budget": None}
    search = partial(nestopt.minimize, truth, space, **settings)
    assert anyio.run(partial(search, workers=1), backend="trio") == anyio.run(search)


@pytest.mark.slow
@pytest.mark.parametrize("order", [(None, 1), (1, None)])
@pytest.mark.heavy
def test_a_journal_goes_on_with_or_without_workers(order, tmp_path, caplog):
    settings = QUICK | {"method": NPRinott(2, 4, 1), "budget": None}
    unbroken = nestopt.minimize_sync(bowl(9), SPACE, **settings)
    settings["journal"] = tmp_path / "run.db"

    def stop(iteration):
        if iteration.index == 2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        nestopt.minimize_sync(bowl(9), SPACE, workers=order[0], on_iteration=stop, **settings)
    search = nestopt.Search(bowl(9), SPACE, workers=order[1], progress=False, **settings)

    async def finish():
        async with search:
            return await search.result()

    assert anyio.run(finish) == unbroken
    run = search._execution.journal.run
    assert (run.number, search.progress.reused > 0, caplog.text) == (1, True, "")


@pytest.mark.heavy
def test_an_error_in_a_worker_names_the_design_and_the_line():
    def model(x, y):
        return x / (y - y)

    with pytest.raises(SimulationError, match=r"(?s)at {'x': \d+.*test_workers.py.*return x / "):
        nestopt.minimize_sync(model, SPACE, workers=1, **QUICK)


@pytest.mark.slow
def test_a_script_without_a_guard_sees_its_modules_as_they_are_and_not_as_on_disk(tmp_path):
    done = python(
        tmp_path,
        "script.py",
        streams="""
            import dataclasses, enum, random, threading
            rng, lock, MISSING = random.Random(), threading.Lock(), object()
            RATE, DATA = 1, None
            PRICES = DEFAULTS = {"a": 1}

            class Kind(enum.Enum):
                ONE = 1

            class g:
                doctors = 1

            @dataclasses.dataclass(frozen=True)
            class Setup:
                beds: int = 1
                rng: random.Random = rng
                notes: list = dataclasses.field(default_factory=list)

            SETUP = Setup()

            def patched(): return 0
            def edited(): return 0

            def draw(given=MISSING):
                assert given is MISSING and Setup().notes == [] and SETUP.rng is rng
                parts = RATE, PRICES["a"], DEFAULTS["a"], g.doctors, SETUP.beds, len(DATA)
                return [*parts, patched(), edited(), Kind.ONE.value, rng.random()]
        """,
        late="OFFSET = 0",
        script="""
import dataclasses, functools, pathlib, nestopt, numpy, streams, late
from streams import rng
SEARCH
print("started")
streams.RATE, streams.g.doctors, streams.PRICES, late.OFFSET = 2, 3, {"a": 4}, 5
streams.DATA, streams.SETUP = numpy.zeros(500_000), dataclasses.replace(streams.SETUP, beds=6)
streams.patched = lambda: 7
file = pathlib.Path(streams.__file__)
file.write_text(file.read_text().replace("def edited(): return 0", "def edited(): return 8"))

@functools.cache
def distance(a, b):
    return distance(b, a) if a < b else a - b

class Model:
    def __call__(self, x, *, seed):
        from late import OFFSET
        rng.seed(seed)
        with streams.lock:
            *parts, noise = streams.draw()
        assert parts == [2, 4, 1, 3, 6, 500_000, 7, 0, 1], parts
        return distance(x, OFFSET) + noise

result = nestopt.minimize_sync(Model(), space, workers=2, **settings)
print(result.best, result == nestopt.minimize_sync(Model(), space, **settings))
""",
    )
    assert done.stdout == "started\n{'x': 5} True\n", done.stderr


@pytest.mark.slow
@pytest.mark.heavy
def test_a_module_that_searches_as_it_is_imported_and_one_that_no_import_finds(tmp_path):
    (tmp_path / "far").mkdir()
    (tmp_path / "far" / "file.py").write_text("def cost(x): return abs(x - 6)")
    done = python(
        tmp_path,
        "-c",
        "import study",
        study="""
import importlib.util, sys, nestopt
SEARCH
open("imports", "a").write("once")
spec = importlib.util.spec_from_file_location("far_away", "far/file.py")
sys.modules["far_away"] = far = importlib.util.module_from_spec(spec)
spec.loader.exec_module(far)

def model(theta, seed):
    return far.cost(theta["x"])

print(nestopt.minimize_sync(model, space, workers=1, **settings).best)
""",
    )
    assert (done.stdout, (tmp_path / "imports").read_text()) == ("{'x': 6}\n", "once"), done.stderr


async def waiting(theta, seed):
    return 0


def holding(lock):
    return lambda theta, seed: lock.locked()


@pytest.mark.parametrize(
    ("simulator", "workers", "message"),
    [
        (waiting, 2, "workers=2 is for a plain function. An async one"),
        (nestopt.Command(["echo", "{x}", "{y}"]), 2, r"A Command has its own.*Command\(\.\.\., w"),
        (nestopt.SimulatorPool.listen(), 2, "A SimulatorPool has its own workers"),
        (bowl(1), 0, "workers must be at least 1, not 0"),
        (bowl(1), True, "workers must be a whole number"),
        (holding(threading.Lock()), 2, "cannot be sent to other processes: cannot pickle.*lock"),
    ],
)
def test_where_workers_make_no_sense_it_is_said_at_once(simulator, workers, message):
    with pytest.raises(ArgumentError, match=message):
        nestopt.Search(simulator, SPACE, indifference=1, workers=workers)


@pytest.mark.slow
@pytest.mark.heavy
def test_a_function_that_only_wraps_an_async_one_is_told_so_at_its_first_call():
    with pytest.raises(SimulationError, match=r"gave a coroutine.*Leave workers out"):
        nestopt.minimize_sync(lambda x, y: anyio.lowlevel.checkpoint(), SPACE, workers=1, **QUICK)


def test_an_experiment_has_no_workers():
    with pytest.raises(ArgumentError, match="you run the replications yourself"):
        nestopt.Experiment(SPACE, indifference=1, workers=2)


LAUNCHING = """
import sys, nestopt
SEARCH
open("starts", "a").write("x")

def model(*, x):
    return abs(x - 2)

if GUARD:
    pool = nestopt.SimulatorPool.launch([sys.executable, "-m", "nestopt", "worker", "s.py:model"])
    print(nestopt.minimize_sync(pool, space, **settings).best)
"""


@pytest.mark.slow
@pytest.mark.heavy
def test_a_script_that_launches_workers_on_itself_is_told_to_add_a_guard_which_works(tmp_path):
    done = python(tmp_path, "s.py", s=LAUNCHING.replace("GUARD", "True"))
    assert done.stderr.count('under `if __name__ == "__main__":`') == 1
    assert (done.returncode, (tmp_path / "starts").read_text()) == (1, "xx")
    done = python(tmp_path, "s.py", s=LAUNCHING.replace("GUARD", '__name__ == "__main__"'))
    assert done.stdout == "{'x': 2}\n", done.stderr


STUDY = """
indifference = 0.5
workers = 2
variables.x = { type = "integer", low = 0, high = 7 }
variables.y = { type = "integer", low = 0, high = 1 }
derived = { total = "x + y", twice = "2 * x" }
simulator.function = "model:NAME"
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["by_name", "forgetful"])
@pytest.mark.heavy
def test_the_function_of_a_study_is_called_by_keyword_and_must_use_every_variable(name, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("NAME", name))
    (tmp_path / "model.py").write_text(
        "def by_name(total, twice, seed): return total * seed + twice\n"
        "def forgetful(twice): return twice"
    )
    assert load_study(tmp_path / "study.toml").simulator._workers == 2
    study = load_study(tmp_path / "study.toml", workers=1)

    async def call():
        async with study.simulator as pool:
            return await pool({"x": 3, "y": 1, "total": 4, "twice": 6}, 10)

    if name == "by_name":
        assert anyio.run(call) == 46
    else:
        with pytest.raises(SimulationError, match="forgetful has no parameter for 'y'"):
            anyio.run(call)


def test_workers_stand_in_one_place_of_a_study(tmp_path):
    (tmp_path / "study.toml").write_text(f"{STUDY}simulator.workers = 3")
    with pytest.raises(ArgumentError, match=r"workers: this key is under \[simulator\] too"):
        load_study(tmp_path / "study.toml")


CELLS = [
    f"import nestopt, os, random, time\n{SEARCH}\ncentre = 3",
    """
def model(x, *, seed):
    time.sleep(0.03)
    return {"value": abs(x - centre) + random.Random(seed).random(), "pid": os.getpid()}
""",
    """
centre = 5
space = nestopt.Space({"x": nestopt.Integer(0, 7)}, derived={"note": "'<b>'"})
result = nestopt.minimize_sync(model, space, workers=2, progress=True, budget=99, **settings)
print(result.best["x"], end="")
""",
    "print(result == await nestopt.minimize(model, space, budget=99, **settings), end='')",
    """
try:
    await nestopt.minimize(lambda x: x / 0, space, workers=1, **settings)
except nestopt.SimulationError as error:
    print("lambda x: x / 0" in error.output, end="")
""",
]


@pytest.mark.slow
@pytest.mark.heavy
def test_a_notebook_runs_its_cell_in_workers_and_shows_one_live_panel(tmp_path, monkeypatch):
    from jupyter_client import KernelManager

    for name in "IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR":
        monkeypatch.setenv(name, str(tmp_path))
    manager = KernelManager(ip="127.0.0.1")
    manager.start_kernel(cwd=tmp_path)
    client, outputs = manager.client(), [[] for _ in CELLS]
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        for cell, own in zip(CELLS, outputs, strict=True):
            reply = client.execute_interactive(cell, output_hook=own.append, timeout=120)
            assert reply["content"]["status"] == "ok", json.dumps(reply["content"], indent=1)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)

    def of_kind(cell, kind):
        return [message["content"] for message in outputs[cell] if message["msg_type"] == kind]

    printed = [item["text"] for cell in (2, 3, 4) for item in of_kind(cell, "stream")]
    assert printed == ["5", "True", "True"]
    [panel], updates = of_kind(2, "display_data"), of_kind(2, "update_display_data")
    assert {item["transient"]["display_id"] for item in updates} == {*panel["transient"].values()}
    assert any(" of 2 busy" in item["data"]["text/plain"] for item in updates)
    last = updates[-1]["data"]["text/html"]
    assert all(words in last for words in ("<progress", "done", "x=5, note=&lt;b&gt;"))
    assert not of_kind(3, "display_data")


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.parametrize("is_editable", [True, False])
def test_a_setting_in_a_package_that_was_installed_from_a_folder_reaches_the_workers(
    tmp_path, monkeypatch, is_editable
):
    (site := tmp_path / "site-packages").mkdir()
    if is_editable:
        (site / "sitecustomize.py").write_text(make_project(tmp_path / "project"))
    else:
        make_project(site)
        (record := site / "depot-1.0.dist-info").mkdir()
        (record / "RECORD").write_text("depot/__init__.py,,\n")
        (record / "direct_url.json").write_text('{"dir_info": {}, "url": "file:///project"}')
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    script = """
import nestopt
from depot import model, params
SEARCH
params.TARGET = 6
print(nestopt.minimize_sync(model.simulate, space, workers=1, **settings).best)
"""
    done = python(tmp_path, "script.py", script=script)
    assert done.stdout == "{'x': 6}\n", done.stderr


POOLING = """
import dataclasses, multiprocessing, nestopt
SEARCH

@dataclasses.dataclass
class Day:
    cost: int

def one_day(x):
    return Day(abs(x - 5))

def model(*, x):
    with multiprocessing.get_context("METHOD").Pool(1) as pool:
        return pool.apply(one_day, [x]).cost

if __name__ == "__main__":
    designs = nestopt.Space({"x": nestopt.Integer(4, 5)})
    terms = dict(indifference=0.5, confidence=None, budget=2, seed=1, workers=1)
    print(nestopt.minimize_sync(model, designs, **terms).best)
"""


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.parametrize("method", [pytest.param("fork", marks=pytest.mark.posix), "spawn"])
def test_a_model_may_hand_a_function_of_the_script_to_multiprocessing(method, tmp_path):
    done = python(tmp_path, "script.py", script=POOLING.replace("METHOD", method))
    assert done.stdout == "{'x': 5}\n", done.stderr
