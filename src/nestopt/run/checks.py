"""The checks that a run makes on its simulator, and the account that it gives of them."""

import logging
import math
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager

import anyio

from nestopt.backends.backend import Backend
from nestopt.backends.comparison import Witness
from nestopt.backends.consensus import Consensus, Disagreement
from nestopt.backends.fault_check import FaultCheck
from nestopt.backends.interference import Interference, InterferenceCheck
from nestopt.backends.outages import OutageGuard
from nestopt.backends.queued import QueuedBackend
from nestopt.backends.reference import Reference
from nestopt.backends.replay import QUICK_SECONDS
from nestopt.backends.worker_check import CHEAP_SECONDS
from nestopt.errors import SimulationError
from nestopt.journal import Journal
from nestopt.problem.theta import Theta
from nestopt.result import Checks, Front, Result
from nestopt.run.question import Question
from nestopt.run.settings import Settings
from nestopt.run.simulators import completed
from nestopt.search.exact.strategy import default_width
from nestopt.search.methods import NPAdaptive

_log = logging.getLogger("nestopt.search")

_IN_DOUBT = (
    "A replication gave other outputs when it was run again, and the run ended before the cause "
    "was found. The workers may disturb each other, which would make the answer wrong."
)
_UNCHECKED = (
    "No design was run twice, so the workers were not tested for disturbing each other, as through "
    "a file that they share. `nestopt check` tests that."
)
_SEVERAL_REVISIONS = (
    "Workers of different revisions served this study, so their code or constants differ. They "
    "were compared only on a few replays. If they differ for other designs, a better one may have "
    "been passed over. Run the same code on every worker to rule that out."
)
_UNCONFIRMED = (
    "Several workers ran one design, and the run ended before they could be compared on it. If "
    "their models differ for that design, the answer may be wrong."
)
_TAKEN_OVER = (
    "The worker that served this study gives other outputs than the pool's earlier workers, which "
    "have gone. It has no revision, so its code may have changed, and not only its data."
)


def _may_run_several(settings: Settings) -> bool:
    """Tell whether a deterministic study may have several runs under way at once."""
    width = settings.method.width if isinstance(settings.method, NPAdaptive) else None
    if settings.follows_workers or width == "auto":
        return True
    return bool(settings.conditions) or (width or default_width(settings.budget or math.inf)) > 1


def _designs_of(result: Result) -> list[Theta]:
    """List the designs that a result answers with."""
    if isinstance(result, Front):
        return [design.theta for design in result.designs]
    return [result.best]


class RunChecks:
    """Stands between a run and its open simulator, and joins its checks with a journal's.

    From the run's side inwards, these wrappers apply: `FaultCheck`, `OutageGuard`,
    `InterferenceCheck` and `Consensus`. A simulator that the caller runs by hand has none of them.

    Attributes:
        backend: What the run must use in the simulator's place.
        guard: The guard against outages, if there is one.
        journal: The run's journal, once that is open.
    """

    def __init__(self, simulator: Backend, question: Question) -> None:
        self.backend = simulator
        self._simulator = simulator
        self._space = question.space
        self._model: str | None = None
        self.guard: OutageGuard | None = None
        self.journal: Journal | None = None
        self._workers: InterferenceCheck | None = None
        self._faults: FaultCheck | None = None
        #: The workers that might disturb each other, and that the run leaves unchecked.
        self._unchecked: Backend | None = None
        self._consensus: Consensus | None = None
        self._queue = simulator._queue if isinstance(simulator, QueuedBackend) else None
        if self._queue is not None:
            self._consensus = Consensus(simulator, lambda: self._reference, question.goal)
            self.backend = self._consensus
        self._earlier_replies = self._reference.replies.copy()
        self._earlier_takeovers = self._reference.takeovers
        if simulator._by_hand:
            return

        settings = question.settings
        can_interfere = isinstance(simulator, QueuedBackend) and simulator._workers_can_interfere
        # Each of these checks runs a replication again, which a deterministic study does not.
        may_repeat = not settings.deterministic or settings.outage_wait is not None
        if can_interfere and settings.repeatable and not settings.deterministic:
            self._workers = InterferenceCheck(self.backend, question.goal)
            self.backend = self._workers

        if can_interfere and settings.deterministic and _may_run_several(settings):
            self._unchecked = simulator

        is_strict = settings.on_failure == "raise"
        self.guard = OutageGuard(self.backend, settings.seconds("outage_wait"), is_strict)
        if may_repeat:
            self.backend = self.guard
        if self._queue is not None:
            self._queue.patience = self.guard.patience
            self._queue.doubts_faults = may_repeat

        if self._workers is not None and not is_strict:
            sets_aside = settings.on_failure == "infeasible"
            workers = self._workers
            self._faults = FaultCheck(
                self.guard, workers.replayer, workers.gate, sets_aside, settings.follows_workers
            )
            self.backend = self._faults

    @property
    def _reference(self) -> Reference:
        """What the simulator's workers are compared with. It is empty if there are none."""
        return Reference() if self._queue is None else self._queue.reference

    def join(self, journal: Journal) -> None:
        """Take in the run's journal, once that is open."""
        self.journal = journal
        journal.model_check.on_replays = self._expect

    def _expect(self, stored: Sequence[Witness]) -> None:
        """Tell the workers' reference of replications that the journal is about to replay."""
        as_sent = [one._replace(theta=completed(one.theta, self._space)) for one in stored]
        self._reference.expect(as_sent)

    @asynccontextmanager
    async def watching(self) -> AsyncIterator[None]:
        """Watch the workers during a block. If they differ, the journal drops what they gave."""
        try:
            async with self._watching_for_interference():
                yield
        except (Interference, Disagreement) as error:
            if self.journal is None:
                raise
            raise type(error)(
                f"{error} What these workers gave has been withdrawn from the journal, so the "
                f"study can go on once that is mended. If the next run has repeatable = false, it "
                f"counts again."
            ) from error.__context__
        finally:
            # Also if the run was cancelled before the error could reach it.
            checks = self._workers, self._consensus
            has_found_any = any(check is not None and check.has_found_any for check in checks)
            if self.journal is not None and has_found_any:
                self.journal.session.withdraw()

    @asynccontextmanager
    async def _watching_for_interference(self) -> AsyncIterator[None]:
        if self._workers is None:
            yield
            return
        try:
            async with self._workers.watching():
                yield
        except SimulationError as error:
            await self._workers.explain(error)
            raise

    async def conclude(
        self,
        result: Result | None = None,
        compared: Iterable[Theta] = (),
        seconds_left: float = math.inf,
    ) -> Checks:
        """Finish the checks before an answer is given. A `result` that was cut short does not wait.

        A comparison has no result, and gives the thetas that it has `compared`. The workers are
        checked only for the `seconds_left` of a time limit.

        Raises:
            JournalError: The simulator is not the journal's model.
            PoolError: The workers disturb each other, or disagree on the answer.
        """
        reason = None if result is None else result.stop_reason
        is_cut_short = reason in ("stopped", "time_limit")
        seconds = CHEAP_SECONDS if is_cut_short else max(CHEAP_SECONDS, seconds_left)
        deadline = anyio.current_time() + seconds
        if self._workers is not None and not is_cut_short:
            with anyio.CancelScope(deadline=deadline):
                await self._workers.settle()
        if result is not None and (result.certified or not is_cut_short):
            compared = _designs_of(result)
        if self._consensus is not None:
            await self._consensus.confirm(compared, deadline - anyio.current_time())
        if self.journal is not None and reason != "stopped":
            await self.journal.model_check.before_answering()
        if self.journal is None:
            # A pool that was stopped early may have had no worker to name its model.
            with anyio.move_on_after(QUICK_SECONDS if result and result.replications else 0):
                self._model = await self._simulator._identify()
        checks = self.so_far()
        if _SEVERAL_REVISIONS in checks.caveats:
            _log.warning("%s", _SEVERAL_REVISIONS)
        if checks.replays:
            _log.info("Replications run again to check the simulator: %d.", checks.replays)
        return checks

    def so_far(self) -> Checks:
        """Say what the checks have cost and left open, or raise the interference that was found."""
        replications = 0
        caveats = []
        if self._workers is not None:
            self._workers.raise_if_found()
            replications += self._workers.replayer.count
            if self._workers.is_in_doubt:
                caveats.append(_IN_DOUBT)
        if self._unchecked is not None and self._unchecked.status.workers > 1:
            caveats.append(_UNCHECKED)
        if self._consensus is not None:
            replications += self._consensus.replays
            if self._consensus.is_in_doubt:
                caveats.append(_UNCONFIRMED)
        if self._reference.takeovers > self._earlier_takeovers:
            caveats.append(_TAKEN_OVER)
        revisions = set(self._reference.replies - self._earlier_replies) - {None}
        if len(revisions) > 1:
            caveats.append(_SEVERAL_REVISIONS)
        if self._faults is not None and self._faults.caveat:
            caveats.append(self._faults.caveat)
        if self.journal is not None:
            replications += self.journal.model_check.replayer.count
            if caveat := self.journal.model_check.caveat:
                caveats.append(caveat)
            self._model = self.journal.model_check.name
        return Checks(replications, tuple(caveats), self._model)
