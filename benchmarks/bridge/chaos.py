"""Searches whose workers are killed, frozen, cut off, replaced and mislabelled at random.

Each answer must equal that of the same search without any worker. The seed fixes the series of
disturbances, though not the replications that they hit. From the root of the repository:

    python -m benchmarks.bridge.chaos
"""

import argparse
import logging
import sys
from collections import Counter

import anyio

from nestopt import NestoptError
from tests.backends.zeromq.chaos import EVENTS, POLICIES, disturbed, undisturbed

# One run in so many uses NPAdaptive, whose own work takes much longer than NPRinott's.
ADAPTIVE_EVERY = 50


async def compare(seed, on_failure, counts, limiter):
    adaptive = seed % ADAPTIVE_EVERY == 1
    async with limiter:
        expected = await undisturbed(seed, on_failure, adaptive)
        try:
            answer, events = await disturbed(seed, on_failure, adaptive)
        except* NestoptError as errors:
            answer = errors.exceptions
            events = {}
    counts.update(events)
    counts["equal"] += answer == expected
    if answer != expected:
        print(f"Seed {seed}, {on_failure}: {answer}, not {expected}.", file=sys.stderr)


async def main(runs, together, policies):
    columns = (*EVENTS, "lost with jobs")
    print(f"| `on_failure` | equal answers | {' | '.join(columns)} |")
    print("|---|--:|" + "--:|" * len(columns))
    limiter = anyio.CapacityLimiter(together)
    different = 0
    for on_failure in policies:
        counts = Counter()
        # Each policy meets other disturbances.
        first = runs * POLICIES.index(on_failure)
        async with anyio.create_task_group() as tasks:
            for seed in range(first, first + runs):
                tasks.start_soon(compare, seed, on_failure, counts, limiter)
        figures = " | ".join(f"{counts[column]:,}" for column in columns)
        print(f'| `"{on_failure}"` | {counts["equal"]} of {runs} | {figures} |', flush=True)
        different += runs - counts["equal"]
    return different


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="runs under each on_failure")
    parser.add_argument("--together", type=int, default=6, help="runs at a time")
    parser.add_argument("--on-failure", nargs="+", choices=POLICIES, default=POLICIES)
    options = parser.parse_args()
    logging.getLogger("nestopt").setLevel(logging.ERROR)
    sys.exit(bool(anyio.run(main, options.runs, options.together, options.on_failure)))
