"""The saved summary of the benchmark: counts for each problem, solver and budget."""

import csv
import fcntl
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from benchmarks.search.runs import Answer
from nestopt.testing import Problem

SAVED = Path(__file__).with_name("results.csv")


@dataclass(frozen=True)
class Tally:
    """Runs with one budget, where 0 is none. ``gap`` is a mean, in units of the indifference."""

    problem: str
    solver: str
    budget: int
    runs: int
    hits: int
    certified: int
    gap: float
    replications: int
    own_ms: float

    @classmethod
    def of(cls, problem: Problem, solver: str, answers: Sequence[Answer]) -> "Tally":
        runs = len(answers)
        used = sum(answer.replications for answer in answers)
        gaps = sum(problem.gap(answer.theta) for answer in answers)
        return cls(
            problem.name,
            solver,
            answers[0].budget or 0,
            runs,
            hits=sum(problem.hit(answer.theta) for answer in answers),
            certified=sum(answer.certified for answer in answers),
            gap=round(abs(gaps) / runs / problem.indifference, 2),
            replications=round(used / runs),
            own_ms=round(1000 * sum(answer.seconds for answer in answers) / max(used, 1), 3),
        )

    @property
    def key(self) -> tuple[str, str, int]:
        return self.problem, self.solver, self.budget

    @property
    def share(self) -> float:
        return self.hits / self.runs


@dataclass(frozen=True)
class SeededRun:
    """The first columns of the benchmarks that save each run. A subclass adds its figures."""

    problem: str
    solver: str
    budget: int
    seed: int

    @property
    def key(self) -> tuple[str, str, int, int]:
        return self.problem, self.solver, self.budget, self.seed


def read(path: Path = SAVED, record: type = Tally) -> list:
    """Give the saved rows, of which there are none until the file is made."""
    if not path.exists():
        return []
    with path.open(newline="") as file:
        return _parse(file, record)


def _parse(lines: Iterable[str], record: type) -> list:
    return [
        record(*(field.type(row[field.name]) for field in fields(record)))
        for row in csv.DictReader(lines)
    ]


def save(rows: Iterable, path: Path = SAVED, record: type = Tally) -> None:
    """Add to the file. A row replaces an older one with the same ``key``."""
    with path.open("a+", newline="") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        file.seek(0)
        merged = {row.key: row for row in (*_parse(file, record), *rows)}
        file.truncate(0)
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(field.name for field in fields(record))
        writer.writerows(astuple(merged[key]) for key in sorted(merged))
