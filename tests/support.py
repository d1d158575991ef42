"""What tests of every package share."""

import os
import sys
from pathlib import Path

import pytest
from scipy import stats

ROOT = Path(__file__).parent.parent
WINDOWS = sys.platform == "win32"
#: The status of a process that ``Popen.kill`` has ended.
KILLED = 1 if WINDOWS else -9


def require(present, what):
    """Skip a test whose toolchain is missing, with the reason. In CI on Linux, fail it instead."""
    if not present:
        (pytest.fail if os.environ.get("CI") and not WINDOWS else pytest.skip)(f"needs {what}")


def at_least(rate, runs):
    """Give the share of ``runs`` that a true ``rate`` falls below once in a thousand times."""
    return stats.binom.ppf(0.001, runs, rate) / runs
