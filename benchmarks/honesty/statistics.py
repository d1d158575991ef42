"""For each statistic: how often a claim is made, is right, and how often intervals cover, at 95%.

python -m benchmarks.honesty.statistics --runs 300

Each selection is among three designs, whose output is `shift + scale * noise`. The two wrong ones
lie 1.05 indifferences behind the best. They have more noise, so a small sample flatters them.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

# The matrices here are tiny, and idle BLAS threads would only cost time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import nestopt
from benchmarks.honesty.claims import claims_among, covers, print_table
from benchmarks.honesty.distributions import NOISES, Noise
from nestopt.testing.noise import normal, uniform
from tests.studies import Inline

LEVEL = 0.9
GAP = 1.05
SCALES = (1.3, 1.0, 1.3)
BEST = 1
#: The share of the variance of the normal random number that the designs have in common.
COMMON = 0.5
MEAN_ITEMS = 8
COLUMNS = (
    "statistic",
    "noise",
    "certified",
    "right, of those",
    "margin held",
    "has an interval",
    "covered, of those",
    "median replications",
)


@dataclass(frozen=True)
class Case:
    """An objective, its true value for the plain noise, and its indifference in deviations."""

    objective: str
    truth: Callable[[Noise], float]
    indifference: float


CASES = {
    "mean": Case("x", lambda noise: noise.mean, 0.4),
    "ratio": Case("mean(total) / mean(size)", lambda noise: noise.mean, 0.4),
    "sd": Case("sd(x)", lambda noise: noise.deviation, 0.8),
    "quantile": Case(f"quantile(x, {LEVEL})", lambda noise: noise.quantile(LEVEL), 0.9),
    "cvar": Case(f"cvar(x, {LEVEL})", lambda noise: noise.cvar(LEVEL), 1.8),
    "chance": Case("chance(x > 0)", lambda noise: 1 - LEVEL, 0.08),
    "combination": Case("x + 2 * sd(x)", lambda noise: noise.mean + 2 * noise.deviation, 1.8),
    "pooled mean": Case("mean(items)", lambda noise: noise.mean, 0.6),
    "pooled quantile": Case(
        f"quantile(items, {LEVEL})", lambda noise: noise.plus_normal().quantile(LEVEL), 0.9
    ),
}


def designs_of(name, noise):
    """Give the indifference, the three designs, and their true values."""
    case = CASES[name]
    best = case.truth(noise)
    indifference = case.indifference * (1 if name == "chance" else noise.deviation)
    truths = [best if i == BEST else best + GAP * indifference for i in range(len(SCALES))]
    designs = []
    for i, (scale, truth) in enumerate(zip(SCALES, truths, strict=True)):
        if name == "sd":
            designs.append({"i": i, "shift": 0.0, "scale": truth / best})
        elif name == "chance":
            designs.append({"i": i, "shift": -scale * noise.quantile(1 - truth), "scale": scale})
        else:
            designs.append({"i": i, "shift": truth - scale * best, "scale": scale})
    return indifference, designs, truths


def simulate(noise, name, theta, seed):
    i = theta["i"]
    z = math.sqrt(COMMON) * normal("z", seed) + math.sqrt(1 - COMMON) * normal("z", seed, i)
    x = theta["shift"] + theta["scale"] * noise.draw(z, uniform("jump", seed, i))
    if name == "ratio":
        size = 0.2 - math.log(uniform("size", seed))
        return {"total": size * x, "size": size}
    if not name.startswith("pooled"):
        return {"x": x}
    # The items of a replication share its noise, and some replications have none.
    rng = np.random.default_rng([seed, i])
    count = rng.geometric(1 / (1 + MEAN_ITEMS)) - 1
    return {"items": x + theta["scale"] * rng.standard_normal(count)}


def row(name, kind, runs, budget):
    noise = NOISES[kind]
    indifference, designs, truths = designs_of(name, noise)
    right = []
    held = []
    covered = []
    replications = []
    for seed in range(runs):
        result = nestopt.minimize_sync(
            Inline(partial(simulate, noise, name)),
            nestopt.Space.of(designs),
            objective=CASES[name].objective,
            indifference=indifference,
            budget=budget,
            seed=seed,
        )
        truth = truths[result.best["i"]]
        gap = truth - min(truths)
        right.append(gap <= indifference if result.certified else None)
        held.append(None if result.margin is None else gap <= result.margin)
        covered.append(covers(result.interval, truth))
        replications.append(result.replications)
    shares = [
        share_made(right),
        share_right(right),
        share_right(held),
        share_made(covered),
        share_right(covered),
    ]
    return [name, kind, *shares, f"{np.median(replications):,.0f}"]


def share_made(outcomes):
    return f"{len(claims_among(outcomes)) / len(outcomes):.1%}"


def share_right(outcomes):
    claims = claims_among(outcomes)
    return f"{np.mean(claims):.1%}" if claims else "–"


if __name__ == "__main__":
    print_table(__doc__, COLUMNS, CASES, row, budget=700)
