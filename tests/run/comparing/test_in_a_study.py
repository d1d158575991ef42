"""Comparisons beside a study: what they add, what they reuse, and what they leave alone."""

import io
import json
import shutil

import pytest

import nestopt
from nestopt import (
    ArgumentError,
    Choice,
    Integer,
    JournalError,
    Limit,
    Real,
    Space,
    Vector,
    compare_sync,
    report,
)
from nestopt.journal.history import read_history
from nestopt.report.files import reading
from nestopt.testing import replay
from nestopt.testing.noise import normal, uniform
from tests.report.pages import Page
from tests.studies import Inline

SPACE = Space({"x": Integer(0, 9), "y": Integer(0, 9)}, ["x + y <= 12"])
SETTINGS = {"indifference": 0.5, "budget": 120, "seed": 1, "baseline": {"x": 8, "y": 1}}


def bowl(theta, seed):
    noise = normal(seed, theta["x"], theta["y"])
    return (theta["x"] - 3) ** 2 + (theta["y"] - 5) ** 2 + 0.1 * noise


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "run.db"
    result = nestopt.minimize_sync(Inline(bowl), SPACE, journal=path, **SETTINGS)
    assert result.best == {"x": 3, "y": 5}
    return path, result


@pytest.fixture
def journal(finished, tmp_path):
    return shutil.copy(finished[0], tmp_path / "run.db")


def stored(journal):
    with reading(journal) as store:
        return read_history(store).comparisons


def table(journal, name):
    stream = io.StringIO()
    report.export(journal, stream, format="json", table=name)
    return json.loads(stream.getvalue())


def run(journal, designs=(), model=bowl, **settings):
    settings = {"replications": 10, "space": SPACE} | settings
    return compare_sync(Inline(model), designs, journal=journal, **settings)


def test_the_answer_and_the_baseline_join_and_designs_outside_are_marked(journal):
    comparison = run(journal, {"more": {"x": 4}, "wide": {"x": 12, "y": 0}, "both": {"x": 9}})
    assert [(item.name, item.theta, item.in_space) for item in comparison.designs] == [
        ("answer", {"x": 3, "y": 5}, True),
        ("more", {"x": 4, "y": 5}, True),
        ("both", {"x": 9, "y": 5}, False),
        ("baseline", {"x": 8, "y": 1}, True),
        ("wide", {"x": 12, "y": 0}, False),
    ]
    assert comparison.difference("more", "answer").mean == pytest.approx(1, abs=0.2)
    assert "Outside the ranges or the constraints: both, wide." in str(comparison)
    assert stored(journal) == [comparison]
    assert str(stored(journal)[0]) == str(comparison)


def test_a_design_of_the_study_keeps_the_users_name_and_its_role(journal):
    mine = {"best": {"x": 3, "y": 5}, "baseline": {"x": 0, "y": 0}}
    comparison = run(journal, mine, space=None)
    names = [item.name for item in comparison.designs]
    assert names == ["best", "baseline", "the study's baseline"]
    assert comparison.difference("answer", 1) == comparison.difference("best", "baseline")
    with pytest.raises(ArgumentError, match="give the space"):
        run(journal, [{"x": 4}], space=None)


@pytest.mark.parametrize("seed", [None, 7])
def test_the_seeds_are_common_and_none_is_the_studys(journal, seed):
    run(journal, [{"x": 4}], seed=seed)
    rows = table(journal, "comparison_replications")
    seeds = {row["seed"] for row in rows}
    assert (len(rows), len(seeds)) == (30, 10)
    assert seeds.isdisjoint(row["seed"] for row in table(journal, "replications"))


def test_a_seed_that_a_run_has_met_by_chance_is_passed_over(journal, monkeypatch):
    # The race of the study has the first places, so these are as if they had met by chance.
    monkeypatch.setattr("nestopt.run.comparing.execution.FIRST_COMPARISON_PLACE", 0)
    assert run(journal, [{"x": 4}]).designs[0].replications == 10
    seeds = {row["seed"] for row in table(journal, "comparison_replications")}
    assert seeds.isdisjoint(row["seed"] for row in table(journal, "replications"))


def test_nothing_is_bought_or_stored_twice(journal):
    first = run(journal, [{"x": 4}])
    size = journal.stat().st_size
    again = run(journal, [{"x": 4}])
    assert (again, again.reused, journal.stat().st_size) == (first, 30, size)
    longer = run(journal, [{"x": 4}], replications=15)
    other = run(journal, [{"x": 2}], replications=15)
    assert (longer.reused, other.reused) == (30, 30)
    assert len(table(journal, "comparison_replications")) == 4 * 15
    assert stored(journal) == [longer, other]
    assert not longer.caveats
    assert not other.caveats


def test_designs_that_an_earlier_comparison_may_have_picked_get_a_warning(journal):
    run(journal, sweep="x")
    assert "confirm the result with another seed" in str(run(journal, [{"x": 4}]))
    confirmed = run(journal, [{"x": 4}], seed=2)
    assert (confirmed.caveats, confirmed.reused) == ((), 0)


def test_the_answer_the_budget_the_tables_and_a_later_resume_stay_as_they_were(finished, journal):
    untouched = shutil.copy(journal, journal.with_name("untouched.db"))
    run(journal, [{"x": 4}, {"x": 12}], replications=30)
    for name in "replications", "designs", "finalists":
        assert table(journal, name) == table(untouched, name)

    assert nestopt.minimize_sync(Inline(bowl), SPACE, journal=journal, **SETTINGS) == finished[1]
    larger = SETTINGS | {"budget": 300, "indifference": 0.02}
    results = [
        nestopt.minimize_sync(Inline(bowl), SPACE, journal=path, **larger)
        for path in (journal, untouched)
    ]
    assert results[0] == results[1]
    assert results[0].replications > finished[1].replications


def test_a_changed_model_is_refused_even_if_only_a_compared_design_shows_it(journal):
    with pytest.raises(JournalError, match="another model"):
        run(journal, [{"x": 4}], model=lambda theta, seed: bowl(theta, seed) + 1)
    assert table(journal, "comparison_replications") == []

    run(journal, [{"x": 12}])
    with pytest.raises(JournalError, match="another model"):
        run(journal, [{"x": 12}], lambda theta, seed: bowl(theta, seed) + (theta["x"] > 9))


@pytest.mark.slow
def test_a_journal_without_a_study_keeps_comparisons_and_can_take_a_study_later(tmp_path, finished):
    path = tmp_path / "new.db"
    designs = [{"x": 1, "y": 1}, {"x": 2, "y": 2}]
    first = run(path, designs, space=None)
    assert run(path, designs, space=None).reused == 20
    assert {row["design"] for row in table(path, "comparisons")} == {"x=1, y=1", "x=2, y=2"}
    assert compare_sync(replay(path), designs, replications=10, seed=first.seed) == first

    edited = Inline(lambda theta, seed: -bowl(theta, seed))
    with pytest.raises(JournalError, match="another model"):
        nestopt.minimize_sync(edited, SPACE, journal=path, **SETTINGS)
    assert nestopt.minimize_sync(Inline(bowl), SPACE, journal=path, **SETTINGS) == finished[1]


def test_work_before_a_failure_is_kept_and_the_failure_is_tried_again(journal):
    def broken(theta, seed):
        if theta["x"] == 4 and uniform(seed) < 0.3:
            raise RuntimeError("No licence.")
        return bowl(theta, seed)

    with pytest.raises(nestopt.SimulationError, match="No licence"):
        run(journal, [{"x": 4}], broken, outage_wait=0)
    mended = run(journal, [{"x": 4}])
    assert mended.reused > 0
    assert [item.failed for item in mended.designs] == [0, 0, 0]


@pytest.mark.anyio
async def test_a_running_study_is_left_alone_and_a_stopped_one_has_no_answer_yet(tmp_path):
    path = tmp_path / "run.db"
    settings = {"replications": 10, "space": SPACE, "journal": path}
    refusals = []

    async def compare_and_stop(iteration):
        if not refusals:
            with pytest.raises(JournalError, match="Compare when that run has ended") as refusal:
                await nestopt.compare(Inline(bowl), [{"x": 0, "y": 0}], **settings)
            refusals.append(refusal)
            search.stop()

    search = nestopt.Search(
        Inline(bowl), SPACE, indifference=1e-4, journal=path, seed=1, on_iteration=compare_and_stop
    )
    async with search:
        result = await search.result()
    comparison = await nestopt.compare(Inline(bowl), {"mine": {"x": 0, "y": 0}}, **settings)
    leader = next(item for item in comparison.designs if item.name == "best so far")
    assert (leader.theta, leader.is_answer) == (result.best, False)
    assert "has no answer yet" in str(comparison)


def shop(theta, seed):
    wait = theta.get("load", 1) * 12 / theta["x"] + 0.05 * normal(seed, theta["x"])
    return {"wait": wait, "profit": -theta["x"] - wait}


@pytest.mark.slow
def test_the_goal_and_the_scenarios_are_the_studys_unless_they_are_given(tmp_path):
    path = tmp_path / "run.db"
    space = Space({"x": Integer(1, 6)}, derived={"twice": "2 * x"})
    nestopt.maximize_sync(
        Inline(shop),
        space,
        objective="worst(profit)",
        limits=[Limit("wait <= 5", tolerance=0.5)],
        scenarios={"calm": {"load": 1}, "rush": {"load": 2}},
        indifference=0.1,
        budget=200,
        confidence=0.9,
        labels={"objective": "least profit"},
        seed=1,
        journal=path,
    )
    comparison = run(path, [{"x": 8}], shop, space=space)
    assert (comparison.objectives, comparison.confidence) == ({"worst(profit)": "maximize"}, 0.9)
    assert [item.theta for item in comparison.designs] == [
        {"x": 5, "twice": 10},
        {"x": 8, "twice": 16},
    ]
    assert "The highest least profit" in str(comparison)
    assert not comparison.caveats

    with pytest.raises(ArgumentError, match="not clear which way is better"):
        run(path, [{"x": 8}], shop, space=space, objective="wait")
    other = run(path, [{"x": 8}], shop, space=space, objective="wait", direction="minimize")
    assert (other.objectives, other.reused) == ({"wait": "minimize"}, 40)
    assert "The answer was found with other objectives" in str(other)
    with pytest.raises(ArgumentError, match="Give it as space"):
        run(path, [{"x": 8}], shop, space=None)


def test_every_design_of_a_front_joins(tmp_path):
    path = tmp_path / "run.db"
    space = Space({"x": Integer(1, 3)})
    objectives = {"minimize": {"x": 0.5, "wait": 0.5}}
    nestopt.trade_off_sync(Inline(shop), space, **objectives, seed=1, journal=path)
    comparison = run(path, {"mine": {"x": 4}}, shop, space=space)
    names = [item.name for item in comparison.designs]
    assert names == ["front 1", "front 2", "front 3", "mine"]
    assert comparison.difference("mine", "front 1", "wait").mean == pytest.approx(-9, abs=0.1)
    assert "The lowest wait is that of mine" in str(comparison)
    with pytest.raises(ArgumentError, match="Give a design to sweep around"):
        run(path, (), shop, space=space, sweep="x")
    assert run(path, {"mine": {"x": 2}}, shop, space=space, sweep="x").sweep.centre == "mine"


def test_a_deterministic_study_does_not_run_its_designs_again(tmp_path):
    path = tmp_path / "run.db"
    space = Space({"x": Integer(0, 4)})

    def exact(theta, seed):
        return (theta["x"] - 2) ** 2

    nestopt.minimize_sync(Inline(exact), space, deterministic=True, budget=5, journal=path)
    comparison = run(path, [{"x": 7}], exact, space=space, replications=None)
    assert (comparison.reused, comparison.difference(0, "answer").interval) == (1, (25, 25))


@pytest.mark.slow
def test_a_rare_outcome_that_only_the_study_has_seen_widens_the_intervals(tmp_path):
    def risky(theta, seed):
        return theta["x"] + normal(seed, theta["x"]) + 500 * (uniform(seed, theta["x"]) < 0.02)

    path = tmp_path / "run.db"
    space = Space({"x": Integer(0, 2)})
    result = nestopt.minimize_sync(
        Inline(risky), space, indifference=0.01, budget=600, seed=1, journal=path
    )
    assert result.tails.largest["value"] > 400
    designs = [{"x": 0}, {"x": 2}]
    informed = run(path, designs, risky, space=space)
    alone = compare_sync(Inline(risky), designs, replications=10, seed=informed.seed)
    assert alone.difference(1, 0).mean == informed.difference(1, 0).mean < 5
    assert alone.difference(1, 0).interval[1] < 5 < 50 < informed.difference(1, 0).interval[1]


def test_the_export_has_every_figure_and_every_difference(journal):
    comparison = run(journal, {"=mine": {"x": 12}})
    rows = {(row["design"], row["minus"]): row for row in table(journal, "comparisons")}
    assert len(rows) == 9
    difference = comparison.difference("=mine", "baseline")
    row = rows["=mine", "baseline"]
    assert (row["estimate"], row["low"], row["high"]) == (difference.mean, *difference.interval)
    assert (row["seeds"], row["in_space"], row["x"]) == (10, False, 12)
    assert rows["answer", None]["estimate"] == comparison.designs[0].mean


# Sweeps.


def test_a_sweep_steps_around_the_answer_within_the_constraints(journal):
    comparison = run(journal, sweep="y")
    assert comparison.sweep.centre == "answer"
    assert list(comparison.sweep.values.values()) == [2, 3, 4, 5, 6, 7, 8]
    for name, y in comparison.sweep.values.items():
        assert comparison.difference(name, "answer").mean == pytest.approx((y - 5) ** 2, abs=0.2)
    # With x = 3, the values above 9 are out of range, and here they are asked for.
    beyond = run(journal, sweep={"y": [11, 9]})
    assert beyond.sweep.values == {"answer": 5, "y=9": 9, "y=11": 11}
    assert [item.name for item in beyond.designs if not item.in_space] == ["y=11"]


MIXED = Space(
    {
        "rate": Real(0, 1),
        "rule": Choice(["fifo", "lifo", "batch"]),
        "size": Integer(2, 5, when="rule == 'batch'"),
        "staff": Vector(Integer(1, 9), 2),
        "count": Integer(0, 1000),
    },
    ["sum(staff) <= 7"],
)
CENTRE = {"rate": 0.5, "rule": "batch", "size": 5, "staff": [2, 4], "count": 0}


def swept(sweep, space=MIXED, centre=CENTRE):
    model = Inline(lambda theta, seed: 0.0)
    return compare_sync(model, {"today": centre}, sweep=sweep, space=space, deterministic=True)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("rate", [0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65]),
        ("rule", ["fifo", "lifo", "batch"]),
        ("size", [2, 3, 4, 5]),
        ("staff[1]", [1, 2, 3, 4, 5]),
        ("count", [0, 50, 100, 150]),
    ],
)
def test_each_kind_of_variable_has_its_own_steps(name, values):
    comparison = swept(name)
    assert list(comparison.sweep.values.values()) == values
    assert all(item.in_space for item in comparison.designs)


def test_a_sweep_that_cannot_choose_its_values_says_how_to_give_them():
    full = Space({"a": Integer(0, 9), "b": Integer(0, 9)}, ["a + b == 9"])
    with pytest.raises(ArgumentError, match=r'breaks a constraint.*sweep=\{"a": \[A, B\]\}'):
        swept("a", full, {"a": 4, "b": 5})
    assert swept({"a": [5]}, full, {"a": 4, "b": 5}).designs[1].in_space is False
    with pytest.raises(ArgumentError, match="needs its values"):
        swept("staff")
    assert swept({"staff": [[1, 1]]}).designs[1].theta == CENTRE | {"staff": [1, 1]}
    with pytest.raises(ArgumentError, match="active only when"):
        swept("size", centre=CENTRE | {"rule": "fifo"})


@pytest.mark.slow
def test_the_plot_of_a_sweep_has_its_differences(journal):
    from matplotlib.figure import Figure

    with pytest.raises(ArgumentError, match="no sweep"):
        report.plot_sweep(journal)
    comparison = run(journal, sweep={"x": [2, 4, 12]})
    for source in comparison, journal:
        ax = report.plot_sweep(source, ax=Figure().subplots())
        dots = sorted(tuple(dot) for own in ax.collections for dot in own.get_offsets().tolist())
        expected = [(2, 1), (3, 0), (4, 1), (12, 81)]
        assert dots == [pytest.approx(dot, abs=0.2) for dot in expected]
        assert "outside the ranges or the constraints" in ax.get_legend_handles_labels()[1]


def test_the_report_opens_the_latest_comparisons_and_names_the_designs_of_each(journal):
    for x in range(6):
        designs = {f"plan {x}": {"x": x, "y": 0}}
        comparison = compare_sync(Inline(bowl), designs, replications=5, journal=journal)
    page = Page(report.write_report(journal))
    assert "<summary>Comparison 1: plan 0, answer, today" in page.source
    for x in range(1, 6):
        assert f"<h3>Comparison {x + 1}: plan {x}, answer, today" in page.source
    assert "baseline" not in str(comparison)
    assert comparison.difference(0, "today's design") == comparison.difference(0, "baseline")
