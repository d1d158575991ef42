"""How the search went: its failures, where its replications went, and its path."""

from collections.abc import Iterator

from nestopt.problem.theta import format_theta
from nestopt.report import design_charts, run_charts
from nestopt.report.chart import shorten
from nestopt.report.markup import (
    MOST_ROWS,
    Html,
    card,
    extent,
    figures,
    folded,
    note,
    section,
    table,
    tag,
)
from nestopt.report.sample import Sample
from nestopt.report.snapshot import FailureGroup, Snapshot
from nestopt.result.summary.figures import counted_as


def failures(snapshot: Snapshot) -> Html:
    """Give each reason for a failure, with a few examples."""
    groups = sorted(snapshot.failures.values(), key=lambda group: (group.infeasible, -group.count))
    return section(
        "Failures", *(tag("div", *_failure(snapshot, g), style="card failure") for g in groups)
    )


def _failure(snapshot: Snapshot, group: FailureGroup) -> Iterator[Html]:
    count = f"{group.count:,} {'infeasible' if group.infeasible else 'failed'}"
    badge = tag("span", count, style="badge" if group.infeasible else "badge warning")
    yield tag("h3", shorten(group.reason, 300), badge)
    for theta, seed, output in group.examples:
        where = shorten(format_theta(theta), 600) + f", seed {seed}" * (not snapshot.deterministic)
        if len(output) > 100 or "\n" in output:
            yield folded(where, tag("pre", output[-4000:]))
        else:
            yield tag("p", where, *((": ", tag("code", output)) if output else ()))


def effort(snapshot: Snapshot, sample: Sample) -> Html:
    """Give the progress, which a front has no one measure of, and which designs were run most."""
    progress = run_charts.progress_chart(
        snapshot.iterations, snapshot.result, snapshot.quantities, snapshot.deterministic
    )
    if snapshot.deterministic:
        # Every design has had one run, so there is nothing to show of where they went.
        return section("Progress", figures(None if snapshot.goal.is_front else progress))
    charts = figures(
        None if snapshot.goal.is_front else progress,
        design_charts.quality_chart(snapshot),
        design_charts.effort_chart(snapshot, sample),
    )
    return section(
        "Where the replications went", charts or note("No replication has finished yet.")
    )


def path(snapshot: Snapshot) -> Html:
    """Give the iterations, and last of all the partition tree."""
    iterations = snapshot.iterations
    objective = snapshot.quantities.objectives[0]
    if not iterations:
        return Html()
    rows = (
        (
            *(str(record.index), str(record.depth), shorten(record.region, 300), record.move),
            "–" if record.mean is None else objective.figure(record.mean),
            f"{record.replications:,}",
        )
        for record in iterations[-MOST_ROWS:]
    )
    counted = f"{counted_as(snapshot.deterministic)}s".title()
    columns = "", "Depth", "Most promising region", "Move", "Best so far", counted
    title = f"The iterations as a table ({extent('last', len(iterations))})"
    charts = figures(run_charts.path_chart(iterations), run_charts.tree_chart(iterations))
    listed = card(folded(title, table(columns, rows, (0, 1, 4, 5))))
    return section("How the search moved", listed, charts)
