"""A statistic: a formula over some summaries, and its pseudo-values by the delta method.

Each replication has a *pseudo-value*. Their mean is the estimate, and their scatter gives
its standard error, so the race and the estimates treat every statistic as a mean. With a formula g,
summaries θ₁ … θ_L and the influence ψₗ of a replication on θₗ, its pseudo-value is

    g(θ) + Σₗ ∂g/∂θₗ · ψₗ.

For a ratio of means R = Ā / B̄ that is R + (A − R·B) / B̄. Bounds from it are asymptotic, so they are
withheld below a ``least_count`` of replications, and widened by a ``remainder``.

Notation: n replications, and L summaries that have t columns in all.
    samples    (n, t)  with a row of NaN where a replication failed
    reference  (m, t)  the replications around which the statistic is linearised
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from nestopt.problem.expressions import Expression
from nestopt.problem.expressions.formulas import Dual, Floats, Formula
from nestopt.problem.goals.statistics.items import Term
from nestopt.problem.goals.statistics.summaries import (
    REACH,
    Fit,
    Mean,
    Summary,
    extremes_of,
)

# A ratio has no finite confidence bounds while its denominator could be 0 (Fieller, 1954). It must
# lie so many standard errors from 0, which is further than any bound reaches.
_CLEAR_OF_ZERO = REACH + 1


class Statistic:
    """A ``formula`` whose leaves are some ``summaries``.

    Attributes:
        terms: The expression that each summary works out for a replication.
        width: How many columns of the samples it has.
        needs_items: Whether a summary needs more than totals, so that rows cannot be averaged.
        is_linear: Whether it is the mean of a number that each replication gives by itself, as long
            as none of them gives a list.
    """

    def __init__(self, formula: Formula, summaries: Sequence[Summary]) -> None:
        self.formula = formula
        self.summaries = tuple(summaries)
        self.terms: tuple[Expression, ...] = tuple(summary.quantity for summary in summaries)
        edges = [0, *itertools.accumulate(summary.width for summary in summaries)]
        self._slices = [slice(*pair) for pair in itertools.pairwise(edges)]
        self.width = edges[-1]
        self._means = [summary for summary in summaries if isinstance(summary, Mean)]
        self.needs_items = len(self._means) < len(summaries)
        noisy = [number for number, summary in enumerate(summaries) if not summary.is_exact]
        self.is_linear = not self.needs_items and formula.is_linear(noisy)

    # The samples.

    def cells(self, terms: Sequence[Term]) -> list[float]:
        """Give its part of the row of a replication, from what its ``terms`` came to."""
        pairs = zip(self.summaries, terms, strict=True)
        return [cell for summary, term in pairs for cell in summary.cells(term)]

    def split(self, samples: Floats) -> list[Floats]:
        """Give the columns of each summary."""
        return [samples[:, columns] for columns in self._slices]

    def _parts(self, samples: Floats) -> list[tuple[Summary, Floats]]:
        return list(zip(self.summaries, self.split(samples), strict=True))

    def is_linear_in(self, samples: Floats) -> bool:
        """Tell whether each of some replications has a pseudo-value that no other one changes."""
        return self.is_linear and not any(part.pools(own) for part, own in self._parts(samples))

    # The estimate.

    def combine(self, values: Floats) -> Dual:
        """Give its value and its gradient from (L, ...) values of the summaries."""
        return self.formula.at(values)

    def pseudo_values(self, samples: Floats, reference: Floats | None = None) -> Floats:
        """Give the statistic of ``reference``, plus the influence of each row of ``samples`` on it.

        By default both are the same replications, and the mean of the result is their estimate. So
        it always is for a statistic that ``needs_items``. A row of NaN in ``samples`` gives NaN. If
        the statistic has no value for ``reference``, the result is all NaN.
        """
        if self.is_linear_in(samples) and (reference is None or self.is_linear_in(reference)):
            if self.formula.is_a_leaf:
                return samples[:, 0]
            totals = [summary.totals(own) for summary, own in self._parts(samples)]
            return _finite(self.combine(np.array(totals)).value)

        values = np.full(len(samples), np.nan)
        is_own = reference is None or self.needs_items
        around = _worked(samples if is_own or reference is None else reference)
        if not len(around):
            return values
        fits = self._fits(around)
        estimate, gradient = self.combine(_estimates(fits))
        if not np.isfinite([estimate, *gradient]).all():
            return values
        worked = ~np.isnan(samples[:, 0])
        if is_own:
            influences = _influences(fits)
        else:
            rows = zip(self._means, self.split(around), self.split(samples[worked]), strict=True)
            influences = np.array([mean.influences_on(*pair) for mean, *pair in rows])
        values[worked] = estimate + gradient @ influences
        return values

    def _fits(self, samples: Floats) -> list[Fit]:
        worked = _worked(samples)
        return [summary.fit(own) for summary, own in self._parts(worked)] if len(worked) else []

    # What a bound on it needs.

    def least_count(self, samples: Floats) -> int:
        """Estimate from some replications how many it takes before a bound can rest on them."""
        if self.is_linear_in(samples):
            return 0
        return round(max((fit.least_count for fit in self._fits(samples)), default=0))

    def why_undetermined(self, samples: Floats) -> str | None:
        """Say, as a clause, why no bound can rest on these replications even if they are enough."""
        fits = [] if self.is_linear_in(samples) else self._fits(samples)
        if not fits:
            return None
        estimates = _estimates(fits)
        influences = _influences(fits)
        if np.isnan(estimates).any():
            return "every list in it has been empty"
        for denominator in self.formula.denominators():
            value, gradient = denominator.at(estimates)
            if not abs(value) > _CLEAR_OF_ZERO * _standard_error(gradient @ influences):
                return "the mean of its denominator cannot be told from 0"
        if not math.isfinite(self._remainder(fits)):
            return "a function in it has no value at or near the estimates"
        return None

    def remainder(self, samples: Floats) -> float:
        """Give by how much more than its pseudo-values show the estimate may be wrong."""
        fits = self._fits(samples)
        remainder = self._remainder(fits) if fits else 0.0
        return remainder if math.isfinite(remainder) else math.inf

    def _remainder(self, fits: list[Fit]) -> float:
        """Add up the summaries' own remainders, and how far the formula leaves its tangent."""
        estimates = _estimates(fits)
        remainders = np.array([fit.remainder for fit in fits])
        estimate, gradient = self.combine(estimates)
        if not np.isfinite([estimate, *gradient]).all():
            return math.inf
        total = float(np.abs(gradient) @ remainders)
        if not self.formula.bends:
            return total
        errors = np.array([_standard_error(fit.influences) for fit in fits])
        steps = np.diag(REACH * errors + remainders)
        misses = [
            np.abs(self.combine(estimates[:, None] + step).value - estimate - gradient @ step)
            for step in (steps, -steps)
        ]
        return total + float(np.max(misses, axis=0).sum())

    def extremes(self, samples: Floats) -> tuple[float, float]:
        """Bound the statistic of any selection from some replications, all of which worked."""
        if self.is_linear_in(samples):
            return extremes_of(self.pseudo_values(samples))
        parts = self._parts(samples)
        if self.formula.is_a_leaf:
            [(summary, own)] = parts
            return summary.extremes(own)
        if self.formula.is_never_negative:
            return 0.0, math.inf
        is_a_ratio_of_means = self.formula.is_a_quotient and not self.needs_items
        if not is_a_ratio_of_means or any(summary.pools(own) for summary, own in parts):
            return -math.inf, math.inf
        totals = np.array([summary.totals(own) for summary, own in parts])
        numerators, denominators = totals[:, totals.any(axis=0)]
        if (denominators < 0).any():
            return -math.inf, math.inf
        with np.errstate(divide="ignore", over="ignore"):
            return extremes_of(numerators / np.abs(denominators))


def _worked(samples: Floats) -> Floats:
    return samples[~np.isnan(samples[:, 0])]


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _estimates(fits: list[Fit]) -> Floats:
    return np.array([fit.estimate for fit in fits])


def _influences(fits: list[Fit]) -> Floats:
    return np.array([fit.influences for fit in fits])


def _standard_error(influences: Floats) -> float:
    count = len(influences)
    return float(influences.std(ddof=1)) / math.sqrt(count) if count > 1 else 0.0
