"""A limit on a statistic of the outputs, such as a mean, a quantile or a chance."""

import reprlib
from collections.abc import Collection
from dataclasses import dataclass, replace

from nestopt._support.checks import check_positive
from nestopt.errors import ArgumentError
from nestopt.problem.expressions import Expression
from nestopt.problem.expressions.syntax import split_at_comparisons
from nestopt.problem.goals.measures import Measure
from nestopt.problem.goals.statistics import ListStore

_ROLE = "The limit"


@dataclass(frozen=True)
class Limit:
    """A bound that the answer must keep on a mean, a quantile, a chance or another statistic.

    A certified answer truly meets every limit, at the run's confidence. It is within the
    indifference of the best finalist that meets them *with the tolerance to spare*, so a design
    that lies nearer to a limit than that may be passed over. `result.limits` says how the answer
    stands with each limit. A rule on variables alone belongs among the constraints of the `Space`,
    which cost no replications.

    | `text` | limits |
    |---|---|
    | `"service >= 0.9"`, `"mean(cost + 2 * delay) <= 40"` | a mean |
    | `"wait <= 2 * target"` | the mean of the difference |
    | `"mean(late) / mean(orders) <= 0.02"` | a ratio of two means |
    | `"chance(wait > 20) <= 0.05"` | the share of replications in which something is true |
    | `"quantile(waits, 0.9) <= 60"` | the 90th percentile, over the items of all the lists |
    | `"cvar(loss, 0.95) <= 1000"` | the mean of the highest 5% of outcomes |
    | `"cost + 2 * sd(cost) <= 500"` | any arithmetic on statistics |

    Args:
        text: One comparison, with `<=`, `>=`, `<` or `>`, that names at least one output. With `<`
            or `>`, a value just on the bound misses the limit. A `chance(…)` that stands alone
            must be held to a share between 0 and 1.
        tolerance: How far inside the limit a design may have to lie to count, in the limit's own
            units. It is to a limit what the indifference is to the objective: half as much takes
            about four times the replications. It must be given, unless the run is `deterministic`.
            The limit is then judged exactly, and a tolerance is not used.

    Raises:
        ArgumentError: The text is not such a comparison, the tolerance is not positive, or no
            design could meet a limit on a chance with that tolerance to spare.

    Example:
        >>> Limit("service >= 0.9", tolerance=0.01)
        Limit(text='service >= 0.9', tolerance=0.01)
        >>> Limit("chance(wait > 20) <= 0.05", tolerance=0.02).tolerance
        0.02
    """

    text: str
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise ArgumentError(
                f'A limit must be text such as "service >= 0.9", not {reprlib.repr(self.text)}.'
            )
        _read(self.text, ())
        if self.tolerance is None:
            self._measure(())
            return
        tolerance = check_positive(f"The tolerance of {self.text!r}", self.tolerance)
        if not 1e-50 <= tolerance <= 1e50:
            raise ArgumentError(f"A tolerance must lie between 1e-50 and 1e50, not {tolerance!r}.")
        object.__setattr__(self, "tolerance", tolerance)
        _check_chance(self._measure(()))

    def _measure(self, variables: Collection[str], lists: ListStore | None = None) -> Measure:
        quantity, sign, bound = _read(self.text, variables)
        text = self.text.strip()
        _, [operator] = split_at_comparisons(text)
        strict = operator in ("<", ">")
        unit = self.tolerance or display_unit(bound)
        measure = Measure.of(text, quantity, variables, sign, unit, bound, strict, lists)
        if measure.is_exact:
            raise _refusal(
                self.text, "it names no output. A rule on variables alone is one of the constraints"
            )
        return replace(measure, unit_is_given=self.tolerance is not None)


def display_unit(size: float) -> float:
    """Stand in for the tolerance of a limit that has none, so that its figures get five digits."""
    return min(max(abs(size) or 1, 1e-47), 1e50) / 1000


def _refusal(text: str, why: str) -> ArgumentError:
    return ArgumentError(f"{_ROLE} {text[:200]!r} cannot be used: {why}.")


def _read(text: str, variables: Collection[str]) -> tuple[Expression, int, float]:
    """Give the quantity, the sign that makes less of it better, and its bound."""
    Expression(text, variables, _ROLE, with_outputs=True)
    sides, operators = split_at_comparisons(text)
    if len(operators) > 1:
        raise _refusal(text, "a limit is one comparison. Give each its own limit")
    if not operators or operators[0] not in ("<", "<=", ">", ">="):
        raise _refusal(text, 'it must compare with <= or >=, as in "service >= 0.9"')
    left, right = (Expression(side, variables, _ROLE, with_outputs=True) for side in sides)
    sign = 1 if "<" in operators[0] else -1
    if not left.names:
        left, right = right, left
        sign = -sign
    if not left.names:
        raise _refusal(text, "it names no output")
    if right.names:
        difference = f"{left.text} - ({right.text})"
        return Expression(difference, variables, _ROLE, with_outputs=True), sign, 0.0
    bound = right.number({})
    if bound is None:
        raise _refusal(text, f"{right.text} is not a number. Write chance(…) to limit an event")
    return left, sign, bound


def _check_chance(measure: Measure) -> None:
    if not measure.expression.is_a_chance:
        return
    assert measure.bound is not None
    if not 0 < measure.bound < 1:
        raise _refusal(
            measure.text,
            "a chance must be held to a share between 0 and 1, such as 0.05 for 5%. No number of "
            "replications shows that something never happens",
        )
    room = measure.bound if measure.sign > 0 else 1 - measure.bound
    if measure.unit >= room:
        raise _refusal(
            measure.text,
            f"no design could meet it with a tolerance of {measure.unit:g} to spare. "
            f"Set one below {room:g}, such as {room / 2:g}",
        )
