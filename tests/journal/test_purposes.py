"""Each replication keeps the purpose that it was bought for."""

import json
from collections import Counter
from contextlib import closing

import pytest

import nestopt
from nestopt.backends.batch import Batch, Outcomes
from nestopt.journal import count_replications
from nestopt.journal.history import read_history
from nestopt.journal.store import Entry, Store
from nestopt.journal.told import open_requests
from nestopt.problem.purposes import Purpose
from tests.journal import toy
from tests.journal.samples import copy_sample, query
from tests.journal.studies import SMALL, SPACE

THETA = {"x": 1}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


async def ask(journal, purpose, seeds):
    await journal._replicate(Batch([THETA] * len(seeds), seeds, purpose=purpose))


async def purposes_for_a_later_run(path):
    async with toy.opened(path, budget=999) as journal:
        blocks = list(journal.session.earlier_blocks())
    return {
        row[1]: purpose
        for _, rows, purposes in blocks
        for row, purpose in zip(rows, purposes, strict=True)
    }


def stored_purposes(path):
    """List each replication's design, seed and purpose, as the journal reads them."""
    found = []

    def collect(run, block):
        for row, purpose in zip(block.rows, block.purposes, strict=True):
            found.append((block.designs[row[0]], row[1], purpose))

    with closing(Store(path)) as store:
        read_history(store, collect)
    return found


@pytest.mark.anyio
async def test_a_purpose_is_stored_and_does_not_follow_from_the_seed(path):
    wanted = dict(enumerate([*Purpose, *reversed(Purpose)], 1))
    async with toy.opened(path) as journal:
        for seed, purpose in wanted.items():
            await ask(journal, purpose, [seed])
    assert await purposes_for_a_later_run(path) == wanted
    assert query(path, "SELECT seed, purpose FROM replications_with_purpose LIMIT 5") == [
        (1, "search"),
        (2, "race"),
        (3, "measurement"),
        (4, "comparison"),
        (5, "check"),
    ]


@pytest.mark.anyio
async def test_a_measurement_that_later_picks_a_winner_is_no_longer_a_measurement(path):
    async with toy.opened(path) as journal:
        await ask(journal, Purpose.MEASUREMENT, [1, 2, 3])
        await ask(journal, Purpose.RACE, [4])
    model = toy.Model()
    # The second start resumes the run of the first, and must not store the change again.
    for _ in range(2):
        async with toy.opened(path, model, budget=50) as journal:
            await ask(journal, Purpose.RACE, [1, 2])
            await ask(journal, Purpose.SEARCH, [2])
            await ask(journal, Purpose.MEASUREMENT, [3, 4])
    assert await purposes_for_a_later_run(path) == {
        1: Purpose.RACE,
        2: Purpose.SEARCH,
        3: Purpose.MEASUREMENT,
        4: Purpose.RACE,
    }
    assert (model.calls, count_replications(path)) == ([], 4)
    assert query(path, "SELECT count(*) FROM entries WHERE kind = 'repurposed'") == [(2,)]


@pytest.mark.slow
def test_a_result_that_is_told_later_has_the_purpose_that_it_was_asked_for(path):
    wanted = {}
    while True:
        with nestopt.Experiment(SPACE, journal=path, **SMALL | {"budget": 40}) as experiment:
            requests = experiment.ask()
            if not requests:
                break
            experiment._hand_out(requests)
            for request in requests:
                wanted[str(request.theta), request.seed] = experiment._backend.purpose_of(request)
        with open_requests(path, str) as asked:
            told = [asked.find(request.theta, request.seed) for request in requests]
            asked.store(told, Outcomes([toy.truth(item.theta, item.seed) for item in told]))
    assert {(str(theta), seed): why for theta, seed, why in stored_purposes(path)} == wanted
    assert set(wanted.values()) > {Purpose.SEARCH}


def test_the_purposes_of_format_2_agree_with_its_shortlist_and_its_result(path):
    found = stored_purposes(copy_sample("format-2-limits", path))
    [(shortlist,), (result,)] = query(
        path, "SELECT body FROM entries WHERE kind IN ('shortlist', 'result')"
    )
    shortlist = json.loads(shortlist)
    result = json.loads(result)
    baseline = result["baseline"]["theta"]
    assert (found[0][0], found[0][2]) == (baseline, Purpose.CHECK)
    assert {why for _, _, why in found[1 : shortlist["spent"]]} == {Purpose.SEARCH}
    final = found[shortlist["spent"] :]
    raced = Counter(str(theta) for theta, _, why in final if why == Purpose.RACE)
    measured = Counter(str(theta) for theta, _, why in final if why == Purpose.MEASUREMENT)
    assert raced.total() + measured.total() == len(final)
    ranked = [finalist for finalist in result["finalists"] if finalist["replications"]]
    assert raced.keys() == {str(finalist["theta"]) for finalist in ranked}
    assert measured.keys() == {str(result["best"]), str(baseline)}


@pytest.mark.anyio
async def test_format_3_has_room_for_scenarios_list_outputs_and_comparisons(path):
    theta = {"x": 1, "arrivals": 1.2, "scenario": "flu"}
    waits = [number / 7 for number in range(10_000)]
    async with toy.opened(
        path, toy.Model(lambda *_: {"waits": waits}), on_failure="skip"
    ) as journal:
        await toy.ask(journal, [(theta, 1)])
        journal.record_result(toy.result())
    comparison = {"purpose": "comparison", "designs": [THETA], "rows": [[0, 2, 1.5]]}
    with closing(Store(path, writing=True)) as store:
        store.append([Entry(0, "replications", json.dumps(comparison))])

    # A later setting is None at its default, so the run is still the same one.
    async with toy.opened(path, on_failure="skip", scenarios=None) as journal:
        batch = await toy.ask(journal, [(theta, 1)])
    assert (journal.run.result, journal.stored) == (toy.result(), 1)
    # The study does not use the list, so it is not read.
    assert batch.outputs == {0: {"waits": "<a list of 10,000>"}}
    assert query(path, "SELECT run, purpose FROM replications_with_purpose") == [
        (1, "search"),
        (0, "comparison"),
    ]
