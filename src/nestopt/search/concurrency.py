"""Two ways to keep the event loop of the host application responsive."""

from collections.abc import Callable, Coroutine
from typing import Any, TypeVar, TypeVarTuple

import anyio
import anyio.lowlevel

from nestopt._support.threads import in_thread
from nestopt.errors import ungrouped

_T = TypeVar("_T")
_Ts = TypeVarTuple("_Ts")

_TASKS_BETWEEN_CHECKPOINTS = 32


async def off_loop(function: Callable[[*_Ts], _T], *arguments: *_Ts) -> _T:
    """Call a function in a thread, so that the event loop is free while it computes."""
    return await in_thread(function, *arguments)


async def for_each(count: int, function: Callable[[int], Coroutine[Any, Any, None]]) -> None:
    """Await ``function(0)`` to ``function(count - 1)`` concurrently."""
    with ungrouped():
        async with anyio.create_task_group() as tasks:
            for index in range(count):
                tasks.start_soon(function, index)
                if (index + 1) % _TASKS_BETWEEN_CHECKPOINTS == 0:
                    await anyio.lowlevel.checkpoint()
