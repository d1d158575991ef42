"""The saved runs: one row for each problem, solver, budget and seed."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from benchmarks.search import results
from benchmarks.search.runs import Answer
from nestopt.testing import Problem

SAVED = Path(__file__).with_name("results.csv")


@dataclass(frozen=True)
class Run(results.SeededRun):
    """``gap`` is in units of the indifference, and ``seconds`` is the solver's own time."""

    gap: float
    seconds: float

    @classmethod
    def of(cls, problem: Problem, solver: str, seed: int, answer: Answer) -> "Run":
        if answer.theta not in problem.space:
            raise RuntimeError(f"{solver} answered {answer.theta}, which is not in {problem.name}.")
        gap = round(problem.gap(answer.theta) / problem.indifference, 4) + 0.0
        return cls(problem.name, solver, answer.budget, seed, gap, round(answer.seconds, 2))


def read(path: Path = SAVED) -> list[Run]:
    return results.read(path, Run)


def save(runs: Iterable[Run], path: Path = SAVED) -> None:
    results.save(runs, path, Run)
