"""Line ends, lists of assignments, clauses, and hints for the names that people mistype."""

import difflib
import json
from collections.abc import Iterable
from typing import Any

_DECODER = json.JSONDecoder(parse_constant=str)


def plain_line_ends(text: str) -> str:
    """Turn every kind of line end into a line feed, the doubled CR of a second conversion too."""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def as_clause(sentence: str) -> str:
    """Drop a sentence's full stop, if it has one, so that it can stand inside another sentence."""
    return sentence.removesuffix(".")


def suggest(name: str, known: Iterable[str]) -> str:
    """Give `` Did you mean 'x'?`` for the known name nearest to ``name``, or nothing."""
    folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def read_assignments(text: str) -> dict[str, Any]:
    """Read ``n=7,rule=fifo,order=[2,1]``. A value is JSON, or else text as far as the next comma.

    Raises ``ValueError`` with a clause that says what is wrong.
    """
    found: dict[str, Any] = {}
    rest = text
    while rest.strip() or not found:
        quoted = rest.lstrip().startswith('"')
        name, rest = _take(rest, "=") if quoted else _take_bare(rest, "=")
        value, rest = _take(rest, ",")
        if not name or ("," in name and not quoted) or value is ...:
            raise ValueError("must give a value for each name")
        if name in found:
            raise ValueError(f"must give {name!r} only once")
        found[name] = value
    return found


def read_values(text: str) -> list[Any]:
    """Read ``7,fifo,[2,1]``, whose values are spelt as in ``read_assignments``."""
    values: list[Any] = []
    rest = text
    while rest.strip() or not values:
        value, rest = _take(rest, ",")
        if value is ...:
            raise ValueError("must have a value before each comma")
        values.append(value)
    return values


def _take(text: str, end: str) -> tuple[Any, str]:
    """Give the value before ``end``, or an ellipsis if there is none, and what follows."""
    text = text.lstrip()
    try:
        value, length = _DECODER.raw_decode(text)
    except (ValueError, RecursionError):
        pass
    else:
        rest = text[length:].lstrip()
        if not rest or rest.startswith(end):
            return value, rest[1:]
    bare, rest = _take_bare(text, end)
    return bare or ..., rest


def _take_bare(text: str, end: str) -> tuple[str, str]:
    bare, _, rest = text.partition(end)
    return bare.strip(), rest
