"""The comparisons that a journal holds, the newest first."""

from nestopt.journal.history import History
from nestopt.report.chart import shorten
from nestopt.report.comparison_charts import sweep_chart
from nestopt.report.markup import Html, card, figures, folded, join, note, section, table, tag
from nestopt.report.snapshot import Snapshot
from nestopt.result import Front
from nestopt.result.comparison import Comparison, wording
from nestopt.result.comparison.tables import judged_quantities, tables_of

_MOST_SHOWN = 20
_MOST_UNFOLDED = 5
_LONGEST_TITLE = 160
_LONGEST_CELL = 600


def comparisons(snapshot: Snapshot) -> Html:
    """Give the section for the page of a study."""
    return comparisons_in(snapshot.history)


def comparisons_in(history: History) -> Html:
    """Give the latest few comparisons in full, and each earlier one folded under its title."""
    newest_first = list(enumerate(history.comparisons, 1))[::-1]
    parts: list[Html] = []
    for number, comparison in newest_first[:_MOST_SHOWN]:
        title = shorten(f"Comparison {number}: {wording.subject(comparison)}", _LONGEST_TITLE)
        content = _content(comparison, history)
        if len(parts) < _MOST_UNFOLDED:
            parts.append(card(tag("h3", title), content))
        else:
            parts.append(card(folded(title, content)))
    if len(newest_first) > _MOST_SHOWN:
        parts.append(note(f"These are the last {_MOST_SHOWN} of {len(newest_first):,}."))
    return section("Comparisons", *parts)


def _content(comparison: Comparison, history: History) -> Html:
    judged = judged_quantities(comparison)
    charts = figures(*(sweep_chart(comparison, text) for text in judged))
    tables = []
    for title, header, rows in tables_of(comparison):
        cells = ([shorten(cell, _LONGEST_CELL) for cell in row] for row in (header, *rows))
        tables += [tag("p", tag("strong", title)), table(next(cells), cells, numeric=())]
    remarks = wording.remarks(comparison)
    if _answer_has_changed(comparison, history):
        remarks.append("The study has gone on since, and now has another answer or none yet.")
    what_was_run = shorten(wording.heading(comparison), _LONGEST_CELL)
    findings = tag("p", " ".join([f"{what_was_run}.", *wording.findings(comparison)]))
    return join(findings, charts, *tables, tag("p"), note(" ".join(remarks)))


def _answer_has_changed(comparison: Comparison, history: History) -> bool:
    result = history.latest.result if history.latest and history.latest.finished else None
    now = [result.best] if result else []
    if isinstance(result, Front):
        now = [design.theta for design in result.designs]
    return any(design.is_answer and design.theta not in now for design in comparison.designs)
