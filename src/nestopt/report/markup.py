"""HTML in which all text is escaped unless it was built here."""

from collections.abc import Iterable, Sequence
from html import escape

from nestopt.report import svg
from nestopt.report.chart import Chart, Mark

MOST_ROWS = 200


class Html(str):
    """Markup that is safe to put in the page as it is."""


def join(*children: str) -> Html:
    """Put markup and text side by side."""
    return Html("".join(child if isinstance(child, Html) else escape(child) for child in children))


def tag(name: str, *children: str, style: str = "") -> Html:
    """Make an element, with ``style`` as its class."""
    attribute = f' class="{escape(style)}"' if style else ""
    return Html(f"<{name}{attribute}>{join(*children)}</{name}>")


def section(title: str, *content: str) -> Html:
    """Put a heading above some content, if there is any."""
    return tag("section", tag("h2", title), *content) if any(content) else Html()


def note(text: str) -> Html:
    """Make a remark in small print."""
    return tag("p", text, style="note")


def card(*content: str) -> Html:
    """Set some content off from the page."""
    return tag("div", *content, style="card")


def folded(title: str, *content: str) -> Html:
    """Hide some content until its title is clicked."""
    return tag("details", tag("summary", title), *content)


def extent(which: str, total: int) -> str:
    """Say how much of a long table is shown: the "first" or the "last" of its rows."""
    return f"the {which} {MOST_ROWS} of {total:,}" if total > MOST_ROWS else f"all {total}"


def table(columns: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[int]) -> Html:
    """Make a table whose ``numeric`` columns are aligned right."""

    def line(cell: str, texts: Sequence[str]) -> Html:
        styles = ["number" if place in numeric else "" for place in range(len(texts))]
        return tag("tr", *(tag(cell, t, style=s) for t, s in zip(texts, styles, strict=True)))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", columns)), body), style="scroll")


def facts(pairs: Iterable[tuple[str, str]], style: str) -> Html:
    """Make a list of named values."""
    return tag("dl", *(tag("div", tag("dt", k), tag("dd", v)) for k, v in pairs), style=style)


def legend(*charts: Chart) -> Html:
    """Make the key to the marks of some charts."""
    marks = {mark.label: mark for chart in charts for mark in chart.legend}.values()
    keys = (tag("span", tag("i", style=_key_style(mark)), mark.label) for mark in marks)
    return tag("p", *keys, style="legend")


def _key_style(mark: Mark) -> str:
    dashed, faint = getattr(mark, "dashed", False), getattr(mark, "faint", False)
    return f"{type(mark).__name__.lower()} {mark.role}{' dashed' * dashed}{' faint' * faint}"


def figures(*charts: Chart | None) -> Html:
    """Make a card for each chart, with its key and its note."""
    cards = [_figure(chart, legend(chart), 420, 270) for chart in charts if chart]
    return tag("div", *cards, style="pair") if cards else Html()


def small_figures(charts: Sequence[Chart]) -> Html:
    """Make cards for many charts that share a key."""
    cards = (_figure(chart, Html(), 340, 230) for chart in charts)
    return join(legend(*charts), tag("div", *cards, style="many"))


def _figure(chart: Chart, key: Html, width: int, height: int) -> Html:
    drawing = Html(svg.draw(chart, width, height))
    return tag("figure", tag("h3", chart.title), key, drawing, tag("figcaption", chart.note))
