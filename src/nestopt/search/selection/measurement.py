"""The measurement: running the answer on seeds that were not used to pick it.

Today's design is run on the same seeds, which gives the pairs that the answer's gain comes from.
"""

import math
from collections.abc import Awaitable, Callable, Sequence

import numpy as np

from nestopt.problem.goals.statistics.summaries import LARGE_SAMPLE
from nestopt.problem.purposes import Purpose
from nestopt.search.concurrency import for_each
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design
from nestopt.search.finalists import measuring
from nestopt.search.pairs import affordable_pairs, enlargement, pairs_wanted
from nestopt.search.selection.places import Places, up_to_the_first_gap
from nestopt.search.stats.race import Race
from nestopt.search.stats.special import Integers
from nestopt.search.stats.tails import replications_to_show
from nestopt.search.stats.tally import Tally
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING
from nestopt.search.sufficiency import least_measurement

#: Runs each of some finalists at the place that goes with it.
Observe = Callable[[Integers, Integers, Purpose], Awaitable[None]]


class Measurement:
    """The measurement of one final selection. Finalists go by their positions in ``designs``.

    Attributes:
        done_earlier: The finalists that were measured before the race went on, in this run or an
            earlier one. They are not paid for again.
    """

    def __init__(
        self, context: Context, designs: Sequence[Design], places: Places, race: Race
    ) -> None:
        self._context = context
        self._designs = designs
        self._places = places
        self._race = race
        self.done_earlier = {i for i in race.entered if self.is_done(i)}

    # What it costs.

    def is_done(self, i: int) -> bool:
        """Tell whether a finalist has been measured."""
        return len(self._places.measured(i)) >= FIRST_LOOK

    def is_complete(self, chosen: Sequence[int], size: int) -> bool:
        """Tell whether the chosen have a measurement of some size, and today's design too."""
        today = self.baseline(chosen)
        for i in chosen:
            measured = self._places.measured(i)
            if today is not None and i == chosen[0]:
                measured = up_to_the_first_gap(measured, today.tried)
            if len(measured) < size:
                return False
        return True

    def size(self, i: int) -> int:
        """Give how many replications are to measure a finalist, if it is chosen."""
        objective = self._race.objectives[0]
        tail = (1 - (self._context.confidence or 0)) / 2
        for_rare_events = replications_to_show(objective.shape.rare, tail)
        return max(self._usual_size(i), for_rare_events, least_measurement(self._context))

    def _usual_size(self, i: int) -> int:
        """Give the size of a measurement if the user has named no rare event.

        It aims at an interval of ± the indifference, at a small share of the run's cost. The gain
        on today's design may take a larger share.
        """
        context = self._context
        budget = context.budget
        # A budget may be far more than the study needs, or than its time limit allows.
        study_size = min(budget.spent + budget.remaining, 2 * budget.spent)
        for_the_gain = affordable_pairs(self._pairs_wanted(i), study_size)
        if self._shows_no_noise(i):
            return max(FIRST_LOOK, for_the_gain)
        objective = self._race.objectives[0]
        least = LARGE_SAMPLE * enlargement(objective.shape)
        if context.goal.is_front:
            # A front has many designs to measure.
            return int(least / 2)
        # An interval reaches about two standard errors to each side.
        wanted = Tally.of(objective.all_values(i)).variance * (2 / context.indifference) ** 2
        # The other half is for today's design.
        affordable = TUNING.measurement_share / 2 * budget.spent
        return int(max(least, min(wanted, affordable), for_the_gain))

    def _pairs_wanted(self, i: int) -> float:
        today = self._context.baseline
        rivals = [self._designs[j] for j in self._race.entered if j != i]
        good = [design for design in rivals if today is None or design is not today.design]
        return pairs_wanted(self._context, [self._designs[i], *good])

    def cost(self, chosen: Sequence[int]) -> int:
        """Give the replications that it would take to measure the chosen, and today's design."""
        unmeasured = set(chosen) - self.done_earlier
        return self.size(chosen[0]) * len(unmeasured) + self.baseline_cost(chosen)

    def baseline_cost(self, chosen: Sequence[int]) -> int:
        """Give what today's design needs to keep up with the measurement of the chosen."""
        if self.is_done(chosen[0]):
            return len(self._lacking_for_baseline(chosen))
        return self.size(chosen[0]) if self.baseline(chosen) else 0

    def reserved_for_gain(self, chosen: Sequence[int]) -> int:
        """Give the replications that the race must leave for the gain on today's design."""
        context = self._context
        has_noisy_gain = not context.goal.is_front and not context.goal.objectives[0].is_exact
        if not has_noisy_gain or self.baseline(chosen) is None:
            return 0
        planned = measuring(context, self._pairs_wanted(chosen[0])) / context.budget.working_share
        remaining = context.budget.remaining
        if not any((design.purposes == Purpose.SEARCH).any() for design in self._designs):
            # A search that keeps no evidence could not plan for the gain, so the race keeps half.
            used = sum(len(self._places.tried(i)) for i in range(len(self._designs)))
            planned = min(planned, (used + remaining) / 2)
        return int(min(planned, self.cost(chosen), remaining))

    def _shows_no_noise(self, i: int) -> bool:
        """Tell whether a finalist has repeated every measure, and no finalist has shown a jump."""
        for measure in self._race.measures:
            values = measure.all_values(i)
            if len(values) < 2 or np.ptp(values) or any(measure.shape.jumps):
                return False
        return True

    def baseline(self, chosen: Sequence[int]) -> Design | None:
        """Give today's design, if it is to be run beside the chosen."""
        today = self._context.baseline
        if today is None or not today.design.alive:
            return None
        is_chosen = any(self._designs[i] is today.design for i in chosen)
        return None if is_chosen else today.design

    def _lacking_for_baseline(self, chosen: Sequence[int]) -> Integers:
        """Give the places that have measured the winner, and that today's design has not had."""
        today = self.baseline(chosen)
        if today is None:
            return np.empty(0, np.int64)
        return np.setdiff1d(self._places.measured(chosen[0]), today.tried)

    # Running it.

    async def run(self, chosen: Sequence[int], observe: Observe, size: int) -> bool:
        """Measure the chosen, with today's design beside them, as far as the budget allows.

        Each gets ``size`` replications.

        Returns:
            False if one of the chosen was set aside on the way.
        """
        budget = self._context.budget
        while all(self._designs[i].alive for i in chosen):
            behind = self._lacking_for_baseline(chosen)
            affordable = int(min(len(behind), budget.remaining))
            if affordable:
                await self._context.observe_today(behind[:affordable], Purpose.MEASUREMENT)
                continue
            lacking = {i: size - len(self._places.measured(i)) for i in chosen}
            who = np.array([i for i in chosen if lacking[i] > 0], np.int64)
            if not len(who):
                return True
            today = self.baseline(chosen)
            designs = len(who) + 1 if today else len(who)
            count = math.floor(min(max(lacking.values()), budget.remaining / designs))
            if not count:
                return True
            places = self._places.for_measurement(count, who.tolist())
            await self._run_at(places, who, today, observe)
        return False

    async def _run_at(
        self, places: Integers, who: Integers, today: Design | None, observe: Observe
    ) -> None:
        """Run some finalists, and today's design at the same time, at each of some places."""
        untried = np.setdiff1d(places, today.tried) if today else places[:0]

        async def run(part: int) -> None:
            if part == 0:
                is_new = np.ravel([~np.isin(places, self._designs[i].tried) for i in who], "F")
                everyone = np.tile(who, len(places))[is_new]
                await observe(everyone, np.repeat(places, len(who))[is_new], Purpose.MEASUREMENT)
            elif len(untried):
                await self._context.observe_today(untried, Purpose.MEASUREMENT)

        await for_each(2, run)
