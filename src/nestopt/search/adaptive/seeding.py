"""Which seeds the search gives to a design.

Every seed is fresh, and serves one *block* of designs. Noise that the designs share cancels within
the block, and the accidents of one seed never add up.
"""

from dataclasses import dataclass

import numpy as np

from nestopt.backends.seeds import FIRST_SEARCH_PLACE
from nestopt.problem.space.nodes import Points
from nestopt.search.evidence.designs import Design


@dataclass(frozen=True, eq=False)
class Order:
    """Replications of one design, on the seeds at ``places``, which its ``block`` shares.

    In a study with scenarios they run in one ``scenario``, or if that is None in all of them.
    """

    design: Design
    places: Points
    block: int
    scenario: int | None = None

    def cost(self, round_size: int) -> int:
        """Give how many replications it takes, in a study with so many scenarios."""
        return len(self.places) * (round_size if self.scenario is None else 1)


class Seeding:
    """Hands out seeds. ``next_seed`` is the first unused, and ``members`` is the open block."""

    def __init__(self, common_seeds: bool) -> None:
        self.next_seed = 0
        self.members: list[Design] = []
        self._common_seeds = common_seeds
        self._places: Points = np.empty(0, np.int64)

    def order(self, design: Design, repeats: int, block_size: int) -> Order:
        """Give a design ``repeats`` seeds of the open block, or of a new one if it cannot join."""
        can_join = (
            self._common_seeds
            and 0 < len(self.members) < block_size
            and design not in self.members
            and repeats <= len(self._places)
        )
        if not can_join:
            self._places = FIRST_SEARCH_PLACE + self.next_seed + np.arange(repeats)
            self.next_seed += repeats
            self.members = []
        self.members.append(design)
        return Order(design, self._places[:repeats], int(self._places[0]))

    def close_block(self) -> None:
        """Have the next design begin a new block."""
        self.members = []
