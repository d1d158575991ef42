"""What a race is told before it starts. Beliefs steer its sampling, and never narrow a bound."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nestopt.search.stats.special import Floats
from nestopt.search.stats.tails import Outliers, Outline, replications_to_show
from nestopt.search.stats.tuning import FIRST_LOOK


@dataclass(frozen=True)
class Belief:
    """What the search thinks of one measure of one design, of which less is better.

    Attributes:
        mean: The estimate.
        error: The standard error of the estimate.
        values: The pseudo-values that the search has seen, which show the shape of the noise.
        spread: The standard deviation of a paired difference from the first finalist, if known.
        noise: The standard deviation of one replication, if known.
        tolerance: The tolerance that the search worked with, if it narrowed that of a limit.
    """

    mean: float
    error: float
    values: Floats
    spread: float | None = None
    noise: float | None = None
    tolerance: float | None = None


@dataclass(frozen=True)
class Criterion:
    """One measure by which a race judges its finalists: an objective or a limit.

    Attributes:
        beliefs: What the search thinks of each finalist.
        unit: The indifference of an objective, or the tolerance of a limit.
        threshold: The most that a limit allows. It is None for an objective.
        exact: Whether the measure has no noise, so that the beliefs are its true values.
        outlines: Gives the outlines of all the study's designs, as they then stand. They show the
            rare outcomes that the race's own replications may have missed.
        rare: The chance of an event that the user says may matter, if any.
        least_count: Gives the fewest replications on which a bound on its statistic can rest.
        outliers: Gives the outliers below and above, where the pseudo-values cannot show them.
        floor: For a limit on a quantile, gives the least loss of any outcome in the study.
        cases: How many cases it is the worst of, or 0. Its values then have a column for each.
        is_a_share: Whether it is a limited chance across scenarios, so that each value is a share.
    """

    beliefs: Sequence[Belief]
    unit: float
    threshold: float | None = None
    exact: bool = False
    outlines: Callable[[], Sequence[Outline]] = tuple
    rare: float | None = None
    least_count: Callable[[], int] = int
    outliers: Callable[[], tuple[Outliers, Outliers]] | None = None
    floor: Callable[[], float] | None = None
    cases: int = 0
    is_a_share: bool = False

    def first_bound(self, error: float) -> int:
        """Give the fewest replications from which a bound with some error is taken."""
        return max(FIRST_LOOK, replications_to_show(self.rare, error), self.least_count())


@dataclass(frozen=True)
class Caveat:
    """What the pseudo-values of one finalist leave out, for a measure that is not a plain mean.

    Attributes:
        remainder: What a bound must add to what they show. It is infinite if there is no bound.
        is_lasting: Whether more replications are unlikely to lessen the remainder.
        exact_bounds: Gives bounds that need no pseudo-values, from the error that each may have.
        cases: For a worst case, the caveat of each of its cases.
    """

    remainder: float = 0.0
    is_lasting: bool = False
    exact_bounds: Callable[[float], tuple[float, float]] | None = None
    cases: Sequence["Caveat"] = ()
