"""The kinds of variable. Each is one column of whole-number levels, or several."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from nestopt._support.checks import check_integer, check_number, check_positive
from nestopt.errors import ArgumentError
from nestopt.problem.space import permutations
from nestopt.problem.space.nodes import Points
from nestopt.problem.space.values import (
    LARGEST,
    identity,
    is_number,
    ordered,
    places,
    plain,
    unshared,
)

_ENDS = 1000
# That of single precision, in which old programs and some data frames keep numbers.
_ROUNDING = 1e-6
_MOST_BEND = 37.0


def exact(number: float) -> Fraction:
    """Read a number as the decimal that was written: 0.1 is one tenth."""
    return Fraction(str(number))


class Variable(ABC):
    """What every kind of variable can do."""

    _levels: tuple[int, ...]
    _arguments: tuple[Any, ...]
    log = False

    def __init__(self, when: str | None) -> None:
        if when is not None and not isinstance(when, str):
            raise ArgumentError(f"when must be text, such as \"policy == 'batch'\", not {when!r}.")
        self.when = when

    @abstractmethod
    def _decode(self, codes: Points) -> list[Any]:
        """Give the value of each row of levels."""

    @abstractmethod
    def _encode(self, value: Any) -> list[int] | None:
        """Give the levels of a value, or None if the variable does not take it."""

    @abstractmethod
    def _examples(self) -> Sequence[Any]:
        """Give values to try a simulator's input format on."""

    @property
    def _size(self) -> int:
        """How many values it takes."""
        return math.prod(self._levels)

    def _parts(self, name: str) -> dict[str, "Variable"]:
        """Give what a linear constraint can name in it, if the variable is called ``name``."""
        return {name: self}

    def _options(self) -> list[str]:
        """Spell the keywords that it was given, but for its condition."""
        return ["log=True"] if self.log else []

    def _log_bend(self, low: int, high: int) -> float:
        """Give log(high/low) of the values at two levels, if they are even and positive."""
        return 0.0

    def _label(self, name: str, low: Points, high: Points) -> str:
        first, last = self._decode(np.array([low, high]))
        return f"{name}={first}" if low[0] == high[0] else f"{name}={first}…{last}"

    def __repr__(self) -> str:
        words = [*map(repr, self._arguments), *self._options()]
        if self.when is not None:
            words.append(f"when={self.when!r}")
        return f"{type(self).__name__}({', '.join(words)})"


class Ranged(Variable):
    """A number from ``low`` to ``high``. If it ``_is_even``, level i is ``_start + i * _step``."""

    _start: Fraction
    _step: Fraction

    def __init__(self, low: float, high: float, log: bool, when: str | None) -> None:
        super().__init__(when)
        if low > high:
            raise ArgumentError(f"low ({low}) is above high ({high}).")
        if not isinstance(log, bool):
            raise ArgumentError(f"log must be true or false, not {log!r}.")
        if log and low <= 0:
            raise ArgumentError(f"log needs a low above 0, not {low}. Raise low, or leave out log.")
        self.low = low
        self.high = high
        self.log = log

    @property
    def _is_even(self) -> bool:
        return True

    @abstractmethod
    def _at(self, level: int) -> float:
        """Give the value at a level."""

    @abstractmethod
    def _tidy(self, value: float) -> float:
        """Give the value that ``value`` misses only by rounding, or else itself."""

    def _log_bend(self, low: int, high: int) -> float:
        first, last = self._at(int(low)), self._at(int(high))
        return min(_MOST_BEND, math.log(last / first)) if first > 0 else 0.0


class Stepped(Ranged):
    """Evenly spaced numbers."""

    def __init__(self, low: float, high: float, step: float, log: bool, when: str | None) -> None:
        super().__init__(low, high, log, when)
        self.step = step
        self._arguments = (low, high, step)
        self._start = exact(low)
        self._step = exact(step)
        self._levels = ((exact(high) - self._start) // self._step + 1,)
        self._scale = math.lcm(self._start.denominator, self._step.denominator)
        self._whole = (int(self._start * self._scale), int(self._step * self._scale))
        if max(abs(low), abs(high), step) * self._scale > LARGEST:
            raise ArgumentError(
                f"{self!r} needs more than 15 significant digits. Round low, high and step."
            )

    def _examples(self) -> Sequence[Any]:
        # A long range has its widest and its finest values at its ends.
        count = self._levels[0]
        levels = np.union1d(np.arange(min(count, _ENDS)), np.arange(max(0, count - _ENDS), count))
        return self._decode(levels[:, None])

    def _numerators(self, codes: Points) -> Points:
        return self._whole[0] + self._whole[1] * codes[:, 0]

    def _encode(self, value: Any) -> list[int] | None:
        if not is_number(value) or not abs(value) <= LARGEST:
            return None
        level = self._nearest_level(value)
        return [level] if 0 <= level < self._levels[0] and self._at(level) == value else None

    def _nearest_level(self, value: Any) -> int:
        numerator, denominator = (
            value.item() if hasattr(value, "item") else value
        ).as_integer_ratio()
        above = numerator * self._scale - self._whole[0] * denominator
        step = self._whole[1] * denominator
        return int((2 * above + step) // (2 * step))

    def _at(self, level: int) -> float:
        numerator = self._whole[0] + self._whole[1] * level
        return numerator if isinstance(self.step, int) else numerator / self._scale

    def _tidy(self, value: float) -> float:
        near = self._at(self._nearest_level(value)) if abs(value) <= LARGEST else value
        close = abs(near - value) <= min(_ROUNDING * max(abs(value), self.step), self.step / 100)
        return near if close else value


class Integer(Stepped):
    """A variable that takes evenly spaced whole numbers.

    Args:
        low: The lowest value.
        high: The upper bound. It is a value itself if a whole number of steps leads to it.
        step: The distance between neighbouring values, at least 1.
        log: Whether ratios matter more than differences. If so, `NPAdaptive` looks as closely
            between 1 and 10 as between 100 and 1,000. This needs `low` above 0, and does not change
            the values or `Space.sample`.
        when: An expression over other variables, such as `"policy == 'batch'"`. In a design where
            it is false, this variable is inactive and has the value `None`.

    Raises:
        ArgumentError: If `low` is above `high`, or a number is not whole or lies beyond ±2⁵³.

    Example:
        >>> list(Integer(0, 20, step=5).values)
        [0, 5, 10, 15, 20]
    """

    def __init__(
        self, low: int, high: int, step: int = 1, *, log: bool = False, when: str | None = None
    ) -> None:
        super().__init__(
            check_integer("low", low),
            check_integer("high", high),
            check_integer("step", step, 1),
            log,
            when,
        )

    @property
    def values(self) -> Sequence[int]:
        """Every value, in order."""
        return range(int(self.low), int(self.high) + 1, int(self.step))

    def _decode(self, codes: Points) -> list[Any]:
        return list(self._numerators(codes).tolist())


class Grid(Stepped):
    """A variable that takes evenly spaced decimal numbers.

    The values are floats with no rounding drift: the step after 0.2 by 0.1 is exactly `0.3`. Use
    `Real` instead if any value in the range is allowed.

    Args:
        low: The lowest value.
        high: The upper bound. It is a value itself if a whole number of steps leads to it.
        step: The distance between neighbouring values, above 0.
        when: An expression over other variables, such as `"policy == 'batch'"`. In a design where
            it is false, this variable is inactive and has the value `None`.

    Raises:
        ArgumentError: If `low` is above `high`, `step` is not above 0, or the values would need
            more than 15 significant digits.

    Example:
        >>> Grid(0.1, 0.4, 0.1).values
        [0.1, 0.2, 0.3, 0.4]
    """

    def __init__(self, low: float, high: float, step: float, *, when: str | None = None) -> None:
        super().__init__(
            check_number("low", low),
            check_number("high", high),
            check_positive("step", step),
            False,
            when,
        )

    @property
    def values(self) -> Sequence[float]:
        """Every value, in order."""
        return self._decode(np.arange(self._levels[0])[:, None])

    def _decode(self, codes: Points) -> list[Any]:
        return list((self._numerators(codes) / float(self._scale)).tolist())


class Listed(Variable):
    """One of a list of values."""

    def __init__(self, values: Iterable[Any], *, when: str | None = None) -> None:
        super().__init__(when)
        self.values: Sequence[Any] = tuple(plain("values", ordered("values", values)))
        self._places = places("values", self.values)
        self._levels = (len(self.values),)
        self._arguments = (list(self.values),)
        self._table = np.fromiter(self.values, dtype=object)
        self._nested = list in map(type, self.values)

    def _examples(self) -> Sequence[Any]:
        return self.values

    def _decode(self, codes: Points) -> list[Any]:
        values: list[Any] = self._table[codes[:, 0]].tolist()
        return list(map(unshared, values)) if self._nested else values

    def _encode(self, value: Any) -> list[int] | None:
        place = self._places.get(identity(value))
        return None if place is None else [place]


class Ordinal(Listed):
    """A variable that takes one of a list of values, whose order is meaningful.

    The search assumes that neighbours in the list behave alike. Use `Choice` if they do not.

    Args:
        values: The distinct values, in order. Each is text, a finite number, `True`, `False`,
            `None` or a list of these.
        when: An expression over other variables, such as `"policy == 'batch'"`. In a design where
            it is false, this variable is inactive and has the value `None`.

    Raises:
        ArgumentError: If `values` is empty, is a set, repeats a value or holds another kind of
            value.

    Example:
        >>> space = Space({"resistor": Ordinal([1.0, 2.2, 4.7])}, ["resistor > 2"])
        >>> space.size
        2
    """


class Choice(Listed):
    """A variable that takes one of a list of values, which have no meaningful order.

    Args:
        values: The distinct values. Each is text, a finite number, `True`, `False`, `None` or a
            list of these.
        when: An expression over other variables, such as `"policy == 'batch'"`. In a design where
            it is false, this variable is inactive and has the value `None`.

    Raises:
        ArgumentError: If `values` is empty, is a set, repeats a value or holds another kind of
            value.

    Example:
        Here the size of a batch applies to only one of the policies.

        >>> space = Space(
        ...     {
        ...         "policy": Choice(["single", "batch"]),
        ...         "size": Integer(2, 5, when="policy == 'batch'"),
        ...     }
        ... )
        >>> space.size
        5
        >>> {"policy": "single", "size": None} in space
        True
    """

    def _label(self, name: str, low: Points, high: Points) -> str:
        return f"{name}={'|'.join(map(str, self.values[low[0] : high[0] + 1]))}"


class Permutation(Variable):
    """A variable whose value is a list of all the items, in any order.

    Args:
        items: The distinct items. Each is text, a finite number, `True`, `False`, `None` or a list
            of these. Each item counts as one variable towards the limits on the size of a space.
        when: An expression over other variables, such as `"policy == 'batch'"`. In a design where
            it is false, this variable is inactive and has the value `None`.

    Raises:
        ArgumentError: If `items` is empty, is a set, repeats an item or holds another kind of
            value.

    Example:
        >>> space = Space({"route": Permutation(["cut", "drill", "paint"])})
        >>> space.size
        6
        >>> {"route": ["drill", "cut", "paint"]} in space
        True
    """

    def __init__(self, items: Iterable[Any], *, when: str | None = None) -> None:
        super().__init__(when)
        self.items: Sequence[Any] = tuple(plain("items", ordered("items", items)))
        self._places = places("items", self.items)
        self._levels = tuple(range(len(self.items), 0, -1))
        self._arguments = (list(self.items),)
        self._table = np.fromiter(self.items, dtype=object)
        self._nested = list in map(type, self.items)

    def _examples(self) -> Sequence[Any]:
        return [list(self.items)]

    def _decode(self, codes: Points) -> list[Any]:
        orders: list[Any] = self._table[permutations.to_orders(codes)].tolist()
        return list(map(unshared, orders)) if self._nested else orders

    def _encode(self, value: Any) -> list[int] | None:
        if not isinstance(value, list | tuple | np.ndarray):
            return None
        order = [self._places.get(identity(item), -1) for item in value]
        if sorted(order) != list(range(len(self.items))):
            return None
        return list(permutations.to_digits(np.array([order]))[0].tolist())

    def _label(self, name: str, low: Points, high: Points) -> str:
        first, last = self._decode(np.array([low, high]))
        if not (low < high).any():
            return f"{name}={first}"
        fixed = int(np.argmax(low < high))
        return (
            f"{name}=[{', '.join([*map(str, first[:fixed]), f'{first[fixed]}…{last[fixed]}'])}, …]"
        )
