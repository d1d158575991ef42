"""Make one measure's rows ready to fit: cut off cliffs, and give every row a fitted mean.

Notation: n rows, k distinct designs. All values are losses, in the measure's unit.
    rows.values        (n,)  each row's average over its seeds
    rows.fitted_means  (n,)  the estimate of its true mean, at which the output warp is linearised
    optimistic values  (k,)  a value for each design, by which the designs are ranked before a fit
"""

from dataclasses import dataclass, replace

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.space.nodes import Floats, Points
from nestopt.search.stats.conventions import CLEARLY, LEAST_FREEDOM
from nestopt.search.stats.tally import Tally
from nestopt.search.surrogate.floors import log_link_for, on_a_floor
from nestopt.search.surrogate.gaussian_process import GaussianProcess, Prepared
from nestopt.search.surrogate.noise import seems_noiseless
from nestopt.search.surrogate.observations import DesignIndex, Replicated, Rows
from nestopt.search.surrogate.tuning import Tuning
from nestopt.search.surrogate.warps import LogLink, cliff_ceiling

# A value within so many units of the level is never taken for a penalty.
_HEADROOM = 10
# Under a log link, a row counts for more as its variance grows, up to this multiple of the level's.
_MOST_GROWTH = 10
# Newton's method overshoots from far below, so a new row starts at least this share of its value.
_LEAST_START = 0.1


@dataclass(frozen=True)
class Preparer:
    """Prepares the rows of one ``measure``, with the help of its ``previous`` model.

    If a design's own replications do not give its losses, those of all designs are ``replicated``.
    """

    measure: Measure
    index: DesignIndex
    previous: GaussianProcess | None
    tuning: Tuning
    replicated: Replicated | None = None

    def prepare(self, rows: Rows, level: float) -> Prepared:
        """Give the rows as a Gaussian process is to read them."""
        log_link = None if self.replicated else log_link_for(self.measure, self.index, rows.values)
        if log_link is not None:
            # The jump from the floor is no cliff, however high it is.
            ceiling = cliff_ceiling(rows.values[rows.values > log_link.floor], 0, self.tuning)
            rows = replace(rows, values=np.minimum(rows.values, ceiling))
            return Prepared(self._under_a_log_link(rows, log_link), ceiling, False, log_link)
        noiseless = self.measure.is_exact or self._seems_noiseless(rows)
        ceiling = self._ceiling(rows, level)
        rows = replace(rows, values=np.minimum(rows.values, ceiling))
        previous = self.previous
        # A model that did not know of a cliff is no guide to the values below it.
        if noiseless or previous is None or previous.log_link or ceiling < previous.ceiling / 2:
            rows = replace(rows, fitted_means=rows.values)
        else:
            rows = self._with_fitted_means(rows, previous)
        return Prepared(
            rows, ceiling, noiseless, about_a_tail=bool(self.replicated) and not noiseless
        )

    def optimistic_values(self, rows: Rows) -> Floats:
        """Give a low value for each design, by which to choose those whose noise is measured.

        For an objective this is the least of its rows. A mean would leave out just those designs
        that have shown their rare cost.
        """
        means = self.index.average(rows.fitted_means)
        if self.measure.bound is not None:
            return means
        return np.minimum(means, self.index.minimum(rows.values))

    def measured_noise(self, prepared: Prepared, best: Points, values: Floats) -> float:
        """Pool the variance that repeats of the ``best`` designs have shown, scaled to the level.

        ``values`` are those that ``optimistic_values`` gave.
        """
        if self.measure.is_exact:
            return 0.0
        rows = prepared.rows
        if prepared.log_link is not None:
            return _dispersion(rows, prepared.log_link)
        tallies = [self._tally(number) for number in best]
        scales = np.full(len(best), self.measure.unit, float)
        if self.previous is not None:
            scales *= self.previous.warp.noise_growth(values[best])
        # Dividing twice avoids an overflow where the scales are huge.
        squares = np.array([tally.squares for tally in tallies]) / scales / scales
        squares /= self.index.average(rows.noise_factors)[best]
        freedom = sum(max(0, tally.count - 1) for tally in tallies)
        largest_possible = np.ptp(rows.values) ** 2 * rows.counts.max()
        # The variance is shrunk towards 0, since it serves as a floor.
        return float(min(squares.sum() / (freedom + LEAST_FREEDOM), largest_possible))

    def _seems_noiseless(self, rows: Rows) -> bool:
        """Judge by the repeats. Those on a limited output's floor are equal even under noise."""
        is_on_a_floor = on_a_floor(self.measure, self.index, rows.values)
        repeated = [n for n, design in enumerate(self.index.designs) if design.count > 1]
        telling = (
            self._tally(n) for n in repeated if not is_on_a_floor[n] or self._tally(n).squares
        )
        return seems_noiseless(telling, rows.values, self.measure.unit)

    def _tally(self, design_number: int) -> Tally:
        if self.replicated is not None:
            return self.replicated.tally(design_number)
        return self.index.designs[design_number].tally_for(self.measure)

    def _under_a_log_link(self, rows: Rows, link: LogLink) -> Rows:
        """Give each row a fitted mean above the floor, from which Newton's method can start."""
        previous = self.previous
        if previous is None or previous.log_link != link:
            own_means = self.index.average(rows.values)[self.index.numbers]
            means = (own_means + link.level) / 2
            return replace(rows, fitted_means=means, noise_factors=np.ones(len(rows)))
        highest = max(link.level, rows.values.max())
        means = np.minimum(rows.fitted_means, highest)
        new = np.flatnonzero(np.isnan(means))
        if len(new):
            predicted = link.invert(previous.mean(previous.embed(rows.features[new])))
            least = link.floor + _LEAST_START * (rows.values[new] - link.floor)
            means[new] = predicted.clip(least, highest)
        return replace(rows, fitted_means=means)

    def _ceiling(self, rows: Rows, level: float) -> float:
        deviation = self.previous.noise.total**0.5 if self.previous else 0
        return max(cliff_ceiling(rows.values, deviation, self.tuning), level + _HEADROOM)

    def _with_fitted_means(self, rows: Rows, previous: GaussianProcess) -> Rows:
        """Start each new row at the previous model's prediction, as far as its value allows."""
        means = rows.fitted_means.copy()
        if self.replicated:
            # A fitted mean can follow its own row. An outlier would then pass for a poor design.
            means[:] = np.nan
        noise_factors = rows.noise_factors.copy()
        rows = replace(rows, noise_factors=noise_factors)
        new = np.flatnonzero(np.isnan(means))
        if len(new):
            embedding = previous.embed(rows.features[new])
            noise_factors[new] = previous.noise_factors_at(embedding)
            predicted = previous.warp.invert(previous.mean(embedding))
            means[new] = previous.near_values(predicted, rows[new], CLEARLY)
        means = previous.near_values(means, rows, self.tuning.gross_deviations / 2)
        return replace(rows, fitted_means=means.clip(rows.values.min(), rows.values.max()))


def _dispersion(rows: Rows, link: LogLink) -> float:
    """Give the variance at the level. That of a chance is known, and others' is estimated.

    Rows near the level have shown few events, and seldom the large ones. So the squared residuals
    are summed before they are scaled, which lets the rows with more events speak for them.
    """
    if link.is_logistic:
        return link.variance_of_a_chance
    squares = rows.counts * (rows.values - rows.fitted_means) ** 2
    growth = link.noise_growth(rows.fitted_means) ** 2
    weights = 1 / np.maximum(growth, _MOST_GROWTH)
    return float(weights @ squares / (weights @ growth))
