"""The final selection: a race on fresh seeds, then a sample of the winner that chose nothing."""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.result import Finalist
from nestopt.search.strategy import Candidate, Context, off_loop
from nestopt.space.nodes import Points
from nestopt.stats.intervals import Shape, half_width, mean_interval
from nestopt.stats.race import FIRST_LOOK, Race
from nestopt.stats.rules import Counts
from nestopt.stats.special import Floats
from nestopt.stats.tally import Tally

MOST_FINALISTS = 10
UNKNOWN = (-math.inf, math.inf)
_SHARE = 0.25
_SMALL_SHARE = 0.5
_SMALL_RESERVE = 150
_LEAST_CONFIRMATION = 30
_CONFIRMATION_SHARE = 0.03
_MOST_IN_A_STAGE = 1_000_000


def reserve(context: Context) -> int:
    """Give the replications that the search must leave for the final selection."""
    if context.confidence is None or (budget := context.purse.budget) is None:
        return 0
    return int(max(_SHARE * budget, min(_SMALL_SHARE * budget, _SMALL_RESERVE)))


def affordable_finalists(context: Context) -> int:
    """Give how many finalists could each get a first look, with as much left again."""
    return int(max(2, min(MOST_FINALISTS, context.purse.remaining / (1.5 * FIRST_LOOK))))


def neighbours_of(context: Context, point: Points) -> Points:
    """Give the designs next to one, those that turn up most often first."""
    found = context.domain.neighbours(np.tile(point, (200, 1)), context.rng(0, 0), 0.0)
    distinct, counts = np.unique(found[(found != point).any(axis=1)], axis=0, return_counts=True)
    return distinct[np.argsort(-counts, kind="stable")]


class Selection:
    """One final selection. Its seeds are the final ones from ``first_place`` on."""

    def __init__(
        self,
        context: Context,
        candidates: Sequence[Candidate],
        confidence: float,
        common_seeds: bool,
        first_place: int,
    ) -> None:
        self.points = np.array([candidate.point for candidate in candidates])
        self.race = Race([c.belief for c in candidates], confidence, context.indifference)
        self.next_place = first_place
        self._context, self._candidates, self._confidence = context, candidates, confidence
        self._common_seeds, self._first_place = common_seeds, first_place
        self._confirmation: Floats = np.empty(0)
        self.winner: int | None = 0

    async def run(self, width: int) -> None:
        """Race the finalists and confirm the winner, as far as the budget allows."""
        purse = self._context.purse
        while self.winner is not None:
            held = min(self._confirmation_size(), purse.remaining // 4)
            while self.winner is not None:
                allowance = min(purse.remaining - held, math.inf)
                more = await off_loop(self.race.next_stage, width, allowance)
                if not more.any():
                    break
                await self._run_stage(np.minimum(more, _MOST_IN_A_STAGE))
            if self.winner is None or await self._confirm(self.winner):
                return

    async def _run_stage(self, more: Counts) -> None:
        k = len(more)
        who = np.repeat(np.arange(k), more)
        numbers = np.concatenate([len(self.race.values[i]) + np.arange(more[i]) for i in range(k)])
        places = self._first_place + 2 * (numbers if self._common_seeds else numbers * k + who)
        self.next_place = max(self.next_place, int(places.max()) + 2)
        values = await self._context.buy(self.points[who], self._context.seeds.final(places))
        await off_loop(self._take, np.split(values, more.cumsum()[:-1]))

    def _take(self, values: Sequence[Floats]) -> None:
        self.race.add(values)
        self.winner = self.race.leader() if self.race.entered else None

    def _confirmation_size(self) -> int:
        """Aim at an interval of ± the indifference, at a small share of the run's cost."""
        assert self.winner is not None
        seen = np.append(self._candidates[self.winner].belief.values, self.race.values[self.winner])
        shape, tally = self.race.shape, Tally.of(seen)
        if tally.count > 1 and not (tally.variance or shape.jump):
            return FIRST_LOOK
        least = _LEAST_CONFIRMATION * min(4, 1 + shape.skew + bool(shape.jump))
        wanted = 4 * tally.variance / self._context.indifference**2
        return int(max(least, min(wanted, _CONFIRMATION_SHARE * self._context.purse.spent)))

    async def _confirm(self, winner: int) -> bool:
        """Sample the winner on the odd places, which no race uses. False if it then fails."""
        count = int(min(self._confirmation_size(), self._context.purse.remaining))
        places = self.next_place + 2 * np.arange(count) + 1
        self.next_place += 2 * count
        points = np.tile(self.points[winner], (count, 1))
        values = await self._context.buy(points, self._context.seeds.final(places))
        if np.isnan(values).any():
            self._take([values[: count * (i == winner)] for i in range(len(self.points))])
            return False
        self._confirmation = values
        return True

    def leader(self) -> Candidate | None:
        """Give the finalist that leads, as the search knew it."""
        return None if self.winner is None else self._candidates[self.winner]

    def finalists(self) -> tuple[Finalist, ...]:
        """Give the winner, then the others from the best down."""
        winner, sign = self.winner, self._context.purse.sign
        assert winner is not None
        raced, thetas = self.race.values, self._context.domain.decode(self.points)
        mean, interval = self._estimate(winner)
        rows = [(winner, mean, interval, len(raced[winner]) + len(self._confirmation))]
        for i in self.race.entered:
            if i != winner and len(differences := self.race.differences(i, winner)):
                # Placed by its paired difference from the winner, which common seeds make sharp.
                centre = mean + Tally.of(differences).mean
                own = half_width(differences, self._confidence, self.race.shape)
                radius = math.hypot(own, (interval[1] - interval[0]) / 2)
                rows.append((i, centre, (centre - radius, centre + radius), len(raced[i])))
        return tuple(
            Finalist(thetas[i], sign * centre, (low, high) if sign > 0 else (-high, -low), count)
            for i, centre, (low, high), count in [rows[0], *sorted(rows[1:], key=lambda r: r[1])]
        )

    def _estimate(self, winner: int) -> tuple[float, tuple[float, float]]:
        values, raced = self._confirmation, self.race.values[winner]
        belief = self._candidates[winner].belief
        if not len(values):
            return Tally.of(raced).mean if len(raced) else belief.mean, UNKNOWN
        sign = self._context.purse.sign
        own = Shape.of([sign * np.concatenate([belief.values, raced, values])])
        shared = self.race.shape
        shape = Shape(
            max(own.skew, shared.skew), max(own.jump, shared.jump), own.binary and shared.binary
        )
        low, high = mean_interval(sign * values, self._confidence, shape)
        return Tally.of(values).mean, (low, high) if sign > 0 else (-high, -low)
