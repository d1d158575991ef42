"""Which variables matter, and how far each can move: the surrogate's view around the answer.

A value counts as free only if the surrogate's upper bound on its cost is below the indifference,
and never beyond the values that were simulated, where the surrogate merely extrapolates.

Each item of a vector counts as a variable. Where it cannot move by itself, as under a fixed sum,
the item before or after it makes up for the move, whichever is expected to cost less.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nestopt.problem.expressions import item_name
from nestopt.problem.space.nodes import Floats, Points
from nestopt.problem.space.values import identity, is_number
from nestopt.problem.space.variables import exact
from nestopt.problem.theta import Theta
from nestopt.records import Leeway
from nestopt.search.context import Context
from nestopt.search.stats.conventions import CLEARLY
from nestopt.search.surrogate.algebra import difference_variances
from nestopt.search.surrogate.model import Surrogate

# These bound the work: the variables, and the values that are tried for each.
_MAX_VARIABLES = 48
_MAX_UNORDERED_VALUES = 60
_NEIGHBOURS_PER_VARIABLE = 10
_MAX_NEIGHBOURS = 200
_UNIFORM_POINTS = 30
_UNIFORM_TRIES = 2000
# A number is tried at these shares of the way from the answer to each end of its range.
_SHARES_OF_THE_WAY = np.geomspace(0.004, 1, 20)


@dataclass(frozen=True)
class _Part:
    """A variable, or with an ``index`` one item of a vector."""

    variable: str
    index: int | None = None

    @property
    def name(self) -> str:
        return self.variable if self.index is None else item_name(self.variable, self.index)

    def value_in(self, theta: Theta) -> Any:
        value = theta[self.variable]
        return value if self.index is None or value is None else value[self.index]

    def set_to(self, value: Any, theta: Theta) -> Theta:
        """Give a design in which only this part has changed."""
        if self.index is None:
            return theta | {self.variable: value}
        items = list(theta[self.variable])
        items[self.index] = value
        return theta | {self.variable: items}

    def traded_to(self, value: Any, theta: Theta) -> Iterator[Theta]:
        """Give the designs in which a neighbouring item makes up for the change to this one."""
        if self.index is None:
            return
        items = theta[self.variable]
        own = items[self.index]
        for index in self.index - 1, self.index + 1:
            if 0 <= index < len(items) and all(map(is_number, (value, own, items[index]))):
                rest = exact(items[index]) + exact(own) - exact(value)
                yield replace(self, index=index).set_to(float(rest), self.set_to(value, theta))


def leeway_around(context: Context, surrogate: Surrogate, best: Points) -> tuple[Leeway, ...]:
    """Move each variable of the answer by itself, and ask the surrogate what that does."""
    domain = context.domain
    names = list(domain.describe().get("variables", ()))
    if not names:
        return ()
    [answer] = domain.decode(best[None])
    answer = {name: answer[name] for name in names}
    parts = [_Part(name) for name in names if name not in domain.lengths]
    for name in names:
        parts += [_Part(name, index) for index in range(domain.lengths.get(name, 0))]
    others = domain.decode(_trial_points(context, best, len(parts)))
    simulated = domain.decode(surrogate.points)
    found = []
    for part in parts[:_MAX_VARIABLES]:
        if part.value_in(answer) is not None:
            trials = [part.value_in(theta) for theta in others]
            own = [part.value_in(theta) for theta in simulated]
            found.append(_leeway(context, surrogate, answer, part, trials, own))
    return tuple(found)


def _trial_points(context: Context, best: Points, variables: int) -> Points:
    """Give points whose values, near and far, are tried for each variable."""
    domain = context.domain
    rng = context.rng(0, 4)
    count = min(_NEIGHBOURS_PER_VARIABLE * variables, _MAX_NEIGHBOURS)
    points = [
        domain.neighbours(np.tile(best, (count, 1)), rng, 0.0),
        domain.root.look_for(_UNIFORM_POINTS, rng, _UNIFORM_TRIES),
    ]
    if domain.scales is not None:
        numbers = domain.features(best[None]).numbers
        for end in 0, 1:
            moved = numbers + (end - numbers) * _SHARES_OF_THE_WAY[:, None]
            points.append(domain.with_numbers(np.tile(best, (len(moved), 1)), moved, rng))
    return np.concatenate(points)


def _leeway(
    context: Context,
    surrogate: Surrogate,
    answer: Theta,
    part: _Part,
    trials: list[Any],
    simulated: list[Any],
) -> Leeway:
    """Give the leeway of one variable, from some values to try for it and those that were run."""
    name = part.name
    start = part.value_in(answer)
    distinct = {identity(value): value for value in (start, *trials) if value is not None}
    values = list(distinct.values())
    is_ordered = all(map(is_number, values))
    if not is_ordered:
        values = values[:_MAX_UNORDERED_VALUES]
    encoded = _points_with(context, surrogate, answer, part, values)
    values = [value for value, point in zip(values, encoded, strict=True) if point is not None]
    if len(values) < 2:
        return Leeway(name, None, (start, start) if is_ordered else (start,), is_ordered)

    points = np.array([point for point in encoded if point is not None])
    (expected, upper), *of_limits = _losses(context, surrogate, points)
    is_free = upper - expected[0] < context.indifference
    for limit, (own, own_upper) in zip(context.goal.limits, of_limits, strict=True):
        is_free &= own_upper <= max(limit.threshold, own[0])
    is_free &= _were_tried(values, [start, *simulated], is_ordered)
    is_free[0] = True
    effect = float(np.abs(expected - expected[0]).max())
    free = [value for value, own in zip(values, is_free, strict=True) if own]
    if not is_ordered:
        return Leeway(name, effect, tuple(free), False)

    # The free range ends at the nearest costly value on each side.
    costly = [value for value in values if value not in free]
    low = max((value for value in costly if value < start), default=-np.inf)
    high = min((value for value in costly if value > start), default=np.inf)
    between = [value for value in values if low < value < high]
    return Leeway(name, effect, (min(between), max(between)), True)


def _points_with(
    context: Context, surrogate: Surrogate, answer: Theta, part: _Part, values: list[Any]
) -> list[Points | None]:
    """Give the answer's point with each value, or else the better of its feasible trades."""
    domain = context.domain
    points = domain.encode_all([domain.blanked(part.set_to(value, answer)) for value in values])
    trades = [
        (place, domain.blanked(theta))
        for place, point in enumerate(points)
        if point is None
        for theta in part.traded_to(values[place], answer)
    ]
    encoded = zip(trades, domain.encode_all([theta for _, theta in trades]), strict=True)
    feasible = [(place, point) for (place, _), point in encoded if point is not None]
    if feasible:
        (losses, _), *_ = _losses(context, surrogate, np.array([point for _, point in feasible]))
        # The least loss comes last, and so stays.
        for row in (-losses).argsort(kind="stable").tolist():
            place, point = feasible[row]
            points[place] = point
    return points


def _were_tried(values: list[Any], simulated: list[Any], is_ordered: bool) -> list[bool]:
    """Tell which values were simulated or, if they are ordered, lie between two that were."""
    if is_ordered:
        numbers = list(filter(is_number, simulated))
        low = min(numbers)
        high = max(numbers)
        return [low <= value <= high for value in values]
    identities = set(map(identity, simulated))
    return [identity(value) in identities for value in values]


def _losses(context: Context, surrogate: Surrogate, points: Points) -> list[tuple[Floats, Floats]]:
    """Give each measure's expected losses at some points, and upper bounds, in its own scale.

    The bounds allow for the error in the difference from the first point.
    """
    columns = []
    embeddings = surrogate.embed(points)
    measures = zip(surrogate.goal.measures, surrogate.processes, embeddings, strict=True)
    for measure, process, embedding in measures:
        beliefs = process.beliefs(embedding)
        errors = np.sqrt(difference_variances(beliefs.covariance, 0))
        expected = measure.unit * process.warp.invert(beliefs.means)
        upper = measure.unit * process.warp.invert(beliefs.means + CLEARLY * errors)
        if measure.is_exact:
            exact = context.exact_losses(points, measure)
            if not np.isnan(exact).any():
                expected = upper = exact
        columns.append((expected, upper))
    return columns
