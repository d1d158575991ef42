"""A run on a model without noise: a search, and no final selection, since every value is exact."""

from collections.abc import Sequence
from dataclasses import replace

import anyio
import numpy as np

from nestopt.errors import ungrouped
from nestopt.problem.purposes import Purpose
from nestopt.problem.theta import Theta
from nestopt.records import Finalist
from nestopt.result import Result
from nestopt.run.advice import warn_visibly
from nestopt.run.answer import Answer, Choice
from nestopt.run.driver import Run
from nestopt.search.context import Candidate
from nestopt.search.evidence.designs import Design
from nestopt.search.exact.standings import Standings
from nestopt.search.exact.strategy import PLACE
from nestopt.search.exact.table import exact_table
from nestopt.search.exact.values import is_complete, sign_of_noise
from nestopt.search.selection.final import FinalSelection
from nestopt.search.selection.free import round_up


class ExactRun(Run):
    """Drives the search of a study that is ``deterministic``."""

    def _take_over(self) -> None:
        self._strategy.take_over(self._start.handover)
        if noise := sign_of_noise(self._context):
            warn_visibly(
                f"The model does not seem to be deterministic: in the journal or the known "
                f"results, {noise}. If it has noise, leave out deterministic."
            )
        workers = self._settings.workers or 1
        has_own_width = getattr(self._settings.method, "width", None) is not None
        has_own_width |= self._context.workforce is not None
        if not has_own_width and workers > self.width * self._budget.round_size:
            warn_visibly(
                f"Some of the {workers} workers will idle, since a deterministic search learns "
                f"most from few designs at a time. To use them all, set "
                f"method=NPAdaptive(width={workers})."
            )

    async def _search_and_select(self) -> None:
        await self._loop.inherit(self._start.plan.iterations)
        await self._clock.before(self._clock.time_is_up, self._run_todays_design_and_search)

    async def _run_todays_design_and_search(self) -> None:
        async def search() -> None:
            self._stop_reason = await self._loop.run(self._settings.chosen_method.stop)

        if self._context.workforce is None or self._budget.limit is not None:
            # Under a budget, the search must know what today's design has left of it.
            await self._run_todays_design()
            await search()
            return

        # Both run at once, so that no worker waits for today's design.
        with ungrouped():
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._run_todays_design)
                tasks.start_soon(search)

    async def _run_todays_design(self) -> None:
        """Run a baseline outside the space. The search itself begins with one inside."""
        context = self._context
        today = context.baseline
        if today is None or today.is_in_space or is_complete(today.design, context.goal):
            return
        if self._budget.remaining > 1:
            await context.observe_today(np.array([PLACE]), Purpose.COMPARISON)

    def result(self, stopped: bool) -> Result:
        context = self._context
        standings = Standings.of_evidence(context)
        context.use_units(map(round_up, standings.units))
        reason = "stopped" if stopped else self._stop_reason
        answer = _ExactAnswer(self._settings, self._space, context, self._loop.iterations)
        return replace(
            answer.result(None, [], reason, self._strategy),
            deterministic=True,
            sign_of_noise=sign_of_noise(context),
            search_converged=self._strategy.has_converged(),
            covers_space=reason == "exhausted" and context.has_at_most(len(standings.runs)),
        )


class _ExactAnswer(Answer):
    """An answer that is the best of the designs that were run, with nothing left in doubt."""

    def _choice(
        self,
        selection: FinalSelection | None,
        searched: Sequence[Candidate],
        reason: str,
        width: int,
    ) -> Choice:
        standings = Standings.of_evidence(self.context)
        if standings.leader is None:
            raise self._nothing_found(reason)
        chosen = standings.chosen()
        designs = [standings.designs[row] for row in (*chosen, *standings.runners_up())]
        is_feasible = bool(standings.runs.feasible[chosen[0]])
        return Choice(
            standings.leader, exact_table(self.context, designs), len(chosen), is_feasible
        )

    def _check_determined(self, answer: Design | None, theta: Theta) -> bool:
        return True

    def _lost_leader(
        self, answer: Design | None, best: Finalist, selection: FinalSelection | None
    ) -> Theta | None:
        return None
