"""The solvers by name, and the measuring of one night."""

import time
from contextlib import ExitStack
from functools import partial
from unittest import mock

from benchmarks.night import ours, peers
from benchmarks.night.results import Run

#: TPE's time grows with the square of its trials. It is not run where workers × length is more.
MOST_TPE_TRIALS = 320


def variant(patches=None, **keywords):
    """Make a solver of nestopt with other keywords, or with some dotted names replaced."""

    def solve(night, seed):
        with ExitStack() as stack:
            for name, replacement in (patches or {}).items():
                stack.enter_context(mock.patch(name, replacement))
            return ours.solve(night, seed, **keywords)

    return solve


OURS = "nestopt"
WITHOUT_REGIONS = "no-regions"
PEERS = {
    "cma": partial(peers.solve, peers.AsyncCma),
    "cma-capped": partial(peers.solve, peers.CappedCma),
    "tpe": partial(peers.solve, peers.LyingTpe),
}
#: nestopt with a part changed or taken out.
VARIANTS = {
    WITHOUT_REGIONS: variant({"nestopt.search.parallel.regional.MOST_REGIONAL_DESCENTS": 0})
}
SOLVERS = {OURS: variant(), **VARIANTS, **PEERS}


def applies(solver, night):
    return solver != "tpe" or night.workers * night.length <= MOST_TPE_TRIALS


def measure(night, seed, solver=OURS, solve=None):
    """Run a night and score it. With `solve`, such as a `variant`, `solver` is only its name."""
    began = time.process_time()
    answer = (solve or SOLVERS[solver])(night, seed)
    cpu_seconds = time.process_time() - began
    problem = night.problem
    usage = answer.usage
    result = answer.result
    available = night.workers * night.seconds
    return Run(
        problem.name,
        night.timing,
        night.length,
        night.workers,
        solver,
        seed,
        gap=round(problem.gap(answer.best) / problem.indifference, 3) + 0.0,
        busy=round(usage.busy_seconds / available, 3),
        useful=round(usage.useful_seconds / available, 3),
        replications=usage.replications,
        certified=int(result is not None and result.certified),
        right=int(result is not None and ours.is_right(problem, result)),
        covered=int(result is not None and ours.is_covered(problem, result)),
        cpu_ms=round(1000 * cpu_seconds / max(usage.replications, 1), 2),
        overrun=round((answer.seconds - night.seconds) / night.mean_seconds, 3),
    )
