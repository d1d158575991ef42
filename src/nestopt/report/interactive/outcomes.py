"""The single outcomes of a design, from which the page draws its distribution.

An outcome is what one replication gave, or one item of a list that a statistic pools. It is never a
pseudo-value. Scenarios are kept apart, since a search does not run them in proportion.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nestopt.journal.blocks import design_hash
from nestopt.problem.expressions.formulas import Floats
from nestopt.problem.goals import Measure
from nestopt.problem.goals.statistics.items import LARGEST
from nestopt.problem.goals.statistics.summaries import OfItems, Summary
from nestopt.problem.theta import Theta
from nestopt.report.designs import Numbers
from nestopt.report.quantities import Quantity
from nestopt.report.snapshot import Snapshot
from nestopt.result.summary.figures import format_count, label_of, unit_of

_MOST_QUANTITIES = 12
# More distinct outcomes than this are counted on a grid of at least as many cells.
_MOST_DISTINCT = 200
_DIGITS = 9


@dataclass(frozen=True)
class Source:
    """A quantity that has outcomes. ``read`` gives those of the replications with some numbers."""

    title: str
    read: Callable[[Numbers], Floats]


class Outcomes:
    """Finds the outcomes of any design in a snapshot, for each of its ``sources``."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self.sources = {} if snapshot.deterministic else _sources(snapshot)
        self._by_place = np.argsort(snapshot.places, kind="stable")
        self._ends = np.cumsum(snapshot.by_theta.counts)
        self._place_of = {key: place for place, key in enumerate(snapshot.by_theta.hashes.tolist())}

    def places(self, design: Theta) -> Iterator[int | None]:
        """Give the design's place in ``by_theta`` in each scenario, or None where it has none."""
        for index in range(self._snapshot.goal.round_size):
            yield self._place_of.get(design_hash(self._snapshot.scenarios.theta(design, index)))

    def at(self, place: int | None) -> dict[str, Any]:
        """Give the tally of each source at a place, and the words for how many there are."""
        if place is None:
            return {"size": "not run", "tallies": {}}
        by_theta = self._snapshot.by_theta
        end = self._ends[place]
        replications = self._by_place[end - by_theta.counts[place] : end]
        tallies = {key: tally(source.read(replications)) for key, source in self.sources.items()}
        worked = int(by_theta.counts[place] - by_theta.failed[place])
        return {"size": format_count(worked), "tallies": tallies}


def tally(outcomes: Floats) -> tuple[list[float], list[int]]:
    """Give some values in rising order, and how many outcomes each stands for.

    Many outcomes are moved to the middles of the cells of a decimal grid. That changes no count in
    a histogram whose bins have round edges, and loses no rare outcome.
    """
    finite = outcomes[np.isfinite(outcomes)].clip(-LARGEST, LARGEST)
    values, counts = np.unique(finite, return_counts=True)
    if len(values) > _MOST_DISTINCT:
        step = 10.0 ** math.floor(math.log10((values[-1] - values[0]) / _MOST_DISTINCT))
        cells, counts = np.unique(np.floor(finite / step), return_counts=True)
        values = (cells + 0.5) * step
    return [float(f"{value:.{_DIGITS}g}") for value in values.tolist()], counts.tolist()


def _sources(snapshot: Snapshot) -> dict[str, Source]:
    """List by their text what the goal's statistics sum up, and then the other numeric outputs."""
    sources = {}
    for measure in snapshot.goal.in_one_scenario().measures:
        columns = measure.statistic.split(measure.columns(snapshot.samples))
        for summary, own in zip(measure.statistic.summaries, columns, strict=True):
            text = _text_of(summary, measure)
            # Of a mean and a tail of one list, the tail has the items.
            if text is not None and (text not in sources or isinstance(summary, OfItems)):
                title = _title(snapshot, text) + _remark_on_lists(summary, own)
                sources[text] = Source(title, partial(_outcomes_of, summary, own))
    for name in snapshot.designs.outputs:
        if name not in sources and len(sources) < _MOST_QUANTITIES:
            sources[name] = Source(_title(snapshot, name), snapshot.values_of(name).take)
    return sources


def _text_of(summary: Summary, measure: Measure) -> str | None:
    """Spell what a summary sums up, if that has noise and is an output or the whole measure."""
    if summary.is_exact:
        return None
    if summary.quantity.is_a_name:
        return summary.quantity.names[0]
    is_the_whole = measure.is_an_average and measure.statistic.formula.is_a_leaf
    return measure.expression.text if is_the_whole else None


def _title(snapshot: Snapshot, text: str) -> str:
    for quantity in snapshot.quantities.objectives:
        if quantity.text == text:
            return quantity.title
    labels = snapshot.history.labels
    return Quantity(text, label_of(labels, text), unit_of(labels, text), matters=1).title


def _remark_on_lists(summary: Summary, columns: Floats) -> str:
    if not summary.pools(columns):
        return ""
    return ", item by item" if isinstance(summary, OfItems) else ", averaged in each replication"


def _outcomes_of(summary: Summary, columns: Floats, replications: Numbers) -> Floats:
    own = columns[replications]
    own = own[~np.isnan(own[:, 0])]
    if isinstance(summary, OfItems):
        return summary.items(own).values
    counts = summary.counts(own)
    return summary.totals(own)[counts > 0] / counts[counts > 0]
