"""A worker that its history has spoiled is replaced or left out, and no design is blamed for it."""

import itertools
from contextlib import AsyncExitStack

import anyio
import pytest

import nestopt
from nestopt import Integer, SimulationError, SimulatorPool, Space
from nestopt.backends.batch import Batch
from nestopt.backends.queued import opened
from nestopt.backends.zeromq import vetting
from tests.backends.zeromq.support import (
    PATIENCE,
    are_fully_checked,
    new_address,
    one_loop,
    python,
    serving,
    until,
)
from tests.support import ROOT

pytestmark = [pytest.mark.anyio, one_loop]

LINE = Space({"x": Integer(0, 9)})
QUICK = {"indifference": 0.5, "budget": 100, "seed": 1}
# A worker that starts in milliseconds. A job's "do" says what happens to it.
FRAGILE = python("""
import os, sys, msgpack, zmq

seats = os.environ.get("SEAT")
try:
    is_spoiled = bool(seats) and not open(seats, "x")
except FileExistsError:
    is_spoiled = True
calls = 0

def model(theta, seed):
    global calls, is_spoiled
    calls += 1
    do = theta.get("do")
    if do == "large" and calls > 5:
        return {"error": "MemoryError"}
    if is_spoiled or do in ("fail", "spoil") or (do == "leak" and calls > 30):
        is_spoiled = is_spoiled or do != "fail"
        return {"error": "the library is open"}
    return {"value": seed, "outputs": {"pid": os.getpid()}}

socket = zmq.Context().socket(zmq.DEALER)
socket.connect(os.environ["NESTOPT_ENDPOINT"])
greeting = {"nestopt": 1, "worker": os.environ["NESTOPT_WORKER"], "batch": int(sys.argv[1])}
while True:
    if message := socket.recv():
        job = msgpack.unpackb(message)
        values = list(map(model, job["thetas"], job["seeds"]))
        socket.send(msgpack.packb({"id": job["id"], "values": values}))
    else:
        socket.send(msgpack.packb(greeting))
""")


def fragile(workers=1, batch=64, **options):
    return SimulatorPool.launch(
        [*FRAGILE, str(batch)], workers=workers, start_timeout=60, **options
    )


async def run(pool, *actions):
    """Run one replication for each action, as a search would, and check those that worked."""
    batch = Batch([{"do": action} for action in actions], range(len(actions)))
    with anyio.fail_after(120):
        await pool._replicate(batch)
    assert all(batch.values[place] == place for place in batch.outputs)
    assert len(batch.outputs) + len(batch.failures) == len(batch)
    return batch


@pytest.mark.slow
@pytest.mark.parametrize(("workers", "batch"), [(1, 1), (2, 64)])
async def test_only_the_design_that_spoils_a_worker_is_blamed(workers, batch):
    actions = ["spoil", *["run"] * 20, "spoil", "fail", *["run"] * 20, "spoil"]
    async with opened(pool := fragile(workers, batch)):
        assert sorted((await run(pool, *actions)).failures) == [0, 21, 22, 43]
        assert not (await run(pool, "run", "run")).failures


@pytest.mark.slow
async def test_workers_that_wear_out_together_fail_nothing():
    async with opened(pool := fragile(workers=2, batch=1)):
        assert not (await run(pool, *["leak"] * 100)).failures
        assert pool.status.failed >= 2


@pytest.mark.slow
async def test_a_worker_without_memory_is_replaced_though_small_designs_still_work():
    async with opened(pool := fragile()):
        assert not (await run(pool, *["run"] * 6, "large", *["run"] * 6)).failures


async def test_a_sound_worker_stays_when_designs_fail():
    async with opened(pool := fragile()):
        batch = await run(pool, "run", "fail", "run", *["fail"] * 5, "run", "fail")
        assert sorted(batch.failures) == [1, 3, 4, 5, 6, 7, 9]
        assert len({outputs["pid"] for outputs in batch.outputs.values()}) == 1


@pytest.mark.slow
async def test_a_worker_that_is_broken_from_its_start_leaves_the_work_to_the_other(tmp_path):
    async with opened(pool := fragile(workers=2, env={"SEAT": str(tmp_path / "seat")})):
        # There is nothing to check with until one replication has worked.
        while not (await run(pool, "run", "run")).outputs:
            pass
        while pool.status.failed < 2:
            assert not (await run(pool, *["run"] * 20)).failures


@pytest.mark.slow
async def test_a_model_that_never_works_is_not_started_again_and_again(monkeypatch):
    monkeypatch.setattr(vetting, "_MOST_REPLACED_UNCHECKED", 2)
    async with opened(pool := fragile()):
        assert len((await run(pool, *["fail"] * 300)).failures) == 300


@pytest.mark.parametrize("order", ["ab", "ba"])
async def test_a_spoiled_worker_that_was_not_launched_rests_and_comes_back(
    monkeypatch, caplog, order
):
    monkeypatch.setattr(vetting, "_REST_SECONDS", 0.01)
    broken = set()

    def worker(name):
        async def model(theta, seed):
            if name in broken:
                raise OSError("The disk is full.")
            await anyio.sleep(0.002)
            return {"value": seed, "by": name}

        return model

    pool = SimulatorPool.listen(address := new_address())
    async with opened(pool), AsyncExitStack() as stack:
        for count, name in enumerate(order, 1):
            await stack.enter_async_context(serving(worker(name), address))
            await until(lambda count=count: pool.status.workers == count)
        designs = itertools.count()

        async def work_until(condition):
            """Run new designs, until a condition holds of the names of those who ran them."""
            with anyio.fail_after(PATIENCE):
                while True:
                    batch = await run(pool, *itertools.islice(designs, 8))
                    assert not batch.failures
                    if condition({outputs["by"] for outputs in batch.outputs.values()}):
                        return

        # A worker that broke while it was being compared would be left out as another model.
        await work_until(lambda names: names == {"a", "b"} and are_fully_checked(pool))
        broken.add("a")
        await work_until(lambda names: "other workers take its work" in caplog.text)
        broken.clear()
        await work_until(lambda names: "a" in names)
        # This is an outage, which is not the pool's to hide.
        broken.update("ab")
        assert len((await run(pool, *["run"] * 8)).failures) == 8


def wearing_out():
    calls = []

    def model(*, x):
        calls.append(x)
        if len(calls) > 30:
            raise MemoryError
        return abs(x - 6) + 0.0

    return model


def left_open():
    """Make a model that fails at x = 2, and for every design after that."""
    library = {"is open": False}

    def model(*, x):
        if library["is open"]:
            raise RuntimeError("The library is open already.")
        library["is open"] = True
        cost = abs(x - 6) + 0 / (x - 2)
        library["is open"] = False
        return cost

    return model


@pytest.mark.slow
@pytest.mark.heavy
async def test_a_function_that_runs_out_of_memory_is_told_to_use_a_worker_which_helps(caplog):
    terms = QUICK | {"budget": 50, "outage_wait": 0}
    with pytest.raises(SimulationError, match=r"has stopped working.*set workers=1"):
        await nestopt.minimize(wearing_out(), LINE, **terms)
    result = await nestopt.minimize(wearing_out(), LINE, workers=1, **terms)
    assert result == await nestopt.minimize(lambda x: abs(x - 6), LINE, **terms)
    assert "ran out of memory, and is started again" in caplog.text


@pytest.mark.slow
@pytest.mark.heavy
async def test_a_function_that_an_error_spoils_gives_the_result_of_a_sound_one(caplog):
    terms = QUICK | {"on_failure": "infeasible", "outage_wait": 0}
    result = await nestopt.minimize(left_open(), LINE, workers=1, **terms)
    assert result == await nestopt.minimize(lambda x: left_open()(x=x), LINE, **terms)
    assert (result.best, result.set_aside) == ({"x": 6}, 1)
    assert "seems to be down" not in caplog.text


@pytest.mark.slow
@pytest.mark.heavy
async def test_an_outage_is_still_declared_when_new_workers_fail_too(tmp_path):
    licence = tmp_path / "licence"
    licence.touch()
    script = (
        f"import os, sys; sys.path.insert(0, {str(ROOT / 'simulators' / 'python')!r})\n"
        f"from nestopt_worker import serve\n"
        f"serve(lambda theta, seed: theta['x'] + 0 * os.stat({str(licence)!r}).st_size, 'model')"
    )
    pool = SimulatorPool.launch(python(script), workers=2, start_timeout=60)
    with pytest.raises(SimulationError, match=r"(?s)has stopped working.*licence"):
        await nestopt.minimize(
            pool,
            Space({"x": Integer(0, 999)}),
            outage_wait=0,
            on_iteration=lambda iteration: licence.unlink(missing_ok=True),
            **QUICK | {"budget": 1000},
        )
