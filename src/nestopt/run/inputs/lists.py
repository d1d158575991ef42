"""List outputs in a table. A cell spells one as JSON does, which is how an export writes it."""

import json
import re
import reprlib
from contextlib import suppress

from nestopt.backends.functions.outputs import copy_outputs
from nestopt.errors import ArgumentError
from nestopt.problem.lists import compacted

_STARTS_AS_A_LIST = re.compile(
    r"""\s*\[\s*(?:[-+.\d\[\]]|"?(?:nan|inf|null|true|false|np\.))""", re.I
)
_LEFT_OUT = "<a list of "


def list_in(item: object) -> object | None:
    """Give the list that a cell spells or that an item of a record is, or else None."""
    if isinstance(item, str):
        item = _parsed(item)
    if isinstance(item, str) or not hasattr(item, "__len__"):
        return None
    outputs = copy_outputs({"list": item})
    assert outputs is not None
    items: object = compacted(outputs)["list"]
    return items


def check_list(item: object, where: str) -> None:
    """Refuse a needed output that is meant as a list, and would pass for text."""
    if not isinstance(item, str):
        return
    if item.startswith(_LEFT_OUT):
        raise ArgumentError(
            f"{where}: the list was too long for a cell of a workbook. Use CSV or Parquet."
        )
    if _STARTS_AS_A_LIST.match(item) and isinstance(_parsed(item), str):
        raise ArgumentError(
            f"{where}: {reprlib.repr(str(item))} is not a whole list of numbers. Write every item, "
            f"with decimal points and commas between them, as in [1.5, 2, 0.25]."
        )


def _parsed(text: str) -> object:
    if _STARTS_AS_A_LIST.match(text):
        with suppress(ValueError, RecursionError):
            return json.loads(text)
    return text
