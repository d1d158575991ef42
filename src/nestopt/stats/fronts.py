"""Points of which less is better in every column: which are on the front, and a few to show it."""

import numpy as np
from numpy.typing import NDArray

from nestopt.stats.special import Floats

Rows = NDArray[np.int64]

# The hypervolume is counted on about so many cells in all, which reach this far past the front.
_CELLS, _MARGIN = 60_000, 0.15


def lags(points: Floats, front: Floats) -> Floats:
    """Give by how much some member of ``front`` beats each point in every column at once.

    It is below 0 for a point that no member matches, by as much as the nearest falls short.
    """
    return np.asarray((points[:, None, :] - front).min(axis=2).max(axis=1))


def undominated(points: Floats) -> Rows:
    """Give the rows that no other matches, in order of their sums. Of equals, the first counts."""
    waiting, kept = points.sum(axis=1).argsort(kind="stable"), []
    while len(waiting):
        kept.append(waiting[0])
        waiting = waiting[(points[waiting] < points[waiting[0]]).any(axis=1)]
    return np.array(kept, np.int64)


def corners(front: Floats, within: float) -> Rows:
    """Give each column's best row, passing over what little the last ``within`` of it buys."""
    spans = np.ptp(front, axis=0) + within + 1e-9
    totals = (front / spans).sum(axis=1)
    near = (front <= front.min(axis=0) + within).T
    return np.array([np.where(own, totals, np.inf).argmin() for own in near], np.int64)


def representatives(draws: Floats, most: int, within: float) -> Rows:
    """Choose rows that span a front, given some draws of where each row may truly lie.

    First come its corners, then the rows that add the most expected hypervolume. It stops at
    ``most``, or once the chosen match every row to ``within``.
    """
    means = draws.mean(axis=0)
    front = undominated(means)
    chosen = list(dict.fromkeys(front[corners(means[front], within)].tolist()))
    # What all rows share in a draw moves the whole front, and tells none from another.
    draws = draws - (draws - means)[:, front].mean(axis=1, keepdims=True)
    ends = np.array([own[corners(own, within)] for own in draws])
    low, high = ends.min(axis=(0, 1)), ends.max(axis=1).mean(axis=0)
    steps = round((_CELLS / len(draws)) ** (1 / len(low)))
    axes = np.linspace(low, high + _MARGIN * (high - low) + within, steps).T
    cells = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(low))
    covers = np.ones((len(means), len(draws), len(cells)), bool)
    for column, ticks in zip(draws.T, cells.T, strict=True):
        covers &= column[:, :, None] <= ticks
    covers = covers.reshape(len(means), -1)
    while len(chosen) < most:
        short = np.mean([-lags(own, own[chosen]).clip(max=0) for own in draws], axis=0)
        if not (unmatched := short > within).any():
            break
        added = covers[:, ~covers[chosen].any(axis=0)].sum(axis=1) + short / short.max()
        chosen.append(int(np.where(unmatched, added, -1).argmax()))
    return np.array(chosen[:most], np.int64)


def spread_order(front: Floats, first: int) -> Rows:
    """Order the rows of a front from ``first`` on, each as far as can be from those before it."""
    scaled = front / (np.ptp(front, axis=0) + 1e-9)
    order, nearest = [first], np.full(len(front), np.inf)
    for _ in range(len(front) - 1):
        nearest = np.minimum(nearest, np.linalg.norm(scaled - scaled[order[-1]], axis=1))
        nearest[order[-1]] = -1
        order.append(int(nearest.round(6).argmax()))
    return np.array(order, np.int64)
