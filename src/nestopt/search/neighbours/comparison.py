"""The answer against one neighbour, as a race of two finalists.

A neighbour's *gain* is the answer's mean less its own, in indifferences. It *refutes* local
optimality if its gain is above 1 and it has the tolerance to spare in every limit. It is *cleared*
once a bound shows that it does not: the upper bound on its gain, or the lower bound on one of its m
limited quantities. A race of two shares its error among just those 1 + m bounds, so a neighbour
that refutes the claim is ever cleared with a probability of at most that error.

The claim needs every neighbour to be cleared. So it is wrong only if the first neighbour that
refutes it is cleared, and the error need not be shared among the neighbours. This is an
intersection–union test. Finding that *some* neighbour refutes the claim does share the error.
"""

from collections.abc import Sequence

import numpy as np

from nestopt.search.stats.beliefs import Caveat, Criterion
from nestopt.search.stats.race import Race
from nestopt.search.stats.special import Floats
from nestopt.search.stats.tuning import FIRST_LOOK, TUNING

ANSWER = 0
NEIGHBOUR = 1


class Comparison:
    """Judges one neighbour by its replications and the answer's. It runs nothing itself.

    Args:
        criteria: The objective and then the limits, with beliefs of the answer and the neighbour.
        error: The probability with which the whole test may give a wrong verdict of either kind.
        neighbours: How many neighbours the whole test has.
    """

    def __init__(self, criteria: Sequence[Criterion], error: float, neighbours: int) -> None:
        self._criteria = criteria
        self._race = Race(criteria, 1 - error)
        self._shared_error = error / neighbours
        #: Whether the neighbour is shown to refute the claim.
        self.refutes = False

    def update(
        self,
        values: Sequence[Sequence[Floats]],
        works: bool,
        caveats: Sequence[Sequence[Caveat]] = (),
    ) -> None:
        """Take all the replications so far, in the form of ``Race.update``.

        A neighbour that no longer ``works`` is cleared, since it could not be the answer.
        """
        entered = [ANSWER, NEIGHBOUR] if works else [ANSWER]
        self._race.update(values, entered, caveats)
        self.refutes = False
        if self.wins:
            strict = Race(self._criteria, 1 - self._shared_error)
            strict.update(values, entered, caveats)
            least_gain, _ = _gain_bounds(strict)
            _, most_excesses = _excess_bounds(strict)
            self.refutes = bool(least_gain > 1 and (most_excesses <= -1).all())

    @property
    def count(self) -> int:
        """The neighbour's replications, with those that failed."""
        return int(self._race.standings.counts[NEIGHBOUR])

    @property
    def least_count(self) -> int:
        """The fewest replications from which a bound is taken."""
        return self._race.standings.least_count

    @property
    def gain(self) -> float:
        """The estimate of the neighbour's gain."""
        losses = self._race.standings.losses[:, 0]
        return float(losses[ANSWER] - losses[NEIGHBOUR])

    @property
    def is_cleared(self) -> bool:
        """Whether the neighbour is shown not to refute the claim."""
        _, most_gain = _gain_bounds(self._race)
        return bool(most_gain <= 1 or self._race.standings.excused[NEIGHBOUR])

    @property
    def seems_to_refute(self) -> bool:
        """Whether it would refute the claim if the estimates were exact."""
        excesses = self._race.standings.excesses[NEIGHBOUR]
        return bool(self.gain > 1 and (excesses <= -1).all())

    @property
    def is_too_close(self) -> bool:
        """Whether it is known precisely and still not cleared, so that sampling might never end."""
        if self.is_cleared or self.count < FIRST_LOOK:
            return False
        least_gain, most_gain = _gain_bounds(self._race)
        least_excesses, most_excesses = _excess_bounds(self._race)
        widths = np.append(most_excesses - least_excesses, most_gain - least_gain)
        return bool((widths <= TUNING.resolution).all())

    @property
    def can_be_settled(self) -> bool:
        """Whether more replications are likely to bring a verdict."""
        return not self.is_too_close and not self._race.stuck.any()

    @property
    def wins(self) -> bool:
        """Whether it is worth searching on: the neighbour is better, and may refute the claim."""
        if self.is_cleared or self.count < FIRST_LOOK:
            return False
        least_gain, _ = _gain_bounds(self._race)
        is_better = least_gain > 0 and self._race.standings.accepted[NEIGHBOUR]
        return self.is_too_close or bool(is_better and self.seems_to_refute)

    def shortfall(self) -> float:
        """Estimate the further replications of the neighbour that would clear it.

        A bound nears its estimate as the square root of the replications.
        """
        _, most_gain = _gain_bounds(self._race)
        least_excesses, _ = _excess_bounds(self._race)
        excesses = self._race.standings.excesses[NEIGHBOUR]
        distances = np.append(excesses - least_excesses, most_gain - self.gain)
        rooms = np.append(excesses + 1, 1 - self.gain)
        can_clear = np.isfinite(distances) & (rooms > 0)
        if not can_clear.any():
            return max(self.least_count - self.count, self.count)
        ratio = (distances / rooms.clip(TUNING.resolution))[can_clear].min()
        return float(self.count * max(0, ratio**2 - 1))


def _gain_bounds(race: Race) -> tuple[float, float]:
    """Give the lower and the upper bound on the neighbour's gain."""
    bounds = race.standings.bounds[..., 0]
    return -float(bounds[NEIGHBOUR, ANSWER]), float(bounds[ANSWER, NEIGHBOUR])


def _excess_bounds(race: Race) -> tuple[Floats, Floats]:
    """Give the lower and the upper bounds on the neighbour's excess in each limit."""
    lower = [limit.excess_of(limit.lower)[NEIGHBOUR] for limit in race.limits]
    upper = [limit.excess_of(limit.upper)[NEIGHBOUR] for limit in race.limits]
    return np.array(lower), np.array(upper)
