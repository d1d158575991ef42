"""The final selection of a study that leaves an indifference for nestopt to choose.

It races for as long as the budget lasts, and the indifference is then the least that it certifies.
"""

import math
from dataclasses import replace
from decimal import ROUND_CEILING, Decimal
from decimal import Context as Precision

import numpy as np

from nestopt.search.context import Context
from nestopt.search.records import Shortlist
from nestopt.search.selection.final import FinalSelection
from nestopt.search.stats.beliefs import Criterion
from nestopt.search.stats.special import Integers
from nestopt.search.stats.tally import Tally
from nestopt.search.stats.tightening import Tightening
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING
from nestopt.search.sufficiency import least_for_all

# This bounds the memory of a race that only a time limit would end.
_MOST_WITHOUT_A_BUDGET = 1_000_000
_TWO_DIGITS_UP = Precision(prec=2, rounding=ROUND_CEILING)


def selection_of(context: Context, shortlist: Shortlist, confidence: float) -> FinalSelection:
    """Make the kind of final selection that a study's goal calls for."""
    kind = FreeSelection if context.goal.chooses_indifference else FinalSelection
    return kind(context, shortlist, confidence)


def round_up(size: float) -> float:
    """Round a positive number up to two significant digits."""
    return float(_TWO_DIGITS_UP.plus(Decimal(repr(float(size)))))


class FreeSelection(FinalSelection):
    """A final selection in which some objectives are *free*: they have no given indifference.

    Its race measures those in the working units that the shortlist holds.
    """

    def __init__(self, context: Context, shortlist: Shortlist, confidence: float) -> None:
        objectives = context.goal.objectives
        self._is_free = np.array([not objective.unit_is_given for objective in objectives])
        given = [objective.unit for objective in objectives]
        self._units = np.where(self._is_free, shortlist.units, given)
        self._keeps_share_for_neighbours = bool(shortlist.has_converged)
        self._has_kept_share = False
        super().__init__(context, shortlist, confidence)

    def _make_criteria(self) -> list[Criterion]:
        criteria = super()._make_criteria()
        for number, unit in enumerate(self._units.tolist()):
            criteria[number] = replace(criteria[number], unit=unit)
        return criteria

    def _choose(self, has_raced: bool) -> list[int]:
        self._finest = self._finest_factor()
        self._tightening = Tightening(self.race, self._is_free, self._finest)
        return self.chosen if self.chosen and not has_raced else self._tightening.chosen

    def _finest_factor(self) -> float:
        """Give the share of the working units below which no difference is sought.

        A few designs that lie far apart make those units coarse. So the share is also no more than
        the standard error that the whole study would leave of the quietest finalist with any noise.
        """
        finest = TUNING.resolution
        for number in np.flatnonzero(self._is_free):
            objective = self.race.objectives[number]
            variances = [Tally.of(objective.values[i]).variance for i in self.race.entered]
            quietest = min((variance for variance in variances if variance > 0), default=math.inf)
            error = math.sqrt(quietest / self._context.study_size)
            finest = min(finest, error / self._units[number])
        return float(finest)

    # Where it stands.

    @property
    def _factor(self) -> float:
        return self._tightening.factor_of(self.chosen)

    @property
    def is_certified(self) -> bool:
        return math.isfinite(self._factor)

    @property
    def indifferences(self) -> list[float]:
        """Give the least that are certified, or the working units if there are none."""
        factor = max(self._factor, self._finest) if self.is_certified else 1
        return [
            round_up(factor * unit) if is_free else unit
            for unit, is_free in zip(self._units.tolist(), self._is_free, strict=True)
        ]

    @property
    def margin(self) -> float:
        indifferences = self.indifferences
        if self._is_free.all() and self.is_certified:
            return float(self._factor * self._units[0])
        in_those = self.race.rescaled(np.array(indifferences) / self._units)
        return in_those.margin(self.chosen) * indifferences[0]

    def shortfall(self) -> int:
        return self._tightening.shortfall()

    def needed(self, width: int) -> int | None:
        """Give a floor on the further replications that would certify some indifference."""
        if self.is_certified:
            return 0
        if self.winner is None or self.race.is_only_presumed(self.chosen) or not self.shortfall():
            return None
        if self.rival_without_value:
            return None
        return self.shortfall() + self.measuring_cost

    # The race.

    def _next_stage(self, width: int, allowance: float) -> Integers:
        if self._context.budget.limit is None:
            allowance = min(allowance, max(0, _MOST_WITHOUT_A_BUDGET - self.replications))
        return self._tightening.next_stage(width, allowance)

    def take_back_the_rest(self) -> bool:
        had_kept_share = self._has_kept_share
        self._keeps_share_for_neighbours = False
        self._has_kept_share = False
        return had_kept_share and self.shortfall() > 0

    def _kept_from_the_race(self, for_measuring: int) -> int:
        """Keep a share for the test of local optimality too, but never the first look.

        This race takes all that it is allowed, so it leaves nothing by chance. The test is worth
        a wider margin only once the search has converged.
        """
        context = self._context
        remaining = context.budget.remaining
        if math.isinf(remaining) or context.goal.is_front:
            return for_measuring
        standings = self.race.standings
        least = max(standings.least_count, least_for_all(context))
        first_look = int((least - standings.counts[standings.entered]).clip(0).sum())
        if self._is_hopeless(remaining) or first_look > remaining:
            return for_measuring

        kept = for_measuring
        for_neighbours = int(TUNING.reserved_share * (remaining - for_measuring))
        # A variable can be changed in two directions, and the answer runs beside its neighbours.
        first_look_at_neighbours = FIRST_LOOK * (2 * context.domain.dimensions + 1)
        has_neighbours = not context.has_at_most(len(self.designs))
        is_worth_testing = self._keeps_share_for_neighbours and has_neighbours
        if is_worth_testing and for_neighbours >= first_look_at_neighbours:
            self._has_kept_share = True
            kept += for_neighbours
        return int(min(kept, remaining - first_look))
