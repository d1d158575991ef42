"""A search inside another program: its threads, its event loop and its process-wide settings."""

import asyncio
import csv
import io
import os
import signal
import subprocess
import sys
import warnings
from contextlib import ExitStack, closing

import anyio
import anyio.to_thread
import pytest

import nestopt
from nestopt.run.inputs import sheets
from nestopt.run.panel.panel import open_display

SPACE = nestopt.Space({"x": nestopt.Integer(0, 5)})
SETTINGS = {"indifference": 1, "budget": 40, "seed": 1}


def cost(theta, seed):
    return 10 * abs(theta["x"] - 2) + seed % 7 / 100


def search(simulator=cost, **settings):
    return nestopt.minimize_sync(simulator, SPACE, **SETTINGS, **settings).best


@pytest.mark.anyio
async def test_a_search_needs_none_of_the_hosts_thread_tokens(tmp_path):
    tokens = anyio.to_thread.current_default_thread_limiter()
    for handler in range(int(tokens.total_tokens)):
        tokens.acquire_on_behalf_of_nowait(handler)
    try:
        with anyio.fail_after(120):
            result = await nestopt.minimize(cost, SPACE, journal=tmp_path / "run.db", **SETTINGS)
    finally:
        for handler in range(int(tokens.total_tokens)):
            tokens.release_on_behalf_of(handler)
    assert result.best == {"x": 2}


def test_a_blocking_search_works_in_a_thread_that_a_loop_started():
    assert anyio.run(asyncio.to_thread, search) == {"x": 2}
    assert anyio.run(anyio.to_thread.run_sync, search, backend="trio") == {"x": 2}


def test_a_blocking_search_in_a_thread_refuses_a_simulator_that_is_open_in_the_loop():
    async def main():
        async with nestopt.Command([sys.executable, "-c", "print({x})"]) as command:
            await asyncio.to_thread(search, command)

    with pytest.raises(nestopt.ArgumentError, match="await minimize"):
        anyio.run(main)


@pytest.mark.parametrize("run", [anyio.run, lambda main: asyncio.run(main())])
def test_a_blocking_search_in_a_callback_says_what_to_do_instead(run):
    async def main():
        started = asyncio.get_running_loop().create_future()

        def callback():
            try:
                started.set_result(search())
            except Exception as error:
                task = asyncio.create_task(nestopt.minimize(cost, SPACE, **SETTINGS))
                started.set_result((str(error), task))

        asyncio.get_running_loop().call_soon(callback)
        advice, task = await started
        assert "asyncio.create_task(minimize(...))" in advice
        return (await task).best

    assert run(main) == {"x": 2}


OVERLAP = """
import threading, threadpoolctl, scipy.linalg
from nestopt.search.surrogate.algebra import one_core

second_began, first_ended = threading.Event(), threading.Event()

def show():
    pools = threadpoolctl.threadpool_info()
    print(max((pool["num_threads"] for pool in pools if pool["user_api"] == "blas"), default=1))

def second():
    with one_core():
        second_began.set()
        first_ended.wait()
        show()

show()
with one_core():
    (other := threading.Thread(target=second)).start()
    # The second may be made to wait. If not, it begins now, and ends last.
    second_began.wait(0.5)
first_ended.set()
other.join()
show()
"""


@pytest.mark.slow
def test_blas_gets_its_threads_back_when_computations_overlap():
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", OVERLAP], env=env, text=True)
    before, during, after = printed.split()
    if before == "1":
        pytest.skip("BLAS has only one thread on this machine.")
    assert (during, after) == ("1", before)


def settings_of_the_process():
    return {
        "environment": dict(os.environ),
        "folder": os.getcwd(),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "warnings": list(warnings.filters),
        "csv": csv.field_size_limit(),
        "streams": (sys.stdin, sys.stdout, sys.stderr),
        "path": list(sys.path),
        "loop": asyncio.get_event_loop(),
    }


@pytest.mark.slow
def test_a_search_leaves_the_settings_of_the_process_as_they_were(tmp_path):
    known = tmp_path / "known.csv"
    known.write_text(f"x,value,remark\n1,10,{'a' * 200_000}\n")
    # Libraries may add filters of their own when they are first imported.
    search()
    with closing(asyncio.new_event_loop()) as loop, ExitStack() as stack:
        asyncio.set_event_loop(loop)
        stack.callback(asyncio.set_event_loop, None)
        before = settings_of_the_process()
        assert search(known=known, journal=tmp_path / "run.db", workers=2) == {"x": 2}
        assert settings_of_the_process() == before


def test_the_limit_on_csv_cells_is_the_hosts_between_rows_and_after_an_error():
    limit = csv.field_size_limit()
    rows = sheets.read_rows(f'1,{"a" * 2 * limit}\n2,"unclosed\n', ",")
    assert len(next(rows).cells[1]) == 2 * limit
    assert csv.field_size_limit() == limit
    with pytest.raises(nestopt.ArgumentError, match="quotes"):
        next(rows)
    assert csv.field_size_limit() == limit


def test_panels_that_overlap_give_the_terminal_back(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr("nestopt._support.system.can_draw", lambda stream: True)
    monkeypatch.setenv("TERM", "xterm")
    with ExitStack() as second, open_display(1):
        assert sys.stderr is not terminal
        second.enter_context(open_display(1))
    assert sys.stderr is terminal
