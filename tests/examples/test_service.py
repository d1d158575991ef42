"""The example service: its own tests, and a kill and a restart with real workers."""

import runpy
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import httpx
import pytest

import nestopt
from nestopt.journal import count_replications
from tests.backends.zeromq.support import new_address
from tests.support import ROOT

EXAMPLE = ROOT / "examples/service"

# The example's depot, which is slow, and stalls after 60 replications, while a file is there.
GATED_DEPOT = """
import itertools, os, sys, time, nestopt, models
calls = itertools.count()
@nestopt.named("depot")
def gated(*, vans, seed):
    call = next(calls)
    while os.path.exists(sys.argv[2]):
        time.sleep(0.02)
        if call < 60:
            break
    return models.depot(vans=vans, seed=seed)
nestopt.serve(gated, sys.argv[1])
"""
STALLED_DEPOT = """
import sys, threading, nestopt
@nestopt.named("depot")
def stalled(theta, seed):
    threading.Event().wait()
nestopt.serve(stalled, sys.argv[1])
"""


@pytest.mark.slow
def test_its_own_tests_pass(tmp_path):
    copy = shutil.copytree(EXAMPLE, tmp_path / "service")
    argv = [sys.executable, "-m", "pytest", "-q"]
    ran = subprocess.run(argv, cwd=copy, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr


@contextmanager
def running(*arguments):
    """Run Python in the example's folder for a block, and then kill it."""
    argv = [sys.executable, *arguments]
    with subprocess.Popen(argv, cwd=EXAMPLE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def service(fleet, folder):
    with running("app.py", "--port", "0", "--fleet", fleet, "--folder", folder) as server:
        url = server.stdout.readline().strip()
        assert url.startswith("http://127.0.0.1:")
        with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
            yield client


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
def test_a_study_without_workers_can_be_stopped_for_good(tmp_path):
    fleet = new_address()
    with service(fleet, tmp_path) as client:
        client.put("/studies/monday", json={"model": "depot"}).raise_for_status()
        stopped = client.post("/studies/monday/stop").json()
    assert (stopped["state"], stopped["result"]) == ("stopped", None)
    assert "stopped before" in stopped["error"]
    with service(fleet, tmp_path) as client:
        assert client.get("/studies/monday").json() == stopped


@pytest.mark.slow
def test_a_stop_that_is_under_way_survives_a_kill_of_the_service(tmp_path):
    fleet = new_address()
    with running("-c", STALLED_DEPOT, fleet), service(fleet, tmp_path) as client:
        client.put("/studies/monday", json={"model": "depot"}).raise_for_status()
        wait_until(lambda: any(worker["running"] for worker in client.get("/workers").json()))
        # The stop waits for the busy worker's first design, so this request gets no reply.
        with pytest.raises(httpx.ReadTimeout):
            client.post("/studies/monday/stop", timeout=httpx.Timeout(120, read=0.05))
        wait_until(lambda: "stopping" in (tmp_path / "monday.json").read_text())

    depot = ["-m", "nestopt", "worker", "models.py:depot", "--connect", fleet]
    with running(*depot), service(fleet, tmp_path) as client:
        wait_until(lambda: client.get("/studies/monday").json()["progress"] is None)
        assert client.get("/studies/monday").json()["state"] == "stopped"


@pytest.mark.slow
def test_a_study_survives_a_kill_of_the_service(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        fleet = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    gate = tmp_path / "gate"
    gate.touch()
    journal = tmp_path / "monday.db"
    models = runpy.run_path(str(EXAMPLE / "models.py"))

    with ExitStack() as workers:
        with service(fleet, tmp_path) as client:
            client.put("/studies/monday", json={"model": "depot", "budget": 300}).raise_for_status()
            workers.enter_context(running("-c", GATED_DEPOT, fleet, gate))
            clinic = ["-m", "nestopt", "worker", "models.py:clinic", "--connect", fleet]
            workers.enter_context(running(*clinic))
            wait_until(lambda: count_replications(journal) >= 10)
            assert client.get("/studies/monday").json()["state"] == "running"
        gate.unlink()

        with service(fleet, tmp_path) as client:
            wait_until(lambda: client.get("/studies/monday").json()["state"] != "running")
            study = client.get("/studies/monday").json()
            question = {"model": "clinic", "design": {"nurses": 8}, "replications": 1}
            assert client.post("/what-if", json=question).json() == {
                "mean": models["clinic"](nurses=8, seed=0)
            }
            assert 'nestopt_workers{model="depot"} 1.0' in client.get("/metrics").text

    space, indifference = models["MODELS"]["depot"]
    calm = nestopt.minimize_sync(
        models["depot"], space, indifference=indifference, budget=300, seed=1
    )
    assert (study["state"], study["error"]) == ("done", None)
    assert (study["result"]["best"], study["result"]["mean"]) == (calm.best, calm.mean)
    assert count_replications(journal) == calm.replications
