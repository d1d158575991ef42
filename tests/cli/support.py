"""Small studies and models, and the command as a real process."""

import csv
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

from tests.support import WINDOWS

NESTOPT = [sys.executable, "-m", "nestopt"]
X = 'x = { type = "integer", low = 0, high = 9 }'
# The true mean is least at x = 3.
MODEL = """
import random

def simulate(theta, seed):
    return (theta["x"] - 3) ** 2 + random.Random(seed).gauss(0, 0.1)
"""
SCRIPT = "echo $(( ($1 - 3) * ($1 - 3) )).0$(( $2 % 10 ))\n"


def pasted(line):
    """Give the words that a shell makes of a line that nestopt has printed."""
    return next(csv.reader([line.strip()], delimiter=" "), []) if WINDOWS else shlex.split(line)


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def study(
    simulator='function = "model:simulate"',
    *,
    top="indifference = 0.5\nbudget = 150\nseed = 1",
    variables=X,
    rest="",
    name="study.toml",
):
    space = f"[variables]\n{variables}\n" if variables else ""
    return write(name, f"{top}\n{space}[simulator]\n{simulator}\n{rest}\n")


class Background:
    def __init__(self, words, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen([*NESTOPT, *map(str, words)], **pipes | options)

    def wait_for(self, words):
        """Give the next line of standard error that holds these words."""
        seen = ""
        for line in self.process.stderr:
            if words in line:
                return line
            seen += line
        raise AssertionError(f"{words!r} never came:\n{seen}")

    def finish(self):
        out, err = self.process.communicate(timeout=120)
        return self.process.returncode, out, err

    def end(self):
        with self.process:
            self.process.kill()
