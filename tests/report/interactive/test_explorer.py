"""The data behind the table, the charts and the card of a chosen design."""

import json
import statistics
from collections import defaultdict

import numpy as np
import pytest

import nestopt
from nestopt import report
from nestopt.report.interactive import rows
from nestopt.report.interactive.document import as_json
from nestopt.report.interactive.outcomes import tally
from nestopt.report.interactive.watcher import Watcher
from tests.journal import toy
from tests.report import shop


class Explored:
    """What the page is told of a journal, after its way through JSON."""

    def __init__(self, path):
        self.watcher = Watcher(path)
        self.designs = json.loads(as_json(self.watcher.state()))["study"]["designs"]
        self.columns = {column["title"]: column for column in self.designs["columns"]}

    def texts(self, title):
        return self.columns[title]["texts"]

    def values(self, title):
        return self.columns[title]["values"]

    def details(self, row):
        return json.loads(as_json(self.watcher.details(self.designs["ids"][row])))


def spread_out(tallied):
    values, counts = tallied
    return np.repeat(values, counts).tolist()


def test_only_the_final_selections_designs_have_its_figures_and_ranges(finished):
    page = Explored(finished)
    by_x = {x: row for row, x in enumerate(page.values("x"))}
    assert page.texts("Standing")[:2] == ["the answer", "finalist"]
    assert page.values("objective")[:2] == [1.25, 2.0]
    assert page.columns["objective"]["ranges"] == {"0": "1.000 to 1.500", "1": "1.500 to 2.500"}

    bases = {x: page.texts("Figures from")[row] for x, row in by_x.items()}
    assert [bases[x] for x in (3, 4)] == ["final selection"] * 2
    assert [bases[x] for x in (0, 1, 2)] == ["search estimate"] * 3
    assert [page.texts("Standing")[by_x[x]] for x in (5, 6)] == ["no figure"] * 2
    values = [toy.truth(theta, seed) for theta, seed in toy.pairs(70) if theta["x"] == 1]
    assert page.values("objective")[by_x[1]] == pytest.approx(statistics.fmean(values))
    outcomes = page.details(by_x[1])["outcomes"][0]
    assert spread_out(outcomes["tallies"]["value"]) == pytest.approx(sorted(values))
    assert outcomes["size"] == "10 replications"


@pytest.mark.parametrize("result", [None, toy.result(confidence=None, certified=False)])
def test_without_a_final_selection_every_figure_is_a_search_estimate(keep, result):
    page = Explored(keep(toy.pairs(70), iterations=[toy.iteration(0)], result=result))
    assert set(page.texts("Figures from")) == {"search estimate"}
    assert page.columns["objective"]["ranges"] == {}


def test_an_unfinished_run_gives_its_gain_on_todays_design_as_an_estimate(keep):
    leading = toy.iteration(0, best={"x": 3}, mean=6.0)
    path = keep(toy.pairs(14), lambda theta, seed: 2.0 * theta["x"], [leading], baseline={"x": 4})
    answer = Watcher(path).state()["study"]["sections"]["answer"]
    assert "It seems 2 (25.0%) better than today" in answer
    assert "only the search&#x27;s estimate" in answer
    assert "Certified" not in answer


def test_an_unfinished_trade_off_marks_the_designs_that_no_other_beats(keep):
    outputs = {0: (1, 9), 1: (2, 5), 2: (3, 6), 3: (4, 1), 4: (4, 2), 5: (9, 9), 6: (1, 10)}

    def model(theta, seed):
        cost, wait = outputs[theta["x"]]
        return {"value": 0, "cost": cost, "service": -wait}

    goal = {"objectives": [["cost", 1], ["service", -1]], "indifferences": [1, 1]}
    page = Explored(keep(toy.pairs(14), model, **goal))
    standings = dict(zip(page.values("x"), page.texts("Standing"), strict=True))
    assert {x for x in standings if standings[x] == "seems to be on the front"} == {0, 1, 3}
    assert (page.columns["cost"]["sign"], page.columns["service"]["sign"]) == (1, -1)


def test_of_very_many_designs_the_best_are_listed_and_the_page_says_so(keep, monkeypatch):
    monkeypatch.setattr(rows, "_MOST_DESIGNS", 210)
    page = Explored(keep([({"x": x}, 1) for x in range(400)], lambda theta, seed: -theta["x"]))
    assert len(page.designs["ids"]) <= 210
    assert page.values("x")[:3] == [399, 398, 397]
    assert "Of 400 designs" in page.designs["notes"]["designs"]


def test_vectors_permutations_categories_and_inactive_variables_have_axes(keep):
    declared = {
        "staff": "Vector(Integer(1, 9, 1), 2)",
        "order": "Permutation(['a', 'b', 'c'])",
        "rule": "Choice(['lifo', 'fifo'])",
        "depth": "Integer(1, 5, 1, when=\"rule == 'lifo'\")",
    }
    best = {"staff": [1, 2], "order": ["a", "b", "c"], "rule": "fifo", "depth": None}
    other = {"staff": [3, 4], "order": ["c", "b", "a"], "rule": "lifo", "depth": 2}
    terms = {"space": {"variables": declared}, "lengths": {"staff": 2}}
    page = Explored(keep([(other, 1), (best, 1)], lambda theta, seed: theta["staff"][0], **terms))
    assert page.texts("staff") == ["[1, 2]", "[3, 4]"]
    assert page.values("staff[1]") == [2, 4]
    assert page.values("order") == [0, 3]
    assert (page.columns["rule"]["names"], page.values("rule")) == (["lifo", "fifo"], [1, 0])
    assert page.values("depth") == [None, 2]


def test_a_small_output_keeps_its_digits_and_none_may_be_a_choice(keep):
    def model(theta, seed):
        return {"value": seed, "risk": 0.00123 * seed}

    space = {"variables": {"cap": "Choice([None, 'low'])"}}
    page = Explored(keep([({"cap": "low"}, 1), ({"cap": None}, 2)], model, space=space))
    assert page.texts("risk") == ["0.001230", "0.002460"]
    assert (page.texts("cap"), page.values("cap")) == (["low", "None"], [1, 0])


def test_a_percentile_shows_the_items_that_it_pools_and_a_ratio_its_two_outputs(keep):
    def model(theta, seed):
        return {"value": 0, "waits": [seed + item for item in range(70)], "a": seed, "b": 2}

    goal = {"objectives": [["quantile(waits, 0.5) + mean(a) / mean(b)", 1]]}
    page = Explored(keep([({"x": 0}, 100), ({"x": 0}, 200)], model, **goal))
    assert page.designs["sources"][:3] == [["waits", "waits, item by item"], ["a", "a"], ["b", "b"]]
    tallies = page.details(0)["outcomes"][0]["tallies"]
    assert spread_out(tallies["waits"]) == [*range(100, 170), *range(200, 270)]
    assert spread_out(tallies["a"]) == [100, 200]


@pytest.mark.slow
def test_the_outcomes_and_figures_of_scenarios_are_kept_apart(tmp_path):
    stored = defaultdict(list)

    async def model(theta, seed):
        cost = (await shop.shop(theta, seed))["cost"] + theta["rent"]
        stored[theta["staff"], theta["music"], theta["scenario"]].append(cost)
        return cost

    path = tmp_path / "run.db"
    scenarios = {"cheap": {"rent": 0}, "dear": {"rent": 500}}
    result = nestopt.minimize_sync(
        model, shop.SPACE, scenarios=scenarios, indifference=5, budget=120, seed=1, journal=path
    )
    details = Explored(path).details(0)
    for index, name in enumerate(scenarios):
        costs = sorted(set(stored[result.best["staff"], result.best["music"], name]))
        assert spread_out(details["outcomes"][index]["tallies"]["value"]) == pytest.approx(costs)
        [figure] = details["scenarios"][index]
        assert float(figure) == pytest.approx(statistics.fmean(costs), abs=0.01)


def test_a_model_without_noise_has_exact_figures_and_no_distribution(keep):
    page = Explored(keep(toy.pairs(7), lambda theta, seed: theta["x"], deterministic=True))
    assert set(page.texts("Figures from")) == {"exact"}
    assert page.designs["sources"] == []
    assert "Replications" not in page.columns


def test_a_tally_of_many_outcomes_keeps_the_counts_of_round_bins_and_a_rare_outcome():
    outcomes = np.append(np.random.default_rng(1).normal(50, 10, 20_000), [407.3, np.nan, np.inf])
    values, counts = tally(outcomes)
    edges = np.arange(0, 500, 20)
    assert len(values) < 500
    expected, _ = np.histogram(outcomes[:-2], edges)
    assert np.histogram(values, edges, weights=counts)[0].tolist() == expected.tolist()
    assert (values[-1], counts[-1]) == (407.5, 1)


def test_the_page_has_the_words_of_the_static_report(finished):
    static = report.write_report(finished).read_text(encoding="utf-8")
    sections = Watcher(finished).state()["study"]["sections"]
    for name in "answer", "failures", "finalists", "question":
        assert sections[name]
        assert sections[name] in static
