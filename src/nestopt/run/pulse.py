"""Keeping a run's pulse up to date, so that `nestopt watch` shows what the panel does."""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import NamedTuple

import anyio

from nestopt.backends.backend import Status
from nestopt.backends.pausing import current_pause
from nestopt.errors import ungrouped
from nestopt.journal.pulse import PULSE_SECONDS, PulseWriter, Reading
from nestopt.records import Progress
from nestopt.run.panel.gauge import Gauge


class Figures(NamedTuple):
    """Where a run and its workers stand, and the seconds that remain of its time limit, if any."""

    progress: Progress
    status: Status
    time_left: float | None

    def share_used(self, elapsed: float) -> float | None:
        """Give how far the run has come towards its budget or time limit, whichever is nearer."""
        shares = []
        if self.progress.budget:
            shares.append(self.progress.replications / self.progress.budget)
        if self.time_left is not None:
            shares.append(elapsed / (elapsed + self.time_left) if self.time_left else 1.0)
        return max(shares, default=None)


@asynccontextmanager
async def pulsing(
    writer: PulseWriter, gauge: Gauge, read: Callable[[], Figures]
) -> AsyncIterator[None]:
    """Give a writer the figures from ``read``, in the words of a gauge, until the block ends."""
    began = time.monotonic()

    async def keep_up() -> None:
        while True:
            figures = read()
            elapsed = time.monotonic() - began
            words = gauge.read(figures.progress, figures.status, elapsed, figures.time_left)
            writer.reading = Reading(words, figures.share_used(elapsed), current_pause().is_on)
            await anyio.sleep(PULSE_SECONDS / 2)

    with ungrouped():
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(keep_up)
            yield
            tasks.cancel_scope.cancel()
