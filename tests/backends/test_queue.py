import random

import anyio
import pytest

from nestopt.backends.batch import Batch, Outcomes
from nestopt.backends.pace import Pace
from nestopt.backends.queue import Lost, WorkQueue
from nestopt.backends.queued import QueuedBackend, opened
from nestopt.backends.seats import work
from nestopt.errors import ArgumentError, PoolError, SimulationError

pytestmark = pytest.mark.anyio


class Crew(QueuedBackend):
    def __init__(self, attempt, most=1, **options):
        super().__init__(**options)
        self.attempt, self.most = attempt, most

    async def _operate(self, queue, ready):
        async with anyio.create_task_group() as tasks:
            for _ in range(self._workers):
                tasks.start_soon(work, queue, self.attempt, self.most)
            ready()


async def echo(chunk):
    return Outcomes([float(seed) for seed in chunk.seeds])


@pytest.mark.parametrize(
    ("each", "size"), [(10, 1), (0.02, 1), (1e-3, 9), (1e-4, 99), (1e-7, 4096)]
)
def test_chunks_settle_at_the_target_time_and_shrink_at_once(each, size):
    pace = Pace(0.01)
    assert pace.size == 1
    for _ in range(10):
        pace.record(pace.size, pace.size * each + 5e-5)
    assert pace.size == size
    pace.record(1, 5.0)
    assert pace.size == 1


async def test_a_small_batch_does_not_wait_for_a_large_one():
    order = []

    async def attempt(chunk):
        order.extend(chunk.seeds)
        return await echo(chunk)

    async with Crew(attempt) as crew, anyio.create_task_group() as tasks:
        tasks.start_soon(crew.evaluate, [{}] * 200, range(200))
        tasks.start_soon(crew.evaluate, [{}] * 3, range(1000, 1003))
    assert order.index(1002) < 20


async def test_every_replication_is_finished_once_whatever_becomes_of_its_chunks():
    rng, queue, heard = random.Random(1), WorkQueue(10**6, None, 0.01), []
    batches = [
        Batch([{}] * n, range(n), lambda positions, _: heard.extend(positions))
        for n in (1, 70, 5000)
    ]
    async with anyio.create_task_group() as tasks:
        for batch in batches:
            tasks.start_soon(queue.run, batch)
        await anyio.wait_all_tasks_blocked()
        held = []
        while held := held + list(filter(None, [queue.take(rng.randint(1, 200)) for _ in "ab"])):
            chunk, fate = held.pop(rng.randrange(len(held))), rng.random()
            if fate < 0.1:
                queue.lose(chunk, "Lost")
            elif fate < 0.2:
                queue.give_back(chunk)
            else:
                values = list(map(float, chunk.seeds))[: rng.randint(1, len(chunk))]
                queue.finish(chunk, Outcomes(values), 1e-5)
    assert sorted(heard) == sorted(position for batch in batches for position in batch.seeds)
    assert all(batch.values.tolist() == list(batch.seeds) for batch in batches)


async def test_only_a_replication_that_fails_alone_is_charged():
    alone, together = [], []

    async def attempt(chunk):
        if 700 in chunk.seeds:
            (alone if len(chunk) == 1 else together).append(chunk)
            raise Lost("It broke", "last words")
        return await echo(chunk)

    batch = Batch([{}] * 1000, range(1000))
    async with Crew(attempt, most=64, retries=1) as crew:
        await crew._replicate(batch)
    assert (len(together), len(alone), list(batch.failures)) == (1, 2, [700])
    assert str(batch.error(700)) == (
        "It broke on each of 2 tries at {}, seed 700.\nIts last output: last words"
    )


@pytest.mark.usefixtures("_quick_retries")
async def test_a_timeout_cancels_the_attempt():
    async def hang(chunk):
        chunk.last_words = lambda: "still thinking"
        await anyio.sleep_forever()

    async with Crew(hang, timeout=0.01) as crew:
        with pytest.raises(SimulationError, match=r"0\.01 s on each of 3 tries.*\n.*thinking"):
            await crew({}, 1)


@pytest.mark.parametrize("batched", [True, False])
async def test_a_cancel_withdraws_waiting_work_and_stops_running_work(batched):
    seen = []

    async def attempt(chunk):
        seen.extend(chunk.seeds)
        if chunk.seeds[0] < 100:
            await anyio.sleep_forever()
        return await echo(chunk)

    async with Crew(attempt) as crew:
        async with anyio.create_task_group() as tasks:
            for seeds in [range(50)] if batched else range(50):
                tasks.start_soon(*((crew.evaluate, [{}] * 50) if batched else (crew, {})), seeds)
            await anyio.wait_all_tasks_blocked()
            tasks.cancel_scope.cancel()
        assert await crew({}, 100) == 100
    assert len(seen) == 2


async def test_an_attempts_error_goes_to_its_caller_alone():
    async def attempt(chunk):
        if chunk.seeds[0] == 1:
            raise ArgumentError("No such placeholder.")
        return await echo(chunk)

    crew = Crew(attempt)
    async with opened(crew), opened(crew):
        with pytest.raises(ArgumentError, match="placeholder"):
            await crew.evaluate([{}] * 3, range(3))
        assert await crew({}, 2) == 2
        for theta, seed in (({}, -1), ({}, 2**31), ({}, 1.5), ([1], 1)):
            with pytest.raises(ArgumentError):
                await crew(theta, seed)


async def test_a_backend_that_breaks_raises_a_plain_error_in_its_callers():
    class Broken(QueuedBackend):
        async def _operate(self, queue, ready):
            async with anyio.create_task_group():
                ready()
                await queue.next()
                raise OSError("Too many open files")

    async with Broken() as broken:
        for _ in range(2):
            with pytest.raises(PoolError, match="Too many open files"):
                await broken({}, 1)


async def test_batches_of_one_series_are_served_oldest_first_beside_others():
    order, series, gate = [], object(), anyio.Event()

    async def attempt(chunk):
        order.extend(chunk.seeds)
        await gate.wait()
        return await echo(chunk)

    async with Crew(attempt) as crew, anyio.create_task_group() as tasks:
        for first, own in (0, series), (10, series), (20, series), (100, None):
            tasks.start_soon(crew._replicate, Batch([{}] * 10, range(first, first + 10), None, own))
            await anyio.wait_all_tasks_blocked()
        gate.set()
    assert [seed for seed in order if seed < 100] == list(range(30))
    assert order.index(100) < order.index(29)
