"""The emergency department's study, judged by running its model directly on other seeds."""

import json
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.support import ROOT

EXAMPLE = ROOT / "examples" / "emergency"
MODEL = runpy.run_path(str(EXAMPLE / "department.py"))


def percentile(staff, demand):
    weeks = [MODEL["simulate"](staff=staff, demand=demand, seed=seed) for seed in range(150)]
    return np.quantile(np.concatenate([week["waits"] for week in weeks]), 0.9)


def test_the_tutorial_shows_the_study():
    tutorial = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    assert (EXAMPLE / "study.toml").read_text(encoding="utf-8") in tutorial


def test_a_patient_waits_for_a_treatment_to_end_or_for_the_next_period():
    next_free_doctor = MODEL["next_free_doctor"]
    assert next_free_doctor(100, [2, 1], [120]) == 100
    assert next_free_doctor(100, [1, 2], [120]) == 120
    assert next_free_doctor(100, [1, 2], [200]) == 180
    # The doctor whose period has ended finishes the treatment, and takes no other patient.
    assert next_free_doctor(100, [2, 1], [190, 210]) == 210


@pytest.mark.slow
def test_a_short_run_reads_true_percentiles_in_each_scenario(tmp_path):
    def nestopt(*argv):
        return subprocess.check_output([sys.executable, "-m", "nestopt", *argv], cwd=tmp_path)

    for name in "department.py", "study.toml":
        shutil.copy(EXAMPLE / name, tmp_path)
    result = json.loads(nestopt("run", "study.toml", "--budget", "700", "--json"))
    today = result["baseline"]
    quantity = result["limits"][0]["quantity"]
    for staff, figures in (result["best"], result), (today["theta"], today):
        for name, demand in ("normal", 1.0), ("flu", 1.2):
            estimate = figures["scenarios"][name][quantity]["mean"]
            assert estimate == pytest.approx(percentile(**staff, demand=demand), rel=0.4)
    assert percentile(**result["best"], demand=1.2) < percentile(**today["theta"], demand=1.2) / 2
    assert "The worst scenario for quantile(waits, 0.9)" in result["summary"]
    nestopt("report", "study.toml")
    assert "In each scenario" in (tmp_path / "study.html").read_text(encoding="utf-8")
