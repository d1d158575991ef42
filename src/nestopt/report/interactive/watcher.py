"""Following a journal for the live page, at little cost to the run that writes it."""

import logging
import threading
import time
from contextlib import closing
from pathlib import Path
from typing import Any

from nestopt.errors import JournalError, NestoptError
from nestopt.journal.store import Store
from nestopt.report import frame
from nestopt.report.following import LiveSnapshot
from nestopt.report.interactive import content
from nestopt.report.interactive.explorer import Explorer, Speller
from nestopt.report.interactive.progress import Liveness, is_going, progress
from nestopt.report.snapshot import Snapshot

_logger = logging.getLogger("nestopt")

# During a run, summing up the journal takes at most this share of one processor's time. The least
# pause is for the browser, which draws its charts again each time.
_MOST_PROCESSOR_SHARE = 0.01
_LEAST_PAUSE_SECONDS = 5.0
_WAITING = "This page will show the study as soon as its run has begun."


def study_data(snapshot: Snapshot, explorer: Explorer, sections: dict[str, Any]) -> dict[str, Any]:
    """Give all that the page shows of a study, but for its progress and single designs."""
    return {"title": frame.title(snapshot), "sections": sections, "designs": explorer.overview()}


class Watcher:
    """Answers the page's questions from a journal, which may come, grow, go or be replaced.

    It looks at the journal only when it is asked, and has it open only while it reads. Any thread
    may ask.
    """

    def __init__(self, journal: Path, command: Speller | None = None) -> None:
        self._journal = journal
        self._command = command
        self._lock = threading.Lock()
        self._liveness = Liveness(journal)
        self._snapshot: LiveSnapshot | None = None
        self._explorer: Explorer | None = None
        self._study: dict[str, Any] | None = None
        self._version = 0
        self._was_live = False
        self._was_replaced = False
        self._problem = ""
        self._next_reading = 0.0

    def state(self, seen: str | None = None) -> dict[str, Any]:
        """Give the notice and the progress, and the study unless its version has been ``seen``."""
        with self._lock:
            self._catch_up()
            state: dict[str, Any] = {
                "version": str(self._version),
                "notice": self._notice(),
                "progress": progress(self._snapshot, self._liveness) if self._snapshot else {},
            }
            if seen != state["version"]:
                state["study"] = self._study
            return state

    def details(self, identifier: str) -> dict[str, Any] | None:
        """Give the details of a design that the study lists, or None."""
        with self._lock:
            return self._explorer.details(identifier) if self._explorer else None

    def _catch_up(self) -> None:
        """Read what is new if that is due, which it always is when a run begins or ends."""
        # The pulse comes first, since a run removes it only after its last write.
        self._liveness.check()
        is_live = self._liveness.reading is not None
        has_changed = is_live != self._was_live
        if not has_changed and time.monotonic() < self._next_reading:
            return
        self._was_live = is_live
        began = time.thread_time()
        try:
            if self._read() or has_changed:
                self._present()
            self._problem = ""
        except NestoptError as error:
            self._show_problem(str(error))
        except Exception as error:
            # The page must not go on showing old figures as if they were the latest.
            _logger.exception("%s cannot be shown.", self._journal)
            self._show_problem(f"{self._journal} cannot be shown, because of an error: {error!r}")
        cost = time.thread_time() - began
        self._next_reading = time.monotonic() + self._pause_after(cost)

    def _pause_after(self, cost: float) -> float:
        """Give the seconds until the next reading, after one that took ``cost`` seconds."""
        if self._problem:
            return cost / _MOST_PROCESSOR_SHARE
        # A journal that no run is writing costs next to nothing to look at again.
        return max(cost / _MOST_PROCESSOR_SHARE, _LEAST_PAUSE_SECONDS) if self._was_live else 0.0

    def _read(self) -> bool:
        """Bring the snapshot up to date, and tell whether anything was new."""
        self._check_has_begun()
        with closing(Store(self._journal)) as store:
            snapshot = self._snapshot
            if snapshot is not None and not snapshot.is_continued_by(store):
                self._was_replaced = True
            elif snapshot is not None and not store.changes_what_counts(snapshot.history.entries):
                is_behind = snapshot.history.entries < len(store)
                if is_behind:
                    snapshot.extend(store)
                return is_behind
            self._snapshot = LiveSnapshot(store)
        return True

    def _check_has_begun(self) -> None:
        try:
            size = self._journal.stat().st_size
        except FileNotFoundError:
            if self._version:
                self._was_replaced = True
                raise JournalError(f"The journal {self._journal} is gone. {_WAITING}") from None
            raise JournalError(f"There is no journal at {self._journal} yet. {_WAITING}") from None
        except OSError as error:
            raise JournalError(f"{self._journal} cannot be read: {error.strerror}.") from None
        if not size:
            raise JournalError(f"The journal {self._journal} is empty. {_WAITING}")

    def _present(self) -> None:
        snapshot = self._snapshot
        assert snapshot is not None
        self._explorer = Explorer(snapshot, self._command)
        sections = content.sections(snapshot, is_going(snapshot, self._liveness))
        self._study = study_data(snapshot, self._explorer, sections)
        self._version += 1

    def _show_problem(self, problem: str) -> None:
        """Show why the journal cannot be read. What was read of it can no longer be trusted."""
        self._problem = problem
        if self._study is not None:
            self._version += 1
        self._snapshot = None
        self._explorer = None
        self._study = None

    def _notice(self) -> str:
        if self._snapshot is None:
            return self._problem
        replaced = ""
        if self._was_replaced:
            replaced = f"{self._journal} has been replaced by another journal, which is shown now."
        remarks = [replaced, content.remark_on_format(self._snapshot)]
        return " ".join(filter(None, remarks))
