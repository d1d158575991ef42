"""How often a search finds a rota that is within the indifference of the best known one.

python -m benchmarks.questions.department [ROW ...] --runs 20

Every rota is judged on the same 10,000 days, which no study uses.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from statistics import median

import numpy as np

import nestopt
from benchmarks import emergency
from benchmarks.study.common import share
from tests.studies import Inline


def mean_of_days(rota, demand="normal"):
    return float(np.mean([day.mean() for day in emergency.reference_waits(rota, demand)]))


def mean_of_patients(rota):
    return float(np.concatenate(emergency.reference_waits(rota)).mean())


def ninetieth_percentile_of_patients(rota):
    return float(np.quantile(np.concatenate(emergency.reference_waits(rota)), 0.9))


def mean_of_the_worst_tenth_of_days(rota):
    days = np.sort([day.mean() for day in emergency.reference_waits(rota)])
    return float(days[-len(days) // 10 :].mean())


def mean_under_the_worst_demand(rota):
    return max(mean_of_days(rota, demand) for demand in emergency.DEMANDS)


def hourly_space():
    staff = nestopt.Vector(nestopt.Integer(1, 10), 24)
    return nestopt.Space({"staff": staff}, constraints=["sum(staff) == 108"])


@dataclass(frozen=True, eq=False)
class Row:
    """One question about the department. ``truth`` gives a rota's true value."""

    objective: str
    indifference: float
    budget: int
    truth: Callable
    best_known: tuple[int, ...]
    simulate: Callable = emergency.simulate
    space: Callable = lambda: emergency.SPACE
    settings: dict = field(default_factory=dict)


BEST_ON_THE_MEAN = emergency.rota_of(emergency.BEST_KNOWN)
ROWS = {
    "wait": Row("wait", 0.5, 2000, mean_of_days, BEST_ON_THE_MEAN),
    "ratio": Row("mean(total) / mean(served)", 0.5, 2000, mean_of_patients, BEST_ON_THE_MEAN),
    "quantile": Row(
        "quantile(waits, 0.9)",
        2,
        4000,
        ninetieth_percentile_of_patients,
        (2, 2, 4, 7, 7, 5, 6, 3),
        simulate=emergency.simulate_each_patient,
    ),
    "cvar": Row(
        "cvar(wait, 0.9)", 3, 4000, mean_of_the_worst_tenth_of_days, (4, 2, 4, 7, 7, 5, 6, 1)
    ),
    "worst": Row(
        "worst(wait)",
        1,
        4000,
        mean_under_the_worst_demand,
        (3, 2, 4, 7, 6, 5, 7, 2),
        settings={"scenarios": emergency.SCENARIOS},
    ),
    "hourly": Row(
        "wait",
        0.5,
        5000,
        mean_of_days,
        tuple(np.repeat(BEST_ON_THE_MEAN, 3).tolist()),
        space=hourly_space,
    ),
}


@cache
def true_value(row, rota):
    return row.truth(rota)


def gap(row, rota):
    """Give by how many indifferences a rota is worse than the best known one."""
    return (true_value(row, rota) - true_value(row, row.best_known)) / row.indifference


def answer(row, seed):
    """Run one study, and give its rota."""
    result = nestopt.minimize_sync(
        Inline(row.simulate),
        row.space(),
        objective=row.objective,
        indifference=row.indifference,
        budget=row.budget,
        seed=seed,
        **row.settings,
    )
    return emergency.rota_of(result.best)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=", ".join(ROWS))
    parser.add_argument("--runs", type=int, default=20, help="of each row")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--each", action="store_true", help="also print every answer")
    flags = parser.parse_args()

    print("| objective | budget | best known | within δ | median gap | largest gap |")
    print(f"|---|{'--:|' * 5}")
    for name in flags.rows:
        row = ROWS[name]
        gaps = []
        for seed in range(flags.first_seed, flags.first_seed + flags.runs):
            rota = answer(row, seed)
            gaps.append(gap(row, rota))
            if flags.each:
                print(f"{name}, seed {seed}: {rota} has a gap of {gaps[-1]:.2f}", flush=True)
        cells = [
            f"`{row.objective}`",
            f"{row.budget:,}",
            f"{true_value(row, row.best_known):.1f}",
            share([each <= 1 for each in gaps]),
            f"{median(gaps):.2f}",
            f"{max(gaps):.2f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
