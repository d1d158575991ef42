"""Linear constraints written as text. They are parsed, never evaluated."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import NoReturn, TypeAlias

from nestopt.errors import ArgumentError
from nestopt.text import suggest

_MOST_CHARACTERS = 100_000
_MOST_NESTING = 50
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})(?:[eE][-+]?[0-9]{1,3})?)"
    r"|(?P<name>[^\W\d][\w.]*|`[^`]+`)|(?P<sign>[<>=!]=|\*\*|\S)"
)
_TYPOGRAPHY = {"≤": "<=", "≥": ">=", "−": "-", "×": "*"}
_COMPARISONS = ("<=", "<", ">=", ">", "==")

# The coefficient of each name. The constant stands under "".
_Sum: TypeAlias = dict[str, Fraction]


@dataclass(frozen=True)
class Comparison:
    """Σ coefficient·variable ``operator`` bound, where the operator is <=, < or ==."""

    text: str
    coefficients: dict[str, Fraction]
    operator: str
    bound: Fraction


def parse(text: str, names: Collection[str]) -> list[Comparison]:
    """Read a constraint. A chain such as ``a <= b <= c`` gives one comparison for each link."""
    if len(text) > _MOST_CHARACTERS:
        raise ArgumentError(
            f"A constraint may have {_MOST_CHARACTERS:,} characters, not {len(text):,}."
        )
    return _Parser(text, names).chain()


def _add(left: _Sum, right: _Sum, factor: Fraction | int) -> _Sum:
    return left | {name: left.get(name, 0) + factor * value for name, value in right.items()}


class _Parser:
    def __init__(self, text: str, names: Collection[str]) -> None:
        self._text, self._names = text, names
        tokens = [(m.lastgroup, _TYPOGRAPHY.get(m[0], m[0])) for m in _TOKEN.finditer(text)]
        self._tokens = [("end", ""), *reversed(tokens)]

    def chain(self) -> list[Comparison]:
        sides, operators = [self._sum(0)], []
        while operator := self._take(*_COMPARISONS):
            operators.append(operator)
            sides.append(self._sum(0))
        if len(self._tokens) > 1 or not operators:
            self._expected("one of <=, <, >=, > and ==" if not operators else "+, - or * ")
        comparisons = []
        for operator, (left, right) in zip(operators, pairwise(sides), strict=True):
            total = _add(right, left, -1) if ">" in operator else _add(left, right, -1)
            bound = -total.pop("", Fraction(0))
            if not (total := {name: value for name, value in total.items() if value}):
                self._refuse("it does not depend on any variable")
            comparisons.append(Comparison(self._text, total, operator.replace(">", "<"), bound))
        return comparisons

    def _sum(self, depth: int) -> _Sum:
        total = self._product(depth)
        while sign := self._take("+", "-"):
            total = _add(total, self._product(depth), 1 if sign == "+" else -1)
        return total

    def _product(self, depth: int) -> _Sum:
        left = self._factor(depth)
        while operator := self._take("*", "/", "**", "^"):
            right = self._factor(depth)
            if operator == "*" and set(left) == {""}:
                left, right = right, left
            if set(right) != {""} or operator in ("**", "^"):
                self._refuse("it is not linear. Give such a rule as a Python function of theta")
            if operator == "/" and not right[""]:
                self._refuse("it divides by zero")
            left = _add({}, left, right[""] if operator == "*" else 1 / right[""])
        return left

    def _factor(self, depth: int) -> _Sum:
        if depth > _MOST_NESTING:
            self._refuse(f"it is nested more than {_MOST_NESTING} deep")
        if sign := self._take("+", "-"):
            return _add({}, self._factor(depth + 1), 1 if sign == "+" else -1)
        if self._take("("):
            inner = self._sum(depth + 1)
            return inner if self._take(")") else self._expected("')'")
        kind, word = self._tokens[-1]
        if kind not in ("number", "name"):
            self._expected("a number or a variable")
        self._tokens.pop()
        if kind == "number":
            return {"": Fraction(word)}
        if (name := word.strip("`")) not in self._names:
            self._refuse(f"{name!r} is not a variable", suggest(name, self._names))
        return {name: Fraction(1)}

    def _take(self, *words: str) -> str:
        return self._tokens.pop()[1] if self._tokens[-1][1] in words else ""

    def _expected(self, what: str) -> NoReturn:
        word = self._tokens[-1][1]
        self._refuse(f"expected {what.strip()}, but found {repr(word) if word else 'the end'}")

    def _refuse(self, why: str, hint: str = "") -> NoReturn:
        raise ArgumentError(f"The constraint {self._text[:200]!r} cannot be used: {why}.{hint}")
