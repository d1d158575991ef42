"""Replications on their way from the simulator to the evidence."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from nestopt.problem.goals import Goal
from nestopt.problem.goals.rounds import joined
from nestopt.problem.purposes import Purpose
from nestopt.problem.replies import Failure, Outputs
from nestopt.problem.space.nodes import Mask, Points
from nestopt.search.evidence.designs import Replications
from nestopt.search.stats.special import Floats


class Replies:
    """What has come back of ``count`` replications that were bought for one purpose.

    In a study with scenarios each row is a round, and ``singles`` has the replications themselves.
    ``wanted`` then marks the scenarios to run in each row, which are by default all. A row has
    samples only if all of those have worked.

    Attributes:
        samples: One row for each replication, with the terms of the goal. A row is NaN until its
            reply has come, and stays so if the replication failed.
        purpose: Why the replications were bought.
        outputs: The named outputs, by row.
        failures: Why replications failed, by row.
        on_arrival: If it is set, rows are filled in as they finish, and it hears their numbers.
    """

    def __init__(
        self, count: int, goal: Goal, purpose: Purpose, wanted: Mask | None = None
    ) -> None:
        self.samples: Floats = np.full((count, goal.term_count), np.nan)
        self.purpose = purpose
        self.outputs: dict[int, Outputs] = {}
        self.failures: dict[int, Failure] = {}
        self.on_arrival: Callable[[Sequence[int]], None] | None = None
        self.singles: Singles | None = None
        if goal.scenarios:
            wanted = np.ones((count, goal.round_size), bool) if wanted is None else wanted
            self.singles = Singles(goal, purpose, wanted)

    @property
    def worked(self) -> Mask:
        """Which replications have given their numbers."""
        return ~np.isnan(self.samples[:, 0])

    def copy_rows(self, start: int, source: "Replies", rows: range) -> None:
        """Copy some rows of other replies, to the rows from ``start`` on."""
        self.samples[start : start + len(rows)] = source.samples[rows.start : rows.stop]
        for own, row in enumerate(rows, start):
            if row in source.outputs:
                self.outputs[own] = source.outputs[row]
            if row in source.failures:
                self.failures[own] = source.failures[row]

    def fill_from_singles(self, rounds: slice) -> None:
        """Bring some rows up to date with the replies to their single replications."""
        singles = self.singles
        assert singles is not None
        own = singles.within(rounds)
        shape = rounds.stop - rounds.start, singles.round_size, singles.samples.shape[1]
        by_scenario = np.full(shape, np.nan)
        by_scenario[singles.rounds[own] - rounds.start, singles.scenarios[own]] = singles.samples[
            own
        ]
        self.samples[rounds] = joined(by_scenario)

        unanswered = own.start + np.flatnonzero(np.isnan(singles.samples[own, 0]))
        self.samples[singles.rounds[unanswered]] = np.nan
        for single in unanswered.tolist():
            failure = singles.failures.get(single)
            row = int(singles.rounds[single])
            if failure is not None and (failure.infeasible or row not in self.failures):
                self.failures[row] = failure

    def by_design(self, count: int, who: Points, places: Points) -> Iterator[list[Replications]]:
        """Give the replications of each of ``count`` designs in turn, by scenario.

        Row i belongs to the design with the number ``who[i]``, and ran at ``places[i]``.
        """
        singles = self.singles
        if singles is None:
            yield from ([found] for found in self._by_owner(count, who, places))
            return
        keys = who[singles.rounds] * singles.round_size + singles.scenarios
        cells, owners = np.unique(keys, return_inverse=True)
        by_design: list[list[Replications]] = [[] for _ in range(count)]
        by_cell = singles._by_owner(len(cells), owners, places[singles.rounds])
        for key, found in zip(cells.tolist(), by_cell, strict=True):
            number, scenario = divmod(key, singles.round_size)
            by_design[number].append(found._replace(scenario=scenario))
        yield from by_design

    def _by_owner(self, count: int, who: Points, places: Points) -> Iterator[Replications]:
        outputs: list[dict[int, Outputs]] = [{} for _ in range(count)]
        for row, named in self.outputs.items():
            outputs[who[row]][int(places[row])] = named

        failures: list[dict[int, Failure]] = [{} for _ in range(count)]
        for row, failure in self.failures.items():
            # An exception would keep its frames alive, and all that they hold.
            failures[who[row]][int(places[row])] = replace(failure, cause=None)

        rows = np.flatnonzero(self.worked)
        rows = rows[who[rows].argsort(kind="stable")]
        sizes = np.bincount(who[rows], minlength=count).tolist()
        start = 0
        for number, size in enumerate(sizes):
            own = rows[start : start + size]
            start += size
            yield Replications(
                places=places[own],
                samples=self.samples[own],
                purposes=np.full(size, self.purpose, np.int8),
                outputs=outputs[number],
                failures=failures[number],
            )


class Singles(Replies):
    """The single replications that make up some rounds, one round after another.

    Attributes:
        rounds: The row of the round that each belongs to.
        scenarios: The index of each one's scenario.
        goal: The goal within one scenario, whose terms they have.
        round_size: How many scenarios there are.
    """

    def __init__(self, goal: Goal, purpose: Purpose, wanted: Mask) -> None:
        self.rounds, self.scenarios = np.nonzero(wanted)
        self.goal = goal.in_one_scenario()
        self.round_size = goal.round_size
        super().__init__(len(self.rounds), self.goal, purpose)

    def within(self, rounds: slice) -> slice:
        """Give the rows of those that belong to some rounds."""
        start, stop = np.searchsorted(self.rounds, [rounds.start, rounds.stop]).tolist()
        return slice(start, stop)
