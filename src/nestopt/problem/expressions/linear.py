"""Find the linear comparisons in an expression, which can be counted and need not be tried.

A list stands for its items, so ``sum(v) <= 9`` is a comparison over ``v[0]``, ``v[1]`` and so on,
and ``v <= 9`` is one for each item. The lengths of the lists have been checked before.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias

from nestopt.problem.expressions.evaluation import evaluate
from nestopt.problem.expressions.syntax import (
    COMPARISONS,
    INDEX,
    LIST,
    SLICE,
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Refusal,
    is_constant,
    item_name,
)

# The coefficient of each name. The constant stands under "".
_Sum: TypeAlias = dict[str, Fraction]
_MOST_BITS = 20_000


class _NotLinear(Exception):
    pass


@dataclass(frozen=True)
class Comparison:
    """Σ coefficient·variable ``operator`` bound, where the operator is <=, < or ==."""

    coefficients: dict[str, Fraction]
    operator: str
    bound: Fraction


def comparisons(tree: Node) -> list[Comparison] | None:
    """Give linear comparisons that all hold just when ``tree`` does, if there are such."""
    try:
        return _comparisons(tree)
    except _NotLinear:
        return None


def _comparisons(tree: Node) -> list[Comparison]:
    if isinstance(tree, Chain) and tree.operators[0] == "and":
        return [comparison for part in tree.operands for comparison in _comparisons(part)]
    if (
        not isinstance(tree, Chain)
        or tree.operators[0] not in COMPARISONS
        or "!=" in tree.operators
    ):
        raise _NotLinear
    sides = pairwise(map(_sums, tree.operands))
    found = []
    for sign, (lefts, rights) in zip(tree.operators, sides, strict=True):
        of_items = [_comparison(left, sign, right) for left, right in _pairs(lefts, rights)]
        if not any(comparison.coefficients for comparison in of_items):
            raise Refusal("it does not depend on any variable")
        if not all(comparison.coefficients for comparison in of_items):
            raise _NotLinear
        found += of_items
    return found


def _comparison(left: _Sum, sign: str, right: _Sum) -> Comparison:
    if ">" in sign:
        left, right = right, left
    total = _add(dict(left), right, -1)
    bound = -total.pop("", Fraction(0))
    coefficients = {name: value for name, value in total.items() if value}
    return Comparison(coefficients, sign.replace(">", "<"), bound)


def _pairs(lefts: list[_Sum], rights: list[_Sum]) -> Iterator[tuple[_Sum, _Sum]]:
    """Pair the items of two lists. A single value meets every item, as a copy of its own."""
    if len(lefts) < len(rights):
        lefts = [dict(lefts[0]) for _ in rights]
    if len(rights) < len(lefts):
        rights = [dict(rights[0]) for _ in lefts]
    return zip(lefts, rights, strict=True)


def _add(total: _Sum, other: _Sum, factor: Fraction | int) -> _Sum:
    for name, value in other.items():
        total[name] = number = total.get(name, 0) + factor * value
        if max(number.numerator.bit_length(), number.denominator.bit_length()) > _MOST_BITS:
            raise Refusal("a number in it has too many digits")
    return total


def _sums(node: Node) -> list[_Sum]:
    """Give the linear form of each item of a list, or the one form of a single value."""
    match node:
        case Constant(Fraction() as number):
            return [{"": number}]
        case Name(name, int(length)):
            return [{item_name(name, index): Fraction(1)} for index in range(length)]
        case Name(name):
            return [{name: Fraction(1)}]
        case Call("-", (inner,)):
            return [_add({}, item, -1) for item in _sums(inner)]
        case Call("sum", (whole,)):
            total: _Sum = {}
            for item in _sums(whole):
                _add(total, item, 1)
            return [total]
        case Call("len", (whole,)):
            return [{"": Fraction(len(_sums(whole)))}]
        case Call(function, items) if function == LIST:
            return [_sums(item)[0] for item in items]
        case Call(function, (whole, index)) if function == INDEX and is_constant(index):
            return [_sums(whole)[evaluate(index, {})]]
        case Call(function, (whole, start, stop)) if function == SLICE:
            return _sums(whole)[evaluate(start, {}) : evaluate(stop, {})]
        case Chain((first, *rest), signs) if set(signs) <= {"+", "-", "*", "/"}:
            totals = _sums(first)
            for sign, others in zip(signs, map(_sums, rest), strict=True):
                totals = [_apply(left, sign, right) for left, right in _pairs(totals, others)]
            return totals
    raise _NotLinear


def _apply(left: _Sum, sign: str, right: _Sum) -> _Sum:
    if sign in "+-":
        return _add(left, right, 1 if sign == "+" else -1)
    if sign == "*" and set(left) == {""}:
        left, right = right, left
    if set(right) != {""}:
        raise _NotLinear
    if sign == "/" and not right[""]:
        raise Refusal("it divides by zero")
    return _add({}, left, right[""] if sign == "*" else 1 / right[""])
