"""One whole run: the search, the final selection and the result.

A run takes these steps, each within the time that the clock allows:

1. It takes over the iterations and the standing final selection of the study's earlier runs.
2. It searches, unless its budget is better spent on the standing final selection.
3. It draws up a shortlist of finalists, or keeps the standing one.
4. It races the finalists, and measures the winner on seeds that were not used to pick it.
5. It tests a certified winner against its neighbours, with what is left.

Steps 3 to 5 are repeated if every finalist fails, or if the baseline looks better than the winner.
The run goes back to step 2 if a neighbour wins, or if the race shows that no finalist has room in
the limits although the search believed that one had.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial

import anyio

from nestopt.errors import ungrouped
from nestopt.journal import Notes
from nestopt.records import Iteration, Phase, Progress
from nestopt.result import Result
from nestopt.result.summary.baseline import challenges
from nestopt.run.advice import warn_of_wide_tolerances
from nestopt.run.answer import Answer
from nestopt.run.clock import Clock
from nestopt.run.local_optimality import LocalOptimality
from nestopt.run.plan import CUT_SHORT
from nestopt.run.question import Question
from nestopt.run.shortlists import Shortlists
from nestopt.run.start import Start
from nestopt.run.tuning import TUNING
from nestopt.search.concurrency import off_loop
from nestopt.search.context import Candidate
from nestopt.search.evidence.designs import Design
from nestopt.search.loop import NestedPartitions, Report
from nestopt.search.selection.baseline import compare, try_baseline
from nestopt.search.selection.completion import complete_the_answer
from nestopt.search.selection.final import FinalSelection
from nestopt.search.selection.free import round_up, selection_of
from nestopt.search.stats import special

# With a simulator that fails at random, every finalist may fail again and again.
_MAX_SELECTIONS = 4
# A bound on the work, where a neighbour beats one answer after another.
_MAX_RESUMPTIONS = 8


class Run:
    """Drives a method from what its study holds to a result.

    Args:
        question: What the run is asked.
        start: Its plan, its budget and its evidence.
        notes: Where it writes down iterations, shortlists and the time used.
        clock: What enforces its time limit.
        report: Is awaited with each iteration.
    """

    def __init__(
        self, question: Question, start: Start, notes: Notes, clock: Clock, report: Report
    ) -> None:
        self._settings = question.settings
        self._space = question.space
        self._start = start
        self._context = start.context
        self._budget = start.context.budget
        self._notes = notes
        self._clock = clock
        self._report = report
        self._strategy = self._settings.chosen_method._begin(self._context)
        self._loop = NestedPartitions(
            self._context, self._strategy, notes.record_iteration, self._after_iteration
        )
        self._shortlists = Shortlists(start, self._strategy, self._loop, notes)
        self._selection: FinalSelection | None = None
        self._local = LocalOptimality(self._context, self._strategy, notes, start.plan.standing)
        self._resumptions = 0
        self._phase: Phase = "search"
        self._stop_reason = "time_limit"
        self._scope = anyio.CancelScope()
        self._stop_requested = False
        # One iteration can last for hours, so a stop that came too early is tried again within it.
        self._budget.call_before_buying(self._stop_if_requested)
        notes.on_live = self._go_live

    # Following and stopping the run.

    @property
    def width(self) -> int:
        """The replications that the search has under way at once."""
        return self._strategy.width

    def progress(self) -> Progress:
        """Say where the run stands."""
        best, mean = self._context.present(self._best())
        account = self._budget.replications
        return Progress(
            phase=self._phase,
            replications=account.spent,
            reused=account.carried + self._notes.reused,
            budget=account.limit,
            best=best,
            mean=mean,
            depth=len(self._loop.address),
            set_aside=len(self._budget.failures.set_aside),
        )

    def stop(self) -> None:
        """End the run as soon as it has a design to give, and has caught up with its journal."""
        self._stop_requested = True
        if self._best() is not None and not self._notes.replaying:
            self._strategy.hold()
            self._scope.cancel()

    def stop_now(self) -> None:
        """End the run, even if it has no design to give."""
        self._scope.cancel()

    def _stop_if_requested(self) -> None:
        if self._stop_requested:
            self.stop()

    def _go_live(self) -> None:
        self._clock.go_live()
        self._stop_if_requested()

    async def _after_iteration(self, iteration: Iteration) -> None:
        self._stop_if_requested()
        await self._report(iteration)

    def _best(self) -> Candidate | None:
        if self._selection is not None and self._selection.leader is not None:
            return self._selection.leader
        return self._loop.best()

    # The run from start to end.

    async def execute(self) -> Result:
        """Search, select, and give the result."""
        await off_loop(self._take_over)
        if not self._notes.replaying:
            self._clock.go_live()
        try:
            with ungrouped(), self._scope:
                async with anyio.create_task_group() as tasks:
                    tasks.start_soon(self._clock.keep_saving)
                    async with self._clock.following(self._context.workforce):
                        await self._search_and_select()
                    tasks.cancel_scope.cancel()
        finally:
            self._clock.save()
        if self._shortlists.latest is not None:
            warn_of_wide_tolerances(self._context.goal, self._shortlists.latest)
        return await off_loop(self.result, self._scope.cancelled_caught)

    def result(self, stopped: bool) -> Result:
        """Give the answer that the data support, wherever the run has got to. It may take long."""
        selection = self._selection
        if selection is not None:
            selection.read()
        preferred: list[Candidate] = []
        if selection is None or not selection.has_answer:
            preferred = self._strategy.shortlist(self._loop.most_visited, 1)
            selection = self._shortlists.still_standing(preferred)
        if selection is not None and selection.has_answer:
            self._context.use_units(selection.indifferences)
        else:
            self._context.use_units(round_up(item.unit) for item in self._context.goal.objectives)
        reason = "stopped" if stopped else self._stop_reason
        answer = Answer(self._settings, self._space, self._context, self._loop.iterations)
        result = answer.result(selection, preferred, reason, self._strategy)
        result = replace(result, search_converged=self._shortlists.has_converged)
        return self._local.added_to(result, selection)

    def _take_over(self) -> None:
        """Give the method what earlier runs left, and rebuild their final selection."""
        special.load()
        self._strategy.take_over(self._start.handover)
        self._shortlists.take_over(self._settings.confidence)

    async def _search_and_select(self) -> None:
        plan = self._start.plan
        await self._loop.inherit(plan.iterations)
        await self._try_baseline()
        needs_search = await off_loop(self._shortlists.needs_search, self._settings.confidence)
        if needs_search or plan.standing is None:
            await self._search()
        else:
            self._stop_reason = plan.standing.reason
        challenger = await self._select(has_searched=needs_search)
        while challenger is not None:
            self._resumptions += 1
            await off_loop(self._strategy.resume, challenger.point)
            await self._search()
            challenger = await self._select(has_searched=True)

    async def _try_baseline(self) -> None:
        await self._clock.before(self._clock.time_is_up, partial(try_baseline, self._context))

    # The search.

    async def _search(self) -> None:
        """Iterate until the method ends, or the rest of the time is the final selection's."""
        clock = self._clock
        inherited = len(self._loop.iterations)

        def in_first_stage() -> bool:
            return len(self._loop.iterations) == inherited and self._strategy.can_narrow

        async def iterate() -> None:
            self._stop_reason = await self._loop.run(self._settings.chosen_method.stop)

        async def iterate_at_a_width_that_fits() -> None:
            finished = await clock.before(partial(clock.too_slow, in_first_stage), iterate)
            if not finished:
                # The first stage was too wide for the time. The method now plans narrower ones.
                await iterate()

        search_is_over = partial(clock.search_is_over, self._share_for_selection)
        async with self._searching():
            await clock.before(search_is_over, iterate_at_a_width_that_fits)

    @asynccontextmanager
    async def _searching(self) -> AsyncIterator[None]:
        """Be in the search for a block, and note afterwards whether it has converged."""
        self._phase = "search"
        # A search that ends by itself replaces this. One that the clock cancels does not.
        self._stop_reason = "time_limit"
        try:
            yield
        finally:
            with anyio.CancelScope(shield=True):
                self._shortlists.has_converged = await off_loop(self._search_has_converged)

    def _search_has_converged(self) -> bool | None:
        """Tell whether the search has run out of improvements, or give None if that is unknown."""
        has_converged = self._strategy.has_converged()
        if has_converged is None and self._stop_reason in CUT_SHORT:
            return False
        return has_converged

    def _share_for_selection(self, replications: float) -> float:
        if self._settings.confidence is None:
            return 0
        return self._strategy.share_for_selection(replications)

    # The final selection.

    async def _select(self, has_searched: bool) -> Design | None:
        """Hold final selections until one gives an answer that stands.

        Returns:
            The design from which the search is to resume, if it is to. That is a neighbour which
            has beaten the answer, or the nearest of some finalists which all fail the limits.
        """
        confidence = self._settings.confidence
        search_reason = self._stop_reason
        for _ in range(_MAX_SELECTIONS):
            shortlist = await self._shortlists.draw_up(
                has_searched, search_reason, self._clock.affordable, self._local.plan
            )
            if shortlist is None:
                return None
            if confidence is None:
                if self._context.goal.scenarios:
                    complete = partial(complete_the_answer, self._context, shortlist)
                    await self._clock.before(self._clock.time_is_up, complete)
                return None

            selection = await off_loop(selection_of, self._context, shortlist, confidence)
            self._phase = "selection"
            self._selection = selection
            self._shortlists.drop_standing()
            stands = await self._settle(selection)
            self._shortlists.move_past(selection)
            if stands and selection.refutes_the_search and self._can_resume(selection):
                return selection.designs[selection.chosen[0]]
            if stands:
                return self._local.take_challenger()
            if selection.winner is None:
                failed = [design.point for design in selection.designs if len(design.point)]
                self._strategy.set_aside(failed)
        return None

    async def _settle(self, selection: FinalSelection) -> bool:
        """Race, measure and test the winner. Tell whether this selection is to be the last."""
        while True:
            if not await self._race_and_measure(selection):
                self._stop_reason = "time_limit"
                return selection.winner is not None
            self._context.use_units(selection.indifferences)
            if selection.winner is None or await off_loop(self._baseline_must_compete, selection):
                return False
            if await self._test_neighbours(selection):
                is_unsettled = await off_loop(self._local.is_unsettled, selection)
                if not (is_unsettled and selection.take_back_the_rest()):
                    return True

    async def _race_and_measure(self, selection: FinalSelection) -> bool:
        """Race the finalists and measure the winner. Tell whether there was time for all of it.

        If the winner fails while it is measured, the race goes on among the others.
        """
        clock = self._clock
        in_time = True
        measured = False

        async def race() -> None:
            await selection.run_race(self._strategy.race_width)

        async def measure() -> None:
            nonlocal measured
            measured = await selection.measure_chosen()

        while selection.winner is not None and not measured:
            race_is_over = partial(clock.race_is_over, selection.measuring_cost)
            if not await clock.before(race_is_over, race):
                in_time = False
                await off_loop(selection.read)
            if not await clock.before(clock.time_is_up, measure):
                return False
        return in_time

    def _baseline_must_compete(self, selection: FinalSelection) -> bool:
        """Tell whether the baseline looks better than the winner, and a new race is affordable.

        That can happen when a baseline is added to a study that already has its finalists.
        """
        today = self._context.baseline
        if today is None or not today.can_win or today.design in selection.designs:
            return False
        if min(self._budget.remaining, self._clock.affordable) < TUNING.min_budget_to_reopen:
            return False
        comparison = compare(self._context, today, selection)
        return challenges(comparison, self._context.indifference, selection.feasible)

    # The test of local optimality.

    async def _test_neighbours(self, selection: FinalSelection) -> bool:
        """Test a certified winner. Tell whether it still stands, or else the race must go on."""
        winner = selection.winner
        if not selection.is_certified:
            return True

        async def test() -> None:
            await self._local.test(selection, partial(self._can_resume, selection))

        if not await self._clock.before(self._clock.time_is_up, test):
            self._stop_reason = "time_limit"
            return True
        if self._local.ran_out_of_time:
            self._stop_reason = "time_limit"
        # The winner may have failed in the test, or shown noise that withdraws its certificate.
        await off_loop(selection.read)
        return selection.winner == winner and selection.is_certified

    def _can_resume(self, selection: FinalSelection) -> bool:
        """Tell whether to give up a verdict for more search, and another final selection."""
        was_told_to_stop = self._stop_reason not in {*CUT_SHORT, "converged", "exhausted"}
        if was_told_to_stop or self._resumptions >= _MAX_RESUMPTIONS:
            return False
        needed = TUNING.search_again_ratio * selection.replications + TUNING.min_budget_to_reopen
        return self._budget.remaining >= needed and self._clock.has_time_for(needed)
