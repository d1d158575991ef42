"""The acquisition rule for one objective: expected improvement, or information about the optimum.

Where one replication would nearly settle a design, the rule takes the most expected improvement
(Jones, Schonlau and Welch, 1998). Where noise is high, it takes the design x that maximises

    Σ_j w_j · cov(f_j − f*, y_x)² / var(y_x),

the variance that a replication y_x removes from the gaps between the plausible optima j and the
expected optimum *. The plausible optima are the winners of draws from the posterior, and w_j is
j's number of wins over the standard error of its gap. Designs on one seed share noise, so this
tends to pick opposite pairs, at the distance where a slope shows best.
"""

from collections.abc import Sequence

import numpy as np

from nestopt.problem.space.nodes import Floats, Mask
from nestopt.search.adaptive.acquisition.rule import (
    Acquisition,
    best_available,
    expected_improvement,
)
from nestopt.search.surrogate.algebra import TINY, difference_variances, rounded
from nestopt.search.surrogate.kernels import Embedding
from nestopt.search.surrogate.model import Surrogate

_LEADER = 0
# The information of a design that is out of reach only breaks ties.
_OUT_OF_REACH = 1e-4


class ImprovementRule(Acquisition):
    """Picks by expected improvement or by information, for a goal with one measure."""

    @staticmethod
    def score(surrogate: Surrogate, embeddings: Sequence[Embedding]) -> tuple[Floats, Floats]:
        process = surrogate.primary
        means, errors = process.predict(embeddings[0], relative_to=surrogate.leader)
        gaps = rounded(means - process.means[surrogate.leader])
        return gaps, expected_improvement(gaps, errors)

    @staticmethod
    def _distances(means: Floats) -> Floats:
        return np.asarray(means - means.min())

    def _prepare(self, draws: Floats) -> float:
        [self._lookahead] = self._lookaheads
        means = self._means[:, 0]
        values = draws[:, :, 0]
        self._optimum = int(means.argmin())
        self._gaps = means - means[self._optimum]
        regret = float((values[:, _LEADER] - values.min(axis=1)).mean())

        values[:, self._optimum] = np.inf
        self._plausible, wins = np.unique(rounded(values).argmin(axis=1), return_counts=True)
        self._weights = wins / (self._gap_errors()[self._plausible] + TINY)

        # Far designs teach a polynomial much, and say little about the true optimum.
        noise = self._pool.beliefs[0].noise[_LEADER, _LEADER] ** 0.5
        reach = round(self._tuning.selection.ample_margin * (noise + regret + 1), 3)
        self._in_reach = np.where(self._gaps < reach, 1, _OUT_OF_REACH)
        # There is a level and a curvature to learn, and a slope for each fine variable.
        self._information_rate = self._tuning.information_rate * (2 + self._fine_variables())
        return regret

    def _fine_variables(self) -> int:
        scales = self._surrogate.domain.scales
        return 0 if scales is None else int((scales.steps < self._tuning.fine_step).sum())

    def _choose(self, unavailable: Mask, is_first: bool) -> int:
        beats_leader = self._gaps[_LEADER] > 0
        if is_first and beats_leader and not unavailable[self._optimum]:
            return self._optimum
        settled_shares = self._settled_shares()
        improvements = expected_improvement(self._gaps, self._gap_errors()) * settled_shares
        improvements[unavailable] = 0
        left_unsettled = 1 - settled_shares[improvements.argmax()] ** 2
        if self._rng.random() < self._information_rate * left_unsettled:
            return best_available(self._information(), unavailable)
        return best_available(improvements, unavailable)

    def _gap_errors(self) -> Floats:
        return np.sqrt(difference_variances(self._lookahead.covariance, self._optimum))

    def _settled_shares(self) -> Floats:
        """Give the correlation of each design's gap with one replication of that design."""
        cross = self._lookahead.cross
        covariances = np.abs(cross.diagonal() - cross[self._optimum])
        learnt = covariances / np.sqrt(self._lookahead.replication_variances)
        return np.asarray(np.minimum(1, learnt / (self._gap_errors() + TINY)))

    def _information(self) -> Floats:
        cross = self._lookahead.cross
        covariances = cross[self._plausible] - cross[self._optimum]
        removed = self._weights @ covariances**2 / self._lookahead.replication_variances
        return np.asarray(removed * self._in_reach)
