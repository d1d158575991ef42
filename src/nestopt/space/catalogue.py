"""A space given as a list of designs."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from nestopt.errors import ArgumentError
from nestopt.space.boxes import Box, Layout
from nestopt.space.domain import Domain, Features
from nestopt.space.nodes import Points
from nestopt.space.values import identity, is_number, ordered, places, plain_theta
from nestopt.theta import Theta, format_theta, theta_key

_MOST_COMPARED = 4096


class Columns:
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
        numbers = np.zeros((len(flat), len(self._scales)))
        labels = np.zeros((len(flat), len(self._labels)), np.int64)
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


class Catalogue(Domain):
    """A point is a place in the list, and a region is a stretch of it."""

    def __init__(self, alternatives: object) -> None:
        listed = ordered("The alternatives", alternatives)
        self.thetas = [plain_theta("an alternative", theta) for theta in listed]
        for theta in self.thetas:
            if theta.keys() != self.thetas[0].keys():
                raise ArgumentError(
                    f"Every alternative must have the names {list(self.thetas[0])}, unlike {theta}."
                )
        self._places = places("The alternatives", self.thetas)
        self._features = Columns(self.thetas).features(self.thetas)
        layout = Layout((), np.zeros(1, bool), None, self._label)
        self.root = Box(layout, np.array([0]), np.array([len(listed) - 1]))

    def _label(self, low: Points, high: Points) -> str:
        if low[0] == high[0]:
            return format_theta(self.thetas[low[0]])
        return f"alternatives {low[0] + 1}…{high[0] + 1}"

    def count(self) -> tuple[int, bool]:
        return len(self.thetas), True

    def describe(self) -> dict[str, Any]:
        digest = hashlib.sha256("\n".join(map(theta_key, self.thetas)).encode()).hexdigest()
        return {"names": list(self.thetas[0]), "alternatives": len(self.thetas), "sha256": digest}

    def decode(self, points: Points) -> list[Theta]:
        return [self.thetas[place].copy() for place in points[:, 0].tolist()]

    def encode(self, theta: Mapping[str, Any]) -> Points | None:
        place = self._places.get(identity(theta))
        return None if place is None else np.array([place])

    def features(self, points: Points) -> Features:
        return Features(self._features.numbers[points[:, 0]], self._features.labels[points[:, 0]])

    def neighbours(self, parents: Points, rng: np.random.Generator, reach: float) -> Points:
        found = parents.copy()
        size = len(self.thetas)
        for parent in np.unique(parents):
            pool = np.arange(size)
            if size > _MOST_COMPARED:
                close = (parent + np.arange(-128, 128)) % size
                pool = np.union1d(rng.integers(0, size, _MOST_COMPARED), close)
            own, others = self.features(np.array([[parent]])), self.features(pool[:, None])
            distance = np.abs(others.numbers - own.numbers).sum(axis=1)
            distance += 0.5 * (others.labels != own.labels).sum(axis=1)
            nearest = pool[distance.argsort(kind="stable")]
            theirs = parents == parent
            ranks = (reach * len(pool) + 8) ** rng.random(int(theirs.sum()))
            found[theirs] = nearest[ranks.astype(np.int64) % len(pool)]
        return found
