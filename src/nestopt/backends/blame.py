"""Whether a replication is to blame for the workers that were lost while they ran it.

A cut, a freeze and a kill look just like a crash, and each of them hits some replication. So a loss
of unknown cause is a *strike*, which uses up a try only as far as the evidence goes:

- It counts for nothing if the replication shared its worker, or if it is the first, since any loss
  hits something. Nor does it count if the worker said farewell, or turns out to have survived.
- It counts for half a try if no other workers lived through it, to show that the network was sound.
- It counts for less where innocent replications are often hit. If that has the chance p, the weight
  is log(p) / log(0.01), so that each whole try stands for a coincidence of one in a hundred.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

_COINCIDENCE = 0.01
_WEIGHT_WITHOUT_WITNESSES = 0.5
#: However bad the network is, so many strikes make up a try. That bounds the cost of a crash.
MOST_STRIKES_A_TRY = 4


@dataclass(eq=False)
class Loss:
    """A worker that was lost. It ``is_harmless`` if it said farewell, or has come back since."""

    is_harmless: bool = False


@dataclass(eq=False)
class Strike:
    """A loss, as it bears on one job.

    Attributes:
        loss: The loss, which the other jobs of that worker share.
        is_alone: Whether the job was one replication, and all that the worker had.
        room: How many jobs that are as suspect as this one may share its next worker.
        has_witnesses: Whether other workers lived through it.
        may_be_collateral: Whether it counts although another job may have killed the worker.
        was_answered: Whether the job's reply came after all, over a new connection.
    """

    loss: Loss
    is_alone: bool = True
    room: int = 1
    has_witnesses: bool = False
    may_be_collateral: bool = False
    was_answered: bool = False

    @property
    def is_void(self) -> bool:
        """Whether the job is known not to have crashed the worker."""
        return self.was_answered or self.loss.is_harmless


class Blame:
    """Weighs strikes against the ``tries`` that a replication has."""

    def __init__(self, tries: int) -> None:
        self.tries = tries
        #: How many jobs have been answered.
        self.answers = 0
        self._innocent_strikes = 0

    def acquit(self, strikes: Sequence[Strike]) -> None:
        """Learn from the strikes of a replication that has now been answered."""
        for strike in strikes:
            if strike.is_alone and not (strike.is_void or strike.may_be_collateral):
                self._innocent_strikes += 1

    def tries_used(self, strikes: Sequence[Strike]) -> int:
        """Count the whole tries that a replication's strikes add up to."""
        standing = [strike for strike in strikes if not strike.is_void]
        most = self._most_weight()
        total = 0.0
        for number, strike in enumerate(standing):
            if number == 0 or not strike.is_alone:
                continue
            # A long series of losses speaks for itself.
            is_clear = strike.has_witnesses or number > 2 * self.tries
            total += most if is_clear else min(most, _WEIGHT_WITHOUT_WITNESSES)
        return int(total)

    def is_guilty(self, strikes: Sequence[Strike]) -> bool:
        """Tell whether the newest strike has used up a replication's last try."""
        newest = strikes[-1]
        return newest.is_alone and not newest.is_void and self.tries_used(strikes) >= self.tries

    def is_cut_off(self, strikes: Sequence[Strike]) -> bool:
        """Tell whether a replication keeps losing its workers, though it does not crash them."""
        return sum(strike.is_void for strike in strikes) >= MOST_STRIKES_A_TRY * self.tries

    def _most_weight(self) -> float:
        if not self._innocent_strikes:
            return 1.0
        chance = self._innocent_strikes / (self._innocent_strikes + self.answers)
        weight = math.log(chance) / math.log(_COINCIDENCE)
        return min(1.0, max(weight, 1 / MOST_STRIKES_A_TRY))
