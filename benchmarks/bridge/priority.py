"""How long 10 replications wait while 10 searches share 2 workers, with and without a priority.

The count is of the searches' replications that end while the call is under way. With a priority,
those are the 2 that were running, and any that one worker runs while the other has the call's last.
The second table gives what it costs the others that a view with a higher priority exists.
"""

import argparse
import statistics
import time
from functools import partial

import anyio
from model import command, no_op
from speed import rate

import nestopt

SEARCHES = 10
WORKERS = 2
THETAS = [{"x": x, "y": 0} for x in range(10)]
SEEDS = range(10)


async def search_for_ever(pool, seed):
    space = nestopt.Space({"x": nestopt.Integer(0, 999), "y": nestopt.Integer(0, 999)})
    while True:
        await nestopt.minimize(pool, space, indifference=0.5, method=nestopt.NPRinott(), seed=seed)


async def what_if(pool, simulator):
    """Give the seconds of one call, and how many other replications ended meanwhile."""
    while not pool.status.queued:  # noqa: ASYNC110
        await anyio.sleep(0.01)
    before = pool.status.completed
    start = time.perf_counter()
    values = await simulator.evaluate(THETAS, SEEDS)
    seconds = time.perf_counter() - start
    assert list(values) == list(map(no_op, THETAS, SEEDS))
    return seconds, pool.status.completed - before - len(THETAS)


async def waits(run_seconds, priority, rounds):
    """Measure calls on a view with a priority, or with None on the pool itself."""
    launched = nestopt.SimulatorPool.launch(command("steady", run_seconds), workers=WORKERS)
    async with launched as pool, anyio.create_task_group() as searches:
        simulator = pool if priority is None else pool.view(priority=priority)
        for seed in range(SEARCHES):
            searches.start_soon(search_for_ever, pool, seed)
        measured = []
        for number in range(rounds):
            # Calls come at different moments of the replications that are running.
            await anyio.sleep(1 + run_seconds * number / rounds)
            measured.append(await what_if(pool, simulator))
        searches.cancel_scope.cancel()
    seconds, others = zip(*measured, strict=True)
    return statistics.median(seconds), statistics.median(others), max(others)


async def share_of_speed(kind, count, rounds):
    """Give the rate of a pool that has a view with a higher priority, over that of one without."""
    launch = partial(nestopt.SimulatorPool.launch, command(*kind))
    async with launch() as plain, launch() as outranked:
        outranked.view(priority=1)
        ratios = [
            await rate(outranked.evaluate, count) / await rate(plain.evaluate, count)
            for _ in range(rounds)
        ]
    return statistics.median(ratios)


async def main(rounds):
    print("| one replication | the call is made on | seconds | others meanwhile | at most |")
    print("|---|---|--:|--:|--:|")
    callers = {None: "the pool", 0: "`pool.view()`", 1: "`pool.view(priority=1)`"}
    for run_seconds in 0.1, 0.001:
        for priority, name in callers.items():
            seconds, others, most = await waits(run_seconds, priority, rounds)
            figures = f"{seconds:.3f} | {others:.0f} | {most}"
            print(f"| {1000 * run_seconds:g} ms | {name} | {figures} |", flush=True)

    print("\n| one replication | speed below a higher priority |\n|---|--:|")
    for name, kind, count in ("1 ms", ["steady", 0.001], 1000), ("no time", ["nestopt"], 100_000):
        print(f"| {name} | {await share_of_speed(kind, count, rounds):.2f}× |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    anyio.run(main, parser.parse_args().rounds)
