"""The messages of docs/reference/protocol.md: greetings, jobs and replies."""

import math
import os
import reprlib
import secrets
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nestopt._support.processes.process import printable
from nestopt.backends.batch import Outcomes
from nestopt.backends.functions.answers import add_answer
from nestopt.backends.functions.calls import RestsOn
from nestopt.backends.pace import MOST_IN_CHUNK
from nestopt.backends.zeromq.codec import (
    MOST_BYTES,
    MOST_ITEMS,
    Malformed,
    normalize,
    pack,
    packed_list,
    unpack,
)
from nestopt.errors import Infeasible
from nestopt.problem.goals.measures import as_number
from nestopt.problem.lists import TOO_BULKY, is_list, list_as_doubles
from nestopt.problem.replies import Failure, Outputs, as_given, flattened
from nestopt.problem.theta import Theta

VERSION = 1
# The empty message, which asks a worker for its greeting.
ASK = b""
# What a worker sends, unasked, when it has been told to stop.
FAREWELL = pack({"nestopt": VERSION, "leaving": True})
_NUMBERS = (float, int)
_MOST_SLOTS = 4096
_ERROR_CHARACTERS = 1600
# A reply that breaks a limit is tried again without the outputs over each of these sizes in turn.
_OUTPUT_BYTES = (math.inf, MOST_BYTES, 1000)
# A longer list of numbers is sent packed, and so as doubles.
_MOST_UNPACKED = 1000
_LARGEST_EXACT_INTEGER = 2**53


@dataclass(frozen=True)
class Greeting:
    """What a worker says of itself. ``batch`` is None if it takes no batches.

    ``derived`` is whether it wants a ``notice`` of the derived names. Workers with one
    ``revision`` have loaded the same code.
    """

    worker: str | None
    model: str | None
    batch: int | None
    slots: int
    derived: bool = False
    #: What tells this worker from any other, and from itself after a restart.
    instance: str | None = field(default=None, kw_only=True)
    #: Whether it has been told to stop, and so wants no more jobs.
    leaving: bool = field(default=False, kw_only=True)
    revision: str | None = field(default=None, kw_only=True)


class Job(NamedTuple):
    """Replications for a worker. ``batched`` tells which form the job has, and its reply needs."""

    id: str
    thetas: Sequence[Theta]
    seeds: Sequence[int]
    batched: bool
    timeout: float | None


class Reply(NamedTuple):
    """What came of a job's first replications."""

    id: str
    outcomes: Outcomes


def greeting(
    model: str | None, *, batch: int | None = None, slots: int = 1, revision: str | None = None
) -> bytes:
    """Write this process's greeting."""
    worker = os.environ.get("NESTOPT_WORKER")
    facts = {"worker": worker, "model": model, "batch": batch, "slots": slots, "derived": True}
    return pack(
        {"nestopt": VERSION, **facts, "revision": revision, "instance": secrets.token_hex(8)}
    )


def notice(derived: RestsOn) -> bytes | None:
    """Write which names are derived from which, unless none is or a message cannot hold it."""
    try:
        normalize(unpack(data := pack({"derived": derived})))
    except Malformed:
        return None
    return data if derived else None


def read_notice(data: bytes) -> RestsOn | None:
    """Read a notice, or give None for any other message."""
    try:
        derived = unpack(data).get("derived")
    except Malformed:
        return None
    if type(derived) is not dict or not all(type(names) is list for names in derived.values()):
        return None
    return {key: [name for name in names if type(name) is str] for key, names in derived.items()}


def job(
    id: str, thetas: Sequence[Theta], seeds: Sequence[int], batched: bool, timeout: float | None
) -> bytes:
    """Write a job. Raises ``Malformed`` if a design cannot be sent."""
    if type(thetas[0]) is not dict or (len(thetas) > 1 and set(map(type, thetas)) != {dict}):
        for theta in thetas:
            if not isinstance(theta, Mapping):
                raise Malformed(f"it must map names to values, not be {reprlib.repr(theta)}")
    message: dict[str, object]
    if batched:
        message = {"id": id, "thetas": thetas, "seeds": seeds}
    else:
        message = {"id": id, "theta": thetas[0], "seed": seeds[0]}
    if timeout is not None:
        message["timeout"] = timeout
    data = pack(message)
    if len(data) > MOST_ITEMS and len(seeds) == 1:
        unpack(data)
    return data


def read_job(data: bytes) -> Job:
    """Read a job, in either form."""
    message = unpack(data)
    if batched := "seeds" in message:
        thetas = message.get("thetas")
        seeds = message["seeds"]
    else:
        thetas = [message.get("theta")]
        seeds = [message.get("seed")]
    id = message.get("id")
    timeout = message.get("timeout")
    if type(id) is not str or type(thetas) is not list or type(seeds) is not list:
        raise Malformed("it is not a job")
    if not 0 < len(seeds) == len(thetas) or type(thetas[0]) is not dict:
        raise Malformed("it does not hold one seed for each theta")
    return Job(id, thetas, seeds, batched, timeout if type(timeout) is float else None)


def reply(job: Job, outcomes: Outcomes) -> bytes:
    """Write the reply to a job, with as many of the outcomes as the limits allow."""
    if not outcomes.outputs and not outcomes.failures:
        if job.batched:
            return pack({"id": job.id, "values": outcomes.values})
        return pack({"id": job.id, "value": outcomes.values[0]})
    items = [_item(outcomes, place) for place in range(len(outcomes.values))]
    while True:
        try:
            return _checked_reply(job, items)
        except Malformed:
            if len(items) == 1:
                return _abridged_reply(job, items[0], outcomes.outputs.get(0, {}))
            items = items[: len(items) // 2]


def _checked_reply(job: Job, items: Sequence[dict[str, object]]) -> bytes:
    data = pack({"id": job.id, **({"values": items} if job.batched else items[0])})
    normalize(unpack(data))
    return data


def _abridged_reply(job: Job, item: dict[str, object], outputs: Outputs) -> bytes:
    """Write a reply whose outputs break a limit, without the bulkiest, which may well be unused."""
    sendable = {name: _sendable(output) for name, output in outputs.items()}
    for most in _OUTPUT_BYTES:
        kept = {
            name: each if size <= most else TOO_BULKY for name, (each, size) in sendable.items()
        }
        try:
            return _checked_reply(job, [item | {"outputs": kept}])
        except Malformed as error:
            reason = f"The side outputs cannot be sent: {printable(str(error))}."
    return _checked_reply(job, [{"error": reason}])


def _sendable(output: object) -> tuple[object, int]:
    """Give an output in a form that a reply could hold alone, and its size unless that is tiny."""
    if type(output) is int and not -(2**63) <= output < 2**64:
        return as_number(output), 0
    if type(output) in _NUMBERS:
        return output, 0
    if type(output) is str:
        output = output.encode(errors="backslashreplace").decode()
    output = _packed(output)
    try:
        # This is as deep as an output lies in the reply to a batch.
        data = pack({"values": [{"outputs": {"": output}}]})
        normalize(unpack(data))
    except Malformed:
        return TOO_BULKY, 0
    return output, len(data)


def _packed(output: Any) -> Any:
    """Pack a long list of numbers, or each such list in a map, unless that would round one."""
    if type(output) is dict:
        return {
            name: item if type(item) is float else _packed(item) for name, item in output.items()
        }
    if not is_list(output) or len(output) <= _MOST_UNPACKED:
        return output
    numbers = list_as_doubles(output)
    if numbers is None:
        return output
    large = np.flatnonzero(np.abs(numbers) >= _LARGEST_EXACT_INTEGER)
    if any(isinstance(output[place], int | np.integer) for place in large):
        return output
    return packed_list(numbers)


def _item(outcomes: Outcomes, place: int) -> dict[str, object]:
    outputs = outcomes.outputs.get(place)
    if outputs:
        outputs = _packed(as_given(outputs))
    if (failure := outcomes.failures.get(place)) is None:
        return {"value": outcomes.values[place], "outputs": outputs}
    if failure.only_outputs and outputs:
        return {"outputs": outputs}
    output = printable(failure.output[-_ERROR_CHARACTERS:])
    if failure.infeasible:
        return {"infeasible": output}
    return {"error": f"{printable(failure.reason)}.\n{output}".strip()}


def read(data: bytes) -> Greeting | Reply:
    """Read what a worker sent. Raises ``Malformed``, and nothing else."""
    message = unpack(data)
    if len(message) == 2 and type(id := message.get("id")) is str:
        # Nearly every reply is finite reals alone, and needs no closer look.
        values = message.get("values", [message.get("value")])
        if type(values) is list and set(map(type, values)) == {float}:  # noqa: SIM102
            if math.isfinite(sum(values)):
                return Reply(id, Outcomes(values))
    message = normalize(message)
    if "nestopt" in message and "id" not in message:
        return _read_greeting(message)
    if (id := _field(message, "id", str)) is None:
        if words := _words(message, "error"):
            raise Malformed(f"it has no 'id', and reports: {words[-200:]}")
        raise Malformed("it has neither a job's 'id' nor a greeting's 'nestopt'")
    items = _field(message, "values", list)
    if items is not None and not 0 < len(items) <= MOST_IN_CHUNK:
        raise Malformed(f"'values' must have 1 to {MOST_IN_CHUNK} items, not {len(items)}")
    outcomes = Outcomes()
    for item in items or [message]:
        _add_item(outcomes, item if type(item) is dict else {"value": item})
    return Reply(id, outcomes)


def read_value(id: str, data: bytes) -> float | None:
    """Give the value in a reply to the job ``id``, if it holds one finite number and no more."""
    try:
        message = unpack(data)
    except Malformed:
        return None
    if len(message) != 2 or message.get("id") != id:
        return None
    values = message.get("values")
    value: Any = values[0] if type(values) is list and len(values) == 1 else message.get("value")
    return float(value) if type(value) in _NUMBERS and math.isfinite(value) else None


def _field(message: dict[str, Any], key: str, kind: type) -> Any:
    value = message.get(key)
    if value is not None and type(value) is not kind:
        expected = {"str": "text", "list": "an array", "dict": "a map"}[kind.__name__]
        raise Malformed(f"{key!r} must be {expected}, not {reprlib.repr(value)}")
    return value


def _count(message: dict[str, Any], key: str) -> int | None:
    if (value := message.get(key)) is None or value == "":
        return None
    # R and JavaScript have no integers of their own.
    if type(value) not in _NUMBERS or not 1 <= value < math.inf or value % 1:
        raise Malformed(f"{key!r} must be a whole number from 1 up, not {reprlib.repr(value)}")
    return int(value)


def _read_greeting(message: dict[str, Any]) -> Greeting:
    if (version := _count(message, "nestopt")) != VERSION:
        raise Malformed(f"it speaks protocol version {version}, and this nestopt only {VERSION}")
    batch = _count(message, "batch")
    return Greeting(
        worker=_field(message, "worker", str) or None,
        model=printable(_field(message, "model", str) or "") or None,
        batch=batch and min(batch, MOST_IN_CHUNK),
        slots=min(_count(message, "slots") or 1, _MOST_SLOTS),
        derived=message.get("derived") is True,
        instance=_field(message, "instance", str) or None,
        leaving=message.get("leaving") is True,
        revision=_field(message, "revision", str) or None,
    )


def _add_item(outcomes: Outcomes, item: dict[str, Any]) -> None:
    if (error := _words(item, "error")) is not None:
        add_answer(outcomes, Failure("The simulator reported an error", error))
    elif (why := _words(item, "infeasible")) is not None:
        add_answer(outcomes, Infeasible(why))
    elif "value" not in item:
        if not item.get("outputs"):
            raise Malformed("it has none of 'value', 'outputs', 'error' and 'infeasible'")
        add_answer(outcomes, _field(item, "outputs", dict))
    elif isinstance(value := item["value"], str | list | dict | array):
        raise Malformed(f"'value' must be a number, not {reprlib.repr(value)}")
    else:
        # Some languages cannot tell an empty map from an empty array.
        if item.get("outputs") and (outputs := _field(item, "outputs", dict)):
            outcomes.outputs[len(outcomes.values)] = flattened(outputs)
        add_answer(outcomes, value)


def _words(item: dict[str, Any], key: str) -> str | None:
    words = item.get(key)
    if words is None or words is False:
        return None
    return "" if words is True else printable(_field(item, key, str))
