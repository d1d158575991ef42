"""The test of ranks, which judges the workers of a model that is not repeatable."""

import random

import pytest

from nestopt.backends.batch import Batch, Outcomes
from nestopt.backends.orders import BatchOrder, Chunk
from nestopt.backends.reference import Reference
from nestopt.backends.worker_check import Outcome, WorkerCheck
from nestopt.problem.goals import Goal

pytestmark = [pytest.mark.anyio, pytest.mark.parametrize("anyio_backend", ["asyncio"])]

GOAL = Goal([("value", 1, 0.1)])
NOISES = {
    "normal": lambda rng: rng.gauss(0, 1),
    "skewed": lambda rng: rng.lognormvariate(0, 2),
    "rare": lambda rng: float(rng.random() < 0.05),
}


async def judge(noise, rng, shift=0.0):
    async def run(theta, seed):
        return Outcomes([theta["x"] + noise(rng) + shift])

    reference = Reference()
    reference.serve(GOAL, repeatable=False)
    chunk = Chunk(BatchOrder(Batch([{"x": x} for x in range(32)], range(32))), range(32))
    reference.note(chunk, Outcomes([x + noise(rng) for x in range(32)]), seconds=0.001)
    return (await WorkerCheck(reference, run).judge(5)).outcome


@pytest.mark.parametrize("noise", NOISES)
async def test_an_unchanged_model_is_never_left_out(noise):
    rng = random.Random(1)
    assert {await judge(NOISES[noise], rng) for _ in range(100)} == {Outcome.SAME}


async def test_a_shift_of_four_deviations_is_found():
    rng = random.Random(1)
    assert {await judge(NOISES["normal"], rng, shift=4) for _ in range(20)} == {Outcome.SHIFTED}
