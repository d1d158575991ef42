"""Starting an event loop from blocking code, inside a program that may have loops of its own."""

import asyncio
import contextvars
import sys
from collections.abc import Awaitable, Callable
from typing import TypeVar, TypeVarTuple

import anyio

_T = TypeVar("_T")
_Ts = TypeVarTuple("_Ts")


def is_loop_running() -> bool:
    """Tell whether this very thread runs an event loop.

    anyio cannot say: it reads a context variable, which a thread may have inherited from a loop.
    """
    if _asyncio_loop() is not None:
        return True
    if (trio := sys.modules.get("trio")) is None:
        return False
    try:
        trio.lowlevel.current_trio_token()
    except RuntimeError:
        return False
    return True


def is_in_loop_callback() -> bool:
    """Tell whether the caller was called by an asyncio loop itself, and not by one of its tasks."""
    return _asyncio_loop() is not None and asyncio.current_task() is None


def run_in_new_loop(function: Callable[[*_Ts], Awaitable[_T]], *arguments: *_Ts) -> _T:
    """Run an async function to its end, on a thread that runs no event loop."""
    context = contextvars.copy_context()
    if (sniffio := sys.modules.get("sniffio")) is not None:
        context.run(sniffio.current_async_library_cvar.set, None)
    # Without a factory, asyncio would unset the loop that the host has set for this thread.
    options = {"loop_factory": asyncio.new_event_loop}
    return context.run(lambda: anyio.run(function, *arguments, backend_options=options))


def _asyncio_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None
