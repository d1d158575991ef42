"""A running search's figures, in words."""

from collections import deque

from nestopt.backends.backend import Status, busy_share
from nestopt.problem.theta import format_theta
from nestopt.records import Progress
from nestopt.result.summary.figures import counted_as, format_value, stand_in
from nestopt.run.panel.words import duration

_PHASES = {"search": "searching", "selection": "final selection", "done": "done"}
_RATE_MARKS = 200


class Gauge:
    """Puts a search's figures into words, and estimates the time left from its recent pace."""

    def __init__(self, indifference: float | None, deterministic: bool = False) -> None:
        self._indifference = indifference
        self._counted = f"{counted_as(deterministic)}s".title()
        self._marks: deque[tuple[float, int]] = deque(maxlen=_RATE_MARKS)
        self._first_status: Status | None = None
        self._busy_share: float | None = None

    def read(
        self, progress: Progress, status: Status, elapsed: float, time_left: float | None = None
    ) -> dict[str, str]:
        """Give the words for each heading. ``time_left`` is what remains of a time limit."""
        used = f"{progress.replications:,}"
        if progress.budget is not None:
            used += f" of {progress.budget:,} ({100 * progress.replications // progress.budget}%)"
        if progress.reused:
            used += f", {progress.reused:,} from the journal"
        clock = duration(max(elapsed, 0.1))
        left = self._seconds_left(progress, elapsed)
        if time_left is not None and (left is None or time_left < left):
            clock += f", at most {duration(max(time_left, 1))} left of the time limit"
        elif left is not None:
            clock += f", about {duration(max(left, 1))} left if the whole budget is used"
        stage = f"{_PHASES[progress.phase]}, depth {progress.depth}"
        if progress.set_aside:
            stage += f", {progress.set_aside:,} set aside"
        workers = f"{status.busy} of {status.workers} busy, {status.failed} failed"
        if status.left_out:
            workers += f", {len(status.left_out)} left out"
        self._note_busy_share(status)
        if self._busy_share is not None:
            workers += f"; {self._busy_share:.0%} busy so far"
        if status.waiting_for:
            workers += f"; waiting for {status.waiting_for}"
        return {
            self._counted: used,
            "Time": clock,
            "Stage": stage,
            "Workers": workers,
            "Best so far": best_so_far(progress, self._indifference),
        }

    def sum_up(self, progress: Progress, elapsed: float) -> dict[str, str]:
        """Give the words that still hold once the run has ended."""
        words = self.read(progress, Status(), elapsed) | {"Time": duration(max(elapsed, 0.1))}
        if self._busy_share is None:
            del words["Workers"]
        else:
            words["Workers"] = f"{self._busy_share:.0%} busy"
        if progress.phase != "done":
            words["Stage"] = f"stopped, depth {progress.depth}"
        return words

    def _note_busy_share(self, status: Status) -> None:
        """Count from the first reading, since a pool may have stood open for long before."""
        self._first_status = self._first_status or status
        # A simulator that has been closed again knows nothing, and the last figure stands.
        self._busy_share = busy_share(self._first_status, status) or self._busy_share

    def _seconds_left(self, progress: Progress, elapsed: float) -> float | None:
        # The pace is that of new replications, from the first on: what the journal replays takes
        # no time, and the wait for workers says nothing.
        bought = progress.replications - progress.reused
        if bought > (self._marks[-1][1] if self._marks else 0):
            self._marks.append((elapsed, bought))
        if progress.budget is None or len(self._marks) < 2:
            return None
        (start, before), (end, after) = self._marks[0], self._marks[-1]
        return (progress.budget - progress.replications) * (end - start) / (after - before)


def best_so_far(progress: Progress, indifference: float | None) -> str:
    """Spell the leading design and its average."""
    if progress.best is None:
        return "none yet"
    if progress.mean is None:
        return format_theta(progress.best)
    mean = format_value(progress.mean, indifference or stand_in(progress.mean))
    return f"{mean} at {format_theta(progress.best)}"
