"""The table in a Parquet file, read with pyarrow."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from nestopt._support.extras import require_extra
from nestopt.errors import ArgumentError
from nestopt.run.inputs.cells import StoredText, stored_cell
from nestopt.run.inputs.sheets import MOST_UNPACKED, Sheet, SizeLimit, make_row

# What pandas calls an index that has no name.
_INDEX = re.compile(r"__index_level_\d+__")
# The encodings in which texts share their bytes, and those that pyarrow can only decode in full.
_SHARING_ENCODINGS = {"PLAIN_DICTIONARY", "RLE_DICTIONARY", "DELTA_BYTE_ARRAY"}
_DELTA_ENCODINGS = {"DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"}

_NARROW_FLOATS: dict[str, type[np.floating[Any]]] = {"float": np.float32, "halffloat": np.float16}


def read_parquet(data: bytes) -> Sheet:
    """Give the names of the columns as line 1, and the rows from line 2."""
    require_extra("parquet")
    import pyarrow

    try:
        table = _read_within_limits(data)
        columns = [
            [name, *_cells(column)]
            for name, column in zip(table.column_names, table.columns, strict=True)
            if not _INDEX.fullmatch(name)
        ]
        columns += _named_ranges(table)
    except ArgumentError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise ArgumentError(
            f"is a Parquet file that cannot be read: {str(error).strip().rstrip('.')}. "
            f"Copy or save it again."
        ) from None
    lines = enumerate(zip(*columns, strict=True), 1)
    rows = (make_row(line, line, cells) for line, cells in lines)
    return Sheet([row for row in rows if row], starts_with_names=True)


def _named_ranges(table: Any) -> Iterator[list[str]]:
    """Give an index such as x = 1, 2, 3, of which pandas stores only the name and the range."""
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"] not in (None, *table.column_names):
            values = range(index["start"], index["stop"], index["step"])
            # A file that was filtered without pandas keeps a range that is out of date.
            if len(values) == table.num_rows:
                yield [str(index["name"]), *map(stored_cell, values)]


def _read_within_limits(data: bytes) -> Any:
    """Read the table, but check its size before each step that could multiply it."""
    from pyarrow.parquet import ParquetFile

    plain = ParquetFile(io.BytesIO(data))
    declared = SizeLimit()
    for leaf, chunks in _leaves(plain.metadata):
        for chunk in chunks:
            size = max(chunk.total_uncompressed_size, chunk.num_values * leaf.length)
            declared.add(cells=chunk.num_values, size=size)

    file = ParquetFile(io.BytesIO(data), read_dictionary=_texts_to_keep_encoded(plain))
    table = file.read(use_threads=False)
    decoded = SizeLimit()
    for column in table.columns:
        decoded.add(cells=0, size=sum(map(_decoded_size, column.chunks)))
    return table


def _leaves(metadata: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Give each leaf column of the schema, with its chunk in every row group."""
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    for number in range(metadata.num_columns):
        yield metadata.schema.column(number), [group.column(number) for group in groups]


def _texts_to_keep_encoded(file: Any) -> list[str]:
    """List the text columns to read as dictionaries, and check the size of those that cannot be.

    A text that is stored once may stand in every row, so texts stay encoded until measured.
    """
    kept_encoded = []
    streamed = SizeLimit()
    for leaf, chunks in _leaves(file.metadata):
        encodings = {encoding for chunk in chunks for encoding in chunk.encodings}
        if leaf.physical_type != "BYTE_ARRAY" or encodings.isdisjoint(_SHARING_ENCODINGS):
            continue
        if encodings.isdisjoint(_DELTA_ENCODINGS) or leaf.max_repetition_level:
            kept_encoded.append(leaf.path)
            continue
        # No text is longer than its chunk, so this many rows can be decoded at once.
        rows = MOST_UNPACKED // max(1, *(chunk.total_uncompressed_size for chunk in chunks))
        for batch in file.iter_batches(rows, columns=[leaf.path], use_threads=False):
            streamed.add(cells=0, size=batch.nbytes)
    return kept_encoded


def _decoded_size(array: Any) -> int:
    """Give the bytes that an array takes once each of its rows holds its own text."""
    from pyarrow import compute, types

    if types.is_dictionary(array.type):
        lengths = compute.binary_length(array.dictionary).take(array.indices)
        return int(compute.sum(lengths).as_py() or 0)
    if types.is_struct(array.type):
        return sum(map(_decoded_size, array.flatten()))
    if types.is_nested(array.type):
        return _decoded_size(array.values)
    return int(array.nbytes)


def _cells(column: Any) -> list[str]:
    values = column.to_pylist()
    item_type = getattr(column.type, "value_type", column.type)
    if narrow := _NARROW_FLOATS.get(str(item_type)):
        values = _as_written(values, narrow)
    return [StoredText(value) if isinstance(value, str) else stored_cell(value) for value in values]


def _as_written(value: Any, narrow: type[np.floating[Any]]) -> Any:
    """Give narrow floats by their shortest digits. As a double, 0.1 is 0.10000000149011612."""
    if isinstance(value, list):
        return [_as_written(item, narrow) for item in value]
    return None if value is None else float(str(narrow(value)))
