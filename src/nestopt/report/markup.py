"""HTML in which all text is escaped unless it was built here."""

from collections.abc import Iterable, Sequence
from html import escape

from nestopt.report import svg
from nestopt.report.chart import Chart


class Html(str):
    """Markup that is safe to put in the page as it is."""


def join(*children: str) -> Html:
    """Put markup and text side by side."""
    return Html("".join(child if isinstance(child, Html) else escape(child) for child in children))


def tag(name: str, *children: str, style: str = "") -> Html:
    """Make an element, with ``style`` as its class."""
    attribute = f' class="{escape(style)}"' if style else ""
    return Html(f"<{name}{attribute}>{join(*children)}</{name}>")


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


def legend(chart: Chart) -> Html:
    """Make the key to a chart's marks."""
    keys = (
        tag("span", tag("i", style=f"{type(mark).__name__.lower()} {mark.role}"), mark.label)
        for mark in chart.legend
    )
    return tag("p", *keys, style="legend")


def figure(chart: Chart) -> Html:
    """Make a card with a chart, its key and its note."""
    drawing = Html(svg.draw(chart, 520, 290))
    return tag(
        "figure", tag("h3", chart.title), legend(chart), drawing, tag("figcaption", chart.note)
    )


def small_figure(chart: Chart) -> Html:
    """Make a card for one of many charts that share a key."""
    return tag("figure", tag("h3", chart.title), Html(svg.draw(chart, 340, 220)))
