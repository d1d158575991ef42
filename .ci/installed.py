"""Use an installed nestopt from an empty folder: the README's examples, a study, and its pages."""

import json
import re
import subprocess
import sys
from http import HTTPStatus
from importlib.metadata import version
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import nestopt

CHECKOUT = Path(__file__).resolve().parent.parent
SECONDS = 120
# The chart library alone is larger than this, so a smaller page lacks it.
LEAST_PAGE_BYTES = 300_000


def command(*arguments):
    """Run a command of nestopt, and give what it prints."""
    return subprocess.check_output(["nestopt", *arguments], text=True, timeout=SECONDS)


def fetch(address):
    with build_opener(ProxyHandler({})).open(address, timeout=SECONDS) as response:
        return response.read().decode()


def is_forbidden(address):
    try:
        fetch(address)
    except HTTPError as refusal:
        return refusal.code == HTTPStatus.FORBIDDEN
    return False


def check_version():
    assert Path(nestopt.__file__).is_relative_to(sys.prefix), nestopt.__file__
    assert nestopt.__version__ == version("nestopt")
    assert command("--version") == f"nestopt {nestopt.__version__}\n"


def run_readme():
    readme = (CHECKOUT / "README.md").read_text(encoding="utf-8")
    examples = re.findall(r"^```python\n(.*?)^```$", readme, re.MULTILINE | re.DOTALL)
    assert examples
    Path("readme.py").write_text("\n".join(examples), encoding="utf-8")
    subprocess.check_output([sys.executable, "readme.py"], timeout=SECONDS)


def run_study():
    """Run the starter study, and give a sentence of its summary."""
    command("init")
    result = json.loads(command("run", "study.toml", "--seed", "1", "--json"))
    assert result["certified"]
    return result["summary"].splitlines()[1]


def check_reports(sentence):
    command("report", "study.db", "--output", "static.html")
    assert sentence in Path("static.html").read_text(encoding="utf-8")
    command("report", "study.db", "--interactive", "--output", "interactive.html")
    page = Path("interactive.html").read_text(encoding="utf-8")
    assert sentence in page
    assert len(page) > LEAST_PAGE_BYTES


def check_live_page(sentence):
    with subprocess.Popen(
        ["nestopt", "watch", "study.toml"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            address = urlsplit(server.stdout.readline().strip())
            assert address.hostname == "127.0.0.1", address
            assert len(fetch(address.geturl())) > LEAST_PAGE_BYTES
            assert sentence in fetch(address._replace(path="/state").geturl())
            assert is_forbidden(address._replace(query="").geturl())
        finally:
            server.terminate()


if __name__ == "__main__":
    check_version()
    run_readme()
    sentence = run_study()
    check_reports(sentence)
    check_live_page(sentence)
