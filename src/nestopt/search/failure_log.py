"""The record of a run's failed replications, and of the designs that they ruled out.

A replication fails in one of two ways. It is *infeasible* if the simulator says that the design
cannot work, which is an answer. Any other failure, such as a crash, is a *fault*.
"""

from collections.abc import Iterable, Set

from nestopt.backends.batch import Batch
from nestopt.errors import NestoptError, SimulationError
from nestopt.problem.scenarios import NO_SCENARIOS, Scenarios
from nestopt.problem.theta import Theta, theta_key
from nestopt.records import OnFailure

# A run in which nothing has worked gives up after this many faults, or this many failures in all.
_MAX_FAULTS_WITHOUT_SUCCESS = 90
_MAX_FAILURES_WITHOUT_SUCCESS = 2000


class FailureLog:
    """Counts failures, and explains them when they leave a run without an answer."""

    def __init__(self, on_failure: OnFailure, scenarios: Scenarios = NO_SCENARIOS) -> None:
        self._scenarios = scenarios
        self._on_failure = on_failure
        self._count = 0
        self._faults = 0
        self._set_aside: set[str] = set()
        self._faulted: set[str] = set()
        self._last_error: SimulationError | None = None

    @property
    def count(self) -> int:
        """The failed replications of this run, of both kinds."""
        return self._count

    @property
    def faults(self) -> int:
        """The faults of the study, including those of earlier runs."""
        return self._faults

    @property
    def set_aside(self) -> Set[str]:
        """The ``theta_key`` of each design that is ruled out."""
        return self._set_aside

    @property
    def faulted(self) -> Set[str]:
        """The ``theta_key`` of each design against which a fault counts."""
        return self._faulted

    @property
    def are_many(self) -> bool:
        """Whether there are enough failures to give up, if nothing has worked."""
        too_many_faults = self._faults >= _MAX_FAULTS_WITHOUT_SUCCESS
        return too_many_faults or self._count >= _MAX_FAILURES_WITHOUT_SUCCESS

    def record_batch(self, batch: Batch, spent: int) -> None:
        """Record the failures of a batch. ``spent`` counts the study's replications, with it."""
        if not batch.failures:
            return
        self._count += len(batch.failures)
        self._last_error = batch.error(max(batch.failures))
        any_worked = spent > self._count
        for position, failure in batch.failures.items():
            theta = self._scenarios.design_of(batch.thetas[position])
            if failure.infeasible:
                self.record_set_aside([theta])
                continue
            self._faults += 1
            if self._on_failure != "skip":
                self.record_set_aside([theta])
                self._faulted.add(theta_key(theta))
            elif not any_worked:
                # A skipped fault is bad luck, unless the simulator has never worked.
                self._faulted.add(theta_key(theta))

    def record_earlier_faults(self, theta: Theta, count: int) -> None:
        """Record the faults that one design had in earlier runs."""
        self._faults += count
        self._faulted.add(theta_key(theta))

    def record_set_aside(self, thetas: Iterable[Theta]) -> None:
        """Record designs that their failures have ruled out."""
        self._set_aside.update(theta_key(theta) for theta in thetas)

    def nothing_found(self, spent: int, carried: int) -> NestoptError:
        """Make the error for a run that has no design to give.

        The study has ``spent`` replications, of which earlier runs paid for ``carried``.
        """
        last = self._last_error
        if last is None and carried:
            return NestoptError(
                f"None of the {carried:,} replications that earlier runs paid for gives "
                f"a design that works. Raise the budget."
            )
        if last is None:
            return NestoptError("The search ended before it had simulated any design.")
        cause = self._describe(any_worked=spent > self._count)
        reason = f"{cause}, so the search stopped. The last: {last.reason}"
        error = SimulationError(reason, last.theta, last.seed, last.output)
        error.__cause__ = last.__cause__
        return error

    def _describe(self, any_worked: bool) -> str:
        """Say in a clause how the failures left no design."""
        designs = f"{len(self._set_aside | self._faulted):,} designs"
        if not any_worked:
            return f"Every one of the {designs} tried failed or was infeasible"
        text = f"Every promising design failed at some seed, and {designs} were set aside"
        if self._faulted and self._on_failure == "infeasible":
            text += ' (for a simulator that fails at random, set on_failure="skip")'
        return text
