"""Argument checks whose errors give the rule and the offending value."""

import math
from collections.abc import Collection
from contextlib import suppress
from numbers import Integral, Real

from nestopt.errors import ArgumentError


def check_integer(name: str, value: object, least: int | None = None) -> int:
    """Return ``value`` as an int, if it is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ArgumentError(f"{name} must be a whole number, not {value!r}.")
    if least is not None and int(value) < least:
        raise ArgumentError(f"{name} must be at least {least}, not {value!r}.")
    return int(value)


def check_number(name: str, value: object) -> float:
    """Return ``value`` as a float, if it is a finite number."""
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if math.isfinite(value):
                return float(value)
    raise ArgumentError(f"{name} must be a finite number, not {value!r}.")


def check_positive(name: str, value: object) -> float:
    """Return ``value`` as a float, if it is finite and above zero."""
    number = check_number(name, value)
    if number <= 0:
        raise ArgumentError(f"{name} must be above 0, not {value!r}.")
    return number


def check_probability(name: str, value: object) -> float:
    """Return ``value`` as a float, if it can be a probability of correct selection."""
    number = check_number(name, value)
    if not 0.5 <= number < 1:
        raise ArgumentError(f"{name} must be at least 0.5 and below 1, not {value!r}.")
    return number


def check_option(name: str, value: object, options: Collection[str]) -> None:
    """Refuse a ``value`` that is none of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ArgumentError(f"{name} must be {' or '.join(map(repr, options))}, not {value!r}.")
