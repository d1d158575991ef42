"""A design on the command line: ``rate=7,rule=fifo,order=[2,1,3]``."""

import json
import re
from typing import Any

from nestopt.errors import ArgumentError, SimulationError
from nestopt.theta import Theta

_DECODER = json.JSONDecoder(parse_constant=str)
_BARE = re.compile(r"[^\W\d][\w.+/-]*")


def format_at(theta: Theta) -> str:
    """Spell a design so that ``parse_at`` gives exactly it back."""
    return ",".join(f"{_spell(name)}={_spell(value)}" for name, value in theta.items())


def repeat_flags(error: SimulationError) -> list[str]:
    """Give the flags with which ``nestopt check`` repeats the replication that failed."""
    return ["--at", format_at(error.theta), "--seed", str(error.seed)]


def _spell(value: object) -> str:
    if isinstance(value, str) and _BARE.fullmatch(value) and value not in ("true", "false", "null"):
        return value
    return json.dumps(value, separators=(",", ":"))


def parse_at(text: str) -> Theta:
    """Read a design. A value is JSON, or else text as far as the next comma."""
    theta: Theta = {}
    rest = text
    while rest.strip():
        quoted = rest.lstrip().startswith('"')
        name, rest = _take(rest, "=") if quoted else _take_bare(rest, "=")
        value, rest = _take(rest, ",")
        if not name or ("," in name and not quoted) or value is ...:
            raise ArgumentError(
                f"--at must give a value for each name, as in rate=0.5,rule=fifo, not {text!r}."
            )
        if name in theta:
            raise ArgumentError(f"--at gives {name!r} twice.")
        theta[name] = value
    if not theta:
        raise ArgumentError("--at must give a design, as in rate=0.5,rule=fifo, not nothing.")
    return theta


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
