"""Turning any value into plain data."""

import math
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

_DEEPEST = 20


def plain(value: object, depth: int = 0) -> Any:
    """Turn anything into what strict JSON holds. What it has no form for becomes text."""
    if isinstance(value, float):
        return value if math.isfinite(value) else str(float(value))
    if value is None or isinstance(value, str | int):
        return value
    if depth > _DEEPEST:
        return "…"
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in list(value.items())}
    if isinstance(value, list | tuple | array):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.type is not np.longdouble:
        is_finite = value.dtype.kind in "biuf" and np.isfinite(value).all()
        return value.tolist() if is_finite else plain(value.tolist(), depth + 1)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    try:
        return str(value)
    except Exception:
        return f"<{type(value).__name__}>"
