"""The best design by its own replications, which is a finalist whatever the surrogate believes.

A long search drops rows and changes its coordinates, and its surrogate can come to misjudge an
earlier leader. A design is *proven* if it has enough replications to be judged without a model.
"""

import math
from dataclasses import replace

from nestopt.problem.goals import Measure
from nestopt.search.adaptive.beliefs import shows_its_statistic
from nestopt.search.context import Candidate, Context
from nestopt.search.evidence.designs import Design
from nestopt.search.finalists import LEAST_MEASUREMENT
from nestopt.search.stats.conventions import CLEARLY, OUTSTANDING


def best_proven_rival(context: Context, favourite: Design) -> Design | None:
    """Give the best proven design that meets the limits, if it could replace the ``favourite``.

    Under limits it could unless it is clearly worse. Without limits it must be clearly better,
    since the best known designs are finalists anyway.
    """
    objective = context.goal.objectives[0]
    proven = [
        design
        for design in context.evidence
        if design.count >= LEAST_MEASUREMENT
        and design.alive
        and all(shows_its_statistic(design, measure) for measure in context.goal.measures)
        and all(_cautious_mean(design, limit) <= limit.threshold for limit in context.goal.limits)
    ]
    best = min(proven, key=lambda design: _cautious_mean(design, objective), default=None)
    if best is None or best is favourite:
        return None
    own = best.tally_for(objective)
    theirs = favourite.tally_for(objective)
    gain = theirs.mean - own.mean
    # The favourite may have too few replications to show its own noise.
    error = math.sqrt(own.variance * (1 / own.count + 1 / theirs.count))
    could_replace = gain >= -CLEARLY * error if context.goal.limits else gain > CLEARLY * error
    return best if could_replace else None


def by_its_replications(context: Context, design: Design, candidate: Candidate) -> Candidate:
    """Replace each belief about a proven design that its own replications clearly contradict."""
    beliefs = []
    for measure, belief in zip(context.goal.measures, candidate.beliefs, strict=True):
        tally = design.tally_for(measure)
        error = max(math.sqrt(tally.variance), belief.noise or 0) / math.sqrt(tally.count)
        # It is the best of many, so it is allowed one more standard error of luck.
        is_contradicted = abs(belief.mean - tally.mean) > OUTSTANDING * error
        is_contradicted &= shows_its_statistic(design, measure)
        beliefs.append(replace(belief, mean=tally.mean, error=error) if is_contradicted else belief)
    return replace(candidate, beliefs=tuple(beliefs))


def _cautious_mean(design: Design, measure: Measure) -> float:
    """Give a design's mean loss plus its standard error."""
    tally = design.tally_for(measure)
    return tally.mean + math.sqrt(tally.variance / tally.count)
