"""The kinds of file that hold a table. A file is known by its first bytes, and not by its name."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from nestopt.errors import ArgumentError
from nestopt.run.inputs.parquet import read_parquet
from nestopt.run.inputs.reading import Setting, decode_text, read_bytes, without_fence
from nestopt.run.inputs.sheets import MOST_UNPACKED, Sheet, check_unpacked_size
from nestopt.run.inputs.workbooks import WORKBOOK_PART, read_workbook

_STREAMS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    rb"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.BZ2File,
    rb"\xfd7zXZ\0": lzma.LZMAFile,
}
_ZIP = b"PK\x03\x04"
# The fifth byte tells it from a table whose first column is called PAR1.
_PARQUET = b"PAR1\x15"
# What an OpenDocument spreadsheet and a binary workbook hold.
_OTHER_WORKBOOK_PARTS = {"content.xml", "xl/workbook.bin"}
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[mK]")


@dataclass(frozen=True)
class TableFile:
    """A file that holds a table, and what the user has said about it.

    Attributes:
        path: The file.
        setting: How the user can set `encoding` or `sheet`, for the advice in messages.
        encoding: The encoding of a text file.
        sheet: The name of the sheet of a workbook that holds the table.
    """

    path: Path
    setting: Setting
    encoding: object = None
    sheet: object = None

    def read(self, limit: int, expected: Collection[str] = ()) -> str | list[Sheet]:
        """Give the text of a text file, or else the sheets that may hold the table.

        Args:
            limit: The most bytes that the file may have, and its text once it is unpacked.
            expected: Texts that the file should hold. They help to find its code page, and are
                never taken for formulas.
        """
        data = _unpacked(read_bytes(self.path, limit), limit)
        if data.startswith(_ZIP):
            return read_workbook(data, self.sheet, expected)
        if self.sheet is not None:
            raise ArgumentError("is not a workbook, so it has no sheets. Leave out sheet.")
        if data.startswith(_PARQUET):
            return [read_parquet(data)]
        text = decode_text(data, self.path, self.encoding, self.setting, expected)
        return without_fence(_COLOUR_CODE.sub("", text))

    def which_sheet(self, sheets: Iterable[Sheet]) -> ArgumentError:
        """Make the error for a workbook in which several sheets may hold the table."""
        names = [sheet.name for sheet in sheets]
        return ArgumentError(
            f"has several sheets that may hold the table: {', '.join(map(repr, names))}. "
            f"Name one, as in {self.setting('sheet', names[0])}."
        )


def _unpacked(data: bytes, limit: int) -> bytes:
    """Undo the compression of a file, if it has any. A workbook is only checked for its size."""
    if data.startswith(_ZIP):
        with _unpacking("workbook or ZIP archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            if WORKBOOK_PART not in archive.namelist():
                return _only_file(archive, limit)
            # No part is ever unpacked beyond the size that the archive declares for it.
            check_unpacked_size(sum(part.file_size for part in archive.infolist()), MOST_UNPACKED)
            return data
    for start, open_stream in _STREAMS.items():
        if re.match(start, data):
            with _unpacking("compressed file"), open_stream(io.BytesIO(data)) as stream:
                content = stream.read(limit + 1)
            return _checked(content, limit)
    return data


def _only_file(archive: zipfile.ZipFile, limit: int) -> bytes:
    if _OTHER_WORKBOOK_PARTS.intersection(archive.namelist()):
        raise ArgumentError("is an .ods or .xlsb workbook. Save it as .xlsx or as CSV.")
    # macOS adds a folder of its own to every archive.
    files = [
        part
        for part in archive.infolist()
        if not part.is_dir() and not part.filename.startswith("__MACOSX/")
    ]
    if len(files) != 1:
        raise ArgumentError(
            f"is an archive of {len(files):,} files. Unpack it, and give the one with the table."
        )
    check_unpacked_size(files[0].file_size, limit)
    with archive.open(files[0]) as stream:
        return _checked(stream.read(limit + 1), limit)


def _checked(content: bytes, limit: int) -> bytes:
    check_unpacked_size(len(content), limit)
    if content.startswith(_ZIP):
        raise ArgumentError("holds a workbook or another archive. Unpack it, and give that file.")
    return content


@contextmanager
def _unpacking(kind: str) -> Iterator[None]:
    try:
        yield
    except ArgumentError:
        raise
    # zipfile raises RuntimeError for a password, and for a method of compression that it lacks.
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise ArgumentError(
            f"is a {kind} that cannot be unpacked: {error}. Copy or save it again."
        ) from None
