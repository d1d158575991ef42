"""How many more replications a race needs, found by playing the rest of it many times over.

Notation: f futures and k finalists. Objectives are in indifferences, and limits in tolerances.

Each future draws true means and variances from what is known now. It then follows the plans of the
real race until it is settled. A stage needs only the sum of each finalist's new values, which is
drawn from a normal distribution, so the work does not grow with the number of replications.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nestopt.search.stats.conventions import LEAST_FREEDOM, LIKELY
from nestopt.search.stats.intervals import standard_error
from nestopt.search.stats.limits import LimitBounds
from nestopt.search.stats.objectives import ObjectiveBounds
from nestopt.search.stats.plans import Planner
from nestopt.search.stats.race import Race
from nestopt.search.stats.special import Flags, Floats
from nestopt.search.stats.standings import Standings
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING

# A large front gets fewer futures, so that they have about so many bounds in all.
_MOST_FUTURES = 400
_FEWEST_FUTURES = 25
_MOST_BOUNDS = 40_000
_MOST_STAGES = 400
# The counts at which critical values are tabulated. No future goes beyond the last.
_COUNTS = np.unique(np.geomspace(FIRST_LOOK, 2.0**50, 200).round())
_HUGE = 1e6
_TINY = 1e-100


def forecast(race: Race, width: int, measuring: Sequence[int], beside: int = 0) -> int:
    """Give the further replications within which a race is likely to be settled.

    Args:
        race: A race that is not yet settled.
        width: The replications that a stage keeps under way.
        measuring: What it would take to measure each finalist, should it be chosen.
        beside: What is spent in any case.
    """
    start = race.standings
    futures = _Futures(race, np.random.default_rng(0))
    for _ in range(_MOST_STAGES):
        standings = futures.standings()
        planner = Planner(standings, race.error)
        targets = planner.targets()
        more = planner.plan(targets).next_stage(width)
        more[standings.is_certified | (standings.counts.max(axis=1) > _COUNTS[-1])] = 0

        costs = (standings.counts - start.counts).sum(axis=1) + targets @ np.array(measuring)
        enough = float(np.quantile(costs, LIKELY, method="higher"))
        # A future that already costs more than that cannot change it.
        more[costs > enough] = 0
        if not more.any():
            break
        futures.run(more)
    if start.objective_jumps.any() or start.limit_jumps.any():
        # Outliers leave the means so uncertain that most futures have large gaps, and are cheap.
        enough = max(enough, race.shortfall())
    return max(1, math.ceil(enough) + beside)


@dataclass(frozen=True)
class _Draws:
    """What all the measures of the futures start from.

    Attributes:
        counts: (f, k) The replications so far, with those that failed.
        variance_ratios: (f, k) The true variance of each finalist over the estimated one.
        rng: The source of further draws.
    """

    counts: Floats
    variance_ratios: Floats
    rng: np.random.Generator


class _Futures:
    """Many futures of one race."""

    def __init__(self, race: Race, rng: np.random.Generator) -> None:
        self._start = race.standings
        count = np.clip(_MOST_BOUNDS // self._start.bounds.size, _FEWEST_FUTURES, _MOST_FUTURES)
        self._counts = np.tile(self._start.counts, (count, 1))
        draws = _Draws(self._counts, _variance_ratios(self._counts, rng), rng)
        self._objectives = [_Objective(objective, draws) for objective in race.objectives]
        self._limits = [_Limit(limit, draws) for limit in race.limits]

    def run(self, more: Floats) -> None:
        """Give each finalist of each future some more replications."""
        self._counts = self._counts + more
        for objective in self._objectives:
            objective.sample.extend(more)
        for limit in self._limits:
            limit.sample.extend(more)

    def standings(self) -> Standings:
        """Say where each future stands. A bound that has no new replications is the real one."""
        start = self._start
        counts = self._counts
        pairs = np.minimum(counts[:, :, None], counts[:, None, :])
        has_new_pairs = pairs > np.minimum(start.counts[:, None], start.counts)
        has_new_values = counts > start.counts

        by_limit = (*counts.shape, len(self._limits))
        is_met = np.empty(by_limit, bool)
        lacks_room = np.empty(by_limit, bool)
        excesses = np.empty(by_limit)
        for n, limit in enumerate(self._limits):
            lower, upper = limit.bounds()
            is_met[..., n] = np.where(has_new_values, upper <= 0, start.is_met[:, n])
            lacks_room[..., n] = np.where(has_new_values, lower > -1, start.lacks_room[:, n])
            excesses[..., n] = limit.sample.estimates()
        bounds = [objective.bounds(has_new_pairs) for objective in self._objectives]
        losses = [objective.sample.estimates() for objective in self._objectives]
        return replace(
            start,
            counts=counts,
            bounds=np.stack(bounds, axis=-1),
            is_met=is_met,
            lacks_room=lacks_room,
            losses=np.stack(losses, axis=-1),
            excesses=excesses,
        )


class _Sample:
    """The replications of one measure in every future, kept as sums.

    Args:
        draws: What it starts from.
        yield_rate: The share of replications that a bound can use.
        means: (k,) The means of those so far.
        prior: (k,) The estimates of the true means, and their standard errors.
        common_share: The share of the variance of those errors that all finalists have in common.
        mixing: (k, k) The matrix that turns white noise into the noise of one seed.
    """

    def __init__(
        self,
        draws: _Draws,
        yield_rate: float,
        means: Floats,
        prior: tuple[Floats, Floats],
        common_share: float,
        mixing: Floats,
    ) -> None:
        counts = draws.counts
        rng = draws.rng
        self.variance_ratios = draws.variance_ratios
        self._yield_rate = yield_rate
        self._mixing = mixing
        self._rng = rng
        self._old_counts = counts * yield_rate
        self._old_sums = self._old_counts * means
        self._new_counts = np.zeros(counts.shape)
        self._new_sums = np.zeros(counts.shape)

        self._prior_means, errors = prior
        #: For how many replications the estimates count.
        self._prior_weights = ((mixing**2).sum(axis=1) + _TINY) / (errors**2 + _TINY)
        common = math.sqrt(common_share) * rng.standard_normal((len(counts), 1))
        own = math.sqrt(1 - common_share) * rng.standard_normal(counts.shape)
        self._true_means = self._prior_means + errors * (common + own)

    @property
    def counts(self) -> Floats:
        """The usable replications of each finalist."""
        return self._old_counts + self._new_counts

    @property
    def old_share(self) -> Floats:
        """The share of those that the real race has had."""
        return self._old_counts / np.maximum(self.counts, _TINY)

    def extend(self, more: Floats) -> None:
        """Draw some more replications."""
        usable = more * self._yield_rate
        noise = self._rng.standard_normal(more.shape) @ self._mixing.T
        self._new_counts += usable
        self._new_sums += usable * self._true_means
        self._new_sums += np.sqrt(usable * self.variance_ratios) * noise

    def means(self) -> Floats:
        """Give the means of the race's replications, on which the bounds are centred."""
        return (self._old_sums + self._new_sums) / np.maximum(self.counts, _TINY)

    def estimates(self) -> Floats:
        """Pool what was estimated at the start with the replications since."""
        surprises = self._new_sums - self._new_counts * self._prior_means
        return np.asarray(self._prior_means + surprises / (self._prior_weights + self._new_counts))


class _Objective:
    """One objective in every future. Its level is that of the finalist with the most pairs."""

    def __init__(self, real: ObjectiveBounds, draws: _Draws) -> None:
        unit = real.indifference
        self._real_bounds = real.bounds / unit
        self._is_exact = real.exact
        self._remainders = real.remainders / unit
        self._radius = _Radius(real.critical, max(real.shape.jumps) / unit, real.least_count)
        self._variances = _with_gaps_filled((real.spreads() / unit) ** 2)

        tried = draws.counts[0]
        pairs = [real.pair(i, real.anchor) for i in range(len(tried))]
        paired = np.array([pair.count for pair in pairs])
        yield_rate = (paired.sum() + 1) / (tried[paired > 0].sum() + 1)
        self._old_pairs = yield_rate * np.minimum(tried[:, None], tried)

        means = np.array([pair.mean / unit if pair.count else 0.0 for pair in pairs])
        estimates, errors = np.array(real.estimates()) / unit
        estimates -= np.average(estimates - means, weights=tried + _TINY)
        mixing = _mixing(self._variances)
        prior = estimates, errors
        self.sample = _Sample(draws, yield_rate, means, prior, common_share=0, mixing=mixing)

    def bounds(self, has_new_pairs: Flags) -> Floats:
        """(f, k, k) Bound how far a row's finalist lies above a column's."""
        if self._is_exact:
            return np.broadcast_to(self._real_bounds, has_new_pairs.shape)
        counts = self.sample.counts
        pairs = np.minimum(counts[:, :, None], counts[:, None, :]).clip(1)
        ratios = self.sample.variance_ratios
        pair_ratios = (ratios[:, :, None] + ratios[:, None, :]) / 2
        variances = _blend(self._variances, pair_ratios, self._old_pairs / pairs)
        radii = self._radius.at(variances, pairs)
        remainders = _faded(self._remainders, self.sample)
        radii += remainders[:, :, None] + remainders[:, None, :]
        means = self.sample.means()
        bounds = means[:, :, None] - means[:, None, :] + radii
        is_new = has_new_pairs & ~np.eye(counts.shape[1], dtype=bool)
        return np.where(is_new, bounds, self._real_bounds)


class _Limit:
    """One limit in every future. The exact bound on a chance is played as a normal one."""

    def __init__(self, real: LimitBounds, draws: _Draws) -> None:
        if real.shape.binary:
            # The variance of a chance follows from its mean.
            draws = replace(draws, variance_ratios=np.ones(draws.counts.shape))
        down, up = (0, 0) if real.shape.binary else np.array(real.shape.jumps) / real.tolerance
        self._below = _Radius(lambda count: real.criticals(count)[0], down, real.least_count)
        self._above = _Radius(lambda count: real.criticals(count)[1], up, real.least_count)
        self._remainders = real.remainders / real.tolerance
        noises = real.noises()
        self._variances = noises**2

        worked = np.array([tally.count for tally in real.tallies])
        tried = draws.counts[0]
        yield_rate = (worked.sum() + 1) / (tried.sum() + 1)
        self._old_counts = yield_rate * tried
        means = real.excess_of(np.array([tally.mean for tally in real.tallies]))
        means[worked == 0] = 0
        self.sample = _Sample(
            draws, yield_rate, means, real.estimates(), TUNING.common_error_share, np.diag(noises)
        )

    def bounds(self) -> tuple[Floats, Floats]:
        """(f, k) Give the lower and the upper bounds on the excesses."""
        counts = self.sample.counts.clip(1)
        variances = _blend(self._variances, self.sample.variance_ratios, self._old_counts / counts)
        means = self.sample.means()
        remainders = _faded(self._remainders, self.sample)
        below = self._below.at(variances, counts) + remainders
        above = self._above.at(variances, counts) + remainders
        return means - below, means + above


class _Radius:
    """How far a bound lies from its mean, if it allows for ``jump`` and needs ``least_count``."""

    def __init__(self, critical: Callable[[int], float], jump: float, least_count: int) -> None:
        criticals = [critical(max(int(count), least_count)) for count in _COUNTS]
        self._criticals = np.minimum(criticals, _HUGE)
        self._jump = jump
        self._least_count = least_count

    def at(self, variances: Floats, counts: Floats) -> Floats:
        """Give the radii of samples with these variances and counts."""
        criticals = np.interp(counts, _COUNTS, self._criticals)
        radii = criticals * standard_error(variances, counts, self._jump)
        return np.where(counts < self._least_count, np.inf, radii)


def _variance_ratios(counts: Floats, rng: np.random.Generator) -> Floats:
    """Draw true variances over estimated ones. A finalist has one ratio for all its measures.

    The variances of those that have not raced come from one model, so they are wrong together.
    """
    freedom = np.maximum(counts - 1, LEAST_FREEDOM)
    of_samples = freedom / rng.chisquare(freedom)
    of_model = LEAST_FREEDOM / rng.chisquare(LEAST_FREEDOM, (len(counts), 1))
    return np.where(counts > 0, of_samples, of_model)


def _faded(remainders: Floats, sample: _Sample) -> Floats:
    """Let remainders shrink as a standard error does. An infinite one is taken to vanish."""
    return np.asarray(np.where(np.isfinite(remainders), remainders, 0) * np.sqrt(sample.old_share))


def _blend(variances: Floats, ratios: Floats, old_share: Floats) -> Floats:
    """Give the variance of a sample whose old part has ``variances``, and whose rest is true."""
    return variances * (old_share + (1 - old_share) * ratios)


def _with_gaps_filled(variances: Floats) -> Floats:
    """Let the mean of the known variances of pairs stand for those that are not known."""
    is_pair = ~np.eye(len(variances), dtype=bool)
    known = variances[is_pair & ~np.isnan(variances)]
    return np.where(np.isnan(variances), known.mean() if len(known) else 0, variances)


def _mixing(variances: Floats) -> Floats:
    """Give a matrix that turns white noise into noise whose differences have these variances.

    This is classical multidimensional scaling, with the variances as squared distances.
    """
    # The two bounds on a pair of worst cases may differ in their spreads.
    variances = (variances + variances.T) / 2
    centring = np.eye(len(variances)) - 1 / len(variances)
    eigenvalues, axes = np.linalg.eigh(-centring @ variances @ centring / 2)
    return np.asarray(axes * np.sqrt(eigenvalues.clip(0)) @ axes.T)
