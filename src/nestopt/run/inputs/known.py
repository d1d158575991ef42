"""Results from outside a study, which steer its search."""

import hashlib
import math
import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nestopt._support.text import suggest
from nestopt.errors import ArgumentError
from nestopt.problem.goals.goal import Goal, with_value
from nestopt.problem.lists import is_list
from nestopt.problem.replies import Failure, Mismatch, Outputs
from nestopt.problem.scenarios import NO_SCENARIOS, SCENARIO, Scenarios
from nestopt.problem.space import Space
from nestopt.problem.space.flat import flattened
from nestopt.problem.space.nodes import Points
from nestopt.problem.space.variables import Listed
from nestopt.problem.theta import format_theta
from nestopt.run.inputs.formats import TableFile
from nestopt.run.inputs.reading import in_file, warn_about
from nestopt.run.inputs.records import Record, read_records
from nestopt.run.inputs.results import read_results

#: The keys of `known`, where it is a dict that describes a file.
FILE_KEYS = ("file", "encoding", "sheet")


@dataclass(frozen=True)
class KnownResult:
    """One replication that was run elsewhere, with each of the goal's ``measures``.

    ``scenario`` is the index of the scenario that it was run in, and 0 in a study without any.
    ``lists`` spells the outputs that the goal needs, if any of them is a list.
    """

    point: Points
    seed: int | None
    measures: list[float]
    outputs: Outputs
    scenario: int = 0
    lists: str = ""


@dataclass(frozen=True)
class KnownResults:
    """Those that apply, in an order of their own, and counts of those that do not."""

    items: Sequence[KnownResult] = ()
    outside: int = 0
    without_value: int = 0
    unfinished: int = 0
    of_other_scenarios: int = 0

    @property
    def left_out(self) -> str:
        """How many were left out for each reason, in words. It is empty if none was."""
        counts = {
            "outside the space": self.outside,
            "of other scenarios": self.of_other_scenarios,
            "with no value": self.without_value,
            "that did not run to their end": self.unfinished,
        }
        return " and ".join(f"{count:,} {why}" for why, count in counts.items() if count)

    @property
    def digest(self) -> str | None:
        """What tells these results from others, if there are any."""
        facts = [_facts(item) for item in self.items]
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16] if facts else None


def read_known(
    known: Any, space: Space, goal: Goal, scenarios: Scenarios = NO_SCENARIOS
) -> KnownResults:
    """Read a file, a data frame or records. Refuse them if none is of any use."""
    if known is None:
        return KnownResults()
    options = {}
    if isinstance(known, Mapping) and {"file"} <= known.keys() <= set(FILE_KEYS):
        options = dict(known)
        known = options.pop("file")
    if isinstance(known, str | os.PathLike):
        file = TableFile(Path(known), _setting, **options)
        with in_file(f"known: {file.path}"):
            records = read_results(file, space, goal.outputs, scenarios)
            return _applicable(records, space, scenarios, goal, str(file.path))
    if hasattr(known, "columns") and hasattr(known, "to_dict"):
        known = known.to_dicts() if hasattr(known, "to_dicts") else known.to_dict("records")
    if isinstance(known, Mapping | bytes) or not isinstance(known, Iterable):
        raise ArgumentError(
            f"known must be the path of a table, or records such as "
            f"[{{'x': 3, 'value': 1.5}}], not {reprlib.repr(known)}."
        )
    with in_file("known"):
        records = read_records(known, space, goal.outputs, "known", scenarios)
        return _applicable(records, space, scenarios, goal, "known")


def _setting(key: str, value: str) -> str:
    return f'known = {{ file = "...", {key} = "{value}" }} (in Python, a dict)'


def _applicable(
    records: Sequence[Record], space: Space, scenarios: Scenarios, goal: Goal, source: str
) -> KnownResults:
    """Keep the results that a search can use, and count the others."""
    if not records:
        warn_about(source, "holds no results, so the search starts without any.")
    unfinished = [record for record in records if record.is_unfinished]
    if records and len(unfinished) == len(records):
        raise ArgumentError(
            f"none of its {len(records):,} trials ran to its end, according to its column 'state' "
            f"or 'trial_status'. If that column means something else, give it another name."
        )
    if unfinished:
        warn_about(
            source,
            f"trials that did not run to their end are left out: {len(unfinished):,} of "
            f"{len(records):,}. The first is on {unfinished[0].where}.",
        )

    domain = space._domain
    complete = [record for record in records if _has_all(record, goal.outputs)]
    valued = _of_these_scenarios(complete, scenarios, source)
    designs = [scenarios.design_of(record.theta) for record in valued]
    points = domain.encode_all([domain.blanked(design) for design in designs])
    inside = [(p, record) for p, record in zip(points, valued, strict=True) if p is not None]
    if valued and not inside:
        raise ArgumentError(
            f"none of its {len(valued):,} results is of a design in the space. The first, on "
            f"{valued[0].where}, has {format_theta(valued[0].theta)[:300]}. "
            f"Check its units, the ranges, the steps and any derived values."
        )
    outside = [record for p, record in zip(points, valued, strict=True) if p is None]
    if misspelt := next(filter(None, (_unlisted_text(r, space, scenarios) for r in outside)), None):
        warn_about(source, misspelt)

    items = []
    for point, record in inside:
        scenario = scenarios.index_of(record.theta)
        assert scenario is not None
        design = record.theta if goal.is_plain else domain.decode(point[None])[0]
        theta = scenarios.theta(design, scenario)
        if isinstance(found := goal.read(theta, record.value, record.outputs), Mismatch):
            raise ArgumentError(f"{found.reason} on {record.where}.")
        if not isinstance(found, Failure):
            outputs = record.outputs if goal.is_plain else with_value(record.value, record.outputs)
            has_lists = any(is_list(outputs.get(name)) for name in goal.outputs)
            lists = repr(goal.needed_of(None, outputs)) if has_lists else ""
            items.append(KnownResult(point, record.seed, found, outputs, scenario, lists))
    if records and not items:
        needed = "a value" if goal.is_plain else f"a number for each of {', '.join(goal.outputs)}"
        raise ArgumentError(f"none of its {len(records):,} rows has {needed}.")
    items.sort(key=_facts)
    elsewhere = len(complete) - len(valued)
    without_value = len(records) - len(items) - len(outside) - len(unfinished) - elsewhere
    return KnownResults(items, len(outside), without_value, len(unfinished), elsewhere)


def _of_these_scenarios(records: list[Record], scenarios: Scenarios, source: str) -> list[Record]:
    """Leave out the results of a scenario that the study lacks, or has with other values."""
    kept: list[Record] = []
    others: list[Record] = []
    for record in records:
        (others if scenarios.index_of(record.theta) is None else kept).append(record)
    if not others:
        return kept

    first = others[0]
    name = first.theta[SCENARIO]
    if name in scenarios.names:
        cause = f"{first.where} has other values than the study's scenario {name!r}."
    else:
        hint = suggest(str(name), scenarios.names)
        cause = f"{first.where} has {reprlib.repr(name)}, which is none of its scenarios.{hint}"
    if not kept:
        raise ArgumentError(f"none of its {len(records):,} results fits the study: {cause}")
    warn_about(
        source,
        f"{len(others):,} of {len(records):,} results do not fit the study, and are left out: "
        f"{cause}",
    )
    return kept


def _unlisted_text(record: Record, space: Space, scenarios: Scenarios) -> str | None:
    """Describe a text that its variable does not list, since that may be a slip of the pen."""
    theta = space._domain.blanked(scenarios.design_of(record.theta))
    cells = flattened(theta, space._lengths)
    parts = (
        (name, part, whole.when)
        for whole_name, whole in space.variables.items()
        for name, part in whole._parts(whole_name).items()
    )
    for name, variable, when in parts:
        text = cells[name]
        is_text = isinstance(text, str) or (text is None and when is None)
        if is_text and isinstance(variable, Listed) and text not in variable.values:
            hint = suggest(str(text), map(str, variable.values))
            return (
                f"{record.where} is left out, like any other row outside the space: "
                f"{reprlib.repr(text)} is not a value of {name!r}.{hint}"
            )
    return None


def _has_all(record: Record, needs: Sequence[str]) -> bool:
    given = with_value(record.value, record.outputs)
    return record.failure is None and all(name in given for name in needs)


def _facts(item: KnownResult) -> tuple[Any, ...]:
    # The scenario is left out where it is 0, so that a study without any keeps its digest.
    point = item.point.tolist() + ([item.scenario] if item.scenario else [])
    seed = -1 if item.seed is None else item.seed
    # Among the measures a list stands by its key, which says nothing of its items.
    return (point, seed, math.inf, item.lists) if item.lists else (point, seed, *item.measures)
