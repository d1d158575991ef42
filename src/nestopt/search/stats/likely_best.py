"""Choosing one of some designs by their estimates, where no bound has settled the choice.

Notation: k designs and m limits.
    losses    (k,)    each design's objective in indifferences, of which less is better
    excesses  (k, m)  (mean − threshold) / tolerance, as in ``limits``
"""

import numpy as np

from nestopt.search.stats.conventions import LIKELY
from nestopt.search.stats.special import Flags, Floats, normal_tail
from nestopt.search.stats.tuning import TUNING

_DRAWS = 400
_TINY = 1e-9
# The weight of a term that is only to break ties.
_TIE_BREAK = 1e-3


def chances_to_meet(excesses: Floats, errors: Floats) -> Floats:
    """Give the chance that each design meets every limit, from its excesses and their errors."""
    return np.asarray(normal_tail(excesses / (errors + _TINY)).prod(axis=1))


def likely_best(
    losses: Floats,
    loss_errors: Floats,
    excesses: Floats,
    errors: Floats,
    accepted: Flags | bool = False,
) -> int:
    """Choose the design that most likely meets the limits and is within 1 of the best.

    The losses are in indifferences, and "the best" is among the designs with the tolerance to
    spare. If no design is likely to meet the limits, the choice is the one that comes nearest.
    The ``accepted`` designs are those that are already shown to meet them.
    Figures are rounded before they are compared, so that every machine makes the same choice.
    """
    if not excesses.shape[1]:
        return int(losses.argmin())
    chances = chances_to_meet(excesses, errors)
    if chances.max() < LIKELY:
        misses = (excesses + errors).clip(0).sum(axis=1)
        return int(np.lexsort((misses.round(4), -chances.round(2)))[0])

    rng = np.random.default_rng(0)
    drawn_losses = losses + loss_errors * rng.standard_normal((_DRAWS, len(losses)))
    drawn_excesses = excesses + errors * rng.standard_normal((_DRAWS, *errors.shape))
    worst_excesses = drawn_excesses.max(axis=2)
    best_with_room = np.where(worst_excesses <= -1, drawn_losses, np.inf).min(axis=1, keepdims=True)
    gaps = (drawn_losses - best_with_room).clip(0)
    # A smooth step at the indifference: better designs may have been missed, so any gap counts.
    closeness = 2.0 ** -np.square(gaps)
    scores = np.where(worst_excesses <= 0, closeness, 0).mean(axis=0)

    # A verdict removes the doubt about a design that is only likely to meet the limits. On average
    # that is half of the most doubt that is allowed.
    scores += accepted * (1 - LIKELY) / 2

    tightness = excesses.max(axis=1).clip(-TUNING.ample_margin)
    scores -= _TIE_BREAK * (tightness + 2 * np.log1p(losses - losses.min()))
    return int(np.where(chances >= LIKELY, scores.round(5), -np.inf).argmax())
