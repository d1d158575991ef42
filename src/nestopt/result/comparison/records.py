"""The figures of a comparison. A journal stores them by the names of their fields."""

import math
import reprlib
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from nestopt._support.text import suggest
from nestopt.errors import ArgumentError
from nestopt.problem.theta import Theta
from nestopt.records import Direction, Estimate, Labels, LimitCheck

#: The names that a study's own designs have in a comparison.
ANSWER = "answer"
BASELINE = "baseline"
#: What the summary calls the baseline.
TODAY = "today's design"

_UNKNOWN = (-math.inf, math.inf)
_MOST_NAMED = 12


@dataclass(frozen=True)
class Compared:
    """One design of a `Comparison`, with its figures.

    Each interval here holds by itself at the stated confidence. To tell two designs apart, use
    `Comparison.difference`, which common seeds usually make much narrower.

    Attributes:
        name: The name that it was given. A design from a list is named by its values.
        theta: The design, as the simulator got it.
        mean: The estimate of its objective, or `None` if it has no figures.
        interval: The confidence interval of `mean`, or `(-inf, inf)` if nothing can be promised.
        outputs: The `mean` and the `interval` of each numeric output by name, and of each
            objective and limited quantity under its own text.
        limits: How it stands with each limit. `met` is `True` if the whole interval meets the
            limit, `False` if none of it does, and otherwise `None`.
        scenarios: The same figures as `outputs`, in each scenario alone.
        replications: How many of its replications finished, in all scenarios together.
        failed: How many failed, or found the design infeasible.
        failure: The reason of its last failure, or why its objective has no value, or `None`.
        ruled_out: Whether its failures would keep it from being the answer of a search.
        in_space: Whether it lies within the ranges and the constraints. It is `None` if no space
            was given.
        is_answer: Whether it is the answer of the study, or a design of its front.
        is_baseline: Whether it is the study's baseline.
        position: Its index in the order in which the designs were given.
    """

    name: str
    theta: Theta
    mean: float | None = None
    interval: tuple[float, float] = _UNKNOWN
    outputs: dict[str, Estimate] = field(default_factory=dict, repr=False)
    limits: tuple[LimitCheck, ...] = field(default=(), repr=False)
    scenarios: dict[str, dict[str, Estimate]] = field(default_factory=dict, repr=False)
    replications: int = field(default=0, repr=False)
    failed: int = field(default=0, repr=False)
    failure: str | None = field(default=None, repr=False)
    ruled_out: bool = field(default=False, repr=False)
    in_space: bool | None = field(default=None, repr=False)
    is_answer: bool = field(default=False, repr=False)
    is_baseline: bool = field(default=False, repr=False)
    position: int = field(default=0, repr=False)

    @property
    def breaks_a_limit(self) -> bool:
        """Whether it is shown to break one of its `limits`."""
        return any(check.met is False for check in self.limits)


#: The ways to say which design of a comparison is meant.
Which: TypeAlias = str | int | Compared | Mapping[str, Any]


@dataclass(frozen=True)
class Pair:
    """The `differences` in each quantity, `first` less `second`, on the `seeds` of both."""

    first: str
    second: str
    seeds: int
    differences: dict[str, Estimate]


@dataclass(frozen=True)
class Sweep:
    """A `variable`, its `values` by the name of each design, and the name of the `centre`."""

    variable: str
    values: dict[str, Any]
    centre: str


@dataclass(frozen=True)
class Figures:
    """The figures of a `Comparison`, which describes them."""

    designs: tuple[Compared, ...]
    objectives: dict[str, Direction]
    replications: int
    confidence: float | None
    seed: int
    quantities: tuple[str, ...] = field(default=(), repr=False)
    pairs: tuple[Pair, ...] = field(default=(), repr=False)
    sweep: Sweep | None = field(default=None, repr=False)
    weights: dict[str, float] | None = field(default=None, repr=False)
    labels: Labels = field(default_factory=Labels, compare=False, repr=False)
    reused: int = field(default=0, compare=False, repr=False)
    caveats: tuple[str, ...] = field(default=(), compare=False, repr=False)

    @property
    def deterministic(self) -> bool:
        """Whether the model was declared to have no noise, so that every figure is exact."""
        return self.confidence is None

    def difference(self, a: Which, b: Which, output: str | None = None) -> Estimate:
        """Give one design's figure less another's, from the seeds on which both finished.

        Args:
            a: A design's name, its index among the designs that you gave, its theta, or an item
                of `designs`. In a study, `"answer"` and `"baseline"` name those two.
            b: The design to subtract, named in the same way.
            output: One of the `quantities`. By default it is the objective, or the first of
                several.

        Returns:
            An estimate with a `mean` and an `interval`, in the quantity's own sign. The interval
            is `(-inf, inf)` if the replications are too few for one, and `mean` is NaN if the two
            designs have no value on any common seed.

        Raises:
            ArgumentError: If there is no such design or quantity.

        Example:
            >>> designs = {"small": {"x": 2}, "large": {"x": 5}}
            >>> comparison = compare_sync(lambda x: 10 * x, designs, replications=10)
            >>> comparison.difference("large", "small")
            Estimate(mean=30.0, interval=(30.0, 30.0))
        """
        first = self._find(a)
        second = self._find(b)
        quantity = self._quantity(output)
        if first is second:
            return Estimate(0.0, (0.0, 0.0))
        pair = self._pair(first, second)
        found = pair.differences.get(quantity, Estimate(math.nan, _UNKNOWN))
        if pair.first == first.name:
            return found
        low, high = found.interval
        # Subtracting from zero, unlike negating, gives no negative zero.
        return Estimate(0.0 - found.mean, (0.0 - high, 0.0 - low))

    def _pair(self, one: Compared, other: Compared) -> Pair:
        """Give the pair of two different designs, in whichever order it has them."""
        earlier, later = sorted((one.position, other.position))
        # Each design is paired in turn with all that were given before it.
        return self.pairs[later * (later - 1) // 2 + earlier]

    def _levels(self, quantity: str) -> dict[str, float]:
        """Give the number by which each design that has a figure for a quantity is ranked.

        Designs that failed on different seeds have had different luck. So each is then ranked by
        its average difference from the others, which rests on common seeds.
        """
        own = {d.name: d.outputs[quantity].mean for d in self.designs if quantity in d.outputs}
        if not any(design.failed for design in self.designs if design.name in own):
            return own
        gaps: dict[str, list[float]] = {name: [0.0] for name in own}
        for pair in self.pairs:
            if quantity in pair.differences:
                gaps[pair.first].append(pair.differences[quantity].mean)
                gaps[pair.second].append(-pair.differences[quantity].mean)
        return {name: statistics.fmean(own_gaps) for name, own_gaps in gaps.items()}

    def _quantity(self, output: str | None) -> str:
        if output is None:
            return next(iter(self.objectives))
        if output not in self.quantities:
            raise ArgumentError(
                f"The comparison has no quantity {reprlib.repr(output)}. It has "
                f"{_spell_names(self.quantities)}.{suggest(str(output), self.quantities)} Another "
                f"statistic, or one of a list, must be the objective or under a limit."
            )
        return output

    def _find(self, which: Which) -> Compared:
        if isinstance(which, Compared):
            which = which.name
        if isinstance(which, Mapping):
            found = [item for item in self.designs if _has_values(item.theta, which)]
        else:
            found = [item for item in self.designs if item.name == str(which)]
            found = found or [item for item in self.designs if _goes_by(item, which)]
        if found and all(item.theta == found[0].theta for item in found):
            return found[0]
        names = tuple(item.name for item in found or self.designs)
        problem = "could be any of" if found else "is none of"
        raise ArgumentError(
            f"{reprlib.repr(which)} {problem} the designs {_spell_names(names)}. "
            f"Give one of those names."
        )


def _has_values(theta: Theta, values: Mapping[str, Any]) -> bool:
    return all(name in theta and theta[name] == value for name, value in values.items())


def _goes_by(design: Compared, which: str | int) -> bool:
    """Tell whether a design has a position or a role, whatever its name is."""
    roles = {ANSWER: design.is_answer, BASELINE: design.is_baseline, TODAY: design.is_baseline}
    return roles.get(which, False) if isinstance(which, str) else which == design.position


def _spell_names(names: tuple[str, ...]) -> str:
    listed = ", ".join(map(repr, names[:_MOST_NAMED]))
    return f"{listed}, …" if len(names) > _MOST_NAMED else listed
