"""Make the runs that are not saved yet, and print nestopt against the best peer.

python -m benchmarks.deterministic.run --solvers nestopt --again
"""

import argparse
import statistics
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from benchmarks.deterministic.problems import PROBLEMS
from benchmarks.deterministic.solvers import OURS, PEERS, ours
from benchmarks.search import results

SAVED = Path(__file__).with_name("results.csv")
BUDGETS = (25, 50)
SEEDS = 5
#: Local solvers near a limit from outside, so a peer may exceed each bound by this share.
PEERS_ALLOWANCE = 1e-4


@dataclass(frozen=True)
class Run(results.SeededRun):
    """``gap`` is in units of the indifference, and is infinite if no design met the limits."""

    gap: float


def measure(name, solver, seed, budgets=BUDGETS):
    """Score a solver at each budget. A peer does not plan for its budget, so one run serves all."""
    problem = PROBLEMS[name]
    if solver == OURS:
        gaps = [problem.gap(ours(problem, budget, seed)) for budget in budgets]
    else:
        runs = PEERS[solver](problem, max(budgets), seed)
        gaps = [problem.gap(runs[:budget], PEERS_ALLOWANCE) for budget in budgets]
    scores = zip(budgets, gaps, strict=True)
    return [Run(name, solver, budget, seed, round(float(gap), 3) + 0.0) for budget, gap in scores]


def medians(runs, name, budget):
    """Give each solver's median gap."""
    gaps = {}
    for run in runs:
        if (run.problem, run.budget) == (name, budget):
            gaps.setdefault(run.solver, []).append(run.gap)
    return {solver: statistics.median(some) for solver, some in gaps.items()}


def is_level(gaps):
    """Tell whether nestopt's median gap is at most 1, or no larger than the best peer's."""
    return gaps[OURS] <= max(1, min(gaps[peer] for peer in PEERS))


def table(runs):
    """Give the median gaps as Markdown, with nestopt's in bold where it is not level."""
    solvers = [OURS, *PEERS]
    rows = [["problem", "variables", "limits", "runs", *solvers]]
    rows.append(["---", *["--:"] * (len(rows[0]) - 1)])
    level = dict.fromkeys(BUDGETS, 0)
    for (name, problem), budget in product(PROBLEMS.items(), BUDGETS):
        gaps = medians(runs, name, budget)
        cells = [_figure(gaps[solver]) for solver in solvers]
        if is_level(gaps):
            level[budget] += 1
        else:
            cells[0] = f"**{cells[0]}**"
        rows.append([f"`{name}`", problem.dimensions, problem.limits, budget, *cells])
    lines = [f"| {' | '.join(map(str, row))} |" for row in rows]
    counts = [f"At {budget} runs, level on {level[budget]} of {len(PROBLEMS)}." for budget in level]
    return "\n".join([*lines, "", *counts])


def _figure(gap):
    if gap == float("inf"):
        return "none"
    return f"{gap:,.0f}" if gap >= 10 else f"{max(0.0, gap):.1f}"


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="*", choices=[OURS, *PEERS], default=[OURS, *PEERS])
    parser.add_argument("--again", action="store_true", help="replace saved runs")
    given = parser.parse_args(argv)
    saved = [] if given.again else results.read(SAVED, Run)
    done = {(run.solver, run.problem, run.seed) for run in saved}
    for solver, name, seed in product(given.solvers, PROBLEMS, range(SEEDS)):
        if (solver, name, seed) not in done:
            results.save(measure(name, solver, seed), SAVED, Run)
    runs = results.read(SAVED, Run)
    if {run.solver for run in runs} == {OURS, *PEERS}:
        print(table(runs))


if __name__ == "__main__":
    main()
