"""What a run is asked, with every part of it checked against the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nestopt.journal import Study, codec
from nestopt.problem.goals import Goal
from nestopt.problem.replies import Failure, Mismatch
from nestopt.problem.scenarios import Scenarios
from nestopt.problem.space import Space
from nestopt.problem.space.nodes import Points
from nestopt.problem.theta import Theta
from nestopt.run.advice import warn_of_weight_as_a_value
from nestopt.run.goals import baseline_of, goal_of
from nestopt.run.inputs.known import KnownResults, read_known
from nestopt.run.settings import Settings
from nestopt.search.methods import NPAdaptive


@dataclass(frozen=True)
class Question:
    """The settings of a run and its space, with what has been read from them.

    Attributes:
        settings: The keywords that the user gave.
        space: The designs to choose among.
        goal: The objectives and the limits.
        baseline: Today's design as the simulator gets it, if one was given.
        known: The results from outside the study that apply to the space.
    """

    settings: Settings
    space: Space
    goal: Goal
    baseline: Theta | None
    known: KnownResults

    @classmethod
    def of(cls, settings: Settings, space: Space) -> "Question":
        """Read the goal, the baseline and the known results, and refuse what does not fit."""
        warn_of_weight_as_a_value(settings.scenarios)
        goal = goal_of(settings, space)
        baseline = baseline_of(settings.baseline, space)
        known = read_known(settings.known, space, goal, settings.conditions)
        return cls(settings, space, goal, baseline, known)

    @property
    def scenarios(self) -> Scenarios:
        """The conditions under which each design is run, if any were given."""
        return self.settings.conditions

    @property
    def reuses_evidence(self) -> bool:
        """Whether the method learns from all replications. ``NPRinott`` needs independent ones."""
        return isinstance(self.settings.chosen_method, NPAdaptive)

    def as_study(self, more: int | None) -> Study:
        """Describe it to a journal. ``more`` asks for that many replications beyond those used."""
        domain = self.space._domain
        terms = self.settings.terms(
            space=domain.describe(),
            probe=domain.probe(),
            known=self.known.digest,
            baseline=self.baseline,
            lengths=dict(domain.lengths) or None,
            **self.goal.terms(),
        )
        return Study(
            direction=self.settings.direction,
            terms=terms,
            goal=self.goal,
            more=more,
            repeatable=self.settings.repeatable,
            reads_outputs=self.reuses_evidence or not self.goal.is_plain,
            can_use=None if self.goal.is_plain else self._can_use,
            labels=self.settings.wording,
            is_in_space=self._applies,
            design_of=self.scenarios.design_of,
        )

    def split_stored(self, thetas: Sequence[Theta]) -> list[tuple[Points | None, int | None]]:
        """Give the point of each stored theta's design, and the index of its scenario.

        Each is None unless it is one of this run's, just as it would be run today.
        """
        designs = [self.scenarios.design_of(theta) for theta in thetas]
        points = self.space._domain.encode_stored(designs)
        return list(zip(points, map(self.scenarios.index_of, thetas), strict=True))

    def _applies(self, theta: Theta) -> bool:
        [(point, index)] = self.split_stored([theta])
        return point is not None and index is not None

    def read_stored(self, theta: Theta, row: list[Any]) -> list[float] | Failure | None:
        """Give the goal's terms for a stored replication, or its failure, or None if it is useless.

        A reply that would end this run, for example because it lacks an output that the goal now
        needs, is useless. It stays in the journal, and the replication is bought again.
        """
        stored_failure = codec.failure_in(row)
        if stored_failure is not None:
            return stored_failure
        value = codec.Replication(*row).value
        if self.goal.is_plain:
            return None if value is None else [value]
        terms = self.goal.read(theta, value, codec.outputs_in(row))
        fatal = Failure if self.settings.on_failure == "raise" else Mismatch
        return None if isinstance(terms, fatal) else terms

    def _can_use(self, theta: Theta, row: list[Any]) -> bool:
        return self.read_stored(theta, row) is not None
