"""A table of text, laid out for a terminal or for a notebook."""

from html import escape


def text_table(columns: list[str], rows: list[list[str]]) -> list[str]:
    """Give the indented lines of a table."""
    widths = [max(map(len, cells)) for cells in zip(columns, *rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in (columns, *rows)]


def html_table(columns: list[str], rows: list[list[str]]) -> str:
    """Give a table as HTML, in which its text stays text."""

    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return f"<table>{line('th', columns)}{''.join(line('td', row) for row in rows)}</table>"
