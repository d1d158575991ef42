"""Where a table ends: at the next header, a line of words with a heading for each cell below it.

A line of the log can have that form too. Such a line is a header, or a line of the log, only if it
cannot be the other. If it is neither, the output is refused.
"""

from collections.abc import Sequence
from typing import NamedTuple

from nestopt.backends.programs.readers.headers import DELIMITERS, Header
from nestopt.backends.programs.readers.lines import is_message, is_padded
from nestopt.backends.programs.readers.rows import Line, Shape

#: A few lines, such as units or a warning, may stand between a header and its first row.
MOST_BELOW_HEADER = 3


class Candidate(NamedTuple):
    """A line of ``words`` that has the form of a header for the line ``below``."""

    words: Line
    below: Line
    shape: Shape
    #: Its place among the lines since the last row.
    place: int
    has_title: bool

    @classmethod
    def find(cls, held: Sequence[Line], below: Line, shape: Shape) -> "Candidate | None":
        """Find the last candidate among the lines that are ``held`` since the last row."""
        places = [place for place, line in enumerate(held) if not line.has_number]
        for place in reversed(places[-MOST_BELOW_HEADER - 1 :]):
            words = held[place]
            may_differ = words.after_gap and below.value is None
            for delimiter in DELIMITERS if may_differ else [shape.headings.delimiter]:
                header = Header.of(words.text, delimiter)
                if (header.width > 1 or delimiter is None) and header.readings(below.text):
                    has_title = words.repeats_heading or any(map(_is_title, held[:place]))
                    return cls(words, below, shape, place, has_title)
        return None

    def is_header(self) -> bool:
        """Tell whether the words are set apart from the rows, as only a header is."""
        words = self.words
        below = self.below
        shape = self.shape
        if self._is_message() or (words.lacks_value and not shape.is_numbered):
            return False
        if not below.has_number:
            return words.after_gap and self.has_title
        if not self._is_spaced_as_sentence():
            return words.after_gap or self.has_title or not shape.is_row(below)
        if not shape.is_row(below):
            return words.after_gap
        starts_anew = self.has_title or shape.starts_again(below)
        return words.after_gap and starts_anew and not shape.counts_on(below)

    def is_log(self) -> bool:
        """Tell whether the words only interrupt the table, so that the row below is its next."""
        words = self.words
        below = self.below
        shape = self.shape
        if not words.after_gap:
            return self._is_message() or words.lacks_value or shape.counts_on(below)
        if self._is_message():
            return shape.is_numbered and not shape.starts_again(below)
        # The next table may start at the next number, but its header would be spaced as this one's.
        is_spaced_otherwise = is_padded(shape.headings.line) and not is_padded(words.text)
        return is_spaced_otherwise and shape.counts_on(below)

    def _is_message(self) -> bool:
        has_own_commas = self._has_commas_of_sentence() and ", " not in self.below.text
        return has_own_commas or is_message(self.words.text)

    def _is_spaced_as_sentence(self) -> bool:
        if self.shape.headings.is_delimited:
            return self._has_commas_of_sentence()
        return not is_padded(self.words.text)

    def _has_commas_of_sentence(self) -> bool:
        return self.shape.headings.delimiter == "," and ", " in self.words.text


def _is_title(line: Line) -> bool:
    """Tell whether a line above a header is something other than a damaged row."""
    return line.value is None or (line.after_gap and not (line.value and line.lacks_value))
