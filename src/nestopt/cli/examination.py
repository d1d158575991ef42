"""The tests that ``nestopt check`` puts a simulator through, and what it concludes."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nestopt.backends import replay
from nestopt.backends.backend import Backend
from nestopt.backends.batch import Batch
from nestopt.backends.interference import Interference
from nestopt.backends.programs.readers.scans import Notes
from nestopt.backends.seeds import Seeds
from nestopt.cli.forecast import forecast, mean_seconds
from nestopt.cli.readings import describe_reading, template_warnings
from nestopt.cli.terminal import count
from nestopt.cli.trials import Judge, Trial, any_number, measures_at, run_trial, run_trials
from nestopt.problem.goals import Goal, Measure
from nestopt.problem.goals.measures import VALUE
from nestopt.problem.lists import briefly, is_list
from nestopt.problem.scenarios import NO_SCENARIOS, SCENARIO, Scenarios
from nestopt.problem.theta import Theta, format_theta
from nestopt.run.advice import rare_chances, too_few_for_rare
from nestopt.run.panel.words import duration
from nestopt.search.finalists import LEAST_FINALISTS
from nestopt.search.selection.free import round_up
from nestopt.search.stats.intervals import anytime_critical
from nestopt.search.stats.race import FIRST_LOOK, bound_error
from nestopt.search.stats.tuning import TUNING

Verdict = Literal["ok", "FAILED", "warning", "note"]

_FEWEST_SEEDS, _MOST_SEEDS = 3, 30
_OTHER_DESIGNS = 4
_MOST_WARNINGS = 10
_AFFORDABLE_SECONDS = 20
_BATCH_SECONDS = 0.005
_USUAL_BUDGETS = (2000, 10_000)
# The search and the other finalists take several times what the answer's verdict does.
_RIVALS = 4


@dataclass(frozen=True)
class Plan:
    """What to try, and what the study asks for, if there is a study."""

    designs: Sequence[Theta]
    replications: int | None = None
    #: Whether seeds may all give one value, and whether the study says that it has no noise.
    deterministic: bool = False
    is_exact: bool = False
    indifference: float | None = None
    confidence: float = 0.95
    rare: float | None = None
    budget: int | None = None
    time_limit: float | None = None
    repeatable: bool = True
    in_a_study: bool = False
    judge: Judge = any_number
    goal: Goal | None = None
    baseline: Theta | None = None
    scenarios: Scenarios = NO_SCENARIOS

    @property
    def round_size(self) -> int:
        """The replications that a run pays for each seed of a finalist: one in each scenario."""
        return max(1, len(self.scenarios))


class Examination:
    """Runs the tests in order, and tells ``report`` each verdict, its topic and its words."""

    def __init__(
        self, simulator: Backend, plan: Plan, report: Callable[[Verdict, str, str], None]
    ) -> None:
        self._simulator = simulator
        self._plan = plan
        self._report = report
        self._trials: list[Trial] = []

    async def run(self) -> None:
        """Raises ``SimulationError`` at the first replication that fails."""
        for warning in template_warnings(self._simulator, self._plan.designs[0])[:_MOST_WARNINGS]:
            self._report("warning", "Template", warning)
        # These seeds are as large as a search's, which is what breaks old programs.
        seeds = Seeds(0).search(np.arange(self._plan.replications or _MOST_SEEDS)).tolist()
        if (first := await self._first(seeds[0])) is None:
            return
        await self._examine(first, seeds)

    async def _examine(self, first: Trial, seeds: list[int]) -> None:
        """Run the tests that follow the first replication that worked."""
        seeds = seeds[: self._plan.replications or self._affordable(first)]
        own = [first, *await self._try([(first.theta, seed) for seed in seeds[1:]])]
        others = await self._other_designs(first, seeds)
        # The repeats come last, to catch a model that keeps something from one call to the next.
        if await self._beside_others(own, others) and await self._same_seed(own):
            await self._batches(own)
        self._other_seeds(own, others)
        self._design_matters(own, others)
        await self._other_scenarios(own[:_FEWEST_SEEDS])
        await self._baseline(seeds[0])
        self._noise(own, others)
        self._limits(own)
        self._cost()

    async def _try(self, wanted: Sequence[tuple[Theta, int]]) -> Sequence[Trial]:
        trials = await run_trials(self._simulator, wanted, self._plan.judge)
        self._trials += trials
        return trials

    async def _first(self, seed: int) -> Trial | None:
        for theta in self._plan.designs:
            trial = await run_trial(
                self._simulator, theta, seed, self._plan.judge, notes := Notes()
            )
            if trial.value is not None:
                self._report("ok", "Answer", describe_trial(trial, self._plan))
                for verdict, text in describe_notes(notes):
                    self._report(verdict, "Read", text)
                return trial
        tried = count(len(self._plan.designs), "design")
        self._report(
            "FAILED",
            "Answer",
            f"None of the {tried} tried is feasible. "
            f"The last: {describe_trial(trial, self._plan)} "
            f"Name a feasible one with --at.",
        )
        return None

    def _affordable(self, first: Trial) -> int:
        workers = max(1, self._simulator.status.workers)
        fitting = int(_AFFORDABLE_SECONDS * workers / (3 * first.seconds))
        return min(max(_FEWEST_SEEDS, fitting), _MOST_SEEDS)

    async def _other_designs(self, first: Trial, seeds: Sequence[int]) -> Sequence[Trial]:
        """Run one other design on every seed, and a few more on the first, if there is time."""
        later = self._plan.designs[self._plan.designs.index(first.theta) + 1 :]
        later = later[: _OTHER_DESIGNS if len(seeds) > _FEWEST_SEEDS else 1]
        trials = await self._try([(theta, seeds[0]) for theta in later])
        for theta in [trial.theta for trial in trials if trial.value is not None][:1]:
            return [*trials, *await self._try([(theta, seed) for seed in seeds[1:]])]
        return trials

    async def _beside_others(self, own: Sequence[Trial], others: Sequence[Trial]) -> bool:
        """Tell whether the workers leave each other alone, as far as replays can show."""
        if self._simulator.status.workers <= 1 or not self._plan.repeatable:
            return True
        # Workers that share a file may agree as long as they run one design, so mix the designs.
        trials = [*own[:2], *others[:_OTHER_DESIGNS]]
        replayer = replay.Replayer(self._simulator, self._plan.goal or Goal([(VALUE, 1, 1.0)]))
        alone = [await replayer.once(trial.theta, trial.seed) for trial in trials]
        verdict, difference = await replayer.check([witness for witness in alone if witness])
        if difference is None:
            self._report("ok", "Side by side", "The same values alone and beside others.")
        elif verdict is replay.Verdict.DISTURBED:
            self._report("FAILED", "Side by side", str(Interference.of(difference)))
            return False
        return True

    async def _same_seed(self, own: Sequence[Trial]) -> bool:
        repeated = own[: math.ceil(len(own) / 2)]
        again = await self._try([(trial.theta, trial.seed) for trial in repeated])
        for before, after in zip(repeated, again, strict=True):
            if before.measures != after.measures and not self._plan.repeatable:
                self._report("ok", "Same seed", "Another value each time, as declared.")
                return False
            if before.measures != after.measures:
                declare = "add --not-repeatable"
                if self._plan.in_a_study:
                    declare = "set repeatable = false at the top of the study file"
                self._report(
                    "FAILED",
                    "Same seed",
                    f"Seed {before.seed} gave {self._spell(before.measures)} and then "
                    f"{self._spell(after.measures)}. Start "
                    f"every random generator from the seed, in each replication, and keep nothing "
                    f"from the last one. Otherwise a run cannot be repeated. If the model "
                    f"takes no seed and is noisy by itself, {declare}.",
                )
                return False
        self._report("ok", "Same seed", f"The same value again, in {count(len(again), 'repeat')}.")
        return True

    async def _batches(self, own: Sequence[Trial]) -> None:
        """Quick replications reach a worker in batches, which is other code in most workers."""
        if min(trial.seconds for trial in own) > _BATCH_SECONDS:
            return
        own = [trial for trial in own if trial.value is not None]
        batch = Batch([trial.theta for trial in own], [trial.seed for trial in own])
        await self._simulator._replicate(batch)
        for position, trial in enumerate(own):
            if (found := measures_at(batch, position, self._plan.judge)) != trial.measures:
                alone = self._spell(trial.measures)
                together = self._spell(found)
                text = f"Seed {trial.seed} gave {alone} alone, and {together} among others."
                self._report("FAILED", "Many at once", text)
                return
        self._report("ok", "Many at once", f"The same values, {len(own)} asked for together.")

    def _other_seeds(self, own: Sequence[Trial], others: Sequence[Trial]) -> None:
        seen = {(format_theta(trial.theta), trial.measures) for trial in [*own, *others]}
        distinct = len({trial.measures for trial in own})
        if len(seen) > len({design for design, _ in seen}):
            text = f"{count(distinct, 'different value')} from {len(own)} seeds."
            if distinct == 1:
                text += " At another design they differ."
            self._report("ok", "Other seeds", text)
        elif self._plan.deterministic:
            self._report("ok", "Other seeds", f"One value from {len(own)} seeds, as declared.")
        else:
            declare = "If it has no noise, or only rare events, add --deterministic."
            if self._plan.in_a_study:
                declare = (
                    "If it has no noise, set deterministic = true at the top of the study file. "
                    "If it has only rare events, add --deterministic."
                )
            self._report(
                "FAILED",
                "Other seeds",
                f"{len(own)} seeds all gave {_objective_of(own[0], self._plan.goal)}, so the seed "
                f"does not seem to reach the model. {declare}",
            )

    def _design_matters(self, own: Sequence[Trial], others: Sequence[Trial]) -> None:
        values = {trial.seed: trial.measures for trial in own}
        designs = count(1 + len({format_theta(trial.theta) for trial in others}), "design")
        if any(trial.measures != values[trial.seed] for trial in others):
            self._report(
                "ok", "Other designs", f"The value depends on the design ({designs} tried)."
            )
        elif others:
            text = f"{designs} all gave the same values. Does the model read its variables?"
            self._report("warning", "Other designs", text)

    async def _other_scenarios(self, own: Sequence[Trial]) -> None:
        """Run the first design in every other scenario, on the seeds of some of its trials."""
        scenarios = self._plan.scenarios
        if len(scenarios) < 2:
            return
        design = scenarios.design_of(own[0].theta)
        tried = own[0].theta[SCENARIO]
        thetas = [scenarios.theta(design, index) for index in range(len(scenarios))]
        others = [theta for theta in thetas if theta[SCENARIO] != tried]
        trials = await self._try([(theta, trial.seed) for theta in others for trial in own])

        measures_at_seed = {trial.seed: trial.measures for trial in own}
        differing = {t.theta[SCENARIO] for t in trials if t.measures != measures_at_seed[t.seed]}
        alike = [repr(theta[SCENARIO]) for theta in others if theta[SCENARIO] not in differing]
        if alike:
            text = (
                f"{', '.join(alike)} gave the same values as {tried!r}, at the first design. "
                f"Does the model read the scenarios' values?"
            )
            self._report("warning", "Scenarios", text)
        else:
            text = (
                f"All {len(scenarios)} run, and the value depends on the scenario. "
                f"The other findings are for {tried!r}."
            )
            self._report("ok", "Scenarios", text)

    async def _baseline(self, seed: int) -> None:
        if (today := self._plan.baseline) is not None:
            [trial] = await self._try([(today, seed)])
            verdict: Verdict = "warning" if trial.value is None else "ok"
            self._report(verdict, "Baseline", describe_trial(trial, self._plan))

    def _limits(self, own: Sequence[Trial]) -> None:
        """With an objective that has no noise, the limits are all that a run pays for."""
        plan, worked = self._plan, [trial.measures for trial in own if trial.measures]
        if (goal := plan.goal) is None:
            return
        error = bound_error(
            plan.confidence, LEAST_FINALISTS, len(goal.objectives), len(goal.limits)
        )
        for limit in goal.limits:
            values = _pseudo_values(limit, worked)
            deviation = statistics.stdev(values) if values[1:] else 0.0
            if limit.expression.is_a_chance and limit.bound:
                deviation = math.sqrt(limit.bound * (1 - limit.bound))
            ratio = anytime_critical(100, error) * deviation / limit.unit
            least = max(FIRST_LOOK, _least_count(limit, worked))
            each = max(least, math.ceil(min(ratio, 1e9) ** 2)) * plan.round_size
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

    def _noise(self, own: Sequence[Trial], others: Sequence[Trial]) -> None:
        values = self._objective_by_seed(own)
        if len(set(values.values())) < 2:
            return
        mean, deviation = statistics.mean(values.values()), statistics.stdev(values.values())
        text = f"Mean {mean:.6g}, standard deviation {deviation:.3g}, from {len(values)} seeds."
        worked = [trial.measures for trial in own if trial.measures]
        if self._plan.goal is not None and not _is_plain_mean(
            self._plan.goal.objectives[0], worked
        ):
            error = deviation / math.sqrt(len(values))
            text = f"Estimate {mean:.6g}, standard error {error:.3g}, from {len(values)} seeds."
        self._report("note", "Noise", text)
        if self._plan.indifference is None and self._plan.goal is None:
            return
        rival = others[-1].theta if others else None
        rivals = self._objective_by_seed([trial for trial in others if trial.theta == rival])
        differences = [rivals[seed] - values[seed] for seed in rivals if seed in values]
        spread = deviation * math.sqrt(2)
        if len(differences) >= _FEWEST_SEEDS:
            spread = statistics.stdev(differences)
        if self._plan.indifference is None:
            self._reach(spread)
        else:
            goal = self._plan.goal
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
            rounds = plan.budget / max(1, len(plan.scenarios))
            each = int(TUNING.reserved_share / 2 * rounds / LEAST_FINALISTS)
            each = max(FIRST_LOOK, each)
            error = bound_error(plan.confidence, LEAST_FINALISTS, objectives=1, limits=0)
            reach = anytime_critical(each, error) * spread / math.sqrt(each)
            text += f" With this budget and this noise, expect roughly {round_up(reach):g}."
        self._report("note", "Precision", text)

    def _precision(self, spread: float, indifference: float, least: int) -> None:
        ratio = statistics.NormalDist().inv_cdf(self._plan.confidence) * spread / indifference
        each = max(2, least, math.ceil(min(ratio, 1e9) ** 2)) * self._plan.round_size
        text = (
            f"Telling two designs apart that differ by {indifference:g} takes roughly "
            f"{count(each, 'replication')} of each."
        )
        # A final selection has several designs to tell apart, and only a share of the budget.
        if self._plan.budget is not None and 10 * each > self._plan.budget:
            advice = (
                "The budget may be too small for a certified answer: raise it, or indifference."
            )
            self._report("warning", "Precision", f"{text} {advice}")
        else:
            self._report("note", "Precision", text)

    def _cost(self) -> None:
        times = [trial.seconds for trial in self._trials]
        plan = self._plan
        mean = mean_seconds(self._trials, plan.scenarios)
        workers = max(1, self._simulator.status.workers)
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

    def _spell(self, measures: Sequence[float]) -> str:
        """Spell all that a replication gave the study, with every digit."""
        goal = self._plan.goal
        if goal is None or not measures:
            return ", ".join(map(repr, measures)) or "infeasible"
        terms = [term for item in goal.measures for term in _terms_of(item, measures, "")]
        return ", ".join([*terms, *map(repr, measures[goal.term_count :])])


def _pseudo_values(measure: Measure, trials: Sequence[Sequence[float]]) -> list[float]:
    """Give a value for each of one design's trials. Their mean is its estimate of the measure."""
    samples = np.array(list(zip(*trials, strict=False))).T
    return [float(measure.sign * loss) for loss in measure.losses(samples)]


def _is_plain_mean(measure: Measure, trials: Sequence[Sequence[float]]) -> bool:
    """Tell whether each of one design's trials has a value of its own, as no list or ratio has."""
    samples = np.array(list(zip(*trials, strict=False))).T
    return measure.statistic.is_linear_in(measure.columns(samples))


def _least_count(measure: Measure, trials: Sequence[Sequence[float]]) -> int:
    """Estimate from one design's trials how many replications a bound on a measure takes."""
    return measure.least_count(np.array(list(zip(*trials, strict=False))).T) if trials else 0


def describe_notes(notes: Notes) -> Iterator[tuple[Verdict, str]]:
    """Say what each value of a replication was read from, and what is in doubt."""
    for reading in notes.readings:
        yield "warning" if reading.value is None else "note", describe_reading(reading)
    for doubt in notes.doubts:
        yield "warning", f"The simulator {doubt}."


def _terms_of(measure: Measure, row: Sequence[float], digits: str) -> Iterator[str]:
    """Spell what each term of a measure came to. ``digits`` is the format of a list's average."""
    statistic = measure.statistic
    columns = statistic.split(measure.columns(np.array([row])))
    for summary, own in zip(statistic.summaries, columns, strict=True):
        [total] = summary.totals(own).tolist()
        [size] = summary.counts(own).tolist()
        if size == 1:
            yield repr(total)
        elif size:
            yield f"{size:,.0f} items that average {total / size:{digits}}"
        else:
            yield "an empty list"


def _objective_of(trial: Trial, goal: Goal | None) -> str:
    """Spell the terms of a replication's objective, of which a ratio has two."""
    if goal is None or not trial.measures:
        return "".join(map(repr, trial.measures[:1]))
    return " and ".join(_terms_of(goal.objectives[0], trial.measures, ".6g"))


def describe_trial(trial: Trial, plan: Plan) -> str:
    """Say what one replication gave."""
    value = _objective_of(trial, plan.goal) or "Infeasible"
    seed = "" if plan.is_exact else f", seed {trial.seed}"
    text = f"{value} at {format_theta(trial.theta)}{seed}, in {duration(trial.seconds)}."
    if trial.words:
        text += f" The simulator said: {trial.words}"
    if trial.outputs:
        lists = {name: briefly(item) for name, item in trial.outputs.items() if is_list(item)}
        text += f" Side outputs: {format_theta({**trial.outputs, **lists})}."
    return text
