"""Finding a result in text by a regular expression, even one that was written in haste."""

import re
from collections.abc import Iterator
from functools import cached_property

from nestopt._support.numerals import MINUS_SIGNS
from nestopt.backends.programs.readers.groups import LAST_BLANKS, Group, line_around
from nestopt.backends.programs.readers.hits import Hit
from nestopt.backends.programs.readers.numbers import (
    NoResult,
    Notation,
    Unreadable,
    read_number,
    stands_for_no_number,
)
from nestopt.backends.programs.readers.output import WINDOW_BYTES, Output, Window
from nestopt.backends.programs.readers.searching import SET, Match, Search, check_pattern, line_at
from nestopt.errors import ArgumentError

_NO_LABEL = re.compile(rf"\(\?\w*[:)]|\\[a-zA-Z]|{SET}|\{{[\d,]*\}}|[\s.*+?^|()]")
_SPANS_LINES = re.compile(r"\(\?\w*s\w*:|\[\\s\\S\]|\[\\S\\s\]|\.\|\\n")
_ANY_RESULT = (
    rf"[ \t]*(?:[-+{MINUS_SIGNS}]?(?:\.?\d|(?i:\b(?:nan|inf|infinity)\b))|\*{{2}})\S{{0,40}}?"
)
_ENDS_AS_LABEL = re.compile(r"(?<!\?)[=:](?:(?:\\s| )[*+?]?)*\Z")
_CONTEXT = 200


class LastLine:
    """Finds the number that stands alone on the last line."""

    absence = "the output is empty"

    def __init__(self, notation: Notation) -> None:
        self._notation = notation

    def last(self, output: Output) -> Hit:
        line = output.tail(2**16).rstrip().rpartition("\n")[2]
        if not line:
            raise NoResult(self.absence)
        if len(line.split()) > 1:
            try:
                read_number(line, self._notation)
            except Unreadable:
                reason = "the last line is not a number alone; set result to a pattern"
                raise NoResult(reason) from None
        return Hit(line, line.strip())

    def every(self, output: Output) -> Iterator[Hit]:
        yield self.last(output)


class Pattern:
    """Finds the group of a pattern. One that only ``counts`` needs no group."""

    def __init__(self, argument: str, source: str, notation: Notation, counts: bool) -> None:
        compiled = check_pattern(argument, source)
        if compiled.groups != 1 and not counts:
            raise ArgumentError(
                f"{argument} must have one group around the number, as in 'COST = (\\S+)', but "
                f"'{source}' has {compiled.groups}. Write other groups as (?:...); for a JSON "
                f'key, a CSV column or an XML path, set format to "json", "csv" or "xml".'
            )
        self.source = source
        self.absence = f"nothing matches '{source}'"
        self._counts = counts
        self._exact = Search(source)
        self._group = Group(source, notation)
        self._before = self._group.before
        self._after = self._group.after
        self._spans = bool(compiled.flags & re.DOTALL or _SPANS_LINES.search(source))

    @cached_property
    def _loose(self) -> Search | None:
        """The pattern with its group widened to anything that a program prints for a number.

        ``COST = ([\\d.]+)`` passes over a last ``COST = NaN``, and would give an earlier value.
        """
        or_nothing = r"|[ \t]*$" if _ENDS_AS_LABEL.search(self._before) else ""
        return self._variant(f"{self._before}({_ANY_RESULT}{or_nothing}){self._after}")

    @cached_property
    def _loosest(self) -> Search | None:
        """The same for any word or none, where a label shows that a value belongs there."""
        if not _NO_LABEL.sub("", self._before):
            words = r"(?i:\b(?:n/?a|none|null)\b)"
            return self._variant(f"{self._before}({_ANY_RESULT}|{words}){self._after}")
        blanks = LAST_BLANKS.search(self._before)
        assert blanks is not None
        label = f"{self._before[: blanks.start()]}(?:{blanks[0]}|$)"
        return self._variant(rf"{label}([ \t]*\S{{0,40}}?){self._after}")

    def _variant(self, source: str) -> Search | None:
        try:
            return Search(source, self.source)
        except re.error:
            return None

    def last(self, output: Output) -> Hit:
        """Give the last result. Raises ``Unreadable`` rather than give part of one."""
        self._check_size(output)
        missed = None
        for window in output.windows():
            match = _last(self._exact, window, window.start, output)
            after = window.start if match is None else self._group.end_of_result(match)
            loose = self._loose if missed is None else None
            if loose is not None and (later := _last(loose, window, after, output)):
                missed = line_around(later)
            if missed is not None and (match is not None or window.is_first):
                raise Unreadable(self._misfit(missed))
            if match is not None:
                around = line_around(match) if output.scan.thorough else ""
                return Hit(self._group.whole_number(match, output.scan), around)
        raise NoResult(self.absence)

    def every(self, output: Output) -> Iterator[Hit]:
        """Give each match, and as a fault each place where the group passes over a value."""
        self._check_size(output)
        done = 0
        for place, window in output.forward():
            start = max(window.start, done - place)
            others = self._near_matches(window, start, output)
            other = next(others, None)
            for match in _within(self._exact, window, start, output):
                if self._counts:
                    done = place + match.end()
                    yield Hit("", match[0].strip()[:_CONTEXT])
                    continue
                end = self._group.end_of_result(match)
                while other is not None and other.start() < end:
                    if other.end() <= match.start() and other.end(1) < match.start(1):
                        yield from self._passed_over(other, output)
                    other = next(others, None)
                # What the pattern left of one number is not the next.
                if place + match.start(1) >= done or match[1] is None:
                    yield self._hit(match, output)
                done = max(done, place + end)
            while other is not None and not self._runs_over_the_end(other, window, output):
                done = place + other.end()
                yield from self._passed_over(other, output)
                other = next(others, None)

    def _near_matches(self, window: Window, start: int, output: Output) -> Iterator[Match]:
        if not self._counts and self._loosest is not None:
            yield from _within(self._loosest, window, start, output)

    def _runs_over_the_end(self, other: Match, window: Window, output: Output) -> bool:
        """Tell whether a near match is the start of a match that the next window will give."""
        if window.end - other.start() >= len(window.text) - window.end:
            return False
        match = next(self._exact.matches(other.string, other.start(), output.scan), None)
        return match is not None and match.start() < other.end()

    def _passed_over(self, other: Match, output: Output) -> Iterator[Hit]:
        line = line_at(other.string, other.start(1))
        rest = other.string[other.start(1) : other.start(1) + _CONTEXT]
        word = re.match(r"[^\W\d_][\w/]*", rest)
        if word is None or stands_for_no_number(word[0]):
            yield Hit("", line, self._misfit(line))
        elif not output.memo.get(self):
            output.memo[self] = True
            output.scan.doubt(f"{self._misfit(line)}, so that line is left out")

    def _hit(self, match: Match, output: Output) -> Hit:
        try:
            return Hit(self._group.whole_number(match, output.scan), line_around(match))
        except Unreadable as fault:
            return Hit("", line_around(match), str(fault))

    def _misfit(self, line: str) -> str:
        return f"gave {line!r}, which the group of '{self.source}' does not fit"

    def _check_size(self, output: Output) -> None:
        if self._spans and output.size > WINDOW_BYTES:
            raise Unreadable(
                f"gave {output.size:,} bytes, and a pattern that spans any number of lines can "
                f"search only {WINDOW_BYTES:,} (match the result's own line)"
            )


def _within(search: Search, window: Window, start: int, output: Output) -> Iterator[Match]:
    for match in search.matches(window.text, start, output.scan):
        if match.end() > window.end:
            return
        yield match


def _last(search: Search, window: Window, start: int, output: Output) -> "Match | None":
    last = None
    for last in _within(search, window, start, output):  # noqa: B007
        pass
    return last
