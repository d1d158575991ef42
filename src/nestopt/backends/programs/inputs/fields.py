"""Spelling a value for a program: plainly, in a Python format, or in a Fortran one."""

import json
import re
from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any

# A float is told from its neighbours by this many digits.
_MOST_DIGITS = 17
_PYTHON = re.compile(
    r"(?:[^{}]?[<>^=])?[-+ ]?#?0?(?P<width>\d{1,4})?(?:\.(?P<digits>\d{1,3}))?(?P<kind>[deEfFgGs])?"
)
_FORTRAN = re.compile(
    r"(?P<kind>[AIL]|(?:ES|[FED])(?=\d+\.))(?P<width>\d{1,4})(?:\.(?P<digits>\d{1,3}))?", re.I
)


def is_format(spec: str) -> bool:
    """Tell whether ``spec`` is a format that ``spell`` knows."""
    return spec == "json" or bool(_PYTHON.fullmatch(spec) or _FORTRAN.fullmatch(spec))


def field_width(spec: str) -> int:
    """Give the width of a format's field, or 0 if it has none."""
    match = _PYTHON.fullmatch(spec) or _FORTRAN.fullmatch(spec)
    return int(match["width"] or 0) if match else 0


def spell(value: Any, spec: str = "") -> str:
    """Spell one value. Raises ``ValueError``, with a clause that says why, if it does not fit.

    >>> spell(0.25, "8.3f"), spell(0.25, "E11.4"), spell(True)
    ('   0.250', ' 0.2500E+00', 'true')
    """
    value = plain(value)
    if not spec and type(value) in (str, int, float):
        return str(value)
    if not spec or spec == "json":
        return json.dumps(value, ensure_ascii=False)
    if value is None and (kind := _numeric_kind(spec)):
        # An inactive variable must still fill its field with something that the program can read.
        value = False if kind == "L" else 0
    if match := _FORTRAN.fullmatch(spec):
        text = _fortran(value, match["kind"].upper(), int(match["width"]), match["digits"])
    else:
        text = _python(value, spec)
    if 0 < (width := field_width(spec)) < len(text):
        raise ValueError(
            f"is too wide for its field: {text!r} needs {len(text)} of {width} columns"
        )
    return text


def fit(value: Any, spec: str, room: int) -> str:
    """Spell one value in at most ``room`` columns. A real number keeps as many digits as fit.

    >>> fit(1 / 3, "", 6), fit(2.5e-7, "", 6), fit(12, "", 6)
    ('.33333', '2.5e-7', '12')
    """
    value = plain(value)
    if isinstance(value, float) and not spec:
        fitting = [text for text in _spellings(value) if len(text) <= room]
        text = min(fitting, key=lambda text: abs(float(text) - value), default=repr(value))
    else:
        text = spell(0 if value is None and not spec else value, spec)
    if len(text) > room:
        raise ValueError(f"is too wide for its field: {text!r} needs {len(text)} of {room} columns")
    return text


def _spellings(value: float) -> Iterator[str]:
    """Spell a number with more and more digits. Each has a point, or Fortran would scale it."""
    if "e" not in repr(value):
        yield repr(value)
    for digits in range(_MOST_DIGITS):
        fixed = f"{value:#.{digits}f}"
        if float(fixed) or not value:
            yield fixed
            yield re.sub(r"^(-?)0(?=\.\d)", r"\1", fixed)
        mantissa, _, exponent = f"{value:#.{digits}e}".partition("e")
        yield f"{mantissa}e{int(exponent or 0)}"


def _numeric_kind(spec: str) -> str | None:
    match = _FORTRAN.fullmatch(spec) or _PYTHON.fullmatch(spec)
    kind = (match["kind"] or "F" * bool(match["digits"])).upper() if match else ""
    return None if kind in ("", "A", "S") else kind


def plain(value: Any) -> Any:
    """Turn numpy's scalars and arrays into Python's own values."""
    return value.tolist() if hasattr(value, "tolist") else value


def _python(value: Any, spec: str) -> str:
    match = _PYTHON.fullmatch(spec)
    assert match is not None
    if match["kind"] == "d":
        return format(_whole(value), spec)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if match["kind"] not in (None, "s") or (match["digits"] and not match["kind"] and is_number):
        return format(_real(value), spec)
    if is_number and not match["kind"]:
        return format(value, spec)
    text = spell(value)
    if match["digits"] and len(text) > int(match["digits"]):
        raise ValueError(f"is too wide for its field: it would be cut to {match['digits']} letters")
    try:
        return format(text, spec)
    except ValueError:
        raise ValueError("is not a number") from None


def _fortran(value: Any, kind: str, width: int, digits: str | None) -> str:
    places = int(digits or 0)
    if kind == "A":
        return spell(value).ljust(width)
    if kind == "L":
        if not isinstance(value, bool):
            raise ValueError("is neither true nor false")
        return ("T" if value else "F").rjust(width)
    if kind == "I":
        whole = _whole(value)
        return f"{'-' * (whole < 0)}{abs(whole):0{places}d}".rjust(width)
    # The point is always written: without it, Fortran scales what it reads by the format's digits.
    if kind == "F":
        text = f"{_real(value):#.{places}f}"
    elif kind == "ES":
        text = f"{_real(value):#.{places}E}"
    else:
        mantissa, exponent = f"{_real(value):.{max(places, 1) - 1}e}".split("e")
        sign = "-" if mantissa.startswith("-") else ""
        figures = mantissa.lstrip("-").replace(".", "")
        text = f"{sign}0.{figures}{kind}{int(exponent) + (value != 0):+03d}"
    if len(text) > width > 0:
        text = re.sub(r"^(-?)0(?=\.\d)", r"\1", text)
    return text.rjust(width)


def _real(value: Any) -> float:
    if not isinstance(value, Real):
        raise ValueError("is not a number")
    return float(value)


def _whole(value: Any) -> int:
    if not isinstance(value, Integral) and not _real(value).is_integer():
        raise ValueError("is not a whole number")
    return int(value)
