"""The benchmark of a night: its clock, its accounts and its tables, and small versions of it."""

import statistics
import subprocess
import sys
import time
from dataclasses import replace

import anyio
import pytest

from benchmarks.night import honesty, ours, peers, results, run, tables
from benchmarks.night.night import Night
from benchmarks.night.problems import GROUPS, PROBLEMS
from benchmarks.night.solvers import measure, variant
from nestopt.search.concurrency import off_loop
from tests.simulated_clock import run_simulated
from tests.support import ROOT

BOWL = PROBLEMS["bowl"]


def test_waiting_moves_the_simulated_clock_and_computing_does_not():
    async def main():
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(anyio.sleep, 3600)
            await off_loop(time.sleep, 0.05)
            computed = anyio.current_time()
        return computed, anyio.current_time(), time.perf_counter()

    assert run_simulated(main) == (0, 3600, 3600)
    assert time.perf_counter() != 3600


def test_a_replication_that_is_withdrawn_is_busy_time_and_not_useful_time():
    workers = ours.SleepingWorkers(lambda theta, seed: 0, lambda theta, seed: seed, workers=2)

    async def main():
        async with workers:
            with anyio.move_on_after(50):
                await workers.evaluate([{}] * 3, [10, 100, 20])

    run_simulated(main)
    usage = workers.usage
    assert (usage.replications, usage.busy_seconds, usage.useful_seconds) == (2, 80, 30)


def test_run_times_have_their_mean_and_the_best_design_is_three_times_as_slow():
    even = Night(BOWL, 16)
    uneven = replace(even, timing="slow-good")
    times = [even.run_time(BOWL.best, seed) for seed in range(4000)]
    assert statistics.mean(times) == pytest.approx(60, rel=0.05)
    assert uneven.run_time(BOWL.best, 0) == pytest.approx(3 * times[0])
    worst = dict.fromkeys(BOWL.best, 50)
    assert uneven.run_time(worst, 0) == even.run_time(worst, 0)


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=list(PROBLEMS))
def test_no_design_nearby_or_at_random_beats_the_optimum(problem):
    assert problem.best in problem.space
    designs = problem.space.sample(100, seed=0)
    for other in designs[:20]:
        designs += [problem.best | {name: value} for name, value in other.items()]
    assert min(problem.gap(theta) for theta in designs if theta in problem.space) > -1e-9


def test_a_third_of_the_problems_are_held_out():
    assert 3 * len(GROUPS["held-out"]) == len(PROBLEMS)
    assert not set(GROUPS["held-out"]) & set(GROUPS["tuning"])


def test_a_night_is_repeatable_and_ends_in_time():
    first, again = (measure(Night(BOWL, 8, 10), seed=1) for _ in range(2))
    assert replace(first, cpu_ms=0) == replace(again, cpu_ms=0)
    assert 0 < first.useful <= first.busy <= 1
    assert first.overrun <= 0


def test_a_variant_changes_the_search():
    night = Night(BOWL, 16, 10)
    thrifty = measure(night, 1, "thrifty", variant(budget=40))
    assert thrifty.replications < measure(night, 1).replications


@pytest.mark.parametrize(
    ("peer", "package"), [(peers.AsyncCma, "cmaes"), (peers.LyingTpe, "optuna")]
)
def test_a_peer_never_idles_and_beats_a_random_design_tenfold(peer, package):
    pytest.importorskip(package)
    night = Night(PROBLEMS["valley"], 8, 20)
    answer = peers.solve(peer, night, seed=0)
    assert answer.usage.busy_seconds == pytest.approx(8 * night.seconds)
    typical = statistics.median(map(night.problem.gap, night.problem.space.sample(99, seed=0)))
    assert night.problem.gap(answer.best) < typical / 10


def saved(solver, workers, gap):
    return results.Run("bowl", "even", 20, workers, solver, 0, gap, 1, 1, 1, 0, 0, 0, 0, 0)


def test_a_cell_is_level_within_the_indifference_or_with_the_better_peer():
    gaps = {16: (5, 9, 4), 64: (3, 3, 8), 256: (0.9, 0.1, 2)}
    runs = [
        saved(solver, workers, gap)
        for workers, three in gaps.items()
        for solver, gap in zip(["nestopt", "cma", "tpe"], three, strict=True)
    ]
    table = tables.level_table(tables.matches(runs, "nestopt"))
    assert "| all | 0/1 = 0% | 1/1 = 100% | 1/1 = 100% | – | 2/3 = 67% |" in table


def test_the_overall_gap_takes_the_same_problems_at_every_number_of_workers():
    runs = [saved("nestopt", 16, 1), saved("nestopt", 64, 0)]
    runs += [replace(saved("nestopt", n, gap), problem="chain") for n, gap in [(16, 7), (64, 3)]]
    runs.append(replace(saved("nestopt", 16, 1000), problem="valley"))
    assert tables.overall_gaps(runs) == pytest.approx({16: 3, 64: 1})


def test_the_commands_save_a_night_once_and_tabulate_it(tmp_path, capsys):
    path = ["--results", str(tmp_path / "nights.csv")]
    cell = ["--problems=bowl", "--workers=16", "--lengths=5", "--timings=even", "--seeds=1"]
    run.main(cell + path)
    run.main(cell + path)
    assert capsys.readouterr().out.count("nestopt on bowl") == 1
    tables.main([*path, "--cells"])
    assert "| `bowl`, even, 5 |" in capsys.readouterr().out


def test_the_quick_replications_of_a_telling_night_are_a_biased_sample():
    night = honesty.TellingNight(honesty.NEAR_TIES, 32, timing="high-slow")
    best = night.problem.best
    quick = [seed for seed in range(400) if night.run_time(best, seed) < night.mean_seconds]
    assert statistics.mean(night.problem(best, seed) for seed in quick) < -0.5


def on_processes(victim):
    """Run a small night in a process of its own, which can safely fork, and give its figures."""
    flags = ["--workers=8", "--seconds=0.5", "--length=30", f"--kill={victim}"]
    command = [sys.executable, "-m", "benchmarks.night.processes", *flags]
    table = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    rows = [line.strip("| ").split(" | ") for line in table.strip().splitlines()[2:]]
    return {title: float(figure.replace(",", "")) for title, figure in rows}


@pytest.mark.slow
@pytest.mark.posix
def test_killed_workers_cost_no_design_and_their_replacements_get_work():
    figures = on_processes("workers")
    assert figures["workers that ran something"] == 10
    assert figures["set aside"] == 0
    assert 0 < figures["busy with replications that were stored"] <= figures["busy"] <= 1


@pytest.mark.slow
@pytest.mark.posix
def test_a_killed_optimizer_goes_on_from_all_that_its_journal_holds():
    figures = on_processes("optimizer")
    assert figures["reused"] == figures["in the journal at the kill"] > 0
    assert figures["of those, gone at the end"] == 0
    assert figures["of those, run again"] <= figures["replays, to check the model"]
