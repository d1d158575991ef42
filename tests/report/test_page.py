import random
import re
import subprocess
import sys

import anyio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nestopt.journal import count_replications
from nestopt.records import Finalist
from nestopt.report import svg, write_report
from nestopt.report.chart import Axis, span
from tests.journal import toy
from tests.report.pages import Page


def test_a_finished_run(finished):
    assert write_report(finished) == finished.with_name("run.html")
    page = Page(finished.with_name("run.html"))
    assert page.charts == [
        "Could a finalist be better than the answer?",
        "objective against cost",
        "x",
        "Best value against replications",
        "Replications on good and bad designs",
        "The most replicated designs",
        "Depth at each iteration",
        "Path through the partition tree",
    ]
    # x=3 ran with the seeds 3, 10 … 66, and its cost is its seed.
    for words in "within 0.5 of the best", "Backtracks: 2", "cost 34.5", "10 failed", "too wide":
        assert words in page.text
    assert "ZeroDivisionError: division by zero" in page.text


def test_the_page_runs_and_fetches_nothing(finished):
    page = Page(write_report(finished))
    assert not page.tags & {"script", "link", "img", "iframe", "object"}
    assert not page.attributes & {"src", "href", "style"}
    assert not re.search(r"url\(|@import|https?:", page.source)


def test_text_stays_text(with_text):
    text = "</title></svg><script>alert(1)</script>\"' onload=x &lt;"
    page = Page(write_report(with_text(text)))
    assert "script" not in page.tags
    assert "onload" not in page.attributes
    assert page.texts.count(text) >= 5


def test_text_that_is_not_unicode(with_text):
    assert "caf\\udce9" in Page(write_report(with_text("caf\udce9"))).text


def test_during_a_run(tmp_path):
    path = tmp_path / "run.db"

    async def main():
        async with toy.opened(path) as journal:
            assert "No replication has finished yet" in Page(write_report(path)).text
            journal.record_iteration(toy.iteration(0))
            await toy.ask(journal, toy.pairs(40))
            while count_replications(path) < 40:  # noqa: ASYNC110 (the writer is a thread)
                await anyio.sleep(0.02)
            return Page(write_report(path))

    page = anyio.run(main)
    assert "Best design so far Provisional x 3" in page.text
    assert "Best value against replications" in page.charts


def test_the_latest_run_is_shown(finished, keep):
    keep(toy.pairs(4), result=toy.result(best={"x": 1}, certified=False), budget=99)
    text = Page(write_report(finished)).text
    assert "Best design Not certified x 1" in text
    assert "all 70 replications of the journal's 2 runs" in text


def test_a_run_in_which_everything_failed(keep):
    page = Page(write_report(keep(toy.pairs(90), lambda _, seed: f"garbage {seed}")))
    assert "No replication has given a value yet" in page.text
    assert "Other reasons 70 failed" in page.text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values", [[0.0], [7.0, 7.0], [1e-320, 0.0], [1e308, -1e308], [1e15, 1e15 + 1], [1e-9, 1e30]]
)
def test_extreme_values_and_every_kind_of_variable(keep, values):
    kinds = {"flag": [True, False], "mixed": [None, "a"], "log": [1e-12, 1e3], "list": [[], [[1]]]}
    asked = [({name: kinds[name][s % 2] for name in kinds}, s) for s in range(len(values))]
    best, unknown = asked[0][0], (float("-inf"), float("inf"))
    records = [toy.iteration(index, mean=value, best=best) for index, value in enumerate(values)]
    finalists = (Finalist(best, values[0], unknown, 1),)
    result = toy.result(records, best=best, mean=values[0], interval=unknown, finalists=finalists)
    page = Page(write_report(keep(asked, lambda _, seed: values[seed], records, result)))
    assert page.charts[:4] == list(kinds)


@pytest.mark.slow
def test_the_page_stays_small_for_a_big_run(keep):
    pick = random.Random(1)
    paths = [tuple(pick.choices((0, 1), k=pick.randrange(20))) for _ in range(5000)]
    records = [toy.iteration(i, path=path, mean=pick.random()) for i, path in enumerate(paths)]
    asked = [({"x": seed}, seed) for seed in range(20_000)]
    page = Page(write_report(keep(asked, lambda _, seed: seed, records)))
    assert len(page.source) < 300_000
    assert "Of 20,000 designs" in page.text


def test_it_needs_no_matplotlib(finished):
    code = (
        "import sys; sys.modules['matplotlib'] = None; import nestopt.report as report;"
        "report.write_report(sys.argv[1]); report.plot_progress(sys.argv[1])"
    )
    ran = subprocess.run([sys.executable, "-c", code, finished], capture_output=True, text=True)
    assert finished.with_suffix(".html").exists()
    assert 'NestoptError: Plots need matplotlib. Install it, or nestopt\'s "plot"' in ran.stderr


@given(st.floats(allow_nan=False), st.floats(allow_nan=False))
def test_ticks_say_their_own_value_and_differ(a, b):
    low, high = span((a, b))
    ticks = svg.ticks(Axis("", low, high), 5)
    assert 2 <= len({text for _, text in ticks}) == len(ticks) <= 8
    for value, text in ticks:
        said = float(text.replace("−", "-").replace(",", ""))
        assert abs(said - value) <= 0.01 * (high - low)
