"""When the writer stores what it is given."""

import threading
from unittest.mock import Mock

from nestopt.backends.batch import Batch, Outcomes
from nestopt.journal import codec, writer


def test_a_slow_replication_is_stored_without_waiting_for_the_next_period(monkeypatch):
    monkeypatch.setattr(writer, "_PERIOD_SECONDS", 3600)
    monkeypatch.setattr(writer, "_SLOW_SECONDS", 0)
    is_stored = threading.Event()
    journal = writer.Writer(Mock(append=lambda entries: entries and is_stored.set()), run=1)
    journal.start()
    try:
        journal.put(codec.Finished(Batch([{"x": 1}], [7]), [0], Outcomes([2.5])))
        assert is_stored.wait(60)
    finally:
        journal.close()
