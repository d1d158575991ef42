"""How long list outputs are stored: as their bytes, each in an entry of its own.

The entries of a block's lists stand directly before the block. The block has a placeholder for
each among its outputs, and describes them under `"lists"`, in the same order. So a reader pays only
for the lists that it asks for.
"""

from collections.abc import Callable, Container
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nestopt._support.plain import plain
from nestopt.journal.blocks import OUTPUTS, Row
from nestopt.problem.lists import compacted, is_long_array


class _EveryName:
    def __contains__(self, name: object) -> bool:
        return True


#: Asks a reader for every list, whatever its name.
ALL_LISTS: Container[str] = _EveryName()


class Description(NamedTuple):
    """Where a stored list belongs in its block, and how numpy reads its bytes."""

    row: int
    name: str
    dtype: str
    shape: tuple[int, ...]


def take_out_lists(rows: list[Row]) -> tuple[list[Description], list[NDArray[Any]]]:
    """Make the outputs in some rows fit for JSON, and give the long lists that they held."""
    descriptions = []
    arrays = []
    for number, row in enumerate(rows):
        if len(row) <= OUTPUTS or row[OUTPUTS] is None:
            continue
        outputs = {}
        for name, output in compacted(row[OUTPUTS]).items():
            if is_long_array(output):
                descriptions.append(Description(number, name, output.dtype.str, output.shape))
                arrays.append(np.ascontiguousarray(output))
                outputs[name] = f"<a list of {len(output):,}>"
            else:
                outputs[name] = plain(output, depth=1)
        row[OUTPUTS] = outputs
    return descriptions, arrays


def put_back_lists(
    body: dict[str, Any], wanted: Container[str], read: Callable[[int], Any]
) -> None:
    """Replace the placeholders of the `wanted` outputs in a block by arrays.

    `read` gives the bytes of a list from its position, counted back from the block: -1 is the last.
    """
    descriptions = body.get("lists", ())
    for position, (row, name, dtype, shape) in enumerate(descriptions, -len(descriptions)):
        if name in wanted:
            body["rows"][row][OUTPUTS][name] = np.frombuffer(read(position), dtype).reshape(shape)
