"""Pseudo-values for a standard deviation, a quantile or a tail's mean, from single replications.

Most designs of a search have too few replications to show such a statistic. So each borrows from
its neighbours. Regressions over all the designs give its *location*, its *scale*, and the length of
its lists. The good designs' items give a common shape, and ``influence.py`` corrects for how a
design departs from all that. The measure's own process is then fitted to the result.

A replication is located by its *anchor*. That is its number or, if it gives a list, the list's own
quantile or mean. The location is the expected anchor, and the scale is its expected deviation.
"""

import math
from dataclasses import replace

import numpy as np

from nestopt.problem.goals import Measure
from nestopt.problem.goals.statistics import Deviation, Items, Summary, TailMean
from nestopt.problem.goals.statistics.items import LARGEST
from nestopt.problem.goals.statistics.summaries import OfATail, OfItems
from nestopt.problem.space.nodes import Floats, Mask, Points
from nestopt.search.surrogate.fitter import Fitter
from nestopt.search.surrogate.influence import (
    ITEMS_IN_A_TAIL,
    Shape,
    blended_influence,
    exact_influence,
)
from nestopt.search.surrogate.observations import Observations
from nestopt.search.surrogate.regression import Regression

# A regression may predict 0 or less. What is divided by is at least this share of its usual size.
_LEAST_SHARE = 0.25
# This bounds the time that the quantiles of a shape take.
_MOST_ITEMS_IN_A_SHAPE = 50_000


class StatisticModel:
    """Turns the replications of a search into losses in a measure that ``needs_items``."""

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self._models: list[SummaryModel] = []

    def losses(self, observations: Observations, fitter: Fitter) -> Floats:
        """Give each replication's pseudo-value, by the delta method around its design's models."""
        measure = self._measure
        statistic = measure.statistic
        parts = statistic.split(measure.columns(observations.each_replication()))
        self._models = self._models or self._new_models(parts)
        is_linear = statistic.formula.is_linear(
            [number for number, summary in enumerate(statistic.summaries) if not summary.is_exact]
        )
        pairs = []
        for summary, model, columns in zip(statistic.summaries, self._models, parts, strict=True):
            is_a_number = not (isinstance(summary, OfItems) or summary.pools(columns))
            if is_a_number and (is_linear or summary.is_exact):
                pairs.append((summary.totals(columns), summary.totals(columns)))
            else:
                pairs.append(model.estimates_and_pseudo_values(columns, observations, fitter))
        estimates, pseudo_values = map(np.array, zip(*pairs, strict=True))

        value, gradient = statistic.combine(estimates)
        with np.errstate(all="ignore"):
            losses = measure.sign * (value + (gradient * (pseudo_values - estimates)).sum(axis=0))
        has_value = np.isfinite(losses)
        if not has_value.any():
            return np.zeros(len(losses))
        return np.where(has_value, losses, LARGEST).clip(-LARGEST, LARGEST)

    def _new_models(self, parts: list[Floats]) -> list["SummaryModel"]:
        """Give each summary the unit and the sign that it has in the measure, by a first guess."""
        measure = self._measure
        summaries = measure.statistic.summaries
        guesses = [summary.fit(own).estimate for summary, own in zip(summaries, parts, strict=True)]
        models = []
        slopes = measure.statistic.combine(np.array(guesses)).gradient
        for summary, slope in zip(summaries, slopes, strict=True):
            slope = float(slope) if math.isfinite(slope) and slope else 1.0
            sign = measure.sign if slope > 0 else -measure.sign
            own = replace(measure, sign=sign, unit=measure.unit / abs(slope))
            models.append(SummaryModel(summary, own))
        return models


class SummaryModel:
    """The location, the scale and the length of list that one summary finds at each design."""

    def __init__(self, summary: Summary, measure: Measure) -> None:
        self._summary = summary
        self._sign = measure.sign
        self._location = Regression(measure)
        self._scale = Regression(measure)
        self._length = Regression(replace(measure, unit=1.0))
        self._sketches: dict[bytes, tuple[float, Floats]] = {}

    def estimates_and_pseudo_values(
        self, columns: Floats, observations: Observations, fitter: Fitter
    ) -> tuple[Floats, Floats]:
        """Give each replication what the models expect of its design, and its pseudo-value."""
        summary = self._summary
        lengths = summary.counts(columns)
        has_items = lengths > 0
        if not has_items.any():
            return np.full(len(columns), np.nan), np.full(len(columns), np.nan)
        is_good = _of_good_designs(observations, fitter, has_items)
        anchors, items = self._anchors_and_items(columns)
        anchors[~has_items] = np.median(anchors[is_good])

        locations = self._sign * self._location.expected(self._sign * anchors, observations, fitter)
        residuals = self._below_penalties(items.values) - locations.repeat(items.counts)
        if isinstance(summary, Deviation):
            sizes = np.sqrt(items.totals(residuals**2) / items.counts.clip(1))
        else:
            sizes = np.abs(self._below_penalties(anchors) - locations)
        sizes[~has_items] = sizes[is_good].mean()
        if not (sizes.any() or summary.pools(columns)):
            # There is no noise.
            exact = sizes if isinstance(summary, Deviation) else anchors
            return exact, exact

        scales = np.ones(len(sizes))
        if isinstance(summary, OfItems):
            scales = _positive(self._scale.expected(sizes, observations, fitter), sizes[is_good])
        standardised = residuals / scales.repeat(items.counts)
        usual = _positive(self._length.expected(lengths, observations, fitter), lengths[is_good])
        # The items of a list of the usual length weigh 1 in all, however few its sketch has.
        weights = (lengths / usual / items.counts.clip(1)).repeat(items.counts)
        in_the_shape = _within_the_size(is_good, items).repeat(items.counts)
        shape = Shape.of(standardised[in_the_shape], weights[in_the_shape])

        if summary.pools(columns) or not isinstance(summary, OfItems):
            influence = exact_influence(summary, shape)
        elif isinstance(summary, TailMean) and _seem_screened(observations):
            # Each seed counts once, however many designs it has served.
            shares = 1 / _block_sizes(observations).repeat(items.counts)[in_the_shape]
            of_seeds = Shape.of(shape.items, shape.weights * shares)
            influence = blended_influence(summary, of_seeds, _seeds(observations), fitter.tuning)
            if (shares < 1).any():
                # Designs are compared within blocks, where the tail has more than its share.
                shape = Shape.of(shape.items, shape.weights * (1 - shares))
                influence = influence.for_a_sample(shape)
        else:
            influence = blended_influence(summary, shape, _seeds(observations), fitter.tuning)
        departures = influence.function(standardised) - shape.mean(influence.function(shape.items))
        corrections = scales * items.totals(weights * departures)
        estimates = scales * influence.value
        if isinstance(summary, Deviation):
            return estimates, estimates + corrections
        estimates += locations
        is_a_penalty = self._below_penalties(anchors) != anchors
        return estimates, np.where(is_a_penalty, anchors, estimates + corrections)

    def _below_penalties(self, values: Floats) -> Floats:
        """Cut off values such as 1e30, which would swamp the shape and the scale."""
        return np.asarray(self._sign * (self._sign * values).clip(max=self._location.ceiling))

    def _anchors_and_items(self, columns: Floats) -> tuple[Floats, Items]:
        """Give the number by which each replication is located, and a sketch of its items."""
        summary = self._summary
        counts = summary.counts(columns)
        if not (isinstance(summary, OfItems) and summary.pools(columns)):
            means = summary.totals(columns) / counts.clip(1)
            return means, Items(means[counts > 0], (counts > 0).astype(np.int64))
        earlier = self._sketches
        keys = [row.tobytes() for row in columns]
        self._sketches = {
            key: earlier.get(key) or _sketch(summary, summary.items(row[None]).values)
            for key, row in zip(keys, columns, strict=True)
        }
        anchors, sketches = zip(*(self._sketches[key] for key in keys), strict=True)
        sizes = np.array([len(sketch) for sketch in sketches])
        return np.array(anchors), Items(np.concatenate(sketches), sizes)


def _sketch(summary: OfItems, values: Floats) -> tuple[float, Floats]:
    """Give a list's anchor, and a few items that stand for it, so that its length costs no time.

    For a tail, those are its own quantile and the means of equal slices of the sorted list. For a
    deviation, they are its mean and two items with its mean and its variance.
    """
    if not len(values):
        return math.nan, values
    if not isinstance(summary, OfATail):
        return float(values.mean()), values.mean() + values.std() * np.array([-1, 1])
    anchor = float(np.quantile(values, summary.level))
    size = math.ceil(ITEMS_IN_A_TAIL / summary.share)
    if len(values) <= size:
        return anchor, values
    sums = np.append(0, np.cumsum(np.sort(values)))
    edges = np.linspace(0, len(values), size + 1)
    return anchor, np.diff(np.interp(edges, np.arange(len(sums)), sums)) / np.diff(edges)


def _of_good_designs(observations: Observations, fitter: Fitter, has_items: Mask) -> Mask:
    """Tell which replications have items, and belong to the good designs among those."""
    merits = fitter.merits[fitter.index.numbers].repeat(observations.counts)
    return has_items & (merits <= np.quantile(merits[has_items], fitter.tuning.good_share))


def _within_the_size(is_good: Mask, items: Items) -> Mask:
    """Thin out some replications evenly, until a shape can hold their items."""
    step = math.ceil(items.counts[is_good].sum() / _MOST_ITEMS_IN_A_SHAPE)
    chosen = np.zeros(len(is_good), bool)
    chosen[np.flatnonzero(is_good)[::step]] = True
    return chosen


def _positive(expected: Floats, usual: Floats) -> Floats:
    return np.maximum(expected, _LEAST_SHARE * usual.mean() or 1.0)


def _seem_screened(observations: Observations) -> bool:
    """Tell whether most blocks have just one design, as they do where seeds are screened."""
    _, sizes = np.unique(observations.blocks, return_counts=True)
    return bool(np.median(sizes) == 1)


def _block_sizes(observations: Observations) -> Points:
    """Give each replication the number of rows in its block."""
    _, blocks, sizes = np.unique(observations.blocks, return_inverse=True, return_counts=True)
    return sizes[blocks].repeat(observations.counts)


def _seeds(observations: Observations) -> int:
    """Count the different seeds. A block has those of its longest row."""
    blocks = np.unique(observations.blocks, return_inverse=True)[1]
    longest = np.zeros(blocks.max() + 1, np.int64)
    np.maximum.at(longest, blocks, observations.counts)
    return int(longest.sum())
