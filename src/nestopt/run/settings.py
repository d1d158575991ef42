"""The settings of a run. This is the one list of them, and the place where they are checked.

To add a setting, add a field here. ``tests/run/test_signatures.py`` then names each public
signature and docstring that lacks it. The study file picks it up by itself.
"""

import json
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

from nestopt._support.checks import (
    check_integer,
    check_number,
    check_option,
    check_positive,
    check_probability,
    check_seconds,
)
from nestopt._support.paths import PathLike
from nestopt.backends.zeromq.worker_folders import WorkerFolders, check_worker_folders
from nestopt.errors import ArgumentError
from nestopt.journal.terms import method_terms
from nestopt.problem.goals import Limit
from nestopt.problem.scenarios import GivenScenarios, Scenarios
from nestopt.records import Direction, Iteration, Labels, OnFailure
from nestopt.search.methods import Method, NPAdaptive, NPRinott

Known: TypeAlias = PathLike | Iterable[Mapping[str, Any]]
Objectives: TypeAlias = Mapping[str, float | None] | Sequence[str]
IterationListener: TypeAlias = Callable[[Iteration], object]

# A run's *terms* identify it in a journal. Every setting is one, unless it has one of these marks.
# The result does not depend on this setting, so changing it does not begin a new run.
_NOT_A_TERM = {"term": "never"}
# This setting joins the terms later, in the form that it has once it is read against the space.
_TERM_ONCE_READ = {"term": "once read"}

# Within these bounds, the square of a value in units of the indifference fits in a double.
_MIN_INDIFFERENCE = 1e-50
_MAX_INDIFFERENCE = 1e50
# A rarer event would take more replications to show than a study has seeds.
_MIN_RARE = 1e-7


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of a run, checked and converted to plain values.

    The docstring of ``Search`` describes each. Lengths of time are converted to seconds. For a
    trade-off, ``indifference`` and ``direction`` are set to those of its first objective.
    """

    indifference: float | None = None
    objective: str = field(default="value", metadata=_TERM_ONCE_READ)
    direction: Direction = "minimize"
    minimize: Objectives | None = field(default=None, metadata=_TERM_ONCE_READ)
    maximize: Objectives | None = field(default=None, metadata=_TERM_ONCE_READ)
    limits: Sequence[Limit] = field(default=(), metadata=_TERM_ONCE_READ)
    scenarios: GivenScenarios | None = field(default=None, metadata=_TERM_ONCE_READ)
    baseline: Mapping[str, Any] | None = field(default=None, metadata=_TERM_ONCE_READ)
    budget: int | None = None
    time_limit: float | str | None = None
    confidence: float | None = 0.95
    rare: float | None = None
    method: Method | None = None
    seed: int | None = None
    journal: PathLike | None = field(default=None, metadata=_NOT_A_TERM)
    known: Known | None = field(default=None, metadata=_TERM_ONCE_READ)
    on_failure: OnFailure = "raise"
    outage_wait: float | str | None = field(default=None, metadata=_NOT_A_TERM)
    deterministic: bool = False
    repeatable: bool = field(default=True, metadata=_NOT_A_TERM)
    workers: int | None = field(default=None, metadata=_NOT_A_TERM)
    worker_folders: WorkerFolders = field(default=False, metadata=_NOT_A_TERM)
    on_iteration: IterationListener | None = field(default=None, metadata=_NOT_A_TERM)
    progress: bool = field(default=False, metadata=_NOT_A_TERM)
    name: str | None = field(default=None, metadata=_NOT_A_TERM)
    labels: Mapping[str, str] | None = field(default=None, metadata=_NOT_A_TERM)
    units: Mapping[str, str] | None = field(default=None, metadata=_NOT_A_TERM)

    def __post_init__(self) -> None:
        self._check_types()
        if self.is_front:
            self._check_trade_off()
        else:
            self._check_single_objective()
        self._store("limits", _as_limits(self.limits, self.deterministic))
        self._store("_conditions", Scenarios.of(self.scenarios))
        self._store("worker_folders", check_worker_folders(self.worker_folders))
        self._check_combinations()
        is_left_out = any(indifference is None for _, _, indifference in self.objectives)
        if is_left_out and not self.deterministic:
            self._check_indifference_can_be_chosen()
        self._convert_optional_values()
        if self.deterministic:
            # There is no final selection, and no other seed on which to try a design again.
            self._store("confidence", None)
            self._store("on_failure", "raise" if self.on_failure == "raise" else "infeasible")
        if self.journal is not None:
            self._store("_absolute_journal", Path(self.journal).absolute())

    @property
    def journal_path(self) -> Path | None:
        """The journal's path as given, or in full if the working directory has changed since."""
        if self.journal is None:
            return None
        given = Path(self.journal)
        absolute: Path = vars(self)["_absolute_journal"]
        with suppress(FileNotFoundError):  # The working directory may have been deleted.
            if given.absolute() == absolute:
                return given
        return absolute

    @property
    def is_front(self) -> bool:
        """Whether they ask for a trade-off."""
        return self.minimize is not None or self.maximize is not None

    @property
    def objectives(self) -> list[tuple[str, int, float | None]]:
        """The text, the sign and any indifference of each objective. The sign is 1 to minimize."""
        if not self.is_front:
            sign = 1 if self.direction == "minimize" else -1
            return [(self.objective, sign, self.indifference)]
        objectives = []
        for sign, given in (1, self.minimize), (-1, self.maximize):
            for text in given or ():
                indifference = given[text] if isinstance(given, Mapping) else None
                if indifference is not None:
                    indifference = check_indifference(indifference)
                objectives.append((text, sign, indifference))
        return objectives

    @property
    def conditions(self) -> Scenarios:
        """The scenarios in their checked form, which is empty if none were given."""
        conditions: Scenarios = vars(self)["_conditions"]
        return conditions

    @property
    def wording(self) -> Labels:
        """What the user calls the study and its quantities."""
        return Labels(self.name, dict(self.labels or {}), dict(self.units or {}))

    @property
    def chosen_method(self) -> Method:
        """The method, which is ``NPAdaptive()`` unless one is given."""
        return self.method or NPAdaptive()

    @property
    def follows_workers(self) -> bool:
        """Whether the width is ``"auto"``, which is the default under a time limit."""
        method = self.chosen_method
        if not isinstance(method, NPAdaptive) or method.rule is not None:
            return False
        return method.width == "auto" or (method.width is None and self.time_limit is not None)

    def seconds(self, name: Literal["time_limit", "outage_wait"]) -> float | None:
        """Give a setting that is a length of time."""
        seconds: float | None = getattr(self, name)
        return seconds

    def terms(self, **digests: object) -> dict[str, Any]:
        """Give all that the result depends on as plain data, with ``digests`` for what is not."""
        terms = {item.name: getattr(self, item.name) for item in fields(self) if not item.metadata}
        terms["method"] = method_terms(self.chosen_method)
        terms["deterministic"] = self.deterministic or None
        terms["scenarios"] = self.conditions.terms()
        return dict(json.loads(json.dumps(terms | digests)))

    def _store(self, name: str, value: object) -> None:
        """Replace a field of this frozen record with its checked form."""
        object.__setattr__(self, name, value)

    def _check_types(self) -> None:
        for name, kind, expected in (
            ("method", NPAdaptive | NPRinott | None, "NPAdaptive() or NPRinott()"),
            ("journal", str | os.PathLike | None, "a path"),
            ("name", str | None, "text"),
            ("deterministic", bool, "true or false"),
            ("repeatable", bool, "true or false"),
            ("progress", bool, "True or False"),
        ):
            value = getattr(self, name)
            if not isinstance(value, kind):
                raise ArgumentError(f"{name} must be {expected}, not {value!r}.")
        if self.on_iteration is not None and not callable(self.on_iteration):
            raise ArgumentError(f"on_iteration must be a function, not {self.on_iteration!r}.")
        check_option("direction", self.direction, get_args(Direction))
        check_option("on_failure", self.on_failure, get_args(OnFailure))

    def _check_single_objective(self) -> None:
        if self.indifference is not None:
            self._store("indifference", check_indifference(self.indifference))

    def _check_trade_off(self) -> None:
        for name in "indifference", "objective", "direction":
            default = getattr(Settings, name)
            if getattr(self, name) != default:
                raise ArgumentError(
                    f"{name} does not go with minimize and maximize, which name the objectives of "
                    f"a trade-off, each with its indifference. Leave it out."
                )
        for name in "minimize", "maximize":
            given = getattr(self, name)
            is_a_list = isinstance(given, list | tuple)
            if not is_a_list and not isinstance(given, Mapping | None):
                raise ArgumentError(
                    f'{name} must map objectives to their indifferences, as in {{"cost": 1.0}}, '
                    f'or list them, as in ["cost"], not be {reprlib.repr(given)}.'
                )
        objectives = self.objectives
        if len(objectives) not in (2, 3):
            advice = "Make the others limits." if len(objectives) > 1 else "For one, set objective."
            raise ArgumentError(
                f"A trade-off has two or three objectives, not {len(objectives)}. {advice}"
            )
        _, sign, indifference = objectives[0]
        self._store("indifference", indifference)
        self._store("direction", "minimize" if sign > 0 else "maximize")

    def _check_combinations(self) -> None:
        """Refuse settings that are each valid, but do not work together."""
        if self.deterministic:
            self._check_nothing_needs_noise()
        if self.known is not None and isinstance(self.method, NPRinott):
            raise ArgumentError(
                "known needs NPAdaptive: NPRinott takes only independent observations of its own. "
                "Leave out the method, or known."
            )
        if self.worker_folders is not False and self.workers is None:
            raise ArgumentError(
                "worker_folders needs workers, since it is for a function in several processes. "
                "For a pool, give it to SimulatorPool.launch."
            )
        if self.limits:
            self._check_method_takes_several_measures("limits need")
        elif self.is_front:
            self._check_method_takes_several_measures("A trade-off needs")
        if self.baseline is not None and self.confidence is None and not self.deterministic:
            raise ArgumentError(
                "baseline is compared in the final selection, which confidence turns off. "
                "Leave out confidence, or baseline."
            )
        if self.rare is not None and self.confidence is None:
            raise ArgumentError(
                "rare sets the least sample of the final selection, which confidence turns off. "
                "Leave out confidence, or rare."
            )

    def _check_nothing_needs_noise(self) -> None:
        causes = {
            "NPRinott runs each design many times": isinstance(self.method, NPRinott),
            "a rule compares designs by running them many times": (
                isinstance(self.method, NPAdaptive) and self.method.rule is not None
            ),
            "rare is the chance of a random event": self.rare is not None,
            "repeatable = false says that the model has noise": not self.repeatable,
        }
        for cause, applies in causes.items():
            if applies:
                raise ArgumentError(
                    f"deterministic says that the model has no noise, so that one run of a design "
                    f"is enough, but {cause}. Leave out one of the two."
                )

    def _check_indifference_can_be_chosen(self) -> None:
        example = "indifference = 0.5"
        if self.is_front:
            example = 'minimize = {"cost": 100}, or in a study file minimize = { cost = 100 }'
        advice = f"the smallest difference in the objective that matters to you, as in: {example}"
        if isinstance(self.method, NPRinott):
            raise ArgumentError(
                f"indifference is missing, and NPRinott works out its sample sizes from it. Leave "
                f"out the method, or set indifference to {advice}"
            )
        if self.method is not None and self.method.rule is not None:
            raise ArgumentError(
                f"indifference is missing, and a rule works out its sample sizes from it. Leave "
                f"out the rule, or set indifference to {advice}"
            )
        if self.budget is None and self.time_limit is None:
            raise ArgumentError(
                f"indifference is missing, and without a budget or a time_limit nothing else says "
                f"when to stop. Give one of those, as in: budget = 1000. nestopt then finds the "
                f"smallest indifference that it can certify. Or set indifference to {advice}"
            )

    def _check_method_takes_several_measures(self, what_needs: str) -> None:
        if isinstance(self.method, NPRinott):
            raise ArgumentError(
                f"{what_needs} NPAdaptive: NPRinott compares by one mean. Leave out the method."
            )
        if self.method is not None and self.method.rule is not None:
            raise ArgumentError(
                f"{what_needs} the model to choose among regions: a rule compares them by one "
                f"mean. Leave out the rule."
            )

    def _convert_optional_values(self) -> None:
        checks: dict[str, Callable[[str, object], object]] = {
            "confidence": check_probability,
            "rare": _check_rare,
            "labels": _check_texts,
            "units": _check_texts,
            "budget": partial(check_integer, least=1),
            "seed": partial(check_integer, least=0),
            "workers": partial(check_integer, least=1),
            "time_limit": check_seconds,
            "outage_wait": partial(check_seconds, zero=True),
        }
        for name, check in checks.items():
            value = getattr(self, name)
            if value is not None:
                self._store(name, check(name, value))


def settings_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the settings out of a function's ``locals()``, so that it passes on every one."""
    names = {item.name for item in fields(Settings)}
    return {name: value for name, value in arguments.items() if name in names}


def check_indifference(value: object) -> float:
    """Return an indifference as a float, if it is positive and of a size that can be used."""
    number = check_positive("indifference", value)
    if not _MIN_INDIFFERENCE <= number <= _MAX_INDIFFERENCE:
        raise ArgumentError(
            f"indifference must lie between 1e-50 and 1e50, not {value!r}. Rescale the objective."
        )
    return number


def _check_rare(name: str, value: object) -> float:
    chance = check_number(name, value)
    if not _MIN_RARE <= chance < 1:
        raise ArgumentError(
            f"{name} must be a chance from {_MIN_RARE:g} to below 1, not {value!r}. For an event "
            f"that strikes one replication in 100, write {name} = 0.01"
        )
    return chance


def _as_limits(given: object, deterministic: bool) -> tuple[Limit, ...]:
    """Take a list of limits, or a single one."""
    if isinstance(given, Limit | str | Mapping):
        return (_as_limit(given, deterministic),)
    if not given:
        return ()
    if not isinstance(given, Iterable):
        raise ArgumentError(f"limits must be a list of Limits, not {reprlib.repr(given)}.")
    return tuple(_as_limit(item, deterministic) for item in given)


def _as_limit(given: object, deterministic: bool) -> Limit:
    """Take a limit, or a table of its arguments as a study file has it.

    Without noise a limit is judged exactly, so it needs no tolerance and keeps none.
    """
    if isinstance(given, Mapping) and {"text"} <= given.keys() <= {"text", "tolerance"}:
        given = Limit(**given)
    if deterministic and isinstance(given, Limit | str):
        return Limit(given if isinstance(given, str) else given.text)
    if isinstance(given, Limit) and given.tolerance is None:
        raise ArgumentError(
            f"The limit {given.text!r} needs a tolerance: how far inside it a design may have to "
            f"lie to count, in the limit's own units. Half as much takes four times the "
            f"replications. Only a model that is deterministic needs none."
        )
    if isinstance(given, Limit):
        return given
    text = given if isinstance(given, str) else "service >= 0.9"
    raise ArgumentError(
        f"A limit needs its text and a tolerance, not {reprlib.repr(given)}. Write "
        f'Limit("{text}", tolerance=0.01), or in a study file '
        f'limits = [{{ text = "{text}", tolerance = 0.01 }}], with a tolerance of your own.'
    )


def _check_texts(name: str, given: object) -> dict[str, str]:
    """Return a copy of a mapping, if all its keys and values are text."""
    if isinstance(given, Mapping):
        keys_and_values = [*given.keys(), *given.values()]
        if all(isinstance(item, str) for item in keys_and_values):
            return dict(given)
    raise ArgumentError(
        f'{name} must map "objective" or an output to text, not be {reprlib.repr(given)}.'
    )
