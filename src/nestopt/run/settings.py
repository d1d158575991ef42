"""The settings of a run. This is the one place that lists them."""

import inspect
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias, TypeVar, get_args

from nestopt.checks import check_integer, check_option, check_probability, check_seconds
from nestopt.errors import ArgumentError
from nestopt.paths import PathLike
from nestopt.records import Direction, Iteration, OnFailure
from nestopt.search.context import check_indifference
from nestopt.search.methods import Method, NPAdaptive, NPRinott

Known: TypeAlias = PathLike | Iterable[Mapping[str, Any]]
_F = TypeVar("_F", bound=Callable[..., Any])

# Marks a setting on which the result does not depend, so that a change of it is no new run.
_ASIDE = {"aside": True}
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


@dataclass(frozen=True, kw_only=True)
class Keywords:
    """The keywords of ``minimize`` and ``maximize``. docs/api.md explains each."""

    indifference: float
    budget: int | None = None
    confidence: float | None = 0.95
    method: Method | None = None
    seed: int | None = None
    journal: PathLike | None = field(default=None, metadata=_ASIDE)
    on_iteration: Callable[[Iteration], object] | None = field(default=None, metadata=_ASIDE)
    on_failure: OnFailure = "raise"
    time_limit: float | str | None = None
    known: Known | None = None
    outage_wait: float | str | None = field(default=None, metadata=_ASIDE)
    repeatable: bool = field(default=True, metadata=_ASIDE)
    workers: int | None = field(default=None, metadata=_ASIDE)
    progress: bool = field(default=False, metadata=_ASIDE)


@dataclass(frozen=True, kw_only=True)
class Settings(Keywords):
    """The keywords of ``Search``, ``Experiment`` and the study file, checked and made plain."""

    direction: Direction = field(default="minimize", metadata=_ASIDE)

    def __post_init__(self) -> None:
        for name, kind, rule in (
            ("method", NPAdaptive | NPRinott | None, "NPAdaptive() or NPRinott()"),
            ("journal", str | os.PathLike | None, "a path"),
            ("repeatable", bool, "true or false"),
            ("progress", bool, "True or False"),
        ):
            if not isinstance(value := getattr(self, name), kind):
                raise ArgumentError(f"{name} must be {rule}, not {value!r}.")
        if self.on_iteration is not None and not callable(self.on_iteration):
            raise ArgumentError(f"on_iteration must be a function, not {self.on_iteration!r}.")
        check_option("direction", self.direction, get_args(Direction))
        check_option("on_failure", self.on_failure, get_args(OnFailure))
        if self.known is not None and isinstance(self.method, NPRinott):
            raise ArgumentError(
                "known needs NPAdaptive: NPRinott takes only independent observations of its own. "
                "Leave out the method, or known."
            )
        object.__setattr__(self, "indifference", check_indifference(self.indifference))
        checks: dict[str, Callable[[str, object], object]] = {
            "confidence": check_probability,
            "budget": lambda name, value: check_integer(name, value, 1),
            "seed": lambda name, value: check_integer(name, value, 0),
            "workers": lambda name, value: check_integer(name, value, 1),
            "time_limit": check_seconds,
            "outage_wait": lambda name, value: check_seconds(name, value, zero=True),
        }
        for name, check in checks.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(name, value))

    @property
    def chosen_method(self) -> Method:
        """The method, which is ``NPAdaptive()`` unless one is given."""
        return self.method or NPAdaptive()

    def seconds(self, name: str) -> float | None:
        """Give a setting that is a length of time."""
        seconds: float | None = getattr(self, name)
        return seconds

    def terms(self, **digests: object) -> dict[str, Any]:
        """Give all that the result depends on as plain data, with ``digests`` for what is not."""
        terms = {item.name: getattr(self, item.name) for item in fields(self) if not item.metadata}
        # A default repr holds an address, which would make every process a new run.
        terms["method"] = _ADDRESS.sub("", repr(self.chosen_method))
        return dict(json.loads(json.dumps(terms | digests)))


def taking(record: type[Keywords]) -> Callable[[_F], _F]:
    """Have a function whose last parameter is ``**settings`` show a record's fields instead."""

    def decorate(function: _F) -> _F:
        signature = inspect.signature(function)
        own = list(signature.parameters.values())[:-1]
        parameters = [*own, *inspect.signature(record).parameters.values()]
        vars(function)["__signature__"] = signature.replace(parameters=parameters)
        return function

    return decorate
