"""Run the nights that are not saved yet. Stop it at any time, and start it again to go on.

python -m benchmarks.night.run --problems tuning --workers 16,64 --lengths 20 --seeds 3
"""

import argparse
import itertools
import math
import os
import time
from functools import partial
from pathlib import Path

# The matrices here are small, and idle threads would count as a solver's own time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

from benchmarks.night import results
from benchmarks.night.night import LENGTHS, TIMINGS, WORKERS, Night
from benchmarks.night.problems import GROUPS, PROBLEMS
from benchmarks.night.solvers import OURS, PEERS, SOLVERS, applies, measure
from benchmarks.search.hits import parse_names


def numbers(text):
    return [int(word) for word in text.split(",")]


def _arguments(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    solvers = partial(parse_names, SOLVERS, {"peers": list(PEERS)})
    problems = partial(parse_names, PROBLEMS, GROUPS)
    add("--solvers", type=solvers, default=OURS, help=f"{', '.join(SOLVERS)}, or peers")
    add("--problems", type=problems, default="tuning", help=f"names, {', '.join(GROUPS)}")
    add("--workers", type=numbers, default=WORKERS)
    add("--lengths", type=numbers, default=LENGTHS, help="of the nights, in mean run times")
    add("--timings", type=partial(parse_names, TIMINGS, {}), default=TIMINGS)
    add("--seeds", type=int, default=3, help="runs in each cell")
    add("--again", action="store_true", help="replace saved runs, as after a change to a solver")
    add("--minutes", type=float, default=math.inf, help="start no run after so much processor time")
    add("--results", type=Path, default=results.SAVED)
    return parser.parse_args(argv)


def _describe(run):
    return (
        f"{run.solver} on {run.problem}, {run.timing}, {run.workers} × {run.length}, "
        f"seed {run.seed}: gap {run.gap:.2f}, busy {run.busy:.0%}, useful {run.useful:.0%}, "
        f"{run.replications} replications of {run.cpu_ms} ms, overrun {run.overrun:+.2f}"
        f"{', certified' * run.certified}"
    )


def main(argv=None):
    given = _arguments(argv)
    done = set() if given.again else {run.key for run in results.read(given.results)}
    deadline = time.process_time() + 60 * given.minutes
    cells = list(itertools.product(given.problems, given.timings, given.lengths, given.workers))
    for seed, cell, solver in itertools.product(range(given.seeds), cells, given.solvers):
        problem, timing, length, workers = cell
        night = Night(PROBLEMS[problem], workers, length, timing)
        if time.process_time() > deadline:
            return
        if applies(solver, night) and (*cell, solver, seed) not in done:
            run = measure(night, seed, solver)
            results.save([run], given.results)
            print(_describe(run), flush=True)


if __name__ == "__main__":
    main()
