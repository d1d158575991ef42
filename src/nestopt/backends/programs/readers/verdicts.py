"""``fail_if`` and ``succeed_if``: what a program says of its own run."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

from nestopt.backends.programs.arguments import check_text, pattern_text
from nestopt.backends.programs.readers.numbers import NoResult
from nestopt.backends.programs.readers.output import Output
from nestopt.backends.programs.readers.reader import STDERR, STDOUT, Results
from nestopt.backends.programs.readers.searching import Search, check_pattern, line_at
from nestopt.errors import ArgumentError

_Patterns: TypeAlias = str | re.Pattern[str] | Sequence[str | re.Pattern[str]]
Signs: TypeAlias = _Patterns | Mapping[str, _Patterns]


class Failed(NoResult):
    """A run has said that it failed, or has not said that it went well."""


class _Sign:
    """A pattern, and the files in which it is sought."""

    def __init__(self, argument: str, source: Any, files: Sequence[str | None]) -> None:
        self.source = check_text(argument, pattern_text(source))
        self.files = files
        if check_pattern(argument, self.source).fullmatch(""):
            raise ArgumentError(f"{argument} must not match empty text, as '{self.source}' does.")
        self._search = Search(self.source)

    def find(self, results: Results, encoding: str | None) -> str | None:
        """Give a line on which it matches."""
        for output in self._outputs(results, encoding):
            for window in output.windows() if output.size else ():
                text = window.text
                for match in self._search.matches(text, window.start, output.scan):
                    if match.end() <= window.end:
                        return line_at(text, match.end() - len(match[0].lstrip()))
        return None

    def _outputs(self, results: Results, encoding: str | None) -> Iterator[Output]:
        for file in self.files:
            with suppress(NoResult):
                yield from results.outputs(file, encoding)


class Verdicts:
    """Looks for the signs in both streams and the files that are ``read``, or in named files."""

    def __init__(
        self,
        fail_if: Signs | None,
        succeed_if: Signs | None,
        read: Sequence[str | None],
        encoding: str | None,
    ) -> None:
        #: The files in which it looks, each with the argument that names it.
        self.files: dict[str, str] = {}
        self._everywhere = list(dict.fromkeys([STDOUT, STDERR, *read]))
        self._encoding = encoding
        self._bad = self._signs("fail_if", fail_if)
        self._good = self._signs("succeed_if", succeed_if)

    def _signs(self, argument: str, given: Signs | None) -> list[_Sign]:
        signs = []
        table = given if isinstance(given, Mapping) else {} if given is None else {None: given}
        for file, patterns in table.items():
            files = (
                self._everywhere if file is None else [check_text(f"A file in {argument}", file)]
            )
            self.files |= {name: argument for name in files if name is not None}
            listed = patterns if isinstance(patterns, list | tuple) else [patterns]
            signs += [_Sign(argument, source, files) for source in listed]
        return signs

    def check(self, results: Results) -> None:
        """Raise ``Failed`` unless the run was a good one."""
        for sign in self._bad:
            if (line := sign.find(results, self._encoding)) is not None:
                raise Failed(f"wrote {line!r}, which matches fail_if")
        for sign in self._good:
            if sign.find(results, self._encoding) is None:
                raise Failed(f"wrote nothing that matches succeed_if, '{sign.source}'")

    def describe(self) -> dict[str, object]:
        """Give the signs that are set."""
        kinds = {"fail_if": self._bad, "succeed_if": self._good}
        return {
            name: [(s.source, None if s.files is self._everywhere else s.files) for s in signs]
            for name, signs in kinds.items()
            if signs
        }
