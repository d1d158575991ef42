"""The columns of a table that hold the items of a vector."""

import re
from collections.abc import Iterable, Mapping

from nestopt.errors import ArgumentError
from nestopt.problem.expressions import item_name

# R reads the heading staff[0] as staff.0. and MATLAB as staff_0_, and each saves it that way.
_ITEM = re.compile(r"(?P<name>.+?)(?:\[(?P<index>\d{1,9})\]|([._])(?P<mangled>\d{1,9})\3)")


def as_item(column: str) -> tuple[str, int] | None:
    """Give the vector and the index that a column's name stands for, if it looks like an item's.

    >>> as_item("staff[3]"), as_item("staff.3."), as_item("staff3")
    (('staff', 3), ('staff', 3), None)
    """
    found = _ITEM.fullmatch(column)
    return found and (found["name"], int(found["index"] or found["mangled"]))


def respelt(column: str) -> str:
    """Spell a column that looks like an item's in the usual way, and any other as it is."""
    item = as_item(column)
    return column if item is None else item_name(*item)


def refuse_further_items(columns: Iterable[str], lengths: Mapping[str, int]) -> None:
    """Refuse a column beyond the end of a vector, which would otherwise pass for an output."""
    lengths = {name.casefold(): length for name, length in lengths.items()}
    for column in columns:
        name, index = as_item(column) or ("", 0)
        length = lengths.get(name.casefold())
        if length is not None and index >= length:
            raise ArgumentError(
                f"has the column {column!r}, but {name} has {length:,} items, which are "
                f"{item_name(name, 0)} to {item_name(name, length - 1)}. If its columns are "
                f"counted from 1, rename them."
            )
