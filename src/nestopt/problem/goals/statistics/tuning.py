"""The tuned settings of the statistics, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """What decides how many replications a bound needs."""

    #: The noise of a deviation is a fourth moment, which this share of the replications carry.
    share_carrying_a_deviation: float = 0.1


TUNING = Tuning()
