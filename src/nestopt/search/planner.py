"""Decide what the next stage of an adaptive search simulates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestopt.search.archive import Archive, points_of
from nestopt.search.kernels import Embedding
from nestopt.search.model import Model
from nestopt.space.domain import Domain
from nestopt.space.nodes import Points
from nestopt.stats.special import Floats

import os


def P(n, d):
    return float(os.environ.get(n, d))


_CONTENDERS = 50
_PROSPECTS = 90
_CLIMBS = int(P("CLIMBS", 3))
_CHALLENGE = 0.7


@dataclass(frozen=True)
class Plan:
    """Points to simulate, and how often each. ``regret`` is what the model still hopes to gain."""

    points: Points
    counts: Points
    regret: float


class Planner:
    """Proposes designs near good ones, and shares out replications by Thompson sampling."""

    def __init__(
        self, domain: Domain, archive: Archive, model: Model, unit: float, rng: np.random.Generator
    ) -> None:
        self._domain, self._archive, self._model, self._rng = domain, archive, model, rng
        self._unit = unit
        self._known = points_of(model.designs)
        self._seen = {point.tobytes() for point in self._known}
        self.leader = int(settle(model.means + 0.5 * model.errors).argmin())
        self._good = self._known[self._diverse_order()]

    def _diverse_order(self) -> Points:
        """Rank the designs, promoting those that lead a neighbourhood of their own."""
        model = self._model
        order = settle(model.means).argsort(kind="stable")[: max(8, len(model.means) // 2)]
        distances = model.embedding[order].distances(model.embedding[order])
        to_better = np.where(np.tri(len(order), k=-1, dtype=bool), distances, np.inf).min(axis=1)
        typical = np.median(to_better[1:]) if len(order) > 1 else 1.0
        merit = (np.arange(len(order)) + 1) / (1 + np.minimum(to_better / (2 * typical + 1e-9), 8))
        return order[settle(merit).argsort(kind="stable")]

    def _parents(self, count: int) -> Points:
        ranks = (min(len(self._good), 30) + 1) ** self._rng.random(count) - 1
        return self._good[ranks.astype(np.int64)]

    def _unseen(self, points: Points) -> Points:
        """Keep each point once, unless it is modelled, set aside, or known to be poor."""
        rows, bar = [], self._model.means[self.leader]
        noise = self._model.noise[self.leader]
        for row, point in enumerate(points):
            if (key := point.tobytes()) not in self._seen:
                self._seen.add(key)
                design = self._archive.find(point)
                if design is None or (
                    design.alive
                    and design.tally.mean / self._unit - 2 * (noise / design.tally.count) ** 0.5
                    <= bar
                ):
                    rows.append(row)
        return points[rows]

    def blind(self, count: int) -> Points:
        """Give neighbours of good designs without asking the model, which may be wrong."""
        return self._unseen(self._domain.neighbours(self._parents(2 * count), self._rng, 1.0))[
            :count
        ]

    def prospects(self, uniform: Points, count: int) -> tuple[Points, Embedding, Floats]:
        """Give new points that the model likes, found by climbing it, and some others."""
        domain, rng, model = self._domain, self._rng, self._model
        base, least = self._known[self.leader], model.means[self.leader]
        batch = np.concatenate(
            [
                uniform,
                domain.neighbours(self._parents(count), rng, 1.0),
                domain.blends(self._parents(count // 2), self._good[:30], rng),
            ]
        )
        found = []
        for climb in range(_CLIMBS + 1):
            points = self._unseen(batch)
            embedding = model.embed(points)
            means = settle(model.predict(embedding))
            found.append((points, embedding, means))
            better = points[means.argsort(kind="stable")][: (means < least).sum()]
            combined = domain.combine(base, better[:24])
            if len(combined):
                found.append(
                    (combined, joined := model.embed(combined), settle(model.predict(joined)))
                )
                points, means = np.concatenate([points, combined]), np.append(means, found[-1][2])
                kept = [row for row, point in enumerate(combined) if len(self._unseen(point[None]))]
                found[-1] = (combined[kept], joined[np.array(kept, np.int64)], found[-1][2][kept])
            if len(means) and means.min() < least:
                base, least = points[means.argmin()], means.min()
            if climb < _CLIMBS:
                bases = np.tile(base, (count, 1))
                batch = np.concatenate(
                    [
                        domain.neighbours(bases, rng, 0.5 ** (2 * climb + 1)),
                        domain.blends(bases[: count // 4], self._good[:30], rng),
                    ]
                )
        points, means = np.concatenate([f[0] for f in found]), np.concatenate([f[2] for f in found])
        order = means.argsort(kind="stable")
        rest = order[count // 2 :]
        weights = 1 / (np.arange(len(rest)) + count)
        others = rest[np.argsort(rng.standard_exponential(len(rest)) / weights)[: count // 2]]
        kept_rows = np.append(order[: count // 2], others)
        return (
            points[kept_rows],
            Embedding.stack([f[1] for f in found])[kept_rows],
            means[kept_rows],
        )

    def share_out(self, uniform: Points, slots: int, depth: int) -> Plan:
        """Give each slot to the design that is best in one draw from the model's beliefs.

        A slot is worth up to ``depth`` replications, where noise makes that many useful.
        """
        model, rng = self._model, self._rng
        points, embedding, predicted = self.prospects(uniform, max(_PROSPECTS, min(2 * slots, 600)))
        hope = settle(model.means - 2 * model.errors)
        hope[self.leader] = -np.inf
        known = hope.argsort(kind="stable")[:_CONTENDERS]
        means = np.append(model.means[known], predicted)
        covariance = model.covariance(known, embedding)
        draws = means + rng.standard_normal((slots, len(means))) @ _root(covariance).T * P(
            "TEMP", 1.0
        )
        doubt = np.maximum(covariance.diagonal() + covariance[0, 0] - 2 * covariance[0], 0.1)
        noise = np.append(model.noise[known], np.full(len(points), model.noise[self.leader]))
        counts = np.append(model.counts[known], np.zeros(len(points), np.int64))
        doubt[0] = np.median(doubt[np.argsort(means)[:8]])
        worth = model.unshared * noise / doubt
        each = np.clip(np.round(worth / 4), 1, depth).astype(np.int64)
        room = np.where(counts > 0, np.maximum(1, counts // each), np.clip(worth / each / 2, 1, 4))
        room[(counts > 1) & (model.unshared * noise < 0.01 * counts)] = 0
        picks = _pick(settle(draws), room.astype(np.int64), rng)
        regret = float((draws[:, 0] - draws.min(axis=1)).mean())
        more = picks * each
        # One replication says nothing of the noise, so the best few always get a second.
        more[: min(len(known), 4)] += (counts + more)[: min(len(known), 4)] == 1
        return Plan(np.concatenate([self._known[known], points])[more > 0], more[more > 0], regret)


def settle(values: Floats) -> Floats:
    """Round away the last digits, in which machines may differ, before values are compared."""
    return values.round(4)


def _root(covariance: Floats) -> Floats:
    jitter = 1e-6
    while True:
        try:
            return np.linalg.cholesky(covariance + jitter * np.eye(len(covariance)))
        except np.linalg.LinAlgError:
            jitter *= 30


def _pick(draws: Floats, room: Points, rng: np.random.Generator) -> Points:
    """Count the wins of each design. The leader, first, mostly yields to its best challenger."""
    picks = np.zeros(len(room), np.int64)
    closed = np.where(room > 0, 0.0, np.inf)
    for draw, challenge in zip(draws, rng.random(len(draws)) < _CHALLENGE, strict=True):
        draw = draw + closed
        if challenge and len(draw) > 1 and np.isfinite(draw[1:]).any():
            draw[0] = np.inf
        if np.isfinite(draw[winner := draw.argmin()]):
            picks[winner] += 1
            if picks[winner] >= room[winner]:
                closed[winner] = np.inf
    return picks
