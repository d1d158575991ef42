import re
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.slow
def test_scheduling_meets_smiths_rule(tmp_path):
    argv = [sys.executable, ROOT / "examples/scheduling/scheduling.py"]
    ran = subprocess.run(argv, cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, ""), ran.stdout
    costs = re.search(r"True cost: (\d+). The least possible: (\d+)", ran.stdout)
    found, least = map(int, costs.groups())
    assert least <= found <= least + 3
