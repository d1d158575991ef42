"""Running the answer against its neighbours on fresh seeds, until the claim is settled.

The test keeps no replications of its own. It reads them from the evidence, so a test that was cut
short goes on in a later run from its ``NeighbourPlan`` alone.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from nestopt.backends.seeds import FIRST_NEIGHBOUR_PLACE
from nestopt.problem.purposes import Purpose
from nestopt.problem.space.nodes import Points
from nestopt.search.concurrency import off_loop
from nestopt.search.context import Context
from nestopt.search.criteria import criteria_of
from nestopt.search.evidence.designs import Design
from nestopt.search.neighbours.comparison import ANSWER, NEIGHBOUR, Comparison
from nestopt.search.records import NeighbourPlan
from nestopt.search.selection.places import up_to_the_first_gap
from nestopt.search.selection.values import MOST_UNDETERMINED, race_caveats, race_values
from nestopt.search.stats.beliefs import Belief, Criterion
from nestopt.search.stats.special import Floats, Integers
from nestopt.search.stats.tuning import TUNING
from nestopt.search.streams import Feeder, Stream

# The standard error of a belief that says nothing, in indifferences or tolerances.
_VAGUE = 1e6
# The places of one test lie closer together than this. A known result's place may lie anywhere.
_LARGEST_GAP = 4096


def plan_test(
    context: Context, answer: Design, neighbours: Points, last: NeighbourPlan | None
) -> NeighbourPlan:
    """Fix an answer and its neighbours, and give them seeds that the study has not used."""
    first_place = FIRST_NEIGHBOUR_PLACE
    used = np.unique(np.concatenate([design.tried for design in context.evidence]))
    for place in used[used >= first_place].tolist():
        if place < first_place + _LARGEST_GAP:
            first_place = place + 1
    [theta] = context.domain.decode(answer.point[None])
    return NeighbourPlan(
        answer=theta,
        neighbours=tuple(context.domain.decode(neighbours)),
        attempt=1 if last is None else last.attempt + 1,
        first_place=first_place,
    )


def error_of(confidence: float, attempt: int) -> float:
    """Give the error that an attempt may spend. All the attempts together spend less than α."""
    return math.ldexp(1 - confidence, -attempt)


class NeighbourTest:
    """One attempt to show that an answer is locally optimal.

    Args:
        context: What the parts of this run share.
        plan: The answer, its neighbours and their seeds.
        confidence: The confidence of the claim, over all attempts.
        common_seeds: Whether the answer and its neighbours run on the same seeds.
    """

    def __init__(
        self, context: Context, plan: NeighbourPlan, confidence: float, common_seeds: bool
    ) -> None:
        self.plan = plan
        self._context = context
        self._common_seeds = common_seeds
        points = context.domain.encode_all([plan.answer, *plan.neighbours])
        #: The answer comes first. A design goes by its position in this list.
        self._designs = [context.evidence.enter(point) for point in points if point is not None]
        criteria = criteria_of(context, [self._beliefs(i) for i in range(len(self._designs))])
        # Every comparison reads the noise of the whole study, which is worked out once for a look.
        self._outlines = [cache(criterion.outlines) for criterion in criteria]
        error = error_of(confidence, plan.attempt)
        neighbours = range(1, len(self._designs))
        self._comparisons = {
            i: Comparison(self._of_the_pair(criteria, i), error, len(neighbours))
            for i in neighbours
        }
        self._read(neighbours)

    def _of_the_pair(self, criteria: list[Criterion], i: int) -> list[Criterion]:
        return [
            replace(own, beliefs=[own.beliefs[ANSWER], own.beliefs[i]], outlines=outlines)
            for own, outlines in zip(criteria, self._outlines, strict=True)
        ]

    # What it has shown.

    @property
    def verdict(self) -> bool | None:
        """Whether the answer is locally optimal, or None if that is not settled."""
        comparisons = self._comparisons.values()
        if any(comparison.refutes for comparison in comparisons):
            return False
        return True if all(comparison.is_cleared for comparison in comparisons) else None

    @property
    def has_begun(self) -> bool:
        """Whether any neighbour has been run."""
        return any(comparison.count for comparison in self._comparisons.values())

    @property
    def challenger(self) -> Design | None:
        """The best of the neighbours that have won. One that refutes the claim comes first."""
        winners = {i: own for i, own in self._comparisons.items() if own.wins}
        if not winners:
            return None
        return self._designs[max(winners, key=lambda i: (winners[i].refutes, winners[i].gain))]

    # Reading the evidence.

    def _read(self, neighbours: Iterable[int]) -> None:
        """Bring the comparisons of some neighbours up to date."""
        for outlines in self._outlines:
            outlines.cache_clear()
        goal = self._context.goal
        of_the_answer = self._samples(ANSWER)
        for i in neighbours:
            samples = [of_the_answer, self._samples(i)]
            pair = [self._designs[ANSWER], self._designs[i]]
            values = race_values(self._context, pair, samples)
            own = samples[NEIGHBOUR]
            is_lost = len(own) >= MOST_UNDETERMINED and goal.why_undetermined(own)
            works = self._designs[i].alive and not is_lost
            self._comparisons[i].update(values, works, race_caveats(self._context, samples))

    def _beliefs(self, i: int) -> list[Belief]:
        """Give a design's earlier values, which show the shape of its noise, and no opinion."""
        design = self._designs[i]
        earlier = design.samples[~np.isin(design.places, self._sequence(i))]
        beliefs = []
        for measure in self._context.goal.measures:
            mean = self._designs[ANSWER].tally_for(measure).mean
            if measure.is_exact:
                [exact] = self._context.exact_losses(design.point[None], measure).tolist()
                # A design at which the measure has no value will fail, and is then cleared.
                mean = mean if math.isnan(exact) else exact
            beliefs.append(Belief(mean, _VAGUE * measure.unit, measure.shown_losses(earlier)))
        return beliefs

    def _places(self, i: int, numbers: Integers) -> Integers:
        """Give the places of a design's replications that have these numbers, from 0."""
        slots = numbers if self._common_seeds else numbers * len(self._designs) + i
        return self.plan.first_place + slots

    def _sequence(self, i: int) -> Integers:
        """Give the places that a design has tried in this test, up to the first gap.

        A run that was cut short leaves gaps, and the replications beyond one are the quick ones.
        """
        tried = self._designs[i].tried
        return up_to_the_first_gap(self._places(i, np.arange(len(tried) + 1)), tried)

    def _samples(self, i: int) -> Floats:
        """Give a design's terms for each seed of its sequence, with NaN where it failed."""
        design = self._designs[i]
        sequence = self._sequence(i)
        worked = np.isin(sequence, design.places)
        samples = np.full((len(sequence), design.samples.shape[1]), np.nan)
        samples[worked] = design.samples[np.searchsorted(design.places, sequence[worked])]
        return samples

    # Running.

    async def run(self, width: int, until_beaten: bool) -> bool:
        """Sample until there is a verdict, or none is within the budget's reach.

        Args:
            width: The replications that a stage aims to have under way.
            until_beaten: Whether to stop as soon as a neighbour wins.

        Returns:
            False if it has given up for lack of time.
        """
        workforce = self._context.workforce
        if workforce is not None and workforce.prefers_busy_workers:
            await Feeder(self._context, workforce).run(partial(self._streams, until_beaten))
            await off_loop(self._read, self._comparisons)
            remaining = self._context.budget.remaining
            within_the_budget = await off_loop(self._worth_running, until_beaten, remaining)
            return not (remaining and within_the_budget)
        is_fresh = True
        while self._designs[ANSWER].alive:
            totals = await off_loop(self._next_totals, width, until_beaten)
            if totals:
                await self._run_stage(totals)
                is_fresh = False
            elif is_fresh:
                break
            else:
                # Later replications may have shown noise that reopens an earlier comparison.
                await off_loop(self._read, self._comparisons)
                is_fresh = True
        return True

    def _streams(self, until_beaten: bool, affordable: float) -> list[Stream]:
        """Read the evidence, and give the streams that so many more replications should go to."""
        self._read(self._comparisons)
        unsettled = list(self._worth_running(until_beaten, affordable))
        if not unsettled or not self._designs[ANSWER].alive:
            return []
        if not self._context.goal.objectives[0].is_exact:
            unsettled.append(ANSWER)
        return [
            Stream(self._designs[i], Purpose.NEIGHBOURS, partial(self._places, i))
            for i in unsettled
        ]

    def _worth_running(self, until_beaten: bool, remaining: float) -> dict[int, Comparison]:
        """Give the comparisons to which some of the ``remaining`` replications should go."""
        if self.verdict is not None or (until_beaten and self.challenger):
            return {}
        uncleared = {i: own for i, own in self._comparisons.items() if not own.is_cleared}
        chosen = {i: own for i, own in uncleared.items() if own.can_be_settled}
        shortfall = sum(comparison.shortfall() for comparison in chosen.values())
        if len(chosen) < len(uncleared) or shortfall > TUNING.shortfall_overstatement * remaining:
            # The claim is out of reach, but a better design is still worth finding.
            chosen = {i: own for i, own in chosen.items() if own.seems_to_refute}
        return chosen

    def _next_totals(self, width: int, until_beaten: bool) -> dict[int, int]:
        """Give the replications that some designs are to have had after the next stage."""
        remaining = self._context.budget.remaining
        chosen = self._worth_running(until_beaten, remaining)
        if not chosen:
            return {}

        # A stage that the budget cannot pay for is tried again with the smallest growth.
        for step, growth in (math.ceil(width / len(chosen)), TUNING.stage_growth), (1, 1):
            totals = {i: _grown(own, step, growth) for i, own in chosen.items()}
            if not self._context.goal.objectives[0].is_exact:
                totals[ANSWER] = max(totals.values())
            if sum(len(self._lacking(i, total)) for i, total in totals.items()) <= remaining:
                return totals
        return {}

    def _lacking(self, i: int, total: int) -> Integers:
        """Give those of a design's first ``total`` places that it has not tried."""
        return np.setdiff1d(self._places(i, np.arange(total)), self._designs[i].tried)

    async def _run_stage(self, totals: dict[int, int]) -> None:
        lacking = [self._lacking(i, total) for i, total in totals.items()]
        who = np.repeat(np.arange(len(totals)), [len(places) for places in lacking])
        places = np.concatenate(lacking)
        # Seed by seed, so that a stage which is cut short leaves whole pairs.
        order = places.argsort(kind="stable")
        designs = [self._designs[i] for i in totals]
        await self._context.observe(designs, who[order], places[order], Purpose.NEIGHBOURS)
        await off_loop(self._read, [i for i in totals if i != ANSWER])


def _grown(comparison: Comparison, step: int, growth: float) -> int:
    """Give the replications that a neighbour is to have had at its next look."""
    count = comparison.count
    if count < comparison.least_count:
        return comparison.least_count
    return max(count + step, math.ceil(count * growth))
