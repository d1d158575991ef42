"""What a Python model returns or raises means the same wherever the model runs."""

import collections
import dataclasses
import datetime
import enum
import json
import sqlite3
import sys
from contextlib import closing
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import attrs
import numpy as np
import pandas as pd
import pytest

import nestopt
from nestopt import Integer, Limit, SimulationError, Space, report
from nestopt.backends.batch import Batch
from nestopt.backends.functions.answers import call_each
from nestopt.backends.functions.calls import adapted
from nestopt.backends.functions.in_process import as_backend
from nestopt.backends.zeromq import wire
from nestopt.journal.codec import plain
from nestopt.testing import MockSimulator
from tests.backends.zeromq.support import new_address, one_loop, serving

pytestmark = pytest.mark.anyio

LINE = Space({"x": Integer(0, 9)})
QUICK = {"indifference": 0.5, "budget": 60, "seed": 1}
Pair = collections.namedtuple("Pair", "cost wait")


@dataclasses.dataclass(slots=True)
class Report:
    cost: object
    wait: object


@attrs.define
class Measured:
    cost: float
    wait: float


class Validated:
    """This declares its fields as a pydantic model does."""

    model_fields = {"cost": None}  # noqa: RUF012
    model_computed_fields = {"wait": None}  # noqa: RUF012
    cost = 3
    wait = 1.5


@dataclasses.dataclass
class Score:
    cost: float

    def __float__(self):
        return 2.0 * self.cost


class Rule(str, enum.Enum):  # noqa: UP042
    FIFO = "first in"


class Unprintable:
    def __str__(self):
        raise RuntimeError


def database_row():
    with closing(sqlite3.connect(":memory:")) as database:
        database.row_factory = sqlite3.Row
        return database.execute("SELECT 3 AS cost, 1.5 AS wait").fetchone()


def cycle():
    node = {"cost": 3}
    node["self"] = node
    return {"node": node}


BOTH = {"cost": 3, "wait": 1.5}
NESTED = {"kpi.cost": 3, "kpi.wait": 1.5}
# What a model returns, and the outputs that it stands for.
RECORDS = [
    (pd.Series(BOTH), BOTH),
    (pd.DataFrame([BOTH]), BOTH),
    (Report(3, 1.5), BOTH),
    (Pair(3, 1.5), BOTH),
    (Measured(3, 1.5), BOTH),
    (Validated(), BOTH),
    (SimpleNamespace(**BOTH), BOTH),
    (database_row(), BOTH),
    (np.array([(3, 1.5)], [("cost", int), ("wait", float)])[0], BOTH),
    ({"cost": Decimal(3), "wait": Fraction(3, 2)}, BOTH),
    ({"cost": np.array(3), "wait": np.float32(1.5)}, BOTH),
    ({"cost": np.timedelta64(3 * 10**9, "ns"), "wait": datetime.timedelta(seconds=1.5)}, BOTH),
    ({"kpi": BOTH}, NESTED),
    ({"kpi": Pair(3, 1.5)}, NESTED),
    ({"kpi": pd.Series(BOTH)}, NESTED),
    (pd.Series({("kpi", "cost"): 3, ("kpi", "wait"): 1.5}), NESTED),
    (Report({"a": {"b": 3}}, Report(1, [2])), {"cost.a.b": 3, "wait.cost": 1, "wait.wait": [2]}),
    ({"kpi.cost": 3, "kpi": {"cost": 9, "wait": 1.5}}, NESTED),
    ({"kpi": {"cost": 9, "wait": 1.5}, "kpi.cost": 3}, NESTED),
    ({"level": {1: 0.9}}, {"level.1": 0.9}),
    ({"queue": {0.25: 1, 7.5: 2}, "none": {}}, {"queue": {"0.25": 1, "7.5": 2}, "none": {}}),
    ({"log": pd.DataFrame({"t": [1, 2]}, index=[5, 9])}, {"log.t": [1, 2]}),
    ({"twice": pd.Series([1, 2], index=["a", "a"])}, {"twice": [1, 2]}),
    ({"rule": Rule.FIFO, "used": {"b", "a"}}, {"rule": "first in", "used": ["a", "b"]}),
    ({"day": np.datetime64("2030-01-02", "ns")}, {"day": "2030-01-02 00:00:00"}),
    ({"gap": pd.NA, "odd": Unprintable()}, {"gap": None, "odd": "<Unprintable>"}),
    (cycle(), {"node.cost": 3, "node.self": "…"}),
]


def record(theta, seed=None):
    return RECORDS[theta["x"]][0]


async def async_record(theta, seed):
    return record(theta)


async def check_records(backend):
    batch = Batch([{"x": x} for x in range(len(RECORDS))], range(len(RECORDS)))
    await backend._replicate(batch)
    assert [plain(batch.outputs.get(x)) for x in range(len(batch))] == [o for _, o in RECORDS]
    assert all(failure.only_outputs for failure in batch.failures.values())


@one_loop
@pytest.mark.parametrize("simulator", [record, async_record, MockSimulator(record, noise=0)])
async def test_records_are_read_by_name_in_this_process(simulator):
    await check_records(as_backend(simulator))


@one_loop
async def test_records_are_read_by_name_over_sockets():
    async with nestopt.SimulatorPool.listen(at := new_address()) as pool, serving(async_record, at):
        await check_records(pool)


@one_loop
@pytest.mark.slow
@pytest.mark.heavy
async def test_records_are_read_by_name_in_a_worker():
    argv = [sys.executable, "-m", "nestopt", "worker", f"{__name__}:record"]
    async with nestopt.SimulatorPool.launch(argv, start_timeout=120) as pool:
        await check_records(pool)


def test_a_worker_copies_each_answer_of_a_batch_before_the_next():
    model = reusing()
    job = wire.Job("j", [{"x": x} for x in range(3)], range(3), True, None)
    reply = wire.reply(job, call_each(adapted(model), zip(job.thetas, job.seeds, strict=True)))
    expected = {x: {"cost": 6 - x, "trace": [x], "totals": [x]} for x in range(3)}
    assert wire.read(reply).outcomes.outputs == expected


@one_loop
async def test_a_single_call_gives_the_outputs_nested_as_the_model_gave_them():
    nested = {"value": 1.0, "kpi": {"cost": 3}}
    mock = MockSimulator(lambda theta: nested, noise=0)
    async with mock.pool() as pool:
        assert await pool.outputs({}, 1) == await mock.outputs({}, 1) == nested


@one_loop
async def test_the_mock_adds_noise_to_a_nested_output_and_leaves_the_mean_alone():
    mean = {"kpi": {"cost": Decimal(3), "wait": 1.5}}
    some = await MockSimulator(lambda theta: mean, noise={"kpi.cost": 1}).outputs({}, 1)
    every = await MockSimulator(lambda theta: mean, noise=1).outputs({}, 1)
    assert some["kpi"]["cost"] == every["kpi"]["cost"] != 3
    assert some["kpi"]["wait"] == 1.5 != every["kpi"]["wait"]
    assert mean == {"kpi": BOTH}


@one_loop
@pytest.mark.parametrize(
    ("answer", "value"),
    [
        (Decimal("2.5"), 2.5),
        (np.array(2.5), 2.5),
        (datetime.timedelta(minutes=1), 60),
        (pd.Series({"value": 2.5, "wait": 1}), 2.5),
        (Score(4), 8),
        ({"value": Score(4), "wait": 1}, 8),
    ],
)
async def test_the_value_may_be_a_number_of_any_type(answer, value):
    assert await as_backend(lambda theta, seed: answer)({}, 1) == value


@pytest.mark.parametrize("answer", [(3, 1.5), pd.DataFrame([BOTH, BOTH]), pd.Series([3, 1.5])])
def test_an_answer_without_names_is_told_what_would_do(answer):
    with pytest.raises(SimulationError, match="name each output in a dict, a dataclass"):
        nestopt.minimize_sync(lambda x: answer, LINE, **QUICK)


def reusing():
    """Make a model that returns the same objects from every call."""
    cost, trace, totals = np.zeros(()), [0], np.zeros(1)
    answer = {"cost": cost, "trace": trace, "totals": totals}

    def model(*, x):
        cost[...] = abs(x - 6)
        trace[0] = totals[0] = x
        return answer

    return model


def test_outputs_are_copied_before_the_model_reuses_them():
    result = nestopt.minimize_sync(reusing(), LINE, objective="cost", **QUICK)
    assert (result.best, result.mean) == ({"x": 6}, 0)
    for row in result.table("replications"):
        assert row["cost"] == abs(row["x"] - 6)
        assert row["trace"] == row["totals"] == [row["x"]]


def test_nested_outputs_serve_in_objectives_limits_tables_and_the_journal(tmp_path):
    def model(*, x):
        return {"kpi": Report(cost=x, wait=12 / (x + 1))}

    def search(bound):
        limit = Limit(f"kpi.wait <= {bound}", tolerance=0.01)
        terms = QUICK | {"budget": 200, "journal": tmp_path / "run.db"}
        return nestopt.minimize_sync(model, LINE, objective="kpi.cost", limits=[limit], **terms)

    result = search(3.5)
    assert (result.best, result.outputs["kpi.wait"].mean) == ({"x": 3}, 3)
    assert all(row["kpi.cost"] == row["x"] for row in result.table("replications"))
    report.export(tmp_path / "run.db", tmp_path / "all.json", table="replications")
    rows = json.loads((tmp_path / "all.json").read_text())
    assert {row["kpi.wait"] * (row["x"] + 1) for row in rows} == {12}
    assert search(2.2).best == {"x": 5}


@pytest.mark.slow
@pytest.mark.heavy
def test_unused_outputs_of_any_kind_and_size_leave_a_worker_the_result_of_this_process():
    def model(*, x):
        deep = [[[[[[[[x]]]]]]]]
        unused = {"level": {1: 0.9}, "took": datetime.timedelta(seconds=x), "deep": deep}
        unused |= {"id": 2**100, "file": "caf\udce9", "short": [x], "solver": object}
        frame = pd.DataFrame({"t": ["a"] * (70_000 if x == 6 else 2)})
        return {"kpi": {"cost": abs(x - 6), "log": frame}, **unused}

    terms = QUICK | {"objective": "kpi.cost", "budget": 30}
    result = nestopt.minimize_sync(model, LINE, workers=1, **terms)
    assert result == nestopt.minimize_sync(model, LINE, **terms)
    best = next(row for row in result.table("replications") if row["x"] == 6)
    assert (best["kpi.log.t"], best["short"]) == ("<too large for a worker to send>", [6])


def test_a_journal_that_holds_nested_outputs_as_they_came_gives_them_by_name(tmp_path, monkeypatch):
    def model(*, x):
        return {"value": x, "kpi": {"cost": abs(x - 6)}}

    terms = QUICK | {"journal": tmp_path / "run.db"}
    with monkeypatch.context() as release:
        release.setattr("nestopt.backends.functions.answers.flattened", dict)
        nestopt.minimize_sync(model, LINE, **terms)
    result = nestopt.minimize_sync(model, LINE, objective="kpi.cost", **terms | {"budget": 200})
    assert result.best == {"x": 6}
    assert all(row["kpi.cost"] == abs(row["x"] - 6) for row in result.table("replications"))
