"""A variable whose value is a list, with a variable of its own for each item."""

import math
import reprlib
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from nestopt._support.checks import check_integer
from nestopt.errors import ArgumentError
from nestopt.problem.expressions import item_name
from nestopt.problem.space.nodes import Points
from nestopt.problem.space.values import is_number
from nestopt.problem.space.variables import Choice, Listed, Ordinal, Ranged, Variable

MOST_ITEMS = 50_000
# These bound the work of trying a format: the example lists, and the items in all of them.
_MOST_EXAMPLES = 100
_MOST_EXAMPLE_ITEMS = 20_000


class Vector(Variable):
    """A variable whose value is a list of a fixed length, such as the staff in each hour.

    Expressions may use the whole list or one item: `sum(staff) <= 108`, `staff[0] >= 2`. Arithmetic
    and comparisons work item by item. In a table, its columns are `staff[0]`, `staff[1]`, and so
    on. `NPAdaptive` learns whether neighbouring items act alike, and makes use of it if they do.

    Args:
        item: The `Integer`, `Real`, `Grid`, `Ordinal` or `Choice` that every item is, or a list
            with one of these for each item.
        length: The number of items. Leave it out if `item` is a list. Each item counts as one
            variable towards the limits on the size of a space.
        ordered: Whether no item may be less than the one before it. Items that are not numbers
            must all be the same `Ordinal`, whose list gives their order.
        when: An expression over other variables, such as `"policy == 'batch'"`. In a design where
            it is false, the whole vector is inactive and has the value `None`.

    Attributes:
        items: The variable of each item.

    Raises:
        ArgumentError: If an item is of another kind or has a condition, if `length` is missing or
            differs from that of the list, or if `ordered` is set for items that have no order.

    Example:
        >>> space = Space({"staff": Vector(Integer(1, 3), 4)}, ["sum(staff) == 6"])
        >>> space.size
        10
        >>> {"staff": [1, 3, 1, 1]} in space
        True
    """

    def __init__(
        self,
        item: Variable | Sequence[Variable],
        length: int | None = None,
        ordered: bool = False,
        *,
        when: str | None = None,
    ) -> None:
        super().__init__(when)
        self.items: Sequence[Ranged | Listed] = _items_of(item, length)
        if not isinstance(ordered, bool):
            raise ArgumentError(f"ordered must be true or false, not {ordered!r}.")
        self.ordered = ordered
        self._levels = tuple(each._levels[0] for each in self.items)
        #: Whether all items take the same values.
        self._is_uniform = len({repr(each) for each in set(self.items)}) == 1
        first = self.items[0]
        self._arguments = (first, len(self.items)) if self._is_uniform else (list(self.items),)
        if ordered:
            self._check_has_an_order()

    def _check_has_an_order(self) -> None:
        if self._is_ordered_by_levels:
            return
        for index, item in enumerate(self.items):
            if not has_only_numbers(item):
                advice = "Give every item the same Ordinal, whose list says which comes first."
                cause = "a Choice" if isinstance(item, Choice) else "unlike the others"
                raise ArgumentError(
                    f"ordered needs items that can be compared, but item {index} is {cause}, and "
                    f"its values are not all numbers. {advice}"
                )

    @cached_property
    def _is_ordered_by_levels(self) -> bool:
        """Whether one item is less than another just when its level is."""
        first = self.items[0]
        if not self._is_uniform or isinstance(first, Ranged):
            return self._is_uniform
        if has_only_numbers(first):
            return all(lower < higher for lower, higher in pairwise(first.values))
        return isinstance(first, Ordinal)

    @property
    def _has_sorted_levels(self) -> bool:
        """Whether the levels of its items may never fall."""
        return self.ordered and self._is_ordered_by_levels

    @property
    def _has_one_scale(self) -> bool:
        """Whether a level is the same amount in every item, so that items can trade levels."""
        steps = {i._step if isinstance(i, Ranged) and i._is_even else None for i in self.items}
        return self._is_uniform or (len(steps) == 1 and None not in steps)

    @property
    def _size(self) -> int:
        if self._has_sorted_levels:
            length = len(self.items)
            return math.comb(self._levels[0] + length - 1, length)
        return super()._size

    def _parts(self, name: str) -> dict[str, Variable]:
        return {item_name(name, index): item for index, item in enumerate(self.items)}

    def _options(self) -> list[str]:
        return ["ordered=True"] if self.ordered else []

    def _decode(self, codes: Points) -> list[Any]:
        by_item = [item._decode(codes[:, [index]]) for index, item in enumerate(self.items)]
        return list(map(list, zip(*by_item, strict=True)))

    def _encode(self, value: Any) -> list[int] | None:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, list | tuple) or len(value) != len(self.items):
            return None
        levels = []
        for item, own in zip(self.items, value, strict=True):
            if (level := item._encode(own)) is None:
                return None
            levels += level
        return levels

    def _examples(self) -> Sequence[Any]:
        # An item's widest and closest values lie at the two ends of its examples.
        most = max(4, min(_MOST_EXAMPLES, _MOST_EXAMPLE_ITEMS // len(self.items)))
        of_item = {}
        for item in set(self.items):
            values = list(item._examples())
            if len(values) > most:
                values = values[: most // 2] + values[-most // 2 :]
            of_item[item] = values
        count = max(map(len, of_item.values()))
        return [
            [of_item[item][number % len(of_item[item])] for item in self.items]
            for number in range(count)
        ]

    def _label(self, name: str, low: Points, high: Points) -> str:
        labels = [
            item._label(item_name(name, index), low[[index]], high[[index]])
            for index, item in enumerate(self.items)
            if low[index] > 0 or high[index] < self._levels[index] - 1
        ]
        if (low == high).all():
            return f"{name}={self._decode(low[None])[0]}"
        return ", ".join(labels)


def has_only_numbers(variable: Variable) -> bool:
    """Tell whether every value of a single variable is a number."""
    if isinstance(variable, Listed):
        return all(map(is_number, variable.values))
    return isinstance(variable, Ranged)


def _items_of(given: object, length: object) -> tuple[Ranged | Listed, ...]:
    """Give the variable of each item, from either way of writing a vector."""
    if length is not None:
        length = check_integer("length", length, 1)
    if isinstance(given, list | tuple):
        if length not in (None, len(given)):
            raise ArgumentError(
                f"length is {length}, but {len(given)} items are listed. Leave out length."
            )
        if not given:
            raise ArgumentError("A Vector must have at least one item.")
        _check_length(len(given))
        return tuple(map(_checked, given))
    item = _checked(given)
    if length is None:
        raise ArgumentError("length is missing. Give the number of items, or a list of items.")
    _check_length(length)
    return (item,) * length


def _check_length(length: int) -> None:
    if length > MOST_ITEMS:
        raise ArgumentError(f"A Vector may have {MOST_ITEMS:,} items, not {length:,}.")


def _checked(item: object) -> Ranged | Listed:
    if not isinstance(item, Ranged | Listed):
        raise ArgumentError(
            f"An item of a Vector must be an Integer, Real, Grid, Ordinal or Choice, "
            f"not {reprlib.repr(item)}."
        )
    if item.when is not None:
        raise ArgumentError(
            f"An item of a Vector cannot have a condition, but {item!r} has one. "
            f"Give when to the whole Vector."
        )
    if isinstance(item, Listed) and item._nested:
        raise ArgumentError(
            "An item of a Vector must be a single value, but one of its values is a list. "
            "Give each such list a name, and let the simulator look it up."
        )
    return item
