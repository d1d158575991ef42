"""nestopt's own files, which a wildcard or a copied folder takes in though no model reads them."""

import os
import re
from pathlib import Path

#: The file by which the kept work directory of a best design is known.
KEPT_MARK = "nestopt.design"
_HEAD_BYTES = 2**16
_SMALLEST_PAGE = 512
_HEADER = re.compile(rb"SQLite format 3\0.{52}nest", re.DOTALL)
_BESIDE_A_JOURNAL = re.compile(r"(.+?)(?:-lock|-live|-journal|-pending|-pending-journal)")
# A study file has an indifference, or else the tables of its designs and of its simulator. One that
# gives the indifferences of a trade-off has always counted as an input, and journals hold that.
_STUDY_FILE = rb"""
    ^[ \t]*indifference[ \t]*=
    | \A
      (?= .* ^[ \t]*\[(?:variables|designs)\b )
      (?= .* ^[ \t]*\[simulator\b )
      (?! .* ^[ \t]*\[?(?:minimize|maximize)[ \t]*(?:[\].]|=[ \t]*\{) )
"""
_SUFFIXES = {
    ".toml": re.compile(_STUDY_FILE, re.MULTILINE | re.DOTALL | re.VERBOSE),
    ".html": re.compile(rb": nestopt report</title>"),
}


def is_beside_a_journal(path: Path) -> bool:
    """Tell whether a file is one that comes and goes beside a journal, such as its lock."""
    beside = _BESIDE_A_JOURNAL.fullmatch(path.name)
    return beside is not None and is_journal(path.with_name(beside[1]))


def is_kept(path: Path) -> bool:
    """Tell whether a folder is the kept work directory of a best design."""
    return os.path.isfile(path / KEPT_MARK)


def is_in_use(path: Path) -> bool:
    """Tell whether a file is a journal that a run holds, or something that a run puts beside it."""
    held = _is_whole_pages(path) and _is_locked(path)
    return held or is_beside_a_journal(path) or is_kept(path)


def is_journal(path: Path) -> bool:
    """Tell whether a file is a journal."""
    if not _is_whole_pages(path):
        return False
    # Closing a descriptor of a journal that this process writes would drop SQLite's locks on it.
    return _is_locked(path) or _HEADER.match(_head(path, 72)) is not None


def _is_whole_pages(path: Path) -> bool:
    return path.is_file() and path.stat().st_size % _SMALLEST_PAGE == 0


def _is_locked(path: Path) -> bool:
    return Path(f"{path}-lock").exists()


def is_own(path: Path) -> bool:
    """Tell whether a file is a journal, a study file, a report or a work directory."""
    if path.is_dir():
        return path.name.startswith("nestopt-") or path.name == "__pycache__" or is_kept(path)
    if is_journal(path) or is_beside_a_journal(path):
        return True
    mark = _SUFFIXES.get(path.suffix.lower())
    return mark is not None and bool(mark.search(_head(path, _HEAD_BYTES)))


def _head(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""
