"""A working folder of its own for each launched worker, so that scratch files do not collide."""

import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from nestopt._support.paths import PathLike
from nestopt._support.processes import Family
from nestopt._support.threads import in_thread
from nestopt.backends.programs.own_files import is_own
from nestopt.errors import ArgumentError, PoolError

#: False for one shared folder, True for copies of it, or the files and folders to copy from it.
WorkerFolders: TypeAlias = bool | Sequence[PathLike]

#: Tells a worker that has a folder of its own where the shared one is.
HOME_VARIABLE = "NESTOPT_HOME"

# A whole folder is copied only up to this size, since it may be someone's home folder.
_MOST_MEGABYTES = 100
_MOST_FILES = 5000


def check_worker_folders(setting: object) -> bool | tuple[str, ...]:
    """Return the setting with its paths as text, if it is valid."""
    if isinstance(setting, bool):
        return setting
    if not isinstance(setting, list | tuple) or not all(
        isinstance(name, str | os.PathLike) for name in setting
    ):
        raise ArgumentError(
            f"worker_folders must be true, false, or a list of the files and folders that each "
            f'worker needs, such as ["data.csv"], not {setting!r}.'
        )
    for path in map(Path, setting):
        if path.anchor or ".." in path.parts:
            raise ArgumentError(
                f"worker_folders takes paths within the working folder, not {str(path)!r}. A "
                f"model can read any other file by its absolute path, with no copy."
            )
    return tuple(map(os.fspath, setting))


async def make_folders(
    family: Family, count: int, home: Path, setting: WorkerFolders
) -> list[Path]:
    """Make a folder for each of `count` workers. They are removed when the `family` ends."""
    contents = await in_thread(list_contents, home, setting)
    folders = [family.folder() for _ in range(count)]
    for folder in folders:
        await in_thread(_fill, folder, home, contents)
    return folders


def list_contents(home: Path, setting: WorkerFolders) -> list[Path]:
    """List what each worker's folder gets a copy of, relative to `home`, folders first."""
    if not isinstance(setting, bool):
        for name in setting:
            if not (home / name).exists():
                raise PoolError(f"worker_folders names {name}, which is not in {home}.")
        return [path for name in setting for path in _walk(home, Path(name))]

    contents = []
    size = 0
    for path in _walk(home, Path()):
        contents.append(path)
        size += (home / path).stat().st_size
        if len(contents) > _MOST_FILES or size > _MOST_MEGABYTES * 10**6:
            raise PoolError(
                f"worker_folders = true copies {home} for each worker, and that holds more than "
                f"{_MOST_MEGABYTES} MB or {_MOST_FILES:,} files. List only what the model reads "
                f'instead, as in worker_folders = ["data.csv"], or [] if it reads nothing.'
            )
    return contents


def _fill(folder: Path, home: Path, contents: Sequence[Path]) -> None:
    """Copy what `list_contents` gave into a worker's folder."""
    for path in contents:
        try:
            if (home / path).is_dir():
                (folder / path).mkdir(parents=True, exist_ok=True)
            else:
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(home / path, folder / path)
        except OSError as error:
            raise PoolError(
                f"{home / path} cannot be copied to a worker's folder: {error.strerror}. "
                f"worker_folders can list just the files that the model reads."
            ) from error


def _walk(home: Path, path: Path) -> Iterator[Path]:
    yield path
    if (home / path).is_dir():
        for name in sorted(os.listdir(home / path)):
            if _may_be_an_input(home / path / name):
                yield from _walk(home, path / name)


def _may_be_an_input(path: Path) -> bool:
    """Leave out hidden folders, virtual environments, sockets and the like, and nestopt's files."""
    if os.path.isdir(path):
        is_skipped = path.name.startswith(".") or os.path.exists(path / "pyvenv.cfg")
        return not is_skipped and os.access(path, os.R_OK) and not is_own(path)
    return os.path.isfile(path) and not is_own(path)
