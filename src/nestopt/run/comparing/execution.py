"""Running a comparison: every design on the same seeds, behind the checks that a search has."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from nestopt.backends.backend import Backend
from nestopt.backends.functions.in_process import AnySimulator
from nestopt.backends.queued import opened
from nestopt.backends.seeds import FIRST_COMPARISON_PLACE, Seeds
from nestopt.journal import Journal, Study
from nestopt.journal.backend import open_session
from nestopt.journal.comparisons import ComparisonSession
from nestopt.problem.purposes import Purpose
from nestopt.problem.space.values import identity
from nestopt.problem.theta import Theta
from nestopt.result.comparison import Comparison
from nestopt.run.checks import RunChecks
from nestopt.run.comparing.plan import Plan
from nestopt.run.comparing.tabulation import tabulate
from nestopt.run.simulators import backend_for, completing
from nestopt.search.budget import Budget
from nestopt.search.concurrency import off_loop
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Evidence
from nestopt.search.exact.strategy import PLACE
from nestopt.search.stats import special
from nestopt.search.stats.special import Integers


class Comparer:
    """Carries out a plan on a simulator, which need not be open yet."""

    def __init__(self, simulator: AnySimulator, plan: Plan) -> None:
        self._plan = plan
        self._question = plan.question
        self._settings = plan.question.settings
        self._simulator = backend_for(simulator, plan.question.space, self._settings)
        self._budget: Budget | None = None
        self._journal: Journal | None = None

    @property
    def finished(self) -> int:
        """How many replications have finished so far."""
        return self._budget.replications.spent if self._budget else 0

    @property
    def reused(self) -> int:
        """How many of those came from the journal."""
        return self._journal.reused if self._journal else 0

    async def run(self) -> Comparison:
        """Run what the journal does not hold, and work out the figures."""
        async with opened(self._simulator, self._question.goal, self._settings.repeatable):
            checks = RunChecks(self._simulator, self._question)
            path = self._settings.journal_path
            if path is None:
                return await self._compare(checks.backend, checks, used_seeds=())

            study = await off_loop(self._as_study)
            session = ComparisonSession(path, study, self._thetas(), self._plan.is_default_seed)
            backend = completing(checks.backend, self._question.space)
            async with open_session(session, backend) as journal:
                self._journal = journal
                checks.join(journal)
                if checks.guard is not None:
                    witnesses = session.audit.witnesses
                    worked = (own for own in witnesses if study.is_in_space(own.theta))
                    checks.guard.remember((own.theta, own.seed) for own in worked)
                comparison = await self._compare(journal, checks, session.seeds_of_runs)
                await off_loop(session.record, comparison)
        return comparison

    async def _compare(
        self, backend: Backend, checks: RunChecks, used_seeds: Collection[int]
    ) -> Comparison:
        context = self._make_context(backend)
        self._budget = context.budget
        count = self._plan.catalogue.size
        designs = [context.evidence.enter(np.array([index])) for index in range(count)]
        places = await off_loop(self._places, context.seeds, used_seeds)
        # All designs run one seed before the next, so whatever is cut short is still paired.
        who = np.tile(np.arange(count), len(places))
        async with checks.watching():
            await context.observe(designs, who, np.repeat(places, count), Purpose.COMPARISON)
            caveats = (await checks.conclude(compared=self._thetas())).caveats
        await off_loop(special.load)
        return await off_loop(tabulate, self._plan, context, self.reused, caveats)

    def _make_context(self, backend: Backend) -> Context:
        goal = self._question.goal
        settings = self._settings
        sign = goal.objectives[0].sign
        return Context(
            domain=self._plan.catalogue._domain,
            budget=Budget(backend, None, sign, settings.on_failure, scenarios=goal.scenarios),
            evidence=Evidence(goal, settings.on_failure),
            goal=goal,
            confidence=settings.confidence,
            seed=self._plan.seed,
            seeds=Seeds(self._plan.seed),
            rare=settings.rare,
            deterministic=settings.deterministic,
        )

    def _places(self, seeds: Seeds, used_seeds: Collection[int]) -> Integers:
        """Give the first places of a comparison whose seeds no run of the study has used.

        A run with the same seed keeps to other places. One with another seed may meet a few.
        """
        if self._settings.deterministic:
            return np.array([PLACE])
        used = seeds.places(np.unique(np.asarray(used_seeds, np.uint32)))
        used = used[used >= FIRST_COMPARISON_PLACE]
        wanted = self._plan.replications
        candidates = FIRST_COMPARISON_PLACE + np.arange(wanted + len(used))
        return np.setdiff1d(candidates, used)[:wanted]

    def _thetas(self) -> list[Theta]:
        """List all that the simulator is given: each design in each scenario."""
        scenarios = self._question.scenarios
        indices = range(self._question.goal.round_size)
        return [
            scenarios.theta(own.theta, index) for own in self._plan.designs for index in indices
        ]

    def _as_study(self) -> Study:
        """Describe the comparison to a journal, whose check of the model may use any design."""
        study = self._question.as_study(more=None)
        compared = set(map(identity, self._thetas()))
        scenarios = self._question.scenarios
        has_no_space = self._question.space is self._plan.catalogue

        def applies(theta: Theta) -> bool:
            if has_no_space:
                has_the_names = scenarios.design_of(theta).keys() == set(self._question.space.names)
                return has_the_names and scenarios.index_of(theta) is not None
            return identity(theta) in compared or study.is_in_space(theta)

        return replace(study, terms={**study.terms, "seed": self._plan.seed}, is_in_space=applies)
