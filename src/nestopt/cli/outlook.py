"""What the trials of ``nestopt check`` say of the precision and the cost of a run."""

import math
import statistics
from collections.abc import Sequence

import numpy as np

from nestopt.cli.check_plan import FEWEST_SEEDS, Plan, Report
from nestopt.cli.forecast import forecast, mean_seconds
from nestopt.cli.terminal import count
from nestopt.cli.trials import Trial
from nestopt.problem.goals import Measure
from nestopt.run.advice import rare_chances, too_few_for_rare
from nestopt.run.panel.words import duration
from nestopt.search.finalists import LEAST_FINALISTS
from nestopt.search.selection.free import round_up
from nestopt.search.stats.intervals import anytime_critical
from nestopt.search.stats.race import FIRST_LOOK, bound_error
from nestopt.search.stats.special import Floats
from nestopt.search.stats.tuning import TUNING

_USUAL_BUDGETS = (2000, 10_000)
# The search and the other finalists take several times what the answer's verdict does.
_RIVALS = 4
# A final selection has several designs to tell apart, and only a share of the budget.
_BUDGET_PER_COMPARED_DESIGN = 10
# The critical value of a bound changes slowly with the sample, so it is taken at this size.
_TYPICAL_COUNT = 100
# This keeps a count finite where the noise is vast.
_LARGEST_RATIO = 1e9


class Outlook:
    """Works out what a run can expect, and tells ``report``. It runs nothing itself."""

    def __init__(self, plan: Plan, report: Report) -> None:
        self._plan = plan
        self._report = report

    def limits(self, own: Sequence[Trial]) -> None:
        """Say from one design's ``own`` trials how many replications will settle each limit."""
        plan = self._plan
        worked = _measures_of(own)
        if (goal := plan.goal) is None:
            return
        error = bound_error(
            plan.confidence, LEAST_FINALISTS, len(goal.objectives), len(goal.limits)
        )
        for limit in goal.limits:
            values = _pseudo_values(limit, worked)
            deviation = statistics.stdev(values) if len(values) > 1 else 0.0
            if limit.expression.is_a_chance and limit.bound:
                deviation = math.sqrt(limit.bound * (1 - limit.bound))
            ratio = anytime_critical(_TYPICAL_COUNT, error) * deviation / limit.unit
            least = max(FIRST_LOOK, _least_count(limit, worked))
            each = max(least, _count_for(ratio)) * plan.round_size
            verb = "averaged" if limit.statistic.is_linear else "came to"
            text = (
                f"{limit.text}: the first design {verb} {statistics.mean(values):.6g}. Settling "
                f"it for one with the tolerance to spare takes roughly {each:,} replications."
            )
            if plan.budget is not None and _RIVALS * each > plan.budget:
                advice = "The budget may be too small for that: raise it, or the tolerance."
                self._report("warning", "Limit", f"{text} {advice}")
            else:
                self._report("note", "Limit", text)
        for text in rare_chances(goal, plan.confidence, plan.budget, plan.round_size):
            self._report("warning", "Rare chance", text)
        too_few = too_few_for_rare(goal, plan.confidence, plan.budget, plan.rare, plan.round_size)
        if too_few:
            self._report("warning", "Rare events", too_few)

    def noise(self, own: Sequence[Trial], others: Sequence[Trial]) -> None:
        """Give the noise of one design's ``own`` trials, and the precision that it allows."""
        values = self._objective_by_seed(own)
        if len(set(values.values())) < 2:
            return
        mean = statistics.mean(values.values())
        deviation = statistics.stdev(values.values())
        text = f"Mean {mean:.6g}, standard deviation {deviation:.3g}, from {len(values)} seeds."
        worked = _measures_of(own)
        goal = self._plan.goal
        if goal is not None and not _is_plain_mean(goal.objectives[0], worked):
            error = deviation / math.sqrt(len(values))
            text = f"Estimate {mean:.6g}, standard error {error:.3g}, from {len(values)} seeds."
        self._report("note", "Noise", text)
        if self._plan.indifference is None and goal is None:
            return
        rival = others[-1].theta if others else None
        rivals = self._objective_by_seed([trial for trial in others if trial.theta == rival])
        differences = [rivals[seed] - values[seed] for seed in rivals if seed in values]
        spread = deviation * math.sqrt(2)
        if len(differences) >= FEWEST_SEEDS:
            spread = statistics.stdev(differences)
        if self._plan.indifference is None:
            self._reach(spread)
        else:
            least = _least_count(goal.objectives[0], worked) if goal else 0
            self._precision(spread, self._plan.indifference, least)

    def _objective_by_seed(self, trials: Sequence[Trial]) -> dict[int, float]:
        """Give the first objective of those of one design's trials that worked."""
        worked = {trial.seed: trial.measures for trial in trials if trial.measures}
        if self._plan.goal is None or not worked:
            return {seed: terms[0] for seed, terms in worked.items()}
        values = _pseudo_values(self._plan.goal.objectives[0], list(worked.values()))
        return dict(zip(worked, values, strict=True))

    def _reach(self, spread: float) -> None:
        """Say what indifference a study without one may end with, if its finalists are level."""
        plan = self._plan
        text = "No indifference is set, so the run will give the smallest that it can certify."
        if plan.budget is not None and spread:
            rounds = plan.budget / plan.round_size
            each = int(TUNING.reserved_share / 2 * rounds / LEAST_FINALISTS)
            each = max(FIRST_LOOK, each)
            error = bound_error(plan.confidence, LEAST_FINALISTS, objectives=1, limits=0)
            reach = anytime_critical(each, error) * spread / math.sqrt(each)
            text += f" With this budget and this noise, expect roughly {round_up(reach):g}."
        self._report("note", "Precision", text)

    def _precision(self, spread: float, indifference: float, least: int) -> None:
        ratio = statistics.NormalDist().inv_cdf(self._plan.confidence) * spread / indifference
        each = max(2, least, _count_for(ratio)) * self._plan.round_size
        text = (
            f"Telling two designs apart that differ by {indifference:g} takes roughly "
            f"{count(each, 'replication')} of each."
        )
        budget = self._plan.budget
        if budget is not None and _BUDGET_PER_COMPARED_DESIGN * each > budget:
            advice = (
                "The budget may be too small for a certified answer: raise it, or indifference."
            )
            self._report("warning", "Precision", f"{text} {advice}")
        else:
            self._report("note", "Precision", text)

    def cost(self, trials: Sequence[Trial], workers: int) -> None:
        """Say how long a replication and a run take, and what a time limit buys."""
        times = [trial.seconds for trial in trials]
        plan = self._plan
        mean = mean_seconds(trials, plan.scenarios)
        workers = max(1, workers)
        spread = f"from {duration(min(times))} to {duration(max(times))}"
        self._report("note", "Time", f"{duration(mean)} a replication, {spread}.")
        budgets = _USUAL_BUDGETS if plan.budget is None else (plan.budget,)
        costs = (
            f"{budget:,} replications take about {duration(budget * mean / workers)}"
            for budget in budgets
        )
        self._report("note", "Cost", f"On {count(workers, 'worker')}, {'; '.join(costs)}.")
        if plan.time_limit is not None:
            verdict, text = forecast(plan.time_limit, mean, workers, plan.round_size, plan.budget)
            self._report(verdict, "Time limit", text)


def _pseudo_values(measure: Measure, trials: Sequence[Sequence[float]]) -> list[float]:
    """Give a value for each of one design's trials. Their mean is its estimate of the measure."""
    samples = _as_samples(trials)
    return [float(measure.sign * loss) for loss in measure.losses(samples)]


def _is_plain_mean(measure: Measure, trials: Sequence[Sequence[float]]) -> bool:
    """Tell whether each of one design's trials has a value of its own, as no list or ratio has."""
    samples = _as_samples(trials)
    return measure.statistic.is_linear_in(measure.columns(samples))


def _least_count(measure: Measure, trials: Sequence[Sequence[float]]) -> int:
    """Estimate from one design's trials how many replications a bound on a measure takes."""
    return measure.least_count(_as_samples(trials)) if trials else 0


def _measures_of(trials: Sequence[Trial]) -> list[Sequence[float]]:
    """Give the measures of the trials that worked."""
    return [trial.measures for trial in trials if trial.measures]


def _as_samples(trials: Sequence[Sequence[float]]) -> Floats:
    """Give a row for each trial, with the columns that all of them have."""
    return np.array(list(zip(*trials, strict=False))).T


def _count_for(ratio: float) -> int:
    """Give the replications that shrink an error by some ratio."""
    return math.ceil(min(ratio, _LARGEST_RATIO) ** 2)
