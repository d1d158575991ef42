"""The prior of an interpolant, and the fit of its hyperparameters to values without noise.

Engineering models are often near to power laws, which are straight lines between logarithms. So
both the inputs and the output are warped by ``bend``, which runs from a straight line to a
logarithm, and the data decide how far (Snelson, Rasmussen and Ghahramani, "Warped Gaussian
Processes", 2004). With z the warped inputs, measured from a centre:

    u        = z (I + shear) · relevance
    k(x, x') = exp(−r²/2) + rough · Matérn 5/2(r) + quadratic · (u·u')²
               + linear · z·z' + squares · z²·z'² + nugget · [x = x'],      r = |u − u'|

The relevances are inverse length scales, and the shear turns them to follow a slanting valley.
The nugget is detail too fine to model, such as the ripple of a solver or the rounding of a printed
number. The mean and the scale of the process are integrated out, which leaves the restricted
likelihood. Its gradient is equation 5.9 of Rasmussen and Williams, *Gaussian Processes for Machine
Learning*.

Notation: n designs, d numbers, q columns that describe choices and permutations, in g groups.
    numbers  (n, d)      from 0 to 1
    others   (n, q)
    z, u     (n, d + q)
    shares   (n,)        the values, scaled to run from 0 to 1
"""

import importlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.problem.space.scales import bend
from nestopt.search.exact.tuning import TUNING
from nestopt.search.surrogate.algebra import inverse_cholesky, squared_norms
from nestopt.search.surrogate.kernels import squared_distances

# This share of the prior variance is added to the diagonal, which keeps it positive definite.
_JITTER = 1e-12
# A hyperparameter stays within so many standard deviations of its prior mean.
_PRIOR_REACH = 6
_DIFFERENCE_STEP = 1e-4
# Arithmetic on numbers that underflow is very slow.
_LARGEST_SQUARED_DISTANCE = 100
# These bound the work of a fit.
_MAX_ITERATIONS = 30
_TOLERANCE = 1e-4
_MOST_SHEARED = 10


class Weights(NamedTuple):
    """The weights of the kernels, beside that of the squared exponential."""

    rough: float
    quadratic: float
    linear: float
    squares: float
    nugget: float


# Before the data say otherwise, a length scale is half the diagonal of the designs' box, to within
# a factor of two for each variable and the same factor for all of them together.
_LOG_TWO = math.log(2)


@dataclass(frozen=True)
class Inputs:
    """Designs as an interpolant sees them, before its own warps."""

    numbers: Floats
    others: Floats

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Points | Mask) -> "Inputs":
        return Inputs(self.numbers[rows], self.others[rows])


@dataclass(frozen=True)
class Frame:
    """Where the designs lie.

    Attributes:
        centre: The design from which the others are measured.
        spans: How far the designs spread in each number.
        groups: For each column of z, the number of its relevance.
        log_bends: The bend that makes each number logarithmic, or 0 if it is not positive.
    """

    centre: Inputs
    spans: Floats
    groups: Points
    log_bends: Floats

    def warped(self, inputs: Inputs, bends: Floats) -> Floats:
        """Give z."""
        numbers = (bend(inputs.numbers, bends) - bend(self.centre.numbers, bends)) / self.spans
        return np.hstack([numbers, inputs.others - self.centre.others])


@dataclass(frozen=True)
class Hyperparameters:
    """The bends of the numbers and of the output, the metric, and the weights."""

    bends: Floats
    output_bend: Floats
    shear: Floats
    relevance: Floats
    weights: Weights

    def scaled(self, warped: Floats) -> Floats:
        """Give u."""
        count = len(self.shear)
        sheared = warped.copy()
        sheared[:, :count] += warped[:, :count] @ self.shear
        return sheared * self.relevance


class Kernels:
    """The terms of the covariance between two sets of warped designs, before their weights."""

    def __init__(self, first: Floats, second: Floats, given: Hyperparameters) -> None:
        self.scaled = given.scaled(first)
        others = self.scaled if second is first else given.scaled(second)
        self.products = self.scaled @ others.T
        squared = squared_distances(self.scaled, others, self.products.copy())
        self.distances = np.sqrt(5 * squared)
        self.decay = np.exp(-self.distances)
        self.smooth = np.exp(-np.minimum(squared, _LARGEST_SQUARED_DISTANCE) / 2)
        self.rough = (1 + self.distances + 5 / 3 * squared) * self.decay
        self.quadratic = self.products**2
        self.linear = first @ second.T
        self.squares = first**2 @ (second**2).T

    def total(self, weights: Weights) -> Floats:
        """Give the covariance, without the nugget."""
        stationary = self.smooth + weights.rough * self.rough
        curved = weights.quadratic * self.quadratic + weights.squares * self.squares
        return np.asarray(stationary + curved + weights.linear * self.linear)

    def with_nugget(self, weights: Weights) -> Floats:
        """Give the covariance of some designs with themselves."""
        covariance = self.total(weights)
        np.fill_diagonal(covariance, covariance.diagonal() * (1 + _JITTER) + weights.nugget)
        return covariance


def prior_variances(warped: Floats, given: Hyperparameters) -> Floats:
    """Give the variance of each design, without the nugget."""
    weights = given.weights
    squares = warped**2
    curved = weights.quadratic * squared_norms(given.scaled(warped)) ** 2
    separate = (weights.linear * squares + weights.squares * squares**2).sum(axis=1)
    return np.asarray(1 + weights.rough + curved + separate)


class Likelihood:
    """The posterior density of the hyperparameters.

    They are searched as *scores*, which are independent and standard normal under the prior.
    """

    def __init__(self, frame: Frame, inputs: Inputs, shares: Floats) -> None:
        self._frame = frame
        self._inputs = inputs
        self._shares = shares
        self._is_inner = (shares > 0) & (shares < 1)
        numbers = len(frame.spans)
        groups = int(frame.groups.max()) + 1
        self._sheared = numbers if numbers <= _MOST_SHEARED else 0
        off_diagonal = 1 - np.eye(self._sheared).ravel()

        # A number that may be logarithmic is expected halfway there.
        halfway = frame.log_bends / 2
        weight_means, weight_deviations = np.transpose(TUNING.log_weight_priors)
        priors = [
            (halfway, np.full(numbers, TUNING.bend_deviations[0])),
            (np.zeros(1), np.full(1, TUNING.bend_deviations[1])),
            (np.full(groups, _LOG_TWO - math.log(groups) / 2), np.full(groups, _LOG_TWO)),
            (weight_means, weight_deviations),
            (0 * off_diagonal, TUNING.shear_deviation * off_diagonal),
        ]
        self._means, deviations = map(np.concatenate, zip(*priors, strict=True))
        self._sections = np.cumsum([len(means) for means, _ in priors[:-1]])

        # One more score moves all the bends together, and another all the relevances.
        shared = np.zeros((len(deviations), 2))
        shared[:numbers, 0] = halfway
        shared[self._sections[1] : self._sections[2], 1] = _LOG_TWO
        self._loadings = np.hstack([np.diag(deviations), shared])
        self._is_shear = np.zeros(self._loadings.shape[1], bool)
        self._is_shear[self._sections[-1] : len(deviations)] = True

    def hyperparameters(self, scores: Floats) -> Hyperparameters:
        """Give the hyperparameters that some scores stand for."""
        values = self._means + self._loadings @ scores
        bends, output_bend, relevances, weights, shear = np.split(values, self._sections)
        return Hyperparameters(
            bends=bends,
            output_bend=output_bend,
            shear=shear.reshape(self._sheared, self._sheared),
            relevance=np.exp(relevances)[self._frame.groups],
            weights=Weights(*np.exp(weights)),
        )

    def most_probable(self, earlier: Floats | None) -> Floats:
        """Give the scores of two modes, the better first. One has a shear, and the other has none.

        They are searched from the two of an ``earlier`` fit, or from the prior mean.
        """
        starts = [np.zeros(len(self._is_shear))]
        if not self._shares.any():
            return np.array(starts * 2)
        if earlier is not None and earlier.shape[1] == len(self._is_shear):
            starts += list(earlier)
        plain, plain_cost = self._mode(starts, is_free=~self._is_shear)
        pairs = math.comb(self._sheared, 2)
        # It takes two runs for each number to see any curvature at all.
        if not pairs or len(self._shares) <= 2 * self._sheared + 1:
            return np.array([plain, plain])
        sheared, cost = self._mode([plain, *starts[1:]], is_free=np.ones(len(plain), bool))
        # By Akaike's criterion, the shear must pay for each pair of numbers that it couples.
        return np.array([sheared, plain] if cost + pairs < plain_cost else [plain, sheared])

    def _mode(self, starts: list[Floats], is_free: Mask) -> tuple[Floats, float]:
        """Give the scores and the cost of the mode that is reached from the best of some starts."""
        reach = _PRIOR_REACH * is_free
        found = importlib.import_module("scipy.optimize").minimize(
            self.cost,
            min((start * is_free for start in starts), key=lambda scores: self.cost(scores)[0]),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([-reach, reach]),
            options={"maxiter": _MAX_ITERATIONS, "maxfun": 2 * _MAX_ITERATIONS, "ftol": _TOLERANCE},
        )
        return found.x, found.fun

    def cost(self, scores: Floats) -> tuple[float, Floats]:
        """Give the negative logarithm of the density, and its gradient."""
        given = self.hyperparameters(scores)
        warped = self._frame.warped(self._inputs, given.bends)
        kernels = Kernels(warped, warped, given)
        lower = inverse_cholesky(kernels.with_nugget(given.weights))
        latent = bend(self._shares, given.output_bend)
        freedom = len(latent) - 1

        # The mean is integrated out by projecting the constant away.
        constant = lower.sum(axis=1)
        projected = lower - np.outer(constant, constant @ lower) / (constant @ constant)
        residuals = projected @ latent
        misfit = residuals @ residuals
        coefficients = residuals @ projected
        log_determinant = np.log(constant @ constant) - 2 * np.log(lower.diagonal()).sum()
        stretch = self._log_stretch(given.output_bend)
        cost = (freedom * np.log(misfit) + log_determinant + scores @ scores) / 2 - stretch

        fit = freedom / misfit * np.outer(coefficients, coefficients)
        by_covariance = (projected.T @ projected - fit) / 2
        by_bends, by_relevances, by_shear = self._by_inputs(by_covariance, kernels, warped, given)
        nudged = given.output_bend + _DIFFERENCE_STEP
        change = freedom / misfit * coefficients @ (bend(self._shares, nudged) - latent)
        by_output_bend = (change - self._log_stretch(nudged) + stretch) / _DIFFERENCE_STEP
        terms = kernels.rough, kernels.quadratic, kernels.linear, kernels.squares
        traces = [*(np.vdot(by_covariance, term) for term in terms), by_covariance.trace()]
        by_weights = np.multiply(traces, given.weights)
        gradient = np.concatenate([by_bends, [by_output_bend], by_relevances, by_weights, by_shear])
        return float(cost), gradient @ self._loadings + scores

    def _log_stretch(self, output_bend: Floats) -> float:
        """Give the log Jacobian of the output's warp, which holds the two extreme values fixed."""
        [size] = np.where(np.abs(output_bend) < _JITTER, _JITTER, output_bend)
        growth = np.expm1(size)
        return float(np.log(growth / size / (1 + growth * self._shares[self._is_inner])).sum())

    def _by_inputs(
        self, by_covariance: Floats, kernels: Kernels, warped: Floats, given: Hyperparameters
    ) -> tuple[Floats, Floats, Floats]:
        """Carry the gradient from the covariance back to the bends and the metric."""
        weights = given.weights
        scaled = kernels.scaled
        rough = 5 / 3 * (1 + kernels.distances) * kernels.decay
        pulls = by_covariance * (kernels.smooth + weights.rough * rough)
        pushes = pulls + 2 * weights.quadratic * by_covariance * kernels.products
        by_scaled = 2 * (pushes @ scaled - pulls.sum(axis=1)[:, None] * scaled)
        by_relevances = np.bincount(self._frame.groups, (by_scaled * scaled).sum(axis=0))

        by_warped = by_scaled * given.relevance
        count = len(given.shear)
        by_shear = warped[:, :count].T @ by_warped[:, :count]
        by_warped[:, :count] += by_warped[:, :count] @ given.shear.T
        by_warped += 2 * weights.linear * by_covariance @ warped
        by_warped += 4 * weights.squares * warped * (by_covariance @ warped**2)
        change = self._frame.warped(self._inputs, given.bends + _DIFFERENCE_STEP) - warped
        by_bends = (by_warped * change).sum(axis=0) / _DIFFERENCE_STEP
        return by_bends[: len(given.bends)], np.asarray(by_relevances, float), by_shear.ravel()
