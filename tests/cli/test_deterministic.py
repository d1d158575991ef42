import json
import re

import pytest

from tests.cli.support import write

STUDY = """
deterministic = true
objective = "mass"
limits = ["stress <= 10"]
budget = 6

[variables]
width = { type = "integer", low = 1, high = 4 }

[simulator]
function = "model:beam"
workers = 1
"""
MODEL = """
import random

def beam(*, width, seed):
    return {"mass": 2 * width + NOISE * random.Random(seed).random(), "stress": 24 / width}
"""
NOISY_WORDS = re.compile("confiden|certif|interval|seed|toleran", re.IGNORECASE)


@pytest.mark.slow
def test_a_study_file_is_checked_and_run_without_talk_of_noise(nestopt):
    write("study.toml", STUDY)
    write("model.py", MODEL.replace("NOISE", "0"))
    checked = nestopt("check", "study.toml")
    assert checked.status == 0
    assert "The same values from 3 runs of a design." in checked.out

    ran = nestopt("run", "study.toml")
    assert ran.out.startswith(
        "Best design: width=3\nIts mass is 6.\nLimit stress <= 10: met, at 8."
    )
    assert NOISY_WORDS.findall(checked.out + ran.out + ran.err) == []
    assert "with 1 limit and a budget of 6 runs." in ran.err
    assert json.loads(nestopt("run", "study.toml", "--json").out)["deterministic"]


def test_the_check_finds_noise_that_the_run_cannot(nestopt):
    write("study.toml", STUDY)
    write("model.py", MODEL.replace("NOISE", "0.1"))
    checked = nestopt("check", "study.toml")
    assert checked.status == 1
    assert "so the model is not deterministic" in checked.out
