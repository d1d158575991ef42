"""The designs that the page lists, each with its standing and the source of its figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from nestopt.journal.blocks import design_hash
from nestopt.problem.space.flat import flat_names
from nestopt.problem.theta import Theta
from nestopt.records import Baseline, Finalist
from nestopt.report.design_charts import breaking_label, chosen_label
from nestopt.report.sample import Sample, take_sample
from nestopt.report.snapshot import Snapshot

Role: TypeAlias = Literal["chosen", "today", "finalist", "plain", "breaking", "unknown"]

# Bounds on the size of the page. A study with many columns has fewer rows.
_MOST_DESIGNS = 5000
_LEAST_DESIGNS = 200
_MOST_CELLS = 100_000
_ROLES: tuple[Role, ...] = ("chosen", "today", "finalist", "plain", "breaking", "unknown")


@dataclass(frozen=True)
class Row:
    """One design.

    Attributes:
        theta: The design.
        place: Its place in the snapshot's ``designs``, or None if the journal has no run of it.
        role: How it is marked.
        is_good: Whether a chart that is close up on the good designs must hold it.
        record: The run's own figures for it, which take the place of its plain averages.
    """

    theta: Theta
    place: int | None
    role: Role
    is_good: bool
    record: Finalist | Baseline | None = None


def rows_of(snapshot: Snapshot) -> list[Row]:
    """List the designs that the run has singled out, and then the others from the best down."""
    rows: dict[int, Row] = {}
    for role, record in _singled_out(snapshot):
        key = design_hash(record.theta)
        places = np.flatnonzero(snapshot.designs.hashes == key).tolist()
        rows.setdefault(key, Row(record.theta, next(iter(places), None), role, True, record))

    sample = _sample(snapshot)
    leaders = _seeming_front(snapshot, sample)
    for number in _best_first(snapshot, sample):
        place = int(sample.places[number])
        role = "chosen" if number in leaders else _role_by_figures(snapshot, sample, number)
        is_good = role == "chosen" or bool(sample.good[number])
        row = Row(sample.thetas[number], place, role, is_good)
        rows.setdefault(int(snapshot.designs.hashes[place]), row)
    return sorted(rows.values(), key=lambda row: _ROLES.index(row.role))


def _singled_out(snapshot: Snapshot) -> Iterator[tuple[Role, Finalist | Baseline]]:
    for design in snapshot.chosen:
        yield "chosen", design
    if snapshot.today is not None:
        yield "today", snapshot.today
    for finalist in snapshot.finalists:
        yield "finalist", finalist


def _sample(snapshot: Snapshot) -> Sample:
    """Take every design if the page has room, and otherwise what the static report would."""
    width = len(flat_names(snapshot.variables, snapshot.lengths)) + len(snapshot.columns())
    width += len(snapshot.scenarios)
    room = int(np.clip(_MOST_CELLS // width, _LEAST_DESIGNS, _MOST_DESIGNS))
    if len(snapshot.designs.counts) <= room:
        return take_sample(snapshot, leaders=room, others=0)
    return take_sample(snapshot, leaders=room // 3, others=room // 3)


def _best_first(snapshot: Snapshot, sample: Sample) -> list[int]:
    """Order a sample by its objective, or by how near it is to a front or to meeting the limits."""
    ranks = sample.distances
    if not snapshot.goal.is_front:
        losses = snapshot.goal.objectives[0].sign * snapshot.designs.means[sample.places]
        ranks = np.where(sample.breaking, ranks, losses)
    return list(np.argsort(ranks, kind="stable").tolist())


def _role_by_figures(snapshot: Snapshot, sample: Sample, number: int) -> Role:
    if np.isnan(snapshot.designs.means[sample.places[number]]):
        return "unknown"
    return "breaking" if sample.breaking[number] else "plain"


def _seeming_front(snapshot: Snapshot, sample: Sample) -> set[int]:
    """Until a trade-off has its result, number the designs whose estimates no other's beat."""
    if snapshot.result or not snapshot.goal.is_front:
        return set()
    pairs = zip(snapshot.goal.objectives, snapshot.designs.measures, strict=False)
    losses = np.column_stack([item.sign * means[sample.places] for item, means in pairs])
    left = np.flatnonzero(np.isfinite(losses).all(axis=1) & ~sample.breaking)
    # No design can beat one that comes before it in this order.
    left = left[np.lexsort(losses[left].T)]
    front = []
    while len(left):
        front.append(int(left[0]))
        left = left[(losses[left] < losses[left[0]]).any(axis=1)]
    return set(front)


def role_labels(snapshot: Snapshot) -> dict[Role, str]:
    """Give the words for each role, in the key to a chart."""
    chosen = chosen_label(snapshot)
    if snapshot.goal.is_front:
        chosen = "one to choose among" if snapshot.result else "seems to be on the front"
    return {
        "chosen": chosen,
        "today": "today's design",
        "finalist": "finalist",
        "plain": "a design",
        "breaking": breaking_label(snapshot),
        "unknown": "no figure",
    }


def basis_of(snapshot: Snapshot, row: Row) -> str:
    """Say what a design's figures rest on. Only fresh replications are free of selection bias."""
    if row.role == "unknown" or (row.record is not None and row.record.mean is None):
        return "–"
    if snapshot.deterministic:
        return "exact"
    return "final selection" if is_measured(snapshot, row) else "search estimate"


def is_measured(snapshot: Snapshot, row: Row) -> bool:
    """Tell whether a design's figures come from the fresh replications of a final selection."""
    has_selected = snapshot.result is not None and snapshot.result.confidence is not None
    return has_selected and row.record is not None and row.record.replications > 0
