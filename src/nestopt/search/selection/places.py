"""Which seeds a final selection uses, and which replications it has had.

A seed goes by its *place* in the run's sequence of seeds. A selection owns the places from its
shortlist's ``first_place`` up to those of the search. It gives the even ones to the race and the
odd ones to the measurement, so either can go on in a later run without meeting the other.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from nestopt.backends.seeds import FIRST_SEARCH_PLACE
from nestopt.problem.purposes import Purpose
from nestopt.search.evidence.designs import Design
from nestopt.search.records import Shortlist
from nestopt.search.stats.special import Integers


class Places:
    """The places of one final selection, whose finalists are ``designs``."""

    def __init__(self, shortlist: Shortlist, designs: Sequence[Design]) -> None:
        self._shortlist = shortlist
        self._designs = designs

    # Giving out places.

    def for_race(self, i: int, numbers: Integers) -> Integers:
        """Give the places of a finalist's race replications that have these numbers, from 0."""
        common = self._shortlist.common_seeds
        slots = numbers if common else numbers * len(self._designs) + i
        return self._shortlist.first_place + 2 * slots

    def in_measurement(self, numbers: Integers) -> Integers:
        """Give the places that have these numbers, from 0, in a measurement that is a sequence."""
        return self._shortlist.measure_from + 1 + 2 * numbers

    def for_measurement(self, count: int, who: Sequence[int]) -> Integers:
        """Give the next places at which to measure some finalists.

        In a sequence, those are the first that one of them lacks. Otherwise they are unused.
        """
        if not self._shortlist.measures_in_sequence:
            return self.next_free + 1 + 2 * np.arange(count)
        had_by_all = reduce(np.intersect1d, [self.tried(i) for i in who])
        places = self.in_measurement(np.arange(len(had_by_all) + count))
        return np.setdiff1d(places, had_by_all)[:count]

    @property
    def next_free(self) -> int:
        """The first even place beyond all that have been used."""
        last = max(int(self.tried(i).max(initial=-1)) for i in range(len(self._designs)))
        beyond = last // 2 * 2 + 2
        return max(beyond, self._shortlist.first_place, self._shortlist.measure_from)

    def tried(self, i: int) -> Integers:
        """Give the places that a finalist has used up, whether it worked there or failed."""
        tried = self._designs[i].tried
        return tried[(tried >= self._shortlist.first_place) & (tried < FIRST_SEARCH_PLACE)]

    def race_sequence(self, i: int) -> Integers:
        """Give the places that a finalist has tried in the race, up to the first gap.

        A run that was cut short leaves gaps. The replications beyond one are those that finished
        quickly, and they may differ from the rest.
        """
        tried = self.tried(i)
        return up_to_the_first_gap(self.for_race(i, np.arange(len(tried) + 1)), tried)

    def _within_the_sequence(self, i: int, places: Integers) -> Integers:
        """Leave out of some places of a finalist's measurement those that lie beyond a gap."""
        if not self._shortlist.measures_in_sequence:
            return places
        tried = self.tried(i)
        sequence = up_to_the_first_gap(self.in_measurement(np.arange(len(tried) + 1)), tried)
        return places[(places < self._shortlist.measure_from) | np.isin(places, sequence)]

    # Reading replications.

    def raced(self, i: int) -> Integers:
        """Give the places of a finalist's values in the race."""
        design = self._designs[i]
        return np.intersect1d(self.race_sequence(i), design.places[design.purposes == Purpose.RACE])

    def measured(self, i: int) -> Integers:
        """Give the places of the values that measured a finalist, and that no search has read."""
        design = self._designs[i]
        places: Integers = design.places[design.purposes == Purpose.MEASUREMENT]
        return self._within_the_sequence(i, places[places >= self._shortlist.measure_from])

    def after_race(self, i: int) -> Integers:
        """Give the places at which a finalist was measured, whether it worked there or failed."""
        design = self._designs[i]
        first = self._shortlist.first_place
        worked = design.places[design.purposes == Purpose.MEASUREMENT]
        failed = np.setdiff1d(self.tried(i), design.places)
        places = np.union1d(worked[worked >= first], failed[(failed - first) % 2 == 1])
        return self._within_the_sequence(i, places)

    def fresh(self, i: int) -> Integers:
        """Give the places of a finalist's values in the race, and in its measurements."""
        measured = np.intersect1d(self.after_race(i), self._designs[i].places)
        return np.union1d(self.raced(i), measured)


def up_to_the_first_gap(sequence: Integers, tried: Integers) -> Integers:
    """Give the places of a sequence that come before the first one which has not been tried."""
    is_tried = np.append(np.isin(sequence, tried), False)
    return sequence[: is_tried.argmin()]
