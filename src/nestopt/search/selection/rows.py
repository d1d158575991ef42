"""The row of one design while it is filled in, and the figures that need no final selection."""

from dataclasses import dataclass, field
from typing import NamedTuple

from nestopt.problem.theta import Theta
from nestopt.records import Estimate
from nestopt.search.context import Candidate, Context, Today
from nestopt.search.evidence.designs import Design
from nestopt.search.selection.columns import Column, Columns, MeasureColumn
from nestopt.search.selection.samples import BaseEstimator, finite, stretched_by
from nestopt.search.selection.table import BaselineRow, Row
from nestopt.search.stats.intervals import UNKNOWN, Shape, anytime_interval
from nestopt.search.stats.special import Integers
from nestopt.search.stats.tally import Tally
from nestopt.search.stats.tuning import FIRST_LOOK


class Basis(NamedTuple):
    """The ``places`` of some replications, and whether they also ``picked`` their design."""

    places: Integers
    picked: bool = False


@dataclass
class Draft:
    """The figures of one design so far.

    Attributes:
        design: The design.
        figures: Its estimate in each column that has one.
        counts: How many replications each of those rests on.
        verdicts: Whether it meets a limit, by the limit's number, where the race has settled that.
        bases: The replications that each figure with an interval comes from.
        scenarios: Its estimates in each scenario, if they are to be reported.
    """

    design: Design
    figures: dict[Column, Estimate] = field(default_factory=dict)
    counts: dict[Column, int] = field(default_factory=dict)
    verdicts: dict[int, bool] = field(default_factory=dict)
    bases: dict[Column, Basis] = field(default_factory=dict)
    scenarios: dict[str, dict[str, Estimate]] = field(default_factory=dict)

    def enter(self, column: Column, estimate: Estimate | None, count: int) -> None:
        """Set a figure, if there is one."""
        if estimate is not None:
            self.figures[column] = estimate
            self.counts[column] = count

    def add_scenarios(self, columns: Columns, estimator: BaseEstimator | None = None) -> "Draft":
        """Work out each figure in each scenario, from the replications that it comes from."""
        for scenario, named in columns.by_scenario.items():
            self.scenarios[scenario] = {}
            for name, (column, alone) in named.items():
                basis = self.bases.get(column)
                if estimator is not None and basis is not None:
                    estimate = estimator.mean(alone, self.design, *basis)
                else:
                    estimate, _ = _average(alone, self.design)
                if estimate is not None:
                    self.scenarios[scenario][name] = column.within_possible(estimate)
        return self

    def finish(
        self, columns: Columns, theta: Theta, replications: int = 0, ahead: float | None = None
    ) -> Row:
        """Give the row, whose figures agree with each other and are possible."""
        figures = columns.reconciled(self.figures)
        outputs = columns.outputs.items()
        return Row(
            theta=theta,
            measures=[figures[column] for column in columns.measures],
            outputs={name: figures[column] for name, column in outputs if column in figures},
            replications=replications,
            verdicts=self.verdicts,
            limit_counts=[self.counts[column] for column in columns.limits],
            counts_failures=[column.failure is not None for column in columns.limits],
            ahead=ahead,
            failure_rate=self.design.failure_rate if self.design.is_simulated else None,
            scenarios=self.scenarios,
        )


def averaged(columns: Columns, design: Design) -> Draft:
    """Average each column over all of a design's replications, which gives no interval.

    A design that the search has run in only some scenarios gets no figures.
    """
    draft = Draft(design)
    for column in () if design.lacks_a_scenario else columns:
        draft.enter(column, *_average(column, design))
    return draft


def _average(column: Column, design: Design) -> tuple[Estimate | None, int]:
    """Give a column's average over all of a design's replications, and how many have a value."""
    tally = Tally.of(column.values(design, design.tried))
    if not tally.count:
        return None, 0
    interval = (tally.mean, tally.mean) if column.is_exact else UNKNOWN
    return Estimate(tally.mean, interval), tally.count


def believed(column: MeasureColumn, candidate: Candidate) -> Estimate:
    """Give the search's own estimate of a measure, which promises nothing unless it is exact."""
    belief = candidate.beliefs[column.number]
    mean = column.measure.sign * belief.mean
    is_known = column.is_exact and not belief.error
    return Estimate(mean, (mean, mean) if is_known else UNKNOWN)


def searched(context: Context, columns: Columns, design: Design, candidate: Candidate) -> Draft:
    """Give the figures of an answer that no final selection has measured.

    Its interval holds for every design that was tried at once, and so also for the luckiest.
    """
    draft = averaged(columns, design)
    for column in columns.measures:
        count = draft.counts.get(column, len(candidate.beliefs[column.number].values))
        draft.enter(column, believed(column, candidate), count)

    objective = columns.measures[0]
    has_enough = design.count >= FIRST_LOOK and objective.is_determined(design, design.places)
    # Known results may have been picked by their values, and so are the scenarios of a search, and
    # its seeds if it is about a tail. One that follows its workers lacks the slow replications.
    goal = context.goal
    is_a_fair_sample = not (design.known or goal.scenarios or goal.sole_tail or context.workforce)
    if context.confidence and has_enough and is_a_fair_sample and not objective.is_exact:
        values = finite(objective.values(design, design.places))
        error = (1 - context.confidence) / context.evidence.tried
        interval = anytime_interval(values, error, Shape.of([values], rare=context.rare))
        interval = stretched_by(objective.remainder(design, design.places), interval)
        if interval != UNKNOWN:
            draft.enter(objective, Estimate(Tally.of(values).mean, interval), len(values))
    return draft


def not_compared(
    context: Context, today: Today, columns: Columns, as_finalist: Row | None
) -> BaselineRow:
    """Give the row of today's design where it has no pairs with the answer.

    It has only outputs, which are those of its row ``as_finalist`` if it has one.
    """
    failure = why_not_comparable(context, today.design)
    if failure or not today.design.count:
        return BaselineRow(Row(today.theta, (), {}), today.is_in_space, failure=failure)
    draft = averaged(columns, today.design).add_scenarios(columns)
    row = as_finalist or Row(today.theta, (), {}, scenarios=draft.scenarios)
    if as_finalist is None and draft.figures:
        row = draft.finish(columns, today.theta)
    return BaselineRow(
        Row(today.theta, (), row.outputs, scenarios=row.scenarios), today.is_in_space
    )


def why_not_comparable(context: Context, design: Design) -> str | None:
    """Say why today's design cannot be compared, if it cannot."""
    if design.failures and not (design.alive and design.count):
        return next(reversed(design.failures.values())).reason_alone
    if not design.alive:
        return "It failed"
    if not context.goal.has_values(design.samples):
        return context.goal.why_undetermined(design.samples)
    return None
