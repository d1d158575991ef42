"""A sweep: designs that differ from one design, its *centre*, in just one variable."""

import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from nestopt._support.text import suggest
from nestopt.errors import ArgumentError
from nestopt.problem.space import Choice, Permutation, Real
from nestopt.problem.space.columns import Columns
from nestopt.problem.space.flat import flattened
from nestopt.problem.space.values import identity, is_number, ordered, plain
from nestopt.problem.space.variables import Variable
from nestopt.problem.theta import Theta, format_theta
from nestopt.result.comparison.records import Compared, Sweep
from nestopt.run.comparing.lineup import Lineup, vectors_in, with_values

GivenSweep: TypeAlias = str | Mapping[str, Iterable[Any]]

# A sweep that is given no values takes so many steps each way.
_STEPS_EACH_WAY = 3
# So many steps span the variable's range. A step is never less than one value.
_STEPS_IN_A_RANGE = 20


def add_sweep(lineup: Lineup, sweep: object) -> Sweep:
    """Add the designs of a sweep around the answer or, without a single one, the first design."""
    name, values = _read(sweep)
    centre = _centre(lineup)
    lengths = vectors_in(centre.theta) if lineup.space is None else lineup.space._lengths
    own = _value_at_the_centre(lineup, centre, name, lengths)

    def changed(value: object) -> Theta:
        if lineup.space is None:
            return with_values(centre.theta, {name: value}, lengths)
        return {name: value}

    if values is None:
        nearby = _nearby_values(lineup, name, own)
        thetas = [lineup.completed(name, changed(value), centre.theta) for value in nearby]
        values = _within_the_space(lineup, name, nearby, thetas)

    swept: dict[str, Any] = {}
    for value in _in_order([*values, own]):
        label = format_theta({name: value})
        theta = lineup.completed(label, changed(value), centre.theta)
        design = centre if identity(value) == identity(own) else lineup.find(theta)
        design = design or lineup.add(label, changed(value), centre.theta)
        swept.setdefault(design.name, value)
    if len(swept) < 2:
        raise ArgumentError(
            f"The sweep has no value of {name} that gives another design than {centre.name}, "
            f"where it is {own!r}."
        )
    return Sweep(name, swept, centre.name)


def _read(sweep: object) -> tuple[str, list[Any] | None]:
    if isinstance(sweep, str):
        return sweep, None
    if not isinstance(sweep, Mapping) or len(sweep) != 1:
        raise ArgumentError(
            f'sweep must name one variable, as in "staff" or {{"staff": [3, 4, 5]}}, not be '
            f"{reprlib.repr(sweep)}."
        )
    [(name, values)] = sweep.items()
    what = f"The values of the sweep of {name}"
    return str(name), plain(what, ordered(what, values))


def _centre(lineup: Lineup) -> Compared:
    answer = lineup.answer
    centre = lineup.find(answer) if answer else next(iter(lineup.designs), None)
    if centre is None or (answer is None and not lineup.has_own_designs):
        raise ArgumentError(
            "A sweep is around the study's answer, and there is no single answer. Give a design to "
            "sweep around."
        )
    return centre


def _value_at_the_centre(
    lineup: Lineup, centre: Compared, name: str, lengths: Mapping[str, int]
) -> object:
    names = centre.theta if lineup.space is None else lineup.space.names
    variables = {key: centre.theta[key] for key in names}
    values = variables | flattened(variables, lengths)
    if name not in values:
        raise ArgumentError(
            f"The sweep is of {name!r}, which is not a variable.{suggest(name, values)}"
        )
    variable = lineup.space.variables.get(name) if lineup.space else None
    if values[name] is None and variable is not None and variable.when is not None:
        raise ArgumentError(
            f"The sweep is of {name}, which is active only when {variable.when}, and so is not in "
            f"{centre.name}."
        )
    return values[name]


def _nearby_values(lineup: Lineup, name: str, own: object) -> list[Any]:
    """Give all the values of a choice, or else a few steps each way within a variable's range."""
    variable = Columns(lineup.space.variables).parts.get(name) if lineup.space else None
    if isinstance(variable, Choice):
        return list(variable.values)
    levels = None
    if variable is not None and not isinstance(variable, Permutation):
        levels = variable._encode(own)
    if variable is None or levels is None:
        raise ArgumentError(
            f"The sweep of {name} needs its values, since there is no range in which to step from "
            f"{reprlib.repr(own)}. {_how_to_give_values(name)}"
        )
    return _steps(variable, levels[0])


def _steps(variable: Variable, level: int) -> list[Any]:
    [count] = variable._levels
    step = max(1, round((count - 1) / _STEPS_IN_A_RANGE))
    offsets = np.arange(-_STEPS_EACH_WAY, _STEPS_EACH_WAY + 1)
    levels = (level + step * offsets[offsets != 0]).clip(0, count - 1)
    if isinstance(variable, Real):
        levels = variable._rounded(levels, step)
    return variable._decode(np.unique(levels)[:, None])


def _within_the_space(
    lineup: Lineup, name: str, values: list[Any], thetas: list[Theta]
) -> list[Any]:
    """Keep the values whose designs meet the constraints. Only the user may go beyond those."""
    assert lineup.space is not None
    kept = [value for value, theta in zip(values, thetas, strict=True) if theta in lineup.space]
    if not kept:
        raise ArgumentError(
            f"Every nearby value of {name} breaks a constraint. To run some all the same, name "
            f"them. {_how_to_give_values(name)}"
        )
    return kept


def _how_to_give_values(name: str) -> str:
    return f'Write --sweep {name}=A,B on the command line, or sweep={{"{name}": [A, B]}} in Python.'


def _in_order(values: list[Any]) -> list[Any]:
    """Sort numbers, and leave any other values in their order."""
    return sorted(values) if all(map(is_number, values)) else values
