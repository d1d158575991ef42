"""The values of an answer: where each stands, and how it is made of what is there."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from typing import Any

from nestopt.backends.programs.readers.documents import as_number, flat
from nestopt.backends.programs.readers.hits import OVER_ALL, Finder, Hit, reduce_hits
from nestopt.backends.programs.readers.lists import list_hits, split_hit
from nestopt.backends.programs.readers.numbers import (
    Misread,
    NoResult,
    Notation,
    Unreadable,
    is_broken_number,
    read_side_output,
)
from nestopt.backends.programs.readers.output import Output
from nestopt.backends.programs.readers.patterns import LastLine
from nestopt.backends.programs.readers.reader import OneOutput, Reader, Results
from nestopt.backends.programs.readers.scans import Reading, TakesLong

_NAME_IT = 'set encoding, as in encoding="cp1250"'
_OPTIONS = ("unit", "accounting", "skip_lines", "table_end", "separator")


@dataclass(frozen=True)
class Place:
    """Where a value stands, in the words of ``Command``'s arguments."""

    result: str | int | None
    format: str
    result_file: str | None
    reduce: str
    decimal: str | None
    encoding: str | None
    unit: str | None = None
    accounting: bool = False
    skip_lines: str | None = None
    table_end: str | None = None
    separator: str | None = None

    @property
    def notation(self) -> Notation:
        """How the value's numbers are written."""
        return Notation(self.decimal, self.unit, self.accounting)

    @property
    def options(self) -> dict[str, object]:
        """The settings that have a default here, where they differ from it."""
        return {name: value for name in _OPTIONS if (value := getattr(self, name))}

    def describe(self) -> tuple[object, ...]:
        """Give the settings for a fingerprint. Journals hold it, so unused options are omitted."""
        settings = astuple(self)[: -len(_OPTIONS)]
        return (*settings, self.options) if self.options else settings


@dataclass(frozen=True)
class Field:
    """One value of an answer. One that is not ``required`` is None where it cannot be read."""

    name: str
    place: Place
    finder: Finder
    required: bool

    def read(self, results: Results) -> object:
        """Give the value. Raises ``Unreadable``."""
        seen: list[Output] = []
        try:
            if self.place.reduce == "list":
                value, count, hit = self._read_list(results, seen)
            elif self.place.reduce in OVER_ALL:
                value, count, hit = self._read_all(results, seen)
            else:
                value, count, hit = self._read_one(results, seen)
        except Unreadable as fault:
            if isinstance(fault, NoResult) and self._may_miss_letters(seen):
                fault = NoResult(f"{fault}; the output is not UTF-8, so {_NAME_IT}")
            if self.required or isinstance(fault, Misread):
                raise self._named(fault) from None
            value = None
            count = 0
            hit = Hit("", str(fault))
        if seen and (seen[0].scan.thorough or not count):
            self._note(seen, value, count, hit)
        return value

    def _read_all(self, results: Results, seen: list[Output]) -> tuple[object, int, Hit | None]:
        def hits() -> Iterator[Hit]:
            for output in results.outputs(self.place.result_file, self.place.encoding):
                seen.append(output)
                yield from self.finder.every(output)

        value, count, last = reduce_hits(self.place.reduce, hits(), self._number)
        if not count and self.place.reduce != "count":
            raise NoResult(self.finder.absence)
        return value, count, last

    def _read_list(self, results: Results, seen: list[Output]) -> tuple[object, int, Hit | None]:
        separator = self.place.separator

        def hits() -> Iterator[Hit]:
            for output in results.outputs(self.place.result_file, self.place.encoding):
                seen.append(output)
                for hit in self.finder.every(output):
                    yield from (hit,) if separator is None else split_hit(hit, separator)

        items, count, last = list_hits(hits(), self._number)
        if not count and not any(map(self._shows_an_empty_list, seen)):
            raise NoResult(self.finder.absence)
        return items, count, last or Hit("", "an empty list")

    def _shows_an_empty_list(self, output: Output) -> bool:
        """Tell a list without items from a result that is missing, as it is after a slip."""
        if self.place.format == "csv":
            # Reading the rows has raised already if there is no such column.
            return True
        with suppress(NoResult):
            self.finder.last(output)
            return True
        return False

    def _read_one(self, results: Results, seen: list[Output]) -> tuple[object, int, Hit | None]:
        seen.append(output := results.output(self.place.result_file, self.place.encoding))
        hit = self._first(output) if self.place.reduce == "first" else self.finder.last(output)
        if hit.fault:
            raise Unreadable(hit.fault)
        return self._value(hit.item, output), self._count(output), hit

    def _first(self, output: Output) -> Hit:
        for hit in self.finder.every(output):
            return hit
        raise NoResult(self.finder.absence)

    def _count(self, output: Output) -> int:
        """Count the matches that were passed over too, if anyone will look."""
        if not output.scan.thorough:
            return 1
        count = 0
        doubts = list(output.scan.notes.doubts)
        with suppress(Unreadable):
            for hit in self.finder.every(output):
                count += not hit.fault
        # What is doubtful about all of them says nothing about the one that was taken.
        output.scan.notes.doubts[:] = doubts
        return max(count, 1)

    def _number(self, item: object) -> float:
        return as_number(item, str(self.place.result), self.place.notation)

    def _value(self, item: object, output: Output) -> object:
        """Give the objective as a number, and another output as text if it is not meant as one."""
        if self.name == "value":
            return self._number(item)
        if self.required and (item is None or isinstance(item, float)):
            return self._number(item)
        if not isinstance(item, str):
            return flat(item)
        if not self.required and not item and self.place.format == "csv":
            return None
        stays_text = self.place.format == "json" and not self.required
        value = flat(item) if stays_text else read_side_output(item, self.place.notation)
        if isinstance(value, str):
            is_numeric = self.place.unit or is_broken_number(value, self.place.decimal)
            if self.required and is_numeric:
                return self._number(item)
            if output.is_guessed and not value.isascii():
                _check_letters(value, output)
        return value

    def _ends_with_total(self, value: object, last: Hit) -> bool:
        if self.place.reduce != "sum" or not isinstance(value, float) or not value:
            return False
        return math.isclose(value, 2 * self._number(last.item), rel_tol=1e-4)

    def _may_miss_letters(self, outputs: list[Output]) -> bool:
        return not str(self.place.result).isascii() and any(o.is_guessed for o in outputs)

    def _named(self, fault: Unreadable) -> Unreadable:
        if self.name == "value":
            return fault
        return type(fault)(f"{fault}, for the output {self.name!r}")

    def _note(self, outputs: list[Output], value: object, count: int, hit: Hit | None) -> None:
        scan = outputs[0].scan
        if not count and self._may_miss_letters(outputs):
            scan.doubt(f"gave no UTF-8, and nothing in it matches for {self.name!r}: {_NAME_IT}")
        if scan.thorough and count > 2 and hit is not None and self._ends_with_total(value, hit):
            scan.doubt(
                f"gave {hit.around!r}, which equals the other matches together, and is added"
            )
        if scan.thorough:
            source = outputs[0].name if len(outputs) == 1 else f"{len(outputs):,} files"
            text = self.finder.absence if hit is None else hit.around
            scan.notes.readings.append(
                Reading(self.name, value, source, self.place.reduce, count, text)
            )


def _check_letters(text: str, output: Output) -> None:
    """Refuse text that cannot be in cp1252, and warn that any other is taken to be."""
    if "\ufffd" in text:
        raise Misread(f"gave {text!r}, which is neither UTF-8 nor cp1252 ({_NAME_IT})")
    output.scan.doubt(
        f"gave text that is not UTF-8. It is read as cp1252; if it is not, {_NAME_IT}"
    )


class FieldReader(Reader):
    """Reads each of some fields. ``described`` are the outputs that belong to the model."""

    def __init__(self, fields: list[Field], described: Mapping[str, object]) -> None:
        super().__init__()
        self._fields = fields
        self._described = dict(described)
        for field in fields:
            if field.place.result_file is not None:
                self.files[field.place.result_file] = f"outputs.{field.name}.result_file"

    def gather(self, results: Results) -> dict[str, Any]:
        first, *others = self._fields
        try:
            value = first.read(results)
        except Unreadable:
            if (answer := self._without_value(results)) is None:
                raise
            return answer
        return {first.name: value} | {field.name: field.read(results) for field in others}

    def _without_value(self, results: Results) -> dict[str, Any] | None:
        """Give the outputs alone, if all are there and the last line is not meant as a number."""
        first, *others = self._fields
        if not others or not isinstance(first.finder, LastLine):
            return None
        text = results.output(None, first.place.encoding).tail(2**16)
        if is_broken_number(text.rstrip().rpartition("\n")[2], first.place.decimal):
            return None
        return {field.name: replace(field, required=True).read(results) for field in others}

    def lists(self) -> list[str]:
        return [field.name for field in self._fields if field.place.reduce == "list"]

    def is_in(self, output: Output) -> bool:
        for field in self._fields:
            with suppress(Unreadable, TakesLong):
                if field.required and field.place.reduce != "count":
                    field.read(OneOutput(output))
                    return True
        return False

    def describe(self) -> dict[str, object]:
        return self._described
