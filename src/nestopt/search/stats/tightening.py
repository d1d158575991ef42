"""A race without a given indifference: the least that it certifies, and what it aims at next.

Notation: d objectives. The *free* ones have no indifference from the user. Each has a unit that was
fixed before the race, and a *factor* f stands for an indifference of f units in each of them.

A bound on a difference does not depend on the indifference, and neither does the verdict that
excuses a finalist. So the bounds that make one certificate right make those for all factors right
at once, and the factor may be read from the data. A rival that is matched at one factor is only
resting: it runs again as soon as the aim falls below its bound. docs/method/indifference.md has
the argument.
"""

import math
from dataclasses import replace

import numpy as np

from nestopt.search.stats.plans import Plan, Planner
from nestopt.search.stats.race import Race
from nestopt.search.stats.special import Flags, Floats, Integers
from nestopt.search.stats.standings import Standings
from nestopt.search.stats.tuning import TUNING

# No finite bound is larger than so many units.
_LARGEST_FACTOR = 1e200


class Tightening:
    """Reads a race, as it stands after one look, at every factor.

    Args:
        race: The race, in the units of the objectives.
        is_free: (d,) Which objectives have no given indifference.
        finest: The factor below which no difference is sought.

    Attributes:
        chosen: The answer.
    """

    def __init__(self, race: Race, is_free: Flags, finest: float) -> None:
        self._race = race
        self._is_free = is_free
        self._finest = finest
        certified = self._least_certified()
        if certified is None:
            # One standard deviation is about what a first look can certify.
            self._aim = max(1.0, float(race.standings.spreads[..., is_free].max()))
            self.chosen = race.chosen()
        else:
            self._aim = self._below(certified)
            self.chosen = self._choose(certified)

    def factor_of(self, members: list[int]) -> float:
        """Give the least factor at which some finalists are certified.

        It is 0 if no rival can be better, and infinite if no factor would do.
        """
        if self._race.is_only_presumed(members):
            return math.inf
        return _least_factor(self._race.standings, self._mark(members), self._is_free)

    def shortfall(self) -> int:
        """Estimate the replications that the next aim takes, which is 0 if the race is settled."""
        plan = self._plan_for_the_answer()
        return self._at(self._aim).shortfall() if plan is None else math.ceil(plan.shortfall)

    def next_stage(self, width: int, allowance: float) -> Integers:
        """Give each finalist's further replications, as ``Race.next_stage`` does."""
        plan = self._plan_for_the_answer()
        if plan is None:
            return self._at(self._aim).next_stage(width, allowance)
        # Each stage moves the widest bound to another rival, so it leaves half for the next.
        more = plan.next_stage(math.ceil(min(width, allowance / 2))).astype(np.int64)
        if more.sum() <= allowance:
            return more
        return np.asarray(more * int(allowance) // more.sum())

    def _least_certified(self) -> float | None:
        """Lower the factor for as long as some set is certified, and give the last such."""
        standings = self._race.standings
        certified = None
        aim = _LARGEST_FACTOR
        while certified != self._finest:
            at_the_aim = standings.rescaled(self._factors(aim))
            if not at_the_aim.is_certified:
                break
            least = _least_factor(standings, at_the_aim.unbeaten, self._is_free)
            certified = max(self._finest, least)
            aim = self._below(certified)
        return certified

    def _choose(self, certified: float) -> list[int]:
        """Give a certified front, or the design that is most likely the best.

        Among those that cannot be told from that design, the one with the least margin is taken.
        """
        race = self._race
        if race.standings.is_front:
            return self._at(certified).chosen()
        [likeliest] = self._at(self._aim).chosen()
        losses = race.standings.losses[:, 0]
        is_level = losses <= losses[likeliest] + race.loss_errors[likeliest, 0]
        level = np.flatnonzero(is_level & race.standings.accepted).tolist()
        return [min([likeliest, *level], key=lambda i: self.factor_of([i]))]

    def _plan_for_the_answer(self) -> Plan | None:
        """Plan to narrow the widest bounds of a single answer, if it has a margin.

        The race's own plan would be for whichever finalist is cheapest to certify.
        """
        factor = self.factor_of(self.chosen)
        if self._race.standings.is_front or math.isinf(factor):
            return None
        standings = self._race.standings.rescaled(self._factors(self._below(factor)))
        rivals = standings.entered & (factor > self._finest)
        return Planner(standings, self._race.error).plan(self._mark(self.chosen), rivals)

    def _below(self, factor: float) -> float:
        """Give the next aim. A bound narrows as the root of its sample, so that is two stages."""
        return max(self._finest, factor / TUNING.stage_growth)

    def _at(self, factor: float) -> Race:
        return self._race.rescaled(self._factors(factor))

    def _factors(self, factor: float) -> Floats:
        return np.where(self._is_free, factor, 1.0)

    def _mark(self, members: list[int]) -> Flags:
        return np.isin(np.arange(self._race.size), members)


def _least_factor(standings: Standings, members: Flags, is_free: Flags) -> float:
    """Give the least factor at which a set is certified, with the given indifferences as they are.

    A bound in an objective that is not free holds at every factor, or at none.
    """
    all_or_nothing = np.where(standings.bounds <= 1, 0, np.inf)
    bounds = np.where(is_free, standings.bounds, all_or_nothing)
    return float(replace(standings, bounds=bounds).margin(members))
