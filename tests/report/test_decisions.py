"""The page and the plots of studies with limits, a baseline or several objectives."""

import io
import math
import shutil
from dataclasses import replace

import anyio
import pandas as pd
import pytest

import nestopt
from nestopt import report
from nestopt.errors import ArgumentError
from nestopt.records import Baseline, Estimate, Finalist, Leeway, LimitCheck, Objective
from nestopt.report.choice_charts import limit_charts
from nestopt.report.declarations import read_declaration, respaced
from nestopt.report.design_charts import _place
from nestopt.report.svg import ticks
from nestopt.result import Front
from tests.journal import toy
from tests.report import shop
from tests.report.pages import Page, dots, line
from tests.support import ROOT

WORDS = {
    "name": "The corner shop",
    "labels": {"objective": "Daily cost", "wait": "Queueing"},
    "units": {"objective": "EUR", "wait": "min"},
}
RIVAL = "a rival, and the most that it may be better"
LIMIT = {"limits": [["wait <= 8", 1.0]]}
FRONT = {"objectives": [["x", 1], ["speed", -1]], "indifferences": [0.5, 1.0]}


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    path = tmp_path_factory.mktemp("limited") / "shop.db"
    result = nestopt.minimize_sync(shop.shop, shop.SPACE, journal=path, **shop.LIMITED, **WORDS)
    assert result.certified
    assert (result.best["staff"], result.best["music"]) == (8, "off")
    return path, result


def page_of(journal):
    return Page(report.write_report(journal))


def check(mean, interval, met):
    return LimitCheck("wait <= 8", "wait", 8, 1, mean, interval, met, max(0, mean - 8))


def finalist(x, mean, ahead, limit):
    return Finalist({"x": x}, mean, (mean - 9, mean + 9), 10, {}, (limit,), ahead)


def test_what_decides_comes_first_and_the_tree_last(limited):
    page = page_of(limited[0])
    assert page.headings == [
        "The corner shop",
        "Best design",
        "The finalists",
        "Outputs against each other",
        "Which variables matter",
        "Each variable among the good designs",
        "What was asked",
        "The run",
        "Where the replications went",
        "How the search moved",
    ]
    # Four more staff and the music cost 43, whatever the seed.
    assert page.charts[0].startswith("The gain on today's design: 43")
    assert page.charts[1:4] == [
        "Queueing at most 8 min: met",
        "Could a finalist be better than the answer?",
        "Daily cost against Queueing",
    ]
    assert page.charts[-1] == "Path through the partition tree"
    assert "<title>The corner shop: nestopt report</title>" in page.source


def test_the_question_is_on_the_page(limited):
    text = page_of(limited[0]).text
    for words in (
        "Minimize cost (Daily cost). A difference under 2 EUR does not matter.",
        "Limit wait <= 8 (Queueing), with a tolerance of 0.3 min",
        "Today's design staff=12, music=on",
        "staff 1 to 30 music one of 'on', 'off' wages derived: 10 * staff",
        "Constraint staff <= 28 or music == 'on'",
        "estimate of the search's model, and is not certified",
        "staff 8 no room 1 to 30",
    ):
        assert words in text


def test_new_words_reach_the_page_of_a_finished_run(limited, tmp_path, ax):
    path = shutil.copy(limited[0], tmp_path / "spring.db")
    nestopt.minimize_sync(shop.shop, shop.SPACE, journal=path, **shop.LIMITED, units={"cost": "$"})
    page = page_of(path)
    assert page.headings[0] == "spring"
    assert "Its cost averaged" in page.text
    assert "EUR" not in page.text
    assert report.plot_progress(path, ax=ax).get_ylabel() == r"cost (\$)"


def test_a_certificate_and_its_chart_agree(limited, ax):
    path, result = limited
    report.plot_finalists(path, ax=ax)
    assert {x for x, _ in line(ax, "the indifference, 2")} == {2}
    ends = [x for drawn in ax.lines[2:] for x in drawn.get_xdata() if not math.isnan(x)]
    assert all(x <= 2 for x in ends + [x for x, _ in dots(ax, RIVAL)])
    cheaper = [row for row, item in enumerate(result.finalists) if item.theta["staff"] < 8]
    ruled_out = [c for c in ax.collections if c.get_label() == "ruled out by a limit"]
    assert set(cheaper) <= {row for found in ruled_out for _, row in found.get_offsets()}


def test_finalists_that_are_all_far_from_the_answer_are_on_the_scale(ax):
    finalists = (
        finalist(3, 10.0, 0.0, check(6, (5, 7), True)),
        finalist(1, -100.0, 120.0, check(9, (8.5, 9.5), False)),
        finalist(6, 460.0, -360.0, check(6, (5, 7), True)),
    )
    report.plot_finalists(toy.result(mean=10.0, finalists=finalists), ax=ax)
    assert dots(ax, "ruled out by a limit") == [[110, 1]]
    assert dots(ax, RIVAL) == [[-450, 2]]


def test_without_an_indifference_the_figures_are_rounded_by_their_interval(keep):
    answer = Finalist({"x": 3}, 6902.845, (6895.416, 6910.713), 68, ahead=0.0)
    rival = Finalist({"x": 4}, 6904.321, (6896.1, 6912.4), 68, ahead=0.37)
    today = Baseline({"x": 8}, True, mean=7352.639, gain=449.794, interval=(444.344, 455.493))
    given = toy.result(
        mean=answer.mean,
        interval=answer.interval,
        finalists=(answer, rival),
        baseline=today,
        indifference=0.38,
    )
    assert "averaged 6902.845." in str(given)
    chosen = replace(given, indifference_chosen=True)
    page = page_of(keep(result=chosen)).text
    for text in str(chosen), page:
        for words in "averaged 6903.", "6895 to 6911", "better by 450", "6896 to 6912":
            assert words in text
        assert "6902.8" not in text
        assert "449.7" not in text
    assert "at most 0.370 better" in page


def test_each_kind_of_finalist_is_told_apart(keep, ax):
    finalists = (
        finalist(3, 10.0, 0.0, check(6, (5, 7), True)),
        finalist(1, 8.0, 2.5, check(9, (8.5, 9.5), False)),
        # It meets the limit, but is shown to lack the tolerance to spare.
        finalist(2, 9.0, 1.5, check(7.5, (7.2, 7.8), True)),
        finalist(4, 10.25, 0.4, check(6, (3, 9), None)),
        finalist(5, 11.0, None, check(6, (-math.inf, math.inf), None)),
        finalist(6, 900.0, -800.0, check(6, (5, 7), True)),
    )
    result = toy.result(mean=10.0, finalists=finalists)
    report.plot_finalists(result, ax=ax)
    assert dots(ax, "ruled out by a limit") == [[2, 1], [1, 2]]
    assert dots(ax, "a rival with no bound yet") == [[-1, 4]]
    assert dots(ax, RIVAL) == [[-0.25, 3], [ax.get_xlim()[0], 5]]
    assert ax.get_xlim()[0] > -5
    assert ax.get_yticklabels()[5].get_text() == "6. x=6, off the scale"
    text = page_of(keep(result=result, **LIMIT)).text
    assert text.count("does not count ") == 2
    for words in "at most 0.400 better", "no bound yet", "at least 800 worse", "missed by 1.00":
        assert words in text


def test_of_many_finalists_the_one_that_sets_the_margin_is_drawn(ax):
    others = [Finalist({"x": x}, x, (0, 99), 10, ahead=3.0 if x == 40 else 0.1) for x in range(41)]
    report.plot_finalists(toy.result(best={"x": 0}, mean=0, finalists=tuple(others)), ax=ax)
    assert ax.get_yticklabels()[-1].get_text().startswith("41. x=40")
    assert 3.0 in ax.lines[-1].get_xdata()


@pytest.mark.parametrize(("text", "band"), [("wait <= 8", (7, 8)), ("8 <= wait", (8, 9))])
def test_the_tolerance_lies_on_the_allowed_side(text, band):
    own = finalist(3, 1, 0, replace(check(8, (6, 10), None), text=text))
    [chart] = limit_charts(toy.result(finalists=(own,)))
    shade, bound, interval, _ = chart.marks
    assert shade.sides[0][:2] == band
    assert (bound.strokes[0][0][0], interval.strokes[0]) == (8, [(6, 0), (10, 0)])


def test_a_range_that_looks_safe_but_is_not_settled_is_explained():
    for met in None, True:
        [chart] = limit_charts(toy.result(finalists=(finalist(3, 1, 0, check(6, (5, 7), met)),)))
        assert ("looks safe" in chart.note) == (met is None)


@pytest.mark.parametrize(
    ("figures", "words"),
    [
        ({"mean": 5.0, "gain": 1.0, "interval": (0.5, 1.5)}, "today's design 1 (20.0%) better"),
        ({"mean": 5.0, "gain": 1.0, "interval": (-0.5, 2.5)}, "today's design no clear gain"),
        ({"mean": 5.0, "gain": 1.0}, "today's design no clear gain"),
        ({"mean": 0.0, "gain": -1.0, "interval": (-1.0, -1.0)}, "today's design 1 worse"),
        (
            {"mean": 4.0, "gain": -1.0, "interval": (-1, -1), "limits": (check(9, (7, 11), None),)},
            "today's design, which seems to break a limit 1 (25.0%) worse",
        ),
        ({"failure": "It broke"}, "could not be compared. It broke."),
        ({}, "was not compared"),
    ],
)
def test_no_more_gain_is_claimed_than_its_interval_allows(keep, figures, words):
    result = toy.result(baseline=Baseline({"x": 200}, False, **figures))
    assert words in page_of(keep(toy.pairs(9), result=result)).text


@pytest.mark.parametrize(("high", "words"), [(7, "met"), (9, "probably met, but not settled")])
def test_todays_verdict_agrees_with_the_range_above_it(keep, high, words):
    today = Baseline({"x": 9}, True, 20.0, 10.0, (9, 11), 30, {}, (check(6, (5, high), None),))
    answer = finalist(3, 10.0, 0.0, check(4, (3, 5), True))
    result = toy.result(mean=10.0, finalists=(answer,), baseline=today)
    assert f"5.00 to {high}.00 {words} 30" in page_of(keep(result=result, **LIMIT)).text


def test_runs_that_differ_in_their_goal_say_so(keep):
    assert "Goal" not in page_of(keep(toy.pairs(3), **LIMIT)).texts
    texts = page_of(keep(toy.pairs(3), limits=[["wait <= 9", 2.0]])).texts
    for limit in "wait <= 8 (tolerance 1)", "wait <= 9 (tolerance 2)":
        assert f"minimize value; {limit}" in texts


def test_a_variable_on_a_log_scale_is_drawn_on_one():
    values = [0.04, 0.1, 0.2, 0.3]
    axis, _ = _place(values, 4, repr(nestopt.Real(0.001, 1, log=True)), range(4))
    assert axis.log
    assert [text for _, text in ticks(axis, 5)] == ["0.05", "0.1", "0.2"]
    assert not _place(values, 4, repr(nestopt.Real(0.001, 1)), range(4))[0].log


def test_leeway(keep):
    best = {"x": 3, "rate": 0.5, "rule": "a", "tied": 1, "log": 1.0, "order": [0] * 9}
    leeway = (
        Leeway("x", 0.1, (1, 12345678), True),
        Leeway("rate", 7.0, (0.41234567, 0.625), True),
        Leeway("rule", 2.0, ("a", "b", "c"), False),
        Leeway("log", 0.0, (0.000123456789, 5.4321987), True),
        Leeway("order", 0.0, tuple([n] * 9 for n in range(7)), False),
        Leeway("tied", None, (1, 1), True),
    )
    text = page_of(keep(result=toy.result(best=best, leeway=leeway))).text
    assert "rate 0.5 from 0.41 to 0.625 rule a to b or c x 3 from 1 to 12345678" in text
    for words in "tied 1 not by itself", "from 0.00012 to 5.4 ", "to 6 others, such as 1, 1, 1":
        assert words in text


def test_with_limits_the_good_designs_are_near_the_answer_and_not_the_cheapest(keep, ax):
    asked = [({"x": x}, 1) for x in range(1, 201)]
    journal = keep(
        asked,
        lambda theta, _: {"value": theta["x"], "wait": 108 - theta["x"]},
        [toy.iteration(0, best={"x": 100}, mean=100.0)],
        **LIMIT,
    )
    report.plot_variable(journal, "x", ax=ax)
    assert 40 < ax.get_xlim()[0] < 90
    assert 110 < ax.get_xlim()[1] < 160
    assert [x for x, _ in dots(ax, "seems to break a limit")] == list(range(1, 100))
    assert dots(ax, "best so far") == [[100, 100]]
    page = page_of(journal)
    assert "Limit wait <= 8: seems met so far, at 8.00." in page.text
    assert "objective against wait" in page.charts


def test_any_two_outputs(limited, ax):
    path, result = limited
    report.plot_outputs(path, "objective", "wait", ax=ax)
    means = pd.DataFrame(result.table()).groupby(["staff", "music"])[["cost", "wait"]].mean()
    for label, own in ("a design", means.wait <= 8), ("seems to break a limit", means.wait > 8):
        drawn, expected = sorted(dots(ax, label)), sorted(means[own].to_numpy().tolist())
        assert drawn == [pytest.approx(place) for place in expected]
    assert dots(ax, "the answer") == [[result.mean, result.limits[0].mean]]
    assert {y for _, y in line(ax, "the limit")} == {8}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Daily cost (EUR)", "Queueing (min)")
    with pytest.raises(
        ArgumentError, match="y must be 'cost' or 'wait' or 'objective', not 'mood'"
    ):
        report.plot_outputs(path, "cost", "mood", ax=ax)


def test_further_pairs_of_outputs_are_folded_away(keep):
    journal = keep(toy.pairs(20), lambda _, seed: dict.fromkeys(["value", *"abc"], seed))
    page = page_of(journal)
    shown, folded = page.source.split("<summary>More pairs (4)")
    assert "objective against b" in shown
    assert "b against c" in folded


@pytest.fixture
def front(tmp_path):
    """A journal in which more x buys more speed, its front, and a way to store that."""

    def estimates(x):
        return {"x": Estimate(x, (x, x)), "speed": Estimate(2 * x, (2 * x - 1, 2 * x + 1))}

    finalists = tuple(Finalist({"x": x}, x, (x, x), 10, estimates(x)) for x in (1, 3, 5, 2))
    fields = vars(toy.result(best={"x": 1}, mean=1.0, objective="x", finalists=finalists))
    today = Baseline({"x": 4}, True, 4.0, outputs=estimates(4))
    objectives = Objective("x", "minimize", 0.5), Objective("speed", "maximize", 1.0)
    result = Front(**fields | {"baseline": today}, objectives=objectives, size=3)

    async def write(finished):
        model = toy.Model(lambda theta, _: {"speed": 2 * theta["x"]})
        async with toy.opened(tmp_path / "front.db", model, **FRONT) as journal:
            await toy.ask(journal, toy.pairs(14))
            if finished:
                journal.record_result(result)
        return tmp_path / "front.db"

    return result, lambda finished: anyio.run(write, finished)


def test_a_front(front, ax):
    result, write = front
    page = page_of(journal := write(finished=True))
    assert page.headings[1] == "3 designs for the trade-off between x and speed"
    assert "2 x=3 3 6.00 5.00 to 7.00 3 x=5" in page.text
    assert "x=4 today's design 4 8.00 7.00 to 9.00" in page.text
    assert "Better is higher and further left." in page.text
    assert not {"Best value against replications", "Which variables matter"} & set(page.texts)
    report.plot_outputs(journal, "x", "speed", ax=ax)
    assert dots(ax, "a design") == [[x % 7, 2 * (x % 7)] for x in range(1, 8)]
    for source in journal, result:
        ax.clear()
        report.plot_finalists(source, ax=ax)
        assert dots(ax, "the designs to choose among") == [[1, 2], [3, 6], [5, 10]]
        assert (dots(ax, "today's design"), dots(ax, "other finalists")) == ([[4, 8]], [[2, 4]])
        assert [text.get_text() for text in ax.texts] == ["today", "1", "2", "3"]
    report.export(journal, stream := io.StringIO(), table="finalists")
    table = pd.read_csv(io.StringIO(stream.getvalue()))
    assert table[["x", "on_front", "speed.high"]].to_numpy().tolist() == [
        [1, True, 3],
        [3, True, 7],
        [5, True, 11],
        [2, False, 5],
    ]


def test_an_unfinished_front_names_no_best_design(front):
    page = page_of(front[1](finished=False))
    assert page.headings[1] == "No designs to choose among yet"
    assert page.charts[0] == "speed against x"


def test_a_front_with_a_limit(front):
    result, checks = front[0], [check(6, (5, 7), True), check(9, (7, 11), None)]
    designs = [replace(d, limits=(c,)) for d, c in zip(result.designs, checks, strict=False)]
    [chart] = limit_charts(replace(result, finalists=tuple(designs), size=2, baseline=None))
    places = {mark.label: mark.places for mark in chart.legend if hasattr(mark, "places")}
    assert places == {"met": [(1, 6)], "seems missed": [(2, 9)]}


def test_names_labels_and_units_stay_text(limited, tmp_path, ax):
    text = "<script>$\\x$</script>"
    words = {"name": text} | {key: {"objective": text, "wait": text} for key in ("labels", "units")}
    path = shutil.copy(limited[0], tmp_path / "<b>.db")
    nestopt.minimize_sync(shop.shop, shop.SPACE, journal=path, **shop.LIMITED, **words)
    page = page_of(path)
    assert not {"script", "b"} & page.tags
    assert page.texts.count(text) >= 1
    report.plot_outputs(path, "wait", "cost", ax=ax).figure.savefig(io.BytesIO(), format="svg")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/journal/data").glob("format-1*.db")), ids=lambda path: path.stem
)
def test_format_1(path, tmp_path):
    page = page_of(shutil.copy(path, tmp_path / path.name))
    assert page.headings[0] == path.stem
    assert ("The finalists" in page.headings) == ("Provisional" not in page.text)
    assert "The designs allowed x 0 to" in page.text


def test_the_time_of_a_run_and_of_its_study_count_nothing_twice(tmp_path):
    async def run(seconds, stamps, **changes):
        async with toy.opened(path, **changes) as journal:
            await toy.ask(journal, toy.pairs(changes["budget"]))
            for index, elapsed in enumerate(stamps):
                journal.record_iteration(toy.iteration(index, elapsed=elapsed))
            if seconds:
                journal.record_clock(seconds, changes["budget"] == 9)

    def text_after(seconds, stamps, **changes):
        anyio.run(lambda: run(seconds, stamps, **changes))
        return page_of(path).text

    path = tmp_path / "run.db"
    # The final selection took 50 s after the last iteration.
    assert "Time of the run 0:02:30" in text_after(150, [40, 100], budget=3)
    # This one takes over those iterations, searches for 20 s more and is killed.
    text = text_after(0, [40, 100, 120], budget=6)
    assert "Time of the run 0:02:00 Time of all runs 0:02:50" in text
    # One is cut by its time limit after 30 s, and its successor goes on to 35 s.
    text_after(30, [], budget=9)
    assert "Time of the run 35.0 s Time of all runs 0:03:25" in text_after(35, [], budget=9)


@pytest.mark.parametrize(
    ("variable", "values", "when"),
    [
        (nestopt.Integer(-5, 50, 5), "-5 to 50 in steps of 5", None),
        (nestopt.Grid(0, 1, 0.25, when="a == 'b'"), "0 to 1 in steps of 0.25", "a == 'b'"),
        (nestopt.Real(1e-6, 1, log=True), "1e-06 to 1, any number, on a log scale", None),
        (nestopt.Choice([[1], "x]"], when="a > 1"), "one of [1], 'x]'", "a > 1"),
        (nestopt.Permutation([1, 2, 3]), "any order of 1, 2, 3", None),
    ],
)
def test_ranges_in_words(variable, values, when):
    assert read_declaration(repr(variable))[:2] == (values, when)


@pytest.mark.parametrize(
    "text",
    [
        "a + order <= 1e-3 or not band > -2",
        "floor > 1 and order > a or max(a, band) ** 2 >= 3",
        "not (a > 1) or order * (band - 1) != -a",
    ],
)
def test_a_constraint_reads_as_it_was_written(text):
    names = ["a", "order", "band", "floor"]
    space = nestopt.Space(dict.fromkeys(names, nestopt.Integer(0, 5)), constraints=[text])
    [stored] = space._describe()["constraints"]
    assert respaced(stored, names) == text
