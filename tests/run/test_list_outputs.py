"""List outputs on their way through a whole study: journals, exports, tables and every way in."""

import json
import re
import sqlite3
import sys
from array import array
from contextlib import closing
from functools import partial

import anyio
import numpy as np
import pandas as pd
import pytest

import nestopt
from nestopt import ArgumentError, JournalError, SimulationError, report
from nestopt.journal import count_replications
from nestopt.journal.lists import ALL_LISTS
from nestopt.journal.store import Store
from nestopt.problem.goals import Goal
from nestopt.problem.lists import MOST_ITEMS
from nestopt.run.inputs.known import read_known
from nestopt.testing import MockSimulator
from tests.report.pages import Page

SPACE = nestopt.Space({"x": nestopt.Integer(1, 3)})
TERMS = {"objective": "quantile(waits, 0.5)", "indifference": 0.5, "budget": 80, "seed": 1}
GOAL = Goal([(TERMS["objective"], 1, 0.5)], variables=["x"])


def waits_of(x, seed, count=100):
    return np.random.default_rng(seed).exponential(size=count) + 5 * abs(x - 2)


def model(theta, seed):
    return {"waits": waits_of(theta["x"], seed), "trace": list(range(seed % 50, 200))}


def run(simulator=model, **settings):
    return nestopt.minimize_sync(simulator, SPACE, **TERMS | settings)


def figures(result):
    return result.best, result.mean, result.interval, result.replications


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    journal = tmp_path_factory.mktemp("lists") / "run.db"
    return run(journal=journal), journal


@pytest.fixture
def journal(study, tmp_path):
    copy = tmp_path / "run.db"
    copy.write_bytes(study[1].read_bytes())
    return copy


@pytest.mark.parametrize("kind", [list, tuple, pd.Series, lambda items: array("d", items)])
def test_every_kind_of_list_gives_the_same_result(study, kind):
    result = run(lambda theta, seed: {"waits": kind(waits_of(theta["x"], seed))})
    assert figures(result) == figures(study[0])
    assert result.best == {"x": 2}


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, lambda items: array("i", items)])
def test_an_empty_list_has_a_length_and_a_sum(kind):
    result = run(lambda x: {"waits": kind([])}, objective="x + len(waits) + sum(waits)")
    assert result.mean == 1


@pytest.mark.slow
@pytest.mark.heavy
def test_workers_give_the_result_of_this_process():
    def long(theta, seed):
        return {"day": {"waits": waits_of(theta["x"], seed, 70_000)}}

    settings = {"objective": "max(day.waits) + day.waits[-1]", "budget": 30}
    assert figures(run(long, workers=2, **settings)) == figures(run(long, **settings))


@pytest.mark.parametrize(
    ("waits", "message"),
    [
        ([1.0, float("nan")], "waits[1] was nan"),
        (np.r_[np.ones(99), np.inf], "waits[99] was inf"),
        ([1, None], "waits[1] was None"),
        ([1, "soon"], "waits[1] is 'soon'"),
        ([[1, 2], [3]], "a list of lists"),
        (np.ones((10, 10)), "a list of lists"),
        (np.ones(MOST_ITEMS + 1), "has 1,000,001 items, and a list may have 1,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_list_fails_only_a_study_that_uses_it(waits, message):
    brief = {"budget": 6, "confidence": None}
    with pytest.raises(SimulationError, match=re.escape(message)):
        run(lambda x: {"waits": waits}, **brief)
    unused = run(lambda x: {"value": x, "waits": waits}, objective="value", **brief)
    assert unused.best == {"x": 1}


@pytest.mark.parametrize("with_journal", [False, True])
def test_the_table_of_replications_has_every_list_whole(study, with_journal):
    result = study[0] if with_journal else run()
    rows = result.table("replications")
    assert len(rows) == result.replications
    for row in rows:
        assert row["waits"] == waits_of(row["x"], row["seed"]).tolist()
        assert json.dumps(row["trace"]) == json.dumps(list(range(row["seed"] % 50, 200)))


def test_a_journal_takes_8_bytes_a_number_and_reads_only_what_is_asked_for(study, journal):
    with closing(sqlite3.connect(journal)) as db:
        [(size,)] = db.execute("SELECT sum(length(body)) FROM entries WHERE kind = 'list'")
        [(outputs,)] = db.execute("SELECT outputs FROM replications LIMIT 1")
    rows = study[0].table("replications")
    assert size == 8 * sum(len(row["waits"]) + len(row["trace"]) for row in rows)
    assert json.loads(outputs)["waits"] == "<a list of 100>"
    with closing(Store(journal)) as store:
        _, _, block = next(store.entries("replications", lists=["trace"]))
    assert list(map(type, block["rows"][0][3].values())) == [str, np.ndarray]


def test_a_finished_study_buys_nothing_and_may_change_its_statistic(study, journal):
    again = run(journal=journal)
    assert figures(again) == figures(study[0])
    assert len(again.table("replications")) == study[0].replications

    stored = {(row["x"], row["seed"]) for row in again.table("replications")}
    other = run(journal=journal, objective="waits + len(trace)", budget=160)
    bought = [(row["x"], row["seed"]) for row in other.table("replications")]
    assert len(bought) == len(set(bought)) == other.replications
    assert stored < set(bought)


def test_a_change_to_one_item_shows_that_the_model_has_changed(journal):
    def edited(theta, seed):
        outputs = model(theta, seed)
        outputs["waits"][70] += 1
        return outputs

    edited.__name__ = model.__name__
    with pytest.raises(JournalError, match=r"for waits\[70\]"):
        run(edited, journal=journal, budget=200)


def test_a_damaged_list_is_found_when_it_is_read(journal):
    with closing(sqlite3.connect(journal)) as db, db:
        first = "(SELECT min(id) FROM entries WHERE kind = 'list')"
        db.execute(f"UPDATE entries SET body = zeroblob(800) WHERE id = {first}")
    with pytest.raises(JournalError, match="is not as it was written"):
        run(journal=journal)


@pytest.mark.slow
def test_lists_wait_in_the_overflow_while_another_program_holds_the_journal(journal):
    with closing(sqlite3.connect(journal)) as db:
        cursor = db.execute("SELECT id FROM entries")
        cursor.fetchone()
        result = run(journal=journal, seed=2)
        assert journal.with_name("run.db-pending").exists()
        cursor.close()
    with closing(Store(journal)) as store:
        blocks = [body for _, _, body in store.entries("replications", [2], ALL_LISTS)]
    rows = [(body["designs"][row[0]], row) for body in blocks for row in body["rows"]]
    assert len(rows) == result.replications
    assert all((row[3]["waits"] == waits_of(theta["x"], row[1])).all() for theta, row in rows)
    assert figures(run(journal=journal, seed=2)) == figures(result)


@pytest.fixture(scope="module")
def long_study(tmp_path_factory):
    def long(theta, seed):
        return {"waits": waits_of(theta["x"], seed, 10_000), "few": np.arange(100)}

    journal = tmp_path_factory.mktemp("long") / "run.db"
    return run(long, journal=journal, budget=12, confidence=None), journal


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "json", "parquet"])
def test_an_export_comes_back_as_known_results(long_study, tmp_path, suffix):
    result, journal = long_study
    path = tmp_path / f"all.{suffix}"
    report.export(journal, path)
    known = read_known(path, SPACE, GOAL).items
    assert len(known) == result.replications
    for item in known:
        [theta] = SPACE._domain.decode(item.point[None])
        assert (item.outputs["waits"] == waits_of(theta["x"], item.seed, 10_000)).all()


@pytest.mark.slow
def test_a_workbook_says_which_lists_do_not_fit_in_a_cell(long_study, tmp_path, caplog):
    path = tmp_path / "all.xlsx"
    report.export(long_study[1], path)
    row = pd.read_excel(path).iloc[0]
    assert json.loads(row["few"]) == list(range(100))
    assert row["waits"].startswith("<a list of 10,000, too long for a cell")
    assert "Some lists in 'waits' are too long" in caplog.text
    with pytest.raises(ArgumentError, match="too long for a cell of a workbook"):
        run(known=path)


@pytest.mark.slow
def test_the_report_and_the_summary_hold_no_items(long_study, tmp_path):
    result, journal = long_study
    report.write_report(journal, tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 100_000
    assert len(str(result)) < 2000


def test_known_results_are_told_apart_by_their_items_and_not_by_their_order():
    def digest(*lists):
        known = [{"x": 2, "waits": items} for items in lists]
        return read_known(known, SPACE, GOAL).digest

    assert digest([1, 2, 6], [3, 3, 3]) == digest(np.array([3, 3, 3]), pd.Series([1, 2, 6]))
    assert digest([1, 2, 6], [3, 3, 3]) != digest([1, 4, 4], [3, 3, 3])


@pytest.mark.parametrize("cell", ["[1. 2. 3.]", "[1, 2, ..., 9]", "[1, 2"])
def test_a_cell_that_is_not_a_whole_list_is_refused(cell):
    with pytest.raises(ArgumentError, match="is not a whole list of numbers"):
        run(known=[{"x": 2, "waits": cell}])


def test_an_experiment_is_told_lists(study):
    with nestopt.Experiment(SPACE, **TERMS) as experiment:
        while requests := experiment.ask():
            for request in requests:
                outputs = model(request.theta, request.seed)
                experiment.tell(request, outputs)
                experiment.tell(request, outputs | {"waits": outputs["waits"].tolist()})
        assert figures(experiment.result()) == figures(study[0])


def test_a_model_may_give_a_vector_back_among_its_outputs():
    space = nestopt.Space({"v": nestopt.Vector(nestopt.Integer(0, 1), 2)})
    settings = TERMS | {"objective": "sum(v * costs)"}

    def echo(v):
        return {"v": np.array(v), "costs": [1, -1]}

    assert nestopt.minimize_sync(echo, space, **settings).best == {"v": [0, 1]}


@pytest.mark.anyio
async def test_the_mock_gives_each_item_of_a_named_list_its_own_noise():
    mock = MockSimulator(lambda theta: {"waits": [5] * 4000, "rota": [1, 2]}, noise={"waits": 2})
    async with mock:
        outputs = await mock.outputs({"x": 1}, 7)
        assert outputs == await mock.outputs({"x": 1}, 7) != await mock.outputs({"x": 1}, 8)
    assert outputs["rota"] == [1, 2]
    # Both within four standard errors.
    assert np.mean(outputs["waits"]) == pytest.approx(5, abs=4 * 2 / 4000**0.5)
    assert np.std(outputs["waits"]) == pytest.approx(2, abs=4 * 2 / 8000**0.5)


def busy_days(theta, seed):
    """One day in two has nine waits near 10, and the other has one near 0: 9 when pooled."""
    rng = np.random.default_rng(seed)
    count, level = (9, 10.0) if rng.random() < 0.5 else (1, 0.0)
    waits = rng.normal(level + theta.get("delay", 0), 0.1, count).tolist()
    return {"waits": waits, "cost": theta["x"] + rng.normal(0, 0.5), "trace": [1, 2]}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_outputs_have_the_pooled_mean_of_each_list_that_is_used(seed, tmp_path):
    terms = {"objective": "cost + 0.01 * max(waits)", "budget": 300, "indifference": 0.2}
    result = run(busy_days, **terms, seed=seed, confidence=0.999, journal=tmp_path / "run.db")
    assert set(result.outputs) == {"waits", "cost"}
    low, high = result.outputs["waits"].interval
    # The average of each day's own mean would be 5.
    assert 6 < low < 9 < high < 12

    shorter = tmp_path / "resumed.db"
    run(busy_days, **terms | {"budget": 40}, seed=seed, journal=shorter)
    resumed = run(busy_days, **terms, seed=seed, journal=shorter)
    assert resumed.reused
    for finalist in resumed.finalists:
        assert finalist.outputs["waits"].mean > 6
    assert result.table("finalists")[0]["waits"] == result.outputs["waits"].mean
    assert "waits" in Page(report.write_report(shorter)).text


def test_a_pooled_mean_is_given_in_each_scenario_and_weighted_over_them():
    scenarios = {"calm": {"delay": 0}, "rush": nestopt.Scenario({"delay": 4}, weight=3)}

    def exact(theta, seed):
        return {"waits": [theta["x"], 2, 3 + 3 * theta["delay"]]}

    terms = {"objective": "max(waits) + x", "scenarios": scenarios}
    for result in run(exact, **terms), run(exact, **terms, deterministic=True):
        assert result.scenarios["calm"]["waits"].mean == pytest.approx(2)
        assert result.scenarios["rush"]["waits"].mean == pytest.approx(6)
        assert result.outputs["waits"].mean == pytest.approx(5)


def test_lists_that_are_always_empty_have_no_mean():
    result = run(lambda theta, seed: {"late": []}, objective="x + len(late)")
    assert result.outputs == {}


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"objective": "waits", "method": nestopt.NPRinott()}, "pools the items of lists"),
        ({"objective": "waits", "method": nestopt.NPAdaptive(rule=nestopt.OCBA())}, "pools"),
        ({"objective": "quantile(state, 0.9)"}, "'state' is 'ok', and .* needs a number"),
    ],
)
def test_what_only_a_reply_can_show_is_refused_at_the_first_and_that_is_kept(
    terms, cause, tmp_path
):
    calls = []

    async def slow(theta, seed):
        calls.append(seed)
        if len(calls) > 1:
            await anyio.sleep_forever()
        return {"waits": [1.0, 2.0], "state": "ok"}

    with pytest.raises(SimulationError, match=cause):
        run(slow, **terms, budget=1000, on_failure="skip", journal=tmp_path / "run.db")
    assert count_replications(tmp_path / "run.db") == 1


@pytest.mark.parametrize(
    "make",
    [
        partial(nestopt.Command, [sys.executable, "-c", "", "{x}", "{seed}"]),
        # It is never opened, so nothing dials this address.
        partial(nestopt.LineServer, "127.0.0.1:1", request="{x} {seed}"),
    ],
)
def test_a_list_that_a_program_is_set_to_read_is_refused_before_anything_runs(make):
    program = make(outputs={"waits": {"result": r"wait (\S+)", "reduce": "list"}})
    terms = {"indifference": 1, "method": nestopt.NPRinott()}
    with pytest.raises(ArgumentError, match="pools the items of lists"):
        nestopt.Search(program, SPACE, objective="chance(waits > 1)", **terms)
    nestopt.Search(program, SPACE, objective="sum(waits) / len(waits)", **terms)
