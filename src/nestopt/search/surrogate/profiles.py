"""Features of a vector, by which a model can learn that neighbouring items act alike.

Each matrix of features is a linear kernel with a fitted weight, beside the kernels that treat every
item as a variable of its own. If the items are unrelated, these weights fall to nothing.

    slopes      the effect of an item changes slowly along the vector
    roughness   a difference between neighbours has a cost, which also changes slowly along it
    local sums  the mean depends on sums over a few neighbours, or over all the items so far

A coefficient that changes slowly is a random walk along the vector, so its k-th cosine wave has an
amplitude of 1 / (k + 1).

Notation: n designs, a vector of m items, and w windows.
    values   (n, m)  the items, each from 0 to 1, or at one of two adjacent levels
    windows  (m, w)  the weight of each item in each local sum
"""

from functools import cache

import numpy as np

from nestopt.problem.space.nodes import Floats

# These bound the work: the waves of a coefficient, and the windows of one width.
_MAX_WAVES = 16
_MAX_WINDOWS = 32
# Windows of widths in this ratio overlap enough to stand for those in between.
_WIDTH_RATIO = 3


class ProfileTransform:
    """The features of one vector, whose items have a ``centre`` and a ``scale`` in good designs."""

    def __init__(self, centre: Floats, scale: Floats) -> None:
        self._centre = centre
        # All items share a scale, since a unit counts the same in each of a local sum.
        self._variance = float(np.mean(scale**2))
        self._typical_roughness = 2 * self._variance + float(np.mean(np.diff(centre) ** 2))

    def slopes(self, values: Floats) -> Floats:
        """Give the features of an effect that is linear in the items."""
        return self._standard(values) @ _waves(values.shape[1])

    def roughness(self, values: Floats) -> Floats:
        """Give the features of an effect that is linear in the squared steps between items."""
        squares = np.diff(values) ** 2 / self._typical_roughness - 1
        return squares @ _waves(squares.shape[1])

    def local_sums(self, values: Floats) -> Floats:
        """Give the sums over the windows, each with about the spread of a standardised number."""
        return self._standard(values) @ _windows(values.shape[1])

    def _standard(self, values: Floats) -> Floats:
        return np.asarray((values - self._centre) / self._variance**0.5)


@cache
def _waves(length: int) -> Floats:
    """Give a column for each cosine wave along a vector, so that their squares add up to 1."""
    frequencies = np.arange(min(length, _MAX_WAVES))
    angles = np.pi * np.outer(np.arange(length) + 0.5, frequencies) / length
    waves = np.cos(angles) / (frequencies + 1)
    return np.asarray(waves / np.linalg.norm(waves))


@cache
def _windows(length: int) -> Floats:
    """Give windows of length 1: some that decay on both sides, and some that reach back to 0."""
    places = np.arange(length)
    least_stride = 1 + length // _MAX_WINDOWS
    windows = [places[:, None] <= places[::-1][:: 2 * least_stride]]
    width = 1
    while _WIDTH_RATIO * width <= length:
        centres = places[width // 2 :: max(width, least_stride)]
        windows.append(np.exp(-np.abs(places[:, None] - centres) / width))
        width *= _WIDTH_RATIO
    stacked = np.hstack(windows)
    return np.asarray(stacked / np.linalg.norm(stacked, axis=0))
