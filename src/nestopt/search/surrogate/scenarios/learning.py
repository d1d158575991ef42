"""Fit a Gaussian process over the cells to each part, and make a surrogate over designs from them.

The processes are fitted as those of any other study are. Only their focus differs: a cell is as
good as its design is on the whole, however well the design does in that one scenario.

Notation: c cells of k designs, S scenarios, and Q parts over all the measures.
    table  (Q, k, S)  a rough loss of every design in every scenario, in each part's unit
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from nestopt.problem.goals import Goal, Measure
from nestopt.problem.goals.across import ScenarioMeasure
from nestopt.problem.space.domain import Domain, Features
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.evidence.designs import Cell, Design, points_of
from nestopt.search.surrogate.learning import Focus, Learner, focus_of
from nestopt.search.surrogate.model import Surrogate
from nestopt.search.surrogate.observations import DesignIndex, Observations
from nestopt.search.surrogate.scenarios.cells import PartModel, in_scenarios
from nestopt.search.surrogate.scenarios.process import ScenarioProcess, combined
from nestopt.search.surrogate.tuning import Tuning


class ScenarioLearner:
    """A ``Learner`` for a study with scenarios, whose observations are of cells."""

    def __init__(self, domain: Domain, goal: Goal, common_seeds: bool, tuning: Tuning) -> None:
        self.surrogate: Surrogate | None = None
        self._domain = domain
        self._tuning = tuning
        self._cells = _CellLearner(domain, goal, common_seeds, tuning)
        self.bends = self._cells.bends

    def add(self, observations: Observations) -> None:
        """Take in more rows, which the next ``refit`` reads."""
        scenarios = np.array([cell.scenario for cell in observations.designs], np.int64)
        features = in_scenarios(observations.features, scenarios, self._cells.whole_goal.round_size)
        self._cells.add(replace(observations, features=features).unseen(self._cells.part_count))

    def change_goal(self, goal: Goal) -> None:
        """Go on with the same measures in other units, and forget what was fitted in the old."""
        self.surrogate = None
        self._cells.change_whole_goal(goal)

    def drop_set_aside(self) -> None:
        """Forget the rows of designs that have been set aside."""
        observations = self._cells.observations
        for cell in observations.designs if observations else ():
            cell.alive = cell.design.alive
        self._cells.drop_set_aside()

    def refit(self, rng: np.random.Generator) -> None:
        """Fit the surrogate again, starting from the last one. Without rows there is none."""
        learner = self._cells
        learner.refit(rng)
        of_cells = learner.surrogate
        if of_cells is None:
            self.surrogate = None
            return
        goal = learner.whole_goal
        cells = _CellTable(self._domain, of_cells.designs)
        inducing = np.full((len(cells.designs), goal.round_size), -1)
        inducing[cells.rows, cells.scenarios] = np.arange(len(of_cells.designs))
        parts = learner.part_models()
        focus = learner.focus_of_designs(learner.predict(cells.features, inducing))
        processes = [
            ScenarioProcess(
                measure, own, cells.features, inducing, focus.merits, level, self._tuning
            )
            for measure, own, level in zip(_measures(goal), parts, focus.levels, strict=True)
        ]
        surrogate = Surrogate(self._domain, goal, processes, cells.designs, self._tuning)
        self.surrogate = surrogate

        # The next fit keeps the cells of the designs that rank well on the whole.
        ranks = surrogate.ranks_of(cells.designs, surrogate.ranking)[cells.rows]
        of_cells.ranking = ranks.argsort(kind="stable")
        ranks = surrogate.ranks_of(cells.designs, surrogate.diverse)[cells.rows]
        of_cells.diverse = ranks.argsort(kind="stable")[: np.isfinite(ranks).sum()]


class _CellTable:
    """The distinct ``designs`` of some cells, and each cell's row among them and its scenario."""

    def __init__(self, domain: Domain, cells: Sequence[Design]) -> None:
        own = cast(Sequence[Cell], cells)
        numbered: dict[Design, int] = {}
        self.rows: Points = np.array([numbered.setdefault(c.design, len(numbered)) for c in own])
        self.scenarios: Points = np.array([cell.scenario for cell in own])
        self.designs = list(numbered)
        self.features: Features = domain.features(points_of(self.designs))


class _CellLearner(Learner):
    """Fits the parts of ``whole_goal`` to cells, as if they were the measures of designs."""

    def __init__(self, domain: Domain, goal: Goal, common_seeds: bool, tuning: Tuning) -> None:
        super().__init__(domain, goal.in_one_scenario(), common_seeds, tuning)
        self.whole_goal = goal
        self.part_count = sum(len(measure.parts) for measure in _measures(goal))
        self._shares = np.array(goal.scenarios.shares)
        #: The last index that was asked about, with its cells and the guesses for them.
        self._predicted: tuple[DesignIndex, _CellTable, Floats] | None = None

    def change_whole_goal(self, goal: Goal) -> None:
        """Go on in other units. The next ``refit`` works out those of the parts."""
        self.whole_goal = goal
        self.change_goal(self._goal)

    def refit(self, rng: np.random.Generator) -> None:
        if self.surrogate is None and self.observations:
            cells = DesignIndex(self.observations).designs
            samples = np.concatenate([cell.samples for cell in cells])
            measures = _measures(self.whole_goal)
            parts = [part for measure in measures for part in _parts_to_fit(measure, samples)]
            self.change_goal(self.whole_goal.in_one_scenario(parts))
        super().refit(rng)

    def part_models(self) -> list[list[PartModel]]:
        """Give the last models, by measure and by part."""
        by_measure = []
        for measure, own in self._each_measure():
            fitted = zip(self._processes[own], self._goal.measures[own], strict=True)
            by_measure.append(
                [
                    PartModel(process, part, self._shares, is_worst=number in measure.worst_parts)
                    for number, (process, part) in enumerate(fitted)
                ]
            )
        return by_measure

    def predict(self, designs: Features, inducing: Points | None = None) -> Floats:
        """Give the last models' table of some designs."""
        parts = (part for own in self.part_models() for part in own)
        return np.array([part.losses(designs, inducing) for part in parts])

    def focus_of_designs(self, table: Floats) -> Focus:
        """Find the designs that matter to the whole goal."""
        columns = []
        for measure, own in self._each_measure():
            worst = list(measure.worst_parts)
            losses = table[own] @ self._shares
            losses[worst] = table[own][worst].max(axis=2)
            columns.append(combined(measure, self._goal.measures[own], losses)[0])
        return focus_of(self.whole_goal, columns)

    def _each_measure(self) -> Iterator[tuple[ScenarioMeasure, slice]]:
        """Give each measure of the whole goal, with the numbers of its parts among all parts."""
        first = 0
        for measure in _measures(self.whole_goal):
            yield measure, slice(first, first + len(measure.parts))
            first += len(measure.parts)

    def _focus(self, index: DesignIndex, columns: Sequence[Floats]) -> Focus:
        cells, table = self._table(index, np.array(columns))
        whole = self.focus_of_designs(table)
        # A warp is straight up to its level, which is to hold for all the best design's scenarios.
        levels = table[:, whole.merits.argmin()].max(axis=1)
        spans = np.empty(self.part_count)
        for number, (measure, own) in enumerate(self._each_measure()):
            spans[own] = whole.spans[number]
            if measure.worst_parts and measure.is_one_part:
                levels[own] = whole.levels[number]
        return Focus(whole.merits[cells.rows], levels, spans)

    def _table(self, index: DesignIndex, values: Floats) -> tuple[_CellTable, Floats]:
        """Complete the (Q, c) rough values of the cells that have been run to a whole table."""
        if self._predicted is None or self._predicted[0] is not index:
            cells = _CellTable(self._domain, index.designs)
            self._predicted = index, cells, self._guess(cells, values)
        _, cells, predicted = self._predicted
        table = predicted.copy()
        table[:, cells.rows, cells.scenarios] = values
        return cells, table

    def _guess(self, cells: _CellTable, values: Floats) -> Floats:
        """Give the last models' table. Before there are any, all scenarios are taken to agree."""
        if self.surrogate is None:
            means = [np.bincount(cells.rows, own) / np.bincount(cells.rows) for own in values]
            return np.repeat(np.array(means)[:, :, None], self.whole_goal.round_size, axis=2)
        return self.predict(cells.features)


def _measures(goal: Goal) -> Sequence[ScenarioMeasure]:
    return cast(Sequence[ScenarioMeasure], goal.measures)


def _parts_to_fit(measure: ScenarioMeasure, samples: Floats) -> list[Measure]:
    """Give each part the sign and the unit in which it moves the measure by one unit for the worse.

    They are judged at a typical one of some replications, and set only the scale of the priors.
    """
    if measure.is_one_part:
        return [replace(measure.alone, unit=measure.unit)]
    estimates = np.array([np.median(part.losses(samples)) for part in measure.parts])
    slopes = measure.sign * measure.of_parts.statistic.combine(estimates).gradient
    slopes = np.where(np.isfinite(slopes) & (slopes != 0), slopes, 1).tolist()
    return [
        replace(part, sign=1 if slope > 0 else -1, unit=measure.unit / abs(slope))
        for part, slope in zip(measure.parts, slopes, strict=True)
    ]
