"""The thetas that a study's simulator gets: a design of its space, joined with a scenario."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from nestopt.backends.functions.calls import RestsOn, SoFar, rests_on
from nestopt.problem.scenarios import SCENARIO, Scenarios
from nestopt.problem.space import Space
from nestopt.problem.space.derived import Examples
from nestopt.run.goals import goal_of
from nestopt.run.settings import Settings


class _ExamplesWithScenarios(Examples):
    """Values of each name in a theta. ``of_scenarios`` are the names that a scenario adds."""

    of_scenarios: Collection[str] = ()


@dataclass(frozen=True)
class Thetas:
    """Describes a study's thetas to a simulator, which can then refuse those that it cannot use.

    Attributes:
        space: The designs.
        scenarios: The scenarios, which may be none.
        read_by_goal: The names that the objectives and the limits use.
    """

    space: Space
    scenarios: Scenarios
    read_by_goal: Collection[str] = ()

    def __post_init__(self) -> None:
        self.scenarios.check_apart_from((*self.space.names, *self.space._derived.texts))

    @classmethod
    def of(cls, settings: Settings, space: Space) -> Self:
        """Describe the thetas of a run."""
        thetas = cls(space, settings.conditions)
        if not thetas.scenarios:
            return thetas
        measures = goal_of(settings, space).measures
        names = {name for measure in measures for name in measure.expression.names}
        return cls(space, settings.conditions, names)

    @property
    def rests_on(self) -> RestsOn:
        """The names that a simulator may leave unused, each with the names that it stands for.

        A scenario's name stands for its values, just as a derived value stands for its variables.
        A scenario's value that the goal reads, such as a price, need not reach the simulator.
        """
        optional: dict[str, Sequence[str]] = dict(self.space._derived.rests_on)
        if self.scenarios:
            values = self.scenarios.value_names
            optional[SCENARIO] = values
            optional.update({key: [] for key in values if key in self.read_by_goal})
        return optional

    def examples(self) -> Mapping[str, Sequence[Any]]:
        """Give values of each name in a theta, for a simulator's check."""
        of_space = self.space._values()
        if not self.scenarios:
            return of_space
        # A list of designs may have columns of mere description, which a function need not take.
        optional = SoFar(self.rests_on) if rests_on(of_space) is None else self.rests_on
        values = {**of_space, **self.scenarios.examples()}
        examples = _ExamplesWithScenarios(values, optional, self.space._lengths)
        examples.of_scenarios = self.scenarios.keys
        return examples
