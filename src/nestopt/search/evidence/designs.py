"""Every replication of a study, by design and seed.

A study draws its seeds from one fixed sequence (``backends.seeds.Seeds``), and a seed's *place* is
its index in that sequence. Two designs that ran at the same place share their random numbers. A
known result whose seed is not one of the search's gets a negative place, which no run asks for.

A *loss* is a pseudo-value of a measure, with the sign that makes less better.

In a study with scenarios, what a design has at one place is a *round*: that seed in every scenario.
Its single replications are kept in *cells*, one for each scenario.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from nestopt.backends.seeds import FIRST_NEIGHBOUR_PLACE, FIRST_SEARCH_PLACE
from nestopt.problem.goals import Goal, Measure
from nestopt.problem.purposes import Purpose
from nestopt.problem.replies import Failure, Outputs
from nestopt.problem.space.nodes import Points
from nestopt.records import OnFailure
from nestopt.search.evidence.failures import excess_to_set_aside
from nestopt.search.stats.special import Floats
from nestopt.search.stats.tails import Outline
from nestopt.search.stats.tally import Tally

_NO_PLACES: Points = np.empty(0, np.int64)
_NO_PURPOSES: NDArray[np.int8] = np.empty(0, np.int8)
#: Samples are clipped to this size. Some models mark a bad design with the largest double there is,
#: whose square would overflow.
LARGEST = 1e100


class Replications(NamedTuple):
    """Some replications of one design in one scenario, as a ``Design`` keeps them."""

    places: Points
    samples: Floats
    purposes: NDArray[np.int8]
    outputs: Mapping[int, Outputs]
    failures: Mapping[int, Failure]
    scenario: int = 0


class Noisy(Protocol):
    """A measure, or anything else whose noise a design's samples show."""

    def noise_samples(self, samples: Floats) -> list[Floats]:
        """Give some samples, in each of which the values differ by noise alone."""


class Design:
    """One design, with all its replications.

    Attributes:
        point: The design as its space encodes it. It is empty for a design outside the space.
        places: The places of the replications that worked, in increasing order.
        samples: One row for each of ``places``, with the terms of every measure.
        purposes: The ``Purpose`` of each of ``places``.
        outputs: The named outputs of the replications that have some, by place.
        failures: Why the other replications failed, by place.
        known: How many of ``places`` are known results, which cost the study nothing.
        alive: False once its failures have set it aside.
        scenario: The index of its scenario, if it is a cell.
    """

    __slots__ = (
        "_outlines",
        "_tallies",
        "alive",
        "failures",
        "known",
        "outputs",
        "places",
        "point",
        "purposes",
        "samples",
        "scenario",
    )

    def __init__(self, point: Points, goal: Goal) -> None:
        self.point = point
        self.places = _NO_PLACES
        self.samples: Floats = np.empty((0, goal.term_count))
        self.purposes = _NO_PURPOSES
        self.outputs: dict[int, Outputs] = {}
        self.failures: dict[int, Failure] = {}
        self.known = 0
        self.alive = True
        self.scenario = 0
        self._tallies: dict[Measure, Tally] = {}
        self._outlines: dict[Noisy, list[Outline]] = {}

    @staticmethod
    def of(point: Points, goal: Goal) -> "Design":
        """Make a design that has no replications yet, of the kind that a goal calls for."""
        return DesignInScenarios(point, goal) if goal.scenarios else Design(point, goal)

    @property
    def cells(self) -> Sequence["Design"]:
        """Its single replications, by scenario. Without scenarios it is its own only cell."""
        return (self,)

    @property
    def lacks_a_scenario(self) -> bool:
        """Whether it has worked in some scenarios and not in others, so that it has no averages."""
        return False

    def cell(self, scenario: int) -> "Design":
        """Give its cell in one scenario."""
        return self

    @property
    def count(self) -> int:
        """How many of its replications worked."""
        return len(self.places)

    @property
    def tried(self) -> Points:
        """The places of all its replications, the failed ones too."""
        if not self.failures:
            return self.places
        return np.union1d(self.places, list(self.failures))

    @property
    def successes(self) -> int:
        """How many of the study's own replications of it worked. Known results do not count."""
        return self.count - self.known

    @property
    def is_simulated(self) -> bool:
        """Whether the study has run it, and does not just know of it."""
        return self.successes > 0 or bool(self.failures)

    @property
    def failure_rate(self) -> float:
        """The share of its replications in this study that failed."""
        failures = len(self.failures)
        return failures / max(1, failures + self.successes)

    @property
    def is_infeasible(self) -> bool:
        """Whether the simulator has said that it cannot work."""
        return any(failure.infeasible for failure in self.failures.values())

    @property
    def lost_to_a_fault(self) -> bool:
        """Whether it worked at first, and was then set aside for faults alone."""
        if self.alive or not self.count:
            return False
        return bool(self.failures) and not self.is_infeasible

    def losses(self, measure: Measure) -> Floats:
        """Give the loss in one measure of each replication that worked."""
        return measure.losses(self.samples)

    def losses_at(self, measure: Measure, places: Points) -> Floats:
        """Give the losses at some places, with NaN where no replication worked.

        The pseudo-values are computed from those replications alone.
        """
        if not self.count:
            return np.full(len(places), np.nan)
        return measure.losses(self.samples_at(places))

    def samples_at(self, places: Points) -> Floats:
        """Give the samples at some places, with a row of NaN where no replication worked."""
        if not self.count:
            return np.full((len(places), self.samples.shape[1]), np.nan)
        rows = np.searchsorted(self.places, places).clip(max=self.count - 1)
        present = self.places[rows] == places
        return np.where(present[:, None], self.samples[rows], np.nan)

    def tally_for(self, measure: Measure) -> Tally:
        """Give the count, the mean and the variance of its losses in one measure."""
        if measure not in self._tallies:
            self._tallies[measure] = Tally.of(self.losses(measure))
        return self._tallies[measure]

    def outlines_for(self, measure: Noisy) -> list[Outline]:
        """Outline its losses in one measure, for each scenario in which it has been repeated."""
        if measure not in self._outlines:
            samples = measure.noise_samples(self.samples) if self.count > 1 else []
            self._outlines[measure] = [Outline.of(own) for own in samples if len(own) > 1]
        return self._outlines[measure]

    def paired_differences(self, other: "Design", measure: Measure) -> Floats:
        """Give its losses minus another design's, on the seeds that worked for both."""
        shared = np.intersect1d(self.places, other.places)
        return self.losses_at(measure, shared) - other.losses_at(measure, shared)

    def add(self, *by_scenario: Replications) -> None:
        """Keep some more replications."""
        for found in by_scenario:
            self._add(found)

    def _add(self, found: Replications) -> None:
        self.outputs.update(found.outputs)
        self.failures.update(found.failures)
        if not len(found.places):
            return
        places = np.concatenate([self.places, found.places])
        order = places.argsort(kind="stable")
        self.samples = np.concatenate([self.samples, found.samples])[order]
        self.purposes = np.concatenate([self.purposes, found.purposes])[order]
        self.places = places[order]
        self._tallies = {}
        self._outlines = {}


class Cell(Design):
    """The replications of one ``design`` in the ``scenario`` with some index."""

    __slots__ = ("design",)

    def __init__(self, design: Design, scenario: int, goal: Goal) -> None:
        super().__init__(design.point, goal)
        self.design = design
        self.scenario = scenario


class DesignInScenarios(Design):
    """A design whose cells are joined into rounds. Its ``outputs`` stay in the cells.

    A round that was bought for a claim counts only once it has been tried in every scenario.
    Otherwise a run that is cut short would leave just the replications that finish quickly. Until
    then they stay in their cells, where they steer the search and are not bought again.

    A round in which only some scenarios failed is among both its ``places`` and its ``failures``.
    """

    __slots__ = ("_cells", "_goal")

    def __init__(self, point: Points, goal: Goal) -> None:
        super().__init__(point, goal)
        self._goal = goal
        self._cells: dict[int, Cell] = {}

    @property
    def cells(self) -> list[Cell]:
        return [self._cells[scenario] for scenario in sorted(self._cells)]

    @property
    def lacks_a_scenario(self) -> bool:
        return 0 < sum(cell.count > 0 for cell in self.cells) < self._goal.round_size

    def cell(self, scenario: int) -> Cell:
        if scenario not in self._cells:
            self._cells[scenario] = Cell(self, scenario, self._goal.in_one_scenario())
        return self._cells[scenario]

    @property
    def successes(self) -> int:
        return sum(cell.successes for cell in self.cells)

    @property
    def failure_rate(self) -> float:
        failures = sum(len(cell.failures) for cell in self.cells)
        return failures / max(1, failures + self.successes)

    def add(self, *by_scenario: Replications) -> None:
        for found in by_scenario:
            self.cell(found.scenario).add(found)
        cells = self.cells
        counted = self._places_that_count()
        self.failures = {
            place: failure
            for cell in cells
            for place, failure in cell.failures.items()
            if failure.infeasible or place in counted
        }

        places = np.concatenate([cell.places for cell in cells])
        is_counted = np.isin(places, counted)
        places = places[is_counted]
        terms = np.concatenate([cell.samples for cell in cells])[is_counted]
        purposes = np.concatenate([cell.purposes for cell in cells])[is_counted]
        scenarios = np.concatenate([np.full(cell.count, cell.scenario) for cell in cells])
        self.samples = self._goal.rounds(terms, scenarios[is_counted], places)
        self.places, rows = np.unique(places, return_inverse=True)
        # A round supports no more claims than any of its replications does.
        self.purposes = np.full(len(self.places), max(Purpose), np.int8)
        np.minimum.at(self.purposes, rows, purposes)
        self.known = sum(cell.known for cell in cells)
        self._tallies = {}
        self._outlines = {}

    def _places_that_count(self) -> Points:
        """Give the places of the search, and those that have been tried in every scenario."""
        cells = self.cells
        tried, times = np.unique(np.concatenate([cell.tried for cell in cells]), return_counts=True)
        searched = np.concatenate([cell.places[cell.purposes == Purpose.SEARCH] for cell in cells])
        # A failure has no purpose, so its place must tell.
        is_a_search_place = (tried >= FIRST_SEARCH_PLACE) & (tried < FIRST_NEIGHBOUR_PLACE)
        return np.union1d(tried[is_a_search_place | (times == self._goal.round_size)], searched)


class Evidence:
    """The designs of one space that have replications, and which of them are set aside.

    Attributes:
        tried: How many designs have a replication, whether the study's own or a known result.
        simulated: How many designs have a replication of the study's own.
    """

    def __init__(self, goal: Goal, on_failure: OnFailure) -> None:
        self.tried = 0
        self.simulated = 0
        self._goal = goal
        self._skips_faults = on_failure == "skip"
        self._designs: dict[bytes, Design] = {}
        # Totals over the designs that mostly work. They give the rate of failures by bad luck.
        self._background_successes = 0
        self._background_failures = 0

    def __iter__(self) -> Iterator[Design]:
        return iter(self._designs.values())

    def get(self, key: bytes) -> Design | None:
        """Give the design whose point has these bytes, if it has been entered."""
        return self._designs.get(key)

    def enter(self, point: Points) -> Design:
        """Give the design at a point, and create it if it is new."""
        key = point.tobytes()
        if key not in self._designs:
            self._designs[key] = Design.of(point.copy(), self._goal)
        return self._designs[key]

    def add(self, design: Design, *by_scenario: Replications) -> None:
        """Keep more replications of a design. Call ``review`` when a stage has been added."""
        if not any(len(found.places) or found.failures for found in by_scenario):
            return
        self._add_to_totals(design, weight=-1)
        was_simulated = design.is_simulated
        if not any(cell.count or cell.failures for cell in design.cells):
            self.tried += 1
        design.add(*by_scenario)
        if design.is_simulated and not was_simulated:
            self.simulated += 1
        self._add_to_totals(design, weight=1)

    def _add_to_totals(self, design: Design, weight: int) -> None:
        """Count a design that mostly works in the background rate, or with -1 take it out."""
        for cell in design.cells:
            if cell.successes >= len(cell.failures):
                self._background_successes += weight * cell.successes
                self._background_failures += weight * len(cell.failures)

    def review(self, designs: Iterable[Design]) -> list[Design]:
        """Set aside those of ``designs`` that the policy on failures rules out, and list them.

        A design must work in every scenario, so one cell is enough to rule it out.
        """
        margin = excess_to_set_aside(self._background_failures, self._background_successes)
        ruled_out = [
            design
            for design in designs
            if any(self._is_ruled_out(cell, margin) for cell in design.cells)
        ]
        for design in ruled_out:
            design.alive = False
        return ruled_out

    def _is_ruled_out(self, design: Design, margin: int) -> bool:
        if not design.failures:
            return False
        if design.is_infeasible or not self._skips_faults:
            return True
        return len(design.failures) - design.successes >= margin


def points_of(designs: Iterable[Design]) -> Points:
    """Stack the points of some designs."""
    return np.array([design.point for design in designs])
