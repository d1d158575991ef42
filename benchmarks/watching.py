"""How soon the page of a large study is usable, and what watching costs a run.

python -m benchmarks.watching [opening | slowing] [--replications N] [--rounds N]

Both parts use the real command and a real Chromium. Beside each wall time stand processor times,
which other work on the machine changes far less.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import anyio
import psutil
from playwright.sync_api import expect

import nestopt
from benchmarks import journal as journal_benchmark
from nestopt.journal import count_replications
from nestopt.report import write_report
from tests.report.interactive.browsing import chromium

PATIENCE_MILLISECONDS = 120_000
#: For each study, the greatest value of its five variables, and the goal of its last run.
STUDIES = {
    "one mean": (999, None),
    "a limit": (999, {"objective": "cost", "limits": [nestopt.Limit("wait <= 3", tolerance=1)]}),
    "a percentile": (4, {"objective": "quantile(cost, 0.9)"}),
}


class Times(NamedTuple):
    """Seconds: on the wall clock, and of the processor in the server and in the browser."""

    wall: float
    server: float
    browser: float


async def clinic(theta, seed):
    noise = random.Random(f"{theta}{seed}")
    size = sum(theta.values())
    return {
        "value": size / 100 + noise.gauss(0, 5),
        "cost": size + noise.gauss(0, 9),
        "wait": 5000 / (size + 100) + noise.random(),
        "lost": noise.randrange(9),
    }


def make_journal(path, replications, top, goal):
    """Fill a journal under NPRinott, which tries the most designs, and then give it its goal."""
    space = nestopt.Space({name: nestopt.Integer(0, top) for name in "abcde"})
    run = partial(nestopt.minimize_sync, clinic, space, journal=path)
    seed = 0
    while (missing := replications - count_replications(path)) > 0:
        seed += 1
        budget = max(missing, 2000)
        run(
            method=journal_benchmark.RINOTT,
            indifference=2,
            confidence=None,
            budget=budget,
            seed=seed,
        )
    if goal:
        run(indifference=20, budget=300, seed=0, **goal)


def processor_seconds(processes):
    total = 0.0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:2])
    return total


def browser_seconds():
    children = psutil.Process().children(recursive=True)
    return processor_seconds(child for child in children if is_chromium(child))


def is_chromium(process):
    with suppress(psutil.NoSuchProcess):
        return "chrom" in process.name()
    return False


@contextmanager
def serving(journal):
    """Run `nestopt watch`, and give its address and its process."""
    command = [sys.executable, "-m", "nestopt", "watch", str(journal)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield server.stdout.readline().decode().strip(), [psutil.Process(server.pid)]
        finally:
            server.kill()


@contextmanager
def stopwatch(servers):
    """Give a list, which holds the `Times` of the block once that has ended."""

    def now():
        return time.perf_counter(), processor_seconds(servers), browser_seconds()

    measured = []
    before = now()
    yield measured
    measured.append(Times(*(end - start for start, end in zip(before, now(), strict=True))))


def open_page(browser, address, servers):
    """Time a page until its three charts are drawn, and its table has followed a filter."""
    with closing(browser.new_page()) as page:
        with stopwatch(servers) as measured:
            page.goto(address)
            for chart in "scatter", "parallel", "histogram":
                page.locator(f"#{chart} canvas").first.wait_for(timeout=PATIENCE_MILLISECONDS)
            page.locator("#search").fill("the answer")
            page.locator("#count", has_text="1 of").wait_for()
        return measured[0]


def medians(measurements):
    return Times(*map(median, zip(*measurements, strict=True)))


def print_opening(folder, replications, rounds):
    paths = {name: folder / f"{number}.db" for number, name in enumerate(STUDIES)}
    for name, path in paths.items():
        make_journal(path, replications, *STUDIES[name])
    print("| goal | replications | live page | processor: server, browser ", end="")
    print("| file | processor: browser | its size |\n|---|--:|--:|--:|--:|--:|--:|")
    with chromium() as browser:
        for name, path in paths.items():
            file = write_report(path, interactive=True)
            live = []
            for _ in range(rounds):
                with serving(path) as (address, servers):
                    live.append(open_page(browser, address, servers))
            served = medians(live)
            offline = medians(open_page(browser, file.as_uri(), []) for _ in range(rounds))
            print(
                f"| {name} | {count_replications(path):,} | {served.wall:.1f} s "
                f"| {served.server:.1f} s, {served.browser:.1f} s | {offline.wall:.1f} s "
                f"| {offline.browser:.1f} s | {file.stat().st_size / 1e6:.1f} MB |",
                flush=True,
            )


def timed_run(path, replications, work):
    """Run the study of the journal's benchmark. Playwright has an event loop in this thread."""
    model = partial(journal_benchmark.model, work=work)
    with ThreadPoolExecutor() as thread:
        return thread.submit(
            anyio.run, journal_benchmark.search, model, replications, path
        ).result()


def watched_run(browser, path, replications, work):
    """Do the same with the page open and its charts in view, and give the watcher's times too."""
    with serving(path) as (address, servers), closing(browser.new_page()) as page:
        page.set_viewport_size({"width": 1280, "height": 1600})
        page.goto(address)
        expect(page.locator("#notice")).to_contain_text("yet", timeout=PATIENCE_MILLISECONDS)
        with stopwatch(servers) as measured:
            timed = timed_run(path, replications, work)
        expect(page.locator("#progress")).to_contain_text("Finished", timeout=PATIENCE_MILLISECONDS)
    return timed, measured[0]


def print_slowing(folder, replications, rounds):
    work = journal_benchmark.calibrate()
    timed_run(None, replications // 20, work)
    print("| round | unwatched | watched | change | change in the run's processor time ", end="")
    print("| processor: server, browser |\n|---|--:|--:|--:|--:|--:|")
    changes = []
    with chromium() as browser:
        for number in range(rounds):
            # Taking turns to go first cancels a drift in the machine's speed.
            if number % 2:
                alone = timed_run(folder / f"alone-{number}.db", replications, work)
            watched, cost = watched_run(browser, folder / f"seen-{number}.db", replications, work)
            if not number % 2:
                alone = timed_run(folder / f"alone-{number}.db", replications, work)
            assert watched.result == alone.result
            change = watched.seconds / alone.seconds - 1, watched.processor / alone.processor - 1
            changes.append(change)
            print(
                f"| {number + 1} | {alone.seconds:.1f} s | {watched.seconds:.1f} s "
                f"| {change[0]:+.1%} | {change[1]:+.1%} "
                f"| {cost.server:.2f} s, {cost.browser:.2f} s |",
                flush=True,
            )
    wall, processor = map(median, zip(*changes, strict=True))
    print(f"| median | | | {wall:+.1%} | {processor:+.1%} | |")


def main():
    parts = {"opening": print_opening, "slowing": print_slowing}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--replications", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in [options.part] if options.part else parts:
            parts[name](Path(folder), options.replications, options.rounds)
            print(f"Load average: {psutil.getloadavg()[0]:.1f}\n")


if __name__ == "__main__":
    main()
