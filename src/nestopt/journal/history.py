"""Reading a journal's entries back into a study and its runs."""

import os
from collections.abc import Callable, Container, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from nestopt._support.paths import PathLike
from nestopt.journal import codec
from nestopt.journal.blocks import Block, Key, read_block
from nestopt.journal.faults import damaged
from nestopt.journal.models import Fingerprint
from nestopt.journal.old_formats import method_terms_from_repr
from nestopt.journal.schema import FORMAT
from nestopt.journal.store import Store
from nestopt.problem.purposes import Purpose
from nestopt.problem.theta import Theta
from nestopt.records import Iteration, Labels
from nestopt.result import Result
from nestopt.result.comparison import Comparison
from nestopt.search.records import Shortlist

BlockReader: TypeAlias = Callable[["Run", Block], None]


@dataclass
class Run:
    """One run of a study, over however many starts.

    Attributes:
        number: Its place among the runs of the journal, from 1.
        terms: The settings on which its result depends, as plain data.
        more: How many replications it was to buy beyond those that the study had used.
        limit: Its budget, where that is not the one in its terms.
        seconds: How much of its time limit it has used.
        cut: Whether the time limit has decided something for it.
        format: The format that the journal had when the run began.
        outdated: Whether an earlier run has stored replications since this one began.
        iterations: The iterations of its search.
        shortlists: The finalists of each of its final selections.
        result: Its result, unless it has done more work since storing one.
        bought: How many replications it bought, the failed ones included.
        raced: How many of those it bought after its last shortlist.
        faults: How many of those failed with no verdict from the simulator.
        repurposed: Stored replications that it used for a purpose that supports fewer claims
            than the one that they were bought for.
    """

    number: int
    terms: Mapping[str, Any]
    more: int | None = None
    limit: int | None = None
    seconds: float = 0.0
    cut: bool = False
    format: int = FORMAT
    outdated: bool = False
    iterations: list[Iteration] = field(default_factory=list)
    shortlists: list[Shortlist] = field(default_factory=list)
    result: Result | None = None
    bought: int = 0
    raced: int = 0
    faults: int = 0
    repurposed: dict[Key, Purpose] = field(default_factory=dict)

    @property
    def budget(self) -> int | None:
        """The most replications that it may use."""
        return self.terms["budget"] if self.limit is None else self.limit

    @property
    def finished(self) -> bool:
        """Whether it has an answer, and nothing left to do."""
        return self.result is not None and self.result.stop_reason != "stopped"

    @property
    def in_format_1(self) -> bool:
        """Whether it began in format 1, which stored no shortlist and no probe of the space."""
        return self.format == 1

    @property
    def has_answers(self) -> bool:
        """Whether any replication that it bought is more than a fault."""
        return self.bought > self.faults

    def differs_in(self, terms: Mapping[str, Any]) -> set[str]:
        """Name the terms in which it is another run. A term that it lacks counts as None."""
        differing = {name for name, value in terms.items() if self.terms.get(name) != value}
        if self.in_format_1:
            differing.discard("probe")
        return differing


@dataclass
class History:
    """All that a journal holds but its replications.

    Attributes:
        identity: The direction and the space with which the study began.
        model: The fingerprint of the model that was last accepted.
        runs: The runs by number. The one that was started or resumed last comes last.
        labels: What the latest call named the study and its quantities.
        comparisons: The finished comparisons, oldest first. One that was repeated on more of the
            same seeds is replaced by that repeat.
        compared: The counts of the replications that comparisons have bought, as a run 0.
        comparison_seed: The seed of the comparisons that are given none, once there has been one.
        entries: How many of the journal's entries it covers.
    """

    identity: dict[str, Any] | None = None
    model: Fingerprint | None = None
    runs: dict[int, Run] = field(default_factory=dict)
    labels: Labels = field(default_factory=Labels)
    comparisons: list[Comparison] = field(default_factory=list)
    compared: Run = field(default_factory=lambda: Run(codec.WHOLE_STUDY, {}))
    comparison_seed: int | None = None
    entries: int = field(default=0, compare=False)

    @property
    def latest(self) -> Run | None:
        """The run that was started or resumed last."""
        return next(reversed(self.runs.values()), None)

    @property
    def replications(self) -> int:
        """How many replications the runs have stored, the failed ones too."""
        return sum(run.bought for run in self.runs.values())

    @property
    def has_answers(self) -> bool:
        """Whether any stored replication is more than a fault."""
        return any(run.has_answers for run in (*self.runs.values(), self.compared))

    @property
    def seconds_per_replication(self) -> float:
        """The time that the runs have taken for each replication that they bought."""
        seconds = 0.0
        for run in self.runs.values():
            # Format 1 has no clock, and neither has a run that was killed.
            searched = run.iterations[-1].elapsed if run.iterations else 0.0
            seconds += (run.seconds or searched) if run.bought else 0.0
        return seconds / max(1, self.replications)

    @property
    def best_design(self) -> Theta | None:
        """The answer of the latest run that has named a design, or the best that it has found."""
        for run in reversed(self.runs.values()):
            if run.result is not None:
                return run.result.best
            if run.iterations and run.iterations[-1].best is not None:
                return run.iterations[-1].best
        return None

    def with_seed(self, seed: int) -> list[Run]:
        """List the runs that share their evidence, in the order in which they began."""
        return [run for _, run in sorted(self.runs.items()) if run.terms["seed"] == seed]


def read_history(
    store: Store,
    on_block: BlockReader | None = None,
    lists: Container[str] = (),
    on_compared: BlockReader | None = None,
) -> History:
    """Go through a journal once, and pass each block to `on_block`, with the `lists` named.

    The blocks of comparisons go to `on_compared` instead.
    """
    history = History()
    extend_history(history, store, on_block, lists, on_compared)
    return history


def extend_history(
    history: History,
    store: Store,
    on_block: BlockReader | None = None,
    lists: Container[str] = (),
    on_compared: BlockReader | None = None,
) -> None:
    """Add to `history` the entries that its journal has gained, as `read_history` reads them."""
    try:
        for number, kind, body in store.entries(lists=lists, after=history.entries):
            if number == codec.WHOLE_STUDY and kind == "replications":
                history.compared.bought += len(body["rows"])
                history.compared.faults += sum(map(codec.is_fault, body["rows"]))
                if on_compared is not None:
                    # These blocks all name their purpose, so no seed is needed to work it out.
                    on_compared(history.compared, read_block(body, run_seed=0))
            elif number == codec.WHOLE_STUDY:
                _apply_to_study(history, kind, body)
            elif kind == "run":
                # A run that is resumed keeps all that it had, and becomes the latest.
                run = history.runs.pop(number, None) or _new_run(history, number, body)
                history.runs[number] = run
            elif kind == "replications":
                run = history.runs[number]
                _count_rows(history, run, body["rows"])
                if on_block is not None:
                    on_block(run, read_block(body, run.terms["seed"]))
            else:
                _apply_to_run(history.runs[number], kind, body)
    except (LookupError, TypeError, ValueError) as error:
        raise damaged(store.path, f"an entry makes no sense ({error!r})") from error
    history.entries = len(store)


def _apply_to_study(history: History, kind: str, body: Any) -> None:
    if kind == "study":
        history.identity = body
    elif kind == "model":
        history.model = Fingerprint(body["name"], body.get("inputs"))
    elif kind == "labels":
        history.labels = Labels(**body)
    elif kind == "comparison_seed":
        history.comparison_seed = body["seed"]
    elif kind == "comparison":
        new = codec.decode_comparison(body)
        kept = [old for old in history.comparisons if not _replaces(new, old)]
        history.comparisons = [*kept, new]


def _replaces(new: Comparison, old: Comparison) -> bool:
    """Tell whether a comparison asks an older one's question, on at least the same seeds."""

    def question(comparison: Comparison) -> object:
        designs = {design.name: design.theta for design in comparison.designs}
        goal = comparison.objectives, comparison.quantities, comparison.weights
        return designs, goal, comparison.seed

    return question(new) == question(old) and new.replications >= old.replications


def _new_run(history: History, number: int, body: Mapping[str, Any]) -> Run:
    terms = {**(history.identity or {}), **body}
    more = terms.pop("more", None)
    if "format" in body:
        its_format = terms.pop("format")
    else:
        its_format = 2 if "space" in body else 1
        terms["method"] = method_terms_from_repr(terms["method"])
    return Run(number, terms, more, format=its_format)


def _count_rows(history: History, run: Run, rows: list[list[Any]]) -> None:
    run.result = None
    run.bought += len(rows)
    run.raced += len(rows)
    run.faults += sum(1 for row in rows if codec.is_fault(row))
    if run.number < len(history.runs):
        # A result can be told long after it was asked for, when a later run has begun.
        for other in history.with_seed(run.terms["seed"]):
            if other.number > run.number:
                other.outdated = True


def _apply_to_run(run: Run, kind: str, body: Any) -> None:
    if kind == "iteration":
        record = codec.decode_iteration(body)
        while run.iterations and run.iterations[-1].index >= record.index:
            run.iterations.pop()
        run.iterations.append(record)
        run.result = None
    elif kind == "shortlist":
        run.shortlists.append(codec.decode_shortlist(body))
        run.raced = 0
        run.result = None
    elif kind == "repurposed":
        block = read_block(body, run.terms["seed"])
        run.repurposed.update(zip(block.keys(), block.purposes, strict=True))
    elif kind == "limit":
        run.limit = body["budget"]
    elif kind == "clock":
        run.seconds = body["seconds"]
        run.cut = run.cut or body["cut"]
    elif kind == "result":
        run.result = codec.decode_result(body, run.iterations)


def count_replications(path: PathLike) -> int:
    """Count the replications in a journal: none, if there is no such file yet."""
    if not os.path.exists(path) or os.path.getsize(path) == 0:
        return 0
    with closing(Store(Path(path))) as store:
        return read_history(store).replications
