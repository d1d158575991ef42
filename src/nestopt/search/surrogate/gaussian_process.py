"""The Gaussian process of one measure.

It models latent values (``warps.py``). Near the best designs, a latent value is the distance of a
mean from the level, in the measure's unit.

Notation: m inducing designs.
    means            (m,)  their posterior means
    errors           (m,)  the standard errors of those
    relative_errors  (m,)  the same, without the part that all the good designs share
"""

from dataclasses import dataclass, replace

import numpy as np

from nestopt.problem.space.domain import Features
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.surrogate.algebra import rounded, squared_norms
from nestopt.search.surrogate.fitting import Fit
from nestopt.search.surrogate.kernels import Embedding
from nestopt.search.surrogate.noise import estimate_noise_factors
from nestopt.search.surrogate.observations import DesignIndex, Rows
from nestopt.search.surrogate.posterior import Posterior, Prediction
from nestopt.search.surrogate.tuning import Tuning
from nestopt.search.surrogate.warps import LogLink

_NO_ROWS: Points = np.empty(0, np.int64)
# These bound Newton's method under a log link. A step is a change in the logarithm of the odds.
_MAX_NEWTON_STEPS = 4
_LONGEST_NEWTON_STEP = 1.5
_SHORT_NEWTON_STEP = 0.3


@dataclass(frozen=True)
class Prepared:
    """Rows that all have fitted means, and whose values are cut off at ``ceiling``.

    An output that is mostly on its floor has a ``log_link``. Any other gets a fitted warp.

    Rows that are ``about_a_tail`` carry their information in a few outliers. The safeguards that
    discount outliers would then steer the search to the design that is best on a usual day.
    """

    rows: Rows
    ceiling: float
    noiseless: bool
    log_link: LogLink | None = None
    about_a_tail: bool = False


@dataclass(frozen=True)
class Beliefs:
    """The posterior of some designs' latent values, taken together.

    ``noise`` is the covariance of their replications on one seed. ``misfit`` is the further
    variance of a first replication of each.
    """

    means: Floats
    covariance: Floats
    noise: Floats
    misfit: Floats

    def __getitem__(self, rows: Points) -> "Beliefs":
        both = np.ix_(rows, rows)
        return Beliefs(self.means[rows], self.covariance[both], self.noise[both], self.misfit[rows])


class GaussianProcess:
    """The posterior of one measure, under the hyperparameters of ``fit``.

    ``inducing`` numbers the inducing designs in ``index``, and ``merits`` say how far each design
    of the index lies from the best. ``fitted_means`` and ``noise_factors`` follow the rows, and are
    where the next model starts.
    """

    def __init__(
        self,
        fit: Fit,
        prepared: Prepared,
        index: DesignIndex,
        inducing: Points,
        merits: Floats,
        tuning: Tuning,
    ) -> None:
        self.fit_state = fit.state
        self.transform = fit.transform
        self.warp = fit.warp
        self.noise = fit.noise
        self.ceiling = prepared.ceiling
        self.noiseless = prepared.noiseless
        self.log_link = prepared.log_link
        self._about_a_tail = prepared.about_a_tail
        self._misfit = fit.misfit
        self._tuning = tuning

        rows = prepared.rows
        designs = self.embed(rows.features[index.first_rows])
        self._posterior = Posterior(fit, rows, index.numbers, designs, inducing)
        if self.log_link is not None:
            rows = self._approach_the_mode(fit, rows, index, designs, inducing)
        self.embedding = self._posterior.embedding
        self.means = rounded(self._robust_means(rows, index, inducing))

        self.factor = self._posterior.factor
        if self.noiseless:
            self.factor = np.zeros_like(self.factor)
        better_half = merits[inducing].argsort(kind="stable")[: 1 + len(inducing) // 2]
        shared = self.factor[better_half].mean(axis=0)
        self.errors = rounded(np.sqrt(squared_norms(self.factor)))
        self.relative_errors = rounded(np.sqrt(squared_norms(self.factor - shared)))

        self._inducing_noise_factors: Floats = np.ones(len(inducing))
        self.noise_factors: Floats = np.ones(len(rows))
        self.fitted_means = rows.fitted_means
        if self.log_link is None:
            if not prepared.about_a_tail:
                self._estimate_noise_factors(rows, index, designs)
            row_means = self.warp.invert(self._posterior.row_means)
            self.fitted_means = self.near_values(row_means, rows, self._tuning.gross_deviations / 2)

    @property
    def row_means(self) -> Floats:
        """The posterior mean of each row's design, however far the row's own value lies from it."""
        return rounded(self.warp.invert(self._posterior.row_means))

    def _approach_the_mode(
        self, fit: Fit, rows: Rows, index: DesignIndex, designs: Embedding, inducing: Points
    ) -> Rows:
        """Condition again at better fitted means, and give the rows with the last of those.

        This is Newton's method for Laplace's approximation (Rasmussen and Williams, section 3.4).
        It goes on only while a mean rises far, since a rise overshoots and a fall does not.
        """
        assert self.log_link is not None
        link = self.log_link
        for _ in range(_MAX_NEWTON_STEPS):
            latent = link(rows.fitted_means)
            steps = (self._posterior.row_means - latent) / link.scale
            latent += link.scale * steps.clip(-_LONGEST_NEWTON_STEP, _LONGEST_NEWTON_STEP)
            rows = replace(rows, fitted_means=rounded(link.invert(latent)))
            if steps.max() < _SHORT_NEWTON_STEP:
                break
            self._posterior = Posterior(fit, rows, index.numbers, designs, inducing)
        return rows

    def _robust_means(self, rows: Rows, index: DesignIndex, inducing: Points) -> Floats:
        """Give the posterior means, but none that lies far below its design's own values.

        Where noise grows with the mean, a high value could otherwise be put down to noise that a
        low mean would not have.
        """
        if self.noiseless:
            return self.warp(index.average(rows.values)[inducing])
        if self.log_link is not None:
            return self._posterior.means
        levels = np.full(len(rows), self.warp.level)
        floors = self.near_values(levels, rows, self._tuning.gross_deviations)
        floors = self.warp(index.average(floors)[inducing])
        means = self._posterior.means
        return np.where(floors > 1, np.maximum(means, floors), means)

    def _estimate_noise_factors(self, rows: Rows, index: DesignIndex, designs: Embedding) -> None:
        """Find from the residuals where the noise is larger than the output warp explains."""
        posterior = self._posterior
        if self.noiseless or len(rows) * posterior.freedom < self._tuning.noise_factor_priors[0]:
            return
        distances = designs.squared_distances(self.embedding)
        self._inducing_noise_factors = estimate_noise_factors(
            posterior.residuals,
            rows.noise_factors,
            index.numbers,
            posterior.freedom,
            distances,
            self._tuning,
        )
        nearest = rounded(distances).argmin(axis=1)
        self.noise_factors = self._inducing_noise_factors[nearest[index.numbers]]

    def near_values(self, means: Floats, rows: Rows, most_deviations: float) -> Floats:
        """Clip a mean for each row to so many standard deviations from the row's value.

        This keeps a wrong model from explaining its evidence away. But a row of a tail may lie any
        distance above its mean.
        """
        deviations = np.sqrt(self.noise.total * rows.noise_factors / rows.counts)
        deviations *= self.warp.noise_growth(np.minimum(means, rows.values))
        reach = most_deviations * deviations
        if self._about_a_tail:
            return rounded(np.minimum(means, rows.values + reach))
        return rounded(means.clip(rows.values - reach, rows.values + reach))

    def embed(self, features: Features) -> Embedding:
        """Give the vectors of any designs."""
        return self.transform.embed(features)

    def noise_factors_at(self, new: Embedding) -> Floats:
        """Give other designs the noise factors of their nearest inducing designs."""
        nearest: Points = rounded(new.squared_distances(self.embedding)).argmin(axis=1)
        return self._inducing_noise_factors[nearest]

    def mean(self, new: Embedding) -> Floats:
        """Give the posterior means of designs that are not inducing ones."""
        return self._posterior.mean(new)

    def prediction(self, new: Embedding) -> Prediction:
        """Give the posterior of designs that are not inducing ones, with their factor."""
        return self._posterior.predict(new)

    def predict(self, new: Embedding, relative_to: int | None = None) -> tuple[Floats, Floats]:
        """Give the posterior means of designs that are not inducing ones, and standard errors.

        With ``relative_to``, the errors are those of the differences from that inducing design.
        """
        prediction = self._posterior.predict(new)
        factor = prediction.factor
        if relative_to is not None:
            factor = factor - self._posterior.factor[relative_to]
        errors = np.sqrt(prediction.unexplained + squared_norms(factor))
        return rounded(prediction.means), rounded(errors)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw the inducing designs' latent values from the posterior, in antithetic pairs."""
        shifts = rng.standard_normal((count // 2, self.factor.shape[1])) @ self.factor.T
        return rounded(self.means + np.concatenate([shifts, -shifts]))

    def beliefs(self, new: Embedding, known: Points = _NO_ROWS) -> Beliefs:
        """Give the posterior of the inducing designs numbered ``known``, then of some others."""
        new_means, covariance = self._posterior.covariance(known, new)
        means = np.append(self.means[known], rounded(new_means))

        factors = np.append(self._inducing_noise_factors[known], self.noise_factors_at(new))
        scales = self.warp.latent_noise_growth(self.warp.invert(means)) * np.sqrt(factors)
        coordinates = np.concatenate([self.embedding.coordinates[known], new.coordinates])
        noise = self.noise.on_one_seed(coordinates) * np.outer(scales, scales)

        misfit = self._misfit * means.clip(0) ** 2
        misfit[: len(known)] = 0
        return Beliefs(means, covariance, noise, misfit)
