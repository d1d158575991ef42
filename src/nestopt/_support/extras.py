"""Libraries that are installed only with one of nestopt's extras."""

import importlib.util

from nestopt.errors import ArgumentError

# For each extra: the libraries that it brings, and what needs them.
_EXTRAS = {
    "excel": (["openpyxl"], "An Excel workbook"),
    "parquet": (["pyarrow"], "A Parquet file"),
    "watch": (["starlette", "uvicorn"], "nestopt watch"),
}


def require_extra(extra: str) -> None:
    """Refuse a feature whose library is missing, and say how to install what it needs."""
    libraries, purpose = _EXTRAS[extra]
    missing = [library for library in libraries if importlib.util.find_spec(library) is None]
    if missing:
        raise ArgumentError(
            f"{purpose} needs {missing[0]}, which is not installed. Install nestopt with its "
            f"`{extra}` extra, or run: pip install {' '.join(missing)}"
        )
