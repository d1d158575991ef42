"""The tuned settings of the search without noise, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The settings of a descent."""

    #: A descent ends once a step is expected to gain less than this share of the indifference.
    #: The share is small because the surrogate sees only a little way along a curved valley.
    negligible_gain: float = 0.01
    #: If no indifference is given, it is this share of the objective's size.
    default_precision: float = 0.001


TUNING = Tuning()
