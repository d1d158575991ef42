"""Processes that a program leaves running when it exits, and that may still write its result."""

import math

import anyio

from nestopt._support.processes.process import Process

#: The values of the setting ``background``, beside None.
CHOICES = ("wait", "end")
#: How long such processes have to finish, if the user has not said what they are.
GRACE_SECONDS = 5.0
ADVICE = (
    'If that process writes the result, set background = "wait". If the result does not depend '
    'on it, set background = "end".'
)


async def outlast(process: Process, background: str | None) -> bool:
    """Wait for what a program has left running, and tell whether its output is now complete.

    A launcher's child that is still at work cannot be told from a helper that never exits. So
    without ``background``, one that outlasts the grace period leaves the output in doubt.
    """
    if background == "end":
        return True
    with anyio.move_on_after(math.inf if background == "wait" else GRACE_SECONDS):
        await process.wait_for_descendants()
        return True
    return False
