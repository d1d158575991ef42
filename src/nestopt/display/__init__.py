"""A running search on the screen: in a terminal, a log or a notebook."""

from nestopt.display.watching import shown

__all__ = ["shown"]
