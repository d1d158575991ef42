"""Which descent the search works on next, and when it has searched enough.

The *main* descent refines the best designs known, and reads all the evidence. Whenever it settles,
a *restart* sets out with no knowledge of those designs. The main descent then has another turn.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from nestopt.search.adaptive.descent import FIRST_FITS, Descent, Patience
from nestopt.search.adaptive.exclusion import (
    Exclusion,
    exclude_choice,
    exclude_neighbourhood,
    uniform_points,
)
from nestopt.search.adaptive.stages import Stage
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design
from nestopt.search.finalists import MOST_FINALISTS
from nestopt.search.stats.conventions import OUTSTANDING
from nestopt.search.surrogate.model import Surrogate


class Restarts:
    """Alternates between the ``main`` descent and restarts. ``current`` has the turn.

    Attributes:
        generation: The replications within which a descent can be expected to take a step.
        fruitless: How many restarts in a row have found nothing better.
    """

    def __init__(self, context: Context, common_seeds: bool, tuning: Tuning) -> None:
        self.main = Descent(context, common_seeds, tuning)
        self.current = self.main
        self.generation = 0
        self.fruitless = 0
        self._context = context
        self._common_seeds = common_seeds
        self._tuning = tuning
        self._restarts = 0
        #: The best designs as of the last restart that paid off.
        self._incumbents: list[Design] = []
        #: While its regret is high, the main descent keeps its turn until it has spent this.
        self._end_of_turn = 0
        #: Whether a search without a budget would have ended at the incumbents.
        self._could_end = False

    @property
    def has_converged(self) -> bool:
        """Whether restarts have failed to improve on the best designs, and nothing has since."""
        return self._could_end and not self.main.has_improved_on(self._incumbents)

    def start_from_evidence(self, rng_source: Callable[[], np.random.Generator]) -> None:
        """Replace the main descent by one that has read all that the study holds."""
        context = self._context
        main = Descent(context, self._common_seeds, self._tuning)
        spent_so_far = self.main.spent
        self.main = main
        self.current = main
        replications = main.add_evidence(list(context.evidence))
        if not replications:
            return
        for _ in range(FIRST_FITS):
            self.refit_main(rng_source())
        # Patience grows with what a descent has spent, and a resumed one must not count the race.
        main.spent = spent_so_far or replications

    def learn(self, stages: Sequence[Stage], rng: np.random.Generator) -> None:
        """Give collected stages to the main descent, and to a restart those that it planned."""
        current = self.current
        for stage in stages:
            observations = stage.observations
            set_aside = [design for design in stage.designs if not design.alive]
            self.main.add(observations, set_aside)
            if stage.descent is current:
                current.spent += len(stage)
                current.stalled += len(stage)
                if current is not self.main:
                    current.add(observations, set_aside)
        if current is self.main:
            self.refit_main(rng)
        elif any(stage.descent is current for stage in stages):
            current.refit(rng)

    def refit_main(self, rng: np.random.Generator) -> None:
        """Have the main descent read all that it has been given."""
        self._incumbents = self.main.survivors(self._incumbents)
        if self._context.goal.chooses_indifference:
            self.main.follow_the_scale(rng)
            self._context.use_units(objective.unit for objective in self.main.goal.objectives)
        self.main.refit(rng)

    def advance(self, allowance: float, rng: np.random.Generator) -> bool:
        """Move on after a stage, with so many replications left. Tell whether the search ends."""
        tuning = self._tuning
        main = self.main
        generations_left = allowance / self.generation
        if self.current is not main:
            if self._restart_is_done(self.current) or generations_left < tuning.short_stall:
                self.end_restart(rng)
            return False
        if main.surrogate is None or generations_left < tuning.long_stall:
            return False
        if not self._main_is_done():
            return False
        if main.has_improved_on(self._incumbents):
            self.fruitless = 0
            self._could_end = False
            self._incumbents = main.front() if self._context.goal.is_front else main.best_designs(1)
        expects_no_gain = main.regret < tuning.converged_regret or main.stalled > main.spent / 2
        if expects_no_gain and self.fruitless >= tuning.fruitless_restarts:
            self._could_end = True
        if self.fruitless >= self._most_fruitless():
            return expects_no_gain
        self.fruitless += 1
        self._begin_restart(rng)
        return False

    def end_restart(self, rng: np.random.Generator) -> None:
        """End a restart, if one is under way, and let the main descent see what it found."""
        restart = self.current
        if restart is self.main:
            return
        self.refit_main(rng)
        self.main.stalled = 0
        self._end_of_turn = self.main.spent + restart.spent * self.fruitless
        self.current = self.main

    def _most_fruitless(self) -> int:
        context = self._context
        # A study without an indifference has a time limit, if it has no budget.
        has_time_to_fill = context.workforce is not None and context.workforce.is_slow_and_timed
        if context.budget.limit is None and not (
            context.goal.chooses_indifference or has_time_to_fill
        ):
            return self._tuning.fruitless_restarts
        return self._tuning.fruitless_restarts_with_budget

    def _begin_restart(self, rng: np.random.Generator) -> None:
        self._restarts += 1
        # Every other restart is free, since it may find a better way into the same basin.
        exclusion = self._exclusion(rng) if self._restarts % 2 else None
        self.current = Descent(
            self._context, self._common_seeds, self._tuning, exclusion, self.main.goal
        )

    def _exclusion(self, rng: np.random.Generator) -> Exclusion | None:
        """Exclude a choice of the best design and its neighbourhood by turns."""
        domain = self._context.domain
        uniform = uniform_points(domain, rng)
        if not self.main.milestone or len(uniform) < 2:
            return None
        centre = self.main.milestone[0].point
        low, high = self._tuning.excluded_share
        exclusions_so_far = self._restarts // 2
        if exclusions_so_far % 2 == 0:
            exclusion = exclude_choice(domain, centre, uniform, high, rng)
            if exclusion is not None:
                return exclusion
        share = (low + high) / 2 if self._restarts == 1 else rng.uniform(low, high)
        return exclude_neighbourhood(domain, centre, uniform, share, self._tuning.surrogate)

    def _main_is_done(self) -> bool:
        main = self.main
        tuning = self._tuning
        patience = Patience(tuning.medium_stall, tuning.long_stall)
        if self._context.budget.in_reach < tuning.wide_budget:
            if main.regret > 1 and main.stalled < tuning.persistence * main.spent:
                return False
            # A small budget must leave time for other basins.
            patience = Patience(tuning.short_stall, tuning.medium_stall)
        if self._restarts:
            stall = patience.stall if main.has_improved_on(self._incumbents) else 1
            max_stall = tuning.medium_stall if main.spent > self._end_of_turn else math.inf
            patience = Patience(stall, max_stall, tuning.converged_regret)
        return main.has_settled(self.generation, patience)

    def _restart_is_done(self, restart: Descent) -> bool:
        """A restart ends if it settles, stalls at a known design, or is excluded and lags far."""
        tuning = self._tuning
        if restart.has_settled(self.generation, Patience(tuning.short_stall, tuning.long_stall)):
            return True
        main = self.main.surrogate
        own = restart.surrogate
        age = restart.spent / self.generation
        if main is None or own is None or age < tuning.short_stall:
            return False
        has_stalled = restart.stalled >= self.generation and age >= tuning.medium_stall
        if has_stalled and own.designs[own.leader] in self.main.best_designs(MOST_FINALISTS):
            return True
        return restart.exclusion is not None and lags_far(self._context, restart, self.main)


def lags_far(context: Context, descent: Descent, main: Descent) -> bool:
    """Tell whether a descent lies so far behind the main one that it cannot hope to catch up."""
    own = descent.surrogate
    best = main.surrogate
    if own is None or best is None or context.goal.is_front:
        return False
    lag = (own.mean_of(own.leader) - best.mean_of(best.leader)) / context.indifference
    error = math.hypot(_leader_error(best), _leader_error(own))
    return lag > OUTSTANDING * (descent.regret + error)


def _leader_error(surrogate: Surrogate) -> float:
    return float(surrogate.primary.relative_errors[surrogate.leader])
