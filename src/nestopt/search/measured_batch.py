"""A batch that works out the terms of a goal from each reply of the simulator."""

import math
from collections.abc import Sequence

import numpy as np

from nestopt.backends.batch import Batch, Outcomes
from nestopt.problem.goals.goal import Goal, with_value
from nestopt.problem.lists import with_list_totals
from nestopt.problem.replies import Failure
from nestopt.problem.theta import Theta


class MeasuredBatch(Batch):
    """A batch for a goal that needs more than the simulator's own value.

    Attributes:
        samples: One row for each replication, and one column for each term of the goal. The
            first column is also the batch's ``values``, and the simulator's own value is kept
            among the outputs.
    """

    __slots__ = ("_goal", "samples")

    def __init__(
        self, goal: Goal, thetas: Sequence[Theta], seeds: Sequence[int], series: object
    ) -> None:
        super().__init__(thetas, seeds, series=series)
        self._goal = goal
        self.samples = np.full((len(seeds), goal.term_count), np.nan)

    def finish(self, positions: Sequence[int], outcomes: Outcomes) -> None:
        measured = Outcomes([math.nan] * len(positions))
        for index, position in enumerate(positions):
            failure = outcomes.failures.get(index)
            # A reply that has outputs and no value may still have all that the goal needs.
            if failure is not None and not failure.only_outputs:
                measured.failures[index] = failure
                continue
            value = outcomes.values[index]
            outputs = outcomes.outputs.get(index)
            terms = self._goal.read(self.thetas[position], value, outputs)
            if isinstance(terms, Failure):
                measured.failures[index] = terms
                continue
            self.samples[position] = terms
            measured.values[index] = terms[0]
            given = with_value(value, outputs)
            measured.outputs[index] = with_list_totals(given, self._goal.outputs)
        super().finish(positions, measured)
