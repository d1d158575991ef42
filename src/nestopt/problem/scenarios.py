"""Named conditions that the decision does not control, such as a flu week or a price shock.

One replication runs one scenario. The simulator then gets a theta that holds the design, the
scenario's values, and the scenario's name under ``"scenario"``. That whole theta is what a journal
stores, so replications that were run with other values can never be taken for a scenario's own.
"""

import math
import reprlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from nestopt._support.checks import check_positive
from nestopt.errors import ArgumentError
from nestopt.problem.space.values import copy_theta, identity, plain
from nestopt.problem.theta import Theta

#: The key under which a theta holds the name of its scenario.
SCENARIO = "scenario"

_EXAMPLE = '{"normal": {"arrivals": 1.0}, "flu": {"arrivals": 1.2}}'


@dataclass(frozen=True)
class Scenario:
    """Conditions that the decision does not control, and how much they count.

    Give a study several by name, as its `scenarios`. A plain dict stands for a scenario of weight
    1. Each replication runs one scenario, and its theta holds that scenario's values beside the
    variables, and its name under `"scenario"`.

    Args:
        values: What the simulator is to be given, by name. A value is text, a number, `True`,
            `False`, `None` or a list of these. All scenarios of a study have the same names.
        weight: How often the scenario occurs, relative to the others. Objectives and limits are
            averaged by weight, except within `worst(...)`.

    Raises:
        ArgumentError: If the weight is not a number above 0, or a value is of another kind.

    Example:
        >>> def stall(stock, demand):
        ...     return {"mismatch": abs(stock - demand)}
        >>> space = Space({"stock": Integer(0, 9)})
        >>> scenarios = {"dry": Scenario({"demand": 8}, weight=3), "wet": {"demand": 2}}
        >>> result = minimize_sync(
        ...     stall, space, objective="mismatch", indifference=0.1, scenarios=scenarios, seed=1
        ... )
        >>> result.best, result.mean, result.scenarios["wet"]["mismatch"].mean
        ({'stock': 8}, 1.5, 6.0)
    """

    values: Mapping[str, Any]
    weight: float = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", _checked_values(self.values))
        object.__setattr__(self, "weight", check_positive("A scenario's weight", self.weight))


GivenScenarios: TypeAlias = Mapping[str, Scenario | Mapping[str, Any]]


class Scenarios:
    """The scenarios of a study, which the search knows by their indices. It is false if empty.

    A study without scenarios has the single index 0, whose theta is the design itself.

    Attributes:
        names: The name of each, in the order in which they were given.
        shares: The weight of each, as a share of all the weights.
        keys: The names that a scenario adds to a design, with ``"scenario"`` last.
        value_names: The same without ``"scenario"``.
    """

    def __init__(self, by_name: Mapping[str, Scenario] | None = None) -> None:
        self._by_name = dict(by_name or {})
        self._additions = [
            {**scenario.values, SCENARIO: name} for name, scenario in self._by_name.items()
        ]
        self._index_of = {identity(added): index for index, added in enumerate(self._additions)}
        self.names = tuple(self._by_name)
        self.shares = _shares([scenario.weight for scenario in self._by_name.values()])
        self.keys = tuple(self._additions[0]) if self._additions else ()
        self.value_names = self.keys[:-1]

    @classmethod
    def of(cls, given: object) -> Self:
        """Read a user's ``scenarios``, which may be None, and refuse what cannot work."""
        if given is None:
            return cls()
        if not isinstance(given, Mapping) or not given:
            raise ArgumentError(
                f"scenarios must map names to their values, as in {_EXAMPLE}, "
                f"not be {reprlib.repr(given)}."
            )
        by_name = {_checked_name(name): _as_scenario(name, item) for name, item in given.items()}
        _check_same_keys(by_name)
        return cls(by_name)

    @classmethod
    def from_terms(cls, terms: Mapping[str, Any]) -> Self:
        """Make the scenarios of a run that a journal holds."""
        stored = terms.get("scenarios") or ()
        return cls({name: Scenario(values, weight) for name, values, weight in stored})

    def terms(self) -> list[list[Any]] | None:
        """Give the name, the values and the weight of each as plain data, or None without any."""
        items = self._by_name.items()
        return [[name, scenario.values, scenario.weight] for name, scenario in items] or None

    def weights(self) -> dict[str, float] | None:
        """Give the share of each by name, or None without any."""
        return dict(zip(self.names, self.shares, strict=True)) or None

    def __len__(self) -> int:
        return len(self.names)

    def check_apart_from(self, variables: Collection[str]) -> None:
        """Refuse a name that both a design and its scenario would give a value."""
        for key in self.keys:
            if key not in variables:
                continue
            if key == SCENARIO:
                raise ArgumentError(
                    f"The space has a variable named {SCENARIO!r}, but that is where a theta holds "
                    f"the name of its scenario. Rename the variable."
                )
            raise ArgumentError(
                f"{key!r} is both a variable and a value of the scenarios. The search chooses a "
                f"variable, and a scenario sets what it cannot choose. Rename one, or remove one."
            )

    def theta(self, design: Theta, index: int) -> Theta:
        """Give what the simulator gets for a design in one scenario."""
        if not self:
            return design
        return design | copy_theta(self._additions[index])

    def design_of(self, theta: Theta) -> Theta:
        """Take the scenario out of a theta."""
        if not self:
            return theta
        return {name: value for name, value in theta.items() if name not in self.keys}

    def index_of(self, theta: Mapping[str, Any]) -> int | None:
        """Give the index of a theta's scenario, or None unless its name and all values match."""
        if not self:
            return 0
        added = {key: theta[key] for key in self.keys if key in theta}
        return self._index_of.get(identity(added))

    def completed(self, theta: Theta) -> Theta:
        """Add to a user's theta the values that it leaves out of the scenario that it names."""
        if theta.get(SCENARIO) not in self.names:
            return theta
        added = self._additions[self.names.index(theta[SCENARIO])]
        return self.design_of(theta) | {key: theta.get(key, value) for key, value in added.items()}

    def examples(self) -> dict[str, Sequence[Any]]:
        """Give every value that each of the ``keys`` takes."""
        return {key: [added[key] for added in self._additions] for key in self.keys}


def _shares(weights: Sequence[float]) -> tuple[float, ...]:
    # Dividing by the largest first keeps the sum of very large weights finite.
    largest = max(weights, default=1.0)
    scaled = [weight / largest for weight in weights]
    total = math.fsum(scaled)
    return tuple(weight / total for weight in scaled)


def _checked_values(values: object) -> dict[str, Any]:
    if not isinstance(values, Mapping) or not all(isinstance(key, str) for key in values):
        raise ArgumentError(
            f'A scenario must map names to values, as in {{"arrivals": 1.2}}, '
            f"not be {reprlib.repr(values)}."
        )
    if SCENARIO in values:
        raise ArgumentError(
            f"A scenario cannot have a value named {SCENARIO!r}, since a theta holds the "
            f"scenario's own name there. Rename the value, or leave it out."
        )
    return {key: plain(f"A scenario's {key!r}", value) for key, value in values.items()}


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not name or name != name.strip() or not name.isprintable():
        raise ArgumentError(
            f"The name of a scenario must be one line of text with no space around it, such as "
            f'"flu" or "2030", not {name!r}.'
        )
    return str(name)


def _as_scenario(name: str, given: Any) -> Scenario:
    if isinstance(given, Scenario):
        return given
    try:
        return Scenario(given)
    except ArgumentError as error:
        raise ArgumentError(f"The scenario {name!r} cannot be used. {error}") from None


def _check_same_keys(by_name: Mapping[str, Scenario]) -> None:
    """Refuse scenarios that set different names, which is most often a misspelling."""
    [first, *others] = by_name
    for other in others:
        for having, lacking in (first, other), (other, first):
            missing = _missing(by_name[having].values, by_name[lacking].values)
            if missing is not None:
                raise ArgumentError(
                    f"The scenario {having!r} has {missing!r}, and {lacking!r} does not. Give "
                    f"every scenario a value for each name."
                )


def _missing(wanted: Iterable[str], present: Collection[str]) -> str | None:
    return next((key for key in wanted if key not in present), None)


#: The scenarios of a study that has none.
NO_SCENARIOS = Scenarios()
