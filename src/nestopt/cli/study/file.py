"""A study file, read and checked whole before anything starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nestopt._support.checks import check_option
from nestopt.backends.backend import Backend
from nestopt.cli.study import simulators
from nestopt.cli.study.designs import read_designs, warn_of_items, with_vectors
from nestopt.cli.study.document import (
    SETTINGS,
    Table,
    as_table,
    as_text,
    as_texts,
    build,
    check_keys,
    choose,
    misplaced,
    read_document,
    under,
)
from nestopt.cli.study.functions import with_derived
from nestopt.cli.study.methods import read_method
from nestopt.cli.study.scenarios import read_scenarios
from nestopt.errors import ArgumentError
from nestopt.problem.expressions import item_name
from nestopt.problem.goals import Goal
from nestopt.problem.scenarios import NO_SCENARIOS, Scenarios
from nestopt.problem.space import Choice, Grid, Integer, Ordinal, Permutation, Real, Space, Vector
from nestopt.problem.space.derived import DerivedError, uses_a_name
from nestopt.problem.space.variables import Variable
from nestopt.run.experiment import Experiment
from nestopt.run.goals import goal_of
from nestopt.run.inputs.known import FILE_KEYS
from nestopt.run.inputs.reading import in_file
from nestopt.run.session import Search
from nestopt.run.settings import Settings
from nestopt.run.thetas import Thetas

_VARIABLES: dict[str, Any] = {
    kind.__name__.lower(): kind
    for kind in (Integer, Real, Grid, Ordinal, Choice, Vector, Permutation)
}


@dataclass(frozen=True)
class Study:
    """What a study file describes. ``settings`` are the keyword arguments of its search.

    ``more`` is a budget in replications beyond those that its journal has used.
    """

    space: Space
    simulator: Backend | None
    settings: Mapping[str, Any]
    more: int | None = None

    @property
    def backend(self) -> Backend:
        """The simulator, of a study that must have one."""
        if self.simulator is None:
            raise ArgumentError(simulators.NO_SIMULATOR)
        return self.simulator

    @property
    def goal(self) -> Goal:
        """Its objectives and limits."""
        return goal_of(Settings(**self.settings), self.space)

    @property
    def scenarios(self) -> Scenarios:
        """Its scenarios, which may be none."""
        return Scenarios.of(self.settings.get("scenarios"))

    def search(self) -> Search:
        """Make the search, which checks its settings and starts nothing."""
        search = Search(self.backend, self.space, **self.settings)
        search._execution.more = self.more
        return search


def load_study(
    path: Path,
    *,
    by_hand: bool = False,
    workers: int | None = None,
    more: int | None = None,
    **overrides: Any,
) -> Study:
    """Read a study. ``workers`` and ``overrides`` take the place of what the file says.

    One whose replications may be run ``by_hand`` needs no simulator.
    """
    with in_file(path):
        document, table, simulator = read_document(path), None, None
        if "simulator" in document or not by_hand:
            table = simulators.with_workers(simulators.read_table(document), workers)
        space = read_space(document, path.parent)
        settings = _read_settings(document, path) | overrides
        if table is not None:
            thetas = Thetas(space, NO_SCENARIOS)
            if "scenarios" in settings:
                thetas = Thetas.of(Settings(**settings), space)
            with under("simulator"):
                table = with_derived(table, thetas.rests_on)
                simulator = simulators.make_simulator(
                    table, path.parent.absolute(), thetas.examples
                )
        study = Study(space, simulator, settings, more)
        if simulator is None:
            Experiment(space, **study.settings)
        else:
            study.search()
    return study


def _read_settings(document: Table, path: Path) -> Table:
    settings = {key: document[key] for key in SETTINGS if key in document and key != "constraints"}
    if "method" in document:
        with under("method"):
            settings["method"] = read_method(document["method"])
    if "scenarios" in document:
        settings["scenarios"] = read_scenarios(document)
    if settings.get("confidence") is False:
        settings["confidence"] = None
    if isinstance(known := settings.get("known"), str):
        settings["known"] = path.parent / as_text("known", known)
    elif isinstance(known, dict) and "file" in known:
        with under("known"):
            check_keys(known, FILE_KEYS)
            settings["known"] = known | {"file": path.parent / as_text("file", known["file"])}
    journal = settings.get("journal", True)
    if isinstance(journal, bool):
        settings["journal"] = path.with_suffix(".db") if journal else None
    else:
        settings["journal"] = path.parent / as_text("journal", journal)
    return settings


def read_space(document: Table, folder: Path) -> Space:
    """Make the space that a study's tables describe."""
    if "designs" in document:
        for key in {"variables", "constraints", "derived"} & document.keys():
            raise ArgumentError(f"has both designs and {key}. A list of designs stands alone.")
        with under("designs"):
            return _read_designs(document["designs"], folder)
    if not document.get("variables"):
        raise ArgumentError("has nothing to search. Add [variables], or a list under [designs].")
    variables = {}
    with under("variables"):
        for name, value in as_table(document["variables"], "[variables]").items():
            if name in SETTINGS and not isinstance(value, dict):
                raise misplaced(name)
            with under(name):
                variables[name] = _read_variable(value)
    constraints = as_texts("Each constraint", document.get("constraints", []))
    with under("derived"):
        derived = as_table(document.get("derived", {}), '{ red = "90 - green" }')
        for name in derived.keys() & SETTINGS:
            # A setting that has slipped below [derived] must not pass for a constant.
            if name != "scenarios" and not uses_a_name(derived[name], [*variables, *derived]):
                raise misplaced(name)
    try:
        return Space(variables, constraints, derived)
    except ArgumentError as error:
        place = "constraints" if constraints else "variables"
        with under("derived" if isinstance(error, DerivedError) else place):
            raise


def _read_variable(value: object) -> Variable:
    table = as_table(value, '{ type = "integer", low = 1, high = 10 }')
    kind = choose("type", table.pop("type", None), _VARIABLES)
    if kind is Vector:
        _read_items(table)
    variable: Variable = build(kind, table)
    return variable


def _read_items(table: Table) -> None:
    """Turn the ``item`` of a vector's table, or its list of ``items``, into variables."""
    if "item" in table and "items" in table:
        raise ArgumentError("has both item and items. Keep one.")
    key = "items" if "items" in table else "item"
    if key not in table:
        return
    given = table.pop(key)
    if not isinstance(given, list):
        with under(key):
            table["item"] = _read_variable(given)
        return
    table["item"] = []
    for index, item in enumerate(given):
        with under(item_name(key, index)):
            table["item"].append(_read_variable(item))


def _read_designs(value: object, folder: Path) -> Space:
    table = as_table(value, '{ file = "designs.csv" }')
    check_keys(table, (*FILE_KEYS, "decimal", "text", "columns", "vectors"), required=("file",))
    if "decimal" in table:
        check_option("decimal", table["decimal"], (".", ","))
    text = as_texts("text", table.get("text", []))
    columns = as_texts("columns", table.get("columns", []))
    path = folder / as_text("file", table["file"])
    vectors = as_texts("vectors", table.get("vectors", []))
    with in_file(path):
        designs = read_designs(
            path, table.get("decimal"), text, table.get("encoding"), table.get("sheet"), columns
        )
        if "vectors" not in table:
            warn_of_items(path, designs[0])
        designs = with_vectors(designs, vectors)
    return Space.of(designs, vectors)
