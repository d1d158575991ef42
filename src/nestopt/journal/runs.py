"""Which run of a journal a call is: one that it holds, or a new one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from nestopt.journal.history import History, Run
from nestopt.journal.schema import FORMAT


def find_run(history: History, terms: Mapping[str, Any], more: int | None, diverged: bool) -> Run:
    """Give the run to go on with. A new one has the next number, and is not yet in `history`.

    What `more` added stays with a study, so a call without it finds that run too.
    """
    related = history.with_seed(terms["seed"])
    new = Run(len(history.runs) + 1, terms, more)
    alike = [run for run in related if not run.differs_in(terms)]
    if not alike:
        return new
    run = alike[-1]
    if more is not None and (run.more != more or run.finished or run is not related[-1]):
        return new
    if not diverged and (run.finished or _can_be_retraced(run, related)):
        return run
    # Another run takes its place, and starts from all that it holds.
    return replace(new, more=run.more, limit=run.limit, seconds=run.seconds, cut=run.cut)


def _can_be_retraced(run: Run, related: Sequence[Run]) -> bool:
    """Tell whether an unfinished run would take the same steps if it started over."""
    if run.format != FORMAT:
        # The releases that wrote the older formats searched along other paths.
        return False
    if run is not related[-1] or run.outdated:
        # A run starts from what the earlier runs hold, so those must not grow after it has begun.
        return False
    if run.cut:
        return False
    has_bought = any(other.bought for other in related)
    has_answers = any(other.has_answers for other in related)
    return has_answers or not has_bought


def runs_whose_faults_count(history: History, run: Run) -> set[int]:
    """Number the runs whose stored faults `run` takes as the designs' own.

    Under "raise" there are none, because the cause may have been mended. The faults of runs before
    the first that got any answer do not count either, since the simulator was broken then.
    """
    related = history.with_seed(run.terms["seed"])
    first = next((other.number for other in related if other.has_answers), None)
    if first is None or run.terms["on_failure"] == "raise":
        return set()
    return {other.number for other in related if other.number >= first}
