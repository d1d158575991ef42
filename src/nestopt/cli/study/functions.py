"""Finding the Python object that ``module:function`` or ``file.py:function`` names."""

import importlib
import importlib.util
import json
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from nestopt._support.text import suggest
from nestopt.backends.functions.calls import DERIVED_VARIABLE, RestsOn
from nestopt.errors import ArgumentError

# Windows takes no longer value in the environment.
_MOST_TOLD = 30_000


def split_reference(reference: str) -> tuple[str, str]:
    """Give the module or file, and the name in it."""
    home, _, name = reference.rpartition(":")
    if not (_is_dotted(name) and (home.endswith(".py") or _is_dotted(home))):
        raise ArgumentError(
            f"A function is named as module:function or file.py:function, not {reference!r}."
        )
    return home, name


def _is_dotted(name: str) -> bool:
    return all(part.isidentifier() for part in name.split("."))


def with_derived(table: dict[str, Any], derived: RestsOn) -> dict[str, Any]:
    """Have the workers of a study's function know which names in a design are derived."""
    told = json.dumps(derived)
    env = table.get("env", {})
    if "function" not in table or not isinstance(env, dict) or len(told) > _MOST_TOLD:
        return table
    return {**table, "env": {**env, DERIVED_VARIABLE: told}}


def load_function(reference: str, folder: Path) -> Any:
    """Import a function, looking in ``folder`` first. An error in its module is not caught."""
    home, name = split_reference(reference)
    found: Any = _import_file(folder / home) if home.endswith(".py") else _import(home, folder)
    for part in name.split("."):
        if not hasattr(found, part):
            raise ArgumentError(f"{home} has no {name!r}.{suggest(part, dir(found))}")
        found = getattr(found, part)
    if not callable(found):
        raise ArgumentError(f"{reference} must be a function, not {type(found).__name__}.")
    return found


def _import(name: str, folder: Path) -> ModuleType:
    sys.path.insert(0, str(folder.absolute()))
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        hint = suggest(name, (path.stem for path in folder.glob("*.py")))
        raise ArgumentError(
            f"There is no module {name!r} in {folder.absolute()} or installed.{hint}"
        ) from None


def _import_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise ArgumentError(f"There is no file {path.absolute()}.")
    sys.path.insert(0, str(path.parent.absolute()))
    # A model called queue.py must not take the place of the module that is in use.
    taken = path.stem in sys.modules or not path.stem.isidentifier()
    spec = importlib.util.spec_from_file_location("_nestopt_model" if taken else path.stem, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
