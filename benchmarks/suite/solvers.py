"""nestopt and its peers, each set up as its own users would.

A solver is a function of a problem, some budgets and a seed, that gives an answer for each
budget. That answer does not depend on which other budgets were asked for. A peer is told whether
a problem has noise. Its package is imported only when it runs.
"""

import itertools
import logging
import math
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from subprocess import PIPE

import numpy as np

import nestopt
from benchmarks.search.encoding import Box
from benchmarks.search.peers import Optuna, ask_and_tell, seed_stream
from benchmarks.search.runs import Meter

BUDGETS = (50, 100, 300, 1000, 2000)
#: With more replications than this, a trial of TPE averages several.
_TPE_SINGLE, _TPE_AVERAGED = 300, 5
#: CMA-ES's first step size, as a share of each range.
_CMA_STEP = 0.25
#: SPSA's first step and perturbation, as shares of each range, and Spall's rates of decay.
_SPSA_STEP, _SPSA_PROBE, _STEP_DECAY, _PROBE_DECAY = 0.04, 0.05, 0.602, 0.101
#: PyBADS is meant for no more variables than this.
_BADS_MOST = 20


def adaptive(problem, budgets, seed):
    """nestopt with its defaults. The budget includes the final selection."""
    search = nestopt.minimize_sync if problem.direction == "minimize" else nestopt.maximize_sync
    for budget in budgets:
        meter = Meter(problem)

        async def simulate(theta, seed, meter=meter):
            return meter.run([theta], [seed])[0]

        result = search(
            simulate, problem.space, indifference=problem.indifference, budget=budget, seed=seed
        )
        yield meter.answer(budget, result.best, result.certified)


def _highs(box):
    return np.array([axis.high for axis in box.axes], dtype=float)


def _nearest(box, point):
    return box.decode(np.clip(point, 0, _highs(box)).tolist())


def tpe(problem, budgets, seed):
    """Optuna's default sampler, with the same seeds for every trial."""
    box = Box(problem, seed)

    def per_trial(budget):
        return _TPE_AVERAGED if problem.noisy and budget > _TPE_SINGLE else 1

    for count, alike in itertools.groupby(sorted(budgets), per_trial):
        yield from ask_and_tell(
            problem,
            list(alike),
            seed,
            optimizer=lambda: Optuna(box, "TPESampler", seed),
            box=box,
            per_trial=count,
            common=True,
        )


def gp(problem, budgets, seed):
    """Optuna's Gaussian process, which models noise, on a fresh seed for every trial."""
    box = Box(problem, seed)
    # It is far quicker on reals that are rounded than on integers.
    box.axes = [replace(a, kind="real") if a.kind == "ordered" else a for a in box.axes]
    return ask_and_tell(
        problem,
        budgets,
        seed,
        optimizer=lambda: Optuna(box, "GPSampler", seed, deterministic_objective=not problem.noisy),
        box=box,
        per_trial=1,
        common=False,
    )


class _Margin:
    """CMA-ES with margin from the centre. It restarts with twice the population when it stops."""

    def __init__(self, box, seed):
        self._highs, self._rng = _highs(box), np.random.default_rng(seed)
        self._steps = np.array([float(axis.kind == "ordered") for axis in box.axes])
        self._start(self._highs / 2, None)

    def _start(self, mean, population):
        from cmaes import CMAwM

        widest = self._highs.max()
        self._told = []
        self.strategy = CMAwM(
            mean,
            _CMA_STEP * widest,
            bounds=np.column_stack([np.zeros_like(mean), self._highs]),
            steps=self._steps,
            seed=int(self._rng.integers(2**31)),
            population_size=population,
            cov=np.diag((self._highs / widest) ** 2),
        )

    def ask(self):
        point, self._raw = self.strategy.ask()
        return point

    def tell(self, loss):
        self._told.append((self._raw, loss))
        if len(self._told) == self.strategy.population_size:
            self.strategy.tell(self._told)
            self._told = []

    def restart(self):
        self._start(self._rng.uniform(0, self._highs), 2 * self.strategy.population_size)


def cma(problem, budgets, seed):
    """CMA-ES with margin. A generation shares one fresh seed.

    With noise it answers with its mean. With none it restarts, and answers with the best it saw.
    """
    box, meter, stream = Box(problem, seed), Meter(problem), seed_stream(seed)
    peer, least, best = _Margin(box, seed), math.inf, None
    while True:
        seeds = [next(stream)]
        for _ in range(peer.strategy.population_size):
            theta = _nearest(box, peer.ask())
            peer.tell(loss := meter.loss(theta, seeds))
            if loss < least:
                least, best = loss, theta
            if meter.replications in budgets:
                answer = _nearest(box, peer.strategy.mean) if problem.noisy else best
                yield meter.answer(meter.replications, answer)
            if meter.replications == max(budgets):
                return
        if not problem.noisy and peer.strategy.should_stop():
            peer.restart()


def spsa(problem, budgets, seed):
    """From the centre, run opposite pairs on one fresh seed each. Average the last third."""
    box = Box(problem, seed)
    highs = _highs(box)
    # A pair must differ after rounding.
    least_probe = np.array([0.51 * (axis.kind == "ordered") for axis in box.axes])
    for budget in budgets:
        meter, stream, rng = Meter(problem), seed_stream(seed), np.random.default_rng(seed)
        x, path, square, pairs = highs / 2, [], None, budget // 2
        for k in range(pairs):
            signs, seeds = rng.choice([-1, 1], len(x)), [next(stream)]
            probe = signs * np.maximum(_SPSA_PROBE * highs / (1 + k) ** _PROBE_DECAY, least_probe)
            up, down = (meter.loss(_nearest(box, x + way * probe), seeds) for way in (1, -1))
            rise = up - down
            square = rise**2 if square is None else 0.9 * square + 0.1 * rise**2
            step = _SPSA_STEP / (1 + 10 * k / pairs) ** _STEP_DECAY
            x = np.clip(x - step * highs * signs * rise / (math.sqrt(square) or 1), 0, highs)
            path.append(x)
        yield meter.answer(budget, _nearest(box, np.mean(path[2 * pairs // 3 :], axis=0)))


def bads(problem, budgets, seed):
    """PyBADS from the centre, in the variables' own units so that it can choose a log scale."""
    from pybads import BADS

    box = Box(problem, seed)
    low, high = np.array([(v.values[0], v.values[-1]) for v in problem.space.variables.values()]).T
    options = {"display": "off", "show_tips": False, "uncertainty_handling": problem.noisy}

    def design(x):
        return _nearest(box, (np.ravel(x) - low) / (high - low) * _highs(box))

    for budget in budgets:
        meter, stream = Meter(problem), seed_stream(seed)

        def loss(x, meter=meter, stream=stream):
            return meter.loss(design(x), [next(stream)])

        limits = {"max_fun_evals": budget, "random_seed": seed}
        peer = BADS(loss, (low + high) / 2, low, high, low, high, options=options | limits)
        yield meter.answer(budget, design(peer.optimize()["x"]))


def smac(problem, budgets, seed):
    """SMAC's facade for algorithm configuration, which races designs on common seeds."""
    from ConfigSpace import ConfigurationSpace
    from smac import AlgorithmConfigurationFacade, Scenario
    from smac.runhistory import TrialValue

    logging.getLogger("smac").setLevel(logging.ERROR)
    box, meter = Box(problem, seed), Meter(problem)
    space = ConfigurationSpace({a.name: list(range(a.high + 1)) for a in box.axes}, seed=seed)

    def design(configuration):
        return box.decode([int(configuration[axis.name]) for axis in box.axes])

    with tempfile.TemporaryDirectory() as folder:
        scenario = Scenario(
            space,
            deterministic=not problem.noisy,
            n_trials=max(budgets),
            seed=seed,
            output_directory=Path(folder),
        )
        peer = AlgorithmConfigurationFacade(scenario, None, logging_level=False)
        for budget in sorted(budgets):
            while meter.replications < budget:
                trial = peer.ask()
                loss = meter.loss(design(trial.config), [trial.seed])
                peer.tell(trial, TrialValue(loss), save=False)
            yield meter.answer(budget, design(peer.intensifier.get_incumbent()))


def irace(problem, budgets, seed):
    """irace, from R, where its budget is enough for it to start."""
    box, script = Box(problem, seed), Path(__file__).with_name("irace.R")
    for budget in budgets:
        meter = Meter(problem)
        command = ["Rscript", script, *map(str, [budget, seed, *(a.high + 1 for a in box.axes)])]
        with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True) as peer:
            for line in peer.stdout:
                if line.startswith(("RUN", "BEST")):
                    run_seed, *levels = map(int, line.split()[1:])
                    theta = box.decode(levels)
                if line.startswith("RUN"):
                    print(meter.loss(theta, [run_seed]), file=peer.stdin, flush=True)
        if peer.returncode:
            raise RuntimeError("irace failed. It needs R, and Debian's r-cran-irace or the like.")
        yield meter.answer(budget, theta)


def _has_choices(problem):
    return problem.kind == "choices"


def _is_numeric(problem):
    return not _has_choices(problem)


def _suits_bads(problem):
    variables = problem.space.variables.values()
    return (
        problem.kind not in ("choices", "order")
        and len(variables) <= _BADS_MOST
        and all(len(variable.values) > 2 for variable in variables)
    )


@dataclass(frozen=True)
class Solver:
    """``seeds`` is the number of runs that fill a cell of the tables."""

    title: str
    solve: Callable
    seeds: int
    suits: Callable = lambda problem: True
    largest_budget: float = math.inf
    least_budget: int = 0

    def applies(self, problem, budget):
        return self.least_budget <= budget <= self.largest_budget and self.suits(problem)


OURS = "nestopt"
#: The quickest first.
SOLVERS = {
    "spsa": Solver("SPSA", spsa, 10, _is_numeric),
    "cma": Solver("CMA-ES", cma, 10, _is_numeric),
    OURS: Solver("nestopt", adaptive, 10),
    "tpe": Solver("TPE", tpe, 5),
    "irace": Solver("irace", irace, 5, _has_choices, least_budget=1000),
    "smac": Solver("SMAC", smac, 5, _has_choices, largest_budget=300),
    "bads": Solver("PyBADS", bads, 5, _suits_bads),
    "gp": Solver("GP", gp, 5, largest_budget=100),
}
PEERS = [name for name in SOLVERS if name != OURS]
