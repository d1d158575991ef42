"""The files that go into each work directory: filled-in templates, copies and links."""

import glob
import os
import shutil
import stat
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import TypeAlias

from nestopt._support import system
from nestopt._support.paths import PathLike
from nestopt.backends.programs.arguments import check_inside, check_table, check_texts, spelt_as_in
from nestopt.backends.programs.inputs.templates import Markers, Template
from nestopt.backends.programs.own_files import is_beside_a_journal, is_in_use, is_kept
from nestopt.errors import ArgumentError, PoolError

Files: TypeAlias = Mapping[str, PathLike] | Sequence[PathLike]

STDIN = "nestopt.stdin"
LARGEST_TEMPLATE = 2**26
_TEMPLATE_SUFFIXES = (".tpl", ".tmpl", ".template")


@dataclass(frozen=True)
class Deck:
    """A template file, and the permissions that its filled-in copy gets."""

    template: Template
    mode: int


def list_files(argument: str, files: Files | None, directory: Path) -> dict[str, Path]:
    """Give each file's name in the work directory and its source."""
    if files is None or isinstance(files, Mapping):
        pairs = [(name, directory / path) for name, path in check_table(argument, files).items()]
    else:
        paths = [p for text in check_texts(argument, files) for p in _expand(text, directory)]
        pairs = [(path.name, path) for path in paths]
        if argument == "templates":
            pairs = [(p.stem if p.suffix in _TEMPLATE_SUFFIXES else n, p) for n, p in pairs]
    listed: dict[str, Path] = {}
    for name, path in pairs:
        if os.path.isabs(name):
            raise ArgumentError(
                f"{argument} must have a name inside the work directory on the left, and the "
                f'path of your file on the right, as in "deck.in": "decks/base.txt", not {name!r}.'
            )
        name = check_inside(f"A name in {argument}", name)
        name = spelt_as_in(listed, name) or name
        if listed.setdefault(name, path) != path:
            raise ArgumentError(
                f"{argument} has two files named {name!r}: {listed[name]} and {path}. "
                f"Give a table of names and paths."
            )
    return listed


def _expand(pattern: str, directory: Path) -> list[Path]:
    path = directory / pattern
    matches = [] if os.path.lexists(path) else sorted(glob.glob(pattern, root_dir=directory))
    found = [directory / match for match in matches]
    return [p for p in found if not (is_beside_a_journal(p) or is_kept(p))] if found else [path]


def named_files(directory: Path, *lists: Files | None) -> frozenset[Path]:
    """Give the paths that the user has spelt out, and no wildcard has brought in."""
    texts = (
        text
        for files in lists
        for text in (files.values() if isinstance(files, Mapping) else check_texts("", files or []))
    )
    return frozenset(directory / text for text in texts)


def point_at_copies(argv: list[str], decks: Mapping[str, Path], directory: Path) -> list[str]:
    """Make an argument that is a template's own path name the filled-in copy instead.

    Otherwise the program would read the placeholders, which many old ones take for zeros.
    """
    copies = {_plain(path): name for name, path in decks.items()}
    return argv[:1] + [
        word
        if spelt_as_in(decks, os.path.normpath(word))
        else copies.get(_plain(directory / word), word)
        for word in argv[1:]
    ]


def _plain(path: Path) -> str:
    return os.path.normcase(os.path.normpath(path))


def read_decks(files: Mapping[str, Path], markers: Markers) -> dict[str, Deck]:
    """Read the templates once, so that an edit during the night cannot change the model."""
    decks = {}
    for name, path in files.items():
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode) or status.st_size > LARGEST_TEMPLATE:
                raise ArgumentError(
                    f"templates must be files of at most {LARGEST_TEMPLATE:,} bytes, which {path} "
                    f"is not. Use copy or link for what holds no placeholder."
                )
            template = Template.from_bytes(path.read_bytes(), path.name, markers)
        except OSError as error:
            raise ArgumentError(
                f"templates names {path}, which cannot be read: {error.strerror}. A table has the "
                f"name in the work directory on the left, and the template's path on the right."
            ) from None
        decks[name] = Deck(template, stat.S_IMODE(status.st_mode) | 0o600)
    return decks


@dataclass(frozen=True)
class Workspace:
    """What goes into every work directory, and where those are made."""

    copies: Mapping[str, Path]
    links: Mapping[str, Path]
    scratch: Path | None
    named: frozenset[Path] = frozenset()

    def __post_init__(self) -> None:
        for name in self.copies:
            if spelt_as_in(self.links, name):
                raise ArgumentError(f"copy and link both have {name!r}. Keep one.")
        self.refuse_linked([*self.copies, *self.links])

    def refuse_linked(self, names: Iterable[str]) -> None:
        """Refuse to write inside a linked folder, which is the user's own and shared."""
        for name in names if self.links else ():
            for parent in map(str, PurePosixPath(name).parents):
                if spelt_as_in(self.links, parent):
                    raise ArgumentError(
                        f"link shares the folder {parent!r} between replications, so {name!r} "
                        f"must not lie in it. Use copy for that folder."
                    )

    def holds(self, name: str) -> bool:
        """Tell whether ``name`` is copied or linked in, by itself or within a folder."""
        path = PurePosixPath(system.with_slashes(name))
        names = {*self.copies, *self.links}
        return any(spelt_as_in(names, str(part)) for part in (path, *path.parents))

    def check_sources(self) -> None:
        """Refuse sources that are not on this machine, and make the scratch folder."""
        for argument, files in (("copy", self.copies), ("link", self.links)):
            for source in files.values():
                if not source.exists():
                    raise PoolError(f"{argument} names {source}, which does not exist.")
        scratch = self.scratch or Path(tempfile.gettempdir())
        for source in self.copies.values():
            if scratch.resolve().is_relative_to(source.resolve()):
                raise PoolError(
                    f"copy names {source}, which holds the work directories themselves "
                    f"({scratch}). Name the files in it, or set scratch to another folder."
                )
        try:
            scratch.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PoolError(f"scratch names {scratch}, which cannot be made: {error}.") from None

    def furnish(
        self, folder: str, files: Mapping[str, tuple[bytes, int]], results: Iterable[str]
    ) -> None:
        """Put in the copies, links and ``files``, and leave out old files named as ``results``."""
        for name, source in self.copies.items():
            if source.is_dir():
                shutil.copytree(source, _place(folder, name), ignore=_journals, dirs_exist_ok=True)
            elif not is_in_use(source):
                shutil.copy2(source, _place(folder, name))
        for name, source in self.links.items():
            system.link(source, _place(folder, name))
        for name in (*results, *files) if self.copies or self.links else ():
            with suppress(FileNotFoundError):
                system.remove_file(os.path.join(folder, name))
        for name, (data, mode) in files.items():
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            with open(os.open(_place(folder, name), flags, mode), "wb") as file:
                file.write(data)


def _journals(folder: str, names: list[str]) -> list[str]:
    return [name for name in names if is_in_use(Path(folder, name))]


def _place(folder: str, name: str) -> str:
    path = os.path.join(folder, name)
    if "/" in name:
        os.makedirs(os.path.dirname(path), exist_ok=True)
    return path
