"""The set of designs to search, Θ."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from nestopt._support.checks import check_integer
from nestopt.errors import ArgumentError
from nestopt.problem.expressions import Names
from nestopt.problem.space.catalogue import Catalogue
from nestopt.problem.space.columns import Columns
from nestopt.problem.space.custom import Custom, Region
from nestopt.problem.space.derived import Derived, Examples
from nestopt.problem.space.domain import Domain
from nestopt.problem.space.feasibility import Constraint
from nestopt.problem.space.flat import flattened
from nestopt.problem.space.lattice import Lattice
from nestopt.problem.space.variables import Integer, Ordinal, Ranged, Variable
from nestopt.problem.theta import Theta

#: The most variables in any space, and those that a model of the mean can take. Its memory grows
#: with the square of their number, or for listed designs with the number itself.
MOST_VARIABLES, MOST_MODELLED, MOST_MODELLED_IN_A_LIST = 50_000, 2000, 10_000
_ITEMS = "An item of a Vector or a Permutation counts as one."


class Space:
    """The set of designs to search: every combination of the variables that meets the constraints.

    A design, also called a theta, is a dict from names to plain Python values. `theta in space`
    tells whether a design is feasible. `Space.of` makes a space from a list of designs, and
    `Space.custom` from your own partition.

    Args:
        variables: A mapping from names to `Integer`, `Real`, `Grid`, `Ordinal`, `Choice`,
            `Vector` or `Permutation`. There may be 50,000, where each item of a vector or a
            permutation counts as one.
        constraints: Rules that every design must meet. The simulator never sees a design that
            breaks one. Each is an expression such as `"s <= S"`, or a function that takes a theta
            and returns whether it is allowed. A function must always give the same answer, and may
            be called from another thread. Prefer linear expressions: their designs are counted and
            sampled directly, whereas other constraints are handled by rejection.
        derived: Values that follow from the variables, as a mapping from names to expressions or
            numbers, such as `{"gap": "S - s"}`. Every theta has them after the variables, and
            constraints, conditions and other derived values may use them.

    Attributes:
        variables: A read-only mapping from names to variables. It is empty for a space that was
            made by `Space.of` or `Space.custom`.

    Raises:
        ArgumentError: If a variable or an expression is not valid, or if the constraints leave no
            design or too few to sample. The message names the constraint.

    Example:
        >>> space = Space({"s": Integer(20, 80), "S": Integer(40, 100)}, constraints=["s <= S"])
        >>> space.size
        2901
        >>> {"s": 70, "S": 50} in space
        False
    """

    variables: Mapping[str, Variable] = MappingProxyType({})
    _derived = Derived({}, {})

    def __init__(
        self,
        variables: Mapping[str, Variable],
        constraints: Iterable[Constraint] = (),
        derived: Mapping[str, str | float] | None = None,
    ) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise ArgumentError(f"variables must map names to variables, not {variables!r}.")
        for name, variable in variables.items():
            if not isinstance(name, str) or not name:
                raise ArgumentError(f"The name of a variable must be text, not {name!r}.")
            if not isinstance(variable, Variable):
                raise ArgumentError(
                    f"{name} must be an Integer, Real, Grid, Ordinal, Choice, Vector or "
                    f"Permutation, not {variable!r}."
                )
        if (count := sum(len(item._levels) for item in variables.values())) > MOST_VARIABLES:
            raise ArgumentError(
                f"A space may have {MOST_VARIABLES:,} variables, not {count:,}. {_ITEMS}"
            )
        if isinstance(constraints, str) or not isinstance(constraints, Iterable):
            raise ArgumentError(f"constraints must be a list, as in [{constraints!r}].")
        self.variables = MappingProxyType(dict(variables))
        self._derived = Derived({} if derived is None else derived, self.variables)
        constraints = list(constraints)
        self._domain: Domain = Lattice(self.variables, constraints, self._derived)
        given = dict(variables), constraints, *([dict(derived)] if derived else [])
        self._recipe: tuple[Any, ...] = type(self), given

    @classmethod
    def of(cls, alternatives: Iterable[Mapping[str, Any]], vectors: Sequence[str] = ()) -> Self:
        """Make a space from a list of designs.

        `NPAdaptive` finds similar designs by their values. For `NPRinott` a region is a stretch of
        the list, so put similar designs next to each other.

        Args:
            alternatives: The designs. All must have the same names, and none may repeat.
            vectors: The names whose values are lists of one length, and are to be treated like
                those of a `Vector` in objectives, limits and tables.

        Returns:
            A space that holds exactly these designs.

        Raises:
            ArgumentError: If the list is empty, the names differ, a design repeats, or one of the
                `vectors` is not a list of the same length in every design.

        Example:
            >>> pumps = Space.of([{"model": "A", "kw": 4.0}, {"model": "B", "kw": 5.5}])
            >>> pumps.size, pumps.names
            (2, ('model', 'kw'))
        """
        domain = Catalogue(alternatives, vectors)
        return cls._around(domain, cls.of, domain.thetas, list(domain.lengths))

    @classmethod
    def custom(cls, region: Region) -> Self:
        """Make a space from your own partition and sampler.

        Use this when variables and constraints cannot describe the designs. The neighbours of a
        design are drawn from the small regions that hold it. Every distinct design that has been
        sampled is remembered, so memory grows with the run. `Region` has an example.

        Args:
            region: An object that follows the `Region` protocol, and holds every feasible design.

        Returns:
            A space that holds the designs of `region`.

        Raises:
            ArgumentError: If `region` does not follow the protocol, or is empty.
        """
        return cls._around(Custom(region), cls.custom, region)

    @classmethod
    def _around(cls, domain: Domain, make: Callable[..., Self], *given: object) -> Self:
        space = cls.__new__(cls)
        space._domain = domain
        space._recipe = (make, given)
        return space

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, in order. Derived values are not included."""
        return tuple(self.variables or self._describe()["names"])

    @property
    def _lengths(self) -> Mapping[str, int]:
        """The length of each vector, and of each derived value that is a list."""
        return self._domain.lengths

    @property
    def _all_names(self) -> Names:
        """The names in a theta: those of the variables, and then those of the derived values."""
        return Names([*self.names, *self._derived.texts], self._lengths)

    @property
    def size(self) -> int:
        """The number of feasible designs, or an upper bound if `size_is_exact` is false."""
        return self._count[0]

    @property
    def size_is_exact(self) -> bool:
        """Whether `size` is exact.

        It is not for a space with a `Real`, or for a large space whose constraints or conditions
        cannot be counted.
        """
        return self._count[1]

    @cached_property
    def _count(self) -> tuple[int, bool]:
        return self._domain.count()

    def sample(self, n: int, seed: int | None = None) -> list[Theta]:
        """Draw independent designs, each uniformly from the feasible ones.

        A `Real` with `log=True` is uniform in its logarithm.

        Args:
            n: The number of designs. The same design may be drawn more than once.
            seed: A whole number from 0 that makes the sample repeatable. With `None`, a random one.

        Returns:
            A list of `n` designs.

        Raises:
            ArgumentError: If `n` or `seed` is not a whole number of at least 0.

        Example:
            >>> space = Space({"a": Integer(0, 9), "b": Integer(0, 9)}, ["a + b == 9"])
            >>> [theta["a"] + theta["b"] for theta in space.sample(3, seed=1)]
            [9, 9, 9]
        """
        rng = np.random.default_rng(None if seed is None else check_integer("seed", seed, 0))
        return self._domain.decode(self._domain.sample(check_integer("n", n, 0), rng))

    def __contains__(self, theta: object) -> bool:
        """Return whether `theta` is a feasible design. It may omit the derived values."""
        return isinstance(theta, Mapping) and self._domain.encode(theta) is not None

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy a space, or send it to another process, by making it again."""
        return self._recipe

    def __repr__(self) -> str:
        return f"<Space {self._describe()}>"

    def _check_can_be_modelled(self) -> None:
        """Refuse more variables than NPAdaptive has memory for."""
        most = MOST_MODELLED if self.variables else MOST_MODELLED_IN_A_LIST
        if (count := self._domain.dimensions) > most:
            raise ArgumentError(
                f"NPAdaptive takes at most {most:,} variables, not {count:,}, and does best with "
                f"about 20. {_ITEMS} Fix those that matter least, let a few variables stand for "
                f"many, or use NPRinott."
            )

    def _values(self) -> dict[str, Sequence[Any]]:
        """Give values of each name in a theta, the widest and the closest together among them."""
        if self.variables:
            own = {
                name: v._examples() if v.when is None else [*v._examples(), None]
                for name, v in self.variables.items()
            }
            values = {**own, **self._domain.derived_examples}
            return Examples(values, self._derived.rests_on, self._lengths)
        domain = self._domain
        thetas = domain.thetas if isinstance(domain, Catalogue) else self.sample(100, seed=0)
        return {name: [theta[name] for theta in thetas if name in theta] for name in thetas[0]}

    def _at_bounds(self, theta: Theta) -> tuple[str, ...]:
        """Name the ordered variables and items that a design has at an end of their range.

        ``Integer(0, 1)`` is left out. It is a switch, which has no wider range.
        """
        values = flattened(theta, self._lengths)
        return tuple(
            name
            for name, variable in Columns(self.variables).parts.items()
            if isinstance(variable, Ranged | Ordinal)
            and not (isinstance(variable, Integer) and variable.values == range(2))
            and values.get(name) is not None
            and (last := variable._levels[0] - 1) > 0
            and variable._encode(values[name]) in ([0], [last])
        )

    def _describe(self) -> dict[str, Any]:
        return self._domain.describe()
