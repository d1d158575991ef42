"""Time limits and stops. The clock is trio's mock one, on which only the simulator takes time."""

import functools
import json
import math
import signal
import subprocess
import sys

import anyio
import pytest
import trio
import trio.testing

from nestopt import (
    ArgumentError,
    Choice,
    NestoptError,
    NPAdaptive,
    NPRinott,
    Search,
    Space,
    minimize,
    minimize_sync,
    report,
)
from nestopt._support.checks import check_seconds
from nestopt._support.threads import thread_limiter
from nestopt.journal.audit import REPLAYS
from nestopt.problem.theta import format_theta
from tests.studies import DISH
from tests.support import ROOT

HOUR = 3600
both = pytest.mark.parametrize(
    "method", [NPAdaptive(), NPRinott(points=3, first_stage=3)], ids=["adaptive", "paper"]
)


class Slow:
    """Four workers that take ``seconds`` for each replication."""

    model = "slow"
    #: How many replications all of them have under way.
    anywhere = 0

    def __init__(self, seconds):
        self.seconds, self.finished, self.running = seconds, 0, 0
        self._workers = anyio.Semaphore(4)

    async def __call__(self, theta, seed):
        async with self._workers:
            self.running += 1
            Slow.anywhere += 1
            try:
                await anyio.sleep(self.seconds)
            finally:
                self.running -= 1
                Slow.anywhere -= 1
        self.finished += 1
        return DISH.simulate(theta, seed)


def timed(work):
    """Give the outcome of some work, and its seconds on the mock clock."""
    clock = trio.testing.MockClock()

    async def tick():
        threads = thread_limiter()
        while True:
            await trio.testing.wait_all_tasks_blocked(0.0005)
            if Slow.anywhere and not threads.borrowed_tokens:
                clock.jump(min(60, trio.lowlevel.current_statistics().seconds_to_next_deadline))

    async def main():
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(tick)
            try:
                outcome = await work()
            except NestoptError as error:
                outcome = error
            tasks.cancel_scope.cancel()
        return outcome, trio.current_time()

    return trio.run(main, clock=clock)


def search(simulator, **settings):
    return lambda: minimize(simulator, DISH.space, **{"indifference": 0.05, "seed": 1} | settings)


@pytest.mark.slow
@both
@pytest.mark.parametrize("seconds", [1200, 100])
def test_the_limit_covers_the_whole_run_and_leaves_time_to_measure(method, seconds):
    slow = Slow(seconds)
    result, took = timed(search(slow, time_limit="8h", method=method))
    assert 7 * HOUR < took <= 8 * HOUR
    assert (result.stop_reason, result.replications, slow.running) == (
        "time_limit",
        slow.finished,
        0,
    )
    assert math.isfinite(result.interval[0])
    assert result.finalists[0].replications >= 10


@pytest.mark.slow
def test_a_slow_simulator_gets_narrow_stages():
    result, _ = timed(search(Slow(600), time_limit=8 * HOUR))
    assert len(result.iterations) >= 3
    assert DISH.gap(result.best) <= 2


@pytest.mark.slow
@both
def test_a_limit_that_is_not_reached_changes_nothing(method):
    terms = {"budget": 300, "method": method}
    assert timed(search(Slow(1), time_limit=HOUR, **terms))[0] == timed(search(Slow(1), **terms))[0]


def test_a_final_selection_that_would_go_on_is_ended():
    space = Space({"x": Choice([10, 12]), "y": Choice([19])})
    result, took = timed(
        lambda: minimize(Slow(10), space, indifference=1e-3, time_limit=HOUR, seed=1)
    )
    assert len(result.iterations) == 1
    assert (result.stop_reason, took <= HOUR) == ("time_limit", True)


def test_a_simulator_that_never_answers_is_ended_with_an_error():
    error, took = timed(search(slow := Slow(10**6), time_limit=HOUR))
    assert "before any replication had finished. Raise time_limit" in str(error)
    assert (took <= HOUR, slow.running) == (True, 0)


@pytest.mark.slow
def test_a_time_limit_that_only_the_baseline_beats_is_named_as_the_cause():
    quick, slow = Slow(1), Slow(120)

    async def simulate(theta, seed):
        await (quick if theta["rule"] == "today" else slow)(DISH.space.sample(1, 1)[0], seed)
        return len(theta["rule"])

    def run(seconds):
        space = Space({"rule": Choice(["a", "bb"])})
        settings = {"indifference": 0.5, "baseline": {"rule": "today"}, "time_limit": seconds}
        return timed(lambda: minimize(simulate, space, budget=40, seed=1, **settings))[0]

    assert "of a design in the space had finished. Raise time_limit" in str(run(60))
    assert run(HOUR).best == {"rule": "a"}


@pytest.mark.slow
def test_a_resume_agrees_and_counts_the_time_that_has_gone(tmp_path):
    terms = {"time_limit": 8, "journal": tmp_path / "run.db"}

    async def interrupted():
        with anyio.move_on_after(7):
            await search(first, **terms)()

    first, second, third = Slow(0.1), Slow(0.1), Slow(0.1)
    timed(interrupted)
    result, _ = timed(search(second, **terms))
    assert (result.stop_reason, result.replications) == (
        "time_limit",
        first.finished + second.finished,
    )
    assert second.finished <= 4 * (8 - 7) / 0.1
    assert (timed(search(third, **terms))[0], third.finished) == (result, 0)
    longer, _ = timed(search(third, **terms | {"time_limit": 9}))
    assert longer.reused == result.replications < longer.replications


@pytest.mark.parametrize(
    ("given", "seconds"),
    [(90, 90), ("90", 90), ("1.5h", 5400), ("1d 12h", 129_600), ("45 min", 2700), ("2M30S", 150)],
)
def test_lengths_of_time(given, seconds):
    assert check_seconds("time_limit", given) == seconds


@pytest.mark.parametrize("given", [0, -1, True, "", "8 hours ago", "5ms", "1,5h", "8:00", math.inf])
def test_what_is_no_length_of_time(given):
    with pytest.raises(ArgumentError, match="time_limit must be"):
        Search(DISH, DISH.space, indifference=1, time_limit=given)


@functools.cache
def unbroken(**terms):
    return minimize_sync(DISH, DISH.space, **terms)


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("calls", "how", "anyio_backend"),
    [
        (70, "stop", "asyncio"),
        (70, "cancel", "trio"),
        pytest.param(420, "cancel", "asyncio", marks=pytest.mark.slow),
        pytest.param(500, "stop", "trio", marks=pytest.mark.slow),
        pytest.param(640, "stop", "asyncio", marks=pytest.mark.slow),
        pytest.param(790, "stop", "trio", marks=pytest.mark.slow),
        pytest.param(790, "cancel", "asyncio", marks=pytest.mark.slow),
    ],
)
async def test_a_stop_at_any_point_gives_one_answer(tmp_path, calls, how, anyio_backend):
    made, hung, journal = [], anyio.Event(), tmp_path / "run.db"

    async def simulate(theta, seed):
        if len(made) == calls:
            hung.set()
            await anyio.sleep_forever()
        made.append(seed)
        return DISH.simulate(theta, seed)

    terms = {"indifference": 0.1, "budget": 800, "seed": 1}
    async with Search(simulate, DISH.space, journal=journal, **terms) as running:
        await hung.wait()
        if how == "stop":
            running.stop()
            await running.result()
    result = running._execution.last_answer
    assert (result.stop_reason, result.replications) == ("stopped", calls)
    assert (running.progress.best, running.progress.mean) == (result.best, result.mean)
    report.export(journal, tmp_path / "finalists.json", table="finalists")
    first = json.loads((tmp_path / "finalists.json").read_text())[0]
    assert first | result.best | {"mean": result.mean} == first
    if calls > 700:
        assert first["low"] == result.interval[0] < DISH.mean(result.best) < result.interval[1]

    calls = None
    resumed = await minimize(simulate, DISH.space, journal=journal, **terms)
    assert resumed == unbroken(**terms)
    assert len(made) == resumed.replications + REPLAYS


SCRIPT = """
import os, signal, sys, time, nestopt
from tests.studies import DISH
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
calls = 0

def simulate(theta, seed):
    global calls
    if (calls := calls + 1) == 760:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(5)
    return DISH.simulate(theta, seed)

terms = {'indifference': 0.1, 'budget': 800, 'seed': 1}
nestopt.minimize_sync(simulate, DISH.space, journal=sys.argv[1], **terms)
"""


@pytest.mark.slow
def test_ctrl_c_in_a_script_shows_the_answer_that_the_report_has(tmp_path):
    argv = [sys.executable, "-c", SCRIPT, tmp_path / "run.db"]
    ran = subprocess.run(argv, cwd=ROOT, capture_output=True, text=True, check=False)
    report.export(tmp_path / "run.db", tmp_path / "finalists.json", table="finalists")
    first = json.loads((tmp_path / "finalists.json").read_text())[0]
    assert ran.returncode == -signal.SIGINT
    assert f"Best design: {format_theta({name: first[name] for name in 'xy'})}\n" in ran.stderr
