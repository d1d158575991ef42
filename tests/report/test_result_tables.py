"""``result.table`` and the exports of real runs, read by pandas."""

import json
import pickle
import shutil
from dataclasses import replace

import pandas as pd
import pytest

import nestopt
from nestopt.errors import ArgumentError, JournalError, NestoptError
from nestopt.report import export, write_report
from nestopt.report.tables import TABLES
from tests.journal.studies import SPACE, TERMS, Dish
from tests.report import shop
from tests.report.pages import Page
from tests.support import ROOT

LIMITS = [*shop.LIMITED["limits"], nestopt.Limit("chance(wait > 9) <= 0.5", tolerance=0.2)]
SETTINGS = shop.LIMITED | {"objective": "cost + wait", "limits": LIMITS, "budget": 150}
RINOTT = {
    "objective": "cost",
    "indifference": 10,
    "method": nestopt.NPRinott(points=2, first_stage=5),
    "budget": 400,
    "seed": 1,
}


def run(settings, **more):
    return nestopt.minimize_sync(shop.shop, shop.SPACE, **settings, **more)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "shop.db"
    return path, run(SETTINGS, journal=path), run(SETTINGS)


def frame(result, name):
    return pd.DataFrame(result.table(name))


@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_the_same_with_a_journal_without_pickled_and_exported(results, name):
    path, kept, loose = results
    export(path, output := path.with_name("out.json"), table=name)
    expected = json.loads(output.read_text(encoding="utf-8"))
    assert len(expected) > 0 or name in ("failures", "scenarios")

    def spelt(records):
        return sorted(json.dumps(record | {"elapsed": 0}) for record in records)

    for result in kept, loose, *pickle.loads(pickle.dumps([kept, loose])):
        assert spelt(result.table(name)) == spelt(expected)
        assert len(frame(result, name)) == len(expected)


def test_the_designs_have_the_objective_each_output_and_each_limited_quantity(results):
    rows = frame(results[2], "replications")
    assert len(rows) == results[2].replications
    assert rows.value.isna().all()
    assert rows.failure.isna().all()
    rows = rows.assign(**{"mean": rows.cost + rows.wait, "chance(wait > 9)": rows.wait > 9})
    columns = ["mean", "cost", "wait", "chance(wait > 9)"]
    designs = frame(results[2], "designs").set_index(["staff", "music"])
    expected = rows.groupby(["staff", "music"], sort=False)[columns].mean()
    pd.testing.assert_frame_equal(designs[columns], expected)
    assert not designs.failed.any()


def test_the_finalists_have_all_their_outputs_and_verdicts(results):
    path, result, _ = results
    export(path, output := path.with_name("out.csv"), table="finalists")
    table = pd.read_csv(output)
    assert list(table.staff) == [item.theta["staff"] for item in result.finalists]
    assert list(table.wait) == pytest.approx(list(60 / table.staff), abs=0.5)
    first = table.iloc[0]
    assert (first["cost.low"], first["cost.high"]) == pytest.approx(result.outputs["cost"].interval)
    assert first["chance(wait > 9).high"] == pytest.approx(result.limits[1].interval[1])
    assert (first.ahead, first["wait <= 8"]) == (0, True)


def test_a_front(tmp_path):
    front = nestopt.trade_off_sync(shop.shop, shop.SPACE, **shop.TRADED, journal=tmp_path / "a.db")
    front = pickle.loads(pickle.dumps(front))
    table = frame(front, "finalists")
    chosen = table[table.on_front]
    assert list(chosen.staff) == [design.theta["staff"] for design in front.designs]
    assert list(chosen.wait) == pytest.approx(list(60 / chosen.staff), abs=0.3)
    assert list(chosen["mean"]) == list(10 * chosen.staff)
    assert len(chosen) > 2
    export(tmp_path / "a.db", output := tmp_path / "front.json", table="finalists")
    assert json.loads(output.read_text(encoding="utf-8")) == front.table("finalists")
    page = Page(write_report(tmp_path / "a.db"))
    assert page.headings[1] == f"{len(chosen)} designs for the trade-off between wages and wait"
    assert page.charts[0] == "wait against wages"
    designs = frame(front, "designs")
    assert list(designs.wait) == pytest.approx(list(60 / designs.staff), abs=0.5)


def test_rinott_needs_a_journal_only_for_its_replications(tmp_path):
    loose = run(RINOTT)
    assert frame(loose, "finalists").wait[0] == pytest.approx(60 / loose.best["staff"], abs=0.3)
    assert len(frame(loose, "iterations")) == len(loose.iterations)
    with pytest.raises(ArgumentError, match=r'Run it with journal="run\.db"'):
        loose.table("designs")
    kept = pickle.loads(pickle.dumps(run(RINOTT, journal=tmp_path / "run.db")))
    assert frame(kept, "designs").replications.sum() == kept.replications == loose.replications


def test_a_result_of_format_1(tmp_path):
    path = shutil.copy(ROOT / "tests/journal/data/format-1-finished.db", tmp_path / "run.db")
    result = nestopt.minimize_sync(Dish(), SPACE, **TERMS, journal=path)
    export(path, output := tmp_path / "out.csv", table="finalists")
    assert list(frame(result, "finalists")) == list(pd.read_csv(output))
    assert len(frame(result, "replications")) == result.replications


def test_another_journal_in_its_place_is_not_taken_for_its_own(tmp_path):
    path, tiny = tmp_path / "run.db", {"objective": "cost", "indifference": 9, "budget": 8}
    result = run(tiny, journal=path, seed=1)
    path.rename(aside := tmp_path / "aside.db")
    run(tiny, journal=path, seed=2)
    with pytest.raises(JournalError, match="Put that journal back"):
        result.table()
    aside.replace(path)
    assert len(result.table()) == result.replications


def test_what_has_no_table_says_so(results):
    with pytest.raises(ArgumentError, match="table must be 'replications' or"):
        results[2].table("front")
    with pytest.raises(NestoptError, match="this is a copy"):
        replace(results[2]).table()
