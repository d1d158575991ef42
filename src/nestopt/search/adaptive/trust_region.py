"""A trust region: a quadratic model of the surrogate around one design, and what it suggests.

Its steps are those of sequential quadratic programming (Nocedal and Wright, *Numerical
Optimization*, chapter 18). The slope is that of the weighted objectives, the curvature is that of
the Lagrangian, and the tangents of the limits are constraints. Without limits this is a damped
Newton step. While no design seems feasible, it descends on the excesses instead.

A *step* is in the surrogate's coordinates, where the good designs have a spread of 1 in every
direction. So the region shrinks as they gather, and stretches along a valley. A *shift* is a change
of the bent numbers, which run from 0 to 1.

Notation: d numbers, p points of the stencil, D objectives, L limits.
    basis        (d, d)  shift = step @ basis
    objectives   (p, D)
    excesses     (p, L)
    multipliers  (L,)    the Lagrange multipliers of the limits
"""

from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from nestopt.problem.space.domain import Features
from nestopt.problem.space.nodes import Floats, Points
from nestopt.problem.space.scales import bend, unbend
from nestopt.search.adaptive import quadratic
from nestopt.search.adaptive.quadratic import NEARLY_ZERO, Constraints, Curvature
from nestopt.search.adaptive.tuning import Tuning
from nestopt.search.stats.conventions import CLEARLY
from nestopt.search.surrogate.algebra import cholesky, rounded
from nestopt.search.surrogate.model import Surrogate
from nestopt.search.surrogate.process import Process
from nestopt.search.surrogate.ranking import TARGET_EXCESS

#: How many probes, and how many steps for drawn slopes, a region gives.
PROBES = 40
_DRAWN_SLOPES = 12
#: A real is rounded to at most this share of its range, so that answers are easy to read.
COARSEST_RESOLUTION = 0.01
# These bound the digits of a real, as shares of the good designs' spread. Without noise, the
# surrogate can tell much nearer designs apart.
_FINEST_RESOLUTION = 0.003
_FINEST_WITHOUT_NOISE = 0.0003
# A step must be able to round to another value, so its unit must be over half of a level.
_MIN_UNIT_IN_LEVELS = 0.7
# A limit constrains a step if its boundary lies among the good designs, whose spread is 1.
_NEARBY = CLEARLY
# No axis counts as flatter than the median one by more than this, which keeps probes finite.
_MAX_FLATNESS = 10
# A penalty function is exact if it charges a broken limit any factor over 1 times its multiplier.
_PENALTY_FACTOR = 1.5
# The weights of the objectives are searched on a grid with this many intervals.
_WEIGHT_GRID = 12


class TrustRegion:
    """The surrogate's slope and curvature at ``base``.

    ``weights`` combine the objectives. By default they are those under which every objective falls.
    A step aims ``margin`` tolerances inside the target of each limit.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        base: Points,
        tuning: Tuning,
        weights: Floats | None = None,
        margin: float | None = None,
    ) -> None:
        self._surrogate = surrogate
        self._domain = domain = surrogate.domain
        self._base = base
        self._tuning = tuning
        self._transform = transform = surrogate.primary.transform
        self._features = domain.features(base[None])

        assert domain.scales is not None
        numbers = self._features.numbers[0]
        self._size = len(numbers)
        self._centre = bend(numbers, transform.bends)
        one_level_inwards = np.where(numbers < 0.5, domain.scales.steps, -domain.scales.steps)
        #: The shift to the next value of each variable, and the derivative of its bend.
        self._levels = np.abs(bend(numbers + one_level_inwards, transform.bends) - self._centre)
        self._stretch = self._levels / domain.scales.steps
        units = np.maximum(transform.scale, _MIN_UNIT_IN_LEVELS * self._levels)
        self._basis = transform.colouring * units
        if margin is None:
            # A boundary curves away from its tangent, so a step aims a little inside.
            margin = tuning.selection.resolution / 2
        self._fit_quadratic(weights, margin)

    def _fit_quadratic(self, weights: Floats | None, margin: float) -> None:
        surrogate = self._surrogate
        latent = self._latent_at_stencil()
        #: Latent objectives are divided by these, which makes them indifferences near the base.
        self._warp_slopes = surrogate.warp_slopes(surrogate.objectives(latent[-1]))
        objectives, excesses = self._split(latent)
        self._weights = self._common_descent(objectives) if weights is None else weights
        self._latent_at_base = latent[-1:]

        shortfalls = excesses[-1] - TARGET_EXCESS + margin
        loss = objectives @ self._weights if surrogate.feasible else excesses @ (shortfalls > 0)
        self._slope = quadratic.gradient(loss, self._size)
        normals = quadratic.gradient(excesses, self._size).T
        self._limits = Constraints.normalized(normals, -shortfalls, np.zeros(len(normals), bool))

        is_active = (self._limits.slack < _NEARBY) & surrogate.feasible
        lengths = np.linalg.norm(normals, axis=1) + NEARLY_ZERO
        pulls = -self._limits.normals @ self._slope / lengths
        self._multipliers = np.where(is_active, pulls.clip(0), 0)
        self._curvature = Curvature(loss + excesses @ self._multipliers, self._size)

    def _split(self, latent: Floats) -> tuple[Floats, Floats]:
        """Give the objectives and the excesses that some latent values stand for."""
        objectives = latent[:, : len(self._warp_slopes)] / self._warp_slopes
        return objectives, self._surrogate.excesses(latent)

    def _latent_at_stencil(self) -> Floats:
        steps = quadratic.stencil(self._size)
        numbers = unbend(self._centre + steps @ self._basis, self._transform.bends)
        features = replace(self._features[np.zeros(len(steps), np.int64)], numbers=numbers)
        primary, *others = self._surrogate.processes
        self._stencil = primary.embed(features)
        columns = [_mirrored_means(process, features) for process in others]
        return np.column_stack([primary.mean(self._stencil), *columns])

    def _common_descent(self, objectives: Floats) -> Floats:
        """Give the weights whose slope is least: Désidéri's multiple-gradient descent."""
        spans = self._surrogate.spans
        grid = np.array(list(product(range(_WEIGHT_GRID + 1), repeat=len(spans))))
        weights = grid[grid.sum(axis=1) == _WEIGHT_GRID] / _WEIGHT_GRID / spans
        slopes = quadratic.gradient(objectives, self._size) @ weights.T
        return np.asarray(weights[np.linalg.norm(slopes, axis=0).round(6).argmin()])

    @cached_property
    def _constraints(self) -> Constraints | None:
        """The space's linear constraints, the ends of the ranges, and the tangents of limits."""
        if self._size > quadratic.MAX_FULL_HESSIAN and not self._surrogate.goal.limits:
            return None
        faces = self._domain.faces(self._base)
        identity = np.eye(self._size)
        normals = np.concatenate([faces.slopes / self._stretch, identity, -identity])
        slack = np.concatenate([faces.slack, 1 - self._centre, self._centre])
        is_equality = np.append(faces.equal, np.zeros(2 * self._size, bool))
        of_the_space = Constraints.normalized(normals @ self._basis.T, slack, is_equality)
        # A limit that is broken by far is approached one step at a time.
        is_near = (self._limits.slack > -_NEARBY) & self._surrogate.feasible
        return of_the_space + self._limits[is_near]

    def _steps(self, slopes: Floats, radii: Floats) -> Floats:
        return self._curvature.newton_steps(slopes, radii, self._constraints)

    def _points(self, shifts: Floats, rng: np.random.Generator) -> Points:
        """Give up to one feasible point near each shift from the base."""
        numbers = unbend((self._centre + shifts).clip(0, 1), self._transform.bends)
        return self._domain.with_numbers(np.tile(self._base, (len(shifts), 1)), numbers, rng)

    def descents(self, rng: np.random.Generator) -> Points:
        """Give the steps downhill, for each of several radii."""
        radii = np.array(self._tuning.newton_radii)
        steps = self._steps(np.tile(self._slope, (len(radii), 1)), radii)
        # A curvature is often wrong by a factor, so the long steps are also halved and doubled.
        steps = np.concatenate([steps, steps[-2:] / 2, steps[-3:-1] * 2])
        return self._points(steps @ self._basis, rng)

    def gains(self, points: Points) -> Floats:
        """Give how much better than the base some points are, by an exact penalty function."""
        pairs = zip(self._surrogate.processes, self._surrogate.embed(points), strict=True)
        latent = np.column_stack([process.mean(embedding) for process, embedding in pairs])
        return rounded(self._merits(self._latent_at_base) - self._merits(latent))

    def _merits(self, latent: Floats) -> Floats:
        objectives, excesses = self._split(latent)
        violations = (excesses - TARGET_EXCESS).clip(0)
        merits: Floats = violations.sum(axis=1)
        if self._surrogate.feasible:
            merits += objectives @ self._weights
            merits += violations @ (_PENALTY_FACTOR * self._multipliers)
        return merits

    def plausible_optima(self, rng: np.random.Generator) -> Points:
        """Give the steps for slopes that are drawn at random around the expected one."""
        shocks = rng.standard_normal((_DRAWN_SLOPES, self._size))
        if len(self._surrogate.processes) == 1:
            changes = shocks @ cholesky(self._slope_covariance()).T
        else:
            # The optimum lies on a boundary or a front. Tilted slopes spread the steps along it.
            tilts = rng.uniform(*self._tuning.slope_tilts, (_DRAWN_SLOPES, 1))
            changes = shocks * tilts * np.linalg.norm(self._slope) / self._size**0.5
        radii = rng.choice(self._tuning.newton_radii[1:-1], _DRAWN_SLOPES)
        return self._points(self._steps(self._slope + changes, radii) @ self._basis, rng)

    def _slope_covariance(self) -> Floats:
        """Give the posterior covariance of the first objective's slope."""
        along_axes = self._stencil[np.arange(2 * self._size)]
        covariance = self._surrogate.primary.beliefs(along_axes).covariance
        with_slopes = quadratic.gradient(covariance, self._size)
        return np.asarray(quadratic.gradient(with_slopes.T, self._size) / self._warp_slopes[0] ** 2)

    def probes(self, rng: np.random.Generator) -> Points:
        """Give opposite pairs that differ in every number, at many distances, to reveal slopes."""
        pairs = PROBES // 2
        shocks = rng.standard_normal((pairs, self._size))
        # They reach further along flat axes, up to a bound that the median curvature sets.
        axes = self._curvature.axes
        eigenvalues = self._curvature.eigenvalues
        curvatures = eigenvalues + np.median(eigenvalues) / _MAX_FLATNESS
        shape = (axes / np.sqrt(curvatures * np.mean(1 / curvatures))) @ axes.T
        _, shortest, *_, longest = self._tuning.newton_radii
        radii = _log_uniform((shortest, longest), pairs, rng)
        shifts = (shocks @ shape @ self._basis) * radii

        # The good designs may have gathered too soon, so some take their scale from the range.
        wide = int(pairs * self._tuning.surrogate.reserved_share)
        widths = _log_uniform(self._tuning.wide_probe_radii, wide, rng)
        shifts[:wide] = shocks[:wide] * np.maximum(widths, _MIN_UNIT_IN_LEVELS * self._levels)
        return self._points(np.concatenate([shifts, -shifts]), rng)

    def rivals(self, rises: Floats, directions: int, rng: np.random.Generator) -> Points:
        """Give designs both ways along the Newton step and the flattest axes, at each rise."""
        newton = self._steps(self._slope[None], np.ones(1))
        flattest = self._curvature.axes.T[self._curvature.eigenvalues.argsort()]
        ways = np.concatenate([newton, flattest])[:directions]
        ways /= np.linalg.norm(ways, axis=1, keepdims=True) + NEARLY_ZERO
        lengths = np.sqrt(2 * rises[:, None] / (self._curvature.along(ways) + NEARLY_ZERO))
        shifts = ((lengths[:, :, None] * ways) @ self._basis).reshape(-1, self._size)
        # No shift is longer than half of a range.
        shifts /= np.maximum(1, 2 * np.abs(shifts).max(axis=1, keepdims=True))
        both_ways = np.stack([shifts, -shifts], axis=1).reshape(-1, self._size)
        return self._points(both_ways, rng)

    def resolutions(self) -> Floats:
        """Give the change of each number below which the loss hardly changes."""
        steps_per_shift = np.asarray(np.linalg.inv(self._basis), float)
        curvatures = self._curvature.along(steps_per_shift)
        is_inside = (self._centre > 0) & (self._centre < 1)
        slopes = np.where(is_inside, np.abs(steps_per_shift @ self._slope), 0)
        cost = self._tuning.selection.negligible_gain
        shifts = cost / (slopes + np.sqrt(cost * curvatures) + NEARLY_ZERO)
        finest = _FINEST_WITHOUT_NOISE if self._surrogate.noiseless else _FINEST_RESOLUTION
        shifts = np.maximum(shifts, finest * self._transform.scale)
        return np.asarray(np.minimum(shifts, COARSEST_RESOLUTION) / self._stretch)

    def separation(self, first: Floats, second: Floats) -> Floats:
        """Give the rise that the curvature alone puts between some rows of numbers and others."""
        shifts = bend(first, self._transform.bends) - bend(second, self._transform.bends)
        steps = np.asarray(np.linalg.solve(self._basis.T, shifts.T).T, float)
        return self._curvature.along(steps) / 2


def _mirrored_means(process: Process, features: Features) -> Floats:
    """Predict at points that may lie beyond a range, where the process's bend may be undefined.

    Beyond an end, the function is continued by its reflection in that end.
    """
    inside = replace(features, numbers=features.numbers.clip(0, 1))
    means = process.mean(process.embed(inside))
    is_beyond = (inside.numbers != features.numbers).any(axis=1)
    if is_beyond.any():
        mirrored = replace(inside, numbers=(2 * inside.numbers - features.numbers).clip(0, 1))
        means[is_beyond] = 2 * means[is_beyond] - process.mean(process.embed(mirrored[is_beyond]))
    return means


def _log_uniform(ends: tuple[float, float], count: int, rng: np.random.Generator) -> Floats:
    low, high = ends
    return np.asarray(low * (high / low) ** rng.random((count, 1)))
