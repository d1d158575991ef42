"""Hits under limits, and the hypervolumes of fronts. It makes the runs that are not saved yet.

python -m benchmarks.limits.run --solvers nestopt,trade_off --again
"""

import argparse
import importlib
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import nestopt
from benchmarks.limits.problems import LIMITED, TRADED
from benchmarks.search import results
from tests.studies import Inline

SAVED = Path(__file__).with_name("results.csv")
FRONT_BUDGET = 400


@dataclass(frozen=True)
class Run(results.SeededRun):
    """``score`` is 1 for a hit, or a true hypervolume. ``size`` counts a front's designs."""

    score: float
    size: int


def _expression(model, name):
    return model.price if name == "price" else name


def limited(problem, **settings):
    return nestopt.minimize_sync(
        Inline(problem.model.simulate),
        problem.model.space,
        objective=_expression(problem.model, problem.objective),
        indifference=problem.indifference,
        limits=[nestopt.Limit(bound.text, tolerance=bound.tolerance) for bound in problem.bounds],
        **settings,
    )


def traded(problem, **settings):
    sides = {"minimize": {}, "maximize": {}}
    for name, indifference in problem.objectives.items():
        side = sides["maximize" if name in problem.maximized else "minimize"]
        side[_expression(problem.model, name)] = indifference
    model = problem.model
    return nestopt.trade_off_sync(Inline(model.simulate), model.space, **sides, **settings)


def penalty(problem, budget, seed):
    """Add five indifferences for each tolerance by which a replication breaks a limit."""

    def simulate(theta, seed):
        outputs = problem.model.observe(theta, seed)
        excess = sum(max(0, bound.excess(outputs)) for bound in problem.bounds)
        return outputs[problem.objective] + 5 * problem.indifference * excess

    terms = {"indifference": problem.indifference, "budget": budget, "seed": seed}
    return nestopt.minimize_sync(Inline(simulate), problem.model.space, **terms).best


def _peer(name):
    return lambda *given: getattr(importlib.import_module("benchmarks.limits.peers"), name)(*given)


def _front(problem, budget, seed):
    return [design.theta for design in traded(problem, budget=budget, seed=seed).designs]


#: Each solver's function, problems and budgets.
SOLVERS = {
    "nestopt": (lambda p, b, s: limited(p, budget=b, seed=s).best, LIMITED, (300, 2000)),
    "Optuna": (_peer("constrained_tpe"), LIMITED, (300, 2000)),
    "penalty": (penalty, LIMITED, (300, 2000)),
    "trade_off": (_front, TRADED, (FRONT_BUDGET,)),
    "NSGA-II": (_peer("nsga"), TRADED, (5 * FRONT_BUDGET,)),
    "TPE": (_peer("tpe"), TRADED, (5 * FRONT_BUDGET,)),
}


def measure(solver, name, budget, seed):
    solve, problems, _ = SOLVERS[solver]
    answer = solve(problem := problems[name], budget, seed)
    if problems is LIMITED:
        return Run(name, solver, budget, seed, float(problem.hit(answer)), 1)
    distinct = {tuple(theta.values()) for theta in answer}
    return Run(name, solver, budget, seed, round(problem.hypervolume(answer), 5), len(distinct))


def table(runs, problems):
    columns = [
        (s, b) for s, (_, own, budgets) in SOLVERS.items() if own is problems for b in budgets
    ]
    columns.sort(key=lambda column: column[1])
    print(f"| problem | {' | '.join(f'{s}, {b:,}' for s, b in columns)} |")
    print(f"|---|{'--:|' * len(columns)}")
    for name in problems:
        cells = []
        for column in columns:
            own = [run for run in runs if run.key[:3] == (name, *column)]
            scores = [run.score for run in own]
            if not own or problems is LIMITED:
                cells.append(f"{sum(scores):.0f}/{len(own)}")
            else:
                cells.append(f"{fmean(scores):.4g} ({fmean(run.size for run in own):.0f})")
        print(f"| `{name}` | {' | '.join(cells)} |")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", default="", help=f"some of {', '.join(SOLVERS)}")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--again", action="store_true", help="replace saved runs")
    parser.add_argument("--results", type=Path, default=SAVED)
    given = parser.parse_args()
    saved = results.read(given.results, Run)
    done = {run.key for run in saved if not given.again}
    for solver in filter(None, given.solvers.split(",")):
        _, problems, budgets = SOLVERS[solver]
        for name, budget in ((name, budget) for name in problems for budget in budgets):
            seeds = [s for s in range(given.seeds) if (name, solver, budget, s) not in done]
            results.save([measure(solver, name, budget, s) for s in seeds], given.results, Run)
    for problems in LIMITED, TRADED:
        table(results.read(given.results, Run), problems)


if __name__ == "__main__":
    main()
