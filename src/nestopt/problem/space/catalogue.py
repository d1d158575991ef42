"""A space given as a list of designs."""

import hashlib
import reprlib
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from nestopt._support.text import suggest
from nestopt.errors import ArgumentError
from nestopt.problem.space.boxes import Box, Layout
from nestopt.problem.space.domain import Domain, Features
from nestopt.problem.space.flat import check_items_have_own_names
from nestopt.problem.space.neighbourhood import MOST_FOR_A_VARIABLE, MOST_NEIGHBOURS, others_among
from nestopt.problem.space.nodes import Floats, Points
from nestopt.problem.space.values import (
    copy_theta,
    identity,
    is_number,
    ordered,
    places,
    plain_theta,
)
from nestopt.problem.theta import Theta, format_theta, theta_key

_NEAREST_KEPT = 512


class FeatureFinder:
    """Finds features in designs that come with no variables, from a sample of them."""

    def __init__(self, sample: Sequence[Theta]) -> None:
        flat = [_flatten(theta) for theta in sample]
        self._scales: dict[Hashable, np.ndarray] = {}
        self._labels: dict[Hashable, dict[Hashable, int]] = {}
        for key in dict.fromkeys(key for design in flat for key in design):
            values = [design.get(key) for design in flat]
            if all(map(is_number, values)):
                self._scales[key] = np.unique(np.array(values, float))
            else:
                self._labels[key] = {
                    v: i for i, v in enumerate(dict.fromkeys(map(identity, values)))
                }

    def features(self, thetas: Sequence[Theta]) -> Features:
        """Give numbers by their rank, and anything else as a label."""
        flat = [_flatten(theta) for theta in thetas]
        numbers = np.zeros((len(flat), len(self._scales)), order="F")
        labels = np.zeros((len(flat), len(self._labels)), np.int64, order="F")
        for column, (key, scale) in enumerate(self._scales.items()):
            values = [d[key] if is_number(d.get(key)) else scale[0] for d in flat]
            numbers[:, column] = np.interp(values, scale, np.linspace(0, 1, len(scale)))
        for column, (key, known) in enumerate(self._labels.items()):
            labels[:, column] = [known.get(identity(design.get(key)), -1) for design in flat]
        return Features(numbers, labels)


def _flatten(theta: Theta) -> dict[Hashable, Any]:
    flat: dict[Hashable, Any] = {}
    for name, value in theta.items():
        if isinstance(value, list):
            flat.update(((name, place), item) for place, item in enumerate(value))
        else:
            flat[name] = value
    return flat


def _lengths_of(vectors: Sequence[str], thetas: Sequence[Theta]) -> dict[str, int]:
    """Give the length of each vector, which must be the same in all designs."""
    if not isinstance(vectors, list | tuple):
        raise ArgumentError(f"vectors must be a list of names, as in [{vectors!r}].")
    lengths: dict[str, int] = {}
    for name in vectors:
        if not isinstance(name, str) or name not in thetas[0]:
            hint = suggest(str(name), thetas[0])
            raise ArgumentError(f"vectors has {name!r}, which the alternatives lack.{hint}")
        for theta in thetas:
            value = theta[name]
            if not isinstance(value, list) or not value or list in map(type, value):
                raise ArgumentError(
                    f"The vector {name} must be a list of single values, not {reprlib.repr(value)}."
                )
            if lengths.setdefault(name, len(value)) != len(value):
                raise ArgumentError(
                    f"The vector {name} has {lengths[name]:,} items in one alternative, and "
                    f"{len(value):,} in another."
                )
    check_items_have_own_names(thetas[0], lengths)
    return lengths


class Catalogue(Domain):
    """A point is a place in the list, and a region is a stretch of it."""

    def __init__(self, alternatives: object, vectors: Sequence[str] = ()) -> None:
        listed = ordered("The alternatives", alternatives)
        self.thetas = [plain_theta("an alternative", theta) for theta in listed]
        for theta in self.thetas:
            if theta.keys() != self.thetas[0].keys():
                raise ArgumentError(
                    f"Every alternative must have the names {list(self.thetas[0])}, unlike {theta}."
                )
        self.lengths = _lengths_of(vectors, self.thetas)
        self._places = places("The alternatives", self.thetas)
        # Worked out now, since a search asks for it on the event loop.
        self._digest = hashlib.sha256("\n".join(map(theta_key, self.thetas)).encode()).hexdigest()
        self._features = FeatureFinder(self.thetas).features(self.thetas)
        self._nearest = lru_cache(maxsize=2048)(self._find_nearest)
        layout = Layout((), np.zeros(1, bool), None, self._label)
        self.root = Box(layout, np.array([0]), np.array([len(listed) - 1]))

    def _label(self, low: Points, high: Points) -> str:
        if low[0] == high[0]:
            return format_theta(self.thetas[low[0]])
        return f"alternatives {low[0] + 1}…{high[0] + 1}"

    def count(self) -> tuple[int, bool]:
        return len(self.thetas), True

    def describe(self) -> dict[str, Any]:
        names = list(self.thetas[0])
        return {"names": names, "alternatives": len(self.thetas), "sha256": self._digest}

    def decode(self, points: Points) -> list[Theta]:
        return [copy_theta(self.thetas[place]) for place in points[:, 0].tolist()]

    def encode(self, theta: Mapping[str, Any]) -> Points | None:
        place = self._places.get(identity(theta))
        return None if place is None else np.array([place])

    def features(self, points: Points) -> Features:
        return Features(self._features.numbers[points[:, 0]], self._features.labels[points[:, 0]])

    def neighbours(self, parents: Points, rng: np.random.Generator, reach: float) -> Points:
        size = len(self.thetas)
        ranks = ((reach * size + 8) ** rng.random(len(parents))).astype(np.int64) % size
        found = rng.integers(0, size, parents.shape)
        for row in np.flatnonzero(ranks < _NEAREST_KEPT):
            found[row] = self._nearest(int(parents[row, 0]))[ranks[row]]
        return found

    def changes(self, point: Points, finest: Floats, rng: np.random.Generator) -> Points:
        """Give the designs that differ in one value, and random ones, since there may be none."""
        columns = [*self._features.numbers.T, *self._features.labels.T]
        differences = np.zeros(len(self.thetas), np.int64)
        for column in columns:
            differences += column != column[point[0]]
        nearest_first = np.append(self._nearest(int(point[0])), rng.permutation(len(self.thetas)))
        in_one_value = nearest_first[differences[nearest_first] == 1, None]
        changed = others_among(in_one_value, point, MOST_FOR_A_VARIABLE)
        moved = super().changes(point, finest, rng)
        return others_among(np.concatenate([changed, moved]), point, MOST_NEIGHBOURS)

    def _find_nearest(self, place: int) -> Points:
        """List the designs most like one, itself first."""
        numbers, labels = self._features.numbers, self._features.labels
        distance = np.zeros(len(self.thetas))
        for column in numbers.T:
            distance += np.abs(column - column[place])
        for column in labels.T:
            distance += 0.5 * (column != column[place])
        # Ties go to those nearby in the list, which also makes the order the same everywhere.
        offset = np.arange(len(distance)) - place
        distance += 1e-12 * np.abs(offset + 0.25)
        count = min(_NEAREST_KEPT, len(distance))
        nearest = np.argpartition(distance, count - 1)[:count]
        return nearest[distance[nearest].argsort(kind="stable")]
