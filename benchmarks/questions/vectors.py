"""What a Vector gains over the same problem with a named variable for each item.

python -m benchmarks.questions.vectors [PROBLEM ...] --runs 10
"""

import argparse
from statistics import median

import nestopt
from benchmarks.questions.vector_problems import PROBLEMS, best_value, named_space, vector_space
from tests.studies import Inline

SPACES = {"named": named_space, "vector": vector_space}


def design_of(theta):
    return theta["v"] if "v" in theta else list(theta.values())


def answer(problem, space, seed):
    """Run one study, and give its design as a list."""
    result = nestopt.minimize_sync(
        Inline(lambda theta, seed: problem.simulate(design_of(theta), seed)),
        space,
        indifference=problem.indifference,
        budget=problem.budget,
        seed=seed,
    )
    return design_of(result.best)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS), help=", ".join(PROBLEMS))
    parser.add_argument("--runs", type=int, default=10, help="of each problem in each form")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--forms", nargs="+", default=list(SPACES), choices=SPACES)
    flags = parser.parse_args()
    seeds = range(flags.first_seed, flags.first_seed + flags.runs)

    print(f"| problem | budget | {' | '.join(flags.forms)} |")
    print(f"|---|--:|{'--:|' * len(flags.forms)}")
    for name in flags.problems:
        problem = PROBLEMS[name]
        best = best_value(problem)
        cells = [name, f"{problem.budget:,}"]
        for form in flags.forms:
            space = SPACES[form](problem)
            values = [problem.truth(answer(problem, space, seed)) for seed in seeds]
            gaps = [(value - best) / problem.indifference for value in values]
            cells.append(f"{median(gaps):.1f} ({min(gaps):.1f} to {max(gaps):.1f})")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
