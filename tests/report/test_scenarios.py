"""The summary, the report and the tables of a study with scenarios, or with a tail for its goal."""

import random
import re
from dataclasses import replace

import numpy as np
import pytest

import nestopt
from nestopt import Integer, Limit, Scenario, Space, report
from nestopt.records import Estimate
from tests.report.pages import Page, dots

SPACE = Space({"staff": Integer(1, 12)})
SCENARIOS = {"<i>calm": Scenario({"load": 60}, weight=3), "rush": {"load": 180}}
LOADS = {"<i>calm": 60, "rush": 180}


def shop(staff, load):
    return {"wait": load / staff, "served": load}


def run(simulator=shop, space=SPACE, **changes):
    settings = {"objective": "4 * staff + wait", "indifference": 0.1, "scenarios": SCENARIOS}
    return nestopt.minimize_sync(simulator, space, budget=200, seed=1, **settings | changes)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The mean load is 90, so the best is 5 staff, at 20 + 18. A rush then has a wait of 36."""
    path = tmp_path_factory.mktemp("scenarios") / "shop.db"
    limits = [Limit("wait <= 25", tolerance=1)]
    labels = {"objective": "cost"}
    return run(journal=path, limits=limits, baseline={"staff": 10}, labels=labels), path


def table_in(text):
    lines = text.partition("In each scenario:\n")[2].partition("Runners-up")[0].splitlines()
    return [re.split(r"  +", line.strip().replace(".000", "")) for line in lines]


def test_the_summary_shows_each_scenario_beside_today_and_names_the_worst(study):
    text = str(study[0])
    assert "averaged over the 2 scenarios by their weights." in text
    assert "The worst scenario for cost is rush, at 56." in text
    assert table_in(text) == [
        ["Scenario", "Weight", "Design", "cost", "wait"],
        ["<i>calm", "75%", "the answer", "32", "12"],
        ["today's", "46", "6"],
        ["rush", "25%", "the answer", "56", "36"],
        ["today's", "58", "18"],
    ]
    assert "<td>&lt;i&gt;calm</td>" in study[0]._repr_html_()


@pytest.mark.slow
def test_a_limit_that_holds_only_on_average_is_pointed_out_with_advice_that_works(study):
    [advice] = re.findall(r"To hold it in every scenario, write (.*)\.\n", str(study[0]))
    result = run(limits=[Limit(advice, tolerance=1)])
    assert result.best == {"staff": 8}
    assert "To hold it" not in str(result)
    assert "except within worst(…)" in str(result)


@pytest.mark.slow
def test_the_worst_scenario_of_something_maximized_is_its_lowest():
    result = nestopt.maximize_sync(
        shop, SPACE, objective="worst(served - staff)", indifference=0.1, scenarios=SCENARIOS
    )
    assert "The worst scenario for served - staff is <i>calm, at 59." in str(result)
    assert "averaged" not in str(result)


def test_a_worst_case_is_not_called_an_average_and_may_be_a_tie():
    def model(staff, load, seed):
        return abs(30 * staff - load) + random.Random(seed).random()

    text = str(run(model, objective="worst(value)", baseline={"staff": 9}))
    assert text.startswith("Best design: staff=4\n")
    assert "Its worst(value) came to 60." in text
    assert "No scenario is worse than another in value." in text
    assert "Every scenario gave" not in text


@pytest.mark.slow
def test_an_answer_that_gives_up_something_for_a_limit_says_so():
    result = run(limits=[Limit("worst(wait) <= 25", tolerance=1)], baseline={"staff": 5})
    assert "To keep within the limits, the answer gives up 5.25" in str(result)


def test_exact_scenarios_have_no_ranges_and_a_worst_for_sure(tmp_path):
    result = run(deterministic=True, baseline={"staff": 10}, journal=tmp_path / "run.db")
    assert "The worst scenario for 4 * staff + wait is rush, at 56." in str(result)
    assert table_in(str(result))[3:5] == [["rush", "25%", "the answer", "56"], ["today's", "58"]]
    assert "Each figure is exact" in Page(report.write_report(tmp_path / "run.db")).text


def with_figures(result, figures):
    scenarios = {name: {result.objective: estimate} for name, estimate in figures.items()}
    answer = replace(result.finalists[0], scenarios=scenarios, limits=())
    weights = dict.fromkeys(figures, 1 / len(figures))
    return replace(result, finalists=(answer,), weights=weights, baseline=None)


def test_no_scenario_is_called_the_worst_for_sure_while_the_ranges_overlap(study):
    figures = {"a": Estimate(5, (4, 6)), "b": Estimate(4, (3, 4.5)), "c": Estimate(1, (0, 2))}
    text = str(with_figures(study[0], figures))
    assert "seems to be a, at 5.000 (4.000 to 6.000), but b may be as bad." in text


def test_of_very_many_scenarios_the_summary_lists_the_worst(study):
    figures = {f"year {n}": Estimate(n % 50, (n % 50, n % 50)) for n in range(50)}
    text = str(with_figures(study[0], figures))
    assert "In the worst 24 of the 50 scenarios:" in text
    assert re.findall(r"^  year (\d+)", text, re.MULTILINE) == [str(n) for n in range(26, 50)]


def test_a_model_that_ignores_its_scenarios_is_pointed_out():
    result = run(lambda theta, seed: {"wait": random.Random(seed).random() + 90 / theta["staff"]})
    assert "Every scenario gave the same figures." in str(result)


def test_the_page_has_a_chart_and_a_row_for_each_scenario(study):
    page = Page(report.write_report(study[1]))
    assert "In each scenario" in page.headings
    assert {"In each scenario: cost", "In each scenario: wait"} <= set(page.charts)
    assert "rush load=180 25% the answer 56 its worst 36 its worst beyond the limit" in page.text
    assert "i" not in re.findall(r"<(\w+)>calm", page.source)
    # A scenario's value is no variable, and gets no chart of its own.
    assert "staff" in page.charts
    assert {"load", "scenario"}.isdisjoint(page.charts)


def test_a_dot_is_a_whole_design_and_never_one_that_lacks_a_scenario(tmp_path, ax):
    path = tmp_path / "run.db"
    settings = {"objective": "4 * staff + wait", "indifference": 0.1, "scenarios": SCENARIOS}
    with nestopt.Experiment(SPACE, journal=path, seed=1, **settings) as experiment:
        for _ in range(3):
            for request in experiment.ask():
                theta = request.theta
                answer = shop(theta["staff"], theta["load"])
                fails = theta["scenario"] == "rush" and theta["staff"] % 2
                experiment.tell(request, nestopt.Infeasible() if fails else answer)
    drawn = dots(report.plot_variable(path, "staff", ax=ax), "a design")
    assert drawn
    for staff, cost in drawn:
        assert staff % 2 == 0
        assert cost == pytest.approx(4 * staff + 90 / staff)
    assert "were not run in every scenario are left out" in Page(report.write_report(path)).text


def test_the_tables_never_average_over_scenarios_in_silence(study):
    result, _ = study
    for row in result.table("designs"):
        assert row["load"] == LOADS[row["scenario"]]
        assert row["mean"] == pytest.approx(4 * row["staff"] + row["load"] / row["staff"])
    assert {"load", "scenario"}.isdisjoint(result.table("finalists")[0])
    rows = [row for row in result.table("scenarios") if row["rank"] in (1, None)]
    assert [(row["staff"], row["scenario"], row["weight"], row["wait"]) for row in rows] == [
        (5, "<i>calm", 0.75, 12),
        (5, "rush", 0.25, 36),
        (10, "<i>calm", 0.75, 6),
        (10, "rush", 0.25, 18),
    ]


def test_a_front_has_each_of_its_designs_in_each_scenario(tmp_path):
    front = nestopt.trade_off_sync(
        shop,
        Space({"staff": Integer(1, 3)}),
        minimize={"staff": 0.5, "worst(wait)": 1},
        scenarios=SCENARIOS,
        journal=tmp_path / "run.db",
    )
    assert "The worst scenario for wait seems to be rush, for every design." in str(front)
    assert ["staff=3", "60"] in table_in(str(front))
    assert "In each scenario" in Page(report.write_report(tmp_path / "run.db")).headings


@pytest.fixture(scope="module")
def tail(tmp_path_factory):
    def model(*, staff, seed):
        return {"cost": 4 * staff + random.Random(seed).expovariate(staff / 40)}

    path = tmp_path_factory.mktemp("tail") / "shop.db"
    # There are too many designs for each that is tried to get ten replications.
    space = Space({"staff": Integer(1, 100)})
    settings = {"objective": "cvar(cost, 0.9)", "indifference": 2, "scenarios": None}
    return run(model, space, journal=path, **settings), path


def test_a_tail_is_nowhere_called_a_mean(tail):
    result, path = tail
    text = Page(report.write_report(path)).text + str(result) + result._repr_html_()
    allowed = "Its other outputs, on average|a bare output's is its average"
    assert not re.findall(r".{40}(?:[Aa]verage|\bmean\b).{20}", re.sub(allowed, "", text))
    for name in "designs", "finalists", "iterations":
        assert {"estimate", "mean", "deviation"} & result.table(name)[0].keys() == {"estimate"}


def test_a_design_too_thin_to_show_its_tail_gets_no_dot(tail, ax):
    result, path = tail
    costs = {}
    for row in result.table("replications"):
        costs.setdefault(row["staff"], []).append(row["cost"])
    drawn = dict(dots(report.plot_variable(path, "staff", ax=ax), "a design"))
    assert drawn.keys() == {staff for staff, own in costs.items() if len(own) >= 10} != costs.keys()
    for staff, height in drawn.items():
        # The tail of a sample that is repeated ten times is a whole number of its items.
        repeated = np.sort(np.repeat(costs[staff], 10))
        assert height == pytest.approx(repeated[-len(costs[staff]) :].mean())
