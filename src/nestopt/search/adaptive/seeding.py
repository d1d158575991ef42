"""Which seeds the search gives to a design.

Every seed serves one *block* of designs. Noise that the designs share cancels within the block, and
the accidents of one seed never add up. The seeds are fresh, unless ``screening.py`` picks them.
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

    @classmethod
    def alone(cls, design: Design, place: int) -> "Order":
        """Make one replication, on a seed that no other design has yet."""
        return cls(design, np.array([place]), int(place))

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
        if not self.can_join(design, repeats, block_size):
            self.open_block(self.fresh(repeats))
        self.members.append(design)
        return Order(design, self._places[:repeats], int(self._places[0]))

    def can_join(self, design: Design, repeats: int, block_size: int) -> bool:
        """Tell whether the open block has room and seeds for a design."""
        return (
            self._common_seeds
            and len(self.members) < block_size
            and design not in self.members
            and repeats <= len(self._places)
        )

    def has_screened(self, design: Design) -> bool:
        """Tell whether a design had run on the seed of the open block before that was opened."""
        return int(self._places[0]) in design.places

    def fresh(self, count: int) -> Points:
        """Give the places of so many unused seeds."""
        places = FIRST_SEARCH_PLACE + self.next_seed + np.arange(count)
        self.next_seed += count
        return places

    def open_block(self, places: Points) -> None:
        """Begin a block on the seeds at some places."""
        self._places = places
        self.members = []

    def close_block(self) -> None:
        """Have the next design begin a new block."""
        self.open_block(np.empty(0, np.int64))
