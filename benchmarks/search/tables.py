"""Print the saved results as Markdown tables, and draw hits against replications.

python -m benchmarks.search.tables
"""

import argparse
import math
from operator import attrgetter
from pathlib import Path

from benchmarks.search import catalogue, results

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "hits.png"
# A name, a colour that the colour-blind can tell apart, and a marker.
STYLES = {
    "nestopt": ("nestopt", "#000000", "o"),
    "nprinott": ("NPRinott", "#888888", "x"),
    "tpe": ("Optuna TPE", "#0072b2", "s"),
    "cma": ("Optuna CMA-ES", "#56b4e9", "D"),
    "tbpsa": ("Nevergrad TBPSA", "#d55e00", "^"),
    "rspline": ("PyMOSO R-SPLINE", "#009e73", "v"),
}
_COLUMNS = 4


def table(tallies, budget):
    """Give hits out of runs, one row a problem and one column a solver."""
    cells = {(tally.problem, tally.solver): tally for tally in tallies if tally.budget == budget}
    solvers = [solver for solver in STYLES if any(solver == key[1] for key in cells)]
    title = f"{budget:,} replications" if budget else "no budget"
    lines = [[title, *(STYLES[solver][0] for solver in solvers)], ["---", *["--:"] * len(solvers)]]
    for problem in _problems(cells.values()):
        lines.append([f"`{problem}`", *(_cell(cells.get((problem, solver))) for solver in solvers)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(tally):
    return f"{tally.share:.2f} ({tally.runs})" if tally else "–"


def _problems(tallies):
    present = {tally.problem for tally in tallies}
    return [name for name in catalogue.NAMES if name in present]


def losses(tallies):
    """List where a peer beats nestopt by more than sampling error (Fisher's test, at 5%).

    A peer may spend less than the budget, so its results at smaller budgets count too.
    """
    from scipy.stats import fisher_exact

    for own in (tally for tally in tallies if tally.solver == "nestopt"):
        rivals = [t for t in tallies if t.problem == own.problem and 0 < t.budget <= own.budget]
        peer = max(
            (t for t in rivals if t.solver != own.solver), key=attrgetter("share"), default=own
        )
        counts = [[tally.hits, tally.runs - tally.hits] for tally in (own, peer)]
        if fisher_exact(counts, alternative="less").pvalue < 0.05:
            yield (
                f"- `{own.problem}`, {own.budget:,} replications: {own.share:.2f} against "
                f"{peer.share:.2f} for {STYLES[peer.solver][0]} with {peer.budget:,}"
            )


def draw(tallies, path):
    from matplotlib.figure import Figure

    tallies = [tally for tally in tallies if tally.budget]
    problems = _problems(tallies)
    rows = math.ceil(len(problems) / _COLUMNS)
    figure = Figure(figsize=(11, 0.9 + 2.1 * rows), layout="constrained")
    lines = {}
    for place, problem in enumerate(problems):
        axes = figure.add_subplot(rows, _COLUMNS, place + 1)
        lines |= _panel(axes, [tally for tally in tallies if tally.problem == problem])
        held_out = " (held out)" if problem in catalogue.GROUPS["held-out"] else ""
        axes.set_title(problem + held_out, fontsize=10, loc="left")
    shown = [solver for solver in STYLES if solver in lines]
    figure.legend(
        [lines[solver] for solver in shown],
        [STYLES[solver][0] for solver in shown],
        loc="outside upper center",
        ncols=len(shown),
        frameon=False,
    )
    figure.supxlabel("budget, in replications", fontsize=10)
    figure.supylabel("share of runs that hit, ± one standard error", fontsize=10)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def _panel(axes, tallies):
    lines = {}
    for solver, (_, colour, marker) in reversed(STYLES.items()):
        if not (points := sorted((t for t in tallies if t.solver == solver), key=lambda t: t.key)):
            continue
        budgets, shares = [t.budget for t in points], [t.share for t in points]
        errors = [math.sqrt(t.share * (1 - t.share) / t.runs) for t in points]
        width = 2.2 if solver == "nestopt" else 1.2
        (lines[solver],) = axes.plot(budgets, shares, c=colour, marker=marker, ms=4, lw=width)
        axes.errorbar(budgets, shares, errors, fmt="none", ecolor=colour, alpha=0.4, elinewidth=1)
    ticks = sorted({tally.budget for tally in tallies})
    axes.set(xscale="log", ylim=(-0.05, 1.05), yticks=[0, 0.5, 1])
    axes.set_xticks(ticks, [f"{tick / 1000:g}k" if tick >= 1000 else tick for tick in ticks])
    axes.minorticks_off()
    axes.tick_params(labelsize=8)
    axes.grid(axis="y", color="#e5e5e5")
    axes.spines[["top", "right"]].set_visible(False)
    return lines


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=results.SAVED)
    parser.add_argument("--picture", type=Path, default=PICTURE)
    arguments = parser.parse_args(argv)
    tallies = results.read(arguments.results)
    print("Share of runs that hit, with the number of runs. A dash is not run or not applicable.")
    for budget in sorted({tally.budget for tally in tallies}):
        print("\n" + table(tallies, budget))
    if behind := list(losses(tallies)):
        print("\nBehind by more than sampling error:\n", *behind, sep="\n")
    draw(tallies, arguments.picture)


if __name__ == "__main__":
    main()
