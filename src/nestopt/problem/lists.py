"""List outputs: many numbers from one replication, such as the wait of every patient."""

import hashlib
import reprlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.replies import Failure, Mismatch

Numbers: TypeAlias = NDArray[np.float64]

#: The most items that one output of one replication may have.
MOST_ITEMS = 1_000_000
# How JSON and the journal spell the numbers that are not finite.
_NOT_FINITE = (None, "nan", "inf", "-inf")


def is_list(output: object) -> bool:
    """Tell whether an output is a list of any kind."""
    return isinstance(output, list | tuple) or (isinstance(output, np.ndarray) and output.ndim > 0)


def read_list(name: str, output: Any) -> Numbers | Failure | None:
    """Give a list output as finite doubles, or why it is of no use. Give None if it is no list."""
    if not is_list(output):
        return None
    if len(output) > MOST_ITEMS:
        return too_long(name, len(output))
    numbers = _as_doubles(output)
    if numbers is None:
        return _not_numbers(name, output)
    is_finite = np.isfinite(numbers)
    if not is_finite.all():
        place = int(is_finite.argmin())
        return _not_finite(name, place, numbers[place])
    return numbers


def too_long(name: str, count: int) -> Mismatch:
    """Make the failure for a list with more than ``MOST_ITEMS``."""
    return Mismatch(
        f"The output {name!r} has {count:,} items, and a list may have {MOST_ITEMS:,}. Give a "
        f"random sample of them, or make the replications shorter. That was"
    )


def fingerprint(output: object) -> str | None:
    """Describe a list of numbers in a few words that depend on every item. Else give None."""
    numbers = _as_doubles(output) if is_list(output) else None
    if numbers is None:
        return None
    # Adding 0 turns -0.0 into 0.0, which some ways of sending a list do too.
    digest = hashlib.sha256((numbers + 0.0).tobytes()).hexdigest()[:12]
    return f"a list of {len(numbers):,} (sum {sum(numbers.tolist()):.6g}, digest {digest})"


def _as_doubles(output: Any) -> Numbers | None:
    """Give a flat list of numbers or truths as doubles, and any other list as None."""
    if not isinstance(output, np.ndarray) and not set(map(type, output)) <= {float, int, bool}:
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
            return Mismatch(
                f"The output {name!r} is a list of lists, and only a flat list of numbers can be "
                f"used. Join them into one, or give each a name of its own. That was"
            )
        if item in _NOT_FINITE:
            return _not_finite(name, place, item)
        if _as_doubles([item]) is None:
            return Mismatch(
                f"The output {name!r} must be a list of numbers, but {name}[{place}] is "
                f"{reprlib.repr(item)}. That was"
            )
    return Mismatch(f"The output {name!r} must be a flat list of numbers. That was")


def _not_finite(name: str, place: int, item: object) -> Failure:
    return Failure(f"The simulator's output {name}[{place}] was {item}, not a number,")
