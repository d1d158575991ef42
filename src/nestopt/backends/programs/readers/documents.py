"""Finding a result in JSON: one document, a line for each step, or a document amid a log."""

import json
import re
import reprlib
from collections.abc import Iterator
from typing import NamedTuple

from nestopt._support.text import as_clause, suggest
from nestopt.backends.programs.readers.hits import Hit
from nestopt.backends.programs.readers.numbers import (
    LONGEST_TEXT,
    NoResult,
    Notation,
    Unreadable,
    read_number,
)
from nestopt.backends.programs.readers.output import Output

LARGEST_DOCUMENT = 2**22
_MOST_BROKEN = 200
_START = re.compile(r'\{\s*"|^\[(?=\s*[-\d\[{"])', re.MULTILINE)
_GOES_ON = re.compile(r"\s*[,\]}]")
_STEP = re.compile(r"\.?\[(-?\d+)\]|\.?(-?\d+)(?=[.\[]|$)")
_TROUBLE = re.compile("error|fail|exception", re.IGNORECASE)
_DECODER = json.JSONDecoder(strict=False)
_ABSENT = object()
_EACH = "[*]"
_MOST_SHAPES = 1000


class _Piece(NamedTuple):
    """A document, or with ``_ABSENT`` for that the start of a broken one, as far as ``end``.

    One that a comma or a bracket follows ``is_part`` of something broken or cut off.
    """

    document: object
    start: int
    end: int
    is_part: bool = False


class Key:
    """Finds a key, such as ``stats.wait[0]``. ``runs[*].cost`` is that of each item of a list."""

    def __init__(self, key: str) -> None:
        self._key = key
        self.absence = f"no JSON document has the key {key!r}"

    def last(self, output: Output) -> Hit:
        """Give the key's item in the last document that has it."""
        hit, known = self._search(output, 2**16)
        if hit is None and output.size > 2**16:
            hit, known = self._search(output, LARGEST_DOCUMENT)
        if hit is not None:
            return hit
        hint = suggest(self._key, known)
        if output.tail(100).rstrip().endswith("]") and not self._is_in_a_list:
            hint = f" For the last item of a list, write '[-1].{self._key}'."
        if output.size > LARGEST_DOCUMENT:
            hint = f" Only the last {LARGEST_DOCUMENT:,} bytes are read as JSON: use a pattern."
        raise NoResult(as_clause(f"{self.absence}.{hint}"))

    def every(self, output: Output) -> Iterator[Hit]:
        """Give the key's item in each document, or each of its items if that is a list."""
        having: set[str] = set()
        lacking: dict[frozenset[str], str] = {}
        is_found = False
        is_unopened = False
        for text, (document, start, end, is_part) in _all_pieces(output):
            around = text[start : min(end, start + 200)]
            if document is _ABSENT:
                line = text[start : end + 1000].partition("\n")[0]
                if self._may_hold_key(text, start) and self._spoils(text[start:end] + line):
                    yield Hit("", line[:200], _not_valid(text[end : end + 20]))
                continue
            names = frozenset(document if isinstance(document, dict) else ())
            hits = list(self._hits(document, spread=True))
            if is_part:
                yield from [Hit("", around, _not_alone(around))] * bool(hits)
                continue
            yield from hits
            is_unopened |= isinstance(document, list) and self._is_in_first_item(document)
            is_found |= bool(hits)
            if len(having) + len(lacking) < _MOST_SHAPES:
                if hits:
                    having |= names
                else:
                    lacking.setdefault(names, around)
        if is_unopened and not is_found:
            raise NoResult(f"{self.absence}. For each item of a list, write '{_EACH}.{self._key}'")
        # A step's line has some of the same keys as the others. A line of the log has its own.
        for names, around in lacking.items():
            fault = f"gave the document {around!r}, which has no {self._key!r}"
            if names and names <= having:
                yield Hit("", around, fault)
            elif names & having or any(map(_TROUBLE.search, names)):
                output.scan.doubt(f"{fault}, and is left out")

    @property
    def _is_in_a_list(self) -> bool:
        return bool(_STEP.match(self._key)) or self._key.startswith(_EACH)

    def _is_in_first_item(self, items: list[object]) -> bool:
        return bool(items) and _look_up(items[0], self._key) is not _ABSENT

    def _may_hold_key(self, text: str, start: int) -> bool:
        return text[start] != "[" or self._is_in_a_list

    def _spoils(self, broken: str) -> bool:
        """Tell whether a broken document may have held the key."""
        words = re.findall(r"[^.\[\]*]+", self._key)
        return broken.count("{") > broken.count("}") or any(word in broken for word in words)

    def _hits(self, document: object, spread: bool) -> Iterator[Hit]:
        if (found := _look_up(document, self._key)) is not _ABSENT:
            items = found if spread and isinstance(found, list) else [found]
        else:
            items = list(_each(document, self._key)) if _EACH in self._key else []
        for item in items:
            if item is _ABSENT:
                yield Hit("", self._key, f"gave an item without {self._key!r}")
            else:
                yield Hit(_unboxed(item), f"{self._key}: {_shown(item)}")

    def _search(self, output: Output, size: int) -> tuple[Hit | None, list[str]]:
        if size not in output.memo:
            output.memo[size] = output.tail(size)
        text = output.memo[size]
        hit = None
        document = None
        broken: list[_Piece] = []
        later = ""
        for piece in _pieces(text):
            if piece.is_part:
                if hit is not None and any(self._hits(piece.document, spread=False)):
                    later = text[piece.start : piece.end][:200]
            elif piece.document is not _ABSENT:
                document = piece.document
                for hit in self._hits(document, spread=False):  # noqa: B007
                    broken = []
                    later = ""
            elif self._may_hold_key(text, piece.start):
                broken.append(piece)
                if len(broken) >= _MOST_BROKEN:
                    break
        # A broken last document must not let the one before it pass for the result.
        if broken and self._spoils(text[broken[0].start :]):
            raise Unreadable(_not_valid(text[broken[0].end : broken[0].end + 20]))
        if later:
            output.scan.doubt(f"{_not_alone(later)}, so an earlier document is read")
        return hit, _keys(document)


def _pieces(text: str) -> Iterator[_Piece]:
    position = 0
    while start := _START.search(text, position):
        try:
            document, position = _DECODER.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            position = max(start.end(), getattr(error, "pos", len(text)))
            yield _Piece(_ABSENT, start.start(), position)
            continue
        yield _Piece(document, start.start(), position, bool(_GOES_ON.match(text, position)))


def _all_pieces(output: Output) -> Iterator[tuple[str, _Piece]]:
    """Go through output of any length, so long as each document fits into memory."""
    text = ""
    parts = output.pieces()
    part: str | None = next(parts, "")
    while part is not None:
        text += part
        part = next(parts, None)
        done = None
        for piece in _pieces(text):
            # One that breaks on the last line may only be cut off.
            cut = piece.document is _ABSENT and text.find("\n", piece.end, len(text) - 1) < 0
            if cut and part is not None:
                done = piece.start
                break
            yield text, piece
        # The opening brace of the next document may be all that has come of it.
        text = text[done:] if done is not None else "{\n" * text.rstrip().endswith("{")
        if len(text) > LARGEST_DOCUMENT:
            raise Unreadable(
                f"gave a JSON document of over {LARGEST_DOCUMENT:,} bytes (use a pattern)"
            )


def _not_alone(document: str) -> str:
    return f"gave {document!r} before a comma or a bracket, as a part of something else"


def _not_valid(near: str) -> str:
    place = f"at {near.strip()!r}" if near.strip() else "as it ends too soon"
    return f"gave JSON that is not valid, {place}"


def as_number(item: object, key: str, notation: Notation | None) -> float:
    """Read text, or an item of JSON, as a finite number."""
    if isinstance(item, str):
        return read_number(item, notation)
    if isinstance(item, int | float) and not isinstance(item, bool):
        return read_number(repr(item))
    raise Unreadable(f"gave {_shown(item)} for {key!r}, which is not a number")


def _shown(item: object) -> str:
    return reprlib.repr(item) if isinstance(item, dict | list | str) else json.dumps(item)


def _each(item: object, key: str) -> Iterator[object]:
    """Give what a key with ``[*]`` names, and ``_ABSENT`` for each item that lacks the rest."""
    head, _, rest = key.partition(_EACH)
    rest = rest.removeprefix(".")
    if isinstance(items := _look_up(item, head.removesuffix(".")), list):
        for one in items:
            if _EACH in rest and isinstance(_look_up(one, rest.partition(_EACH)[0]), list):
                yield from _each(one, rest)
            else:
                yield _look_up(one, rest)


def _unboxed(item: object) -> object:
    """R and MATLAB write a lone number as a list of one."""
    return item[0] if isinstance(item, list) and len(item) == 1 else item


def flat(item: object) -> object:
    """Give a side output in a form that a journal and a worker's reply can hold."""
    if isinstance(item, dict | list) or (isinstance(item, int) and abs(item) >= 2**63):
        item = json.dumps(item)
    return item[:LONGEST_TEXT] if isinstance(item, str) else item


def _look_up(item: object, key: str) -> object:
    if not key:
        return item
    if isinstance(item, list) and (step := _STEP.match(key)):
        index = int(step[1] or step[2])
        if -len(item) <= index < len(item):
            return _look_up(item[index], key[step.end() :].removeprefix("."))
    if isinstance(item, dict):
        # A name may hold dots itself, so the longest one that fits is taken.
        for end in range(len(key), 0, -1):
            if key[end : end + 1] in ("", ".", "[") and key[:end] in item:
                return _look_up(item[key[:end]], key[end:].removeprefix("."))
    return _ABSENT


def _keys(document: object) -> list[str]:
    """List the keys of the first two levels, for a hint."""
    if not isinstance(document, dict):
        return []
    keys = list(document)[:100]
    inner = [key for key in keys if isinstance(document[key], dict)]
    return keys + [f"{key}.{name}" for key in inner for name in list(document[key])[:20]]
