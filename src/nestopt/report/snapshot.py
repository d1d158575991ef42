"""A journal's replications summed up by design, in arrays, so that millions fit."""

from array import array
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nestopt.errors import JournalError
from nestopt.journal.blocks import FAILURE, OUTPUTS, design_hash
from nestopt.journal.codec import WHOLE_STUDY, failure_in, outputs_in
from nestopt.journal.history import Run, read_history
from nestopt.journal.store import Store
from nestopt.problem.expressions import Names
from nestopt.problem.goals import Goal, Measure
from nestopt.problem.goals.measures import VALUE, as_number
from nestopt.problem.replies import Outputs
from nestopt.problem.scenarios import Scenarios
from nestopt.problem.theta import Theta
from nestopt.records import Baseline, Direction, Estimate, Finalist, Iteration
from nestopt.report.designs import Designs, across_scenarios, groups, without_thin_samples
from nestopt.report.quantities import UNKNOWN, Quantities, Quantity, with_chosen_units
from nestopt.result import Front, Result

_MOST_REASONS = 20
_EXAMPLES = 3
_MOST_AVERAGED = 200

#: Reads all the blocks, with those of their long lists that are named.
Blocks: TypeAlias = Callable[[Container[str]], Iterator[tuple[int, list[Theta], list[list[Any]]]]]


@dataclass
class FailureGroup:
    """The failures with one reason, and the theta, seed and output of the first few."""

    reason: str
    infeasible: bool
    count: int = 0
    examples: list[tuple[Theta, int, str]] = field(default_factory=list)


class Ledger:
    """Replications summed up by design, and the ``iterations`` and the ``result`` of a run.

    Designs themselves are fetched by a second reading of the ``blocks``.

    Attributes:
        names: The names in the stored thetas, with those that scenarios add.
        variables: The same without those.
        lengths: The length of each of them that is a vector.
        by_theta: The figures of each stored theta, which is a design in one scenario.
        designs: The figures of whole designs, as far as they can be compared.
        places: For each replication, the place of its theta in ``by_theta``.
        samples: For each replication, the terms of the goal, or NaN where it has none.
    """

    variables: list[str]
    lengths: Mapping[str, int]
    by_theta: Designs
    designs: Designs
    places: NDArray[np.int64]
    samples: NDArray[np.float64]
    goal: Goal
    scenarios: Scenarios
    deterministic: bool

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self.iterations: Sequence[Iteration] = ()
        self.result: Result | None = None
        self.names: dict[str, None] = {}
        self.output_names: dict[str, None] = {}
        self.failures: dict[tuple[str, bool], FailureGroup] = {}
        # A block mentions each of its designs once, and its rows point at those mentions.
        self._hashes, self._mentions, self._values = array("q"), array("q"), array("d")
        self._failed = array("b")
        self._outputs: dict[str, tuple[array[int], array[float]]] = {}

    @classmethod
    def of(cls, result: Result, terms: Mapping[str, Any], blocks: Blocks) -> "Ledger":
        """Sum up the replications of a run that kept no journal."""
        ledger = cls(blocks)
        ledger.iterations, ledger.result = result.iterations, result
        ledger.names.update(dict.fromkeys(result.best))
        for _, designs, rows in blocks(()):
            ledger._add(designs, rows)
        ledger._close(terms)
        return ledger

    def _close(self, terms: Mapping[str, Any], runs: Iterable[Run] = ()) -> None:
        """Work out the means, which for a goal of its own takes another reading.

        The ``runs`` of a journal may have had other scenarios than those of the ``terms``.
        """
        self.deterministic = bool(terms.get("deterministic"))
        self.scenarios = Scenarios.from_terms(terms)
        added = {key for run in runs for key in Scenarios.from_terms(run.terms).keys}
        added.update(self.scenarios.keys)
        self.variables = [name for name in self.names if name not in added]
        self.lengths = terms.get("lengths") or {}
        self.goal = with_chosen_units(self._goal_of(terms), self.result, self.iterations)
        alone = self.goal.in_one_scenario()
        hashes = np.asarray(self._hashes)
        mentions = np.asarray(self._mentions)
        _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
        order = np.argsort(first)
        size = len(order)
        places = np.argsort(order)[inverse][mentions]
        samples = self._samples(alone)
        self.places = places
        self.samples = samples
        columns = [_pseudo_values(measure, places, samples) for measure in alone.measures]
        measures = [_moments(places, column, size) for column in columns]
        names = list(self._outputs)
        if not self.goal.is_plain and not np.isnan(self._values).all():
            names.insert(0, VALUE)
        outputs = {name: _moments(places, self.values_of(name), size)[0] for name in names}
        self.by_theta = Designs(
            np.bincount(places, minlength=size),
            np.bincount(places[np.asarray(self._failed, bool)], minlength=size),
            *measures[0],
            first[order],
            hashes[first[order]],
            tuple(means for means, _ in measures),
            outputs,
        )
        self.designs = without_thin_samples(self.by_theta, alone, places, samples)
        if added:
            # A theta with a value that this run's scenarios lack is of an earlier run's.
            former = added.difference(self.scenarios.keys)
            stored = self.mentioned(self.by_theta.first_mentions)
            thetas = (theta if former.isdisjoint(theta) else None for theta in stored)
            self.designs = across_scenarios(self.designs, thetas, self.goal, places, samples)

    def _goal_of(self, terms: Mapping[str, Any]) -> Goal:
        return Goal.from_terms(terms, Names(self.variables, self.lengths))

    def values_of(self, output: str) -> NDArray[np.float64]:
        """Give a numeric output of each replication, with NaN where it has none."""
        if output not in self._outputs:
            return np.array(self._values)
        rows, numbers = self._outputs[output]
        values = np.full(len(self._values), np.nan)
        values[np.asarray(rows)] = numbers
        return values

    def _samples(self, goal: Goal) -> NDArray[np.float64]:
        """Give the terms of the goal for each replication, with NaN where it has none."""
        if self.goal.is_plain:
            return np.array(self._values)[:, None]
        samples = self._samples_from_outputs(goal)
        return self._read_samples(goal) if samples is None else samples

    def _samples_from_outputs(self, goal: Goal) -> NDArray[np.float64] | None:
        """Spare a reading if each term is an output that has always been a number, or give None."""
        worked = len(self._failed) - sum(self._failed)
        complete = {name for name, (rows, _) in self._outputs.items() if len(rows) == worked}
        complete |= {VALUE}.difference(self.output_names)
        usable = complete.intersection(goal.outputs)
        parts = []
        for measure in goal.measures:
            for summary in measure.statistic.summaries:
                if not (summary.quantity.is_a_name and summary.quantity.names[0] in usable):
                    return None
                # A number is the first of its cells, and the others do not depend on it.
                cells = np.tile(summary.cells(0.0), (len(self._failed), 1))
                cells[:, 0] = self.values_of(summary.quantity.names[0])
                parts.append(cells)
        samples = np.hstack(parts)
        samples[~np.isfinite(samples).all(axis=1)] = np.nan
        # The parts of a worst(…) have further terms.
        return samples if samples.shape[1] == goal.term_count else None

    def _read_samples(self, goal: Goal) -> NDArray[np.float64]:
        return read_samples(goal, self.blocks(goal.outputs))

    def averages(self, theta: Theta) -> dict[str, Estimate]:
        """Give a design's outputs and measures over all its replications, which promise nothing."""
        designs = self.designs
        texts = (measure.expression.text for measure in self.goal.measures)
        columns = designs.outputs | dict(zip(texts, designs.measures, strict=True))
        return {
            name: Estimate(float(means[place]), UNKNOWN)
            for place in np.flatnonzero(designs.hashes == design_hash(theta))
            for name, means in columns.items()
            if np.isfinite(means[place])
        }

    @property
    def finalists(self) -> list[Finalist]:
        """The result's. Format 1 kept no outputs of theirs, so those are averaged here."""
        return [
            item if item.outputs else replace(item, outputs=self.averages(item.theta))
            for item in (self.result.finalists if self.result else ())
        ]

    def thetas(self, places: NDArray[np.int64]) -> Iterator[Theta]:
        """Give the ``designs`` at ``places``, which must be in rising order."""
        return map(self.scenarios.design_of, self.mentioned(self.designs.first_mentions[places]))

    def mentioned(self, wanted: NDArray[np.int64]) -> Iterator[Theta]:
        """Give the stored thetas of some mentions, which must be in rising order."""
        passed = given = 0
        for _, designs, _ in self.blocks(()):
            while given < len(wanted) and wanted[given] < passed + len(designs):
                yield designs[wanted[given] - passed]
                given += 1
            if given == len(wanted):
                return
            passed += len(designs)

    def _add(self, designs: list[Theta], rows: list[list[Any]]) -> None:
        passed = len(self._hashes)
        self._hashes.extend(map(design_hash, designs))
        for theta in designs:
            if not theta.keys() <= self.names.keys():
                self.names.update(dict.fromkeys(theta))
        for row in rows:
            self._mentions.append(passed + row[0])
            self._values.append(np.nan if row[2] is None else row[2])
            self._failed.append(len(row) > FAILURE)
            if len(row) > FAILURE:
                self.output_names.update(dict.fromkeys(outputs_in(row)))
                self._add_failure(designs[row[0]], row[1], row[FAILURE])
            elif len(row) > OUTPUTS:
                self._add_outputs(outputs_in(row))

    def _add_outputs(self, outputs: Outputs) -> None:
        """Keep the numeric outputs of the replication that was added last."""
        replication = len(self._values) - 1
        for name, output in outputs.items():
            self.output_names[name] = None
            number = output if type(output) is float else as_number(output)
            if number is None:
                continue
            if name not in self._outputs:
                if len(self._outputs) >= _MOST_AVERAGED:
                    continue
                self._outputs[name] = array("q"), array("d")
            rows, numbers = self._outputs[name]
            rows.append(replication)
            numbers.append(number)

    def _add_failure(self, theta: Theta, seed: int, failure: Mapping[str, Any]) -> None:
        key = failure["reason"], failure["infeasible"]
        if key not in self.failures and len(self.failures) >= _MOST_REASONS:
            key = "Other reasons", failure["infeasible"]
        group = self.failures.setdefault(key, FailureGroup(*key))
        group.count += 1
        if len(group.examples) < _EXAMPLES and all(theta != seen[0] for seen in group.examples):
            group.examples.append((theta, seed, failure["output"]))


class Snapshot(Ledger):
    """What a journal holds, read once. Its goal is that of ``terms``, or of the latest run."""

    def __init__(self, store: Store, terms: Mapping[str, Any] | None = None) -> None:
        super().__init__(self._stored_blocks)
        self.store = store
        self.history = read_history(store, lambda _, block: self._add(block.designs, block.rows))
        self._sum_up(terms)

    def _sum_up(self, terms: Mapping[str, Any] | None = None) -> None:
        """Work out the figures from all that has been read."""
        if self.history.identity is None or self.history.latest is None:
            raise JournalError(f"{self.store.path} holds nothing yet. Start its run first.")
        self.run: Run = self.history.latest
        self.iterations, labels = self.run.iterations, self.history.labels
        self.result = self.run.result and replace(self.run.result, labels=labels)
        self.direction: Direction = self.run.terms["direction"]
        self.space: dict[str, Any] = self.run.terms["space"]
        self._close(terms or self.run.terms, self.history.runs.values())
        self.quantities = Quantities(self.goal, labels, self.result)
        self.leader = self._leader()

    def _leader(self) -> Finalist | None:
        """Give the answer, or the best design so far. A front has neither."""
        last = self.result or next(reversed(self.iterations), None)
        if self.goal.is_front or last is None or last.best is None or last.mean is None:
            return None
        if finalists := self.finalists:
            return finalists[0]
        return Finalist(last.best, last.mean, UNKNOWN, 0, self.averages(last.best))

    @property
    def chosen(self) -> list[Finalist]:
        """The designs of a front, or else the leader."""
        if isinstance(self.result, Front):
            return list(self.result.designs)
        return [self.leader] if self.leader else []

    @property
    def today(self) -> Baseline | None:
        """Today's design as the result has it, or until then with its averages so far."""
        if self.result:
            return self.result.baseline
        theta = self.run.terms.get("baseline")
        if not theta:
            return None
        averages = self.averages(theta)
        objective = averages.get(self.goal.objectives[0].expression.text)
        return Baseline(theta, True, objective.mean if objective else None, outputs=averages)

    def columns(self) -> dict[Quantity, NDArray[np.float64]]:
        """Give every design's mean of each objective, limited quantity and numeric output."""
        designs = self.designs
        outputs = ((name, _typical(means)) for name, means in designs.outputs.items())
        return {
            item: designs.outputs[item.text]
            if item.number is None
            else designs.measures[item.number]
            for item in self.quantities.with_outputs(outputs)
        }

    def _stored_blocks(
        self, lists: Container[str], after: int = 0
    ) -> Iterator[tuple[int, list[Theta], list[list[Any]]]]:
        for run, _, body in self.store.entries("replications", lists=lists, after=after):
            if run != WHOLE_STUDY:
                yield run, body["designs"], body["rows"]


def read_samples(
    goal: Goal, blocks: Iterable[tuple[int, list[Theta], list[list[Any]]]]
) -> NDArray[np.float64]:
    """Give the terms of a goal for each replication of some blocks, with NaN where it has none."""
    found = array("d")
    nothing = [np.nan] * goal.term_count
    for _, designs, rows in blocks:
        for row in rows:
            own = failure_in(row) or goal.read(designs[row[0]], row[2], outputs_in(row))
            found.extend(own if isinstance(own, list) else nothing)
    return np.asarray(found).reshape(-1, len(nothing))


def _typical(means: NDArray[np.float64]) -> Estimate:
    """Give the usual size of an output, which decides to how many decimals it is spelt."""
    sizes = np.abs(means[np.isfinite(means) & (means != 0)])
    return Estimate(float(np.median(sizes)) if len(sizes) else 0.0, UNKNOWN)


def _pseudo_values(
    measure: Measure, places: NDArray[np.int64], samples: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Give a value for each replication. Those at one place average to that design's estimate."""
    if measure.is_linear_in(samples):
        return measure.sign * measure.losses(samples)
    values = np.full(len(places), np.nan)
    for rows in groups(places, samples):
        if measure.has_value(samples[rows]):
            values[rows] = measure.sign * measure.losses(samples[rows])
    return values


def _moments(
    places: NDArray[np.int64], values: NDArray[np.float64], size: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Give the mean and the deviation of the values at each place."""
    worked = ~np.isnan(values)
    places, values = places[worked], values[worked]
    sizes = np.bincount(places, minlength=size)
    with np.errstate(all="ignore"):
        means = np.bincount(places, values, size) / sizes
        squares = np.bincount(places, (values - means[places]) ** 2, size)
        return means, np.where(sizes > 1, np.sqrt(squares / (sizes - 1)), np.nan)
