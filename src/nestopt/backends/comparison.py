"""Whether two runs of one design and seed gave the same outputs.

Only the outputs that a goal needs are compared, since another may be a running time. Numbers may
differ by rounding, as they do between machines, compilers, and orders of summation.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from nestopt._support.plain import plain
from nestopt.problem.goals import Goal
from nestopt.problem.goals.goal import with_value
from nestopt.problem.goals.measures import VALUE
from nestopt.problem.goals.statistics import Term
from nestopt.problem.lists import Numbers, briefly, list_as_doubles
from nestopt.problem.replies import Failure, Outputs
from nestopt.problem.theta import Theta, format_theta

# A relative difference of this size is the rounding of doubles, whatever the goal.
_DOUBLE_ROUNDING = 1e-12
# Single precision, six printed digits, and terms that cancel can all differ by this much. It counts
# as rounding only if it moves each measure by less than a small share of its indifference.
_COARSE_ROUNDING = 1e-5
_NEGLIGIBLE_SHARE = 0.01
# Sums of larger numbers may overflow.
_LARGEST = 1e300
_LONGEST_SHOWN = 80


class Witness(NamedTuple):
    """A replication that the simulator answered, and its answer as plain data."""

    theta: Theta
    seed: int
    value: float | None
    outputs: Outputs
    infeasible: bool = False

    @property
    def all_outputs(self) -> dict[str, Any]:
        """Its outputs, with its value among them if it has one."""
        outputs = with_value(self.value, self.outputs)
        return {name: output for name, output in outputs.items() if output is not None}

    def show(self, name: str) -> str:
        """Spell one of its outputs for a message."""
        output = self.all_outputs.get(name)
        if self.infeasible:
            return "no value (infeasible)"
        if output is None:
            return "no value"
        text = briefly(output)
        return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}…"


class Difference(NamedTuple):
    """Two runs of one replication, and the name of an output in which they differ."""

    before: Witness
    after: Witness
    name: str

    def describe(self, link: str) -> str:
        """Spell it as a clause, with the words of `link` between the two outputs."""
        which = "" if self.name == VALUE else f" for {self.name!r}"
        old = self.before.show(self.name)
        new = self.after.show(self.name)
        if (item := self._first_unlike_item()) is not None:
            place, old, new = item
            which = f" for {self.name}[{place}]"
        return (
            f"{format_theta(self.before.theta)} with seed {self.before.seed} gave "
            f"{old}{which} {link} {new}"
        )

    def _first_unlike_item(self) -> tuple[int, str, str] | None:
        """Give the place and both spellings of an item, if two lists of one length differ."""
        old = list_as_doubles(self.before.outputs.get(self.name))
        new = list_as_doubles(self.after.outputs.get(self.name))
        if old is None or new is None or len(old) != len(new):
            return None
        place = _first_unlike(old, new, _DOUBLE_ROUNDING, 0)
        return None if place is None else (place, str(old[place]), str(new[place]))


def find_difference(before: Witness, after: Witness, goal: Goal) -> Difference | None:
    """Give the first output that the goal needs and that differs by more than rounding.

    A model may gain outputs, so one that `before` lacks is not compared. Neither is a replication
    that failed the goal, as with an output of NaN, and has been mended.
    """
    if before.infeasible or after.infeasible:
        return None if before.infeasible == after.infeasible else Difference(before, after, VALUE)
    old = before.all_outputs
    new = after.all_outputs
    old_terms = goal.work_out(before.theta, None, new | old)
    new_terms = goal.work_out(before.theta, None, new)
    if isinstance(old_terms, Failure) and not isinstance(new_terms, Failure):
        return None

    for name in goal.outputs:
        if name not in old or _is_close(old[name], new.get(name), _DOUBLE_ROUNDING, 0):
            continue
        is_close = _is_close(old[name], new.get(name), _COARSE_ROUNDING, _COARSE_ROUNDING)
        if not is_close or _moves_a_measure(old_terms, new_terms, goal):
            return Difference(before, after, name)
    return None


def find_differences(
    before: Iterable[Witness | None], after: Iterable[Witness | None], goal: Goal
) -> list[Difference]:
    """Compare replications in pairs. None stands for one that failed, and shows nothing."""
    pairs = zip(before, after, strict=True)
    found = (find_difference(old, new, goal) for old, new in pairs if old and new)
    return [difference for difference in found if difference is not None]


def find_plain_difference(
    before: Witness, after: Witness, names: Iterable[str]
) -> Difference | None:
    """Give the first of some outputs that differs, where no goal says how much would matter."""
    if before.infeasible or after.infeasible:
        return None if before.infeasible == after.infeasible else Difference(before, after, VALUE)
    old = before.all_outputs
    new = after.all_outputs
    unlike = (name for name in names if not is_rounding(old[name], new.get(name)))
    return next((Difference(before, after, name) for name in unlike), None)


def is_rounding(old: object, new: object) -> bool:
    """Tell whether two outputs agree as far as single precision or six printed digits can."""
    return _is_close(old, new, _COARSE_ROUNDING, _DOUBLE_ROUNDING)


def as_one_number(output: object) -> float | None:
    """Let a list stand by the mean of its items, since only whole replications are independent."""
    items = list_as_doubles(output)
    if items is not None and len(items):
        with np.errstate(all="ignore"):
            output = float(items.mean())
    return float(output) if is_number(output) else None


def is_number(output: object) -> TypeGuard[float]:
    """Tell whether an output is a number that is safe to calculate with."""
    return isinstance(output, int | float) and abs(output) < _LARGEST


def _is_close(old: object, new: object, relative: float, absolute: float) -> bool:
    if is_number(old) and is_number(new):
        return math.isclose(old, new, rel_tol=relative, abs_tol=absolute)
    old_items = list_as_doubles(old)
    new_items = list_as_doubles(new)
    if old_items is not None and new_items is not None:
        return _first_unlike(old_items, new_items, relative, absolute) is None
    old = plain(old)
    new = plain(new)
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return all(_is_close(*pair, relative, absolute) for pair in zip(old, new, strict=True))
    both_are_nan = old != old and new != new
    return bool(old == new) or both_are_nan


def _first_unlike(old: Numbers, new: Numbers, relative: float, absolute: float) -> int | None:
    """Give the first place at which two lists differ, which may be the end of the shorter."""
    shared = min(len(old), len(new))
    with np.errstate(all="ignore"):
        is_close = np.isclose(old[:shared], new[:shared], relative, absolute, equal_nan=True)
    if not is_close.all():
        return int(is_close.argmin())
    return None if len(old) == len(new) else shared


def _moves_a_measure(
    old_terms: list[list[Term]] | Failure, new_terms: list[list[Term]] | Failure, goal: Goal
) -> bool:
    """Tell whether an objective or a limited quantity differs by enough to matter."""
    if isinstance(old_terms, Failure) or isinstance(new_terms, Failure):
        return isinstance(old_terms, Failure) != isinstance(new_terms, Failure)
    for measure, olds, news in zip(goal.measures, old_terms, new_terms, strict=False):
        for old, new in zip(olds, news, strict=True):
            if np.shape(old) != np.shape(new):
                return True
            negligible = _NEGLIGIBLE_SHARE * measure.unit
            if not measure.unit_is_given:
                # Only the size of the value itself says what is small.
                negligible = _COARSE_ROUNDING * float(np.abs(old).max(initial=0))
            if np.any(np.abs(new - old) > negligible):
                return True
    return False
