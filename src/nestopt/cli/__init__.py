"""The study file and the ``nestopt`` command."""

from nestopt.cli.commands import main

__all__ = ["main"]
