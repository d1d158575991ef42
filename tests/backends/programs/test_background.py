"""Programs that exit while a process that they started is still running."""

import sys

import pytest

from nestopt.backends.programs import Command, background
from nestopt.errors import ArgumentError, SimulationError
from tests.backends.programs.support import once, shell

pytestmark = pytest.mark.anyio

COST = r"cost (\S+)"
LATE = "(sleep 0.1; echo cost 2)"


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.mark.posix
@pytest.mark.parametrize(
    ("body", "options"),
    [
        (f"echo cost 50; {LATE} &", {}),
        (f"echo cost 50 > out; {LATE} > out 2>&1 &", {"result_file": "out"}),
        (f"echo cost 50; ({LATE} &) &", {}),
    ],
)
async def test_a_launchers_child_is_waited_for(monkeypatch, body, options):
    monkeypatch.setattr(background, "GRACE_SECONDS", 60)
    assert await once(shell(body, result=COST, **options)) == 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "darwin", reason="Without /proc a tree is a process group.")
@pytest.mark.parametrize(
    ("stderr", "setting"),
    [("None", None), ("subprocess.DEVNULL", None), ("subprocess.DEVNULL", "wait")],
)
async def test_a_child_in_a_session_of_its_own_is_waited_for(monkeypatch, stderr, setting):
    monkeypatch.setattr(background, "GRACE_SECONDS", 60)
    child = "import time; time.sleep(0.2); print('cost 2')"
    launcher = (
        f"import subprocess, sys; print('cost 50', flush=True); subprocess.Popen("
        f"[sys.executable, '-c', {child!r}], stdout=sys.stdout, stderr={stderr}, "
        f"start_new_session=True)"
    )
    command = Command([sys.executable, "-c", launcher], result=COST, background=setting)
    assert await once(command) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="It needs setsid and /proc.")
async def test_a_daemon_that_writes_the_result_file_is_waited_for(monkeypatch):
    monkeypatch.setattr(background, "GRACE_SECONDS", 60)
    daemon = 'setsid sh -c "touch left; sleep 0.2; echo cost 2 > out" > /dev/null 2>&1 &'
    body = f"echo cost 50 > out; {daemon} until [ -e left ]; do sleep 0.01; done"
    assert await once(shell(body, result=COST, result_file="out")) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="It needs setsid and /proc.")
async def test_a_server_that_the_first_run_starts_needs_no_setting(monkeypatch, tmp_path):
    monkeypatch.setattr(background, "GRACE_SECONDS", 0.01)
    flag = tmp_path / "serving"
    server = f'setsid sh -c "touch {flag}; sleep 60" > /dev/null 2>&1 &'
    start = f"{server} until [ -e {flag} ]; do sleep 0.01; done"
    body = f"if [ ! -e {flag} ]; then {start}; fi; echo cost 50"
    assert await once(Command(["sh", "-c", body], result=COST)) == 50


@pytest.mark.posix
async def test_a_process_that_outlasts_the_grace_is_a_failure_until_it_is_explained(monkeypatch):
    monkeypatch.setattr(background, "GRACE_SECONDS", 0.01)
    helper = "echo cost 50; sleep 60 &"
    with pytest.raises(SimulationError, match=r'still running.*= "wait".*background = "end"'):
        await once(shell(helper, result=COST))
    assert await once(shell(helper, result=COST, background="end")) == 50
    assert await once(shell(f"echo cost 50; {LATE} &", result=COST, background="wait")) == 2


@pytest.mark.posix
@pytest.mark.slow
async def test_a_timeout_says_that_only_such_a_process_was_running():
    with pytest.raises(SimulationError, match=r"(?s)timeout.*still running"):
        await once(shell("echo 50; sleep 60 &", background="wait", timeout=2))


def test_an_unknown_choice_is_refused():
    with pytest.raises(ArgumentError, match="background must be"):
        shell("true", background="ignore")
