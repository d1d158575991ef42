"""What a type checker needs to tell a search for one objective from a trade-off."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from nestopt._support.paths import PathLike
from nestopt.backends.zeromq.worker_folders import WorkerFolders
from nestopt.problem.goals import Limit
from nestopt.problem.scenarios import GivenScenarios
from nestopt.records import Direction, OnFailure
from nestopt.run.settings import IterationListener, Known
from nestopt.search.methods import Method


class Keywords(TypedDict, total=False):
    """The keywords of `Search`, except `minimize` and `maximize`, which decide its type."""

    indifference: float | None
    objective: str
    direction: Direction
    limits: Sequence[Limit]
    scenarios: GivenScenarios | None
    baseline: Mapping[str, Any] | None
    budget: int | None
    time_limit: float | str | None
    confidence: float | None
    rare: float | None
    method: Method | None
    seed: int | None
    journal: PathLike | None
    known: Known | None
    on_failure: OnFailure
    outage_wait: float | str | None
    deterministic: bool
    repeatable: bool
    workers: int | None
    worker_folders: WorkerFolders
    on_iteration: IterationListener | None
    progress: bool
    name: str | None
    labels: Mapping[str, str] | None
    units: Mapping[str, str] | None
