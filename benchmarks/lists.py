"""What list outputs cost in time and memory, beside a plain loop that keeps the same arrays.

python benchmarks/lists.py [--budget 2000]

Each figure is from a fresh process. The model does nothing but draw its list, which is the hardest
case. Time is the whole study's processor time. Memory is what the lists add to the peak, beyond
that of the same study with a list of one item. The last line is from a study that is killed.
"""

import argparse
import multiprocessing
import resource
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import anyio
import numpy as np

import nestopt
from nestopt.journal import count_replications

LENGTHS = (100, 1000, 10_000)
SPACE = nestopt.Space({name: nestopt.Integer(0, 99) for name in "abc"})
QUANTILE = "quantile(waits, 0.9)"
# The name of each case, its objective, and whether it has a journal.
CASES = {
    "unused, with a journal": ("wait", True),
    "unused Python lists, with a journal": ("wait_of_a_list", True),
    "mean, with a journal": ("mean(waits)", True),
    "quantile, with a journal": (QUANTILE, True),
    "quantile, without one": (QUANTILE, False),
}
TICK_SECONDS = 0.005
MORE = 100


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int
    replications: int
    longest_stall: float = 0.0


def model(length, log, objective, theta, seed):
    distance = sum(abs(value - 60) for value in theta.values()) / 100
    # Each design draws its own numbers, so that no two lists are equal and held only once.
    generator = np.random.default_rng([seed, *theta.values()])
    waits = generator.exponential(1 + distance, length)
    if log is not None:
        with open(log, "a") as file:
            print(time.time(), file=file)
    if objective == "wait_of_a_list":
        return {"waits": waits.tolist(), objective: waits[0]}
    return {"waits": waits, "wait": waits[0]}


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def plain_loop(length, budget):
    start = time.process_time()
    theta = {"a": 1, "b": 2, "c": 3}
    kept = [model(length, None, "wait", theta, seed)["waits"] for seed in range(budget)]
    return Cost(time.process_time() - start, peak_bytes(), len(kept))


async def watched_search(length, budget, objective, journal, log):
    longest = 0.0

    async def watch_the_loop():
        nonlocal longest
        while True:
            before = time.perf_counter()
            await anyio.sleep(TICK_SECONDS)
            longest = max(longest, time.perf_counter() - before - TICK_SECONDS)

    start = time.process_time()
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(watch_the_loop)
        result = await nestopt.minimize(
            partial(model, length, log, objective),
            SPACE,
            objective=objective,
            indifference=1e-4,
            budget=budget,
            seed=1,
            journal=journal,
        )
        tasks.cancel_scope.cancel()
    return Cost(time.process_time() - start, peak_bytes(), result.replications, longest)


def search(length, budget, objective, journal, log=None):
    return anyio.run(watched_search, length, budget, objective, journal, log)


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def costs_of_studies(length, budget, folder):
    """Run each case, and then go on from each journal with a little more budget."""
    costs = {}
    for name, (objective, has_journal) in CASES.items():
        journal = folder / "run.db" if has_journal else None
        costs[name] = alone(search, length, budget, objective, journal)
        if has_journal:
            costs[f"{name}, going on"] = alone(search, length, budget + MORE, objective, journal)
            journal.unlink()
    return costs


def seconds_lost_to_a_kill(length, budget, folder):
    """Kill a study half way, and give the age of the oldest result that was not stored."""
    journal = folder / "killed.db"
    log = folder / "finished.txt"
    log.touch()
    arguments = (length, budget, "wait", journal, log)
    process = multiprocessing.get_context("spawn").Process(target=search, args=arguments)
    process.start()
    while process.is_alive() and log.read_text().count("\n") < budget // 2:
        time.sleep(0.01)
    process.kill()
    killed_at = time.time()
    process.join()
    lost = log.read_text().split()[count_replications(journal) :]
    return killed_at - float(lost[0]) if lost else 0.0


def print_row(length, name, cost, own, loop):
    """The loop's arrays take 8 bytes a number, which is too little to measure at 100 items."""
    each = (cost.peak_bytes - own.peak_bytes) / (length * cost.replications)
    print(
        f"| {length:,} | {name} | {cost.replications:,} | {cost.seconds:.1f} | "
        f"{cost.seconds / loop.seconds:.0f} | {cost.peak_bytes / 1e6:.0f} | {each:.1f} | "
        f"{each / 8:.1f} | {cost.longest_stall:.2f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=2000)
    budget = parser.parse_args().budget
    folder = Path(tempfile.mkdtemp())
    try:
        own = costs_of_studies(1, budget, folder)
        print(
            "| items | case | replications | processor s | time / loop's | peak MB | "
            "added bytes a number | added memory / loop's | longest stall, s |"
        )
        for length in LENGTHS:
            loop = alone(plain_loop, length, budget)
            peak = loop.peak_bytes / 1e6
            print(f"| {length:,} | plain loop | {budget:,} | {loop.seconds:.2f} | 1 | {peak:.0f} |")
            for name, cost in costs_of_studies(length, budget, folder).items():
                print_row(length, name, cost, own[name], loop)
        lost = seconds_lost_to_a_kill(LENGTHS[-1], budget, folder)
        print(f"A kill lost the last {lost:.2f} s of work.")
    finally:
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
