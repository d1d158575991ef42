"""msgpack within the protocol's limits. Whatever is read here may be hostile."""

import sys
import threading
from array import array
from collections.abc import Mapping, Sized
from itertools import chain
from typing import Any, TypeVar

import msgpack
import numpy as np
from numpy.typing import ArrayLike

MOST_BYTES = 2**20
# CURVE adds a few bytes to every frame.
MOST_FRAME_BYTES = MOST_BYTES + 64
# ZeroMQ drops a connection over a larger frame without saying why. So a pool takes in far more
# than it will read, and can name the cause; less with keys, where strangers may reach its socket.
MOST_HEARD_BYTES = 2**28
MOST_HEARD_BYTES_WITH_KEYS = 2**24
MOST_ITEMS = 2**16
MOST_LEVELS = 8
#: How many numbers the packed lists of one reply may hold, beside the limits on all else.
MOST_PACKED = 1_500_000
# A packed list is msgpack's extension of this type, and holds little-endian doubles.
_PACKED_LIST = 1
_DOUBLE_BYTES = 8
# The first bytes of msgpack's maps and arrays, and of extensions that are longer than 16 bytes.
_MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_ARRAYS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
_EXTENSION_HEADER_BYTES = {0xC7: 3, 0xC8: 4, 0xC9: 6}
# Even nested as deep as msgpack allows, headers that claim this many items reserve only 32 MiB.
_HARMLESS_CLAIM = 4096
_TOO_MANY_ITEMS = f"more than the limit of {MOST_ITEMS:,} items"
_PLAIN = {type(None), bool, int, float, str, list, dict, array}

Container = TypeVar("Container", bound=Sized)


class Malformed(Exception):
    """A message breaks the protocol. The text says how."""


def _too_large(size: str) -> Malformed:
    return Malformed(f"it is too large, with {size}; keep bulky data in a file, and send its name")


def _to_plain(value: Any) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "tolist") and type(plain := value.tolist()) is not type(value):
        return plain
    raise TypeError(f"{value!r} is not None, a bool, a 64-bit int, a float, text or a list")


class _Packers(threading.local):
    """Making a packer costs more than packing a small message."""

    def __init__(self) -> None:
        self.packer = msgpack.Packer(default=_to_plain)


_PACKERS = _Packers()


def pack(message: Mapping[str, object]) -> bytes:
    """Encode a message, with numpy's values as Python's. Raises ``Malformed`` for other types."""
    try:
        return _PACKERS.packer.pack(message)
    except (TypeError, ValueError, OverflowError) as error:
        raise Malformed(str(error)) from None


def packed_list(numbers: ArrayLike) -> msgpack.ExtType:
    """Give a list of numbers in the form that takes 8 bytes for each, and counts as one item."""
    return msgpack.ExtType(_PACKED_LIST, np.asarray(numbers, "<f8").tobytes())


def unpack(data: bytes) -> dict[Any, Any]:
    """Decode a map in bounded time and memory. ``normalize`` checks the rest of the rules."""
    try:
        if len(data) > MOST_BYTES:
            _check_size(data)
        message = _unpack_small(data) if len(data) <= MOST_ITEMS else _unpack_large(data)
    except msgpack.StackError:
        raise Malformed(f"it has more than {MOST_LEVELS} levels") from None
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        if "exceeds max_array_len" in str(error) or "exceeds max_map_len" in str(error):
            raise _too_large(_TOO_MANY_ITEMS) from None
        raise Malformed(f"it is not one msgpack map within the limits: {data[:40]!r}") from None
    if type(message) is not dict:
        raise Malformed(f"it is not a map: {data[:40]!r}")
    return message


def _check_size(data: bytes) -> None:
    """Refuse a long message, unless what makes it long is packed lists. Nothing is decoded."""
    most_packed_bytes = MOST_PACKED * _DOUBLE_BYTES
    if len(data) > MOST_BYTES + most_packed_bytes:
        raise _too_large(
            f"{len(data):,} bytes, and the limit is {MOST_BYTES:,} beside {MOST_PACKED:,} numbers "
            f"in packed lists"
        )
    packed_bytes = _bytes_in_extensions(data)
    if packed_bytes > most_packed_bytes:
        count = packed_bytes // _DOUBLE_BYTES
        raise _too_large(f"{count:,} numbers in packed lists, and the limit is {MOST_PACKED:,}")
    if len(data) - packed_bytes > MOST_BYTES:
        raise _too_large(f"{len(data) - packed_bytes:,} bytes, and the limit is {MOST_BYTES:,}")


def _bytes_in_extensions(data: bytes) -> int:
    reader = msgpack.Unpacker(max_buffer_size=len(data))
    reader.feed(data)
    total = 0
    # The message itself, and then at most a key and a value for each item.
    for _ in range(1 + 2 * MOST_ITEMS):
        start = reader.tell()
        if data[start] in _MAPS:
            reader.read_map_header()
        elif data[start] in _ARRAYS:
            reader.read_array_header()
        else:
            reader.skip()
        if data[start] in _EXTENSION_HEADER_BYTES:
            total += reader.tell() - start - _EXTENSION_HEADER_BYTES[data[start]]
        if reader.tell() == len(data):
            return total
    raise _too_large(_TOO_MANY_ITEMS)


def _unpack_small(data: bytes) -> object:
    try:
        return msgpack.unpackb(
            data, unicode_errors="replace", max_array_len=_HARMLESS_CLAIM, ext_hook=_read_extension
        )
    except ValueError:
        return _unpack_large(data)


def _unpack_large(data: bytes) -> object:
    # The decoder reserves what a header claims. A dry run proves first that the items are there.
    dry_run = msgpack.Unpacker(max_buffer_size=len(data))
    dry_run.feed(data)
    dry_run.skip()
    items = 0
    containers = 0

    def count(container: Container) -> Container:
        nonlocal items, containers
        # A container is seen only when it is complete, so its parent's items come too late.
        items += len(container)
        containers += 1
        if items > MOST_ITEMS or containers > MOST_ITEMS + 1:
            raise _too_large(_TOO_MANY_ITEMS)
        return container

    return msgpack.unpackb(
        data,
        unicode_errors="replace",
        list_hook=count,
        object_hook=count,
        max_array_len=MOST_ITEMS,
        max_map_len=MOST_ITEMS,
        ext_hook=_read_extension,
    )


def _read_extension(code: int, data: bytes) -> "array[float]":
    if code != _PACKED_LIST:
        raise Malformed("it holds an extension type")
    if len(data) % _DOUBLE_BYTES:
        raise Malformed(
            f"it holds a packed list of {len(data):,} bytes, which are not whole doubles"
        )
    numbers = array("d", data)
    if sys.byteorder == "big":
        numbers.byteswap()
    return numbers


def normalize(message: dict[Any, Any]) -> dict[str, Any]:
    """Check a decoded message's nesting and types, and turn binary into text."""
    maps: list[dict[Any, Any]] = [message]
    arrays: list[list[Any]] = []
    binary = False
    for _ in range(MOST_LEVELS):
        items = list(chain(*map(dict.values, maps), *arrays))
        types = set(map(type, chain(items, *maps)))
        if types - _PLAIN - {bytes}:
            raise Malformed("it holds an extension type")
        binary |= bytes in types
        maps = [item for item in items if type(item) is dict] if dict in types else []
        arrays = [item for item in items if type(item) is list] if list in types else []
        if not maps and not arrays:
            return _as_text(message) if binary else message
    raise Malformed(f"it has more than {MOST_LEVELS} levels")


def _as_text(item: Any) -> Any:
    if type(item) is dict:
        return {_as_text(key): _as_text(value) for key, value in item.items()}
    if type(item) is list:
        return list(map(_as_text, item))
    return item.decode(errors="replace") if type(item) is bytes else item
