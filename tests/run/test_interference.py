"""Workers that disturb each other are found, and a folder for each of them mends that."""

import itertools
import os
import random
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import anyio
import pytest

import nestopt
from nestopt.backends.batch import Outcomes
from nestopt.backends.functions.answers import add_answer
from nestopt.backends.queued import QueuedBackend
from nestopt.backends.seats import work
from nestopt.backends.zeromq import worker_folders
from nestopt.journal import count_replications

SPACE = nestopt.Space({"x": nestopt.Integer(0, 9)})
TERMS = {"indifference": 1, "budget": 120, "seed": 1, "method": nestopt.NPRinott(first_stage=3)}


def truth(x, seed):
    return 3 * abs(x - 3) + random.Random(seed).random()


class Desks(QueuedBackend):
    """Workers in this process. From some call on, they all use one scratch pad."""

    def __init__(self, workers, share_from=None, model=truth):
        super().__init__(workers=workers)
        self.calls = 0
        self._share_from = share_from
        self._model = model
        self._pad = {}

    async def _operate(self, queue, ready):
        async with anyio.create_task_group() as tasks:
            for _ in range(self._workers):
                tasks.start_soon(work, queue, self._attempt)
            ready()

    async def _attempt(self, chunk):
        self.calls += 1
        is_shared = self._share_from is not None and self.calls >= self._share_from
        pad = self._pad if is_shared else {}
        pad["input"] = chunk.thetas[0]["x"], chunk.seeds[0]
        for _ in range(10):
            await anyio.lowlevel.checkpoint()
        outcomes = Outcomes()
        try:
            add_answer(outcomes, self._model(*pad["input"]))
        except ValueError as error:
            add_answer(outcomes, error)
        return outcomes


def run(simulator, **settings):
    return nestopt.minimize_sync(simulator, SPACE, **TERMS | settings)


def test_the_check_costs_a_few_reported_replications_and_changes_no_result(caplog):
    one = Desks(1)
    three = Desks(3)
    alone = run(one)
    together = run(three)
    assert (together, str(together), caplog.text) == (alone, str(alone), "")
    assert one.calls == alone.replications + alone.replays == alone.replications
    assert three.calls == together.replications + together.replays
    assert 4 <= together.replays <= 12
    assert run(Desks(3), repeatable=False).replays == 0


@pytest.mark.parametrize("share_from", [1, 20])
async def test_workers_that_share_a_scratch_pad_stop_the_run(share_from, anyio_backend):
    with pytest.raises(nestopt.PoolError, match=r"disturb each other: x=\d with seed"):
        await nestopt.minimize(Desks(3, share_from), SPACE, **TERMS)


@pytest.mark.parametrize("earlier", [0, 30])
def test_what_they_gave_is_withdrawn_and_one_worker_goes_on(tmp_path, earlier):
    path = tmp_path / "run.db"
    clean = tmp_path / "clean.db"
    for journal in (path, clean) if earlier else ():
        run(Desks(1), journal=journal, budget=earlier)
    held = count_replications(path)
    with pytest.raises(nestopt.PoolError, match=r"use one worker.*withdrawn from the journal"):
        run(Desks(3, share_from=6), journal=path)
    with closing(sqlite3.connect(path)) as connection:
        [(listed,)] = connection.execute("SELECT count(*) FROM replications")
    assert count_replications(path) == listed == held

    result = run(Desks(1, share_from=1), journal=path)
    assert result == run(Desks(1), journal=clean)
    assert all(row["value"] == truth(row["x"], row["seed"]) for row in result.table())


def test_declaring_the_differences_noise_brings_back_what_was_withdrawn(tmp_path, caplog):
    path = tmp_path / "run.db"
    calls = itertools.count()

    def with_one_outlier(x, seed):
        return truth(x, seed) + 0.5 * (next(calls) == 2)

    with pytest.raises(nestopt.PoolError, match="repeatable = false, it counts again"):
        run(Desks(3, model=with_one_outlier), journal=path)
    assert count_replications(path) == 0

    desks = Desks(3)
    result = run(desks, journal=path, repeatable=False)
    assert "counts again" in caplog.text
    assert desks.calls - result.replays <= result.replications - 4
    assert any(row["value"] == truth(row["x"], row["seed"]) + 0.5 for row in result.table())
    with closing(sqlite3.connect(path)) as connection:
        [(listed,)] = connection.execute("SELECT count(*) FROM replications")
    assert count_replications(path) == listed == result.replications


def test_what_was_withdrawn_stays_so_once_the_study_has_gone_on(tmp_path):
    path = tmp_path / "run.db"
    with pytest.raises(nestopt.PoolError, match="withdrawn"):
        run(Desks(3, share_from=1), journal=path)
    result = run(Desks(1), journal=path)
    assert run(Desks(1), journal=path, repeatable=False) == result
    assert count_replications(path) == result.replications


class Crowded(Desks):
    """Workers that crash on odd designs whenever another is busy, and are then absent."""

    async def _attempt(self, chunk):
        outcomes = await super()._attempt(chunk)
        if chunk.thetas[0]["x"] % 2 and self.status.busy > 1:
            outcomes = Outcomes()
            add_answer(outcomes, FileExistsError("model.lock"))
            self._queue.workers = 1
        return outcomes


def test_no_design_is_set_aside_for_a_crash_that_other_workers_cause(tmp_path, caplog):
    result = run(Crowded(3), on_failure="infeasible", journal=tmp_path / "run.db")
    assert caplog.text.count("worker_folders") == 1
    assert "worked when run again alone" in str(result)
    alone = run(Crowded(1), on_failure="infeasible")
    assert (result, result.best, result.set_aside) == (alone, {"x": 3}, 0)
    assert not alone.caveats


def test_skipped_crashes_that_other_workers_cause_are_reported(caplog):
    result = run(Crowded(3), on_failure="skip")
    assert caplog.text.count("worker_folders") == 1
    assert result.skipped > 0


@pytest.mark.parametrize("on_failure", ["skip", "infeasible"])
def test_a_designs_own_failures_stand_and_only_a_few_are_run_again(on_failure, caplog):
    def model(x, seed):
        if x > 5:
            raise ValueError("Too large.")
        return truth(x, seed)

    result = run(Desks(3, model=model), on_failure=on_failure)
    assert result == run(Desks(1, model=model), on_failure=on_failure)
    assert result.set_aside > 0
    assert result.replays <= 12 + 5
    assert (result.caveats, caplog.text) == ((), "")


def test_a_journal_is_not_blamed_for_workers_that_disturb_each_other(tmp_path):
    path = tmp_path / "run.db"
    run(Desks(1), journal=path, budget=30)
    before = path.read_bytes()
    with pytest.raises(nestopt.PoolError, match="disturb each other"):
        run(Desks(3, share_from=1), journal=path)
    assert path.read_bytes() == before


def test_a_model_that_ignores_its_seed_is_not_called_disturbed(caplog):
    noise = random.Random(1)
    result = run(Desks(3, model=lambda x, seed: truth(x, noise.random())))
    assert result.best == {"x": 3}
    assert caplog.text.count("not repeatable") == 1


@pytest.mark.parametrize("is_passing", [True, False])
def test_a_failure_that_does_not_recur_alone_points_to_the_workers(is_passing):
    calls = itertools.count()
    failed = set()

    def model(x, seed):
        if next(calls) == 25 or ((x, seed) in failed and not is_passing):
            failed.add((x, seed))
            raise ValueError("The file is empty.")
        return truth(x, seed)

    with pytest.raises(nestopt.SimulationError, match="The file is empty") as caught:
        run(Desks(3, model=model))
    assert ("worker_folders" in str(caught.value)) == is_passing


def test_a_crash_that_interference_causes_also_withdraws_what_the_workers_gave(tmp_path):
    calls = itertools.count()

    def model(x, seed):
        if next(calls) == 25:
            raise ValueError("The file is empty.")
        return truth(x, seed)

    with pytest.raises(nestopt.PoolError, match="disturb each other") as caught:
        run(Desks(3, share_from=20, model=model), journal=tmp_path / "run.db")
    assert "The file is empty" in str(caught.value.__cause__)
    assert count_replications(tmp_path / "run.db") == 0


def through_a_file(theta, seed):
    # Padded and never truncated, so that a reader always finds a whole input.
    with open(os.open("temp.inp", os.O_WRONLY | os.O_CREAT), "w") as file:
        file.write(f"{theta['x']} {seed:12}")
    time.sleep(0.02)
    x, seed = map(int, Path("temp.inp").read_text().split())
    return truth(x, seed) + int(Path("data/offset.txt").read_text())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/offset.txt").write_text("0")
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("setting", [True, ["data"]])
def test_a_folder_for_each_worker_mends_a_shared_scratch_file(folder, setting):
    with pytest.raises(nestopt.PoolError, match="set worker_folders = true"):
        run(through_a_file, workers=2, journal="run.db")
    (folder / "temp.inp").write_text("left over")
    result = run(through_a_file, workers=2, journal="run.db", worker_folders=setting)
    assert result == run(lambda theta, seed: truth(theta["x"], seed))
    assert (folder / "temp.inp").read_text() == "left over"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"worker_folders": True}, "needs workers"),
        ({"workers": 2, "worker_folders": "data"}, "or a list"),
        ({"workers": 2, "worker_folders": ["../data"]}, "within the working folder"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(settings, words):
    with pytest.raises(nestopt.ArgumentError, match=words):
        run(through_a_file, **settings)


def test_a_missing_file_or_too_large_a_folder_is_refused(folder, monkeypatch):
    with pytest.raises(nestopt.PoolError, match=r"names absent\.csv, which is not in"):
        run(through_a_file, workers=2, worker_folders=["absent.csv"])
    monkeypatch.setattr(worker_folders, "_MOST_FILES", 2)
    with pytest.raises(nestopt.PoolError, match="List only what the model reads"):
        run(through_a_file, workers=2, worker_folders=True)


def test_a_copy_of_the_folder_leaves_out_what_no_model_reads(folder):
    run(Desks(1), journal="run.db", budget=30)
    for name in ".git/config", "venv/pyvenv.cfg", ".env":
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    (folder / "out").mkdir()
    contents = [path.as_posix() for path in worker_folders.list_contents(folder, True)]
    assert contents == [".", ".env", "data", "data/offset.txt", "out"]
