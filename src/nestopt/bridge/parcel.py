"""A function, packed for a child of this process. Nothing here may come from anywhere else."""

import pickle
import sys
from typing import IO, Any

from nestopt.errors import ArgumentError
from nestopt.simulation.answers import model_name


def pack(function: object) -> bytes:
    """Give the module search path and the arguments of this process, and then the function."""
    import cloudpickle  # type: ignore[import-untyped]

    try:
        packed: bytes = cloudpickle.dumps(function)
    except Exception as error:
        raise ArgumentError(
            f"{model_name(function)} cannot be sent to other processes: {error}. Let it open its "
            f"files, locks and connections itself when it is called, or leave out workers."
        ) from error
    return pickle.dumps((sys.path, sys.argv)) + packed


def unpack(stream: IO[bytes]) -> Any:
    """Read the function, from a stream whose first part has been read."""
    return pickle.load(stream)
