"""The budget of a run, which is also the run's only way to its simulator.

Every replication is bought through ``Budget.buy``, so no other code changes the budget's figures.

A user's budget counts replications. In a study with scenarios the engine counts *rounds*, each of
which runs a design in every scenario, so a ``Budget`` gives its figures in whole rounds. Without
scenarios a round is one replication. ``Budget.replications`` has the figures that users see.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import anyio

from nestopt.backends.backend import Backend
from nestopt.backends.batch import Batch, Outcomes
from nestopt.errors import NestoptError
from nestopt.problem.lists import without_lists
from nestopt.problem.replies import Failure, Mismatch
from nestopt.problem.scenarios import NO_SCENARIOS, Scenarios
from nestopt.records import OnFailure
from nestopt.search.failure_log import FailureLog

# Callers divide by the working share, so an unlucky start must not bring it near zero.
_MIN_WORKING_SHARE = 0.5


class BudgetSpent(Exception):
    """The replications that were asked for do not fit in the budget. Users never see this."""


@dataclass(frozen=True)
class Account:
    """A budget at one moment, in single replications. Its figures are those of ``Budget``."""

    limit: int | None
    carried: int
    spent: int
    under_way: int

    @property
    def fresh(self) -> int | None:
        """The part of the limit that earlier runs left to this one."""
        if self.limit is None:
            return None
        return max(0, self.limit - self.carried)

    @property
    def remaining(self) -> float:
        """The replications that may still be asked for."""
        if self.limit is None:
            return math.inf
        return max(0, self.limit - self.spent - self.under_way)


class Budget:
    """Buys replications from a backend, and counts them against a limit.

    Args:
        backend: What runs the replications.
        limit: The most replications that the study may use, or None for no limit.
        sign: 1 if the first objective is minimized, and -1 if it is maximized.
        on_failure: The user's policy on failed replications.
        carried: The replications that earlier runs paid for, which count as spent.
        replaying: Tells whether the run is still retracing steps that its journal holds.
        scenarios: The scenarios of the study, if it has any.

    Attributes:
        round_size: The replications in a round.
    """

    def __init__(
        self,
        backend: Backend,
        limit: int | None,
        sign: int,
        on_failure: OnFailure,
        *,
        carried: int = 0,
        replaying: Callable[[], bool] = lambda: False,
        scenarios: Scenarios = NO_SCENARIOS,
    ) -> None:
        self.round_size = max(1, len(scenarios))
        self._backend = backend
        self._limit = limit
        self._sign = sign
        self._on_failure: OnFailure = on_failure
        self._carried = carried
        self._replaying = replaying
        self._spent = carried
        self._under_way = 0
        self._expected = math.inf
        self._failures = FailureLog(on_failure, scenarios)
        self._purchase_listeners: list[Callable[[], None]] = []
        self._arrival_listeners: list[Callable[[int], None]] = []

    @property
    def replications(self) -> Account:
        """The figures in single replications, which are what users count."""
        return Account(self._limit, self._carried, self._spent, self._under_way)

    @property
    def limit(self) -> int | None:
        """The most rounds that the study may use, or None for no limit."""
        return None if self._limit is None else self._limit // self.round_size

    @property
    def spent(self) -> int:
        """The rounds that have finished, in this run and in earlier ones."""
        return self._spent // self.round_size

    @property
    def carried(self) -> int:
        """The part of ``spent`` that earlier runs paid for."""
        return self._carried // self.round_size

    @property
    def fresh(self) -> int | None:
        """The part of the limit that earlier runs left to this one."""
        fresh = self.replications.fresh
        return None if fresh is None else fresh // self.round_size

    @property
    def remaining(self) -> float:
        """The rounds that may still be asked for. Those under way are already deducted."""
        return math.inf if self._limit is None else self.replications.remaining // self.round_size

    @property
    def expected(self) -> float:
        """The replications that the time limit is expected to allow, or infinity if it is ample."""
        return self._expected

    @property
    def in_reach(self) -> float:
        """The replications that this run can expect in all, from its budget and its time limit."""
        return min(self.replications.fresh or math.inf, self._expected)

    @property
    def worked(self) -> int:
        """The replications of this run that gave a number, plus all that were carried."""
        return self._spent - self._failures.count

    @property
    def working_share(self) -> float:
        """The share of replications that is expected to work, where failed ones are replaced."""
        if self._on_failure != "skip":
            return 1.0
        fault_rate = self._failures.faults / max(1, self._spent)
        return max(_MIN_WORKING_SHARE, 1 - fault_rate)

    @property
    def sign(self) -> int:
        """The factor that turns the first objective into a loss, and back."""
        return self._sign

    @property
    def on_failure(self) -> OnFailure:
        """The user's policy on failed replications."""
        return self._on_failure

    @property
    def failures(self) -> FailureLog:
        """The record of the replications that failed."""
        return self._failures

    def replaying(self) -> bool:
        """Tell whether the run is still retracing steps that its journal holds."""
        return self._replaying()

    def expect(self, replications: float) -> None:
        """Take note that the time limit will allow only about this many replications."""
        self._expected = replications

    def call_before_buying(self, listener: Callable[[], None]) -> None:
        """Have a function called before each batch is bought."""
        self._purchase_listeners.append(listener)

    def call_on_arrival(self, listener: Callable[[int], None]) -> None:
        """Have a function told how many replications have finished, before they are counted."""
        self._arrival_listeners.append(listener)

    async def buy(
        self, batch: Batch, on_arrival: Callable[[Sequence[int]], None] | None = None
    ) -> None:
        """Run the replications of a batch, and fill it in. ``on_arrival`` hears their positions.

        After a cancel, the batch holds what had finished, and the rest costs nothing.

        Raises:
            BudgetSpent: The batch is larger than what remains. None of it was run.
            SimulationError: A replication failed in a way that ends the run.
        """
        for listener in self._purchase_listeners:
            listener()
        unfinished = len(batch)
        if unfinished > self.replications.remaining:
            raise BudgetSpent
        scope = anyio.CancelScope()
        fatal_positions: list[int] = []
        # If the listener held the batch, that cycle would keep it until a garbage collection.
        kept_outputs = batch.outputs

        def count_finished(positions: Sequence[int], outcomes: Outcomes) -> None:
            nonlocal unfinished
            for listener in self._arrival_listeners:
                listener(len(positions))
            self._spent += len(positions)
            self._under_way -= len(positions)
            unfinished -= len(positions)
            # The goal has read its lists by now, and nothing else in a search has a use for them.
            for index, outputs in outcomes.outputs.items():
                kept_outputs[positions[index]] = without_lists(outputs)
            for index, failure in outcomes.failures.items():
                if self._ends_the_run(failure):
                    fatal_positions.append(positions[index])
                    scope.cancel()
            if on_arrival is not None and not fatal_positions:
                on_arrival(positions)

        batch.listener = count_finished
        self._under_way += unfinished
        try:
            with scope:
                if unfinished:
                    await self._backend._replicate(batch)
        finally:
            self._under_way -= unfinished
            if not fatal_positions:
                self._failures.record_batch(batch, self._spent)
        if fatal_positions:
            raise batch.error(min(fatal_positions))

    def _ends_the_run(self, failure: Failure) -> bool:
        if isinstance(failure, Mismatch):
            return True
        return self._on_failure == "raise" and not failure.infeasible

    def check_alive(self) -> None:
        """Give up if many replications have run, and not one of them gave a number."""
        if self._failures.are_many and not self.worked:
            raise self.nothing_found()

    def nothing_found(self) -> NestoptError:
        """Make the error for a run that has no design to give."""
        return self._failures.nothing_found(self._spent, self._carried)
