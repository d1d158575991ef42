"""The designs that a stage is picked from, and what the surrogate believes of them together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestopt.problem.space.nodes import Points
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design, points_of
from nestopt.search.stats.conventions import CLEARLY
from nestopt.search.surrogate.gaussian_process import Beliefs
from nestopt.search.surrogate.kernels import Embedding
from nestopt.search.surrogate.model import Surrogate

# These bound the size of the covariance matrices.
_MAX_OF_THE_FRONT = 40
_MAX_CONTENDERS = 30


class Pool:
    """Known designs with the leader first, then ``new`` ones, then those of other recent orders.

    The recent ones are the ``members`` of the open block and the ``pending`` designs.

    Attributes:
        points: The designs, a row each.
        known: How many of the first rows are inducing designs of the surrogate.
        closed: The rows that must not be picked.
        beliefs: The posterior of all the rows, for each measure.
    """

    def __init__(
        self,
        context: Context,
        surrogate: Surrogate,
        new: Points,
        embeddings: Sequence[Embedding],
        members: Sequence[Design],
        pending: Sequence[Design],
    ) -> None:
        recent = list(dict.fromkeys([*members, *pending]))
        known = _known_rows(surrogate, recent)
        self.known = len(known)
        self.points = np.concatenate([surrogate.points[known], new])
        candidates = len(self.points)

        listed = {point.tobytes() for point in self.points}
        others = [design for design in recent if design.point.tobytes() not in listed]
        if others:
            self.points = np.concatenate([self.points, points_of(others)])
            added = surrogate.embed(points_of(others))
            embeddings = [own + more for own, more in zip(embeddings, added, strict=True)]
        self._rows = {point.tobytes(): row for row, point in enumerate(self.points)}

        self.closed = np.arange(len(self.points)) >= candidates
        self.closed[self.rows([design for design in pending if not design.count])] = True
        self.closed[: self.known] = surrogate.noiseless

        self.beliefs: list[Beliefs] = []
        measures = zip(context.goal.measures, surrogate.processes, embeddings, strict=True)
        for measure, process, embedding in measures:
            beliefs = process.beliefs(embedding, known)
            if measure.is_exact:
                # Ties are common in such a measure, and must not look uncertain.
                exact = process.warp(context.exact_losses(self.points, measure) / measure.unit)
                means = np.where(np.isnan(exact), beliefs.means, exact)
                beliefs = replace(
                    beliefs, means=means, covariance=np.zeros_like(beliefs.covariance)
                )
            self.beliefs.append(beliefs)

    def rows(self, designs: Sequence[Design]) -> list[int]:
        """Give the rows of some recent designs."""
        return [self._rows[design.point.tobytes()] for design in designs]


def _known_rows(surrogate: Surrogate, recent: Sequence[Design]) -> Points:
    """Give the surrogate's rows of the front, of the contenders, and of some recent designs."""
    rows = surrogate.front[:_MAX_OF_THE_FRONT].tolist()
    if not surrogate.noiseless:
        contenders = surrogate.contenders(CLEARLY)[len(surrogate.front) :]
        rows += contenders[:_MAX_CONTENDERS].tolist()
    rows += [surrogate.rows[design] for design in recent if design in surrogate.rows]
    return np.array(list(dict.fromkeys(rows)))
