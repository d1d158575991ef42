"""One replication from a row of a table or from a user's record, for a given space."""

import math
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nestopt._support.text import suggest
from nestopt.errors import ArgumentError
from nestopt.problem.lists import is_list
from nestopt.problem.scenarios import NO_SCENARIOS, SCENARIO, Scenarios
from nestopt.problem.space import Space
from nestopt.problem.theta import Theta
from nestopt.run.inputs import optimizers
from nestopt.run.inputs.cells import TRUTHS, fault_in_number
from nestopt.run.inputs.lists import check_list, list_in
from nestopt.run.inputs.reading import warn_about
from nestopt.run.inputs.sheets import is_unnamed
from nestopt.run.inputs.values import ValueReader, as_number, is_missing, unguarded
from nestopt.run.inputs.vectors import refuse_further_items, respelt

_OWN = ("seed", "value", "failure")
_FAILED = {"fail", "failed", "failure", "error", "crash", "crashed", "timeout", "infeasible"}
_NOT_FINITE = {"nan", "-nan", "inf", "+inf", "-inf", "infinity", "-infinity"}
_NO_NUMBER = _FAILED | _NOT_FINITE
_NO_FAILURE = {"0", "false", "no", "ok"}
_MOST_NAMES_SHOWN = 20


@dataclass(frozen=True)
class Record:
    """One replication. It has a ``value`` or ``outputs``, or a ``failure``, or is not yet run.

    ``where`` places it in its source. ``theta`` need not lie in the space, and holds
    its scenario too. One that
    ``is_unfinished`` is another optimizer's trial that did not run to its end, and holds nothing.
    """

    where: str
    theta: Theta = field(default_factory=dict)
    seed: int | None = None
    value: float | None = None
    failure: str | None = None
    outputs: dict[str, Any] = field(default_factory=dict)
    is_unfinished: bool = False

    def is_filled(self, needs: Sequence[str]) -> bool:
        """Tell whether it has been run, by its failure or by the outputs that a study needs."""
        given = {*self.outputs, *(["value"] if self.value is not None else [])}
        return self.failure is not None or not given.isdisjoint(needs)


@dataclass
class Keys:
    """What a source calls the things that are read from it.

    Attributes:
        variables: Its name for each variable.
        own: Its names for the seed, the value and the failure.
        outputs: Its name for each output that the study needs.
        status: The columns that may say whether a trial ran to its end.
        further: The columns that are read as further outputs.
    """

    variables: dict[str, str] = field(default_factory=dict)
    own: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    status: list[str] = field(default_factory=list)
    further: list[str] = field(default_factory=list)

    @property
    def taken(self) -> set[str]:
        """The names that stand for something that was looked for."""
        return {*self.variables.values(), *self.own.values(), *self.outputs.values()}


def read_records(
    records: Iterable[Any],
    space: Space,
    needs: Sequence[str],
    source: str,
    scenarios: Scenarios = NO_SCENARIOS,
) -> list[Record]:
    """Read flat records, each with the variables and the outputs that a study ``needs``."""
    reader = RecordReader(space, needs, source, scenarios)
    keys_of: dict[tuple[str, ...], Keys] = {}
    found = []
    for number, given in enumerate(records, 1):
        if not isinstance(given, Mapping):
            raise ArgumentError(
                f"record {number} must map the variables and 'value' to values, "
                f"not be {reprlib.repr(given)}."
            )
        record = {_flat_name(name): item for name, item in given.items()}
        names = tuple(record)
        if names not in keys_of:
            keys_of[names] = reader.find_keys(names, f"record {number} has no key")
        found.append(reader.read(record, keys_of[names], f"record {number}", "."))
    return found


def _flat_name(name: object) -> str:
    """Join the levels of a data frame's heading, as Optuna does for its own."""
    levels = name if isinstance(name, tuple) else (name,)
    return "_".join(filter(None, map(str, levels)))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


class RecordReader:
    """Finds a space's variables among the names of a source, and reads its records."""

    def __init__(
        self, space: Space, needs: Sequence[str], source: str, scenarios: Scenarios = NO_SCENARIOS
    ) -> None:
        self._needs = needs
        self._source = source
        self._scenarios = scenarios
        # These follow from the variables or from the scenario's name, so they need no column.
        self._derived = {*space._derived.texts, *scenarios.value_names}
        examples = space._values() | scenarios.examples()
        self._readers = {name: ValueReader(space, name, examples[name]) for name in examples}
        # A vector has either one column, or one for each item.
        of_items = (reader.items for reader in self._readers.values())
        self._item_readers = {name: own for items in of_items for name, own in items.items()}
        self._lengths = space._lengths
        self._outputs = [name for name in needs if name != "value"]

    def match(self, names: Sequence[str]) -> Keys:
        """Find as many as there are: as they are spelt, or else in another case."""
        keys = Keys()
        variables = [*self._readers, *self._item_readers]
        # Each has a dict to fill, the names to look for, and a prefix. The earlier ones win.
        searches: list[tuple[dict[str, str], Iterable[str], str]] = [
            *((keys.variables, variables, prefix) for prefix in optimizers.VARIABLE_PREFIXES),
            (keys.own, _OWN, ""),
            (keys.own, ["seed"], "user_attrs_"),
            (keys.variables, variables, ""),
            *((keys.outputs, self._outputs, prefix) for prefix in optimizers.OUTPUT_PREFIXES),
            (keys.outputs, self._outputs, ""),
        ]
        free = list(names)
        for fold in (str, _folded):
            spelt = {fold(key): key for key in free}
            for found, wanted, prefix in searches:
                for name in wanted:
                    if name not in found and fold(prefix + name) in spelt:
                        found[name] = spelt.pop(fold(prefix + name))
            free = list(spelt.values())
        for key in free if self._item_readers else ():
            if (name := respelt(key)) in self._item_readers:
                keys.variables.setdefault(name, key)
        return keys

    def can_read(self, names: Sequence[str]) -> bool:
        """Tell whether a source has every variable, and every result that the study needs."""
        keys = self.match(names)
        has_results = {*keys.own, *keys.outputs}.issuperset(self._needs)
        return has_results and not self._absent_variables(keys)

    def _absent_variables(self, keys: Keys) -> list[str]:
        absent = []
        for name, reader in self._readers.items():
            lacking = [item for item in reader.items if item not in keys.variables]
            if len(lacking) < len(reader.items):
                absent += lacking
            elif name not in keys.variables and name not in self._derived:
                absent.append(name)
        return absent

    def find_keys(self, names: Sequence[str], lacks: str) -> Keys:
        """Find every variable and the value, or say which the source ``lacks``."""
        keys = self.match(names)
        taken = keys.taken
        spare = [name for name in names if name not in taken and not is_unnamed(name)]
        shown = (reprlib.repr(name) for name in names[:_MOST_NAMES_SHOWN] if name)
        has = f"It has {', '.join(shown)}."
        refuse_further_items(spare, self._lengths)
        for name in self._absent_variables(keys):
            if self._scenarios and name == SCENARIO:
                raise ArgumentError(
                    f"{lacks} {SCENARIO!r}. {has} The study has scenarios, so each result needs "
                    f"the name of the one that it was run in, such as {self._scenarios.names[0]!r}."
                )
            hint = f" Call it 'theta.{name}'." if name in _OWN else suggest(name, spare)
            if name in self._lengths:
                items = list(self._readers[name].items)
                hint = f" Give it a column for each item, from {items[0]!r} to {items[-1]!r}."
            raise ArgumentError(f"{lacks} for the variable {name!r}. {has}{hint}")
        for name in self._outputs:
            if name not in keys.outputs:
                hint = suggest(name, spare) or f" Call its column {name!r}."
                raise ArgumentError(f"{lacks} for the output {name!r}. {has}{hint}")

        keys.status = list(filter(optimizers.is_status_column, spare))
        optimizer = optimizers.optimizer_of(names)
        if optimizer is not None:
            spare = [name for name in spare if not optimizer.keeps_books_in(name)]
        if "value" in self._needs and "value" not in keys.own:
            objective = optimizer and self._objective_among(spare, optimizer)
            if not objective:
                raise ArgumentError(f"{lacks} 'value'. {has} Call the objective's one 'value'.")
            keys.own["value"] = objective
            spare.remove(objective)
        keys.further = [name for name in spare if name != "run"]
        return keys

    def _objective_among(self, spare: Sequence[str], optimizer: optimizers.Optimizer) -> str | None:
        """Give the column of an optimizer's table that is its objective, if only one can be."""
        named = list(filter(optimizer.is_objective, spare))
        if len(named) == 1:
            return named[0]
        if len(spare) != 1 or optimizer.variable_prefix:
            return None
        warn_about(
            self._source,
            f"{spare[0]!r} is read as the value, since it is the only result in this table of "
            f"{optimizer.name}'s. Call it 'value' to confirm that.",
        )
        return spare[0]

    def numeric(self, keys: Keys) -> list[str]:
        """List the names under which numbers stand."""
        readers = self._readers | self._item_readers
        variables = [key for name, key in keys.variables.items() if readers[name].numeric]
        value = [keys.own["value"]] if "value" in keys.own else []
        return [*value, *keys.outputs.values(), *variables]

    def read(self, record: Mapping[str, Any], keys: Keys, where: str, decimal: str) -> Record:
        """Read one record."""
        if optimizers.is_unfinished(record, keys.status):
            return Record(where, is_unfinished=True)
        theta = self._theta(record, keys, where, decimal)
        own = {name: record.get(key, "") for name, key in keys.own.items()}
        needed = {name: record.get(key, "") for name, key in keys.outputs.items()}
        further = {key.removeprefix("output."): record.get(key, "") for key in keys.further}

        value = None
        failure = _stated_failure(own.get("failure", ""))
        if failure is None:
            value = _value(own.get("value", ""), where, decimal)
            results = [own.get("value", ""), *needed.values()]
            failure = next(filter(None, map(_word_for_no_number, results)), None)
        if failure is None:
            for name, item in needed.items():
                _check_output(item, f"{where}, {name!r}", decimal)
        outputs = {
            name: _output(item, decimal)
            for name, item in (further | needed).items()
            if not is_missing(item)
        }
        seed = _seed(own.get("seed", ""), where, decimal)
        return Record(where, theta, seed, value, failure, outputs)

    def _theta(self, record: Mapping[str, Any], keys: Keys, where: str, decimal: str) -> Theta:
        def cell(name: str) -> Any:
            return record.get(keys.variables[name], "") if name in keys.variables else ""

        def read(name: str, reader: ValueReader) -> Any:
            try:
                return reader.read(cell(name), decimal)
            except ValueError as error:
                raise ArgumentError(f"{where}, {keys.variables[name]!r}: {error}") from None

        theta = {}
        for name, reader in self._readers.items():
            items = [item for item in reader.items if item in keys.variables]
            is_empty = all(is_missing(cell(own)) for own in items or [name])
            if is_empty and name in self._derived:
                continue
            if not items:
                theta[name] = read(name, reader)
            elif is_empty and reader.is_optional:
                theta[name] = None
            else:
                theta[name] = [read(item, reader.items[item]) for item in items]
                if not is_missing(cell(name)) and read(name, reader) != theta[name]:
                    raise ArgumentError(
                        f"{where}, {keys.variables[name]!r}: this list differs from the columns of "
                        f"its items. Delete one or the other."
                    )
        return self._scenarios.completed(theta)


def stands_for_no_result(item: object) -> bool:
    """Tell whether an item is empty, or is a word such as `failed`."""
    return is_missing(item) or _word_for_no_number(item) is not None


def _stated_failure(item: object) -> str | None:
    """Give the failure that stands in the column "failure", if one does."""
    if is_missing(item) or str(item).casefold() in _NO_FAILURE:
        return None
    return unguarded(str(item))


def _word_for_no_number(item: object) -> str | None:
    if is_list(item):
        return None
    text = unguarded(str(item)).strip()
    return text if text.casefold() in _NO_NUMBER else None


def _value(given: object, where: str, decimal: str) -> float | None:
    number = as_number(given, decimal)
    if number is not None:
        return float(number)
    text = str(given).strip()
    if stands_for_no_result(text):
        return None
    fault = fault_in_number(text, decimal) or "is not a number. Write a plain number."
    raise ArgumentError(
        f"{where}, 'value': {reprlib.repr(text)} {fault} "
        f"For a replication that gave no number, write 'failed'."
    )


def _check_output(item: object, where: str, decimal: str) -> None:
    """Refuse a needed output that is meant as a number, and would pass for text."""
    check_list(item, where)
    is_text = isinstance(item, str) and as_number(item, decimal) is None and not is_missing(item)
    if is_text and (fault := fault_in_number(str(item), decimal)):
        raise ArgumentError(f"{where}: {reprlib.repr(str(item))} {fault}")


def _seed(given: object, where: str, decimal: str) -> int | None:
    if is_missing(given):
        return None
    # A seed is whole, so a mark in it can only stand between thousands or before zeros.
    for number in (as_number(given, mark) for mark in (decimal, ".", ",")):
        if number is not None and number == math.floor(number):
            return int(number)
    raise ArgumentError(f"{where}, 'seed': {reprlib.repr(str(given))} is not a whole number.")


def _output(item: object, decimal: str) -> Any:
    number = as_number(item, decimal)
    if number is not None:
        return number
    if (items := list_in(item)) is not None:
        return items
    return TRUTHS.get(item.casefold(), unguarded(str(item))) if isinstance(item, str) else item
