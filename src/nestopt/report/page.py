"""One self-contained page about a journal: no script, and nothing fetched."""

from datetime import datetime
from importlib.resources import files
from pathlib import Path

from nestopt._support.paths import PathLike, check_path
from nestopt.report.chart import COLOURS, shorten
from nestopt.report.files import reading, replacing
from nestopt.report.markup import Html, tag
from nestopt.report.sample import take_sample
from nestopt.report.sections import answer, designs, finalists, scenarios, search, study
from nestopt.report.survey import Survey

_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy"'
    " content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)


def write_report(journal: PathLike, output: PathLike | None = None) -> Path:
    """Write an HTML page about the latest run in a journal, whether or not it has finished.

    The page shows the answer, the finalists, the effect of each variable, the question that was
    asked and the course of the search. It is one file with no scripts, and it fetches nothing, so
    it can be mailed or printed. It does not need matplotlib.

    Args:
        journal: The path of the journal.
        output: The path of the page. By default it is the journal's path with the suffix `.html`.
            An existing page is replaced.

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
    with reading(journal) as store:
        path = store.path.with_suffix(".html") if output is None else check_path("output", output)
        with replacing(path, store.path) as stream:
            stream.write(_page(Survey(store)))
    return path


def _page(survey: Survey) -> str:
    """What a person needs to decide comes first, and how the search went last."""
    sample, path = take_sample(survey), survey.store.path
    name = shorten(survey.history.labels.name or "", 200) or path.stem
    colours = "".join(f"--{role}:{colour};" for role, colour in COLOURS.items())
    sheet = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    title = tag("title", f"{name}: nestopt report")
    head = tag("head", _HEAD, title, tag("style", Html(f":root{{{colours}}}\n{sheet}")))
    made = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    main = tag(
        "main",
        tag("header", tag("h1", name), tag("p", f"{study.aim(survey)} · {path.name} · {made}")),
        answer.answer(survey),
        scenarios.each_scenario(survey),
        finalists.finalists(survey),
        designs.outputs(survey, sample),
        designs.leeway(survey),
        designs.variables(survey, sample),
        study.question(survey),
        study.runs(survey),
        search.failures(survey),
        search.effort(survey, sample),
        search.path(survey),
    )
    return f'<!doctype html>\n<html lang="en">{head}{tag("body", main)}</html>\n'
