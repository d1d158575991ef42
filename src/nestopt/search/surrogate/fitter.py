"""Fit one Gaussian process to prepared rows, going on from where its last fit ended."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.surrogate import subsets
from nestopt.search.surrogate.fitting import Fit
from nestopt.search.surrogate.gaussian_process import GaussianProcess, Prepared
from nestopt.search.surrogate.hyperparameters import Sample
from nestopt.search.surrogate.observations import DesignIndex, Rows
from nestopt.search.surrogate.tuning import Tuning

# A fit takes this number over its squared rows as its rounds, from 1 to the most.
_FITTING_WORK = 12_000
_MAX_FITTING_ROUNDS = 3


@dataclass(frozen=True)
class Fitter:
    """What all the processes of one stage are fitted with.

    Attributes:
        index: The designs of the rows.
        is_new: Which rows no model has seen.
        merits: How far each design lies from the best.
        inducing: The numbers of the inducing designs.
        fitted_rows: The most rows that the hyperparameters are fitted to.
        bends: The prior bend of each number.
        common_seeds: Whether the designs of a block share their seeds.
    """

    index: DesignIndex
    is_new: Mask
    merits: Floats
    inducing: Points
    fitted_rows: int
    bends: Floats
    common_seeds: bool
    tuning: Tuning
    rng: np.random.Generator

    def process(
        self,
        prepared: Prepared,
        previous: GaussianProcess | None,
        level: float,
        span: float,
        measured_noise: float,
    ) -> GaussianProcess:
        """Fit a process that must be good from ``level`` up by ``span``."""
        sample = self._sample(prepared, level, span, measured_noise)
        if prepared.about_a_tail and previous is not None and not self.is_new.all():
            sample = self._with_the_tail_in_view(sample, prepared.rows, previous)
        # Rounds are cheap on few rows, and a first fit has the furthest to go.
        rounds = _MAX_FITTING_ROUNDS
        state = None
        if previous is not None and previous.log_link == prepared.log_link:
            state = previous.fit_state
            rounds = min(rounds, _FITTING_WORK // len(sample.rows) ** 2)
        fit = Fit(sample, self.bends, state, self.tuning)
        for _ in range(rounds - 1):
            fit = Fit(sample, self.bends, fit.state, self.tuning)
        return GaussianProcess(fit, prepared, self.index, self.inducing, self.merits, self.tuning)

    def _sample(
        self, prepared: Prepared, level: float, span: float, measured_noise: float
    ) -> Sample:
        """Choose the rows that the hyperparameters are fitted to."""
        numbers = self.index.numbers
        shares_noise = self.common_seeds and not prepared.noiseless
        blocks = prepared.rows.blocks if shares_noise else numbers
        merits = self.merits[numbers]
        chosen = subsets.rows_to_fit(
            merits, blocks, self.is_new, self.fitted_rows, prepared.noiseless, self.tuning, self.rng
        )
        one_row_each = np.unique(numbers[chosen], return_index=True)[1]
        best_first = one_row_each[merits[chosen][one_row_each].argsort(kind="stable")]
        return Sample(
            rows=prepared.rows[chosen],
            design_numbers=numbers[chosen],
            good=best_first[: 2 + int(self.tuning.good_share * len(best_first))],
            merits=merits[chosen],
            level=level,
            span=span,
            measured_noise=measured_noise,
            noiseless=prepared.noiseless,
            common_seeds=self.common_seeds,
            log_link=prepared.log_link,
            has_lone_outliers=prepared.about_a_tail,
        )

    def _with_the_tail_in_view(
        self, sample: Sample, rows: Rows, previous: GaussianProcess
    ) -> Sample:
        """Measure the noise on all the good rows, since a sample of them may have no outlier.

        A new row is left out, since its residual also holds the error of a prediction.
        """
        seen = np.flatnonzero(~self.is_new)
        merits = self.merits[self.index.numbers[seen]]
        good = rows[seen[merits <= np.quantile(merits, self.tuning.good_share)]]
        squares = (good.values - good.fitted_means) ** 2
        growths = previous.warp.noise_growth(good.fitted_means)
        noise = float(np.mean(good.counts * squares / growths**2))
        return replace(
            sample,
            measured_noise=max(sample.measured_noise, noise),
            scatter=math.sqrt(squares.mean()),
            has_lone_outliers=previous.noise.own > self.tuning.common_share * previous.noise.total,
        )
