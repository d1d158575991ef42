"""An event loop on a simulated clock, on which computing takes no time and waiting costs nothing.

Whenever every task waits, the clock jumps to the next timer. What nestopt would compute in a worker
thread runs on the loop itself, so the clock cannot jump while a plan is being made. A run is
therefore repeatable. It cannot use sockets, processes or a journal, which need the real clock.
"""

import asyncio
import selectors
import sys
import time
from contextlib import ExitStack
from unittest import mock

import anyio.lowlevel
import anyio.to_thread

_CLOCKS = ("monotonic", "perf_counter")


class _JumpingSelector(selectors.SelectSelector):
    """Moves the clock forward where a real selector would wait."""

    now = 0.0

    def select(self, timeout=None):
        if timeout is None:
            raise RuntimeError("Every task waits, and no timer is set.")
        self.now += timeout
        return []


async def _call_on_the_loop(function, *arguments, **_):
    await anyio.lowlevel.checkpoint()
    return function(*arguments)


def run_simulated(main):
    """Run an async function with no arguments on the simulated clock, and give its result."""
    selector = _JumpingSelector()

    def now():
        return selector.now

    modules = [module for name, module in sys.modules.items() if name.startswith("nestopt.")]
    # Some modules have imported a clock by its name.
    holders = [
        (module, name)
        for module in (time, *modules)
        for name in _CLOCKS
        if vars(module).get(name) is getattr(time, name)
    ]
    with ExitStack() as stack:
        for module, name in holders:
            stack.enter_context(mock.patch.object(module, name, now))
        stack.enter_context(mock.patch.object(anyio.to_thread, "run_sync", _call_on_the_loop))
        runner = asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector))
        return stack.enter_context(runner).run(main())
