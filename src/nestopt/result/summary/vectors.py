"""The vectors of the answer, item by item beside those of today's design."""

from collections.abc import Iterator

from nestopt.records import Findings, FrontFindings

# A table with more characters in a row than this would wrap, and its columns would be lost.
_WIDEST = 120


def tables(result: Findings) -> Iterator[tuple[str, list[str], list[list[str]]]]:
    """Give the title, the columns and the rows for each vector that differs from today's."""
    if result.baseline is None or isinstance(result, FrontFindings):
        return
    for name, length in (result.vectors or {}).items():
        answer = result.best[name]
        today = result.baseline.theta[name]
        if answer is None or today is None or answer == today:
            continue
        columns = ["item", *map(str, range(length))]
        rows = [["answer", *map(str, answer)], ["today", *map(str, today)]]
        width = sum(2 + max(map(len, cells)) for cells in zip(columns, *rows, strict=True))
        if width <= _WIDEST:
            yield f"{name}, beside today's", columns, rows
