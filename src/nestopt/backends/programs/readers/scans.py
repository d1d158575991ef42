"""One reading of one replication's output: kept off the event loop if long, and able to stop."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from nestopt._support.threads import in_thread
from nestopt.backends.queue import logger

_T = TypeVar("_T")
_QUOTED = re.compile(r"""['"].*['"]""")


class TakesLong(Exception):
    """A scan must end here: it would hold up the event loop, or nobody waits for it any more."""


@dataclass(frozen=True)
class Reading:
    """Where a value came from. ``text`` surrounds the match that was taken, or the last of many."""

    name: str
    value: object
    source: str
    reduce: str
    matches: int
    text: str


@dataclass
class Notes:
    """What a scan has to say beside its answer.

    As the ``series`` of a batch, it asks a simulator to fill it in, with every match counted.
    """

    readings: list[Reading] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


class Scan:
    """The state of one reading. A ``brief`` one is on the event loop."""

    def __init__(self, *, brief: bool = False, thorough: bool = False) -> None:
        self.brief = brief
        self.thorough = thorough
        self.abandoned = False
        self.notes = Notes()

    def doubt(self, text: str) -> None:
        """Note a clause about something that was read, but perhaps not as the user meant."""
        if text not in self.notes.doubts:
            self.notes.doubts.append(text)

    def before_long_work(self) -> None:
        """Raise ``TakesLong`` unless there is time."""
        if self.brief or self.abandoned:
            raise TakesLong


class Doubts:
    """Warns of a simulator's first doubts, once for each kind."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._told: set[str] = set()

    def tell(self, notes: Notes, wanted: object) -> None:
        """Log what is new, unless it has gone to whoever ``wanted`` the notes."""
        for doubt in notes.doubts:
            if (kind := _QUOTED.sub("", doubt)) not in self._told:
                self._told.add(kind)
                if not isinstance(wanted, Notes):
                    logger.warning("%s %s.", self._name, doubt)


async def scanned(read: Callable[[Scan], _T], wanted: object = None) -> tuple[_T, Notes]:
    """Read at once if that is quick, and else in a thread, which a cancel does not wait for.

    If ``wanted`` is a ``Notes``, the scan is thorough and fills it in.
    """
    thorough = isinstance(wanted, Notes)
    scan = Scan(brief=True, thorough=thorough)
    try:
        answer = read(scan)
    except TakesLong:
        scan = Scan(thorough=thorough)
        try:
            answer = await in_thread(read, scan, abandon_on_cancel=True)
        finally:
            scan.abandoned = True
    if isinstance(wanted, Notes):
        wanted.readings = scan.notes.readings
        wanted.doubts = scan.notes.doubts
    return answer, scan.notes
