"""How many pairs of replications it takes to measure the answer's gain on today's design.

The number is worked out from the replications of the search and the race, and never from the pairs
themselves. So it does not depend on their luck, and an ordinary interval holds for the gain.
"""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.purposes import Purpose
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design
from nestopt.search.stats.conventions import CLEARLY
from nestopt.search.stats.intervals import Shape
from nestopt.search.stats.special import Floats, Integers
from nestopt.search.stats.tally import Tally
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING

# Noise that is far from normal calls for more replications. This bounds the factor, and the work.
_MOST_ENLARGEMENT = 4


def enlargement(shape: Shape) -> float:
    """Give how many times more replications an interval needs than it would under normal noise."""
    return min(_MOST_ENLARGEMENT, 1 + abs(shape.skew) + any(shape.jumps))


def pairs_wanted(context: Context, good: Sequence[Design]) -> float:
    """Give the pairs that would measure the gain to within half of itself, or the indifference.

    ``good`` lists the likely answer, and then other good designs, which tell more about its noise.
    Only the part of the gain that is beyond doubt is counted on. The result is 0 if there is no
    gain to measure, or nothing is known yet.
    """
    today = context.baseline
    objective = context.goal.objectives[0]
    if today is None or not today.design.alive or context.goal.is_front or objective.is_exact:
        return 0
    if not good or good[0] is today.design or not len(_unmeasured(good[0])):
        return 0

    samples = [design.losses_at(objective, _unmeasured(design)) for design in good]
    inflation = enlargement(Shape.of(samples))
    gain, variance, count = _expected_gain(objective, today.design, good[0], samples)
    margin = CLEARLY * inflation * math.sqrt(variance / count) if count else math.inf
    if 0 < count < FIRST_LOOK:
        # One unlucky seed can make all of a gain that rests on so few values.
        margin = max(margin, _largest_range(context, objective) / count)
    radius = max(context.indifference, (abs(gain) - margin) / 2)
    return inflation * variance * (CLEARLY / radius) ** 2


def affordable_pairs(wanted: float, replications: float) -> int:
    """Give how many of the ``wanted`` pairs a study of so many replications can spare."""
    return int(min(wanted, TUNING.reserved_share * replications / 2))


def _largest_range(context: Context, objective: Measure) -> float:
    """Give the furthest that two replications of one design have lain apart in the study."""
    outlines = [
        outline for design in context.evidence for outline in design.outlines_for(objective)
    ]
    return max((outline.highest - outline.lowest for outline in outlines), default=0.0)


def _unmeasured(design: Design) -> Integers:
    """Give the places of a design's values, without those of a measurement."""
    places: Integers = design.places[design.purposes != Purpose.MEASUREMENT]
    return places


def _expected_gain(
    objective: Measure, today: Design, answer: Design, samples: Sequence[Floats]
) -> tuple[float, float, int]:
    """Estimate the gain and the variance of one pair, and give the values that this rests on."""
    shared = np.intersect1d(_unmeasured(today), _unmeasured(answer))
    if len(shared) >= FIRST_LOOK:
        pairs = Tally.of(today.losses_at(objective, shared) - answer.losses_at(objective, shared))
        return pairs.mean, pairs.variance, pairs.count

    # Too few seeds are shared to show how much of the noise cancels, so none is taken to.
    tallies = [Tally.of(sample) for sample in samples]
    freedom = sum(max(0, tally.count - 1) for tally in tallies)
    variance = sum(tally.squares for tally in tallies) / max(1, freedom)
    own = Tally.of(today.losses_at(objective, _unmeasured(today)))
    gain = own.mean - tallies[0].mean if own.count else 0
    return gain, variance + max(variance, own.variance), min(own.count, tallies[0].count)
