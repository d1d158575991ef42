"""Which points stand for feasible designs: a space's constraints and conditions together."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from nestopt.errors import ArgumentError
from nestopt.problem.space.columns import Columns
from nestopt.problem.space.conditions import Conditions, read_test
from nestopt.problem.space.constraints import (
    Predicate,
    Row,
    columns_of,
    compile_expression,
    compile_order,
)
from nestopt.problem.space.derived import Derived
from nestopt.problem.space.nodes import Mask, Points
from nestopt.problem.space.vectors import Vector
from nestopt.problem.theta import Theta

Constraint: TypeAlias = str | Callable[[Theta], object]

_MOST_COUNTED = 2000


class Feasibility:
    """The constraints of a space, in terms of points.

    Attributes:
        rows: The linear constraints.
        predicates: The others.
        tied: The variables that any constraint involves.
    """

    def __init__(
        self,
        columns: Columns,
        constraints: Sequence[Constraint],
        derived: Derived,
        conditions: Conditions,
    ) -> None:
        self._columns = columns
        self._derived = derived
        self._conditions = conditions
        self._in_rows: set[int] = set()
        self.rows: list[Row] = []
        self.predicates: list[Predicate] = []
        self.tied: set[str] = set()
        for name, variable in columns.variables.items():
            if isinstance(variable, Vector) and variable.ordered:
                self._add_order(name)
        for number, given in enumerate(constraints, 1):
            if isinstance(given, str):
                self._add_expression(given)
            else:
                self._add_function(given, number)

    def _add_order(self, name: str) -> None:
        self.tied.add(name)
        if fault := self._too_many_with(self._columns.of([name]).tolist()):
            raise ArgumentError(f"{name} is too long to be ordered: {fault}.")
        self._add(compile_order(name, self._columns))

    def _add_expression(self, text: str) -> None:
        expression = read_test(text, self._columns.variables, "The constraint", self._derived)
        self.tied.update(self._derived.variables_behind(expression.names))
        parts = compile_expression(expression, self._columns, self._derived)
        rows = [part for part in parts if isinstance(part, Row)]
        if fault := self._too_many_with(columns_of(rows)):
            raise expression.refuse(fault)
        self._add(parts)

    def _add_function(self, function: Callable[[Theta], object], number: int) -> None:
        if not callable(function):
            raise ArgumentError(
                f"A constraint must be text or a function of theta, not {function!r}."
            )
        self.tied.update(self._columns.variables)
        test = self._derived.shown_to(function) if self._derived else function
        self._add([Predicate(f"{function_name(function)} (number {number})", test)])

    def _add(self, parts: Sequence[Row | Predicate]) -> None:
        self.rows += [part for part in parts if isinstance(part, Row)]
        self.predicates += [part for part in parts if isinstance(part, Predicate)]

    def _too_many_with(self, columns: Sequence[int]) -> str | None:
        """Note that rows involve some more columns, and say so if that makes too many."""
        self._in_rows.update(columns)
        if len(self._in_rows) <= _MOST_COUNTED:
            return None
        return (
            f"linear constraints may involve {_MOST_COUNTED:,} variables in all, and "
            f"with it they involve {len(self._in_rows):,}"
        )

    def passes(self, predicates: Sequence[Predicate], points: Points) -> Mask:
        """Tell which points meet all of some predicates."""
        keep = np.ones(len(points), bool)
        for predicate in predicates:
            keep[keep] = self._meets(predicate, points[keep])
        return keep

    def _meets(self, predicate: Predicate, points: Points) -> Mask:
        if not predicate.rows:
            return np.fromiter(map(predicate.holds, self._conditions.settings(points)), bool)
        inactive = self._conditions.inactive(points)
        meets = np.ones(len(points), bool)
        for row, optional in predicate.rows:
            waived = np.logical_or.reduce([inactive[name] for name in optional], initial=False)
            meets &= row.holds(points) | waived
        return meets

    def allows(self, points: Points) -> Mask:
        """Tell which points meet every constraint."""
        keep = np.ones(len(points), bool)
        for row in self.rows:
            keep &= row.holds(points)
        keep[keep] = self.passes(self.predicates, points[keep])
        return keep

    def keep(self, points: Points) -> Points:
        """Give the one point of each feasible design among some points."""
        points = self._conditions.fold(points)
        return points[self.allows(points)]


def function_name(function: object) -> str:
    """Give what to call a constraint that is a function."""
    return str(getattr(function, "__name__", type(function).__name__))
