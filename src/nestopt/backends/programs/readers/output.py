"""A program's output as clean text, a bounded piece at a time."""

import codecs
import io
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

from nestopt._support.encodings import Encoding, detect_encoding
from nestopt._support.text import plain_line_ends
from nestopt.backends.programs.readers.scans import Scan, TakesLong

WINDOW_BYTES = 2**20
# A match this near to where a window was cut may be part of something longer.
_MARGIN_BYTES = 2**14
_OVERLAP_BYTES = 2**17
_HEAD_BYTES = 2**12
# A hop to a thread costs more than reading this much.
_SMALL_BYTES = 2**14
_PIECE_CHARACTERS = 2**18
_LONGEST_LINE = 2**20
_LAST_WORDS_BYTES = 2000

# Colours, window titles, padding, stray marks and DOS's end of file.
_INVISIBLE = re.compile(
    r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[()][A-Z0-9])|[\x00\x1a\ufeff]+"
)
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_UNDECODED = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class Window:
    """A piece of the output. Only what lies within ``text[start:end]`` is sure to be whole."""

    text: str
    start: int
    end: int
    is_first: bool


class Output:
    """Reads a seekable binary file, whatever its size, encoding and line ends.

    ``encoding`` is the one that the user has named. A byte-order mark overrules it. The bytes
    before ``start`` were there before the program ran, and are not read.
    """

    def __init__(
        self,
        file: IO[bytes],
        scan: Scan | None = None,
        encoding: str | None = None,
        name: str = "",
        start: int = 0,
    ) -> None:
        self._file = file
        self.name = name
        self._start = start
        self.scan = scan or Scan()
        #: What one finder has worked out that others can use.
        self.memo: dict[object, Any] = {}
        #: Whether some of the text so far was no UTF-8, and was taken for cp1252.
        self.is_guessed = False
        #: All of the file, if this is only the part that the program added to it.
        self.whole = Output(file, scan, encoding, name) if start else None
        self.size = file.seek(0, io.SEEK_END) - start
        if self.size > _SMALL_BYTES:
            self.scan.before_long_work()
        file.seek(start)
        self._head = file.read(_HEAD_BYTES)
        is_plain = self._head.isascii() and b"\0" not in self._head
        found = Encoding("utf-8") if is_plain else detect_encoding(self._head)
        is_wide = found.is_unicode and found.codec != "utf-8"
        # The head says nothing of the rest, where a program and its libraries may mix UTF-8 with
        # cp1252. So bytes that are not UTF-8 are escaped here, and translated as they come.
        self._codec = found.codec if is_wide else "utf-8"
        self._errors = "replace" if is_wide else "surrogateescape"
        self._whole: str | None = None
        self._is_known = is_wide or bool(found.mark)
        if encoding is not None:
            self.declare(encoding)

    def declare(self, encoding: str) -> None:
        """Take the text to be in an encoding, unless that is known already or is none."""
        with suppress(LookupError, UnicodeError):
            if not self._is_known and codecs.decode(b"<a>", encoding) == "<a>":
                self._codec = encoding
                self._errors = "replace"
                self._whole = None
                self._is_known = True

    def tail(self, size: int) -> str:
        """Give the text of about the last ``size`` bytes."""
        return self._text(self.size - size, self.size)

    def last_words(self) -> str:
        """Give the end of the output, for a message."""
        return self.tail(_LAST_WORDS_BYTES).strip()

    def windows(self) -> Iterator[Window]:
        """Give overlapping pieces from the end to the start, as results come last."""
        end = self.size
        while True:
            start = end - WINDOW_BYTES
            text = self._text(start, end)
            before = self._text(start, start + _MARGIN_BYTES) if start > 0 else ""
            after = self._text(end - _MARGIN_BYTES, end) if end < self.size else ""
            yield Window(text, len(before), len(text) - len(after), start <= 0)
            if start <= 0:
                return
            end = start + _OVERLAP_BYTES

    def lines(self) -> Iterator[str | None]:
        """Give every line in order, without its end. None stands for one too long to hold."""
        with self._reader(None) as reader:
            while line := reader.readline(_LONGEST_LINE):
                if len(line) < _LONGEST_LINE or line.endswith("\n"):
                    yield self._clean(line).rstrip("\n")
                    continue
                while line and not line.endswith("\n"):
                    line = reader.readline(_LONGEST_LINE)
                yield None

    def pieces(self) -> Generator[str, None, None]:
        """Give all the text in order, cut at the ends of lines where those are not too long."""
        if self.size <= _SMALL_BYTES:
            yield self.tail(self.size)
            return
        with self._reader("") as reader:
            while piece := reader.read(_PIECE_CHARACTERS):
                yield plain_line_ends(self._clean(piece + reader.readline(_PIECE_CHARACTERS)))

    def forward(self) -> Iterator[tuple[int, Window]]:
        """Give overlapping pieces from the start, each with its place in the whole text."""
        pieces = self.pieces()
        place = 0
        text = next(pieces, "")
        start = 0
        for piece in pieces:
            if len(text) >= WINDOW_BYTES:
                yield place, Window(text, start, len(text) - _MARGIN_BYTES, not place)
                place += len(text) - _OVERLAP_BYTES
                text = text[-_OVERLAP_BYTES:]
                start = _MARGIN_BYTES
            text += piece
        yield place, Window(text, start, len(text), not place)

    @contextmanager
    def _reader(self, newline: str | None) -> Iterator[io.TextIOWrapper]:
        self._file.seek(self._start)
        reader = io.TextIOWrapper(self._file, self._codec, self._errors, newline)
        try:
            yield reader
        finally:
            if not reader.closed:
                reader.detach()

    def _text(self, start: int, end: int) -> str:
        whole = start <= 0 and end == self.size
        if whole and self._whole is not None:
            return self._whole
        # Four bytes keep the alignment of UTF-16 and UTF-32.
        start = max(0, start) // 4 * 4
        if end <= len(self._head):
            data = self._head[start:end]
        else:
            self._file.seek(self._start + start)
            data = self._file.read(end - start)
        text = self._clean(data.decode(self._codec, self._errors))
        if "\r" in text:
            text = plain_line_ends(text)
        if whole:
            self._whole = text
        return text

    def _clean(self, text: str) -> str:
        if self.scan.abandoned:
            raise TakesLong
        if not text.isascii() and _UNDECODED.search(text):
            text = text.translate(_CP1252)
            self.is_guessed = True
        if "\x1b" in text or "\x00" in text or "\x1a" in text or "\ufeff" in text:
            text = _INVISIBLE.sub("", text)
        return text
