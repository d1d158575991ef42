"""Which descent an adaptive search works on next, and when it has searched enough.

The main descent refines the best designs known. Whenever it settles, a scout starts afresh from the
root with no knowledge of them, and in the end hands its own best to the main one.
"""

import math

import numpy as np

from nestopt.search.archive import Design
from nestopt.search.descent import Descent
from nestopt.search.fence import Fence
from nestopt.search.model import P
from nestopt.search.selection import MOST_FINALISTS, reserve
from nestopt.search.strategy import Context

_MODELLED, _MODELLED_BY_A_SCOUT = int(P("N", 200)), int(P("NS", 140))
_HANDED_OVER = 40
_STAGES_OF_A_SCOUT = 6
# How many scouts in a row may find nothing better, without a budget and with one.
_PATIENCE, _PATIENCE_WITH_A_BUDGET = 3, 14
_MOST_FOR_A_CERTIFICATE = 0.65


class Itinerary:
    """Alternates between the main descent and scouts."""

    def __init__(self, context: Context, common_seeds: bool, width: int) -> None:
        self.main = self.current = Descent(context, common_seeds, _MODELLED)
        self._context, self._common_seeds, self._width = context, common_seeds, width
        self._scouts = self._fruitless = self._turn_ends = 0
        self._incumbent: Design | None = None
        self._reserve = reserve(context)

    @property
    def allowance(self) -> float:
        """The replications that the search may still spend."""
        return self._context.purse.remaining - self._reserve

    def advance(self, tried: int, rng: np.random.Generator) -> str | None:
        """Move on after a stage, with ``tried`` designs so far. Give a reason to end, if any."""
        main, current = self.main, self.current
        if current is not main:
            if (
                current.settled(2, P("SREG", 2), 6)
                or self._pointless(current)
                or self.allowance < 2 * self._width
            ):
                self.come_home(rng)
            return None
        if math.log(tried + 0.5) > self._context.domain.root.log_weight:
            all_finalists = tried <= MOST_FINALISTS and self._context.confidence is not None
            return "exhausted" if all_finalists or main.settled(2, 0.1, 60) else None
        if not self._scouts:
            settled = main.settled(int(P("STALL", 6)), P("REG", 0.7), P("STALL2", 8))
        else:
            self._provide_for_certificate()
            settled = main.settled(
                2, P("REG2", 0.3), 2 if main.spent > self._turn_ends else math.inf
            )
        return self._send_scout(rng) if settled else None

    def _pointless(self, scout: Descent) -> bool:
        """Tell whether a scout has stalled at what is already known, or far behind it."""
        main, own = self.main.model, scout.model
        if main is None or own is None or not scout.stalled or scout.stages < 3:
            return False
        found = own.designs[own.leader]
        if found in self.main.finalists(MOST_FINALISTS):
            return True
        if scout.fence is None:
            return False
        best, belief = main.belief(main.designs[main.leader]), own.belief(found)
        hope = P("HOPE", 2) * scout.regret * self._context.indifference + 2 * math.hypot(
            best.error, belief.error
        )
        return belief.mean - hope > best.mean

    def _send_scout(self, rng: np.random.Generator) -> str | None:
        self._fruitless = 0 if self.main.anchor is not self._incumbent else self._fruitless + 1
        self._incumbent = self.main.anchor
        budgeted = self._context.purse.budget is not None
        if self._fruitless >= (_PATIENCE_WITH_A_BUDGET if budgeted else _PATIENCE):
            return "converged"
        if self.allowance >= _STAGES_OF_A_SCOUT * self._width:
            self._scouts += 1
            self.current = Descent(
                self._context, self._common_seeds, _MODELLED_BY_A_SCOUT, self._fence(rng)
            )
        else:
            self._fruitless = 0
        return None

    def _fence(self, rng: np.random.Generator) -> Fence | None:
        """Fence in every other scout. The rest may find a better way into the same basin."""
        domain, anchor = self._context.domain, self.main.anchor
        if self._scouts % 2 == 0 or anchor is None:
            return None
        uniform = domain.root.look_for(100, rng, 2000)
        share = P("FENCE", 0.4) if self._scouts == 1 else rng.uniform(0.03, 0.6)
        return Fence(domain, anchor.point, uniform, share) if len(uniform) > 1 else None

    def _provide_for_certificate(self) -> None:
        """Leave more for the final selection, if that brings a certificate within reach."""
        if self._reserve and (budget := self._context.purse.budget):
            cost, most = (
                self.main.certificate_cost(MOST_FINALISTS),
                _MOST_FOR_A_CERTIFICATE * budget,
            )
            wanted = (
                min(1.3 * cost, most) if cost <= min(most, self._context.purse.remaining) else 0
            )
            self._reserve = max(reserve(self._context), int(wanted))

    def come_home(self, rng: np.random.Generator) -> None:
        """End a scout, if one is out, and give its best designs to the main descent."""
        if (scout := self.current) is not self.main:
            self.main.update(scout.finalists(_HANDED_OVER), rng)
            self.main.stalled = 0
            self.current, self._turn_ends = self.main, self.main.spent + scout.spent
