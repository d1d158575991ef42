"""What a result says of its workers. Their time is read from a clock that the model moves."""

import json

import pytest

import nestopt
from nestopt import Integer, NPAdaptive, Space
from nestopt.report import result_data
from nestopt.testing import MockSimulator

pytestmark = pytest.mark.anyio

SPACE = Space({"x": Integer(0, 9)})
SETTINGS = {"indifference": 0.5, "budget": 60, "seed": 1}


class Timed:
    """A mock in which each replication takes a second, and nothing else takes any time."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        self.mock = MockSimulator(self._mean, noise=0.1, model="timed")
        monkeypatch.setattr("nestopt.backends.tally.perf_counter", lambda: self.now)

    def _mean(self, theta):
        self.now += 1
        return theta["x"]


async def test_the_summary_gives_the_share_of_this_run_and_a_journal_keeps_it(
    monkeypatch, tmp_path
):
    timed = Timed(monkeypatch)
    settings = SETTINGS | {"time_limit": "8h", "journal": tmp_path / "study.db"}
    async with timed.mock.pool(workers=1) as pool:
        await pool({"x": 1}, 0)
        timed.now += 10_000
        result = await nestopt.minimize(pool, SPACE, **settings)
        again = await nestopt.minimize(pool, SPACE, **settings)
    assert (result.busy_share, result.followed_workers) == (1, True)
    assert "The workers were busy for 100% of their time." in str(result)
    assert "the same seed may give another answer" in str(result)
    assert (again.busy_share, str(again)) == (1, str(result))
    assert json.loads(json.dumps(result_data(result)))["busy_share"] == 1


async def test_idle_workers_lower_the_share(monkeypatch):
    paper = nestopt.NPRinott(points=2, first_stage=3)
    async with Timed(monkeypatch).mock.pool(workers=40) as pool:
        result = await nestopt.minimize(pool, SPACE, method=paper, time_limit="8h", **SETTINGS)
    assert 0 < result.busy_share < 0.9
    assert not result.followed_workers


async def test_only_a_run_that_depends_on_the_clock_tells_of_its_workers():
    mock = MockSimulator(noise=0.1)
    async with mock.pool(workers=2) as pool:
        planned = await nestopt.minimize(pool, SPACE, **SETTINGS)
        auto = await nestopt.minimize(pool, SPACE, method=NPAdaptive(width="auto"), **SETTINGS)
    in_process = await nestopt.minimize(mock, SPACE, time_limit="8h", **SETTINGS)
    assert auto.followed_workers
    assert 0 < auto.busy_share <= 1
    for result in planned, in_process:
        assert (result.busy_share, result.followed_workers) == (None, False)
        assert "workers" not in str(result)
