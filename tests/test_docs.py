"""The code in the manual runs, and its API pages list every public name.

`make docs` checks the links between the manual's pages. The READMEs are not part of that site, so
their links are checked here.

A page's code blocks are treated according to their fence:

- A block with a `title` is written to a file of that name.
- A `python` block is run. The blocks of one page share their names, and may use `await`.
- Each line of a `shell` block is run as a command.
- Any other block, such as `py` or `sh`, is only shown.
"""

import importlib
import json
import os
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

DOCS = ROOT / "docs"
READMES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "simulators/README.md",
    *ROOT.glob("examples/*/README.md"),
]
FENCE = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
PUBLIC_MODULES = ["nestopt", "nestopt.testing", "nestopt.report", "nestopt.theory"]
RUNNER = """
import ast, asyncio, inspect, json, pathlib, shlex, subprocess, sys

names = {"__name__": "__main__"}
for language, title, text in json.load(sys.stdin):
    if title:
        pathlib.Path(title).write_text(text, encoding="utf-8")
    elif language == "shell":
        for line in text.splitlines():
            subprocess.run(shlex.split(line), check=True)
    elif language == "python":
        code = compile(text, "<manual>", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
        outcome = eval(code, names)
        if inspect.iscoroutine(outcome):
            asyncio.run(outcome)
"""


def blocks_of(page):
    """List the language, title and text of each code block of a page."""
    return FENCE.findall(page.read_text("utf-8"))


def has_code_to_run(page):
    return any(language in ("python", "shell") for language, _, _ in blocks_of(page))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def anchors_of(page):
    prose = FENCE.sub("", page.read_text("utf-8"))
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


@pytest.mark.slow
@pytest.mark.timeout(450)  # The tutorial starts about a thousand processes.
@pytest.mark.parametrize("page", [page for page in PAGES if has_code_to_run(page)], ids=name_of)
def test_the_code_of_a_page_runs_in_order(page, tmp_path):
    path = f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "-c", RUNNER],
        input=json.dumps(blocks_of(page)),
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_tutorial_shows_the_files_of_its_example():
    shown = {title: text for _, title, text in blocks_of(DOCS / "tutorial.md") if title}
    example = ROOT / "examples/call_centre"
    assert shown == {
        name: (example / name).read_text("utf-8") for name in ("centre.py", "study.toml")
    }


@pytest.mark.parametrize("readme", READMES, ids=name_of)
def test_the_links_of_a_readme_lead_somewhere(readme):
    prose = FENCE.sub("", readme.read_text("utf-8"))
    links = re.findall(r'(?:\]\(|src=")(?!https?:)([^)"#]*)#?([^)"]*)', prose)
    assert links
    for target, anchor in links:
        file = readme.parent / (target or readme.name)
        assert file.exists(), target
        if anchor:
            assert anchor in anchors_of(file)


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_every_public_name_is_on_an_api_page(module):
    documented = set()
    for page in (DOCS / "reference/api").glob("*.md"):
        documented.update(re.findall(r"^::: (\S+)$", page.read_text("utf-8"), re.MULTILINE))
    public = {f"{module}.{name}" for name in importlib.import_module(module).__all__}
    assert public - documented - set(PUBLIC_MODULES) == set()
