"""The surrogate: a Gaussian process for each measure, and the ranking of the designs by them all.

Notation: m inducing designs, D objectives, L limits, M = D + L measures.
    latent        (..., M)  latent values, with the objectives first
    ideal, spans  (D,)      the best of each objective on the front, and the front's reach from it
"""

from collections.abc import Sequence

import numpy as np

from nestopt.problem.goals import Goal
from nestopt.problem.space.domain import Domain
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.evidence.designs import Design, points_of
from nestopt.search.stats.conventions import OUTSTANDING
from nestopt.search.stats.fronts import extent, lags, spread_order
from nestopt.search.surrogate import subsets
from nestopt.search.surrogate.algebra import rounded
from nestopt.search.surrogate.gaussian_process import Beliefs
from nestopt.search.surrogate.kernels import Embedding
from nestopt.search.surrogate.process import Process
from nestopt.search.surrogate.ranking import Outlook
from nestopt.search.surrogate.tuning import Tuning


class Surrogate:
    """The fitted ``processes``, and how the inducing designs stand by them.

    Attributes:
        designs: The inducing designs. A *row* of the surrogate is a place in this list.
        limit_processes: The last of the processes, which are those of the limits.
        outlook: What is expected of each.
        front: The rows of the front, ordered so that the first few span it.
        feasible: Whether the front seems to meet the limits. If not, it is the nearest design.
        ranking: All rows: the front, then the rest from the best down.
        diverse: The good rows, with the leaders of other basins promoted.
    """

    def __init__(
        self,
        domain: Domain,
        goal: Goal,
        processes: Sequence[Process],
        designs: list[Design],
        tuning: Tuning,
    ) -> None:
        self.domain = domain
        self.goal = goal
        self.processes = list(processes)
        self.designs = designs
        self.rows = {design: row for row, design in enumerate(designs)}
        self.points = points_of(designs)
        self.noiseless = all(process.noiseless for process in processes)
        self._objectives = self.processes[: len(goal.objectives)]
        self.limit_processes = self.processes[len(goal.objectives) :]
        self._bounds = limit_bounds(goal)
        self.outlook = self._outlook(
            [(process.means, process.relative_errors) for process in self._objectives]
            + [(process.means, process.errors) for process in self.limit_processes]
        )
        self._rank(tuning)

    def _rank(self, tuning: Tuning) -> None:
        outlook = self.outlook
        front, self.feasible = outlook.front()
        self._merits = rounded(outlook.merits(front))
        objectives = outlook.objectives[front]
        self.ideal, worst = extent(objectives)
        self.spans = worst - self.ideal + 1
        if len(front) > 1:
            balanced = ((objectives - self.ideal) / self.spans).max(axis=1).argmin()
            front = front[spread_order(objectives, int(balanced))]
        self.front = front
        self.leader = int(front[0])

        by_merit = np.lexsort((outlook.objectives.sum(axis=1), self._merits))
        self.ranking: Points = np.append(front, by_merit[~np.isin(by_merit, front)])
        good = self.ranking[: max(tuning.elite_designs, int(tuning.good_share * len(by_merit)))]
        self.diverse: Points = good[subsets.diverse_order(self.primary.embedding.coordinates[good])]

    @property
    def primary(self) -> Process:
        """The process of the first objective, in whose coordinates distances are measured."""
        return self.processes[0]

    def mean_of(self, row: int) -> float:
        """Give a design's expected loss in the first objective, in that objective's own scale."""
        return float(self.primary.warp.invert(self.primary.means[row])) * self.goal.measures[0].unit

    def embed(self, points: Points) -> list[Embedding]:
        """Give the vectors of any points, for each process."""
        features = self.domain.features(points)
        return [process.embed(features) for process in self.processes]

    def outlook_of(self, designs: Sequence[Design]) -> Outlook:
        """Give the outlook of any designs."""
        known, others, order = self._split(designs)
        outlook = self.outlook[known]
        if len(others):
            outlook += self.assess(self.embed(others))
        return outlook[order]

    def beliefs_of(self, designs: Sequence[Design], measure_number: int) -> Beliefs:
        """Give one process's posterior of any designs, taken together."""
        known, others, order = self._split(designs)
        process = self.processes[measure_number]
        if len(others):
            embedding = process.embed(self.domain.features(others))
        else:
            embedding = process.embedding[known[:0]]
        return process.beliefs(embedding, known)[order]

    def _split(self, designs: Sequence[Design]) -> tuple[Points, Points, Points]:
        """Give the inducing designs' rows, the others' points, and how to restore the order."""
        rows = np.array([self.rows.get(design, -1) for design in designs])
        is_other = rows < 0
        order = is_other.argsort(kind="stable").argsort()
        return rows[~is_other], points_of(designs)[is_other], order

    def assess(self, embeddings: Sequence[Embedding]) -> Outlook:
        """Give the outlook of designs that are not inducing ones."""
        predictions = []
        for process, embedding in zip(self.processes, embeddings, strict=True):
            relative_to = self.leader if process in self._objectives else None
            predictions.append(process.predict(embedding, relative_to))
        return self._outlook(predictions)

    def _outlook(self, predictions: Sequence[tuple[Floats, Floats]]) -> Outlook:
        """Turn each process's latent means and errors into an outlook."""
        latent = np.column_stack([means for means, _ in predictions])
        errors = np.column_stack([errors for _, errors in predictions])
        objectives = rounded(self.objectives(latent))
        count = len(self._objectives)
        return Outlook(
            objectives=objectives,
            objective_errors=errors[:, :count] / self.warp_slopes(objectives),
            excesses=rounded(self.excesses(latent)),
            excess_errors=errors[:, count:],
        )

    def objectives(self, latent: Floats) -> Floats:
        """Give the objectives that some latent values stand for."""
        columns = [p.warp.invert(latent[..., n]) for n, p in enumerate(self._objectives)]
        return np.stack(columns, axis=-1)

    def excesses(self, latent: Floats) -> Floats:
        """Give the excesses that some latent values stand for. They are left warped."""
        bounds = [
            p.warp(bound) for p, bound in zip(self.limit_processes, self._bounds, strict=True)
        ]
        return np.asarray(latent[..., len(self._objectives) :] - np.array(bounds))

    def warp_slopes(self, objectives: Floats) -> Floats:
        """Give the change of each latent value for one unit of its objective."""
        columns = [p.warp.slope(objectives[..., n]) for n, p in enumerate(self._objectives)]
        return np.stack(columns, axis=-1)

    def draw_objectives(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw the objectives of every design from the posterior, in the shape (count, m, D)."""
        return self.objectives(np.stack([p.draw(count, rng) for p in self._objectives], axis=-1))

    def contenders(self, optimism: float) -> Points:
        """Give the front's rows, then the rest by how they stand with ``optimism`` errors off."""
        outlook = self.outlook
        latent = [p.means - optimism * p.relative_errors for p in self._objectives]
        optimistic = Outlook.exact(
            self.objectives(np.column_stack(latent)),
            outlook.excesses - optimism * outlook.excess_errors,
        )
        keys = optimistic.violations()
        if self.feasible:
            behind = lags(optimistic.objectives, outlook.objectives[self.front])
            could_be_better = (keys <= 0) & (behind < 0)
            # Those get keys between −1 and 0, so the likeliest of them come first.
            keys = np.where(could_be_better, -1 / (1 + self._merits), keys + behind.clip(0))
        keys[self.front] = np.arange(-len(self.front), 0) - 1
        return rounded(keys).argsort(kind="stable")

    def surest_of_the_best(self) -> int:
        """Give the row with the best pessimistic objective, among those that seem feasible.

        The leader is the best of many estimates, and so is often just the most uncertain one. A
        front has no single answer, and keeps its leader.
        """
        if self.goal.is_front or not self.feasible:
            return self.leader
        process = self.primary
        pessimistic = rounded(process.means + OUTSTANDING * process.relative_errors)
        rows = self.ranking[self.outlook.seems_feasible()[self.ranking]]
        return int(min(rows, key=pessimistic.__getitem__, default=self.leader))

    def ranks_of(self, designs: Sequence[Design], order: Points) -> Floats:
        """Give the places of any designs in an order of the rows, or infinity."""
        places = np.full(len(self.designs) + 1, np.inf)
        places[order] = np.arange(len(order))
        return places[[self.rows.get(design, -1) for design in designs]]


def limit_bounds(goal: Goal) -> Floats:
    """Give each limit's bound as a loss, in tolerances."""
    return np.array([limit.threshold / limit.unit for limit in goal.limits], float)
