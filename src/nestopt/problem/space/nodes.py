"""Regions of the partition tree as the search sees them, and exactly uniform sampling."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from nestopt.errors import ArgumentError

Points: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

_PROBE_TRIES = 100_000
_HOPELESS_TRIES = 5_000_000


class Source(ABC):
    """A set of feasible designs that can be sampled. A design is a row of whole numbers.

    One try gives each design with probability ``exp(-log_weight)``, and otherwise nothing. That
    is what lets several sources be sampled as one, even where their sizes are unknown.
    """

    label: str
    log_weight: float
    most_tries_at_once = 16_384

    @abstractmethod
    def draw(self, tries: int, rng: np.random.Generator) -> Points:
        """Make independent tries, and give the designs that came of them, in random order."""

    def look_for(self, count: int, rng: np.random.Generator, most_tries: int) -> Points:
        """Give ``count`` uniform designs, or fewer once ``most_tries`` in a row have failed."""
        found = [self.draw(count, rng)]
        have, tried, misses = len(found[0]), count, 0
        while have < count and misses < most_tries:
            expected = math.ceil(1.2 * (count - have) * (tried + 1) / (have + 1))
            tries = min(expected + 8, self.most_tries_at_once)
            found.append(self.draw(tries, rng))
            have, tried = have + len(found[-1]), tried + tries
            misses = 0 if len(found[-1]) else misses + tries
        return found[0] if len(found) == 1 else np.concatenate(found)[:count]

    def sample(self, count: int, rng: np.random.Generator) -> Points:
        """Give ``count`` independent designs, each uniform over the feasible ones."""
        points = self.look_for(count, rng, _HOPELESS_TRIES)
        if len(points) < count:
            raise ArgumentError(
                f"The constraints leave too few designs to sample in the region {self.label}. "
                "Write them as linear text, or give the designs with Space.of."
            )
        return points

    def seems_empty(self, rng: np.random.Generator) -> bool:
        """Tell whether a long look finds nothing, which only an uncounted constraint can cause."""
        return not len(self.look_for(1, rng, _PROBE_TRIES))


class Node(Source):
    """A valid region, in the paper's words: one that the fixed partition gives."""

    @property
    @abstractmethod
    def is_singleton(self) -> bool:
        """Whether it holds exactly one design."""

    @abstractmethod
    def split(self, parts: int) -> Sequence["Node"]:
        """Partition a region that is not a singleton into about ``parts`` subregions."""

    @abstractmethod
    def contains(self, points: Points) -> Mask:
        """Tell which of some feasible designs lie here."""


class Surroundings(Source):
    """Everything outside the most promising region: the subregions passed over on the way down."""

    label = "surroundings"

    def __init__(self, parts: Sequence[Source]) -> None:
        self.parts = parts
        weights = np.array([part.log_weight for part in parts])
        self.log_weight = float(np.logaddexp.reduce(weights))
        self._shares = np.exp(weights - weights.max())
        self._shares /= self._shares.sum()

    def draw(self, tries: int, rng: np.random.Generator) -> Points:
        counts = rng.multinomial(tries, self._shares).tolist()
        drawn = [part.draw(n, rng) for part, n in zip(self.parts, counts, strict=True) if n]
        if len(drawn) == 1:
            return drawn[0]
        points = np.concatenate(drawn)
        return points.take(rng.permutation(len(points)), axis=0)
