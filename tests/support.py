"""What tests of every package share."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def require(present, what):
    """Skip a test whose toolchain is missing, with the reason. In CI, fail it instead."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
