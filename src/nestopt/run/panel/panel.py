"""A live panel in a terminal or a notebook, and plain lines in a log."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from nestopt._support import system
from nestopt.backends.backend import Status
from nestopt.records import Progress
from nestopt.run.panel.gauge import Gauge
from nestopt.run.panel.notebook import Cell, can_update_output, in_kernel
from nestopt.run.panel.words import harmless, remark

_FIRST_GAP_SECONDS, _LONGEST_GAP_SECONDS = 2, 60
_MOST_DESIGN_LINES = 4
# A panel replaces the standard streams. Two that overlap would put the wrong ones back.
_TERMINAL = threading.Lock()


class Display(Protocol):
    """Somewhere to show progress."""

    def show(self, progress: Progress, status: Status) -> None:
        """Take the latest figures."""

    def say(self, text: str) -> None:
        """Write a line that stays."""

    def close(self, progress: Progress) -> None:
        """Leave the last figures in view, where no summary follows."""


class _Log:
    """Lines that come often at first, then once a minute, and when there is news."""

    def __init__(self, gauge: Gauge) -> None:
        self._gauge = gauge
        self._start = time.monotonic()
        self._due: float = _FIRST_GAP_SECONDS
        self._state = ("search", "")

    def show(self, progress: Progress, status: Status) -> None:
        elapsed = time.monotonic() - self._start
        words = self._gauge.read(progress, status, elapsed)
        state = (progress.phase, status.waiting_for)
        # Launched workers are waited for at every start, which is no news.
        news = state != self._state and elapsed >= _FIRST_GAP_SECONDS
        if progress.phase != "done" and (news or elapsed >= self._due):
            self._due = elapsed + min(max(elapsed, _FIRST_GAP_SECONDS), _LONGEST_GAP_SECONDS)
            self._state = state
            self.say(_in_a_line(words))

    def say(self, text: str) -> None:
        remark(f"{time.strftime('%H:%M:%S')} {text}")

    def close(self, progress: Progress) -> None:
        self.say(_in_a_line(self._gauge.sum_up(progress, time.monotonic() - self._start)))


def _in_a_line(words: dict[str, str]) -> str:
    line = " | ".join(f"{heading.lower()}: {text}" for heading, text in words.items())
    return " ".join(line.splitlines())


class _Panel:
    """Redrawn in place. Everything goes in as ``Text``, which rich never reads as markup."""

    def __init__(self, gauge: Gauge, live: Live) -> None:
        self._gauge = gauge
        self._live = live
        self._start = time.monotonic()

    def show(self, progress: Progress, status: Status) -> None:
        words = self._gauge.read(progress, status, time.monotonic() - self._start)
        width = max(10, self._live.console.width - 2 - max(map(len, words)))
        grid = Table.grid(padding=(0, 2))
        grid.add_column(style="bold", no_wrap=True)
        grid.add_column(overflow="fold")
        if progress.budget is not None:
            bar = ProgressBar(progress.budget, progress.replications, width=min(width, 50))
            grid.add_row("Budget", bar)
        for heading, line in words.items():
            alarming = heading == "Workers" and (status.failed or status.waiting_for)
            text = Text(harmless(" ".join(line.splitlines())), style="yellow" if alarming else "")
            text.truncate(width * _MOST_DESIGN_LINES, overflow="ellipsis")
            grid.add_row(heading, text)
        with suppress(OSError):
            self._live.update(grid, refresh=True)

    def say(self, text: str) -> None:
        with suppress(OSError):
            self._live.console.print(Text(harmless(text)), soft_wrap=True)

    def close(self, progress: Progress) -> None:
        self.say(_in_a_line(self._gauge.sum_up(progress, time.monotonic() - self._start)))


@contextmanager
def open_display(indifference: float | None, deterministic: bool = False) -> Iterator[Display]:
    """Show progress in a notebook's cell, or on standard error in the way that suits that."""
    gauge = Gauge(indifference, deterministic)
    if in_kernel():
        # A kernel's streams may claim to be a terminal, but cannot be drawn on.
        yield Cell(gauge) if can_update_output() else _Log(gauge)
        return
    if not system.can_draw(sys.stderr) or os.environ.get("TERM") == "dumb":
        yield _Log(gauge)
        return
    if not _TERMINAL.acquire(blocking=False):
        yield _Log(gauge)
        return
    try:
        with _live_panel(gauge) as panel:
            yield panel
    finally:
        _TERMINAL.release()


@contextmanager
def _live_panel(gauge: Gauge) -> Iterator[Display]:
    live = Live(
        # On Windows, rich would judge the terminal by standard output, which may be a file.
        console=Console(stderr=True, legacy_windows=False),
        auto_refresh=False,
        transient=True,
        # What a model in this process prints goes above the panel.
        redirect_stdout=sys.stdout.isatty(),
    )
    live.start()
    try:
        yield _Panel(gauge, live)
    finally:
        with suppress(OSError):
            live.stop()
