"""Keeping a display up to date for the length of a block."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

import anyio

from nestopt.backends.backend import Status
from nestopt.errors import ungrouped
from nestopt.records import Progress
from nestopt.run.panel.words import warnings_to

_REFRESH_SECONDS = 0.25


@asynccontextmanager
async def shown(
    indifference: float | None,
    read: Callable[[], tuple[Progress, Status]],
    *,
    deterministic: bool = False,
    summary_follows: bool = False,
) -> AsyncIterator[Callable[[str], None]]:
    """Show what ``read`` gives, and the library's warnings, until the block ends.

    The block is given a function that writes a line above the panel. The last figures stay in
    view afterwards, unless a summary follows.
    """
    from nestopt.run.panel.panel import open_display  # A worker has no use for rich.

    async def watch() -> None:
        while True:
            display.show(*read())
            await anyio.sleep(_REFRESH_SECONDS)

    with (
        open_display(indifference, deterministic) as display,
        warnings_to(display.say),
        ungrouped(),
    ):
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(watch)
                yield display.say
                tasks.cancel_scope.cancel()
        finally:
            if not summary_follows:
                progress, _ = read()
                display.close(progress)
