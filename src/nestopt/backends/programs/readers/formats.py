"""Checking the arguments that say how a result is read."""

import codecs
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from re import Pattern as Compiled
from typing import Any, TypeAlias

from nestopt._support.checks import check_option
from nestopt._support.text import suggest
from nestopt.backends.programs.arguments import check_text, pattern_text
from nestopt.backends.programs.readers.columns import Column
from nestopt.backends.programs.readers.documents import Key
from nestopt.backends.programs.readers.elements import Elements
from nestopt.backends.programs.readers.fields import Field, FieldReader, Place
from nestopt.backends.programs.readers.hits import OVER_ALL, REDUCTIONS, Finder
from nestopt.backends.programs.readers.lines import Bounds
from nestopt.backends.programs.readers.lists import ListPattern
from nestopt.backends.programs.readers.patterns import LastLine, Pattern
from nestopt.errors import ArgumentError

Outputs: TypeAlias = Mapping[str, str | int | Compiled[str] | Mapping[str, Any]]

_SOUGHT = {"text": "pattern", "json": "key", "csv": "column", "xml": "path"}
_KEYS = tuple(item.name for item in fields(Place))


def make_reader(
    result: str | int | None,
    format: str,
    outputs: Outputs | None,
    decimal: str | None,
    formats: Collection[str] = tuple(_SOUGHT),
    *,
    reduce: str = "last",
    encoding: str | None = None,
    keys: Collection[str] = _KEYS,
    **options: Any,
) -> FieldReader:
    """Check the arguments that say where the result and the outputs are, and give their reader.

    An output is a pattern, key, column or path, or else a table with some of ``keys``.
    ``options`` are the further fields of ``Place``.
    """
    main = _checked("", Place(result, format, None, reduce, decimal, encoding, **options), formats)
    if result is not None and reduce == "list":
        raise ArgumentError(
            'The result must be one number, so it cannot have reduce = "list". Give the list a '
            "name among the outputs, and use that name in the objective."
        )
    if outputs is not None and not isinstance(outputs, Mapping):
        raise ArgumentError(f"outputs must be a table of names and texts, not {outputs!r}.")
    given = {check_text("A name in outputs", name): item for name, item in (outputs or {}).items()}
    if "value" in given:
        raise ArgumentError("outputs must not use the name 'value', which is the result's own.")
    tables = {name for name, item in given.items() if isinstance(item, Mapping)}
    on_last_line = format == "text" and reduce == "last" and not tables
    listed = []
    if result is not None:
        listed.append(Field("value", main, _finder("result", "", main, None), True))
    elif on_last_line:
        listed.append(Field("value", main, LastLine(main.notation), True))
    elif not given:
        because = f"reduce is {reduce!r}" if format == "text" else f"format is {format!r}"
        raise ArgumentError(f"result must name the {_SOUGHT[format]} to read, since {because}.")
    leader = listed[0].finder if listed else None
    described: dict[str, object] = {}
    for name, item in given.items():
        argument = f"outputs.{name}"
        place = _checked(f"{argument}.", _own_place(argument, item, main, keys), formats)
        is_remark = leader is not None and name not in tables and reduce == "last"
        finder = _finder(argument, f"{argument}.", place, leader if is_remark else None)
        listed.append(Field(name, place, finder, not is_remark))
        described |= {} if is_remark else {name: place.describe()}
    _check_table_settings(main, listed)
    return FieldReader(listed, described)


def check_encoding(name: str, value: object) -> str:
    """Return the usual name of a text encoding."""
    text = check_text(name, value)
    with suppress(LookupError, UnicodeError):
        if "0\n".encode(text).decode(text, "replace") == "0\n":
            return codecs.lookup(text).name
    raise ArgumentError(f'{name} must be one such as "utf-8" or "cp1250", not {value!r}.')


def _own_place(argument: str, item: Any, main: Place, keys: Collection[str]) -> Place:
    """Give an output's place. What it does not say is as for the result, except for the unit."""
    main = replace(main, unit=None)
    if not isinstance(item, Mapping):
        return replace(main, result=_checked_result(argument, pattern_text(item), main.format))
    for key in item:
        if key not in keys:
            hint = suggest({"file": "result_file"}.get(key, str(key)), keys)
            raise ArgumentError(f"{argument} has no key {key!r}: it has {', '.join(keys)}.{hint}")
    if item.get("result") is None:
        raise ArgumentError(f"{argument} needs result: the pattern, key, column or path to read.")
    return replace(main, **{**item, "result": pattern_text(item["result"])})


def _checked(prefix: str, place: Place, formats: Collection[str]) -> Place:
    check_option(f"{prefix}format", place.format, formats)
    check_option(f"{prefix}reduce", place.reduce, REDUCTIONS)
    if place.decimal is not None:
        check_option(f"{prefix}decimal", place.decimal, (".", ","))
    if place.result is not None:
        _checked_result(f"{prefix}result", place.result, place.format)
    if place.unit is not None:
        place = replace(place, unit=check_text(f"{prefix}unit", place.unit).strip())
    if not isinstance(place.accounting, bool):
        raise ArgumentError(f"{prefix}accounting must be true or false, not {place.accounting!r}.")
    place = replace(
        place,
        skip_lines=_checked_pattern(f"{prefix}skip_lines", place.skip_lines),
        table_end=_checked_pattern(f"{prefix}table_end", place.table_end),
    )
    if place.separator is not None:
        _check_separator(f"{prefix}separator", place)
    if place.result_file is not None:
        place = replace(place, result_file=check_text(f"{prefix}result_file", place.result_file))
    if place.encoding is not None:
        place = replace(place, encoding=check_encoding(f"{prefix}encoding", place.encoding))
    return place


def _check_separator(argument: str, place: Place) -> None:
    if not isinstance(place.separator, str) or not place.separator:
        raise ArgumentError(f'{argument} must be text such as " " or ",", not {place.separator!r}.')
    if place.reduce != "list":
        raise ArgumentError(f'{argument} applies only to a list, which needs reduce="list".')
    if place.separator.strip() == (place.decimal or "."):
        raise ArgumentError(f"{argument} cannot be {place.separator!r}, which is the decimal mark.")


def _checked_pattern(argument: str, pattern: Any) -> str | None:
    return None if pattern is None else check_text(argument, pattern_text(pattern))


def _checked_result(argument: str, result: Any, format: str) -> str | int:
    if format != "csv" or not isinstance(result, int) or isinstance(result, bool):
        return check_text(argument, result)
    if result == 0:
        raise ArgumentError(f"{argument} counts columns from 1, or from -1 for the last, not 0.")
    return result


def _check_table_settings(main: Place, listed: list[Field]) -> None:
    """Refuse a setting for tables that would have no effect."""
    has_table = any(field.place.format == "csv" for field in listed)
    for name in ("skip_lines", "table_end"):
        inherited = getattr(main, name) if has_table else None
        for place in (main, *(field.place for field in listed)):
            if place.format != "csv" and getattr(place, name) not in (None, inherited):
                raise ArgumentError(f'{name} applies only to a table, which needs format="csv".')


def _finder(argument: str, prefix: str, place: Place, leader: Finder | None) -> Finder:
    assert place.result is not None
    if place.format == "csv":
        bounds = Bounds(prefix, place.skip_lines, place.table_end)
        beside = leader if isinstance(leader, Column) else None
        return Column(place.result, bounds, place.notation, beside, place.reduce in OVER_ALL)
    assert isinstance(place.result, str)
    if place.format == "json":
        return Key(place.result)
    if place.format == "xml":
        return Elements(argument, place.result, place.reduce)
    # This also checks the pattern of a list.
    pattern = Pattern(argument, place.result, place.notation, place.reduce == "count")
    return pattern if place.separator is None else ListPattern(place.result, place.separator)
