"""Keeping a run's pulse up to date, so that `nestopt watch` shows what the panel does."""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

import anyio

from nestopt.backends.backend import Status
from nestopt.backends.pausing import current_pause
from nestopt.errors import ungrouped
from nestopt.journal.pulse import PULSE_SECONDS, PulseWriter, Reading
from nestopt.records import Progress
from nestopt.run.panel.gauge import Gauge


@asynccontextmanager
async def pulsing(
    writer: PulseWriter, gauge: Gauge, read: Callable[[], tuple[Progress, Status]]
) -> AsyncIterator[None]:
    """Give a writer the figures from ``read``, in the words of a gauge, until the block ends."""
    began = time.monotonic()

    async def keep_up() -> None:
        while True:
            progress, status = read()
            words = gauge.read(progress, status, time.monotonic() - began)
            share = progress.replications / progress.budget if progress.budget else None
            writer.reading = Reading(words, share, current_pause().is_on)
            await anyio.sleep(PULSE_SECONDS / 2)

    with ungrouped():
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(keep_up)
            yield
            tasks.cancel_scope.cancel()
