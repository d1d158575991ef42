"""Seeds that follow from a replication's place in the algorithm, and never collide."""

import secrets
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt.checks import check_integer
from nestopt.errors import ArgumentError, NestoptError

# R and Fortran refuse anything larger.
MAX_SEED = 2**31 - 1
_FINAL_PLACES = 2**28


class Seeds:
    """A keyed one-to-one map from places 0, 1, 2… to seeds in 1…2³¹−1.

    The map scrambles well, because old generators give related streams for related seeds.
    """

    def __init__(self, seed: int) -> None:
        self._keys = np.random.SeedSequence(seed).generate_state(3) & np.uint32(MAX_SEED)

    def search(self, places: ArrayLike) -> NDArray[np.uint32]:
        """Give the seeds of the search at ``places``."""
        return self._at(np.asarray(places) + _FINAL_PLACES, MAX_SEED)

    def final(self, places: ArrayLike) -> NDArray[np.uint32]:
        """Give the seeds of the final selection, none of which the search has used."""
        return self._at(np.asarray(places), _FINAL_PLACES)

    def _at(self, places: NDArray[np.int64], limit: int) -> NDArray[np.uint32]:
        if places.size and places.max() >= limit:
            raise NestoptError(
                "The run has used up its distinct seeds below 2³¹. "
                "Set a budget, or raise the indifference."
            )
        seeds = self._scramble(places.astype(np.uint32) + np.uint32(1))
        # The scramble permutes 0…2³¹−1. The one place that lands on 0 takes 0's own image.
        seeds[seeds == 0] = self._scramble(np.zeros(1, np.uint32))[0]
        return seeds

    def _scramble(self, words: NDArray[np.uint32]) -> NDArray[np.uint32]:
        for key in self._keys:
            words = ((words ^ key) * np.uint32(0x2C1B3C6D)) & np.uint32(MAX_SEED)
            words ^= words >> np.uint32(15)
        return words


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
