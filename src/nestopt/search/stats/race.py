"""The race among the finalists, over all the measures of a goal.

Notation: k finalists, d objectives and m limits. A single objective is the case d = 1 and m = 0.

    ``objectives`` and ``limits``  turn replications into bounds that hold at every look
    ``worst_case``                 does the same for the worst of some scenarios
    ``standings``                  says what those bounds certify
    ``plans``                      says which finalists to sample next

A certificate can be wrong only if one of a few particular bounds fails, and ``bound_error`` shares
the allowed error among those. So it holds whatever the true means are, and however the sampling and
the answer were chosen. docs/method/selection.md has the proof.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestopt.search.stats.beliefs import Belief, Caveat, Criterion
from nestopt.search.stats.conventions import CLEARLY, LIKELY
from nestopt.search.stats.fronts import undominated
from nestopt.search.stats.likely_best import chances_to_meet, likely_best
from nestopt.search.stats.limits import LimitBounds
from nestopt.search.stats.objectives import ObjectiveBounds
from nestopt.search.stats.plans import Plan, Planner
from nestopt.search.stats.special import Flags, Floats, Integers
from nestopt.search.stats.standings import Standings
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING
from nestopt.search.stats.worst_case import WorstLimitBounds, WorstObjectiveBounds

__all__ = ["FIRST_LOOK", "Belief", "Criterion", "Race", "bound_error"]

# A design that has half of the room that it seems to have takes this many times the replications.
_COST_AT_HALF_THE_ROOM = 4


def bound_error(confidence: float, finalists: int, objectives: int, limits: int) -> float:
    """Share the error among the bounds of which one must fail for a certificate to be wrong."""
    if objectives == 1:
        count = finalists - 1 + limits
    else:
        count = finalists * (finalists + objectives - 2 + limits)
    return (1 - confidence) / max(1, count)


def _outlier_jumps(measure: ObjectiveBounds | LimitBounds) -> Floats:
    """Give the downward and the upward jump that the bounds of a measure allow for."""
    return np.array([measure.shape.below.jump, measure.shape.above.jump])


class Race:
    """Judges some finalists by their replications on fresh seeds. It runs nothing itself.

    Args:
        criteria: The objectives, and then the limits.
        confidence: The probability with which all its claims hold together.
        added: Finalists that the search did not choose, such as today's design. They are part of an
            uncertified front only if they seem to lie on it.
    """

    def __init__(
        self, criteria: Sequence[Criterion], confidence: float, added: Sequence[int] = ()
    ) -> None:
        objectives = [criterion for criterion in criteria if criterion.threshold is None]
        limits = criteria[len(objectives) :]
        self.size = len(criteria[0].beliefs)
        #: The probability with which each bound may fail.
        self.error = bound_error(confidence, self.size, len(objectives), len(limits))
        self.objectives = [
            (WorstObjectiveBounds if criterion.cases else ObjectiveBounds)(criterion, self.error)
            for criterion in objectives
        ]
        self.limits = [
            (WorstLimitBounds if criterion.cases else LimitBounds)(criterion, self.error)
            for criterion in limits
        ]
        self.measures: list[ObjectiveBounds | LimitBounds] = [*self.objectives, *self.limits]
        self._added = added
        nothing = [np.empty(0)] * self.size
        self.update([nothing] * len(criteria), range(self.size))

    def update(
        self,
        values: Sequence[Sequence[Floats]],
        entered: Sequence[int],
        caveats: Sequence[Sequence[Caveat]] = (),
        later: Sequence[Sequence[Floats]] = (),
        without_value: Sequence[int] = (),
    ) -> None:
        """Take all the replications so far, and the finalists that are still in the race.

        ``values[n][i]`` has the pseudo-values of measure n for finalist i, in the order of the
        seeds, with NaN where a replication failed. ``caveats[n][i]`` says what they leave out.

        ``later`` has the same layout, and holds fresh values that are no part of the race, such as
        those that measured the winner. They withdraw a claim that they contradict.

        The finalists ``without_value`` have a statistic that cannot be worked out yet, as if all
        their lists have been empty. They stay in the race as rivals, but are not chosen.
        """
        objectives = self.objectives
        limits = self.limits
        for objective, own in zip(objectives, values[: len(objectives)], strict=True):
            objective.update(own, entered)
        for limit, own in zip(limits, values[len(objectives) :], strict=True):
            limit.update(own)
        for measure, of_finalists in zip(self.measures, caveats, strict=False):
            measure.allow_for(of_finalists)
        for measure, own in zip(self.measures, later, strict=False):
            measure.confront(own)

        indifferences = np.array([objective.indifference for objective in objectives])
        losses, loss_errors = np.stack([item.estimates() for item in objectives], axis=-1)
        bounds = np.stack([objective.bounds for objective in objectives], axis=-1)
        spreads = np.stack([objective.spreads() for objective in objectives], axis=-1)
        limit_estimates = [limit.estimates() for limit in limits]

        self.entered = list(entered)
        #: The finalists whose bounds more replications are unlikely to narrow enough.
        self.stuck = self._mark([i for own in caveats for i in entered if own[i].is_lasting])
        self.loss_errors = loss_errors / indifferences
        self._excess_errors = self._by_limit([errors for _, errors in limit_estimates])
        self._has_no_spread = np.isnan(spreads).any(axis=-1)
        self.standings = Standings(
            entered=self._mark(entered),
            has_value=~self._mark(without_value),
            counts=np.array([len(own) for own in values[0]], float),
            bounds=bounds / indifferences,
            is_met=self._by_limit(
                [limit.is_met | limit.is_presumed_met for limit in limits]
            ).astype(bool),
            lacks_room=self._by_limit([limit.lacks_room for limit in limits]).astype(bool),
            losses=losses / indifferences,
            excesses=self._by_limit([excesses for excesses, _ in limit_estimates]),
            spreads=np.nan_to_num(spreads) / indifferences,
            noises=self._by_limit([limit.noises() for limit in limits]),
            least_count=max(measure.least_count for measure in self.measures),
            objective_jumps=np.array([_outlier_jumps(item).max() for item in objectives])
            / indifferences,
            limit_jumps=np.array([_outlier_jumps(limit) / limit.tolerance for limit in limits])
            .reshape(-1, 2)
            .T,
        )

    def rescaled(self, factors: Floats) -> "Race":
        """Give a view of this look for indifferences that are larger by (d,) ``factors``.

        It can be read and can plan a stage, but is not to be updated or forecast.
        """
        view = copy.copy(self)
        view.standings = self.standings.rescaled(factors)
        view.loss_errors = self.loss_errors / factors
        return view

    def _by_limit(self, columns: Sequence[Floats | Flags]) -> Floats:
        """Stack a column for each limit, of which there may be none."""
        return np.array(columns, float).reshape(-1, self.size).T

    def _mark(self, finalists: Sequence[int]) -> Flags:
        marks = np.zeros(self.size, bool)
        marks[list(finalists)] = True
        return marks

    # What the race has shown.

    def margin(self, members: Sequence[int]) -> float:
        """Give the multiple of the indifferences to within which some finalists are certified."""
        if self.is_only_presumed(members):
            return math.inf
        return float(self.standings.margin(self._mark(members)))

    def feasible(self, members: Sequence[int]) -> bool | None:
        """Say True if they meet the limits, False if no finalist has room, and otherwise None."""
        if self.is_only_presumed(members):
            return None
        if not self.limits or self.standings.accepted[list(members)].all():
            return True
        return False if self.standings.excused.all() else None

    def is_only_presumed(self, members: Sequence[int]) -> bool:
        """Tell whether one of some finalists lies on a bound that it can never be shown to meet."""
        unprovable = (limit.is_presumed_met & ~limit.is_met for limit in self.limits)
        return any(own[list(members)].any() for own in unprovable)

    def chosen(self) -> list[int]:
        """Give the answer, from the best in the first objective to the worst.

        It is a certified set if there is one, and otherwise what most likely deserves to be.
        """
        if not self.entered:
            return []
        members = self._certified() if self.standings.is_certified else self._most_likely()
        return sorted(members, key=lambda i: float(self.standings.losses[i, 0]))

    def _certified(self) -> list[int]:
        """Give a certified set, without the dominated members that it does not need."""
        unbeaten = np.flatnonzero(self.standings.unbeaten)
        best = unbeaten[undominated(self.standings.ranking_losses[unbeaten])]
        members: list[int] = unbeaten.tolist()
        for dominated in np.setdiff1d(unbeaten, best):
            fewer = [i for i in members if i != dominated]
            if self.margin(fewer) <= 1:
                members = fewer
        return members

    def _most_likely(self) -> list[int]:
        standings = self.standings
        rows = np.array([i for i in self.entered if standings.has_value[i]] or self.entered)
        excesses = standings.excesses[rows]
        excess_errors = self._excess_errors[rows]
        if standings.is_front:
            seems_feasible = chances_to_meet(excesses, excess_errors) >= LIKELY
            feasible = rows[standings.accepted[rows] | seems_feasible]
            if len(feasible):
                return self._likely_front(feasible)
        losses = standings.losses[rows, 0]
        loss_errors = self.loss_errors[rows, 0]
        best = likely_best(losses, loss_errors, excesses, excess_errors, standings.accepted[rows])
        return [int(rows[best])]

    def _likely_front(self, rows: Integers) -> list[int]:
        """Keep each of some finalists unless another is clearly as good in every objective."""
        losses = self.standings.ranking_losses[rows]
        errors = self.loss_errors[rows]
        is_clearly_behind = losses[:, None] >= losses + np.hypot(errors[:, None], errors)
        is_dominated = is_clearly_behind.all(axis=2)
        np.fill_diagonal(is_dominated, False)
        dropped = np.isin(rows, self._added) | is_dominated.any(axis=1)
        dropped[undominated(losses)] = False
        return [int(row) for row in rows[~dropped]]

    # What is left to do.

    def _plan(self, planner: Planner) -> Plan:
        """Plan to settle the race. The plan is empty if it is settled, or cannot be."""
        nobody = self._mark([])
        if self.standings.is_certified or not self.entered:
            return planner.plan(nobody, nobody)
        plan = planner.plan(planner.targets())
        is_futile = (self.stuck & (plan.totals > plan.counts)).any()
        return planner.plan(nobody, nobody) if is_futile else plan

    def shortfall(self) -> int:
        """Estimate the further replications that would settle the race, if the estimates are right.

        This is quick. ``forecast`` also allows for the estimates being wrong.
        """
        return math.ceil(self._plan(Planner(self.standings, self.error)).shortfall)

    def knows_noise(self) -> bool:
        """Tell whether every open comparison has a variance. If not, ``shortfall`` is a floor."""
        plan = self._plan(Planner(self.standings, self.error))
        return not (self._has_no_spread & (plan.paired > 0)).any()

    def next_stage(self, width: int, allowance: float) -> Integers:
        """Give each finalist's further replications, which are none once the race is settled.

        A stage aims at ``width`` replications or more, and never has more than ``allowance``.
        """
        planner = Planner(self.standings, self.error)
        plan = self._plan(planner)
        shortfall = float(plan.shortfall)
        fallback = self._plan_for_a_fallback(planner, plan, allowance)
        if fallback is not None:
            plan = fallback
        elif shortfall > allowance:
            plan = self._plan_without_certificate(planner, plan, allowance)
        elif 0 < shortfall <= allowance - FIRST_LOOK * self.size:
            # The search may have misjudged a finalist, and a first look at each is affordable.
            unseen = self.standings.entered & (self.standings.counts == 0)
            plan = replace(plan, alone=np.where(unseen, FIRST_LOOK, plan.alone))
        more = plan.next_stage(width).astype(np.int64)
        if more.sum() <= allowance:
            return more
        return np.asarray(more * int(allowance) // more.sum())

    def _plan_for_a_fallback(self, planner: Planner, whole: Plan, allowance: float) -> Plan | None:
        """Plan to accept a design that is about as good as the answer, and cheaper to accept.

        A design that lies nearer to a limit than it seems can use up the budget and stay unsettled.
        So this comes first, unless there is plenty for the ``whole`` plan.
        """
        standings = self.standings
        if not self.limits or standings.is_front:
            return None
        if _COST_AT_HALF_THE_ROOM * whole.shortfall <= allowance:
            return None
        losses = standings.losses[:, 0]
        is_about_as_good = standings.entered & (losses <= losses[self.chosen()[0]] + 1)
        if (is_about_as_good & standings.accepted).any():
            return None
        is_open = is_about_as_good & ~standings.excused & (standings.excesses < 0).all(axis=1)
        costs = np.where(is_open, planner.to_accept - standings.counts, np.inf)
        fallback = int(costs.argmin())
        if costs[fallback] > allowance / 2:
            return None
        alone = np.where(self._mark([fallback]), planner.to_accept, 0)
        return Plan(standings.counts, alone, np.zeros_like(whole.paired))

    def _plan_without_certificate(self, planner: Planner, whole: Plan, allowance: float) -> Plan:
        """Spend what is left on the best answer that it can buy, since ``whole`` costs too much."""
        standings = self.standings
        answer = self._mark(self.chosen())
        unproven = answer & ~standings.accepted

        # The last of it shows that the answer meets its limits, if it is about enough for that.
        to_accept = np.where(unproven, planner.to_accept, 0)
        accepting = Plan(standings.counts, to_accept, np.zeros_like(whole.paired))
        is_the_last_chance = accepting.shortfall * TUNING.stage_growth > allowance / 2
        is_within_reach = accepting.shortfall <= allowance * TUNING.stage_growth
        if is_the_last_chance and is_within_reach:
            return accepting

        # An accepted answer gets a margin once every rival has had its first look.
        against_all = planner.plan(answer)
        lacks_first_look = (against_all.totals > standings.counts) & (standings.counts < FIRST_LOOK)
        if lacks_first_look.any() and not unproven.any():
            return against_all

        against_threats = planner.plan(answer, self._threats(answer))
        return against_threats if against_threats.shortfall else whole

    def _threats(self, answer: Flags) -> Flags:
        """Mark the finalists that may plausibly have room in the limits, and improve the answer."""
        losses = self.standings.losses
        errors = np.hypot(self.loss_errors[:, None], self.loss_errors[answer])
        may_be_better = losses[:, None] - CLEARLY * errors < losses[answer]
        may_improve = may_be_better.any(axis=2).all(axis=1)
        least_excesses = self.standings.excesses - CLEARLY * self._excess_errors
        return np.asarray(may_improve & (least_excesses <= -1).all(axis=1))
