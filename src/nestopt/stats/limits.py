"""Whether each of some finalists meets one limit: bounds on its mean that hold at every look."""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.stats.chances import chance_bound
from nestopt.stats.intervals import Shape, anytime_critical
from nestopt.stats.race import FIRST_LOOK, Belief
from nestopt.stats.special import Floats, normal_tail
from nestopt.stats.tally import Tally

# A model's error in a level is too small by about this, and by so many tolerances at the least.
_OVERCONFIDENCE, _LEAST_DOUBT = 1.5, 0.15
# The search's idea of the noise counts for so many replications.
_PRIOR_REPLICATIONS = 4
# A design that is this likely to meet its limits is preferred to any that is not.
LIKELY = 0.8
_DRAWS = 400


class LimitBounds:
    """A quantity that must be at most ``threshold``. Each of its bounds fails with ``error``.

    ``elsewhere`` are replications of other designs. They show the jumps of an output that no
    finalist has been seen to make.
    """

    def __init__(
        self,
        beliefs: Sequence[Belief],
        threshold: float,
        tolerance: float,
        error: float,
        elsewhere: Sequence[Floats] = (),
    ) -> None:
        self.threshold, self.tolerance = threshold, tolerance
        self.tallies = [Tally() for _ in beliefs]
        self.lower, self.upper = np.full(len(beliefs), -np.inf), np.full(len(beliefs), np.inf)
        self._beliefs, self._error, self._elsewhere = beliefs, error, elsewhere

    def update(self, values: Sequence[Floats]) -> None:
        """Take all the replications so far, NaN where one failed."""
        worked = [own[~np.isnan(own)] for own in values]
        seen = [np.append(b.values, own) for b, own in zip(self._beliefs, worked, strict=True)]
        if not any(len(own) and np.ptp(own) for own in seen):
            seen += self._elsewhere
        shape = Shape.of(seen)
        for i, own in enumerate(worked):
            self.tallies[i] = Tally.of(own)
            if len(own) >= FIRST_LOOK:
                self.lower[i], self.upper[i] = self._bounds(self.tallies[i], shape, seen)

    def _bounds(self, tally: Tally, shape: Shape, seen: Sequence[Floats]) -> tuple[float, float]:
        count = tally.count
        if shape.binary:
            least = -1 if self.threshold < 0 or any((own < 0).any() for own in seen) else 0
            if 0 <= tally.mean - least <= 1:
                events = round((tally.mean - least) * count)
                low = 1 - chance_bound(count - events, count, self._error)
                return least + low, least + chance_bound(events, count, self._error)
        if math.isinf(critical := anytime_critical(count, self._error)):
            return -math.inf, math.inf
        error, stretch = shape.error(tally.variance, count), shape.stretch(critical, count)
        return (
            tally.mean - error * (critical + stretch * (shape.skew < 0)),
            tally.mean + error * (critical + stretch * (shape.skew > 0)),
        )

    def noises(self) -> Floats:
        """Give the deviation of each finalist's replications, in tolerances."""
        variances = [
            (_PRIOR_REPLICATIONS * (belief.noise or 0) ** 2 + tally.squares)
            / (_PRIOR_REPLICATIONS + max(0, tally.count - 1))
            for belief, tally in zip(self._beliefs, self.tallies, strict=True)
        ]
        return np.sqrt(variances) / self.tolerance

    def excesses(self) -> tuple[Floats, Floats]:
        """Pool beliefs and replications, into tolerances above the threshold and their errors."""
        prior = (np.array([b.mean for b in self._beliefs]) - self.threshold) / self.tolerance
        errors = np.array([belief.error for belief in self._beliefs]) / self.tolerance
        doubt = (_OVERCONFIDENCE * errors) ** 2 + _LEAST_DOUBT**2
        counts = np.array([tally.count for tally in self.tallies])
        means = np.array([tally.mean if tally.count else 0 for tally in self.tallies])
        fresh = np.where(counts, (means - self.threshold) / self.tolerance, prior)
        noise = np.where(counts, self.noises() ** 2 / np.maximum(counts, 1), np.inf)
        # A belief that the fresh data contradict was surer than it had any right to be.
        doubt = np.maximum(doubt, (prior - fresh) ** 2 - 2 * noise)
        trust = doubt / (doubt + noise)
        return prior + trust * (fresh - prior), np.sqrt(doubt * (1 - trust))


def chances_to_meet(excesses: Floats, errors: Floats) -> Floats:
    """Give the chance that each design, a row, meets every limit."""
    return np.asarray(normal_tail(excesses / (errors + 1e-9)).prod(axis=1))


def likely_best(losses: Floats, loss_errors: Floats, excesses: Floats, errors: Floats) -> int:
    """Choose the design that most likely meets the limits, and is within 1 of the best.

    That is the best of those with a tolerance to spare. If no design is likely to meet the limits,
    this is the one that comes nearest.
    """
    chances = chances_to_meet(excesses, errors)
    if chances.max() < LIKELY:
        misses = (excesses + errors).clip(0).sum(axis=1)
        return int(np.lexsort((misses.round(4), -chances.round(2)))[0])
    rng = np.random.default_rng(0)
    drawn = losses + loss_errors * rng.standard_normal((_DRAWS, len(losses)))
    worst = (excesses + errors * rng.standard_normal((_DRAWS, *errors.shape))).max(axis=2)
    gaps = drawn - np.where(worst <= -1, drawn, np.inf).min(axis=1, keepdims=True)
    # Better designs may have been missed, so a gap counts a little even within the indifference.
    behind = (losses - losses[chances >= LIKELY].min()).clip(0)
    worth = ((worst <= 0) / (1 + gaps.clip(0) ** 4)).mean(axis=0) / (1 + 0.1 * behind)
    worth -= 1e-3 * excesses.max(axis=1).clip(-5)
    return int(np.where(chances >= LIKELY, worth.round(5), -np.inf).argmax())
