"""Answers about CVaR and the worst scenario after 300 replications, beside BoTorch's.

python -m benchmarks.questions.risk [PROBLEM ...] --runs 20

BoTorch's results are read from botorch.csv. With --botorch it is run instead, for about a minute a
run, and the runs that the file lacks are added to it.
"""

import argparse
import csv
import time
from pathlib import Path
from statistics import median

import nestopt
from benchmarks.questions.risk_problems import PROBLEMS
from tests.studies import Inline

BUDGET = 300
SAVED = Path(__file__).with_name("botorch.csv")


def our_gap(problem, seed):
    space, settings = problem.study()
    result = nestopt.minimize_sync(
        Inline(problem.simulate),
        space,
        indifference=problem.indifference,
        budget=BUDGET,
        seed=seed,
        **settings,
    )
    return problem.gap(problem.design_of(result.best))


def saved_gaps(name):
    """Give BoTorch's gap for each seed that it has run."""
    with SAVED.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["problem"] == name]
    return {int(row["seed"]): float(row["gap"]) for row in rows}


def run_botorch(name, seed):
    from benchmarks.questions import botorch_peer

    problem = PROBLEMS[name]
    start = time.process_time()
    x = botorch_peer.solve(problem, BUDGET, seed)
    seconds = time.process_time() - start
    with SAVED.open("a", newline="") as file:
        row = [name, seed, f"{problem.gap(x):.3f}", f"{seconds:.0f}"]
        csv.writer(file, lineterminator="\n").writerow(row)


def spread(gaps):
    return f"{median(gaps):.2f} ({min(gaps):.2f} to {max(gaps):.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS), help=", ".join(PROBLEMS))
    parser.add_argument("--runs", type=int, default=20, help="of each problem")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--botorch", action="store_true", help="run BoTorch and save its results")
    flags = parser.parse_args()
    seeds = range(flags.first_seed, flags.first_seed + flags.runs)

    if flags.botorch:
        for seed in seeds:
            for name in flags.problems:
                if seed not in saved_gaps(name):
                    run_botorch(name, seed)
        return
    print("| problem | nestopt's gap | BoTorch's gap | pairs of runs in which nestopt is ahead |")
    print("|---|--:|--:|--:|")
    for name in flags.problems:
        ours = [our_gap(PROBLEMS[name], seed) for seed in seeds]
        theirs = list(saved_gaps(name).values())
        ahead = sum(own < other for own in ours for other in theirs) / (len(ours) * len(theirs))
        print(f"| {name} | {spread(ours)} | {spread(theirs)} | {ahead:.0%} |", flush=True)


if __name__ == "__main__":
    main()
