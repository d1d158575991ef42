"""A measure: one number by which a study judges a design, as an objective or under a limit."""

import math
import reprlib
import sys
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nestopt.errors import ArgumentError
from nestopt.problem.expressions import Expression
from nestopt.problem.expressions.syntax import as_truth
from nestopt.problem.goals.statistics import ListStore, Statistic, Summary, statistic_of
from nestopt.problem.goals.statistics.spelling import VALUE as VALUE

# What a journal makes of the numbers that JSON has no form for.
_NOT_FINITE = ("nan", "inf", "-inf")
# A strict limit lies this share inside its bound, which matters only for an output with no noise.
_ROUNDING = 1e-14
# The loss of a design whose statistic has no value. Its square still fits in a double.
_WORST_LOSS = 1e100


@dataclass(frozen=True, eq=False)
class Measure:
    """An objective, or with a ``bound`` the quantity of the limit that is spelt ``text``.

    Times ``sign``, less is better. ``unit`` is its indifference or its tolerance, and ``outputs``
    are the names in it that the simulator must give. A ``strict`` limit is not met on its bound.
    The columns of its ``statistic`` stand in a design's samples from ``first_column`` on.
    """

    text: str
    expression: Expression
    statistic: Statistic
    outputs: tuple[str, ...]
    sign: int
    unit: float
    bound: float | None = None
    strict: bool = False
    first_column: int = 0
    #: False for an objective whose indifference nestopt chooses, whose unit changes during a run,
    #: and for a limit without a tolerance.
    unit_is_given: bool = True

    @classmethod
    def of(
        cls,
        text: str,
        expression: Expression,
        variables: Collection[str],
        sign: int,
        unit: float,
        bound: float | None = None,
        strict: bool = False,
        lists: ListStore | None = None,
    ) -> "Measure":
        """Make one in a space. A variable that is called "value" does not hide the simulator's."""
        outputs = tuple(name for name in expression.names if name == VALUE or name not in variables)
        statistic = statistic_of(expression, outputs, lists or ListStore())
        return cls(text, expression, statistic, outputs, sign, unit, bound, strict)

    @classmethod
    def objective(
        cls,
        text: object,
        variables: Collection[str],
        sign: int,
        indifference: float,
        lists: ListStore | None = None,
    ) -> "Measure":
        """Read an objective."""
        if not isinstance(text, str) or not text.strip():
            raise ArgumentError(
                f'An objective must be text such as "cost + 0.1 * delay", not {reprlib.repr(text)}.'
            )
        expression = Expression(text.strip(), variables, "The objective", with_outputs=True)
        if not expression.names:
            raise expression.refuse("it does not depend on any output or variable")
        return cls.of(expression.text, expression, variables, sign, indifference, lists=lists)

    def losses(
        self, samples: NDArray[np.float64], reference: NDArray[np.float64] | None = None
    ) -> NDArray[np.float64]:
        """Give the pseudo-value of each replication, with the sign that makes less better.

        A row of ``samples`` holds all the terms of the goal. The statistic is linearised around
        ``reference``, which is by default the same replications, and also where it has no value for
        the reference. If it has none for those either, as with a ratio whose denominator is always
        0, the losses are worse than any other. They are NaN only where a replication failed.
        """
        own = self.columns(samples)
        around = None if reference is None else self.columns(reference)
        losses = self.sign * self.statistic.pseudo_values(own, around)
        if self.statistic.formula.is_a_leaf and self.statistic.is_linear_in(own) and around is None:
            return losses
        has_no_value = np.isnan(losses) & ~np.isnan(own[:, 0])
        if has_no_value.any() and reference is not None:
            return self.losses(samples)
        return np.where(has_no_value, _WORST_LOSS, losses).clip(-_WORST_LOSS, _WORST_LOSS)

    @property
    def cases(self) -> tuple["Measure", ...]:
        """The smooth measures of which it is the worst, if it has ``worst(…)`` and scenarios."""
        return ()

    def case_losses(
        self, samples: NDArray[np.float64], failure: float | NDArray[np.float64] | None = None
    ) -> NDArray[np.float64]:
        """Give the losses that bounds rest on, with a column for each of its ``cases`` if any.

        A failed replication counts as the loss ``failure``, which may differ from row to row.
        """
        losses = self.losses(samples)
        return losses if failure is None else np.where(np.isnan(losses), failure, losses)

    def noise_samples(self, samples: NDArray[np.float64]) -> list[NDArray[np.float64]]:
        """Give some samples of losses, in each of which the values differ by noise alone."""
        return [self.losses(samples)]

    def shown_losses(self, samples: NDArray[np.float64]) -> NDArray[np.float64]:
        """Give the losses as evidence of the noise, which is none if the statistic has no value."""
        losses = self.losses(samples)
        return losses if self.is_linear_in(samples) else losses[losses != _WORST_LOSS]

    def has_value(self, samples: NDArray[np.float64]) -> bool:
        """Tell whether the statistic can be worked out from some replications that worked."""
        return not np.isnan(self.statistic.pseudo_values(self.columns(samples))).any()

    def is_linear_in(self, samples: NDArray[np.float64]) -> bool:
        """Tell whether it is the mean of a number that each replication gives by itself."""
        return self.statistic.is_linear_in(self.columns(samples))

    def least_count(self, samples: NDArray[np.float64]) -> int:
        """Estimate from some replications how many it takes before a bound can rest on them."""
        return self.statistic.least_count(self.columns(samples))

    def remainder(self, samples: NDArray[np.float64]) -> float:
        """Give what a bound from some replications must add to what their pseudo-values show."""
        # The bounds on a mean allow for rare events themselves, unless a limit has disguised one.
        is_a_plain_mean = self.bound is None or self.statistic.formula.is_a_leaf
        if is_a_plain_mean and self.is_linear_in(samples):
            return 0.0
        return self.statistic.remainder(self.columns(samples))

    def why_undetermined(self, samples: NDArray[np.float64]) -> str | None:
        """Say why no bound on it can rest on some replications, or give None if one can."""
        why = self.statistic.why_undetermined(self.columns(samples))
        if why is None:
            return None
        return f"{self.expression.text[:200]!r} is not determined, because {why}."

    def extremes(self, samples: NDArray[np.float64]) -> tuple[float, float]:
        """Bound its value, in the user's sign, on any selection from replications that worked."""
        return self.statistic.extremes(self.columns(samples))

    def summaries_in(
        self, samples: NDArray[np.float64]
    ) -> list[tuple[Summary, NDArray[np.float64]]]:
        """Give each summary that it rests on, with its columns of the replications that worked."""
        columns = self.statistic.split(self.columns(samples[~np.isnan(samples[:, 0])]))
        return list(zip(self.statistic.summaries, columns, strict=True))

    def columns(self, samples: NDArray[np.float64]) -> NDArray[np.float64]:
        """Give the part of a goal's samples that its statistic reads."""
        return samples[:, self.first_column : self.first_column + self.statistic.width]

    @property
    def averaged_output(self) -> str | None:
        """The name of the output, if this is just the mean of one."""
        is_a_mean = self.statistic.is_linear and self.statistic.formula.is_a_leaf
        if is_a_mean and self.outputs and self.statistic.terms[0].is_a_name:
            return self.outputs[0]
        return None

    @property
    def is_an_average(self) -> bool:
        """Whether it may be called an average. A ratio, a tail and a worst case may not."""
        return self.statistic.is_linear and not self.expression.has_worst

    @property
    def is_exact(self) -> bool:
        """Whether it follows from the design alone."""
        return not self.outputs

    @property
    def threshold(self) -> float:
        """The most that a limit allows of the quantity times its sign."""
        assert self.bound is not None
        unit = self.unit if self.unit_is_given else sys.float_info.min
        inside = _ROUNDING * max(abs(self.bound), unit) if self.strict else 0
        return self.sign * self.bound - inside


def as_number(output: object) -> float | None:
    """Give an output as a float, which need not be finite, or None if it is of another kind."""
    if isinstance(output, np.generic | np.ndarray) and not output.ndim:
        output = output.item()
    output = as_truth(output)
    if isinstance(output, int | float):
        return float(output) if abs(output) < 1e308 else math.nan
    unknown = output is None or (isinstance(output, str) and output in _NOT_FINITE)
    return math.nan if unknown else None
