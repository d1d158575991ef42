"""What makes two calls the same study."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nestopt._support.system import quote
from nestopt.errors import JournalError
from nestopt.problem.goals import Goal
from nestopt.problem.theta import Theta
from nestopt.records import Direction, Labels

_MOST_NAMED = 6
_UNDO = "Undo the change to go on with it, or give this study a journal of its own."


@dataclass(frozen=True)
class Study:
    """A call of a search, as far as a journal needs to know it.

    Attributes:
        direction: Whether the objective is minimized or maximized.
        terms: The settings on which the result depends, as they read back from JSON. Calls with
            equal terms are the same run. A term that a stored run lacks counts as None, so a new
            setting must be None at its default.
        goal: The objectives and the limits, whose outputs a check of the model compares.
        more: How many replications to buy beyond those that the study has used.
        repeatable: Whether a design and a seed always give the same outputs.
        reads_outputs: Whether the search reads outputs other than the value.
        can_use: Tells whether a stored replication that worked is of any use to the goal.
        labels: What the user calls the study and its quantities.
        is_in_space: Tells whether a stored design, with its scenario, is still one of the study's.
        design_of: Takes the scenario out of a stored theta.
    """

    direction: Direction
    terms: Mapping[str, Any]
    goal: Goal
    more: int | None = None
    repeatable: bool = True
    reads_outputs: bool = False
    can_use: Callable[[Theta, list[Any]], bool] | None = None
    labels: Labels = field(default_factory=Labels)
    is_in_space: Callable[[Theta], bool] = lambda theta: True
    design_of: Callable[[Theta], Theta] = lambda theta: theta

    @property
    def deterministic(self) -> bool:
        """Whether the model is said to have no noise."""
        return bool(self.terms.get("deterministic"))

    def identity(self) -> dict[str, Any]:
        """Give the body of a journal's first entry."""
        return {"direction": self.direction, "space": self.terms["space"]}


def check_study(
    path: Path, stored: Mapping[str, Any], runs: Iterable[Mapping[str, Any]], study: Study
) -> None:
    """Refuse a journal that was kept for other variables, or for the other direction of "value".

    ``runs`` are the terms of its runs. An objective that is spelt out says that a change is meant.
    """
    runs = list(runs)
    _check_direction(path, runs, study)
    _check_variables(path, _names(stored["space"]), _names(study.terms["space"]))
    for terms in runs[:1]:
        _check_lengths(path, terms.get("lengths") or {}, study.terms)


def _check_direction(path: Path, runs: Iterable[Mapping[str, Any]], study: Study) -> None:
    directions = {terms["direction"] for terms in runs if not terms.get("objectives")}
    if directions and study.direction not in directions and not study.terms.get("objectives"):
        raise JournalError(
            f"{path} is the journal of another study: direction was {directions.pop()!r} and is "
            f"now {study.direction!r}. {_UNDO}"
        )


def _check_variables(path: Path, was: list[str], now: list[str]) -> None:
    new = [name for name in now if name not in was]
    gone = [name for name in was if name not in now]
    changes = []
    edits = []
    if new:
        changes.append(f"{_listed(new)} {'are' if len(new) > 1 else 'is'} new")
        edits.append(f"add a column for {_listed(new)} with the value that the model had")
    if gone:
        changes.append(f"{_listed(gone)} {'are' if len(gone) > 1 else 'is'} gone")
        edits.append(f"keep the rows whose {_listed(gone)} is as the model now has it")
    if changes:
        raise JournalError(
            f"{path} is the journal of another study: of the variables, {' and '.join(changes)}. "
            f"{_UNDO} To bring the results along, run "
            f"`nestopt export {quote(str(path))} -o known.csv`, {', '.join(edits)}, "
            f'and set known = "known.csv" beside the new journal.'
        )


def _check_lengths(path: Path, was: Mapping[str, int], terms: Mapping[str, Any]) -> None:
    """Refuse a change in the length of a vector, after which its items mean something else."""
    now = terms.get("lengths") or {}
    for name in _names(terms["space"]):
        if was.get(name) != now.get(name):
            old, new = (
                f"a vector of {lengths[name]:,}" if name in lengths else "no vector"
                for lengths in (was, now)
            )
            raise JournalError(
                f"{path} is the journal of another study: {name!r} was {old} and is now {new}. "
                f"{_UNDO}"
            )


def _names(space: Mapping[str, Any]) -> list[str]:
    return list(space.get("variables") or space.get("names", ()))


def _listed(names: list[str]) -> str:
    listed = ", ".join(map(repr, names[:_MOST_NAMED]))
    return f"{listed}, …" if len(names) > _MOST_NAMED else listed
