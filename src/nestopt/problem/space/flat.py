"""A design as a row of a table, in which each item of a vector has a column of its own."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

from nestopt.errors import ArgumentError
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


def flat_values(
    theta: Mapping[str, Any], names: Iterable[str], lengths: Mapping[str, int]
) -> list[Any]:
    """Give a design's cell in each of the ``flat_names``, or None where it has no value."""
    if not lengths:
        return list(map(theta.get, names))
    return list(map(flattened(theta, lengths).get, flat_names(names, lengths)))


def check_items_have_own_names(names: Container[str], lengths: Mapping[str, int]) -> None:
    """Refuse a name that is spelt like an item of one of the vectors."""
    for name, length in lengths.items():
        for item in item_names(name, length):
            if item in names:
                raise ArgumentError(f"{item} is both a name and an item of {name}. Rename one.")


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
