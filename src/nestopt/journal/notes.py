"""What a run writes down as it goes. Without a journal, none of it is kept."""

from collections.abc import Callable

from nestopt.records import Iteration
from nestopt.result import Result
from nestopt.search.records import Shortlist


class Diverged(Exception):
    """A resumed run has left the path that it took before. It never reaches the user."""


class Notes:
    """Takes a run's notes, and keeps none.

    While a run is ``replaying`` it only retraces its steps. ``on_live`` is called when that ends.
    """

    def __init__(self) -> None:
        self.replaying = False
        self.reused = 0
        self.on_live: Callable[[], None] = lambda: None

    def record_iteration(self, record: Iteration) -> Iteration:
        """Store an iteration and give it back: on a replay, with the time that it first had."""
        return record

    def record_shortlist(self, shortlist: Shortlist) -> None:
        """Store the finalists, before their final selection begins."""

    def record_limit(self, budget: int) -> None:
        """Store a budget that was worked out from what the study has used."""

    def record_clock(self, seconds: float, cut: bool) -> None:
        """Store how much of its time limit the run has used, and whether that decided anything."""

    def record_result(self, result: Result) -> None:
        """Store the result of the run."""
