"""Work out an expression's tree. Decimals are exact, so 0.1 + 0.2 == 0.3.

None stands for a variable that is not active. Whatever depends on one is None too, unless the rest
decides it, as in ``true or …``, or it is compared with the constant ``None``. A variable that is
active, and whose value is None, is given as ``NOTHING``.

Operations on lists go item by item, as ``items.py`` describes.
"""

import math
import operator
import reprlib
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from nestopt.problem.expressions.items import LISTS, Items, item_by_item, position, whole_number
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
    is_reduction,
)

# An exact number with more bits than this goes on as a double, or is too large.
_MOST_BITS = 2000
_MOST_PLACES = 300
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: Fraction(a) / b,
    "%": operator.mod,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class _Nothing:
    def __repr__(self) -> str:
        return "None"


NOTHING = _Nothing()


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """Give an int, a Fraction, a truth, a text, a list or None. Raises ``Refusal``."""
    try:
        return _evaluate(node, values)
    except ZeroDivisionError:
        raise Refusal("it divides by zero") from None
    except OverflowError:
        raise Refusal("a number in it is too large") from None


def _evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    match node:
        case Constant(value):
            return _exact(value)
        case Name(name, int()) if isinstance(values[name], list | tuple):
            return Items(map(_exact, values[name]))
        case Name(name):
            return _exact(values[name])
        case Call(function, arguments):
            given = [_evaluate(argument, values) for argument in arguments]
            if function == LIST:
                return _listed(given)
            if function in (INDEX, SLICE) or is_reduction(node):
                return _from_list(function, *given)
            return _call(function, *given)
        case Chain(_, (sign, *_)) if sign in ("and", "or"):
            return _logic(node, values)
        case Chain(_, (sign, *_)) if sign in COMPARISONS:
            return _compare(node, values)
    total, *rest = (_evaluate(operand, values) for operand in node.operands)
    for sign, value in zip(node.operators, rest, strict=True):
        if total is None or value is None:
            return None
        total = _arithmetic(sign, total, value)
    return total


def _arithmetic(sign: str, left: Any, right: Any) -> Any:
    if isinstance(left, LISTS) or isinstance(right, LISTS):
        return item_by_item(sign, partial(_arithmetic, sign), (left, right))
    return _exact(_OPERATORS[sign](_number(left), _number(right)))


def _listed(items: list[Any]) -> Items | None:
    if any(isinstance(item, LISTS) for item in items):
        raise Refusal("an item of a list must be one number, not a list")
    return None if any(item is None for item in items) else Items(items)


def _from_list(function: str, whole: Any, *indices: Any) -> Any:
    """Give an item or a slice of a list, or reduce it to one number."""
    if whole is None:
        return None
    if not isinstance(whole, LISTS):
        shown = float(whole) if isinstance(whole, Fraction) else whole
        raise Refusal(
            f"it needs a list where it has {reprlib.repr(shown)}",
            " An index, and sum, len, min and max of one argument, work within one replication.",
        )
    if function == SLICE:
        part = whole[slice(*indices)]
        return Items(part) if isinstance(whole, Items) else part
    if function == INDEX:
        return _item(whole, *indices)
    return _reduce(function, whole)


def _item(whole: Any, index: Any) -> Any:
    if index is None:
        return None
    item = whole[position(whole_number(index), len(whole))]
    return item if isinstance(whole, Items) else _exact(float(item))


def _reduce(function: str, whole: Any) -> Any:
    if function == "len":
        return len(whole)
    if function != "sum" and not len(whole):
        raise Refusal(f"{function} has no value for an empty list")
    if isinstance(whole, np.ndarray):
        with np.errstate(all="ignore"):
            return _exact(float(getattr(whole, function)()))
    if any(item is None for item in whole):
        return None
    return _exact(_REDUCTIONS[function](map(_number, whole)))


def _exact(value: Any) -> Any:
    if isinstance(value, float):
        if not math.isfinite(value):
            raise OverflowError
        value = Fraction(repr(value))
    if isinstance(value, int | Fraction) and _bits(value) > _MOST_BITS:
        value = Fraction(repr(float(value)))
    return value.numerator if isinstance(value, Fraction) and value.denominator == 1 else value


def _bits(number: int | Fraction) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def _number(value: Any) -> int | Fraction:
    if not isinstance(value, int | Fraction):
        raise Refusal(f"it does arithmetic on {reprlib.repr(value)}, which is not a number")
    return value


def truth(value: Any) -> bool | None:
    """Give a value that must be true or false. The numbers 1 and 0 will do.

    A list is true if every item is.
    """
    if isinstance(value, Items):
        truths = set(map(truth, value))
        if False in truths:
            return False
        return None if None in truths else True
    if value is None or (isinstance(value, int) and value in (0, 1)):
        return None if value is None else bool(value)
    shown = float(value) if isinstance(value, Fraction) else value
    raise Refusal(f"{reprlib.repr(shown)} is neither true nor false", " Compare it with something.")


def _logic(node: Chain, values: Mapping[str, Any]) -> Any:
    word = node.operators[0]
    decisive = word == "or"
    outcome = not decisive
    for operand in node.operands:
        outcome = _join(word, outcome, _evaluate(operand, values))
        if outcome is decisive:
            break
    return outcome


def _join(word: str, left: Any, right: Any) -> Any:
    """Work out ``and`` or ``or``, where None is a truth that is not known."""
    if isinstance(left, LISTS) or isinstance(right, LISTS):
        return item_by_item(word, partial(_join, word), (left, right))
    decisive = word == "or"
    truths = truth(left), truth(right)
    if decisive in truths:
        return decisive
    return None if None in truths else not decisive


def _compare(node: Chain, values: Mapping[str, Any]) -> Any:
    outcome = True
    right = _evaluate(node.operands[0], values)
    for place, sign in enumerate(node.operators):
        left = right
        right = _evaluate(node.operands[place + 1], values)
        if sign in ("==", "!=") and Constant(None) in node.operands[place : place + 2]:
            holds = (_is_none(left) and _is_none(right)) == (sign == "==")
        else:
            holds = _compare_pair(sign, left, right)
        outcome = _join("and", outcome, holds) if place else holds
        if outcome is False:
            break
    return outcome


def _is_none(value: Any) -> bool:
    return value is None or value is NOTHING


def _compare_pair(sign: str, left: Any, right: Any) -> Any:
    if left is None or right is None:
        return None
    if isinstance(left, LISTS) or isinstance(right, LISTS):
        return item_by_item(sign, partial(_compare_pair, sign), (left, right))
    if sign in ("==", "!="):
        return (left == right) == (sign == "==")
    return _OPERATORS[sign](_number(left), _number(right))


def _call(function: str, *arguments: Any) -> Any:
    if any(isinstance(argument, LISTS) for argument in arguments):
        return item_by_item(function, partial(_call, function), arguments)
    if any(argument is None for argument in arguments):
        return None
    if function == "not":
        return not truth(arguments[0])
    if function == "chance":
        return truth(arguments[0])
    if function == "mean":
        # The mean over one replication, or of something that has no noise, is the value itself.
        return _number(arguments[0])
    numbers = list(map(_number, arguments))
    try:
        return _exact(_FUNCTIONS[function](*numbers))
    except ValueError:
        shown = ", ".join(f"{float(number):g}" for number in numbers)
        raise Refusal(f"{function} has no value for {shown}") from None


def _power(base: int | Fraction, exponent: int | Fraction) -> Fraction | float:
    if isinstance(exponent, int) and _bits(base) * abs(exponent) <= _MOST_BITS:
        return Fraction(base) ** exponent
    return math.pow(base, exponent)


def _round(number: int | Fraction, places: int | Fraction = 0) -> int | Fraction:
    if not isinstance(places, int) or abs(places) > _MOST_PLACES:
        raise ValueError
    return round(Fraction(number), places)


_REDUCTIONS: dict[str, Callable[..., Any]] = {"sum": sum, "min": min, "max": max}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "-": operator.neg,
    "**": _power,
    "abs": abs,
    "min": min,
    "max": max,
    "round": _round,
    "sqrt": math.sqrt,
    "log": math.log,
    "exp": math.exp,
}
