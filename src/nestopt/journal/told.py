"""Requests that were handed out as a file, and the results that come back for them later."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nestopt._support.plain import plain
from nestopt.backends.batch import Batch, Outcomes
from nestopt.journal import codec
from nestopt.journal.blocks import Block, purpose_named
from nestopt.journal.history import Run, read_history
from nestopt.journal.lists import ALL_LISTS
from nestopt.journal.lock import locked
from nestopt.journal.old_formats import purposes_from_seeds
from nestopt.journal.runs import runs_whose_faults_count
from nestopt.journal.store import Entry, Store
from nestopt.problem.lists import is_list, list_as_doubles
from nestopt.problem.purposes import Purpose
from nestopt.problem.replies import Failure, Outputs
from nestopt.problem.theta import Theta

# A workbook keeps 15 digits of a number, and a spreadsheet that saves it as CSV about nine.
_NOISE = 1e-14
_ROUNDING = 5e-9
# A difference above this share of the indifference is never put down to rounding.
_NEGLIGIBLE = 0.01


@dataclass
class Request:
    """A replication that a run has asked for. ``told`` has its outputs, or is its failure."""

    run: int
    theta: Theta
    seed: int
    purpose: Purpose
    told: Outputs | Failure | None = None

    def agrees(self, answer: Outputs | Failure, names: Sequence[str], indifference: float) -> bool:
        """Tell whether an answer is the one that it has, in the outputs of some names."""
        if isinstance(answer, Failure) or not isinstance(self.told, Mapping):
            return isinstance(answer, Failure) and isinstance(self.told, Failure)
        return all(_alike(answer.get(name), self.told.get(name), indifference) for name in names)


def _alike(one: object, other: object, indifference: float) -> bool:
    """Tell whether two values are equal, or one is the other as a spreadsheet saves it again."""
    if is_list(one) or is_list(other):
        # A spreadsheet holds a list as text, which it does not round.
        ones = list_as_doubles(one)
        others = list_as_doubles(other)
        if ones is not None and others is not None:
            return np.array_equal(ones, others)
        return bool(plain(one) == plain(other))
    if not isinstance(one, int | float) or not isinstance(other, int | float):
        return one == other
    if math.isclose(one, other, rel_tol=_NOISE):
        return True
    if abs(one - other) > _NEGLIGIBLE * indifference:
        return False
    decimals = min(_decimals(one), _decimals(other))
    is_rounded = abs(one - other) <= 0.5001 * 10.0**-decimals
    return is_rounded and math.isclose(one, other, rel_tol=_ROUNDING)


def _decimals(number: float) -> int:
    """Count the digits after the decimal point."""
    return len(np.format_float_positional(float(number)).partition(".")[2])


class Requests:
    """All that a journal has asked for, under the ``key`` of a design and its seed."""

    def __init__(self, store: Store, key: Callable[[Theta], Hashable]) -> None:
        self._store = store
        self._key = key
        self._asked: dict[tuple[Hashable, int], Request] = {}
        # Format 2 stored no purposes, which then follow from the seed of the run that asked.
        run_seeds = {run: body["seed"] for run, _, body in store.entries("run")}
        for run, _, body in store.entries("asked"):
            purposes = _purposes_in(body, run_seeds[run])
            for theta, seed, purpose in zip(body["designs"], body["seeds"], purposes, strict=True):
                self._asked[key(theta), seed] = Request(run, theta, seed, purpose)
        self.history = read_history(store, self._read_block, ALL_LISTS)

    def _read_block(self, run: Run, block: Block) -> None:
        for row in block.rows:
            if request := self.find(block.designs[row[0]], row[1]):
                request.told = codec.failure_in(row) or {"value": row[2], **codec.outputs_in(row)}

    def find(self, theta: Theta, seed: int) -> Request | None:
        """Give the request for a replication, if there has been one."""
        return self._asked.get((self._key(theta), seed))

    def is_asked_again(self, request: Request) -> bool:
        """Tell whether a request has a fault, which its run does not take for an answer."""
        fault = isinstance(request.told, Failure) and not request.told.infeasible
        run = self.history.runs[request.run]
        return fault and run.number not in runs_whose_faults_count(self.history, run)

    def waiting(self) -> int:
        """Count the latest run's requests that have no answer yet."""
        run = self.history.latest.number if self.history.latest else 0
        return sum(item.run == run and item.told is None for item in self._asked.values())

    def store(self, requests: Sequence[Request], outcomes: Outcomes) -> None:
        """Add the outcomes of some requests to the journal, all or none."""
        groups: dict[tuple[int, Purpose], list[int]] = defaultdict(list)
        for index, request in enumerate(requests):
            groups[request.run, request.purpose].append(index)
        thetas = [request.theta for request in requests]
        seeds = [request.seed for request in requests]
        entries: list[Entry] = []
        for (run, purpose), indices in sorted(groups.items()):
            batch = Batch(thetas, seeds, purpose=purpose)
            finished = codec.Finished(batch, indices, outcomes.pick(indices))
            entries += codec.replication_entries(run, [finished])
        self._store.append(entries)


def _purposes_in(asked: Mapping[str, Any], run_seed: int) -> list[Purpose]:
    if "purposes" in asked:
        return [purpose_named(name) for name in asked["purposes"]]
    return purposes_from_seeds(asked["seeds"], run_seed)


@contextmanager
def open_requests(path: Path, key: Callable[[Theta], Hashable]) -> Iterator[Requests]:
    """Hold a journal, to tell it results."""
    with locked(path), closing(Store(path, writing=True)) as store:
        yield Requests(store, key)
