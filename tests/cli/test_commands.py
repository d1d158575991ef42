import io
import json
import re
import subprocess
from pathlib import Path

import click
import pandas as pd

from nestopt import __version__
from nestopt.cli import commands
from nestopt.cli.study.file import load_study
from nestopt.testing import inventory
from tests.cli.support import NESTOPT, write
from tests.support import ROOT


def test_from_init_to_report_and_export(nestopt):
    assert nestopt("init").status == 0
    result = json.loads(nestopt("run", "study.toml", "--json").out)
    assert inventory.gap(result["best"]) <= 1

    assert nestopt("report", "study.db").status == 0
    assert "<svg" in Path("study.html").read_text(encoding="utf-8")
    table = pd.read_csv(io.StringIO(nestopt("export", "study.db").out))
    assert len(table) == result["replications"]
    row = table.iloc[-1]
    theta = {"s": int(row["s"]), "S": int(row["S"])}
    assert round(row["value"] - inventory.simulate(theta, int(row["seed"])), 9) == 0
    assert nestopt("export", "study.db", "--table", "finalists", "-o", "f.json").status == 0
    assert len(pd.read_json("f.json")) == len(result["finalists"])

    assert nestopt("export", "study.db", "--table", "finalist").status == 2
    assert nestopt("export", "study.db", "-o", "study.db").status == 2
    assert nestopt("report", "missing.db").status == 1

    with subprocess.Popen(
        [*NESTOPT, "export", "study.db"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as cut_short:
        cut_short.stdout.close()
        assert cut_short.stderr.read() == b""


def test_the_version_is_the_newest_in_the_changelog(nestopt):
    changelog = (ROOT / "CHANGELOG.md").read_text("utf-8")
    newest = re.search(r"^## (\S+)", changelog, re.MULTILINE)[1]
    assert nestopt("--version").out == f"nestopt {newest}\n"
    assert __version__ == newest


def test_init_never_overwrites(nestopt):
    write("study.toml", "mine")
    outcome = nestopt("init")
    assert (outcome.status, Path("study.toml").read_text()) == (2, "mine")
    assert "exists already" in outcome.err
    assert nestopt("init", "no/folder.toml").status == 2


def test_what_init_suggests_in_comments_is_valid(nestopt):
    nestopt("init")
    text = Path("study.toml").read_text()
    text = re.sub(r"^# (?!file|launch)(\w+ = |\[method)", r"\1", text, flags=re.M)
    text = re.sub(r"^(function|start) = .*", "", text, flags=re.M)
    write("deck.tpl", "{s} {S} {rate} {size} {rule} {order}")
    assert len(load_study(write("study.toml", text)).space.names) == 6


def test_the_manual_names_every_command_and_flag():
    page = (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")
    for name, command in commands.nestopt.commands.items():
        assert f"nestopt {name}" in page
        for option in command.params:
            assert not isinstance(option, click.Option) or option.opts[-1] in page
