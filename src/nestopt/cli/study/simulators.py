"""The ``[simulator]`` table of a study file. Nothing is started here."""

import inspect
import reprlib
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from nestopt._support.text import suggest
from nestopt.backends.backend import Backend
from nestopt.backends.dask import DaskPool
from nestopt.backends.programs import Command, LineServer
from nestopt.backends.zeromq import SimulatorPool
from nestopt.cli.study.document import Table, as_table, as_text, as_texts, check_keys, under
from nestopt.cli.study.functions import split_reference
from nestopt.errors import ArgumentError

_FAULT_KEYS = ("timeout", "retries")
_POOL_KEYS = ("model", "heartbeat_timeout", *_FAULT_KEYS)
_REMOTE_KEYS = ("key", "allow", "insecure", *_POOL_KEYS)
_PROGRAMS: dict[str, Callable[..., Command]] = {
    "command": Command,
    "dakota": Command.dakota,
    "irace": Command.irace,
}


def _keywords(make: Callable[..., object]) -> tuple[str, ...]:
    """The keys of a simulator are the keyword arguments of its constructor."""
    parameters = inspect.signature(make).parameters.values()
    names = [item.name for item in parameters if item.kind is item.KEYWORD_ONLY]
    return tuple(name for name in names if name != "directory")


KEYS = {
    "function": ("workers", "worker_folders", "env", "cwd", "start_timeout", *_POOL_KEYS),
    "launch": _keywords(SimulatorPool.launch),
    "listen": _REMOTE_KEYS,
    "connect": _REMOTE_KEYS,
    **{kind: _keywords(make) for kind, make in _PROGRAMS.items()},
    "line_server": _keywords(LineServer),
}
_OWN_PROGRAMS = {
    "python": [sys.executable],
    # With -P, no file in the working folder can stand in for a module that nestopt needs. With
    # the fault handler, a model that crashes in compiled code still says where.
    "nestopt": [sys.executable, "-P", "-X", "faulthandler", "-m", "nestopt"],
}
NO_SIMULATOR = (
    f"[simulator] is missing. It needs one of the keys {', '.join(KEYS)}. "
    f"To run the replications yourself, use nestopt ask and nestopt tell."
)
_REQUIRED = {"irace": ("instances",), "line_server": ("request",)}


def find_kind(table: Table) -> str:
    """Give the one key that says what the simulator is."""
    kinds = [kind for kind in KEYS if kind in table]
    if len(kinds) > 1:
        raise ArgumentError(f"has both {kinds[0]} and {kinds[1]}. Keep one.")
    if not kinds:
        others = {key for keys in KEYS.values() for key in keys}
        hint = next(filter(None, (suggest(key, KEYS) for key in table if key not in others)), "")
        raise ArgumentError(f"needs one of the keys {', '.join(KEYS)}.{hint}")
    return kinds[0]


def read_table(document: Table) -> Table:
    """Give a study's ``[simulator]`` table, if it says what the simulator is."""
    if "simulator" not in document:
        raise ArgumentError(NO_SIMULATOR)
    with under("simulator"):
        table = as_table(document["simulator"], '{ function = "model:simulate" }')
        find_kind(table)
    return table


def has_workers(table: Table) -> bool:
    """Tell whether it is up to the study how many workers there are."""
    return "workers" in KEYS[find_kind(table)]


def with_workers(table: Table, workers: int | None) -> Table:
    """Give the table with the number of workers that a flag asks for, if one does."""
    if workers is not None and not has_workers(table):
        raise ArgumentError(
            "--workers does not apply: this study takes the workers that are there, "
            "and starts none. Leave the flag out."
        )
    return table if workers is None else {**table, "workers": workers}


def make_simulator(
    table: Table, folder: Path, values: Callable[[], Mapping[str, Any]] | None = None
) -> Backend:
    """Make the simulator. ``values`` gives each variable's values, for a template to be checked."""
    kind = find_kind(table)
    _check_keys(table, kind)
    options = dict(table)
    target, scheduler = options.pop(kind), options.pop("dask", None)
    simulator: Backend
    if kind in ("listen", "connect"):
        simulator = _remote_pool(kind, as_texts(kind, target), folder, options)
    elif kind in ("function", "launch"):
        cwd = folder / as_text("cwd", options.pop("cwd", "."))
        simulator = SimulatorPool.launch(_argv(kind, target), cwd=cwd, **options)
    else:
        simulator = program = _make_program(kind, target, folder, options)
        if values is not None:
            program._check(values)
    return simulator if scheduler is None else DaskPool(simulator, as_text("dask", scheduler))


def _check_keys(table: Table, kind: str) -> None:
    known = KEYS[kind] + (("dask",) if has_workers(table) else ())
    for key in table:
        if key not in known and (key == "dask" or any(key in keys for keys in KEYS.values())):
            with under(key):
                raise ArgumentError(f"this key does not go with {kind}: {', '.join(known)} do.")
    check_keys(table, (kind, *known), _REQUIRED.get(kind, ()))


def _argv(kind: str, value: object) -> list[str]:
    if kind == "function":
        reference = as_text(kind, value)
        with under(kind):
            split_reference(reference)
        # In a process of its own, a model can print, crash and hang without harm to the run.
        value = ["nestopt", "worker", reference]
    if not isinstance(value, list) or not value or not all(isinstance(w, str) for w in value):
        raise ArgumentError(
            f"{kind} must list a program and its arguments, each in quotes, as in "
            f'["./model", "--days", "30"], not {reprlib.repr(value)}. No shell is used.'
        )
    program, *arguments = value
    return [*_OWN_PROGRAMS.get(program, [program]), *arguments]


def _make_program(kind: str, target: Any, folder: Path, options: Table) -> Command | LineServer:
    if kind == "line_server":
        return LineServer(target, **options)
    return _PROGRAMS[kind](_argv(kind, target), directory=folder, **options)


def _remote_pool(kind: str, addresses: list[str], folder: Path, options: Table) -> SimulatorPool:
    if "key" in options:
        options["key"] = folder / as_text("key", options["key"])
    if "allow" in options:
        allowed = as_texts("allow", options["allow"])
        options["allow"] = [_key_or_path(key, folder) for key in allowed]
    endpoints = [_endpoint(address, folder) for address in addresses]
    if kind == "connect":
        return SimulatorPool.connect(*endpoints, **options)
    if len(endpoints) != 1:
        raise ArgumentError(f"listen must be one address, not {addresses}.")
    return SimulatorPool.listen(endpoints[0], **options)


def _key_or_path(text: str, folder: Path) -> str | Path:
    return text if len(text) == 40 and not (folder / text).exists() else folder / text


def _endpoint(endpoint: str, folder: Path) -> str:
    scheme, _, address = endpoint.partition("://")
    relative = scheme == "ipc" and address[:1] not in ("", "@", "*")
    return f"ipc://{folder / address}" if relative else endpoint
