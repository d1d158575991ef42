import sys
from dataclasses import dataclass

import pytest

from nestopt.cli import main
from tests.cli.support import Background


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def nestopt(monkeypatch, capsys):
    """Run the command in this process, which saves its start. Its workers are real processes."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["nestopt", *map(str, words)])
        with pytest.raises(SystemExit) as exit:
            main()
        return Outcome(exit.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def background():
    """Start the command as a process, and end it after the test."""
    started = []

    def start(*words, **options):
        started.append(Background(words, **options))
        return started[-1]

    yield start
    for command in started:
        command.end()
