"""Where the values of a variable lie along an axis, if they are not simply numbers."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np


def are_numbers(values: Sequence[Any]) -> bool:
    """Tell whether all values are numbers that an axis can hold. A truth is no number."""
    return all(type(value) in (int, float) and abs(value) < 1e300 for value in values)


def are_orderings(values: Sequence[Any]) -> bool:
    """Tell whether one or more values are all orders of the same three or more items."""
    if not all(isinstance(value, list) for value in values):
        return False
    items = sorted(map(json.dumps, values[-1]))
    return len(set(items)) == len(items) > 2 and all(
        sorted(map(json.dumps, value)) == items for value in values
    )


def pairs_out_of_order(orderings: Sequence[list[Any]], reference: list[Any]) -> list[float]:
    """Count, for each ordering, the pairs of items that stand the other way in ``reference``."""
    rank = {json.dumps(item): place for place, item in enumerate(reference)}
    counts = []
    for ordering in orderings:
        ranks = np.array([rank[json.dumps(item)] for item in ordering])
        counts.append(float(np.triu(ranks[:, None] > ranks).sum()))
    return counts


def category_names(values: Sequence[Any], declared: str) -> list[str]:
    """Spell each distinct value, in the order in which the user has ``declared`` them."""
    distinct = {str(value): value for value in values}
    return sorted(distinct, key=lambda text: (declared.find(repr(distinct[text])), text))
