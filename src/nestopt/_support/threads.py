"""Calls in worker threads, which take none of the host application's thread tokens.

By default anyio lets 40 threads work at once, and a web framework runs its plain handlers on the
same 40 tokens. So no other module calls ``anyio.to_thread``, or anything that is built on it.
"""

from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

import anyio
import anyio.lowlevel
import anyio.to_thread

_T = TypeVar("_T")
_Ts = TypeVarTuple("_Ts")

# As many as anyio allows by default.
_MOST_SHARED_THREADS = 40
_limiter = anyio.lowlevel.RunVar[anyio.CapacityLimiter]("nestopt_thread_limiter")


def thread_limiter() -> anyio.CapacityLimiter:
    """Give the limiter that all of nestopt's work on the current event loop shares."""
    try:
        return _limiter.get()
    except LookupError:
        limiter = anyio.CapacityLimiter(_MOST_SHARED_THREADS)
        _limiter.set(limiter)
        return limiter


async def in_thread(
    function: Callable[[*_Ts], _T], *arguments: *_Ts, abandon_on_cancel: bool = False
) -> _T:
    """Call a function in one of nestopt's shared threads, as soon as one is free."""
    return await anyio.to_thread.run_sync(
        function, *arguments, abandon_on_cancel=abandon_on_cancel, limiter=thread_limiter()
    )


async def in_own_thread(
    function: Callable[[*_Ts], _T], *arguments: *_Ts, abandon_on_cancel: bool = False
) -> _T:
    """Call a function in a thread at once, however many others are at work.

    This is for a call that must not queue, or that may wait so long that others would.
    """
    limiter = anyio.CapacityLimiter(1)
    return await anyio.to_thread.run_sync(
        function, *arguments, abandon_on_cancel=abandon_on_cancel, limiter=limiter
    )
