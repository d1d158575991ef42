"""The benchmark's problems by name, with the flow lines compiled so that runs are affordable."""

from dataclasses import replace
from functools import cache, lru_cache, partial

from benchmarks.search.held_out import HELD_OUT
from nestopt.testing import PROBLEMS, Problem
from nestopt.testing.problems import flow_line

_MAIN = ["flow_line", "inventory", "peaks", "bowl"]
GROUPS = {
    "main": _MAIN,
    "shapes": [name for name in PROBLEMS if name not in (*_MAIN, "large_flow_line")],
    "all": list(PROBLEMS),
    "held-out": list(HELD_OUT),
}
NAMES = [*PROBLEMS, *HELD_OUT]
_RUNS = {"flow_line": flow_line.SMALL_RUN, "large_flow_line": flow_line.LARGE_RUN}


@cache
def load(name: str) -> Problem:
    problem = {**PROBLEMS, **HELD_OUT}[name]
    if name not in _RUNS:
        return problem
    import numba

    warm_up, counted = _RUNS[name]
    throughput = numba.njit(flow_line.throughput, cache=True, error_model="numpy")
    work = lru_cache(maxsize=1024)(partial(flow_line.draw_work, jobs=warm_up + counted))

    def simulate(theta, seed):
        return throughput(work(seed), warm_up, *flow_line.design(theta))

    if simulate(problem.best, 1) != problem.simulate(problem.best, 1):
        raise RuntimeError(f"The compiled {name} differs from the one in nestopt.testing.")
    return replace(problem, simulate=simulate)
