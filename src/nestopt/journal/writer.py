"""Writing to the journal from a thread, so that neither the disk nor the event loop waits."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from itertools import groupby
from typing import Any, TypeAlias

from nestopt.errors import JournalError
from nestopt.journal import codec
from nestopt.journal.store import Entry, Store
from nestopt.records import Iteration
from nestopt.result import Result
from nestopt.search.records import Shortlist

_logger = logging.getLogger("nestopt.journal")

_PERIOD_SECONDS = 0.25
# A replication that was waited for this long is worth a write of its own.
_SLOW_SECONDS = 0.01
# About a fifth of a second's writing. A simulator that gets further ahead is made to wait.
_MOST_WAITING = 40_000
# So many bytes of lists take about as long to write as one replication without any.
_BYTES_LIKE_A_REPLICATION = 1000

Item: TypeAlias = Entry | codec.Finished | Iteration | Shortlist | Result


class Writer:
    """Stores what it is given, in order. It stops at its first ``error``.

    Slow replications are stored at once, and everything else four times a second.
    """

    def __init__(self, store: Store, run: int) -> None:
        self.error: JournalError | None = None
        self._store = store
        self._run = run
        self._waiting: deque[Item] = deque()
        self._given = 0
        self._written = 0
        self._last_arrival = time.monotonic()
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="nestopt journal", daemon=True)

    @property
    def behind(self) -> bool:
        """Whether so much is waiting that no more should be bought for now."""
        return self._given - self._written > _MOST_WAITING

    def put(self, item: Item) -> None:
        """Queue something to be stored. This never blocks."""
        self._waiting.append(item)
        if isinstance(item, codec.Finished):
            self._given += _work_in(item)
            now = time.monotonic()
            is_slow = now - self._last_arrival >= _SLOW_SECONDS * len(item.positions)
            self._last_arrival = now
            if is_slow or self._given - self._written > _MOST_WAITING // 2:
                self._wake.set()

    def start(self) -> None:
        """Begin to write. Until then the file is left as it is."""
        if self._thread.ident is None:
            self._thread.start()

    def close(self) -> None:
        """If writing has begun, block until all that waits is stored or ``error`` is set."""
        self._closing = True
        self._wake.set()
        if self._thread.ident is not None:
            self._thread.join()

    def _work(self) -> None:
        try:
            while not self._closing:
                self._wake.wait(_PERIOD_SECONDS)
                self._wake.clear()
                self._flush()
            self._flush()
        except JournalError as error:
            self.error = error
            # A run that is being cancelled will not raise it.
            _logger.info("%s", error)
        except Exception as error:
            self.error = JournalError(f"The journal {self._store.path} cannot be written: {error}")
            self.error.__cause__ = error

    def _flush(self) -> None:
        items = [self._waiting.popleft() for _ in range(len(self._waiting))]
        self._store.append(list(self._encode(items)))
        self._written += sum(_work_in(i) for i in items if isinstance(i, codec.Finished))

    def _encode(self, items: list[Any]) -> Iterator[Entry]:
        for kind, group in groupby(items, type):
            if kind is codec.Finished:
                yield from codec.replication_entries(self._run, group)
            elif kind is Iteration:
                yield from (Entry(self._run, "iteration", codec.encode_iteration(i)) for i in group)
            elif kind is Shortlist:
                yield from (Entry(self._run, "shortlist", codec.encode_shortlist(i)) for i in group)
            elif issubclass(kind, Result):
                yield from (Entry(self._run, "result", codec.encode_result(i)) for i in group)
            else:
                yield from group


def _work_in(finished: codec.Finished) -> int:
    """Measure what it takes to store some replications, in replications without lists."""
    return len(finished.positions) + finished.list_bytes // _BYTES_LIKE_A_REPLICATION
