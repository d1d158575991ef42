"""A search that an application starts, follows and stops. Every kind of run goes through it."""

import inspect
import logging
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import replace
from types import TracebackType
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, Unpack, cast, overload

import anyio

from nestopt._support.paths import PathLike
from nestopt.backends.functions.in_process import AnySimulator
from nestopt.backends.pausing import NO_PAUSE, Pause, subject_to
from nestopt.backends.zeromq.worker_folders import WorkerFolders
from nestopt.errors import ArgumentError, NestoptError, ungrouped
from nestopt.problem.goals import Limit
from nestopt.problem.scenarios import GivenScenarios
from nestopt.problem.space import Space
from nestopt.records import Direction, Iteration, OnFailure, Progress
from nestopt.result import Front, Result
from nestopt.run.execution import Execution
from nestopt.run.goals import check_lists
from nestopt.run.keywords import Keywords
from nestopt.run.panel import shown
from nestopt.run.question import Question
from nestopt.run.settings import IterationListener, Known, Objectives, Settings, settings_among
from nestopt.run.simulators import backend_for
from nestopt.search.methods import Method, NPAdaptive

_log = logging.getLogger("nestopt.search")

if TYPE_CHECKING:
    # Before Python 3.13, only this TypeVar takes a default. It lets a bare `Search` be a type.
    import typing_extensions

    _Answer = typing_extensions.TypeVar("_Answer", bound=Result, covariant=True, default=Result)
else:
    _Answer = TypeVar("_Answer", bound=Result, covariant=True)


class Search(Generic[_Answer]):
    """A search that runs in the background of an `async with` block.

    It checks its arguments at once, and starts when the block is entered. Iterate over it with
    `async for` to follow its iterations. Leaving the block before it is done cancels it, and leaves
    its journal whole. A search runs once, and is used only from its own event loop.

    For one objective, give `indifference`, `objective` and `direction` as need be. For a trade-off,
    give `minimize` and `maximize` instead of those three. To a type checker that is a
    `Search[Front]`.

    Args:
        simulator: What runs a replication: a plain or async function, a `SimulatorPool`, a
            `Command`, a `LineServer` or a `DaskPool`. A function takes `(theta, seed)`, or the
            variables by name. It returns a number or a dict of named outputs, or raises
            `Infeasible`.
        space: The designs to choose among.
        indifference: The smallest difference in the objective that matters to you, from 1e-50 to
            1e50. Halving it takes about four times the replications to certify. With a `budget` or
            a `time_limit` you may leave it out. The result then gives the smallest that the run
            could certify.
        objective: An expression over outputs and variables, such as `"cost + 2 * delay"`. By
            default it is the number that the simulator returns.
        direction: `"minimize"` or `"maximize"`.
        minimize: The objectives of a trade-off that are to be small, each with its indifference,
            such as `{"cost": 100}`. With a `budget` or a `time_limit`, a list such as `["cost"]`
            or an indifference of `None` leaves that to nestopt.
        maximize: The objectives of a trade-off that are to be large, each with its indifference. A
            trade-off has two or three objectives in all.
        limits: Bounds that the answer must meet, such as
            `[Limit("service >= 0.9", tolerance=0.01)]`.
        scenarios: Named conditions that the decision does not control, such as
            `{"normal": Scenario({"demand": 1.0}, weight=3), "peak": {"demand": 1.2}}`. Each
            replication runs one, and objectives and limits are averaged by weight, except within
            `worst(...)`.
        baseline: The design that is in use today, to compare the answer with. It gives a value for
            each variable, and need not lie in the space.
        budget: The most replications to use, including the final selection and what earlier runs in
            the journal used. Retries and checks of the simulator are not counted. With `None` the
            run goes on until it ends by itself.
        time_limit: The most time for the whole run, in seconds or as text such as `"8h"`.
        confidence: The confidence of the certificate and the intervals, from 0.5 to below 1. `None`
            skips the final selection, so nothing is certified.
        rare: The chance, such as `0.01`, of an event that may matter even if the study has not yet
            seen it. No verdict is then given on fewer replications than would show such events.
        method: `NPAdaptive(...)` or `NPRinott(...)`. The default is `NPAdaptive()`.
        seed: A whole number from 0. The same seed gives the same result, unless there is a time
            limit or `width="auto"`. With `None` it is the journal's seed, or a random one.
        journal: The path of a file that stores every replication. A later call with the same file
            goes on from all that it holds.
        known: Results from outside the study, as the path of a table, a data frame or a
            list of dicts. They steer `NPAdaptive`, cost no budget, and never enter a certificate.
        on_failure: What to do when a replication fails. `"raise"` ends the run, `"infeasible"` sets
            the design aside, and `"skip"` runs another seed, which suits a simulator that fails at
            random.
        outage_wait: How long to wait for a simulator that is down, in seconds or as text. By
            default it is between 15 seconds and 30 minutes.
        deterministic: Set it to `True` for a model without noise. No design is then run twice, the
            result has exact values, and `indifference` and the limits' tolerances may be left out.
        repeatable: Set it to `False` for a model whose noise does not follow from the seed.
        workers: The number of processes in which to run a plain function. By default it runs in a
            thread of this process. Other simulators have workers of their own.
        worker_folders: Gives each of the `workers` a working folder of its own, for a model that
            writes files with fixed names. With `True` it holds a copy of the working folder, and
            with a list of relative paths, copies of just those.
        on_iteration: A plain or async function that is called on the event loop with each
            `Iteration`.
        progress: Whether to show a live panel in the terminal or the notebook.
        name: The title of the report.
        labels: What the summary and the report call the quantities. The keys are `"objective"` and
            the names of outputs.
        units: The units of the quantities, with the same keys as `labels`.

    Raises:
        ArgumentError: An argument breaks a rule, or does not fit the space or the simulator.
        NestoptError: The run fails. This is raised by `result`, or else on leaving the block, and
            never inside an exception group.

    Example:
        >>> import asyncio
        >>> def simulate(theta, seed):
        ...     return (theta["x"] - 7) ** 2
        >>> async def main():
        ...     space = Space({"x": Integer(0, 9)})
        ...     async with Search(simulate, space, indifference=0.5, seed=1) as search:
        ...         async for iteration in search:
        ...             best_so_far = iteration.best
        ...         return await search.result()
        >>> asyncio.run(main()).best
        {'x': 7}
    """

    @overload
    def __init__(
        self: "Search[Result]",
        simulator: AnySimulator,
        space: Space,
        *,
        minimize: None = None,
        maximize: None = None,
        **keywords: Unpack[Keywords],
    ) -> None: ...

    @overload
    def __init__(
        self: "Search[Front]",
        simulator: AnySimulator,
        space: Space,
        *,
        minimize: Objectives,
        maximize: Objectives | None = None,
        **keywords: Unpack[Keywords],
    ) -> None: ...

    @overload
    def __init__(
        self: "Search[Front]",
        simulator: AnySimulator,
        space: Space,
        *,
        minimize: None = None,
        maximize: Objectives,
        **keywords: Unpack[Keywords],
    ) -> None: ...

    def __init__(
        self,
        simulator: AnySimulator,
        space: Space,
        *,
        indifference: float | None = None,
        objective: str = "value",
        direction: Direction = "minimize",
        minimize: Objectives | None = None,
        maximize: Objectives | None = None,
        limits: Sequence[Limit] = (),
        scenarios: GivenScenarios | None = None,
        baseline: Mapping[str, Any] | None = None,
        budget: int | None = None,
        time_limit: float | str | None = None,
        confidence: float | None = 0.95,
        rare: float | None = None,
        method: Method | None = None,
        seed: int | None = None,
        journal: PathLike | None = None,
        known: Known | None = None,
        on_failure: OnFailure = "raise",
        outage_wait: float | str | None = None,
        deterministic: bool = False,
        repeatable: bool = True,
        workers: int | None = None,
        worker_folders: WorkerFolders = False,
        on_iteration: IterationListener | None = None,
        progress: bool = False,
        name: str | None = None,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        given = settings_among(locals())
        if not isinstance(space, Space):
            raise ArgumentError(f"space must be a Space, not {space!r}.")
        self._settings = Settings(**given)
        self._settings.chosen_method._check(space)
        if isinstance(self._settings.chosen_method, NPAdaptive):
            space._check_can_be_modelled()
        self._backend = backend_for(simulator, space, self._settings)
        self._question = Question.of(self._settings, space)
        self._goal = self._question.goal
        check_lists(self._goal, space, self._backend._list_outputs())
        self._known = self._question.known
        self._execution = Execution(self._question, self._backend, self._note_start, self._report)

        self._iterations: list[Iteration] = []
        self._outcome: Result | Exception | None = None
        self._pause = Pause()
        self._is_stopping = False
        self._entered = False
        self._started = False
        # Whether it has its answer, and only keeps the simulator open for other searches.
        self._waits_for_others = False
        # An error that the caller has not seen is raised on leaving the block.
        self._error_was_seen = False

    async def __aenter__(self) -> Self:
        if self._entered:
            raise NestoptError("A Search runs once. Make another to run it again.")
        self._entered = True
        self._changed = anyio.Event()
        self._tasks = await anyio.create_task_group().__aenter__()
        self._tasks.start_soon(self._work)
        try:
            await self._changed.wait()
            if not self._started:
                # This raises whatever kept the search from starting.
                await self.result()
        except BaseException as error:
            await self.__aexit__(type(error), error, error.__traceback__)
            raise
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is not None or not self._waits_for_others:
            self._tasks.cancel_scope.cancel()
        # The block's own error is not handed to the task group, which would wrap it.
        with ungrouped():
            await self._tasks.__aexit__(None, None, None)
        if error is None and isinstance(self._outcome, Exception) and not self._error_was_seen:
            raise self._outcome

    async def __aiter__(self) -> AsyncIterator[Iteration]:
        """Give every iteration from the first, until the search is done.

        Each reader gets all of them, and a slow reader does not hold up the search.
        """
        seen = 0
        while seen < len(self._iterations) or self._outcome is None:
            if seen < len(self._iterations):
                yield self._iterations[seen]
                seen += 1
            else:
                await self._next_change()
        await self.result()

    @property
    def progress(self) -> Progress:
        """Where the search stands, with the best design so far. It can be read after the block."""
        progress = self._execution.progress()
        answer = self._execution.last_answer
        if answer is None:
            return progress
        phase = "done" if self._outcome is answer else progress.phase
        return replace(progress, phase=phase, best=answer.best, mean=answer.mean)

    def stop(self) -> None:
        """End the search as soon as it has a design to give.

        `result` then gives that design, with the `stop_reason` `"stopped"` and the interval that
        the data support. With a journal, the same call later goes on from there. A paused
        search can be stopped too, and is resumed only if it has no design yet.

        A search that has no design does not wait for workers that may never come. Once no worker
        has been able to take work for two seconds, it ends, and `result` raises `NestoptError`.

        Example:
            >>> import asyncio
            >>> async def main():
            ...     space = Space({"x": Integer(0, 999)})
            ...     async with Search(lambda x: x, space, indifference=0.5) as search:
            ...         search.stop()
            ...         return await search.result()
            >>> asyncio.run(main()).stop_reason
            'stopped'
        """
        self._is_stopping = True
        self._execution.stop()
        if self.progress.best is None:
            self._pause.end()

    def pause(self) -> None:
        """Start no new replications until `resume` is called. The result is unchanged.

        This also holds back those that are queued on a pool, whose workers go on with other work.
        Replications that are running finish and are stored, and their `timeout` still applies.
        Paused time counts towards neither the `time_limit` nor the `outage_wait`. A pool may
        still repeat an earlier replication, to check a worker that joins it.

        It does nothing to a search that is paused, stopped or done.

        Example:
            >>> import asyncio
            >>> async def main():
            ...     space = Space({"x": Integer(3, 9)})
            ...     async with Search(lambda x: x, space, indifference=0.5) as search:
            ...         search.pause()
            ...         print(search.paused)
            ...         search.resume()
            ...         return await search.result()
            >>> asyncio.run(main()).best
            True
            {'x': 3}
        """
        if self._outcome is None and not self._is_stopping:
            self._pause.begin()

    def resume(self) -> None:
        """Go on after `pause`. It does nothing to a search that is not paused."""
        self._pause.end()

    @property
    def paused(self) -> bool:
        """Whether `pause` holds the search back."""
        return self._pause.is_on

    async def result(self) -> _Answer:
        """Wait for the answer.

        Returns:
            The result of the search, which is a `Front` for a trade-off.

        Raises:
            NestoptError: The search failed, was cancelled, was stopped with neither a design nor
                a worker, or has not been entered. A failure is one of the errors that `minimize`
                raises.

        Example:
            >>> import asyncio
            >>> async def main():
            ...     space = Space({"x": Integer(3, 9)})
            ...     async with Search(lambda x: x, space, indifference=0.5) as search:
            ...         return await search.result()
            >>> asyncio.run(main()).best
            {'x': 3}
        """
        while self._outcome is None:
            await self._next_change()
        if isinstance(self._outcome, Exception):
            self._error_was_seen = True
            raise self._outcome
        return cast(_Answer, self._outcome)

    async def _next_change(self) -> None:
        if not self._entered:
            raise NestoptError("A Search runs only inside `async with search:`.")
        await self._changed.wait()

    def _announce(self) -> None:
        """Wake all who wait for the start, the next iteration or the outcome."""
        self._changed.set()
        self._changed = anyio.Event()

    # What follows runs in the background task.

    async def _work(self) -> None:
        self._pause.reset_clock()
        try:
            with subject_to(self._pause):
                async with self._panel():
                    self._outcome = await self._execution.answer(self._note_wait)
        except Exception as error:
            self._outcome = error
        finally:
            if self._outcome is None:
                self._outcome = NestoptError("The search was cancelled.")
                self._error_was_seen = True
            # A shared pool then lets go of what it has held back.
            self._pause.end()
            self._announce()

    def _panel(self) -> AbstractAsyncContextManager[object]:
        if not self._settings.progress:
            return nullcontext()
        return shown(
            self._settings.indifference,
            lambda: (self.progress, self._backend.status),
            deterministic=self._settings.deterministic,
        )

    def _note_start(self) -> None:
        self._started = True
        self._announce()

    def _note_wait(self) -> None:
        self._waits_for_others = True
        self._outcome = self._execution.last_answer
        self._pause.end()
        self._announce()

    async def _report(self, iteration: Iteration) -> None:
        _log.debug("Iteration %d: %s from %s", iteration.index, iteration.move, iteration.region)
        self._iterations.append(iteration)
        self._announce()
        if self._settings.on_iteration is not None:
            # The listener may pause the search, and then use the simulator itself.
            with subject_to(NO_PAUSE):
                returned = self._settings.on_iteration(iteration)
                if inspect.isawaitable(returned):
                    await returned
