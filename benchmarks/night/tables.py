"""Print nestopt against the better peer, from the saved nights, as Markdown.

python -m benchmarks.night.tables --cells
"""

import argparse
import statistics
from collections import defaultdict
from functools import partial
from pathlib import Path

from benchmarks.night import results
from benchmarks.night.night import LENGTHS, TIMINGS, WORKERS
from benchmarks.night.problems import GROUPS, PROBLEMS
from benchmarks.night.run import numbers
from benchmarks.night.solvers import OURS, PEERS
from benchmarks.search.hits import parse_names

_LEGEND = """\
A cell is a problem, a timing, a length of night and a number of workers. Its gap is the median.
Level: the gap is at most 1, or no worse than the better peer's.
Overall gap: the geometric mean of 1 + gap over all runs in a cell and then over the cells, less 1.
It takes the cells that the solver has at every number of workers in its row."""


def _grouped(runs, key):
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return groups


def median_gaps(runs, solver):
    """Give a solver's median gap in each cell that it has."""
    cells = _grouped([run for run in runs if run.solver == solver], lambda run: run.cell)
    return {cell: statistics.median(run.gap for run in some) for cell, some in cells.items()}


def matches(runs, solver, peer_names=PEERS):
    """Give the solver's gap, the better peer's gap and that peer, in each cell that has both."""
    peers = {peer: median_gaps(runs, peer) for peer in peer_names}
    found = {}
    for cell, gap in median_gaps(runs, solver).items():
        if rivals := [(gaps[cell], peer) for peer, gaps in peers.items() if cell in gaps]:
            found[cell] = (gap, *min(rivals))
    return found


def is_level(gap, peer_gap):
    return gap <= max(1, peer_gap)


def overall_gaps(runs):
    """Give the overall gap of one solver's runs by the number of workers."""
    cells = _grouped(runs, lambda run: run.cell)
    sizes = {run.workers for run in runs}
    settings = {cell[:-1] for cell in cells}
    complete = [setting for setting in settings if all((*setting, n) in cells for n in sizes)]

    def factor(cell):
        return statistics.geometric_mean(1 + max(run.gap, 0) for run in cells[cell])

    return {
        workers: statistics.geometric_mean(factor((*setting, workers)) for setting in complete) - 1
        for workers in sizes
        if complete
    }


def _table(corner, rows, columns=WORKERS):
    """Lay out rows, each a title and a dict of texts by column. Empty rows are left out."""
    lines = [[corner, *map(str, columns)], ["---", *["--:"] * len(columns)]]
    for title, entries in rows:
        if entries:
            lines.append([title, *(entries.get(column, "–") for column in columns)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def level_table(found):
    def shares(cells):
        passed = defaultdict(list)
        for cell in cells:
            gap, peer_gap, _ = found[cell]
            for column in (cell[-1], "all"):
                passed[column].append(is_level(gap, peer_gap))
        return {
            column: f"{sum(some)}/{len(some)} = {statistics.mean(some):.0%}"
            for column, some in passed.items()
        }

    rows = [(group, shares(c for c in found if c[0] in names)) for group, names in GROUPS.items()]
    rows += [(timing, shares(c for c in found if c[1] == timing)) for timing in TIMINGS]
    rows += [(f"night of {n}", shares(c for c in found if c[2] == n)) for n in LENGTHS]
    return _table("cells level, by workers", rows, (*WORKERS, "all"))


def gap_table(runs, solvers):
    """Compare the first solver with the others, on the problems and timings that it has."""
    settings = {run.cell[:-1] for run in runs if run.solver == solvers[0]}
    relevant = [run for run in runs if run.cell[:-1] in settings]
    groups = _grouped(relevant, lambda run: (run.length, run.solver))
    rows = []
    for length in LENGTHS:
        for solver in solvers:
            gaps = overall_gaps(groups[length, solver])
            entries = {workers: f"{gap:.2f}" for workers, gap in gaps.items()}
            rows.append((f"night of {length}, {solver}", entries))
    return _table("overall gap, by workers", rows)


def _busy(runs):
    busy = statistics.mean(run.busy for run in runs)
    useful = statistics.mean(run.useful for run in runs)
    return f"{busy:.0%} ({useful:.0%})"


def _certified(runs):
    certified = [run for run in runs if run.certified]
    wrong = sum(not run.right for run in certified)
    return f"{len(certified)}/{len(runs)} ({wrong})"


def _cost(runs):
    return f"{statistics.mean(run.cpu_ms for run in runs):.1f}"


def figure_table(corner, runs, describe):
    rows = []
    groups = _grouped(runs, lambda run: (run.length, run.timing))
    for (length, timing), some in sorted(groups.items()):
        by_workers = _grouped(some, lambda run: run.workers)
        entries = {workers: describe(few) for workers, few in by_workers.items()}
        rows.append((f"night of {length}, {timing}", entries))
    return _table(corner, rows)


def cell_table(found):
    rows = defaultdict(dict)
    for (problem, timing, length, workers), (gap, peer_gap, peer) in sorted(found.items()):
        ours = f"{gap:.1f}" if is_level(gap, peer_gap) else f"**{gap:.1f}**"
        rows[f"`{problem}`, {timing}, {length}"][workers] = f"{ours} · {peer_gap:.1f} {peer}"
    return _table("gap · the better peer's; bold is not level", rows.items())


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--results", type=Path, default=results.SAVED, help="peers also come from the saved file")
    add("--solver", default=OURS, help="the one to judge")
    add("--problems", type=partial(parse_names, PROBLEMS, GROUPS), default="all")
    add("--peers", type=partial(parse_names, PEERS, {}), default=list(PEERS), help="to be beaten")
    add("--lengths", type=numbers, default=LENGTHS)
    add("--cells", action="store_true", help="add a table of every cell")
    given = parser.parse_args(argv)
    peers = [run for run in results.read() if run.solver in PEERS]
    by_key = {run.key: run for run in (*peers, *results.read(given.results))}
    runs = [r for r in by_key.values() if r.problem in given.problems and r.length in given.lengths]
    own = [run for run in runs if run.solver == given.solver]
    if not own:
        parser.error(f"{given.results} has no such runs of {given.solver}.")
    others = sorted({run.solver for run in runs} - {given.solver})
    found = matches(runs, given.solver, given.peers)
    sections = [
        _LEGEND,
        level_table(found),
        gap_table(runs, [given.solver, *others]),
        figure_table("busy (with finished replications only)", own, _busy),
        figure_table("certified (wrongly)", own, _certified),
        figure_table("ms of CPU a replication", own, _cost),
        f"The largest overrun was {max(run.overrun for run in own):+.2f} mean run times.",
    ]
    if given.cells:
        sections.append(cell_table(found))
    print(*sections, sep="\n\n")


if __name__ == "__main__":
    main()
