"""The files that one run has written, by the names and wildcards that the user gave."""

import glob
import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import IO, NamedTuple, Self, TypeAlias

from nestopt._support import system
from nestopt._support.text import as_clause, suggest
from nestopt.backends.programs.readers.numbers import NoResult, Unreadable
from nestopt.backends.programs.readers.output import Output
from nestopt.backends.programs.readers.reader import STDERR, STDOUT
from nestopt.backends.programs.readers.scans import Scan

_STREAMS = {STDOUT: "standard output", STDERR: "standard error"}
_MOST_NAMED = 4
_PIECE_BYTES = 2**20
_WITHIN_A_NUMBER = re.compile(rb"[\d.][\d.eEdD]")


class Stamp(NamedTuple):
    """A file as it was before the program ran. A link has no digest, as it is never a result."""

    status: tuple[int, ...]
    size: int
    digest: bytes | None


Stamps: TypeAlias = Mapping[str, Stamp]


@dataclass(frozen=True)
class FileName:
    """A file in the work directory. If there is none of that ``name``, ``wildcard`` may match."""

    name: str
    wildcard: str | None = None

    def matches(self, folder: str) -> list[str]:
        """List the files that the wildcard matches, with out_2 before out_10."""
        paths = glob.glob(self.wildcard, root_dir=folder) if self.wildcard else []
        found = map(system.with_slashes, paths)
        files = [n for n in found if os.path.isfile(f"{folder}/{n}") and n not in _STREAMS]
        return sorted(files, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))


def stamp_inputs(folder: str, names: Mapping[str | None, FileName]) -> Stamps:
    """Note the files that a wildcard matches before the program has run. They hold no result."""
    return {
        found: _stamp(folder, found)
        for name in names.values()
        if name.wildcard
        for found in name.matches(folder)
    }


def _stamp(folder: str, name: str) -> Stamp:
    path = f"{folder}/{name}"
    size = os.path.getsize(path)
    if not _is_own(folder, name):
        return Stamp(_status(path), size, None)
    with open(path, "rb") as file:
        return Stamp(_status(path), size, _digest(file, size))


def _is_own(folder: str, name: str) -> bool:
    """Tell a file from a link. What a link leads to is shared, and another run may write it."""
    path = f"{folder}/{name}"
    is_inside = os.path.realpath(path).startswith(os.path.realpath(folder) + os.sep)
    return is_inside and os.stat(path).st_nlink < 2


def _digest(file: IO[bytes], size: int) -> bytes:
    """Digest the first ``size`` bytes of a file."""
    digest = hashlib.sha256()
    file.seek(0)
    while size and (piece := file.read(min(size, _PIECE_BYTES))):
        digest.update(piece)
        size -= len(piece)
    return digest.digest()


def _status(path: str) -> tuple[int, ...]:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


class RunFiles:
    """Opens a run's files for one scan, and closes them at the end of a ``with`` block."""

    def __init__(
        self,
        folder: str,
        names: Mapping[str | None, FileName],
        inputs: Stamps,
        streams: Mapping[str, IO[bytes]],
        scan: Scan,
    ) -> None:
        self._folder = folder
        self._names = names
        self._inputs = inputs
        self._streams = streams
        self._scan = scan
        self._opened: dict[tuple[str, str | None], Output] = {}
        self._files: list[IO[bytes]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._files:
            file.close()

    def output(self, file: str | None, encoding: str | None) -> Output:
        """Open a file as the user named it, or for None the main one. Raises ``Unreadable``."""
        if len(found := self._find(self._names[file])) > 1:
            some = ", ".join(found[:_MOST_NAMED]) + ", …" * (len(found) > _MOST_NAMED)
            raise Unreadable(
                f"wrote {len(found):,} files that match {self._names[file].name!r}: {some} (narrow "
                f'the wildcard, or take them all with a reduce such as "sum")'
            )
        return self._output(found[0], encoding)

    def outputs(self, file: str | None, encoding: str | None) -> Iterator[Output]:
        """Do the same for a wildcard that may match several, one after the other."""
        if len(found := self._find(self._names[file])) == 1:
            yield self._output(found[0], encoding)
            return
        for name in found:
            with open(f"{self._folder}/{name}", "rb") as opened:
                yield Output(opened, self._scan, encoding, name, self._start_of_new(name, opened))

    def _find(self, wanted: FileName) -> list[str]:
        if wanted.name in self._streams or self._is_result(wanted.name):
            return [wanted.name]
        if wanted.wildcard:
            self._scan.before_long_work()
        if found := list(filter(self._is_result, wanted.matches(self._folder))):
            return found
        raise NoResult(as_clause(f"it wrote no file {wanted.name!r}.{self._hint(wanted)}"))

    def _is_result(self, name: str) -> bool:
        path = f"{self._folder}/{name}"
        if name in self._inputs and os.path.isfile(path):
            return _is_own(self._folder, name) and _status(path) != self._inputs[name].status
        return os.path.isfile(path)

    def _start_of_new(self, name: str, file: IO[bytes]) -> int:
        """Give the place from which this run wrote a file: its old end, if it was added to."""
        old = self._inputs.get(name)
        if old is None or not 0 < old.size < file.seek(0, os.SEEK_END):
            return 0
        self._scan.before_long_work()
        if _digest(file, old.size) != old.digest:
            return 0
        advice = "leave the old file out of copy"
        file.seek(old.size - 1)
        if _WITHIN_A_NUMBER.match(file.read(2)):
            raise Unreadable(
                f"left {name!r} with its old text and more digits, so it is not clear what this "
                f"run wrote ({advice})"
            )
        self._scan.doubt(
            f"added to {name!r}, and only the new part is read (if it writes the whole file "
            f"anew, {advice})"
        )
        return old.size

    def _output(self, name: str, encoding: str | None) -> Output:
        if (output := self._opened.get((name, encoding))) is None:
            if (file := self._streams.get(name)) is None:
                file = open(f"{self._folder}/{name}", "rb", buffering=0)  # noqa: SIM115
                self._files.append(file)
            start = self._start_of_new(name, file)
            output = Output(file, self._scan, encoding, _STREAMS.get(name, name), start)
            self._opened[name, encoding] = output
        return output

    def _hint(self, wanted: FileName) -> str:
        parent = os.path.dirname(wanted.name)
        paths = glob.glob(os.path.join(glob.escape(parent), "*"), root_dir=self._folder)
        found = map(system.with_slashes, paths[:1000])
        written = [name for name in found if name not in (*_STREAMS, *self._inputs)]
        return suggest(wanted.name, [name for name in written if name != wanted.name])
