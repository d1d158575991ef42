"""A variable's value from a cell or a record, as other programs save it."""

import json
import math
import re
import reprlib
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from nestopt.problem.space import Permutation, Space, Vector
from nestopt.problem.space.flat import item_names
from nestopt.problem.space.values import identity, is_number
from nestopt.problem.space.variables import Listed, Ranged
from nestopt.run.inputs.cells import PADDING, TRUTHS, StoredNumber, fault_in_number, read_cell

#: How pandas, R and spreadsheets spell a value that is not there.
MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "<na>", "none", "null"}
# The apostrophes that an export puts before what a spreadsheet would take for a formula.
_GUARD = re.compile(r"""(?:^|(?<=[;\t\r\n]))'(?=[\s"]*[=+\-@])""")
_ROUNDING = 1e-6


def unguarded(cell: str) -> str:
    """Give a cell's text as it was before an export made it safe for a spreadsheet."""
    return _GUARD.sub("", cell) if "'" in cell else cell


def is_missing(value: object) -> bool:
    """Tell whether a cell or a record's item stands for no value at all."""
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return not isinstance(value, list | tuple | np.ndarray) and str(value).casefold() in MISSING


def as_number(value: Any, decimal: str) -> float | None:
    """Give the finite number that a cell spells, or that an item is."""
    if isinstance(value, StoredNumber):
        return read_cell(value, decimal)
    if isinstance(value, str):
        return read_cell(unguarded(value.strip(PADDING)), decimal)
    value = value.item() if isinstance(value, np.generic) else value
    return value if is_number(value) and abs(value) < math.inf else None


class _Options:
    """Some listed values, and the ways in which each may be spelt."""

    def __init__(self, values: Sequence[Any]) -> None:
        self._exact = {identity(value): value for value in values}
        values = list(self._exact.values())
        self._numbers = sorted(filter(is_number, values))
        self._texts = {value.strip(PADDING): value for value in values if isinstance(value, str)}
        self._loose: dict[str, list[Any]] = {}
        for value in values:
            for spelling in {
                _squeezed(str(value)),
                _squeezed(json.dumps(value, ensure_ascii=False)),
            }:
                self._loose.setdefault(spelling, []).append(value)

    def read(self, given: Any, decimal: str) -> Any:
        """Give the value that is meant, or else what was given."""
        if identity(given) in self._exact:
            return self._exact[identity(given)]
        text = unguarded(str(given).strip(PADDING))
        if text in self._texts:
            return self._texts[text]
        if None in self._exact and is_missing(given):
            return None
        if identity(truth := TRUTHS.get(text.casefold(), ...)) in self._exact:
            return truth
        if (number := as_number(given, decimal)) is not None:
            return self._nearest(number)
        alike = self._loose.get(_squeezed(text), ())
        if len(alike) == 1:
            return alike[0]
        if self._numbers and (fault := fault_in_number(text, decimal)) and not is_missing(text):
            raise ValueError(f"{reprlib.repr(text)} {fault}")
        return given

    def _nearest(self, number: float) -> Any:
        if number in self._exact:
            return self._exact[number]
        at = int(np.searchsorted(self._numbers, number))
        near = [n for n in self._numbers[max(0, at - 1) : at + 1] if _close(n, number)]
        if len(near) == 1:
            return near[0]
        if number in (0, 1) and not self._numbers and identity(bool(number)) in self._exact:
            return bool(number)
        # A spreadsheet turns the part number 007 into 7.
        texts = [value for text, value in self._texts.items() if read_cell(text, ".") == number]
        return texts[0] if len(texts) == 1 else number


def _close(listed: float, number: float) -> bool:
    return isinstance(listed, float) and math.isclose(listed, number, rel_tol=_ROUNDING)


def _squeezed(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).split()).casefold()


class ValueReader:
    """Reads the values of one variable. One that the variable does not take is left as it is.

    With an ``index``, it reads that item of a vector.

    Attributes:
        numeric: Whether its cells say anything of the file's decimal mark.
        is_optional: Whether the variable has a condition, and so may have no value.
        items: The reader of each item by its name, if this one reads a whole vector.
    """

    def __init__(
        self, space: Space, name: str, examples: Sequence[Any], index: int | None = None
    ) -> None:
        variable = space.variables.get(name)
        self.is_optional = variable is not None and variable.when is not None
        self.items: dict[str, ValueReader] = {}
        if index is not None:
            variable = variable.items[index] if isinstance(variable, Vector) else None
            self.is_optional = False
            examples = [value[index] for value in examples if value is not None]
            examples = variable.values if isinstance(variable, Listed) else examples
        elif name in space._lengths:
            names = item_names(name, space._lengths[name])
            self.items = {own: ValueReader(space, name, examples, n) for n, own in enumerate(names)}
        self._variable = variable
        listed = variable.items if isinstance(variable, Permutation) else examples
        self._options = _Options(() if isinstance(variable, Ranged) else listed)
        self.numeric = isinstance(variable, Ranged) or all(map(is_number, examples))
        self._is_computed = name in space._derived.texts and all(
            value is None or is_number(value) for value in examples
        )

    def read(self, given: Any, decimal: str) -> Any:
        """Give the value. Raises ``ValueError`` with a sentence, if it is not even of the kind."""
        if isinstance(given, str):
            given = read_cell(given, decimal) if isinstance(given, StoredNumber) else str(given)
        may_be_empty = isinstance(self._variable, Ranged | Permutation | Vector)
        if self.is_optional and may_be_empty and is_missing(given):
            return None
        if self.items:
            return self._read_vector(given, decimal)
        if isinstance(self._variable, Ranged) or self._is_computed:
            if (number := as_number(given, decimal)) is None:
                fault = fault_in_number(str(given), decimal) or "is not a number."
                raise ValueError(f"{reprlib.repr(given)} {fault}")
            return self._variable._tidy(number) if isinstance(self._variable, Ranged) else number
        if isinstance(self._variable, Permutation):
            return [self._options.read(item, ".") for item in _items(given)]
        value = self._options.read(given, decimal)
        if self._variable is None and isinstance(value, str) and value.startswith("["):
            with suppress(ValueError, RecursionError):
                return self._options.read(json.loads(value), decimal)
        return value

    def _read_vector(self, given: Any, decimal: str) -> list[Any]:
        """Read a whole vector from one cell, in which commas part the items unless ; does."""
        items = _items(given)
        if isinstance(given, str) and ";" in given:
            items = given.strip().strip("[]()").split(";")
        else:
            decimal = "."
        if len(items) != len(self.items):
            raise ValueError(f"{reprlib.repr(given)} is not a list of {len(self.items):,} items.")
        readers = self.items.values()
        return [reader.read(item, decimal) for reader, item in zip(readers, items, strict=True)]


def _items(given: Any) -> Sequence[Any]:
    """Split a list as JSON, Python, numpy or a person writes one."""
    if isinstance(given, list | tuple | np.ndarray):
        return list(given)
    with suppress(ValueError, RecursionError):
        if isinstance(items := json.loads(str(given)), list):
            return items
    text = str(given).strip().strip("[]()")
    if quoted := re.findall(r"'([^']*)'", text):
        return quoted
    return [
        item.strip()
        for item in re.split("[,;]" if re.search("[,;]", text) else r"\s+", text.strip())
    ]
