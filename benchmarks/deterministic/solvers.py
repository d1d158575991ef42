"""The solvers. Each runs a problem within a budget, and gives the outputs of its runs in order."""

import warnings
from contextlib import suppress

import numpy as np
from scipy import optimize

import nestopt

# PyBADS takes no limits on outputs, so it is charged this many times the scale for each excess.
_PENALTY = 10


class _BudgetSpent(Exception):
    pass


class _Meter:
    """Runs a problem in the unit cube. A position that is asked for again is free."""

    def __init__(self, problem, budget):
        self._problem = problem
        self._budget = budget
        self._runs = {}

    def __call__(self, position):
        key = tuple(np.ravel(position))
        if key not in self._runs:
            if len(self._runs) == self._budget:
                raise _BudgetSpent
            self._runs[key] = self._problem.at(key)
        return self._runs[key]

    @property
    def runs(self):
        return list(self._runs.values())


def _start(problem, rng):
    """Draw a start from the middle half of each variable's range."""
    return rng.uniform(0.25, 0.75, problem.dimensions)


def _local(method, options, problem, budget, seed):
    """Run one of SciPy's solvers, and start it again elsewhere whenever it ends early."""
    meter = _Meter(problem, budget)
    rng = np.random.default_rng(seed)
    limits = [{"type": "ineq", "fun": lambda x: -meter(x)[1:]}] if problem.limits else []
    with suppress(_BudgetSpent), warnings.catch_warnings(action="ignore"):
        while True:
            start = _start(problem, rng)
            size = abs(meter(start)[0])
            optimize.minimize(
                lambda x, size=size: meter(x)[0] / size,
                start,
                method=method,
                bounds=[(0, 1)] * problem.dimensions,
                constraints=limits,
                options=options,
            )
    return meter.runs


def cobyqa(problem, budget, seed):
    return _local("COBYQA", {"initial_tr_radius": 0.25}, problem, budget, seed)


def slsqp(problem, budget, seed):
    return _local("SLSQP", {"ftol": 1e-9}, problem, budget, seed)


def bads(problem, budget, seed):
    from pybads import BADS

    meter = _Meter(problem, budget)
    scale = problem.scale or abs(problem.optimum)

    def penalized(position):
        value, *excesses = meter(position)
        return value / scale + _PENALTY * np.maximum(excesses, 0).sum()

    start = _start(problem, np.random.default_rng(seed))
    low = np.zeros(problem.dimensions)
    high = np.ones(problem.dimensions)
    options = {"display": "off", "uncertainty_handling": False, "random_seed": seed}
    with suppress(_BudgetSpent), warnings.catch_warnings(action="ignore"):
        BADS(penalized, start, low, high, low + 0.05, high - 0.05, options=options).optimize()
    return meter.runs


def gp(problem, budget, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    runs = []

    def objective(trial):
        position = [trial.suggest_float(f"x{i}", 0, 1) for i in range(problem.dimensions)]
        runs.append(problem.at(position))
        return runs[-1][0]

    limits = (lambda trial: runs[trial.number][1:].tolist()) if problem.limits else None
    with warnings.catch_warnings(action="ignore"):
        sampler = optuna.samplers.GPSampler(
            seed=seed, deterministic_objective=True, constraints_func=limits
        )
        optuna.create_study(sampler=sampler).optimize(objective, n_trials=budget)
    return runs


def ours(problem, budget, seed):
    """nestopt with its defaults. Only its answer is given, since that is what a user gets."""
    variables = {f"x{i}": nestopt.Real(*ends) for i, ends in enumerate(problem.bounds)}
    excesses = [f"excess{i}" for i in range(problem.limits)]

    async def simulate(theta, seed):
        values = problem.model(*theta.values())
        return dict(zip(["value", *excesses], map(float, values), strict=True))

    result = nestopt.minimize_sync(
        simulate,
        nestopt.Space(variables),
        limits=[f"{name} <= 0" for name in excesses],
        deterministic=True,
        budget=budget,
        seed=seed,
    )
    return [np.array(problem.model(*result.best.values()))]


OURS = "nestopt"
PEERS = {"COBYQA": cobyqa, "SLSQP": slsqp, "PyBADS": bads, "GP": gp}
