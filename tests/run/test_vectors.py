"""A study of a vector, from its settings to its tables and its report."""

import random
from dataclasses import replace

import numpy as np
import pytest

import nestopt
from nestopt import ArgumentError, Choice, Integer, JournalError, Space, Vector, report
from tests.report.pages import Page, dots
from tests.studies import Inline

BEST = [1, 3, 5, 3]
TODAY = [3, 3, 3, 3]
ITEMS = [f"staff[{index}]" for index in range(4)]
SPACE = Space({"staff": Vector(Integer(1, 6), 4)}, ["sum(staff) == 12"])


def simulate(theta, seed):
    """The first two items matter much, and the last two hardly at all."""
    weights = [3, 3, 0.01, 0.01]
    misses = zip(weights, theta["staff"], BEST, strict=False)
    return sum(w * (own - best) ** 2 for w, own, best in misses) + random.Random(seed).random()


def solve(space=SPACE, **settings):
    settings = {"indifference": 0.5, "budget": 200, "seed": 1} | settings
    return nestopt.minimize_sync(Inline(simulate), space, **settings)


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    return tmp_path_factory.mktemp("vectors") / "rota.db"


@pytest.fixture(scope="module")
def settings(journal):
    objective = "value + sum(staff * [0.01, 0, 0, 0])"
    return {"objective": objective, "baseline": {"staff": TODAY}, "journal": journal}


@pytest.fixture(scope="module")
def result(settings):
    return solve(**settings)


def test_the_answer_is_a_list_and_a_finished_study_buys_nothing(result, settings):
    assert result.best["staff"][:2] == BEST[:2]
    assert result.baseline.theta == {"staff": TODAY}
    backend = Inline(simulate)
    again = nestopt.minimize_sync(backend, SPACE, indifference=0.5, budget=200, seed=1, **settings)
    assert again == result
    # The journal replays a few replications, to see that the model is the same.
    assert backend.calls <= 10


@pytest.mark.parametrize("table", ["replications", "designs", "finalists", "iterations"])
def test_every_table_has_a_column_for_each_item(result, table):
    rows = result.table(table)
    assert "staff" not in rows[-1]
    assert sum(rows[-1][item] for item in ITEMS) == 12


def test_an_export_comes_back_as_known_results(result, journal, tmp_path):
    report.export(journal, tmp_path / "known.csv")
    again = solve(known=tmp_path / "known.csv", budget=40, seed=2)
    assert again.known == len(result.table())
    assert [again.table("finalists")[0][item] for item in ITEMS] == again.best["staff"]


def test_under_a_fixed_sum_an_item_has_the_leeway_that_its_neighbour_gives_it(result):
    leeway = {item.name: item for item in result.leeway}
    assert list(leeway) == ITEMS
    assert leeway["staff[1]"].free == (3, 3)
    assert leeway["staff[1]"].effect > 3
    low, high = leeway["staff[3]"].free
    assert low < high


def test_the_summary_lines_the_answer_up_with_todays_and_names_items(result):
    lines = str(result).splitlines()
    title = lines.index("staff, beside today's:")
    assert [line.split() for line in lines[title + 1 : title + 4]] == [
        ["item", "0", "1", "2", "3"],
        ["answer", *map(str, result.best["staff"])],
        ["today", "3", "3", "3", "3"],
    ]
    assert result.at_bounds[0] == "staff[0]"
    assert any(line.startswith("staff[0]=1") for line in lines)
    neighbour = {"staff": [2, 2, *result.best["staff"][2:]]}
    refuted = replace(result, better_neighbour=neighbour, neighbours_tested=1, covers_space=False)
    assert "changing it to staff[0]=2, staff[1]=2 gains" in str(refuted)


def test_the_report_shows_the_profile_beside_todays(result, journal):
    page = Page(report.write_report(journal))
    assert any(chart.startswith("staff, item by item") for chart in page.charts)
    assert any(chart.startswith("staff[3]") for chart in page.charts)
    assert "a list of 4, each 1 to 6" in page.text
    assert "sum(staff) == 12" in page.text


@pytest.mark.slow
def test_a_plot_shows_the_profile_or_one_item(result, journal):
    rota = result.best["staff"]
    profile = report.plot_variable(journal, "staff")
    heights = {line.get_label(): line.get_ydata()[::2].tolist() for line in profile.lines}
    assert heights["the answer"] == rota
    assert heights["today's design"] == TODAY
    [(x, _)] = dots(report.plot_variable(journal, "staff[1]"), "the answer")
    assert x == rota[1]


def test_a_journal_refuses_another_length(result, journal):
    with pytest.raises(JournalError, match="'staff' was a vector of 4 and is now a vector of 5"):
        solve(Space({"staff": Vector(Integer(1, 6), 5)}), journal=journal)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"baseline": {"staff": [3, 3]}}, "must be a list of 4, not of 2"),
        ({"baseline": {"staff": 3}}, "must be a list of 4, not 3"),
        ({"baseline": {"staff": [3, 3, "3", 3]}}, r"staff\[2\] must be a number"),
        ({"objective": "value + sum(staff * [1, 2])"}, "different lengths, 4 and 2"),
        ({"objective": "value + staff"}, "list"),
        ({"limits": [nestopt.Limit("value * staff[4] <= 1", 1)]}, "4"),
        ({"method": nestopt.NPAdaptive(start=[{"staff": [6, 6]}])}, "start"),
    ],
)
def test_what_does_not_fit_the_vector_is_refused_before_anything_runs(settings, cause):
    backend = Inline(simulate)
    with pytest.raises(ArgumentError, match=cause):
        nestopt.minimize_sync(backend, SPACE, indifference=1, **settings)
    assert not backend.calls


def test_a_start_is_a_list():
    result = solve(method=nestopt.NPAdaptive(start=[{"staff": BEST}]), budget=20)
    assert BEST in [[row[item] for item in ITEMS] for row in result.table()[:8]]


def test_rinott_partitions_a_vector_but_not_one_of_reals():
    result = solve(method=nestopt.NPRinott(), budget=None, indifference=2)
    assert result.best["staff"][:2] == BEST[:2]
    reals = Space({"staff": Vector(nestopt.Real(1, 6), 4)})
    with pytest.raises(ArgumentError, match="Make it a Grid"):
        solve(reals, method=nestopt.NPRinott())


def test_listed_designs_may_have_vectors():
    designs = [{"staff": TODAY}, {"staff": BEST}]
    result = solve(Space.of(designs, vectors=["staff"]), objective="value + staff[2]")
    assert [result.table("finalists")[0][item] for item in ITEMS] == BEST
    with pytest.raises(ArgumentError, match="has 4 items in one alternative, and 1 in another"):
        Space.of([*designs, {"staff": [1]}], vectors=["staff"])


def test_an_inactive_vector_of_choices_has_empty_cells(tmp_path):
    space = Space({"on": Choice([False, True]), "v": Vector(Choice(["a", "b"]), 2, when="on")})

    def cost(theta, seed):
        return 5.0 if theta["v"] is None else float(theta["v"].count("a"))

    journal = tmp_path / "run.db"
    result = nestopt.minimize_sync(Inline(cost), space, indifference=0.5, seed=1, journal=journal)
    cells = {(row["v[0]"], row["v[1]"]): row["mean"] for row in result.table("designs")}
    assert cells == {(None, None): 5, ("a", "a"): 2, ("a", "b"): 1, ("b", "a"): 1, ("b", "b"): 0}
    assert "a list of 2, each one of 'a', 'b'" in Page(report.write_report(journal)).text


@pytest.mark.slow
def test_a_smooth_profile_is_found_sooner_as_a_vector_than_with_named_variables():
    wanted = 10 + 6 * np.sin(np.arange(24) / 4)

    def miss(theta, seed):
        return float(np.sum((np.ravel(list(theta.values())) - wanted) ** 2))

    def median_miss(variables):
        settings = {"indifference": 1, "budget": 60, "confidence": None}
        space = Space(variables)
        runs = [nestopt.minimize_sync(Inline(miss), space, seed=n, **settings) for n in range(5)]
        return np.median([miss(run.best, 0) for run in runs])

    named = {f"v{index}": Integer(0, 20) for index in range(24)}
    assert median_miss({"v": Vector(Integer(0, 20), 24)}) < median_miss(named) / 2
