"""Seeds that follow from a replication's place in the algorithm, and never collide."""

import secrets
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt._support.checks import check_integer
from nestopt.errors import ArgumentError, NestoptError

# R and Fortran refuse anything larger.
MAX_SEED = 2**31 - 1
#: The places below this are the final selection's, and the rest are the search's.
FIRST_SEARCH_PLACE = 2**28
#: The tests of local optimality have the places from this one on, which no search reaches.
FIRST_NEIGHBOUR_PLACE = 15 * 2**27
#: Comparisons of named designs have the places from this one on, which those tests never reach.
FIRST_COMPARISON_PLACE = 31 * 2**26
_MULTIPLIER = 0x2C1B3C6D


class Seeds:
    """A keyed one-to-one map from places 0, 1, 2… to seeds in 1…2³¹−1.

    The map scrambles well, because old generators give related streams for related seeds.
    """

    def __init__(self, seed: int) -> None:
        self._keys = np.random.SeedSequence(seed).generate_state(3) & np.uint32(MAX_SEED)

    def search(self, numbers: ArrayLike) -> NDArray[np.uint32]:
        """Give the search's seeds with these numbers."""
        return self.at(np.asarray(numbers) + FIRST_SEARCH_PLACE)

    def at(self, places: NDArray[np.int64]) -> NDArray[np.uint32]:
        """Give the seeds at some places."""
        check_places(places, MAX_SEED)
        seeds = self._scramble(places.astype(np.uint32) + np.uint32(1))
        # The scramble permutes 0…2³¹−1. The one place that lands on 0 takes 0's own image.
        seeds[seeds == 0] = self._scramble(np.zeros(1, np.uint32))[0]
        return seeds

    def places(self, seeds: ArrayLike) -> NDArray[np.int64]:
        """Give the places of some seeds: the inverse of ``at``."""
        words = self._unscramble(np.array(seeds, np.uint32))
        words[words == 0] = self._unscramble(np.zeros(1, np.uint32))[0]
        return words.astype(np.int64) - 1

    def _scramble(self, words: NDArray[np.uint32]) -> NDArray[np.uint32]:
        for key in self._keys:
            words = ((words ^ key) * np.uint32(_MULTIPLIER)) & np.uint32(MAX_SEED)
            words ^= words >> np.uint32(15)
        return words

    def _unscramble(self, words: NDArray[np.uint32]) -> NDArray[np.uint32]:
        inverse = np.uint32(pow(_MULTIPLIER, -1, MAX_SEED + 1))
        for key in self._keys[::-1]:
            words = words ^ (words >> np.uint32(15)) ^ (words >> np.uint32(30))
            words = ((words * inverse) & np.uint32(MAX_SEED)) ^ key
        return words


def check_places(places: NDArray[np.int64], limit: int) -> None:
    """Refuse places that reach ``limit``, beyond which their seeds would serve twice."""
    if places.size and places.max() >= limit:
        raise NestoptError(
            "The run has used up its distinct seeds below 2³¹. "
            "Set a budget, or raise the indifference."
        )


def fresh_seed() -> int:
    """Choose a seed for a run that was given none."""
    return 1 + secrets.randbelow(MAX_SEED)


def check_seeds(seeds: Iterable[int]) -> list[int]:
    """Return a user's seeds as plain ints, if every simulator can take them."""
    plain = seeds.tolist() if isinstance(seeds, np.ndarray) else list(seeds)
    if set(map(type, plain)) != {int}:
        plain = [check_integer("A seed", seed) for seed in plain]
    for seed in (min(plain, default=0), max(plain, default=0)):
        if not 0 <= seed <= MAX_SEED:
            raise ArgumentError(f"A seed must lie in 0…{MAX_SEED}, not {seed}.")
    return plain
