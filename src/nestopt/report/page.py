"""One self-contained page about a journal, which fetches nothing. The static one has no script."""

from pathlib import Path

from nestopt._support.paths import PathLike, check_path
from nestopt.journal.history import read_history
from nestopt.journal.store import Store
from nestopt.report import frame
from nestopt.report.files import reading, replacing
from nestopt.report.interactive.explorer import Speller
from nestopt.report.interactive.offline import offline_page
from nestopt.report.markup import Html, tag
from nestopt.report.sample import take_sample
from nestopt.report.sections import (
    answer,
    comparisons,
    designs,
    finalists,
    scenarios,
    search,
    study,
)
from nestopt.report.snapshot import Snapshot

_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy"'
    " content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)


def write_report(
    journal: PathLike, output: PathLike | None = None, *, interactive: bool = False
) -> Path:
    """Write an HTML page about the latest run in a journal, whether or not it has finished.

    The page shows the answer, the finalists, the effect of each variable, the question that was
    asked and the course of the search. It is one file with no scripts, and it fetches nothing, so
    it can be mailed or printed. It does not need matplotlib.

    Args:
        journal: The path of the journal.
        output: The path of the page. By default it is the journal's path with the suffix `.html`,
            or `.interactive.html` for that kind. An existing page is replaced.
        interactive: Whether to write the page of `nestopt watch` instead, on which the designs can
            be sorted, filtered and plotted. That one has scripts, and still fetches nothing.

    Returns:
        The path of the page.

    Raises:
        JournalError: If the journal cannot be read.
        ArgumentError: If `output` cannot be written, or is a journal or another database.

    Example:
        >>> from nestopt.testing import inventory
        >>> result = minimize_sync(
        ...     inventory, inventory.space, indifference=1, budget=300, seed=1, journal="run.db"
        ... )
        >>> report.write_report("run.db").name
        'run.html'
    """
    return write_page(journal, output, interactive)


def write_page(
    journal: PathLike, output: PathLike | None, interactive: bool, command: Speller | None = None
) -> Path:
    """Write either page, and give its path. ``command`` spells the interactive one's commands."""
    suffix = ".interactive.html" if interactive else ".html"
    with reading(journal) as store:
        path = store.path.with_suffix(suffix) if output is None else check_path("output", output)
        with replacing(path, store.path) as stream:
            stream.write(offline_page(store, command) if interactive else static_page(store))
    return path


def static_page(store: Store) -> str:
    """Give the HTML. What a person needs to decide comes first, and how the search went last."""
    has_a_run = next(store.entries("run"), None) is not None
    if not has_a_run and (compared := comparisons.comparisons_in(read_history(store))):
        return _document(f"{store.path.stem}: nestopt report", tag("h1", store.path.stem), compared)
    snapshot = Snapshot(store)
    sample = take_sample(snapshot)
    return _document(
        frame.title(snapshot),
        frame.header(snapshot, frame.now()),
        answer.answer(snapshot),
        scenarios.each_scenario(snapshot),
        finalists.finalists(snapshot),
        comparisons.comparisons(snapshot),
        designs.outputs(snapshot, sample),
        designs.leeway(snapshot),
        designs.variables(snapshot, sample),
        study.question(snapshot),
        study.runs(snapshot),
        search.failures(snapshot),
        search.effort(snapshot, sample),
        search.path(snapshot),
    )


def _document(title: str, *content: Html) -> str:
    style = tag("style", Html(frame.style_sheet()))
    head = tag("head", _HEAD, tag("title", title), style)
    body = tag("body", tag("main", *content))
    return f'<!doctype html>\n<html lang="en">{head}{body}</html>\n'
