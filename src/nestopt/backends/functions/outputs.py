"""Copying what a Python model returns into plain data, which is all that nestopt keeps of it.

*Plain data* is None, booleans, numbers, text, arrays of numbers, and lists and dicts of those. It
shares nothing with the model, which may reuse its objects in its next call. It can also be stored
and sent, so a model gives the same outputs wherever it runs.

A *record* is anything with named fields, such as a dict, a dataclass or a pandas Series.
"""

import dataclasses
import datetime
import sys
from array import array
from collections import deque
from collections.abc import Iterable, Mapping, Set, ValuesView
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np

# Values of these types cannot change, and so need no copy.
_SCALARS = frozenset({float, int, bool, str, type(None)})
_DEEPEST = 20
_LEFT_OUT = "…"


def copy_outputs(answer: object) -> dict[str, Any] | None:
    """Copy the fields of a record as plain data, or give None if the answer is no record."""
    if type(answer) is dict:
        return _copy_fields(answer.items(), ())
    if type(answer) in _SCALARS:
        return None
    if _is_from_pandas(answer, "DataFrame"):
        return _copy_only_row(answer)
    fields = _fields_of(answer)
    return None if fields is None else _copy_fields(fields, (id(answer),))


def to_float(item: Any) -> float | None:
    """Give a number of any type as a float, and a duration in seconds. Give None for all else."""
    if isinstance(item, np.timedelta64):
        return float(item / np.timedelta64(1, "s"))
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if isinstance(item, str | bytes | bytearray):
        return None
    try:
        return float(item)
    except (TypeError, ValueError, OverflowError):
        return None


def _copy_only_row(frame: Any) -> dict[str, Any] | None:
    if len(frame) != 1 or not frame.columns.is_unique:
        return None
    return _copy_fields(((name, column.iloc[0]) for name, column in frame.items()), ())


def _fields_of(item: Any) -> Iterable[tuple[object, object]] | None:
    """Give the name and the value of each field, or None if the item is no record."""
    if isinstance(item, Mapping):
        return item.items()
    if isinstance(item, SimpleNamespace):
        return vars(item).items()
    if _is_from_pandas(item, "Series"):
        is_labelled = all(isinstance(label, str | tuple) for label in item.index)
        return item.items() if is_labelled and len(item) and item.index.is_unique else None
    if _is_from_pandas(item, "DataFrame"):
        return item.items() if item.columns.is_unique else None
    if isinstance(item, np.void | np.ndarray) and item.dtype.names:
        return ((name, item[name]) for name in item.dtype.names)
    kind = type(item)
    if hasattr(kind, "keys") and hasattr(kind, "__getitem__"):
        # This is what `dict(item)` accepts, such as a row from a database.
        return ((name, item[name]) for name in item.keys())  # noqa: SIM118
    names = _declared_fields(kind)
    return None if names is None else ((name, getattr(item, name, None)) for name in names)


def _declared_fields(kind: Any) -> Iterable[str] | None:
    """Name the fields of a dataclass, a named tuple, or a class of attrs, pydantic or msgspec."""
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    if hasattr(kind, "__attrs_attrs__"):
        return [field.name for field in kind.__attrs_attrs__]
    if isinstance(fields := getattr(kind, "model_fields", None), dict):
        return [*fields, *getattr(kind, "model_computed_fields", ())]
    for attribute in "_fields", "__struct_fields__":
        if isinstance(names := getattr(kind, attribute, None), tuple):
            return names
    return None


def _is_from_pandas(item: object, class_name: str) -> bool:
    # Whoever holds such an object has imported pandas already.
    return isinstance(item, getattr(sys.modules.get("pandas"), class_name, ()))


def _copy_fields(fields: Iterable[tuple[Any, Any]], parents: tuple[int, ...]) -> dict[str, Any]:
    copied = {}
    for label, item in fields:
        name = label if type(label) is str else _name(label)
        if type(item) in _SCALARS:
            copied[name] = item
        elif name == "value" and (number := to_float(item)) is not None:
            # A value is read as it would be if returned alone, even from a tensor of one item.
            copied[name] = number
        else:
            copied[name] = _copy(item, parents)
    return copied


def _name(label: object) -> str:
    """Spell a field's label. The levels of a pandas MultiIndex come as a tuple."""
    return ".".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _copy_items(items: Iterable[Any], parents: tuple[int, ...]) -> list[Any]:
    return [item if type(item) in _SCALARS else _copy(item, parents) for item in items]


def _copy(item: Any, parents: tuple[int, ...]) -> Any:
    """Copy one output. `parents` has the id of each container that it lies in."""
    if isinstance(item, float):
        return float(item)
    if id(item) in parents or len(parents) > _DEEPEST:
        return _LEFT_OUT
    # An output that nobody uses must not fail the replication, whatever reading it raises.
    with suppress(Exception):
        return _copy_by_kind(item, (*parents, id(item)))
    with suppress(Exception):
        return _copy_single(item)
    return f"<{type(item).__name__}>"


def _copy_by_kind(item: Any, parents: tuple[int, ...]) -> Any:
    if (fields := _fields_of(item)) is not None:
        return _copy_fields(fields, parents)
    if type(item) is array and item.typecode == "d":
        return item[:]
    if isinstance(item, list | tuple | deque | range | ValuesView):
        return _copy_items(item, parents)
    if isinstance(item, Set):
        return sorted(_copy_items(item, parents), key=repr)
    if hasattr(item, "__array__") or hasattr(item, "tolist"):
        return _copy_array(item, parents)
    return _copy_single(item)


def _copy_array(item: Any, parents: tuple[int, ...]) -> Any:
    """Copy an array, a tensor or a numpy scalar. An array of numbers keeps its compact form."""
    if _is_from_pandas(item, "Series"):
        item = item.to_numpy()
    if not isinstance(item, np.ndarray | np.generic):
        content = item.tolist() if hasattr(item, "tolist") else np.asarray(item)
    elif item.dtype.kind == "m":
        content = np.divide(item, np.timedelta64(1, "s")).tolist()
    elif item.dtype.kind == "M":
        content = item.astype("datetime64[us]").tolist()
    elif item.dtype.type is np.longdouble:
        content = item.astype(float).tolist()
    elif type(item) is np.ndarray and item.ndim and item.dtype.kind in "biuf":
        return item.copy()
    else:
        content = item.tolist()
    return content if type(content) in _SCALARS else _copy(content, parents)


def _copy_single(item: Any) -> Any:
    """Copy something without parts. What is neither a number nor missing becomes its text."""
    if isinstance(item, str):
        # This gives the text of a subclass, where `str` gives the name of an enumeration's member.
        return str.__str__(item)
    if isinstance(item, int):
        return int(item)
    if isinstance(item, bytes | bytearray):
        return item.decode(errors="backslashreplace")
    with suppress(KeyError):
        pandas = sys.modules["pandas"]
        if item is pandas.NA or item is pandas.NaT:
            return None
    number = to_float(item)
    return str(item) if number is None else number
