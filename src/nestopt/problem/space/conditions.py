"""Variables that exist only when a condition on others holds.

An inactive variable stands at its first level, so designs that differ only there are one point.
"""

import graphlib
import itertools
import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from nestopt.errors import ArgumentError
from nestopt.problem.expressions import Expression
from nestopt.problem.space.columns import Columns
from nestopt.problem.space.constraints import Row, compile_expression
from nestopt.problem.space.derived import Derived, check_texts
from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.problem.space.reals import Real
from nestopt.problem.space.variables import Ranged, Variable
from nestopt.problem.theta import Theta

_MOST_COMBINATIONS = 50_000
# The least number of copies of a design is looked for among so many designs.
_PROBED = 4000
# Under a tight constraint each draw takes many tries, so no more than these are made in advance.
_FEW_DRAWS = 16


def read_test(
    text: str, variables: Mapping[str, Variable], role: str, derived: Derived
) -> Expression:
    """Read a condition or a constraint. A text that a variable never is would always be false."""
    expression = Expression(text, derived.known, role, derived.optional)
    expression.check_is_a_test()
    check_texts(expression, variables)
    return expression


class _Test:
    """One condition, as a test of the variables that it ``names`` or derives its values from."""

    def __init__(self, expression: Expression, derived: Derived) -> None:
        self._expression, self._derived = expression, derived
        self.names = derived.variables_behind(expression.names)

    def as_rows(self, variables: Mapping[str, Variable]) -> list[Row]:
        """Give rows that all hold just where it does, or none if it is not linear in numbers.

        The rows have only the columns of ``names``.
        """
        columns = Columns({name: variables[name] for name in self.names})
        if all(isinstance(owner, Ranged) for owner in columns.owners):
            with suppress(ArgumentError):
                parts = compile_expression(self._expression, columns, self._derived)
                return [part for part in parts if isinstance(part, Row)]
        return []

    def holds(self, values: Theta) -> bool | None:
        return self._expression.holds(self._derived.exactly(values, self._expression.names))


class Conditions:
    """The ``when`` of every variable that has one. ``names`` follow what they depend on."""

    def __init__(self, columns: Columns, derived: Derived) -> None:
        self._variables = variables = columns.variables
        self._columns = columns
        self._tests = {
            name: _Test(read_test(when, variables, f"The condition of {name}", derived), derived)
            for name, variable in variables.items()
            if (when := variable.when) is not None
        }
        graph = graphlib.TopologicalSorter({name: test.names for name, test in self._tests.items()})
        try:
            self.names = [name for name in graph.static_order() if name in self._tests]
        except graphlib.CycleError as error:
            circle = " → ".join(error.args[1])
            raise ArgumentError(
                f"The conditions depend on each other in a circle: {circle}."
            ) from None
        self._holds = {name: lru_cache(4096)(partial(self._test, name)) for name in self.names}
        self._rows = {name: test.as_rows(variables) for name, test in self._tests.items()}

    def __bool__(self) -> bool:
        return bool(self.names)

    def _test(self, name: str, key: tuple[tuple[int, ...] | None, ...]) -> bool:
        values = {
            other: None if levels is None else self._variables[other]._decode(np.array([levels]))[0]
            for other, levels in zip(self._tests[name].names, key, strict=True)
        }
        return bool(self._tests[name].holds(values))

    def inactive(self, points: Points) -> dict[str, Mask]:
        """Tell, for each variable with a condition, at which points it is not active."""
        found: dict[str, Mask] = {}
        for name in self.names:
            if rows := self._rows[name]:
                levels = points[:, self._columns.of(self._tests[name].names)]
                found[name] = ~np.logical_and.reduce([row.holds(levels) for row in rows])
                continue
            keys: list[list[tuple[int, ...] | None]] = []
            for other in self._tests[name].names:
                keys.append(list(map(tuple, points[:, self._columns.slices[other]].tolist())))
                for row in np.flatnonzero(found.get(other, False)).tolist():
                    keys[-1][row] = None
            found[name] = ~np.fromiter(map(self._holds[name], zip(*keys, strict=True)), bool)
        return found

    def settings(self, points: Points) -> list[Theta]:
        """Give the value of each variable at each point, which is None where it is inactive."""
        # Filling copies column by column is about twice as fast as dict(zip()) for each row.
        blank = dict.fromkeys(self._variables)
        thetas = list(map(dict.copy, itertools.repeat(blank, len(points))))
        for name, variable in self._variables.items():
            values = variable._decode(points[:, self._columns.slices[name]])
            for theta, value in zip(thetas, values, strict=True):
                theta[name] = value
        for name, rows in self.inactive(points).items():
            for row in np.flatnonzero(rows).tolist():
                thetas[row][name] = None
        return thetas

    def idle_columns(self, points: Points) -> Mask:
        """Mark the levels that belong to inactive variables."""
        idle = np.zeros(points.shape, bool)
        for name, rows in self.inactive(points).items():
            idle[rows, self._columns.slices[name]] = True
        return idle

    def fold(self, points: Points) -> Points:
        """Give each design's one point."""
        return np.where(self.idle_columns(points), 0, points) if self else points

    def blank(self, theta: Mapping[str, Any]) -> Theta:
        """Give a design with None for its inactive variables."""
        values = dict(theta)
        for name in self.names:
            if not self._tests[name].holds(values):
                values[name] = None
        return values

    @cached_property
    def groups(self) -> list[list[str]]:
        """The variables that conditions tie together."""
        groups: list[set[str]] = []
        for name, test in self._tests.items():
            own = {name, *test.names}
            groups = [g for g in groups if not g & own] + [
                own.union(*(g for g in groups if g & own))
            ]
        return [[name for name in self._variables if name in group] for group in groups]

    def _size(self, name: str) -> int:
        return self._variables[name]._size

    def _combinations(self, group: Collection[str]) -> Points | None:
        """List a point for each setting of the variables that decide, unless there are too many."""
        deciding = {
            other for name in group if name in self._tests for other in self._tests[name].names
        }
        levels = self._columns.last[self._columns.of(deciding)] + 1
        if math.prod(levels.tolist()) > _MOST_COMBINATIONS:
            return None
        ranges = [range(1)] * len(self._columns)
        for name in deciding:
            ranges[self._columns.slices[name]] = map(range, self._variables[name]._levels)
        return np.array(list(itertools.product(*ranges)), np.int64)

    def share_of_distinct(self) -> tuple[int, int] | None:
        """Give how many designs the groups make, and of how many combinations, if that is known."""
        distinct = raw = 1
        for group in self.groups:
            if (points := self._combinations(group)) is None:
                return None
            inactive, each = self.inactive(points), math.prod(map(self._size, group)) // len(points)
            copies = np.ones(len(points), object)
            for name in inactive.keys() & group:
                copies[inactive[name]] *= self._size(name)
            common = math.lcm(*copies)
            distinct *= sum(each * (common // n) for n in copies) // common
            raw *= each * len(points)
        return distinct, raw

    def _log_copies(self, points: Points, group: Collection[str]) -> Floats:
        """Count the combinations that fold into each point."""
        total = np.zeros(len(points))
        for name, rows in self.inactive(points).items():
            if name in group:
                total += rows * self._log_size(name)
        return total

    def _log_size(self, name: str) -> float:
        """Give the logarithm of the number of a variable's values. A Real counts as one."""
        owners = self._columns.owners[self._columns.slices[name]]
        if not any(isinstance(owner, Real) for owner in owners):
            return math.log(self._size(name))
        return sum(math.log(owner._size) for owner in owners if not isinstance(owner, Real))

    def _least_log_copies(
        self, group: Collection[str], draw: Callable[[int], Points], tied: Collection[str]
    ) -> float:
        """Give the least of ``_log_copies`` over the feasible designs, or over a large sample."""
        listed = None if set(group) & set(tied) else self._combinations(group)
        if listed is not None:
            return float(self._log_copies(listed, group).min())
        least = self._log_copies(draw(_FEW_DRAWS), group).min()
        if least > 0:  # No design has fewer than one copy, so a zero needs no further look.
            least = min(least, self._log_copies(draw(_PROBED), group).min())
        return float(least)

    def evened(
        self,
        draw: Callable[[int], Points],
        count: int,
        tied: Collection[str],
        rng: np.random.Generator,
    ) -> Points:
        """Thin folded draws until every design is equally likely.

        A group that no constraint has ``tied`` to the rest is drawn again by itself.
        """
        least = [self._least_log_copies(group, draw, tied) for group in self.groups]

        def rejected(points: Points, number: int) -> Mask:
            excess = self._log_copies(points, self.groups[number]) - least[number]
            found: Mask = rng.standard_exponential(len(points)) < excess - 1e-9
            return found

        found = [draw(0)]
        while sum(map(len, found)) < count:
            points = draw(max(count, _FEW_DRAWS))
            for number, group in enumerate(self.groups):
                if set(group) & set(tied):
                    points = points[~rejected(points, number)]
                    continue
                columns = self._columns.of(group)
                waiting = np.flatnonzero(rejected(points, number))
                while len(waiting):
                    others = draw(max(len(waiting), 256))
                    others = others[~rejected(others, number)][: len(waiting)]
                    points[waiting[: len(others), None], columns] = others[:, columns]
                    waiting = waiting[len(others) :]
            found.append(points)
        return np.concatenate(found)[:count]
