"""The mock and a replayed journal stand wherever a pool does."""

import json
import sys
from functools import partial

import anyio
import anyio.lowlevel
import pytest

import nestopt
from nestopt import ArgumentError, Infeasible, Integer, JournalError, SimulationError, Space
from nestopt.testing import MockSimulator, replay
from tests.journal.samples import NAMES, copy_sample, query

pytestmark = pytest.mark.anyio

SPACE = Space({"x": Integer(0, 12)})
SETTINGS = {"indifference": 1, "budget": 60, "seed": 1}
SIMULATORS = {
    "mock": lambda: MockSimulator(noise=0, model="m"),
    "view of a mock": lambda: MockSimulator(noise=0, model="m").view(priority=1),
    "pool": lambda: MockSimulator(noise=0, model="m").pool(),
    "view": lambda: MockSimulator(noise=0, model="m").pool().view(model="m"),
    "command": lambda: nestopt.Command([sys.executable, "-c", "print({x} ** 2)"], model="m"),
}


@pytest.mark.parametrize("kind", SIMULATORS)
async def test_every_simulator_has_the_same_members(kind):
    async with SIMULATORS[kind]() as simulator:
        urgent = simulator.view(priority=3)
        assert isinstance(simulator, nestopt.Simulator)
        assert isinstance(urgent, nestopt.Simulator)
        assert (await urgent.evaluate([{"x": 2}, {"x": 3}], [1, 2])).tolist() == [4, 9]
        assert (simulator.model, urgent.model) == ("m", "m")
        status = simulator.status
        assert (status.workers, status.busy, status.completed, status.errors) == (1, 0, 2, 0)
        [worker] = simulator.workers
        assert (worker.model, worker.running, worker.completed) == ("m", 0, 2)
        await simulator.drain(worker.id)
        assert simulator.workers[0].drained
        with pytest.raises(ArgumentError, match="No worker has the id"):
            await simulator.drain("nobody")


async def test_draining_a_mock_waits_for_its_calls_and_later_ones_go_on():
    mock = MockSimulator(delay=lambda theta: 0.05 * theta["x"], faults=["error@x=0"])
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(mock, {"x": 1}, 1)
        while not mock.calls:
            await anyio.lowlevel.checkpoint()
        await mock.drain("0")
        assert mock.status.completed == 1
    with pytest.raises(SimulationError):
        await mock({"x": 0}, 1)
    assert [(worker.completed, worker.errors) for worker in mock.workers] == [(1, 0), (0, 1)]
    assert mock.status.busy_seconds > 0.03


async def test_a_delay_that_is_not_a_time_is_named():
    with pytest.raises(SimulationError, match="delay must be at least 0"):
        await MockSimulator(delay=lambda theta: -1)({"x": 1}, 1)


async def test_two_mocks_share_a_pool_as_the_refusal_advises():
    depot = MockSimulator(lambda theta: 1, noise=0, model="depot")
    clinic = MockSimulator(lambda theta: 2, noise=0, model="clinic")
    with pytest.raises(ArgumentError, match="beside"):
        depot.view(model="clinic")
    async with depot.pool(workers=2, beside=[clinic]) as pool:
        assert sorted(worker.model for worker in pool.workers) == ["clinic"] * 2 + ["depot"] * 2
        assert (await pool({}, 1), await pool.view(model="clinic")({}, 1)) == (1, 2)
    for beside in clinic, [depot], [MockSimulator()], ["clinic"]:
        with pytest.raises(ArgumentError, match="beside"):
            depot.pool(beside=beside)
    assert MockSimulator().view(model="any").model == "any"


def test_a_search_opens_the_pool_of_a_mock_as_often_as_needed():
    pool = MockSimulator().pool(workers=2)
    calm = nestopt.minimize_sync(MockSimulator(), SPACE, **SETTINGS)
    assert [nestopt.minimize_sync(pool, SPACE, **SETTINGS) for _ in range(2)] == [calm, calm]


@pytest.mark.parametrize(
    "make",
    [lambda name: MockSimulator(model=name), lambda name: nestopt.named(name)(lambda x: x)],
)
def test_a_journal_knows_a_model_by_its_name(make, tmp_path):
    run = partial(nestopt.minimize_sync, space=SPACE, journal=tmp_path / "run.db", **SETTINGS)
    assert run(make("v1")) == run(make("v1"))
    with pytest.raises(JournalError, match="was 'v1' and is now 'v2'"):
        run(make("v2"))


def test_named_says_what_it_needs():
    with pytest.raises(ArgumentError, match="in quotes"):
        nestopt.named(len)
    with pytest.raises(ArgumentError, match="partial"):
        nestopt.named("v2")(SPACE.__contains__)
    assert nestopt.named("v2")(partial(SPACE.__contains__)).model == "v2"


def ward(theta, seed):
    if theta["x"] == 3:
        raise Infeasible("No room.")
    if seed % 11 == 0:
        raise RuntimeError("It broke.")
    waits = [theta["x"] + (seed + patient) % 7 / 4 for patient in range(300)]
    return {"cost": (theta["x"] - 4) ** 2 + seed % 5 / 4, "waits": waits, "few": [1, 2], "by": "a"}


async def outcome(simulator, theta, seed):
    try:
        return await simulator.outputs(theta, seed)
    except SimulationError as error:
        return error.reason, error.output


async def test_a_replay_gives_the_same_result_outputs_and_failures(tmp_path):
    path = tmp_path / "run.db"
    settings = SETTINGS | {"objective": "cost + mean(waits)", "on_failure": "skip", "budget": 100}
    recorded = await nestopt.minimize(ward, SPACE, journal=path, **settings)
    content = path.read_bytes()
    simulator = replay(path)
    assert await nestopt.minimize(simulator, SPACE, **settings) == recorded
    assert simulator.model == "ward"

    kinds = set()
    for text, seed in query(path, "SELECT theta, seed FROM replications"):
        theta = json.loads(text)
        found = await outcome(simulator, theta, seed)
        if isinstance(found, dict):
            assert found == ward(theta, seed)
            kinds.add("outputs")
        else:
            kinds.add(found[1].splitlines()[-1])
    assert kinds == {"outputs", "No room.", "RuntimeError: It broke."}
    assert path.read_bytes() == content


@pytest.mark.parametrize("on_failure", ["raise", "skip", "infeasible"])
def test_what_a_journal_lacks_ends_a_search_and_the_advice_helps(on_failure, tmp_path):
    run = partial(nestopt.minimize_sync, space=SPACE, on_failure=on_failure, **SETTINGS)
    recorded = run(MockSimulator(), journal=tmp_path / "run.db")
    with pytest.raises(SimulationError, match=r"(?s)run.db holds no replication.*the seed \(1\)"):
        run(replay(tmp_path / "run.db"), seed=2)
    assert run(replay(tmp_path / "run.db"), seed=1) == recorded


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
@pytest.mark.parametrize("name", NAMES)
async def test_journals_of_the_releases_are_replayed(name, tmp_path, anyio_backend):
    path = copy_sample(name, tmp_path / "run.db")
    simulator = replay(path)
    rows = query(path, "SELECT theta, seed, value, failure FROM replications")
    last = {(text, seed): (value, failure) for text, seed, value, failure in rows}
    assert last
    for (text, seed), (value, failure) in last.items():
        found = await outcome(simulator, json.loads(text), seed)
        if failure is None:
            assert found.get("value") == value
        else:
            assert found[0] == json.loads(failure)["reason"]


def test_a_replay_needs_a_journal(tmp_path):
    with pytest.raises(JournalError, match="no journal"):
        replay(tmp_path / "missing.db")
    with pytest.raises(ArgumentError, match="journal"):
        replay(3)


@pytest.mark.slow
async def test_the_mock_command_takes_a_name():
    argv = [sys.executable, "-m", "nestopt", "mock", "--model", "depot"]
    async with nestopt.SimulatorPool.launch(argv, start_timeout=120) as pool:
        assert pool.model == "depot"
