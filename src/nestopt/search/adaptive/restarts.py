"""Which descent an adaptive search works on next, and when it has searched enough.

The main descent refines the best designs known, and reads all the evidence. Whenever it settles, a
restart sets out with no knowledge of them.
"""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.exclusion import Exclusion, choice_exclusion, distance_exclusion
from nestopt.search.adaptive.joint.descent import descent_for
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.adaptive.window import Stage
from nestopt.search.context import Context
from nestopt.search.finalists import MOST_FINALISTS


class Restarts:
    """Alternates between the main descent and restarts.

    Patience is counted in ``generation``s of so many replications. ``fruitless`` counts the
    restarts in a row that found nothing better.
    """

    def __init__(self, context: Context, common_seeds: bool, tuning: Tuning) -> None:
        self.main = self.current = descent_for(context, common_seeds, tuning)
        self.generation = self.fruitless = 0
        self._context, self._common_seeds, self._tuning = context, common_seeds, tuning
        self._count = self._turn_ends = 0

    def learn(self, stages: Sequence[Stage], rng: np.random.Generator) -> None:
        """Give collected stages to the main descent, and to a restart those that it planned."""
        main, current = self.main, self.current
        for stage in stages:
            rows = stage.observations(self._context)
            dead = [design for design in stage.designs if not design.alive]
            main.add(rows, dead)
            if stage.owner is current:
                current.spent += len(stage)
                current.stalled += len(stage)
                if current is not main:
                    current.add(rows, dead)
        if any(stage.owner is current or current is main for stage in stages):
            current.refit(rng)

    def advance(self, allowance: float, rng: np.random.Generator) -> bool:
        """Move on after a stage. Tell whether the search seems to have converged."""
        tuning, main = self._tuning, self.main
        if self.current is not main:
            if self._restart_is_done(self.current) or allowance < 2 * self.generation:
                self.end_restart(rng)
            return False
        if not self._main_is_done() or allowance < tuning.restart_generations * self.generation:
            return False
        if main.model is None:
            return False
        if main.has_bettered(main.incumbent):
            self.fruitless, main.incumbent = (
                0,
                main.leaders() if self._context.goal.is_front else main.finalists(1),
            )
        if self.fruitless >= tuning.patience[self._context.budget.limit is not None]:
            return main.regret < tuning.converged_regret or main.stalled > main.spent / 2
        self.fruitless += 1
        if tuning.restarts:
            self._count += 1
            exclusion = self._exclusion(rng) if self._count % 2 else None
            self.current = descent_for(self._context, self._common_seeds, tuning, exclusion)
        else:
            main.stalled = 0
        return False

    def _main_is_done(self) -> bool:
        """While it has more to hope for, the main descent may spend what the last restart did."""
        main, tuning = self.main, self._tuning
        short = (self._context.budget.fresh or math.inf) < tuning.wide_from
        first = tuning.short_stall if short else tuning.first_stall
        share, hope = tuning.persistence
        if short and main.regret > hope and main.stalled < share * main.spent:
            return False
        if not self._count:
            return main.is_settled(self.generation, *first)
        stall, regret, regardless = tuning.later_stall
        if main.has_bettered(main.incumbent):
            stall = first[0]
        regardless = regardless if main.spent > self._turn_ends else math.inf
        return main.is_settled(self.generation, stall, regret, regardless)

    def _restart_is_done(self, restart: Descent) -> bool:
        """A restart also ends if it stalls at a known design, or is kept away and far behind."""
        if restart.is_settled(self.generation, *self._tuning.restart_stall):
            return True
        main, own = self.main.model, restart.model
        if main is None or own is None or restart.spent < 2 * self.generation:
            return False
        stalled = restart.stalled >= self.generation and restart.spent >= 3 * self.generation
        if stalled and own.designs[own.leader] in self.main.finalists(MOST_FINALISTS):
            return True
        if self._context.goal.is_front:
            return False
        hope = 3 * restart.regret + 2 * math.hypot(main.errors[main.leader], own.errors[own.leader])
        hope *= 1 if stalled else self._tuning.moving_hope
        behind = own.mean_of(own.means[own.leader]) - main.mean_of(main.means[main.leader])
        return restart.exclusion is not None and behind > hope * self._context.indifference

    def _exclusion(self, rng: np.random.Generator) -> Exclusion | None:
        """Keep every other restart away. The rest may find a better way into one basin."""
        domain, anchor = self._context.domain, next(iter(self.main.anchor), None)
        if anchor is None or len(uniform := domain.root.look_for(100, rng, 2000)) < 2:
            return None
        if self._count % 4 == 1 and (
            exclusion := choice_exclusion(domain, anchor.point, uniform, rng)
        ):
            return exclusion
        tuning = self._tuning
        share = rng.uniform(*tuning.later_exclusions) if self._count > 1 else tuning.first_exclusion
        return distance_exclusion(domain, anchor.point, uniform, share, tuning.model)

    def end_restart(self, rng: np.random.Generator) -> None:
        """End a restart, if one is out, and let the main descent see what it found."""
        if (restart := self.current) is not self.main:
            self.main.refit(rng)
            self.main.stalled = 0
            turn = int(restart.spent * (1 + self._tuning.longer_turns * (self.fruitless - 1)))
            self.current, self._turn_ends = self.main, self.main.spent + turn
