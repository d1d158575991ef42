"""The best numbers for a design, by the surrogate: a small nonlinear program, solved by SLSQP.

With μ and σ the mean and the standard deviation of a latent value, the program is:

    minimize    μ − optimism · σ of one objective, plus a heavy price for the shortfall s
    subject to  μ + caution · σ ≤ threshold + s for each limit, and s ≥ 0
                μ of each other objective no worse than at the start
                the space's linear constraints, and the ends of a box

So a step lands on the limits that bind, and just inside them by as much as the surrogate may err.

Notation: d numbers, m measures.
    position  (d + 1,)  each number as a share of the box, and then s
"""

import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from nestopt.problem.space.domain import Domain
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.exact.likelihood import Inputs
from nestopt.search.exact.surrogate import Surrogate

# The price of a shortfall, which must exceed the sum of the Lagrange multipliers.
_PRICE = 100.0
_DIFFERENCE_STEP = 1e-4
# These bound the work of a step.
_MAX_ITERATIONS = 20
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Box:
    """The least and the most of each number."""

    low: Floats
    high: Floats


class Program:
    """The program above, for the ``objective`` with that number, from the design ``start``."""

    def __init__(
        self, domain: Domain, surrogate: Surrogate, start: Points, box: Box, objective: int
    ) -> None:
        self._surrogate = surrogate
        self._inputs = surrogate.inputs(start[None])
        self._box = box
        self._widths = box.high - box.low
        self._objective = objective
        [numbers] = self._inputs.numbers
        shares = (numbers - box.low) / np.where(self._widths > 0, self._widths, 1)
        self._start = np.append(shares.clip(0, 1), 0)
        self._faces = self._linear_constraints(domain, start)
        self._latest: tuple[bytes, Floats, Floats] | None = None

        # Each measure is taken from its target, and scaled to have a slope of 1 at the start.
        means, deviations = self._predict(self._start)
        self._targets = np.concatenate([means[0, : surrogate.objectives], surrogate.thresholds])
        self._scales = np.linalg.norm(means[1:], axis=0) + deviations[0]
        self._scales += np.abs(means[0] - self._targets) / _PRICE

    def solve(self, optimism: float, caution: float) -> Floats:
        """Give the numbers of the solution. The next one is searched from there."""
        count = len(self._targets)
        margins = np.where(np.arange(count) < self._surrogate.objectives, 0.0, caution)
        margins[self._objective] = -optimism
        is_bound = np.arange(count) != self._objective

        def table(position: Floats) -> Floats:
            """Give the value of each measure in the first row, and its slopes in the others."""
            means, deviations = self._predict(position)
            values = means + margins * deviations
            values[0] -= self._targets
            return np.asarray(values / self._scales)

        def cost(position: Floats) -> tuple[float, Floats]:
            value, *slopes = table(position)[:, self._objective]
            return value + _PRICE * position[-1], np.append(slopes, _PRICE)

        def room(position: Floats) -> Floats:
            return np.asarray(position[-1] - table(position)[0, is_bound])

        def slopes_of_room(position: Floats) -> Floats:
            return np.column_stack([-table(position)[1:, is_bound].T, np.ones(count - 1)])

        limits = [{"type": "ineq", "fun": room, "jac": slopes_of_room}] if count > 1 else []
        self._start[-1] = table(self._start)[0, is_bound].max(initial=0)
        found = importlib.import_module("scipy.optimize").minimize(
            cost,
            self._start,
            jac=True,
            method="SLSQP",
            bounds=[*[(0, 1)] * len(self._widths), (0, None)],
            constraints=[*limits, *self._faces],
            options={"maxiter": _MAX_ITERATIONS, "ftol": _TOLERANCE},
        )
        if np.isfinite(found.x).all():
            self._start = np.append(found.x[:-1].clip(0, 1), 0)
        return np.asarray(self._box.low + self._start[:-1] * self._widths)

    def _predict(self, position: Floats) -> tuple[Floats, Floats]:
        """Give means and deviations: in the first row at a position, and then their slopes."""
        shares = position[:-1].clip(0, 1)
        if self._latest is None or self._latest[0] != shares.tobytes():
            nudges = _DIFFERENCE_STEP * np.eye(len(shares))
            above = (shares + nudges).clip(0, 1)
            below = (shares - nudges).clip(0, 1)
            numbers = self._box.low + np.vstack([shares, above, below]) * self._widths
            others = np.repeat(self._inputs.others, len(numbers), axis=0)
            lengths = (above - below).diagonal()[:, None]
            means, deviations = self._surrogate.predict(Inputs(numbers, others))
            self._latest = shares.tobytes(), _slopes(means, lengths), _slopes(deviations, lengths)
        return self._latest[1:]

    def _linear_constraints(self, domain: Domain, start: Points) -> list[dict[str, Any]]:
        faces = domain.faces(start)
        constraints = []
        for slopes, slack, is_equality in zip(faces.slopes, faces.slack, faces.equal, strict=True):
            normal = np.append(slopes * self._widths, 0)
            if length := np.linalg.norm(normal):
                offset = (slack + normal @ self._start) / length
                constraints.append(_linear(normal / length, offset, is_equality))
        return constraints


def _slopes(values: Floats, lengths: Floats) -> Floats:
    """Turn the rows after the first into central differences."""
    count = len(lengths)
    return np.vstack([values[:1], (values[1 : 1 + count] - values[1 + count :]) / lengths])


def _linear(normal: Floats, offset: float, is_equality: bool) -> dict[str, Any]:
    """Spell normal · position ≤ offset for SciPy."""
    return {
        "type": "eq" if is_equality else "ineq",
        "fun": lambda position: offset - normal @ position,
        "jac": lambda _: -normal,
    }
