"""The tables of a study file, and errors that give their place in it."""

import inspect
import re
import reprlib
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from nestopt._support.text import suggest
from nestopt.errors import ArgumentError
from nestopt.run.inputs.reading import MEGABYTE, read_text, without_fence
from nestopt.run.settings import Settings

Table: TypeAlias = dict[str, Any]
T = TypeVar("T")

_ELSEWHERE = ("method", "on_iteration", "progress", "workers", "worker_folders")
SETTINGS = (*(item.name for item in fields(Settings) if item.name not in _ELSEWHERE), "constraints")
_TABLES = ("variables", "derived", "designs", "simulator", "method")
# The keys whose value is one of a few fixed words.
_KEYWORD_KEYS = ("direction", "on_failure", "format", "reduce", "background", "transport")
_MOST_BYTES = MEGABYTE
_MOST_LEVELS = 16
# The parser's time grows with the square of the number of parts in a dotted key.
_LONG_KEY = re.compile(r"""^[ \t\[]*(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+') *+\. *+){64}""", re.M)
_HINTS = {
    r"[\u201c\u201d\u201e\u2018\u2019]": "Use straight quotes, not curly ones.",
    r"\u00a0": "It holds a no-break space. Type a plain one.",
    r'"[^"]*\\[^"\\]': "Put text with backslashes in single quotes.",
    r"=\s*[-+]?\d+,\d": "Write numbers with a decimal point, and no mark between thousands.",
    r"=\s*[-+]?\.\d": "Write a digit before the decimal point.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*(None|null)\b": "Leave the key out to get its default.",
    r"=\s*(?!true|false)[A-Za-z./]": "Put text in quotes.",
    r"=\s*\{[^}]*$": "A table in braces must stay on one line.",
}


class _Placed(ArgumentError):
    """An error that knows the keys which lead to it."""

    def __init__(self, keys: tuple[str, ...], text: str) -> None:
        super().__init__(f"{'.'.join(keys)}: {text}")
        self.keys = keys
        self.text = text


@contextmanager
def under(key: str) -> Iterator[None]:
    """Give the errors of a block their place: ``variables.buffer: …``."""
    try:
        yield
    except _Placed as error:
        raise _Placed((key, *error.keys), error.text) from None
    except ArgumentError as error:
        raise _Placed((key,), str(error)) from None


def read_document(path: Path) -> Table:
    """Read a study file as far as its tables, which are not yet checked."""
    text = without_fence(read_text(path, _MOST_BYTES))
    too_deep = ArgumentError(f"is nested deeper than the limit of {_MOST_LEVELS} levels.")
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        raise ArgumentError(_explain(str(error), text)) from None
    except RecursionError:
        raise too_deep from None
    if _deeper(document, _MOST_LEVELS):
        raise too_deep
    _move_workers(document)
    _lower_keywords(document)
    for key in document:
        if key not in SETTINGS + _TABLES:
            raise _unknown(key, SETTINGS + _TABLES)
    return document


def _move_workers(document: Table) -> None:
    """Take ``workers`` at the top, where a call in Python has it, as the simulator's."""
    if "workers" not in document:
        return
    if not isinstance(simulator := document.get("simulator"), dict):
        raise _Placed(("workers",), "there is no [simulator] for them to run. Delete the key.")
    if "workers" in simulator:
        raise _Placed(("workers",), "this key is under [simulator] too. Keep one.")
    simulator["workers"] = document.pop("workers")


def _lower_keywords(document: Table) -> None:
    """Let a keyword have any letter case. Other tables hold the user's own names and values."""
    tables = [document]
    simulator = document.get("simulator")
    if isinstance(simulator, dict):
        tables.append(simulator)
        outputs = simulator.get("outputs")
        if isinstance(outputs, dict):
            tables += outputs.values()
    for table in tables:
        for key in _KEYWORD_KEYS:
            if isinstance(table, dict) and isinstance(table.get(key), str):
                table[key] = table[key].lower()


def _deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper(item, levels - 1) for item in items)


def _explain(fault: str, text: str) -> str:
    if not (place := re.search(r" \(at line (\d+), column (\d+)\)", fault)):
        return f"is not valid TOML: {fault}."
    line = text.split("\n")[int(place[1]) - 1].strip(" \t")[:200]
    hint = next((f"\n{hint}" for sign, hint in _HINTS.items() if re.search(sign, line)), "")
    if fault.startswith(("Cannot overwrite", "Cannot declare")):
        hint = "\nIt is given twice. Delete one."
    fault = fault[: place.start()]
    return f"line {place[1]}, column {place[2]} is not valid TOML: {fault}.\n    {line}{hint}"


def as_table(value: object, example: str) -> Table:
    """Return a copy of ``value``, if it is a table."""
    if not isinstance(value, dict):
        raise ArgumentError(f"must be a table, such as {example}, not {reprlib.repr(value)}.")
    return dict(value)


def as_text(name: str, value: object) -> str:
    """Return ``value``, if it is text that can name something."""
    if not isinstance(value, str) or not value or "\0" in value:
        raise ArgumentError(f"{name} must be text in quotes, not {reprlib.repr(value)}.")
    return value


def as_texts(name: str, value: object) -> list[str]:
    """Return one text, or a list of them, as a list."""
    return [as_text(name, item) for item in (value if isinstance(value, list) else [value])]


def choose(name: str, value: object, options: Mapping[str, T]) -> T:
    """Give the option that ``value`` names, in any case."""
    for option, chosen in options.items():
        if isinstance(value, str) and option.casefold() == value.casefold():
            return chosen
    listed = ", ".join(f'"{option}"' for option in options)
    if value is None:
        raise ArgumentError(f"{name} is missing. Set it to one of {listed}.")
    hint = suggest(str(value), options)
    raise ArgumentError(f"{name} must be one of {listed}, not {reprlib.repr(value)}.{hint}")


def check_keys(table: Table, known: Collection[str], required: Collection[str] = ()) -> None:
    """Refuse a table with a key that is not ``known``, or without one that is ``required``."""
    for key in table:
        if key not in known:
            raise misplaced(key) if key in SETTINGS else _unknown(key, known)
    for key in required:
        if key not in table:
            raise ArgumentError(f"{key} is missing. The keys here are {', '.join(known)}.")


def build(make: Callable[..., T], table: Table) -> T:
    """Call ``make`` with a table whose keys are the names of its arguments."""
    parameters = inspect.signature(make).parameters
    required = [name for name, about in parameters.items() if about.default is about.empty]
    check_keys(table, parameters, required)
    return make(**table)


def misplaced(key: str) -> ArgumentError:
    """Make the error for a setting that TOML has put into the table above it."""
    return _Placed((key,), "this key belongs at the top of the file, above the first [table].")


def _unknown(key: str, known: Collection[str]) -> ArgumentError:
    hint = suggest(key, known) or f" The keys here are {', '.join(known)}."
    return _Placed((key[:100],), f"unknown key.{hint}")
