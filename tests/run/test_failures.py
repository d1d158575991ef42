"""Simulators that fail now and then, in some region, or altogether for a while."""

import gc
import itertools
import sys
import time
from statistics import fmean

import anyio
import pytest

from nestopt import (
    Command,
    Infeasible,
    Integer,
    NPAdaptive,
    NPRinott,
    SimulationError,
    SimulatorPool,
    Space,
    minimize,
    minimize_sync,
    report,
)
from nestopt.backends import outages
from nestopt.backends.batch import Batch
from nestopt.testing.noise import normal
from tests.search.models import LINE, PLANE, height, shuffled
from tests.studies import DISH, flaky, solve
from tests.support import at_least

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PAPER = NPRinott(points=6, first_stage=4)
both = pytest.mark.parametrize("method", [NPAdaptive(), PAPER], ids=["adaptive", "paper"])
POLICIES = ["raise", "infeasible", "skip"]


@pytest.mark.slow
@pytest.mark.parametrize("by_seed", [False, True])
def test_skipping_a_fifth_hits_as_if_nothing_failed(by_seed):
    simulate = flaky(DISH.simulate, 0.2, by_seed)
    results = [solve(DISH, simulate, budget=500, seed=n, on_failure="skip")[0] for n in range(10)]
    # A calm run of 400 hits 95% of the time.
    assert fmean(DISH.hit(result.best) for result in results) >= at_least(0.95, 10)
    assert fmean(result.failure_rate for result in results) == pytest.approx(0.2, abs=0.05)
    assert fmean(result.set_aside for result in results) < 2
    assert all(result.replications <= 500 for result in results)
    assert f"failure rate was {results[0].failure_rate:.1%}" in str(results[0])
    assert "over the runs that worked" in str(results[0])


def test_pairs_stay_paired():
    """The noise is huge and wholly shared, so one pair out of step would deny the certificate."""
    simulate = flaky(lambda theta, seed: height(theta) + 1000 * normal(seed), 0.2, by_seed=False)
    space = Space({"x": Integer(8, 14)})
    result = minimize_sync(
        simulate, space, indifference=0.01, budget=600, on_failure="skip", seed=1
    )
    assert (result.best, result.certified, len(result.finalists)) == ({"x": 11}, True, 7)


@pytest.mark.slow
@both
@pytest.mark.parametrize("rate", [1.0, 0.8])
def test_a_region_that_mostly_fails_is_avoided(method, rate):
    calls, calm = [], lambda theta, seed: height(theta) + 0.1 * normal(seed, theta["x"])

    def simulate(theta, seed):
        calls.append(theta["x"] < 14)
        return flaky(calm, rate if theta["x"] < 14 else 0.05, by_seed=False)(theta, seed)

    budget = 1500 if method != PAPER else 30_000
    result = minimize_sync(
        simulate, PLANE, indifference=1, budget=budget, method=method, on_failure="skip", seed=1
    )
    assert result.best["x"] >= 14
    assert height(result.best) <= 0.9 + 2
    assert result.set_aside
    assert method == PAPER or rate < 1 or fmean(calls) < 0.4


@pytest.mark.slow
@pytest.mark.anyio
@both
async def test_skipping_does_not_depend_on_the_order_of_replies(method):
    async def simulate(theta, seed):
        return flaky(DISH.simulate, 0.2, by_seed=False)(theta, seed)

    terms = {"indifference": 2, "method": method, "on_failure": "skip", "seed": 2}
    terms["budget"] = 2500 if method == PAPER else 400
    calm = await minimize(simulate, DISH.space, **terms)
    assert await minimize(shuffled(simulate, 1), DISH.space, **terms) == calm
    assert calm.skipped > calm.replications / 8


def test_the_papers_method_has_every_observation_replaced():
    method = NPRinott(points=1, first_stage=10, subregions=3)
    simulate = flaky(lambda theta, seed: float(theta["x"]), 0.2, by_seed=False)
    space = Space({"x": Integer(0, 2)})
    terms = {"indifference": 1, "confidence": None, "on_failure": "skip", "seed": 3}
    result = minimize_sync(simulate, space, method=method, **terms)
    assert [region.observations for region in result.iterations[0].regions] == [11] * 3
    assert result.replications == 33 + result.skipped > 33


def test_a_design_that_is_called_infeasible_is_never_tried_again():
    refused = []

    def simulate(theta, seed):
        if theta["x"] == 11:
            refused.append(seed)
            raise Infeasible
        return height(theta)

    result = minimize_sync(simulate, LINE, indifference=0.01, on_failure="skip", seed=1)
    assert (len(refused), result.set_aside, result.skipped, result.certified) == (1, 1, 0, True)


@pytest.mark.slow
def test_losing_the_leader_to_a_fault_is_said_and_the_advice_works(tmp_path):
    simulate = flaky(DISH.simulate, 0.05, by_seed=False)
    for seed in range(4):
        journal = tmp_path / f"{seed}.db"
        lost, _ = solve(
            DISH, simulate, budget=600, seed=seed, on_failure="infeasible", journal=journal
        )
        assert (lost.certified, lost.replications_needed) == (False, None)
        assert 'set on_failure="skip"' in str(lost)
        assert DISH.gap(lost.lost_leader) < DISH.gap(lost.best) + 3
        mended, _ = solve(
            DISH, simulate, budget=1500, seed=seed, on_failure="skip", journal=journal
        )
        assert (DISH.hit(mended.best), mended.lost_leader) == (True, None)
        # Among so many designs, one may fail several of its first tries by chance.
        unlucky = [
            row for row in mended.table("designs") if row["failed"] > row["replications"] / 2
        ]
        assert mended.set_aside <= min(1, len(unlucky))


class Licensed:
    """A simulator whose licence goes after some calls, for some calls or until it is mended."""

    model = "licensed"

    def __init__(self, after, lasting=10**9):
        self.calls, self.down = 0, range(after, after + lasting)

    async def __call__(self, theta, seed):
        self.calls += 1
        if self.calls in self.down:
            raise RuntimeError("no licence")
        return DISH.simulate(theta, seed)


def search(simulator, **settings):
    terms = {"indifference": 0.3, "budget": 600, "seed": 1} | settings
    return minimize(simulator, DISH.space, **terms)


@pytest.fixture
def _quick_pauses(monkeypatch):
    monkeypatch.setattr(outages, "_FIRST_PAUSE_SECONDS", 0.001)


@pytest.mark.anyio
@pytest.mark.usefixtures("_quick_pauses")
@pytest.mark.parametrize(
    ("policy", "anyio_backend"), [("raise", "asyncio"), ("infeasible", "trio"), ("skip", "asyncio")]
)
@pytest.mark.parametrize(
    ("after", "method"),
    [
        pytest.param(100, None, marks=pytest.mark.slow),
        pytest.param(290, None, marks=pytest.mark.slow),
        (150, PAPER),
    ],
)
async def test_an_outage_stops_the_run_soon_and_blames_no_design(
    tmp_path, policy, anyio_backend, after, method
):
    terms = {"on_failure": policy, "method": method, "budget": 600 if method else 300}
    journal, licensed = tmp_path / "run.db", Licensed(after)
    with pytest.raises(SimulationError, match=r"(?s)has stopped working.*outage_wait.*no licence"):
        await search(licensed, journal=journal, outage_wait=0.05, **terms)
    # At most the rest of a stage, and a few checks.
    assert licensed.calls < after + (320 if method else 80)
    report.export(journal, tmp_path / "failures.json", table="failures")
    assert (tmp_path / "failures.json").read_text().split() == ["[", "]"]

    with pytest.raises(SimulationError, match="has stopped working"):
        await search(Licensed(0), journal=journal, outage_wait=0, **terms)
    mended, calm = Licensed(10**9), await search(Licensed(10**9), **terms)
    assert await search(mended, journal=journal, **terms) == calm
    assert mended.calls == calm.replications - (after - 1)


@pytest.mark.slow
@pytest.mark.usefixtures("_quick_pauses")
@pytest.mark.parametrize("policy", POLICIES)
def test_an_outage_that_ends_changes_nothing(policy):
    def run(after, lasting):
        return anyio.run(lambda: search(Licensed(after, lasting), on_failure=policy, budget=200))

    calm = run(0, 0)
    for after, lasting in (60, 4), (110, 9), (149, 4), (185, 9):
        assert run(after, lasting) == calm


@pytest.mark.slow
def test_the_pauses_grow_for_as_long_as_the_user_says():
    times = []

    def simulate(theta, seed):
        times.append(time.monotonic())
        return 1.0 if len(times) < 5 else None

    with pytest.raises(SimulationError, match="failed for 2 s"):
        minimize_sync(simulate, LINE, indifference=1, outage_wait="2s")
    *pauses, _ = [b - a for a, b in itertools.pairwise(times) if b - a > 0.2]
    assert all(b > a for a, b in itertools.pairwise(pauses))
    assert times[-1] - times[4] >= 2


@pytest.mark.slow
def test_a_simulator_that_never_worked_leaves_no_mark_once_mended(tmp_path):
    terms = {"on_failure": "infeasible", "journal": tmp_path / "run.db", "budget": 100}
    with pytest.raises(SimulationError, match="Every one of the"):
        anyio.run(lambda: search(Licensed(0), **terms))
    calm = anyio.run(lambda: search(Licensed(10**9), on_failure="infeasible", budget=100))
    assert anyio.run(lambda: search(Licensed(10**9), **terms)) == calm
    assert anyio.run(lambda: search(Licensed(10**9), **terms | {"budget": 200})).set_aside == 0


def test_a_designs_own_fault_is_raised_after_one_check():
    calls = []

    def simulate(theta, seed):
        calls.append((theta["x"], seed))
        return None if theta["x"] == 11 else 1.0

    with pytest.raises(SimulationError, match=r"^The simulator returned None") as raised:
        minimize_sync(simulate, LINE, indifference=1, seed=1)
    assert raised.value.theta == {"x": 11}
    assert len(calls) == len(set(calls)) + 1


@pytest.mark.slow
def test_retries_pause_long_enough_for_two_seconds_without_a_licence(tmp_path):
    script = 'date +%s.%N >> "$1"; [ "$(date +%s%N)" -gt "$2" ] && echo "$3"'
    back = str(time.time_ns() + 2 * 10**9)
    command = Command(["sh", "-c", script, "model", str(tmp_path / "tries"), back, "{x}"])
    result = minimize_sync(command, Space({"x": Integer(3, 3)}), indifference=1, confidence=None)
    tries = list(map(float, (tmp_path / "tries").read_text().split()))
    assert result.mean == 3
    assert tries[1] - tries[0] >= 0.5


WORKER = """
import os, nestopt

def cost(theta, seed):
    if theta["x"] == 11 and not os.path.exists("gone"):
        open("gone", "w").close()
        os._exit(1)
    return abs(theta["x"] - 11)

nestopt.serve(cost)
"""


@pytest.mark.slow
def test_workers_that_cannot_start_for_a_while_are_waited_for(tmp_path):
    (tmp_path / "worker.py").write_text(WORKER)
    # For 8 seconds after the crash there is no licence. A pool alone would give up after 6.
    script = (
        '[ -n "$(find gone -newermt "-8 seconds" 2>/dev/null)" ] && exit 1; exec "$0" worker.py'
    )
    pool = SimulatorPool.launch(["sh", "-c", script, sys.executable], cwd=tmp_path)
    assert minimize_sync(pool, LINE, indifference=0.5, outage_wait=60).best == {"x": 11}


@pytest.mark.slow
@pytest.mark.parametrize("policy", POLICIES)
def test_finished_batches_do_not_wait_for_the_garbage_collector(policy):
    def batches():
        return sum(type(item) is Batch for item in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = batches()
        solve(DISH, budget=5000, seed=1, method=PAPER, on_failure=policy)
        assert batches() == before
    finally:
        gc.enable()
