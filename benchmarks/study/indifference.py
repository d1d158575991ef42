"""Runs that leave the indifference out: is the one that they give true, and are their answers good?

python -m benchmarks.study.indifference honesty --runs 300
python -m benchmarks.study.indifference quality --budget 300 --runs 8

The second needs the suite's dependencies.
"""

import argparse
import math
import os
from functools import partial
from statistics import fmean, median, stdev

# The matrices here are small, and idle BLAS threads would only slow the run.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import nestopt
from benchmarks.search.ours import Inline
from benchmarks.search.runs import Meter
from benchmarks.study.common import share
from nestopt.testing import Problem
from nestopt.testing.noise import normal, uniform

#: The budgets of the selections, by turns.
BUDGETS = (100, 300, 1000)
#: How far the four wrong designs lie behind, by turns, in standard errors of one design's share of
#: the budget. A wrong claim is likeliest at about two.
LEADS = (1, 2, 3, 5)
DESIGNS = 5
BEST = 2


def _normal(seed, i):
    return normal("normal", seed, i)


def _lognormal(seed, i):
    return math.exp(normal("lognormal", seed, i)) - math.exp(0.5)


def _jumps(chance, size, seed, i):
    has_jumped = uniform("jump", seed, i) < chance
    return normal("quiet", seed, i) + size * (has_jumped - chance)


#: Each kind of noise, whose mean is 0, and its standard deviation. That leaves out the jumps,
#: so that a design which has not yet jumped looks better than the best.
NOISES = {
    "normal": (_normal, 1),
    "lognormal": (_lognormal, math.sqrt(math.e * (math.e - 1))),
    "jumps of 30 in 3%": (partial(_jumps, 0.03, 30), 1),
    "jumps of 100 in 2%": (partial(_jumps, 0.02, 100), 1),
}


def _short_list(noise, lead):
    """Give the wrong designs the long bad tail, so that they usually look better than they are."""

    def mean(theta):
        return 0.0 if theta["i"] == BEST else lead

    def simulate(theta, seed):
        own = _normal if theta["i"] == BEST else noise
        return mean(theta) + own(seed, theta["i"])

    space = nestopt.Space({"i": nestopt.Integer(0, DESIGNS - 1)})
    return Problem(
        "list", space=space, simulate=simulate, mean=mean, best={"i": BEST}, indifference=lead
    )


def solve(problem, budget, seed, indifference=None):
    search = nestopt.minimize_sync if problem.direction == "minimize" else nestopt.maximize_sync
    simulator = Inline(Meter(problem))
    return search(simulator, problem.space, indifference=indifference, budget=budget, seed=seed)


def is_wrong(problem, result):
    """Tell whether the answer lies further behind the best finalist than its certificate says."""
    best = min(problem.gap(finalist.theta) for finalist in result.finalists)
    return result.certified and problem.gap(result.best) - best > result.indifference


def honesty(seeds, names):
    print("| noise | certified | not the best | shortfall over the indifference | by budget |")
    print("|---|--:|--:|--:|--:|")
    for name in names:
        noise, deviation = NOISES[name]
        runs = []
        for seed in seeds:
            budget = BUDGETS[seed % len(BUDGETS)]
            lead = LEADS[seed % len(LEADS)] * deviation / math.sqrt(budget / DESIGNS)
            problem = _short_list(noise, lead)
            result = solve(problem, budget, seed)
            runs.append((budget, result, is_wrong(problem, result)))
        by_budget = [sum(wrong for own, _, wrong in runs if own == budget) for budget in BUDGETS]
        print(
            f"| {name} | {sum(result.certified for _, result, _ in runs)} of {len(runs)} "
            f"| {share([result.best['i'] != BEST for _, result, _ in runs])} "
            f"| {share([wrong for _, _, wrong in runs])} | {', '.join(map(str, by_budget))} |",
            flush=True,
        )


def quality(seeds, budget):
    from benchmarks.suite.problems import GROUPS, PROBLEMS

    print("| problem | log(gap + ½), less that with δ | certified | with δ | indifference / δ |")
    print("|---|--:|--:|--:|--:|")
    everything = []
    wrong = []
    for name in GROUPS["tuning"]:
        problem = PROBLEMS[name]
        pairs = [
            (solve(problem, budget, seed), solve(problem, budget, seed, problem.indifference))
            for seed in seeds
        ]
        rows = [
            (_score(problem, free) - _score(problem, given), free.certified, given.certified)
            for free, given in pairs
        ]
        everything += rows
        chosen = [free for free, _ in pairs if free.certified]
        wrong += [is_wrong(problem, free) for free in chosen]
        sizes = [free.indifference / problem.indifference for free in chosen]
        print(f"| {name} | {_columns(rows)} | {median(sizes or [math.nan]):.2g} |", flush=True)
    print(f"| all | {_columns(everything)} | |")
    print(f"Wrong certificates: {sum(wrong)} of {len(wrong)}.")


def _score(problem, result):
    return math.log(max(0, problem.gap(result.best)) / problem.indifference + 0.5)


def _columns(rows):
    differences, certified, certified_with_delta = zip(*rows, strict=True)
    error = stdev(differences) / math.sqrt(len(rows))
    return (
        f"{fmean(differences):+.2f} ± {error:.2f} | {fmean(certified):.0%} "
        f"| {fmean(certified_with_delta):.0%}"
    )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("question", choices=["honesty", "quality"])
    parser.add_argument("--runs", type=int, default=8, help="of each kind of noise, or problem")
    parser.add_argument("--budget", type=int, default=300, help="of a run that judges quality")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--noise", default="", help="only the kinds whose names hold this text")
    flags = parser.parse_args(argv)
    seeds = range(flags.first_seed, flags.first_seed + flags.runs)
    if flags.question == "honesty":
        honesty(seeds, [name for name in NOISES if flags.noise in name])
    else:
        quality(seeds, flags.budget)


if __name__ == "__main__":
    main()
