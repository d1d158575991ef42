"""What planning costs on the real clock: processor time, and holds on the host's event loop.

python -m benchmarks.night.planning --workers 1000 --seconds 10

The workers are tasks that sleep, and the study has a journal. The processor time is that of the
whole process, so it includes the model, the queue, the journal and the timer that finds the holds.
"""

import argparse
import gc
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import anyio

# Idle threads would count as processor time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.bridge.churn import watching_the_loop
from benchmarks.night import ours
from benchmarks.night.night import Night
from benchmarks.night.problems import GROUPS, PROBLEMS
from benchmarks.search.hits import parse_names


async def measure(night, journal):
    """Give the answer, the seconds of processor time for each replication, and the holds."""
    async with watching_the_loop() as holds:
        began = time.process_time()
        answer = await ours.search(night, seed=0, journal=journal)
        seconds = time.process_time() - began
    return answer, seconds / answer.usage.replications, holds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--problems", type=partial(parse_names, PROBLEMS, GROUPS), default="bowl,chain")
    add("--workers", type=int, default=1000)
    add("--seconds", type=float, default=10, help="the mean run time")
    add("--length", type=int, default=20, help="of the night, in mean run times")
    add("--loop", choices=["asyncio", "trio"], default="asyncio")
    add(
        "--no-full-collections", action="store_true", help="of garbage, which are the longest holds"
    )
    given = parser.parse_args()
    if given.no_full_collections:
        gc.set_threshold(*gc.get_threshold()[:2], 2**31 - 1)
    print("| problem | replications | busy | CPU each | longest hold, CPU time | by the clock |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in given.problems:
        night = Night(PROBLEMS[name], given.workers, given.length, mean_seconds=given.seconds)
        with tempfile.TemporaryDirectory() as folder:
            journal = Path(folder) / "night.db"
            answer, seconds, holds = anyio.run(measure, night, journal, backend=given.loop)
        usage = answer.usage
        busy = usage.busy_seconds / (night.workers * night.seconds)
        figures = f"{usage.replications:,} | {busy:.0%} | {1000 * seconds:.1f} ms | {holds}"
        print(f"| `{name}` | {figures} |", flush=True)


if __name__ == "__main__":
    main()
