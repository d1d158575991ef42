"""A large pool whose workers come and go: how busy they are, and its holds on the event loop.

From the root of the repository:

    python -m benchmarks.bridge.churn
"""

import argparse
import gc
import logging
import random
import sys
import time
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import anyio

import nestopt
from tests.backends.zeromq.chaos import LOOPBACK, cable_to, serve_bare

RUN_SECONDS = 1.0
RUNS_BETWEEN_REPLACEMENTS = 10
RUNS_IN_A_BATCH = 10
BATCHES = 3


@dataclass
class Holds:
    """The longest gap between two ticks of a 1 ms timer, by the clock and in the loop's CPU time.

    On a busy machine the clock also counts the turns of other programs.
    """

    clock: float = 0.0
    cpu: float = 0.0

    def __str__(self):
        return f"{1000 * self.cpu:.0f} ms | {1000 * self.clock:.0f} ms"


@asynccontextmanager
async def watching_the_loop():
    holds = Holds()

    async def tick():
        while True:
            clock = time.perf_counter()
            cpu = time.thread_time()
            await anyio.sleep(0.001)
            holds.clock = max(holds.clock, time.perf_counter() - clock)
            holds.cpu = max(holds.cpu, time.thread_time() - cpu)

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(tick)
        await anyio.sleep(0.01)
        yield holds
        tasks.cancel_scope.cancel()


async def until(condition):
    with anyio.fail_after(120):
        while not condition():  # noqa: ASYNC110
            await anyio.sleep(0.05)


@asynccontextmanager
async def crowded_pool(workers):
    async with nestopt.SimulatorPool.listen(LOOPBACK) as pool:
        argv = [sys.executable, Path(__file__).with_name("crowd.py"), pool.endpoint, str(workers)]
        async with await anyio.open_process(argv, stdout=None, stderr=None) as crowd:
            await until(lambda: pool.status.workers == workers)
            # The pool compares its workers with each other when they first have work.
            await pool.evaluate([{"seconds": RUN_SECONDS}] * 2 * workers, range(2 * workers))
            yield pool, crowd


async def busy_under_churn(workers):
    """Give the share of the workers' time that went into results which were used."""

    async def replace():
        await anyio.sleep(RUNS_BETWEEN_REPLACEMENTS * RUN_SECONDS / 2)
        while True:
            await crowd.stdin.send(b"%d\n" % (workers // 10))
            await anyio.sleep(RUNS_BETWEEN_REPLACEMENTS * RUN_SECONDS)

    rng = random.Random(1)
    size = RUNS_IN_A_BATCH * workers
    batches = [
        [{"seconds": RUN_SECONDS * rng.uniform(0.5, 1.5)} for _ in range(size)]
        for _ in range(BATCHES)
    ]
    async with (
        crowded_pool(workers) as (pool, crowd),
        watching_the_loop() as holds,
        anyio.create_task_group() as tasks,
    ):
        tasks.start_soon(replace)
        slept = 0.0
        start = time.perf_counter()
        for thetas in batches:
            slept += (await pool.evaluate(thetas, range(size))).sum()
        share = slept / workers / (time.perf_counter() - start)
        lost = pool.status.failed
        tasks.cancel_scope.cancel()
    return f"{lost} busy workers replaced; {share:.1%} busy | {holds}"


async def all_leave(workers):
    """Kill every worker in the middle of a replication, and time the pool's work on that."""
    async with crowded_pool(workers) as (pool, crowd), anyio.create_task_group() as tasks:
        tasks.start_soon(pool.evaluate, [{"seconds": 600}] * workers, range(workers))
        await until(lambda: pool.status.busy == workers)
        async with watching_the_loop() as holds:
            start = time.thread_time()
            crowd.kill()
            await until(lambda: not pool.status.workers)
            seconds = time.thread_time() - start
        tasks.cancel_scope.cancel()
    return f"{seconds:.2f} s of CPU time | {holds}"


async def two_cuts():
    """Time 300 replications of a second on two workers with 50 slots, which are cut off twice."""

    async def sleep(theta, seed):
        await anyio.sleep(RUN_SECONDS)
        return seed

    async def cut():
        for _ in range(2):
            await until(lambda: pool.status.busy > 50)
            await anyio.sleep(RUN_SECONDS / 2)
            cable.cut()
            await until(lambda: not pool.status.workers)

    async with (
        nestopt.SimulatorPool.listen(LOOPBACK) as pool,
        cable_to(pool.endpoint) as cable,
        anyio.create_task_group() as tasks,
    ):
        for _ in range(2):
            tasks.start_soon(serve_bare, sleep, cable.address, 50)
        await until(lambda: pool.status.workers == 100)
        tasks.start_soon(cut)
        async with watching_the_loop() as holds:
            start = time.perf_counter()
            await pool.evaluate([{}] * 300, range(300))
            seconds = time.perf_counter() - start
        lost = pool.status.failed
        tasks.cancel_scope.cancel()
    return f"{lost} connections lost; {seconds:.1f} s | {holds}"


async def main(workers):
    print("| workers | event | measured | longest hold, CPU time | by the clock |")
    print("|--:|---|---|--:|--:|")
    print(f"| {workers:,} | churn | {await busy_under_churn(workers)} |", flush=True)
    for count in workers, 4 * workers:
        print(f"| {count:,} | all leave | {await all_leave(count)} |", flush=True)
    print(f"| 2 of 50 slots | two cuts | {await two_cuts()} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1000)
    parser.add_argument("--loop", choices=["asyncio", "trio"], default="asyncio")
    parser.add_argument("--no-full-collections", action="store_true", help="of garbage")
    parser.add_argument("--freeze", action="store_true", help="call gc.freeze after the imports")
    options = parser.parse_args()
    if options.freeze:
        gc.freeze()
    if options.no_full_collections:
        gc.set_threshold(*gc.get_threshold()[:2], 2**31 - 1)
    logging.getLogger("nestopt").setLevel(logging.ERROR)
    anyio.run(main, options.workers, backend=options.loop)
