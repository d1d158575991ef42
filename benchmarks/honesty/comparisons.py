"""How often the intervals of all the differences in a comparison hold together, at 95%.

python -m benchmarks.honesty.comparisons --runs 1000

Each comparison is of four designs, whose output is `shift + scale * noise`. Half of the variance of
the normal random number behind the noise is common to them. A comparison counts as right if every
interval that it gives is: those of all six pairs, in the objective and in each output.
"""

import argparse
import itertools
import math
import os
from functools import partial

# The matrices here are tiny, and idle BLAS threads would only cost time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import anyio
import numpy as np

import nestopt
from benchmarks.honesty.distributions import NOISES
from benchmarks.honesty.statistics import CASES
from tests.studies import Inline

DESIGNS = [
    {"i": 0, "shift": 0.0, "scale": 1.0},
    {"i": 1, "shift": 0.0, "scale": 1.3},
    {"i": 2, "shift": 0.5, "scale": 1.0},
    {"i": 3, "shift": -0.5, "scale": 2.0},
]
#: The replications of each design. A tail at the level 0.9 gets no interval from fewer than 100.
REPLICATIONS = {"mean": 30, "ratio": 30, "quantile": 100, "cvar": 100}
MEAN_SIZE = 1.2
POOL = 2**20


def random_numbers():
    """Draw all the random numbers beforehand, since a generator for each seed is slow to make."""
    rng = np.random.default_rng(0)
    normals = rng.standard_normal((POOL, 1 + len(DESIGNS)))
    mixed = (normals[:, :1] + normals[:, 1:]) / math.sqrt(2)
    return mixed, rng.random(mixed.shape), MEAN_SIZE - 1 + rng.exponential(size=POOL)


def simulate(numbers, noise, name, theta, seed):
    normals, uniforms, sizes = numbers
    row = seed % POOL
    draw = noise.draw(normals[row, theta["i"]], uniforms[row, theta["i"]])
    x = theta["shift"] + theta["scale"] * float(draw)
    return {"total": x * sizes[row], "size": sizes[row]} if name == "ratio" else {"x": x}


def true_values(name, noise):
    """Give each quantity's true value for each design."""
    case = CASES[name]
    means = [theta["shift"] + theta["scale"] * noise.mean for theta in DESIGNS]
    level = case.truth(noise)
    return {
        "x": means,
        "total": [MEAN_SIZE * mean for mean in means],
        "size": [MEAN_SIZE] * len(DESIGNS),
        case.objective: [theta["shift"] + theta["scale"] * level for theta in DESIGNS],
    }


async def row(numbers, name, kind, runs):
    noise = NOISES[kind]
    objective = CASES[name].objective
    truths = true_values(name, noise)
    all_held = objective_held = bounded = 0
    for seed in range(runs):
        comparison = await nestopt.compare(
            Inline(partial(simulate, numbers, noise, name)),
            DESIGNS,
            replications=REPLICATIONS[name],
            objective=objective,
            seed=seed,
        )
        missed = set()
        widths = []
        for a, b in itertools.combinations(range(len(DESIGNS)), 2):
            for quantity in comparison.quantities:
                low, high = comparison.difference(a, b, quantity).interval
                widths.append(high - low)
                if not low <= truths[quantity][a] - truths[quantity][b] <= high:
                    missed.add(quantity)
        all_held += not missed
        objective_held += objective not in missed
        bounded += math.isfinite(sum(widths))
    cells = [f"{count / runs:.1%}" for count in (bounded, all_held, objective_held)]
    return f"| {name} | {kind} | {REPLICATIONS[name]} | {len(widths)} | {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument(
        "--cases", nargs="*", default=list(REPLICATIONS), choices=list(REPLICATIONS)
    )
    parser.add_argument("--noises", nargs="*", default=list(NOISES), choices=list(NOISES))
    arguments = parser.parse_args()
    numbers = random_numbers()
    print(
        "| statistic | noise | replications | intervals | all given | all held "
        "| those of the objective held |"
    )
    print("|---|---|--:|--:|--:|--:|--:|")
    for name in arguments.cases:
        for kind in arguments.noises:
            print(anyio.run(row, numbers, name, kind, arguments.runs), flush=True)


if __name__ == "__main__":
    main()
