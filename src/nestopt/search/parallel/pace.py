"""How large a stage is when the search follows its workers, and how much it may still order."""

import math

from nestopt.search.adaptive.descent import Descent
from nestopt.search.adaptive.pace import MAX_DESIGNS_IN_A_STAGE, Pace, StageSize
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.context import Context
from nestopt.search.workforce import Workforce


class ParallelPace(Pace):
    """The pace of a run that follows a ``workforce``.

    Attributes:
        shares: The workers that each descent is to keep busy.
        seconds_to_search: The time until the final selection begins.
    """

    def __init__(self, context: Context, workforce: Workforce, tuning: Tuning) -> None:
        super().__init__(context, width=None, may_overlap=True, tuning=tuning)
        self.shares: dict[Descent, int] = {}
        self.seconds_to_search = math.inf
        self._workforce = workforce

    @property
    def is_wide(self) -> bool:
        return super().is_wide or self._workforce.size >= self._tuning.default_width

    @property
    def iteration_size(self) -> int:
        return max(super().iteration_size, self._workforce.size)

    @property
    def allowance(self) -> float:
        workforce = self._workforce
        in_time = workforce.replications_within(self.seconds_to_search)
        if self._context.budget.worked:
            in_time = min(in_time, workforce.startable)
        return min(self.allowance_of_the_budget, max(1, in_time))

    @property
    def allowance_of_the_budget(self) -> float:
        """The replications that the search may still order, if it has the time."""
        return super().allowance

    def generation(self, descent: Descent) -> int:
        """Give the replications of one step, which are at least the descent's share of workers."""
        return max(super().generation(descent), self._share(descent))

    def _share(self, descent: Descent) -> int:
        return self.shares.get(descent, self._workforce.size)

    def _wanted_size(self, descent: Descent) -> StageSize:
        """Size a stage to feed a part of the descent's workers, and all that would wait."""
        workforce = self._workforce
        share = self._share(descent)
        stages, _ = self._tuning.stages_under_way
        replications = max(math.ceil(share / stages), min(share, workforce.room), workforce.lead)
        if workforce.run_time is None:
            return StageSize(replications, 1)

        # In a long run on few workers, the larger stages of a planned run save planning.
        planned = super()._wanted_size(descent)
        overlapping_share = 1 if self.overlap > 1 else self._tuning.stage_share
        of_a_planned_run = math.ceil(planned.designs * planned.repeats * overlapping_share)
        replications = max(replications, of_a_planned_run)

        # The surrogate holds only so many designs, so further workers give each more seeds.
        for_the_workers = min(share / MAX_DESIGNS_IN_A_STAGE, self._useful_seeds(descent))
        repeats = max(planned.repeats, int(for_the_workers))
        return StageSize(min(math.ceil(replications / repeats), MAX_DESIGNS_IN_A_STAGE), repeats)
