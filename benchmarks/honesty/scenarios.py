"""For the worst and the average of four scenarios: how often claims are right, at 95%.

python -m benchmarks.honesty.scenarios --runs 300

Each selection is among three designs, and the last is today's. The two wrong ones lie 1.05
indifferences behind the best, and have more noise. All scenarios tie for the best design, so its
sample maximum is too high. The first wrong design has one bad scenario, and three that are better
than the best design's, so a small sample flatters it. All scenarios tie for the other.
"""

import math
import os
from functools import partial

# The matrices here are tiny, and idle BLAS threads would only cost time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import nestopt
from benchmarks.honesty.claims import claims_among, covers, print_table
from benchmarks.honesty.distributions import NOISES
from nestopt.testing.noise import normal, uniform
from tests.studies import Inline

WEIGHTS = np.array([4, 2, 1, 1])
SCENARIOS = {
    f"s{s}": nestopt.Scenario({"s": s}, weight) for s, weight in enumerate(WEIGHTS.tolist())
}
SCALES = (1.3, 1.0, 1.3)
GAP = 1.05
TODAY = 2
#: The objective, and its indifference in standard deviations of the noise.
CASES = {"worst": ("worst(x)", 1.0), "average": ("x", 0.6)}
COLUMNS = (
    "objective",
    "noise",
    "certificates right",
    "the answer's interval covers",
    "the gain's",
    "a single scenario's",
    "median replications",
)


def means_of(name):
    """Give each design's true mean in each scenario, and its true value, in indifferences."""
    means = np.array([[-1, -1, -1, GAP], [0] * 4, [GAP] * 4])
    if name == "worst":
        return means, means.max(axis=1)
    shares = WEIGHTS / WEIGHTS.sum()
    means[0] += GAP - means[0] @ shares
    return means, means @ shares


def simulate(noise, means, theta, seed):
    """The noise has three equal parts: of the seed, of the scenario, and of the design in that."""
    i = theta["i"]
    s = theta["s"]
    z = (normal("z", seed) + normal("z", seed, s) + normal("z", seed, s, i)) / math.sqrt(3)
    deviation = noise.draw(z, uniform("jump", seed, s, i)) - noise.mean
    return {"x": means[i, s] + SCALES[i] * deviation}


def share(outcomes):
    """Give the share of the true ones among some outcomes, of which None stands for no claim."""
    claims = claims_among(outcomes)
    return f"{np.mean(claims):.1%} of {len(claims):,}" if claims else "–"


def row(name, kind, runs, budget):
    noise = NOISES[kind]
    objective, in_deviations = CASES[name]
    indifference = in_deviations * noise.deviation
    means, truths = (indifference * own for own in means_of(name))
    right = []
    covered = []
    gains = []
    singles = []
    replications = []
    for seed in range(runs):
        result = nestopt.minimize_sync(
            Inline(partial(simulate, noise, means)),
            nestopt.Space.of([{"i": i} for i in range(len(SCALES))]),
            objective=objective,
            scenarios=SCENARIOS,
            indifference=indifference,
            baseline={"i": TODAY},
            budget=budget,
            seed=seed,
        )
        i = result.best["i"]
        right.append(truths[i] - truths.min() <= indifference if result.certified else None)
        covered.append(covers(result.interval, truths[i]))
        gains.append(covers(result.baseline.interval, truths[TODAY] - truths[i]))
        in_each = (result.scenarios[scenario]["x"].interval for scenario in SCENARIOS)
        singles += map(covers, in_each, means[i])
        replications.append(result.replications)
    shares = map(share, (right, covered, gains, singles))
    return [f"`{objective}`", kind, *shares, f"{np.median(replications):,.0f}"]


if __name__ == "__main__":
    print_table(__doc__, COLUMNS, CASES, row, budget=900)
