"""The acquisition rule for limits and fronts: Thompson sampling, mixed with information.

Each draw from the posterior is judged at one random place along the front, by the augmented
Chebyshev distance (as in Knowles's ParEGO, 2006). With one objective that is just the objective.
Three designs matter in each draw, each the best among those that come nearest to the limits:

    the incumbent    the best known design, by the posterior means
    the favourite    the best of all designs, by the posterior means
    the challenger   the best of all designs, by the draw

A pick runs a favourite, or a challenger, or the design that says most about whether the challengers
beat the incumbents and meet the limits.

Notation: s draws, n designs, D objectives.
    places              (s, D)
    losses, violations  (s, n)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.adaptive.acquisition.lookahead import Lookahead
from nestopt.search.adaptive.acquisition.rule import (
    LARGEST_SCORE,
    Acquisition,
    best_available,
    expected_improvement,
)
from nestopt.search.stats.fronts import lags
from nestopt.search.surrogate.algebra import TINY, rounded
from nestopt.search.surrogate.kernels import Embedding
from nestopt.search.surrogate.model import Surrogate
from nestopt.search.surrogate.ranking import TARGET_EXCESS, break_ties

# ParEGO's weight on the sum of the objectives, which keeps a flat stretch off the front.
_AUGMENTATION = 0.05
_MIN_VARIANCE = 1e-4


@dataclass(frozen=True)
class _Standings:
    """Each design's loss in each draw, and by how much it misses the targets of the limits."""

    losses: Floats
    violations: Floats

    def winners(self, among: int | None = None) -> Points:
        """Give the best design in each draw, among the first so many."""
        violations = self.violations[:, :among]
        is_nearest = violations <= violations.min(axis=1, keepdims=True)
        return np.asarray(np.where(is_nearest, rounded(self.losses[:, :among]), np.inf).argmin(1))

    def of(self, designs: Points) -> "_Standings":
        """Give the standing of one design in each draw."""
        draws = np.arange(len(designs))
        return _Standings(self.losses[draws, designs], self.violations[draws, designs])


@dataclass(frozen=True)
class _Questions:
    """Uncertain quantities of one measure, each with the worth of a unit less of its variance.

    They are the latent values at ``rows``, less those at ``others`` if these are given.
    """

    lookahead: Lookahead
    rows: Points
    others: Points | None
    weights: Floats

    def information(self) -> Floats:
        """Give the worth of a replication of each design."""
        covariances = self.lookahead.cross[self.rows]
        if self.others is not None:
            covariances = covariances - self.lookahead.cross[self.others]
        return np.asarray(self.weights @ covariances**2 / self.lookahead.replication_variances)


class ThompsonRule(Acquisition):
    """Picks by draws from the posterior, for a goal with any number of measures."""

    @staticmethod
    def score(surrogate: Surrogate, embeddings: Sequence[Embedding]) -> tuple[Floats, Floats]:
        outlook = surrogate.assess(embeddings)
        front = surrogate.outlook[surrogate.front]
        violations = outlook.violations()
        if not surrogate.feasible:
            gaps = violations - front.violations()[0]
            return gaps, expected_improvement(gaps, np.linalg.norm(outlook.excess_errors, axis=1))
        gaps = lags(
            break_ties(outlook.objectives, outlook.excesses),
            break_ties(front.objectives, front.excesses),
        )
        improvements = expected_improvement(gaps, outlook.objective_errors.mean(axis=1))
        gaps = np.where(violations > 0, gaps.clip(0) + violations, gaps)
        return gaps, improvements * outlook.feasibility()

    @staticmethod
    def _distances(means: Floats) -> Floats:
        # A latent value of 0 is the level of an objective, or the bound of a limit.
        return np.abs(means)

    def _prepare(self, draws: Floats) -> float:
        objectives = len(self._surrogate.goal.objectives)
        shares = self._rng.dirichlet(np.ones(objectives), len(draws))
        places = (shares - 1 / objectives) * self._tuning.front_reach

        expected = self._standings(self._means[None], places)
        incumbents = expected.winners(among=self._pool.known)
        self._favourites = expected.winners()
        incumbent = expected.of(incumbents)
        favourite = expected.of(self._favourites)
        self._favourite_weights = (incumbent.losses - favourite.losses).clip(0)
        self._favourite_weights += incumbent.violations - favourite.violations

        drawn = self._standings(draws, places)
        self._challengers = drawn.winners()
        incumbent = drawn.of(incumbents)
        challenger = drawn.of(self._challengers)
        gains = (incumbent.losses - challenger.losses).clip(0)
        gains[challenger.violations > 0] = 0
        # An incumbent that misses its target is at fault only once it breaks a limit.
        excusable = np.maximum(challenger.violations, -TARGET_EXCESS)
        gains += (incumbent.violations - excusable).clip(0)
        self._challenger_weights = np.sqrt(gains) + TINY
        self._questions = self._open_questions(incumbents)
        return float(gains.mean())

    def _standings(self, latent: Floats, places: Floats) -> _Standings:
        surrogate = self._surrogate
        excesses = rounded(surrogate.excesses(latent))
        objectives = break_ties(rounded(surrogate.objectives(latent)), excesses)
        scaled = (objectives - surrogate.ideal) / surrogate.spans
        losses = (scaled - places[:, None]).max(axis=2)
        if surrogate.goal.is_front:
            losses += _AUGMENTATION * scaled.sum(axis=-1)
        violations = (excesses - TARGET_EXCESS).clip(0).sum(axis=-1)
        return _Standings(losses * surrogate.spans.min(), np.broadcast_to(violations, losses.shape))

    def _open_questions(self, incumbents: Points) -> list[_Questions]:
        """List whether each challenger beats its incumbent, and whether either meets each limit."""
        size = len(self._means)
        pairs, pair_of_draw = np.unique(self._challengers * size + incumbents, return_inverse=True)
        first, second = np.divmod(pairs, size)
        pair_stakes = np.bincount(pair_of_draw, self._challenger_weights)
        stakes = np.bincount(first, pair_stakes, size) + np.bincount(second, pair_stakes, size)
        involved = np.flatnonzero(stakes)

        questions = []
        objectives = len(self._surrogate.goal.objectives)
        for lookahead, means in zip(self._lookaheads[:objectives], self._means.T, strict=False):
            covariance = lookahead.covariance
            variances = covariance[first, first] + covariance[second, second]
            variances -= 2 * covariance[first, second]
            weights = pair_stakes * _urgency(means[first] - means[second], variances)
            questions.append(_Questions(lookahead, first, second, weights))
        shortfalls = rounded(self._surrogate.excesses(self._means[involved])) - TARGET_EXCESS
        for lookahead, own in zip(self._lookaheads[objectives:], shortfalls.T, strict=True):
            weights = stakes[involved] * _urgency(own, lookahead.covariance.diagonal()[involved])
            questions.append(_Questions(lookahead, involved, None, weights))
        return questions

    def _choose(self, unavailable: Mask, is_first: bool) -> int:
        tuning = self._tuning
        on_a_front = self._surrogate.goal.is_front
        row = None
        if is_first or (on_a_front and self._rng.random() < tuning.surrogate.reserved_share):
            row = self._sample(self._favourites, self._favourite_weights, unavailable)
        if row is None and self._rng.random() < tuning.challenger_share:
            row = self._sample(self._challengers, self._challenger_weights, unavailable)
        if row is None:
            information = np.sum([own.information() for own in self._questions], axis=0)
            row = best_available(information, unavailable)
        return row

    def _sample(self, rows: Points, weights: Floats, unavailable: Mask) -> int | None:
        """Draw one of the available rows by its weight, or give None if none has any."""
        weights = np.where(unavailable[rows], 0, rounded(weights.clip(0)))
        if not weights.any():
            return None
        return int(self._rng.choice(rows, p=weights / weights.sum()))


def _urgency(means: Floats, variances: Floats) -> Floats:
    """Weigh quantities whose signs are to be found. Those likely to be near 0 weigh the most.

    This follows the knowledge gradient, which is proportional to the density at 0.
    """
    variances = variances.clip(0) + _MIN_VARIANCE
    exponents = np.minimum(means**2 / variances / 4, LARGEST_SCORE)
    return np.asarray(np.exp(-exponents) / variances)
