"""The sections that the interactive page shares with the static report, by their places on it."""

from nestopt.journal.schema import FORMAT
from nestopt.report import frame, run_charts
from nestopt.report.markup import Html, figures, section, tag
from nestopt.report.sections import answer, comparisons, finalists, scenarios, search, study
from nestopt.report.survey import Survey


def sections(survey: Survey, is_going: bool | None, *details: str) -> dict[str, Html]:
    """Give each section under the id of its element. ``details`` stand below the study's name."""
    return {
        "header": frame.header(survey, *details),
        "answer": answer.answer(survey, is_going),
        "scenarios": scenarios.each_scenario(survey),
        "comparisons": comparisons.comparisons(survey),
        "failures": search.failures(survey),
        "finalists": finalists.finalists(survey),
        "course": _course(survey),
        "question": study.question(survey),
    }


def _course(survey: Survey) -> Html:
    """Give the best figure against the replications. A front has no one such figure."""
    if survey.goal.is_front:
        return Html()
    chart = run_charts.progress_chart(
        survey.iterations, survey.result, survey.quantities, survey.deterministic
    )
    if chart is None:
        return Html()
    return section("How the search has gone", tag("div", figures(chart), style="alone"))


def remark_on_format(survey: Survey) -> str:
    """Say so if an earlier release has made the latest run."""
    if survey.run.format == FORMAT:
        return ""
    return (
        f"An earlier release of nestopt made this run, in journal format {survey.run.format}. "
        f"The page shows what it stored, and leaves the journal as it is."
    )
