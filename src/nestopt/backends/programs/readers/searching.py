"""Running a user's regular expression so that it can neither hang a run nor outlast a cancel.

Python's own engine holds the interpreter until it is done. The ``regex`` package takes a timeout.
"""

import re
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeAlias

from nestopt.backends.programs.readers.numbers import Misread
from nestopt.backends.programs.readers.scans import Scan
from nestopt.errors import ArgumentError

if TYPE_CHECKING:
    import regex

Match: TypeAlias = "regex.Match[str]"

SET = r"\[\^?\]?(?:\\.|[^\]\\])*\]"
_CONTEXT = 200
_GLANCE_SECONDS = 0.02
# For one match. A sound pattern needs a hundredth of this.
_LEAST_SECONDS = 1.0
_SECONDS_A_MEGABYTE = 8.0
_DIFFERENT = re.compile(rf"\\N\{{[^}}]*\}}|\\.|{SET}|\{{(?!\d*,?\d*\}})", re.DOTALL)
_ONE_OF = rf"\\[SswWdD]|\.|{SET}"
_OPENS_WITH_A_RUN = re.compile(
    rf"(?:\(\?[aimsu]+\))*(?P<run>(?P<bare>{_ONE_OF})[+*]"
    rf"|\((?:\?P<\w+>)?(?P<grouped>{_ONE_OF})[+*]\??\)(?![*+?{{]))"
)


def check_pattern(argument: str, source: str) -> re.Pattern[str]:
    """Compile a pattern with Python's own engine, which defines what may be written."""
    try:
        return re.compile(source, re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise ArgumentError(
            f"{argument} must be a regular expression, not '{source}': {error}."
        ) from None


class Search:
    """A valid pattern, ready to run. ``shown`` is the one that messages blame."""

    def __init__(self, source: str, shown: str | None = None) -> None:
        import regex

        self._shown = shown or source
        is_ascii = bool(re.compile(source).flags & re.ASCII)
        source = _DIFFERENT.sub(lambda token: _as_in_re(token[0], is_ascii), _anchored(source))
        try:
            self._pattern = regex.compile(source, regex.MULTILINE | regex.VERSION0)
        except regex.error as error:
            raise ArgumentError(f"'{self._shown}' cannot be used as a pattern: {error}.") from None

    def matches(self, text: str, start: int, scan: Scan) -> Iterator[Match]:
        """Give the matches from ``start`` on. Raises ``Misread`` or ``TakesLong``."""
        limit = _LEAST_SECONDS + _SECONDS_A_MEGABYTE * len(text) / 2**20
        seconds = _GLANCE_SECONDS
        latest = None
        spent = 0.0
        while True:
            before = latest
            # Letting go of the interpreter for each of many quick matches would cost more.
            slow = seconds > _GLANCE_SECONDS
            began = time.thread_time() if slow else 0.0
            try:
                for match in self._pattern.finditer(text, start, timeout=seconds, concurrent=slow):
                    # After a restart, an empty match would come a second time.
                    if match.span() != latest:
                        latest = match.span()
                        start = match.end()
                        yield match
                return
            except TimeoutError:
                scan.before_long_work()
            if latest != before:
                seconds = _GLANCE_SECONDS
                spent = 0.0
                continue
            # The timeout counts every thread's time, so it is this one's own that decides.
            spent += time.thread_time() - began if slow else 0.0
            if spent >= limit:
                raise Misread(
                    f"gave output on which '{self._shown}' found no end of ways to try (start the "
                    f"pattern with fixed text or ^, and put no repeat inside another)"
                )
            seconds = min(8 * seconds, limit) if seconds < limit else 2 * seconds


def line_at(text: str, place: int) -> str:
    """Give the line around a place, as much as can be shown."""
    before = text[max(0, place - _CONTEXT) : place].rpartition("\n")[2]
    return (before + text[place : place + _CONTEXT].partition("\n")[0]).strip()


def _anchored(source: str) -> str:
    r"""Keep ``(\S+) s`` from trying each place in a long word. It finds the same matches."""
    opening = _OPENS_WITH_A_RUN.match(source)
    if opening is None or re.search(r"\\[1-9]|\(\?P=", source):
        return source
    at = opening.start("run")
    one = opening["bare"] or opening["grouped"]
    return rf"{source[:at]}(?:\G|(?<!{one})){source[at:]}"


def _as_in_re(token: str, is_ascii: bool) -> str:
    r"""Spell a token so that it means what it does to ``re``: ``{d}`` is text, and ``\w`` has ²."""
    if token == "{":
        return r"\{"
    if is_ascii or token[0] != "[":
        return r"[\w\p{No}]" if token == r"\w" and not is_ascii else token
    return re.sub(r"\\.", lambda item: item[0] + r"\p{No}" * (item[0] == r"\w"), token)
