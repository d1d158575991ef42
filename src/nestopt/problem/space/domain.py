"""What the search needs to know about a space, whichever way it was given."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.space.neighbourhood import others_among
from nestopt.problem.space.nodes import Floats, Mask, Node, Points
from nestopt.problem.space.scales import Faces, Scales
from nestopt.problem.theta import Theta

_PROBED, _PROBE_TRIES = 256, 20_000
# A space without variables is changed by so many random moves at each of some reaches.
_RANDOM_CHANGES = 16
_REACHES_OF_CHANGES = (0.0, 1.0)


@dataclass(frozen=True)
class Features:
    """Designs as a model sees them, a row each.

    ``numbers`` are ordered values scaled to about 0…1, ``labels`` are unordered ones, and each
    of ``orders`` gives the item at each position of a permutation. Each of ``vectors`` lists where
    the items of one vector stand among the numbers and then the labels. A design that is
    seen in one scenario has a 1 in that column of ``scenarios``, and a 0 in the others.
    """

    numbers: NDArray[np.float64]
    labels: Points
    orders: tuple[Points, ...] = ()
    vectors: tuple[Points, ...] = ()
    scenarios: Floats | None = None

    @property
    def unordered(self) -> Points:
        """The labels and the positions of each order, which only match or differ."""
        return np.hstack([self.labels, *self.orders])

    @property
    def profiles(self) -> list[Floats]:
        """The values of each vector's items."""
        values = np.hstack([self.numbers, self.labels]) if self.vectors else self.numbers
        return [values[:, columns] for columns in self.vectors]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Points | Mask) -> "Features":
        orders = tuple(order[rows] for order in self.orders)
        scenarios = None if self.scenarios is None else self.scenarios[rows]
        return Features(self.numbers[rows], self.labels[rows], orders, self.vectors, scenarios)

    def __add__(self, other: "Features") -> "Features":
        orders = tuple(map(np.concatenate, zip(self.orders, other.orders, strict=True)))
        numbers = np.concatenate([self.numbers, other.numbers])
        labels = np.concatenate([self.labels, other.labels])
        scenarios = None
        if self.scenarios is not None and other.scenarios is not None:
            scenarios = np.concatenate([self.scenarios, other.scenarios])
        return Features(numbers, labels, orders, self.vectors, scenarios)


class Domain(ABC):
    """A space in terms of points, which are rows of whole numbers."""

    root: Node
    #: How its numbers can be set one by one, or None if they cannot.
    scales: Scales | None = None
    #: Some of the values of each derived name, the extreme ones that were seen among them.
    derived_examples: Mapping[str, Sequence[Any]] = MappingProxyType({})
    #: The length of each name in a design whose value is a vector.
    lengths: Mapping[str, int] = MappingProxyType({})

    @property
    def log_size(self) -> float:
        """About the logarithm of the number of designs, and no less."""
        return self.root.log_weight

    @cached_property
    def widths(self) -> tuple[int, int]:
        """How many numbers a design has, and how many labels and places in an order."""
        one = self.features(self.root.sample(1, np.random.default_rng(0)))
        return one.numbers.shape[1], one.unordered.shape[1]

    @property
    def dimensions(self) -> int:
        """How many things about a design can vary."""
        return sum(self.widths)

    @abstractmethod
    def count(self) -> tuple[int, bool]:
        """Give the number of designs, and whether it is exact and not only an upper bound."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Give plain data that is the same for the same space, on any machine."""

    @abstractmethod
    def decode(self, points: Points) -> list[Theta]:
        """Give the design that each point stands for."""

    @abstractmethod
    def encode(self, theta: Mapping[str, Any]) -> Points | None:
        """Give the point of a design, or None if the design is not feasible."""

    def encode_all(self, thetas: Sequence[Mapping[str, Any]]) -> list[Points | None]:
        """Give the point of each of many designs, or None."""
        return list(map(self.encode, thetas))

    def encode_stored(self, thetas: Sequence[Mapping[str, Any]]) -> list[Points | None]:
        """Give the points of designs that were run. Each must be just as it would be run today."""
        return self.encode_all(thetas)

    def blanked(self, theta: Theta) -> Theta:
        """Give a design from elsewhere, without the values of its inactive variables."""
        return theta

    def sample(self, count: int, rng: np.random.Generator) -> Points:
        """Give independent points, each design being equally likely."""
        return self.root.sample(count, rng)

    def probe(self) -> str | None:
        """Digest what ``describe`` cannot show: how the user's own code shapes the space."""
        return None

    def _digest_of_a_sample(self) -> str:
        points = self.root.look_for(_PROBED, np.random.default_rng(0), _PROBE_TRIES)
        return hashlib.sha256(points.astype("<i8").tobytes()).hexdigest()[:16]

    @abstractmethod
    def features(self, points: Points) -> Features:
        """Describe points to a model."""

    @abstractmethod
    def neighbours(self, parents: Points, rng: np.random.Generator, reach: float) -> Points:
        """Give up to one feasible point for each parent, at any scale up to ``reach``.

        A reach of 0 gives the smallest steps, and 1 spans the space.
        """

    def changes(self, point: Points, finest: Floats, rng: np.random.Generator) -> Points:
        """Give distinct feasible points that each change one variable of ``point``.

        ``finest`` has the smallest step for each of ``scales``, as a share of its range. A space
        that does not know its variables gives random moves, near and far.
        """
        starts = np.tile(point, (_RANDOM_CHANGES, 1))
        moved = np.concatenate([self.neighbours(starts, rng, far) for far in _REACHES_OF_CHANGES])
        return others_among(moved, point, len(moved))

    def blends(self, parents: Points, others: Points, rng: np.random.Generator) -> Points:
        """Give up to one feasible point for each parent, moved as the good ``others`` differ."""
        return self.neighbours(parents, rng, 1.0)

    def with_numbers(self, bases: Points, numbers: Floats, rng: np.random.Generator) -> Points:
        """Give up to one feasible point for each base, with about these numbers."""
        return bases

    def rounded(self, points: Points, resolutions: Floats, rng: np.random.Generator) -> Points:
        """Round the reals of feasible points to the numbers' resolutions, where that is allowed."""
        return points

    def faces(self, base: Points) -> Faces:
        """Give the linear constraints on a change of the numbers of ``base``."""
        raise NotImplementedError

    def combine(self, base: Points, improved: Points) -> Points:
        """Give feasible points that make several of the changes from ``base`` at once."""
        return improved[:0]
