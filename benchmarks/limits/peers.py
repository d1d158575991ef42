"""Optuna with constraints and with several objectives, as a careful user would set it up.

A trial averages a few common seeds, and a limit is aimed at with half its tolerance to spare.
"""

from statistics import fmean

import optuna

from nestopt import Integer

optuna.logging.set_verbosity(optuna.logging.ERROR)


def _suggest(trial, space):
    theta = {}
    for name, variable in space.variables.items():
        levels = range(variable.low, variable.high + 1) if isinstance(variable, Integer) else None
        levels = levels or variable.values
        theta[name] = levels[trial.suggest_int(name, 0, len(levels) - 1)]
    return theta


def _trials(study, model, budget, repeats, seed):
    """Give each trial with its design and its averages. One outside the space costs nothing."""
    seeds, spent = range(1000 * seed, 1000 * seed + repeats), 0
    while spent + repeats <= budget:
        theta = _suggest(trial := study.ask(), model.space)
        if theta not in model.space:
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
            continue
        runs, spent = [model.observe(theta, s) for s in seeds], spent + repeats
        yield trial, theta, {name: fmean(run[name] for run in runs) for name in runs[0]}


def constrained_tpe(problem, budget, seed):
    sampler = optuna.samplers.TPESampler(
        seed=seed, multivariate=True, constraints_func=lambda trial: trial.user_attrs.get("c", [1])
    )
    study, seen = optuna.create_study(sampler=sampler), []
    for trial, theta, means in _trials(study, problem.model, budget, 5 + budget // 150, seed):
        excesses = [bound.excess(means) + 0.5 for bound in problem.bounds]
        trial.set_user_attr("c", excesses)
        study.tell(trial, means[problem.objective])
        seen.append((max(0, *excesses), means[problem.objective], theta))
    return min(seen, key=lambda item: item[:2])[2]


def _front(sampler, problem, budget, seed):
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * len(problem.objectives))
    for trial, theta, means in _trials(study, problem.model, budget, 5, seed):
        trial.set_user_attr("theta", theta)
        study.tell(trial, problem.losses(means))
    return [trial.user_attrs["theta"] for trial in study.best_trials]


def nsga(problem, budget, seed):
    return _front(
        optuna.samplers.NSGAIISampler(seed=seed, population_size=30), problem, budget, seed
    )


def tpe(problem, budget, seed):
    return _front(optuna.samplers.TPESampler(seed=seed, multivariate=True), problem, budget, seed)
