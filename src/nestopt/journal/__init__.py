"""The SQLite record of a study, from which a run resumes."""

from nestopt.journal.backend import open_journal
from nestopt.journal.history import count_replications
from nestopt.journal.study import Study

__all__ = ["Study", "count_replications", "open_journal"]
