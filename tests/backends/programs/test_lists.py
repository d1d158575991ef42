"""List outputs from a program's text, tables, JSON and XML, and from a line server."""

import json
import re

import anyio
import pytest

from nestopt import LineServer
from nestopt.backends.programs.readers import lists
from nestopt.backends.programs.readers.numbers import NoResult, Unreadable
from nestopt.errors import ArgumentError
from tests.backends.programs.support import read, shell
from tests.backends.programs.test_reductions import WRITERS

VALUES = [4.5, -2.25, 1.5e-7, 300.0, 17.0]


def read_list(data, result, format="text", **settings):
    outputs = {"waits": {"result": result, "reduce": "list", **settings}}
    return read(data, None, format, outputs)["waits"].tolist()


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("count", [1, 5])
def test_every_match_of_each_format_is_an_item(kind, count):
    write, result, format = WRITERS[kind]
    values = VALUES[:count]
    assert read_list(write([(value, "x") for value in values]), result, format) == values


@pytest.mark.parametrize(
    ("data", "result", "format", "settings", "expected"),
    [
        ('{"w": [1, 2.5]}', "w", "json", {}, [1, 2.5]),
        ('{"w": [3]}', "w", "json", {}, [3]),
        ('{"w": []}', "w", "json", {}, []),
        ("id,w\n", "w", "csv", {}, []),
        ("W: 1 234\t5e-1 \nW: 7\n", "W:(.*)", "text", {"separator": " "}, [1, 234, 0.5, 7]),
        ("W=1,234,5, cost=9", "W=(.*) cost", "text", {"separator": ","}, [1, 234, 5]),
        ("W=1,5;2 cost=9", r"W=(\S*)", "text", {"separator": ";", "decimal": ","}, [1.5, 2]),
        ("W:\n", "W:(.*)", "text", {"separator": " "}, []),
        ("<r><w>1 2\n3</w></r>", "w", "xml", {"separator": " "}, [1, 2, 3]),
    ],
)
def test_arrays_separators_and_empty_lists(data, result, format, settings, expected):
    assert read_list(data, result, format, **settings) == expected


@pytest.mark.parametrize(
    ("data", "result", "format"),
    [("done", r"W=(\S+)", "text"), ('{"x": []}', "w", "json"), ("a,b\n1,2", "w", "csv")],
)
def test_a_list_that_is_not_there_is_not_an_empty_one(data, result, format):
    with pytest.raises(NoResult):
        read_list(data, result, format)


@pytest.mark.parametrize(
    ("data", "result", "format", "settings", "message"),
    [
        ("W=1\nW=nan\nW=2", r"W=([\d.]+)", "text", {}, "in match 2 of those for the list"),
        ('{"w": [1, "a"]}', "w", "json", {}, "in match 2"),
        ('{"w": [[1, 2], [3, 4]]}', "w", "json", {}, "which is not a number"),
        ('{"w": [[1], [3]]}', "w[*]", "json", {"separator": ""}, "separator must be text"),
        ("W=1,,2", "W=(.*)", "text", {"separator": ","}, "in match 2"),
        ("W=1,2e-3,4", r"W=([\d.,]+)", "text", {"separator": ","}, "goes on with 'e-3,4'"),
        ("W=1 2 3", r"W=(\S+)", "text", {"separator": " "}, "goes on with ' 2 3'"),
        ("W=1, 2", r"W=(\S+)", "text", {"separator": ","}, "goes on with ' 2'"),
        ("W=" + "1 " * 2**20, "W=(.*)", "text", {"separator": " "}, "too long to read"),
        ("W=1.5", "W=(.*)", "text", {"separator": "."}, "which is the decimal mark"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_no_item_is_left_out_in_silence(data, result, format, settings, message):
    with pytest.raises((Unreadable, ArgumentError), match=re.escape(message)):
        read_list(data, result, format, **settings)


def test_reading_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(lists, "MOST_ITEMS", 3)
    assert read_list("W=1\n" * 3, r"W=(\S+)") == [1, 1, 1]
    with pytest.raises(Unreadable, match="more than the 3 numbers"):
        read_list("W=1\n" * 4, r"W=(\S+)")


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(ArgumentError, match="The result must be one number"):
        read("", reduce="list")
    with pytest.raises(ArgumentError, match="applies only to a list"):
        read("", outputs={"w": {"result": "W=(.*)", "separator": " "}})


@pytest.mark.anyio
async def test_a_program_gives_a_column_of_its_file_beside_its_value():
    waits = {"result": "wait", "format": "csv", "result_file": "out.csv", "reduce": "list"}
    body = "(echo id,wait; seq 10000 | sed 's/.*/&,&.5/') > out.csv; echo COST = 3"
    async with shell(body, result=r"COST = (\S+)", outputs={"waits": waits}) as command:
        outputs = await command.outputs({}, 7)
    assert outputs == {"value": 3, "waits": [number + 0.5 for number in range(1, 10_001)]}


@pytest.mark.anyio
async def test_a_line_server_gives_a_list():
    waits = [number / 7 for number in range(10_000)]

    async def answer(stream):
        async with stream:
            await stream.receive()
            await stream.send(json.dumps({"waits": waits}).encode() + b"\n")

    listener = await anyio.create_tcp_listener(local_host="127.0.0.1")
    port = listener.extra(anyio.abc.SocketAttribute.local_port)
    outputs = {"waits": {"result": "waits", "reduce": "list"}}
    server = LineServer(f"127.0.0.1:{port}", request="RUN {seed}", format="json", outputs=outputs)
    async with listener, anyio.create_task_group() as tasks:
        tasks.start_soon(listener.serve, answer)
        async with server:
            assert await server.outputs({}, 7) == {"waits": waits}
        tasks.cancel_scope.cancel()
