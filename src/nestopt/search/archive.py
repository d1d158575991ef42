"""Every replication that an adaptive search has bought, by design."""

import math
from collections.abc import Iterable

import numpy as np

from nestopt.space.nodes import Points
from nestopt.stats.special import Floats
from nestopt.stats.tally import Tally

# A design takes the first OPENING seeds in turn from wherever its stage began. So designs with many
# replications share all of them, while no single seed's accidents mislead the model of new ones.
OPENING = 10


class Design:
    """One design's replications. ``values[i]`` is NaN until its i-th seed has been used."""

    __slots__ = ("alive", "first_turn", "point", "tally", "values")

    def __init__(self, point: Points, first_turn: int) -> None:
        self.point, self.first_turn = point, first_turn
        self.values: Floats = np.full(OPENING, np.nan)
        self.tally = Tally()
        self.alive = True

    def next_places(self, count: int) -> list[int]:
        """Give the numbers of the seeds that it would use next."""
        turns = range(self.tally.count, self.tally.count + count)
        return [(turn + self.first_turn) % OPENING if turn < OPENING else turn for turn in turns]

    def add(self, values: list[float]) -> None:
        """Keep its next replications. A NaN sets it aside."""
        if not math.isfinite(sum(values)):
            self.alive = False
            return
        places = self.next_places(len(values))
        if (short := max(places) + 1 - len(self.values)) > 0:
            self.values = np.append(self.values, np.full(short, np.nan))
        self.values[places] = values
        self.tally += Tally(1, values[0]) if len(values) == 1 else Tally.of(np.array(values))

    @property
    def observed(self) -> Floats:
        """The values so far."""
        return self.values[~np.isnan(self.values)]


class Archive:
    """The designs that have been simulated, in the order in which they were first."""

    def __init__(self) -> None:
        self.designs: list[Design] = []
        self._by_point: dict[bytes, Design] = {}

    def find(self, point: Points) -> Design | None:
        """Give the design at a point, if it has been simulated."""
        return self._by_point.get(point.tobytes())

    def enter(self, point: Points, turn: int) -> Design:
        """Give the design at a point. A new one will begin with the seed numbered ``turn``."""
        if (design := self.find(point)) is None:
            design = self._by_point[point.tobytes()] = Design(point.copy(), turn)
            self.designs.append(design)
        return design


def points_of(designs: Iterable[Design]) -> Points:
    """Stack the points of some designs."""
    return np.array([design.point for design in designs])
