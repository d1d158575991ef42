"""What a search leaves for the final selection and for the test of local optimality.

These records are internal, and their figures are losses, of which less is better. Journals store
them by the names of their fields. So no field may be renamed, and a new one needs a plain default.
"""

from dataclasses import dataclass

from nestopt.problem.theta import Theta


@dataclass(frozen=True)
class Entrant:
    """A finalist as the search left it, in a form that a journal can keep.

    Attributes:
        theta: The design.
        mean: The search's estimate of its first objective.
        error: The standard error of that estimate.
        values: The search's observations of it.
        spread: The expected standard deviation of its paired difference from the first finalist.
        noise: The expected standard deviation of one replication.
        others: The mean, error, spread and noise of each further objective, and of each limit.
            A limit whose tolerance the search narrowed has that tolerance as a fifth number.
    """

    theta: Theta
    mean: float
    error: float
    values: tuple[float, ...]
    spread: float | None = None
    noise: float | None = None
    others: tuple[tuple[float, ...], ...] = ()


@dataclass(frozen=True)
class NeighbourPlan:
    """One attempt to show that an answer is locally optimal, which any later run may continue.

    Attributes:
        answer: The design that is tested.
        neighbours: The designs that it is tested against.
        attempt: The number of this attempt in its study, from 1.
        first_place: The index of its first seed in the study's sequence of seeds.
    """

    answer: Theta
    neighbours: tuple[Theta, ...]
    attempt: int
    first_place: int


@dataclass(frozen=True)
class Shortlist:
    """What a search hands to the final selection, which any later run may continue.

    A place is an index into the study's sequence of seeds.

    Attributes:
        entrants: The finalists, with the search's favourite first.
        common_seeds: Whether the finalists race on the same seeds.
        first_place: The race uses the even places from this one on.
        measure_from: The winner is measured on the odd places from this one on.
        reason: Why the search ended.
        spent: The replications that the study had used by then.
        has_converged: Whether the search had run out of improvements, if that is known.
        neighbour_test: The study's latest test of local optimality, of this or an earlier winner.
        units: The unit in which the search measured each objective, if some had no indifference.
        measures_in_sequence: Whether every finalist is measured on the first of those odd places,
            as in a run that follows its workers. If not, a measurement begins beyond the race.
    """

    entrants: tuple[Entrant, ...]
    common_seeds: bool
    first_place: int
    measure_from: int
    reason: str
    spent: int
    has_converged: bool | None = None
    neighbour_test: NeighbourPlan | None = None
    units: tuple[float, ...] = ()
    measures_in_sequence: bool = False
