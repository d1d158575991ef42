"""Lists while an expression is worked out.

There are two kinds. A ``Vector`` or a list in brackets is ``Items``, whose numbers are as exact as
single ones. A list output is an array of doubles, since it may be long. Where the two meet, the
result is an array.
"""

import functools
import reprlib
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from nestopt.problem.expressions.syntax import Refusal
from nestopt.problem.lists import Numbers


class Items(list[Any]):
    """A list of exact values. Any other Python list, such as a permutation, is a single value."""


LISTS = (Items, np.ndarray)


def common_length(lengths: Sequence[int]) -> int:
    """Give the length of lists that are combined item by item."""
    for length in lengths:
        if length != lengths[0]:
            raise Refusal(f"it combines lists of different lengths, {lengths[0]:,} and {length:,}")
    return lengths[0]


def whole_number(index: Any) -> int:
    """Give a value that is used as an index."""
    if not isinstance(index, int):
        shown = float(index) if isinstance(index, Fraction) else index
        raise Refusal(f"an index must be a whole number, not {reprlib.repr(shown)}")
    return index


def position(index: int, length: int) -> int:
    """Give the place that an index means. A negative one counts from the end."""
    if not -length <= index < length:
        advice = f" The first item is [0], and the last is [{length - 1}]." if length else ""
        raise Refusal(f"the index {index} is outside a list of {length:,}", advice)
    return index % length


def item_by_item(operation: str, on_singles: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Apply an operation to arguments of which some are lists. A single value meets every item."""
    length = common_length([len(argument) for argument in arguments if isinstance(argument, LISTS)])
    if any(argument is None for argument in arguments) and operation not in ("and", "or"):
        return None
    if any(isinstance(argument, np.ndarray) for argument in arguments):
        return _on_arrays(operation, arguments)
    columns = [
        argument if isinstance(argument, Items) else [argument] * length for argument in arguments
    ]
    return Items(map(on_singles, *columns))


def as_doubles(value: Any) -> Numbers:
    """Give a number or a list as an array, which has no dimension for a number."""
    if isinstance(value, np.ndarray):
        return value
    for item in value if isinstance(value, Items) else [value]:
        if not isinstance(item, int | Fraction):
            raise Refusal(f"it does arithmetic on {reprlib.repr(item)}, which is not a number")
    return np.array(value, dtype=np.float64)


def _on_arrays(operation: str, arguments: Sequence[Any]) -> Numbers:
    arrays = [as_doubles(argument) for argument in arguments]
    with np.errstate(all="ignore"):
        result = np.asarray(_ON_ARRAYS[operation](*arrays), dtype=np.float64)
    is_finite = np.isfinite(result)
    if is_finite.all():
        return result
    place = int(is_finite.argmin())
    operands = [float(array[place] if array.ndim else array) for array in arrays]
    if operation in ("/", "%") and not operands[1]:
        raise Refusal(f"it divides by zero in item {place}")
    shown = ", ".join(f"{operand:g}" for operand in operands)
    raise Refusal(f"{operation} has no value for {shown}, in item {place}")


def _truths(array: Numbers) -> Any:
    is_true = array == 1
    others = array[~is_true & (array != 0)]
    if others.size:
        raise Refusal(f"{others[0]:g} is neither true nor false", " Compare it with something.")
    return is_true


def _round(array: Numbers, places: Any = 0) -> Any:
    if np.ndim(places) or places != int(places):
        raise Refusal("round needs one whole number of places")
    return np.round(array, int(places))


_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": lambda *arrays: np.subtract(*arrays) if len(arrays) > 1 else np.negative(*arrays),
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "**": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": lambda left, right: _truths(left) & _truths(right),
    "or": lambda left, right: _truths(left) | _truths(right),
    "not": lambda array: ~_truths(array),
    "chance": _truths,
    "mean": np.positive,
    "abs": np.abs,
    "min": lambda *arrays: functools.reduce(np.minimum, arrays),
    "max": lambda *arrays: functools.reduce(np.maximum, arrays),
    "round": _round,
    "sqrt": np.sqrt,
    "log": np.log,
    "exp": np.exp,
}
