"""Following a journal that comes, grows, goes or is replaced, and a run that lives or dies."""

import json
import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from nestopt import report
from nestopt.backends.programs.own_files import is_own
from nestopt.journal.pulse import STALE_SECONDS, pulse_path
from nestopt.journal.store import Store, withdrawal
from nestopt.report.interactive import progress, watcher
from nestopt.report.interactive.document import as_json
from nestopt.report.interactive.watcher import Watcher
from tests.journal import toy
from tests.journal.samples import NAMES, copy_sample

GOALS = [{}, {"objectives": [["quantile(waits, 0.5)", 1]], "limits": [["cost <= 40", 1]]}]


@pytest.fixture
def _without_pauses(monkeypatch):
    monkeypatch.setattr(watcher, "_MOST_PROCESSOR_SHARE", float("inf"))


def with_lists(theta, seed):
    return {"value": toy.truth(theta, seed), "cost": seed, "waits": list(range(seed, seed + 70))}


def replications_shown(state):
    [counts] = [c for c in state["study"]["designs"]["columns"] if c["title"] == "Replications"]
    return sum(counts["values"])


def beat(journal, age=0.0, **reading):
    body = {"time": time.time() - age, "words": {}, "share": None, "is_paused": False}
    pulse_path(journal).write_text(json.dumps(body | reading))


@pytest.mark.parametrize("goal", GOALS)
def test_a_growing_journal_is_read_once_and_gives_what_a_fresh_reading_does(
    keep, goal, monkeypatch
):
    path = keep(toy.pairs(20), with_lists, **goal)
    following = Watcher(path)
    version = following.state()["version"]
    assert "study" not in following.state(version)
    with closing(Store(path)) as store:
        known = len(store)
    keep(toy.pairs(60), with_lists, [toy.iteration(0)], **goal)

    read = []
    monkeypatch.setattr(Store, "_check_row", lambda _, number, *rest: read.append(number))
    state = following.state(version)
    assert min(read) > known
    assert replications_shown(state) == 60
    fresh = Watcher(path)
    assert state["study"] == fresh.state()["study"]
    for design in state["study"]["designs"]["ids"]:
        assert following.details(design) == fresh.details(design)


def test_a_new_run_with_another_goal_is_judged_by_that_goal(keep):
    path = keep(toy.pairs(20), with_lists, objectives=[["cost", 1]])
    following = Watcher(path)
    following.state()
    keep(toy.pairs(30), with_lists, **GOALS[1])
    assert following.state()["study"] == Watcher(path).state()["study"]


def test_withdrawn_replications_leave_the_page(keep):
    path = keep(toy.pairs(10))
    with closing(Store(path)) as store:
        sound = len(store)
    following = Watcher(keep(toy.pairs(30)))
    assert replications_shown(following.state()) == 30
    with closing(Store(path, writing=True)) as store:
        store.append([withdrawal(sound)])
    state = following.state()
    assert (replications_shown(state), state["notice"]) == (10, "")


@pytest.mark.usefixtures("_without_pauses")
def test_a_journal_may_be_missing_empty_replaced_and_gone(keep, tmp_path):
    path = tmp_path / "run.db"
    following = Watcher(path)
    assert f"There is no journal at {path} yet" in following.state()["notice"]
    path.touch()
    assert "is empty" in following.state()["notice"]
    assert list(tmp_path.iterdir()) == [path]

    other = shutil.move(keep(toy.pairs(40), seed=2), tmp_path / "other.db")
    keep(toy.pairs(10))
    state = following.state()
    assert (replications_shown(state), state["notice"]) == (10, "")

    shutil.copy(other, path)
    state = following.state(state["version"])
    assert replications_shown(state) == 40
    assert "has been replaced" in state["notice"]

    path.unlink()
    state = following.state(state["version"])
    assert state["study"] is None
    assert "is gone" in state["notice"]
    assert "is gone" in following.state()["notice"]


@pytest.mark.usefixtures("_without_pauses")
def test_a_damaged_journal_gives_its_message_and_no_figures(keep):
    path = keep(toy.pairs(10))
    following = Watcher(path)
    following.state()
    keep(toy.pairs(20))
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE entries SET body = '{}' WHERE id = (SELECT max(id) FROM entries)")
    state = following.state()
    assert "is damaged" in state["notice"]
    assert state["study"] is None


def test_an_error_in_summing_up_leaves_no_old_figures_on_the_page(keep, monkeypatch):
    following = Watcher(keep(toy.pairs(10)))
    following.state()
    keep(toy.pairs(20))
    monkeypatch.setattr(watcher, "Explorer", lambda *_: 1 / 0)
    state = following.state()
    assert "ZeroDivisionError" in state["notice"]
    assert state["study"] is None


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in NAMES if not name.startswith("format-3")])
def test_an_older_journal_is_shown_and_left_as_it_is(tmp_path, name):
    path = tmp_path / "run.db"
    copy_sample(name, path)
    before = path.read_bytes()
    state = json.loads(as_json(Watcher(path).state()))
    assert f"journal format {name.split('-')[1]}" in state["notice"]
    assert replications_shown(state) > 0
    assert "Not running" not in state["progress"]["run-state"]
    page = report.write_report(path, interactive=True)
    assert path.read_bytes() == before
    assert sorted(tmp_path.iterdir()) == [path, page]


def test_the_page_and_the_pulse_are_no_inputs_of_a_model(finished):
    beat(finished)
    assert is_own(pulse_path(finished))
    assert is_own(report.write_report(finished, interactive=True))


def test_a_live_run_shows_the_words_of_its_panel_as_text(keep):
    path = keep(toy.pairs(10), iterations=[toy.iteration(0)])
    following = Watcher(path)
    assert "Not running" in following.state()["progress"]["run-state"]
    beat(path, words={"Workers": "3 of 4 <busy>"}, share=0.25)
    state = following.state()
    assert "Running" in state["progress"]["run-state"]
    assert "3 of 4 &lt;busy&gt;" in state["progress"]["progress"]
    assert 'value="0.2500"' in state["progress"]["progress"]
    assert "The run is still going." in state["study"]["sections"]["answer"]

    pulse_path(path).write_text('{"time": 17')
    assert "Running" in following.state()["progress"]["run-state"]
    beat(path, is_paused=True)
    assert "Paused" in following.state()["progress"]["run-state"]


def test_an_old_pulse_is_a_killed_run_unless_it_changes(keep):
    path = keep(toy.pairs(10), iterations=[toy.iteration(0)])
    beat(path, age=100 * STALE_SECONDS, words={"Workers": "3 of 4 busy"})
    following = Watcher(path)
    state = following.state()
    assert "No sign of life" in state["progress"]["run-state"]
    assert "busy" not in state["progress"]["progress"]
    assert "still going" not in state["study"]["sections"]["answer"]
    # This is a run on a machine whose clock is behind.
    beat(path, age=99 * STALE_SECONDS)
    assert "Running" in following.state()["progress"]["run-state"]


def test_a_pulse_from_a_clock_that_is_ahead_still_falls_silent(keep, monkeypatch):
    path = keep(toy.pairs(10))
    beat(path, age=-3600)
    following = Watcher(path)
    assert "Running" in following.state()["progress"]["run-state"]
    monkeypatch.setattr(progress, "STALE_SECONDS", -1)
    assert "No sign of life" in following.state()["progress"]["run-state"]


def test_reading_pauses_during_a_run_but_not_once_it_has_ended(keep, monkeypatch):
    monkeypatch.setattr(watcher, "_MOST_PROCESSOR_SHARE", 1e-12)
    monkeypatch.setattr(watcher.time, "thread_time", time.perf_counter)
    monkeypatch.setattr(progress, "STALE_SECONDS", 3600)
    path = keep(toy.pairs(10))
    beat(path)
    following = Watcher(path)
    following.state()
    keep(toy.pairs(20))
    beat(path)
    assert replications_shown(following.state()) == 10
    pulse_path(path).unlink()
    assert replications_shown(following.state()) == 20
