"""NPAdaptive's way of comparing regions: one stage of uniform and guided points, on a shared archive."""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.search.archive import OPENING, Archive, Design, points_of
from nestopt.search.contest import contest
from nestopt.search.descent import Descent
from nestopt.search.model import one_core
from nestopt.search.planner import Plan, Planner, P, settle
from nestopt.search.selection import neighbours_of, reserve
from nestopt.search.strategy import Candidate, Context, Strategy, Verdict, off_loop
from nestopt.simulation.budget import BudgetSpent
from nestopt.space.nodes import Node, Points, Source
from nestopt.stats.race import Belief
from nestopt.stats.rules import Rule
from nestopt.stats.special import Floats
from nestopt.stats.tally import Tally

_UNIFORM_TRIES = 300


class Adaptive(Strategy):
    """Descends from the root again and again, until new descents find nothing better."""

    subregions = 2

    def __init__(self, context, width, common_seeds, start, rule) -> None:
        self.width, self.common_seeds = width, common_seeds
        self._context, self._start, self._rule = context, start, rule
        self._archive = Archive()
        self._descent = Descent(context, common_seeds)
        self._hall: dict[Design, Candidate] = {}
        self._champions: list[Design] = []
        self._best: Candidate | None = None
        self._stage = self._fruitless = 0
        self._regret = math.inf

    async def compare(self, regions: Sequence[Source], path: Sequence[Node]) -> Verdict:
        allowance = self._context.purse.remaining - reserve(self._context)
        if allowance < 1:
            raise BudgetSpent
        self._stage += 1
        rng = self._context.rng(self._stage)
        orders = await off_loop(self._plan, regions, path[0], allowance, rng)
        await self._simulate(orders)
        return await off_loop(self._judge, orders, regions, path, rng)

    def _plan(self, regions, root, allowance, rng):
        descent = self._descent
        width = self.width
        model = descent.model
        share = 1 if model is None else 0.5 if descent.stages < 2 else P("UNI", 0.1)
        n = max(len(regions), int(share * width))
        uniform = [root.look_for(n - len(regions), rng, _UNIFORM_TRIES if model else 10**5)] + [
            r.look_for(1, rng, _UNIFORM_TRIES) for r in regions
        ]
        points = np.concatenate(uniform)
        if self._stage == 1 and self._start:
            points = np.concatenate([self._start, self._start, points])
        counts = np.ones(len(points), np.int64)
        if model is not None:
            with one_core():
                planner = Planner(
                    self._context.domain, self._archive, model, self._context.indifference, rng
                )
                blind = planner.blind(int(width * P("BLIND", 0.15)))
                plan = planner.share_out(
                    root.look_for(30, rng, _UNIFORM_TRIES),
                    max(1, width - len(points) - len(blind)),
                    1 + descent.spent // int(P("DEPTH", 1000)),
                )
            self._regret = plan.regret
            points = np.concatenate([plan.points, blind, points])
            counts = np.concatenate([plan.counts, np.ones(len(blind), np.int64), counts])
        orders: dict[Design, int] = {}
        for point, count in zip(points, counts.tolist()):
            count = int(min(count, allowance))
            if count and (design := self._archive.enter(point, self._stage)).alive:
                orders[design] = orders.get(design, 0) + count
                allowance -= count
        return orders

    async def _simulate(self, orders: dict[Design, int]) -> None:
        if not orders:
            return
        counts = list(orders.values())
        if self.common_seeds:
            places = np.array(
                [p for design, count in orders.items() for p in design.next_places(count)]
            )
        else:
            places = self._context.purse.spent + np.arange(sum(counts))
        points = np.repeat(points_of(orders), counts, axis=0)
        values = (await self._context.buy(points, self._context.seeds.search(places))).tolist()
        start = 0
        for design, count in orders.items():
            design.add(values[start : start + count])
            start += count
        self._descent.spent += start

    def _judge(self, orders, regions, path, rng):
        descent = self._descent
        with one_core():
            descent.update(list(orders), rng)
        current = descent.candidates(1)
        ranking = self._ranking(current)
        self._best = ranking[0] if ranking else None
        records = tuple(self._context.record(r, Tally(), 0, None) for r in regions)
        if not current:
            return Verdict(records, len(regions) - 1)
        leader = next(iter(current))
        if os.environ.get("TRACE"):
            m = descent.model
            print(
                self._stage,
                self._context.purse.spent,
                "new",
                sum(d.tally.count == c for d, c in orders.items()),
                "n",
                leader.tally.count,
                f"gap {TRACE(self._context.domain.decode(leader.point[None])[0]):.2f} reg {self._regret:.2f} st {descent.stalled} noise {np.median(m.noise):.1f}",
                np.log10(m.weights).round(1).tolist(),
            )
        if (
            descent.stalled >= P("STALL", 5) and self._regret < P("REG", 1.0)
        ) or descent.stalled >= P("STALL2", 25):
            self._hall |= descent.candidates(6)
            self._champions.append(leader)
            self._descent = Descent(self._context, self.common_seeds)
            self._regret = math.inf
            if self._context.purse.budget is None and len(self._champions) >= 3:
                self.finished = "converged"
        chosen = next(
            (
                i
                for i, r in enumerate(regions)
                if isinstance(r, Node) and r.contains(leader.point[None])[0]
            ),
            len(regions) - 1,
        )
        return Verdict(records, chosen)

    def _ranking(self, current):
        everyone = [c for d, c in (self._hall | current).items() if d.alive]
        return sorted(everyone, key=lambda c: c.belief.mean + c.belief.error)

    def best(self, most_visited):
        return self._best

    def shortlist(self, most_visited, count):
        current = self._descent.candidates(8)
        ranking = self._ranking(current)
        if not ranking:
            return []
        best = ranking[0]
        rest = sorted(
            ranking[1:],
            key=lambda c: (
                (c.belief.mean - best.belief.mean)
                / (math.hypot(c.belief.error, best.belief.error) + 0.1 * self._context.indifference)
            ),
        )
        chosen = {c.point.tobytes(): c for c in [best, *rest[: count - 3]]}
        for point in neighbours_of(self._context, best.point):
            d = self._archive.find(point)
            if len(chosen) < count and (d is None or d.alive):
                chosen.setdefault(
                    point.tobytes(),
                    Candidate(
                        point,
                        Belief(
                            best.belief.mean + 3 * self._context.indifference,
                            3 * self._context.indifference,
                            np.empty(0),
                        ),
                    ),
                )
        return list(chosen.values())

    def set_aside(self, points):
        for point in points:
            self._archive.enter(point, 0).alive = False


import os

TRACE = None
