"""A worker whose model differs at only one design passes its check, but certifies nothing."""

from contextlib import AsyncExitStack

import anyio
import pytest

import nestopt
from nestopt import Integer, PoolError, SimulatorPool, Space
from nestopt.backends.batch import Batch, Origin, Outcomes
from nestopt.backends.consensus import Consensus, Disagreement
from nestopt.backends.queued import QueuedBackend
from nestopt.backends.reference import Reference
from nestopt.problem.goals import Goal
from nestopt.problem.purposes import Purpose
from tests.backends.zeromq.support import are_fully_checked, one_loop, serving, until

pytestmark = pytest.mark.anyio

BEST = {"x": 3}


def cost(theta, seed):
    return abs(theta["x"] - 3) / 10 + seed % 101 / 101


def with_a_dip(theta, seed):
    return cost(theta, seed) - 5 * (theta["x"] == 3)


class Relay(QueuedBackend):
    """Gives the replications to its `staff` in turn."""

    def __init__(self, *functions, revision=None):
        super().__init__()
        self.gone = set()
        self.replays = []
        self.staff = [self.hire(*pair, revision) for pair in enumerate(functions)]

    def hire(self, number, function, revision):
        async def replay(theta, seed):
            self.replays.append(number)
            return Outcomes([function(theta, seed)])

        return Origin(f"w{number}", revision, lambda: number not in self.gone, replay), function

    async def _operate(self, queue, ready):
        ready()

    async def _replicate(self, batch):
        for place, (theta, seed) in enumerate(zip(batch.thetas, batch.seeds, strict=True)):
            origin, function = self.staff[place % len(self.staff)]
            batch.finish([place], Outcomes([function(theta, seed)], origin=origin))


async def confirmed(relay, gone=(), seconds_each=1e-3, design=BEST):
    reference = Reference()
    reference.seconds_each = seconds_each
    consensus = Consensus(relay, lambda: reference, Goal([("value", 1, 0.5)]))
    for x in 2, 3:
        await consensus._replicate(Batch([{"x": x}] * 12, range(12), purpose=Purpose.RACE))
    relay.gone.update(gone)
    await consensus.confirm([design], 600)
    return consensus


@pytest.mark.parametrize("gone", [(), (0,), (1, 3), (0, 1, 2)])
@pytest.mark.parametrize("odd", range(4))
async def test_the_odd_one_is_named_wherever_it_stands_and_whoever_has_gone(odd, gone):
    functions = [with_a_dip if number == odd else cost for number in range(4)]
    with pytest.raises(Disagreement, match=f"x=3 with seed .*: w{odd}"):
        await confirmed(Relay(*functions), gone)
    consensus = await confirmed(relay := Relay(*functions), gone, design={"x": 2})
    assert (consensus.replays, len(relay.replays), consensus.is_in_doubt) == (3, 3, False)


@pytest.mark.parametrize(("revision", "replays"), [("a", []), (None, [0, 1, 2])])
async def test_a_slow_model_pays_one_round_at_most(revision, replays):
    await confirmed(relay := Relay(*[cost] * 4, revision=revision), seconds_each=60)
    # The replays run at once, and trio starts them in a random order.
    assert sorted(relay.replays) == replays


async def test_noise_that_one_worker_happens_to_repeat_is_no_disagreement():
    draws = iter(range(1000))
    assert not (await confirmed(Relay(cost, lambda *_: next(draws)))).has_found_any


async def test_workers_that_have_all_gone_are_not_waited_for():
    assert (await confirmed(Relay(cost, cost), gone=(0, 1))).is_in_doubt


def as_model(function):
    async def simulate(theta, seed):
        await anyio.sleep(0.001)
        return function(theta, seed)

    return simulate


@one_loop
@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.parametrize(
    "settings",
    [{}, {"scenarios": {"dry": {"rain": 0}, "wet": {"rain": 1}}}, {"method": nestopt.NPRinott(4)}],
    ids=["plain", "scenarios", "rinott"],
)
async def test_a_study_ends_without_a_certificate_and_goes_on_once_the_worker_is_stopped(
    settings, monkeypatch, tmp_path
):
    monkeypatch.setattr("nestopt.backends.zeromq.worker.revision_of", lambda _: None)
    # These replays could meet the difference by chance.
    monkeypatch.setattr("nestopt.backends.interference._ROUNDS", (10**9,))
    space = Space({"x": Integer(2, 5), "order": nestopt.Permutation(["a", "b"])})
    settings = {"indifference": 0.2, "budget": 600, "seed": 1, **settings}
    is_checked = False

    def odd(theta, seed):
        """Differ for the best design, but not while the worker is being admitted."""
        return with_a_dip(theta, seed) if is_checked else cost(theta, seed)

    def search():
        return nestopt.minimize(pool, space, journal=tmp_path / "study.db", **settings)

    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        for name, function in ("sound", cost), ("odd", odd):
            monkeypatch.setenv("NESTOPT_WORKER", name)
            await stack.enter_async_context(serving(as_model(function), pool.endpoint))
            await until(lambda name=name: name in [worker.id for worker in pool.workers])
        pool._queue.reference.serve(Goal([("value", 1, 0.2)]))
        with anyio.fail_after(60):
            while not are_fully_checked(pool):
                await pool.evaluate([{"x": x} for x in range(20)], range(20))
        is_checked = True
        with pytest.raises(PoolError, match=r"not certified: x=3.*withdrawn") as caught:
            await search()
        assert all(name in str(caught.value) for name in ("'sound'", "'odd'"))
        with pytest.raises(PoolError, match="not certified: x=3"):
            await nestopt.compare(pool, {"best": BEST, "next": {"x": 4}}, replications=60, seed=1)

        await pool.drain("odd")
        result = await search()
    assert not result.caveats
    assert all(row["value"] == cost(row, row["seed"]) for row in result.table())
