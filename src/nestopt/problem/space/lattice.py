"""A space given by variables and constraints."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import groupby, islice
from typing import Any, NoReturn

import numpy as np

from nestopt.errors import ArgumentError
from nestopt.problem.space import permutations
from nestopt.problem.space.boxes import MOST_LISTED, Box, Layout
from nestopt.problem.space.columns import Columns
from nestopt.problem.space.conditions import Conditions
from nestopt.problem.space.constraints import Predicate, Row
from nestopt.problem.space.derived import Derived
from nestopt.problem.space.domain import Domain, Features
from nestopt.problem.space.encoding import Encoding
from nestopt.problem.space.feasibility import Constraint, Feasibility, function_name
from nestopt.problem.space.moves import Moves
from nestopt.problem.space.neighbourhood import (
    MOST_FOR_A_VARIABLE,
    MOST_NEIGHBOURS,
    Neighbourhood,
    others_among,
)
from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.problem.space.profiles import FEWEST_ITEMS, Profile
from nestopt.problem.space.reals import Real
from nestopt.problem.space.scales import Faces, Scales, unbend
from nestopt.problem.space.variables import Choice, Permutation, Variable
from nestopt.problem.space.vectors import Vector
from nestopt.problem.theta import Theta

_THINNEST = 50_000
_MOST_FOLDED = 200_000
_TRIED, _MOST_SWEPT = 256, 1024
# A move changes a real by at least this share of its range. Newton steps go finer.
_GRAIN = 1e-3


class Lattice(Domain):
    """The points that a space's variables and constraints allow, and the moves between them."""

    root: Box

    def __init__(
        self, variables: Mapping[str, Variable], constraints: Sequence[Constraint], derived: Derived
    ) -> None:
        self._variables = variables
        self._constraints = constraints
        self._derived = derived
        self.lengths = derived.known.lengths
        self._columns = columns = Columns(variables)
        self._conditions = Conditions(columns, derived)
        self._feasibility = Feasibility(columns, constraints, derived, self._conditions)
        self._encoding = Encoding(columns, derived, self._conditions, self._feasibility)
        self._ordered = ~columns.mark(Choice) & ~columns.mark(Permutation)
        self._orders = self._slices_of(Permutation)
        parts: list[Row | Predicate] = [*self._feasibility.rows, *self._feasibility.predicates]
        self.root = self._find_root(parts) or self._blame(parts)
        # Two values have no order worth using, and a slope between them leads nowhere.
        spans = self.root.high - self.root.low
        self._labels = columns.mark(Choice) | (self._ordered & (spans == 1))
        self._numbers = self._ordered & (spans > 1)
        self.scales = self._find_scales()
        self._try_the_ends()
        if derived:
            thetas = self._conditions.settings(self._trial_points())
            self.derived_examples = derived.examples(thetas)
        self._moves = self._find_moves()

    def _find_moves(self) -> Moves:
        columns = self._columns
        low, high = self.root.low, self.root.high
        grains = np.maximum(1, (columns.mark(Real) * columns.last * _GRAIN).astype(np.int64))
        rows = self._rows_to_keep()
        profiles = [
            Profile(columns.slices[name], low, high, grains, rows, vector._has_sorted_levels)
            for name, vector in self._variables.items()
            if isinstance(vector, Vector) and vector._has_one_scale
            if len(vector.items) >= FEWEST_ITEMS
        ]
        return Moves(low, high, self._numbers, self._orders, profiles, rows, grains)

    def _slices_of(self, kind: type[Variable]) -> list[slice]:
        """List the columns of each variable of one kind."""
        slices = self._columns.slices
        return [slices[name] for name, own in self._variables.items() if isinstance(own, kind)]

    def _rows_to_keep(self) -> list[Row]:
        """Give the rows that moves must heed. A bound on a vector's item is in the root's range."""
        is_item = np.zeros(len(self._columns), bool)
        for part in self._slices_of(Vector):
            is_item[part] = True
        return [
            row
            for row in self._feasibility.rows
            if not is_item[row.columns].all() or row.binds(self.root.low, self.root.high)
        ]

    def _find_root(self, parts: Sequence[Row | Predicate]) -> Box | None:
        """Give the whole feasible region, or None if it is empty or too thin to sample."""
        rows = [part for part in parts if isinstance(part, Row)]
        predicates = [part for part in parts if isinstance(part, Predicate)]

        def screen(points: Points) -> Mask:
            return self._feasibility.passes(predicates, points)

        follows = self._columns.mark(Permutation)
        follows[[part.start for part in self._orders]] = False
        for effort in (1, 4):
            layout = Layout(
                rows,
                follows,
                screen if predicates else None,
                self._label,
                effort,
                self._conditions.fold,
            )
            root = layout.box(np.zeros_like(self._columns.last), self._columns.last)
            if root is None or len(root.look_for(5, np.random.default_rng(0), _THINNEST)) == 5:
                return root
            if root.counted:
                break
        assert root is not None
        return root.listed() if root.can_list(MOST_LISTED // 3) else None

    def _blame(self, parts: Sequence[Row | Predicate]) -> NoReturn:
        """Name the first constraint that leaves nothing, and whether it does so alone."""
        # A constraint on a vector has a part for each item, and is blamed as a whole.
        constraints = [list(own) for _, own in groupby(parts, lambda part: part.text)]
        earlier: list[Row | Predicate] = []
        for own in constraints:
            if own is constraints[-1] or not self._find_root([*earlier, *own]):
                break
            earlier += own
        culprit = own[-1]
        together = ""
        others = dict.fromkeys(part.text for part in earlier if part.text != culprit.text)
        if others and self._find_root(own):
            together = f" together with {', '.join(others)}"
        advice = "Loosen it, or widen the variables."
        if isinstance(culprit, Predicate):
            advice = "Loosen it, write it as linear text, or give the designs with Space.of."
        if self._columns.mark(Real).any():
            advice += (
                " A Real is a decimal: if an equality fixes one, work it out in the simulator."
            )
        raise ArgumentError(
            f"The space is empty, or too thin to sample: no design was found that meets the "
            f"constraint {culprit.text}{together}. {advice}"
        )

    def _try_the_ends(self) -> None:
        """Have text that cannot be worked out at the end of a range fail now, and not in a run."""
        predicates = self._feasibility.predicates
        if predicates and all(predicate.written for predicate in predicates):
            some = self.root.look_for(1, np.random.default_rng(0), _THINNEST)
            tied = self._columns.of(
                name for name in self._variables if name in self._feasibility.tied
            )
            columns = tied[self._ordered[tied]][:_TRIED]
            own = columns[:, None] == np.arange(len(self._columns))
            for end in self.root.low, self.root.high:
                self._feasibility.keep(np.where(own, end, some) if len(some) else some)

    def _trial_points(self) -> Points:
        """Give designs that would show a fault in a derived value: corners, lines and a sample."""
        root, rng = self.root, np.random.default_rng(0)
        some = root.look_for(_TRIED, rng, _THINNEST)
        found = [some, root.low[None], root.high[None]]
        behind = self._derived.variables_behind(self._derived.rests_on)
        parts = (part for name in behind for part in self._variables[name]._parts(name))
        names = list(islice(parts, _TRIED))
        for column in (self._columns.starts[name] for name in names):
            low, high = root.low[column], root.high[column]
            steps = min(high - low + 1, max(3, _MOST_SWEPT // len(names)) | 1)
            for base in some[:1], root.low[None], root.high[None]:
                line = base.repeat(steps, axis=0)
                line[:, column] = np.linspace(low, high, len(line)).round().clip(low, high)
                found.append(line)
        return self._feasibility.keep(np.concatenate(found))

    def _label(self, low: Points, high: Points) -> str:
        narrowed = (low > 0) | (high < self._columns.last)
        parts = [
            self._variables[name]._label(name, low[part], high[part])
            for name, part in self._columns.slices.items()
            if narrowed[part].any()
        ]
        return ", ".join(parts) or "everything"

    def count(self) -> tuple[int, bool]:
        return self._count

    @cached_property
    def _count(self) -> tuple[int, bool]:
        total, exact = self.root.count()
        conditions = self._conditions
        if conditions and self.root.can_list(_MOST_FOLDED) and (listed := self.root.listed()):
            total, exact = len(np.unique(conditions.fold(listed.points), axis=0)), True
        elif conditions:
            tied = any(self._feasibility.tied.intersection(group) for group in conditions.groups)
            share = None if tied else conditions.share_of_distinct()
            total, exact = (total * share[0] // share[1], exact) if share else (total, False)
        return total, exact and not self._columns.mark(Real).any()

    @property
    def log_size(self) -> float:
        return math.log(self._count[0]) if self._conditions else self.root.log_weight

    def sample(self, count: int, rng: np.random.Generator) -> Points:
        if not self._conditions:
            return self.root.sample(count, rng)
        return self._conditions.evened(
            lambda n: self.root.sample(n, rng), count, self._feasibility.tied, rng
        )

    def describe(self) -> dict[str, Any]:
        derived = {name: _squeezed(text) for name, text in self._derived.texts.items()}
        return {
            "variables": {name: repr(variable) for name, variable in self._variables.items()},
            "constraints": [
                _squeezed(given) if isinstance(given, str) else f"{function_name(given)}()"
                for given in self._constraints
            ],
            **({"derived": derived} if derived else {}),
        }

    def decode(self, points: Points) -> list[Theta]:
        return self._encoding.decode(points)

    def blanked(self, theta: Theta) -> Theta:
        return self._encoding.blanked(theta)

    def probe(self) -> str | None:
        return self._digest_of_a_sample() if self._feasibility.predicates else None

    def encode(self, theta: Mapping[str, Any]) -> Points | None:
        return self.encode_all([theta])[0]

    def encode_all(self, thetas: Sequence[Mapping[str, Any]]) -> list[Points | None]:
        return self._encoding.encode(thetas)

    def encode_stored(self, thetas: Sequence[Mapping[str, Any]]) -> list[Points | None]:
        return self._encoding.encode_exactly(thetas)

    def features(self, points: Points) -> Features:
        varies = self.root.low < self.root.high
        scaled = (points - self.root.low) / np.maximum(self.root.high - self.root.low, 1)
        numbers, labels = scaled[:, self._numbers], points[:, self._labels & varies]
        if self._conditions:
            idle = self._conditions.idle_columns(points)
            labels = np.where(idle[:, self._labels & varies], -1, labels)
            if (scales := self.scales) is not None:
                middle = unbend(np.array(0.5), scales.log_bends * scales.declared)
                numbers = np.where(idle[:, self._numbers], middle, numbers)
                labels = np.hstack([labels, idle[:, self._switches]])
        return Features(
            numbers,
            labels,
            tuple(permutations.to_orders(points[:, p]) for p in self._orders if varies[p].any()),
            self._vectors_in_features,
        )

    @cached_property
    def _vectors_in_features(self) -> tuple[Points, ...]:
        """Where the features have each vector's items. Only a label of two values has a height."""
        spans = self.root.high - self.root.low
        in_features = [*np.flatnonzero(self._numbers), *np.flatnonzero(self._labels & (spans > 0))]
        places = np.zeros(len(spans), np.int64)
        places[in_features] = np.arange(len(in_features))
        has_height = self._numbers | (spans == 1)
        found = (places[part][has_height[part]] for part in self._slices_of(Vector))
        return tuple(items for items in found if len(items) >= FEWEST_ITEMS)

    @cached_property
    def _switches(self) -> list[int]:
        """The first number of each variable with a condition, which shows whether it is active."""
        optional = (name for name, own in self._variables.items() if own.when is not None)
        columns = (self._columns.of([name]) for name in optional)
        return [column for own in columns for column in own[self._numbers[own]][:1].tolist()]

    def _woken(self, points: Points, rng: np.random.Generator) -> Points:
        """Give inactive variables random levels, for when a move makes them active."""
        if not self._conditions:
            return points
        anywhere = rng.integers(0, self._columns.last + 1, points.shape)
        return np.where(self._conditions.idle_columns(points), anywhere, points)

    def rounded(self, points: Points, resolutions: Floats, rng: np.random.Generator) -> Points:
        moved = points
        for column, resolution in zip(np.flatnonzero(self._numbers), resolutions, strict=True):
            if isinstance(variable := self._columns.owners[column], Real):
                low, high = self.root.low[column], self.root.high[column]
                moved = points.copy() if moved is points else moved
                levels = variable._rounded(points[:, column], resolution * (high - low))
                moved[:, column] = levels.clip(low, high)
        if moved is points:
            return points
        moved = self._conditions.fold(self._moves.repair(moved, points, rng, keep_tight=False))
        return np.where(self._feasibility.allows(moved)[:, None], moved, points)

    def neighbours(self, parents: Points, rng: np.random.Generator, reach: float) -> Points:
        return self._feasibility.keep(self._moves.mutate(self._woken(parents, rng), rng, reach))

    def changes(self, point: Points, finest: Floats, rng: np.random.Generator) -> Points:
        steps = np.ones(len(point), np.int64)
        spans = (self.root.high - self.root.low)[self._numbers]
        steps[self._numbers] = np.maximum(1, finest * spans).astype(np.int64)
        [start] = self._woken(point[None], rng)
        changed = Neighbourhood(self._moves, start, steps, rng).points()
        for column, variable in enumerate(self._columns.owners):
            if isinstance(variable, Real) and variable.log:
                # A round step in the logarithm leads to a value with every digit.
                rows = changed[:, column] != point[column]
                changed[rows, column] = variable._rounded(changed[rows, column], steps[column] / 2)
        changed = others_among(self._feasibility.keep(changed), point, MOST_NEIGHBOURS)
        if not self._feasibility.predicates:
            return changed

        # A constraint that is not linear may let a variable move only together with others.
        is_stuck = (changed == point).all(axis=0) & ~self._conditions.idle_columns(point[None])[0]
        moved = self.neighbours(np.tile(point, (MOST_NEIGHBOURS, 1)), rng, 0.0)
        freeing = moved[(moved != point)[:, is_stuck].any(axis=1)]
        freeing = freeing[(freeing != point).sum(axis=1).argsort(kind="stable")]
        freeing = others_among(freeing, point, MOST_FOR_A_VARIABLE)
        return others_among(np.concatenate([changed, freeing]), point, MOST_NEIGHBOURS)

    def blends(self, parents: Points, others: Points, rng: np.random.Generator) -> Points:
        return self._feasibility.keep(self._moves.blend(self._woken(parents, rng), others, rng))

    def with_numbers(self, bases: Points, numbers: Floats, rng: np.random.Generator) -> Points:
        low, high = self.root.low[self._numbers], self.root.high[self._numbers]
        points = bases.copy()
        exact = low + numbers * (high - low)
        levels = exact + rng.uniform(0.25, 0.75, numbers.shape)
        points[:, self._numbers] = np.floor(levels).clip(low, high)
        if self._moves.profiles:
            wanted = points.astype(float)
            wanted[:, self._numbers] = exact.clip(low, high)
            for profile in self._moves.profiles:
                part = profile.columns
                wanted[:, part] = points[:, part] = profile.rounded(wanted, rng)
        return self._feasibility.keep(self._moves.repair(points, bases, rng, keep_tight=False))

    def faces(self, base: Points) -> Faces:
        span = (self.root.high - self.root.low)[self._numbers]
        rows = self._moves.rows
        slopes = np.reshape(self._moves.slopes, (len(rows), len(base)))[:, self._numbers] * span
        slack = np.array([float(row.bound - row.activity(base[None])[0]) for row in rows])
        return Faces(slopes, slack, np.array([row.equality for row in rows], bool))

    def _find_scales(self) -> Scales | None:
        if not self._numbers.any():
            return None
        owners = self._columns.owners
        low, high = self.root.low, self.root.high
        columns = np.flatnonzero(self._numbers).tolist()
        bends = np.array([owners[c]._log_bend(low[c], high[c]) for c in columns])
        declared = np.array([owners[c].log for c in columns])
        return Scales(1 / (high - low)[columns], bends, declared)

    def combine(self, base: Points, improved: Points) -> Points:
        point, taken, combined = base, np.zeros(len(base), bool), [improved[:0]]
        for better, changed in zip(improved, improved != base, strict=True):
            if not (changed & taken).any():
                point, taken = np.where(changed, better, point), taken | changed
                combined.append(point[None])
        return self._feasibility.keep(np.concatenate(combined)[1:])


def _squeezed(text: str) -> str:
    """Leave out the spaces, but for those within a text in quotes."""
    return re.sub(
        r"""(`[^`]*`)|('[^']*'|"[^"]*")|\s+""",
        lambda m: m[2] or "".join((m[1] or "").split()),
        text,
    )
