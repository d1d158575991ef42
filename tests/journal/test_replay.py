"""A journal knows its model by running stored replications again."""

import itertools
import pickle
import random
import time

import anyio
import pytest

import nestopt
from nestopt.backends.comparison import Witness
from nestopt.journal import count_replications, model_check
from nestopt.journal.audit import REPLAYS
from nestopt.journal.averages import (
    CONFIRMING_REPLAYS,
    FIRST_REPLAYS,
    ranks_differ,
    shifted_outputs,
)
from nestopt.testing import MockSimulator

SPACE = nestopt.Space({"x": nestopt.Integer(0, 19)})
# This method takes the least time.
METHOD = nestopt.NPRinott(points=2, first_stage=2)


class Shop:
    """A simulator whose outputs follow from `change`."""

    def __init__(self, path):
        self.path = path
        self.change = lambda theta, seed: {}
        self.calls = []

    async def __call__(self, theta, seed):
        self.calls.append((theta["x"], seed))
        cost = abs(theta["x"] - 7) + random.Random(seed).gauss(0, 1)
        return {"value": cost, "wait": 2.0, "state": "open"} | self.change(theta, seed)

    def run(self, budget, space=SPACE, **settings):
        self.calls.clear()
        terms = {"indifference": 0.5, "seed": 1, "method": METHOD, "budget": budget} | settings
        return nestopt.minimize_sync(self, space, journal=self.path, **terms)


@pytest.fixture
def shop(tmp_path):
    return Shop(tmp_path / "run.db")


def test_a_few_replications_are_repeated_first_and_outside_the_budget(shop, caplog):
    first = shop.run(100)
    stored = set(shop.calls)
    second = shop.run(200)
    replayed = shop.calls[:REPLAYS]
    bought = shop.calls[REPLAYS:]
    assert len(stored.intersection(replayed)) == REPLAYS
    assert first.best["x"] in [x for x, _ in replayed]
    assert not stored.intersection(bought)
    assert count_replications(shop.path) == len(stored) + len(bought) == second.replications
    assert (first.replays, second.replays, caplog.text) == (0, REPLAYS, "")


@pytest.mark.parametrize("settings", [{}, {"confidence": 0.9}], ids=["finished", "new terms"])
def test_a_run_that_buys_nothing_is_checked_too(shop, settings):
    first = shop.run(100)
    budget = first.replications if settings else 100
    before = shop.path.read_bytes()
    shop.change = lambda theta, seed: {"value": 99.0}
    with pytest.raises(nestopt.JournalError, match="another model"):
        shop.run(budget, **settings)
    assert shop.path.read_bytes() == before

    shop.change = lambda theta, seed: {}
    again = shop.run(budget, **settings)
    assert (again.best, again.replays, again.caveats) == (first.best, REPLAYS, ())
    assert len(shop.calls) == REPLAYS


def assert_unchecked(result, stored, words):
    assert result == stored
    assert str(result) == f"{stored}\n{result.caveats[0]}"
    assert "The model was not checked" in result._repr_html_()
    assert words in result.caveats[0]
    assert pickle.loads(pickle.dumps(result)).caveats == result.caveats


def test_a_finished_study_with_slow_replications_says_that_it_was_not_checked(shop, monkeypatch):
    shop.change = lambda theta, seed: time.sleep(0.002) or {}
    first = shop.run(40)
    monkeypatch.setattr(model_check, "QUICK_SECONDS", 0.001)
    assert_unchecked(shop.run(40), first, "took more than 0.001 s for each")
    assert shop.calls == []
    assert shop.run(80).replays == REPLAYS


def test_a_finished_study_does_not_wait_for_a_simulator_that_hangs(tmp_path, monkeypatch):
    def run(delay):
        mock = MockSimulator(delay=delay)
        terms = {"indifference": 0.5, "method": METHOD, "journal": tmp_path / "run.db"}
        return nestopt.minimize_sync(mock, SPACE, budget=100, **terms)

    first = run(delay=0)
    monkeypatch.setattr(model_check, "QUICK_SECONDS", 0.2)
    assert_unchecked(run(delay=600), first, "gave no answer within")


def test_a_finished_study_whose_simulator_fails_says_that_it_was_not_checked(shop, caplog):
    first = shop.run(100)
    shop.change = lambda theta, seed: 1 / 0
    assert_unchecked(shop.run(100), first, "ZeroDivisionError")
    assert caplog.text.count("was not checked") == 1


def test_a_run_that_is_stopped_before_the_check_does_not_blame_the_simulator(shop):
    shop.run(100)

    async def stop_at_once():
        terms = {"indifference": 0.5, "seed": 1, "method": METHOD, "budget": 200}
        search = nestopt.Search(shop, SPACE, journal=shop.path, **terms)
        search.stop()
        async with search:
            return await search.result()

    [caveat] = anyio.run(stop_at_once).caveats
    assert "the run ended before the check did" in caveat


def test_only_a_finished_study_does_without_a_simulator_that_cannot_start(shop):
    first = shop.run(100)
    before = shop.path.read_bytes()
    pool = nestopt.SimulatorPool.launch(["no-such-program"])
    terms = {"indifference": 0.5, "seed": 1, "method": METHOD, "journal": shop.path}
    assert_unchecked(nestopt.minimize_sync(pool, SPACE, budget=100, **terms), first, "cannot run")
    with pytest.raises(nestopt.PoolError, match="no-such-program"):
        nestopt.minimize_sync(pool, SPACE, budget=200, **terms)
    assert shop.path.read_bytes() == before


def test_a_design_that_is_no_longer_infeasible_is_a_change(shop):
    def refuse_the_best(theta, seed):
        if 5 <= theta["x"] <= 9:
            raise nestopt.Infeasible
        return {}

    shop.change = refuse_the_best
    first = shop.run(100)
    assert shop.run(100) == first
    shop.change = lambda theta, seed: {}
    with pytest.raises(nestopt.JournalError, match=r"gave no value \(infeasible\) and now"):
        shop.run(100)


@pytest.mark.parametrize("region", [range(4), range(15, 20)])
def test_a_change_to_designs_far_from_the_answer_is_refused(shop, region):
    shop.run(80, method=None)
    shop.change = lambda theta, seed: {"value": -99.0} if theta["x"] in region else {}
    with pytest.raises(nestopt.JournalError, match="now gives -99"):
        shop.run(80, method=None)


def test_a_small_move_of_the_edge_of_what_is_allowed_is_refused(shop):
    least = 12

    def refuse_small_designs(theta, seed):
        if theta["x"] < least:
            raise nestopt.Infeasible
        return {}

    shop.change = refuse_small_designs
    shop.run(80, method=None)
    least = 11
    with pytest.raises(nestopt.JournalError, match=r"gave no value \(infeasible\)"):
        shop.run(80, method=None)


def test_an_attribute_called_model_that_is_no_name_does_not_turn_the_check_off(shop):
    shop.model = object()
    shop.run(100)
    assert shop.run(100).replays == REPLAYS


def test_a_change_to_the_answer_alone_is_refused_and_nothing_is_written(shop):
    best = shop.run(100).best
    before = shop.path.read_bytes()
    shop.change = lambda theta, seed: {"value": 99.0} if theta == best else {}
    with pytest.raises(nestopt.JournalError, match=rf"x={best['x']} with seed .* now gives 99\.0"):
        shop.run(200)
    assert shop.path.read_bytes() == before


def test_naming_the_model_as_a_refusal_advises_turns_the_check_off(shop):
    first = shop.run(100)
    stored = set(shop.calls)
    shop.change = lambda theta, seed: {"value": 99.0}
    with pytest.raises(nestopt.JournalError, match="set model = 'Shop', as an attribute"):
        shop.run(200)
    shop.model = "Shop"
    assert (shop.run(100), shop.calls) == (first, [])
    assert shop.run(200).caveats == ()
    assert shop.calls
    assert not stored.intersection(shop.calls)


def test_other_noise_around_the_same_means_goes_on_as_a_refusal_advises(shop):
    first = shop.run(100)
    shop.change = lambda theta, seed: {
        "value": abs(theta["x"] - 7) + random.Random(seed + 1).gauss(0, 1)
    }
    with pytest.raises(nestopt.JournalError, match="set repeatable = false"):
        shop.run(200)
    assert shop.run(200, repeatable=False).replications > first.replications


@pytest.mark.parametrize("budget", [60, 120])
@pytest.mark.parametrize("through", ["itself", "a pool", "a wrapped pool"])
def test_a_mock_with_another_lambda_is_refused(tmp_path, through, budget):
    async def run(shift, budget):
        mock = MockSimulator(lambda theta: theta["x"] + shift)
        terms = {"indifference": 0.5, "method": METHOD, "journal": tmp_path / "run.db"}
        async with mock.pool() as pool:

            async def wrapped(theta, seed):
                return await pool(theta, seed)

            simulator = {"itself": mock, "a pool": pool, "a wrapped pool": wrapped}[through]
            return await nestopt.minimize(simulator, SPACE, budget=budget, **terms)

    anyio.run(run, 0, 60)
    with pytest.raises(nestopt.JournalError, match="another model") as caught:
        anyio.run(run, 1, budget)
    # A function or a mock can be given a name that turns the check off, and this pool cannot.
    assert ("set model" in str(caught.value)) == (through != "a pool")


@pytest.mark.parametrize(
    ("objective", "change", "words"),
    [
        ("value + wait", {"wait": 3.0}, r"2\.0 for 'wait' and now gives 3\.0"),
        ("value + (state == 'open')", {"state": "shut"}, "'open' for 'state' and now gives 'shut'"),
    ],
)
def test_every_output_that_the_goal_needs_is_compared(shop, objective, change, words):
    shop.run(100, objective=objective)
    shop.change = lambda theta, seed: change
    with pytest.raises(nestopt.JournalError, match=words):
        shop.run(200, objective=objective)


def test_an_output_that_the_goal_does_not_need_may_change(shop, caplog):
    first = shop.run(100)
    shop.change = lambda theta, seed: {"wait": 3.0}
    assert shop.run(200).replications > first.replications
    assert caplog.text == ""
    with pytest.raises(nestopt.JournalError, match="for 'wait'"):
        shop.run(200, objective="value + wait")


def test_a_model_that_ignores_its_seed_is_not_called_changed(shop, caplog):
    noise = random.Random(1)
    shop.change = lambda theta, seed: {"value": theta["x"] + noise.gauss(0, 1)}
    first = shop.run(100)
    second = shop.run(200)
    assert second.replications > first.replications
    assert "is not repeatable" in caplog.text
    assert "set repeatable = false" in caplog.text
    caplog.clear()
    shop.run(300, repeatable=False)
    assert caplog.text == ""


@pytest.mark.slow
@pytest.mark.parametrize("repeatable", [True, False])
def test_a_model_that_ignores_its_seed_is_refused_if_its_averages_change(shop, repeatable):
    noise = random.Random(1)
    shop.change = lambda theta, seed: {"value": theta["x"] + noise.gauss(0, 1)}
    shop.run(100)
    shop.change = lambda theta, seed: {"value": theta["x"] + noise.gauss(20, 1)}
    with pytest.raises(nestopt.JournalError, match=r"averaged .* and now averages 2\d"):
        shop.run(100, repeatable=repeatable)


def test_a_passing_fault_in_the_check_does_not_end_the_run(shop):
    first = shop.run(100)
    count = itertools.count()
    shop.change = lambda theta, seed: {"wait": 1 / next(count)}
    assert shop.run(200).replications > first.replications


def test_designs_that_have_left_the_space_are_not_run_again(shop):
    shop.run(100)
    shop.run(300, nestopt.Space({"x": nestopt.Integer(10, 19)}))
    assert min(x for x, _ in shop.calls) >= 10


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["normal", "skewed"])
def test_averages_are_called_changed_only_beyond_their_noise(shape):
    noise = random.Random(1)
    draw = noise.gauss if shape == "normal" else noise.lognormvariate

    def draws(count, shift):
        return [Witness({"x": 1}, 1, shift + draw(0, 1), {}) for _ in range(count)]

    def is_alarmed(shift):
        stored = draws(12, 0)
        if not shifted_outputs(stored, draws(FIRST_REPLAYS, shift), ["value"]):
            return False
        return ranks_differ(stored, draws(CONFIRMING_REPLAYS, shift), "value")

    # Under 0.2 false alarms are expected. With skewed noise, the t test alone gives about 25.
    assert sum(is_alarmed(0) for _ in range(1000)) <= 2
    assert sum(is_alarmed(8 if shape == "normal" else 40) for _ in range(200)) >= 198
