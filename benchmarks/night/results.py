"""The saved runs: one row for each cell, solver and seed."""

from dataclasses import dataclass
from pathlib import Path

from benchmarks.search import results

SAVED = Path(__file__).with_name("results.csv")


@dataclass(frozen=True)
class Run:
    """One solver's night.

    Attributes:
        gap: The answer's true distance from the optimum, in units of the indifference.
        busy: The share of the workers' whole night that went to replications.
        useful: The same, for the replications that finished.
        certified: 1 if the answer was certified.
        right: 1 if it is truly within the indifference of the best finalist. A peer has 0.
        covered: 1 if its interval holds its true mean. A peer has 0.
        cpu_ms: The processor time for each replication, with that of the model and the clock.
        overrun: How long after the deadline the answer came, in mean run times. It is negative
            for an early answer.
    """

    problem: str
    timing: str
    length: int
    workers: int
    solver: str
    seed: int
    gap: float
    busy: float
    useful: float
    replications: int
    certified: int
    right: int
    covered: int
    cpu_ms: float
    overrun: float

    @property
    def cell(self):
        return self.problem, self.timing, self.length, self.workers

    @property
    def key(self):
        return *self.cell, self.solver, self.seed


def read(path=SAVED):
    return results.read(path, Run) if path.exists() else []


def save(runs, path=SAVED):
    results.save(runs, path, Run)
