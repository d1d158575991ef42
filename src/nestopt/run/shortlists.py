"""Which finalists a run races: those of the study's standing final selection, or new ones."""

import math
from dataclasses import replace

from nestopt.journal import Notes
from nestopt.run.plan import is_worth_searching_again
from nestopt.run.start import Start
from nestopt.search.concurrency import off_loop
from nestopt.search.context import Candidate
from nestopt.search.finalists import LEAST_MEASUREMENT, MOST_FINALISTS, affordable_finalists
from nestopt.search.loop import NestedPartitions
from nestopt.search.records import NeighbourPlan, Shortlist
from nestopt.search.selection.entrants import entrants_of
from nestopt.search.selection.final import FinalSelection
from nestopt.search.selection.free import selection_of
from nestopt.search.strategy import Strategy


class Shortlists:
    """Draws up a shortlist for each final selection of one run.

    Args:
        start: The run's plan, its budget and its evidence.
        strategy: Names the designs that the search prefers.
        loop: The search's walk through the partition tree.
        notes: Where each shortlist is written down.

    Attributes:
        latest: The last shortlist that this run has drawn up.
        has_converged: Whether the search had run out of improvements, if that is known.
    """

    def __init__(
        self, start: Start, strategy: Strategy, loop: NestedPartitions, notes: Notes
    ) -> None:
        self._plan = start.plan
        self._context = start.context
        self._budget = start.context.budget
        self._strategy = strategy
        self._loop = loop
        self._notes = notes
        self._first_place = start.first_place
        # The final selection of an earlier run, until this run begins its own.
        self._standing: FinalSelection | None = None
        # The replications for which there was time when the finalists were chosen.
        self._affordable_in_time = math.inf
        self.latest: Shortlist | None = None
        self.has_converged = start.plan.standing.has_converged if start.plan.standing else None

    # The standing final selection.

    def take_over(self, confidence: float | None) -> None:
        """Rebuild the final selection that earlier runs left, if there is one."""
        shortlist = self._plan.standing
        if shortlist is None or confidence is None:
            return
        standing = selection_of(self._context, shortlist, confidence)
        if standing.winner is not None:
            self._standing = standing

    def needs_search(self, confidence: float | None) -> bool:
        """Tell whether to search, or to go straight on with the standing final selection."""
        plan = self._plan
        if self._standing is None:
            is_done = plan.is_final and confidence is None
            return not is_done
        if plan.is_final:
            return False
        if not plan.is_current:
            return True
        needed = self._standing.needed(self._strategy.race_width)
        if needed is None:
            needed = self._standing.shortfall()
        if self._context.goal.chooses_indifference:
            # This race can always go on. A new one is worth it only if it could get as far.
            needed = max(needed, self._standing.replications)
        return is_worth_searching_again(self._budget.remaining, needed, self._budget.carried)

    def still_standing(self, candidates: list[Candidate]) -> FinalSelection | None:
        """Give the standing final selection, unless what the search now prefers replaces it."""
        return self._standing if self._still_stands(candidates) else None

    def drop_standing(self) -> None:
        """Forget the standing final selection, since this run has begun its own."""
        self._standing = None

    # The next final selection.

    async def draw_up(
        self,
        has_searched: bool,
        reason: str,
        affordable_in_time: float,
        neighbour_test: NeighbourPlan | None,
    ) -> Shortlist | None:
        """Choose the finalists and write them down. Give None if no design can be one.

        Args:
            has_searched: Whether this run has searched.
            reason: Why the search ended.
            affordable_in_time: The replications for which there is time.
            neighbour_test: The study's latest test of local optimality.
        """
        self._affordable_in_time = affordable_in_time
        shortlist = await off_loop(self._next, has_searched, reason, neighbour_test)
        if shortlist is not None:
            self._notes.record_shortlist(shortlist)
            self.latest = shortlist
        return shortlist

    def move_past(self, selection: FinalSelection) -> None:
        """Have later shortlists begin beyond the seeds that a final selection has used."""
        self._first_place = max(self._first_place, selection.next_place)

    @property
    def _affordable(self) -> float:
        """The replications that both the budget and the time allow a final selection."""
        return min(self._budget.remaining, self._affordable_in_time)

    def _next(
        self, has_searched: bool, reason: str, neighbour_test: NeighbourPlan | None
    ) -> Shortlist | None:
        """Give the finalists: the standing ones if they still stand, and otherwise new ones."""
        budget = self._budget
        account = budget.replications
        first_place = self._first_place
        standing = self._standing
        if standing is not None and not has_searched:
            return self._continued(standing, replace(standing.shortlist, spent=account.spent))

        count = affordable_finalists(self._affordable)
        candidates = self._strategy.shortlist(self._loop.most_visited, count)
        if standing is not None and self._still_stands(candidates):
            if self._plan.is_current and standing.shortlist.has_converged:
                self.has_converged = True
            kept = replace(
                standing.shortlist,
                reason=reason,
                spent=account.spent,
                has_converged=self.has_converged,
            )
            # The search has now read the winner's measurement, so only a new one is unbiased.
            if account.spent > account.carried and budget.remaining >= LEAST_MEASUREMENT:
                kept = replace(kept, measure_from=first_place)
            return self._continued(standing, kept)

        if not candidates:
            return None
        # Only a noisy objective compares pairs. Without one, more seeds show more rare outcomes.
        compares_pairs = not all(objective.is_exact for objective in self._context.goal.objectives)
        return Shortlist(
            entrants=entrants_of(self._context, candidates),
            common_seeds=self._strategy.common_seeds and compares_pairs,
            first_place=first_place,
            measure_from=first_place,
            reason=reason,
            spent=account.spent,
            has_converged=self.has_converged,
            neighbour_test=neighbour_test,
            units=self._working_units(),
            measures_in_sequence=self._context.workforce is not None,
        )

    def _continued(self, standing: FinalSelection, shortlist: Shortlist) -> Shortlist:
        """Give a standing shortlist a new measurement in sequence, if this run may need one."""
        if self._context.workforce is None or shortlist.measures_in_sequence:
            return shortlist
        is_unchanged = shortlist.measure_from == standing.shortlist.measure_from
        size = standing.measurement_size()
        is_measured = is_unchanged and standing.measurement.is_complete(standing.chosen, size)
        if is_measured and not standing.shortfall():
            return shortlist
        return replace(shortlist, measures_in_sequence=True, measure_from=self._first_place)

    def _working_units(self) -> tuple[float, ...]:
        goal = self._context.goal
        return tuple(item.unit for item in goal.objectives) if goal.chooses_indifference else ()

    def _still_stands(self, candidates: list[Candidate]) -> bool:
        """Tell whether to keep the standing final selection, given what the search now prefers."""
        standing = self._standing
        if standing is None:
            return False
        if not candidates:
            return True

        chosen = [standing.designs[index] for index in standing.chosen]
        winner = chosen[0]
        if not winner.alive or self._strategy.has_improved_on([design.point for design in chosen]):
            return False

        has_enough_finalists = len(standing.race.entered) >= min(len(candidates), MOST_FINALISTS)
        search_agrees = (candidates[0].point == winner.point).all()
        if has_enough_finalists and search_agrees:
            return True

        # The search would choose other finalists. They replace these if their race can be paid for.
        still_needed = standing.needed(self._strategy.race_width) or 0
        return self._affordable < standing.replications + still_needed
