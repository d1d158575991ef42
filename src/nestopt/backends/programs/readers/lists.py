"""Reading a list output: every match, or the numbers between separators in each."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator

from nestopt.backends.programs.readers.hits import Hit, numbers_of
from nestopt.backends.programs.readers.numbers import NoResult, Unreadable
from nestopt.backends.programs.readers.output import Output
from nestopt.backends.programs.readers.searching import Match, Search
from nestopt.problem.lists import MOST_ITEMS

_CONTEXT = 200
# The rest of a number, or another one. Any other word after a blank is the next label.
_MORE_OF_A_LIST = re.compile(r"\w|\s*(?:[-+.\d*]|(?i:nan|inf|infinity)\b)")


def list_hits(
    hits: Iterable[Hit], number: Callable[[object], float]
) -> tuple["array[float]", int, Hit | None]:
    """Give the number of every hit, their count and the last hit. A bad one raises."""
    items = array("d")
    hit = None
    for hit, item in numbers_of(hits, number, "list"):  # noqa: B007
        if len(items) == MOST_ITEMS:
            raise Unreadable(f"gave more than the {MOST_ITEMS:,} numbers that a list may have")
        items.append(item)
    return items, len(items), hit


def split_hit(hit: Hit, separator: str) -> Iterator[Hit]:
    """Give a hit for each item in a text. A blank separator stands for any run of white space."""
    if hit.fault or not isinstance(hit.item, str):
        yield hit
        return
    parts = hit.item.split(separator.strip() or None)
    # A loop that prints the separator after every item leaves an empty one at the end.
    if parts and not parts[-1].strip():
        parts.pop()
    for part in parts:
        yield Hit(part.strip(), hit.around)


class ListPattern:
    """Finds the group of a pattern in each line, where that group holds many numbers."""

    def __init__(self, source: str, separator: str) -> None:
        self.absence = f"nothing matches '{source}'"
        self._source = source
        self._search = Search(source)
        self._separator = separator.strip()

    def last(self, output: Output) -> Hit:
        """Give the last match."""
        for hit in reversed(list(self.every(output))):
            return hit
        raise NoResult(self.absence)

    def every(self, output: Output) -> Iterator[Hit]:
        """Give the text of each match, or a fault where that is only the start of a list."""
        for line in output.lines():
            if line is None:
                raise Unreadable("gave a line that is too long to read (print a list on several)")
            for match in self._search.matches(line, 0, output.scan):
                yield Hit(match[1] or "", line[:_CONTEXT].strip(), self._fault_in(match))

    def _fault_in(self, match: Match) -> str:
        rest = match.string[match.end(1) : match.end(1) + _CONTEXT]
        if match.end(1) != match.end() or not rest.strip():
            return ""
        is_separator_next = self._separator and rest.lstrip().startswith(self._separator)
        if not is_separator_next and not _MORE_OF_A_LIST.match(rest):
            return ""
        return (
            f"gave a list that goes on with {rest[:20]!r} where '{self._source}' stops (let the "
            f"group take all of it, as (.*) does, or write what follows it in the pattern)"
        )
