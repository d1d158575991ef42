"""The sections that the interactive page shares with the static report, by their places on it."""

from nestopt.journal.schema import FORMAT
from nestopt.report import frame, run_charts
from nestopt.report.markup import Html, figures, section, tag
from nestopt.report.sections import answer, comparisons, finalists, scenarios, search, study
from nestopt.report.snapshot import Snapshot


def sections(snapshot: Snapshot, is_going: bool | None, *details: str) -> dict[str, Html]:
    """Give each section under the id of its element. ``details`` stand below the study's name."""
    return {
        "header": frame.header(snapshot, *details),
        "answer": answer.answer(snapshot, is_going),
        "scenarios": scenarios.each_scenario(snapshot),
        "comparisons": comparisons.comparisons(snapshot),
        "failures": search.failures(snapshot),
        "finalists": finalists.finalists(snapshot),
        "course": _course(snapshot),
        "question": study.question(snapshot),
    }


def _course(snapshot: Snapshot) -> Html:
    """Give the best figure against the replications. A front has no one such figure."""
    if snapshot.goal.is_front:
        return Html()
    chart = run_charts.progress_chart(
        snapshot.iterations, snapshot.result, snapshot.quantities, snapshot.deterministic
    )
    if chart is None:
        return Html()
    return section("How the search has gone", tag("div", figures(chart), style="alone"))


def remark_on_format(snapshot: Snapshot) -> str:
    """Say so if an earlier release has made the latest run."""
    if snapshot.run.format == FORMAT:
        return ""
    return (
        f"An earlier release of nestopt made this run, in journal format {snapshot.run.format}. "
        f"The page shows what it stored, and leaves the journal as it is."
    )
