"""How designs stand on all the measures at once.

Objectives are in indifferences. A limit's *excess* is in tolerances above its bound, so a design
meets the limit at 0, and has the tolerance to spare at −1. The *front* is the set of undominated
designs among those that seem feasible. With one objective it is one design, the *leader*.

Notation: n designs, D objectives, L limits.
    objectives, objective_errors  (n, D)
    excesses, excess_errors       (n, L)
"""

from dataclasses import dataclass

import numpy as np

from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.stats.fronts import lags, undominated
from nestopt.search.stats.special import normal_tail
from nestopt.search.stats.tuning import TUNING
from nestopt.search.surrogate.algebra import TINY, rounded

#: The excess that a search aims at: a limit's whole tolerance to spare.
TARGET_EXCESS = -1.0


@dataclass(frozen=True)
class Outlook:
    """What is expected of some designs. An objective's error is that of a difference."""

    objectives: Floats
    objective_errors: Floats
    excesses: Floats
    excess_errors: Floats

    @classmethod
    def exact(cls, objectives: Floats, excesses: Floats) -> "Outlook":
        """Make one with no errors."""
        return cls(objectives, np.zeros_like(objectives), excesses, np.zeros_like(excesses))

    def __getitem__(self, rows: Points) -> "Outlook":
        return Outlook(**{name: column[rows] for name, column in vars(self).items()})

    def __add__(self, other: "Outlook") -> "Outlook":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Outlook(*(np.concatenate(pair) for pair in pairs))

    def violations(self, excess: float = TARGET_EXCESS) -> Floats:
        """Give by how much each design is expected to pass an excess, summed over the limits."""
        return np.asarray((self.excesses - excess).clip(0).sum(axis=1))

    def feasibility(self, excess: float = TARGET_EXCESS) -> Floats:
        """Give the probability that each design is within an excess in every limit."""
        scores = (self.excesses - excess) / (self.excess_errors + TINY)
        return np.asarray(normal_tail(scores).prod(axis=1))

    def seems_feasible(self) -> Mask:
        """Tell which designs are expected to reach the target, and unlikely to break a limit."""
        reaches_target = self.excesses <= TARGET_EXCESS
        is_safe = self.excesses + self.excess_errors <= 0
        return np.asarray((reaches_target & is_safe).all(axis=1))

    def front(self) -> tuple[Points, bool]:
        """Give the front, and whether it seems feasible. If no design does, give the nearest.

        Every estimate is raised by its standard error, so that a lucky design does not lead.
        """
        feasible = np.flatnonzero(self.seems_feasible())
        if not len(feasible):
            beyond = (self.excesses + self.excess_errors - TARGET_EXCESS).clip(0)
            return rounded(beyond.sum(axis=1)).argsort(kind="stable")[:1], False
        cautious = break_ties(self.objectives + self.objective_errors, self.excesses)
        return feasible[undominated(rounded(cautious[feasible]))], True

    def merits(self, front: Points) -> Floats:
        """Give how far each design lies from the front and beyond the limits. Less is better."""
        violations = self.violations()
        if violations[front[0]] > 0:
            return np.asarray(violations - violations.min())
        return np.asarray(lags(self.objectives, self.objectives[front]).clip(0) + violations)


def break_ties(objectives: Floats, excesses: Floats) -> Floats:
    """Shift objectives a little, in favour of the designs with the most room in the limits."""
    tightest = excesses.max(axis=-1, keepdims=True, initial=-TUNING.ample_margin)
    return np.asarray(objectives + TUNING.negligible_gain * tightest)
