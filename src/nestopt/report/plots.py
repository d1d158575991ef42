"""The charts of the report, drawn on matplotlib axes.

matplotlib is imported only when a plot is drawn, since it is an optional dependency.
"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from nestopt._support.checks import check_option
from nestopt._support.paths import PathLike
from nestopt.errors import ArgumentError, NestoptError
from nestopt.journal.history import read_history
from nestopt.problem.goals import Goal
from nestopt.problem.space.flat import flat_names
from nestopt.records import Iteration
from nestopt.report import choice_charts, design_charts, output_charts, profile_charts, run_charts
from nestopt.report.chart import COLOURS, Axis, Chart, Lines, Mark, Points
from nestopt.report.comparison_charts import sweep_chart
from nestopt.report.files import reading
from nestopt.report.quantities import Quantities, with_chosen_units
from nestopt.report.sample import take_sample
from nestopt.report.snapshot import Snapshot
from nestopt.result import Front, Result
from nestopt.result.comparison import Comparison

if TYPE_CHECKING:
    import matplotlib.axis
    from matplotlib.axes import Axes


def plot_progress(source: Result | PathLike, *, ax: Axes | None = None) -> Axes:
    """Plot the estimate of the best design so far against the number of replications.

    Args:
        source: A `Result`, or the path of a journal, whose latest run is plotted.
        ax: The matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        ArgumentError: If the run has nothing to show in this plot.
        JournalError: If a journal cannot be read.
        NestoptError: If matplotlib is not installed.

    Example:
        >>> from nestopt.testing import inventory
        >>> result = minimize_sync(inventory, inventory.space, indifference=1, budget=100, seed=1)
        >>> report.plot_progress(result).figure.savefig("progress.png")
    """
    iterations, result, quantities = _run(source)
    chart = run_charts.progress_chart(iterations, result, quantities) if quantities else None
    return _draw(chart, ax)


def plot_finalists(source: Result | PathLike, *, ax: Axes | None = None) -> Axes:
    """Plot how much better than the answer each finalist may be.

    The answer is certified when no rival's line passes the indifference. For a `Front`, the
    finalists are plotted in the first two objectives instead.

    Args:
        source: A `Result`, or the path of a journal, whose latest run is plotted.
        ax: The matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        ArgumentError: If the run has nothing to show in this plot.
        JournalError: If a journal cannot be read.
        NestoptError: If matplotlib is not installed.

    Example:
        >>> from nestopt.testing import inventory
        >>> space = Space.of([{"s": 20, "S": level} for level in (45, 53, 70)])
        >>> result = minimize_sync(inventory, space, indifference=1, seed=1)
        >>> report.plot_finalists(result).figure.savefig("finalists.png")
    """
    result = _run(source)[1]
    if isinstance(result, Front):
        return _draw(output_charts.front_chart(result), ax)
    return _draw(choice_charts.finalists_chart(result), ax)


def plot_path(source: Result | PathLike, *, ax: Axes | None = None) -> Axes:
    """Plot the depth of the most promising region at each iteration, with the backtracks marked.

    For `NPAdaptive`, the most promising region only records where the leading design was.

    Args:
        source: A `Result`, or the path of a journal, whose latest run is plotted.
        ax: The matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        ArgumentError: If the run has nothing to show in this plot.
        JournalError: If a journal cannot be read.
        NestoptError: If matplotlib is not installed.

    Example:
        >>> from nestopt.testing import inventory
        >>> result = minimize_sync(inventory, inventory.space, indifference=1, budget=100, seed=1)
        >>> report.plot_path(result).figure.savefig("path.png")
    """
    return _draw(run_charts.path_chart(_run(source)[0]), ax)


def plot_tree(source: Result | PathLike, *, ax: Axes | None = None) -> Axes:
    """Plot the regions of the partition tree that the search visited.

    For `NPAdaptive`, these regions only record where the leading design was.

    Args:
        source: A `Result`, or the path of a journal, whose latest run is plotted.
        ax: The matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        ArgumentError: If the run has nothing to show in this plot.
        JournalError: If a journal cannot be read.
        NestoptError: If matplotlib is not installed.

    Example:
        >>> from nestopt.testing import inventory
        >>> result = minimize_sync(inventory, inventory.space, indifference=1, budget=100, seed=1)
        >>> report.plot_tree(result).figure.savefig("tree.png")
    """
    return _draw(run_charts.tree_chart(_run(source)[0]), ax)


def plot_effort(journal: PathLike, *, ax: Axes | None = None) -> Axes:
    """Plot the designs that got the most replications, over all runs in a journal.

    Args:
        journal: The path of a journal.
        ax: The matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        ArgumentError: If the run has nothing to show in this plot.
        JournalError: If a journal cannot be read.
        NestoptError: If matplotlib is not installed.

    Example:
        >>> from nestopt.testing import inventory
        >>> result = minimize_sync(
        ...     inventory, inventory.space, indifference=1, budget=300, seed=1, journal="run.db"
        ... )
        >>> report.plot_effort("run.db").figure.savefig("effort.png")
    """
    with reading(journal) as store:
        snapshot = Snapshot(store)
        return _draw(design_charts.effort_chart(snapshot, take_sample(snapshot)), ax)


def plot_variable(journal: PathLike, name: str, *, ax: Axes | None = None) -> Axes:
    """Plot the objective against one variable, with a dot for each design that was tried.

    The view is limited to the good designs, and `ax.autoscale()` shows the rest. A front is plotted
    in its first objective. A permutation is placed by the number of pairs of its items that are in
    another order than in the best design. The name of a vector gives its profile instead: each item
    of the answer, beside today's design. Name one item, as in `"staff[3]"`, to get the dots.

    Args:
        journal: The path of a journal.
        name: The name of the variable.
        ax: The matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        ArgumentError: If there is no such variable, or the run has nothing to show in this plot.
        JournalError: If a journal cannot be read.
        NestoptError: If matplotlib is not installed.

    Example:
        >>> from nestopt.testing import inventory
        >>> result = minimize_sync(
        ...     inventory, inventory.space, indifference=1, budget=300, seed=1, journal="run.db"
        ... )
        >>> report.plot_variable("run.db", "S").figure.savefig("variable.png")
    """
    with reading(journal) as store:
        snapshot = Snapshot(store)
        if snapshot.variables:
            items = flat_names(snapshot.variables, snapshot.lengths)
            check_option("name", name, list(dict.fromkeys([*snapshot.variables, *items])))
        if name in snapshot.lengths:
            return _draw(profile_charts.profile_chart(snapshot, name), ax)
        sample = take_sample(snapshot)
        return _draw(design_charts.variable_chart(snapshot, sample, name), ax)


def plot_outputs(journal: PathLike, x: str, y: str, *, ax: Axes | None = None) -> Axes:
    """Plot two outputs against each other, with a dot for each design that was tried.

    The view is limited to the good designs, and `ax.autoscale()` shows the rest.

    Args:
        journal: The path of a journal.
        x: The quantity on the horizontal axis. It is the name of an output, the text of an
            objective or of a limited quantity, or `"objective"` if the study has only one.
        y: The quantity on the vertical axis, named in the same way.
        ax: The matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        ArgumentError: If there is no such quantity, or the run has nothing to show in this plot.
        JournalError: If a journal cannot be read.
        NestoptError: If matplotlib is not installed.

    Example:
        >>> from nestopt.testing import MockSimulator
        >>> def shop(theta):
        ...     wait = 50 / theta["staff"]
        ...     return {"value": 2 * theta["staff"] + wait, "wait": wait}
        >>> space = Space({"staff": Integer(1, 9)})
        >>> result = minimize_sync(
        ...     MockSimulator(shop), space, indifference=1, budget=100, seed=1, journal="shop.db"
        ... )
        >>> report.plot_outputs("shop.db", "wait", "objective").figure.savefig("outputs.png")
    """
    with reading(journal) as store:
        snapshot = Snapshot(store)
        if not (sample := take_sample(snapshot)).total:
            return _draw(None, ax)
        named = {quantity.text: quantity for quantity in snapshot.columns()}
        if not snapshot.goal.is_front:
            named.setdefault("objective", snapshot.quantities.objectives[0])
        check_option("x", x, named)
        check_option("y", y, named)
        return _draw(output_charts.outputs_chart(snapshot, sample, named[x], named[y]), ax)


def plot_sweep(
    source: Comparison | PathLike, output: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot what changes along the variable of a sweep, with intervals.

    A quantity under a limit is plotted as it is, beside its bound. Any other is plotted as its
    difference from the design at the centre of the sweep.

    Args:
        source: A `Comparison` with a sweep, or the path of a journal, whose latest one is plotted.
        output: One of the comparison's `quantities`. By default it is the objective.
        ax: The matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        ArgumentError: If there is no sweep or no such quantity, or no design has a figure for it.
        JournalError: If a journal cannot be read.
        NestoptError: If matplotlib is not installed.

    Example:
        >>> from nestopt.testing import inventory
        >>> today = {"today": {"s": 20, "S": 60}}
        >>> swept = compare_sync(inventory, today, sweep={"S": [40, 50, 70]}, replications=10)
        >>> report.plot_sweep(swept).figure.savefig("sweep.png")
    """
    if isinstance(source, Comparison):
        comparisons = [source]
    else:
        with reading(source) as store:
            comparisons = read_history(store).comparisons
    sweeps = [comparison for comparison in comparisons if comparison.sweep is not None]
    if not sweeps:
        raise ArgumentError("There is no sweep to plot. Give compare a sweep.")
    chart = sweep_chart(sweeps[-1], sweeps[-1]._quantity(output))
    if chart is None:
        raise ArgumentError("There is nothing to plot: the designs of the sweep have no figures.")
    return _draw(chart, ax)


def _run(source: Result | PathLike) -> tuple[Sequence[Iteration], Result | None, Quantities | None]:
    if isinstance(source, Result):
        return source.iterations, source, Quantities.of(source)
    with reading(source) as store:
        history = read_history(store)
    if (run := history.latest) is None:
        return (), None, None
    result = run.result and replace(run.result, labels=history.labels)
    goal = with_chosen_units(Goal.from_terms(run.terms, ()), result, run.iterations)
    return run.iterations, result, Quantities(goal, history.labels)


def _new_axes() -> Axes:
    try:
        import matplotlib.pyplot
    except ImportError:
        raise NestoptError(
            'Plots need matplotlib. Install it, or nestopt\'s "plot" extra. '
            "The HTML report works without it."
        ) from None
    return matplotlib.pyplot.subplots(layout="constrained")[1]


def _draw(chart: Chart | None, ax: Axes | None) -> Axes:
    if chart is None:
        raise ArgumentError("There is nothing for this plot to show: the run has not got that far.")
    ax = _new_axes() if ax is None else ax
    for layer, mark in enumerate(chart.marks, 1):
        _draw_mark(ax, mark, _literal(mark.label) if mark in chart.legend else "", layer)
    ax.set_title(_literal(chart.title))
    ax.set(xscale="log" if chart.x.log else "linear")
    ax.set(xlim=(chart.x.start, chart.x.end), ylim=(chart.y.start, chart.y.end))
    _label(ax.xaxis, chart.x)
    _label(ax.yaxis, chart.y)
    ax.spines[["top", "right"]].set_visible(False)
    if chart.legend:
        ax.legend(fontsize="small").set_zorder(len(chart.marks) + 1)
    return ax


def _draw_mark(ax: Axes, mark: Mark, label: str, layer: int) -> None:
    colour = COLOURS[mark.role]
    if isinstance(mark, Lines):
        # One line with gaps, so that the legend gets one entry.
        gap = (float("nan"),) * 2
        if points := [point for stroke in mark.strokes for point in (gap, *stroke)][1:]:
            x, y = zip(*points, strict=True)
            style, alpha = "--" if mark.dashed else "-", 0.4 if mark.faint else 1.0
            ax.plot(x, y, style, color=colour, alpha=alpha, label=label, zorder=layer)
    elif isinstance(mark, Points):
        if mark.places:
            x, y = zip(*mark.places, strict=True)
            size, alpha = (1.6 * mark.radius) ** 2, 0.4 if mark.faint else 1.0
            ax.scatter(x, y, size, colour, alpha=alpha, linewidths=0, label=label, zorder=layer)
        for place, name in zip(mark.places, mark.names, strict=False):
            ax.annotate(name, place, (4, 4), textcoords="offset points", size="small", zorder=layer)
    elif mark.sides:
        x, y, width, height = zip(*((a, c, b - a, d - c) for a, b, c, d in mark.sides), strict=True)
        ax.bar(x, height, width, y, align="edge", color=colour, label=label, zorder=layer)


def _label(drawn: matplotlib.axis.Axis, axis: Axis) -> None:
    from matplotlib.ticker import MaxNLocator

    drawn.set_label_text(_literal(axis.label))
    if axis.names is not None:
        every = 1 + len(axis.names) // 20
        names = [_literal(textwrap.fill(name, 32)) for name in axis.names[::every]]
        drawn.set_ticks(range(0, len(axis.names), every), names, fontsize="small")
    elif axis.whole:
        drawn.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _literal(text: str) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")
