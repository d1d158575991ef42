"""A design as a row of a table, in which each item of a vector has a column of its own."""

from collections.abc import Iterable, Mapping
from typing import Any

from nestopt.problem.expressions import item_name
from nestopt.problem.theta import Theta


def item_names(name: str, length: int) -> list[str]:
    """Name the items of a vector.

    >>> item_names("staff", 2)
    ['staff[0]', 'staff[1]']
    """
    return [item_name(name, index) for index in range(length)]


def flat_names(names: Iterable[str], lengths: Mapping[str, int]) -> list[str]:
    """Give the columns for some names, of which those in ``lengths`` are vectors."""
    columns = []
    for name in names:
        columns += item_names(name, lengths[name]) if name in lengths else [name]
    return columns


def flattened(theta: Mapping[str, Any], lengths: Mapping[str, int]) -> Theta:
    """Give a design by column. Every item of an inactive vector is None.

    >>> flattened({"staff": [3, 5], "rule": "fifo"}, {"staff": 2})
    {'staff[0]': 3, 'staff[1]': 5, 'rule': 'fifo'}
    """
    flat: Theta = {}
    for name, value in theta.items():
        if name in lengths and value is None:
            flat.update(dict.fromkeys(item_names(name, lengths[name])))
        elif name in lengths and isinstance(value, list):
            flat.update(zip(item_names(name, len(value)), value, strict=True))
        else:
            flat[name] = value
    return flat
