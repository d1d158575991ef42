"""What a reader needs to follow a run: the entries since it last looked, and the pulse."""

import re
from contextlib import closing

import anyio
import pytest

import nestopt
from nestopt.journal.history import extend_history, read_history
from nestopt.journal.pulse import pulse_path, read_pulse
from nestopt.journal.store import Store, withdrawal
from tests.journal import toy


def add(path, pairs, **changes):
    async def main():
        async with toy.opened(path, **changes) as journal:
            await toy.ask(journal, pairs)

    anyio.run(main)


def test_a_history_is_extended_by_just_the_new_entries(tmp_path):
    path = tmp_path / "run.db"
    add(path, toy.pairs(10))
    with closing(Store(path)) as store:
        history = read_history(store)
    add(path, toy.pairs(25))

    seeds = []
    with closing(Store(path)) as store:
        extend_history(history, store, lambda _, block: seeds.extend(r[1] for r in block.rows))
        assert history == read_history(store)
    assert sorted(seeds) == list(range(11, 26))


def test_a_signature_outlasts_growth_and_tells_another_journal(tmp_path):
    path = tmp_path / "run.db"
    add(path, toy.pairs(10))
    add(tmp_path / "other.db", toy.pairs(10), seed=2)
    with closing(Store(path)) as store:
        count = len(store)
        signature = store.signature(count)
    add(path, toy.pairs(25))

    with closing(Store(path)) as grown, closing(Store(tmp_path / "other.db")) as other:
        assert grown.signature(count) == signature
        assert other.signature(count) != signature


def test_a_withdrawal_is_noticed_only_among_the_new_entries(tmp_path):
    path = tmp_path / "run.db"
    add(path, toy.pairs(10))
    with closing(Store(path, writing=True)) as store:
        count = len(store)
        store.append([withdrawal(2)])
        assert store.changes_what_counts(count)
        assert not store.changes_what_counts(count + 1)


@pytest.mark.anyio
async def test_a_run_has_a_pulse_until_it_ends(tmp_path):
    path = tmp_path / "run.db"
    gate = anyio.Event()

    async def model(theta, seed):
        await gate.wait()
        return toy.truth(theta, seed)

    def words():
        try:
            pulse = read_pulse(path)
        except ValueError:
            return {}
        return pulse.reading.words if pulse else {}

    space = nestopt.Space({"x": nestopt.Integer(0, 3)})
    settings = {"indifference": 2, "budget": 60, "time_limit": "9.5h", "journal": path}
    async with nestopt.Search(model, space, **settings) as search:
        while "left" not in words().get("Time", ""):  # noqa: ASYNC110 (a thread writes it)
            await anyio.sleep(0.01)
        assert " of 60 " in words()["Replications"]
        assert re.search(r"at most 9 h \d+ min left of the time limit", words()["Time"])
        gate.set()
        await search.result()
    assert not pulse_path(path).exists()


@pytest.mark.parametrize("text", ["", "{", "[]", '{"time": "now"}', "\xff"])
def test_a_pulse_that_makes_no_sense_is_refused(tmp_path, text):
    pulse_path(tmp_path / "run.db").write_text(text, encoding="latin-1")
    with pytest.raises(ValueError, match=r"Expecting|pulse|decode"):
        read_pulse(tmp_path / "run.db")
