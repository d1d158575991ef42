"""What ``nestopt run`` shows while it runs."""

from nestopt.display.gauge import best_so_far
from nestopt.display.panel import Display, open_display

__all__ = ["Display", "best_so_far", "open_display"]
