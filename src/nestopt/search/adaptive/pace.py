"""How large a stage is, and how many replications the search may still order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from nestopt.problem.goals import Goal
from nestopt.problem.goals.statistics.summaries import OfItems
from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.seeding import Order
from nestopt.search.adaptive.stages import Stage
from nestopt.search.adaptive.tuning import TUNING, Tuning
from nestopt.search.context import Context
from nestopt.search.finalists import measuring
from nestopt.search.surrogate.influence import telling_share

# A stage compares at least a pair of designs. The most bounds the time that planning one takes.
_MIN_WIDTH = 2
MAX_DESIGNS_IN_A_STAGE = 96
# An event of chance p shows within 3 / p tries, 19 times in 20.
_RULE_OF_THREE = 3


@dataclass(frozen=True)
class StageSize:
    """So many ``designs``, with ``repeats`` seeds each."""

    designs: int
    repeats: int


def width_for(workers: int) -> int:
    """Give the width that keeps so many workers busy. The slowest of more replies is slower."""
    stages, _ = TUNING.stages_under_way
    width = stages * workers
    if width > TUNING.default_width:
        width *= 2
    return max(TUNING.min_overlapped_width, width)


class Pace:
    """The pace of one run, whose ``width`` the user may have set.

    Attributes:
        ordered: The replications that the study has had, or has under way.
        race_reserve: The rounds (``search/budget.py``) that are left for the final race.
        neighbours_reserve: Those that are left for the test of local optimality.
        pairs: The pairs of replications that the gain on today's design calls for.
    """

    def __init__(
        self, context: Context, width: int | None, may_overlap: bool, tuning: Tuning
    ) -> None:
        self.ordered = context.budget.replications.spent
        self.race_reserve = 0
        self.neighbours_reserve = 0
        self.pairs = 0.0
        self._context = context
        self._tuning = tuning
        self._given_width = width
        self._may_overlap = may_overlap
        self._available = context.budget.replications.remaining
        self._collected = 0
        self._faults = 0
        self._tail_share = _least_telling_share(context.goal)

    def begin(self) -> None:
        """Start from what has really been spent, since a cancel may have withdrawn some orders."""
        self.ordered = self._context.budget.replications.spent

    def count_faults(self, stage: Stage) -> None:
        """Note how many of a collected stage's replications failed."""
        self._collected += len(stage)
        self._faults += sum(
            not failure.infeasible for failure in stage.single_replies.failures.values()
        )

    @property
    def rounds_left(self) -> float:
        """The whole rounds that the budget has beyond what is ordered."""
        budget = self._context.budget
        limit = budget.replications.limit
        return math.inf if limit is None else (limit - self.ordered) // budget.round_size

    @property
    def width(self) -> int:
        """The replications under way at once. A small budget is better spent in small steps."""
        if self._given_width is not None:
            return self._given_width
        affordable = min(self._available, self._context.budget.expected)
        if affordable >= self._tuning.wide_budget:
            return self._tuning.default_width
        return max(_MIN_WIDTH, round(affordable / self._tuning.stages_per_budget))

    @property
    def is_wide(self) -> bool:
        """Whether it can afford to sample every region, and to plan before all results are in."""
        if self._given_width is not None:
            return self._given_width >= self._tuning.min_overlapped_width
        return self.width >= self._tuning.default_width

    @property
    def overlap(self) -> int:
        """The stages under way at once."""
        if not (self.is_wide and self._may_overlap):
            return 1
        usual, most = self._tuning.stages_under_way
        return most if self.width >= self._tuning.selection.very_wide_width else usual

    @property
    def iteration_size(self) -> int:
        """The least replications in an iteration."""
        return max(self._tuning.min_overlapped_width, self.width)

    @property
    def allowance(self) -> float:
        """The replications that the search may still order."""
        limit = self._context.budget.replications.limit
        if limit is None:
            return math.inf
        working_share = max(0.5, 1 - self._faults / max(1, self._collected))
        for_selection = measuring(self._context, self.pairs) + self.race_reserve
        rounds = int((for_selection + self.neighbours_reserve) / working_share)
        reserve = rounds * self._context.budget.round_size
        # The search always gets one replication, or there would be no design to measure.
        return limit - self.ordered - min(reserve, max(0, self._available - 1))

    def generation(self, descent: Descent) -> int:
        """Give the replications within which a descent can be expected to take a step."""
        for_a_slope = self._tuning.designs_for_a_slope(self._context.domain.dimensions)
        size = self._wanted_size(descent)
        under_way = self.overlap * size.designs * size.repeats
        for_a_slope = min(for_a_slope, self._tuning.default_width)
        # A step must be tried in each scenario that ties at the optimum. By Carathéodory's theorem,
        # one more scenario than there are variables is enough to fix that optimum.
        scenarios = min(self._context.goal.round_size, self._context.domain.dimensions + 1)
        return scenarios * max(for_a_slope, under_way, self._to_see_the_tails(descent))

    def _to_see_the_tails(self, descent: Descent) -> int:
        """Give the replications within which a seed can be expected in the tail of every measure.

        Until one comes, a lack of progress says nothing. But no more are needed than would measure
        one design to within its unit.
        """
        if self._tail_share is None or descent.noise is None:
            return 0
        seeds = _RULE_OF_THREE / self._tail_share
        return int(min(seeds * self._tuning.block_size[1], descent.noise.total))

    def next_size(self, descent: Descent) -> StageSize:
        """Give the size of the next stage, within the allowance."""
        wanted = self._wanted_size(descent)
        repeats = int(max(1, min(wanted.repeats, self.allowance / wanted.designs)))
        return StageSize(int(min(wanted.designs, self.allowance // repeats)), repeats)

    def affordable(self, orders: Sequence[Order]) -> list[Order]:
        """Cut orders down to the allowance."""
        kept = []
        left = self.allowance
        for order in orders:
            count = int(min(len(order.places), left))
            if count:
                kept.append(replace(order, places=order.places[:count]))
                left -= count
        return kept

    def _wanted_size(self, descent: Descent) -> StageSize:
        """The stages of a wide run grow as it goes on, and under noise a design gets more seeds."""
        tuning = self._tuning
        replications = self.width
        if self.overlap > 1:
            replications = math.ceil(self.width * tuning.stage_share)
        if not self.is_wide:
            return StageSize(replications, 1)

        run_length = self.ordered - self._context.budget.replications.carried
        descent_seeds = _power_of_two(descent.spent / tuning.seed_doubling_length)
        late_seeds = 1
        if self._context.budget.replications.limit is not None:
            late_seeds = _power_of_two(run_length / tuning.late_run_length) ** 2
            late_seeds = min(late_seeds, tuning.max_late_seeds)
        useful_seeds = self._useful_seeds(descent)
        descent_seeds = max(descent_seeds, self._seeds_for_a_tail(descent, useful_seeds))
        repeats = int(min(max(descent_seeds, late_seeds), useful_seeds))

        # A stage is at least one full block, and gains a block as often as the seeds first double.
        block = tuning.block_size[1]
        grown = block * run_length / (2 * tuning.seed_doubling_length)
        grown = min(grown, MAX_DESIGNS_IN_A_STAGE)
        replications = max(replications, block * descent_seeds, int(grown * late_seeds))
        most_designs = max(MAX_DESIGNS_IN_A_STAGE, self.width)
        return StageSize(min(math.ceil(replications / repeats), most_designs), repeats)

    def _useful_seeds(self, descent: Descent) -> float:
        """More seeds than these would measure a design more finely than any plan needs."""
        noise = descent.noise.total if descent.noise else 0
        return 1 + noise / self._tuning.selection.resolution**2

    def _seeds_for_a_tail(self, descent: Descent, useful_seeds: float) -> int:
        """Give a design enough seeds for about one in the tail, so that blocks are alike in noise.

        The stages under way stay a modest share of what the descent has had so far.
        """
        if self._tail_share is None:
            return 1
        under_way = self._tuning.persistence * descent.spent
        affordable = under_way / (self.overlap * self._tuning.block_size[1])
        wanted = min(1 / self._tail_share, useful_seeds, self._tuning.max_late_seeds)
        return _power_of_two(min(wanted, affordable))


def _least_telling_share(goal: Goal) -> float | None:
    """Give the least share of the items that carries a measure, or None if all are about means."""
    summaries = [summary for measure in goal.measures for summary in measure.statistic.summaries]
    shares = [telling_share(summary) for summary in summaries if isinstance(summary, OfItems)]
    return min(shares, default=None)


def _power_of_two(number: float) -> int:
    """Round down to a power of two, and to no less than 1."""
    return 1 << int(math.log2(max(1, number)))
