"""Filling in the table of estimates: which replications each design's figures come from.

    the answer       its measurement, on seeds that were not used to pick it
    today's design   the same seeds, and those of the race too if a statistic needs more
    a runner-up      the answer's figure plus their paired difference in the race
    a limit          all its fresh replications, with the bounds on which the verdict rests

A design that has none of those gets figures from the search, which promise nothing.
"""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.backends.seeds import FIRST_SEARCH_PLACE
from nestopt.records import Estimate
from nestopt.search.context import Candidate, Context, Today
from nestopt.search.evidence.designs import Design
from nestopt.search.selection.columns import Columns
from nestopt.search.selection.final import FinalSelection, samples_at
from nestopt.search.selection.places import up_to_the_first_gap
from nestopt.search.selection.rows import (
    Basis,
    Draft,
    averaged,
    believed,
    not_compared,
    searched,
    why_not_comparable,
)
from nestopt.search.selection.samples import Estimator
from nestopt.search.selection.table import BaselineRow, EstimateTable, Row
from nestopt.search.stats.beliefs import Belief
from nestopt.search.stats.intervals import UNKNOWN
from nestopt.search.stats.special import Integers
from nestopt.search.stats.tuning import FIRST_LOOK

# The race's interval is about twice as wide, so it is the narrower one with 4 times the values.
_RACE_HANDICAP = 4


def table_of_search(context: Context, candidates: Sequence[Candidate]) -> EstimateTable:
    """Give the table of a run that has no final selection, with a row for each candidate."""
    designs = [
        context.evidence.get(candidate.point.tobytes()) or Design.of(candidate.point, context.goal)
        for candidate in candidates
    ]
    today = context.baseline
    columns = Columns(context, [*designs, *([today.design] if today else ())])
    rows = {}
    for design, candidate in zip(designs, candidates, strict=True):
        [theta] = context.domain.decode(design.point[None])
        draft = searched(context, columns, design, candidate).add_scenarios(columns)
        rows[design] = draft.finish(columns, theta)
    baseline = not_compared(context, today, columns, rows.get(today.design)) if today else None
    return EstimateTable(context.goal, list(rows.values()), baseline)


def table_of_selection(context: Context, selection: FinalSelection) -> EstimateTable:
    """Give the table of a final selection that has a winner."""
    return _Tabulation(context, selection).table()


class _Tabulation:
    """Works out the rows of a final selection. Finalists go by their positions in it."""

    def __init__(self, context: Context, selection: FinalSelection) -> None:
        self._context = context
        self._selection = selection
        self._estimator = Estimator(context, selection)
        today = context.baseline
        designs = [selection.designs[i] for i in selection.race.entered]
        self._columns = Columns(context, [*designs, *([today.design] if today else ())])
        self._winner = selection.chosen[0]
        self._answer = self._chosen(self._winner)
        # The measurement of today's design serves for all its figures, also as a finalist.
        self._pairs = self._measured_pairs()
        with_the_race = self._fresh_pairs()
        self._pairs_picked_it = self._are_enough(with_the_race) > self._are_enough(self._pairs)
        if self._pairs_picked_it:
            self._pairs = with_the_race

    def table(self) -> EstimateTable:
        """List the chosen, and then the other finalists from the best down."""
        selection = self._selection
        others = [i for i in selection.race.entered if i not in selection.chosen]
        rows = {i: self._row(i) for i in (*selection.chosen, *filter(self._was_judged, others))}
        chosen = [rows[i] for i in selection.chosen]
        runners_up = [rows[i] for i in others if i in rows]
        sign = self._context.goal.objectives[0].sign
        runners_up.sort(key=lambda row: sign * row.measures[0].mean)

        today = self._context.baseline
        by_design = {selection.designs[i]: row for i, row in rows.items()}
        baseline = self._baseline(today, by_design.get(today.design)) if today else None
        return EstimateTable(self._context.goal, [*chosen, *runners_up], baseline)

    def _row(self, i: int) -> Row:
        selection = self._selection
        design = selection.designs[i]
        if i == self._winner:
            draft = self._answer
        elif i in selection.chosen:
            draft = self._chosen(i)
        elif self._is_measured_today(design):
            draft = self._todays(design)
            self._add_race(i, draft, only_verdicts=True)
        else:
            draft = self._runner_up(i)
        today = self._context.baseline
        if i in selection.chosen or (today is not None and design is today.design):
            draft.add_scenarios(self._columns, self._estimator)
        [theta] = self._context.domain.decode(design.point[None])
        return draft.finish(self._columns, theta, len(selection.places.fresh(i)), self._ahead(i))

    # Which replications a design's figures come from.

    def _chosen(self, i: int) -> Draft:
        selection = self._selection
        design = selection.designs[i]
        measured = selection.places.measured(i)
        raced = selection.places.raced(i)
        if len(measured) < FIRST_LOOK <= len(raced) and _RACE_HANDICAP * len(measured) < len(raced):
            draft = self._own(design, raced, picked_it=True)
        elif len(raced) and not self._are_enough(measured):
            draft = self._own(design, selection.places.fresh(i), picked_it=True)
        elif len(measured):
            draft = self._own(design, measured)
            if len(measured) + len(raced) < 2 * FIRST_LOOK:
                self._widen(draft, measured, selection.beliefs[i])
        else:
            candidate = Candidate(design.point, selection.beliefs[i])
            draft = searched(self._context, self._columns, design, candidate)
        self._add_race(i, draft)
        return draft

    def _are_enough(self, places: Integers) -> bool:
        """Tell whether some replications are as many as the statistic of each objective needs."""
        objectives = self._columns.measures[: len(self._context.goal.objectives)]
        return all(len(places) >= column.least_count for column in objectives)

    def _widen(self, draft: Draft, places: Integers, beliefs: Sequence[Belief]) -> None:
        """Allow for the noise that the search has seen, in the figures of a very small sample."""
        for column, belief in zip(self._columns.measures, beliefs, strict=True):
            draft.figures[column] = self._estimator.widened(
                column.measure, draft.design, places, draft.figures[column], belief
            )

    def _runner_up(self, i: int) -> Draft:
        selection = self._selection
        design = selection.designs[i]
        raced = selection.places.raced(i)
        places = max(raced, selection.places.measured(i), key=len)
        if len(places):
            draft = self._own(design, places)
            pairs = np.intersect1d(raced, selection.places.raced(self._winner))
            self._set_beside_answer(draft, pairs)
        else:
            # An exact objective can rule a finalist out without a single replication.
            draft = averaged(self._columns, design)
            candidate = Candidate(design.point, selection.beliefs[i])
            for column in self._columns.measures:
                if column not in draft.figures:
                    draft.enter(column, believed(column, candidate), 0)
        self._add_race(i, draft)
        return draft

    def _todays(self, design: Design) -> Draft:
        draft = self._own(design, self._pairs, self._pairs_picked_it)
        # On the very seeds of the answer's figures, its own are comparable as they stand.
        has_other_seeds = self._answer.counts[self._columns.measures[0]] != len(self._pairs)
        if has_other_seeds and not self._pairs_picked_it:
            self._set_beside_answer(draft, self._pairs)
        return draft

    def _own(self, design: Design, places: Integers, picked_it: bool = False) -> Draft:
        """Estimate every column from a design's replications at some places."""
        # A failure leaves no record of its purpose, so all the fresh tries count for a chance.
        first = self._selection.shortlist.first_place
        fresh_tries = design.tried[(first <= design.tried) & (design.tried < FIRST_SEARCH_PLACE)]
        draft = Draft(design)
        for column in self._columns:
            own = places if column.failure is None else fresh_tries
            draft.enter(column, self._estimator.mean(column, design, own, picked_it), len(own))
            draft.bases[column] = Basis(own, picked_it)
        return draft

    def _set_beside_answer(self, draft: Draft, pairs: Integers) -> None:
        """Make a design's figures comparable with the answer's, except those under a limit."""
        if self._context.goal.is_front:
            return
        answer = self._answer
        for column, anchor in answer.figures.items():
            if column not in self._columns.limits:
                beside = self._estimator.beside(column, draft.design, answer.design, pairs, anchor)
                draft.enter(column, beside, len(pairs))

    def _add_race(self, i: int, draft: Draft, only_verdicts: bool = False) -> None:
        """Add the race's figures for a finalist's limits, or just those that give a verdict."""
        limits = zip(self._columns.limits, self._selection.race.limits, strict=True)
        for number, (column, bounds) in enumerate(limits):
            tally = bounds.fresh_tallies[i]
            if bounds.is_met[i] or bounds.lacks_room[i]:
                draft.verdicts[number] = bool(bounds.is_met[i])
            elif only_verdicts:
                continue
            elif not math.isfinite(bounds.upper[i]):
                # Where neither has an interval, the figure with more replications is the better.
                has_interval = draft.figures[column].interval != UNKNOWN
                if has_interval or tally.count <= draft.counts[column]:
                    continue
            sign = column.measure.sign
            low, high = sorted(sign * float(end[i]) for end in (bounds.lower, bounds.upper))
            draft.enter(column, Estimate(sign * tally.mean, (low, high)), tally.count)
            places = self._selection.places
            fresh = places.fresh(i) if column.failure is None else places.tried(i)
            draft.bases[column] = Basis(fresh, picked=True)

    # What the race says of a runner-up.

    def _was_judged(self, i: int) -> bool:
        """Tell whether the selection can say anything of a runner-up."""
        selection = self._selection
        design = selection.designs[i]
        if not self._context.goal.has_values(design.samples):
            return False
        race = selection.race
        is_bounded = np.isfinite(race.standings.bounds[self._winner, i]).any()
        is_paired = len(race.objectives[0].differences(i, self._winner)) > 0
        # One that is not paired with the answer may still have been run for its limits.
        has_own_figures = bool(race.limits) and len(selection.places.fresh(i)) > 0
        return bool(is_bounded or is_paired or has_own_figures)

    def _ahead(self, i: int) -> float | None:
        """Bound how much better than the answer a finalist may be."""
        selection = self._selection
        if self._context.goal.is_front:
            return None
        if i == self._winner:
            return 0.0
        ahead = float(selection.race.objectives[0].bounds[self._winner, i])
        if selection.race.standings.outranked[i]:
            # One that another is sure to beat lies no further ahead than the best does.
            ahead = min(ahead, selection.margin)
        return ahead if math.isfinite(ahead) else None

    # Today's design.

    def _measured_pairs(self) -> Integers:
        """Give the places of the winner's measurement at which today's design can be compared."""
        context = self._context
        today = context.baseline
        measured = self._selection.places.measured(self._winner)
        if today is None or why_not_comparable(context, today.design):
            return measured[:0]
        finished = up_to_the_first_gap(measured, today.design.tried)
        places = np.intersect1d(finished, today.design.places)
        return places if context.goal.has_values(samples_at(today.design, places)) else places[:0]

    def _fresh_pairs(self) -> Integers:
        """Give the measured pairs, with those of the race if today's design is a runner-up."""
        selection = self._selection
        today = self._context.baseline
        if today is None or today.design not in selection.designs or not len(self._pairs):
            return self._pairs
        raced = selection.places.raced(selection.designs.index(today.design))
        return np.union1d(self._pairs, np.intersect1d(raced, selection.places.raced(self._winner)))

    def _is_measured_today(self, design: Design) -> bool:
        today = self._context.baseline
        return today is not None and design is today.design and len(self._pairs) > 0

    def _baseline(self, today: Today, as_finalist: Row | None) -> BaselineRow:
        """Give the row of today's design, which is its row ``as_finalist`` if it has one."""
        is_front = self._context.goal.is_front
        answer = self._answer.design
        if today.design is answer and as_finalist is not None and not is_front:
            no_gain = Estimate(0.0, (0.0, 0.0))
            return BaselineRow(as_finalist, today.is_in_space, no_gain, as_finalist.replications)
        if not len(self._pairs):
            return not_compared(self._context, today, self._columns, as_finalist)

        row = as_finalist
        if row is None:
            draft = self._todays(today.design).add_scenarios(self._columns, self._estimator)
            row = draft.finish(self._columns, today.theta)
        gain = None if is_front else self._gain(today.design)
        return BaselineRow(row, today.is_in_space, gain, len(self._pairs))

    def _gain(self, today: Design) -> Estimate | None:
        """Estimate by how much the answer is better, from its pairs with today's design."""
        objective = self._columns.measures[0]
        answer = self._answer.design
        first, second = (today, answer) if objective.measure.sign > 0 else (answer, today)
        pairs = self._pairs
        return self._estimator.difference(objective, first, second, pairs, self._pairs_picked_it)
