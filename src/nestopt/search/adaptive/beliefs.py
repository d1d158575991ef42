"""What the surrogate believes of the finalists, in the form that the final selection takes.

A belief is a loss in its measure's own scale, not in indifferences. It only steers the race.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.space.nodes import Floats
from nestopt.search.context import Candidate, Context
from nestopt.search.evidence.designs import Design, points_of
from nestopt.search.stats.conventions import LEAST_FREEDOM
from nestopt.search.stats.race import Belief
from nestopt.search.stats.tally import Tally
from nestopt.search.stats.tuning import TUNING
from nestopt.search.surrogate.algebra import difference_variances
from nestopt.search.surrogate.model import Surrogate
from nestopt.search.surrogate.process import Process
from nestopt.search.surrogate.ranking import TARGET_EXCESS
from nestopt.search.surrogate.tuning import TUNING as SURROGATE_TUNING


def as_candidates(
    surrogate: Surrogate, context: Context, designs: Sequence[Design]
) -> list[Candidate]:
    """Give some designs with their beliefs. The first is the favourite."""
    columns = []
    for number, measure in enumerate(context.goal.measures):
        beliefs = _beliefs(surrogate, designs, number)
        if measure.is_exact:
            losses = context.exact_losses(points_of(designs), measure).tolist()
            beliefs = list(map(_made_exact, beliefs, losses))
        unit = surrogate.goal.measures[number].unit
        if measure.bound is not None and unit < measure.unit:
            beliefs = [replace(belief, tolerance=unit) for belief in beliefs]
        columns.append(beliefs)
    if len(columns) == 1:
        columns = [_behind_the_favourite(columns[0])]
    return [
        Candidate(design.point, tuple(beliefs), design.failure_rate)
        for design, *beliefs in zip(designs, *columns, strict=True)
    ]


def as_leader(surrogate: Surrogate, design: Design) -> Candidate:
    """Give an inducing design with its means alone, which is quick."""
    row = surrogate.rows[design]
    beliefs = []
    for measure, process in zip(surrogate.goal.measures, surrogate.processes, strict=True):
        if process.noiseless:
            mean = design.tally_for(measure).mean
        else:
            mean = float(process.warp.invert(process.means[row])) * measure.unit
        beliefs.append(Belief(mean, 0.0, measure.shown_losses(design.samples)))
    return Candidate(design.point, tuple(beliefs), design.failure_rate)


def shows_its_statistic(design: Design, measure: Measure) -> bool:
    """Tell whether a design's own replications are enough to judge it without the surrogate.

    A few replications seldom reach a tail, and so understate both its size and its noise.
    """
    if not measure.statistic.needs_items:
        return True
    return design.count >= measure.least_count(design.samples)


def _beliefs(surrogate: Surrogate, designs: Sequence[Design], measure_number: int) -> list[Belief]:
    measure = surrogate.goal.measures[measure_number]
    process = surrogate.processes[measure_number]
    posterior = surrogate.beliefs_of(designs, measure_number)
    means = measure.unit * process.warp.invert(posterior.means)
    if measure.bound is None:
        # Only differences matter in an objective. Each design of a pair has half of the variance.
        variances = difference_variances(posterior.covariance, 0) / 2
        variances[0] = min(variances[1:], default=0.0)
    else:
        variances = posterior.covariance.diagonal().clip(0)
    errors = measure.unit * np.sqrt(variances)
    noise_variances = measure.unit**2 * posterior.noise.diagonal()
    pair_variances = measure.unit**2 * difference_variances(posterior.noise, 0)
    has_enough_rows = len(process.fitted_means) >= SURROGATE_TUNING.min_rows_for_noise
    knows_noise = process.noiseless or has_enough_rows

    beliefs = []
    for n, design in enumerate(designs):
        tally = design.tally_for(measure)
        belief = Belief(float(means[n]), float(errors[n]), measure.shown_losses(design.samples))
        if process.noiseless and tally.count:
            belief = replace(belief, mean=tally.mean, error=0.0)
        if knows_noise:
            pairs = Tally.of(design.paired_differences(designs[0], measure))
            if not shows_its_statistic(design, measure):
                tally = pairs = Tally()
            spread = _pooled_deviation(pair_variances[n], pairs)
            belief = replace(
                belief, spread=spread, noise=_pooled_deviation(noise_variances[n], tally)
            )
        beliefs.append(belief)
    if process.log_link is not None:
        replications = sum(design.count for design in surrogate.designs)
        return _under_a_log_link(beliefs, posterior.means, process, measure.unit, replications)
    return beliefs


def _under_a_log_link(
    beliefs: list[Belief], latent: Floats, process: Process, unit: float, replications: int
) -> list[Belief]:
    """Bring errors back from the logarithm, keeping each design's chance to meet the limit.

    The noise is the model's alone, and no less than at the target, since a design that has stayed
    on the floor looks quieter than it is.
    """
    link = process.log_link
    assert link is not None
    growths = link.noise_growth(link.invert(latent.clip(TARGET_EXCESS)))
    noises = unit * math.sqrt(process.noise.total) * growths
    factors = link.secant(latent)
    if not link.is_logistic:
        # A few events seldom include the largest values, and so understate a mean and its error.
        events = replications * link.room**2 / process.noise.total
        factors *= min(1 + TUNING.first_look / events, TUNING.limit_error_inflation)
    return [
        replace(belief, error=belief.error * float(factor), noise=float(noise))
        for belief, factor, noise in zip(beliefs, factors, noises, strict=True)
    ]


def _pooled_deviation(expected_variance: float, seen: Tally) -> float:
    """Pool the variance that the surrogate expects with the one that has been seen."""
    squares = LEAST_FREEDOM * expected_variance + seen.squares
    return math.sqrt(squares / (LEAST_FREEDOM + max(0, seen.count - 1)))


def _made_exact(belief: Belief, loss: float) -> Belief:
    return belief if math.isnan(loss) else Belief(loss, 0.0, belief.values, 0.0, 0.0)


def _behind_the_favourite(beliefs: list[Belief]) -> list[Belief]:
    """Keep the favourite ahead. It was chosen with caution, which the bare means would undo."""
    favourite, *others = beliefs
    kept = [favourite]
    for belief in others:
        if belief.error:
            belief = replace(belief, mean=max(belief.mean, favourite.mean + belief.error / 2))
        kept.append(belief)
    return kept
