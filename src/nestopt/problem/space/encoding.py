"""From designs to points, and back."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from nestopt.problem.space.columns import Columns
from nestopt.problem.space.conditions import Conditions
from nestopt.problem.space.derived import Derived
from nestopt.problem.space.feasibility import Feasibility
from nestopt.problem.space.nodes import Points
from nestopt.problem.space.reals import Real
from nestopt.problem.space.rounding import Rounder, rounding_error
from nestopt.problem.space.vectors import Vector
from nestopt.problem.theta import Theta


class Encoding:
    """Gives the design of a point, and the point of a feasible design."""

    def __init__(
        self, columns: Columns, derived: Derived, conditions: Conditions, feasibility: Feasibility
    ) -> None:
        self._columns = columns
        self._variables = columns.variables
        self._derived = derived
        self._conditions = conditions
        self._feasibility = feasibility
        self._reals = np.flatnonzero(columns.mark(Real))

    def decode(self, points: Points) -> list[Theta]:
        """Give the design of each point, with its derived values."""
        thetas = self._conditions.settings(points)
        return list(map(self._derived.added_to, thetas)) if self._derived else thetas

    def blanked(self, theta: Theta) -> Theta:
        """Give a design from elsewhere, without the values of its inactive variables."""
        return self._conditions.blank(theta) if self._any_levels(theta) else theta

    def encode(self, thetas: Sequence[Mapping[str, Any]]) -> list[Points | None]:
        """Give the point of each design, or None for one that is not feasible."""
        rows = {n: row for n, theta in enumerate(thetas) if (row := self._levels_of(theta))}
        points = np.array(list(rows.values()), np.int64).reshape(len(rows), len(self._columns))
        feasible = {point.tobytes() for point in self._feasibility.keep(points)}
        found = {}
        for number, point in zip(rows, points, strict=True):
            if point.tobytes() in feasible:
                found[number] = point
            elif (moved := self._rounded_otherwise(thetas[number], point)) is not None:
                found[number] = moved

        with_derived = [number for number in found if len(thetas[number]) > len(self._variables)]
        if with_derived:
            decoded = self.decode(np.array([found[number] for number in with_derived]))
            for number, today in zip(with_derived, decoded, strict=True):
                if self._derived.differing(thetas[number], today):
                    del found[number]
        return list(map(found.get, range(len(thetas))))

    def encode_exactly(self, thetas: Sequence[Mapping[str, Any]]) -> list[Points | None]:
        """Give the point of each design that decoding would give back unchanged, or else None."""
        points = self.encode(thetas)
        if not len(self._reals) and not self._derived:
            return points
        pairs = zip(points, thetas, strict=True)
        return [p if p is not None and self.decode(p[None]) == [t] else None for p, t in pairs]

    def _levels_of(self, theta: Mapping[str, Any]) -> list[int] | None:
        """Give a design's levels, if it has None for just those variables that are inactive."""
        if (point := self._any_levels(theta)) is None or not self._conditions:
            return point
        for name, (is_inactive,) in self._conditions.inactive(np.array([point])).items():
            if is_inactive and theta[name] is not None:
                return None
            if not is_inactive and not self._variables[name]._encode(theta[name]):
                return None
        folded: list[int] = self._conditions.fold(np.array([point]))[0].tolist()
        return folded

    def _any_levels(self, theta: Mapping[str, Any]) -> list[int] | None:
        """Give a design's levels, whichever of its variables are active."""
        if theta.keys() - self._derived.texts.keys() != self._variables.keys():
            return None
        point = []
        for name, variable in self._variables.items():
            if (levels := variable._encode(theta[name])) is None:
                if variable.when is None or theta[name] is not None:
                    return None
                levels = [0] * len(variable._levels)
            point += levels
        return point

    def _rounded_otherwise(self, theta: Mapping[str, Any], point: Points) -> Points | None:
        """Give a feasible point for a design that broke a constraint only by being rounded."""
        if not len(self._reals):
            return None
        unrounded, values = self._unrounded(theta, point)
        offsets = np.zeros(len(self._reals))
        margins = np.zeros(len(self._reals))
        for place, column in enumerate(self._reals.tolist()):
            real = self._columns.owners[column]
            if isinstance(real, Real) and column in values:
                value = values[column]
                level = int(point[column])
                offsets[place] = real._offset(value, level)
                margins[place] = real._offset(value + rounding_error(value), level) - offsets[place]
        if not self._rounder.met_rows(point, offsets, margins):
            return None
        if not all(predicate.holds(unrounded) for predicate in self._feasibility.predicates):
            return None

        idle = self._conditions.idle_columns(point[None])
        for other in self._rounder.alternatives(point, offsets, margins):
            # Rounding another way must not switch a variable on or off.
            is_alike = np.array_equal(self._conditions.idle_columns(other[None]), idle)
            if is_alike and self._feasibility.allows(other[None])[0]:
                return other
        return None

    def _unrounded(self, theta: Mapping[str, Any], point: Points) -> tuple[Theta, dict[int, float]]:
        """Give a point's variables with the reals as ``theta`` has them, and those by column."""
        [design] = self._conditions.settings(point[None])
        values = {}
        for name, variable in self._variables.items():
            if theta[name] is None:
                continue
            start = self._columns.slices[name].start
            if isinstance(variable, Real):
                design[name] = values[start] = float(theta[name])
            elif isinstance(variable, Vector):
                for index, item in enumerate(variable.items):
                    if isinstance(item, Real):
                        design[name][index] = values[start + index] = float(theta[name][index])
        return design, values

    @cached_property
    def _rounder(self) -> Rounder:
        return Rounder(self._feasibility.rows, self._reals, self._columns.last)
