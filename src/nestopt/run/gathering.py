"""Turning stored replications and known results into evidence.

A journal holds replications in the order in which they finished, which depends on the workers. They
are collected here first and then entered in sorted order, so that the evidence does not.

A block of a journal has a list of designs, and a list of rows that each begin with the number of a
design and a seed. A seed's *place* is its index in the study's sequence of seeds. The places below
``FIRST_SEARCH_PLACE`` are reserved for final selections, which use them in pairs.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from nestopt.backends.seeds import FIRST_SEARCH_PLACE, MAX_SEED, Seeds
from nestopt.journal import codec
from nestopt.problem.goals.goal import with_value
from nestopt.problem.lists import with_list_totals, without_lists
from nestopt.problem.purposes import Purpose
from nestopt.problem.replies import Failure, Outputs
from nestopt.problem.theta import Theta
from nestopt.run.inputs.known import KnownResult, KnownResults
from nestopt.run.question import Question
from nestopt.search.context import Context
from nestopt.search.evidence.designs import LARGEST, Design, Replications

# Known results whose places follow the study's own with smaller gaps than this are taken to come
# from a run with the same seed, and the study skips past them.
_MAX_GAP = 4096
# Known results with a foreign seed take one of this many negative places, so that equal seeds stay
# paired. Those without a seed each take a place of their own, further below.
_PLACES_FOR_FOREIGN_SEEDS = 2**40
# The key of a baseline that lies outside the space, and so has no point.
_OUTSIDE_BASELINE = b""


class _Key(NamedTuple):
    """Under what replications are collected: the bytes of their design's point, and a scenario."""

    design: bytes
    scenario: int


class _Stored(NamedTuple):
    """A row of a journal's block, with what is needed to file it."""

    design_number: int
    place: int
    purpose: Purpose
    row: list[Any]


@dataclass(slots=True)
class _Collected:
    """The replications of one design in one scenario, by place, of which so many are ``known``."""

    terms: dict[int, list[float]] = field(default_factory=dict)
    purposes: dict[int, Purpose] = field(default_factory=dict)
    outputs: dict[int, Outputs] = field(default_factory=dict)
    failures: dict[int, Failure] = field(default_factory=dict)
    known: int = 0

    def add(self, place: int, terms: list[float], outputs: Outputs, purpose: Purpose) -> None:
        """Keep a replication that worked."""
        self.terms[place] = terms
        self.purposes[place] = purpose
        if outputs:
            self.outputs[place] = without_lists(outputs)

    def unresolved_failures(self) -> dict[int, Failure]:
        """Give the failures, without the faults that were tried again and then worked."""
        places = sorted(place for place in self.failures if place not in self.terms)
        return {place: self.failures[place] for place in places}

    def in_order(self, term_count: int, scenario: int) -> Replications:
        """Give them as arrays, in the order of their places."""
        places = sorted(self.terms)
        samples = np.array([self.terms[place] for place in places], float)
        return Replications(
            places=np.array(places, np.int64),
            samples=samples.reshape(-1, term_count).clip(-LARGEST, LARGEST),
            purposes=np.array([self.purposes[place] for place in places], np.int8),
            outputs=self.outputs,
            failures=self.unresolved_failures(),
            scenario=scenario,
        )


class Gathering:
    """Collects replications, and then enters them into the evidence of a run.

    Attributes:
        left_out: How many stored replications do not apply to this run's space or goal.
        next_seed: The number of the first of the search's seeds that nothing has used.
        next_final_place: The first even place that no final selection has used.
    """

    def __init__(self, question: Question, seeds: Seeds) -> None:
        self.left_out = 0
        self.next_seed = 0
        self.next_final_place = 0
        self._question = question
        self._seeds = seeds
        self._by_design: dict[_Key, _Collected] = defaultdict(_Collected)

    @property
    def count(self) -> int:
        """How many replications have been collected, including those that failed."""
        collected = self._by_design.values()
        return sum(len(own.terms) + len(own.unresolved_failures()) for own in collected)

    def add_block(
        self, designs: list[Theta], rows: list[list[Any]], purposes: list[Purpose]
    ) -> None:
        """Collect a block of the journal, as far as it applies."""
        self._collect(designs, self._locate(rows, purposes))

    def add_final_selection(
        self,
        designs: list[Theta],
        rows: list[list[Any]],
        purposes: list[Purpose],
        finalists: Sequence[Theta],
    ) -> None:
        """Collect from a block only what the finalists and the baseline gave outside the search."""
        wanted = list(finalists)
        if self._question.baseline is not None:
            wanted.append(self._question.baseline)
        design_of = self._question.scenarios.design_of
        is_wanted = [design_of(theta) in wanted for theta in designs]
        kept = [
            stored
            for stored in self._locate(rows, purposes)
            if stored.purpose != Purpose.SEARCH and is_wanted[stored.design_number]
        ]
        if kept:
            self._collect(designs, kept)

    def _locate(self, rows: list[list[Any]], purposes: list[Purpose]) -> list[_Stored]:
        """Find the place of each row, and mark those places as used."""
        places = self._seeds.places([row[1] for row in rows])

        last_final = int(places[places < FIRST_SEARCH_PLACE].max(initial=-1))
        self.next_final_place = max(self.next_final_place, _round_up_to_even(last_final + 1))
        # Places further on replaced failed replications, and follow from the numbers of these.
        last_search = int(places[places < 2 * FIRST_SEARCH_PLACE].max(initial=-1))
        self.next_seed = max(self.next_seed, last_search + 1 - FIRST_SEARCH_PLACE)

        return [
            _Stored(row[0], place, purpose, row)
            for row, place, purpose in zip(rows, places.tolist(), purposes, strict=True)
        ]

    def _collect(self, designs: list[Theta], replications: Iterable[_Stored]) -> None:
        question = self._question
        keys = self._keys_of(designs)
        for number, place, purpose, row in replications:
            key = keys[number]
            terms = None if key is None else question.read_stored(designs[number], row)
            if key is None or terms is None:
                self.left_out += 1
            elif isinstance(terms, Failure):
                self._by_design[key].failures[place] = terms
            else:
                outputs: Outputs = codec.outputs_in(row)
                if not question.goal.is_plain:
                    outputs = with_value(codec.Replication(*row).value, outputs)
                    outputs = with_list_totals(outputs, question.goal.outputs)
                self._by_design[key].add(place, terms, outputs, purpose)

    def _keys_of(self, thetas: list[Theta]) -> list[_Key | None]:
        """Give the key under which each theta is collected, or None if it is left out."""
        question = self._question
        keys: list[_Key | None] = []
        for theta, (point, scenario) in zip(thetas, question.split_stored(thetas), strict=True):
            if scenario is None:
                keys.append(None)
            elif point is not None:
                keys.append(_Key(point.tobytes(), scenario))
            elif question.scenarios.design_of(theta) == question.baseline:
                keys.append(_Key(_OUTSIDE_BASELINE, scenario))
            else:
                keys.append(None)
        return keys

    def add_known(self, known: KnownResults) -> int:
        """Collect the known results that the study does not hold itself, and count them."""
        count = 0
        used_places = []
        places = self._places_of(known.items)
        for number, (result, place) in enumerate(zip(known.items, places, strict=True)):
            own = self._by_design[_Key(result.point.tobytes(), result.scenario)]
            if place is not None:
                if own.terms.get(place) == result.measures:
                    continue
                used_places.append(place)
            free_place = _place_for_known(result, place, number, own)
            outputs = with_list_totals(result.outputs, self._question.goal.outputs)
            own.add(free_place, result.measures, outputs, Purpose.SEARCH)
            own.known += 1
            count += 1

        # Known results steer the search, so their seeds must never serve in a final selection.
        final_places = [place for place in used_places if place < FIRST_SEARCH_PLACE]
        self.next_final_place = _round_up_to_even(_skip_past(final_places, self.next_final_place))
        search_numbers = [place - FIRST_SEARCH_PLACE for place in used_places]
        self.next_seed = _skip_past(search_numbers, self.next_seed)
        return count

    def _places_of(self, results: Sequence[KnownResult]) -> list[int | None]:
        """Give the place of each result's seed, or None if no study could have drawn that seed."""
        seeds = {result.seed for result in results}
        possible = [seed for seed in seeds if seed is not None and 0 < seed <= MAX_SEED]
        places = self._seeds.places(possible).tolist()
        place_of: dict[int | None, int] = dict(zip(possible, places, strict=True))
        return [place_of.get(result.seed) for result in results]

    def enter_into(self, context: Context) -> None:
        """Move all that was collected into the evidence, and set aside designs that failed."""
        with_failures = []
        term_count = context.goal.in_one_scenario().term_count
        for key, keys in groupby(sorted(self._by_design), attrgetter("design")):
            collected = {own.scenario: self._by_design.pop(own) for own in keys}
            replications = [own.in_order(term_count, index) for index, own in collected.items()]
            if key == _OUTSIDE_BASELINE and context.baseline is not None:
                context.baseline.design.add(*replications)
                context.evidence.review([context.baseline.design])
                continue
            design = context.evidence.enter(np.frombuffer(key, np.int64))
            for index, own in collected.items():
                design.cell(index).known = own.known
            context.evidence.add(design, *replications)
            if any(cell.failures for cell in design.cells):
                _record_faults(context, design)
                with_failures.append(design)
        context.review(with_failures)


def _place_for_known(result: KnownResult, place: int | None, number: int, own: _Collected) -> int:
    """Choose where to file the known result with this ``number``, whose seed is at ``place``."""
    place_of_its_own = -1 - _PLACES_FOR_FOREIGN_SEEDS - number
    if result.seed is None:
        return place_of_its_own
    if place is None or place < FIRST_SEARCH_PLACE:
        place = -1 - result.seed % _PLACES_FOR_FOREIGN_SEEDS
    is_taken = place in own.terms or place in own.failures
    return place_of_its_own if is_taken else place


def _record_faults(context: Context, design: Design) -> None:
    """Tell the run's log of failures about the stored faults of a design."""
    failures = (failure for cell in design.cells for failure in cell.failures.values())
    faults = [failure for failure in failures if not failure.infeasible]
    if faults:
        [theta] = context.domain.decode(design.point[None])
        context.budget.failures.record_earlier_faults(theta, len(faults))


def _skip_past(used: Iterable[int], first_free: int) -> int:
    """Move ``first_free`` beyond the used numbers that follow it without a large gap."""
    for number in sorted(used):
        if first_free <= number < first_free + _MAX_GAP:
            first_free = number + 1
    return first_free


def _round_up_to_even(number: int) -> int:
    return number + number % 2
