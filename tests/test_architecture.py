"""Imports point one way, as docs/architecture.md draws them."""

import ast
import dataclasses
import graphlib
import importlib
import re
import subprocess
import sys
from collections import defaultdict

import pytest

from tests.conftest import ON_WINDOWS
from tests.support import ROOT

SOURCE = ROOT / "src" / "nestopt"
#: Each part of the top level may import only those before it.
LAYERS = [
    "errors",
    "_support",
    "problem",
    "records",
    "result",
    "backends",
    "search",
    "theory",
    "journal",
    "report",
    "run",
    "testing",
    "cli",
]
OUTSIDE_WORLD = {"os", "pathlib", "socket", "sqlite3", "subprocess", "zmq"}


def module_name(file):
    parts = file.relative_to(SOURCE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


FILES = {module_name(file): file for file in SOURCE.rglob("*.py")}


def imports_of(file):
    """Name the modules that a file imports anywhere, also inside a function."""
    found = set()
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else node.module for name in names}
    return found


IMPORTS = {name: imports_of(file) for name, file in FILES.items()}


def imported_by(package):
    """Name all that the modules of a package import."""
    inside = (found for name, found in IMPORTS.items() if f"{name}.".startswith(f"{package}."))
    return set().union(*inside)


def find_cycle(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def between_siblings(imports):
    """Turn imports of modules into imports between the parts of each package."""
    graph = defaultdict(set)
    for name, found in imports.items():
        for other in found & imports.keys():
            own_parts, other_parts = name.split("."), other.split(".")
            for depth, (one, two) in enumerate(zip(own_parts, other_parts, strict=False), 1):
                if one != two:
                    graph[".".join(own_parts[:depth])].add(".".join(other_parts[:depth]))
                    break
    return graph


def test_the_top_level_is_the_design():
    assert {name.split(".")[1] for name in FILES if "." in name} == {*LAYERS, "__main__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    found = imported_by(f"nestopt.{layer}") & FILES.keys()
    used = {name.partition(".")[2].partition(".")[0] for name in found}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_no_modules_import_each_other():
    assert find_cycle({name: found & FILES.keys() for name, found in IMPORTS.items()}) is None


def test_no_packages_import_each_other_at_any_depth():
    assert find_cycle(between_siblings(IMPORTS)) is None


def test_a_cycle_of_packages_is_found_where_no_modules_form_one():
    imports = {"n.a.x": {"n.b.x"}, "n.b.x": set(), "n.b.y": {"n.a.y"}, "n.a.y": set()}
    assert find_cycle(imports) is None
    assert set(find_cycle(between_siblings(imports))) == {"n.a", "n.b"}


@pytest.mark.parametrize("package", ["problem", "search"])
def test_the_search_knows_no_socket_process_or_file(package):
    found = imported_by(f"nestopt.{package}")
    assert not {name.split(".")[0] for name in found} & OUTSIDE_WORLD
    assert not [name for name in found if re.match(r"nestopt\.backends\.\w+\.", name)]


@pytest.mark.parametrize(
    "package", ["problem", "search.evidence", "search.stats", "search.surrogate"]
)
def test_the_numerical_parts_are_not_async(package):
    assert "anyio" not in {name.split(".")[0] for name in imported_by(f"nestopt.{package}")}


def test_only_one_package_asks_which_system_this_is():
    asks = re.compile(r"sys\.platform|os\.name\b|platform\.system")
    found = {file.parent for file in FILES.values() if asks.search(file.read_text("utf-8"))}
    assert found == {SOURCE / "_support" / "system"}


def test_only_one_module_starts_worker_threads_so_none_takes_the_hosts_tokens():
    # All but the first of these are built on a default limiter or executor.
    borrows = re.compile(
        r"to_thread|to_process|run_in_executor|\banyio(\.| import .*)"
        r"(Path|open_file|wrap_file|get\w+info|connect_tcp|create_\w+_listener|\w*Temporary|mk.temp)"
    )
    found = {name for name, file in FILES.items() if borrows.search(file.read_text("utf-8"))}
    assert found == {"nestopt._support.threads"}


def test_importing_nestopt_loads_nothing_heavy():
    code = "import sys, nestopt; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "nestopt.search" in loaded
    assert not {"scipy", "matplotlib", "dask", "rich", "click"} & set(loaded)


@pytest.mark.parametrize("folder", ["src", "tests"])
def test_neither_the_library_nor_its_tests_import_the_benchmarks(folder):
    # This reads the text, so that it also finds an import in a script that a test starts.
    statement = re.compile(r"^\s*(from|import) benchmarks\b", re.MULTILINE)
    files = (ROOT / folder).rglob("*.py")
    assert [file for file in files if statement.search(file.read_text("utf-8"))] == []


def test_the_tests_that_are_listed_for_windows_exist():
    assert [name for name in ON_WINDOWS if not (ROOT / "tests" / name).exists()] == []


def test_there_are_at_most_a_hundred_tuned_settings():
    records = [importlib.import_module(name).Tuning for name in FILES if name.endswith(".tuning")]
    settings = [
        field.name
        for record in records
        for field in dataclasses.fields(record)
        if field.type not in records
    ]
    assert len(records) > 1
    assert len(settings) <= 100
