"""Plain and async functions as simulators."""

import inspect
import re
import sys
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import anyio
import anyio.lowlevel

from nestopt._support.threads import in_own_thread
from nestopt.backends.backend import Backend, Status
from nestopt.backends.batch import Batch, Outcomes
from nestopt.backends.functions.answers import (
    add_answer,
    asks_to_stop,
    call_each,
    is_cancellation,
    model_name,
)
from nestopt.backends.functions.calls import RestsOn, SoFar, adapted, check_call, takes_no_seed
from nestopt.backends.functions.directory import ModelDirectory
from nestopt.backends.functions.turns import Caller
from nestopt.backends.pausing import NO_PAUSE, Pause, current_pause, subject_to
from nestopt.backends.provenance import Provenance, function_provenance
from nestopt.errors import ArgumentError, NestoptError, SimulationError, ungrouped
from nestopt.problem.replies import Failure
from nestopt.problem.theta import Theta

#: A function that runs a replication, or a `nestopt.Simulator`.
AnySimulator: TypeAlias = Callable[..., Any]

AT_ONCE = "An async one already runs many replications at once. Leave workers out"
_SLICE_SECONDS = 0.02
_MOST_AT_ONCE = 256
_THREAD = re.compile(r"\bthreads?\b", re.IGNORECASE)
# COM's errors do not name their cause, or do so in the language of the system.
_COM_MODULES = ("pythoncom", "comtypes")
_OTHER_THREAD = (
    "nestopt calls a plain function in threads of its own, and some things work only in the thread "
    "that made them, such as an sqlite3 connection or a COM object. Open it anew in each call, "
    "for COM after pythoncom.CoInitialize(). Or declare the function with `async def`, so that it "
    "runs in the thread that starts the search (in a notebook, start it with "
    "`await minimize(...)`)."
)


class ModelInterrupted(NestoptError):
    """Carries a request to stop, which is its ``__cause__``, from a model to the end of the run.

    A ``KeyboardInterrupt`` that left a task would halt asyncio before anything was cleaned up.
    """


def _interrupted(request: BaseException) -> ModelInterrupted:
    return ModelInterrupted(f"The simulator was interrupted by {type(request).__name__}.")


def as_backend(simulator: AnySimulator) -> Backend:
    """Give any simulator the contract that a search relies on."""
    if isinstance(simulator, Backend):
        return simulator
    if not callable(simulator):
        raise ArgumentError(
            f"A simulator must be a pool, a Command or a function of (theta, seed), "
            f"not {simulator!r}."
        )
    return (_AsyncFunction if is_async(simulator) else _PlainFunction)(simulator, SoFar())


def is_async(function: object) -> bool:
    """Tell whether calling ``function`` gives a coroutine."""
    while isinstance(function, partial):
        function = function.func
    return inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(
        type(function).__call__
    )


def never_async(function: AnySimulator, derived: RestsOn) -> AnySimulator:
    """Refuse, once a call shows it, a function for ``workers`` that only wraps an async one."""
    call = adapted(function, SoFar(derived))

    def checked(theta: Theta, seed: int) -> object:
        if inspect.iscoroutine(answer := call(theta, seed)):
            answer.close()
            return Failure(f"workers is for a plain function, and this gave a coroutine. {AT_ONCE}")
        return answer

    return checked


def _copy(theta: Theta) -> Theta:
    """A simulator may change its theta; the search and the journal must not see that."""
    return {name: _copy_list(v) if type(v) is list else v for name, v in theta.items()}


def _copy_list(items: list[Any]) -> list[Any]:
    return [_copy_list(item) if type(item) is list else item for item in items]


def _explain_thread(error: Exception) -> None:
    """Add a note to an error that may come from running outside the caller's thread."""
    uses_com = any(name in sys.modules for name in _COM_MODULES)
    is_explained = _OTHER_THREAD in getattr(error, "__notes__", ())
    if (uses_com or _THREAD.search(str(error))) and not is_explained:
        error.add_note(_OTHER_THREAD)


class _Function(Backend):
    def __init__(self, function: AnySimulator, derived: SoFar) -> None:
        self._function = function
        self._call = adapted(function, derived)
        self._derived = derived
        self._directory = ModelDirectory(model_name(function))

    async def _identify(self) -> str:
        return model_name(self._function)

    def _provenance(self) -> Provenance:
        return function_provenance(self._function)

    def _takes_no_seed(self, names: Collection[str]) -> bool:
        return takes_no_seed(self._function, names)

    def _check(self, values: Callable[[], Mapping[str, Sequence[Any]]]) -> None:
        check_call(self._function, values)

    def _note_derived(self, derived: RestsOn) -> None:
        self._derived.update(derived)


class _AsyncFunction(_Function):
    def __init__(self, function: AnySimulator, derived: SoFar) -> None:
        super().__init__(function, derived)
        self._busy = 0

    @property
    def status(self) -> Status:
        return Status(workers=max(1, self._busy), busy=self._busy)

    async def _replicate(self, batch: Batch) -> None:
        waiting = list(reversed(range(len(batch))))
        unanswered: list[int] = []
        pause = current_pause()
        # A replication that has begun goes on to its end, whatever it calls.
        with self._directory.watched(), subject_to(NO_PAUSE), ungrouped():
            async with anyio.create_task_group() as tasks:
                # Tasks start in waves, so a function that never waits needs only a few.
                for started in range(1, _MOST_AT_ONCE + 1):
                    if not waiting:
                        break
                    tasks.start_soon(self._work, batch, waiting, unanswered, pause)
                    if started & (started - 1) == 0:
                        await anyio.lowlevel.checkpoint()
        if unanswered:
            # Under asyncio, awaiting a cancelled future ends a task and its group without a word.
            await anyio.lowlevel.checkpoint_if_cancelled()
            theta = batch.thetas[unanswered[0]]
            seed = batch.seeds[unanswered[0]]
            raise SimulationError("The simulator raised CancelledError", dict(theta), seed)

    async def _work(
        self, batch: Batch, waiting: list[int], unanswered: list[int], pause: Pause
    ) -> None:
        pause_at = time.perf_counter() + _SLICE_SECONDS / _MOST_AT_ONCE
        while waiting:
            if pause.is_on:
                await pause.wait_until_over()
                continue
            position = waiting.pop()
            self._busy += 1
            try:
                answer = await self._call(_copy(batch.thetas[position]), batch.seeds[position])
            except BaseException as error:
                if asks_to_stop(error):
                    raise _interrupted(error) from error
                if is_cancellation(error):
                    unanswered.append(position)
                    raise
                answer = error
            finally:
                self._busy -= 1
            outcomes = Outcomes()
            add_answer(outcomes, answer)
            batch.finish(range(position, position + 1), outcomes)
            if time.perf_counter() > pause_at:
                await anyio.lowlevel.checkpoint()
                pause_at = time.perf_counter() + _SLICE_SECONDS / _MOST_AT_ONCE


class _PlainFunction(_Function):
    """Runs off the event loop, and one call at a time: old models keep global state."""

    def __init__(self, function: AnySimulator, derived: SoFar) -> None:
        super().__init__(function, derived)
        self._turn = anyio.Lock(fast_acquire=True)
        self._caller = Caller(model_name(function))
        self._async: _AsyncFunction | None = None

    @property
    def status(self) -> Status:
        return self._async.status if self._async else Status(1, int(self._turn.locked()))

    async def _replicate(self, batch: Batch) -> None:
        done = 0
        pause = current_pause()
        while done < len(batch):
            await pause.wait_until_over()
            async with self._turn:
                if self._async is not None:
                    break
                with self._caller.waited_for(), subject_to(NO_PAUSE):
                    outcomes = await in_own_thread(
                        self._run_slice, batch, done, pause, abandon_on_cancel=True
                    )
            if self._async is None and outcomes.values:
                batch.finish(range(done, done + len(outcomes.values)), outcomes)
                done += len(outcomes.values)
        if self._async is not None and done < len(batch):
            await self._async._replicate(batch)

    def _run_slice(self, batch: Batch, start: int, pause: Pause) -> Outcomes:
        """Run replications for a moment, so that a journal hears of them and a cancel is seen."""

        def in_time() -> Iterator[tuple[Theta, int]]:
            deadline = time.perf_counter() + _SLICE_SECONDS
            for position in range(start, len(batch)):
                if pause.is_on:
                    return
                yield _copy(batch.thetas[position]), batch.seeds[position]
                if time.perf_counter() > deadline or self._async is not None:
                    return

        def call(theta: Theta, seed: int) -> object:
            try:
                answer = self._call(theta, seed)
            except Exception as error:
                _explain_thread(error)
                raise
            if inspect.iscoroutine(answer):
                # A lambda around an async simulator shows what it is only when called.
                answer.close()
                self._async = _AsyncFunction(self._function, self._derived)
            return answer

        with self._caller.turn(), self._directory.entered(lambda: self._caller.is_abandoned):
            try:
                return call_each(call, in_time())
            except (KeyboardInterrupt, BaseExceptionGroup) as request:
                raise _interrupted(request) from request
