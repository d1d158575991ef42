"""What the group of a pattern takes: a whole number, or else nothing."""

import re

from nestopt._support.numerals import GROUP_MARKS, MINUS_SIGNS
from nestopt.backends.programs.readers import durations
from nestopt.backends.programs.readers.numbers import DETACHED_EXPONENT, Notation, Unreadable
from nestopt.backends.programs.readers.scans import Scan
from nestopt.backends.programs.readers.searching import SET, Match, line_at

LAST_BLANKS = re.compile(r"(?:(?:\\[st ]| )[*+?]?)*\Z")

_PATTERN_TOKEN = re.compile(rf"\\.|{SET}|\((?:\?P<\w+>|\?)?|\)", re.DOTALL)
_FIXED_COLUMNS = re.compile(r"\((?:\?P<\w+>)?\.\{\d+\}\)")
_REST_OF_NUMBER = re.compile(
    rf"(?:\d|[.,][\d#]|#|\.?[eEdDqQ][-+]?\d|[ED] \d\d\b|(?<=[eEdDqQ])[-+]\d|[-+]\d{{3}}(?![\d.])"
    rf"|[{GROUP_MARKS}]\d{{3}}|(?<=\d[ED]) \d\d\b|-(?!\S))+"
)
_START_OF_NUMBER = re.compile(
    rf"(?:\d|\d[.,{GROUP_MARKS}]|(?<![\w.])\.|(?<![\w-])[-{MINUS_SIGNS}]\.?|[\d.][eEdD][-+]?)\Z"
)
_LOOKS_NUMERIC = re.compile(rf"[-+{MINUS_SIGNS}]?[.,]?\d")
_FIRST_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}")
_SPACED_THOUSANDS = re.compile(r"(?: \d{3}(?!\d))+(?:[.,]\d+)?")
# Numbers that are written in several parts, each of which looks like a number of its own.
_COMPOUND = re.compile(
    rf"(?<![\d.])(?:{durations.COMPOUND}"
    rf"|\d+(?:[.,]\d*)?(?:{DETACHED_EXPONENT})[-+⁺⁻]? ?[\d⁰¹²³⁴-⁹]+"
    r"|[\d.]+(?:\^|\*\*)[-+]?\d+|(?<!\w)(?:\d{1,3}(?:_\d{3})+|0[xX][\da-fA-F]+)(?!\w))"
)
_DURATION = re.compile(rf"(?<![\d.])(?:{durations.COMPOUND}|{durations.SIMPLE})")
_FRACTION = re.compile(r"(?<![\d./])\d+/\d+(?![\d./])")
_ATTACHED_UNIT = re.compile(r"[^\W\d_]+|%")
_LONGEST_COMPOUND = 50
# The most that stands between two parts, as " minutes, and " does.
_LONGEST_JOINT = 16
_DIGIT_BEFORE = re.compile(r"\d[^\d\n=]*\Z")
_MORE_AFTER = re.compile(rf"\S|[^\n=]{{0,{_LONGEST_JOINT}}}\d")
_CONTEXT = 200


class Group:
    """The first group of a pattern. ``before`` and ``after`` are the rest of the pattern."""

    def __init__(self, source: str, notation: Notation) -> None:
        self.source = source
        self._notation = notation
        self.before, group, self.after = _around_group(source)
        self._exclusions = [re.compile(part) for part in re.findall(SET, group) if _excludes(part)]
        self._columns = bool(_FIXED_COLUMNS.search(source))

    def end_of_result(self, match: Match) -> int:
        """Skip what the pattern left of the number, which would look like one more result."""
        end = match.end() + len(self._rest(_REST_OF_NUMBER, match, match.end()))
        if self._notation.is_time and match[1]:
            duration = self._longer(_DURATION, match, *match.span(1))
            return end if duration is None else max(end, duration.end())
        return end

    def _rest(self, pattern: re.Pattern[str], match: Match, end: int) -> str:
        """Give what follows as more of the number, as far as a mark that the pattern rules out."""
        if (rest := pattern.match(match.string, end)) is None:
            return ""
        # In a row such as cost,95,711 the commas part the fields.
        before = match.string[max(0, match.start(1) - _CONTEXT) : match.start(1)]
        in_a_row = (
            before.rstrip(" ").endswith(",")
            and "," in self.source
            and self._notation.decimal != ","
        )
        for place, mark in enumerate(rest[0]):
            if (in_a_row and mark == ",") or self._rules_out(mark):
                return rest[0][:place]
        return rest[0]

    def _rules_out(self, mark: str) -> bool:
        """Tell whether the group names a character as one that ends the number."""
        parts = self._exclusions
        if mark.isalpha():
            # A group such as [^a-z]+ is there to leave out a unit, and an exponent is none.
            parts = [part for part in parts if part.match("m") and part.match("M")]
        return any(not part.match(mark) for part in parts)

    def whole_number(self, match: Match, scan: Scan) -> str:
        """Give the group's text, with the rest of its number. Raises ``Unreadable`` for a part."""
        text = match.string
        found = (match[1] or "").strip()
        if not found or self._columns:
            return found
        start = text.index(found, match.start(1))
        end = start + len(found)
        # \s* runs over a line's end, so an empty result would take the next line's first word.
        label, _, indent = text[match.start() : start].rpartition("\n")
        wrapped = label.strip() and not indent.strip() and "\n" not in self.source
        wrapped = wrapped and "\\n" not in self.source and end == match.end()
        if wrapped and (line := line_around(match)) != found:
            raise Unreadable(f"left the result empty, before the line {line!r}")
        if not _LOOKS_NUMERIC.match(found):
            return found
        if self._notation.is_time and (duration := self._longer(_DURATION, match, start, end)):
            start = min(start, duration.start())
            end = max(end, duration.end())
        self._check_start(match, start)
        end += len(self._continuation(match, text[start:end], end, scan))
        if _has_digits_beside(text, start, end):
            self._check_parts(match, start, end)
        if self._notation.unit is not None and (unit := _ATTACHED_UNIT.match(text, end)):
            end = unit.end()
        return text[start:end]

    def _check_parts(self, match: Match, start: int, end: int) -> None:
        """Refuse one part of a number that has several."""
        if compound := self._longer(_COMPOUND, match, start, end):
            raise self._cut(match, _advice_on(compound[0], self._notation.decimal))
        if self._longer(_FRACTION, match, start, end):
            raise self._cut(match, " (if that part is meant, write the / in the pattern)")

    def _check_start(self, match: Match, start: int) -> None:
        """Refuse a group that leaves out a sign or the first digits."""
        text = match.string
        before = _START_OF_NUMBER.search(text, max(0, start - 3), start)
        # A comma that the pattern spells out separates fields.
        if before and text[start] not in "+-" and not (before[0][-1] == "," and "," in self.source):
            raise self._cut(match)

    def _continuation(self, match: Match, found: str, end: int, scan: Scan) -> str:
        """Give the digits and the exponent that follow ``found``, where the pattern ends there."""
        if rest := self._rest(_REST_OF_NUMBER, match, end):
            if end == match.end():
                return rest
            if rest[0] != "," or "," not in self.source:
                raise self._cut(match)
        spaced = end == match.end() and _FIRST_GROUP.fullmatch(found)
        if spaced and (rest := self._rest(_SPACED_THOUSANDS, match, end)):
            if self._notation.decimal is None:
                raise Unreadable(
                    f"gave {found + rest!r}, which may be one number or two (set decimal if "
                    f"it is one, or end the pattern with \\s if it is two)"
                )
            scan.doubt(
                f"gave {found + rest!r}, which is read as one number (end the pattern with \\s if "
                f"it is two)"
            )
            return rest
        return ""

    def _longer(
        self, kind: re.Pattern[str], match: Match, start: int, end: int
    ) -> re.Match[str] | None:
        """Find a longer number around a span, unless the pattern picks that part on purpose."""
        text = match.string
        first = max(0, start - _LONGEST_COMPOUND)
        first = max(first, text.rfind("\n", first, start))
        for longer in kind.finditer(text, first, end + _LONGEST_COMPOUND):
            if longer.start() >= end:
                break
            if longer.end() <= start:
                continue
            cuts_start = longer.start() < start and not self._spells_before(text[first:start])
            rest = text[end : longer.end()].strip()
            if kind is _DURATION and not rest.startswith(","):
                # The user has asked for seconds, and no part can be converted by itself.
                return longer
            is_last_part = longer.start() < start and rest.isalpha()
            cuts_end = bool(rest) and not (is_last_part or self._spells_after(match, end))
            if cuts_start or cuts_end:
                return longer
        return None

    def _spells_before(self, text: str) -> bool:
        """Tell whether the pattern names the sign before the group, as ``\\d+:(\\d+)`` does."""
        mark = text.rstrip()[-1:]
        last = re.search(rf"(?:{SET}|.)\Z", LAST_BLANKS.sub("", self.before))
        is_named = last is not None and mark in last[0] and not last[0].startswith("[^")
        return (is_named and not mark.isdigit()) or self._rules_out(text[-1:])

    def _spells_after(self, match: Match, end: int) -> bool:
        """Tell the same of the sign after it. A unit alone says nothing of what follows it."""
        following = match.string[end : end + _LONGEST_COMPOUND]
        mark = following.lstrip()[:1]
        if self.after == r"\s" or self._rules_out(following[:1]):
            return True
        is_named = re.sub(r"^(?:(?:\\s| )[*+?]?)*(?:\\(?=\W))?", "", self.after).startswith(mark)
        goes_on = any(map(str.isdigit, match.string[end : match.end()]))
        return is_named and (goes_on or not mark.isalpha())

    def _cut(self, match: Match, advice: str = "") -> Unreadable:
        line = line_around(match)
        part = match[1].strip()
        return Unreadable(
            f"gave {line!r}, of whose number '{self.source}' takes only {part!r}{advice}"
        )


def _has_digits_beside(text: str, start: int, end: int) -> bool:
    """Tell at a glance whether a number could go on before or after a span."""
    before = _DIGIT_BEFORE.search(text, max(0, start - _LONGEST_JOINT - 1), start)
    return bool(before or _MORE_AFTER.match(text, end))


def _advice_on(compound: str, decimal: str | None) -> str:
    """Say how to read all of a number in several parts, or one part on purpose."""
    whole = f"to read {compound!r}, let the group take all of it, as (.+) does"
    if durations.parse_duration(compound, "s", decimal) is not None:
        whole = f'to read {compound!r} as seconds, set unit="s"'
    elif durations.parse_duration(compound, "mm:ss", decimal) is not None:
        whole = f'to read {compound!r} as seconds, set unit="mm:ss" or unit="hh:mm"'
    return f" ({whole}; to read the part, write what stands beside it in the pattern)"


def line_around(match: Match) -> str:
    """Give the line on which a match's group stands."""
    if not (match[1] or "").strip():
        return match[0].strip()[-_CONTEXT:]
    return line_at(match.string, match.start(1) + len(match[1]) - len(match[1].lstrip()))


def _around_group(source: str) -> tuple[str, str, str]:
    """Split a pattern into what stands before its first group, the group, and the rest."""
    opened: list[re.Match[str]] = []
    for token in _PATTERN_TOKEN.finditer(source):
        if token[0].startswith("("):
            opened.append(token)
        elif token[0] == ")" and opened and (first := opened.pop())[0] != "(?":
            start = first.start()
            end = token.end()
            return source[:start], source[start:end], source[end:]
    return source, "", ""


def _excludes(characters: str) -> bool:
    """Tell whether a set names what ends a number, as ``[^,]`` does. ``[^\\s]`` is only ``\\S``."""
    return (
        characters.startswith("[^") and characters != r"[^\s]" and bool(re.match(characters, "0"))
    )
