"""The designs that have been run, with their exact values, and which of them are best.

Notation: n designs, D objectives, L limits.
    losses      (n, D + L)  each measure, with the sign that makes less better; NaN for a failure
    thresholds  (L,)        the most that each limit allows
    cases       (n, C)      for each measure with worst(…), the losses that it is the worst of
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nestopt.problem.space.nodes import Floats, Mask, Points


@dataclass(frozen=True)
class Runs:
    """A row for each design, in the order in which the search learned of them."""

    points: Points
    losses: Floats
    thresholds: Floats
    cases: Mapping[int, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, later: "Runs") -> "Runs":
        points = np.concatenate([self.points, later.points])
        losses = np.concatenate([self.losses, later.losses])
        cases = {key: np.concatenate([own, later.cases[key]]) for key, own in self.cases.items()}
        return Runs(points, losses, self.thresholds, cases)

    @property
    def objectives(self) -> Floats:
        """The columns of the objectives."""
        return self.losses[:, : self.losses.shape[1] - len(self.thresholds)]

    @cached_property
    def worked(self) -> Mask:
        """Whether each run gave its values."""
        return np.asarray(~np.isnan(self.losses).any(axis=1))

    @cached_property
    def violations(self) -> Floats:
        """By how much each design misses the limits, each in units of its typical distance."""
        excesses = self.losses[:, self.objectives.shape[1] :] - self.thresholds
        if not self.worked.any():
            return np.full(len(self), np.inf)
        typical = np.abs(excesses[self.worked]).mean(axis=0)
        shares = excesses.clip(0) / np.where(typical > 0, typical, 1)
        return np.where(self.worked, shares.sum(axis=1), np.inf)

    @property
    def feasible(self) -> Mask:
        """Whether each design worked, and meets every limit."""
        return np.asarray(self.violations == 0)

    @cached_property
    def ranking(self) -> Points:
        """The rows that worked, by their violation and then by each objective in turn."""
        order = np.lexsort([*self.objectives.T[::-1], self.violations])
        return order[self.worked[order]]

    @cached_property
    def front(self) -> Points:
        """The feasible rows that no other dominates, or else the row that is nearest to that."""
        kept: list[int] = []
        for row in self.ranking[self.feasible[self.ranking]].tolist():
            if not (self.objectives[kept] <= self.objectives[row]).all(axis=1).any():
                kept.append(row)
        return np.array(kept) if kept else self.ranking[:1]

    def beats(self, row: int, other: int) -> bool:
        """Tell whether one design is nearer to the limits than another, or as near and better."""
        own = (self.violations[row], *self.objectives[row])
        others = (self.violations[other], *self.objectives[other])
        return bool(self.worked[row] and own < others)
