"""What ``nestopt check`` is to try, and the form of its findings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from nestopt.cli.trials import Judge, any_number
from nestopt.problem.goals import Goal
from nestopt.problem.scenarios import NO_SCENARIOS, Scenarios
from nestopt.problem.theta import Theta

Verdict = Literal["ok", "FAILED", "warning", "note"]
#: Is told each verdict, its topic and its words.
Report: TypeAlias = Callable[[Verdict, str, str], None]

#: The fewest seeds on which a design is tried, and from which its noise is judged.
FEWEST_SEEDS = 3


@dataclass(frozen=True)
class Plan:
    """What to try, and what the study asks for, if there is a study."""

    designs: Sequence[Theta]
    replications: int | None = None
    #: Whether seeds may all give one value, and whether the study says that it has no noise.
    deterministic: bool = False
    is_exact: bool = False
    indifference: float | None = None
    confidence: float = 0.95
    rare: float | None = None
    budget: int | None = None
    time_limit: float | None = None
    repeatable: bool = True
    in_a_study: bool = False
    judge: Judge = any_number
    goal: Goal | None = None
    baseline: Theta | None = None
    scenarios: Scenarios = NO_SCENARIOS

    @property
    def round_size(self) -> int:
        """The replications that a run pays for each seed of a finalist: one in each scenario."""
        return max(1, len(self.scenarios))
