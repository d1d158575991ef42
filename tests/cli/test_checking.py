import itertools
import random
import re
from pathlib import Path

import anyio
import pytest

from nestopt.backends.functions.in_process import as_backend
from nestopt.cli.check_plan import Plan
from nestopt.cli.examination import Examination
from nestopt.errors import Infeasible
from nestopt.problem.scenarios import Scenarios
from tests.cli.support import MODEL, SCRIPT, pasted, study, write

DESIGNS = [{"x": x} for x in range(6)]
LIST_MODEL = "import random\ndef simulate(theta, seed):\n    return {{'waits': {}}}"
WORKER = """
import os, random, msgpack, zmq
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(os.environ["NESTOPT_ENDPOINT"])
greetings = 0
while True:
    if message := socket.recv():
        job = msgpack.unpackb(message)
        reply = {"id": job["id"], "value": job["theta"]["x"] + random.Random(job["seed"]).random()}
    else:
        greetings += 1
        reply = {"nestopt": 1, "worker": os.environ["NESTOPT_WORKER"]}
    FAULT
    socket.send(msgpack.packb(reply))
"""


def examine(function, designs=DESIGNS, **plan):
    findings = {}

    def report(verdict, topic, text):
        findings[topic] = (verdict, text)

    anyio.run(Examination(as_backend(function), Plan(designs, **plan), report).run)
    return findings


def faults(findings):
    return {t: verdict for t, (verdict, _) in findings.items() if verdict in ("FAILED", "warning")}


def sound(theta, seed):
    return theta["x"] + random.Random(f"{theta}{seed}").gauss(0, 2)


def partly_feasible(theta, seed):
    if theta["x"] not in (2, 4):
        raise Infeasible("too small")
    return sound(theta, seed)


def never_feasible(theta, seed):
    raise Infeasible("too small")


_calls = itertools.count()


@pytest.mark.parametrize(
    ("function", "plan", "expected"),
    [
        (sound, {}, {}),
        (partly_feasible, {}, {}),
        (never_feasible, {}, {"Answer": "FAILED"}),
        (lambda theta, seed: theta["x"] + random.random(), {}, {"Same seed": "FAILED"}),
        (lambda theta, seed: sound(theta, seed) + next(_calls), {}, {"Same seed": "FAILED"}),
        (lambda theta, seed: theta["x"], {}, {"Other seeds": "FAILED"}),
        (lambda theta, seed: theta["x"], {"deterministic": True}, {}),
        (lambda theta, seed: theta["x"] * seed, {}, {}),
        (lambda theta, seed: seed, {}, {"Other designs": "warning"}),
        (sound, {"indifference": 0.1, "budget": 1000}, {"Precision": "warning"}),
        (sound, {"indifference": 2, "budget": 1000}, {}),
    ],
)
def test_each_fault_of_a_model_is_found_and_no_other(function, plan, expected):
    assert faults(examine(function, **plan)) == expected


def test_noise_and_precision_match_the_known_model():
    findings = examine(sound, replications=1000, indifference=0.5)
    deviation = float(re.search(r"deviation ([\d.]+),", findings["Noise"][1])[1])
    each = int(re.search(r"roughly (\d+)", findings["Precision"][1])[1])
    assert deviation == pytest.approx(2, rel=0.1)
    assert each == pytest.approx(2 * (1.645 * 2 / 0.5) ** 2, rel=0.2)


def test_the_cost_follows_from_the_time_of_a_replication(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("nestopt.cli.trials.perf_counter", lambda: clock[0])

    def slow(theta, seed):
        clock[0] += 90
        return sound(theta, seed)

    findings = examine(slow, budget=1000)
    assert findings["Time"][1].startswith("1 min 30 s a replication")
    assert "1,000 replications take about 25 h 0 min" in findings["Cost"][1]
    assert clock[0] == 8 * 90


def timed(monkeypatch, seconds, **plan):
    """Examine a model whose replications take ``seconds(theta)`` on a simulated clock."""
    clock = [0.0]
    monkeypatch.setattr("nestopt.cli.trials.perf_counter", lambda: clock[0])

    def slow(theta, seed):
        clock[0] += seconds(theta)
        return sound(theta, seed) + theta.get("load", 0)

    return examine(slow, **plan)


def test_the_forecast_is_what_fits_in_the_time_limit(monkeypatch):
    findings = timed(monkeypatch, lambda theta: 90, time_limit=8 * 3600)
    text = "In 8 h 0 min, 1 worker can run roughly 320 replications."
    assert findings["Time limit"] == ("note", text)
    findings = timed(monkeypatch, lambda theta: 90, time_limit=8 * 3600, budget=300)
    assert findings["Time limit"][1] == f"{text} The budget of 300 allows fewer."
    assert "Time limit" not in timed(monkeypatch, lambda theta: 90)


def test_a_time_limit_of_few_run_times_is_warned_of_until_it_is_raised(monkeypatch):
    assert faults(timed(monkeypatch, lambda theta: 90, time_limit=200)) == {"Time limit": "warning"}
    assert not faults(timed(monkeypatch, lambda theta: 90, time_limit=2000))


def test_the_forecast_weighs_scenarios_alike_though_the_first_is_tried_most(monkeypatch):
    scenarios = Scenarios.of({"calm": {"load": 10}, "rush": {"load": 190}})
    designs = [scenarios.theta(design, 0) for design in DESIGNS]
    plan = {"designs": designs, "scenarios": scenarios, "time_limit": 100_000}
    _, text = timed(monkeypatch, lambda theta: theta["load"], **plan)["Time limit"]
    assert text.endswith("roughly 1,000 replications. That is 500 in each of 2 scenarios.")


def test_the_time_limit_comes_from_the_study_or_the_flag(nestopt):
    write("model.py", MODEL)
    path = study(top='indifference = 0.5\ntime_limit = "8h"')
    assert "In 8 h 0 min, 1 worker can run" in nestopt("check", path).out
    assert "In 45 min 0 s, 1 worker" in nestopt("check", path, "--time-limit", "45m").out
    assert "--time-limit must be seconds" in nestopt("check", path, "--time-limit", "soon").err


@pytest.mark.parametrize("objective", ["waits", "quantile(waits, 0.9)"])
def test_a_list_is_described_by_its_items_and_not_by_their_total(nestopt, objective):
    def check(waits):
        name = f"model{len(waits)}"
        write(f"{name}.py", LIST_MODEL.format(waits))
        top = f'objective = "{objective}"\nindifference = 0.5'
        outcome = nestopt("check", study(f'function = "{name}:simulate"', top=top))
        return " ".join(outcome.out.split())

    assert "seeds all gave 2 items that average 7, so" in check("[6, 8]")
    unrepeatable = r"gave 2 items that average [\d.]+ and then 2 items that average [\d.]+ Start"
    assert re.search(unrepeatable, check("[6, random.random()]"))
    assert re.search(r"Noise Estimate [\d.]+, standard error", check("[6, seed % 11]"))


def test_a_sound_study_passes_and_leaves_no_journal(nestopt):
    write("model.py", MODEL)
    outcome = nestopt("check", study('function = "model:simulate"\nworkers = 2'))
    assert (outcome.status, outcome.out.splitlines()[-1]) == (0, "Ready to run.")
    assert "On 2 workers, 150 replications" in outcome.out
    assert re.search("ok +Protocol", outcome.out)
    assert not Path("study.db").exists()


def test_one_replication_gets_the_types_that_a_search_would_give(nestopt):
    write("model.py", "def simulate(theta, seed):\n    return {'value': seed, 'got': repr(theta)}")
    variables = 'r = { type = "grid", low = 1, high = 2, step = 0.5 }\n'
    variables += 'k = { type = "choice", values = ["a", "b"] }'
    outcome = nestopt("check", study(variables=variables), "--at", "k=b,r=2", "--seed", 77)
    assert outcome.status == 0
    assert outcome.out.startswith("77.0 at r=2.0, k=b, seed 77")
    assert "got={'r': 2.0, 'k': 'b'}" in outcome.out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "topic", "words"),
    [
        ("pass", None, "Ready to run."),
        ("reply['nestopt'] = 9", "Simulator", "9"),
        ("reply.pop('value', 0)", "Answer", "malformed"),
        ("if message: reply['id'] = 'mine'", "Answer", "'id'"),
        ("if message: socket.send(b'junk')", "Protocol", "malformed"),
        ("if greetings > 1 and not message: continue", "Protocol", "every empty message"),
        ("if greetings > 1: break", "Protocol", "every empty message"),
        ("if message and not os.path.exists('m'): os.mkdir('m'); os._exit(1)", "Workers", "1 time"),
    ],
)
@pytest.mark.usefixtures("_quick_retries")
def test_a_bare_worker_is_held_to_the_protocol(nestopt, monkeypatch, fault, topic, words):
    if "continue" in fault:
        monkeypatch.setattr("nestopt.cli.checking._GREETING_SECONDS", 0.1)
    write("worker.py", WORKER.replace("FAULT", fault))
    outcome = nestopt("check", "--at", "x=1", "--", "python", "worker.py")
    assert re.findall(r"^FAILED +(\w+)", outcome.out, re.M)[:1] == [topic] * bool(topic), (
        outcome.out
    )
    assert outcome.status == bool(topic)
    assert words in outcome.out


@pytest.mark.slow
def test_a_crash_in_compiled_code_is_placed_in_the_model(nestopt):
    no_core = "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0))"
    write("model.py", f"{no_core}\ndef simulate(theta, seed): __import__('os').abort()")
    path = study('function = "model:simulate"\nretries = 0')
    outcome = nestopt("check", path, "--at", "x=1", "--seed", 1)
    assert outcome.status == 1
    assert "SIGABRT" in outcome.err
    assert 'model.py", line 2 in simulate' in outcome.err


@pytest.mark.usefixtures("_quick_retries")
def test_a_bare_command_that_fails_on_large_seeds_can_be_repeated(nestopt, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    write("model.sh", '[ "$2" -gt 32767 ] && echo "seed overflow" && exit 4\n' + SCRIPT)
    words = ["--", "sh", "model.sh", "{x}", "{seed}"]
    assert nestopt("check", "--at", "x=5", "--seed", 7, *words).out.startswith("4.07 at x=5")
    outcome = nestopt("check", "--at", "x=5", *words)
    assert outcome.status == 1
    again = nestopt(*pasted(outcome.out.partition("Repeat it with: nestopt ")[2]))
    assert again.status == 1
    assert "seed overflow" in again.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["study.toml", "--seed", 1], "needs its design"),
        (["study.toml", "--at", "X=1"], "Did you mean 'x'?"),
        (["study.toml", "--at", "x=10"], "x=10 is not one of the study's designs"),
        (["study.toml", "--at", "x=1", "--seed", 2**31], "2147483647"),
        (["model:simulate"], "--at must give a design"),
        (["missing.toml"], "missing.toml: cannot be read"),
    ],
)
def test_bad_arguments_are_refused(nestopt, words, message):
    study()
    outcome = nestopt("check", *words)
    assert outcome.status == 2
    assert message in outcome.err
