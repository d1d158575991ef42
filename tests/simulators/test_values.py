"""What a model sees of a design, and what the pool sees of its answer."""

import shutil

import numpy as np
import pytest

from nestopt import SimulationError
from nestopt.problem.lists import MOST_ITEMS
from tests.simulators.kits import replicate, run
from tests.support import require

pytestmark = pytest.mark.anyio

TYPED = ["c", "fortran"]
DYNAMIC = ["python", "java", "node", "r"]

# Both sides of each edge between two of msgpack's forms.
EDGES = [0, 2**5, 2**7, 2**8, 2**15, 2**16, 2**31, 2**32, 2**53 - 1]
INTEGERS = [sign * edge + step for edge in EDGES for sign in (1, -1) for step in (-1, 0, 1)]
REALS = [0.1, -2.5, 3.0, 1e300, 5e-324]
TEXTS = ["", "a b; rm x", "größe ✓ 🎲", *("x" * size for size in (31, 32, 255, 256, 70_000))]
SEEDS = [0, 1, 127, 128, 255, 256, 65_535, 65_536, 2**31 - 1]
# A kit has to step over all of these to reach the variable that it wants.
CLUTTER = {"xx": [1, "x", None, 2.5, True], "x ": -40_000, "": "do", "größe": list(range(20))}


async def ask(kit, cases):
    thetas = [{**CLUTTER, "do": action, "x": x} for action, x in cases]
    async with kit.launch(kit.probe) as pool:
        batch = await replicate(pool, thetas, range(len(thetas)))
        assert pool.status.failed == 0
    return batch


def echoes(batch):
    assert batch.failures == {}
    return [batch.outputs[position]["x"] for position in range(len(batch))]


@pytest.mark.slow
@pytest.mark.parametrize("language", DYNAMIC)
async def test_every_kind_of_value_comes_back_as_it_was_sent(kit):
    arrays = [[], [3, 1, 2], ["b", "a"], [1, "a", None, True, 0.5], list(range(300))]
    values = [True, False, None, *INTEGERS, *REALS, *TEXTS, *arrays]
    seen = echoes(await ask(kit, [("echo", value) for value in values]))
    assert seen == values
    assert list(map(type, seen[:2])) == [bool, bool]


@pytest.mark.parametrize("language", TYPED)
async def test_every_kind_of_value_can_be_read(kit):
    cases = [
        *(("integer", x, x) for x in [*INTEGERS, 3.0, -(2**63)]),
        *(("real", x, x) for x in [*INTEGERS, *REALS, 2**63]),
        *(("text", x, x) for x in TEXTS),
        ("boolean", True, 1),
        ("boolean", False, 0),
        ("nil", None, 1),
        ("nil", 0, 0),
        ("second", [1, "b", None], "b"),
        ("weigh", [], 0),
        ("weigh", [3, -1, 0.5], 2.5),
        ("weigh", [1] * 300, 300 * 301 / 2),
    ]
    batch = await ask(kit, [(action, x) for action, x, _ in cases])
    assert echoes(batch) == [expected for _, _, expected in cases]


@pytest.mark.parametrize("language", TYPED)
async def test_a_value_of_the_wrong_kind_is_an_error_and_never_a_misreading(kit, language):
    cases = [
        ("integer", 2.5, "is not a 64-bit integer"),
        ("integer", 1e30, "is not a 64-bit integer"),
        ("integer", 2**63, "is not a 64-bit integer"),
        ("real", "3", "is not a number"),
        ("real", True, "is not a number"),
        ("real", None, "is not a number"),
        ("text", 3, "is not text"),
        ("boolean", 1, "is not a boolean"),
        ("weigh", 3, "is not an array"),
        ("second", ["a"], "has no such item"),
    ]
    if language == "fortran":
        cases += [("short", 2**31, "is too large"), ("brief", "x" * 21, "is too long")]
    batch = await ask(kit, [(action, x) for action, x, _ in cases])
    for position, (_, _, complaint) in enumerate(cases):
        assert f"variable x {complaint}" in str(batch.error(position))


@pytest.mark.slow
@pytest.mark.parametrize("language", DYNAMIC)
async def test_native_arrays_are_sent_and_what_is_no_number_is_an_error(kit):
    batch = await ask(kit, [("nothing", 0), ("unsendable", 0), ("native", 1.5)])
    assert sorted(batch.failures) == [0, 1]
    assert (batch.values[2], batch.outputs[2]) == (1.5, {"x": [0, 1, 2]})


@pytest.mark.slow
async def test_a_list_of_numbers_arrives_whole_up_to_the_limit(kit):
    lengths = [0, 1, 2, 1000, 1001, 10_000, MOST_ITEMS]
    async with kit.launch(kit.probe, retries=0) as pool:
        for length in lengths:
            outputs = await pool.outputs({"do": "list", "x": length}, 7)
            assert outputs == {"value": 7, "x": ((np.arange(length) - 3) / 7).tolist()}
        with pytest.raises(SimulationError, match="1,500,001 numbers in packed lists"):
            await pool.outputs({"do": "list", "x": 1_500_001}, 7)


async def test_errors_and_infeasible_designs_leave_the_others_alone(kit):
    cases = [("plain", 2.5), ("error", "no licence für"), ("infeasible", "s > S"), ("nan", 0)]
    batch = await ask(kit, [*cases * 50, ("error", "ü" * 30_000), ("infeasible", "")])
    for start in range(0, 200, 4):
        assert batch.values[start] == 2.5
        assert not batch.outputs.get(start)
        assert "no licence für" in str(batch.error(start + 1))
        assert "s > S" in str(batch.error(start + 2))
        assert [batch.failures[start + i].infeasible for i in (1, 2, 3)] == [False, True, False]
    assert "üüü" in str(batch.error(200))
    assert batch.failures[201].infeasible


@pytest.mark.slow
async def test_outputs_come_with_or_without_a_value(kit):
    batch = await ask(kit, [("outputs", 2.5), ("real", 4), ("output", 7), ("empty", 0)] * 20)
    for start in range(0, 80, 4):
        outputs = [batch.outputs.get(start + step) for step in range(4)]
        assert outputs == [{"x": 2.5, "seed": start}, {"x": 4}, {"x": 7}, None]
        assert batch.values[start + 1] == start + 1
        failures = [batch.failures[start + step] for step in (0, 2, 3)]
        assert [failure.only_outputs for failure in failures] == [True, True, False]
        assert "malformed" not in failures[2].reason


@pytest.mark.slow
async def test_seeds_arrive_whole_beside_many_variables(kit):
    theta = {**{f"v{i}": i for i in range(40)}, "do": "real", "x": 1}
    async with kit.launch(kit.probe) as pool:
        assert (await pool.evaluate([theta] * len(SEEDS), SEEDS)).tolist() == SEEDS
        assert await pool._identify() == "probe"


@pytest.mark.slow
@pytest.mark.parametrize("language", ["python", "c"])
async def test_a_batch_whose_reply_would_be_too_large_comes_back_in_parts(kit):
    # Fast replications first, so that the batches are large when the long outputs begin.
    thetas = [{"do": "plain", "x": 1}] * 5000 + [{"do": "long", "x": 1}] * 200
    async with kit.launch(kit.probe) as pool:
        batch = await replicate(pool, thetas, range(len(thetas)))
        assert pool.status.failed == 0
    assert batch.failures == {}
    assert [len(outputs["x"]) for outputs in batch.outputs.values()] == [50_000] * 200


@pytest.mark.slow
@pytest.mark.parametrize("language", ["c"])
def test_the_header_is_also_cpp(kit):
    require(shutil.which("c++"), "a C++ compiler")
    run(kit.folder, "c++", "-x", "c++", "-fsyntax-only", "-Wall", "-Wextra", "-Werror", "probe.c")
