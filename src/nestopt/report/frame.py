"""What the static and the interactive page have around their sections."""

from datetime import datetime
from importlib.resources import files

from nestopt.report.chart import COLOURS, shorten
from nestopt.report.markup import Html, tag
from nestopt.report.sections.study import aim
from nestopt.report.snapshot import Snapshot


def study_name(snapshot: Snapshot) -> str:
    """Give the name of a study, or else that of its journal."""
    return shorten(snapshot.history.labels.name or "", 200) or snapshot.store.path.stem


def title(snapshot: Snapshot) -> str:
    """Give the title of a page, by whose ending ``own_files.py`` knows a report."""
    return f"{study_name(snapshot)}: nestopt report"


def header(snapshot: Snapshot, *details: str) -> Html:
    """Give the name of a study, and below it its aim, its journal and further details."""
    line = " · ".join([aim(snapshot), snapshot.store.path.name, *details])
    return tag("header", tag("h1", study_name(snapshot)), tag("p", line))


def now() -> str:
    """Spell the time at which a page is written."""
    return datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")


def style_sheet() -> str:
    """Give the styles of the sections, with the colours that the charts use."""
    colours = "".join(f"--{role}:{colour};" for role, colour in COLOURS.items())
    sheet = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return f":root{{{colours}}}\n{sheet}"
