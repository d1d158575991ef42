"""As many of a journal's designs as a chart can show, and which of them are the good ones."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.theta import Theta
from nestopt.report.snapshot import Snapshot
from nestopt.result import Front

_LEADERS, _OTHERS = 120, 560
# The good designs are this share of all, within these counts.
_GOOD_SHARE, _LEAST_GOOD, _MOST_GOOD = 0.4, 20, 120
# So is any within this many indifferences or tolerances.
_NEAR = 5
_MOST_ON_A_FRONT = 60


@dataclass(frozen=True)
class Sample:
    """The designs at ``places``, of the ``total`` that gave a value.

    ``good``, ``breaking`` and ``distances`` have an entry for each design: whether it is among the
    good ones, whether it seems to break a limit, and how far it is from the answer.
    """

    places: NDArray[np.int64]
    thetas: list[Theta]
    good: NDArray[np.bool_]
    breaking: NDArray[np.bool_]
    total: int
    distances: NDArray[np.float64]


def take_sample(snapshot: Snapshot, leaders: int = _LEADERS, others: int = _OTHERS) -> Sample:
    """Pick so many ``leaders`` by figure, as many by replications, and ``others`` at random."""
    designs = snapshot.designs
    worked = np.flatnonzero(np.isfinite(designs.means))
    distances, good = np.full(len(designs.means), np.inf), np.zeros(len(designs.means), bool)
    if len(worked):
        distances[worked] = _distances(snapshot, worked)
        good[worked] = distances[worked] <= _edge(distances[worked])
    picks = (
        worked[np.argsort(distances[worked])[:leaders]],
        np.argsort(-designs.counts, kind="stable")[:leaders],
        np.random.default_rng(0).permutation(worked)[:others],
    )
    places = np.unique(np.concatenate(picks))
    breaking = excesses(snapshot)[places] > 0
    thetas = list(snapshot.thetas(places))
    return Sample(places, thetas, good[places], breaking, len(worked), distances[places])


def excesses(snapshot: Snapshot) -> NDArray[np.float64]:
    """Give by how many tolerances each design's averages break its worst limit, or 0."""
    goal = snapshot.goal
    worst = np.zeros(len(snapshot.designs.means))
    means = snapshot.designs.measures[len(goal.objectives) :]
    for limit, own in zip(goal.limits, means, strict=True):
        worst = np.fmax(worst, (limit.sign * own - limit.threshold) / limit.unit)
    return worst


def _distances(snapshot: Snapshot, worked: NDArray[np.int64]) -> NDArray[np.float64]:
    """Give how far designs are from the answer, or from a front, in indifferences or tolerances."""
    goal = snapshot.goal
    excess = excesses(snapshot)[worked]
    objectives = zip(goal.objectives, snapshot.designs.measures, strict=False)
    with np.errstate(all="ignore"):
        losses = np.column_stack([o.sign * means[worked] / o.unit for o, means in objectives])
        losses = np.nan_to_num(losses).clip(-1e300, 1e300)
    behind = np.full(len(worked), np.inf)
    for target in _targets(snapshot, losses[excess <= excess.min()]):
        # What is far cheaper than the answer to a study with limits is far from meeting them.
        gaps = abs(losses - target) if goal.limits and not goal.is_front else losses - target
        behind = np.minimum(behind, gaps.max(axis=1))
    return np.where(excess > excess.min(), np.maximum(behind, excess - excess.min()), behind)


def _targets(snapshot: Snapshot, losses: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """Give the losses of the answer, or else those among some that no other beats."""
    objectives = snapshot.goal.objectives
    result = snapshot.result
    if isinstance(result, Front):
        return [
            np.array([o.sign * design.outputs[o.text].mean / o.unit for o in objectives])
            for design in result.designs
        ]
    if snapshot.leader is not None:
        loss = objectives[0].sign * snapshot.leader.mean / objectives[0].unit
        return [np.clip([loss], -1e300, 1e300)]
    found: list[NDArray[np.float64]] = []
    while len(losses) and len(found) < _MOST_ON_A_FRONT:
        found.append(losses[losses.sum(axis=1).argmin()])
        losses = losses[(losses < found[-1] - 1).any(axis=1)]
    return found


def _edge(distances: NDArray[np.float64]) -> float:
    """Give the greatest distance of a good design. A dreadful one is not good even among few."""
    ranked = np.sort(distances)
    count = int(np.clip(_GOOD_SHARE * len(ranked), _LEAST_GOOD, _MOST_GOOD))
    fence = 3 * np.quantile(ranked, 0.9, method="lower")
    # As far behind as luck has put others ahead, or the answer would look like one of the worst.
    luck = -np.quantile(ranked, 0.02, method="higher")
    return float(max(_NEAR, luck, min(ranked[:count][-1], fence)))
