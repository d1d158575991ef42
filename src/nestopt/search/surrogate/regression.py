"""A Gaussian process for any number that the replications have, such as the size of a residual.

It is fitted as a measure's process is, but its only use is to give each design's expected number.

Notation: n rows, r replications.
"""

import math
from dataclasses import replace

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.space.nodes import Floats
from nestopt.search.surrogate.fitter import Fitter
from nestopt.search.surrogate.gaussian_process import GaussianProcess
from nestopt.search.surrogate.observations import Observations, Replicated, Rows
from nestopt.search.surrogate.preparation import Preparer


class Regression:
    """Follows one number from stage to stage, on behalf of a ``measure``.

    Differences under the measure's unit do not matter, and the good designs tend to have low
    numbers.
    """

    def __init__(self, measure: Measure) -> None:
        self._measure = replace(measure, bound=None)
        self._process: GaussianProcess | None = None

    @property
    def ceiling(self) -> float:
        """The number at which penalties are cut off."""
        return self._process.ceiling * self._measure.unit if self._process else math.inf

    def expected(self, numbers: Floats, observations: Observations, fitter: Fitter) -> Floats:
        """Fit the (r,) numbers of the replications, and give the expected number of each."""
        if not np.ptp(numbers):
            return numbers
        unit = self._measure.unit
        index = fitter.index
        replicated = Replicated(numbers, observations.counts, index)
        rows = Rows(
            features=observations.features,
            values=replicated.row_means / unit,
            counts=observations.counts,
            blocks=observations.blocks,
            fitted_means=np.full(len(observations), np.nan),
            noise_factors=np.ones(len(observations)),
        )
        preparer = Preparer(self._measure, index, self._process, fitter.tuning, replicated)
        best = fitter.merits.argsort(kind="stable")[: fitter.tuning.elite_designs]
        prepared = preparer.prepare(rows, float(np.median(index.average(rows.values)[best])))

        means = index.average(prepared.rows.fitted_means)
        level = float(means[best].min())
        noise = preparer.measured_noise(prepared, best, means)
        self._process = fitter.process(
            prepared, self._process, level, float(np.ptp(means[best])), noise
        )
        if prepared.noiseless:
            return numbers.clip(max=self.ceiling)
        values = prepared.rows.values
        expected = self._process.row_means.clip(values.min(), values.max())
        return np.asarray(unit * np.repeat(expected, observations.counts))
