"""Unchanged programs as simulators: templates, reading output, Dakota and irace drivers."""

from nestopt.legacy.command import Command
from nestopt.legacy.line_server import LineServer

__all__ = ["Command", "LineServer"]
