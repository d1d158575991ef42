"""Replications a second through a pool, beside its peers, with a no-op model and one worker.

Rounds alternate between the two sides of a row. The table gives the median rates, and the median
of the rounds' ratios. Every value is checked.
"""

import argparse
import asyncio
import inspect
import statistics
import time
from functools import partial

import anyio
import peers
from model import command, no_op

import nestopt
from nestopt.backends.pace import MOST_IN_CHUNK

SPACE = {"x": (0, 99), "y": (0, 99)}


async def rate(run, count):
    thetas = [{"x": n % 100, "y": n // 100 % 100} for n in range(count)]
    seeds = list(range(10**9, 10**9 + count))
    start = time.perf_counter()
    values = run(thetas, seeds)
    values = await values if inspect.isawaitable(values) else values
    seconds = time.perf_counter() - start
    assert list(values) == list(map(no_op, thetas, seeds))
    return count / seconds


async def search_rate(pool):
    space = nestopt.Space({name: nestopt.Integer(*bounds) for name, bounds in SPACE.items()})
    start = time.perf_counter()
    result = await nestopt.minimize(
        pool, space, indifference=0.5, method=nestopt.NPRinott(), seed=1
    )
    assert result.best["x"] == 0
    return result.replications / (time.perf_counter() - start)


async def from_lasting_tasks(pool, thetas, seeds):
    """Keep 1,000 calls under way, from 1,000 tasks that each make one after another."""
    values = [None] * len(seeds)

    async def call_all(numbers):
        for n in numbers:
            values[n] = await pool(thetas[n], seeds[n])

    async with anyio.create_task_group() as tasks:
        for first in range(1000):
            tasks.start_soon(call_all, range(first, len(seeds), 1000))
    return values


async def many_at_once(pool, thetas, seeds, loop):
    """Make 1,000 calls at a time, each from a new task, whose cost counts too."""
    values = [None] * len(seeds)

    async def call(n):
        values[n] = await pool(thetas[n], seeds[n])

    for start in range(0, len(seeds), 1000):
        part = range(start, min(start + 1000, len(seeds)))
        if loop == "asyncio":
            values[start : part.stop] = await asyncio.gather(
                *(pool(thetas[n], seeds[n]) for n in part)
            )
        else:
            async with anyio.create_task_group() as tasks:
                for n in part:
                    tasks.start_soon(call, n)
    return values


async def one_at_a_time(pool, thetas, seeds):
    return [await pool(theta, seed) for theta, seed in zip(thetas, seeds, strict=True)]


async def main(options):
    async def row(name, ours, peer, theirs):
        if options.only not in f"{name} {peer}":
            return
        await ours(), await theirs()
        pairs = [(await ours(), await theirs()) for _ in range(options.rounds)]
        a, b = (statistics.median(side) for side in zip(*pairs, strict=True))
        ratio = statistics.median(a / b for a, b in pairs)
        print(f"| {name} | {a:,.0f} | {peer} | {b:,.0f} | {ratio:.2f}× |", flush=True)

    print("| nestopt | a second | peer | a second | ratio |\n|---|--:|---|--:|--:|")
    async with nestopt.SimulatorPool.launch(command("nestopt")) as pool:
        evaluate = "`pool.evaluate`", partial(rate, pool.evaluate, 300_000)
        at_once = partial(many_at_once, pool, loop=options.loop)
        many = "`await pool()`, 1,000 new tasks at once", partial(rate, at_once, 30_000)
        looping = partial(rate, partial(from_lasting_tasks, pool), 30_000)
        single = "`await pool()`, one at a time", partial(rate, partial(one_at_a_time, pool), 4000)
        with peers.executor() as (mapped, submitted):
            peer = "`ProcessPoolExecutor.map`, chunks of 256"
            await row(*evaluate, peer, partial(rate, mapped, 300_000))
            submit = "`ProcessPoolExecutor.submit`", partial(rate, submitted, 4000)
            await row(*many, *submit)
            await row("`await pool()`, 1,000 lasting tasks", looping, *submit)
        with peers.bare_zeromq(MOST_IN_CHUNK) as (batched, singly):
            await row(*evaluate, "bare pyzmq, same batches", partial(rate, batched, 300_000))
            await row(*single, "bare pyzmq round trip", partial(rate, singly, 4000))
        await row("a whole `NPRinott` run", partial(search_rate, pool), *evaluate)
        if options.only in "UM-Bridge":
            with peers.um_bridge() as threaded:
                await row(*many, "UM-Bridge, 8 threads", partial(rate, threaded, 500))
        if options.only in "Dask":
            with peers.dask() as submitted:
                await row(*many, "Dask `submit`", partial(rate, submitted, 500))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--loop", choices=["asyncio", "trio"], default="asyncio")
    parser.add_argument("--only", default="", help="run the rows whose names hold this text")
    arguments = parser.parse_args()
    anyio.run(main, arguments, backend=arguments.loop)
