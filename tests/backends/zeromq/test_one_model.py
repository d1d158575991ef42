"""A study never mixes models: each test brings a pool workers that run different ones."""

import random
import sys
from contextlib import AsyncExitStack, ExitStack

import anyio
import psutil
import pytest

import nestopt
import nestopt.testing
from nestopt import ArgumentError, PoolError, SimulatorPool
from nestopt.backends.zeromq import admission, inquiry, probation
from nestopt.cli.study.simulators import make_simulator
from tests.backends.zeromq.support import background, new_address, running, serving, until

pytestmark = pytest.mark.anyio

SPACE = nestopt.Space({"x": nestopt.Integer(0, 46)})
THETAS = [{"x": x} for x in range(46)]
SEEDS = range(46)
# It needs no nestopt, and so starts quickly. It reads its optimum once, and has no revision.
BARE_WORKER = """
import os, msgpack, zmq
optimum = int(open("optimum").read())
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(os.environ["NESTOPT_ENDPOINT"])
while True:
    if message := socket.recv():
        job = msgpack.unpackb(message)
        reply = {"id": job["id"], "value": (job["theta"]["x"] - optimum) ** 2}
    else:
        reply = {"nestopt": 1, "worker": os.environ["NESTOPT_WORKER"]}
    socket.send(msgpack.packb(reply))
"""
MODEL_FILE = """
import random

def simulate(theta, seed):
    return (theta["x"] - {optimum}) ** 2 + random.Random(seed).random()
"""


def truth(theta, seed, optimum=20):
    return (theta["x"] - optimum) ** 2 + random.Random(seed).random()


TRUTH = list(map(truth, THETAS, SEEDS))


def model(function=truth, name="simulate", seconds=0.001):
    """Make a model that lists its calls."""

    async def simulate(theta, seed):
        simulate.calls.append((theta["x"], seed))
        await anyio.sleep(seconds)
        return function(theta, seed)

    simulate.model = name
    simulate.calls = []
    return simulate


def moved(theta, seed):
    return truth(theta, seed, optimum=26)


def moved_at_the_ends(theta, seed):
    return truth(theta, seed) + (abs(theta["x"] - 20) > 5)


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(probation, "FIRST_PAUSE_SECONDS", 0.05)


@pytest.fixture(autouse=True)
def cheap_replays(monkeypatch):
    """On a busy machine, one late reply would make a model look too slow for a whole check."""
    monkeypatch.setattr("nestopt.backends.worker_check.CHEAP_SECONDS", 60)


@pytest.fixture
def no_revisions(monkeypatch):
    monkeypatch.setattr("nestopt.backends.zeromq.worker.revision_of", lambda function: None)


async def join(stack, pool, *models):
    """Have workers join a pool, one after another."""
    for simulate in models:
        count = len(pool._fleet.links)
        await stack.enter_async_context(serving(simulate, pool.endpoint))
        await until(lambda count=count: len(pool._fleet.links) > count)


async def search(simulator, **settings):
    method = nestopt.NPAdaptive(width=4)
    settings = {"indifference": 0.5, "budget": 120, "seed": 1, "method": method, **settings}
    return await nestopt.minimize(simulator, SPACE, **settings)


def assert_unmixed(result):
    rows = result.table()
    assert [row["value"] for row in rows] == [truth(row, row["seed"]) for row in rows]


async def values_of(pool, model):
    return (await pool.view(model=model).evaluate(THETAS, SEEDS)).tolist()


@pytest.mark.slow
async def test_two_files_whose_functions_have_one_name_are_never_mixed(tmp_path, caplog):
    async with SimulatorPool.listen() as pool:
        with ExitStack() as stack:
            for count, (name, optimum) in enumerate([("depot", 20), ("clinic", 26)], 1):
                (file := tmp_path / f"{name}.py").write_text(MODEL_FILE.format(optimum=optimum))
                argv = [sys.executable, "-m", "nestopt", "worker", f"{file}:simulate"]
                stack.enter_context(
                    running(argv, NESTOPT_ENDPOINT=pool.endpoint, NESTOPT_WORKER=name)
                )
                await until(lambda count=count: pool.status.workers == count)
            result = await search(pool, journal=tmp_path / "study.db")
            [why] = await until(lambda: pool.status.left_out)
            assert pool.status.workers == 1
    assert (result.best, result.model) == ({"x": 20}, "simulate")
    assert_unmixed(result)
    assert "('clinic') is left out: it runs another model" in why
    assert "is left out: it runs another model" in caplog.text


@pytest.mark.parametrize("name", ["simulate", ""])
@pytest.mark.parametrize("is_late", [False, True])
async def test_a_quicker_worker_of_another_model_gives_nothing(name, is_late):
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, model(), second := model())
        if is_late:
            await pool.evaluate(THETAS, SEEDS)
        await join(stack, pool, model(moved, name, seconds=0))
        assert (await pool.evaluate(THETAS, SEEDS)).tolist() == TRUTH
        await until(lambda: pool.status.left_out)
        assert (pool.status.workers, pool.model) == (2, "simulate")
        assert second.calls


async def test_a_model_that_agrees_on_the_first_design_is_found_out():
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, model(), model(moved, seconds=0))
        await pool({"x": 23}, 1)
        await until(lambda: all(link.is_cleared for link in pool._fleet.links))
        assert (await pool.evaluate(THETAS, SEEDS)).tolist() == TRUTH


async def test_a_barely_checked_worker_answers_no_single_call_for_a_new_design():
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, model())
        await pool({"x": 23}, 1)
        await join(stack, pool, model(moved))
        await until(lambda: all(link.is_cleared for link in pool._fleet.links))
        # The worker that has been idle the longest gets the next call.
        await pool({"x": 23}, 2)
        assert await pool({"x": 0}, 1) == truth({"x": 0}, 1)
        await until(lambda: pool.status.left_out)


@pytest.mark.heavy
@pytest.mark.parametrize("is_repeatable", [True, False])
async def test_a_barely_checked_worker_is_not_trusted_after_a_drain(
    monkeypatch, caplog, is_repeatable
):
    revisions = iter("aba")
    monkeypatch.setattr("nestopt.backends.zeromq.worker.revision_of", lambda _: next(revisions))
    noise = random.Random(1)

    def around(optimum):
        return model(
            lambda theta, seed: truth(theta, seed if is_repeatable else noise.random(), optimum)
        )

    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, around(20))
        # The two models agree at 23, and one noisy replication at 20 cannot tell them apart.
        await pool({"x": 23 if is_repeatable else 20}, 1)
        await pool.drain(pool.workers[0].id)
        await join(stack, pool, around(26))
        await until(lambda: all(link.is_cleared for link in pool._fleet.links))
        await join(stack, pool, around(20))
        values = await pool.evaluate([{"x": 20}] * 40, range(40))
    assert len({int(value) for value in values}) == 1
    assert ("too few replications to tell" in caplog.text) == (not is_repeatable)


async def test_an_edit_to_one_end_of_the_space_is_found():
    def edited(theta, seed):
        return truth(theta, seed) + (theta["x"] < 3)

    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, model())
        await pool.evaluate(THETAS, SEEDS)
        await join(stack, pool, model(edited))
        await until(lambda: pool.status.left_out)


async def test_the_errors_of_another_model_reach_no_caller():
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, model(seconds=0.005), model(lambda theta, _: theta["y"], seconds=0))
        assert (await pool.evaluate(THETAS, SEEDS)).tolist() == TRUTH
        [why] = await until(lambda: pool.status.left_out)
        assert "fails a replication that worked before (KeyError: 'y')" in why


@pytest.mark.heavy
async def test_workers_are_compared_again_on_an_output_that_a_study_needs():
    def with_cost(cost):
        return model(lambda theta, seed: {"value": 1.0, "cost": cost(theta, seed)})

    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, with_cost(truth), with_cost(moved))
        await pool.evaluate(THETAS, SEEDS)
        assert not pool.status.left_out
        rows = (await search(pool, objective="cost")).table()
        assert [row["cost"] for row in rows] == [truth(row, row["seed"]) for row in rows]
        assert "for 'cost'" in (await until(lambda: pool.status.left_out))[0]


@pytest.mark.parametrize(
    "variant",
    [
        lambda theta, seed: truth(theta, seed) * (1 + 3e-16),
        lambda theta, seed: float(f"{truth(theta, seed):.6g}"),
        lambda theta, seed: {"value": truth(theta, seed), "seconds": random.random()},
    ],
    ids=["last bits", "six digits", "running time"],
)
async def test_an_unchanged_model_is_not_called_changed(variant):
    first = model(lambda theta, seed: {"value": truth(theta, seed), "seconds": 7.0})
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, first)
        await pool.evaluate(THETAS, SEEDS)
        await join(stack, pool, model(variant))
        await until(lambda: all(link.is_cleared for link in pool._fleet.links))


@pytest.mark.heavy
async def test_a_model_that_is_not_repeatable_is_judged_by_its_noise(no_revisions):
    noise = random.Random(1)

    def noisy(optimum):
        return model(lambda theta, _: truth(theta, noise.random(), optimum), seconds=0)

    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, noisy(20), noisy(26), noisy(20))
        values = await pool.evaluate(THETAS, SEEDS)
        assert [int(value) for value in values] == [int(value) for value in TRUTH]
        while not pool.status.left_out or sum(one.is_cleared for one in pool._fleet.links) < 2:
            await pool.evaluate(THETAS, SEEDS)
        [why] = pool.status.left_out
        assert "by more than their noise" in why


@pytest.mark.parametrize(("revisions", "replays"), [("aaaa", 0), ("abbb", 3), ([None] * 4, 3)])
async def test_a_slow_model_pays_little_for_its_checks(monkeypatch, revisions, replays):
    monkeypatch.setattr("nestopt.backends.worker_check.CHEAP_SECONDS", 1e-6)
    given = iter(revisions)
    monkeypatch.setattr("nestopt.backends.zeromq.worker.revision_of", lambda _: next(given))
    first, *others = (model() for _ in revisions)
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, first)
        await pool.evaluate(THETAS[:9], SEEDS[:9])
        await join(stack, pool, *others)
        await until(lambda: all(link.is_cleared for link in pool._fleet.links))
    assert sum(len(other.calls) for other in others) == replays


@pytest.mark.heavy
async def test_a_known_revision_is_replayed_in_a_study_if_that_is_cheap(monkeypatch):
    monkeypatch.setenv("NESTOPT_REVISION", "one commit")
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, model(), model(moved))
        assert_unmixed(await search(pool))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("revision", "studies_between"), [("a", 0), ("a", 1), (None, 0), (None, 1)]
)
async def test_data_that_change_between_studies_keep_no_successor_out(
    monkeypatch, revision, studies_between
):
    monkeypatch.setattr("nestopt.backends.zeromq.worker.revision_of", lambda _: revision)
    data = {"optimum": 20}
    simulate = model(lambda *job: truth(*job, **data))
    async with SimulatorPool.listen() as pool:
        async with serving(simulate, pool.endpoint):
            assert (await search(pool)).best == {"x": 20}
            data["optimum"] = 26
            for _ in range(studies_between):
                await search(pool)
        await until(lambda: not pool.status.workers)
        async with serving(simulate, pool.endpoint):
            with anyio.fail_after(120):
                result = await search(pool, outage_wait=0.1)
    assert result.best == {"x": 26}
    has_taken_over = (revision, studies_between) == (None, 0)
    assert any("its code may have changed" in text for text in result.caveats) == has_taken_over


@pytest.mark.slow
async def test_a_study_that_begins_before_the_first_worker_keeps_its_witnesses(monkeypatch):
    monkeypatch.setattr("nestopt.backends.zeromq.worker.revision_of", lambda _: "one commit")
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        view = pool.view(model="simulate")
        study = nestopt.Search(view, SPACE, indifference=0.5, on_iteration=lambda _: study.pause())
        await stack.enter_async_context(study)
        await until(lambda: view.status.queued)
        await join(stack, pool, model())
        await until(lambda: study.paused)
        # Another study that ends does not make the first one's witnesses old.
        await search(view)
        await pool.drain(pool.workers[0].id)
        await join(stack, pool, model(moved))
        [why] = await until(lambda: pool.status.left_out)
    assert "runs another model" in why


@pytest.mark.slow
async def test_a_study_that_begins_before_the_first_worker_counts_the_revisions(monkeypatch):
    revisions = iter("ab")
    monkeypatch.setattr("nestopt.backends.zeromq.worker.revision_of", lambda _: next(revisions))
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        view = pool.view(model="simulate")
        study = nestopt.Search(view, SPACE, indifference=0.5, budget=300, seed=1)
        await stack.enter_async_context(study)
        await until(lambda: view.status.queued)
        study.pause()
        await join(stack, pool, model(), model())
        await view.evaluate(THETAS, SEEDS)
        await until(lambda: all(link.is_cleared for link in pool._fleet.links))
        study.resume()
        [caveat] = (await study.result()).caveats
    assert "different revisions" in caveat


@pytest.mark.slow
@pytest.mark.parametrize("revision", ["one commit", None])
async def test_a_running_study_keeps_its_own_witnesses(monkeypatch, revision):
    monkeypatch.setattr("nestopt.backends.zeromq.worker.revision_of", lambda _: revision)
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, model())
        await search(pool)
        study = nestopt.Search(
            pool, SPACE, indifference=0.5, outage_wait=0, on_iteration=lambda _: study.pause()
        )
        await stack.enter_async_context(study)
        await until(lambda: study.paused)
        await pool.drain(pool.workers[0].id)
        await join(stack, pool, model(moved))
        [why] = await until(lambda: pool.status.left_out)
    assert "runs another model" in why


@pytest.mark.heavy
@pytest.mark.parametrize("revisions", ["aa", "ab"])
async def test_a_study_says_that_several_revisions_served_it(monkeypatch, caplog, revisions):
    given = iter(revisions)
    monkeypatch.setattr("nestopt.backends.zeromq.worker.revision_of", lambda _: next(given))
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, model(), model())
        await pool.evaluate(THETAS, SEEDS)
        result = await search(pool)
        for text in " ".join(str(result).split()), " ".join(result.caveats), caplog.text:
            assert ("different revisions" in text) == (revisions == "ab")
        await pool.drain(pool.workers[0].id)
        assert not (await search(pool)).caveats


async def test_a_worker_whose_data_is_rolled_back_rejoins():
    data = {"optimum": 26}
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, model(), model(lambda *job: truth(*job, **data)))
        await pool.evaluate(THETAS, SEEDS)
        await until(lambda: pool.status.left_out)
        data["optimum"] = 20
        await until(lambda: pool.status.workers == 2)
        assert not pool.status.left_out


@pytest.mark.slow
async def test_a_launched_worker_that_restarts_after_an_edit_waits_for_the_rollback(
    tmp_path, monkeypatch
):
    (data := tmp_path / "optimum").write_text("20")
    argv = [sys.executable, "-c", BARE_WORKER]
    exact = [(theta["x"] - 20) ** 2 for theta in THETAS]

    def end_a_worker():
        link = next(link for link in pool._fleet.links if link.is_cleared)
        psutil.Process(link.host.process.pid).kill()

    async with SimulatorPool.launch(argv, workers=2, cwd=tmp_path, start_timeout=60) as pool:
        await pool.evaluate(THETAS, SEEDS)
        data.write_text("26")
        end_a_worker()
        await until(lambda: pool.status.left_out)
        assert (await pool.evaluate(THETAS, SEEDS)).tolist() == exact

        monkeypatch.setattr(probation, "QUICK_SECONDS", 0)
        end_a_worker()
        await until(lambda: not any(link.is_cleared for link in pool._fleet.links))
        with pytest.raises(PoolError, match=r"runs another model.*Undo the change"):
            await pool.evaluate(THETAS, SEEDS)

        data.write_text("20")
        await until(lambda: sum(link.is_cleared for link in pool._fleet.links) == 2)
        assert (await pool.evaluate(THETAS, SEEDS)).tolist() == exact


@pytest.mark.slow
async def test_a_study_goes_on_unmixed_when_a_worker_restarts_after_an_edit(tmp_path, caplog):
    (file := tmp_path / "depot.py").write_text(MODEL_FILE.format(optimum=20))
    argv = [sys.executable, "-B", "-m", "nestopt", "worker", f"{file}:simulate"]
    async with SimulatorPool.launch(argv, workers=2, start_timeout=60) as pool:
        undisturbed = await search(pool)
        file.write_text(MODEL_FILE.format(optimum=26))
        psutil.Process(pool._fleet.links[0].host.process.pid).kill()
        # The status shows it only between its restarts.
        while "is left out: it runs another model" not in caplog.text:
            result = await search(pool)
            assert_unmixed(result)
            assert (result.best, result.mean) == (undisturbed.best, undisturbed.mean)


def test_a_study_file_names_the_model_of_a_pool(tmp_path):
    for kind in "listen", "connect":
        table = {kind: "tcp://127.0.0.1:7000", "model": "depot-2"}
        assert make_simulator(table, tmp_path).model == "depot-2"


@pytest.mark.slow
async def test_a_service_that_restarts_after_an_edit_does_not_resume(tmp_path):
    (file := tmp_path / "depot.py").write_text(MODEL_FILE.format(optimum=20))
    argv = [sys.executable, "-B", "-m", "nestopt", "worker", f"{file}:simulate"]
    journal = tmp_path / "study.db"
    async with SimulatorPool.launch(argv, start_timeout=60) as pool:
        file.write_text(MODEL_FILE.format(optimum=26))
        assert_unmixed(await search(pool, journal=journal, budget=60))
    with pytest.raises(nestopt.JournalError, match="another model"):
        await search(SimulatorPool.launch(argv, start_timeout=60), journal=journal, budget=400)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("other", "slots", "is_cheap"),
    [(moved, 1, False), (moved, 8, False), (moved, 1, True), (moved_at_the_ends, 1, True)],
)
@pytest.mark.parametrize("is_late", [False, True])
async def test_the_journal_says_which_worker_of_a_new_pool_runs_the_model(
    tmp_path, monkeypatch, other, slots, is_cheap, is_late
):
    monkeypatch.setattr(admission, "GATHERING_SECONDS", 60)
    monkeypatch.setattr(inquiry, "QUICK_SECONDS", 60)
    monkeypatch.setattr(inquiry, "CHEAP_SECONDS", 60 if is_cheap else 0)
    journal = tmp_path / "study.db"
    await search(model(), journal=journal, budget=60)
    odd = model(other, seconds=0)
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await stack.enter_async_context(serving(odd, pool.endpoint, slots=slots))
        await until(lambda: pool.workers)
        if not is_late:
            await join(stack, pool, model())
        study = nestopt.Search(pool, SPACE, indifference=0.5, budget=200, journal=journal)
        await stack.enter_async_context(study)
        if is_late:
            await until(lambda: odd.calls)
            await join(stack, pool, model())
        result = await study.result()
        await until(lambda: pool.status.left_out)
        assert (await pool.evaluate(THETAS, SEEDS)).tolist() == TRUTH
    assert (result.best, result.caveats) == ({"x": 20}, ())
    assert_unmixed(result)


@pytest.mark.slow
async def test_a_journal_is_refused_if_no_worker_runs_its_model(tmp_path):
    journal = tmp_path / "study.db"
    await search(model(), journal=journal, budget=60)
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, model(moved), model(moved))
        with pytest.raises(nestopt.JournalError, match="another model"):
            await search(pool, journal=journal, budget=200)
        assert (await search(pool)).best == {"x": 26}


@pytest.mark.heavy
async def test_a_wrapped_pool_or_a_mock_of_another_model_resumes_no_journal(tmp_path):
    async def wrapped(theta, seed):
        return await pool(theta, seed)

    async with SimulatorPool.listen() as pool, serving(model(), pool.endpoint):
        await search(wrapped, journal=tmp_path / "pool.db", budget=60)
    async with SimulatorPool.listen() as pool, serving(model(moved), pool.endpoint):
        with pytest.raises(nestopt.JournalError, match="another model"):
            await search(wrapped, journal=tmp_path / "pool.db", budget=400)

    first = nestopt.testing.MockSimulator(lambda theta: (theta["x"] - 20) ** 2)
    second = nestopt.testing.MockSimulator(lambda theta: (theta["x"] - 26) ** 2)
    await search(first, journal=tmp_path / "mock.db", budget=60)
    with pytest.raises(nestopt.JournalError, match="another model"):
        await search(second, journal=tmp_path / "mock.db", budget=400)


async def test_two_names_are_warned_of_and_the_model_setting_chooses_one(caplog):
    address = new_address()
    async with AsyncExitStack() as stack:
        for simulate in model(moved, "v2"), model(name="v1"), model(name="v1"), model(moved, ""):
            await stack.enter_async_context(serving(simulate, address))
        async with SimulatorPool.listen(address) as pool:
            await until(lambda: "Set model to choose one" in caplog.text)
            assert all(name in caplog.text for name in ("'v1'", "'v2'"))
        async with SimulatorPool.listen(address, model="v1") as pool:
            await until(lambda: (pool.status.workers, len(pool.status.left_out)) == (2, 2))
            assert pool.model == "v1"
            assert (await pool.evaluate(THETAS, SEEDS)).tolist() == TRUTH


@pytest.mark.parametrize("name", ["v1", "v2"])
async def test_a_server_that_comes_back_as_another_model_rejoins_after_a_rollback(name):
    address = new_address()
    async with SimulatorPool.connect(address) as pool, AsyncExitStack() as stack:
        async with serving(model(name="v1"), address, bind=True):
            await pool.evaluate(THETAS, SEEDS)
        await until(lambda: not pool.status.workers)
        results = await stack.enter_async_context(background(pool.evaluate, THETAS, SEEDS))
        async with serving(model(moved, name), address, bind=True):
            await until(lambda: f"{address} is left out" in pool.status.waiting_for)
            assert pool.status.workers == 0
        await until(lambda: not pool.status.left_out)
        async with serving(model(name="v1"), address, bind=True):
            [values] = await until(lambda: results)
    assert values.tolist() == TRUTH


async def test_one_address_holds_several_models_and_checks_each():
    other_truth = list(map(moved, THETAS, SEEDS))
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        early = await stack.enter_async_context(background(values_of, pool, "a"))
        await until(lambda: pool.status.queued)
        await join(stack, pool, model(name="a"), model(moved, "b"), model(name="b"))
        assert await until(lambda: early) == [TRUTH]
        assert await values_of(pool, "b") == other_truth
        assert await values_of(pool, None) == TRUTH
        await until(lambda: pool.view(model="b").status.left_out)


async def test_a_model_that_is_asked_for_by_name_is_not_run_by_a_nameless_worker():
    async with SimulatorPool.listen() as pool, AsyncExitStack() as stack:
        await join(stack, pool, model(moved, ""), model(name="a"))
        await pool.evaluate(THETAS, SEEDS)
        await until(lambda: pool.status.left_out)
        assert await values_of(pool, "a") == TRUTH


@pytest.mark.parametrize("name", ["", 2, b"v1"])
def test_a_model_must_be_named_by_a_text(name):
    with pytest.raises(ArgumentError, match="model must be a name"):
        SimulatorPool.listen(model=name)
    with pytest.raises(ArgumentError, match="model must be a name"):
        SimulatorPool.connect("tcp://127.0.0.1:7000", model=name)
