"""Measure what each part of NPAdaptive is worth, by turning it off.

python -m benchmarks.suite.ablation --jobs 2

Each part is tried on problems of the kind that it is meant for, all of them open to tuning. Its
factor is the geometric mean of (gap + ½) without the part, over that with it. Above 1, it pays.
"""

import argparse
import math
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from statistics import fmean, stdev
from unittest import mock

# The matrices here are small, and idle BLAS threads would only slow the other process.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.suite.problems import PROBLEMS as SUITE
from nestopt.search.adaptive import proposals, restarts, tuning
from nestopt.search.surrogate import fitting, inputs, learning
from nestopt.testing import PROBLEMS as RELEASED
from nestopt.testing import Problem
from nestopt.testing.noise import normal
from tests.studies import DISH, solve


def _shelf(theta):
    return 2.0 if theta["x"] > 15 else DISH.mean(theta) / 4


def _noisy_shelf(theta, seed):
    deviation = 6 if theta["x"] > 15 else 0.3
    return _shelf(theta) + deviation * normal("shelf", seed, *theta.values())


#: Half of the space is mediocre, and so noisy that it always has lucky replications.
SHELF = Problem(
    "shelf", space=DISH.space, simulate=_noisy_shelf, mean=_shelf, best=DISH.best, indifference=0.3
)
PROBLEMS = {**RELEASED, **SUITE, "shelf": SHELF}


def _cases(budget, *names):
    return tuple((name, budget) for name in names)


_SMOOTH = _cases(100, "rmitd", "f6", "f10", "f8", "valley", "bowl", "san", "f4")
_NOISY = _cases(300, "f14", "san", "f6", "maintenance")
#: The problems and budgets of each group.
GROUPS = {
    "numbers, at 100 and 300": _SMOOTH + _NOISY,
    "smooth and valleys, at 100": _SMOOTH,
    "many noisy numbers, at 300": _NOISY,
    "basins and choices, at 200": _cases(200, "f4", "peaks", "decoy", "suppliers"),
    "uneven noise, at 600": _cases(600, "shelf"),
    "slow progress, at 1,000": _cases(1000, "f6", "san"),
    "`f8` and `f4` at 100, `f14` at 300": _cases(100, "f8", "f4") + _cases(300, "f14"),
    "a rotated valley, `f10`, at 100": _cases(100, "f10"),
}
NUMBERS, SMOOTH, NOISY, BASINS, UNEVEN, SLOW, CURVED, ROTATED = GROUPS


def _tuned(**changes):
    return lambda: mock.patch.object(tuning, "TUNING", replace(tuning.TUNING, **changes))


def _surrogate_tuned(**changes):
    return _tuned(surrogate=replace(tuning.TUNING.surrogate, **changes))


def _replaced(owner, name, replacement):
    return lambda: mock.patch.object(owner, name, replacement)


_shape_prior = fitting.shape_prior
_warp_of = fitting.warp_of


def _prior_without_bends(median_rise, bends, settings):
    means, deviations = _shape_prior(median_rise, bends, settings)
    return replace(means, bends=0 * bends), replace(deviations, bends=0 * bends)


def _prior_with_one_length_scale(median_rise, bends, settings):
    means, deviations = _shape_prior(median_rise, bends, settings)
    return means, replace(deviations, log_relevance=0 * bends)


def _straight_warp(*arguments):
    return replace(_warp_of(*arguments), scale=1e12)


def _no_points(proposer, base):
    return base[None][:0], base[None][:0]


def _no_whitening(standard, settings):
    return np.eye(standard.shape[1]), np.eye(standard.shape[1])


def _no_restart(self, rng):
    self.main.stalled = 0


def _small_model():
    return mock.patch.multiple(learning, _MAX_FITTED_ROWS=40, _MAX_INDUCING_DESIGNS=40, _MAX_ROWS=0)


@dataclass(frozen=True)
class Part:
    """How to turn a part off, and the groups and the seeds of each problem that measure it."""

    turned_off: Callable[[], AbstractContextManager]
    groups: tuple[str, ...]
    seeds: int


PARTS = {
    "the trust region": Part(
        _replaced(proposals.Proposer, "_trust_region_points", _no_points), (NUMBERS, CURVED), 40
    ),
    "whitening": Part(_replaced(inputs, "whitening", _no_whitening), (SMOOTH, ROTATED), 40),
    "separate length scales": Part(
        _replaced(fitting, "shape_prior", _prior_with_one_length_scale), (SMOOTH, ROTATED), 20
    ),
    "persistence": Part(_tuned(persistence=0), (SLOW,), 20),
    "buying information": Part(_tuned(information_rate=0), (NOISY,), 10),
    "the output warp": Part(_replaced(fitting, "warp_of", _straight_warp), (SLOW,), 10),
    "input warping": Part(_replaced(fitting, "shape_prior", _prior_without_bends), (NOISY,), 10),
    "cosine features": Part(
        _replaced(inputs, "cosine_features", lambda standard: []), (BASINS,), 15
    ),
    "local noise factors": Part(
        _surrogate_tuned(noise_factor_priors=(math.inf,) * 2), (UNEVEN,), 30
    ),
    "blocks of seeds": Part(_tuned(block_size=(1, 1)), (SLOW,), 10),
    "narrow stages": Part(_tuned(stages_per_budget=6), (SMOOTH,), 10),
    "a large model": Part(_small_model, (NOISY,), 10),
    "restarts": Part(_replaced(restarts.Restarts, "_begin_restart", _no_restart), (UNEVEN,), 30),
}


def run(part, name, budget, seed):
    """Give the result of a run with one part turned off, or with none."""
    with PARTS[part].turned_off() if part else nullcontext():
        result, _ = solve(PROBLEMS[name], budget=budget, seed=seed)
    return result


def log_gap(part, name, budget, seed):
    problem = PROBLEMS[name]
    gap = problem.gap(run(part, name, budget, seed).best) / problem.indifference
    return math.log(max(0, gap) + 0.5)


def factor(without, usual):
    """Give the geometric mean of some paired ratios, from their logarithms, and its error."""
    rises = [one - other for one, other in zip(without, usual, strict=True)]
    mean = math.exp(fmean(rises))
    return mean, mean * stdev(rises) / math.sqrt(len(rises))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--first-seed", type=int, default=8000)
    parser.add_argument("--jobs", type=int, default=1)
    flags = parser.parse_args()
    print("| without | problems | runs | factor |\n|---|---|--:|--:|")

    with ProcessPoolExecutor(flags.jobs) as executor:
        start = cache(partial(executor.submit, log_gap))
        for name in flags.parts:
            part = PARTS[name]
            seeds = range(flags.first_seed, flags.first_seed + part.seeds)
            for group in part.groups:
                runs = [(*case, seed) for case in GROUPS[group] for seed in seeds]
                without = [start(name, *own) for own in runs]
                usual = [start(None, *own) for own in runs]
                mean, error = factor(
                    [own.result() for own in without], [own.result() for own in usual]
                )
                print(f"| {name} | {group} | {len(runs)} | {mean:.2f} ± {error:.2f} |", flush=True)


if __name__ == "__main__":
    main()
