"""A run's attempts to show that its answer is locally optimal, and what its result says of them."""

from collections.abc import Callable
from dataclasses import replace

from nestopt.journal import Notes
from nestopt.result import Result
from nestopt.search.concurrency import off_loop
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design
from nestopt.search.neighbours.procedure import NeighbourTest, plan_test
from nestopt.search.records import Shortlist
from nestopt.search.selection.final import FinalSelection
from nestopt.search.strategy import Strategy


class LocalOptimality:
    """Tests one certified answer after another. An answer that comes back goes on with its test.

    Args:
        context: What the parts of this run share.
        strategy: Chooses the neighbours.
        notes: Where each plan is written down, before any of it is run.
        standing: The shortlist that the run has inherited, which holds the study's last plan.

    Attributes:
        plan: The plan of the study's latest attempt, if it has made one.
        ran_out_of_time: Whether the latest test has given up, since its rest would take too long.
    """

    def __init__(
        self, context: Context, strategy: Strategy, notes: Notes, standing: Shortlist | None
    ) -> None:
        self.plan = standing.neighbour_test if standing else None
        self.ran_out_of_time = False
        self._context = context
        self._strategy = strategy
        self._notes = notes
        self._challenger: Design | None = None
        self._resumed_after: set[int] = set()

    def take_challenger(self) -> Design | None:
        """Give the neighbour for whose sake the search is to resume, if any, and forget it."""
        challenger = self._challenger
        self._challenger = None
        return challenger

    async def test(self, selection: FinalSelection, can_resume: Callable[[], bool]) -> None:
        """Test the certified winner of a selection, as far as the budget allows."""
        self._challenger = None
        self.ran_out_of_time = False
        if self._context.goal.is_front or self._covers_the_space(selection):
            return
        if not self._has_plan_for(selection):
            await self._make_plan(selection)
        test = await off_loop(self._test_of, selection)
        if test is None:
            return

        width = self._strategy.race_width
        # If the search has come back to a beaten answer, another search would do no better.
        if test.plan.attempt not in self._resumed_after:
            await test.run(width, until_beaten=True)
            if test.challenger is not None and can_resume():
                self._resumed_after.add(test.plan.attempt)
                self._challenger = test.challenger
                return
        self.ran_out_of_time = not await test.run(width, until_beaten=False)

    def is_unsettled(self, selection: FinalSelection) -> bool:
        """Tell whether a run without an indifference has neither a verdict nor a challenger."""
        if self._challenger is not None or not self._context.goal.chooses_indifference:
            return False
        test = self._test_of(selection)
        return test is None or test.verdict is None

    async def _make_plan(self, selection: FinalSelection) -> None:
        answer = _answer_of(selection)
        neighbours = await off_loop(self._strategy.neighbours, answer.point)
        if len(neighbours):
            self.plan = await off_loop(plan_test, self._context, answer, neighbours, self.plan)
            self._notes.record_shortlist(replace(selection.shortlist, neighbour_test=self.plan))

    def _has_plan_for(self, selection: FinalSelection) -> bool:
        [theta] = self._context.domain.decode(_answer_of(selection).point[None])
        return self.plan is not None and self.plan.answer == theta

    def _test_of(self, selection: FinalSelection) -> NeighbourTest | None:
        """Read the test of a selection's winner from the evidence, if it has one."""
        if self.plan is None or not self._has_plan_for(selection):
            return None
        common_seeds = self._strategy.common_seeds
        return NeighbourTest(self._context, self.plan, selection.confidence, common_seeds)

    def _covers_the_space(self, selection: FinalSelection) -> bool:
        """Tell whether every design is a finalist or set aside, so the certificate says it all."""
        set_aside = [design for design in self._context.evidence if not design.alive]
        finalists = [design for design in selection.designs if design.alive]
        return self._context.has_at_most(len(finalists) + len(set_aside))

    def added_to(self, result: Result, selection: FinalSelection | None) -> Result:
        """Give a result with the verdict on its answer. That is a part of its certificate."""
        if selection is None:
            return result
        result = replace(result, covers_space=self._covers_the_space(selection))
        if not result.certified or self._context.goal.is_front:
            return result
        if result.covers_space:
            others = len(selection.race.entered) - 1
            return replace(result, locally_optimal=True, neighbours_tested=others)
        test = self._test_of(selection)
        if test is None or not (test.verdict or test.has_begun):
            return result

        better = None
        if test.verdict is False and test.challenger is not None:
            [better] = self._context.domain.decode(test.challenger.point[None])
        return replace(
            result,
            locally_optimal=test.verdict,
            neighbours_tested=len(test.plan.neighbours),
            better_neighbour=better,
        )


def _answer_of(selection: FinalSelection) -> Design:
    return selection.designs[selection.chosen[0]]
