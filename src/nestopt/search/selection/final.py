"""The final selection: a race on fresh seeds, and then a measurement of the answer on other seeds.

It keeps no replications of its own. It reads them from the evidence, so a selection that was cut
short goes on in a later run from its ``Shortlist`` alone.
"""

from dataclasses import replace

import numpy as np

from nestopt.backends.seeds import FIRST_SEARCH_PLACE, check_places
from nestopt.errors import NestoptError
from nestopt.problem.purposes import Purpose
from nestopt.search.concurrency import off_loop
from nestopt.search.context import Candidate, Context
from nestopt.search.criteria import criteria_of
from nestopt.search.evidence.designs import Design, points_of
from nestopt.search.records import Shortlist
from nestopt.search.selection.entrants import beliefs_of, design_of
from nestopt.search.selection.measurement import Measurement
from nestopt.search.selection.places import Places
from nestopt.search.selection.values import (
    MOST_UNDETERMINED,
    later_values,
    race_caveats,
    race_values,
)
from nestopt.search.stats.beliefs import Criterion
from nestopt.search.stats.forecast import forecast
from nestopt.search.stats.intervals import Shape
from nestopt.search.stats.race import Race
from nestopt.search.stats.special import Floats, Integers
from nestopt.search.stats.tally import Tally
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING
from nestopt.search.sufficiency import least_for_all

_MOST_IN_A_STAGE = 1_000_000


class FinalSelection:
    """One final selection. Finalists go by their positions in the shortlist.

    Attributes:
        designs: The replications of each finalist.
        beliefs: What the search believed of each finalist, for each measure.
        places: Which seeds each finalist has had, and is to get.
        race: What the replications so far have shown.
        measurement: What measures the chosen afterwards.
        chosen: The winner, or the designs of a front.
        leader: The winner with its mean so far. The event loop may read it while a thread computes.
    """

    def __init__(self, context: Context, shortlist: Shortlist, confidence: float) -> None:
        self.shortlist = shortlist
        self.confidence = confidence
        self._context = context
        self.designs = [design_of(context, entrant) for entrant in shortlist.entrants]
        self.beliefs = [
            beliefs_of(context, entrant, design)
            for entrant, design in zip(shortlist.entrants, self.designs, strict=True)
        ]
        self.places = Places(shortlist, self.designs)
        today = context.baseline
        added = [i for i, design in enumerate(self.designs) if today and design is today.design]
        self._criteria = self._make_criteria()
        self.race = Race(self._criteria, confidence, added)
        self.chosen: list[int] = []
        self.leader: Candidate | None = None
        self.read()
        self.measurement = Measurement(context, self.designs, self.places, self.race)

    def _make_criteria(self) -> list[Criterion]:
        return criteria_of(self._context, self.beliefs)

    # Reading the evidence.

    def read(self) -> None:
        """Bring the race up to date with the evidence."""
        samples = [self._race_samples(i) for i in range(len(self.designs))]
        values = race_values(self._context, self.designs, samples)
        caveats = race_caveats(self._context, samples)
        before = self.race.standings
        entered = self._still_entered(samples)
        self.race.update(values, entered, caveats, self._later_values(), self._without_value())
        after = self.race.standings
        has_raced = (after.counts != before.counts).any() or (after.entered != before.entered).any()
        has_lost_its_answer = not after.has_value[self.chosen].all()
        chosen = self._choose(bool(has_raced) or has_lost_its_answer)
        self.leader = self._as_candidate(chosen[0]) if chosen else None
        self.chosen = chosen

    def _choose(self, has_raced: bool) -> list[int]:
        """Give the answer after a look.

        The measurement may withdraw a claim. But it does not choose, or it would be biased.
        """
        keeps_choice = self.chosen and not has_raced and not self.race.standings.is_certified
        return self.chosen if keeps_choice else self.race.chosen()

    def _race_samples(self, i: int) -> Floats:
        """Give a finalist's terms for each seed of the race, with NaN where it has no value."""
        design = self.designs[i]
        sequence = self.places.race_sequence(i)
        raced = self.places.raced(i)
        samples = np.full((len(sequence), design.samples.shape[1]), np.nan)
        samples[np.searchsorted(sequence, raced)] = samples_at(design, raced)
        return samples

    def _later_values(self) -> list[list[Floats]]:
        """Give the finalists' fresh values that are no part of the race, by measure and by seed."""
        later = [self.places.after_race(i) for i in range(len(self.designs))]
        raced = [self.places.raced(i) for i in range(len(self.designs))]
        return later_values(self._context, self.designs, later, raced)

    def _still_entered(self, samples: list[Floats]) -> list[int]:
        """List the finalists that are not set aside, for failures or for want of a value."""
        context = self._context
        alive = [i for i, design in enumerate(self.designs) if design.alive]
        reasons = {
            i: context.goal.why_undetermined(samples[i])
            for i in alive
            if len(samples[i]) >= MOST_UNDETERMINED
        }
        lost = [i for i in alive if reasons.get(i)]
        if lost == alive and lost:
            raise NestoptError(f"No finalist can be judged. {reasons[lost[0]]}")
        if lost:
            context.count_as_set_aside(points_of(self.designs[i] for i in lost))
        return [i for i in alive if i not in lost]

    def _without_value(self) -> list[int]:
        """List the finalists that have run, and for which some statistic has no value."""
        goal = self._context.goal
        if goal.is_plain:
            return []
        numbered = enumerate(self.designs)
        return [i for i, own in numbered if own.count and not goal.has_values(own.samples)]

    def _as_candidate(self, i: int) -> Candidate:
        design = self.designs[i]
        belief = self.beliefs[i][0]
        fresh = Tally.of(design.losses_at(self._context.goal.measures[0], self.places.fresh(i)))
        if fresh.count:
            belief = replace(belief, mean=fresh.mean)
        return Candidate(design.point, (belief,))

    def all_values(self, design: Design, number: int) -> Floats:
        """Give a design's values of one measure, with those of a search that kept no evidence."""
        values = self._context.goal.measures[number].shown_losses(design.samples)
        if design not in self.designs or (design.purposes == Purpose.SEARCH).any():
            return values
        return np.append(self.beliefs[self.designs.index(design)][number].values, values)

    def shape_of(self, number: int) -> Shape:
        """Tell how far the finalists' noise in one measure is from normal."""
        samples = [self.all_values(self.designs[i], number) for i in self.race.entered]
        criterion = self._criteria[number]
        return Shape.in_race(criterion, samples, criterion.outlines())

    # Where it stands.

    @property
    def winner(self) -> int | None:
        """The first of the chosen."""
        return next(iter(self.chosen), None)

    @property
    def has_answer(self) -> bool:
        """Whether there is a winner, and a replication of it has worked or is known.

        A finalist may be a neighbour that the search never ran, and the run may end before it has.
        """
        i = self.winner
        return i is not None and bool(self.designs[i].count or len(self.beliefs[i][0].values))

    @property
    def rival_without_value(self) -> Design | None:
        """A finalist on which a certificate waits, since one of its statistics has no value."""
        standings = self.race.standings
        waiting = np.flatnonzero(~standings.has_value & ~standings.excused)
        return self.designs[waiting[0]] if len(waiting) else None

    @property
    def next_place(self) -> int:
        """The place from which another selection can begin."""
        return self.places.next_free

    @property
    def replications(self) -> int:
        """How many replications it has had, in every run."""
        return sum(len(self.places.tried(i)) for i in range(len(self.designs)))

    @property
    def is_certified(self) -> bool:
        """Whether the chosen are certified to within the ``indifferences``."""
        return bool(self.race.standings.is_certified)

    @property
    def indifferences(self) -> list[float]:
        """The indifference of each objective."""
        return [objective.indifference for objective in self.race.objectives]

    @property
    def margin(self) -> float:
        """How far the winner may lie above the best finalist that has room in the limits."""
        return self.race.margin(self.chosen) * self._context.indifference

    @property
    def feasible(self) -> bool | None:
        """Whether the chosen meet the limits. It is False if no finalist has room in them."""
        return self.race.feasible(self.chosen)

    @property
    def refutes_the_search(self) -> bool:
        """Whether no finalist has room in the limits, although the search believed that one had."""
        if not self.chosen or self.feasible is not False:
            return False
        goal = self._context.goal
        most_with_room = [limit.threshold - limit.unit for limit in goal.limits]
        believed = np.array([[belief.mean for belief in own] for own in self.beliefs])
        return bool((believed[:, len(goal.objectives) :] <= most_with_room).all(axis=1).any())

    def shortfall(self) -> int:
        """Give a floor on the further replications that would settle the race."""
        return self.race.shortfall()

    def needed(self, width: int) -> int | None:
        """Give the further replications that are likely to finish the selection.

        It is None if the noise is not known, or if the race is settled with no certificate.
        """
        if self.winner is None or self.race.is_only_presumed(self.chosen):
            return None
        if self.race.standings.is_certified:
            return 0
        if not self.race.shortfall() or not self.race.knows_noise() or self.rival_without_value:
            return None
        measurement = self.measurement
        size = measurement.size(self.winner)
        measuring = [0 if measurement.is_done(i) else size for i in range(len(self.designs))]
        return forecast(self.race, width, measuring, beside=measurement.baseline_cost(self.chosen))

    # The race.

    async def run_race(self, width: int) -> None:
        """Race the finalists, as far as the budget allows beside measuring the chosen."""
        budget = self._context.budget
        is_hopeless = await off_loop(self._is_hopeless, budget.remaining)
        share = 1 if is_hopeless else TUNING.reserved_share
        reserved_for = None
        reserved = 0
        while self.chosen:
            # What a change of leader costs to measure differs only if some are measured already.
            some_are_measured = bool(self.measurement.done_earlier)
            if reserved_for is None or (some_are_measured and self.chosen != reserved_for):
                reserved_for = self.chosen
                for_measuring = int(min(self.measuring_cost, budget.remaining * share))
                reserved = await off_loop(self._kept_from_the_race, for_measuring)
            for_the_gain = await off_loop(self.measurement.reserved_for_gain, self.chosen)
            allowance = budget.remaining - max(reserved, for_the_gain)
            more = await off_loop(self._next_stage, width, allowance)
            if not more.any():
                return
            await self._run_stage(np.minimum(more, _MOST_IN_A_STAGE))

    def still_racing(self, affordable: float) -> list[int]:
        """List the finalists that the race still runs, if it and the measurement share so many."""
        allowance = affordable - min(self.measuring_cost, TUNING.reserved_share * affordable)
        if self._is_hopeless(affordable):
            allowance = affordable - self.measuring_cost
        if allowance < 1:
            return []
        more = self._next_stage(int(min(allowance, _MOST_IN_A_STAGE)), allowance)
        return np.flatnonzero(more).tolist()

    def take_back_the_rest(self) -> bool:
        """Give the race what it left for a test that stayed unsettled. Tell whether it goes on."""
        return False

    def _kept_from_the_race(self, for_measuring: int) -> int:
        """Give the replications that the race must leave, of which some measure the chosen."""
        return for_measuring

    def _next_stage(self, width: int, allowance: float) -> Integers:
        return self.race.next_stage(width, allowance)

    def _is_hopeless(self, remaining: float) -> bool:
        """Tell whether so many replications could settle nothing, so that measuring comes first."""
        goal = self._context.goal
        if goal.is_front:
            return remaining < self.shortfall() + TUNING.reserved_share * self.measuring_cost
        # A verdict on a limit takes one finalist's first look, and a margin takes everyone's.
        contestants = 1 if goal.limits else len(self.race.entered)
        return self.replications + remaining < FIRST_LOOK * contestants + FIRST_LOOK / 2

    async def _run_stage(self, more: Integers) -> None:
        """Give each finalist its next replications in the race."""
        rows = []
        for i in np.flatnonzero(more).tolist():
            numbers = int(self.race.standings.counts[i]) + np.arange(more[i])
            places = self.places.for_race(i, numbers)
            # A run that was killed may have left some of them, beyond a gap.
            is_new = ~np.isin(places, self.places.tried(i))
            rows.append(np.column_stack([numbers, np.full(more[i], i), places])[is_new])
        numbers, who, places = np.concatenate(rows).T
        # Seed by seed, so that a stage which is cut short leaves whole pairs.
        order = numbers.argsort(kind="stable")
        await self._observe(who[order], places[order], Purpose.RACE)

    async def _observe(self, who: Integers, places: Integers, purpose: Purpose) -> None:
        check_places(places, FIRST_SEARCH_PLACE)
        present, positions = np.unique(who, return_inverse=True)
        if len(present):
            designs = [self.designs[i] for i in present]
            await self._context.observe(designs, positions, places, purpose)
        await off_loop(self.read)

    # The measurement.

    @property
    def measuring_cost(self) -> int:
        """The replications that it would take to measure the chosen, and today's design."""
        return self.measurement.cost(self.chosen)

    async def measure_chosen(self) -> bool:
        """Run the chosen on seeds that were not used to pick them, with today's design beside them.

        Returns:
            False if the race must go on, because one of the chosen was set aside on the way, or
            because the measurement has withdrawn what the race had settled.
        """
        chosen = self.chosen
        if not chosen:
            return True
        was_settled = not await off_loop(self.shortfall)
        size = await off_loop(self.measurement_size)
        if not await self.measurement.run(chosen, self._observe, size):
            return False
        await off_loop(self.read)
        is_withdrawn = was_settled and await off_loop(self.shortfall) > 0
        if is_withdrawn:
            self.measurement.done_earlier.update(chosen)
        return not is_withdrawn

    def measurement_size(self) -> int:
        """Give how many replications are to measure each of the chosen."""
        # What the race has left may still buy an interval on a statistic that needs many.
        for_an_interval = least_for_all(self._context)
        usual = self.measurement.size(self.chosen[0])
        return max(usual, for_an_interval, self._size_to_test_claims())

    def _size_to_test_claims(self) -> int:
        """Give the size of a measurement that gives rare outcomes a fair chance to refute a claim.

        With common seeds, a whole study may have met only a few dozen seeds. A budget that the race
        has left over is spent on more. Without a budget, only a small share of the cost is.
        """
        budget = self._context.budget
        race = self.race
        has_met_a_limit = any(limit.is_met[self.chosen].any() for limit in race.limits)
        is_exact = all(measure.is_exact for measure in self._context.goal.measures)
        if is_exact or not (self.is_certified or has_met_a_limit):
            return 0
        seeds = np.unique(np.concatenate([design.places for design in self.designs]))
        winner = self.chosen[0]
        wanted = len(self.places.measured(winner)) + TUNING.seeds_behind_a_claim - len(seeds)
        if budget.limit is not None:
            return wanted
        if self.measurement.is_done(winner):
            return 0
        affordable = TUNING.measurement_share * budget.spent / len(self.chosen)
        return min(wanted, self.measurement.size(winner) + int(affordable))


def samples_at(design: Design, places: Integers) -> Floats:
    """Give the terms of a design's replications at some places, at all of which it worked."""
    return design.samples[np.searchsorted(design.places, places)]
