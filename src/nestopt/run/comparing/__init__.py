"""Comparing designs that the user names, alone or beside the answer of a study.

``api``         the public functions
``lineup``      which designs run, and under which names
``sweeps``      the designs of a sweep
``plan``        a comparison that is checked and ready to run
``execution``   running it, with a journal or without one
``tabulation``  from its replications to the record that the user gets
"""

from nestopt.run.comparing.api import compare, compare_sync

__all__ = ["compare", "compare_sync"]
