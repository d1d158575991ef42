"""A worker's revision: a digest of the code that it has loaded, and of the data that code holds.

Workers with one revision share one check by replay. A revision that differs costs only another
check, so the digest takes in all that it can see: the function, and whatever it can reach in the
user's own modules. It reads what is in memory, since a file may have been edited after its import.
Of installed packages it takes the version. It cannot see a file that the model reads as it runs.

An object is read through the parts from which `copy` would rebuild it. What cannot be read must not
count as equal, so a model that holds such a thing has no revision.
"""

import copyreg
import hashlib
import io
import logging
import os
import random
import sys
import threading
from abc import ABC
from collections import deque
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path, PurePath
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from nestopt.backends.backend import Backend
from nestopt.backends.own_modules import find_modules, imports_in_code, is_installed

#: The environment variable that gives a worker's revision, such as a commit or an image's digest.
REVISION_VARIABLE = "NESTOPT_REVISION"

# A model that holds more objects than this has no revision, so that its worker starts quickly.
_MOST_OBJECTS = 200_000
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, PurePath, np.generic)
# These hold none of a model's constants, only a state that may differ between equal workers.
_TOOLS = (
    logging.Logger,
    logging.Handler,
    io.TextIOWrapper,
    type(threading.Lock()),
    type(threading.RLock()),
    random.Random,
    np.random.Generator,
    np.random.RandomState,
    type(vars(ABC)["_abc_impl"]),
)
_COPY_PROTOCOL = 4


def revision_of(simulator: object) -> str | None:
    """Give the revision of a function or a backend, or None if it cannot be told."""
    if given := os.environ.get(REVISION_VARIABLE):
        return given
    try:
        if not isinstance(simulator, Backend):
            return _Digest().of(simulator)
        inputs = simulator._provenance().inputs
        return _Digest().of(inputs) if inputs else None
    except Exception:
        # An object cannot be read, or does anything when it is. The worker is then replayed.
        return None


class _Digest:
    """Walks from a function to everything that it can reach."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256(sys.version.encode())
        # The objects are kept, since the id of one that has gone may be used again.
        self._seen: dict[int, tuple[int, object]] = {}
        self._imports: set[str] = set()

    def of(self, function: object) -> str | None:
        waiting = deque([function])
        for _ in range(_MOST_OBJECTS):
            if not waiting:
                self._add_modules_to_come()
                return self._hash.hexdigest()[:16]
            item = waiting.popleft()
            if isinstance(item, _PLAIN):
                self._add(item)
            elif id(item) in self._seen:
                place, _ = self._seen[id(item)]
                self._add(("seen", place))
            else:
                self._seen[id(item)] = len(self._seen), item
                self._add(type(item).__name__)
                waiting.extend(self._parts(item))
        return None

    def _add(self, plain: object) -> None:
        self._hash.update(f"{plain!a},".encode())

    def _add_modules_to_come(self) -> None:
        """Take in the files of modules that the model imports only when it runs."""
        for name, file in sorted(find_modules(self._imports - sys.modules.keys()).items()):
            self._add((name, file.read_bytes()))

    def _parts(self, item: Any) -> Iterable[object]:
        if isinstance(item, _TOOLS):
            return []
        if type(item) in (dict, MappingProxyType):
            return [len(item), *(part for pair in item.items() for part in pair)]
        if type(item) in (list, tuple):
            return [len(item), *item]
        if isinstance(item, set | frozenset):
            return [len(item), *sorted(item, key=repr)]
        if isinstance(item, np.ndarray):
            if item.dtype.hasobject:
                return [item.tolist()]
            return [item.shape, str(item.dtype), hashlib.sha256(item.tobytes()).digest()]
        if isinstance(item, CodeType):
            self._imports.update(imports_in_code(item))
            return [item.co_code, item.co_names, item.co_consts]
        if isinstance(item, FunctionType):
            return _parts_of_function(item)
        if isinstance(item, MethodType):
            return [item.__func__, item.__self__]
        if isinstance(item, partial):
            return [item.func, item.args, item.keywords]
        if isinstance(item, staticmethod | classmethod):
            return [item.__func__]
        if isinstance(item, property):
            return [item.fget]
        if isinstance(item, GetSetDescriptorType):
            return [item.__qualname__]
        if isinstance(item, ModuleType):
            if _is_own(item.__name__):
                return [_without_dunders(vars(item))]
            return [item.__name__, vars(item).get("__version__")]
        if isinstance(item, type):
            return _parts_of_class(item)
        return _parts_of_object(item)


def _parts_of_class(kind: type) -> list[object]:
    if not _is_own(kind.__module__):
        return [kind.__module__, kind.__qualname__]
    # Copying an object leaves this note in its class.
    members = {name: value for name, value in vars(kind).items() if name != "__slotnames__"}
    return [members, kind.__bases__]


def _parts_of_object(item: Any) -> list[object]:
    """List all that an object holds, or raise an error if it does not tell."""
    kind = type(item)
    attributes = getattr(item, "__dict__", {})
    is_own = _is_own(kind.__module__)
    if "__wrapped__" in attributes and not is_own:
        # The rest of a package's decorator, such as a cache or a compiler, is its own affair.
        return [attributes["__wrapped__"]]
    reduce = copyreg.dispatch_table.get(kind)
    recipe: Any = reduce(item) if reduce else item.__reduce_ex__(_COPY_PROTOCOL)
    steps = [recipe] if isinstance(recipe, str) else recipe
    # The fourth and fifth steps are iterators over the members of a container.
    members = [list(step or ()) for step in steps[3:5]]
    # A user's class may leave attributes out of its copies.
    return [kind, *steps[:3], members, attributes if is_own else None]


def _parts_of_function(function: FunctionType) -> list[object]:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    parts: list[object] = [function.__qualname__, cells, vars(function)]
    namespace = function.__globals__
    if _is_own(namespace.get("__name__", "__main__")):
        parts += [function.__code__, function.__defaults__, function.__kwdefaults__]
        parts += [(name, namespace[name]) for name in _names_in(function.__code__, namespace)]
    return parts


def _names_in(code: CodeType, namespace: dict[str, Any]) -> list[str]:
    """List the global names that some code may use, also in the functions that it defines."""
    names = [name for name in code.co_names if name in namespace]
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            names += _names_in(inner, namespace)
    return names


def _without_dunders(namespace: dict[str, Any]) -> dict[str, Any]:
    """Leave out where a module was found, which differs between machines."""
    return {name: value for name, value in namespace.items() if not name.startswith("__")}


@cache
def _is_own(module: str) -> bool:
    """Tell a module of the user's from one of Python, of a package or of nestopt."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None:
        return module.partition(".")[0] not in sys.stdlib_module_names
    return module == "__main__" or not is_installed(Path(file))
