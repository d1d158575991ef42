import json
import math
import re
import tracemalloc
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nestopt.backends.batch import Outcomes
from nestopt.backends.functions.answers import no_value
from nestopt.backends.zeromq import codec, wire
from nestopt.backends.zeromq.codec import Malformed
from nestopt.problem.replies import Failure
from tests.support import ROOT

PAGE = (ROOT / "docs/reference/protocol.md").read_text("utf-8")
EXAMPLES = [
    (json.loads(text), bytes.fromhex(digits))
    for text, digits in re.findall(r"```text\n(\{.*\})\n([0-9a-f \n]+)```", PAGE)
]
KEYS = st.sampled_from(
    "id value values outputs error infeasible nestopt model worker batch slots".split()  # noqa: SIM905
)
SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.text(max_size=5)
ANYTHING = st.recursive(
    SCALARS
    | st.floats()
    | st.binary(max_size=3)
    | st.just(msgpack.ExtType(1, b""))
    | st.just(msgpack.Timestamp(1)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(KEYS | KEYS.map(str.encode) | st.integers(0, 1), inner, max_size=3)
    ),
    max_leaves=8,
)


def read(**message):
    return wire.read(msgpack.packb(message))


def test_the_documented_bytes_are_the_documented_messages():
    assert len(EXAMPLES) == 9
    for message, data in EXAMPLES:
        assert msgpack.unpackb(data) == message


def test_the_pool_writes_and_reads_the_documented_bytes():
    greeting, job, value, outputs, alone, error, infeasible, batch, values = (
        data for _, data in EXAMPLES
    )
    assert wire.read(greeting) == wire.Greeting("w1", "line", None, 1)
    assert wire.job("a7-1", [{"s": 20, "rate": 0.5}], [90412], False, None) == job
    assert wire.job("a7-2", [{"s": 20}, {"s": 99}], [7, 8], True, None) == batch
    assert wire.read(value) == ("a7-1", Outcomes([1.5]))
    assert wire.read(outputs).outcomes == Outcomes([2.0], {0: {"late": 3}})
    assert wire.read(alone).outcomes.outputs == {0: {"cost": 9, "late": 3}}
    assert wire.reply(wire.read_job(job), wire.read(alone).outcomes) == alone
    assert wire.read(error).outcomes.failures[0].output == "no licence"
    assert wire.read(infeasible).outcomes.failures[0].infeasible
    mixed = wire.read(values).outcomes
    assert (mixed.values[0], list(mixed.failures), mixed.failures[1].output) == (1.5, [1], "s > S")


def test_the_documented_limits_are_the_real_ones():
    table = PAGE.partition("## Limits")[2].partition("##")[0]
    limits = [int(text.replace(",", "")) for text in re.findall(r"\| ([\d,]+) \|", table)]
    of_a_message = [1, codec.MOST_BYTES, codec.MOST_LEVELS, codec.MOST_ITEMS]
    assert limits == [*of_a_message, wire.MOST_IN_CHUNK, codec.MOST_PACKED]


def test_a_whole_real_is_sent_as_float_64_and_numpy_values_as_plain_ones():
    theta = {"a": 1.0, "b": np.int64(2), "c": np.float32(0.5), "d": np.arange(2), "e": np.True_}
    data = wire.job("1", [theta], [7], False, None)
    assert b"\xa1a\xcb" in data
    assert msgpack.unpackb(data)["theta"] == {"a": 1.0, "b": 2, "c": 0.5, "d": [0, 1], "e": True}


def test_other_languages_habits_are_accepted():
    binary = {b"id": b"1", b"value": 5, b"outputs": {b"who": b"G\xf6del"}, b"new": [1]}
    for use_bin_type in (True, False):
        reply = wire.read(msgpack.packb(binary, use_bin_type=use_bin_type))
        assert reply == ("1", Outcomes([5.0], {0: {"who": "G\ufffddel"}}))
    assert read(nestopt=1.0, batch=1e6, model="", slots=None) == wire.Greeting(None, None, 4096, 1)
    assert read(id="1", value=2, error=None, infeasible=False, outputs=[]).outcomes.values == [2]


@pytest.mark.parametrize("value", [None, math.nan, math.inf, -math.inf])
def test_what_is_no_finite_number_is_a_failure(value):
    assert repr(value) in read(id="1", value=value).outcomes.failures[0].reason
    assert list(read(id="1", values=[1.0, value, 2.0]).outcomes.failures) == [1]


def test_only_a_missing_value_marks_an_answer_as_only_outputs():
    late = {"outputs": {"late": 3}}
    items = [late, {"value": None, **late}, {"error": "x", **late}, {"infeasible": True, **late}]
    outcomes = read(id="1", values=items).outcomes
    assert [outcomes.failures[n].only_outputs for n in range(4)] == [True, False, False, False]
    assert (outcomes.outputs[0], outcomes.failures[0]) == ({"late": 3}, no_value(["late"]))
    assert read(id="1", outputs={"value": 2, "late": 3}).outcomes == Outcomes([2], {0: {"late": 3}})


def test_large_values_are_not_mistaken_for_infinity():
    assert read(id="1", values=[1e308, 1e308]).outcomes == Outcomes([1e308, 1e308])


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ({"id": "1", "value": "1.5"}, "must be a number"),
        ({"id": "1", "cost": 1.5}, "none of 'value'"),
        ({"id": "1", "outputs": {}}, "none of 'value'"),
        ({"id": "1", "outputs": [1]}, "must be a map"),
        ({"id": 1, "value": 1.5}, "must be text"),
        ({"value": 1.5}, "neither"),
        ({"id": "1", "values": []}, "1 to 4096"),
        ({"id": "1", "values": [[1.0]]}, "must be a number"),
        ({"id": "1", "value": 1, "outputs": [1]}, "must be a map"),
        ({"nestopt": 2}, "version 2"),
        ({"nestopt": 1, "batch": 0}, "'batch'"),
    ],
)
def test_a_malformed_message_is_named(message, words):
    with pytest.raises(Malformed, match=words):
        read(**message)


def test_the_documented_packed_list_is_read_and_a_broken_one_is_named():
    digits = re.search(r"```text\n(82 [0-9a-f \n]+)```", PAGE)[1]
    assert wire.read(bytes.fromhex(digits)).outcomes.outputs[0]["waits"].tolist() == [1.5, 2.0]
    with pytest.raises(Malformed, match="9 bytes, which are not whole doubles"):
        read(id="1", outputs={"waits": msgpack.ExtType(1, bytes(9))})
    with pytest.raises(Malformed, match="extension type"):
        read(id="1", outputs={"waits": msgpack.ExtType(2, bytes(8))})
    with pytest.raises(Malformed, match="must be a number"):
        read(id="1", value=msgpack.ExtType(1, bytes(8)))


def test_packed_lists_leave_the_limits_on_everything_else():
    full = msgpack.ExtType(1, bytes(8 * codec.MOST_PACKED))
    assert len(read(id="1", outputs={"x": full}).outcomes.outputs[0]["x"]) == codec.MOST_PACKED
    half = msgpack.ExtType(1, bytes(4 * codec.MOST_PACKED))
    with pytest.raises(Malformed, match="bytes, and the limit is 1,048,576"):
        read(id="1", outputs={"x": half, "y": "y" * codec.MOST_BYTES})
    with pytest.raises(Malformed, match="65,536 items"):
        read(id="1", outputs={"x": half, "y": [0] * codec.MOST_ITEMS})


def test_a_worker_rounds_no_integer_and_leaves_out_only_what_is_too_large():
    ids = [2**53 + 1] * 2000
    outputs = {"ids": ids, "waits": np.arange(70_000.0), "trace": np.zeros(2_000_000)}
    job = wire.Job("j", [{}], [1], False, None)
    seen = wire.read(wire.reply(job, Outcomes([1.0], {0: outputs}))).outcomes.outputs[0]
    assert (seen["ids"], seen["waits"].tolist()) == (ids, list(range(70_000)))
    assert seen["trace"] == "<too large for a worker to send>"


def test_nesting_is_limited_exactly():
    def nested(levels):
        return b"\x83\xa2id\xa11\xa5value\x01\xa1x" + b"\x91" * (levels - 1) + b"\x00"

    assert wire.read(nested(8)).outcomes.values == [1]
    with pytest.raises(Malformed, match="levels"):
        wire.read(nested(9))


def test_items_are_limited_exactly():
    assert read(id="1", value=1, x=[0] * (codec.MOST_ITEMS - 3)).id == "1"
    with pytest.raises(Malformed, match="items"):
        read(id="1", value=1, x=[0] * (codec.MOST_ITEMS - 2))


BOMBS = {
    "too long": b"\x00" * (2**20 + 1),
    "deep": b"\x91" * 2**20,
    "claims": b"\xdc\xff\xff" * 21000,
    "modest claims": b"\xdc\x10\x00" * 21000,
    "huge claims": b"\xdd\x00\x0f\x00\x00" * 200_000,
    "empty maps": b"\x9f" + (b"\xdc\xff\xff" + b"\x80" * 65535) * 15,
    "open arrays": (b"\xdc\xff\xff" + b"\x90" * 65534) * 15 + b"\x00",
    "open numbers": (b"\xdc\xff\xff" + b"\xe0" * 65534) * 15 + b"\x00",
    "long texts": (b"\xdc\xff\xff" + b"\xa2ab" * 65534) * 60 + b"\x00",
    "extensions": b"\x95" + (b"\xdc\xff\xff" + b"\xc7\x00\x01" * 65535) * 5,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_is_refused_in_bounded_memory(name):
    tracemalloc.start()
    try:
        with pytest.raises(Malformed):
            wire.read(BOMBS[name])
        assert tracemalloc.get_traced_memory()[1] < 48 * 2**20
    finally:
        tracemalloc.stop()


def assert_sound(data):
    """Whatever the bytes, reading refuses them or gives something that a journal can hold."""
    with suppress(Malformed):
        wire.read_job(data)
    quick = wire.read_value("1", data)
    try:
        message = wire.read(data)
    except Malformed:
        assert quick is None
        return
    assert quick is None or message == ("1", Outcomes([quick]))
    if isinstance(message, wire.Greeting):
        assert message.slots >= 1
        return
    values, failures = message.outcomes.values, message.outcomes.failures
    assert {type(value) for value in values} == {float}
    assert {place for place, v in enumerate(values) if not math.isfinite(v)} == set(failures)
    json.dumps(message.outcomes.outputs)


@settings(max_examples=400)
@given(st.binary(max_size=400))
def test_random_bytes(data):
    assert_sound(data)


@pytest.mark.slow
@pytest.mark.heavy
@settings(max_examples=400)
@given(st.sampled_from([{"id": "1"}, {"nestopt": 1}]), st.dictionaries(KEYS, ANYTHING, max_size=3))
def test_random_messages(base, message):
    assert_sound(msgpack.packb(base | message))


def test_damaged_messages():
    rng = np.random.default_rng(1)
    for _, good in EXAMPLES:
        for cut in range(len(good)):
            with pytest.raises(Malformed):
                wire.read(good[:cut])
        for _ in range(2000):
            data = np.frombuffer(good, np.uint8).copy()
            data[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
            assert_sound(data.tobytes())


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=9),
    st.dictionaries(st.text(max_size=4), SCALARS | st.lists(SCALARS, max_size=3), max_size=3),
)
def test_jobs_and_replies_survive_the_trip(values, theta):
    seeds = list(range(len(values)))
    job = wire.read_job(wire.job("j", [theta] * len(seeds), seeds, True, 2.0))
    assert job == ("j", [theta] * len(seeds), seeds, True, 2.0)
    outcomes = Outcomes(values, {0: theta} if theta else {})
    assert wire.read(wire.reply(job, outcomes)) == ("j", outcomes)


def test_a_reply_is_cut_to_fit_and_too_many_outputs_are_an_error():
    job = wire.Job("j", [{}] * 8, range(8), True, None)
    bulky = Outcomes([1.0] * 8, {place: {"trace": [None] * 20_000} for place in range(8)})
    assert wire.read(wire.reply(job, bulky)).outcomes.values == [1.0, 1.0]
    odd = wire.read(
        wire.reply(job, Outcomes([1.0], {0: dict.fromkeys(map(str, range(70_000)), 1)}))
    )
    assert "side outputs cannot be sent" in odd.outcomes.failures[0].output


def test_an_errors_words_are_short_and_cannot_drive_a_terminal():
    [failure] = read(id="1", error="x" * 10**5 + "\x1b[2Jend").outcomes.failures.values()
    assert failure == Failure("The simulator reported an error", "x" * 1993 + "\ufffd[2Jend")
