"""What every solver faces: a problem, some workers, a deadline, and the run times."""

import math
import statistics
from dataclasses import dataclass
from functools import cache

from nestopt.testing import Problem
from nestopt.testing.noise import normal

#: The deviation of the logarithm of a run time.
SIGMA = 0.8
WORKERS = (16, 64, 256, 1000)
LENGTHS = (5, 20, 100)
TIMINGS = ("even", "slow-good")
_SLOWEST = 3


def lognormal(theta, seed):
    """Draw a run time whose mean is 1. It is independent of the value of the replication."""
    return math.exp(SIGMA * normal("run time", seed, *theta.values()) - SIGMA**2 / 2)


@cache
def _typical_gap(problem):
    return statistics.median(map(problem.gap, problem.space.sample(200, seed=0)))


@dataclass(frozen=True)
class Night:
    """One cell of the benchmark.

    Attributes:
        length: The time limit, in mean run times.
        timing: With "even", every design has the same mean run time. With "slow-good", that holds
            for the worse half of the space. From there it grows in a line to three times as long
            at the optimum.
    """

    problem: Problem
    workers: int
    length: int = 20
    timing: str = "even"
    mean_seconds: float = 60.0

    @property
    def seconds(self):
        return self.length * self.mean_seconds

    def run_time(self, theta, seed):
        """Give the seconds that a replication takes."""
        seconds = self.mean_seconds * lognormal(theta, seed)
        if self.timing == "even":
            return seconds
        quality = max(0, 1 - self.problem.gap(theta) / _typical_gap(self.problem))
        return seconds * (1 + (_SLOWEST - 1) * quality)


@dataclass
class Usage:
    """What the workers did. `useful_seconds` counts only the replications that finished."""

    replications: int = 0
    busy_seconds: float = 0.0
    useful_seconds: float = 0.0

    def add(self, seconds, finished):
        self.busy_seconds += seconds
        if finished:
            self.replications += 1
            self.useful_seconds += seconds
