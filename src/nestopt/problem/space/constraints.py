"""Constraints in terms of points: linear ones as exact whole-number rows, the rest as tests."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from nestopt.errors import ArgumentError
from nestopt.problem.expressions import Comparison, Expression
from nestopt.problem.space.columns import Columns
from nestopt.problem.space.derived import Derived, DerivedError
from nestopt.problem.space.nodes import Mask, Points
from nestopt.problem.space.values import is_number
from nestopt.problem.space.variables import Listed, Ranged, Variable, exact
from nestopt.problem.space.vectors import Vector
from nestopt.problem.theta import Theta

_MOST_ACTIVITY = 2**61
# Each row has a slope for every column, so this bounds the memory of one constraint.
_MOST_SLOPES = 40_000_000


@dataclass(frozen=True)
class Predicate:
    """A constraint that cannot be counted, and has to be tested.

    One that is linear, but involves variables with a condition, also has ``rows``, which test many
    points at once. Each comes with those variables, and is waived where any of them is inactive.
    """

    text: str
    test: Callable[[Theta], object]
    written: bool = False
    rows: Sequence[tuple["Row", Sequence[str]]] = ()

    def holds(self, theta: Theta) -> bool:
        """Test a design, naming the constraint if its code fails."""
        try:
            return bool(self.test(theta))
        except Exception as error:
            if self.written:
                raise
            raise ArgumentError(
                f"The constraint {self.text} raised {error!r} at {theta}."
            ) from error


@dataclass(frozen=True, eq=False)
class Row:
    """activity <= bound, or == bound. A column adds slope·level, or its table's entry.

    It ``has_items`` if any of its columns is an item of a vector.
    """

    text: str
    slopes: Points
    tables: Mapping[int, Points]
    bound: int
    equality: bool
    has_items: bool = False

    @property
    def columns(self) -> list[int]:
        """The columns that it depends on."""
        return sorted([*np.flatnonzero(self.slopes).tolist(), *self.tables])

    def term(self, column: int, levels: Points) -> Points:
        """Give what one column adds at each of ``levels``."""
        return (
            self.tables[column][levels] if column in self.tables else self.slopes[column] * levels
        )

    def activity(self, points: Points) -> Points:
        """Give the left-hand side at each point."""
        total: Points = points @ self.slopes
        for column, table in self.tables.items():
            total += table[points[:, column]]
        return total

    def holds(self, points: Points) -> Mask:
        """Tell which points meet it."""
        compare = np.equal if self.equality else np.less_equal
        return compare(self.activity(points), self.bound)

    def extremes(self, low: Points, high: Points) -> tuple[Points, Points]:
        """Give the least and the most that each column can add within a box."""
        ends = self.slopes * low, self.slopes * high
        least, most = np.minimum(*ends), np.maximum(*ends)
        for column, table in self.tables.items():
            part = table[low[column] : high[column] + 1]
            least[column], most[column] = part.min(), part.max()
        return least, most

    def binds(self, low: Points, high: Points) -> bool:
        """Tell whether it can rule out anything within a box."""
        least, most = self.extremes(low, high)
        return bool(most.sum() > self.bound or (self.equality and least.sum() < self.bound))


def compile_expression(
    expression: Expression, columns: Columns, derived: Derived
) -> Sequence[Row | Predicate]:
    """Give rows if it is linear in the levels, and otherwise a test.

    It does not apply to a design in which the answer hangs on an inactive variable.
    """
    text = repr(expression.text)
    comparisons = derived.in_variables(expression.comparisons() or [])
    if len(comparisons) * len(columns) > _MOST_SLOPES:
        raise expression.refuse(
            f"it stands for {len(comparisons):,} comparisons, and a space of {len(columns):,} "
            f"variables allows {_MOST_SLOPES // len(columns):,} in one constraint"
        )
    for comparison in comparisons:
        _check_has_numbers(expression, comparison, columns)

    def allows(theta: Theta) -> bool:
        try:
            values = derived.exactly(theta, expression.names)
        except DerivedError:
            return True  # Another constraint may rule it out. If none does, decoding it says why.
        return expression.holds(values) is not False

    return _rows_or_test(text, comparisons, allows, columns)


def compile_order(name: str, columns: Columns) -> Sequence[Row | Predicate]:
    """Give the constraints that keep the items of a vector from decreasing."""
    vector = columns.variables[name]
    assert isinstance(vector, Vector)
    text = f"ordered=True on {name}"
    pairs = list(pairwise(vector._parts(name)))
    if vector._is_ordered_by_levels:
        # An inactive vector has every item at level 0, so these rows never need to be waived.
        rows = []
        for earlier, later in pairs:
            slopes = np.zeros(len(columns), np.int64)
            slopes[columns.starts[earlier]] = 1
            slopes[columns.starts[later]] = -1
            rows.append(Row(text, slopes, {}, 0, equality=False, has_items=True))
        return rows

    def allows(theta: Theta) -> bool:
        return all(earlier <= later for earlier, later in pairwise(theta[name] or ()))

    comparisons = [
        Comparison({earlier: Fraction(1), later: Fraction(-1)}, "<=", Fraction(0))
        for earlier, later in pairs
    ]
    return _rows_or_test(text, comparisons, allows, columns)


def _rows_or_test(
    text: str, comparisons: Sequence[Comparison], allows: Callable[[Theta], bool], columns: Columns
) -> Sequence[Row | Predicate]:
    """Give a row for each comparison, if all have one that always applies. Else give the test."""
    rows = [row for comparison in comparisons if (row := _row(text, comparison, columns))]
    optional = [
        list({columns.wholes[part] for part in each.coefficients if columns.is_optional(part)})
        for each in comparisons
    ]
    is_linear = bool(rows) and len(rows) == len(comparisons)
    if is_linear and not any(optional):
        return rows
    waivable = list(zip(rows, optional, strict=True)) if is_linear else []
    return [Predicate(text, allows, True, waivable)]


def _is_summable(variable: Variable) -> bool:
    if isinstance(variable, Listed):
        return all(is_number(value) or isinstance(value, bool) for value in variable.values)
    return isinstance(variable, Ranged)


def _check_has_numbers(expression: Expression, comparison: Comparison, columns: Columns) -> None:
    """Refuse arithmetic on a variable that is not a number, and could never be waived."""
    for name in comparison.coefficients:
        # An item of a permutation is no part, and is left to the test.
        if (variable := columns.parts.get(name)) is None:
            return
        if _is_summable(variable):
            continue
        may_be_compared = isinstance(variable, Listed) and comparison.operator == "=="
        if may_be_compared or columns.is_optional(name):
            return
        raise expression.refuse(
            f"it does arithmetic on {name}, whose values are not all numbers",
            " Give such a rule as a Python function of theta.",
        )


def _row(text: str, comparison: Comparison, columns: Columns) -> Row | None:
    """Scale a comparison to whole numbers, unless it is not linear in the levels or is too long."""
    parts = columns.parts
    bound = comparison.bound
    terms: dict[str, list[Fraction]] = {}
    for name, coefficient in comparison.coefficients.items():
        variable = parts.get(name)
        if isinstance(variable, Ranged) and variable._is_even:
            bound -= coefficient * variable._start
            terms[name] = [coefficient * variable._step]
        elif isinstance(variable, Listed) and _is_summable(variable):
            terms[name] = [coefficient * exact(value + 0) for value in variable.values]
        else:
            return None
    numbers = [number for term in terms.values() for number in term]
    unit = Fraction(
        math.gcd(*(number.numerator for number in numbers)) or 1,
        math.lcm(*(number.denominator for number in numbers)),
    )
    span = sum(max(map(abs, term)) * parts[name]._levels[0] for name, term in terms.items())
    if span / unit > _MOST_ACTIVITY:
        return None
    slopes = np.zeros(len(columns), np.int64)
    tables = {}
    for name, term in terms.items():
        if isinstance(parts[name], Ranged):
            slopes[columns.starts[name]] = int(term[0] / unit)
        else:
            tables[columns.starts[name]] = np.array([int(number / unit) for number in term])
    whole = _whole_bound(bound / unit, comparison.operator)
    has_items = any(columns.wholes[name] != name for name in terms)
    return Row(text, slopes, tables, whole, comparison.operator == "==", has_items)


def _whole_bound(bound: Fraction, sign: str) -> int:
    out_of_reach = _MOST_ACTIVITY + 1
    if sign == "==" and bound.denominator != 1:
        return -out_of_reach
    whole = math.ceil(bound) - 1 if sign == "<" else math.floor(bound)
    return max(-out_of_reach, min(out_of_reach, whole))


def tighten(rows: Sequence[Row], low: Points, high: Points) -> tuple[Points, Points] | None:
    """Shrink a box to what each row allows, given the others' bounds. None means it is empty."""
    for row in [*rows, *reversed(rows[:-1])]:
        least, most = row.extremes(low, high)
        above = row.bound - int(least.sum())
        below = int(most.sum()) - row.bound if row.equality else _MOST_ACTIVITY
        if above < 0 or below < 0:
            return None
        size = np.maximum(np.abs(row.slopes), 1)
        rising, falling = row.slopes > 0, row.slopes < 0
        up = np.select([rising, falling], [above // size, below // size], high - low)
        down = np.select([rising, falling], [below // size, above // size], high - low)
        low, high = np.maximum(low, high - down), np.minimum(high, low + up)
        if (low > high).any():
            return None
    return low, high


def linked(rows: Sequence[Row]) -> list[tuple[Row, ...]]:
    """Gather rows into groups that share no column, so that each can be counted alone."""
    groups: list[tuple[set[int], tuple[Row, ...]]] = []
    for row in rows:
        columns, members = set(row.columns), (row,)
        joined = [group for group in groups if group[0] & columns]
        groups = [group for group in groups if not group[0] & columns]
        groups.append(
            (columns.union(*(g[0] for g in joined)), sum((g[1] for g in joined), ()) + members)
        )
    return [members for _, members in groups]


def columns_of(rows: Sequence[Row]) -> list[int]:
    """List the columns that any of the rows depends on."""
    return sorted({column for row in rows for column in row.columns})
