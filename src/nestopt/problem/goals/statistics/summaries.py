"""The summaries of one quantity, and the influence of each replication on them.

A summary pools the items of all replications, but the replication is the independent unit. So the
influence of a replication is the sum of its items' influences, over the mean number of items. These
are the influence functions of Hampel (1974), for an item x:

    mean μ                             x − μ
    standard deviation s               ((x − μ)² − s²) / (2s)
    quantile q, where the density is f (1{x > q} − (1 − p)) / f
    mean c of the tail above q         q + max(x − q, 0) / (1 − p) − c

Notation: n replications with N items in all, and a level p.
    columns  (n, width)  what the samples hold for one summary, with no row of a failed replication
"""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.expressions import Expression
from nestopt.problem.expressions.formulas import Floats
from nestopt.problem.goals.statistics.items import LARGEST, Items, ListStore, Term
from nestopt.problem.goals.statistics.tuning import TUNING

#: The bounds of a race reach about so many standard errors from an estimate.
REACH = 3
#: A sum is taken to be nearly normal once so many replications carry it. This is the usual rule for
#: a binomial count.
ENOUGH = 10
#: By the usual rule, so many replications are a large sample, whose mean is nearly normal.
LARGE_SAMPLE = 30
#: The window of a quantile is its 99% confidence interval, which reaches so many standard errors.
WINDOW = NormalDist().inv_cdf(0.995)
_TOTAL, _COUNT, _KEY = range(3)
# A bound on the memory for fits to items, which are kept because each look asks for them again.
_MOST_FITS = 1024
# A level such as 0.9 is not exact in binary, and must not move a rank by one.
_ROUNDING = 1e-12


class Fit(NamedTuple):
    """A summary of some replications.

    Attributes:
        estimate: Its value, or NaN if there are no items.
        influences: (n,) How each replication moves it. They average 0.
        least_count: How many such replications it takes before a bound can rest on them.
        remainder: By how much more than the influences show the estimate may be wrong.
    """

    estimate: float
    influences: Floats
    least_count: float = 0.0
    remainder: float = 0.0


class Summary(ABC):
    """One number that sums up a ``quantity`` over the replications of a design.

    Attributes:
        quantity: What is worked out for each replication.
        is_exact: Whether that follows from the design alone.
        width: How many columns of the samples it has.
    """

    width: int

    def __init__(self, quantity: Expression, is_exact: bool = False) -> None:
        self.quantity = quantity
        self.is_exact = is_exact

    @property
    def takes_lists(self) -> bool:
        """Whether its quantity may come to a list."""
        return self.width > _COUNT

    def cells(self, term: Term) -> list[float]:
        """Give its part of the row of a replication, in which its quantity came to ``term``."""
        if isinstance(term, np.ndarray):
            return [float(term.clip(-LARGEST, LARGEST).sum()), len(term)]
        return [term, 1]

    def totals(self, columns: Floats) -> Floats:
        """Give the total of each replication's items."""
        return columns[:, _TOTAL]

    def counts(self, columns: Floats) -> Floats:
        """Give how many items each replication has."""
        return columns[:, _COUNT] if self.takes_lists else np.ones(len(columns))

    def pools(self, columns: Floats) -> bool:
        """Tell whether some replication has a list, and not one number. NaN is passed over."""
        return self.takes_lists and bool((np.abs(columns[:, _COUNT] - 1) > 0).any())

    @abstractmethod
    def fit(self, columns: Floats) -> Fit:
        """Sum up one or more replications."""

    @abstractmethod
    def extremes(self, columns: Floats) -> tuple[float, float]:
        """Bound its value on any selection from some replications."""


class Mean(Summary):
    """The mean of all the items. That of an event is its chance."""

    def __init__(self, quantity: Expression, is_exact: bool, may_be_a_list: bool) -> None:
        super().__init__(quantity, is_exact)
        self.width = 2 if may_be_a_list else 1

    def cells(self, term: Term) -> list[float]:
        return super().cells(term)[: self.width]

    def fit(self, columns: Floats) -> Fit:
        counts = self.counts(columns)
        if not counts.any():
            return Fit(math.nan, np.zeros(len(columns)))
        totals = self.totals(columns)
        mean = float(totals.sum() / counts.sum())
        influences = (totals - mean * counts) / counts.mean()
        least_count = 0 if counts.all() else ENOUGH * len(counts) / np.count_nonzero(counts)
        remainder = _unseen_events(totals, counts) if self.quantity.is_a_chance else 0.0
        return Fit(mean, influences, least_count, remainder)

    def influences_on(self, reference: Floats, columns: Floats) -> Floats:
        """Give the influence that some rows would have on the mean of other replications."""
        total = self.totals(reference).mean()
        count = self.counts(reference).mean()
        return np.asarray((self.totals(columns) - total / count * self.counts(columns)) / count)

    def extremes(self, columns: Floats) -> tuple[float, float]:
        columns = columns[self.counts(columns) > 0]
        return extremes_of(self.totals(columns) / self.counts(columns))


def _unseen_events(totals: Floats, counts: Floats) -> float:
    """Give how far a chance may lie from 0 or 1 if few replications have shown the other outcome.

    With none, this is Wilson's (1927) bound. It fades as the sample shows its own noise.
    """
    seen = min(np.count_nonzero(totals), np.count_nonzero(counts - totals))
    return float(REACH**2 / (np.count_nonzero(counts) + REACH**2) / (1 + seen))


class OfItems(Summary):
    """A summary that needs the items themselves, and not just their total."""

    width = 3

    def __init__(self, quantity: Expression, lists: ListStore) -> None:
        super().__init__(quantity)
        self._lists = lists
        self._remembered_fit = lru_cache(_MOST_FITS)(self._fit_to_bytes)

    def cells(self, term: Term) -> list[float]:
        key = self._lists.add(term) if isinstance(term, np.ndarray) and len(term) > 1 else -1
        return [*super().cells(term), key]

    def items(self, columns: Floats) -> Items:
        """Give the items of some replications."""
        counts = self.counts(columns).astype(np.int64)
        if counts.max(initial=0) <= 1:
            return Items(self.totals(columns)[counts > 0], counts)
        return Items(np.concatenate([self._list_of(row) for row in columns]), counts)

    def _list_of(self, row: Floats) -> Floats:
        if row[_COUNT] > 1:
            return self._lists[int(row[_KEY])]
        return np.full(int(row[_COUNT]), row[_TOTAL])

    def fit(self, columns: Floats) -> Fit:
        return self._remembered_fit(columns.tobytes())

    def _fit_to_bytes(self, columns: bytes) -> Fit:
        items = self.items(np.frombuffer(columns).reshape(-1, self.width))
        return self._fit(items) if len(items.values) else Fit(math.nan, np.zeros(len(items.counts)))

    @abstractmethod
    def _fit(self, items: Items) -> Fit:
        """Sum up one or more items."""

    def extremes(self, columns: Floats) -> tuple[float, float]:
        if not self.pools(columns):
            return extremes_of(self.totals(columns))
        lows, highs = zip(*(extremes_of(self._list_of(row)) for row in columns), strict=True)
        return min(lows), max(highs)


class Deviation(OfItems):
    """The standard deviation of all the items."""

    def _fit(self, items: Items) -> Fit:
        # Working from the first item keeps the deviation of equal items at exactly zero.
        shifted = items.values - items.values[0]
        squares = items.totals((shifted - shifted.mean()) ** 2)
        deviation = math.sqrt(squares.sum() / max(1, len(shifted) - 1))
        least_count = _count_to_carry(items.counts > 0) / TUNING.share_carrying_a_deviation
        if not deviation:
            return Fit(0.0, np.zeros(len(squares)), least_count)
        influences = items.influences(squares) / (2 * deviation)
        return Fit(deviation, influences, least_count, _unseen_extremes(influences))

    def extremes(self, columns: Floats) -> tuple[float, float]:
        return 0.0, math.inf


def _unseen_extremes(influences: Floats) -> float:
    """Give how far an estimate would move with three more replications like the most extreme one.

    Under a long tail, most samples understate both a deviation and its own noise. By the rule of
    three, a sample may well have missed outcomes that come three times in its size.
    """
    return float(3 * influences.max() / len(influences))


class OfATail(OfItems):
    """A summary of the items beyond the quantile at some ``level``."""

    def __init__(self, quantity: Expression, lists: ListStore, level: float) -> None:
        super().__init__(quantity, lists)
        self.level = level
        #: Whether the tail is that of the highest items.
        self.is_upper = level > 0.5
        #: The share of the items that lies in the tail.
        self.share = 1 - level if self.is_upper else level

    def _in_tail(self, items: Items, quantile: float) -> Floats:
        """Count each replication's items in the tail, with or without those that tie with its edge.

        The count is taken that is nearer to the tail's share, unless it is none or all.
        """
        beyond = items.values > quantile if self.is_upper else items.values < quantile
        strictly = items.totals(beyond)
        with_ties = strictly + items.totals(items.values == quantile)
        wanted = self.share * len(items.values)
        is_nearer = with_ties.sum() - wanted < wanted - strictly.sum()
        is_all = with_ties.sum() == len(items.values)
        return with_ties if (is_nearer and not is_all) or not strictly.any() else strictly

    def _least_count(self, items: Items, in_tail: Floats) -> float:
        """Give how many replications it takes for ``ENOUGH`` of them to carry the tail.

        For single numbers that is ``ENOUGH`` over the tail's share, whatever their values are.
        It is always a large sample, since a few lists that all went well show an even tail.
        """
        counted_share = in_tail.sum() / len(items.values)
        return max(LARGE_SAMPLE, _count_to_carry(in_tail) * counted_share / self.share)


class Quantile(OfATail):
    """The least item that the share ``level`` of the items does not exceed.

    The density at the quantile is not estimated. As in Woodruff (1952), a confidence interval for
    the share of the items below it is turned into a *window* of items, whose width gives the slope
    1 / f. That slope is 0 where many items are equal, and large at a gap between them.
    """

    def _fit(self, items: Items) -> Fit:
        quantile = _quantile(items.values, self.level)
        in_tail = self._in_tail(items, quantile)
        on_share, error = self._noise_of_the_share(items, in_tail)
        half_width = WINDOW * error
        window = _between(items.values, self.level - half_width, self.level + half_width)
        slope = max(window[-1] - quantile, quantile - window[0]) / half_width
        influences = slope * (on_share if self.is_upper else -on_share)
        return Fit(quantile, influences, self._least_count(items, in_tail), _widest_step(window))

    def window(self, columns: Floats, reach: float) -> tuple[float, float]:
        """Give the items that lie ``reach`` standard errors of the share from the quantile."""
        items = self.items(columns)
        in_tail = self._in_tail(items, self.fit(columns).estimate)
        _, error = self._noise_of_the_share(items, in_tail)
        low = _quantile(items.values, self.level - reach * error)
        high = _quantile(items.values, self.level + reach * error)
        return low, high

    def _noise_of_the_share(self, items: Items, in_tail: Floats) -> tuple[Floats, float]:
        """Give each replication's influence on the share in the tail, and its standard error."""
        on_share = items.influences(in_tail)
        share = in_tail.sum() / len(items.values)
        if share < 1:
            # Ties make the share that was counted differ from the one that is asked for.
            on_share *= math.sqrt(self.share * (1 - self.share) / (share * (1 - share)))
        error = on_share.std() / math.sqrt(len(on_share))
        return on_share, max(float(error), 1 / len(items.values))


class TailMean(OfATail):
    """The conditional value at risk, in the form of Rockafellar and Uryasev (2002).

    That form takes just the tail's share of the items, also where some of them tie with its edge.
    """

    def _fit(self, items: Items) -> Fit:
        sign = 1 if self.is_upper else -1
        quantile = _quantile(items.values, self.level)
        excesses = items.totals((sign * (items.values - quantile)).clip(0))
        scale = sign / self.share
        estimate = quantile + scale * excesses.sum() / len(items.values)
        least_count = self._least_count(items, self._in_tail(items, quantile))
        return Fit(float(estimate), scale * items.influences(excesses), least_count)


def extremes_of(values: Floats) -> tuple[float, float]:
    """Give the least and the greatest of some values, of which there may be none."""
    return float(values.min(initial=math.inf)), float(values.max(initial=-math.inf))


def _count_to_carry(amounts: Floats | NDArray[np.bool_]) -> float:
    """Give how many replications it takes for ``ENOUGH`` of them to carry the sum of some amounts.

    Of n replications, (Σa)² / Σa² carry it. This is Kish's (1965) effective sample size.
    """
    shares = amounts / amounts.sum()
    return float(ENOUGH * len(amounts) * (shares**2).sum())


def _rank(count: int, level: float) -> int:
    """Give the position of a quantile among ``count`` sorted items."""
    return min(max(math.ceil(count * level * (1 - _ROUNDING)), 1), count) - 1


def _quantile(values: Floats, level: float) -> float:
    rank = _rank(len(values), level)
    return float(np.partition(values, rank)[rank])


def _between(values: Floats, low: float, high: float) -> Floats:
    """Give the sorted items from the quantile at one level to that at another."""
    first = _rank(len(values), low)
    last = _rank(len(values), high)
    return np.sort(np.partition(values, [first, last])[first : last + 1])


def _widest_step(window: Floats) -> float:
    """Give the widest gap between sorted items, if it is a step of the distribution itself.

    Among k items of a smooth distribution, the widest gap is about ln k mean gaps, and it passes
    ln k + c of them with a probability of e^(−c).
    """
    gaps = np.diff(window)
    if not len(gaps):
        return 0.0
    by_chance = (math.log(len(gaps)) + REACH**2 / 2) * gaps.mean()
    return float(gaps.max()) if gaps.max() > by_chance else 0.0
