"""List outputs: many numbers from one replication, such as the wait of every patient.

A backend gives a list output as a Python list, an ``array.array`` or a numpy array. Whatever keeps
a long one for more than a moment first makes a numpy array of it, which takes a quarter of the
memory of a Python list.
"""

import hashlib
import reprlib
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

from nestopt._support.plain import plain
from nestopt.problem.replies import Failure, Mismatch, Outputs

Numbers: TypeAlias = NDArray[np.float64]

#: The most items that one output of one replication may have.
MOST_ITEMS = 1_000_000
#: What a worker sends in place of an output that does not fit in its reply.
TOO_BULKY = "<too large for a worker to send>"
# A shorter list gains little from being an array, and is easier to query as JSON in a journal.
_LEAST_FOR_AN_ARRAY = 64
_MOST_SHOWN = 5
_CONTAINERS = frozenset({list, array, np.ndarray})
_DTYPES = {
    frozenset({float}): np.float64,
    frozenset({float, int}): np.float64,
    frozenset({int}): np.int64,
    frozenset({bool}): np.bool_,
}
# How JSON and the journal spell the numbers that are not finite.
_NOT_FINITE = (None, "nan", "inf", "-inf")


def is_list(output: object) -> bool:
    """Tell whether an output is a list of any kind."""
    if isinstance(output, np.ndarray):
        return output.ndim > 0
    return isinstance(output, list | tuple | array)


def is_long_array(output: object) -> TypeGuard[NDArray[Any]]:
    """Tell whether an output is an array of numbers that is worth keeping as one."""
    if type(output) is not np.ndarray:
        return False
    return output.size >= _LEAST_FOR_AN_ARRAY and output.dtype.kind in "biuf"


def has_lists(outputs: Outputs) -> bool:
    """Tell quickly whether any of a replication's outputs is a list."""
    return not _CONTAINERS.isdisjoint(map(type, outputs.values()))


def compacted(outputs: Outputs) -> Outputs:
    """Give outputs with each long list of numbers as an array."""
    if not has_lists(outputs):
        return outputs
    return {name: _compacted(output) for name, output in outputs.items()}


def _compacted(output: object) -> object:
    if type(output) is array:
        return np.asarray(output) if len(output) >= _LEAST_FOR_AN_ARRAY else output.tolist()
    if type(output) is not list or len(output) < _LEAST_FOR_AN_ARRAY:
        return output
    dtype = _DTYPES.get(frozenset(map(type, output)))
    try:
        return output if dtype is None else np.array(output, dtype)
    except OverflowError:
        return output


def without_lists(outputs: Outputs) -> Outputs:
    """Give the outputs that are no lists."""
    if not has_lists(outputs):
        return outputs
    return {name: output for name, output in outputs.items() if not is_list(output)}


@dataclass(frozen=True, slots=True)
class ListTotal:
    """All that a search keeps of a list output: enough to pool its mean over replications."""

    total: float
    count: int


def with_list_totals(outputs: Outputs, names: Iterable[str]) -> Outputs:
    """Give outputs with a ``ListTotal`` for each of some names that is a list of numbers."""
    if not has_lists(outputs):
        return outputs
    totals = {}
    for name in names:
        if (items := list_as_doubles(outputs.get(name))) is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                totals[name] = ListTotal(float(items.sum()), len(items))
    return {**outputs, **totals}


def briefly(output: object) -> str:
    """Spell an output for a message, with only the start of a long list."""
    if not is_list(output):
        return repr(output)
    items: Any = output
    start = plain(items[:_MOST_SHOWN])
    if len(items) <= _MOST_SHOWN:
        return reprlib.repr(start)
    return f"{reprlib.repr(start)[:-1]}, …] ({len(items):,} items)"


def read_list(name: str, output: Any) -> Numbers | Failure | None:
    """Give a list output as finite doubles, or why it is of no use. Give None if it is no list."""
    if isinstance(output, str) and output == TOO_BULKY:
        return Mismatch.explained(
            f"The output {name!r} is too large for a worker to send. A list must hold only "
            f"numbers, and at most {MOST_ITEMS:,} of them."
        )
    if not is_list(output):
        return None
    if len(output) > MOST_ITEMS:
        return too_long(name, len(output))
    numbers = list_as_doubles(output)
    if numbers is None:
        return _not_numbers(name, output)
    is_finite = np.isfinite(numbers)
    if not is_finite.all():
        place = int(is_finite.argmin())
        return _not_finite(name, place, numbers[place])
    return numbers


def too_long(name: str, count: int) -> Mismatch:
    """Make the failure for a list with more than ``MOST_ITEMS``."""
    return Mismatch.explained(
        f"The output {name!r} has {count:,} items, and a list may have {MOST_ITEMS:,}. Give a "
        f"random sample of them, or make the replications shorter."
    )


def fingerprint(output: object) -> str | None:
    """Describe a list of numbers in a few words that depend on every item. Else give None."""
    numbers = list_as_doubles(output)
    if numbers is None:
        return None
    # Adding 0 turns -0.0 into 0.0, which some ways of sending a list do too.
    digest = hashlib.sha256((numbers + 0.0).tobytes()).hexdigest()[:12]
    with np.errstate(all="ignore"):
        total = numbers.sum()
    return f"a list of {len(numbers):,} (sum {total:.6g}, digest {digest})"


def list_as_doubles(output: Any) -> Numbers | None:
    """Give a flat list of numbers or truths as doubles, and anything else as None."""
    if not is_list(output):
        return None
    if isinstance(output, list | tuple) and not set(map(type, output)) <= {float, int, bool}:
        return None
    if isinstance(output, np.ndarray) and (output.ndim > 1 or output.dtype.kind not in "biuf"):
        return None
    try:
        return np.asarray(output, dtype=np.float64)
    except OverflowError:
        return None


def _not_numbers(name: str, output: Any) -> Failure:
    """Name the first item that is no number. One that is missing may be this replication's own."""
    for place, item in enumerate(output):
        if is_list(item):
            return Mismatch.explained(
                f"The output {name!r} is a list of lists, and only a flat list of numbers can be "
                f"used. Join them into one, or give each a name of its own."
            )
        if item in _NOT_FINITE:
            return _not_finite(name, place, item)
        if list_as_doubles([item]) is None:
            return Mismatch.explained(
                f"The output {name!r} must be a list of numbers, but {name}[{place}] is "
                f"{reprlib.repr(item)}."
            )
    return Mismatch.explained(f"The output {name!r} must be a flat list of numbers.")


def _not_finite(name: str, place: int, item: object) -> Failure:
    return Failure.explained(
        f"The simulator's output {name}[{place}] was {item}, not a number", link=","
    )
