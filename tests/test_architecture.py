"""Imports point one way, as docs/architecture.md draws them."""

import ast
import re
import subprocess
import sys

from tests.support import ROOT

BASE = {"checks", "errors", "paths", "records", "result", "summary", "system", "text", "theta"}
MAY_IMPORT = {
    "system": set(),
    "expressions": set(),
    "space": {"expressions"},
    "stats": set(),
    "simulation": set(),
    "processes": set(),
    "goals": {"expressions", "simulation"},
    "evidence": {"space", "stats", "simulation"},
    "surrogate": {"space", "stats", "evidence"},
    "search": {"goals", "space", "stats", "simulation", "evidence", "surrogate"},
    "selection": {"goals", "space", "stats", "simulation", "evidence", "search"},
    "bridge": {"simulation", "processes"},
    "legacy": {"simulation", "processes"},
    "cluster": {"simulation"},
    "journal": {"simulation", "stats"},
    "report": {"journal", "goals"},
    "display": {"simulation"},
    "testing": {"space", "simulation", "bridge"},
}
NO_OUTSIDE_WORLD = {"os", "pathlib", "socket", "sqlite3", "subprocess", "zmq"}


def imports_of(package):
    found = set()
    for file in (ROOT / "src" / "nestopt" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found |= {f"{node.module}.{alias.name}" for alias in node.names}
    return found


def test_imports_point_one_way():
    for package, allowed in MAY_IMPORT.items():
        own = {name.split(".")[1] for name in imports_of(package) if name.startswith("nestopt.")}
        assert own - BASE - {package} == allowed, package


def test_the_search_knows_no_socket_process_or_file():
    for package in "expressions", "space", "stats", "evidence", "surrogate", "search", "selection":
        also = set() if package in ("search", "selection") else {"anyio"}
        outside = {name.split(".")[0] for name in imports_of(package)}
        assert not outside & (NO_OUTSIDE_WORLD | also), package


def test_only_one_package_asks_which_system_this_is():
    source = ROOT / "src" / "nestopt"
    asks = re.compile(r"sys\.platform|os\.name\b|platform\.system")
    found = {file.parent for file in source.rglob("*.py") if asks.search(file.read_text("utf-8"))}
    assert found == {source / "system"}


def test_importing_nestopt_loads_nothing_heavy():
    code = "import sys, nestopt; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "nestopt.search" in loaded
    assert not {"scipy", "matplotlib", "dask", "rich", "click"} & set(loaded)
