"""The shapes that a model of the archive may be made of. The data decide how much of each."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from nestopt.space.domain import Features
from nestopt.space.nodes import Points
from nestopt.stats.special import Floats

_BANDS = ((1, 4), (4, 10), (10, 22))
_RANGES = (0.25, 1.5, 8.0)
_MOST_FEATURES = 500
_MOST_BANDED = 40


@dataclass(frozen=True)
class Embedding:
    """Designs as vectors. Each of ``parts`` gives a linear kernel; ``joint`` gives distances."""

    parts: list[Floats]
    joint: Floats

    def __getitem__(self, rows: Points) -> "Embedding":
        return Embedding([part[rows] for part in self.parts], self.joint[rows])

    @staticmethod
    def stack(pieces: list["Embedding"]) -> "Embedding":
        """Put several embeddings below one another."""
        parts = [np.concatenate(part) for part in zip(*(p.parts for p in pieces), strict=True)]
        return Embedding(parts, np.concatenate([piece.joint for piece in pieces]))

    def distances(self, other: "Embedding") -> Floats:
        """Give the squared distance of each design here to each there."""
        return _distances(self.joint @ other.joint.T, self, other)

    def joint_kernels(self, other: "Embedding") -> list[Floats]:
        """Give the kernels in which variables interact: in pairs, and locally at several ranges."""
        products = self.joint @ other.joint.T
        distances = _distances(products, self, other)
        # Capped, because numbers that underflow are very slow to compute with.
        smooth = [np.exp(np.maximum(-scale * distances, -40)) for scale in _RANGES]
        return [products * products, *smooth]

    def kernels(self) -> list[Floats]:
        """Give every kernel between these designs and themselves."""
        return [*(part @ part.T for part in self.parts), *self.joint_kernels(self)]


def _distances(products: Floats, first: Embedding, second: Embedding) -> Floats:
    lengths = (first.joint**2).sum(axis=1)[:, None] + (second.joint**2).sum(axis=1)
    distances: Floats = np.maximum(lengths - 2 * products, 0)
    return distances


class Frame:
    """Coordinates fitted to the good designs, so that the model's scale follows the search's."""

    def __init__(self, known: Features, good: Points) -> None:
        numbers = known.numbers
        self._centre = numbers[good].mean(axis=0)
        variances = numbers[good].var(axis=0) + 0.02 * numbers.var(axis=0)
        self._scale = np.sqrt(np.where(variances > 0, variances, 1))
        standard = (numbers[good] - self._centre) / self._scale
        width = numbers.shape[1]
        # Whitening opens up a narrow valley. It is damped where the designs are too few to show one.
        damping = 0.02 + (2 * width / len(good)) ** 2
        spread, axes = np.linalg.eigh(standard.T @ standard / len(good) + damping * np.eye(width))
        self._whiten = axes / np.sqrt(spread / (1 + damping)) @ axes.T
        self._labels = [np.unique(column)[:_MOST_FEATURES] for column in known.labels.T]

    def embed(self, features: Features) -> Embedding:
        """Give the vectors of some designs."""
        parts: list[Floats] = []
        joint: list[Floats] = []
        width = features.numbers.shape[1] + len(self._labels)
        width += sum(order.shape[1] for order in features.orders)
        if count := features.numbers.shape[1]:
            standard = (features.numbers - self._centre) / self._scale
            parts += [standard / count**0.5, standard**2 / count**0.5, *_waves(standard)]
            joint.append(standard @ self._whiten)
        if self._labels:
            pairs = zip(features.labels.T, self._labels, strict=True)
            hot = np.hstack([(c[:, None] == known) - 1 / len(known) for c, known in pairs])
            parts.append(hot / len(self._labels) ** 0.5)
            joint.append(1.2 * hot)
        for order in features.orders:
            before, beside, placed = _order_features(order)
            parts += [before, beside, *_waves(placed)[:2]]
            joint.append(before * order.shape[1] ** 0.5)
        if not joint:
            joint.append(np.zeros((len(features.numbers), 1)))
        return Embedding(parts, np.hstack(joint) / max(1, width) ** 0.5)


def _waves(standard: Floats) -> list[Floats]:
    """Give each variable's own effect as slow, middling and quick waves."""
    angles = (2 * np.arctan(standard / 2.5) + np.pi / 2).clip(0, np.pi).astype(np.float32)
    bands = []
    for first, stop in _BANDS if standard.shape[1] <= _MOST_BANDED else _BANDS[:1]:
        orders = np.arange(first, stop, dtype=np.float32)
        waves = np.cos(angles[:, :, None] * orders).reshape(
            len(angles), angles.shape[1] * len(orders)
        )
        bands.append(waves.astype(np.float64) * (2 / waves.shape[1]) ** 0.5)
    return bands


def _order_features(order: Points) -> tuple[Floats, Floats, Floats]:
    """Give which items precede which, which follow directly, and where each one stands."""
    count, length = order.shape
    places = order.argsort(axis=1)
    first, second = _pairs(length)
    before = np.sign(places[:, first] - places[:, second]) / len(first) ** 0.5
    slots = min(length * length, 2 * _MOST_FEATURES + 9)
    beside = np.zeros((count, slots))
    following, rows = np.roll(order, -1, axis=1), np.arange(count)[:, None]
    beside[rows, (following * length + order) % slots] = 0.5
    beside[rows, (order * length + following) % slots] = 1.0
    return before, beside / length**0.5, (places / (length - 1) - 0.5) * 4.5


@cache
def _pairs(length: int) -> tuple[Points, Points]:
    first, second = np.triu_indices(length, 1)
    step = 1 + len(first) // _MOST_FEATURES
    return first[::step], second[::step]
