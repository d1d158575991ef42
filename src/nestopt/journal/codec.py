"""The bodies of entries: records to strict JSON, and back."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields, is_dataclass, replace
from itertools import groupby, islice
from types import NoneType, UnionType
from typing import Any, NamedTuple, TypeVar, get_args, get_origin

from numpy.typing import NDArray

from nestopt._support.plain import plain
from nestopt.backends.batch import Batch, Outcomes
from nestopt.journal.blocks import FAILURE, OUTPUTS, Row, purpose_name
from nestopt.journal.lists import take_out_lists
from nestopt.journal.schema import FORMAT
from nestopt.journal.store import LIST, Entry
from nestopt.problem.lists import compacted, has_lists, is_long_array
from nestopt.problem.purposes import Purpose
from nestopt.problem.replies import Failure, Outputs, flattened
from nestopt.problem.theta import Theta
from nestopt.records import Iteration, RegionRecord
from nestopt.result import Front, Result
from nestopt.result.comparison import Comparison
from nestopt.search.records import Shortlist

#: The run number of an entry that is about the study, and not about one of its runs.
WHOLE_STUDY = 0

# Encoding and decoding hold the GIL, so this bounds how long the event loop is kept waiting. Rows
# of larger blocks also outlive the young collections, and bring on full ones of 30 ms and more.
_BLOCK = 200
_R = TypeVar("_R")
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


class Finished(NamedTuple):
    """What a batch's listener heard."""

    batch: Batch
    positions: Sequence[int]
    outcomes: Outcomes

    @property
    def list_bytes(self) -> int:
        """The size of the long lists among its outputs."""
        named = filter(has_lists, self.outcomes.outputs.values())
        return sum(item.nbytes for each in named for item in each.values() if is_long_array(item))


class EncodedBlock(NamedTuple):
    """The body of a block, and the long lists for which it has placeholders."""

    body: str
    lists: list[NDArray[Any]]


class Replication(NamedTuple):
    """A stored replication. ``design`` is a place in its block's list of designs.

    One with neither a value nor a failure gave only outputs.
    """

    design: int
    seed: int
    value: float | None
    outputs: Outputs | None = None
    failure: dict[str, Any] | None = None


def with_compact_lists(outcomes: Outcomes) -> Outcomes:
    """Make arrays of long lists once, so that the record and the search can share them."""
    if not any(map(has_lists, outcomes.outputs.values())):
        return outcomes
    outputs = {place: compacted(named) for place, named in outcomes.outputs.items()}
    return replace(outcomes, outputs=outputs)


def failure_in(row: Sequence[Any]) -> Failure | None:
    """Give the failure of a stored replication, if it failed."""
    return Failure(**row[FAILURE]) if has_failed(row) else None


def has_failed(row: Sequence[Any]) -> bool:
    """Tell whether a stored replication failed, or found its design infeasible."""
    return len(row) > FAILURE


def is_fault(row: Sequence[Any]) -> bool:
    """Tell whether a stored replication failed, with no verdict from the simulator."""
    return has_failed(row) and not row[FAILURE]["infeasible"]


def outputs_in(row: Sequence[Any]) -> Outputs:
    """Give the outputs of a stored replication, but for its value."""
    # The releases stored nested outputs as they came, and lists of any length as JSON.
    return compacted(flattened((row[OUTPUTS] if len(row) > OUTPUTS else None) or {}))


def encode(body: object) -> str:
    """Spell a body of any size, in pieces between which other threads can run."""
    return "".join(_ENCODER.iterencode(body))


def encode_replications(parts: Iterable[Finished]) -> Iterator[EncodedBlock]:
    """Spell finished replications as as many blocks as they need."""
    for purpose, alike in groupby(parts, lambda part: part.batch.purpose):
        yield from _encode_blocks(_rows_of(alike), purpose)


def replication_entries(run: int, parts: Iterable[Finished]) -> Iterator[Entry]:
    """Spell finished replications as entries, which must be stored together and in order."""
    for block in encode_replications(parts):
        for array in block.lists:
            yield Entry(run, LIST, array.reshape(-1).view("u1").data)
        yield Entry(run, "replications", block.body)


def repurposed_entries(run: int, batch: Batch, positions: Iterable[int]) -> list[Entry]:
    """Spell that a run has used the stored replications at some positions of a batch."""
    rows = ([batch.thetas[position], int(batch.seeds[position])] for position in positions)
    return [Entry(run, "repurposed", block.body) for block in _encode_blocks(rows, batch.purpose)]


def _encode_blocks(rows: Iterator[Row], purpose: Purpose) -> Iterator[EncodedBlock]:
    """Spell rows that begin with a design as blocks, each of which lists its designs once."""
    while block := list(islice(rows, _BLOCK)):
        indices: dict[int, int] = {}
        designs: list[Theta] = []
        for row in block:
            theta = row[0]
            if id(theta) not in indices:
                indices[id(theta)] = len(designs)
                designs.append(theta)
            row[0] = indices[id(theta)]
        body: dict[str, object] = {
            "purpose": purpose_name(purpose),
            "designs": designs,
            "rows": block,
        }
        descriptions, lists = take_out_lists(block)
        if descriptions:
            body["lists"] = descriptions
        yield EncodedBlock(_ENCODER.encode(body), lists)


def _rows_of(parts: Iterable[Finished]) -> Iterator[Row]:
    for batch, positions, outcomes in parts:
        for index, (position, value) in enumerate(zip(positions, outcomes.values, strict=True)):
            theta = batch.thetas[position]
            seed = int(batch.seeds[position])
            outputs = outcomes.outputs.get(index)
            failure = outcomes.failures.get(index)
            if failure is None and outputs is None:
                yield [theta, seed, float(value)]
            elif failure is None:
                yield [theta, seed, float(value), outputs]
            elif failure.only_outputs:
                yield [theta, seed, None, outputs]
            else:
                yield [theta, seed, None, outputs, _encode_failure(failure)]


def _encode_failure(failure: Failure) -> dict[str, Any]:
    body = {"reason": failure.reason, "output": failure.output, "infeasible": failure.infeasible}
    if failure.explanation:
        body["explanation"] = failure.explanation
    return body


def encode_iteration(record: Iteration) -> str:
    """Spell an iteration."""
    regions = [vars(region) for region in record.regions]
    body = plain(vars(record) | {"regions": regions})
    return encode(body) if len(regions) > _BLOCK else _ENCODER.encode(body)


def decode_iteration(body: dict[str, Any]) -> Iteration:
    """Read what ``encode_iteration`` wrote."""
    return replace(
        Iteration(**_real(body, "mean")),
        path=tuple(body["path"]),
        regions=tuple(RegionRecord(**_real(item, "mean", "variance")) for item in body["regions"]),
    )


def encode_shortlist(shortlist: Shortlist) -> str:
    """Spell a shortlist."""
    return encode(plain(asdict(shortlist)))


def decode_shortlist(body: dict[str, Any]) -> Shortlist:
    """Read what ``encode_shortlist`` wrote."""
    return _record(Shortlist, body)


def run_entry(run: int, terms: Mapping[str, Any], more: int | None) -> Entry:
    """Spell that a run begins, or is resumed."""
    return Entry(run, "run", encode({**terms, "more": more, "format": FORMAT}))


def asked_entry(
    run: int, thetas: Sequence[Theta], seeds: Sequence[int], purposes: Sequence[Purpose]
) -> Entry:
    """Spell requests that are handed out, to be told later."""
    names = [purpose_name(purpose) for purpose in purposes]
    return Entry(run, "asked", encode({"designs": thetas, "seeds": seeds, "purposes": names}))


def clock_entry(run: int, seconds: float, cut: bool) -> Entry:
    """Spell how much of its time limit a run has used."""
    return Entry(run, "clock", encode({"seconds": round(seconds, 3), "cut": cut}))


def limit_entry(run: int, budget: int) -> Entry:
    """Spell the budget that a run has worked out."""
    return Entry(run, "limit", encode({"budget": budget}))


def encode_result(result: Result) -> str:
    """Spell a result. Its iterations have entries of their own, so they are only counted."""
    body = asdict(replace(result, iterations=())) | {"iterations": len(result.iterations)}
    return encode(plain(body))


def decode_result(body: dict[str, Any], iterations: Sequence[Iteration]) -> Result:
    """Read what ``encode_result`` wrote, given the iterations of its run."""
    result = _record(Front if "objectives" in body else Result, body | {"iterations": ()})
    return replace(result, iterations=tuple(iterations[: body["iterations"]]))


def comparison_entry(comparison: Comparison) -> Entry:
    """Spell the figures of a comparison."""
    return Entry(WHOLE_STUDY, "comparison", encode(plain(asdict(comparison))))


def decode_comparison(body: dict[str, Any]) -> Comparison:
    """Read what ``comparison_entry`` wrote."""
    return _record(Comparison, body)


def comparison_seed_entry(seed: int) -> Entry:
    """Spell the seed of the comparisons that are given none."""
    return Entry(WHOLE_STUDY, "comparison_seed", encode({"seed": seed}))


def _record(kind: type[_R], body: dict[str, Any]) -> _R:
    """Make a record from plain data, by the types of its fields.

    A field that the data lack takes its default, and data for which it has no field are left out.
    """
    assert is_dataclass(kind)
    types = {item.name: item.type for item in fields(kind)}
    return kind(**{name: _typed(types[name], item) for name, item in body.items() if name in types})


def _typed(kind: Any, item: Any) -> Any:
    origin = get_origin(kind)
    parts = get_args(kind)
    if item is None:
        return None
    if origin is UnionType:
        return _typed(next(part for part in parts if part is not NoneType), item)
    if origin is tuple:
        return tuple(_typed(parts[0], each) for each in item)
    if origin is dict:
        return {name: _typed(parts[1], each) for name, each in item.items()}
    if isinstance(kind, type) and is_dataclass(kind):
        return _record(kind, item)
    return float(item) if kind is float else item


def _real(body: dict[str, Any], *names: str) -> dict[str, Any]:
    """Bring back the infinities that ``plain`` made into text."""
    real = dict(body)
    for name in names:
        value = body[name]
        if isinstance(value, list):
            real[name] = tuple(map(float, value))
        elif value is not None:
            real[name] = float(value)
    return real
