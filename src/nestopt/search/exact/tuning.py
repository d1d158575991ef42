"""The tuned settings of the search without noise, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The precision of a search, and the normal priors of its interpolants."""

    #: If no indifference is given, it is this share of the objective's size.
    default_precision: float = 0.001
    #: The mean and the standard deviation of the log weight of the rough, quadratic, linear,
    #: squares and nugget kernels. A model is expected to be smooth, roughly linear, and computed to
    #: several digits, give or take a few decades.
    log_weight_priors: tuple[tuple[float, float], ...] = (
        (-4, 3),
        (-2, 3),
        (0, 3),
        (-1, 3),
        (-18, 4),
    )
    #: The standard deviations of the bend of an input, and of the output.
    bend_deviations: tuple[float, float] = (0.5, 3)
    #: The standard deviation of each entry of the shear.
    shear_deviation: float = 0.3


TUNING = Tuning()
