"""Carrying out a search, with a journal or without one.

With a journal, a run that has finished gives its stored answer, and one that has not retraces its
steps. A run that cannot retrace them starts again from all the replications that are stored.
"""

import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace

import anyio
import anyio.lowlevel

from nestopt.backends.backend import Backend, Status, busy_share
from nestopt.backends.pausing import current_pause
from nestopt.backends.queued import QueuedBackend, opened
from nestopt.backends.seeds import fresh_seed
from nestopt.errors import NestoptError, PoolError, ungrouped
from nestopt.journal import Diverged, Journal, Notes, count_replications, open_journal
from nestopt.records import Progress
from nestopt.result import Checks, Result
from nestopt.run.advice import (
    hint_at_deterministic,
    warn_if_spent,
    warn_of_idle_labels,
    warn_of_small_budget,
)
from nestopt.run.checks import RunChecks
from nestopt.run.clock import Clock
from nestopt.run.driver import Run
from nestopt.run.exact import ExactRun
from nestopt.run.panel.gauge import Gauge
from nestopt.run.parallel import ParallelRun
from nestopt.run.pulse import Figures, pulsing
from nestopt.run.question import Question
from nestopt.run.simulators import Unavailable, completing, remember_what_worked
from nestopt.run.start import Start, begin
from nestopt.run.tables import Recorder, tables_for
from nestopt.search.concurrency import off_loop
from nestopt.search.loop import Report
from nestopt.search.workforce import Workforce

_log = logging.getLogger("nestopt.search")

# A stopped run that has no design waits so long for a worker. One that is dialling needs less.
_WORKER_WAIT_SECONDS = 2.0
_WORKER_POLL_SECONDS = 0.05


class Execution:
    """Opens the simulator and the journal, sets up a run on them, and keeps its answer.

    Args:
        question: What is asked.
        backend: The simulator, which need not be open yet.
        on_start: Is called once nothing can keep the search from starting.
        report: Is awaited with each iteration.

    Attributes:
        more: Replications to allow beyond those used, which the command line sets.
        began: When the command began, which the command line sets.
        journal: The journal, once it is open.
        start: What the run starts from, once it is planned.
        run: The run, once it is set up. A finished study needs none.
        last_answer: The result, or after a cancel the result that a stop would have given.
    """

    def __init__(
        self, question: Question, backend: Backend, on_start: Callable[[], None], report: Report
    ) -> None:
        self._question = question
        self._settings = question.settings
        self._goal = question.goal
        self._backend = backend
        self._on_start = on_start
        self._report = report
        self._recorder: Recorder | None = None
        self._clock: Clock | None = None
        self._stop_requested = False
        self._stop_heard: anyio.Event | None = None
        self._status_at_start = Status()

        self.more: int | None = None
        self.began: float | None = None
        self.journal: Journal | None = None
        self.start: Start | None = None
        self.run: Run | None = None
        self.last_answer: Result | None = None

    def stop(self) -> None:
        """End the run as soon as it has a design to give, even if it has not begun yet."""
        self._stop_requested = True
        if self.run is not None:
            self.run.stop()
        if self._stop_heard is not None:
            self._stop_heard.set()

    def stop_now(self) -> None:
        """End the run, even if it has no design to give."""
        if self.run is not None:
            self.run.stop_now()

    def progress(self) -> Progress:
        """Say where the run stands, also before it has begun."""
        if self.run is not None:
            return self.run.progress()
        progress = Progress(
            phase="search",
            replications=0,
            reused=0,
            budget=self._settings.budget,
            best=None,
            mean=None,
            depth=0,
            set_aside=0,
        )
        answer = self.last_answer
        if answer is None or self.journal is None:
            return progress
        # The journal held the finished run, so no run was needed.
        return replace(
            progress,
            replications=answer.replications,
            reused=answer.replications,
            budget=self.journal.run.budget,
            depth=answer.iterations[-1].depth if answer.iterations else 0,
            set_aside=answer.set_aside,
        )

    def _figures(self) -> Figures:
        time_left = None if self._clock is None else self._clock.time_left
        return Figures(self.progress(), self._backend.status, time_left)

    async def answer(self, on_wait: Callable[[], None]) -> Result:
        """Open the simulator, and give the result of a new run or the one that is stored.

        If other searches still use a simulator that this one has opened, it waits for them. It
        first calls `on_wait`, by which time `last_answer` is the result.
        """
        began = anyio.current_time() if self.began is None else self.began
        async with AsyncExitStack() as stack:
            simulator = await self._open_simulator(stack, on_wait)
            if self._settings.journal is None:
                result = await self._run_without_journal(simulator, began)
            else:
                result = await self._resume_or_begin(simulator, began)
            if self._stop_requested:
                # Nobody will resume a stopped search, and concluding may take a replication.
                current_pause().end()
            if not self._goal.is_front:
                # A program keeps the files of one run, which is that of the first scenario.
                await simulator._conclude(self._question.scenarios.theta(result.best, 0))
        warn_of_idle_labels(self._goal, result)
        _log.info("The search ended (%s): %d replications", result.stop_reason, result.replications)
        return result

    async def _open_simulator(self, stack: AsyncExitStack, on_wait: Callable[[], None]) -> Backend:
        """Open the simulator. If it cannot start, a journal may still hold the answer."""
        try:
            await stack.enter_async_context(
                opened(self._backend, self._goal, self._settings.repeatable, on_wait)
            )
        except PoolError as error:
            path = self._settings.journal_path
            if path is None or not await off_loop(count_replications, path):
                raise
            return Unavailable(self._backend, error)
        return self._backend

    async def _run_without_journal(self, simulator: Backend, began: float) -> Result:
        checks = RunChecks(simulator, self._question)
        backend = checks.backend
        if self._question.reuses_evidence:
            self._recorder = Recorder(backend)
            backend = self._recorder
        seed = fresh_seed() if self._settings.seed is None else self._settings.seed
        async with checks.watching():
            return await self._execute(backend, checks, seed, Notes(), began, seconds_used=0.0)

    async def _resume_or_begin(self, simulator: Backend, began: float) -> Result:
        try:
            return await self._run_with_journal(simulator, began, diverged=False)
        except Diverged:
            _log.info("The run cannot retrace its steps, and goes on from all that it holds.")
            return await self._run_with_journal(simulator, began, diverged=True)

    async def _run_with_journal(self, simulator: Backend, began: float, diverged: bool) -> Result:
        space = self._question.space
        checks = RunChecks(simulator, self._question)
        backend = completing(checks.backend, space)
        study = await off_loop(self._question.as_study, self.more)
        path = self._settings.journal_path
        assert path is not None
        async with open_journal(path, study, backend, diverged) as journal:
            self.journal = journal
            checks.join(journal)
            if journal.run.finished:
                return await self._recall(journal, checks)
            remember_what_worked(checks.guard, journal.session.audit.witnesses, self._question)
            gauge = Gauge(self._settings.indifference, self._settings.deterministic)
            pulse = pulsing(journal.session.pulse, gauge, self._figures)
            async with pulse, checks.watching():
                # The journal is both the backend, which answers what it holds, and the notes.
                return await self._execute(
                    journal, checks, journal.seed, journal, began, journal.run.seconds
                )

    async def _execute(
        self,
        backend: Backend,
        checks: RunChecks,
        seed: int,
        notes: Notes,
        began: float,
        seconds_used: float,
    ) -> Result:
        """Set up a run, and drive it to its result."""
        settings = self._settings
        self.start = await off_loop(begin, self._question, backend, seed, self.journal)
        budget = self.start.context.budget
        warn_if_spent(budget)
        await off_loop(warn_of_small_budget, self.start.context)

        clock = Clock(settings.seconds("time_limit"), seconds_used, began, budget, notes)
        self._clock = clock
        kind = Run
        # A function in this process has no workers to follow.
        if settings.follows_workers and isinstance(self._backend, QueuedBackend):
            if notes.replaying:
                raise Diverged
            self.start.context.workforce = Workforce(self._backend, budget)
            kind = ParallelRun
        if settings.deterministic:
            kind = ExactRun
        self.run = kind(self._question, self.start, notes, clock, self._report)
        if self._stop_requested:
            self.run.stop()
        self._on_start()
        self._status_at_start = self._backend.status
        try:
            async with self._enforcing_stop(notes, self.run.stop_now):
                result = self._with_workers(await self.run.execute())
            checked = await self._conclude(result, checks, notes, clock.seconds_left)
        except anyio.get_cancelled_exc_class():
            await self._keep_answer_so_far(self.run, notes, checks)
            raise
        self._keep_answer(result, checked)
        notes.record_result(result)
        if self._may_have_no_noise(result):
            await off_loop(hint_at_deterministic, self.start.context)
        return result

    async def _conclude(
        self, result: Result, checks: RunChecks, notes: Notes, seconds_left: float
    ) -> Checks:
        """Finish the checks. After a stop, leave open those for which there is no worker."""
        with anyio.CancelScope() as waiting:
            async with self._enforcing_stop(notes, waiting.cancel):
                return await checks.conclude(result, seconds_left=seconds_left)
        return await checks.conclude(result, seconds_left=0)

    @asynccontextmanager
    async def _enforcing_stop(self, notes: Notes, end: Callable[[], None]) -> AsyncIterator[None]:
        """See that a stop ends a block even if no worker comes, by calling ``end``."""
        if not isinstance(self._backend, QueuedBackend):
            yield
            return
        with ungrouped():
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._enforce_stop, notes, end)
                yield
                tasks.cancel_scope.cancel()

    async def _enforce_stop(self, notes: Notes, end: Callable[[], None]) -> None:
        """After a stop, call ``end`` once the run has been without workers for a while."""
        if not self._stop_requested:
            self._stop_heard = anyio.Event()
            await self._stop_heard.wait()
        last_able = anyio.current_time()
        while anyio.current_time() - last_able < _WORKER_WAIT_SECONDS:
            await anyio.sleep(_WORKER_POLL_SECONDS)
            if notes.replaying or not self._backend.status.waiting_for:
                last_able = anyio.current_time()
        end()

    def _with_workers(self, result: Result) -> Result:
        """Add how the workers were used, unless the result must not depend on them."""
        assert self.start is not None
        followed = self.start.context.workforce is not None
        if not followed and self._settings.time_limit is None:
            return result
        share = busy_share(self._status_at_start, self._backend.status)
        return replace(result, busy_share=share, followed_workers=followed)

    def _may_have_no_noise(self, result: Result) -> bool:
        """Tell whether no seed reaches the model, and the user has said nothing of its noise."""
        settings = self._settings
        is_declared = settings.deterministic or not settings.repeatable or settings.rare is not None
        if is_declared or not self._question.reuses_evidence:
            return False
        return self._backend._takes_no_seed(self._question.scenarios.theta(result.best, 0))

    async def _keep_answer_so_far(self, run: Run, notes: Notes, checks: RunChecks) -> None:
        """Store the answer of a cancelled run, so that after Ctrl-C the report gives it too."""
        if notes.replaying or self._backend._by_hand:
            return
        with anyio.CancelScope(shield=True), suppress(NestoptError):
            result = self._with_workers(await off_loop(run.result, True))
            self._keep_answer(result, checks.so_far())
            notes.record_result(result)

    async def _recall(self, journal: Journal, checks: RunChecks) -> Result:
        """Give the stored answer of a finished run, and report its iterations again."""
        stored = journal.run.result
        assert stored is not None
        space = self._question.space
        result = replace(stored, labels=self._settings.wording)
        if not self._goal.is_front:
            result = replace(result, at_bounds=space._at_bounds(result.best))
        if result.best not in space:
            raise Diverged
        checked = await checks.conclude()
        self._on_start()
        for iteration in result.iterations:
            await anyio.lowlevel.checkpoint()
            await self._report(iteration)
        journal.record_result(stored)
        self._keep_answer(result, checked)
        return result

    def _keep_answer(self, result: Result, checks: Checks) -> None:
        tables = tables_for(self._question, self._recorder)
        self.last_answer = result._with_tables(tables)._with_checks(checks)
