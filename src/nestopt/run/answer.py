"""Putting a result together, with no more claimed than the evidence supports."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

from nestopt.errors import NestoptError
from nestopt.problem.space import Space
from nestopt.problem.theta import Theta, format_theta, theta_key
from nestopt.records import Finalist, Iteration, Objective
from nestopt.result import Front, Result
from nestopt.run.settings import Settings
from nestopt.search.context import Candidate, Context
from nestopt.search.evidence.designs import Design
from nestopt.search.selection.estimates import table_of_search, table_of_selection
from nestopt.search.selection.final import FinalSelection
from nestopt.search.selection.obstacles import obstacle_of
from nestopt.search.selection.table import EstimateTable
from nestopt.search.selection.tails import tails_of
from nestopt.search.strategy import Strategy

_log = logging.getLogger("nestopt.search")
# The most that a final selection leaves of a budget which it has run out of.
_MOST_LEFT_OVER = 50


@dataclass(frozen=True)
class Choice:
    """The answer of a run, and what is claimed of it.

    Attributes:
        winner: The answer, or the first design of a front.
        table: The estimates, of which the first ``size`` rows are the answer.
        size: How many designs the answer has.
        feasible: Whether they meet the limits.
        margin: How far the winner may lie from the best finalist.
        needed: The further replications that would most likely certify it.
    """

    winner: Candidate
    table: EstimateTable
    size: int
    feasible: bool | None
    margin: float = math.inf
    needed: int | None = None


@dataclass(frozen=True)
class Answer:
    """A run as it stands at its end."""

    settings: Settings
    space: Space
    context: Context
    iterations: Sequence[Iteration]

    def result(
        self,
        selection: FinalSelection | None,
        searched: Sequence[Candidate],
        reason: str,
        strategy: Strategy,
    ) -> Result:
        """Give what ``selection`` has chosen, or without one what the search prefers."""
        settings = self.settings
        context = self.context
        goal = context.goal
        failures = context.budget.failures

        if selection is not None and not selection.has_answer:
            selection = None
        choice = self._choice(selection, searched, reason, strategy.race_width)
        finalists = choice.table.finalists()
        best = finalists[0]

        design = context.evidence.get(choice.winner.point.tobytes())
        is_determined = self._check_determined(design, best.theta)
        lost_leader = self._lost_leader(design, best, selection)
        claim_stands = is_determined and lost_leader is None
        margin = choice.margin if claim_stands else math.inf
        needed = self._with_left_over(choice.needed, reason) if claim_stands else None
        judged = design if design and design.count else choice.winner

        result = Result(
            best=best.theta,
            mean=best.mean,
            interval=best.interval,
            certified=margin <= context.indifference,
            finalists=finalists,
            replications=context.budget.replications.spent,
            iterations=tuple(self.iterations),
            stop_reason=reason,
            seed=context.seed,
            direction=settings.direction,
            indifference=context.indifference,
            indifference_chosen=not goal.objectives[0].unit_is_given,
            confidence=settings.confidence,
            margin=margin if math.isfinite(margin) else None,
            replications_needed=needed,
            set_aside=len(failures.set_aside),
            at_bounds=() if goal.is_front else self.space._at_bounds(best.theta),
            failure_rate=judged.failure_rate,
            skipped=failures.faults if settings.on_failure == "skip" else 0,
            lost_leader=lost_leader,
            reused=context.budget.replications.carried,
            known=context.known,
            objective=goal.objectives[0].text,
            feasible=choice.feasible,
            baseline=choice.table.baseline(),
            leeway=strategy.leeway(choice.winner.point),
            labels=settings.wording,
            weights=settings.conditions.weights(),
            vectors=dict(self.space._lengths) or None,
            obstacle=obstacle_of(context, selection),
            tails=tails_of(context, selection) if selection else None,
        )
        if not goal.is_front:
            return result
        objectives = tuple(
            Objective(
                text=item.text,
                direction="minimize" if item.sign > 0 else "maximize",
                indifference=item.unit,
                indifference_chosen=not item.unit_is_given,
            )
            for item in goal.objectives
        )
        return Front(**vars(result), objectives=objectives, size=choice.size)

    def _choice(
        self,
        selection: FinalSelection | None,
        searched: Sequence[Candidate],
        reason: str,
        width: int,
    ) -> Choice:
        context = self.context
        if selection is not None and selection.leader is not None:
            return Choice(
                winner=selection.leader,
                table=table_of_selection(context, selection),
                size=len(selection.chosen),
                feasible=selection.feasible,
                margin=selection.margin,
                needed=selection.needed(width),
            )
        if not searched:
            raise self._nothing_found(reason)
        ranked = sorted(searched, key=lambda candidate: candidate.beliefs[0].mean)
        return Choice(
            winner=ranked[0],
            table=table_of_search(context, ranked),
            size=len(ranked),
            feasible=None if context.goal.limits else True,
        )

    def _nothing_found(self, reason: str) -> NestoptError:
        budget = self.context.budget
        if reason == "stopped" and not budget.failures.count:
            return NestoptError("The search was stopped before it had any design to give.")
        if reason != "time_limit" or budget.failures.count:
            return budget.nothing_found()
        # A baseline outside the space may have finished, but it cannot be the answer.
        which = "of a design in the space " if budget.replications.spent else ""
        return NestoptError(
            f"The time limit of {self.settings.time_limit:g} s was up before any replication "
            f"{which}had finished. Raise time_limit."
        )

    def _with_left_over(self, needed: int | None, reason: str) -> int | None:
        """Give the replications in some ``needed`` rounds, and add what is left of the budget.

        A user who raises the budget by the result gets both.
        """
        needed = needed and needed * self.context.budget.round_size
        limit = self.settings.budget
        if not needed or not limit or reason in ("stopped", "time_limit"):
            return needed
        left_over = max(0, limit - self.context.budget.replications.spent)
        return needed + min(left_over, _MOST_LEFT_OVER)

    def _check_determined(self, answer: Design | None, theta: Theta) -> bool:
        """Tell whether the answer's replications determine every statistic, and warn if not.

        Raises:
            NestoptError: A statistic has no value at all for the answer.
        """
        goal = self.context.goal
        reason = goal.why_undetermined(answer.samples) if answer else None
        if answer is None or reason is None:
            return True
        message = f"The best design found, {format_theta(theta)}, cannot be judged. {reason}"
        if not goal.has_values(answer.samples):
            raise NestoptError(message)
        _log.warning("%s", message)
        return False

    def _lost_leader(
        self, answer: Design | None, best: Finalist, selection: FinalSelection | None
    ) -> Theta | None:
        """Find a design that a fault set aside, and that might have been the better answer."""
        context = self.context
        faulted = context.budget.failures.faulted
        if self.settings.on_failure != "infeasible" or not faulted:
            return None
        favourite = selection.shortlist.entrants[0] if selection else None
        if favourite and theta_key(favourite.theta) in faulted:
            return favourite.theta

        # How far each design lay behind the answer. One that once led gets an indifference off.
        gaps: dict[str, float] = {}
        thetas: dict[str, Theta] = {}
        sign = context.goal.objectives[0].sign
        for iteration in self.iterations:
            if iteration.best and iteration.mean is not None:
                key = theta_key(iteration.best)
                thetas[key] = iteration.best
                gaps[key] = sign * (iteration.mean - best.mean) - context.indifference
        for design in context.evidence:
            if not design.lost_to_a_fault:
                continue
            [theta] = context.domain.decode(design.point[None])
            key = theta_key(theta)
            thetas[key] = theta
            if self._breaks_a_limit(design):
                gaps[key] = math.inf
            else:
                gaps[key] = min(gaps.get(key, math.inf), self._gap(design, answer, best))

        ahead = [key for key, gap in gaps.items() if key in faulted and gap < 0]
        return thetas[min(ahead, key=gaps.__getitem__)] if ahead else None

    def _gap(self, design: Design, answer: Design | None, best: Finalist) -> float:
        """Estimate how far a design lies behind the answer, on common seeds if they have any."""
        objective = self.context.goal.objectives[0]
        if answer is not None:
            differences = design.paired_differences(answer, objective)
            if len(differences):
                return float(differences.mean())
        return design.tally_for(objective).mean - objective.sign * best.mean

    def _breaks_a_limit(self, design: Design) -> bool:
        limits = self.context.goal.limits
        return any(design.tally_for(limit).mean > limit.threshold for limit in limits)
