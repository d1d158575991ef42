"""Where a race stands after a look, and what that certifies. docs/method/selection.md proves it.

Notation: k finalists, d objectives and m limits. Objectives are in indifferences, limits are in
tolerances above their thresholds, and less is better. A forecast plays many futures of a race at
once, so every array may have further axes in front.

A finalist is *accepted* when its upper bounds meet every limit. It is *excused* when it is shown
not to be the design to beat. Finalist i *matches* j when it is at most 1 worse in every objective.
A set of accepted finalists is *certified* when each finalist that is not excused is matched by some
member, and beats no member by more than 1 in every objective.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestopt.search.stats.special import Flags, Floats
from nestopt.search.stats.tuning import TUNING

# The weight of the slack in the limits, where it is only to break ties between losses.
_TIE_BREAK = 1e-4


@dataclass(frozen=True)
class Standings:
    """What is proven of each finalist, and what is estimated.

    Attributes:
        entered: (k,) Who is still in the race.
        has_value: (k,) Whose statistics all have a value so far. No other can be the answer.
        counts: (k,) The replications of each, with those that failed.
        bounds: (k, k, d) Upper bounds on how far a row's finalist lies above a column's.
        is_met: (k, m) Which limits each is shown to meet.
        lacks_room: (k, m) In which limits each is shown not to have the tolerance to spare.
        losses: (k, d) The estimates of the objectives.
        excesses: (k, m) The estimates of the limited quantities.
        spreads: (k, k, d) The standard deviations of the paired differences.
        noises: (k, m) The standard deviations of the limited quantities.
        least_count: The fewest replications from which a bound is taken.
        objective_jumps: (d,) The size of the outliers that the bounds on differences allow for.
        limit_jumps: (2, m) The same for the lower and for the upper bounds of each limit.
    """

    entered: Flags
    has_value: Flags
    counts: Floats
    bounds: Floats
    is_met: Flags
    lacks_room: Flags
    losses: Floats
    excesses: Floats
    spreads: Floats
    noises: Floats
    least_count: int
    objective_jumps: Floats
    limit_jumps: Floats

    def rescaled(self, factors: Floats) -> "Standings":
        """Give the same standings for indifferences that are larger by (d,) ``factors``."""
        return replace(
            self,
            bounds=self.bounds / factors,
            losses=self.losses / factors,
            spreads=self.spreads / factors,
            objective_jumps=self.objective_jumps / factors,
        )

    @property
    def is_front(self) -> bool:
        """Whether there are several objectives."""
        return bool(self.losses.shape[-1] > 1)

    @cached_property
    def accepted(self) -> Flags:
        """Which finalists are shown to meet every limit."""
        return np.asarray(self.entered & self.has_value & self.is_met.all(axis=-1))

    @cached_property
    def outranked(self) -> Flags:
        """Which finalists cannot be the best, because another is sure to be better.

        That follows only where one measure ranks them all. Under a limit the better one may lack
        the tolerance, and a front has no one best.
        """
        if self.is_front or self.excesses.shape[-1]:
            return np.zeros(self.counts.shape, bool)
        beaten = (self.bounds[..., 0] < 0).any(axis=-2)
        # Pairs have different numbers of seeds, so the comparisons can go round in a circle.
        someone_is_left = (self.entered & ~beaten).any(axis=-1, keepdims=True)
        return np.asarray(beaten & someone_is_left)

    @cached_property
    def excused(self) -> Flags:
        """Which finalists an answer need not be compared with."""
        return np.asarray(~self.entered | self.lacks_room.any(axis=-1) | self.outranked)

    @cached_property
    def worst_bounds(self) -> Floats:
        """(k, k) The largest bound of each pair. Row matches column if it is at most 1."""
        return np.asarray(self.bounds.max(axis=-1))

    @cached_property
    def best_bounds(self) -> Floats:
        """(k, k) The smallest bound of each pair. Column does not beat row if it is at most 1."""
        return np.asarray(self.bounds.min(axis=-1))

    @cached_property
    def unbeaten(self) -> Flags:
        """Which finalists may be members of a certified set."""
        holds_its_own = (self.best_bounds <= 1) | self.excused[..., None, :]
        return np.asarray(self.accepted & holds_its_own.all(axis=-1))

    @cached_property
    def is_certified(self) -> Flags:
        """Whether some set is certified. If any is, the set of all the unbeaten is."""
        return self.margin(self.unbeaten) <= 1

    @cached_property
    def ranking_losses(self) -> Floats:
        """(k, d) The losses, with ties broken in favour of more slack in the limits."""
        tightness = self.excesses.max(axis=-1, keepdims=True, initial=-TUNING.ample_margin)
        return np.asarray((self.losses + _TIE_BREAK * tightness).round(6))

    def margin(self, members: Flags) -> Floats:
        """Give the multiple of the indifferences to within which a set is certified."""
        is_member = members[..., None]
        nearest_member = np.where(is_member, self.worst_bounds, np.inf).min(axis=-2)
        weakest_member = np.where(is_member, self.best_bounds, 0).max(axis=-2)
        by_rival = np.maximum(nearest_member, weakest_member)
        margin = np.where(self.excused, 0, by_rival).max(axis=-1, initial=0)
        is_sound = members.any(axis=-1) & (self.accepted | ~members).all(axis=-1)
        return np.where(is_sound, margin, np.inf)
