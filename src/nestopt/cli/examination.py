"""The tests that ``nestopt check`` puts a simulator through."""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.backends import replay
from nestopt.backends.backend import Backend
from nestopt.backends.batch import Batch
from nestopt.backends.interference import Interference
from nestopt.backends.programs.readers.scans import Notes
from nestopt.backends.seeds import Seeds
from nestopt.cli.check_plan import FEWEST_SEEDS, Plan, Report, Verdict
from nestopt.cli.outlook import Outlook
from nestopt.cli.readings import template_warnings
from nestopt.cli.terminal import count
from nestopt.cli.trial_words import describe_notes, describe_trial, spell_measures, spell_objective
from nestopt.cli.trials import Trial, measures_at, run_trial, run_trials
from nestopt.problem.goals import Goal
from nestopt.problem.goals.measures import VALUE
from nestopt.problem.scenarios import SCENARIO
from nestopt.problem.theta import Theta, format_theta

_MOST_SEEDS = 30
_OTHER_DESIGNS = 4
_MOST_WARNINGS = 10
_AFFORDABLE_SECONDS = 20
_BATCH_SECONDS = 0.005


class Examination:
    """Runs the tests in order, and tells ``report`` each verdict, its topic and its words."""

    def __init__(self, simulator: Backend, plan: Plan, report: Report) -> None:
        self._simulator = simulator
        self._plan = plan
        self._report = report
        self._outlook = Outlook(plan, report)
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
        await self._other_scenarios(own[:FEWEST_SEEDS])
        await self._baseline(seeds[0])
        self._outlook.noise(own, others)
        self._outlook.limits(own)
        self._outlook.cost(self._trials, self._simulator.status.workers)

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
        return min(max(FEWEST_SEEDS, fitting), _MOST_SEEDS)

    async def _other_designs(self, first: Trial, seeds: Sequence[int]) -> Sequence[Trial]:
        """Run one other design on every seed, and a few more on the first, if there is time."""
        later = self._plan.designs[self._plan.designs.index(first.theta) + 1 :]
        later = later[: _OTHER_DESIGNS if len(seeds) > FEWEST_SEEDS else 1]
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
                goal = self._plan.goal
                declare = "add --not-repeatable"
                if self._plan.in_a_study:
                    declare = "set repeatable = false at the top of the study file"
                self._report(
                    "FAILED",
                    "Same seed",
                    f"Seed {before.seed} gave {spell_measures(before.measures, goal)} and then "
                    f"{spell_measures(after.measures, goal)}. Start "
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
                alone = spell_measures(trial.measures, self._plan.goal)
                together = spell_measures(found, self._plan.goal)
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
            value = spell_objective(own[0], self._plan.goal)
            self._report(
                "FAILED",
                "Other seeds",
                f"{len(own)} seeds all gave {value}, so the seed does not seem to reach the model. "
                f"{declare}",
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
