"""The pulse of a run: a small file beside its journal that says how the run is doing just now.

It is rewritten every second and removed when the run ends, so one that has stopped changing was
left by a run that was killed. No work depends on it, so a failure to write it is ignored. A reader
takes no lock, and can therefore never keep a run from starting.
"""

import json
import os
import threading
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

PULSE_SECONDS = 1.0
#: A run whose pulse is older than this is taken to be gone.
STALE_SECONDS = 15.0


@dataclass(frozen=True)
class Reading:
    """How a run is doing.

    Attributes:
        words: The lines of the terminal's panel, by their headings.
        share: How much of its budget or of its time limit it has used, or None if it has neither.
        is_paused: Whether it has been paused.
    """

    words: dict[str, str] = field(default_factory=dict)
    share: float | None = None
    is_paused: bool = False


@dataclass(frozen=True)
class Pulse:
    """A ``reading``, and the ``time`` at which it was written by the clock of the run's machine."""

    time: float
    reading: Reading


def pulse_path(journal: Path) -> Path:
    """Give the path of a journal's pulse."""
    return Path(f"{os.path.realpath(journal)}-live")


def read_pulse(journal: Path) -> Pulse | None:
    """Give the pulse of a journal's run, or None if it has none.

    Raises:
        ValueError: If the file makes no sense, as may happen while it is being written.
    """
    try:
        text = pulse_path(journal).read_text(encoding="ascii")
    except OSError:
        return None
    match json.loads(text):
        case {
            "time": float(written),
            "words": dict(words),
            "share": float() | None as share,
            "is_paused": bool(is_paused),
        }:
            lines = {heading: str(line) for heading, line in words.items()}
            return Pulse(written, Reading(lines, share, is_paused))
    raise ValueError(f"{pulse_path(journal)} is not the pulse of a run.")


class PulseWriter:
    """Writes its latest ``reading`` every second, from ``start`` until ``close``.

    It has a thread of its own, so that the pulse goes on while a model holds up the event loop.
    """

    def __init__(self, journal: Path) -> None:
        self.reading = Reading()
        self._path = pulse_path(journal)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="nestopt pulse", daemon=True)

    def start(self) -> None:
        """Begin to write. Only the run that holds the journal may do so."""
        self._thread.start()

    def close(self) -> None:
        """Block until the file is removed."""
        self._closing.set()
        if self._thread.ident is not None:
            self._thread.join()

    def _work(self) -> None:
        while not self._closing.is_set():
            with suppress(OSError):
                self._write()
            self._closing.wait(PULSE_SECONDS)
        with suppress(OSError):
            self._path.unlink()

    def _write(self) -> None:
        text = json.dumps({"time": time.time(), **asdict(self.reading)})
        # It is overwritten in place, since Windows cannot replace a file that a reader has open.
        self._path.touch()
        with self._path.open("r+b") as file:
            file.write(text.encode("ascii"))
            file.truncate()
