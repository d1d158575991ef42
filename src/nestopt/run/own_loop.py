"""Running a coroutine for a blocking call, in an event loop of its own."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

import anyio
import anyio.from_thread

from nestopt._support.loops import is_in_loop_callback, is_loop_running, run_in_new_loop
from nestopt.backends.functions.in_process import AnySimulator, ModelInterrupted
from nestopt.backends.queued import QueuedBackend
from nestopt.backends.sharing import OPEN_ELSEWHERE
from nestopt.errors import ArgumentError, NestoptError

_T = TypeVar("_T")


def run_to_the_end(run: Callable[[], Awaitable[_T]], simulator: AnySimulator) -> _T:
    """Block until an async function has run, in an event loop of its own."""
    if is_in_loop_callback():
        raise NestoptError(
            "A blocking search cannot run in a callback of an event loop, which it would hold up. "
            "Start a task there instead, as in `asyncio.create_task(minimize(...))`."
        )
    _check_is_not_open(simulator)
    try:
        if not is_loop_running():
            return run_in_new_loop(run)
        # This thread already has a loop, as in a notebook, so the search gets another thread.
        with anyio.from_thread.start_blocking_portal() as portal:
            return portal.call(run)
    except ModelInterrupted as interrupted:
        raise interrupted.__cause__ or KeyboardInterrupt from None


def _check_is_not_open(simulator: AnySimulator) -> None:
    """Refuse a simulator that belongs to another event loop than the one the search will get."""
    if isinstance(simulator, QueuedBackend) and simulator._queue is not None:
        raise ArgumentError(OPEN_ELSEWHERE)
