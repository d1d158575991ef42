"""The designs that have been run, ranked by their exact values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.adaptive.tuning import TUNING as ADAPTIVE
from nestopt.search.context import Candidate, Context
from nestopt.search.evidence.designs import Design
from nestopt.search.exact.descent import distances_from
from nestopt.search.exact.runs import Runs
from nestopt.search.exact.tuning import TUNING
from nestopt.search.exact.values import is_complete, runs_of
from nestopt.search.finalists import LEAST_FINALISTS
from nestopt.search.stats.beliefs import Belief


class Standings:
    """Some complete ``designs``, and their ``runs`` in the same order.

    Attributes:
        points: The points of the designs.
        ranking: The rows of those that worked, best first.
        rows: The row of each design.
        leader: The best design, or None if none has worked.
    """

    def __init__(self, context: Context, designs: Sequence[Design], runs: Runs) -> None:
        self.designs = designs
        self.runs = runs
        self.points = runs.points
        self.ranking = runs.ranking
        self.rows = {design: row for row, design in enumerate(designs)}
        self.leader: Candidate | None = None
        self._context = context
        for row in self.ranking[:1]:
            beliefs = tuple(Belief(loss, 0.0, np.empty(0)) for loss in runs.losses[row].tolist())
            self.leader = Candidate(runs.points[row], beliefs)

    @classmethod
    def of_evidence(cls, context: Context) -> "Standings":
        """Rank all the designs that a study has results for."""
        designs = [design for design in context.evidence if is_complete(design, context.goal)]
        return cls(context, designs, runs_of(context, designs))

    def mean_of(self, row: int) -> float:
        """Give the loss of a design in the first objective."""
        return float(self.runs.losses[row, 0])

    @cached_property
    def units(self) -> list[float]:
        """The least difference that matters in each objective.

        Where the user has not said, it is a small share of the best value. That is taken to be no
        larger than the spread of the first values, in case of a large constant, and no smaller than
        the same share of that spread, in case the optimum is zero.
        """
        runs = self.runs
        share = TUNING.default_precision
        first = runs.objectives[runs.worked][: 2 * (self._context.domain.dimensions + 1)]
        units = []
        for number, objective in enumerate(self._context.goal.objectives):
            if objective.unit_is_given or not len(first):
                units.append(objective.unit)
                continue
            size = float(np.abs(runs.objectives[runs.front, number]).max())
            distinct = np.unique(first[:, number])
            spread = float(np.quantile(distinct, 0.5, method="higher") - distinct[0]) or size or 1.0
            units.append(share * min(max(size, share * spread), spread))
        return units

    def improves_on(self, count: int) -> bool:
        """Tell whether the later designs gain something that matters on the first ``count``."""
        runs = self.runs
        if not runs.feasible[:count].any():
            least = runs.violations[:count].min(initial=np.inf)
            return bool(
                (runs.violations[count:] < (1 - ADAPTIVE.selection.negligible_gain) * least).any()
            )
        earlier = runs.objectives[:count][runs.feasible[:count]]
        later = runs.objectives[runs.front[runs.front >= count]]
        return not all(_is_matched(own, earlier, self._front_units) for own in later)

    @property
    def _front_units(self) -> Floats:
        """The units, but on a front no finer than a list of a few dozen designs can show."""
        objectives = self._context.goal.objectives
        spans = np.ptp(self.runs.objectives[self.runs.front], axis=0)
        coarse = np.maximum(self.units, spans / (len(objectives) * ADAPTIVE.front_size))
        return np.where([objective.unit_is_given for objective in objectives], self.units, coarse)

    def chosen(self) -> list[int]:
        """Give the rows of the answer: the best design, or those of a front.

        Of a front, a design is left out if a chosen one matches it to within the indifferences.
        """
        runs = self.runs
        objectives = self._context.goal.objectives
        given = np.array([item.unit * item.unit_is_given for item in objectives])
        ends = runs.front[runs.objectives[runs.front].argmin(axis=0)]
        kept: list[int] = []
        for row in [*ends.tolist(), *runs.front.tolist()]:
            if not _is_matched(runs.objectives[row], runs.objectives[kept], given):
                kept.append(row)
        return [row for row in runs.front.tolist() if row in kept]

    def runners_up(self) -> list[int]:
        """Give the rows of the next best designs that differ clearly from each other."""
        if self._context.goal.is_front:
            return []
        domain = self._context.domain
        steps = np.ones(1) if domain.scales is None else domain.scales.steps
        # Neighbouring whole numbers are distinct, however many of them there are.
        is_discrete = steps.min() > TUNING.default_precision
        least = 0 if is_discrete else ADAPTIVE.distinct_share
        kept: Points = self.ranking[:1]
        for row in self.ranking[1:]:
            if len(kept) == LEAST_FINALISTS:
                break
            if distances_from(domain, self.points[kept], self.points[row]).min() >= least:
                kept = np.append(kept, row)
        return list(kept[1:].tolist())


def _is_matched(objectives: Floats, others: Floats, margins: Floats) -> bool:
    """Tell whether one of the others is no worse by more than a margin in any objective."""
    return bool((others <= objectives + margins).all(axis=1).any())
