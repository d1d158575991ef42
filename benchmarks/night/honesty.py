"""Whether certificates and intervals keep their rates when run times carry information.

python -m benchmarks.night.honesty --runs 200

One design is best, and all the others are just over the indifference behind it. So a certificate
is wrong if the best design is a finalist and another one wins. Under a deadline, the replications
that finish are the quick ones, and a search that took them for a fair sample would be misled.
"""

import argparse
import math
import statistics
from dataclasses import dataclass

from benchmarks.night import ours
from benchmarks.night.night import Night, lognormal
from benchmarks.search.hits import parse_names
from nestopt import Integer, Space
from nestopt.testing import Problem
from nestopt.testing.noise import normal

_DESIGNS = 6
_BEST = {"x": 2}
_BEHIND = 1.05
_NOISE = 1.5


def _mean(theta):
    return 0.0 if theta == _BEST else _BEHIND


def _luck(theta, seed):
    return normal("near ties", seed, theta["x"])


NEAR_TIES = Problem(
    "near ties",
    space=Space({"x": Integer(0, _DESIGNS - 1)}),
    simulate=lambda theta, seed: _mean(theta) + _NOISE * _luck(theta, seed),
    mean=_mean,
    best=_BEST,
    indifference=1,
)


def _by_design(factor):
    """Multiply the best design's run times by a factor, and divide those of the others by it."""
    return lambda theta, seed: lognormal(theta, seed) * (factor if theta == _BEST else 1 / factor)


def _by_value(sign):
    """Make the run time a function of the replication's noise alone, lognormal with σ = 1."""
    return lambda theta, seed: math.exp(sign * _luck(theta, seed) - 1 / 2)


def _against_the_best(theta, seed):
    """Hold back the good replications of the best design, and the bad ones of the others."""
    return _by_value(-1 if theta == _BEST else 1)(theta, seed)


#: Each gives a replication's run time, in mean run times.
TIMINGS = {
    "independent": lognormal,
    "best-slow": _by_design(2),
    "best-quick": _by_design(1 / 2),
    "high-slow": _by_value(1),
    "low-slow": _by_value(-1),
    "against-the-best": _against_the_best,
}


class TellingNight(Night):
    """A night whose `timing` is one of `TIMINGS`."""

    def run_time(self, theta, seed):
        return self.mean_seconds * TIMINGS[self.timing](theta, seed)


@dataclass
class Rates:
    """Counts of runs, and the `errors` of the estimates that came with an interval."""

    runs: int
    certified: int
    wrong_certificates: int
    wrong_margins: int
    missed: int
    errors: list[float]

    def __str__(self):
        bias = "–"
        if len(self.errors) > 1:
            error = statistics.stdev(self.errors) / math.sqrt(len(self.errors))
            bias = f"{statistics.mean(self.errors):+.3f} ± {error:.3f}"
        counts = [self.runs, self.certified, self.wrong_certificates, self.wrong_margins]
        return " | ".join(map(str, [*counts, len(self.errors), self.missed, bias]))


def _exceeds_margin(result):
    """Tell whether an answer without a certificate is further behind than its margin says."""
    if result.certified or result.margin is None:
        return False
    best = min(_mean(finalist.theta) for finalist in result.finalists)
    return _mean(result.best) - best > result.margin


def measure(night, runs, confidence):
    results = [ours.solve(night, seed, confidence=confidence).result for seed in range(runs)]
    certified = [result for result in results if result.certified]
    bounded = [result for result in results if math.isfinite(result.interval[0])]
    return Rates(
        runs,
        certified=len(certified),
        wrong_certificates=sum(not ours.is_right(NEAR_TIES, result) for result in certified),
        wrong_margins=sum(map(_exceeds_margin, results)),
        missed=sum(not ours.is_covered(NEAR_TIES, result) for result in bounded),
        errors=[result.mean - _mean(result.best) for result in bounded],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--runs", type=int, default=200)
    add("--workers", type=int, default=32)
    add("--length", type=int, default=12, help="of the night, in mean run times")
    add("--confidence", type=float, default=0.9)
    add("--timings", type=lambda text: parse_names(TIMINGS, {}, text), default=list(TIMINGS))
    given = parser.parse_args()
    print(
        f"Wrong claims and missed intervals may each be {1 - given.confidence:.0%} of the runs.\n"
    )
    print("| run times | runs | certified | wrongly | wrong margins | intervals | missed | bias |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for timing in given.timings:
        night = TellingNight(NEAR_TIES, given.workers, given.length, timing)
        print(f"| {timing} | {measure(night, given.runs, given.confidence)} |", flush=True)


if __name__ == "__main__":
    main()
