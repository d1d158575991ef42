"""Numbers as old programs print them. What could be read in two ways is refused."""

import re
import reprlib
from dataclasses import dataclass

from nestopt._support.numerals import GROUP_MARKS, ascii_numerals, parse_number
from nestopt.backends.programs.readers.durations import TIME_UNITS, parse_duration

LONGEST_TEXT = 1000

_PLAIN = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]+)?")
_NOT_A_NUMBER = re.compile(r"[-+]?(?:[qs]?nan[qs]?(?:\(.*)?|na|1[.,]#(?:ind|[qs]nan|io).*)", re.I)
_INFINITE = re.compile(r"[-+]?(?:inf|infinity|∞|1[.,]#.*)", re.I)
_TOO_LARGE = re.compile(r"[-+]?\d+(?:\.\d*\+\d{3}|(?:\.\d*)?[edq]\+?\d{3,})|[-+]?\d{309}.*", re.I)
_OVERFLOWED = re.compile(r"[-+]?(?:\*+|#{2,})(?:\.[*#]*)?|%[-\d.]+")
_PUNCTUATION = re.compile(r"""^["'\[]+|(?:["'\]),;]|(?<=\D)\.)+$""")
_NO_VALUE = re.compile(
    r"[-?.\u2013\u2014]*|#.*|<?n[./]?a\.?>?|none|null|nil|missing|unknown|undefined|pending|error"
    r"|fail(?:ed|ure)?|(?:abort|diverg|crash|skipp|overflow)(?:ed)?|timed? ?out|invalid|infeasible",
    re.IGNORECASE,
)
_ACCOUNTING = re.compile(r"\((?![-+])([^()]+)\)?|(?![-+])(.*\S) ?-")
_WITH_UNIT = re.compile(
    r"[-+]?(?P<before>[$€£¥]|[A-Z]{3}(?= ))? ?[-+]?[\d.,'\s]*\d(?:[edq][-+]?\d+)? ?"
    r"(?P<after>(?:[^\W\d_]|[%‰°$€£¥])[^\s\"\\]{0,20})?",
    re.IGNORECASE,
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
#: An exponent that is set apart from its mantissa, as in ``1.26 e 6`` and ``1.26 x 10^6``.
DETACHED_EXPONENT = (
    r"(?: [eE] ?|[eE] )(?=[-+]? ?\d+(?![.,]?\w))"
    r"| ?[x*\u00b7\u00d7] ?10(?:\^|\*\*|(?=[⁺⁻]?[⁰¹²³⁴-⁹]))"
)
_DETACHED = re.compile(rf"(.*\d)(?:{DETACHED_EXPONENT})([-+⁺⁻]?) ?([\d⁰¹²³⁴-⁹]+)")


class Unreadable(Exception):
    """Output holds no usable result. The text is a clause that the program's name can precede."""


class NoResult(Unreadable):
    """The result is not there at all, which another try may mend. The text says what is missing."""


class Misread(Unreadable):
    """The way of reading is at fault, and not the run, so not even a side output passes it over."""


@dataclass(frozen=True)
class Notation:
    """How a program writes its numbers, in the words of ``Command``'s arguments."""

    decimal: str | None = None
    unit: str | None = None
    accounting: bool = False

    @property
    def is_time(self) -> bool:
        """Whether durations are read, as seconds."""
        return self.unit in TIME_UNITS

    def parse(self, text: str) -> float | None:
        """Give the finite number that a text spells, whatever punctuation stands around it."""
        token = _token(text)
        if self.accounting and (negative := _ACCOUNTING.fullmatch(token)):
            value = self._parse_token(negative[1] or negative[2])
            return None if value is None else -value
        return self._parse_token(token)

    def _parse_token(self, token: str) -> float | None:
        if self.unit is not None:
            seconds = parse_duration(token, self.unit, self.decimal) if self.is_time else None
            if seconds is not None:
                return seconds
            unit = re.escape(self.unit)
            token = re.sub(rf"^([-+]?){unit}\s?|\s?{unit}$", r"\1", token, count=1)
        if detached := _DETACHED.fullmatch(token):
            token = "{}e{}{}".format(*detached.groups()).translate(_SUPERSCRIPTS)
        # A sentence may end right after the number.
        value = parse_number(token.removesuffix("."), self.decimal, may_be_label=False)
        return None if value is None else float(value)


def read_number(text: str, notation: Notation | None = None) -> float:
    """Read one finite number. Without a ``notation``, the user has no setting for one.

    >>> read_number("0.1250d-01"), read_number("1.234,5 kg", Notation(decimal=",", unit="kg"))
    (0.0125, 1234.5)
    """
    text = text.strip()
    used = notation or Notation()
    if used.decimal != "," and _PLAIN.fullmatch(text):
        return float(text)
    if not text:
        raise Unreadable("left the result empty")
    value = used.parse(text)
    if value is None:
        cause, advice = _fault(_token(text), used)
        advice = f" ({advice})" if advice and notation else ""
        raise Unreadable(f"gave {reprlib.repr(text)}, {cause}{advice}")
    return value


def is_broken_number(text: str, decimal: str | None = None) -> bool:
    """Tell whether text that ``read_number`` refuses was meant as a number, as ``NaN`` is."""
    token = _token(text)
    kinds = _NOT_A_NUMBER, _INFINITE, _OVERFLOWED, _TOO_LARGE
    if not token or any(kind.fullmatch(token) for kind in kinds):
        return True
    has_marks = ("," in token or decimal == ",") and re.fullmatch(r"[-+]?[\d.,]*\d", token)
    return bool(has_marks) or parse_number(token, may_be_label=False) is not None


def stands_for_no_number(text: str) -> bool:
    """Tell whether text is what programs print in place of a number that they do not have."""
    text = text.strip()[:LONGEST_TEXT]
    kinds = _NO_VALUE, _NOT_A_NUMBER, _INFINITE, _OVERFLOWED
    return any(kind.fullmatch(text) for kind in kinds)


def read_side_output(text: str, notation: Notation | None = None) -> float | str:
    """Read a side output: a number if it is one, else its text."""
    try:
        return read_number(text, notation)
    except Unreadable:
        return text.strip()[:LONGEST_TEXT]


def _token(text: str) -> str:
    text = text.strip()
    return ascii_numerals(_PUNCTUATION.sub("", text)) if len(text) < LONGEST_TEXT else "?"


def _fault(token: str, notation: Notation) -> tuple[str, str]:
    """Say why a text is no number, and which setting would make it one."""
    if _NOT_A_NUMBER.fullmatch(token):
        return "which is not a number", ""
    if _INFINITE.fullmatch(token) or (_TOO_LARGE.fullmatch(token) and notation.decimal != ","):
        return "which is not finite", ""
    if _OVERFLOWED.fullmatch(token):
        return "which means that the number overflowed its field", ""
    if (negative := _ACCOUNTING.fullmatch(token)) and re.search(r"\d", negative[0]):
        advice = "" if notation.accounting else "if it is negative, set accounting=true"
        return "which is not a number with its sign in front", advice
    number = _WITH_UNIT.fullmatch(token)
    unit = (number["before"] or number["after"]) if number else None
    is_duration = parse_duration(token, "mm:ss", notation.decimal) is not None
    if is_duration and unit is None:
        if parse_duration(token, "s", notation.decimal) is None:
            advice = 'to read it as seconds, set unit="mm:ss" or unit="hh:mm"'
            return "which may be minutes and seconds, or hours and minutes", advice
        return "which is a duration", 'to read it as seconds, set unit="s"'
    if number and unit in (None, notation.unit):
        return _fault_in_marks(token, notation.decimal)
    if unit is not None and not re.search(r"\d", unit[1:2]):
        cause = "which is not a number alone"
        if notation.unit is not None:
            cause = f'whose unit is not "{notation.unit}"'
        advice = f'if its unit is always the same, set unit="{unit}"'
        return cause, advice + ', or set unit="s" to read any time as seconds' * is_duration
    return "which is not a number" + " alone" * bool(re.match(r"[-+]?\.?\d", token)), ""


def _fault_in_marks(token: str, decimal: str | None) -> tuple[str, str]:
    if decimal is not None:
        advice = "the setting must name the decimal mark that the program uses in every number"
        return f'which is not a number with decimal="{decimal}"', advice
    if "," in token and "." in token:
        last_mark = max(",.", key=token.rfind)
        return "which may be one number or two", f'set decimal="{last_mark}" if it is one'
    if "," in token:
        advice = 'set decimal="," for the first, decimal="." for the second'
        return "where the comma may mark decimals or thousands", advice
    if re.search(rf"\d[ {GROUP_MARKS}]\d", token):
        return "which may be one number or two", "set decimal if it is one"
    return "which is not a number", ""
