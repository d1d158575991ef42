"""A study's objectives and limits, and what one replication says of each."""

import copy
import math
import reprlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt._support.text import suggest
from nestopt.errors import ArgumentError
from nestopt.problem.expressions.formulas import Floats
from nestopt.problem.expressions.syntax import as_truth
from nestopt.problem.goals.across import across, parts_of
from nestopt.problem.goals.limit import Limit
from nestopt.problem.goals.measures import VALUE, Measure, as_number
from nestopt.problem.goals.rounds import joined
from nestopt.problem.goals.statistics import ListStore, Summary, TailMean, Term
from nestopt.problem.lists import fingerprint, list_as_doubles, read_list
from nestopt.problem.replies import Failure, Mismatch, Outputs
from nestopt.problem.scenarios import NO_SCENARIOS, Scenarios
from nestopt.problem.theta import Theta, format_theta

_MOST_NAMED = 30


class PooledList(Mismatch):
    """A reply with a list for an objective that must be one number in each replication."""


class Goal:
    """What a study judges its designs by: a list of measures.

    Args:
        objectives: The text, the sign and the indifference of each objective. An indifference of
            None is left for the run to choose, and a unit of 1 holds its place until then.
        limits: The limits.
        variables: The names that a design gives a value. Any other name is an output, or a value of
            the scenarios.
        scenarios: The scenarios, if there are any. A row of a design's samples is then a round
            (``rounds.py``), and ``read`` gives one scenario's share of it.

    Attributes:
        measures: The objectives, and then the limited quantities.
        objectives: The first part of ``measures``.
        limits: The rest of ``measures``.
        outputs: The names of the outputs that the measures need.
        is_plain: Whether the only measure is the simulator's own value.
    """

    def __init__(
        self,
        objectives: Iterable[tuple[str, int, float | None]],
        limits: Iterable[Limit] = (),
        variables: Collection[str] = (),
        scenarios: Scenarios = NO_SCENARIOS,
    ) -> None:
        lists = ListStore()
        goals = []
        for text, sign, unit in objectives:
            objective = Measure.objective(text, variables, sign, unit or 1.0, lists)
            goals.append(replace(objective, unit_is_given=unit is not None))
        self.scenarios = scenarios
        #: How many columns the samples of a design have, over all the measures.
        self.term_count = 0
        #: The measures whose terms are worked out for a replication, in the order of their columns.
        self._of_a_replication: list[Measure] = []
        limited = [limit._measure(variables, lists) for limit in limits]
        measures = [self._with_columns(measure) for measure in (*goals, *limited)]
        if scenarios:
            measures = [self._across_scenarios(measure, lists) for measure in measures]
            self.term_count = 1 + len(scenarios) * self.term_count
        self.measures = tuple(measures)
        self.objectives = self.measures[: len(goals)]
        self.limits = self.measures[len(goals) :]
        needed = dict.fromkeys(name for item in self.measures for name in item.outputs)
        self.outputs = tuple(name for name in needed if name == VALUE or name not in scenarios.keys)
        self.is_plain = len(self.measures) == 1 and self.measures[0].text == VALUE
        #: Whether the objective may pool lists, which a method for single replications forbids.
        self.may_pool = True
        self._variables = variables
        used = (name for item in self.measures for name in item.expression.names)
        self._used_variables = [name for name in dict.fromkeys(used) if name not in self.outputs]

    def _with_columns(self, measure: Measure) -> Measure:
        """Give a measure the next columns of a replication's terms."""
        placed = replace(measure, first_column=self.term_count)
        self.term_count += measure.statistic.width
        self._of_a_replication.append(placed)
        return placed

    def _across_scenarios(self, alone: Measure, lists: ListStore) -> Measure:
        parts = parts_of(alone, lists)
        formula, _ = alone.expression.across_scenarios(alone.outputs)
        if formula.is_a_leaf:
            return across(alone, [replace(alone, sign=1, bound=None)], self.scenarios)
        return across(alone, [self._with_columns(part) for part in parts], self.scenarios)

    @property
    def round_size(self) -> int:
        """The replications that make one row of a design's samples: one in each scenario."""
        return max(1, len(self.scenarios))

    def in_one_scenario(self, measures: Iterable[Measure] | None = None) -> "Goal":
        """Give the goal whose samples are single replications, just as ``read`` gives them.

        Its measures are by default this goal's own. Other ``measures`` all count as objectives.
        """
        goal = copy.copy(self)
        goal.scenarios = NO_SCENARIOS
        goal.term_count = sum(measure.statistic.width for measure in self._of_a_replication)
        own = self._of_a_replication[: len(self.measures)]
        goal.measures = tuple(own if measures is None else measures)
        count = len(self.objectives) if measures is None else len(goal.measures)
        goal.objectives = goal.measures[:count]
        goal.limits = goal.measures[count:]
        return goal

    def rounds(self, terms: ArrayLike, scenarios: ArrayLike, seeds: ArrayLike) -> Floats:
        """Give the samples of a design from its replications' terms, scenarios and seeds.

        There is a row for each seed, in increasing order. Without scenarios it is just the terms.
        """
        terms = np.asarray(terms, float)
        if not self.scenarios:
            return terms
        distinct, rows = np.unique(seeds, return_inverse=True)
        by_scenario = np.full((len(distinct), self.round_size, terms.shape[1]), np.nan)
        by_scenario[rows, np.asarray(scenarios, int)] = terms
        return joined(by_scenario)

    @classmethod
    def from_terms(cls, terms: Mapping[str, Any], variables: Collection[str]) -> "Goal":
        """Make the goal of a run that a journal holds."""
        sign = 1 if terms["direction"] == "minimize" else -1
        objectives = terms.get("objectives") or [(VALUE, sign)]
        units = terms.get("indifferences") or [terms["indifference"]]
        return cls(
            [(text, sign, unit) for (text, sign), unit in zip(objectives, units, strict=True)],
            [Limit(*limit) for limit in terms.get("limits") or ()],
            variables,
            Scenarios.from_terms(terms),
        )

    def without_pooling(self) -> "Goal":
        """Give the same goal, but refuse a reply in which its objective comes to a list."""
        goal = copy.copy(self)
        goal.may_pool = False
        return goal

    def with_tolerances(self, tolerances: Iterable[float]) -> "Goal":
        """Give the same goal with another tolerance for each limit."""
        goal = copy.copy(self)
        pairs = zip(self.limits, tolerances, strict=True)
        goal.limits = tuple(replace(limit, unit=tolerance) for limit, tolerance in pairs)
        goal.measures = self.objectives + goal.limits
        return goal

    def with_indifferences(self, units: Iterable[float]) -> "Goal":
        """Give the same goal with other units for its objectives. A given indifference stays."""
        goal = copy.copy(self)
        goal.objectives = tuple(
            item if item.unit_is_given or item.unit == unit else replace(item, unit=unit)
            for item, unit in zip(self.objectives, units, strict=True)
        )
        goal.measures = goal.objectives + self.limits
        return goal

    @property
    def chooses_indifference(self) -> bool:
        """Whether the indifference of some objective is left for the run to choose."""
        return not all(item.unit_is_given for item in self.objectives)

    def terms(self) -> dict[str, Any]:
        """Give it as plain data, with None for what a plain goal has too."""
        objectives = [[item.text, item.sign] for item in self.objectives]
        given = [item.unit if item.unit_is_given else None for item in self.objectives]
        limits = [[item.text, item.unit if item.unit_is_given else None] for item in self.limits]
        return {
            "objectives": None if [text for text, _ in objectives] == [VALUE] else objectives,
            "indifferences": given if self.is_front else None,
            "limits": limits or None,
        }

    @property
    def sole_tail(self) -> TailMean | None:
        """The one CVaR that holds all of the goal's noise, if it has no scenarios."""
        if self.scenarios or len(self.measures) > 1:
            return None
        match [each for each in self.measures[0].statistic.summaries if not each.is_exact]:
            case [TailMean() as tail]:
                return tail
        return None

    @property
    def is_front(self) -> bool:
        """Whether there are several objectives."""
        return len(self.objectives) > 1

    def has_values(self, samples: NDArray[np.float64]) -> bool:
        """Tell whether every statistic can be worked out from some replications that worked."""
        return all(measure.has_value(samples) for measure in self.measures)

    def why_undetermined(self, samples: NDArray[np.float64]) -> str | None:
        """Say why some replications cannot bound one of the measures, or else give None."""
        reasons = (measure.why_undetermined(samples) for measure in self.measures)
        return next(filter(None, reasons), None)

    def read(
        self, theta: Theta, value: float | None, outputs: Outputs | None
    ) -> list[float] | Failure:
        """Give the row of a design's samples for one replication, or why it has none."""
        terms = self.work_out(theta, value, outputs)
        if isinstance(terms, Failure):
            return terms
        pairs = zip(self._of_a_replication, terms, strict=True)
        return [cell for measure, own in pairs for cell in measure.statistic.cells(own)]

    def work_out(
        self, theta: Theta, value: float | None, outputs: Outputs | None
    ) -> list[list[Term]] | Failure:
        """Give what the terms of each measure come to in one replication, or why they have none.

        With scenarios, the terms of the measures' parts follow.
        """
        given = with_value(value, outputs)
        values = {name: as_truth(theta.get(name)) for name in self._used_variables}
        for name in self.outputs:
            if name not in given:
                return self._missing(name, list(given))
            values[name] = _read_output(name, given[name])
            if isinstance(failure := values[name], Failure):
                return failure
        for name in self._used_variables:
            if name in given and _differ(given[name], values[name]):
                return Mismatch.explained(
                    f"{name!r} is both a variable and an output with another value, so it is not "
                    f"clear which is meant. Rename one."
                )
        found: list[list[Term]] = []
        for measure in self._of_a_replication:
            found.append([])
            for summary in measure.statistic.summaries:
                term = _work_out(measure, summary, values)
                if isinstance(term, Failure):
                    return term
                is_objective = len(found) <= len(self.objectives)
                if isinstance(term, np.ndarray) and is_objective and not self.may_pool:
                    return PooledList.explained(why_not_pooled(measure))
                found[-1].append(term)
        return found

    def can_judge(self, theta: Theta, outputs: Collection[str]) -> bool:
        """Tell whether a replication has every variable and output that the measures use."""
        has_variables = all(name in theta for name in self._used_variables)
        return has_variables and all(name in outputs for name in self.outputs)

    def needed_of(self, value: float | None, outputs: Outputs | None) -> dict[str, Any]:
        """Give the outputs of a replication that it needs, in a form that can be compared."""
        given = with_value(value, outputs)
        needed: dict[str, Any] = {}
        for name in self.outputs:
            output = given.get(name)
            number = as_number(output)
            if number is None:
                needed[name] = fingerprint(output) or str(output)
            else:
                needed[name] = None if math.isnan(number) else number
        return needed

    def _missing(self, name: str, names: Sequence[str]) -> Mismatch:
        user = next(item for item in self.measures if name in item.outputs)
        role = "objective" if user.bound is None else "limit"
        listed = ", ".join(map(repr, names[:_MOST_NAMED]))
        if len(names) > _MOST_NAMED:
            listed += ", …"
        hint = suggest(name, [*names, *self._variables])
        if name == VALUE:
            hint = " Say with objective which of them is to be optimized."
        return Mismatch.explained(
            f"The {role} {user.text[:200]!r} needs {name!r}, which is neither a variable nor an "
            f"output. The simulator's outputs are {listed}.{hint}"
        )


def why_not_pooled(objective: Measure) -> str:
    """Say why an objective must not pool lists, and what to do."""
    return (
        f"The objective {objective.text[:200]!r} pools the items of lists, so it cannot be worked "
        f"out from the single replications that NPRinott and the rules compare. Leave out the "
        f"method, or make one number of each list, as in sum(x) / len(x)."
    )


def with_value(value: float | None, outputs: Outputs | None) -> Outputs:
    """Give all the outputs of a replication, with its value among them if it has one."""
    if value is None or math.isnan(value):
        return outputs or {}
    return {VALUE: value, **(outputs or {})}


def spell_outputs(needed: Mapping[str, Any] | None) -> str:
    """Spell what ``needed_of`` gave, or None for a failure."""
    if needed is None:
        return "a failure"
    return repr(needed[VALUE]) if list(needed) == [VALUE] else format_theta(needed)


def _differ(output: object, variable: object) -> bool:
    """A program that prints its inputs back may have rounded them."""
    items = list_as_doubles(output)
    own_items = list_as_doubles(variable)
    if items is not None and own_items is not None:
        return len(items) != len(own_items) or any(map(_differ, items, own_items))
    one = as_number(output)
    other = as_number(variable)
    if one is None or other is None:
        return str(output) != str(variable)
    return variable is not None and not math.isclose(one, other, rel_tol=1e-4)


def _read_output(name: str, output: object) -> object:
    """Give an output as a float or an array if it is one, or a ``Failure`` if it is of no use."""
    number = as_number(output)
    if number is None:
        items = read_list(name, output)
        return output if items is None else items
    if not math.isfinite(number):
        return Failure.explained(
            f"The simulator's output {name!r} was {output}, not a number", link=","
        )
    return number


def _work_out(measure: Measure, summary: Summary, values: Mapping[str, Any]) -> Term | Failure:
    others = [name for name in measure.outputs if not isinstance(values[name], float | np.ndarray)]
    try:
        term = summary.quantity.numbers(values)
    except ArgumentError as error:
        if not others:
            # A division by zero may be one replication's own.
            return Failure.explained(str(error))
        term = None
    if isinstance(term, np.ndarray) and not summary.takes_lists:
        return Mismatch.explained(
            f"{measure.text[:200]!r} gives a list where one number is needed. Only an output with "
            f"another name than {VALUE!r} may be a list."
        )
    if term is not None:
        return term
    if others:
        name = others[0]
        is_json_array = str(values[name]).startswith("[")
        advice = ' To read a program\'s array as a list, set reduce = "list".' * is_json_array
        return Mismatch.explained(
            f"The output {name!r} is {reprlib.repr(values[name])}, and {measure.text[:200]!r} "
            f"needs a number. The outputs that it uses are {', '.join(measure.outputs)}.{advice}"
        )
    return Mismatch.explained(
        f"{measure.text[:200]!r} gives no number: it needs a variable that is not active, or "
        f"is text."
    )
