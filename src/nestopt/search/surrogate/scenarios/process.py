"""The posterior of a measure across scenarios, in the form of one Gaussian process over designs.

The measure is a function of the latent values f of a design's cells, in all its parts. It is
linearised around their posterior means (the delta method), which keeps it normal:

    F(f) ≈ F(mean) + J · (f − mean)

Notation: n designs, S scenarios, P parts, and r independent normal shocks behind all the parts.
    jacobians  (P, n, S)  J
    factor     (n, r)     a posteriori, F = means + factor · z + an unexplained part, z ~ N(0, I)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.goals.across import ScenarioMeasure
from nestopt.problem.space.domain import Features
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.surrogate.algebra import TINY, rounded, squared_norms
from nestopt.search.surrogate.gaussian_process import Beliefs
from nestopt.search.surrogate.inputs import InputTransform
from nestopt.search.surrogate.kernels import Embedding
from nestopt.search.surrogate.posterior import Prediction
from nestopt.search.surrogate.scenarios.cells import PartModel, in_scenarios
from nestopt.search.surrogate.tuning import Tuning
from nestopt.search.surrogate.warps import Link, Warp

_NO_ROWS: Points = np.empty(0, np.int64)
# A cell with less than this share of a design's weight is left out of its error, which saves time.
_NEGLIGIBLE_WEIGHT = 1e-3
# The loss of a design at which the formula has no value, and the steepest slope, in units.
_HUGE = 1e12


@dataclass(frozen=True)
class DesignEmbedding(Embedding):
    """An embedding that keeps the ``designs`` themselves, from which their cells are made."""

    designs: Features

    def __getitem__(self, rows: Points) -> "DesignEmbedding":
        return DesignEmbedding([], self.coordinates[rows], self.designs[rows])

    def __add__(self, other: Embedding) -> "DesignEmbedding":
        coordinates = np.concatenate([self.coordinates, other.coordinates])
        return DesignEmbedding([], coordinates, self.designs + _designs_of(other))


def combined(measure: ScenarioMeasure, parts: Sequence[Measure], losses: Floats) -> Floats:
    """Give a measure's losses and their derivatives from (P, n) of its parts', all in units.

    Returns:
        (1 + P, n) The losses, and then their derivatives in each part.
    """
    scales = np.array([[part.sign * part.unit] for part in parts])
    value, gradient = measure.of_parts.statistic.combine(scales * losses)
    table = np.vstack([value, scales * gradient]) * measure.sign / measure.unit
    table[0, ~np.isfinite(table[0])] = _HUGE
    table[1:] = np.nan_to_num(table[1:]).clip(-_HUGE, _HUGE)
    return np.asarray(table)


class ScenarioProcess:
    """The ``Process`` of one measure, which is made from those of its parts.

    Args:
        measure: The measure.
        parts: The model of each of its parts.
        designs: The inducing designs.
        inducing: (m, S) The number of each of their cells among the inducing cells, or −1.
        merits: (m,) How far each lies from the best.
        level: The measure's value at the best designs, or a limit's bound.
        tuning: The tuned settings.
    """

    def __init__(
        self,
        measure: ScenarioMeasure,
        parts: Sequence[PartModel],
        designs: Features,
        inducing: Points,
        merits: Floats,
        level: float,
        tuning: Tuning,
    ) -> None:
        best_first = merits.argsort(kind="stable")
        leader = best_first[:1]
        self.parts = [part.softened_at(designs[leader], inducing[leader]) for part in parts]
        self.inducing = inducing
        self._measure = measure

        noisiest = max((part.process for part in parts), key=lambda process: process.noise.total)
        self.noise = noisiest.noise
        self.log_link = noisiest.log_link
        self.fitted_means = noisiest.fitted_means
        # Even without noise, a design that has been run is not known until its other cells are.
        self.noiseless = measure.is_exact
        self.warp: Link = noisiest.warp
        if isinstance(self.warp, Warp):
            self.warp = replace(self.warp, level=level)

        good = best_first[: 2 + int(tuning.good_share * len(merits))]
        shape = noisiest.transform
        self.transform = InputTransform(designs, good, shape.bends, shape.relevance, tuning)
        self.embedding = self.embed(designs)

        self._known = self._predict(designs, inducing)
        self.means = rounded(self._known.means)
        self.errors = self._errors(self._known, 0)
        shared = self._known.factor[best_first[: 1 + len(merits) // 2]].mean(axis=0)
        self.relative_errors = self._errors(self._known, shared)

    def embed(self, features: Features) -> DesignEmbedding:
        """Give the vectors of any designs."""
        return DesignEmbedding([], self.transform.coordinates(features), features)

    def mean(self, new: Embedding) -> Floats:
        """Give the posterior means of designs that are not inducing ones."""
        means, _ = self._linearised(_designs_of(new), None)
        return means

    def predict(self, new: Embedding, relative_to: int | None = None) -> tuple[Floats, Floats]:
        """Give such designs' posterior means and standard errors, as ``GaussianProcess`` does."""
        found = self._predict(_designs_of(new), None)
        shared = 0 if relative_to is None else self._known.factor[relative_to]
        return rounded(found.means), self._errors(found, shared)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw the inducing designs' latent values from the posterior, in antithetic pairs."""
        factor = self._known.factor
        shifts = rng.standard_normal((count // 2, factor.shape[1])) @ factor.T
        return rounded(self.means + np.concatenate([shifts, -shifts]))

    def beliefs(self, new: Embedding, known: Points = _NO_ROWS) -> Beliefs:
        """Give the posterior of the inducing designs numbered ``known``, then of some others.

        The noise, and how the unexplained parts correlate, are those of each design's main cell.
        """
        designs = self.embedding.designs[known] + _designs_of(new)
        none_inducing = np.full((len(new), self.inducing.shape[1]), -1)
        inducing = np.concatenate([self.inducing[known], none_inducing])
        means, jacobians = self._linearised(designs, inducing)

        covariance = np.zeros((len(designs), len(designs)))
        noise = np.zeros(covariance.shape)
        misfit = np.zeros(len(designs))
        for part, jacobian in zip(self.parts, jacobians, strict=True):
            factor, deviations = _weighted(part, designs, inducing, jacobian)
            scenarios = np.abs(jacobian).argmax(axis=1)
            main = part.process.embed(in_scenarios(designs, scenarios, len(part.shares)))
            of_main = part.process.beliefs(main)
            explained = part.process.prediction(main).factor
            unexplained = of_main.covariance - explained @ explained.T
            scales = deviations / np.sqrt(unexplained.diagonal().clip(TINY))
            correlated = unexplained * np.outer(scales, scales)
            covariance += factor @ factor.T + correlated
            slopes = jacobian.sum(axis=1)
            noise += of_main.noise * np.outer(slopes, slopes)
            misfit += of_main.misfit * slopes**2
        misfit[: len(known)] = 0
        return Beliefs(rounded(means), covariance, noise, misfit)

    def _linearised(self, designs: Features, inducing: Points | None) -> tuple[Floats, Floats]:
        """Give the latent means of some designs, and the jacobians."""
        across = [part.across(part.latent(designs, inducing)) for part in self.parts]
        fitted = [part.measure for part in self.parts]
        losses, *slopes = combined(self._measure, fitted, np.array([own for own, _ in across]))
        by_part = self.warp.slope(losses) * np.array(slopes)
        jacobians = by_part[:, :, None] * np.array([by_cell for _, by_cell in across])
        return self.warp(losses), jacobians

    def _predict(self, designs: Features, inducing: Points | None) -> Prediction:
        means, jacobians = self._linearised(designs, inducing)
        pairs = zip(self.parts, jacobians, strict=True)
        weighted = [_weighted(part, designs, inducing, jacobian) for part, jacobian in pairs]
        factor = np.hstack([own for own, _ in weighted])
        return Prediction(means, factor, np.sum([own**2 for _, own in weighted], axis=0))

    @staticmethod
    def _errors(found: Prediction, shared: Floats | float) -> Floats:
        return rounded(np.sqrt(found.unexplained + squared_norms(found.factor - shared)))


def _weighted(
    part: PartModel, designs: Features, inducing: Points | None, jacobian: Floats
) -> tuple[Floats, Floats]:
    """Add up each design's cells: their factors, and the deviations of their unexplained parts."""
    sizes = np.abs(jacobian)
    matters = sizes >= _NEGLIGIBLE_WEIGHT * sizes.max(axis=1, keepdims=True)
    cells = part.predict(designs, matters, inducing)
    if not len(designs):
        return cells.factor, cells.unexplained
    counts = matters.sum(axis=1)
    starts = counts.cumsum() - counts
    factor = np.add.reduceat(cells.factor * jacobian[matters][:, None], starts)
    return factor, np.add.reduceat(np.sqrt(cells.unexplained) * sizes[matters], starts)


def _designs_of(embedding: Embedding) -> Features:
    assert isinstance(embedding, DesignEmbedding)
    return embedding.designs
