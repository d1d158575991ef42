"""A number that is worked out for each replication, and whose mean a study cares about."""

import math
import reprlib
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from nestopt.errors import ArgumentError
from nestopt.expressions import Expression

VALUE = "value"
# What a journal makes of the numbers that JSON has no form for.
_NOT_FINITE = ("nan", "inf", "-inf")


@dataclass(frozen=True)
class Measure:
    """An objective, or with a ``bound`` the quantity of the limit that is spelt ``text``.

    Times ``sign``, less is better. ``unit`` is its indifference or its tolerance, and ``outputs``
    are the names in it that the simulator must give.
    """

    text: str
    expression: Expression
    outputs: tuple[str, ...]
    sign: int
    unit: float
    bound: float | None = None

    @classmethod
    def of(
        cls,
        text: str,
        expression: Expression,
        variables: Collection[str],
        sign: int,
        unit: float,
        bound: float | None = None,
    ) -> "Measure":
        """Make one in a space. A variable that is called "value" does not hide the simulator's."""
        outputs = (name for name in expression.names if name == VALUE or name not in variables)
        return cls(text, expression, tuple(outputs), sign, unit, bound)

    @classmethod
    def objective(
        cls, text: object, variables: Collection[str], sign: int, indifference: float
    ) -> "Measure":
        """Read an objective."""
        if not isinstance(text, str) or not text.strip():
            raise ArgumentError(
                f'An objective must be text such as "cost + 0.1 * delay", not {reprlib.repr(text)}.'
            )
        expression = Expression(text.strip(), variables, "The objective", with_outputs=True)
        if not expression.names:
            raise expression.refuse("it does not depend on any output or variable")
        return cls.of(expression.text, expression, variables, sign, indifference)

    @property
    def is_exact(self) -> bool:
        """Whether it follows from the design alone."""
        return not self.outputs

    @property
    def threshold(self) -> float:
        """The most that a limit allows of the quantity times its sign."""
        assert self.bound is not None
        return self.sign * self.bound


def as_number(output: object) -> float | None:
    """Give an output as a float, which need not be finite, or None if it is of another kind."""
    if isinstance(output, np.generic | np.ndarray) and not output.ndim:
        output = output.item()
    if isinstance(output, int | float):
        return float(output) if abs(output) < 1e308 else math.nan
    unknown = output is None or (isinstance(output, str) and output in _NOT_FINITE)
    return math.nan if unknown else None
