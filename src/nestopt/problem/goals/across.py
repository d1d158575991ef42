"""A measure across scenarios: each statistic averaged by weight, or taken in the worst scenario.

The measure is a formula over *parts*. A part is a ``worst(…)``, or a statistic outside any, and is
itself an ordinary measure that is worked out in one scenario at a time. A *case* chooses a scenario
for each ``worst(…)``. Within a case the measure is smooth, and has pseudo-values like any other
statistic. Its true value is that of its worst case:

    worst(wait)             has a case for each scenario s, which is wait(s)
    cost + 2 * worst(wait)  has the cases Σₜ wₜ · cost(t) + 2 · wait(s)

The maximum is always taken over the scenarios' statistics, and never within a round. The mean of
each round's maximum would be too high, by an amount that grows with the noise.

Notation: n rounds (``rounds.py``), S scenarios, P parts and C cases.
    weights      (P, S)     how much each scenario counts in each part
    part values  (P, n, S)  the parts' pseudo-values, with NaN in the gaps
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nestopt.problem.expressions.formulas import Floats
from nestopt.problem.goals import rounds
from nestopt.problem.goals.measures import Measure
from nestopt.problem.goals.rounds import mean_of_known
from nestopt.problem.goals.statistics import ListStore, Mean, Statistic, Summary, statistic_of
from nestopt.problem.scenarios import Scenarios

#: A bound on the work, since a race compares every case of a design with every case of a rival.
MOST_CASES = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioMeasure(Measure):
    """A measure whose samples are rounds. Its ``statistic`` is the one within a single scenario.

    Attributes:
        names: The names of the scenarios.
        alone: The same measure of the replications of a single scenario.
        parts: The parts, as measures of such replications, in the user's sign.
        of_parts: The measure of a table that has a column of pseudo-values for each part.
        weights: How much each scenario counts in each part.
        worst_parts: The numbers of the parts whose scenario is yet to be chosen. Their weights say
            nothing.
    """

    names: tuple[str, ...]
    alone: Measure
    parts: tuple[Measure, ...]
    of_parts: Measure
    weights: Floats
    worst_parts: tuple[int, ...]

    # Cases and scenarios.

    @cached_property
    def cases(self) -> tuple["ScenarioMeasure", ...]:
        if not self.worst_parts:
            return ()
        one_each = np.eye(len(self.names))
        cases = []
        for choice in self._choices:
            weights = self.weights.copy()
            weights[list(self.worst_parts)] = one_each[choice]
            cases.append(replace(self, weights=weights, worst_parts=()))
        return tuple(cases)

    @cached_property
    def _choices(self) -> NDArray[np.int64]:
        """(C, W) The scenario that each case chooses for each of the W worst parts."""
        scenarios = range(len(self.names))
        return np.array(list(itertools.product(scenarios, repeat=len(self.worst_parts))))

    @property
    def is_one_part(self) -> bool:
        """Whether it is just one statistic or one ``worst(…)``, with no arithmetic around it."""
        return self.of_parts.statistic.formula.is_a_leaf

    def in_scenario(self, index: int) -> "ScenarioMeasure":
        """Give the measure with all its statistics taken in one scenario."""
        weights = np.zeros(self.weights.shape)
        weights[:, index] = 1
        return replace(self, weights=weights, worst_parts=())

    # Pseudo-values.

    def losses(self, samples: Floats, reference: Floats | None = None) -> Floats:
        """Give the pseudo-values of the case that looks worst, whose mean is the estimate.

        They are always linearised around the ``samples`` themselves.
        """
        values = self._part_values(samples)
        if not self.worst_parts:
            return self._losses(values)
        losses = self._worst_case(values)._losses(values)
        # The search runs one scenario at a time. Its other rounds still show the size of the noise.
        elsewhere = np.isnan(losses) & ~np.isnan(samples[:, 0])
        if elsewhere.any():
            deviations = self._deviations(samples)[elsewhere]
            losses[elsewhere] = mean_of_known(losses) + (deviations - deviations.mean())
        return losses

    def shown_losses(self, samples: Floats) -> Floats:
        # Rounds that lack a scenario altogether lie at another level, which would pass for a jump.
        present = self._scenarios_in(rounds.separated(samples, len(self.names)))
        if len(present) < self._counts.sum():
            return np.empty(0)
        return super().shown_losses(samples)

    def case_losses(self, samples: Floats, failure: float | Floats | None = None) -> Floats:
        values = self._part_values(samples)
        if failure is not None:
            values = np.where(np.isnan(values), self.sign * np.reshape(failure, (-1, 1)), values)
        if not self.worst_parts:
            return self._losses(values)
        return np.column_stack([case._losses(values) for case in self.cases])

    def noise_samples(self, samples: Floats) -> list[Floats]:
        # A rare outcome in a scenario that has little weight moves the measure only a little.
        reach = np.ones(len(self.names)) if self.worst_parts else self.weights.max(axis=0)
        found = []
        for scenario, own in self._replications(samples):
            losses = self.alone.losses(own)
            share = reach[scenario] / reach.max()
            centre = np.median(losses)
            found.append(losses if share == 1 else centre + share * (losses - centre))
        return found

    def _part_values(self, samples: Floats) -> Floats:
        by_scenario = rounds.separated(samples, len(self.names))
        values = np.full((len(self.parts), *by_scenario.shape[:2]), np.nan)
        for scenario in self._scenarios_in(by_scenario):
            for number, part in enumerate(self.parts):
                values[number, :, scenario] = part.losses(by_scenario[:, scenario])
        return values

    def _table(self, values: Floats) -> Floats:
        """(n, P) Weigh each part's scenarios. A round that tells of no part is a row of NaN."""
        table = np.column_stack(list(map(rounds.weighted_values, values, self.weights)))
        is_gap = np.isnan(table)
        if not is_gap.any():
            return table
        # Each column is given the rounds that only others have, without a change in its mean.
        has_any = ~is_gap.all(axis=1)
        for number, column in enumerate(table.T):
            is_known = ~is_gap[has_any, number]
            if is_known.any() and not is_known.all():
                mean = mean_of_known(column)
                column[has_any] = mean + np.nan_to_num(column[has_any] - mean) / is_known.mean()
        table[np.isnan(table).any(axis=1)] = np.nan
        return table

    def _losses(self, values: Floats) -> Floats:
        return self.of_parts.losses(self._table(values))

    def _worst_case(self, values: Floats) -> "ScenarioMeasure":
        """Give the case with the largest estimate, among the scenarios that have been run."""
        estimates = mean_of_known(values.swapaxes(0, 1))
        by_case = np.empty((len(self.parts), len(self._choices)))
        for number, own in enumerate(estimates):
            [by_case[number]] = rounds.weighted_values(own[None], self.weights[number])
        for number, scenarios in zip(self.worst_parts, self._choices.T, strict=True):
            by_case[number] = estimates[number, scenarios]
        losses = self.sign * self.of_parts.statistic.combine(by_case).value
        # A case in which the formula has no value is worse than any other.
        losses[np.isnan(losses)] = np.inf
        losses[np.isnan(by_case).any(axis=0)] = -np.inf
        return self.cases[int(losses.argmax())]

    def _deviations(self, samples: Floats) -> Floats:
        """Give how far each round's replications lie from the means of their own scenarios."""
        by_scenario = rounds.separated(samples, len(self.names))
        totals = np.zeros(len(samples))
        for scenario in self._scenarios_in(by_scenario):
            losses = self.alone.losses(by_scenario[:, scenario])
            totals += np.nan_to_num(losses - mean_of_known(losses))
        return np.asarray(totals / (~np.isnan(by_scenario[:, :, 0])).sum(axis=1).clip(1))

    # What a bound on it needs.

    def has_value(self, samples: Floats) -> bool:
        if not all(part.has_value(own) for part, own, _ in self._weighted_replications(samples)):
            return False
        tables = (table[~np.isnan(table[:, 0])] for table in self._tables(samples))
        return all(self.of_parts.has_value(table) for table in tables)

    def is_linear_in(self, samples: Floats) -> bool:
        own = (replications for _, replications in self._replications(samples))
        return self.alone.statistic.is_linear and all(map(self.alone.is_linear_in, own))

    def least_count(self, samples: Floats) -> int:
        counts = (part.least_count(own) for part, own, _ in self._weighted_replications(samples))
        return max(counts, default=0)

    def remainder(self, samples: Floats) -> float:
        """Add up the parts' remainders by their weights. That of a worst case is the largest."""
        if self.worst_parts:
            return max(case.remainder(samples) for case in self.cases)
        alone = (self.alone.remainder(own) for _, own in self._replications(samples))
        if self.of_parts.statistic.is_linear and not any(alone):
            return 0.0
        table = self._table(self._part_values(samples))
        estimates = mean_of_known(table)
        slopes = np.abs(self.of_parts.statistic.combine(estimates).gradient)
        total = self.of_parts.remainder(table)
        for part, own, scenario in self._weighted_replications(samples):
            number = self.parts.index(part)
            remainder = part.statistic.remainder(part.columns(own))
            total += slopes[number] * self.weights[number, scenario] * remainder
        return total if math.isfinite(total) else math.inf

    def summaries_in(self, samples: Floats) -> list[tuple[Summary, Floats]]:
        replications = self._weighted_replications(samples)
        return [pair for part, own, _ in replications for pair in part.summaries_in(own)]

    def why_undetermined(self, samples: Floats) -> str | None:
        why = next(self._doubts(samples), None)
        if why is None:
            return None
        return f"{self.expression.text[:200]!r} is not determined, because {why}."

    def _doubts(self, samples: Floats) -> Iterator[str]:
        present = self._scenarios_in(rounds.separated(samples, len(self.names)))
        if not present or self.is_exact:
            return
        for scenario in np.setdiff1d(np.flatnonzero(self._counts), present):
            yield f"no replication has worked in the scenario {self.names[scenario]!r}"
        if self.is_linear_in(samples):
            return
        for part, own, scenario in self._weighted_replications(samples):
            if why := part.statistic.why_undetermined(part.columns(own)):
                yield f"in the scenario {self.names[scenario]!r} {why}"
        for table in self._tables(samples):
            if why := self.of_parts.statistic.why_undetermined(table):
                yield why

    def extremes(self, samples: Floats) -> tuple[float, float]:
        own = [replications for _, replications in self._replications(samples)]
        if not own or not self.is_one_part:
            return -math.inf, math.inf
        return self.alone.extremes(np.concatenate(own))

    @property
    def averaged_output(self) -> str | None:
        return None if self.worst_parts else self.alone.averaged_output

    # Reading the samples.

    @cached_property
    def _counts(self) -> NDArray[np.bool_]:
        """(S,) Which scenarios count at all."""
        return np.asarray((self.weights > 0).any(axis=0))

    def _scenarios_in(self, by_scenario: Floats) -> list[int]:
        """List the scenarios that count, and that have worked in some round."""
        has_worked = ~np.isnan(by_scenario[:, :, 0]).all(axis=0)
        scenarios: list[int] = np.flatnonzero(has_worked & self._counts).tolist()
        return scenarios

    def _replications(self, samples: Floats) -> Iterator[tuple[int, Floats]]:
        """Give each scenario that counts, with the samples of its replications that worked."""
        by_scenario = rounds.separated(samples, len(self.names))
        for scenario in self._scenarios_in(by_scenario):
            own = by_scenario[:, scenario]
            yield scenario, own[~np.isnan(own[:, 0])]

    def _weighted_replications(self, samples: Floats) -> Iterator[tuple[Measure, Floats, int]]:
        """Give each part with the replications of each scenario that counts in it."""
        for scenario, own in self._replications(samples):
            for part, weights in zip(self.parts, self.weights, strict=True):
                if weights[scenario]:
                    yield part, own, scenario

    def _tables(self, samples: Floats) -> Iterator[Floats]:
        """Give the table of each case, unless the formula is too simple to go wrong."""
        if self.of_parts.statistic.is_linear:
            return
        values = self._part_values(samples)
        for case in self.cases or (self,):
            yield case._table(values)


def parts_of(measure: Measure, lists: ListStore) -> list[Measure]:
    """Give the parts of a measure, in the user's sign. They are yet to be given their columns."""
    _, expressions = measure.expression.across_scenarios(measure.outputs)
    parts = []
    for expression in expressions:
        outputs = tuple(name for name in measure.outputs if name in expression.names)
        if expression.has_worst and not outputs:
            raise expression.refuse(
                "a worst(…) in it names no output and no value of the scenarios, so it is the "
                "same in all of them"
            )
        statistic = statistic_of(expression, outputs, lists)
        parts.append(Measure(measure.text, expression, statistic, outputs, 1, measure.unit))
    return parts


def across(alone: Measure, parts: Sequence[Measure], scenarios: Scenarios) -> ScenarioMeasure:
    """Give the measure across scenarios that goes with a measure within one, and its parts."""
    formula, _ = alone.expression.across_scenarios(alone.outputs)
    columns = [Mean(part.expression, part.is_exact, may_be_a_list=False) for part in parts]
    worst_parts = tuple(number for number, part in enumerate(parts) if part.expression.has_worst)
    cases = len(scenarios) ** len(worst_parts)
    if cases > MOST_CASES:
        raise alone.expression.refuse(
            f"its {len(worst_parts)} worst(…) can choose among {len(scenarios)} scenarios in "
            f"{cases:,} ways, and at most {MOST_CASES:,} can be compared",
            " Put them inside one worst(…), or use fewer scenarios.",
        )
    return ScenarioMeasure(
        **{field.name: getattr(alone, field.name) for field in fields(Measure)},
        names=scenarios.names,
        alone=alone,
        parts=tuple(parts),
        of_parts=replace(alone, statistic=Statistic(formula, columns), first_column=0),
        weights=np.tile(scenarios.shares, (len(parts), 1)),
        worst_parts=worst_parts,
    )
