"""Find candidates for a first replication, by moving from good designs and asking the surrogate."""

from dataclasses import dataclass

import numpy as np

from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.adaptive.acquisition.rule import Acquisition
from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.trust_region import PROBES, TrustRegion
from nestopt.search.context import Context
from nestopt.search.evidence.designs import Design
from nestopt.search.stats.conventions import CLEARLY
from nestopt.search.surrogate.kernels import Embedding
from nestopt.search.surrogate.subsets import diverse_order

# These bound the work of a stage: the candidates in a round of moves, and the trust regions.
_NEIGHBOURS = 80
_BLENDS = 50
_TRUST_REGIONS = 3


@dataclass(frozen=True)
class Proposals:
    """Candidates, with their expected ``gaps`` to the best and their expected ``improvements``."""

    points: Points
    embeddings: list[Embedding]
    gaps: Floats
    improvements: Floats

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Points) -> "Proposals":
        embeddings = [embedding[rows] for embedding in self.embeddings]
        return Proposals(self.points[rows], embeddings, self.gaps[rows], self.improvements[rows])

    def __add__(self, other: "Proposals") -> "Proposals":
        return Proposals(
            np.concatenate([self.points, other.points]),
            [own + added for own, added in zip(self.embeddings, other.embeddings, strict=True)],
            np.append(self.gaps, other.gaps),
            np.append(self.improvements, other.improvements),
        )

    def best_first(self) -> Points:
        """Order the rows by expected improvement, and by the gap where there is none."""
        return (1e-12 * self.gaps - self.improvements).argsort(kind="stable")


class Proposer:
    """Proposes the candidates of one stage, each at most once."""

    def __init__(
        self,
        context: Context,
        descent: Descent,
        acquisition: type[Acquisition],
        rng: np.random.Generator,
    ) -> None:
        surrogate = descent.surrogate
        assert surrogate is not None
        self._context = context
        self._domain = context.domain
        self._descent = descent
        self._surrogate = surrogate
        self._acquisition = acquisition
        self._tuning = descent.tuning
        self._rng = rng
        self._seen = {point.tobytes() for point in surrogate.points}
        self._leader_mean = surrogate.mean_of(surrogate.leader)
        self._noise_deviation = context.indifference * surrogate.primary.noise.total**0.5
        if len(surrogate.front) > 1:
            self._parents = rng.permutation(
                surrogate.points[surrogate.front[: self._tuning.parents]]
            )
        else:
            self._parents = surrogate.points[surrogate.diverse[: self._tuning.parents]]

    def random_moves(self) -> Points:
        """Give moves from good designs, at any scale, without asking the surrogate."""
        return self._rng.permutation(self.unseen(self._moves_from(self._parents, reach=1.0)))

    def propose(self, candidates: Points, count: int) -> Proposals:
        """Improve on some candidates. Give ``count`` of the best, and the trust region's probes."""
        found, base = self._climb(self._assess(candidates))
        if self._domain.scales is None:
            return self._thinned(found, count)
        steps, probes = self._trust_region_points(base)
        found += self._assess(self.unseen(steps))
        return self._thinned(found, count) + self._assess(self.unseen(probes))

    def unseen(self, points: Points) -> Points:
        """Keep each point once, unless it is an inducing design, set aside, or known to be poor."""
        points = self._descent.admit(points, self._rng)
        rows = []
        for row, point in enumerate(points):
            key = point.tobytes()
            if key in self._seen:
                continue
            self._seen.add(key)
            design = self._context.evidence.get(key)
            if design is None or self._may_be_good(design):
                rows.append(row)
        return points[rows]

    def _may_be_good(self, design: Design) -> bool:
        """Judge a design that the surrogate has dropped. Its own values decide only one mean."""
        objective, *others = self._context.goal.measures
        if others or objective.statistic.needs_items or not design.alive or not design.count:
            return design.alive
        error = self._noise_deviation / design.count**0.5
        return bool(design.tally_for(objective).mean - CLEARLY * error < self._leader_mean)

    def _assess(self, points: Points) -> Proposals:
        """Score some points. The surrogate knows nothing of failures, so those are avoided."""
        embeddings = self._surrogate.embed(points)
        gaps, improvements = self._acquisition.score(self._surrogate, embeddings)
        found = Proposals(points, embeddings, gaps, improvements)
        if not self._descent.failures:
            return found
        to_failure, to_success = self._descent.distances_to_outcomes(embeddings[0])
        # The border between failing and working designs is blurred, since it is not known.
        is_safe = to_failure * self._rng.uniform(0.5, 2, len(points)) > to_success
        return found[np.flatnonzero(is_safe)]

    def _climb(self, found: Proposals) -> tuple[Proposals, Points]:
        """Add rounds of moves from the best candidates. Also give the point that looks best."""
        parents = self._tuning.parents
        reaches = self._tuning.move_reaches
        _, unordered = self._domain.widths
        if self._domain.scales is not None and not unordered:
            # Newton steps do for numbers what further rounds of moves do for other variables.
            reaches = reaches[-1:]
        base = self._surrogate.points[self._surrogate.leader]
        base_gap = 0.0
        newest = found
        for reach in reaches:
            by_gap = newest.gaps.argsort(kind="stable")
            better = newest.points[by_gap[newest.gaps[by_gap] < base_gap]]
            combined = self._domain.combine(base, better[:parents])
            if len(better):
                base = better[0]
                base_gap = newest.gaps.min()
            top = found.best_first()[: 2 * parents]
            diverse = top[diverse_order(found.embeddings[0].coordinates[top])[:parents]]
            # Ranks are drawn log-uniformly, so these places give the base its share of the moves.
            of_the_base = [base] * int(parents**self._tuning.favoured_share)
            moves = self._moves_from(np.concatenate([of_the_base, found.points[diverse]]), reach)
            newest = self._assess(self.unseen(np.concatenate([combined, moves])))
            found += newest
        if newest.gaps.min(initial=base_gap) < base_gap:
            base = newest.points[newest.gaps.argmin()]
        return found, base

    def _moves_from(self, parents: Points, reach: float) -> Points:
        """Give neighbours and blends of some parents, which are drawn log-uniformly by rank."""
        ranks = (len(parents) + 1) ** self._rng.random(_NEIGHBOURS + _BLENDS) - 1
        chosen = parents[ranks.astype(int)]
        neighbours = self._domain.neighbours(chosen[:_NEIGHBOURS], self._rng, reach)
        blends = self._domain.blends(chosen[_NEIGHBOURS:], self._parents, self._rng)
        return np.concatenate([neighbours, blends])

    def _thinned(self, found: Proposals, count: int) -> Proposals:
        """Keep the best, the two least gaps, and a sample that favours the better ones."""
        favoured = int(count * self._tuning.favoured_share)
        order = found.best_first()
        ranks = np.arange(len(order))
        inverse_weights = ranks + favoured / 2
        priorities = self._rng.standard_exponential(len(order)) * inverse_weights
        priorities[:favoured] = 0
        priorities[found.gaps[order].argsort(kind="stable")[:2]] = 0
        return found[order[priorities.argsort(kind="stable")[:count]]]

    def _trust_region_points(self, base: Points) -> tuple[Points, Points]:
        """Give Newton steps and probes: from ``base``, or from a few designs of a front."""
        surrogate = self._surrogate
        if len(surrogate.front) == 1:
            weights = self._rng.dirichlet(np.ones(len(surrogate.spans)))
            return self._newton_steps(base, weights, rounds=_TRUST_REGIONS)
        steps = []
        probes = []
        for row in self._rng.choice(surrogate.front, _TRUST_REGIONS):
            extends = self._rng.random() < self._tuning.surrogate.reserved_share
            given = self._weights_at(row) if extends else None
            own_steps, own_probes = self._newton_steps(surrogate.points[row], given, rounds=1)
            steps.append(own_steps)
            probes.append(own_probes)
        return np.concatenate(steps), self._rng.permutation(np.concatenate(probes))[:PROBES]

    def _weights_at(self, row: int) -> Floats:
        """Draw weights of the objectives that favour those in which a design is already good."""
        surrogate = self._surrogate
        position = (surrogate.outlook.objectives[row] - surrogate.ideal) / surrogate.spans
        concentrations = np.interp(1 - position, (0, 1), self._tuning.front_concentrations)
        return self._rng.dirichlet(concentrations) / surrogate.spans

    def _newton_steps(
        self, base: Points, weights: Floats | None, rounds: int
    ) -> tuple[Points, Points]:
        """Descend on the surrogate. Give every design on the way, and probes around the last."""
        steps = []
        for _ in range(rounds):
            region = TrustRegion(self._surrogate, base, self._tuning, weights)
            self._descent.resolutions = region.resolutions()
            points = self._descent.admit(region.descents(self._rng), self._rng)
            steps.append(points)
            gains = region.gains(points)
            if gains.max(initial=0) < self._tuning.selection.negligible_gain:
                break
            base = points[gains.argmax()]
        probes = [region.plausible_optima(self._rng), region.probes(self._rng)]
        return np.concatenate(steps), np.concatenate(probes)
