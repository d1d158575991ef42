"""Which finalists a race samples next. Nothing here bears on a guarantee.

The notation and the terms are those of ``standings``, and arrays may again have axes in front. The
real race and the futures of its forecast follow the same plans.

A race picks the set that it hopes to certify, its *targets*, and lists the work that is left. Each
target must be accepted. Each other finalist must be compared with the targets, or be excused if
that is cheaper. A bound that has ``room`` to move in takes (critical · deviation / room)² seeds,
and at least √2 · critical · J / room if it allows for outliers of the size J.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from nestopt.search.stats import intervals
from nestopt.search.stats.special import Flags, Floats
from nestopt.search.stats.standings import Standings
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING

# Halfway between a limit and its tolerance, accepting and excusing a finalist cost the same.
_HALFWAY = -0.5
# The cost of a comparison that is expected to go the other way.
_OUT_OF_REACH = 1e12
# The critical value changes slowly, so its value at this count stands for all counts.
_TYPICAL_COUNT = 100


@dataclass(frozen=True)
class Plan:
    """The replications that finalists are expected to have had when a race is settled.

    Attributes:
        counts: (k,) What each has had so far.
        alone: (k,) What each needs for a verdict on its limits, or 0 if it needs none.
        paired: (k, k) The seeds that a row's target and a column's rival need in common, or 0.
    """

    counts: Floats
    alone: Floats
    paired: Floats

    @property
    def totals(self) -> Floats:
        """What each finalist will have had in all."""
        in_pairs = np.maximum(self.paired.max(axis=-1), self.paired.max(axis=-2))
        return np.asarray(np.maximum(self.counts, np.maximum(self.alone, in_pairs)))

    @property
    def shortfall(self) -> Floats:
        """The further replications of all the finalists together."""
        return np.asarray((self.totals - self.counts).sum(axis=-1))

    def next_stage(self, width: int) -> Floats:
        """Give each finalist's replications in a stage that keeps ``width`` of them under way.

        A pair grows from the seeds that it has in common, so the one that is behind catches up.
        """
        is_paired = self.paired > 0
        is_paired = is_paired | is_paired.swapaxes(-1, -2)
        is_alone = self.alone > 0
        active = (is_alone | is_paired.any(axis=-1)).sum(axis=-1, keepdims=True)
        step = np.ceil(width / np.maximum(active, 1))
        # Many workers wait for the slowest run of a stage, so a small stage saves little time.
        first = np.maximum(FIRST_LOOK, step) if width > TUNING.very_wide_width else FIRST_LOOK

        grown = np.maximum(self.counts + step, np.ceil(self.counts * TUNING.stage_growth))
        grown = np.where(self.counts > 0, grown, first)
        for_pairs = np.where(is_paired, _of_the_smaller(grown), 0).max(axis=-1)
        totals = np.maximum(np.where(is_alone, grown, 0), for_pairs)
        return np.asarray((totals - self.counts).clip(0))


class Planner:
    """Works out what each step of a race would cost, for bounds that fail with ``error``."""

    def __init__(self, standings: Standings, error: float) -> None:
        self._standings = standings
        self._critical = intervals.anytime_critical(_TYPICAL_COUNT, error)
        # With a small error, the first few bounds are too wide to settle anything.
        self._least_count = next(
            count
            for count in itertools.count(standings.least_count)
            if intervals.anytime_critical(count, error) < 2 * self._critical
        )
        #: (k,) The replications that would accept each finalist, and those that would excuse it.
        self.to_accept = self._cost_to_accept()
        self._to_excuse = self._cost_to_excuse()
        to_compare = self._cost_to_compare()
        #: (k, k) The seeds that would show a row to match a column, and not to be beaten by it.
        self._to_match = to_compare.max(axis=-1)
        self._to_hold = to_compare.min(axis=-1)

    def _needed(self, deviations: Floats, jumps: Floats, room: Floats) -> Floats:
        """Give the replications that bring a bound within ``room`` of its estimate."""
        reach = self._critical / np.maximum(room, TUNING.resolution)
        for_noise = (reach * deviations) ** 2
        for_outliers = math.sqrt(2) * reach * jumps
        return np.maximum(self._least_count, np.maximum(for_noise, for_outliers))

    def _cost_to_accept(self) -> Floats:
        standings = self._standings
        _, upward = standings.limit_jumps
        by_limit = self._needed(standings.noises, upward, -standings.excesses)
        dearest: Floats = by_limit.max(axis=-1, initial=0)
        return np.maximum(dearest, standings.counts + 1)

    def _cost_to_excuse(self) -> Floats:
        standings = self._standings
        room = standings.excesses + 1
        downward, _ = standings.limit_jumps
        needed = self._needed(standings.noises, downward, room)
        by_limit = np.where(room > TUNING.resolution, needed, np.inf)
        cheapest: Floats = by_limit.min(axis=-1, initial=np.inf)
        return np.maximum(cheapest, standings.counts + 1)

    def _cost_to_compare(self) -> Floats:
        """(k, k, d) Give the seeds that would bring each bound down to 1, or 0 if it is there."""
        standings = self._standings
        room = 1 + standings.losses[..., None, :, :] - standings.losses[..., :, None, :]
        needed = self._needed(standings.spreads, standings.objective_jumps, room)
        needed = np.where(room > 0, needed, _OUT_OF_REACH)
        needed = np.maximum(needed, _of_the_smaller(standings.counts)[..., None] + 1)
        is_settled = (standings.bounds <= 1) | standings.excused[..., None, :, None]
        return np.where(is_settled, 0, needed)

    def targets(self) -> Flags:
        """Choose the set for which a certificate is sought. It is empty if none seems feasible."""
        standings = self._standings
        worst_excesses = standings.excesses.max(axis=-1, initial=-np.inf)
        eligible = standings.accepted | (~standings.excused & (worst_excesses <= _HALFWAY))
        if standings.is_front:
            targets = _undominated(standings.ranking_losses, eligible)
        else:
            targets = self._cheapest_to_certify(eligible)
        # With no such design, the nearest is still worth a verdict if it seems to meet the limits.
        nearest = _least(worst_excesses, standings.entered)
        nearest &= worst_excesses <= -TUNING.resolution
        return np.where(eligible.any(axis=-1, keepdims=True), targets, nearest)

    def _cheapest_to_certify(self, eligible: Flags) -> Flags:
        """Choose one finalist as the only target. Of those that cost the same, it is the best."""
        standings = self._standings
        counts = standings.counts
        to_excuse = self._to_excuse[..., None, :]
        excusing = _is_cheaper_to_excuse(to_excuse, self._to_match)
        rival_totals = np.where(excusing, to_excuse, self._to_match)
        rival_costs = (rival_totals - counts[..., None, :]).clip(0).sum(axis=-1)
        in_pairs = np.where(excusing, 0, self._to_match).max(axis=-1)
        own_totals = np.maximum(in_pairs, np.where(standings.accepted, 0, self.to_accept))
        costs = np.where(eligible, rival_costs + (own_totals - counts).clip(0), np.inf).round(3)
        cheapest = costs == costs.min(axis=-1, keepdims=True)
        return _least(standings.ranking_losses[..., 0], cheapest)

    def plan(self, targets: Flags, rivals: Flags | None = None) -> Plan:
        """Plan to certify ``targets`` against ``rivals``, which are by default all the others."""
        standings = self._standings
        rivals = ~standings.excused if rivals is None else rivals & ~standings.excused
        is_target = targets[..., None]

        # Every target must hold its own against a rival, and the nearest one must match it.
        nearest = _least(self._to_match.swapaxes(-1, -2), targets[..., None, :]).swapaxes(-1, -2)
        paired = np.where(nearest, self._to_match, self._to_hold)
        paired = np.where(is_target & rivals[..., None, :], paired, 0)
        excusing = ~targets & _is_cheaper_to_excuse(self._to_excuse, paired.max(axis=-2))
        paired = np.where(excusing[..., None, :], 0, paired)

        alone = np.where(excusing, self._to_excuse, 0)
        alone = np.where(targets & ~standings.accepted, self.to_accept, alone)
        # With no target, the race is settled once every finalist has a verdict.
        to_verdict = np.where(np.isfinite(self._to_excuse), self._to_excuse, self.to_accept)
        has_no_target = ~targets.any(axis=-1, keepdims=True)
        alone = np.where(has_no_target & rivals, to_verdict, alone)
        return Plan(standings.counts, alone, paired)


def _is_cheaper_to_excuse(to_excuse: Floats, to_compare: Floats) -> Flags:
    """A comparison runs two finalists on each seed, and a verdict on the limits runs one."""
    return to_excuse < 2 * to_compare


def _of_the_smaller(counts: Floats) -> Floats:
    """(k, k) Give the smaller count of each pair."""
    return np.minimum(counts[..., :, None], counts[..., None, :])


def _least(values: Floats, among: Flags) -> Flags:
    """Mark the first of the least values along the last axis, among those that are marked."""
    position = np.where(among, values, np.inf).argmin(axis=-1, keepdims=True)
    return np.asarray(among & (np.arange(values.shape[-1]) == position))


def _undominated(losses: Floats, among: Flags) -> Flags:
    """Mark those of some finalists that no other of them dominates. Of equals, the first counts."""
    as_good = (losses[..., :, None, :] <= losses[..., None, :, :]).all(axis=-1)
    is_earlier = ~np.tri(losses.shape[-2], dtype=bool)
    dominates = as_good & (is_earlier | ~np.swapaxes(as_good, -1, -2))
    return np.asarray(among & ~(dominates & among[..., None]).any(axis=-2))
