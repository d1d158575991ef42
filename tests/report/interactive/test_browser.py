"""The page in a real browser. Every test also fails on an error or a refusal in its console."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect

import nestopt
from nestopt import report
from tests.cli.support import NESTOPT, Background, pasted, study, write
from tests.report import shop
from tests.report.interactive.browsing import CHROMIUM, chromium
from tests.support import require

pytestmark = pytest.mark.slow

PATIENCE_MILLISECONDS = 90_000
MARKUP = '<img src=x onerror="window.broken=1"></script><!--{a|b}&amp;'
# At two points, it waits for a file.
GATED_MODEL = """
import itertools, os, random, time

calls = itertools.count()
deadline = time.monotonic() + 200

def simulate(theta, seed):
    gate = {20: "further", 40: "to the end"}.get(next(calls))
    while gate and not os.path.exists(gate) and time.monotonic() < deadline:
        time.sleep(0.02)
    if theta["x"] == 9:
        raise ValueError("the queue overflowed")
    return (theta["x"] - 3) ** 2 + random.Random(seed).gauss(0, 0.1)
"""
CHART = "id => echarts.getInstanceByDom(document.getElementById(id))"


@pytest.fixture(scope="module")
def browser():
    require(CHROMIUM, "Chromium")
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Give a function that opens an address. The page gains a list of its `requests`."""
    errors = []

    def visit(address, **options):
        options = {"viewport": {"width": 1280, "height": 900}} | options
        page = stack.enter_context(closing(browser.new_context(**options))).new_page()
        page.set_default_timeout(PATIENCE_MILLISECONDS)
        page.requests = []
        page.on("request", lambda request: page.requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.goto(address)
        return page

    with ExitStack() as stack:
        yield visit
    # A test may stop its own server.
    assert [error for error in errors if "net::ERR_CONNECTION" not in error] == []


def page_of(folder, run, *arguments, **settings):
    """Run a study, and give its result and the address of its file."""
    # Playwright has an event loop in this thread.
    with ThreadPoolExecutor() as thread:
        result = thread.submit(run, *arguments, journal=folder / "run.db", **settings).result()
    page = report.write_report(folder / "run.db", interactive=True)
    return result, page.as_uri()


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limited")
    return page_of(folder, nestopt.minimize_sync, shop.shop, shop.SPACE, **shop.LIMITED)


def cells(page, title):
    """Give the first line of each cell in a column of the table."""
    titles = page.locator("#designs th").all_text_contents()
    column = page.locator(f"#designs td:nth-child({titles.index(title) + 1})")
    return [text.split("\n")[0] for text in column.all_inner_texts()]


def wait_for_chart(page, chart, condition):
    """Bring a chart into view, and wait until a condition holds for its `series`."""
    page.locator(f"#{chart}").scroll_into_view_if_needed()
    series = f"({CHART})('{chart}').getOption()?.series"
    # Playwright's own waiting would evaluate text in the page, which its policy forbids.
    for _ in range(PATIENCE_MILLISECONDS // 50):
        if page.evaluate(f"(series => series?.length > 0 && ({condition}))({series})"):
            return
        page.wait_for_timeout(50)
    raise AssertionError(f"{condition} never held for {page.evaluate(series)}")


def wait_for_designs_in(page, chart, count):
    """Wait until a chart draws so many designs in colour."""
    roles = ["chosen", "today", "finalist", "plain", "breaking"]
    coloured = f"series.filter(s => {roles}.includes(s.id))"
    wait_for_chart(page, chart, f"{coloured}.flatMap(s => s.data).length === {count}")


def point_in(page, chart, values):
    """Give where on the screen a chart draws a pair of values."""
    x, y = page.evaluate(f"({CHART})('{chart}').convertToPixel({{gridIndex: 0}}, {values})")
    box = page.locator(f"#{chart}").bounding_box()
    return box["x"] + x, box["y"] + y


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def test_the_file_works_offline_and_asks_for_nothing(visit, limited):
    result, address = limited
    page = visit(address, offline=True)
    for sentence in str(result).splitlines()[1:4]:
        expect(page.locator("#answer")).to_contain_text(sentence)
    fresh = f"{result.finalists[0].replications} in final selection"
    expect(page.locator("#designs tbody tr").first).to_contain_text(fresh)
    total = len(result.table("designs"))
    expect(page.locator("#count")).to_have_text(f"{total} of {total} designs")
    for chart in "scatter", "parallel":
        wait_for_designs_in(page, chart, total)
    wait_for_chart(page, "histogram", "series.length === 2")
    assert page.requests == [address]


def test_a_filter_narrows_the_table_and_both_charts(visit, limited):
    _, address = limited
    page = visit(address)
    page.get_by_label("Filter by").select_option(label="staff")
    page.get_by_label("From", exact=True).fill("7")
    page.get_by_label("To", exact=True).fill("9")
    page.get_by_label("Filter by").select_option(label="music")
    page.locator("#filter-name").select_option(label="off")
    expect(page.locator("#count")).to_have_text(re.compile("^3 of"))
    page.get_by_role("button", name="staff", exact=True).click()
    assert cells(page, "staff") == ["7", "8", "9"]
    assert cells(page, "music") == ["off"] * 3
    page.get_by_role("button", name="staff").filter(has_text=re.compile("^staff$")).click()
    assert cells(page, "staff") == ["9", "8", "7"]
    for chart in "scatter", "parallel":
        wait_for_designs_in(page, chart, 3)

    page.get_by_role("button", name="Remove the filter: music").click()
    page.get_by_role("button", name="Remove the filter: staff").click()
    page.get_by_label("Search").fill("today")
    expect(page.locator("#count")).to_have_text(re.compile("^1 of"))
    assert cells(page, "staff") == ["12"]


def test_a_stretch_of_a_parallel_axis_filters_the_table(visit, limited):
    page = visit(limited[1])
    wait_for_chart(page, "parallel", "true")
    box = page.locator("#parallel").bounding_box()
    system = f"({CHART})('parallel').getModel().getComponent('parallel').coordinateSystem"
    # The third axis is that of the staff.
    ends = [page.evaluate(f"{system}.dataToPoint({staff}, 'dim2')") for staff in (5.5, 9.5)]
    drag(page, *[(box["x"] + x, box["y"] + y) for x, y in ends])
    expect(page.locator("#chips")).to_contain_text("staff from 5.")
    assert {"7", "8", "9"} <= set(cells(page, "staff")) <= {"6", "7", "8", "9"}


def test_a_design_is_chosen_by_a_dot_or_by_the_keyboard(visit, limited):
    result, address = limited
    page = visit(address)
    title = page.locator("#chosen-title")
    expect(title).to_contain_text("staff=12, music=on")
    wait_for_chart(page, "histogram", "series.length === 2")
    # The two designs differ by 43 in cost, and the noise is 5.
    means = "series.map(s => s.data.reduce((sum, {value}) => sum + value[0] * value[1] / 100, 0))"
    wait_for_chart(page, "histogram", f"Math.abs({means}[0] - 123) < 5")
    wait_for_chart(page, "histogram", f"Math.abs({means}[1] - {result.mean}) < 5")

    page.get_by_label("Across").select_option(label="staff")
    page.locator("#scatter-y").select_option(label="wages")
    page.get_by_label("Close up").uncheck()
    farthest = max(design["staff"] for design in result.table("designs"))
    wait_for_chart(page, "scatter", f"series.some(s => s.data.some(d => d[1] === {10 * farthest}))")
    wait_for_chart(page, "scatter", f"({CHART})('scatter').getOption().xAxis[0].max === undefined")
    page.mouse.click(*point_in(page, "scatter", [farthest, 10 * farthest]))
    expect(title).to_contain_text(f"staff={farthest},")
    expect(page.locator("#beside")).to_contain_text("search estimate")
    expect(page.locator("#command")).to_contain_text(f"'staff': {farthest},")
    expect(page.locator("#designs tr:has(:checked)")).to_contain_text(str(10 * farthest))

    page.get_by_role("button", name="staff", exact=True).press("Enter")
    page.locator("#designs input").first.focus()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    staff, music = cells(page, "staff")[2], cells(page, "music")[2]
    expect(title).to_contain_text(f"staff={staff}, music={music}")
    expect(page.locator("#designs input").nth(2)).to_be_focused()


def test_it_fits_a_phone_and_follows_dark_mode(visit, limited):
    page = visit(limited[1], viewport={"width": 360, "height": 740})
    wait_for_chart(page, "histogram", "series[1].itemStyle.color === '#0c8a63'")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    figure = page.locator("#designs td.number").first.bounding_box()
    window = page.locator(".scroll:has(#designs)").bounding_box()
    assert figure["x"] + figure["width"] <= window["x"] + window["width"]
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(19, 23, 28)")
    wait_for_chart(page, "histogram", "series[1].itemStyle.color === '#3ecf9f'")


def test_a_chart_that_is_out_of_view_is_drawn_for_printing(visit, limited):
    page = visit(limited[1], viewport={"width": 1280, "height": 200})
    wait_for_chart(page, "scatter", "true")
    page.locator("h1").scroll_into_view_if_needed()
    expect(page.locator("#scatter")).not_to_be_in_viewport()
    page.locator("#scatter-x").evaluate("select => select.value = 'variable:staff'")
    page.locator("#scatter-x").dispatch_event("change")
    page.pdf()
    assert page.evaluate(f"({CHART})('scatter').getOption().xAxis[0].name") == "staff"


def test_a_close_up_stays_near_the_limit(visit, limited):
    result, address = limited
    assert min(design["staff"] for design in result.table("designs")) <= 2
    page = visit(address)
    page.get_by_label("Across").select_option(label="wait")
    wait_for_chart(page, "scatter", "true")
    # Two staff are cheap, and have a wait of 30.
    assert 8 < page.evaluate(f"({CHART})('scatter').getOption().xAxis[0].max") < 16


def test_the_limits_on_a_front_move_by_pointer_and_by_keyboard(visit, tmp_path):
    front, address = page_of(tmp_path, nestopt.trade_off_sync, shop.shop, shop.SPACE, **shop.TRADED)
    wages = sorted(design.theta["wages"] for design in front.designs)
    page = visit(address)
    count = page.locator("#front-count")
    expect(count).to_contain_text(f"{len(wages)} of the {len(wages)} ")

    wait_for_chart(page, "front-chart", "true")
    line = page.locator(".limit-line.upright").bounding_box()
    height = line["y"] + line["height"] / 2
    between, _ = point_in(page, "front-chart", [(wages[-2] + wages[-1]) / 2, 5])
    drag(page, (line["x"], height), (between, height))
    expect(count).to_contain_text(f"{len(wages) - 1} of the")
    assert max(map(int, cells(page, "wages"))) < wages[-1]

    slider = page.get_by_role("slider", name="wages")
    slider.press("Home")
    expect(count).to_contain_text("0 of the")
    slider.press("End")
    expect(count).to_contain_text(f"{len(wages)} of the")
    expect(page.locator("#chips")).to_be_hidden()


def test_text_that_holds_html_stays_text(visit, tmp_path):
    async def model(theta, seed):
        if theta["x"] == 0:
            raise nestopt.Infeasible(MARKUP)
        return {"value": theta["x"] + seed % 7 / 10, f"out {MARKUP}": theta["x"]}

    space = nestopt.Space({"x": nestopt.Integer(0, 2), MARKUP: nestopt.Choice([MARKUP, "b"])})
    _, address = page_of(
        tmp_path,
        nestopt.minimize_sync,
        model,
        space,
        scenarios={MARKUP: {"load": 1}, "calm": {"load": 2}},
        name=MARKUP,
        labels={"objective": MARKUP},
        indifference=1,
        budget=120,
        seed=1,
    )
    page = visit(address)
    expect(page.locator("h1")).to_have_text(MARKUP)
    for part in "answer", "failures", "scenarios", "designs", "chosen-title", "by-scenario-table":
        expect(page.locator(f"#{part}")).to_contain_text(MARKUP)
    page.locator("#outcomes-scenario").select_option(label="calm")

    wait_for_chart(page, "scatter", "true")
    answer = page.evaluate(f"({CHART})('scatter').getOption().series.at(-2).data[0]")
    page.mouse.move(*point_in(page, "scatter", answer[:2]))
    expect(page.locator("#scatter .tooltip")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0
    assert page.requests == [address]


def test_a_live_run_is_followed_from_before_its_start_to_its_end(visit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("model.py", GATED_MODEL)
    study(top='indifference = 0.5\nbudget = 150\nseed = 1\non_failure = "infeasible"')
    with ExitStack() as stack:
        server = Background(["watch", "study.toml"])
        stack.callback(server.end)
        address = server.process.stdout.readline().strip()
        page = visit(address)
        expect(page.locator("#notice")).to_contain_text("There is no journal at study.db yet")

        run = Background(["run", "study.toml"], stderr=subprocess.DEVNULL)
        stack.callback(run.end)
        expect(page.locator("#progress")).to_contain_text(re.compile(r"[1-9]\d* of 150"))
        write("further", "")
        expect(page.locator("#answer")).to_contain_text("The run is still going.")
        expect(page.locator("#answer")).to_contain_text("Best design so far")
        for words in "Running", "left if the whole budget is used", "1 of 1 busy":
            expect(page.locator("#progress")).to_contain_text(words)
        assert set(cells(page, "Figures from")) <= {"search estimate", "–"}
        expect(page.locator("#command-note")).to_contain_text("Once the run has ended")
        expect(page.locator("#histogram-legend")).to_contain_text("best so far")
        page.get_by_label("Filter by").select_option(label="x")
        page.get_by_label("To", exact=True).fill("3")
        page.set_viewport_size({"width": 1280, "height": 200})
        page.evaluate("scrollTo(0, 0)")

        write("to the end", "")
        expect(page.locator("#answer")).to_contain_text("Certified")
        expect(page.locator("#progress")).to_contain_text("Finished")
        expect(page.locator("#failures")).to_contain_text("the queue overflowed")
        assert run.finish()[0] == 0
        # The histogram has followed the run, though it is far out of view.
        count = cells(page, "Replications")[0]
        expect(page.locator("#histogram-legend")).to_contain_text(f"answer: {count} replications")
        # What a person has set outlasts the updates.
        expect(page.get_by_label("To", exact=True)).to_be_focused()
        assert cells(page, "x")[0] == max(cells(page, "x")) == "3"
        page.get_by_label("Choose x=2").check()
        command = "nestopt compare study.toml --at x=2 --replications 30"
        expect(page.locator("#command")).to_have_text(command)
        subprocess.run([*NESTOPT, *pasted(command)[1:]], check=True, capture_output=True)
        expect(page.locator("#comparisons")).to_contain_text("x=2")
        assert all(url.startswith(address.partition("?")[0]) for url in page.requests)

        server.end()
        expect(page.locator("#notice")).to_contain_text("no longer up to date")
