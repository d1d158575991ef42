"""One batch of independent replications, each on its own seed.

What happens to a replication that fails depends on `on_failure`. Under "infeasible" its design is
set aside. Under "skip" it is run again on another seed, and its design is set aside only if the
simulator calls it infeasible or it fails clearly more often than it succeeds.

Notation: n replications, called rows, of designs with d columns.
    points        (n, d)  the design of each row
    keys          (n,)    the hash of each design
    seed_indices  (n,)    the position of each row's seed among the seeds of the search
    losses        (n,)    the result of each row, NaN while it has none
"""

from collections.abc import Set as AbstractSet

import numpy as np
from numpy.typing import NDArray

from nestopt.backends.seeds import FIRST_SEARCH_PLACE
from nestopt.problem.goals.statistics.summaries import LARGE_SAMPLE
from nestopt.problem.purposes import Purpose
from nestopt.problem.space.nodes import Mask, Points
from nestopt.search.context import Context
from nestopt.search.evidence.failures import MOST_TRIES, excess_to_set_aside
from nestopt.search.evidence.replies import Replies
from nestopt.search.rinott.leaderboard import design_keys
from nestopt.search.stats.special import Floats

#: Each retry of a row moves its seed index on by this much, far past the indices of other rows.
RETRY_SEED_STRIDE = FIRST_SEARCH_PLACE


class Sample:
    """A batch of replications that is prepared in a thread, and then run.

    Args:
        context: What the parts of this run share.
        points: The design of each row.
        seed_indices: The seed index of each row.
        set_aside: The keys of the designs that must not be simulated. Their rows stay NaN.

    Attributes:
        points: The design of each row.
        losses: The result of each row.
        replications: How many replications have been run, retries included.
        ruled_out: The keys of the designs that should be set aside after this batch.
    """

    def __init__(
        self, context: Context, points: Points, seed_indices: Points, set_aside: AbstractSet[int]
    ) -> None:
        self.points = points
        self.losses = np.full(len(points), np.nan)
        self.replications = 0
        self.ruled_out: list[int] = []
        self._context = context
        self._keys = design_keys(points)
        self._seed_indices = seed_indices
        # A slice avoids copying the arrays in the usual case, where every row is run.
        self._rows_to_run: slice | Points = slice(None)
        if set_aside:
            is_allowed = [key not in set_aside for key in self._keys.tolist()]
            self._rows_to_run = np.flatnonzero(is_allowed)
        self._seeds = context.seeds.search(seed_indices[self._rows_to_run])
        # A row is listed once for each time that it failed.
        self._failed_rows: list[int] = []
        self._infeasible_rows: list[int] = []

    async def run(self, lanes: int, max_retries: float) -> None:
        """Run the replications, and deal with those that fail.

        Args:
            lanes: The number of concurrent requests into which the batch is divided.
            max_retries: How many replications may be run in place of failed ones, in all.
        """
        failed_rows = await self._run_rows(self._rows_to_run, self._seeds, lanes)
        if self._context.budget.on_failure != "skip":
            self.ruled_out = self._keys[np.isnan(self.losses)].tolist()
        elif failed_rows:
            await self._retry(np.array(failed_rows), max_retries)
            self._rule_out_failing_designs()

    def finished(self) -> tuple[Points, Points, Floats]:
        """Return the points, keys and losses of every attempt so far, with NaN for a failure."""
        succeeded = ~np.isnan(self.losses)
        if succeeded.all() and not self._failed_rows:
            return self.points, self._keys, self.losses
        failed_rows = np.array(self._failed_rows, np.int64)
        rows = np.append(np.flatnonzero(succeeded), failed_rows)
        losses = np.append(self.losses[succeeded], np.full(len(failed_rows), np.nan))
        return self.points[rows], self._keys[rows], losses

    async def _run_rows(
        self, rows: slice | Points, seeds: NDArray[np.uint32], lanes: int
    ) -> list[int]:
        """Run some rows once each, and return those that failed."""
        goal = self._context.goal
        replies = Replies(len(seeds), goal, Purpose.SEARCH)
        try:
            await self._context.buy(self.points[rows], seeds, replies, lanes)
        finally:
            # A cancelled batch keeps the results that have arrived.
            self.losses[rows] = goal.objectives[0].losses(replies.samples)
        self.replications += len(seeds)
        if not replies.failures:
            return []

        row_of_reply = np.arange(len(self.points))[rows].tolist()
        failed_rows = []
        for reply in sorted(replies.failures):
            failed_rows.append(row_of_reply[reply])
            if replies.failures[reply].infeasible:
                self._infeasible_rows.append(row_of_reply[reply])
        self._failed_rows += failed_rows
        return failed_rows

    async def _retry(self, rows: Points, max_retries: float) -> None:
        """Run failed rows on new seeds, until they succeed or their designs are ruled out."""
        retries_left = max_retries
        for attempt in range(1, MOST_TRIES):
            is_ruled_out = self._rows_of_failing_designs()
            rows = rows[~is_ruled_out[rows]]
            count = int(min(retries_left, len(rows)))
            if count == 0:
                return
            rows = rows[:count]
            retries_left -= count
            seed_indices = self._seed_indices[rows] + attempt * RETRY_SEED_STRIDE
            seeds = self._context.seeds.search(seed_indices)
            failed_again = await self._run_rows(rows, seeds, lanes=1)
            rows = np.array(failed_again, np.int64)

    def _rule_out_failing_designs(self) -> None:
        """Discard all results of the designs that are infeasible or usually fail."""
        is_ruled_out = self._rows_of_failing_designs()
        if is_ruled_out.any():
            self.losses[is_ruled_out] = np.nan
            self.ruled_out = np.unique(self._keys[is_ruled_out]).tolist()
            self._context.count_as_set_aside(np.unique(self.points[is_ruled_out], axis=0))

    def _rows_of_failing_designs(self) -> Mask:
        """Return, for each row, whether its design is infeasible or usually fails."""
        distinct_keys, design_of_row = np.unique(self._keys, return_inverse=True)
        designs = len(distinct_keys)
        successes = np.bincount(design_of_row[~np.isnan(self.losses)], minlength=designs)
        failures = np.bincount(design_of_row[self._failed_rows], minlength=designs)

        if len(self.points) < LARGE_SAMPLE:
            # A small batch can understate the rate, and would set designs aside for bad luck.
            threshold = MOST_TRIES
        else:
            # The designs that mostly succeed show how often a failure is only bad luck.
            mostly_succeeds = successes >= failures
            threshold = excess_to_set_aside(
                int(failures[mostly_succeeds].sum()), int(successes[mostly_succeeds].sum())
            )
        is_failing = failures - successes >= threshold
        is_failing[design_of_row[self._infeasible_rows]] = True
        return is_failing[design_of_row]
