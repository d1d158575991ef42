"""Finalists in the form that a journal stores, which outlasts the run and its space."""

from collections.abc import Sequence

import numpy as np

from nestopt.problem.purposes import Purpose
from nestopt.search.context import Candidate, Context
from nestopt.search.evidence.designs import Design
from nestopt.search.records import Entrant
from nestopt.search.stats.beliefs import Belief


def entrants_of(context: Context, candidates: Sequence[Candidate]) -> tuple[Entrant, ...]:
    """Write down some candidates."""
    thetas = context.domain.decode(np.array([candidate.point for candidate in candidates]))
    entrants = []
    for theta, candidate in zip(thetas, candidates, strict=True):
        first, *rest = candidate.beliefs
        values = tuple(first.values.tolist())
        others = tuple(map(_as_numbers, rest))
        entrants.append(
            Entrant(theta, first.mean, first.error, values, first.spread, first.noise, others)
        )
    return tuple(entrants)


def _as_numbers(belief: Belief) -> tuple[float, ...]:
    numbers = belief.mean, belief.error, belief.spread or 0, belief.noise or 0
    return numbers if belief.tolerance is None else (*numbers, belief.tolerance)


def narrowed_tolerances(entrant: Entrant) -> list[float | None]:
    """Give for each measure the tolerance that the search narrowed it to, or None."""
    others = (Belief(mean, error, np.empty(0), *rest) for mean, error, *rest in entrant.others)
    return [None, *(belief.tolerance for belief in others)]


def design_of(context: Context, entrant: Entrant) -> Design:
    """Find an entrant in the evidence. One that the space no longer holds is set aside."""
    point = context.domain.encode(entrant.theta)
    if point is not None:
        return context.evidence.enter(point)
    absent = Design.of(np.empty(0, np.int64), context.goal)
    absent.alive = False
    return absent


def beliefs_of(context: Context, entrant: Entrant, design: Design) -> tuple[Belief, ...]:
    """Read back what the search believed of each measure of an entrant.

    An entrant holds the values of the first measure only. The others are taken from the evidence.
    """
    values = np.array(entrant.values)
    beliefs = [Belief(entrant.mean, entrant.error, values, entrant.spread, entrant.noise)]
    searched = design.samples[design.purposes == Purpose.SEARCH]
    for measure, stored in zip(context.goal.measures[1:], entrant.others, strict=True):
        mean, error, *rest = stored
        beliefs.append(Belief(mean, error, measure.shown_losses(searched), *rest))
    return tuple(beliefs)
