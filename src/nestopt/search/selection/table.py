"""The table of estimates, from which a result takes every figure of every design.

It has a row for each finalist, and one for today's design. All figures have the user's sign.
With scenarios, a row counts rounds, and a result counts the replications in them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from nestopt.problem.goals import Goal
from nestopt.problem.theta import Theta
from nestopt.records import Baseline, Estimate, Finalist, LimitCheck
from nestopt.search.stats.intervals import UNKNOWN


@dataclass(frozen=True)
class Row:
    """What is known of one design.

    Attributes:
        theta: The design.
        measures: An estimate of each objective, and then of each limited quantity. It is empty for
            a baseline that was not compared.
        outputs: An estimate of each numeric output.
        replications: How many fresh replications the design has had.
        verdicts: Whether it meets a limit, by the limit's number, where the race has settled that.
        limit_counts: How many replications the figure of each limit rests on.
        counts_failures: Whether failed replications count against each limit.
        ahead: A bound on how much better than the answer it may be, if there is one.
        failure_rate: The share of its replications that failed, if it has been run.
        scenarios: Its estimates by scenario and by name. Runners-up have none.
    """

    theta: Theta
    measures: Sequence[Estimate]
    outputs: Mapping[str, Estimate]
    replications: int = 0
    verdicts: Mapping[int, bool] = field(default_factory=dict)
    limit_counts: Sequence[int] = ()
    counts_failures: Sequence[bool] = ()
    ahead: float | None = None
    failure_rate: float | None = None
    scenarios: Mapping[str, Mapping[str, Estimate]] = field(default_factory=dict)


@dataclass(frozen=True)
class BaselineRow:
    """The row of today's design, with the answer's ``gain`` on it from so many ``pairs``.

    If it could not be run, ``failure`` says why.
    """

    row: Row
    in_space: bool
    gain: Estimate | None = None
    pairs: int = 0
    failure: str | None = None


@dataclass(frozen=True)
class EstimateTable:
    """The ``rows`` of the finalists, with the answer first, and that of ``today``'s design."""

    goal: Goal
    rows: Sequence[Row]
    today: BaselineRow | None = None

    def finalists(self) -> tuple[Finalist, ...]:
        """Give the finalists as a result reports them."""
        return tuple(
            Finalist(
                theta=row.theta,
                mean=row.measures[0].mean,
                interval=row.measures[0].interval,
                replications=row.replications * self.goal.round_size,
                outputs=self._outputs(row),
                limits=self._limits(row),
                ahead=row.ahead,
                failure_rate=row.failure_rate,
                scenarios={name: dict(own) for name, own in row.scenarios.items()},
            )
            for row in self.rows
        )

    def baseline(self) -> Baseline | None:
        """Give today's design as a result reports it."""
        if self.today is None:
            return None
        row = self.today.row
        gain = self.today.gain
        return Baseline(
            theta=row.theta,
            in_space=self.today.in_space,
            mean=row.measures[0].mean if row.measures else None,
            gain=gain.mean if gain else None,
            interval=gain.interval if gain else UNKNOWN,
            replications=self.today.pairs * self.goal.round_size,
            outputs=self._outputs(row),
            limits=self._limits(row),
            failure=self.today.failure,
            failure_rate=row.failure_rate,
            scenarios={name: dict(own) for name, own in row.scenarios.items()},
        )

    def _outputs(self, row: Row) -> dict[str, Estimate]:
        """Give an output that is also a measure that measure's figures, and add a front's."""
        measured: dict[str, Estimate] = {}
        counts_failures = [*(False for _ in self.goal.objectives), *row.counts_failures]
        terms = zip(self.goal.measures, row.measures, counts_failures, strict=False)
        for measure, estimate, is_with_failures in terms:
            if is_with_failures:
                # An output describes the replications that finished, which is another quantity.
                continue
            text = measure.expression.text
            if text in row.outputs or (self.goal.is_front and measure.bound is None):
                measured.setdefault(text, estimate)
            if measure.averaged_output is not None:
                measured.setdefault(measure.averaged_output, estimate)
        return {**row.outputs, **measured}

    def _limits(self, row: Row) -> tuple[LimitCheck, ...]:
        estimates = row.measures[len(self.goal.objectives) :]
        checks = []
        for number, estimate in enumerate(estimates):
            limit = self.goal.limits[number]
            assert limit.bound is not None
            check = LimitCheck(
                text=limit.text,
                quantity=limit.expression.text,
                bound=limit.bound,
                tolerance=limit.unit if limit.unit_is_given else 0.0,
                mean=estimate.mean,
                interval=estimate.interval,
                met=row.verdicts.get(number),
                miss=max(0.0, limit.sign * estimate.mean - limit.threshold),
                replications=row.limit_counts[number] * self.goal.round_size,
                counts_failures=row.counts_failures[number],
            )
            checks.append(check)
        return tuple(checks)
